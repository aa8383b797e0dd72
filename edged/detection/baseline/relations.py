"""Scores the memory residuals RANGE, RELATION, JUMP and ROUGHNESS, and teaches the memory from past reads.

Each sensor is regressed on up to four others, as they were last read: linearly, plus a kernel regression (Nadaraya
1964) over kernel cells, which merge as they fill up. An input that is old, or in another fault, counts for little.

Values are in recording sd. These arguments recur:

remembered, recent : One sensor's REMEMBERED and RECENT records.
residual, read : The RESIDUAL and PENDING records of one read.
cells : (INPUTS + 4, CELLS) One sensor's kernel cells, of which `count` are in use.
search : (3, CELLS) Working space for finding the nearest cell; see `_POINT`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Indices, Mask, Records, ordered_record
from edged.detection.baseline.innovations import Reads
from edged.detection.baseline.memory import CELLS, INPUTS, MEAN, READS, RESTS, VARIANCE, WEIGHT, range_unit
from edged.detection.baseline.regimes import Operation, is_absurd, regime_of, staleness
from edged.detection.baseline.residuals import DWELL, JUMP, NO_OWNER, RANGE, RELATION, ROUGHNESS
from edged.detection.kernel import lean_kernel, prefetch, subkernel, vector_subkernel
from edged.detection.tuning import (
    BANDWIDTH,
    CELL_READS,
    EXTRAPOLATION,
    KEPT_FOR_ACCEPT,
    KERNEL_TAIL,
    LEAST_HOLD,
    LEVEL_READS,
    OUTLIER,
    RESOLUTION,
    REST_RATIO,
    UNKNOWN_INPUT_VARIANCE,
    WIDTH_CYCLES,
)

# Kernels call this too. It is registered here, so that reading a model does not import the compiler.
subkernel(range_unit)

# The rows of `search`. A point is the four inputs of a read or a cell, and then what the relation's linear part
# leaves of its value. Each of those coordinates has a weight in the squared distance from the point to each cell.
_POINT, _WEIGHTS, _DISTANCES = range(3)
_BATCH = 32  # The number of cells whose distances are found together. CELLS is a multiple of it.

# A read that waits to be learned from. A large site keeps hundreds of thousands of them, so the fields that the
# memory stores in single precision are single here too.
PENDING = ordered_record(
    ("cycle hold", "i8"),  # The cycle of the read, and the cycles for which its value had been held.
    # The value less the centre, in the sensor's units; the same in recording sd; and the median of the last three
    # values, in recording sd, which is NaN at first.
    ("raw value median", "f8"),
    ("adjusted", "f4"),  # The value net of context and regime, in model sd.
    ("inputs", f"{INPUTS}f4"),  # The values of the sensor's inputs at the time.
    ("sensor", "i2"),  # 16 bits are enough, since only an asset of up to MOST_SENSORS has a memory.
    ("related", "?"),  # Whether it can teach the relation: it is no spike, and all its inputs were usable.
    ("withheld", "?"),  # Whether a fault may have touched it, so that only an accept teaches it.
)


class Relations(NamedTuple):
    """What `score_relations` needs besides the `Operation`."""

    cells: NDArray[np.float32]  # The monitor's working copy of `Memory.cells`.
    written: Indices  # One number: how many reads have ever been put in the ring of PENDING reads.
    search: NDArray[np.float32]  # Working space, from `new_search`.
    wanders: Mask  # For each sensor, whether its filter's level wanders.
    learns: Mask  # For each sensor, whether no fault stands on it or on a sensor that it depends on.


def new_search() -> NDArray[np.float32]:
    return np.zeros((3, CELLS), np.float32)


@lean_kernel
def score_relations(reads: Reads, operation: Operation, relations: Relations, pending: Records) -> bool:
    """Set the symptoms from RANGE to ROUGHNESS of each of the cycle's residuals, and put each read in `pending`.

    `pending` is a ring of PENDING records. Returns whether it is full, which means that the next cycle could
    overwrite a read that is still needed.
    """
    cycle = reads.clock[0].cycle
    for residual in reads.residuals[: reads.clock[0].count]:
        if not residual.failed:
            operation.recent[residual.sensor].spike = residual.spike
    for position in range(reads.clock[0].count):
        residual, reading = reads.residuals[position], reads.readings[position]
        if position + 1 < reads.clock[0].count:
            prefetch(relations.cells, reads.residuals[position + 1].sensor)
        if residual.failed:
            continue
        number, symptoms = residual.sensor, residual.symptoms
        remembered = operation.remembered[number]
        recent = operation.recent[number]
        screen = reads.screens[number]
        read = pending[relations.written[0] % len(pending)]
        relations.written[0] += 1
        value, earlier, previous = recent.value, recent.earlier, recent.previous
        read.sensor, read.cycle, read.withheld = number, cycle, reading.adrift or not relations.learns[number]
        read.value, read.adjusted, read.related = value, reading.value, False
        median = max(min(value, previous), min(max(value, previous), earlier))
        read.median = median if recent.reads > 2 else math.nan
        read.raw, read.hold = reading.raw, reading.hold
        usual_before = screen.usual_hold
        screen.usual_hold, is_rest = _usual_hold(remembered, reading.raw)
        # A hold is learned while it lasts, so a frozen sensor must be judged by what was known when it froze.
        if reading.hold == 0 or recent.first_usual_hold == 0.0:
            recent.first_usual_hold = math.inf if is_rest else screen.usual_hold
        residual.long_hold = residual.hold * usual_before / recent.first_usual_hold if residual.hold else 0.0

        beyond = max(value - remembered.high, 0.0) + min(value - remembered.low, 0.0)
        if relations.wanders[number] and residual.owner != NO_OWNER:
            # In health its range would have grown meanwhile.
            beyond = math.copysign(
                max(abs(beyond) - residual.slack * screen.sd / remembered.unit, 0.0), beyond
            )
            recent.walked_to = read.median if beyond == 0.0 else math.nan
        symptoms[RANGE] = (
            beyond / range_unit(remembered, beyond) if beyond and remembered.low < math.inf else 0.0
        )
        if screen.context:  # A context sensor is no fault itself, unless it is absurd.
            for kind in range(RANGE + int(recent.absurd and not screen.borrowed), DWELL + 1):
                symptoms[kind] = 0.0
            read.withheld |= recent.absurd or is_absurd(remembered, screen, median)
            continue
        _score_steps(residual, remembered, recent, remembered.offsets[regime_of(operation, number)])
        _score_relation(reads, operation, relations, residual, read)
    ahead = relations.written[0] + len(reads.screens) - 1
    needed_from = cycle - reads.clock[0].learning_delay - KEPT_FOR_ACCEPT
    return bool(ahead >= len(pending) and pending[ahead % len(pending)].cycle > needed_from)


@subkernel
def _score_steps(residual: Any, remembered: Any, recent: Any, offset: float) -> None:
    """Set the ROUGHNESS and JUMP symptoms, in usual steps. `offset` is the regime's, in the sensor's units.

    The step is measured with and without that offset, and the smaller counts. So neither a real switch of regime nor
    a mistaken one is a step.
    """
    jump = math.inf
    for view in range(2):
        value = recent.value - view * offset / remembered.unit
        jump, recent.last[view] = min(jump, abs(value - recent.last[view])), value
    usual = math.sqrt(staleness(remembered, recent.gap) + remembered.noise**2)
    residual.symptoms[ROUGHNESS] = jump / usual if recent.reads > 1 else 0.0
    # The way back from a spike is no jump.
    side = math.copysign(1.0, recent.value - recent.previous)
    beyond = max(side * (recent.value - recent.earlier) / usual, 0.0) if recent.reads > 2 else 0.0
    _score_jump(residual, recent, side * min(residual.symptoms[ROUGHNESS], beyond), usual)


@subkernel
def _score_jump(residual: Any, recent: Any, step: float, usual: float) -> None:
    """Set JUMP to the largest of the last three steps, as far as the sensor has stayed where that step took it.

    This shows a fault that is small against a smooth sensor's swings, but more sudden than any of them. `step` is the
    latest step, in units of `usual`.
    """
    side, held = math.copysign(1.0, recent.jump), 0.0
    if recent.jump_reads > 0 and recent.reads > 1:
        held = min(max(side * (recent.value - recent.jump_from) / recent.jump_sd, 0.0), abs(recent.jump))
    recent.jump_reads -= 1
    if abs(step) > held:
        recent.jump, recent.jump_from, recent.jump_sd, recent.jump_reads = step, recent.previous, usual, 2
    residual.symptoms[JUMP] = step if abs(step) > held else side * held


@subkernel
def _usual_hold(remembered: Any, raw: float) -> tuple[float, bool]:
    """Return the cycles for which the sensor may hold the value `raw`, and whether it is known to rest there.

    At a value that it has held, the limit is up to twice its longest hold there. Elsewhere it is the shortest of the
    remembered holds.
    """
    shortest, longest, own = math.inf, 0.0, 0.0
    for rest in range(RESTS):
        shortest, longest = min(shortest, remembered.rests[rest, 1]), max(longest, remembered.rests[rest, 1])
        own = remembered.rests[rest, 1] if remembered.rests[rest, 0] == raw else own
    return max(min(longest, 2.0 * own), shortest) + LEAST_HOLD, own > REST_RATIO * (shortest + LEAST_HOLD)


@subkernel
def _score_relation(
    reads: Reads, operation: Operation, relations: Relations, residual: Any, read: Any
) -> None:
    """Set the RELATION symptom, which is the regression's error over its sd, and note the inputs in `read`."""
    number, symptoms, search = residual.sensor, residual.symptoms, relations.search
    remembered, recent = operation.remembered[number], operation.recent[number]
    left, stale, read.related = read.value, 0.0, not residual.spike
    for term in range(INPUTS):
        other, search[_WEIGHTS, term] = remembered.inputs[term], 0.0
        if other < 0:
            read.inputs[term] = 0.0
            continue
        value, age = operation.recent[other].value, read.cycle - operation.recent[other].read_at
        variance = staleness(operation.remembered[other], age)
        if (
            age > operation.longest_gaps[other]
            or operation.recent[other].lost
            or _has_switched(operation, other)
            or operation.recent[other].spike
            or reads.screens[other].owner not in (NO_OWNER, residual.owner)
        ):
            value, variance, read.related = 0.0, UNKNOWN_INPUT_VARIANCE, False
        read.inputs[term] = search[_POINT, term] = value
        search[_WEIGHTS, term] = 1.0 / (BANDWIDTH**2 + variance)
        left -= remembered.slopes[term] * value
        stale += remembered.slopes[term] ** 2 * variance
    symptoms[RELATION] = 0.0
    if remembered.cells == 0:
        return
    error, variance, distance = _regress(relations.cells[number], remembered.cells, search, left)
    width = math.sqrt(variance + RESOLUTION**2 + stale + EXTRAPOLATION * distance * BANDWIDTH**2)
    recent.error, recent.width, symptoms[RELATION] = error, width, error / width
    if read.related or recent.reads < 3:
        share = 1.0 if recent.reads < 3 else -math.expm1(-recent.gap / WIDTH_CYCLES)
        recent.relation_variance += (variance + RESOLUTION**2 - recent.relation_variance) * share


