"""Finds a sensor that stays at values which it has only ever passed through.

A defrost or a backwash takes a sensor far out at regular times. That widens the limits of its fast trends, so only
the slowest can see a lasting fault, and they take days. A *stay* is a run of reads beyond the value at which the
slowest trend would gain evidence in the end. A stay that lasts several times as long as any healthy one is evidence
at once.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.baseline.averages import margin_of, unit_of
from edged.detection.baseline.charts import LEVEL
from edged.detection.kernel import subkernel
from edged.detection.tuning import FEWEST_STAYS, LEAST_STAY, TREND_READS


def fit_stays(chart: Any, levels: Floats, gaps: Floats) -> None:
    """Set a chart's stay bounds, and the longest stay beyond each. A side with too few stays is not watched.

    `levels` are the healthy values of the LEVEL signal, and `gaps` the cycles that each stands for.
    """
    scale = chart.ready[LEVEL] - 1
    if scale < 0:
        return
    reach = margin_of(scale) * unit_of(chart, LEVEL, scale)
    chart.stay_bounds[:] = chart.low[LEVEL, scale] - reach, chart.high[LEVEL, scale] + reach
    elapsed = np.append(0.0, np.cumsum(gaps))
    for side, beyond in enumerate((levels < chart.stay_bounds[0], levels > chart.stay_bounds[1])):
        starts, ends = np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2).T
        is_long = ends - starts >= TREND_READS
        if np.count_nonzero(is_long) >= FEWEST_STAYS:
            chart.longest_stays[side] = (elapsed[ends] - elapsed[starts]).max()


@subkernel
def follow_stay(chart: Any, gap: float, accepted: float, learns: bool) -> float:
    """Follow the stay with the chart's latest LEVEL. Return its length in longest healthy stays, negated if below.

    gap : The cycles that the read stands for.
    accepted : The longest stay that an operator has accepted, in cycles.
    learns : Whether a stay that ends now may count as healthy.
    """
    level = chart.last[LEVEL]
    is_above = level > chart.stay_bounds[1] + chart.above[LEVEL, 0] and chart.longest_stays[1] > 0.0
    is_below = level < chart.stay_bounds[0] - chart.below[LEVEL, 0] and chart.longest_stays[0] > 0.0
    sign = 1.0 if is_above else -1.0 if is_below else 0.0
    if sign * chart.stay <= 0.0:
        if learns and chart.stay != 0.0:
            ended = int(chart.stay > 0.0)
            chart.longest_stays[ended] = max(chart.longest_stays[ended], math.fabs(chart.stay))
        chart.stay = chart.stay_reads = 0.0
    if sign == 0.0:
        return 0.0
    chart.stay, chart.stay_reads = chart.stay + sign * gap, chart.stay_reads + 1.0
    chart.stay_under_fault = max(chart.stay_under_fault, abs(chart.stay))
    longest = max(chart.longest_stays[int(is_above)], accepted, LEAST_STAY)
    # Rare reads may each have met a different healthy stay, so a long stay also needs many reads.
    return float(sign * min(abs(chart.stay) / longest, chart.stay_reads / (2.0 * TREND_READS)))
