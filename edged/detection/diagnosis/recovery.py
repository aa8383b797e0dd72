"""The sequential tests that each cycle's reads add to: is the fault real, has it changed, and is it over."""

import math

from edged.detection.arrays import Indices, Records
from edged.detection.diagnosis.evidence import accumulate
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.tuning import (
    CONFIRMED,
    EVIDENCE_READS,
    FOLLOW_UP_SHARE,
    RECOVERY,
    RECOVERY_CAP,
    RECOVERY_DRIFT,
)


@subkernel
def recovery_threshold(age: int, relapses: int) -> float:
    """Return the CUSUM, in nats, that clears a fault which is `age` cycles old.

    The longer a fault stands, the more chances it has to clear by luck. So this rises with age, up to a limit.
    """
    return min(RECOVERY + math.log1p(age), 2 * RECOVERY) + 2.0 * relapses


@bound
@lean_kernel
def advance_tests(
    evidence: Records,
    slots: Indices,
    residuals: Records,
    count: int,
    cycle: int,
    moved: int,
    budget: float,
    own: float,
    age: int,
    relapses: int,
    tests: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Add a cycle's residuals to a fault's evidence, and return its three `tests` after them.

    evidence, slots, residuals, count, cycle : As in `accumulate`.
    moved : The number of sensors that the fault lists as moved.
    budget : The asset's reads a cycle.
    own : This cycle's log ratio of the row that follows the fault with a ratio of its own; NaN if there is none.
    age : The cycles since the fault's alarm.
    relapses : How often the fault has come back.
    tests : The fault's `confirmation`, `change` and `recovery` before this cycle, in nats.
    """
    # The cycles in which each of the sensors that moved gets its EVIDENCE_READS.
    time_constant = EVIDENCE_READS * max(max(moved, 2) / (FOLLOW_UP_SHARE * budget), 2.0)
    ratio, confirmation, change = accumulate(evidence, slots, residuals, count, cycle, time_constant)
    if not math.isnan(own):
        # A mode that looks just like health must not stand for ever.
        own -= RECOVERY_DRIFT * (own != 0.0)
        # Evidence against this mode is no sign of recovery while a sensor is plainly wrong or has hardly been read.
        for seen in evidence:
            if seen.persisting > RECOVERY_CAP / 2 or (seen.hint != 0 and seen.count < 1.5):
                own = max(own, 0.0)
        # The mode's sensors may look healthy one by one, and that must not outweigh evidence for the mode.
        least = 0.0 if own > 0.0 else -math.inf
        ratio, confirmation = own + max(ratio, least), own + max(confirmation, least)
    recovery = max(tests[2] + min(max(-ratio, -2 * RECOVERY_CAP), RECOVERY_CAP), 0.0)
    return (
        max(tests[0] + min(confirmation, RECOVERY_CAP), -CONFIRMED),
        max(tests[1] + change, 0.0),
        min(recovery, recovery_threshold(age, relapses) + RECOVERY_CAP) if recovery else 0.0,
    )
