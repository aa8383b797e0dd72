"""The operating point: takes the context and the regime out of each read, before the filters see it.

    read = centre + slopes . context + offset[regime] + scale[regime] * sd * value

Each group of sensors is in one regime at a time, a hidden state with a fixed penalty for switching. A CUSUM for
each other regime (Page 1954) follows it from whichever of the group's sensors are read.

Stored records call a group's regimes its *states*. These arguments recur:

number : The sensor.
remembered, screen, reading : The sensor's REMEMBERED and SCREEN records, and the READING of its read.
group, regime : A GROUP record, and the REGIME record that goes with it.
sd : One model sd, in the sensor's units.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, record
from edged.detection.baseline.innovations import Filters, Reads
from edged.detection.baseline.memory import INPUTS, LAGS, STATES
from edged.detection.baseline.residuals import DWELL, NO_OWNER, UNSEEN
from edged.detection.baseline.sensor_filter import NEVER, predict_read
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.tuning import (
    ABSURD,
    ABSURD_CHANGE,
    DUTY_SEPARATION,
    FEW_REGIMES,
    FLICKER_CYCLES,
    HASTE_A_VISIT,
    HASTE_KEPT,
    LOST_SWEEPS,
    LOST_VARIANCE,
    MEASURED_SQUARE,
    MEASURING_READS,
    NOVEL_CYCLES,
    OUTLIER,
    OVERRULED_SWEEPS,
    REGIME_TAIL,
    RESOLUTION,
    SUSPECT_VOTE,
    SWITCH_PENALTY,
)

# The cost, in nats, of a read that is just an outlier in a regime.
_MISFIT = 0.5 * (REGIME_TAIL + 1.0) * math.log1p(OUTLIER**2 / REGIME_TAIL)

# One sensor's latest reads. Values are measured from its centre, in recording sd.
RECENT = record(
    "read_at "  # The cycle of its last read.
    "reads "  # The number of its reads since a reset, or since a fault freed it.
    "novel_at "  # For a context sensor, the last cycle in which it was outside its range.
    "jump_reads "  # The number of further reads for which `jump` counts.
    "state "  # Its group's regime at its last read.
    "fitted_at",  # The last cycle in which its read fitted the regime that its group was in.
    "first_usual_hold "  # The usual hold of its present value when that value began, in cycles.
    "value previous earlier "  # Its last three values, newest first.
    "gap "  # The cycles between its last two reads.
    "relation_variance "  # The usual variance of its relation's error.
    "walked_to "  # Where a wandering sensor is under a fault, if its walk could explain that; else NaN.
    "jump "  # Its largest recent step, with its sign, in units of `jump_sd`.
    "jump_from "  # The value before that step.
    "jump_sd "  # The usual size of such a step.
    "error width",  # Its relation's last error, and the sd of that. They are kept to describe a symptom.
    "spike "  # Whether its last read was a spike.
    "failed "  # Whether its last read failed.
    "absurd "  # Whether it is a context sensor with an impossible value.
    "lost "  # Whether it is a context sensor that is absurd, has failed, or has long gone unread.
    # Whether the rest of its group has undone a switch that it led. It then has no vote until it fits again.
    "overruled",
    last=2,  # Its last value, with its regime's offset and without it.
)
# Where one regime group is now.
REGIME = record(
    "state "  # The present regime.
    "since "  # The cycle in which the present visit began.
    "stamp "  # The last cycle in which a member was read; 0 while the regime is unknown.
    "earlier earlier_since "  # The regime of the visit before, or -1, and the cycle in which that began.
    "voter "  # The sensor whose read last fitted another regime, and not the present one.
    "leader "  # The voter at the last switch, in a group that accepts made.
    "switched_at "  # The cycle of that switch.
    "unscheduled_state "  # The regime of the latest spell outside the weekly schedule.
    "unscheduled_since "  # The first cycle of that spell.
    "unscheduled_from unscheduled_to "  # Its first and last hour of the week.
    "accepted_visit",  # The `since` of an accepted visit, which the schedule learns to its end.
    "haste "  # A leaky sum of how much shorter than usual the latest visits were, in sd of the log dwell.
    "earlier_haste "  # That sum before the last switch, in case the switch was a flicker.
    "unscheduled_hours",  # The hours of the present spell outside the schedule, or 0.
    cusum=STATES,  # The nats by which each regime explains the latest reads better than the present one.
)


class Operation(NamedTuple):
    """What is remembered of the plant's operation, and where the plant is now.

    With no memory, the records are empty.
    """

    remembered: Records  # REMEMBERED, one a sensor.
    groups: Records  # GROUP.
    recent: Records  # RECENT, one a sensor.
    regimes: Records  # REGIME, one for each GROUP.
    context: Indices  # The context sensors.
    longest_gaps: Floats  # For each sensor, the cycles after which its last read says nothing of the present.


def forget_reads(operation: Operation) -> None:
    operation.recent[:], operation.regimes[:] = 0, 0
    operation.recent["walked_to"] = np.nan
    operation.recent["read_at"] = operation.recent["novel_at"] = NEVER
    operation.regimes["since"] = operation.regimes["switched_at"] = NEVER


def enter(regimes: Records, group: int, state: int, cycle: int) -> None:
    """Put a group in a regime. With a `cycle` of 0, the group's next reads decide which regime it is in."""
    regimes[group] = 0
    for field, value in (
        ("state", state),
        ("since", cycle),
        ("stamp", cycle),
        ("earlier", -1),
        ("haste", -np.inf),
    ):
        regimes[field][group] = value
    regimes["accepted_visit"][group] = regimes["switched_at"][group] = NEVER


