"""What a monitor says about a fault."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

UNKNOWN = "unknown"
MOST_SENSORS = 20
MOST_CANDIDATES = 5
MOST_SYMPTOMS = 5

Transition = Literal["raised", "isolated", "cleared"]
Reason = Literal["spread", "worse"]
SymptomKind = Literal["high", "low", "drifted", "stuck", "noisy", "out_of_step", "timing"]


class Symptom(NamedTuple):
    """What is wrong with one sensor, in its own units. Healthy is `expected`, give or take `tolerance`.

    For "noisy" the numbers are steps from read to read, which may also be too small, and for "timing"
    cycles in one regime.
    """

    sensor: str
    kind: SymptomKind
    value: float
    expected: float
    tolerance: float
    others: tuple[str, ...] = ()  # The sensors that it is out of step with.
    is_rate: bool = False  # The sensor is a counter, and the numbers are of its rise a cycle.
    at_limit: bool = False  # It is "stuck" at the end of its range, as a saturated controller's output is.


@dataclass(frozen=True)
class Event:
    """One transition of one fault. `fault` is the same for all its events and is never used again."""

    event: Transition
    fault: int
    cycle: int
    onset_cycle: int
    mode: str
    confidence: float
    candidates: tuple[tuple[str, float], ...]
    sensors: tuple[str, ...]
    severity: str = "medium"
    place: Mapping[str, Any] | None = None
    accepted: bool = False  # It cleared because an operator said that this was normal.
    symptoms: tuple[Symptom, ...] = ()
    reason: Reason | None = None  # Why an `isolated` event asks for attention again, whatever its name.
    asset: str | None = None  # None in a plant with no assets.
    one_of: tuple[
        str, ...
    ] = ()  # Modes that cannot be told apart. `mode` is then "unknown", and `confidence` their sum.
    like_fault: int | None = None  # For an unknown fault: the earlier one that it is most like, if any.
    first_sensor: str | None = None  # The one of `sensors` that plainly moved before the others, if any did.
