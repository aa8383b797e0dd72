"""Hypotheses for the faults that nobody listed, on one sensor: up, down, noisier, stuck, or unlike its memory."""

import math
from typing import Any

from edged.detection.arrays import record
from edged.detection.baseline.residuals import JOINT
from edged.detection.kernel import subkernel
from edged.detection.statistic.recursion import FOLD_AT, advance, blend_onset, log_of, log_ratio_of
from edged.detection.statistic.tails import residual_period, statistic_period
from edged.detection.tuning import CATCH_ALL_SHIFTS, HOLD_MARGIN, LONG_HOLD, NOISIER, STUCK_RATE

# The hypotheses on each innovation: up and down for each shift in turn, and then noisier.
KINDS = 2 * len(CATCH_ALL_SHIFTS) + 1
# The parts of a sensor's R: from its own filter, its block's filter, being stuck, and its memory residuals.
OWN_PART, JOINT_PART, STUCK_PART, MEMORY_PART = range(4)

# One sensor's catch-all. An axis of length 2 is for OWN_PART and JOINT_PART.
CATCH_ALL = record(
    "read_at",  # The last cycle in which a read gave a value.
    "mean_r "  # The sensor's whole R, which is the sum of `parts`.
    "last "  # The time of its last read, on the evidence clock.
    "urgency "  # Extra R for planning only, while a memory residual is high.
    "unconfirmed "  # The R that its latest read would add, if the next two were as high.
    "regularity",  # The regularity of its filter, from 0 to 1.
    parts=4,  # The R of each part, after any correction by its peak level.
    r=(2, KINDS),  # The R of each hypothesis.
    onset=(2, KINDS),  # The posterior mean of the cycle in which each began.
    temper=(2, 4),  # From CALIBRATION: the factors on the log ratios of each shift, and of noise.
    bias=2,  # From CALIBRATION: the mean normal score that health may show.
    peak=3,  # The highest score of each of the first three parts, since the peaks were last taken.
    peak_level=3,  # The peak levels of those scores.
)


@subkernel
def kind_log_ratio(kind: int, z: float, bias: float) -> float:
    """Return the log ratio that the innovation `z` gives one of the KINDS. A shift counts only beyond `bias`."""
    if kind == KINDS - 1:
        return log_ratio_of(z, 0.0, math.log(NOISIER))
    return log_ratio_of((-z if kind & 1 else z) - bias, CATCH_ALL_SHIFTS[kind // 2], 0.0)


@subkernel
def observe_sensor(catch_all: Any, residual: Any, cycle: int, waited: float, peak_log_period: float) -> None:
    """Update one sensor's CATCH_ALL record with the RESIDUAL of a read.

    cycle : The statistic's cycle.
    waited : The time on the evidence clock since the sensor was last read.
    peak_log_period : As in CONTROL. It is infinite if there are no peak levels.
    """
    streams = 2 if residual.paired else 1
    for part in range(streams if residual.cap > 0.0 else 0):
        z = residual.symptoms[JOINT] if part == JOINT_PART else residual.innovation
        total = 0.0
        for kind in range(KINDS):
            log_ratio = kind_log_ratio(kind, z, catch_all.bias[part]) * catch_all.temper[part, kind // 2]
            catch_all.onset[part, kind] = blend_onset(
                catch_all.onset[part, kind], catch_all.r[part, kind], cycle, waited
            )
            catch_all.r[part, kind] = advance(
                catch_all.r[part, kind], waited, min(log_ratio * residual.weight, residual.cap)
            )
            total += catch_all.r[part, kind]
        catch_all.parts[part] = _calibrated(catch_all, part, total / KINDS, peak_log_period) / streams
    stuck = -math.inf
    if residual.hold > HOLD_MARGIN:
        stuck = min(STUCK_RATE * (residual.hold - HOLD_MARGIN), residual.hold_cap) - math.log(KINDS / 2)
    if peak_log_period < math.inf and residual.hold > 0.0:
        catch_all.peak[STUCK_PART] = max(catch_all.peak[STUCK_PART], 2.0 * residual.hold)
        stuck = residual_period(2.0 * residual.hold, catch_all.peak_level[STUCK_PART], peak_log_period)
        if residual.long_hold > LONG_HOLD:  # This part grows with time, and so passes any threshold.
            stuck = max(stuck, min(residual.long_hold - LONG_HOLD, residual.hold_cap))
    catch_all.parts[STUCK_PART] = math.exp(min(stuck, FOLD_AT)) / 2.0
    catch_all.mean_r = catch_all.parts[0] + catch_all.parts[1] + catch_all.parts[2] + catch_all.parts[3]


@subkernel
def _calibrated(catch_all: Any, part: int, r: float, peak_log_period: float) -> float:
    """Return one part's `r`, corrected by its peak level if there is one, and note its peak."""
    if peak_log_period == math.inf:
        return r
    log_r = log_of(r)
    catch_all.peak[part] = max(catch_all.peak[part], log_r)
    return math.exp(
        min(
            statistic_period(log_r, catch_all.peak_level[part], peak_log_period, catch_all.regularity),
            FOLD_AT,
        )
    )
