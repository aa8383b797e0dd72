"""The alarms that are open now, moved through the life cycle."""

import time
import uuid
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

from edged.alarms.events import Alarms, Event, subject_of, timestamp
from edged.alarms.lifecycle import STANDING, TRANSITIONS, State, Transition, state_after
from edged.alarms.messages import with_asset
from edged.alarms.priority import urgency
from edged.errors import InputError
from edged_drivers.shared.text.durations import format_duration

MOST_CLEARED_UNACKNOWLEDGED = 50
LONGEST_SHELF = 30 * 86400.0
LATEST = "latest"
"""In place of an id, for a button that cannot know one: the newest alarm that the command can take."""


def _random_id() -> str:
    return uuid.uuid4().hex


class AlarmBook:
    """An alarm is held as its latest event, so the journal's events are enough to restore the book."""

    def __init__(
        self,
        monitor: str,
        last_seq: int = 0,
        latest: Iterable[Event] = (),
        wall_clock: Callable[[], float | None] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
        new_id: Callable[[], str] = _random_id,
    ) -> None:
        self.cycle = 0
        self._monitor = monitor
        self._seq = last_seq
        self._wall_clock = wall_clock
        self._monotonic = monotonic
        self._new_id = new_id
        self._unsent: list[Event] = []
        self.open = {event.alarm: event for event in latest}
        self._shelf_ends = {
            alarm: monotonic() + self._shelf_left(event)
            for alarm, event in self.open.items()
            if event.state is State.SHELVED
        }

    def standing(self, kind: str | None = None) -> list[Event]:
        return [e for e in self.open.values() if e.state in STANDING and kind in (None, e.kind)]

    def payload(self) -> Alarms:
        events = sorted(self.open.values(), key=lambda event: urgency(event.state, event.severity))
        return Alarms(
            alarms=tuple(event for event in events if event.state in STANDING),
            cleared_unacknowledged=tuple(event for event in events if event.state not in STANDING),
        )

    def assign_assets(self, asset_of: Callable[[Event], str | None]) -> None:
        """The assets may have changed since an alarm was raised. Its later events name the present one."""
        for alarm, event in self.open.items():
            if (asset := asset_of(event)) != event.asset:
                self.open[alarm] = event.model_copy(update={"asset": asset})

    def take_events(self) -> list[Event]:
        """The transitions since the last call."""
        events, self._unsent = self._unsent, []
        return events

    def newest(self, wanted: Callable[[Event], bool]) -> list[str]:
        """At most one alarm. Those that stand come before those that have cleared."""
        events = sorted(filter(wanted, self.open.values()), key=lambda event: event.state in STANDING)
        return [event.alarm for event in events[-1:]]

    def find(self, id_or_mode: str, transition: Transition | None = None) -> str:
        """The alarm that an operator means: by its id or the start of it, its mode or limit's sensor, or as latest."""
        if id_or_mode in self.open:
            return id_or_mode
        matches = [event.alarm for event in self.standing() if event.mode == id_or_mode]
        matches = matches or [alarm for alarm in self.open if id_or_mode and alarm.startswith(id_or_mode)]
        limits = [event for event in self.open.values() if event.limit and event.sensors == (id_or_mode,)]
        matches = matches or [event.alarm for event in limits if (event.state, transition) in TRANSITIONS]
        if not matches and id_or_mode == LATEST:
            matches = self.newest(lambda event: (event.state, transition) in TRANSITIONS)
        if len(matches) != 1:
            count = "more than one" if matches else "no"
            raise InputError(f"{count} open alarm matches {id_or_mode!r}; `edged status` lists their ids")
        return matches[0]

    def replay(self, event: Event) -> None:
        """Take up an event that was made before a restart, but never reached the journal."""
        self._seq = event.seq
        self._shelf_ends.pop(event.alarm, None)
        if event.state is State.SHELVED:
            self._shelf_ends[event.alarm] = self._monotonic() + self._shelf_left(event)
        self._enter(event)

    def raise_alarm(self, **details: Any) -> str:
        alarm = self._new_id()[:16]
        now = self._now()
        self._record(Transition.RAISED, State.NORMAL, {**details, "alarm": alarm, "raised_time": now})
        return alarm

    def move(self, alarm: str, transition: Transition, **details: Any) -> None:
        latest = self.open[alarm]
        self._record(transition, latest.state, {**dict(latest), "by": None, "reason": None, **details})

    def acknowledge(self, alarm: str, by: str) -> None:
        self._operate(alarm, Transition.ACKNOWLEDGED, "acknowledged", by)

    def shelve(self, alarm: str, seconds: float, by: str) -> None:
        if not 0 < seconds <= LONGEST_SHELF:
            raise InputError(f"an alarm can be shelved for at most {format_duration(LONGEST_SHELF)}")
        now = self._wall_clock()
        until = None if now is None else timestamp(now + seconds)
        action = f"shelved for {format_duration(seconds)}"
        self._operate(alarm, Transition.SHELVED, action, by, shelved_until=until, shelved_seconds=seconds)
        self._shelf_ends[alarm] = self._monotonic() + seconds

    def unshelve(self, alarm: str, by: str) -> None:
        self._operate(alarm, Transition.UNSHELVED, "unshelved", by)

    def expire_shelves(self) -> None:
        for alarm in [alarm for alarm, end in self._shelf_ends.items() if end <= self._monotonic()]:
            self.unshelve(alarm, by="expiry")

    def _operate(self, alarm: str, transition: Transition, action: str, by: str, **details: Any) -> None:
        subject = subject_of(self.open[alarm])
        self.move(alarm, transition, by=by, message=f"{subject}: {action} by {by}", **details)

    def _record(self, transition: Transition, before: State, fields: dict[str, Any]) -> None:
        alarm = fields["alarm"]
        # A name that an operator gave is no news to them.
        names = fields["mode"], set(fields.get("one_of", ()))
        latest = self.open.get(alarm)
        renamed = latest is not None and (latest.mode, set(latest.one_of)) != names and not fields["by"]
        accepted, grown = fields.get("accepted", False), bool(fields.get("reason"))
        if (state := state_after(before, transition, renamed, accepted, grown)) is None:
            raise InputError(f"alarm {alarm} is {before}, so it cannot be {transition}")
        if state is not State.SHELVED:
            self._shelf_ends.pop(alarm, None)
            fields |= {"shelved_until": None, "shelved_seconds": None}
        self._seq += 1
        fields |= {"id": self._new_id(), "seq": self._seq, "monitor": self._monitor, "time": self._now()}
        event = Event.model_validate(fields | {"event": transition, "state": state, "cycle": self.cycle})
        self._enter(event.model_copy(update={"message": with_asset(event.message, event)}))

    def _enter(self, event: Event) -> None:
        self._unsent.append(event)
        if event.state is State.NORMAL:
            self.open.pop(event.alarm, None)
        else:
            self.open[event.alarm] = event
        cleared = [event.alarm for event in self.open.values() if event.state not in STANDING]
        for oldest in cleared[:-MOST_CLEARED_UNACKNOWLEDGED]:
            del self.open[oldest]

    def _now(self) -> str | None:
        now = self._wall_clock()
        return None if now is None else timestamp(now)

    def _shelf_left(self, event: Event) -> float:
        """The wall clock may have stepped since, so a shelf never outlasts what was asked."""
        now = self._wall_clock()
        if now is None or event.shelved_until is None or event.shelved_seconds is None:
            return 0.0
        return min(datetime.fromisoformat(event.shelved_until).timestamp() - now, event.shelved_seconds)