@subkernel
def _has_switched(operation: Operation, number: int) -> bool:
    """Return whether the sensor's machine has changed regime since the sensor was last read."""
    machine = operation.remembered[number].machine
    group = operation.remembered[machine].group if machine >= 0 else -1
    return bool(group >= 0 and operation.regimes[group].since > operation.recent[number].read_at)


@vector_subkernel
def _regress(cells: Any, count: int, search: Any, left: float) -> tuple[float, float, float]:
    """Return the kernel regression's error, its local variance, and the squared distance to the nearest cell.

    search : With the inputs' values and weights filled in.
    left : The read's value less the relation's linear part.
    """
    search[_WEIGHTS, MEAN] = 0.0
    nearest = _nearest_cell(cells, count, search)
    total = first = second = 0.0
    for cell in range(count):
        weight = (1.0 / (1.0 + search[_DISTANCES, cell] * (1.0 / KERNEL_TAIL))) ** 4 * cells[WEIGHT, cell]
        error = left - cells[MEAN, cell]
        total += weight
        first += weight * error
        second += weight * (error * error + cells[VARIANCE, cell])
    mean = first / total
    return mean, max(second / total - mean * mean, 0.0), search[_DISTANCES, nearest]


@vector_subkernel
def _nearest_cell(cells: Any, count: int, search: Any) -> int:
    """Fill in the squared distance from the point in `search` to each cell, and return the nearest cell."""
    distances = search[_DISTANCES]
    # Whole batches run on the processor's vector units with no remainder. The extra distances are not used.
    length = (count + _BATCH - 1) // _BATCH * _BATCH
    for cell in range(length):
        distances[cell] = 0.0
    for term in range(MEAN + 1):
        value, weight = search[_POINT, term], search[_WEIGHTS, term]
        for cell in range(length if weight else 0):
            distances[cell] += (value - cells[term, cell]) ** 2 * weight
    # A minimum of floats would not use the vector units. Their bits sort as they do, since none is negative.
    bits, least = distances.view(np.int32), CELLS << 31
    for cell in range(length):
        least = min(least, int(np.int64(bits[cell])) * CELLS + cell if cell < count else CELLS << 31)
    return least % CELLS


