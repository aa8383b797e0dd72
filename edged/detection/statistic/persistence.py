"""Turns the memory residuals into evidence. They are far from independent draws, so they have no likelihood ratio.

Each residual gives two scores: the size that it has kept for three reads, and a slow average of that. Both are turned
into return periods, which are on the scale of R and join the sensor's catch-all.
"""

import math

import numpy as np

from edged.detection.arrays import Records, record
from edged.detection.baseline.residuals import NO_OWNER, RANGE, RELATION, RESIDUALS
from edged.detection.kernel import lean_kernel, prefetch
from edged.detection.statistic.catch_all import MEMORY_PART
from edged.detection.statistic.tails import residual_r
from edged.detection.tuning import (
    CLEAR_SHIFT,
    LENIENCY_CYCLES,
    LONG_ABSENCE,
    LONGEST_GAP,
    PERSISTENCE_CYCLES,
    RESIDUAL_PRIORS,
    SUSPECT_R,
    TAIL_INDEX,
    UNCONFIRMED_RISE,
)

# The prior of each of a residual's two scores.
PRIORS = np.array(RESIDUAL_PRIORS) / (2 * sum(RESIDUAL_PRIORS))
# The state of one sensor's memory residuals.
PERSISTENCE = record(
    "read_at "  # The cycle of its last read.
    "onset "  # The first cycle since all its residuals were last below their peak levels.
    "leader",  # The number of the symptom with most evidence, negated if that residual is negative.
    "leniency",  # The share that is added to its peak levels after an accept. It fades with time.
    recent=(RESIDUALS, 2),  # Each residual's last two values, oldest first.
    slow=RESIDUALS,  # The slow average of twice the size that has lasted.
    peak=(RESIDUALS, 2),  # The highest size of both scores, since the peaks were last taken.
    peak_level=(RESIDUALS, 2),  # The peak levels of both scores.
)


@lean_kernel
def weigh_persistence(
    persistence: Records,
    catch_alls: Records,
    control: Records,
    residuals: Records,
    rescaled: Records,
    count: int,
) -> None:
    """Turn the memory residuals of this cycle's reads into each sensor's MEMORY_PART.

    persistence : PERSISTENCE, one a sensor. Updated.
    catch_alls : CATCH_ALL, one a sensor. A free sensor's part, `unconfirmed` and `urgency` are set.
    control : The statistic's CONTROL record, before it has counted this cycle.
    residuals : The baseline's residuals.
    rescaled : Receives a copy of them, in which each memory residual is scaled so that its peak level is CLEAR_SHIFT.
        Diagnosis reads this copy.
    count : The number of reads in this cycle.
    """
    cycle, peak_log_period = control[0].cycle + 1, control[0].peak_log_period
    cycles = math.exp(peak_log_period)
    for position in range(count):
        if position + 1 < count:
            prefetch(persistence, residuals[position + 1].sensor)
            prefetch(catch_alls, residuals[position + 1].sensor)
        rescaled[position] = residuals[position]
        residual = rescaled[position]
        # Without peak levels, there is nothing to measure against.
        if residual.failed or peak_log_period == math.inf:
            continue
        state, catch_all = persistence[residual.sensor], catch_alls[residual.sensor]
        if cycle - state.read_at > LONG_ABSENCE:  # A change cannot be dated to before a long absence.
            state.onset = cycle
        gap, state.read_at = min(cycle - state.read_at, LONGEST_GAP), cycle
        share = -math.expm1(-gap / PERSISTENCE_CYCLES)
        state.leniency *= 1.0 - gap / LENIENCY_CYCLES
        strictness = 1.0 / (1.0 + state.leniency)
        residual.hold *= strictness
        total = highest = suspicion = unconfirmed = 0.0
        for kind in range(RESIDUALS):
            value = residual.symptoms[RANGE + kind]
            earlier = state.recent[kind, 0]
            last = state.recent[kind, 1]
            state.recent[kind, 0], state.recent[kind, 1] = last, value
            lasting = max(min(value, earlier, last), 0.0) + min(max(value, earlier, last), 0.0)
            state.slow[kind] += (2.0 * lasting - state.slow[kind]) * share
            counts = not residual.excused or RANGE + kind == RELATION
            for scale in range(2):
                score = state.slow[kind] if scale else lasting
                state.peak[kind, scale] = max(state.peak[kind, scale], abs(score))
                if counts and score != 0.0:
                    period = PRIORS[kind] * residual_r(
                        abs(score) * strictness / state.peak_level[kind, scale], cycles
                    )
                    total += period
                    if period > highest:
                        highest, state.leader = period, int(math.copysign(RANGE + kind, score))
            ratio = value * strictness / state.peak_level[kind, 0] if counts else 0.0
            if abs(ratio) > 1.0 and abs(value) > UNCONFIRMED_RISE * abs(lasting):
                unconfirmed += PRIORS[kind] * residual_r(abs(ratio), cycles)
            residual.symptoms[RANGE + kind], suspicion = CLEAR_SHIFT * ratio, max(suspicion, abs(ratio))
        if suspicion < 1.0:
            state.onset = cycle + 1
        if residual.owner == NO_OWNER:
            catch_all.parts[MEMORY_PART], catch_all.unconfirmed = total, unconfirmed
            # One high read is no evidence yet, but the next two should come at once.
            catch_all.urgency = SUSPECT_R * min(suspicion, 2.0) ** TAIL_INDEX
