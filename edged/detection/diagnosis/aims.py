"""The kernels by which a review decides, for each sensor, whether the fault claims it, its aims, and its worth.

These arguments recur. Arrays have an entry for each sensor that the fault watches, which is that sensor's *slot*.

table : The table of hypotheses.
evidence, summary : The fault's EVIDENCE and SUMMARY records. One of each is called `seen` and `summed`.
slots : For each of the asset's sensors, its slot or -1.
features : FEATURE, of shape (slots, 2), as `compare_patterns` left them.
foreign : Whether another fault claims the sensor.
worth : The worth of a read of each sensor. One where the fault shows most has worth 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.residuals import (
    ACTIVITY_TREND,
    JOINT,
    JUMP,
    LEVEL_TREND,
    RANGE,
    RELATION_TREND,
    SHIFT,
    SPREAD,
    SYMPTOM_COUNT,
)
from edged.detection.diagnosis.isolation import lay_out
from edged.detection.diagnosis.rivals import insert_ranked
from edged.detection.hypotheses import SparseTable
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.tuning import (
    CLEAR_SHIFT,
    FAINT,
    FOLLOWED_SHARE,
    HINT_READS,
    LEAST_RIVAL_WEIGHT,
    LEAST_SHIFT,
    LEAST_WORTH,
    RELAPSE_EASING,
    SIGNIFICANT,
)

_LARGEST_SPREAD = math.log(2)  # The largest aim for SPREAD, as a log ratio of sd.


class Watched(NamedTuple):
    """What a review knows of the sensors that a fault watches. The top of this module describes each field."""

    evidence: Records
    slots: Indices
    summary: Records
    features: Records
    foreign: Mask


class Explanation(NamedTuple):
    """How far a hypothesis accounts for a fault."""

    leader: Records  # The RIVAL record that fits best, in an array of length 1; or an empty array.
    written: bool  # Whether that rival is a written mode which names the fault.
    explained: bool  # Whether that mode has also isolated the fault, and so says exactly which sensors are the fault's.
    by_ratio: bool  # Whether a row's own log ratio follows the fault, which then needs no aims.


@bound
@lean_kernel
def screen_scores(
    evidence: Records,
    summary: Records,
    sensors: Indices,
    irregular: Mask,
    foreign: Mask,
    spreading: bool,
    claimable: Mask,
) -> None:
    """Zero the z-scores in `summary` that must not keep a fault standing, and claim sensors that are plainly wrong.

    sensors : The sensor in each slot.
    irregular : For each of the asset's sensors, whether its filter is too often wrong to be trusted.
    spreading : Whether the fault has grown lately.
    claimable : Whether the fault may claim the sensor.
    """
    for slot in range(len(evidence)):
        seen, z_scores = evidence[slot], summary[slot].z_scores
        # A jump counts only if it raised the alarm, or the way back would be a new one.
        if seen.hint != math.copysign(JUMP + 1, z_scores[JUMP]):
            z_scores[JUMP] = 0.0
        # A claimed sensor does not learn, so in time a healthy drift would show in its memory residuals and keep the
        # fault standing. So once the fault has stopped spreading, it takes up no new ones. Whatever the trends do not
        # show is left to raise an alarm of its own, after this one has cleared.
        for symptom in range(RANGE, LEVEL_TREND):
            if (
                not spreading
                and seen.aims[symptom] == 0.0
                and abs(seen.hint) != symptom + 1
                and _largest(seen.aims)
            ):
                z_scores[symptom] = 0.0
        # A filter that can be trusted sees the end of a shift in a few reads, and a trend only in its own time.
        is_shifted = seen.aims[SHIFT] != 0.0 or abs(z_scores[SHIFT]) > SIGNIFICANT
        if is_shifted and not irregular[sensors[slot]] and abs(seen.hint) <= LEVEL_TREND:
            z_scores[LEVEL_TREND] = z_scores[RELATION_TREND] = z_scores[ACTIVITY_TREND] = 0.0
        # Where the filter is too often wrong to raise an alarm, it cannot by itself keep one standing.
        # Such a sensor has recovered once it is back among its remembered states, unless it was seen to jump.
        if not spreading and irregular[sensors[slot]] and _largest(z_scores[RANGE:]) <= SIGNIFICANT:
            raised_by = abs(seen.hint) - 1
            if raised_by not in (SHIFT, JOINT):
                z_scores[SHIFT] = 0.0
            if raised_by != SPREAD:
                z_scores[SPREAD] = 0.0
        if claimable[slot] and not foreign[slot] and _largest(z_scores) > SIGNIFICANT + 1:
            seen.claimed = True


def set_aims(
    table: SparseTable, watched: Watched, explanation: Explanation, relapses: int, most: int
) -> Indices:
    """Set each sensor's `aims`, `claimed`, `plain` and `fitted`. Return the slots of those that moved most, in order.

    relapses : How often the fault has come back. Each time makes the aims milder.
    most : The most slots to return.
    """
    count = len(watched.evidence)
    aims, movements, moved = (
        np.empty((count, SYMPTOM_COUNT)),
        np.empty(count + most),
        np.empty(most, np.int64),
    )
    return moved[: _set_aims(table, watched, explanation, relapses, aims, movements, moved)]


@bound
@lean_kernel
def _set_aims(
    table: SparseTable,
    watched: Watched,
    explanation: Explanation,
    relapses: int,
    aims: Floats,
    movements: Floats,
    moved: Indices,
) -> int:
    """Do the work of `set_aims`, and return the number of slots in `moved`.

    aims : Working space, of shape (slots, SYMPTOM_COUNT).
    movements : Working space: how far each sensor has moved, and then the same for the slots in `moved`.
    moved : Receives the slots of the sensors that moved most, largest first.
    """
    evidence, leader, explained = watched.evidence, explanation.leader, explanation.explained
    has_symptoms = _aim_at_symptoms(watched, explained, aims, movements)
    if len(leader) and (explanation.written or not has_symptoms):
        lay_out(table, watched.slots, watched.features, leader[0].row, 1.0)
        _aim_at_pattern(evidence, watched.features, leader[0], explained, relapses, aims)
    easing, count = math.pow(RELAPSE_EASING, float(relapses)), 0
    is_followed = _aim_at_hints(evidence, watched.summary, easing, aims) or explanation.by_ratio
    for slot in range(len(evidence)):
        if is_followed:
            _store_aims(evidence[slot], aims[slot], easing)
        movement = movements[slot] + _largest(evidence[slot].aims)
        if movement > 0.0:
            count = insert_ranked(movements[len(evidence) :], moved, count, movement, slot)
    return count


@subkernel
def _aim_at_symptoms(watched: Watched, explained: bool, aims: Floats, movements: Floats) -> bool:
    """Aim at FOLLOWED_SHARE of each significant symptom. Return whether any sensor has a symptom or a hint.

    `movements` receives each sensor's largest significant z-score, or 0.
    """
    has_symptoms = False
    for slot in range(len(watched.evidence)):
        seen, summed = watched.evidence[slot], watched.summary[slot]
        is_own, seen.fitted, movements[slot] = (
            seen.claimed and not (watched.foreign[slot] and explained),
            0.0,
            0.0,
        )
        for symptom in range(SYMPTOM_COUNT):
            aims[slot, symptom] = 0.0
            if is_own and abs(summed.z_scores[symptom]) > SIGNIFICANT:
                aims[slot, symptom] = FOLLOWED_SHARE * _size(seen, summed, symptom)
                movements[slot] = max(movements[slot], abs(summed.z_scores[symptom]))
                seen.fitted = summed.shift if symptom == SHIFT else seen.fitted
        seen.plain = movements[slot] > 0.0
        has_symptoms |= movements[slot] > 0.0 or seen.hint != 0
    return has_symptoms


@subkernel
def _aim_at_hints(evidence: Records, summary: Records, easing: float, aims: Floats) -> bool:
    """Aim at what raised the alarm, until there have been enough reads to tell, or if there is nothing else.

    `easing` is the factor on an aim for the fault's relapses. Returns whether any sensor now has an aim.
    """
    had_aims = has_added = False
    for slot in range(len(evidence)):
        had_aims |= _largest(aims[slot]) > 0.0
    for slot in range(len(evidence)):
        seen = evidence[slot]
        if seen.hint and _largest(aims[slot]) == 0.0 and (seen.count < HINT_READS or not had_aims):
            symptom, sign = abs(seen.hint) - 1, math.copysign(1.0, seen.hint)
            size = FOLLOWED_SHARE * _size(seen, summary[slot], symptom) * sign * (seen.count > 2)
            aims[slot, symptom], has_added = sign * max(size, 2 * LEAST_SHIFT * easing), True
    return had_aims or has_added


@subkernel
def _store_aims(seen: Any, aims: Floats, easing: float) -> None:
    """Store one sensor's `aims`, within their limits. A sensor is claimed for as long as it has any."""
    for symptom in range(SYMPTOM_COUNT):
        aim, limit = aims[symptom], _LARGEST_SPREAD if symptom == SPREAD else CLEAR_SHIFT
        seen.aims[symptom] = min(max(aim, -limit), limit)
        # A memory residual has recovered once it is below its peak level, which is half this aim.
        if symptom >= RANGE and aim:
            seen.aims[symptom] = math.copysign(2 * CLEAR_SHIFT * easing, aim)
    seen.claimed = _largest(seen.aims) > 0.0
    seen.persisting *= seen.claimed
    seen.home *= seen.claimed


