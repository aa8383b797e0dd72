"""The planners of the mode statistic. Each fills `chosen` from `count` on, and returns how many it holds.

`informed` is greedy on sum_k w_k R_k (1 - exp(-c I_k)), for the information I_k that the reads give mode k.
`mtssrp` is the Thompson sampling of Zhao, Hu, Mei and Yan, Proposition 1.

`state` is the statistic's `State`, and `control`, `mode`, `sensor` and `effect` are single records of it. An `index`
is a sensor's or a row's number, and a `member` is an index into `state.members`.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Indices, Records
from edged.detection.kernel import inline_subkernel, lean_kernel, subkernel
from edged.detection.planning.tournament import OUT, build, place, pop, rekey, top_item, top_key
from edged.detection.randomness import next_shuffled, normal
from edged.detection.statistic.recursion import log_ratio_of
from edged.detection.statistic.shiryaev_roberts import catch_all_key, current_r
from edged.detection.statistic.state import INFORMED, RANDOM, THOMPSON, State
from edged.detection.tuning import (
    CATCH_ALL_GAIN,
    COMPARED_READS,
    DEMANDS,
    LOOK_AHEAD,
    NEARLY_BEST,
    WAIT_DEMAND,
)

# In a fitted plant this small, whose modes are dense, every sensor is compared at each pick.
_WHOLE_SEARCH = 100


@lean_kernel
def plan(state: State, chosen: Indices, count: int) -> int:
    """Fill `chosen` after the `count` sensors that it already holds, and return the new count."""
    control = state.control[0]
    control.stamp += 1
    for position in range(count):
        _take(state, chosen, position, chosen[position])
    if control.planner == INFORMED:
        count = _informed(state, chosen, _overdue(state, chosen, count))
    elif control.planner == THOMPSON:
        count = _thompson(state, chosen, _catch_all_quota(state, chosen, count))
    elif control.planner == RANDOM:
        count = _at_random(state, chosen, count)
    # This is round-robin. For the other planners it fills whatever is left once they have no preference.
    for _ in range(len(state.sensors)):
        if count == len(chosen):
            break
        sensor = state.sensors[control.cursor]
        if sensor.eligible and sensor.chosen != control.stamp:
            count = _take(state, chosen, count, control.cursor)
        control.cursor = control.cursor + 1 if control.cursor + 1 < len(state.sensors) else 0
    if len(state.catch_alls):
        for index in chosen[:count]:
            rekey(state.catch_all_tree, index, catch_all_key(state.sensors[index], state.catch_alls[index]))
    return count


@inline_subkernel
def _take(state: State, chosen: Indices, count: int, index: int) -> int:
    """Add the sensor `index` to the plan, and return the new count."""
    state.sensors[index].chosen = state.control[0].stamp
    chosen[count] = index
    if len(state.catch_alls):
        rekey(state.catch_all_tree, index, OUT)
    return count + 1


@subkernel
def is_free(control: Any, sensor: Any) -> bool:
    """Return whether a sensor may be added to the present plan."""
    return bool(sensor.eligible and sensor.chosen != control.stamp and sensor.rests_until <= control.cycle)


@inline_subkernel
def _overdue(state: State, chosen: Indices, count: int) -> int:
    """Add the sensors that have waited too long, with at most half the reads. A large fault shows in one read."""
    control, most = state.control[0], count + (len(chosen) - count + 1) // 2
    for _ in range(2 * len(chosen) if control.revisit < math.inf else 0):
        sensor = state.sensors[control.cursor]
        if control.cycle - sensor.read_at >= control.revisit and is_free(control, sensor):
            if count == most:
                break
            count = _take(state, chosen, count, control.cursor)
        control.cursor = (control.cursor + 1) % len(state.sensors)
    return count


@inline_subkernel
def _informed(state: State, chosen: Indices, count: int) -> int:
    """Read for the mode with most to gain, reduce every mode's demand by what that read meets, and repeat.

    A key in the tree is an upper bound on a mode's gain, and is made exact only when it comes to the top. A sensor's
    catch-all is read instead whenever it has more to gain.
    """
    control, tree, modes = state.control[0], state.tree[: 2 * len(state.modes)], len(state.modes)
    for index in range(modes):
        mode = state.modes[index]
        waited, bound = WAIT_DEMAND * (control.clock - mode.last + 1.0), 0.0
        for size in range(len(DEMANDS)):
            demand = DEMANDS[size] * (mode.temper * mode.r[size] + waited)
            mode.demand[size] = mode.weight * demand * (mode.owner < 0)
            bound += mode.demand[size] * mode.best_gain[size]
        mode.taken = 0
        place(tree, index, OUT if mode.blind or mode.owner >= 0 else bound * mode.jitter)
    build(tree)
    catch_gain = CATCH_ALL_GAIN * control.catch_share / len(state.sensors)

    exact = control.filtered and modes > 0 and len(state.sensors) <= _WHOLE_SEARCH
    while count < len(chosen):
        rival = OUT
        if top_key(state.catch_all_tree) > OUT:
            rival = catch_gain * (top_key(state.catch_all_tree) + control.clock + 1.0)
        if exact:
            index = _best_sensor(state, catch_gain)
            if index < 0:
                break
        elif top_key(tree) > rival:
            leader = top_item(tree)
            mode = state.modes[leader]
            member = _next_member(state, mode)
            gain = OUT if member < 0 else _gain(mode, state.effects[state.members[member].effect])
            if gain < (1.0 - 1e-6 if count < COMPARED_READS else NEARLY_BEST) * top_key(tree):
                rekey(tree, leader, gain)
                if member < 0 or top_item(tree) != leader or gain < rival:
                    continue
            index = (
                _best_for_all(state, mode, member) if count < COMPARED_READS else state.members[member].sensor
            )
            if index == state.members[member].sensor:
                _pass_over(mode)
        elif rival > OUT:
            index = top_item(state.catch_all_tree)
        else:
            break
        count = _take(state, chosen, count, index)
        freshness = _freshness(control, state.sensors[index])
        for entry in range(state.sensors[index].plain, state.sensors[index].stop):
            effect = state.effects[entry]
            for size in range(len(DEMANDS)):
                state.modes[effect.mode].demand[size] *= 1.0 - freshness * (1.0 - effect.left[size])
    return count


@subkernel
def _best_sensor(state: State, catch_gain: float) -> int:
    """Return the free sensor that gains most for all the modes and its own catch-all, or -1."""
    control, best, most = state.control[0], -1, OUT
    for index in range(len(state.sensors)):
        if is_free(control, state.sensors[index]):
            catch_all = state.catch_all_tree[len(state.catch_alls) + index].key + control.clock + 1.0
            gain = _total_gain(state, index) + catch_gain * catch_all
            if gain > most:
                best, most = index, gain
    return best


@subkernel
def _freshness(control: Any, sensor: Any) -> float:
    """Return the share of an independent read that a read now is worth. It is low just after a slow sensor's last."""
    waited = control.cycle + 1.0 - sensor.read_at
    return float(waited / (waited + sensor.renewal)) if sensor.renewal else 1.0


