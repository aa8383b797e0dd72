"""Turns a score into the log of its return period in healthy operation, by peaks over a threshold.

A score's peak level is an average of its highest healthy peaks. The score passes it once in exp(`peak_log_period`)
cycles. Beyond that its tail is taken for a power law, since real plants have heavy tails (Coles 2001, chapter 4).
"""

from typing import Any

import numpy as np

from edged.detection.kernel import subkernel
from edged.detection.statistic.recursion import FOLD
from edged.detection.tuning import LEAST_REGULARITY, TAIL_INDEX


@subkernel
def residual_period(size: Any, peak_level: Any, peak_log_period: float) -> Any:
    """Return the log return period of a residual of this `size`, which has no likelihood ratio."""
    return peak_log_period + TAIL_INDEX * np.log(size / peak_level + 1e-9)


@subkernel
def residual_r(ratio: float, cycles: float) -> float:
    """Return the exponential of `residual_period`. `ratio` is size / peak level, and `cycles` is exp(peak_log_period).

    This needs neither a log nor an exponential, which matters as each read has ten such scores.
    """
    return min(cycles * (ratio + 1e-9) ** TAIL_INDEX, FOLD)


@subkernel
def statistic_period(log_r: Any, peak_level: Any, peak_log_period: float, regularity: Any) -> Any:
    """Return the log return period of a log R. That is about `log_r` itself, if the filter behind it is right.

    As the peak level rises above what `peak_log_period` allows, and as `regularity` falls from 1, the statistic counts
    for less and its tail grows heavier (by a Box-Cox transform), until it cannot raise an alarm at all.
    """
    allowed = peak_log_period + 1.0
    peak_level = np.maximum(peak_level, allowed)
    shape = (
        regularity**2 * np.minimum(regularity / LEAST_REGULARITY, 1.0) ** 2 * allowed / peak_level
    ) ** 2 + 1e-9
    return np.minimum(log_r, allowed * (np.maximum(log_r, 1e-9) / peak_level) ** shape) + np.log(shape)