@subkernel
def at_lag(by_lag: Any, age: float) -> float:
    """Interpolate a table whose entries are for lags of 1, 2, 4... cycles, at a lag of `age` cycles."""
    place = min(math.log2(max(age, 1.0)), LAGS - 1.0)
    lag = min(int(place), LAGS - 2)
    return float(by_lag[lag] + (place - lag) * (by_lag[lag + 1] - by_lag[lag]))


@subkernel
def staleness(remembered: Any, age: float) -> float:
    """Return the mean square by which a sensor moves in `age` cycles, in recording sd squared."""
    return at_lag(remembered.variogram, age) if age > 0.0 else 0.0


@subkernel
def context_effect(operation: Operation, number: int, cycle: int) -> tuple[float, float, bool]:
    """Return the context's effect on a sensor, the variance of that effect, and whether any driver is lost.

    The effect is in the sensor's units. Its variance comes from the age of the drivers' reads. A lost driver may be
    anywhere in its range, so it is given an sd that puts the whole range within two sd.
    """
    remembered, effect, variance = operation.remembered[number], operation.remembered[number].intercept, 0.0
    is_adrift = False
    for term in range(INPUTS):
        driver = remembered.drivers[term]
        if driver < 0:
            continue
        recent, known, slope = (
            operation.recent[driver],
            operation.remembered[driver],
            remembered.driver_slopes[term],
        )
        if recent.lost or recent.reads == 0:
            variance += slope * slope * max(0.5 * known.high, -0.5 * known.low, 1.0) ** 2
            is_adrift = True
        else:
            effect += slope * recent.value
            variance += slope * slope * staleness(known, cycle - recent.read_at)
    return effect, variance, is_adrift


@subkernel
def regime_of(operation: Operation, number: int) -> int:
    """Return the regime that the sensor's group is in, or 0 if it has no group."""
    group = operation.remembered[number].group
    return int(operation.regimes[group].state) if group >= 0 else 0


def present_regimes(operation: Operation, sensors: Indices) -> tuple[Floats, Floats]:
    """Return each sensor's offset, in the sensor's units, and its scale, in the regime that its group is in now."""
    remembered = operation.remembered
    states = np.append(operation.regimes["state"], 0)[remembered["group"][sensors]]
    return remembered["offsets"][sensors, states], remembered["scales"][sensors, states]


