"""What people have been told, and what they are still to be told. No I/O and no clock.

Each alarm, and each silence, is one notice. A notice gets the next number whenever it is to be told again, and each
destination has a cursor into those numbers. So a destination that was out gets each notice once, as it is by then.
"""

import uuid
from collections.abc import Collection, Iterable, Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from edged.alarms.lifecycle import STANDING, State, Transition
from edged.alarms.priority import rank
from edged_drivers.shared.broker.retained_by_name import MOST_GATEWAYS
from edged_drivers.shared.text.wording import one_line

FORMAT = 1
MOST_NOTICES = 10_000
MOST_FINISHED = 2000
"""Notices that need nothing more, kept so that an event which comes twice is told once."""
LONGEST_TEXT = 600
SILENCE = "high"
"""The severity with which a silence is ranked among the alarms. It is told whatever severity was chosen."""

Text = Annotated[str, AfterValidator(lambda text: one_line(text[: 2 * LONGEST_TEXT], LONGEST_TEXT))]


class HeardAlarm(BaseModel):
    """The part of an event that matters here. Anyone on the broker may have written it."""

    alarm: Annotated[str, Field(min_length=1, max_length=100)]
    seq: Annotated[int, Field(ge=0, lt=2**63)]
    event: Text
    state: Text
    severity: Text
    message: Text
    mode: Text = ""
    advice: Text = ""
    raised_time: Text | None = None
    reason: Text | None = None
    by: Text | None = None
    asset: Text | None = None


class Notice(BaseModel):
    kind: Literal["alarm", "silence"]
    monitor: str
    """Empty for the silence of the broker."""
    alarm: str = ""
    seq: int = 0
    state: str
    severity: str
    message: str = ""
    mode: str = ""
    advice: str = ""
    raised_time: str | None = None
    asset: str | None = None
    number: int = 0
    """Its place in the queue. 0 until there is something to tell."""
    news_number: int = 0
    """The place that it had when it was last news, and no reminder."""
    queued_at: float = 0.0
    """Seconds since 1970."""

    @property
    def stands(self) -> bool:
        return self.state in STANDING