@lean_kernel
def learn_reads(
    sensors: Records, cells: Any, search: Any, pending: Records, start: int, stop: int, until: int
) -> int:
    """Teach the memory the waiting reads that are not withheld. Return the position of the first read not reached.

    sensors, cells : The `sensors` and `cells` of the working `Memory`. Updated.
    search : Working space, from `new_search`.
    pending : The ring of PENDING reads.
    start, stop : The positions in the ring to learn between, counted without wrapping.
    until : The last cycle to learn from.
    """
    while start < stop and pending[start % len(pending)].cycle <= until:
        read = pending[start % len(pending)]
        start += 1
        prefetch(cells, pending[start % len(pending)].sensor)
        if read.withheld:
            continue
        remembered = sensors[read.sensor]
        if not math.isnan(read.median):
            remembered.low = min(remembered.low, read.median)
            remembered.high = max(remembered.high, read.median)
        remembered.level += min(max(read.adjusted - remembered.level, -OUTLIER), OUTLIER) / LEVEL_READS
        if read.hold:
            _learn_rest(remembered.rests, read.raw, read.hold)
        if read.related:
            _learn_state(remembered, cells[read.sensor], search, read)
    return start


@subkernel
def _learn_rest(rests: Any, raw: float, hold: int) -> None:
    """Remember that the value `raw` was held for `hold` cycles. A new value replaces the shortest hold, if longer."""
    place = 0
    for rest in range(RESTS):
        if rests[rest, 0] == raw:
            place = rest
            break
        place = rest if rests[rest, 1] < rests[place, 1] else place
    if hold > rests[place, 1]:
        rests[place, 0], rests[place, 1] = raw, hold


