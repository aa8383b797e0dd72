"""A Shiryaev-Roberts statistic for every hypothesis, and the stopping rules (Zhao, Hu, Mei and Yan).

    R_k <- (R_k + 1) L_k,    L_k = the product over this cycle's reads of f_k(z) / f_0(z)

The alarm is on the prior-weighted sum of R, or on the sum of the largest few log R. A cycle's cost follows
its reads, and one pass over the modes.

`update` has two halves: `gather` sums the cycle's log ratios, and `conclude` advances each R. In the kernels,
`control`, `mode`, `sensor` and `effect` are single records of the types in `state.py`.
"""

import math
from typing import Any

from edged.detection.arrays import Floats
from edged.detection.baseline.residuals import NO_OWNER
from edged.detection.kernel import inline_subkernel, lean_kernel, subkernel
from edged.detection.planning.tournament import OUT, build, place, pop, rekey, top_key
from edged.detection.randomness import uniform
from edged.detection.statistic.catch_all import OWN_PART, observe_sensor
from edged.detection.statistic.recursion import (
    BATCH,
    FOLD_AT,
    advance,
    blend_onset,
    exponentiate,
    log_of,
    log_ratio_of,
)
from edged.detection.statistic.state import State
from edged.detection.statistic.tails import statistic_period
from edged.detection.tuning import (
    CATCH_ALL_SHIFTS,
    CLEAR_SHIFT,
    COVERAGE_KEPT,
    READ_CAP,
    SIZES,
    SLOWEST_PACE,
    SUPPORT_KEPT,
)

RECHECK = 1e200  # The key of a sensor whose spike must be read again.


@subkernel
def current_r(control: Any, mode: Any) -> float:
    """Return a row's R, with what it has gained since it was last read."""
    waited: float = control.clock - mode.last
    r: float = mode.mixed
    return r if mode.blind else r + (waited if waited < control.patience else control.patience)


@subkernel
def catch_all_key(sensor: Any, catch_all: Any) -> float:
    """Return a key that orders the sensors by catch-all R. The clock is left out, as it adds the same to each."""
    if not sensor.eligible:
        return OUT
    return float((catch_all.mean_r + catch_all.urgency if sensor.failures < 2 else 0.0) - catch_all.last)


@lean_kernel
def update(state: State, count: int) -> float:
    """Take the first `count` residuals, and return the log statistic of the stopping rule."""
    return conclude(state, gather(state, count))


@lean_kernel
def gather(state: State, count: int) -> int:
    """Advance the clocks, update the catch-alls, and sum each row's log ratios over the first `count` residuals.

    The rows that a read touched are put in `state.listed`. Returns how many there are.
    """
    control = state.control[0]
    control.cycle += 1
    answered = 0
    for position in range(count):
        answered += not state.residuals[position].failed and state.residuals[position].owner == NO_OWNER
    # With fewer reads, or fewer to choose from, R would climb on less evidence than was simulated.
    control.clock += min(answered / control.budget, control.pace * (1 + control.idle))
    control.idle = 0 if count else control.idle + 1

    touched = 0
    for position in range(count):
        residual = state.residuals[position]
        sensor = state.sensors[residual.sensor]
        sensor.read_at = control.cycle
        if residual.owner != NO_OWNER:
            continue
        if residual.failed:
            _rest(control, sensor)
        else:
            sensor.failures = sensor.rests_until = 0
        if len(state.catch_alls):
            _update_catch_all(state, residual)
        if residual.failed and sensor.failures < 2:
            continue
        z, cap = residual.innovation, 0.0 if residual.failed else residual.cap
        is_plain = cap > 0.0 and not control.filtered
        for entry in range(sensor.start, sensor.filters):
            effect = state.effects[entry]
            mode = state.modes[effect.mode]
            touched = touch(state, mode, effect.mode, touched)
            mode.credited |= cap > 0.0
            # The first case is the second, compiled with no test of spread for each size.
            if is_plain and effect.log_spread == 0.0:
                _add(mode, z, effect.shift, 0.0, cap)
            elif is_plain:
                _add(mode, z, effect.shift, effect.log_spread, cap)
            elif cap > 0.0:
                _add_filtered(mode, effect, residual, state.catch_alls[residual.sensor])
    for row in range(len(state.supplied)):
        if not math.isnan(state.supplied[row].log_ratio):
            mode = state.modes[control.first_filter + row]
            touched = touch(state, mode, control.first_filter + row, touched)
            mode.credited = True
            mode.log_ratio[0] = mode.log_ratio[1] = mode.log_ratio[2] = state.supplied[row].log_ratio
    return touched


@inline_subkernel
def touch(state: State, mode: Any, row: int, touched: int) -> int:
    """Add a row to the `touched` rows in `state.listed`, unless it is there, and return the new count.

    This has no branch, since the processor could not predict one.
    """
    state.listed[touched], is_new, mode.touched = row, not mode.touched, True
    return touched + is_new