@lean_kernel
def adjust(reads: Reads, operation: Operation, filters: Filters) -> None:
    """Take the context and the regime out of each of the cycle's readings, and follow each group's regime.

    It sets `value`, `doubt`, `stale` and `adrift` of each reading, and `swing`, `excused`, `regime`, `duty` and the
    DWELL symptom of each residual. `filters` give the levels from which accepted regimes are measured.
    """
    cycle, count = reads.clock[0].cycle, reads.clock[0].count
    # First note all the reads, so that each sensor sees this cycle's context.
    for position in range(count):
        residual = reads.residuals[position]
        operation.recent[residual.sensor].failed = residual.failed
        if not residual.failed:
            _note_read(
                operation,
                residual.sensor,
                reads.readings[position].raw,
                reads.screens[residual.sensor],
                cycle,
            )
    for number in operation.context:
        _note_loss(operation, number, filters.sensors[number].shortest_gap, reads.clock[0])
    novel = context_is_novel(operation.recent, operation.context)

    # Subtract the context, and let each read vote on its group's regime.
    for position in range(count):
        residual, reading = reads.residuals[position], reads.readings[position]
        if residual.failed:
            continue
        number = residual.sensor
        remembered, sd = operation.remembered[number], reads.screens[number].sd
        effect, variance, reading.adrift = context_effect(operation, number, cycle)
        reading.value, reading.doubt = (reading.raw - effect) / sd, variance / sd**2
        residual.swing = reading.value
        reading.stale, residual.excused = variance > 0.0, novel and remembered.dependent
        if remembered.group >= 0 and not (reading.adrift or operation.recent[number].absurd):
            _weigh_regimes(
                operation, filters, number, reading, sd, SUSPECT_VOTE if reading.suspect else 1.0, cycle
            )

    # Switch regimes, and subtract their offsets.
    for position in range(count):
        residual, reading = reads.residuals[position], reads.readings[position]
        remembered, sd = operation.remembered[residual.sensor], reads.screens[residual.sensor].sd
        residual.symptoms[DWELL] = 0.0
        if residual.failed or remembered.group < 0:
            continue
        group, regime = operation.groups[remembered.group], operation.regimes[remembered.group]
        if regime.stamp != cycle and not (reading.adrift or operation.recent[residual.sensor].absurd):
            before = regime.state
            _switch(group, regime, cycle)
            if group.relative and regime.state != before:
                _note_leader(operation, regime, reads.clock[0])
        state = regime.state
        # The step between two regimes' offsets is no noise.
        if operation.recent[residual.sensor].state != state:
            operation.recent[residual.sensor].state, filters.tracks[residual.sensor].value = state, math.nan
        reading.value = (reading.value - remembered.offsets[state] / sd) / remembered.scales[state]
        reading.doubt = reading.doubt / remembered.scales[state] ** 2 + 1.0 / remembered.support[state]
        if remembered.support[state] < MEASURING_READS and residual.owner == NO_OWNER and not reading.adrift:
            _measure_offset(remembered, state, filters, residual.sensor, reading)
        # A short visit or two may be the filter's own mistake.
        hurried = 3.0 * (regime.haste - 2.0 * HASTE_A_VISIT)
        residual.symptoms[DWELL] = max(_dwell_residual(group, regime, cycle), hurried, 0.0)

    # Every group has now switched, so each sensor's machine has its regime.
    for position in range(count):
        residual = reads.residuals[position]
        if not residual.failed:
            is_adrift = reads.readings[position].adrift
            residual.regime = UNSEEN if is_adrift else _machine_regime(operation, residual.sensor, cycle)
            residual.duty = _duty(operation, reads.screens, residual.sensor, residual.regime)


@subkernel
def _measure_offset(remembered: Any, state: int, filters: Filters, number: int, reading: Any) -> None:
    """Refine a sensor's offset in a regime that an operator has just accepted, with one more healthy read."""
    track = filters.tracks[number]
    remembered.support[state] += 1.0
    error = reading.value - track.level
    if error * error < MEASURED_SQUARE * (1.0 + reading.doubt):
        step = error / remembered.support[state]
        remembered.offsets[state] += step * filters.sensors[number].unit * remembered.scales[state]
        # A block's filter is keen enough to take such steps for a fault, so its level is moved to cancel them.
        if track.block >= 0:
            filters.beliefs.means[track.block, track.slot + filters.blocks.sizes[track.block]] -= step


