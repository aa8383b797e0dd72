"""Decides whether a trigger belongs to a standing fault, and whether one fault is really several modes."""

import math

import numpy as np

from edged.detection.arrays import Indices, Mask, Records, spans
from edged.detection.baseline.residuals import NO_OWNER
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.isolation import MOST_AT_ONCE, Movement, fit_score, tested_energy
from edged.detection.hypotheses import Hypotheses
from edged.detection.statistic.protocol import Trigger
from edged.detection.tuning import (
    HEALTHY_SQUARE,
    LONGEST_SPREADING,
    OUTLIER,
    SPREADING,
    TOGETHER_SWEEPS,
    UNEXPLAINED,
    UNFORESEEN_ODDS,
)


class Association:
    """Two changes are one fault if a mode explains both, if their sensors are related, or if they began together.

    related : For each sensor, the number of its set of related sensors.
    screens : The baseline's SCREEN records.
    sweep : The cycles that reading every sensor once takes.
    """

    def __init__(self, table: Hypotheses, related: Indices, screens: Records, sweep: float) -> None:
        self._table, self._related, self._screens = table, related, screens
        self.spreading = SPREADING + 2 * sweep
        """The cycles after a fault last grew, in which a related sensor may still follow."""
        self._together = TOGETHER_SWEEPS * sweep + 1

    def odds_of_same(self, trigger: Trigger, onset: int, fault: Fault) -> float:
        """Return the odds that a trigger, whose change began at `onset`, comes from this fault and not a new one.

        The odds that the fault is still spreading decay with the time since it last grew, so that a sensor which has
        been broken for days hides nothing.
        """
        odds = _odds_by_mode(self._table, trigger, fault)
        sensors = self._table.support(trigger.row) if trigger.row >= 0 else trigger.sensors[:1]
        # A sensor that a fault has claimed gave the trigger no evidence, so it cannot tie the two together in time.
        witnesses = sensors[self._screens["owner"][sensors] == NO_OWNER]
        # An onset is known only to within a sweep or two, and less well for a change that took long to find.
        doubt = self._together + min(trigger.age / 2, self.spreading)
        slots = fault.slots[witnesses if witnesses.size else sensors]
        # On a large plant, an upset keeps the sweep from some sensors for as long as it goes on finding others.
        latest = fault.raised if (slots >= 0).any() else fault.grew
        is_together = fault.onset - 2 * doubt <= onset <= latest + doubt
        slots = slots[slots >= 0]
        if (
            self.is_recent(fault, onset)
            and (self._was_wrong(fault) | (fault.evidence["told"] > 0))[slots].any()
        ):
            is_together, onset = True, min(onset, fault.raised)
        is_together &= not self._came_later(fault)[slots].any()
        if fault.explained or not (is_together or self._is_related(fault, sensors).any()):
            return odds
        # A fault that has been spreading for long may well go on.
        window = min(self.spreading + fault.grew - fault.raised, LONGEST_SPREADING * self.spreading)
        return odds + math.exp(1 - max(onset - fault.grew, 0) / window)

    def is_recent(self, fault: Fault, onset: int) -> bool:
        """Return whether the fault grew so shortly before a change that began at `onset` that it may have caused it."""
        return onset - fault.grew < LONGEST_SPREADING * self.spreading

    def reachable(self, fault: Fault, quiet: int, is_young: bool) -> Mask:
        """Return which of the sensors that a fault watches it may claim, should they be wrong.

        The fault last grew `quiet` cycles ago. A slight change takes many reads to prove, so a sensor that already
        showed one at the alarm is given longer.
        """
        if quiet >= LONGEST_SPREADING * self.spreading:
            return np.zeros(fault.sensors.size, bool)
        is_together = (self._was_wrong(fault) | is_young) & ~self._came_later(fault)
        return is_together | self._is_related(fault, fault.sensors) if quiet < self.spreading else is_together

    def _is_related(self, fault: Fault, sensors: Indices) -> Mask:
        if fault.ratio_row >= 0:  # A mode's filter is of the whole plant.
            return np.ones(len(sensors), bool)
        touched = np.zeros(len(self._related), bool)
        touched[self._related[fault.claimed]] = True
        return np.asarray(touched[self._related[sensors]])

    def _was_wrong(self, fault: Fault) -> Mask:
        """Return which watched sensors showed much of their present shift in the first reads after the alarm."""
        evidence, now = fault.evidence, self._screens["mean_deviation"][fault.sensors]
        early = evidence["early"] * np.sign(now)
        is_plain = early**2 * evidence["early_reads"] > evidence["transient"]  # Beyond a standard error.
        return np.asarray((evidence["count"] > 0) & is_plain & (early > np.abs(now) / 3))

    def _came_later(self, fault: Fault) -> Mask:
        """Return which watched sensors were still healthy after the alarm, and have plainly stepped since."""
        evidence, now = fault.evidence, self._screens["deviation"][fault.sensors]
        stepped = np.abs(now - evidence["first"]) > OUTLIER * np.sqrt(2 * evidence["transient"])
        return np.asarray(
            (evidence["count"] > 0)
            & stepped
            & (evidence["first"] ** 2 < HEALTHY_SQUARE * evidence["transient"])
        )


def _odds_by_mode(table: Hypotheses, trigger: Trigger, fault: Fault) -> float:
    """Return the odds that a trigger is this fault's, from how far the fault or its mode foresees its sensors."""
    sensors, information = trigger.sensors[:1], np.ones(1)
    if trigger.row >= 0:
        sensors = table.support(trigger.row)
        information = table.information[table.entries(trigger.row)] + 1e-12
        if table.rows[trigger.row].name == fault.name:
            return math.inf
    foreseen = np.isin(sensors, np.concatenate([fault.claimed, reach_of_mode(table, fault)]))
    if trigger.row >= 0 and table.family[trigger.row] >= 0 and not fault.explained and foreseen.any():
        return math.inf
    share = information[foreseen].sum() / information.sum()
    return float(UNFORESEEN_ODDS * share / (1 - share + 1e-9))


def reach_of_mode(table: Hypotheses, fault: Fault) -> Indices:
    """Return the sensors that a fault's mode moves. For a patch, those of its neighbours are included."""
    rows = (
        (table.mode_of == table.names.index(fault.name)) & ~table.by_ratio
        if fault.name in table.names
        else None
    )
    if fault.row >= 0 and table.family[fault.row] >= 0:
        rows = table.touching(fault.claimed) & (table.family == table.family[fault.row])
    if rows is None:
        return fault.sensors[:0]
    if fault.ratio_row >= 0 and fault.ratio_row < table.first_filter:
        rows[fault.ratio_row] = True
    return np.asarray(table.sensors[rows[table.entry_rows]])


def separate_modes(
    table: Hypotheses, fault: Fault, rivals: Records, movement: Movement, catch_all: bool
) -> list[dict[int, float]]:
    """Return the written modes that together make up this fault, or an empty list if they do not fit.

    Each dict is one fault, and maps its rows to their sizes. The whole set must fit, or a fault that nobody listed
    would be given several wrong names.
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
