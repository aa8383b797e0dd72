"""The Shiryaev-Roberts recursion, R <- (R + 1) L, for a likelihood ratio L (Shiryaev 1963; Roberts 1966).

A hypothesis that is not read only gains 1 a cycle, so that is added when it is next read: R <- (R + waited) L.
A healthy plant takes about R cycles to reach R, so R is also a return period.
"""

import math

from edged.detection.arrays import Floats
from edged.detection.kernel import subkernel, vector_subkernel

# Once log R passes this, R is *folded*: the stored number grows linearly with log R. That keeps the order of the
# statistics, and cannot overflow.
FOLD_AT = 500.0
FOLD = math.exp(FOLD_AT)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14, -1, -1))
BATCH = 32  # `exponentiate` is quickest on a multiple of this.


@subkernel
def log_of(r: float) -> float:
    """Return log R, from a stored R that may be folded."""
    return math.log(r + 1e-300) if r < FOLD else FOLD_AT - 1.0 + r / FOLD


@subkernel
def advance(r: float, waited: float, log_ratio: float, ratio: float = 0.0) -> float:
    """Return (r + waited) * exp(log_ratio), folded if need be. `ratio` is that exponential, if it is known, or 0."""
    if r < 1e100 and log_ratio < 0.5 * FOLD_AT:
        return (r + waited) * (ratio if ratio > 0.0 else math.exp(max(log_ratio, -FOLD_AT)))
    log_r = log_of(r + waited) + log_ratio
    return math.exp(log_r) if log_r < FOLD_AT else FOLD * (1.0 + log_r - FOLD_AT)


@vector_subkernel
def exponentiate(values: Floats) -> None:
    """Replace each value by its exponential, to 12 digits, by scaling and squaring.

    Unlike calls of `math.exp`, this uses the processor's vector units.
    """
    for index in range(len(values)):
        x, total = min(max(values[index], -FOLD_AT), FOLD_AT) * 2.0**-10, 0.0
        for term in _TAYLOR:
            total = total * x + term
        for _ in range(10):
            total *= total
        values[index] = total


@subkernel
def blend_onset(onset: float, r: float, cycle: int, waited: float) -> float:
    """Return the posterior mean onset, once the last `waited` cycles join the older ones that `r` sums over."""
    return onset + (cycle + 0.5 - 0.5 * waited - onset) * waited / (r + waited + 1e-300)


@subkernel
def log_ratio_of(z: float, shift: float, log_spread: float) -> float:
    """Return the log ratio at `z` of N(shift, spread^2) to N(0, 1)."""
    if log_spread == 0.0:
        return shift * (z - 0.5 * shift)
    scaled = (z - shift) * math.exp(-log_spread)
    return 0.5 * (z * z - scaled * scaled) - log_spread