@subkernel
def _duty(operation: Operation, screens: Records, number: int, regime: int) -> int:
    """Return the duty of a sensor whose machine is in this fitted `regime`.

    Regimes that are close together are one duty: a fault would show in either, and may be mistaken for a switch. A
    machine with many regimes may not come back to one for long, so for it only standing is told from running.
    """
    machine = operation.remembered[number].machine
    if regime == UNSEEN or machine < 0 or operation.remembered[machine].group < 0:
        return regime
    offsets, group = (
        operation.remembered[machine].offsets,
        operation.groups[operation.remembered[machine].group],
    )
    count, is_lowest, reach, spread = 0, True, 0.0, 1.0
    for state in range(group.states):
        if group.origins[state] == state:
            count, is_lowest = count + 1, is_lowest and offsets[state] >= offsets[regime]
            reach = max(reach, abs(offsets[state] - offsets[0]))
            spread = min(spread, operation.remembered[machine].scales[state])
    if reach < DUTY_SEPARATION * screens[machine].sd * spread:
        return 0
    return regime if count <= FEW_REGIMES else int(not is_lowest)


@subkernel
def _machine_regime(operation: Operation, number: int, cycle: int) -> int:
    """Return the fitted regime of the sensor's machine: 0 if it has none, or UNSEEN if that cannot be told now."""
    machine = operation.remembered[number].machine
    if machine < 0 or operation.remembered[machine].group < 0:
        return 0
    group = operation.remembered[machine].group
    regime = operation.regimes[group]
    if (
        operation.recent[machine].lost
        or regime.stamp == 0
        or cycle - regime.stamp > operation.longest_gaps[machine]
    ):
        return UNSEEN
    return int(operation.groups[group].origins[regime.state])


@subkernel
def _note_read(operation: Operation, number: int, raw: float, screen: Any, cycle: int) -> None:
    """Add a read, `raw` as in READING, to the sensor's RECENT record. For context, check it against its range."""
    recent, remembered = operation.recent[number], operation.remembered[number]
    recent.gap, recent.read_at, recent.reads = cycle - recent.read_at, cycle, recent.reads + 1
    recent.earlier, recent.previous, recent.value = recent.previous, recent.value, raw / remembered.unit
    if not screen.context or remembered.low == math.inf:
        return
    recent.absurd = is_absurd(remembered, screen, recent.value)
    # A context that never changed has no noise to go by, so any change in it is new.
    margin = 2.0 * max(remembered.noise * (remembered.low < remembered.high), RESOLUTION)
    if not (recent.absurd or remembered.low - margin <= recent.value <= remembered.high + margin):
        recent.novel_at = cycle


@subkernel
def is_absurd(remembered: Any, screen: Any, value: float) -> bool:
    """Return whether a context's `value`, in recording sd, is too far out to be a new operating point."""
    low, high = (
        screen.mean + remembered.unit * remembered.low,
        screen.mean + remembered.unit * remembered.high,
    )
    beyond = remembered.unit * max(value - remembered.high, remembered.low - value)
    return bool(
        beyond > max(ABSURD * max(high, -low), ABSURD_CHANGE if low == high else 0.0) and low < math.inf
    )


@subkernel
def _note_loss(operation: Operation, number: int, usual_gap: float, clock: Any) -> None:
    """Decide whether a context sensor is lost. `usual_gap` is the cycles between its reads in the recording."""
    recent, age = operation.recent[number], clock.cycle - operation.recent[number].read_at
    # Beyond the longest lag that was measured, a context is taken to move on as a random walk does.
    moved = staleness(operation.remembered[number], age) * max(age / 2.0 ** (LAGS - 1), 1.0)
    is_old = age > LOST_SWEEPS * max(clock.sweep, usual_gap, 2.0) and moved > LOST_VARIANCE
    recent.lost = recent.absurd or recent.failed or is_old


