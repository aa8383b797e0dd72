"""What a monitor says about a fault."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

UNKNOWN = "unknown"
MOST_SENSORS = 20  # The most sensors that an event lists.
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

    event: Transition  # What happened to the fault.
    fault: int  # The fault's number.
    cycle: int  # The monitor's cycle in which it happened.
    onset_cycle: int  # The estimated cycle in which the fault began.
    mode: str  # The fault's name, or "unknown".
    confidence: float  # The probability that this name is right.
    candidates: tuple[tuple[str, float], ...]  # The likeliest names with their probabilities.
    sensors: tuple[str, ...]  # The sensors that moved, those that moved most first.
    severity: str = "medium"  # The severity of the written mode that names the fault, if one does.
    place: Mapping[str, Any] | None = None  # That mode's `place`; for an unknown spot, its best patch's.
    accepted: bool = False  # Whether it cleared because an operator said that this was normal.
    symptoms: tuple[Symptom, ...] = ()  # What is wrong with the sensors that moved most.
    reason: Reason | None = None  # Why an `isolated` event asks for attention again, whatever its name.
    asset: str | None = None  # None in a plant with no assets.
    # The modes that cannot be told apart, if any. `mode` is then "unknown", and `confidence` is their sum.
    one_of: tuple[str, ...] = ()
    like_fault: int | None = None  # For an unknown fault: the earlier one that it is most like, if any.
    first_sensor: str | None = None  # The one of `sensors` that plainly moved before the others, if any did.