@subkernel
def _aim_at_pattern(
    evidence: Records, features: Records, leader: Any, explained: bool, relapses: int, aims: Floats
) -> None:
    """Set `aims` to the leader's whole pattern, at a lower bound on its size.

    Until the size is known, it is floored.
    """
    peak, error = 0.0, 1 / math.sqrt(leader.information + 1)
    for slot in range(len(evidence)):
        peak = max(peak, abs(features[slot, SHIFT].pattern))
    is_known = leader.size >= (SIGNIFICANT - relapses / 2) * error
    lower = max(leader.size - error, 0.0 if is_known else LEAST_SHIFT / max(peak / CLEAR_SHIFT, 1.0))
    for slot in range(len(evidence)):
        seen, shift, log_spread = (
            evidence[slot],
            features[slot, SHIFT].pattern,
            features[slot, SPREAD].pattern,
        )
        if abs(shift) > FAINT * peak or log_spread != 0.0:
            aims[slot, SHIFT] = lower * shift / (_sd(seen) if seen.count > 0.0 else 1.0)
            aims[slot, SPREAD], seen.fitted = FOLLOWED_SHARE * log_spread, leader.size * shift
        elif explained:
            for symptom in range(SYMPTOM_COUNT):
                aims[slot, symptom] = 0.0
        if explained:
            seen.hint = 0


