"""Turns each read into a residual, which says how far the read is from what a healthy plant would give.

Start with `residuals.py`, which defines the RESIDUAL record and the `Baseline` protocol. There are two baselines:
`gaussian.py` for written means, and `fitted.py` for a fitted model. Both use `screen.py` to catch spikes and held
values. `FittedBaseline.score` runs these steps on each cycle's reads:

    1. innovations.take_reads          Orders and standardises the reads.
    2. regimes.adjust                  Subtracts the effects of context and regime.
    3. innovations.score_innovations   Runs the Kalman filters of `sensor_filter.py` and `joint_filter.py`.
    4. mode_filters.weigh_modes        Gives a log ratio for each mode that has a filter.
    5. relations.score_relations       Compares each read with the memory, and queues it to be learned.
    6. trends.score_trends             Updates the control charts.

Steps 2, 5 and 6 need a memory. Step 6 is spread over `chart_signals.py` (what is charted), `averages.py` (trends and
limits), `trend_evidence.py` (their evidence), `accepted_means.py`, `stays.py` and `schedule.py`.

What a fit stores is defined in `dynamics.py`, `memory.py` and `charts.py`, and `compressed.py` shrinks it in RAM. A
first reading can pass by `distributions.py` (written covariances) and `memory_v2.py` (an old format).
"""