class Ledger(BaseModel):
    version: int = FORMAT
    session: str = Field(default_factory=lambda: uuid.uuid4().hex)
    """Names the session on the broker, and salts the keys of `cursors`."""
    last_number: int = 0
    cursors: dict[str, int] = Field(default_factory=dict)
    """For each destination, the number up to which it has taken every notice."""
    notices: dict[str, Notice] = Field(default_factory=dict)
    listed_to: dict[str, int] = Field(default_factory=dict)
    """For each gateway, the newest `seq` in its last list. What had cleared by then may since have been pruned."""
    dropped: dict[str, int] = Field(default_factory=dict)
    """For each destination, how many notices had to make room before it took them."""

    def serve(self, destinations: Collection[str]) -> None:
        """A new destination may be an old one with its password mended, so it gets whatever any was still owed."""
        start = min(self.cursors.values(), default=0)
        self.cursors = {key: self.cursors.get(key, start) for key in destinations}
        self.dropped = {key: count for key, count in self.dropped.items() if key in destinations}

    def hear_event(self, monitor: str, heard: HeardAlarm, least: str, now: float) -> bool:
        """`least` is the severity from which alarms are told. Returns whether anything changed."""
        key, is_wanted = f"{monitor}/{heard.alarm}", rank(heard.severity) >= rank(least)
        if not (notice := self.notices.get(key)):
            if not is_wanted:
                return False
            notice = Notice(kind="alarm", monitor=monitor, alarm=heard.alarm, seq=-1, state="", severity="")
            self.notices[key] = notice
        is_newer, is_finding = heard.seq > notice.seq, heard.event in (Transition.RAISED, Transition.ISOLATED)
        # The retained topic can be ahead of the events, so even an old `raised` is told if nothing yet was.
        is_untold = not notice.number and (heard.event == Transition.RAISED or (is_newer and _asks(heard)))
        is_news = is_wanted and (is_untold or (is_newer and _asks_again(notice, heard)))
        if is_finding and (is_newer or is_untold):
            notice.message = heard.message
        if is_newer:
            notice.message = notice.message or heard.message
            for name in ("seq", "state", "severity", "mode", "advice", "raised_time", "asset"):
                setattr(notice, name, getattr(heard, name))
        if is_news:
            self._queue(notice, now, is_news=True)
        return is_news or is_newer

    def hear_list(
        self, monitor: str, listed: list[HeardAlarm], is_whole: bool, least: str, now: float
    ) -> bool:
        """The retained list of open alarms makes up for events that never came, as before the first start."""
        known = self.listed_to.get(monitor, -1)
        fresh = [heard for heard in listed if heard.state in STANDING or heard.seq > known]
        changes = [self.hear_event(monitor, heard, least, now) for heard in fresh]
        if listed and (known >= 0 or len(self.listed_to) < MOST_GATEWAYS):
            self.listed_to[monitor] = max(heard.seq for heard in listed)
        latest = {heard.alarm: heard for heard in listed}
        for notice in self._alarms_of(monitor):
            heard, state = latest.get(notice.alarm), notice.state
            if heard and heard.seq == notice.seq:
                notice.state = heard.state
            elif not heard and is_whole and notice.stands:
                notice.state = State.NORMAL
            changes.append(notice.state != state)
        return any(changes)

    def note_silence(self, monitor: str, why: str | None, now: float) -> bool:
        """With None, the gateway has been heard from. Only a change is told."""
        key = f"{monitor}/"
        if self.is_silent(monitor) == (why is not None):
            return False
        if why is None:
            self.notices[key].state = State.NORMAL
        else:
            state = State.UNACKNOWLEDGED
            self.notices[key] = Notice(
                kind="silence", monitor=monitor, state=state, severity=SILENCE, message=why
            )
        self._queue(self.notices[key], now, is_news=True)
        return True

    def is_silent(self, monitor: str) -> bool:
        return (notice := self.notices.get(f"{monitor}/")) is not None and notice.stands

    def retire(self, monitor: str) -> None:
        """A gateway has been taken off the broker for good."""
        self.notices.pop(f"{monitor}/", None)
        self.listed_to.pop(monitor, None)
        for notice in self._alarms_of(monitor):
            notice.state = State.NORMAL

    def remind(self, every: float, least: str, now: float) -> bool:
        """Nobody can acknowledge the alarms of a gateway that is silent, so those wait."""
        due = [
            notice
            for notice in self.notices.values()
            if notice.kind == "alarm" and notice.state == State.UNACKNOWLEDGED and notice.number
            # The clock may have been set back, which must not put a reminder off for as long.
            if abs(now - notice.queued_at) >= every and rank(notice.severity) >= rank(least)
            if not (self.is_silent(notice.monitor) or self.is_silent(""))
        ]
        for notice in due:
            self._queue(notice, now, is_news=False)
        return bool(due)

    def owed(self, destination: str) -> list[Notice]:
        """A reminder that has not gone out lapses once its alarm is acknowledged."""
        cursor = self.cursors[destination]
        if cursor == self.last_number:
            return []
        return [
            notice
            for notice in self.notices.values()
            if notice.news_number > cursor
            or (notice.number > cursor and notice.state == State.UNACKNOWLEDGED)
        ]

    def delivered(self, destination: str, number: int, dropped: int = 0) -> None:
        self.cursors[destination] = number
        self.dropped[destination] = self.dropped.get(destination, 0) - dropped

    def prune(self) -> None:
        """Past the limit, what has been told goes first, and then the least severe of what has not."""
        if len(self.notices) <= MOST_FINISHED:
            return
        told = min(self.cursors.values(), default=0)
        finished = [key for key, one in self.notices.items() if one.news_number <= told and not one.stands]
        self._drop(finished[:-MOST_FINISHED])
        if (excess := len(self.notices) - MOST_NOTICES) > 0:
            worth = {
                key: (n.news_number > told, n.stands, rank(n.severity)) for key, n in self.notices.items()
            }
            self._drop(sorted(worth, key=worth.__getitem__)[:excess])

    def _drop(self, keys: Iterable[str]) -> None:
        for notice in map(self.notices.pop, keys):
            for destination, cursor in self.cursors.items():
                self.dropped[destination] = self.dropped.get(destination, 0) + (notice.news_number > cursor)

    def _alarms_of(self, monitor: str) -> Iterator[Notice]:
        return (one for one in self.notices.values() if one.monitor == monitor and one.kind == "alarm")

    def _queue(self, notice: Notice, now: float, is_news: bool) -> None:
        self.last_number += 1
        notice.number, notice.queued_at = self.last_number, now
        notice.news_number = notice.number if is_news else notice.news_number


def _asks(heard: HeardAlarm) -> bool:
    return heard.state in (State.UNACKNOWLEDGED, State.CLEARED_UNACKNOWLEDGED)


def _asks_again(notice: Notice, heard: HeardAlarm) -> bool:
    """The alarm has come off the shelf, or has spread, grown or been renamed, and no operator made it so."""
    if heard.state != State.UNACKNOWLEDGED:
        return False
    if heard.event == Transition.UNSHELVED:
        return True
    has_changed = heard.mode != notice.mode or rank(heard.severity) > rank(notice.severity)
    is_back = notice.state in (State.ACKNOWLEDGED, State.SHELVED)
    return (
        heard.event == Transition.ISOLATED and not heard.by and bool(heard.reason or has_changed or is_back)
    )
