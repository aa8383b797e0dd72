"""Which failure a standing fault is.

Three namers each know some of the modes, and share the interface of `namer.py`:

    by_pattern   A written mode, or one with no example: its shifts and spreads against the fault's.
    by_example   A recorded or labelled mode: the directions of its examples against the fault's.
    by_filter    A mode that keeps a likelihood ratio of its own, such as a recorded one with a Kalman filter.

At each review they are asked in that order, and each adds its modes' odds against "unknown". `panel.py` turns the odds
into the fault's candidates, and `verdict.py` decides when those are worth an event.

A *direction* says how far each sensor is from the healthy operation nearest to the plant's present state, and how
much rougher or smoother it is. `nearest.py` measures that from reads, and `tracker.py` keeps it for one fault. A
recording is passed through the same tracker, so an example means the same whether it was recorded or labelled.

`features.py` scales directions so that they can be compared, `directions.py` gives each standing fault its tracker,
and `examples.py` makes the example that a label adds.
"""
