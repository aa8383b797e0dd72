"""Turns residuals into evidence for each hypothesis, and sums that into the statistic that raises alarms.

    protocol.py           Says what the pipeline and the scheduler need of a statistic. Start here.
    modes.py              Holds `ModeStatistic`, the Python side of the default statistic.
    state.py              Defines its records, which the planners share.
    shiryaev_roberts.py   Holds its kernels, which update every R and apply the stopping rule.
    recursion.py          Does the arithmetic of one R, without overflow.
    catch_all.py          Keeps each sensor's hypotheses for the faults that nobody listed.
    persistence.py        Turns the memory residuals into evidence.
    tails.py              Turns a score into a return period, by its healthy peaks.
    trials.py             Lends rows to a standing fault, to test their names on it.

A first reading can pass by `joint.py` and `joint_ratios.py`, which serve a written covariance, and `per_sensor.py`
and `per_sensor_kernels.py`, which are the methods that the paper compares itself with.
"""
