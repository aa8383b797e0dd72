"""One statistic for each sensor and direction, and a stopping rule that adds the largest few.

`tssrp` is Zhang and Mei's, and `tras` Liu, Mei and Shi's, as Zhao, Hu, Mei and Yan describe them.

Every unread sensor earns the same each cycle: 1 for a Shiryaev-Roberts statistic, the compensation for a
CUSUM. That keeps their order, so it is added at the next read and a cycle's cost follows its reads.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Indices, Records
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.planning.tournament import OUT, build, place, pop, rekey, top_key
from edged.detection.randomness import Stream, next_shuffled, uniform
from edged.detection.statistic.recursion import advance, log_ratio_of

CONTROL = np.dtype(
    [
        ("roberts", "?"),  # Whether the statistics are Shiryaev-Roberts ones, and not CUSUMs.
        ("adaptive", "?"),  # Whether the largest are read, and not a random choice.
        ("summed", "i8"),  # How many of the largest statistics the stopping rule adds: the papers' r.
        ("budget", "i8"),  # The reads a cycle.
        ("cycle", "i8"),  # The cycles since a reset.
        ("clock", "f8"),  # The evidence clock, which slows when reads fail, so that an outage is no evidence.
        ("shift", "f8"),  # The shift that is watched for, in sd.
        ("compensation", "f8"),  # What an unread sensor's statistic gains each cycle.
        ("patience", "f8"),  # The most cycles of waiting that earn compensation.
    ],
    align=True,
)
SENSOR = np.dtype(
    [
        ("statistic", "f8", 2),  # The statistics for up and for down, as of the last read.
        ("level", "f8"),  # The two combined: the mean of two R, or the larger CUSUM.
        ("cusum", "f8", 2),  # CUSUMs with no compensation, by which the mode is named.
        ("last", "f8"),  # The time of the last read, on the evidence clock.
        ("onset", "i8"),  # The last cycle in which a read found both CUSUMs at 0.
        ("watched", "u1", 2),  # Whether up, and down, are watched for.
        ("eligible", "?"),  # Whether the sensor may be planned.
    ],
    align=True,
)


class SensorState(NamedTuple):
    control: Records  # CONTROL, one record.
    sensors: Records  # SENSOR, one a sensor.
    residuals: Records  # The baseline's.
    tree: Records  # A tournament tree over the sensors, by `_key`.
    listed: Indices  # Scratch.
    shuffled: Indices  # A permutation of the sensors, for random choices.
    stream: Stream


@subkernel
def _key(control: Any, sensor: Any) -> float:
    """Return a key that orders the sensors by their statistics, with the compensation that they are owed."""
    watched = sensor.eligible and (sensor.watched[0] or sensor.watched[1])
    return float(sensor.level - control.compensation * sensor.last) if watched else OUT


@subkernel
def _earned(control: Any, sensor: Any) -> float:
    """Return the compensation that a sensor has earned since its last read."""
    return float(control.compensation * min(control.clock - sensor.last, control.patience))


@subkernel
def _largest(state: SensorState, found: Indices, wanted: int) -> int:
    """Put in `found` up to `wanted` sensors with the largest statistics, and return how many."""
    count = 0
    while count < wanted and top_key(state.tree) > OUT:
        found[count] = pop(state.tree)
        count += 1
    for index in found[:count]:
        rekey(state.tree, index, _key(state.control[0], state.sensors[index]))
    return count


@lean_kernel
def refresh(state: SensorState, restart: bool) -> None:
    """Rebuild the tree. `restart` first forgets the evidence."""
    control = state.control[0]
    if restart:
        control.clock, control.cycle = 0.0, 0
    for index in range(len(state.sensors)):
        sensor = state.sensors[index]
        if restart:
            sensor.statistic[0] = sensor.statistic[1] = sensor.cusum[0] = sensor.cusum[1] = sensor.level = 0.0
            sensor.last, sensor.onset = -1e-6 * uniform(state.stream), 0  # Breaks ties at random.
        place(state.tree, index, _key(control, sensor))
    build(state.tree)


@lean_kernel
def plan(state: SensorState, chosen: Indices, count: int) -> int:
    """Fill `chosen` from `count` on, and return the new count."""
    adaptive, shuffled = state.control[0].adaptive, state.shuffled
    taken = chosen[:count]
    for index in taken:
        rekey(state.tree, index, OUT)
    count += _largest(state, chosen[count:], len(chosen) - count) if adaptive else 0
    for index in taken:
        rekey(state.tree, index, _key(state.control[0], state.sensors[index]))
    for position in range(len(shuffled)):
        if count == len(chosen):
            break
        index = next_shuffled(state.stream, shuffled, position)
        sensor = state.sensors[index]
        if sensor.eligible and not (adaptive and _key(state.control[0], sensor) > OUT) and index not in taken:
            chosen[count] = index
            count += 1
    return count


@subkernel
def _observe(control: Any, sensor: Any, z: float, cap: float) -> None:
    """Update one sensor's statistics with the innovation `z`, whose log ratio is capped at `cap` nats."""
    # The cycle of the read itself adds 1 to R, but earns a CUSUM no compensation.
    earned = _earned(control, sensor)
    if not control.roberts:
        earned = max(earned - control.compensation, 0.0)
    if sensor.cusum[0] == 0.0 and sensor.cusum[1] == 0.0:
        sensor.onset = control.cycle
    total, directions = 0.0, 0
    for side in range(2):
        if sensor.watched[side]:
            log_ratio = min(log_ratio_of((1 - 2 * side) * z, control.shift, 0.0), cap)
            sensor.cusum[side] = max(sensor.cusum[side] + log_ratio, 0.0)
            before = sensor.statistic[side]
            cusum = max(before + earned + log_ratio, 0.0)
            sensor.statistic[side] = advance(before, earned, log_ratio) if control.roberts else cusum
            total += sensor.statistic[side]
            directions += 1
    sensor.level = (
        total / max(directions, 1) if control.roberts else max(sensor.statistic[0], sensor.statistic[1])
    )


@lean_kernel
def update(state: SensorState, count: int) -> float:
    """Take the first `count` residuals, and return the stopping rule's statistic."""
    control = state.control[0]
    answered = 0
    for residual in state.residuals[:count]:
        answered += not residual.failed and residual.owner < 0
    control.cycle += 1
    control.clock += min(answered / control.budget, 1.0)
    for residual in state.residuals[:count]:
        sensor = state.sensors[residual.sensor]
        if not residual.failed and residual.owner < 0 and residual.cap > 0.0:
            _observe(control, sensor, residual.innovation, residual.cap)
        sensor.last = control.clock
        rekey(state.tree, residual.sensor, _key(control, sensor))
    total = 0.0
    for index in state.listed[: _largest(state, state.listed, control.summed)]:
        total += state.sensors[index].level + _earned(control, state.sensors[index])
    return math.log(total + 1e-300) if control.roberts else total
