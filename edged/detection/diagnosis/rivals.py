"""Chooses a fault's rivals: the few rows whose patterns are most like what its claimed sensors did."""

from typing import Any

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, record
from edged.detection.baseline.residuals import SHIFT, SPREAD
from edged.detection.diagnosis.evidence import log_spread_of, shift_of
from edged.detection.diagnosis.fault import Fault
from edged.detection.hypotheses import Hypotheses, SparseTable
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.tuning import TRIGGER_ODDS

MOST_RIVALS = 24
WHOLE_PLANT = 256  # On an asset of up to this many sensors, every fault watches them all.
# One row, as compared with one fault. The whitened pattern a and the movement y are those of `isolation.py`.
RIVAL = record(
    "row "  # Its row in the table of hypotheses.
    "turn",  # Its rank, from 1, among the rivals in the best joint fit; 0 if it is not one of them.
    "prior "  # Its log prior.
    "information along "  # The products a.a and a.y.
    "estimate "  # The size that fits best, as a multiple of the pattern.
    "size "  # That size, shrunk towards 1.
    "chance "  # Its probability, given that the fault is one of the rivals.
    "height "  # The mean shift near the pattern's peak, in model sd.
    "part",  # Its size in the joint fit.
    "covered",  # Whether enough of it has been read to tell it from a fault on only some of its sensors.
)


def row_priors(table: Hypotheses, fault: Fault) -> Floats:
    before = np.array([fault.prior.get(name, -2 * TRIGGER_ODDS) for name in table.names])
    return np.asarray(before[table.mode_of] + np.log(table.weights))


def choose_rivals(table: Hypotheses, fault: Fault, priors: Floats, tried: Indices) -> Records:
    """Return a RIVAL record for each of the likeliest rows. A row whose prior is minus infinity is left out.

    The fault then watches the sensors of those rows and of the rows `tried`. On a large plant it stops watching the
    sensors that serve nothing, once they are more than half.
    """
    rows, likeness = np.empty(MOST_RIVALS, np.int64), np.empty(len(table) + MOST_RIVALS)
    idle = np.empty(fault.sensors.size, bool)
    count, unwatched, idle_count = _choose(
        table.sparse, fault.evidence, fault.sensors, fault.slots, priors, tried, likeness, rows, idle
    )
    rows, crowded = rows[:count], idle_count > idle.size / 2 and len(fault.slots) > WHOLE_PLANT
    if unwatched or crowded:
        fault.watch(table.supports(np.concatenate([rows, tried])), idle if crowded else None)
    rivals = np.zeros(count, RIVAL)
    rivals["row"], rivals["prior"] = rows, priors[rows]
    return rivals


@subkernel
def insert_ranked(keys: Any, items: Any, count: int, key: float, item: int) -> int:
    """Insert an item among the `count` held, keeping those with the largest keys. Return the new count.

    The keys are descending, with the earlier of equals first. At most `len(items)` are held.
    """
    place = count
    while place > 0 and keys[place - 1] < key:
        if place < len(items):
            keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    if place < len(items):
        keys[place], items[place] = key, item
    return min(count + 1, len(items))


@bound
@lean_kernel
def _choose(
    table: SparseTable,
    evidence: Records,
    sensors: Indices,
    slots: Indices,
    priors: Floats,
    tried: Indices,
    likeness: Floats,
    rows: Indices,
    idle: Mask,
) -> tuple[int, int, int]:
    """Rank the rows by their prior and their likeness to the claimed sensors' movement.

    table : The table of hypotheses.
    evidence, sensors, slots : The fault's fields of those names.
    priors : Each row's log prior.
    tried : The rows that follow the fault with a log ratio of their own.
    likeness : Working space, as long as the table and `rows` together.
    rows : Receives the best rows, best first.
    idle : Receives, for each watched sensor, whether it is neither claimed nor in a chosen or tried row.

    Returns the number of rows chosen, the number of their and the tried rows' entries on unwatched sensors, and the
    number of idle sensors.
    """
    for row in range(len(priors)):
        likeness[row] = -np.inf
    idle_count = count = unwatched = 0
    for slot in range(len(sensors)):
        seen, sensor = evidence[slot], sensors[slot]
        idle[slot] = not seen.claimed
        idle_count += idle[slot]
        if seen.claimed:
            shift, log_spread = shift_of(seen), log_spread_of(seen)
            for place in range(table.sensor_starts[sensor], table.sensor_starts[sensor + 1]):
                entry = table.by_sensor[place]
                row = table.entry_rows[entry]
                like = table.effects[SHIFT, entry] * shift + table.effects[SPREAD, entry] * log_spread
                likeness[row] = like + (likeness[row] if likeness[row] > -np.inf else 0.0)
    for row in range(len(priors)):
        key = likeness[row] / table.lengths[row] + priors[row]
        if key > -np.inf:
            count = insert_ranked(likeness[len(priors) :], rows, count, key, row)
    for place in range(count + len(tried)):
        row = rows[place] if place < count else tried[place - count]
        for entry in range(table.starts[row], table.starts[row + 1]):
            slot = slots[table.sensors[entry]]
            if slot < 0:
                unwatched += 1
            else:
                idle_count -= idle[slot]
                idle[slot] = False
    return count, unwatched, idle_count