@inline_subkernel
def _add(mode: Any, z: float, shift: float, log_spread: float, cap: float) -> None:
    """Add the log ratio of the innovation `z`, capped at `cap` nats, to a row at each size."""
    # All sizes are done even if fewer are in use, since a fixed count is unrolled.
    for size in range(len(SIZES)):
        mode.log_ratio[size] += min(log_ratio_of(z, SIZES[size] * shift, SIZES[size] * log_spread), cap)


@subkernel
def _add_filtered(mode: Any, effect: Any, residual: Any, catch_all: Any) -> None:
    """Add one read's log ratio to a row at each size, for a fitted model.

    A filter leaves only part of a shift in the innovation, and the sensor's `catch_all` record has the bias and
    tempers that say how far that can be trusted.
    """
    expected = min(max(effect.shift * residual.gain, -CLEAR_SHIFT), CLEAR_SHIFT)
    z = residual.innovation - math.copysign(catch_all.bias[OWN_PART], expected)
    for size in range(len(SIZES)):
        shift = SIZES[size] * expected
        kind = int(abs(shift) > CATCH_ALL_SHIFTS[0]) + int(abs(shift) > CLEAR_SHIFT)
        temper = catch_all.temper[OWN_PART, kind]
        if effect.log_spread != 0.0:
            temper = min(temper, catch_all.temper[OWN_PART, 3])
        log_ratio = log_ratio_of(z, shift, effect.log_spread) * temper * residual.weight
        mode.log_ratio[size] += min(log_ratio, READ_CAP)
    mode.share += (abs(effect.shift) + abs(effect.log_spread)) / (mode.breadth + 1e-12)


