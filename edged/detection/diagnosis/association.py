"""The same fault, or another? New evidence joins a fault, and a fault that is plainly several modes parts."""

import math

import numpy as np

from edged.detection.arrays import Indices, Records, spans
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.isolation import MOST_AT_ONCE, Movement, fit_score, tested_energy
from edged.detection.hypotheses import Hypotheses
from edged.detection.statistic.protocol import Trigger
from edged.detection.tuning import UNEXPLAINED


def odds_of_same(table: Hypotheses, trigger: Trigger, onset: int, fault: Fault, spreading: float) -> float:
    """Odds that a trigger comes from this fault rather than from a new one.

    Either the fault foresees the trigger's sensors, or it is still spreading. The odds of that decay with the
    time since it last grew, so a sensor that has been broken for days hides nothing.
    """
    sensors, information = trigger.sensors[:1], np.ones(1)
    if trigger.row >= 0:
        sensors = table.support(trigger.row)
        information = table.information[table.entries(trigger.row)] + 1e-12
        if table.rows[trigger.row].name == fault.name:
            return math.inf
    foreseen = np.isin(sensors, _reach(table, fault))
    if trigger.row >= 0 and table.family[trigger.row] >= 0 and not fault.explained and foreseen.any():
        return math.inf
    share = information[foreseen].sum() / information.sum()
    by_sensors = UNEXPLAINED * share / (1 - share + 1e-9)
    # A fault that has been spreading for long may well go on.
    gap = max(onset - fault.grew, 0) / (spreading + fault.grew - fault.raised)
    return float(by_sensors + (not fault.explained) * math.exp(1 - gap))


def _reach(table: Hypotheses, fault: Fault) -> Indices:
    """The sensors that a fault has claimed, those that its mode moves, and for a patch those of its neighbours."""
    rows = (
        (table.mode_of == table.names.index(fault.name)) & ~table.by_ratio
        if fault.name in table.names
        else None
    )
    if fault.row >= 0 and table.family[fault.row] >= 0:
        rows = table.touching(fault.claimed) & (table.family == table.family[fault.row])
    if rows is None:
        return fault.claimed
    if fault.ratio_row >= 0 and fault.ratio_row < table.first_filter:
        rows[fault.ratio_row] = True
    return np.concatenate([fault.claimed, table.sensors[rows[table.owners]]])


def separate_modes(
    table: Hypotheses, fault: Fault, rivals: Records, movement: Movement, catch_all: bool
) -> list[dict[int, float]]:
    """The written modes that together are this fault, each with its size, in groups that are one fault each.

    The set must fit, or a fault that nobody listed would be given several wrong names.
    """
    chosen = np.argsort(rivals["turn"])[-movement.parts :]
    if catch_all and not rivals["covered"][chosen].all():
        return []
    rows, sizes, explained = rivals["row"], rivals["part"], movement.explained
    energy, count = tested_energy(table.sparse, fault.slots, movement.features, rows[chosen])
    if fit_score(explained, energy - explained, max(count - movement.parts, 0), UNEXPLAINED / 2) < 1:
        return []

    # Patches of one family are one spot if they overlap, or if a third overlaps both.
    entries, places = spans(table.starts, rows)
    present, family = np.zeros((len(rows), fault.sensors.size), np.float32), table.family[rows]
    present[places, fault.slots[table.sensors[entries]]] = table.information[entries] > 0
    overlap = (present[chosen] @ present.T > 0) & (family[chosen, None] == family) & (family >= 0)
    linked = (overlap @ overlap.T) | np.eye(len(chosen), dtype=bool)
    leaders = np.linalg.matrix_power(linked, MOST_AT_ONCE).argmax(axis=1)
    return [
        {int(rows[one]): float(sizes[one]) for one in chosen[leaders == leader]}
        for leader in np.unique(leaders)
    ]
