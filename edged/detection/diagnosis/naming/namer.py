"""What every namer is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.isolation import Comparison, Movement

UNKNOWN_MODE = -1  # In place of a mode's number.


@dataclass(frozen=True)
class Case:
    """One fault at one review. Arrays have an entry for each of the fault's `sensors`."""

    fault: Fault
    others: Sequence[Fault]  # The asset's other standing faults.
    summary: Records  # SUMMARY: each sensor's shift and spread.
    foreign: Mask  # The sensors that another fault has claimed.
    patterns: Comparison  # The fault against the nearest rows of the table of hypotheses.
    movement: Movement  # Its whitened shifts and spreads, and the best joint fit to them.
    tried: Indices  # The rows that follow this fault with a likelihood ratio of their own.
    youth: float  # Falls from 1 at the alarm to 0, as the reads since then take over from what raised it.


@dataclass
class Opinion:
    """What the namers have found so far. Modes are numbered as in the table of hypotheses."""

    unknown: float  # The weight of "unknown", which the modes' weights are odds against.
    weights: dict[int, float] = field(default_factory=dict)
    premature: set[int] = field(default_factory=set)
    """The modes of which too little has been read for their name to be published."""
    tentative: set[int] = field(default_factory=set)
    """The modes that more reads may never make certain, so that a likely name is worth publishing."""
    likeness: dict[int, float] = field(default_factory=dict)
    """For each mode whose examples were compared, the cosine between the fault and the nearest."""

    def add(self, modes: Indices, weights: Floats) -> None:
        for mode, weight in zip(modes.tolist(), weights.tolist(), strict=True):
            self.weights[mode] = self.weights.get(mode, 0.0) + weight

    def total(self) -> float:
        return self.unknown + sum(self.weights.values())


class Namer(Protocol):
    def weigh(self, case: Case, opinion: Opinion) -> None:
        """Add what this namer makes of the fault to the opinion."""

    def read_values(self, case: Case, opinion: Opinion) -> Floats:
        """Return the worth, for naming, of a read of each of the fault's sensors. One where it shows most has 1."""
