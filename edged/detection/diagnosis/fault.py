"""One standing fault, and its life as a table."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.diagnosis.evidence import EVIDENCE, MEANS
from edged.detection.diagnosis.naming.tracker import Tracker
from edged.detection.events import UNKNOWN, Event, Transition
from edged.detection.model import Example
from edged.detection.tuning import RECOVERING

_OPAQUE = np.dtype((np.void, EVIDENCE.itemsize))  # NumPy copies records field by field, and these at once.


class State(StrEnum):
    NEW = "new"
    SUSPECTED = "suspected"  # Raised, and it may yet be a false alarm.
    CONFIRMED = "confirmed"
    ISOLATED = "isolated"
    LABELLED = "labelled"  # An operator has named it, and the reads no longer can.
    ACCEPTED = "accepted"  # Its alarm has cleared, but it is followed until its shifts have been measured.
    DISMISSED = "dismissed"  # It ended unconfirmed, or was accepted: normal operation.
    RECOVERED = "recovered"


class Finding(StrEnum):
    ALARM = "alarm"
    CONFIRMATION = "confirmation"
    GUESS = "guess"  # Another verdict than was published, which is not a confident name.
    NAME = "name"
    LABEL = "label"
    RECOVERY = "recovery"
    ACCEPTANCE = "acceptance"
    RETRACTION = "retraction"  # Of an answer.
    GROWTH = "growth"  # It has spread or grown worse.
    RESET = "reset"  # It ends with no verdict, and so teaches nothing.


_CONFIRMED = (State.CONFIRMED, State.ISOLATED, State.LABELLED)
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
    key: int
    onset: int
    raised: int
    grew: int  # When it last took in more sensors.
    slots: Indices  # For each of the plant's sensors, its place in `sensors`, or -1.
    state: State = State.NEW
    event: Event | None = None  # The latest.
    trigger: str = UNKNOWN  # The mode that raised it.
    prior: dict[str, float] = field(default_factory=dict)  # Log odds of the modes, from before the alarm.
    row_priors: Floats | None = None  # The same for each row of the table, once a review has needed them.
    confirmation: float = 0.0  # The log ratio of a real fault to a false alarm.
    recovery: float = 0.0  # The CUSUM of healthy against faulty, which last left zero at `recovering`.
    recovering: int = 0
    relapses: int = 0
    off_delay: int = 0  # Cycles for which recovery must last.
    revisions: int = 0
    rival_since: int = -1  # When another name became confident.
    grown_at: int = -1  # When it was last published for having spread or grown worse.
    pause: int = 0  # The cycles that must pass after that, before it is again.
    next_review: int = 0
    reviewed: int = 0
    change: float = 0.0  # A CUSUM for its having changed since then.
    candidates: tuple[tuple[str, float], ...] = ((UNKNOWN, 1.0),)
    row: int = -1  # The pattern that fits best.
    ratio_row: int = -1  # The row whose own log ratio follows the fault.
    explained: bool = False  # By a written mode, which then says just which sensors are its own.
    moved: tuple[int, ...] = ()
    sensors: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    evidence: Records = field(default_factory=lambda: np.zeros(0, EVIDENCE))
    worth: Floats = field(default_factory=lambda: np.empty(0))  # Of reading each of `sensors`.
    # The two as they were before any recovery began, which is what an answer is about.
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
        """Its latest reads look healthy, so its means are a mixture of the fault and of health."""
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
        """Watch these sensors too, keeping what is known of the present ones but for those `dropped`."""
        if dropped is None and (self.slots[sensors] >= 0).all():
            return
        sensors = np.union1d(sensors, self.sensors if dropped is None else self.sensors[~dropped])
        old = self.slots[sensors]
        before, self.evidence = self.evidence, np.zeros(sensors.size, EVIDENCE)
        self.evidence.view(_OPAQUE)[old >= 0] = before.view(_OPAQUE)[old[old >= 0]]
        self.slots[self.sensors], self.sensors = -1, sensors
        self.slots[sensors], self.worth = np.arange(sensors.size), np.zeros(sensors.size)

    def keep_peak(self) -> None:
        if self.recovery < 1.0 or not self.peak_sensors.size:
            self.peak_sensors, self.peak_evidence = (
                self.sensors,
                self.evidence.view(_OPAQUE).copy().view(EVIDENCE),
            )

    def forget(self, sensors: Indices) -> None:
        """Reads of these from before another fault began or ended would now mislead."""
        slots = self.slots[sensors]
        for name in (*MEANS.split(), "symptoms"):
            self.evidence[name][slots[slots >= 0]] = 0.0
