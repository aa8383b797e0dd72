"""Log likelihood ratios of a set of reads that grows one sensor at a time.

Each sensor adds a row to the Cholesky factor of the covariance of those before it. That marginalises to what
was read, and lets a planner try a sensor and take it back at no cost.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.distributions import Distributions
from edged.detection.kernel import subkernel

_LEAST_VARIANCE = 1e-12


class Workspace(NamedTuple):
    """Working space for the joint log ratios.

    A *term* is one mode, judged on one row of `errors`. The *depth* is the number of sensors taken so far.
    """

    order: Indices  # The sensor at each depth.
    factors: Floats  # (families, depth, depth) The Cholesky factor of each covariance, over `order`.
    modes: Indices  # Each term's mode.
    errors: Floats  # (terms, sensors) Real or sampled readings, standardised.
    # (terms, 3, depth) The errors whitened as healthy, the errors whitened as the mode, and the mode's shift.
    whitened: Floats
    sums: Floats  # (terms, depth + 1, 3) The log ratio at size s is sums[0] + s sums[1] - s^2 sums[2] / 2.
    weights: Floats  # The weight of each term in planning.
    noise: Floats  # Scratch.


def new_workspace(distributions: Distributions) -> Workspace:
    modes, count = distributions.shifts.shape
    return Workspace(
        np.zeros(count, np.int64),
        np.zeros(distributions.covariances.shape),
        np.zeros(modes, np.int64),
        np.zeros((modes, count)),
        np.zeros((modes, 3, count)),
        np.zeros((modes, count + 1, 3)),
        np.zeros(modes),
        np.zeros(count),
    )


@subkernel
def add_factor_row(covariances: Any, factors: Any, family: int, order: Indices, depth: int) -> None:
    """Compute row `depth` of one family's Cholesky factor, for the sensors in `order`."""
    sensor = order[depth]
    variance = covariances[family, sensor, sensor]
    for column in range(depth):
        value = covariances[family, sensor, order[column]]
        for earlier in range(column):
            value -= factors[family, depth, earlier] * factors[family, column, earlier]
        value /= factors[family, column, column]
        factors[family, depth, column] = value
        variance -= value * value
    factors[family, depth, depth] = math.sqrt(max(variance, _LEAST_VARIANCE))


@subkernel
def extend(distributions: Distributions, work: Workspace, terms: int, depth: int, sensor: int) -> None:
    """Make `sensor` the read at `depth`, in place of any that was there, and update the first `terms` terms."""
    factors, whitened, sums = work.factors, work.whitened, work.sums
    work.order[depth] = sensor
    add_factor_row(distributions.covariances, factors, 0, work.order, depth)
    for term in range(terms):
        mode = work.modes[term]
        family = distributions.families[mode]
        if family:
            add_factor_row(distributions.covariances, factors, family, work.order, depth)
        healthy = own = work.errors[term, sensor]
        shift = distributions.shifts[mode, sensor]
        for earlier in range(depth):
            healthy -= factors[0, depth, earlier] * whitened[term, 0, earlier]
            own -= factors[family, depth, earlier] * whitened[term, 1, earlier]
            shift -= factors[family, depth, earlier] * whitened[term, 2, earlier]
        scale = 1.0 / factors[family, depth, depth]
        own, shift, reshaping = own * scale, shift * scale, 0.0
        healthy = healthy / factors[0, depth, depth] if family else own
        if family:
            reshaping = 0.5 * (healthy * healthy - own * own) + math.log(factors[0, depth, depth] * scale)
        whitened[term, 0, depth], whitened[term, 1, depth], whitened[term, 2, depth] = healthy, own, shift
        sums[term, depth + 1, 0] = sums[term, depth, 0] + reshaping
        sums[term, depth + 1, 1] = sums[term, depth, 1] + own * shift
        sums[term, depth + 1, 2] = sums[term, depth, 2] + shift * shift


@subkernel
def log_ratio(work: Workspace, term: int, reads: int, size: float) -> float:
    """Return a term's log ratio over the first `reads` sensors, for a fault of this `size`."""
    sums = work.sums
    return float(sums[term, reads, 0] + size * (sums[term, reads, 1] - 0.5 * size * sums[term, reads, 2]))
