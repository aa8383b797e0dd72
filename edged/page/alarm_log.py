"""Events gathered by alarm."""

from collections.abc import Container, Iterable, Sequence

from edged.alarms.answers import Answer
from edged.alarms.events import Event, subject_of
from edged.alarms.lifecycle import STANDING, State, Transition
from edged.alarms.messages import describe, with_asset
from edged.detection.events import UNKNOWN
from edged.page.encoding import to_json
from edged.page.scenes import Scene

MOST_STEPS = 12
_OF_A_NAME = {"mode", "confidence", "candidates", "isolated", "one_of", "severity", "advice"}


class Case:
    """One alarm's story."""

    def __init__(self, event: Event) -> None:
        self.events: list[Event] = []
        self.scene = event.alarm if event.limit else None
        self._json: bytes | None = None
        self._finding = self._first_finding = event
        self._own_finding: Event | None = None
        """The monitor's latest word that owes nothing to a label."""
        self._labels: set[str] = set()
        self._answer: Answer | None = None
        self._follows_answers = self._is_dropped = False
        self.add(event)

    @property
    def latest(self) -> Event:
        return self.events[-1]

    def add(self, event: Event) -> None:
        if self.events and event.seq <= self.latest.seq:
            return
        is_finding = event.event in (Transition.RAISED, Transition.ISOLATED)
        if event.by and (is_finding or (self.events and event.mode != self.latest.mode)):
            self._labels.add(event.mode)
        if is_finding:
            self._finding = event
            self._own_finding = self._own_finding if event.mode in self._labels else event
        self.events.append(event)
        del self.events[1 : 1 - MOST_STEPS]
        self._json = None

    def follow(self, answer: Answer | None, is_open: bool) -> None:
        """The events of an alarm end when it does, but its answer can be given or taken back at any time."""
        is_dropped = not is_open and self.latest.state is State.CLEARED_UNACKNOWLEDGED
        if not self._follows_answers or (answer, is_dropped) != (self._answer, self._is_dropped):
            self._answer, self._is_dropped, self._follows_answers, self._json = answer, is_dropped, True, None

    def json(self, scenes: Sequence[Scene]) -> bytes:
        # A standing alarm gets a new scene when a reload has begun the history again.
        if self.latest.kind == "process" and (not self._json or self.latest.state in STANDING):
            self._find_scene(scenes)
        self._json = self._json or to_json(self._fields())
        return self._json

    def _find_scene(self, scenes: Sequence[Scene]) -> None:
        if all(scene.key != self.scene for scene in scenes):
            asset = self.latest.asset
            # An alarm from before the plant had assets names none.
            own = (scene for scene in scenes if asset in (None, scene.finding.asset))
            best = max(own, key=self._likeness, default=None)
            if best and self._likeness(best):
                self.scene, self._json = best.key, None

    def _likeness(self, scene: Scene) -> int:
        """Scenes follow the monitor's faults, which know nothing of alarms."""
        together = abs(self._raised_cycle - scene.raised) <= 1
        # After a restart, a standing alarm is older than the scene of its fault.
        resumed = scene.standing and self.latest.state in STANDING and self._raised_cycle < scene.raised
        ours, theirs = set(self.latest.sensors), set(scene.finding.sensors)
        shared = len(ours & theirs) + (ours == theirs)
        return shared * (100 if together else resumed)

    @property
    def _raised_cycle(self) -> int:
        first = self.events[0]
        return first.cycle if first.event is Transition.RAISED else first.onset_cycle

    def _fields(self) -> dict[str, object]:
        raising = [(symptom.sensor, symptom.kind) for symptom in self._first_finding.symptoms[:1]]
        is_told = set(raising) <= {(one.sensor, one.kind) for one in self._finding.symptoms}
        cleared = next((e for e in self.events if e.event is Transition.CLEARED), None)
        fields = self.latest.model_dump(mode="json") | {
            "finding": _without_asset(self._finding),
            "found": self._finding.model_dump(mode="json", include={"time", "cycle"}),
            "first_finding": None if is_told else describe(self._first_finding.symptoms[0]),
            "raised_cycle": self._raised_cycle,
            "cleared_cycle": cleared and cleared.cycle,
            "steps": [
                e.model_dump(mode="json", include={"event", "time", "cycle", "by", "accepted"})
                for e in self.events
            ],
            "scene": self.scene,
        }
        fields |= self._as_answered() if self._follows_answers else {}
        shown = self.latest.model_copy(update={"mode": fields["mode"]})
        return fields | {"subject_names_asset": with_asset(subject_of(shown), shown) == subject_of(shown)}

    def _as_answered(self) -> dict[str, object]:
        answer, latest, own = self._answer, self.latest, self._own_finding
        fields: dict[str, object] = {
            "answer": answer and answer.public(),
            "accepted": answer is not None and not answer.mode,
            "is_withdrawn": not answer and bool(self._labels or latest.accepted),
            "state": State.NORMAL if self._is_dropped else latest.state,
        }
        if latest.state in STANDING:
            return fields
        if latest.mode in self._labels and not (answer and answer.mode == latest.mode):
            own = own or latest.model_copy(update={"mode": UNKNOWN, "candidates": (), "advice": ""})
            fields |= own.model_dump(mode="json", include=_OF_A_NAME)
            fields["finding"] = _without_asset(own) if self._own_finding else subject_of(own)
        if answer and answer.mode:
            fields |= {
                "mode": answer.mode,
                "confidence": 1.0,
                "candidates": [],
                "isolated": True,
                "one_of": [],
            }
        return fields


def _without_asset(event: Event) -> str:
    """Its message, for below a title that names the asset."""
    return event.message.removeprefix(f"{event.asset}: ") if event.asset else event.message


class AlarmLog:
    """The alarms that stand or are `waiting` to be acknowledged, and the `most_past` others that ended last."""

    def __init__(self, most_past: int) -> None:
        self.cases: dict[str, Case] = {}
        self._most_past = most_past

    def add(self, events: Iterable[Event], waiting: Container[str] = ()) -> None:
        for event in events:
            if event.alarm in self.cases:
                self.cases[event.alarm].add(event)
            else:
                self.cases[event.alarm] = Case(event)
        latest = (case.latest for alarm, case in self.cases.items() if alarm not in waiting)
        past = [event for event in latest if event.state not in STANDING]
        for event in sorted(past, key=lambda event: event.seq)[: -self._most_past]:
            del self.cases[event.alarm]
