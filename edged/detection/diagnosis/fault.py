"""Defines one standing fault, and its life as a table of transitions."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.diagnosis.evidence import EVIDENCE, MEANS
from edged.detection.diagnosis.naming.tracker import Tracker
from edged.detection.events import UNKNOWN, Event, Transition
from edged.detection.model import Example
from edged.detection.tuning import RECOVERING

# A view of EVIDENCE as plain bytes. NumPy copies these at once, but copies records field by field.
_OPAQUE = np.dtype((np.void, EVIDENCE.itemsize))


class State(StrEnum):
    """Where a fault is in its life."""

    NEW = "new"  # Its alarm is about to be raised.
    SUSPECTED = "suspected"  # Its alarm has been raised, and may yet be a false one.
    CONFIRMED = "confirmed"  # The reads since the alarm have borne it out.
    ISOLATED = "isolated"  # A confident name has been published, which may be "unknown".
    LABELLED = "labelled"  # An operator has named it, and the reads no longer can.
    ACCEPTED = "accepted"  # Its alarm has cleared, but it is followed until its shifts have been measured.
    DISMISSED = "dismissed"  # It ended unconfirmed, or was accepted: normal operation.
    RECOVERED = "recovered"  # It ended after it was confirmed, or by a reset or a retraction.


class Finding(StrEnum):
    """What moves a fault from one state to the next."""

    ALARM = "alarm"
    CONFIRMATION = "confirmation"
    GUESS = "guess"  # A verdict that differs from the published one, but is not a confident name.
    NAME = "name"  # A confident verdict.
    LABEL = "label"
    RECOVERY = "recovery"
    ACCEPTANCE = "acceptance"
    RETRACTION = "retraction"  # An operator has taken back an answer.
    GROWTH = "growth"  # The fault has spread or grown worse.
    RESET = "reset"  # The fault ends with no verdict, and so teaches nothing.


_CONFIRMED = (State.CONFIRMED, State.ISOLATED, State.LABELLED)
# For each state and finding: the next state, and the kind of event to publish, if any.
TRANSITIONS: dict[tuple[State, Finding], tuple[State, Transition | None]] = {
    (State.NEW, Finding.ALARM): (State.SUSPECTED, "raised"),
    (State.SUSPECTED, Finding.CONFIRMATION): (State.CONFIRMED, None),
    (State.CONFIRMED, Finding.GUESS): (State.CONFIRMED, "isolated"),
    (State.ISOLATED, Finding.GUESS): (State.CONFIRMED, "isolated"),
    (State.CONFIRMED, Finding.NAME): (State.ISOLATED, "isolated"),
    (State.ISOLATED, Finding.NAME): (State.ISOLATED, "isolated"),
    (State.SUSPECTED, Finding.RECOVERY): (State.DISMISSED, "cleared"),
    **{(state, Finding.RECOVERY): (State.RECOVERED, "cleared") for state in _CONFIRMED},
    **{(state, Finding.LABEL): (State.LABELLED, "isolated") for state in (State.SUSPECTED, *_CONFIRMED)},
    **{(state, Finding.ACCEPTANCE): (State.ACCEPTED, "cleared") for state in (State.SUSPECTED, *_CONFIRMED)},
    (State.ACCEPTED, Finding.RECOVERY): (State.DISMISSED, None),
    (State.ACCEPTED, Finding.RESET): (State.DISMISSED, None),
    **{(state, Finding.RESET): (State.RECOVERED, "cleared") for state in (State.SUSPECTED, *_CONFIRMED)},
    **{(state, Finding.GROWTH): (state, "isolated") for state in (State.SUSPECTED, *_CONFIRMED)},
    (State.ACCEPTED, Finding.RETRACTION): (State.RECOVERED, None),
    **{(state, Finding.RETRACTION): (State.CONFIRMED, None) for state in (State.SUSPECTED, *_CONFIRMED)},
}


@dataclass(eq=False)
class Fault:
    """One fault. Times are in the monitor's cycles. The `Diagnoser` owns it, but a review also writes these fields:

    review.py    row_priors, row, explained, moved, worth, evidence; through `watch`, also slots and sensors
    naming/      candidates, ratio_row, key_sensors, tracker, revisions, rival_since
    """

    key: int  # The fault's number, which its events carry.
    onset: int  # The estimated cycle in which it began.
    raised: int  # The cycle of its alarm.
    grew: int  # The cycle of the last trigger that it took.
    slots: Indices  # For each of the asset's sensors, its index in `sensors`, or -1.
    state: State = State.NEW
    event: Event | None = None  # Its latest event.
    trigger: str = UNKNOWN  # The mode that raised its alarm.
    # The log odds of the leading modes against the best, at the alarm.
    prior: dict[str, float] = field(default_factory=dict)
    row_priors: Floats | None = None  # The log prior of each row of the table, once a review has needed them.
    confirmation: float = 0.0  # The log ratio of a real fault to a false alarm.
    recovery: float = 0.0  # The CUSUM of healthy against faulty, in nats.
    recovering: int = 0  # The last cycle that began with that CUSUM at 0.
    relapses: int = 0  # How often it has come back soon after clearing, up to 3.
    off_delay: int = 0  # The cycles for which recovery must last before it clears.
    revisions: int = 0  # How often its published name has been replaced.
    rival_since: int = -1  # The cycle since which another verdict has waited to be published, or -1.
    grown_at: int = -1  # When it was last published for having spread or grown worse.
    pause: int = 0  # The cycles that must pass after `grown_at` before the next such event.
    next_review: int = 0  # The cycle in which its next review is due.
    reviewed: int = 0  # The cycle of its last review.
    change: float = 0.0  # A CUSUM for its having changed since that review, in nats.
    # Names with their probabilities, likeliest first.
    candidates: tuple[tuple[str, float], ...] = ((UNKNOWN, 1.0),)
    row: int = -1  # The row whose pattern fits best, or -1.
    ratio_row: int = -1  # The row whose own log ratio follows the fault, or -1.
    # Whether a written mode has isolated it, and so says exactly which sensors are its own.
    explained: bool = False
    moved: tuple[int, ...] = ()  # The sensors that its events list, those that moved most first.
    # The sensors that it watches, ascending.
    sensors: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    # EVIDENCE, one for each of `sensors`.
    evidence: Records = field(default_factory=lambda: np.zeros(0, EVIDENCE))
    worth: Floats = field(default_factory=lambda: np.empty(0))  # The worth of reading each of `sensors`.
    # `sensors` and `evidence` as they were before any recovery began, which is what an answer is about.
    peak_sensors: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    peak_evidence: Records = field(default_factory=lambda: np.zeros(0, EVIDENCE))
    example: Example | None = None  # What a label would add, once the fault has ended.
    # The sensors that its likeliest examples move most. On a large asset it would not watch them otherwise.
    key_sensors: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    tracker: Tracker | None = None  # Keeps its direction while it stands, if the model has a memory.

    @property
    def stands(self) -> bool:
        return self.state not in (State.ACCEPTED, State.DISMISSED, State.RECOVERED)

    @property
    def is_recovering(self) -> bool:
        """Whether its latest reads look healthy, so that its means are a mixture of the fault and of health."""
        return self.recovery > RECOVERING

    @property
    def is_named(self) -> bool:
        return self.state in (State.ISOLATED, State.LABELLED)

    @property
    def claimed(self) -> Indices:
        return np.asarray(self.sensors[self.evidence["claimed"]])

    @property
    def shown(self) -> Indices:
        """The sensors that its events have shown."""
        return np.asarray(self.sensors[self.evidence["told"] > 0])

    @property
    def name(self) -> str:
        return self.candidates[0][0]

    def began_with(self, other: "Fault") -> bool:
        """Whether the two may be parts of one upset, and so have their directions measured from the same onset."""
        return bool(self.tracker and other.tracker and self.tracker.upset == other.tracker.upset)

    def watch(self, sensors: Indices, dropped: Mask | None = None) -> None:
        """Watch these sensors too. The present ones keep their evidence, except for those marked as `dropped`."""
        if dropped is None and (self.slots[sensors] >= 0).all():
            return
        sensors = np.union1d(sensors, self.sensors if dropped is None else self.sensors[~dropped])
        old = self.slots[sensors]
        before, self.evidence = self.evidence, np.zeros(sensors.size, EVIDENCE)
        self.evidence.view(_OPAQUE)[old >= 0] = before.view(_OPAQUE)[old[old >= 0]]
        self.slots[self.sensors], self.sensors = -1, sensors
        self.slots[sensors], self.worth = np.arange(sensors.size), np.zeros(sensors.size)

    def keep_peak(self) -> None:
        """Save the sensors and their evidence for an answer, unless a recovery has begun."""
        if self.recovery < 1.0 or not self.peak_sensors.size:
            self.peak_sensors, self.peak_evidence = (
                self.sensors,
                self.evidence.view(_OPAQUE).copy().view(EVIDENCE),
            )

    def forget(self, sensors: Indices) -> None:
        """Drop these sensors' means. Their reads from before another fault began or ended would now mislead."""
        slots = self.slots[sensors]
        for name in (*MEANS.split(), "symptoms"):
            self.evidence[name][slots[slots >= 0]] = 0.0