@subkernel
def context_is_novel(latest: Any, context: Indices) -> bool:
    """Return whether a context sensor is outside its range, or was so lately that the plant is still following.

    latest : RECENT, one a sensor.
    """
    novel = False
    for number in context:
        recent = latest[number]
        novel |= recent.reads > 0 and recent.read_at - recent.novel_at < NOVEL_CYCLES
    return novel


@subkernel
def _weigh_regimes(
    operation: Operation, filters: Filters, number: int, reading: Any, sd: float, weight: float, cycle: int
) -> None:
    """Add one read's log ratios, times `weight`, to the CUSUM of each regime of the sensor's group."""
    remembered = operation.remembered[number]
    group, regime = operation.groups[remembered.group], operation.regimes[remembered.group]
    mean, variance = 0.0, 1.0
    if group.relative:
        mean, variance = predict_read(filters.sensors[number], filters.tracks[number], cycle)
    # Among accepted regimes, one that does not fit is no better for being nearer, or a fault would hop between them.
    most = _MISFIT if group.relative else math.inf
    present = _cost(remembered, regime.state, reading, mean, variance, sd)
    operation.recent[number].overruled &= present >= most
    if present < most:
        operation.recent[number].fitted_at = cycle
    if operation.recent[number].overruled:
        return
    for state in range(group.states):
        cost = _cost(remembered, state, reading, mean, variance, sd)
        if min(present, cost) < most:
            regime.cusum[state] += weight * min(max(present - cost, -1.5 * most), 1.5 * most)
        if cost < most <= present:
            regime.voter = number


@subkernel
def _note_leader(operation: Operation, regime: Any, clock: Any) -> None:
    """Note which sensor led a switch, and overrule the last leader if its switch has been undone.

    A faulty sensor may land on one of its accepted offsets, and must not keep taking its group there.
    """
    is_soon = clock.cycle - regime.switched_at < OVERRULED_SWEEPS * max(clock.sweep, 2.0)
    if is_soon or operation.recent[regime.voter].fitted_at < regime.switched_at:
        operation.recent[regime.leader].overruled = regime.leader != regime.voter
    regime.leader, regime.switched_at = regime.voter, clock.cycle


@subkernel
def _cost(remembered: Any, state: int, reading: Any, mean: float, variance: float, sd: float) -> float:
    """Return a read's negative log density in the regime `state`, given the net value's `mean` and `variance`."""
    scale = remembered.scales[state]
    error = reading.value - remembered.offsets[state] / sd - scale * mean
    variance = scale * scale * (variance + 1.0 / remembered.support[state]) + reading.doubt
    return 0.5 * (
        math.log(variance) + (REGIME_TAIL + 1.0) * math.log1p(error * error / variance / REGIME_TAIL)
    )


@subkernel
def _switch(group: Any, regime: Any, cycle: int) -> None:
    """Switch to the regime with the largest CUSUM, if that is large enough. A quick return resumes the old visit."""
    best, first, regime.stamp = int(np.argmax(regime.cusum)), regime.stamp == 0, cycle
    switches = regime.cusum[best] > (0.0 if first else SWITCH_PENALTY)
    if switches and not first and best == regime.earlier and cycle - regime.since < FLICKER_CYCLES:
        regime.state, regime.since, regime.haste = best, regime.earlier_since, regime.earlier_haste
    elif switches:
        regime.earlier, regime.earlier_since, regime.earlier_haste = regime.state, regime.since, regime.haste
        regime.haste = max(
            HASTE_KEPT * regime.haste + min(-_dwell_residual(group, regime, cycle), HASTE_A_VISIT), 0.0
        )
        regime.state, regime.since = best, cycle
    if first:
        # Nothing says when this visit began.
        regime.since, regime.haste, regime.earlier = (
            cycle,
            -math.inf,
            -1,
        )
    for state in range(STATES):
        regime.cusum[state] = 0.0 if switches else max(regime.cusum[state], 0.0)


@subkernel
def _dwell_residual(group: Any, regime: Any, cycle: int) -> float:
    """Return the z-score of the log of the present visit's length, or 0 if the regime has no usual length."""
    sd = group.dwell_sd[regime.state]
    return float((math.log(cycle - regime.since + 1.0) - group.dwell_mean[regime.state]) / sd) if sd else 0.0