@lean_kernel
def conclude(state: State, touched: int) -> float:
    """Advance the R of the first `touched` rows in `state.listed`, and return the log statistic."""
    control = state.control[0]
    for position in range(touched):
        row = state.listed[position]
        mode = state.modes[row]
        if control.filtered and row < control.first_filter:
            _deflate(control, mode)
        for size in range(len(SIZES)):
            state.ratios[len(SIZES) * position + size] = mode.log_ratio[size]
    exponentiate(state.ratios[: (len(SIZES) * touched // BATCH + 1) * BATCH])
    for position in range(touched):
        mode = state.modes[state.listed[position]]
        if mode.owner == NO_OWNER:
            _settle(control, mode, state.ratios, len(SIZES) * position)
        else:
            mode.support, mode.last = SUPPORT_KEPT * mode.support + mode.log_ratio[0], control.clock
        mode.latest, mode.touched, mode.credited = mode.log_ratio[1], False, False
        mode.log_ratio[0] = mode.log_ratio[1] = mode.log_ratio[2] = 0.0
    return _stopping_statistic(state)


@subkernel
def _rest(control: Any, sensor: Any) -> None:
    """Back off from a sensor that keeps failing. Otherwise a suspicion that it cannot settle would hold the reads."""
    sensor.failures += 1
    if sensor.failures >= 2:
        rest = sensor.failures * sensor.failures // 4
        sensor.rests_until = control.cycle + (rest if rest < control.patience else int(control.patience))


@subkernel
def _deflate(control: Any, mode: Any) -> None:
    """Divide a row's log ratios by its inflation, so that innovations which move together are counted once.

    The division is partial if only some of the row's sensors have been read of late.
    """
    mode.coverage = min(mode.coverage * COVERAGE_KEPT ** (control.clock - mode.last) + mode.share, 1.0)
    mode.share = 0.0
    for size in range(len(SIZES)):
        log_ratio = mode.log_ratio[size] / (1.0 + (mode.inflation - 1.0) * mode.coverage)
        mode.log_ratio[size] = min(log_ratio, 2.0 * READ_CAP)


@inline_subkernel
def _settle(control: Any, mode: Any, ratios: Floats, first: int) -> None:
    """Advance a row's R and onset at each size. Its likelihood ratios start at `ratios[first]`."""
    # Time in which the mode could not be seen is dropped, so that it is no evidence on return.
    waited = min(control.clock - mode.last, control.patience) if mode.credited and not mode.blind else 0.0
    mixed = 0.0
    for size in range(len(SIZES)):
        mode.onset[size] = blend_onset(mode.onset[size], mode.r[size], control.cycle, waited)
        if size < control.sizes:
            mode.r[size] = advance(mode.r[size], waited, mode.log_ratio[size], ratios[first + size])
            mixed += mode.r[size]
    mode.mixed, mode.last = mixed * (1.0 / control.sizes), control.clock
    if control.peak_log_period < math.inf:
        log_r = log_of(mode.mixed)
        mode.peak = max(mode.peak, log_r)
        period = min(
            statistic_period(log_r, mode.peak_level, control.peak_log_period, control.regularity), FOLD_AT
        )
        mode.temper = math.exp(period) / (mode.mixed + 1e-300)
        mode.mixed = math.exp(period)


@subkernel
def _update_catch_all(state: State, residual: Any) -> None:
    """Update the catch-all of one read's sensor, the sum over all sensors, and the sensor's key in the tree."""
    control, sensor = state.control[0], state.sensors[residual.sensor]
    catch_all = state.catch_alls[residual.sensor]
    key_is_due = not residual.failed and residual.spike and sensor.eligible
    if not residual.failed:
        control.catch_sum -= catch_all.mean_r
        waited = min(control.clock - catch_all.last, control.sweep_patience)
        if control.cycle - catch_all.read_at > 4.0 * control.sweep_patience:
            # What a sensor shows on its return cannot be dated to before its absence.
            for kind in range(catch_all.onset.shape[1]):
                catch_all.onset[0, kind] = catch_all.onset[1, kind] = control.cycle
        catch_all.read_at = control.cycle
        observe_sensor(catch_all, residual, control.cycle, waited, control.peak_log_period)
        control.catch_sum += catch_all.mean_r
        control.catch_peak = max(control.catch_peak, control.catch_sum)
    catch_all.last = control.clock
    key = RECHECK if key_is_due else catch_all_key(sensor, catch_all)
    rekey(state.catch_all_tree, residual.sensor, key)


@inline_subkernel
def catch_all_r(state: State) -> float:
    """Return the catch-alls' part of the weighted sum."""
    control = state.control[0]
    if control.catch_share == 0.0:
        return 0.0
    if control.catch_sum < 1e-6 * control.catch_peak:  # The running sum has lost its digits.
        control.catch_sum = 0.0
        for index in range(len(state.catch_alls)):
            control.catch_sum += state.catch_alls[index].mean_r
        control.catch_peak = control.catch_sum
    return float(control.catch_share * control.catch_sum / len(state.catch_alls))


@inline_subkernel
def _stopping_statistic(state: State) -> float:
    """Return the log of the weighted sum of R, or the sum of the largest few logs if `control.summed` says so."""
    control, count = state.control[0], len(state.modes)
    total = catch_all_r(state)
    if control.summed == 0:
        # Each R is taken as of its last read, so that waiting alone never raises an alarm.
        for index in range(count):
            total += state.modes[index].weight * state.modes[index].mixed
        return log_of(total)
    leaves = count + (control.catch_share > 0.0)
    tree = state.tree[: 2 * leaves]
    for index in range(leaves):
        r = total if index == count else state.modes[index].weight * current_r(control, state.modes[index])
        place(tree, index, leaves * r)
    build(tree)
    total = 0.0
    for _ in range(control.summed):
        total += log_of(top_key(tree))
        pop(tree)
    return total


@subkernel
def leading_mode(state: State) -> int:
    """Return the row with the largest weighted R, or -1 if the catch-alls have more."""
    control = state.control[0]
    leader, largest = -1, catch_all_r(state)
    for index in range(len(state.modes)):
        mode = state.modes[index]
        r = mode.weight * mode.jitter * (current_r(control, mode) if control.summed else mode.mixed)
        if r > largest:
            leader, largest = index, r
    return leader


@lean_kernel
def refresh(state: State, restart: bool) -> None:
    """Rebuild what is derived from the statistics and the eligible sensors. `restart` forgets the evidence."""
    control = state.control[0]
    if restart:
        control.clock = control.catch_credit = 0.0
        control.cycle = control.cursor = control.idle = 0
    eligible = 0
    for index in range(len(state.sensors)):
        sensor = state.sensors[index]
        eligible += sensor.eligible
        if restart:
            sensor.failures = sensor.rests_until = sensor.read_at = 0
    control.pace = max(eligible / len(state.sensors), SLOWEST_PACE)
    for index in range(len(state.modes)):
        mode = state.modes[index]
        if restart:
            mode.r[0] = mode.r[1] = mode.r[2] = mode.mixed = mode.last = 0.0
            mode.turn, mode.owner = int(uniform(state.stream) * mode.peers), NO_OWNER
            mode.jitter = 1.0 + 1e-9 * uniform(state.stream)  # Breaks ties at random.
        member = mode.start
        while member < mode.stop and not state.sensors[state.members[member].sensor].eligible:
            member += 1
        if mode.blind and member < mode.stop and control.clock - mode.last > control.patience:
            mode.last = control.clock  # An outage is no evidence. A brief gap keeps the mode its turn.
        mode.blind = member == mode.stop
    control.catch_sum = 0.0
    for index in range(len(state.catch_alls)):
        catch_all = state.catch_alls[index]
        if restart:
            for kind in range(catch_all.r.shape[1]):
                catch_all.r[0, kind] = catch_all.r[1, kind] = catch_all.parts[kind % 4] = 0.0
            catch_all.read_at, catch_all.unconfirmed = 0, 0.0
            catch_all.mean_r, catch_all.urgency, catch_all.last = 0.0, 0.0, -1e-9 * uniform(state.stream)
        control.catch_sum += catch_all.mean_r
        place(state.catch_all_tree, index, catch_all_key(state.sensors[index], catch_all))
    control.catch_peak = control.catch_sum
    build(state.catch_all_tree)
