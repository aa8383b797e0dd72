"""Names a fault by the shifts and spreads that a mode lists, with the tests of `isolation.py`."""

import math

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.diagnosis.aims import price_rivals
from edged.detection.diagnosis.isolation import log_odds
from edged.detection.diagnosis.naming.namer import Case, Opinion
from edged.detection.events import UNKNOWN
from edged.detection.hypotheses import Hypotheses
from edged.detection.tuning import TRIGGER_ODDS


class PatternNamer:
    def __init__(self, table: Hypotheses) -> None:
        self._table = table

    def weigh(self, case: Case, opinion: Opinion) -> None:
        rivals, leader, fit = case.patterns
        if leader < 0:
            return
        modes = self._table.mode_of[rivals["row"]]
        head_start = case.youth * (-TRIGGER_ODDS if case.fault.trigger == UNKNOWN else TRIGGER_ODDS)
        opinion.add(modes, rivals["chance"] * math.exp(head_start + log_odds(fit)))
        if not rivals["covered"][leader]:
            opinion.premature.add(int(modes[leader]))

    def read_values(self, case: Case, opinion: Opinion) -> Floats:
        fault, values = case.fault, np.zeros(case.fault.sensors.size)
        rivals, leader, _ = case.patterns
        if len(rivals) and not fault.is_named:
            state = self._table.sparse, fault.evidence, fault.slots, case.movement.features
            price_rivals(*state, case.foreign, rivals, leader, np.zeros((values.size, 3)), values)
        return values