@subkernel
def _learn_state(remembered: Any, cells: Any, search: Any, read: Any) -> None:
    """Add a read to the nearest cell within the radius, or start a cell. If all are in use, the closest two merge."""
    count = remembered.cells
    for term in range(INPUTS):
        search[_WEIGHTS, term] = (remembered.inputs[term] >= 0) / BANDWIDTH**2
    search[_WEIGHTS, MEAN] = 1.0 / max(BANDWIDTH / 2.0, remembered.noise) ** 2
    _set_point(search, remembered, read)
    cell = _nearest_cell(cells, count, search)
    if count == 0 or search[_DISTANCES, cell] > remembered.radius:
        cell = count if count < CELLS else _merge_closest(remembered, cells, search)
        remembered.cells, cells[READS, cell], cells[VARIANCE, cell] = min(count + 1, CELLS), 0.0, 0.0
        _set_point(search, remembered, read)
    _join(cells, cell, search[_POINT], 0.0, 1.0)


@subkernel
def _set_point(search: Any, remembered: Any, read: Any) -> None:
    left = read.value
    for term in range(INPUTS):
        search[_POINT, term], left = read.inputs[term], left - remembered.slopes[term] * read.inputs[term]
    search[_POINT, MEAN] = left


@subkernel
def _merge_closest(remembered: Any, cells: Any, search: Any) -> int:
    """Merge the two closest cells, widen the radius to match, and return the cell that is freed.

    It uses the weights in `search`, and overwrites the point.
    """
    freed, kept, least = 1, 0, math.inf
    for cell in range(1, CELLS):
        for term in range(MEAN + 1):
            search[_POINT, term] = cells[term, cell]
        other = _nearest_cell(cells, cell, search)
        if search[_DISTANCES, other] < least:
            freed, kept, least = cell, other, search[_DISTANCES, other]
    remembered.radius = max(remembered.radius, 1.5 * least)
    _join(cells, kept, cells[:, freed], cells[VARIANCE, freed], cells[READS, freed])
    return freed


@subkernel
def _join(cells: Any, cell: int, point: Any, variance: float, reads: float) -> None:
    """Merge into a cell a `point` that stands for this many `reads`, with this `variance`."""
    share, apart = reads / (cells[READS, cell] + reads), point[MEAN] - cells[MEAN, cell]
    for term in range(MEAN + 1):
        cells[term, cell] += share * (point[term] - cells[term, cell])
    cells[VARIANCE, cell] += share * (variance + (1.0 - share) * apart * apart - cells[VARIANCE, cell])
    cells[READS, cell] = min(cells[READS, cell] + reads, CELL_READS)
    cells[WEIGHT, cell] = math.sqrt(cells[READS, cell])