@inline_subkernel
def _next_member(state: State, mode: Any) -> int:
    """Return the mode's best free sensor, as an index into `members`, or -1 if it has none."""
    while mode.taken < mode.stop - mode.start:
        member = int(np.int64(mode.start + (mode.turn if mode.taken < mode.peers else mode.taken)))
        if is_free(state.control[0], state.sensors[state.members[member].sensor]):
            return member
        _pass_over(mode)
    return -1


@subkernel
def _pass_over(mode: Any) -> None:
    """Move on to the mode's next sensor."""
    turn = mode.turn + (mode.taken < mode.peers)
    mode.turn = turn * (turn < mode.peers)
    mode.taken += 1


@inline_subkernel
def _best_for_all(state: State, mode: Any, member: int) -> int:
    """Return, of this member and the mode's best few, the sensor that serves all the modes best.

    This is done only for a mode's first read of the cycle. A mode that earns more reads is a suspect, and is best
    told from its neighbours by its own peak.
    """
    index = int(state.members[member].sensor)
    if not mode.overlaps or mode.taken > 0:
        return index
    best = (1.0 + 1e-6) * _total_gain(state, index)
    for other in range(mode.start, min(mode.start + LOOK_AHEAD, mode.stop)):
        rival = int(state.members[other].sensor)
        if other != member and is_free(state.control[0], state.sensors[rival]):
            gain = _total_gain(state, rival)
            if gain > best:
                index, best = rival, gain
    return index


