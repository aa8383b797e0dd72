"""Keeps what the reads since an alarm say of each sensor that its fault watches.

Running means give each symptom's size. Each read also gives a log ratio of "still faulty" to "healthy", against the
aims: a mild form of the symptoms, fixed at the last review. So a fault can shrink without clearing, and one that
stood for a month clears as fast as any.

In the kernels, `seen` is one sensor's EVIDENCE record.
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

# The running means of a sensor's reads under a fault, in which older reads fade. Values are in model sd.
MEANS = (
    "count "  # The number of reads.
    "independent "  # The number of independent reads that they are worth.
    "mean square "  # The mean deviation, and the mean squared deviation.
    "transient persistent "  # The two variances of the latest RESIDUAL.
    "steps step_square"  # The number of steps from read to read, and the mean square of their SPREAD symptom.
)
# What one fault knows of one sensor.
EVIDENCE = record(
    "read_at read_before "  # The cycles of its last two reads.
    "hint "  # 1 + the symptom by which it raised the alarm, with that symptom's sign; or 0.
    "home",  # 1 + its machine's duty when the fault first showed here; or 0 until it has.
    f"{MEANS} "
    "others others_variance "  # The shift that other faults add to it, and the variance of that.
    "fitted "  # The shift that this fault adds to it.
    "persisting "  # A leaky sum of its log ratios of faulty to healthy, in nats.
    "latest "  # The last of those log ratios.
    "swing "  # The mean of `RESIDUAL.swing`, over the same reads as `mean`.
    "first "  # The deviation of its first read after the alarm.
    "early early_reads "  # The mean deviation of its first few reads, and their number.
    "told",  # The largest size at which an event has shown it, in healthy sd; or 0.
    "claimed "  # Whether the fault claims it.
    "plain "  # Whether it has a symptom of its own, and is not only part of a mode's pattern.
    "away",  # Whether the fault could not show at its last read, as its machine was not at the `home` duty.
    symptoms=SYMPTOM_COUNT,  # The running mean of each symptom from STUCK on.
    aims=SYMPTOM_COUNT,  # Each symptom's aim, in healthy sd, or 0. For SPREAD it is a log ratio of sd.
)
# The estimates that follow from one EVIDENCE record.
SUMMARY = record(
    reals="shift shift_variance "  # The shift net of other faults, in model sd, and its variance.
    "log_spread spread_variance",  # The log of the spread, and its variance.
    z_scores=SYMPTOM_COUNT,  # Each symptom's z-score.
)
_UNREAD = 1e12  # The variance of an estimate that no read has informed.


def summarise(evidence: Records) -> Records:
    """Return a SUMMARY record for each EVIDENCE record."""
    summary = np.empty(len(evidence), SUMMARY)
    _summarise(evidence, summary)
    return summary


@subkernel
def shift_of(seen: Any) -> float:
    """Return the sensor's mean shift net of other faults, in model sd, or 0 if it has not been read."""
    return float(seen.mean - seen.others) if seen.count > 0.0 else 0.0


@subkernel
def log_spread_of(seen: Any) -> float:
    """Return the log of the sensor's spread, as measured by its steps, or 0 if it has taken none."""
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
        summed.z_scores[SHIFT] = summed.shift / math.sqrt(summed.shift_variance)
        summed.z_scores[SPREAD] = max(summed.log_spread, 0.0) / math.sqrt(summed.spread_variance)
        error = math.sqrt(1 / (seen.count + 1e-9) + 0.5)
        for symptom in range(STUCK, SYMPTOM_COUNT):
            summed.z_scores[symptom] = seen.symptoms[symptom] / error


@subkernel
def accumulate(
    evidence: Records, slots: Indices, residuals: Records, count: int, cycle: int, time_constant: float
) -> tuple[float, float, float]:
    """Add a cycle's residuals to a fault's evidence, and return three log ratios.

    evidence : The fault's EVIDENCE records. Updated.
    slots : For each of the asset's sensors, its index in `evidence` or -1.
    residuals, count : The statistic's residuals, and how many of them are this cycle's.
    cycle : The monitor's cycle.
    time_constant : The time constant, in cycles, with which older reads fade from the means.

    The first log ratio is of faulty to healthy, for the test of recovery. The second is the same for the test of a
    false alarm. It gives a slow sensor's reads less weight, since whatever raised the alarm may linger in them. The
    third is for the fault having changed since its means were taken.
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
        _average(seen, residual, (cycle - seen.read_at) / time_constant)
        seen.read_before, seen.read_at = seen.read_at, cycle
    return ratio, confirmation, change


@subkernel
def _needs_regime(seen: Any) -> bool:
    """Return whether the sensor's symptoms can show only at their `home` duty.

    A frozen sensor shows in any regime, and a fault of timing is mended by a change of regime.
    """
    for symptom in range(SYMPTOM_COUNT):
        if seen.aims[symptom] != 0.0 and symptom not in (STUCK, DWELL, SCHEDULE):
            return bool(abs(seen.hint) - 1 not in (STUCK, DWELL, SCHEDULE))
    return False


@subkernel
def _capped(log_ratio: float) -> float:
    return min(max(log_ratio, -RECOVERY_CAP), RECOVERY_CAP)


@subkernel
def _log_ratio(seen: Any, residual: Any, weight: float) -> float:
    """Return the read's largest log ratio over the sensor's aims, or minus infinity if it has none.

    `weight` multiplies those of the symptoms that linger in a slow sensor. Steps from read to read do not linger.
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
    """Add a read to the running means. `age` is the time since the sensor's last read, in time constants."""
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
    is_unknown = math.isnan(seen.swing)  # The mean is NaN after a snapshot from an earlier release.
    seen.swing = residual.swing if is_unknown else seen.swing + (residual.swing - seen.swing) / seen.count
    seen.square += (residual.deviation**2 - seen.square) / seen.count
    seen.transient, seen.persistent = residual.transient, residual.persistent
    for symptom in range(STUCK, SYMPTOM_COUNT):
        if symptom != JOINT or residual.independence > 0.0:
            seen.symptoms[symptom] += (residual.symptoms[symptom] - seen.symptoms[symptom]) / seen.count
