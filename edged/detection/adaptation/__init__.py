"""Learns while the monitor runs, from quiet operation and from the alarms that an operator accepts.

Only a model with a memory uses this package.

    online.py             Decides which reads and peaks are learned, and when. Start here.
    peaks.py              Keeps each score's healthy peaks, and derives its peak level and the threshold.
    accepts.py            Teaches an accepted alarm, and takes that back.
    lessons.py            Defines the two tables in which accepts are kept.
    accepted_regimes.py   Makes a regime of an accepted operating point.
    accepted_charts.py    Gives the control charts an accepted mean or wider limits.
    first_memory.py       Makes a memory for a written model, or for one from an earlier release.

`peaks.fitted_threshold` is the exception: it serves a fitted model that has no memory.
"""