@bound
@lean_kernel
def price_symptoms(evidence: Records, worth: Floats) -> None:
    """Add to `worth` what a read of each sensor says of recovery: most where the fault shows most."""
    most = 1e-12
    for seen in evidence:
        most = max(most, _largest(seen.aims) ** 2)
    for slot in range(len(evidence)):
        worth[slot] += _largest(evidence[slot].aims) ** 2 / most + LEAST_WORTH * evidence[slot].claimed


@bound
@lean_kernel
def price_rivals(
    table: SparseTable,
    evidence: Records,
    slots: Indices,
    features: Records,
    foreign: Mask,
    rivals: Records,
    leader: int,
    parts: Floats,
    worth: Floats,
) -> None:
    """Set `worth` highest where the rivals' patterns differ most, and where the leader has hardly been read.

    rivals, leader : The RIVAL records, and the index of the best.
    parts : Zeroed working space, of shape (slots, 3). Its columns become the rivals' weighted squared distance from
        the leader, the leader's own square, and the weight of the rivals that move the sensor.
    """
    weights = 0.0
    lay_out(table, slots, features, rivals[leader].row, rivals[leader].size)
    for one in rivals:
        weight = math.sqrt(one.chance) + LEAST_RIVAL_WEIGHT
        weights += weight
        for entry in range(table.starts[one.row], table.starts[one.row + 1]):
            slot = slots[table.sensors[entry]]
            parts[slot, 2] += weight
            for kind in range(2):
                parts[slot, 0] += (
                    weight * (one.size * table.effects[kind, entry] - features[slot, kind].pattern) ** 2
                )
    most_apart = most_energy = 1e-12
    for slot in range(len(evidence)):
        energy = features[slot, SHIFT].pattern ** 2 + features[slot, SPREAD].pattern ** 2
        parts[slot, 0], parts[slot, 1] = parts[slot, 0] + (weights - parts[slot, 2]) * energy, energy
        most_apart, most_energy = max(most_apart, parts[slot, 0]), max(most_energy, energy)
    for slot in range(len(evidence)):
        worth[slot] = (parts[slot, 0] / most_apart) ** 2 * (not foreign[slot])
        worth[slot] += parts[slot, 1] / most_energy * (evidence[slot].count < 2)


@subkernel
def _largest(values: Floats) -> float:
    largest = 0.0
    for place in range(len(values)):
        largest = max(largest, abs(values[place]))
    return largest


@subkernel
def _sd(seen: Any) -> float:
    """Return the healthy sd of one deviation of this sensor, in model sd."""
    return math.sqrt(seen.transient + seen.persistent + seen.others_variance + 1e-12)


@subkernel
def _size(seen: Any, summed: Any, symptom: int) -> float:
    """Return a symptom's measured size, on the scale of `aims`."""
    if symptom == SHIFT:
        return float(summed.shift / _sd(seen))
    return float(summed.log_spread if symptom == SPREAD else seen.symptoms[symptom])
