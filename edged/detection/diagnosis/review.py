"""One review of one fault: weigh its candidates, then settle its sensors, its symptoms and its next reads."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Mask, Records
from edged.detection.baseline.dynamics import regularity_of
from edged.detection.baseline.residuals import SHIFT
from edged.detection.diagnosis.aims import Explanation, Watched, price_symptoms, screen_scores, set_aims
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault, State
from edged.detection.diagnosis.isolation import Comparison, Movement, compare_patterns
from edged.detection.diagnosis.naming.namer import Case
from edged.detection.diagnosis.naming.panel import Panel
from edged.detection.diagnosis.naming.verdict import Verdict
from edged.detection.diagnosis.rivals import WHOLE_PLANT, choose_rivals, row_priors
from edged.detection.events import MOST_SENSORS
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Model
from edged.detection.tuning import LEAST_REGULARITY, LIKELY_SCORE, LIKELY_WORTH

# This variance, in model sd squared, makes a sensor in an older, unexplained fault count for next to nothing.
_FOREIGN_VARIANCE = 100.0


class Review(NamedTuple):
    rivals: Records  # RIVAL records.
    movement: Movement
    verdict: Verdict | None  # None while the candidates are not worth an event.


class Reviewer:
    """Runs the reviews of one asset's faults. `modes` are the statistic's MODE records."""

    def __init__(self, model: Model, table: Hypotheses, modes: Records, panel: Panel) -> None:
        self._table, self._modes, self._panel = table, modes, panel
        self._watchable = np.setdiff1d(np.arange(len(model.sensors)), model.context)
        self._ratio_rows = np.flatnonzero(table.by_ratio)
        self._irregular = np.zeros(len(model.sensors), bool)
        if model.dynamics and model.dynamics.memory:
            self._irregular = (
                regularity_of(model.dynamics.sensors, model.dynamics.calibration)[0] < LEAST_REGULARITY
            )

    def review(
        self,
        fault: Fault,
        others: Sequence[Fault],
        youth: float,
        spreading: bool,
        reachable: Callable[[Fault], Mask],
    ) -> Review:
        """Review a fault, and update its candidates, claims, aims and the worth of its reads.

        others : The asset's other faults.
        youth : Falls from 1 at the alarm to 0, as the reads since then take over from the trigger.
        spreading : Whether the fault has grown lately.
        reachable : Returns which of the fault's watched sensors it may claim.
        """
        table, tried = self._table, self._ratio_rows
        if tried.size:
            tried = tried[self._modes["owner"][tried] == fault.key]
        if len(fault.slots) <= WHOLE_PLANT:
            fault.watch(self._watchable)
        rivals = choose_rivals(table, fault, self._priors(fault, others), tried)
        fault.watch(fault.key_sensors)
        foreign = self._allow_for(fault, others)
        summary, claims = summarise(fault.evidence), np.zeros(fault.sensors.size, bool)
        if fault.stands and not fault.explained:
            claims = reachable(fault)
        screen_scores(fault.evidence, summary, fault.sensors, self._irregular, foreign, spreading, claims)
        found, movement = compare_patterns(table, fault, summary, rivals)
        case = Case(fault, others, summary, foreign, found, movement, tried, youth)
        opinion, verdict = self._panel.weigh(case)
        self._settle(fault, summary, movement.features, found, foreign)
        fault.worth = self._panel.read_values(case, opinion)
        price_symptoms(fault.evidence, fault.worth)
        # A sensor that may well be part of the fault is read until that is plain, one way or the other.
        is_likely = np.abs(summary["z_scores"][:, SHIFT]) > LIKELY_SCORE
        fault.worth += LIKELY_WORTH * (claims & is_likely & ~(foreign | fault.evidence["claimed"]))
        return Review(rivals, movement, verdict)

    def _priors(self, fault: Fault, others: Sequence[Fault]) -> Floats:
        """Return each row's log prior. It is minus infinity if the row is no pattern, or names another fault."""
        if fault.row_priors is None:
            fault.row_priors = np.where(self._table.by_ratio, -np.inf, row_priors(self._table, fault))
        priors = fault.row_priors.copy()
        for other in filter(self._is_named_by_row, others):
            priors[other.row] = -np.inf
        return priors

    def _is_named_by_row(self, fault: Fault) -> bool:
        return fault.row >= 0 and self._table.rows[fault.row].name == fault.name

    def _allow_for(self, fault: Fault, others: Sequence[Fault]) -> Mask:
        """Note what the other faults add to this one's sensors, and return which of those sensors they claim."""
        evidence, foreign = fault.evidence, np.zeros(fault.sensors.size, bool)
        evidence["others"] = evidence["others_variance"] = 0.0
        for other in others:
            slots = fault.slots[other.claimed]
            fitted, slots = other.evidence["fitted"][other.evidence["claimed"]][slots >= 0], slots[slots >= 0]
            is_known = self._is_named_by_row(other)
            evidence["others"][slots] += fitted
            evidence["others_variance"][slots] += (fitted / 2) ** 2
            evidence["others_variance"][slots] += _FOREIGN_VARIANCE * (other.key < fault.key and not is_known)
            foreign[slots] = True
        return foreign

    def _settle(
        self, fault: Fault, summary: Records, features: Records, found: Comparison, foreign: Mask
    ) -> None:
        """Set the fault's `row`, `explained` and `moved`, and its sensors' aims."""
        table, leader = self._table, found.rivals[found.leader : found.leader + 1]
        fault.row = int(leader[0]["row"]) if len(leader) else -1
        written = self._is_named_by_row(fault) and fault.ratio_row < 0 and bool(table.written[fault.row])
        fault.explained = written and bool(table.family[fault.row] < 0) and fault.state == State.ISOLATED
        watched = Watched(fault.evidence, fault.slots, summary, features, foreign)
        explanation = Explanation(leader, written, fault.explained, fault.ratio_row >= 0)
        moved = set_aims(table.sparse, watched, explanation, fault.relapses, MOST_SENSORS)
        fault.moved = tuple(fault.sensors[moved].tolist()) or fault.moved
