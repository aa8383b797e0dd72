"""Asks the namers in turn, and turns their odds into a fault's candidates and the reads that its name needs."""

import numpy as np

from edged.detection.arrays import Floats, Records
from edged.detection.baseline.mode_filters import ModeFilters
from edged.detection.diagnosis.fault import State
from edged.detection.diagnosis.isolation import probability
from edged.detection.diagnosis.naming.by_example import ExampleNamer
from edged.detection.diagnosis.naming.by_filter import FilterNamer
from edged.detection.diagnosis.naming.by_pattern import PatternNamer
from edged.detection.diagnosis.naming.namer import UNKNOWN_MODE, Case, Namer, Opinion
from edged.detection.diagnosis.naming.tracker import Reference
from edged.detection.diagnosis.naming.verdict import Verdict, verdict_of
from edged.detection.events import MOST_CANDIDATES, UNKNOWN
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Model
from edged.detection.tuning import LEAST_LISTED_CHANCE, REAL_ODDS


class Panel:
    """Holds one asset's namers. `modes` are the statistic's MODE records.

    Only a model with a memory has a `reference`, and so uses directions.
    """

    def __init__(
        self,
        model: Model,
        table: Hypotheses,
        modes: Records,
        filters: ModeFilters | None,
        reference: Reference | None,
    ) -> None:
        self._table, self._names, self._catch_all = table, (*table.names, UNKNOWN), model.catch_all
        examples = [one for one in model.examples if one.direction.any()]
        by_example = ExampleNamer(table, examples, reference) if reference and examples else None
        exemplified = by_example.modes if by_example else set()
        self._patches = set(table.mode_of[table.family >= 0].tolist())
        self._namers: list[Namer] = [PatternNamer(table), *filter(None, [by_example])]
        if table.by_ratio.any():
            self._namers.append(FilterNamer(table, modes, filters, exemplified, model.catch_all))

    def weigh(self, case: Case) -> tuple[Opinion, Verdict | None]:
        """Set the fault's candidates. The verdict is None while they are not worth an event."""
        fault, opinion = case.fault, Opinion(unknown=1.0 if self._catch_all else 1e-100)
        for namer in self._namers:
            namer.weigh(case, opinion)
        total = opinion.total()
        chances = {mode: weight / total for mode, weight in sorted(opinion.weights.items())}
        chances[UNKNOWN_MODE] = opinion.unknown / total
        order = sorted(chances, key=chances.__getitem__, reverse=True)
        listed = order[:1] + [one for one in order[1:MOST_CANDIDATES] if chances[one] >= LEAST_LISTED_CHANCE]
        rivals, leader, _ = case.patterns
        if (
            listed == [UNKNOWN_MODE]
            and leader >= 0
            and (best := int(self._table.mode_of[rivals["row"][leader]])) in self._patches
        ):
            # An unknown spot is still placed by its best patch, however unlikely that is as a name.
            listed.append(best)

        is_premature = self._catch_all and order[0] in opinion.premature
        # While a named fault seems to be ending, its reads are a mixture that would suggest wrong names.
        is_kept = fault.state == State.ISOLATED and (fault.is_recovering or UNKNOWN_MODE in opinion.premature)
        if fault.state == State.LABELLED or is_kept:
            return opinion, None
        real = probability(REAL_ODDS + fault.confirmation)
        fault.candidates = tuple([(self._names[mode], chances[mode] * real) for mode in listed])
        if is_premature:
            return opinion, None
        is_tentative = order[0] in opinion.tentative or (order[0] == UNKNOWN_MODE and bool(opinion.tentative))
        return opinion, verdict_of(fault.candidates, is_tentative, may_tie=order[0] not in self._patches)

    def read_values(self, case: Case, opinion: Opinion) -> Floats:
        return np.asarray(sum(namer.read_values(case, opinion) for namer in self._namers))