@inline_subkernel
def _total_gain(state: State, index: int) -> float:
    """Return the demand of all modes that a read of the sensor `index` would meet."""
    gain = 0.0
    for entry in range(state.sensors[index].plain, state.sensors[index].stop):
        gain += _gain(state.modes[state.effects[entry].mode], state.effects[entry])
    return gain * _freshness(state.control[0], state.sensors[index])


@subkernel
def _gain(mode: Any, effect: Any) -> float:
    """Return the demand of one mode that a read with this effect would meet."""
    gain = 0.0
    for size in range(len(DEMANDS)):
        gain += mode.demand[size] * (1.0 - effect.left[size])
    return gain


@subkernel
def _catch_all_quota(state: State, chosen: Indices, count: int) -> int:
    """Give the catch-alls their share of the reads first, since the paper's planner knows only written modes."""
    control = state.control[0]
    control.catch_credit += control.catch_share * (len(chosen) - count)
    while control.catch_credit >= 1.0:
        control.catch_credit -= 1.0
        if count < len(chosen) and top_key(state.catch_all_tree) > OUT:
            count = _take(state, chosen, count, top_item(state.catch_all_tree))
    return count


@subkernel
def rank_modes(state: State, tree: Records) -> None:
    """Build `tree` over the modes, keyed by the weighted R that each would have in the coming cycle."""
    for index, mode in enumerate(state.modes):
        r = mode.weight * (current_r(state.control[0], mode) + 1.0) * mode.jitter
        place(tree, index, OUT if mode.blind else r)
    build(tree)


@subkernel
def _thompson(state: State, chosen: Indices, count: int) -> int:
    """Proposition 1: draw a sample from each of the top modes, and read where the summed log ratio is largest."""
    control, tree, scored = state.control[0], state.tree[: 2 * len(state.modes)], 0
    rank_modes(state, tree)
    for _ in range(control.top_modes):
        if top_key(tree) == OUT:
            break
        mode = state.modes[pop(tree)]
        for member in range(mode.start, mode.stop):
            sensor = state.sensors[state.members[member].sensor]
            effect = state.effects[state.members[member].effect]
            if not is_free(control, sensor):
                continue
            if sensor.scored != control.stamp:
                sensor.scored, sensor.score = control.stamp, 0.0
                state.listed[scored] = state.members[member].sensor
                scored += 1
            spread = 1.0 if effect.log_spread == 0.0 else math.exp(effect.log_spread)
            sample = effect.shift + spread * normal(state.stream)
            sensor.score += log_ratio_of(sample, effect.shift, effect.log_spread)

    tree = state.tree[: 2 * scored]
    for position in range(scored):
        place(tree, position, state.sensors[state.listed[position]].score)
    build(tree)
    # Sensors outside the top modes score zero, so they come between the positive scores and the negative.
    for floor in (0.0, OUT):
        while count < len(chosen) and top_key(tree) > floor:
            count = _take(state, chosen, count, state.listed[pop(tree)])
        count = _at_random(state, chosen, count)
    return count


@subkernel
def _at_random(state: State, chosen: Indices, count: int) -> int:
    """Fill the plan with free sensors at random, leaving out those that THOMPSON has scored."""
    control, shuffled = state.control[0], state.shuffled
    for position in range(len(shuffled)):
        if count == len(chosen):
            break
        index = next_shuffled(state.stream, shuffled, position)
        if is_free(control, state.sensors[index]) and state.sensors[index].scored != control.stamp:
            count = _take(state, chosen, count, index)
    return count
