"""What the reads since an alarm say of each sensor that its fault watches.

Running means give each symptom's size. Each read also gives a log ratio of "still faulty" to "healthy", against
a mild form of the symptoms fixed at the last review. So a fault can shrink without clearing, and one that stood
for a month clears as fast as any.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Indices, Records, record
from edged.detection.baseline.residuals import (
    DWELL,
    JOINT,
    SCHEDULE,
    SHIFT,
    SPREAD,
    STUCK,
    SYMPTOM_COUNT,
    UNSEEN,
)
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.statistic.recursion import log_ratio_of
from edged.detection.tuning import (
    CHANGED_SPREAD,
    EARLY_READS,
    LEAST_INDEPENDENCE,
    NOISIER,
    PERSISTING_KEPT,
    RECOVERY_CAP,
    SPREAD_DOUBT,
)

# The running means of a sensor's reads under a fault.
MEANS = "count independent mean square transient persistent steps step_square"
EVIDENCE = record(
    "read_at read_before hint "  # The symptom that raised the alarm here, plus 1, with its sign.
    "home",  # The machine's duty when the fault showed here, plus 1; or 0 until it has.
    # `others` is what other faults add to the sensor, `fitted` what this one does, and `persisting` is a
    # leaky sum of its log ratios, of which `latest` is the last.
    f"{MEANS} others others_variance fitted persisting latest "
    "swing "  # The mean of the residuals' field of that name, over the same reads as `mean`.
    # The deviation of its first read after the alarm, and the mean of the first `early_reads`.
    "first early early_reads "
    "told",  # The largest size that an event has shown it at, in healthy sd; or 0.
    "claimed "
    "plain "  # It has a symptom of its own, and is not only part of a mode's pattern.
    "away",  # At its last read the fault could not have shown, since the machine was not at its `home` duty.
    symptoms=SYMPTOM_COUNT,
    aims=SYMPTOM_COUNT,  # The mild form, in healthy sd; for SPREAD, the log of their ratio.
)
# `shift` is net of other faults, in the model's sd, and `scores` are in standard errors.
SUMMARY = record(reals="shift shift_variance log_spread spread_variance", scores=SYMPTOM_COUNT)
_UNREAD = 1e12


def summarise(evidence: Records) -> Records:
    summary = np.empty(len(evidence), SUMMARY)
    _summarise(evidence, summary)
    return summary


@subkernel
def shift_of(seen: Any) -> float:
    return float(seen.mean - seen.others) if seen.count > 0.0 else 0.0


@subkernel
def log_spread_of(seen: Any) -> float:
    return 0.5 * math.log(max(seen.step_square, 1 / NOISIER**4)) if seen.steps > 0.0 else 0.0


@bound
@lean_kernel
def _summarise(evidence: Records, summary: Records) -> None:
    for slot in range(len(evidence)):
        seen, summed = evidence[slot], summary[slot]
        scatter = (seen.square - seen.mean**2) * (1 - 1 / math.sqrt(max(seen.count, 1.0)))
        sampling = max(seen.transient, scatter) / max(seen.independent, 1.0)
        summed.shift, summed.log_spread = shift_of(seen), log_spread_of(seen)
        summed.shift_variance = (
            sampling + seen.persistent + seen.others_variance if seen.count > 0.0 else _UNREAD
        )
        # Successive steps share a read, so each is worth two thirds of a fresh one.
        summed.spread_variance = 0.75 / (seen.steps + 1 / _UNREAD) + SPREAD_DOUBT**2 + seen.others_variance
        summed.scores[SHIFT] = summed.shift / math.sqrt(summed.shift_variance)
        summed.scores[SPREAD] = max(summed.log_spread, 0.0) / math.sqrt(summed.spread_variance)
        error = math.sqrt(1 / (seen.count + 1e-9) + 0.5)
        for symptom in range(STUCK, SYMPTOM_COUNT):
            summed.scores[symptom] = seen.symptoms[symptom] / error


@subkernel
def accumulate(
    evidence: Records, slots: Indices, residuals: Records, count: int, cycle: int, memory: float
) -> tuple[float, float, float]:
    """Take a cycle's residuals. Returns their log ratio for recovery's test, and for that of a false alarm.

    The second gives a slow sensor's reads less weight, since whatever raised the alarm may linger in it.
    The third is a log ratio for the fault having changed since its means were taken.
    """
    ratio = confirmation = change = 0.0
    for residual in residuals[:count]:
        if residual.failed or residual.spike or slots[residual.sensor] < 0:
            continue
        seen = evidence[slots[residual.sensor]]
        seen.away = residual.regime == UNSEEN or (seen.home > 0 and seen.home != residual.duty + 1)
        if seen.away and seen.claimed:
            seen.away = _needs_regime(seen)
        if seen.away:
            continue
        found = _log_ratio(seen, residual, max(residual.independence, LEAST_INDEPENDENCE))
        if found > 0.0 and seen.home == 0:
            seen.home = residual.duty + 1
        if found > -math.inf:
            weighed = seen.latest = _capped(found)
            seen.persisting = min(max(PERSISTING_KEPT * seen.persisting + weighed, 0.0), 2.0 * RECOVERY_CAP)
            ratio += weighed
            confirmation += _capped(
                _log_ratio(seen, residual, max(residual.independence, LEAST_INDEPENDENCE**2))
            )
        if seen.claimed:
            z = (residual.deviation - seen.mean) / math.sqrt(residual.transient)
            change += log_ratio_of(z, 0.0, math.log(CHANGED_SPREAD))
        _average(seen, residual, (cycle - seen.read_at) / memory)
        seen.read_before, seen.read_at = seen.read_at, cycle
    return ratio, confirmation, change


@subkernel
def _needs_regime(seen: Any) -> bool:
    """A frozen sensor shows in any regime, and a fault of timing is mended by a change of regime."""
    for symptom in range(SYMPTOM_COUNT):
        if seen.aims[symptom] != 0.0 and symptom not in (STUCK, DWELL, SCHEDULE):
            return bool(abs(seen.hint) - 1 not in (STUCK, DWELL, SCHEDULE))
    return False


@subkernel
def _capped(log_ratio: float) -> float:
    return min(max(log_ratio, -RECOVERY_CAP), RECOVERY_CAP)


@subkernel
def _log_ratio(seen: Any, residual: Any, weight: float) -> float:
    """That of the symptom which speaks most for the fault; minus infinity if the sensor has none.

    `weight` is for the symptoms that linger in a slow sensor. Its steps from read to read do not.
    """
    found = -math.inf
    if seen.aims[SHIFT] != 0.0:
        net = residual.deviation - seen.others
        beyond = math.copysign(max(abs(net) - residual.slack, 0.0), net)
        z = beyond / math.sqrt(residual.transient + residual.persistent + seen.others_variance)
        # A read that is far out on the other side is no sign of health.
        found = max(log_ratio_of(z, seen.aims[SHIFT], 0.0), log_ratio_of(z, 0.0, math.log(NOISIER)) - 2.0)
        found *= weight
    if seen.aims[SPREAD] != 0.0 and not math.isnan(residual.symptoms[SPREAD]):
        found = max(found, log_ratio_of(residual.symptoms[SPREAD], 0.0, seen.aims[SPREAD]) / 1.5)
    for symptom in range(STUCK, SYMPTOM_COUNT):
        if seen.aims[symptom] != 0.0 and (symptom != JOINT or residual.independence > 0.0):
            ratio = log_ratio_of(residual.symptoms[symptom], seen.aims[symptom], 0.0)
            found = max(found, ratio if symptom == STUCK else weight * ratio)
    return found


@subkernel
def _average(seen: Any, residual: Any, age: float) -> None:
    kept, step = math.exp(-age), residual.symptoms[SPREAD]
    if seen.count == 0.0:
        seen.first, seen.early_reads = residual.deviation, 0.0
    if seen.early_reads < EARLY_READS:
        seen.early_reads += 1.0
        seen.early += (residual.deviation - seen.early) / seen.early_reads
    if seen.count > 0.0 and not math.isnan(step):
        seen.steps = kept * seen.steps + 1.0
        # One jump, such as that into the fault, is no noise.
        square = min(step * step, NOISIER**2 * max(seen.step_square, 1.0))
        seen.step_square += (square - seen.step_square) / seen.steps
    seen.independent = kept * seen.independent + (residual.independence if seen.count > 0.0 else 1.0)
    seen.count = kept * seen.count + 1.0
    seen.mean += (residual.deviation - seen.mean) / seen.count
    is_unknown = math.isnan(seen.swing)  # As in a snapshot of an earlier release.
    seen.swing = residual.swing if is_unknown else seen.swing + (residual.swing - seen.swing) / seen.count
    seen.square += (residual.deviation**2 - seen.square) / seen.count
    seen.transient, seen.persistent = residual.transient, residual.persistent
    for symptom in range(STUCK, SYMPTOM_COUNT):
        if symptom != JOINT or residual.independence > 0.0:
            seen.symptoms[symptom] += (residual.symptoms[symptom] - seen.symptoms[symptom]) / seen.count
