"""The means that an operator has accepted for a sensor's chart signals, beside the one that the fit found.

A read is charted from whichever healthy mean its signal is nearest to. So all the means share one set of limits, and
a fault is found as keenly around an accepted operating point as around the fitted one. An accepted change that is too
small to be told apart read by read becomes an *allowance*: it moves the limits out on that side of one mean.

Means and allowances are measured from the chart's centre, on the scale of its limits. These arguments recur:

remembered : The sensor's REMEMBERED record, which holds its means.
signal : LEVEL, RELATION or ACTIVITY.
place : The index of one of the signal's means. Place 0 is the fitted mean.
off_centre : The signal's value less the chart's centre.
"""

from typing import Any

from edged.detection.baseline.memory import ACCEPTED_MEANS
from edged.detection.kernel import subkernel
from edged.detection.tuning import MEASURING_READS


@subkernel
def distance_from_mean(remembered: Any, signal: int, place: int, off_centre: float) -> float:
    """Return how far a signal is from one of its means, or from the end of that mean's allowance."""
    apart = off_centre - remembered.means[signal, place]
    return float(
        max(apart - remembered.mean_above[signal, place], -apart - remembered.mean_below[signal, place], 0.0)
    )


@subkernel
def nearest_mean(remembered: Any, signal: int, off_centre: float) -> int:
    """Return the place of the healthy mean that the signal is nearest to."""
    best, least = 0, distance_from_mean(remembered, signal, 0, off_centre)
    for place in range(1, ACCEPTED_MEANS):
        if remembered.mean_reads[signal, place] == 0.0:
            break
        distance = distance_from_mean(remembered, signal, place, off_centre)
        if distance <= least:
            best, least = place, distance
    return best


@subkernel
def refine_mean(remembered: Any, signal: int, place: int, error: float) -> None:
    """Count a healthy read that is `error` from an accepted mean.

    An accept rests on a few dozen reads, too few for the slow trends. So the next reads go on measuring the mean, and
    then it is fixed, so that no creep carries it along.
    """
    remembered.mean_reads[signal, place] += 1.0
    if remembered.mean_reads[signal, place] <= MEASURING_READS:
        remembered.means[signal, place] += error / remembered.mean_reads[signal, place]
