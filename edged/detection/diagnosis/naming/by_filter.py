"""Names a fault by the log ratio that a mode keeps for itself, since single sensors do not show that mode.

Such a row of the table is a recorded mode's Kalman filter, or a written mode that changes only a covariance. The row
that names a fault also tests its recovery, so this namer sets the fault's `ratio_row`.
"""

import numpy as np

from edged.detection.arrays import Floats, Records
from edged.detection.baseline.mode_filters import ModeFilters
from edged.detection.diagnosis.fault import State
from edged.detection.diagnosis.isolation import normalised, probability, strength_of
from edged.detection.diagnosis.naming.namer import Case, Opinion
from edged.detection.hypotheses import Hypotheses
from edged.detection.tuning import FILTER_FIT_ODDS, FILTER_LIKENESS, LEAST_WORTH, UNCHECKED_FILTER


class FilterNamer:
    """Implements `Namer` by the support of the rows that are tried on a fault.

    `modes` are the statistic's MODE records. `exemplified` are the modes that have an example to check a filter by.
    """

    def __init__(
        self,
        table: Hypotheses,
        modes: Records,
        filters: ModeFilters | None,
        exemplified: set[int],
        catch_all: bool,
    ) -> None:
        self._table, self._modes, self._filters = table, modes, filters
        self._exemplified, self._catch_all = exemplified, catch_all

    def weigh(self, case: Case, opinion: Opinion) -> None:
        """Give the tried rows their share of the probability first, and let the other namers' modes divide the rest."""
        fault, tried = case.fault, case.tried
        is_ending = fault.state == State.ISOLATED and fault.is_recovering
        followed, fault.ratio_row = fault.ratio_row if is_ending and tried.size else -1, -1
        if not tried.size:
            return
        support = self._modes["support"][tried]
        leader = int(tried[support.argmax()])
        has_rivals = self._catch_all or case.patterns.leader >= 0
        share = self._share(case, opinion, leader) if has_rivals else 1.0
        fault.ratio_row = leader if share > 0.5 or not fault.evidence["claimed"].any() else followed
        scale = (1 - share) / opinion.total()
        opinion.unknown *= scale
        opinion.weights = {mode: scale * weight for mode, weight in opinion.weights.items()}
        opinion.add(self._table.mode_of[tried], share * normalised(0.5 * support))
        if fault.ratio_row >= 0:
            opinion.premature.clear()
            opinion.tentative.update(self._table.mode_of[tried].tolist())

    def _share(self, case: Case, opinion: Opinion, row: int) -> float:
        """Return the probability that the fault is one of the tried rows, of which `row` leads."""
        table, support = self._table, float(self._modes["support"][row])
        fits = self._filters.fit_odds(row - table.first_filter, support) if self._filters else FILTER_FIT_ODDS
        share, mode = (
            probability(min(fits, support - strength_of(case.summary, case.fault.evidence))),
            int(table.mode_of[row]),
        )
        if mode not in self._exemplified:
            return share
        # A filter for wide variation fits many a fault, so it is not sure until the mode's examples agree.
        likeness = opinion.likeness.get(mode, 0.0)
        return min(share, float(np.interp(likeness, FILTER_LIKENESS, (UNCHECKED_FILTER, 1.0))))

    def read_values(self, case: Case, opinion: Opinion) -> Floats:
        fault, values = case.fault, np.zeros(case.fault.sensors.size)
        if fault.ratio_row < 0:
            return values
        if self._filters:
            best = np.argsort(-self._modes["support"][self._table.first_filter :])[:3]
            sensors, separation = self._filters.sensors, self._filters.telling(best)
        else:
            sensors = self._table.support(fault.ratio_row)
            separation = np.ones(sensors.size)
        slots = fault.slots[sensors]
        values[slots[slots >= 0]] = (
            LEAST_WORTH + (separation / max(separation.max(initial=0.0), 1e-12))[slots >= 0]
        )
        return values
