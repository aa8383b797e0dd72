"""One message for any number of notices."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from edged.alarms.lifecycle import State
from edged.alarms.priority import urgency
from edged.notify.ledger import Notice
from edged.text import some_of
from edged_drivers.shared.text.wording import one_line

LONGEST_TITLE = 120
_SINCE_THEN: dict[str, str] = {
    State.ACKNOWLEDGED: "It has been acknowledged.",
    State.SHELVED: "It has been shelved.",
    State.CLEARED_UNACKNOWLEDGED: "It has cleared.",
    State.NORMAL: "It has cleared.",
}


class Message(NamedTuple):
    title: str
    body: str
    severity: str | None
    """The highest of what still stands; None if nothing does."""


def compose(notices: Sequence[Notice], cursor: int, dropped: int, room: int) -> Message:
    """The most urgent come first, in full as far as `room` characters allow. The rest are counted by gateway.

    A notice that was news before the destination's `cursor` is a reminder.
    """
    ordered = sorted(notices, key=lambda notice: (urgency(notice.state, notice.severity), notice.number))
    lost = [f"{dropped:,} older ones could not be kept; see each gateway's journal."] if dropped else []
    lines = [_line(notice, notice.news_number <= cursor) for notice in ordered]
    fitting = bisect_right(list(accumulate(len(line) + 2 for line in lines)), room + 2)
    for shown in range(max(fitting, 1), 0, -1):
        rest = [*_counted(ordered[shown:]), *lost]
        if len(body := "\n\n".join([*lines[:shown], *rest])) <= room:
            break
    else:
        ending = "".join(f"\n\n{line}" for line in rest)[: room // 2]
        body = one_line(lines[0], max(room - len(ending), 1)) + ending
    severity = ordered[0].severity if ordered[0].stands else None
    return Message(one_line(_title(ordered, cursor), LONGEST_TITLE), body, severity)


def _title(ordered: Sequence[Notice], cursor: int) -> str:
    first, alarms = ordered[0], [notice for notice in ordered if notice.kind == "alarm"]
    if len(ordered) == 1 and not alarms:
        return f"{first.monitor or 'The broker'} {'is silent' if first.stands else 'is back'}"
    reminder = "Reminder: " * all(notice.news_number <= cursor for notice in ordered)
    if len(ordered) == 1:
        return f"{reminder}{first.monitor}: {first.severity} alarm{_on_assets(ordered)}"
    silent = sum(notice.stands for notice in ordered if notice.kind == "silence")
    counts = {"alarm" + "s" * (len(alarms) > 1): len(alarms), "silent": silent}
    counts["back"] = len(ordered) - len(alarms) - silent
    monitors = list(dict.fromkeys(notice.monitor or "the broker" for notice in ordered))
    where = some_of(monitors) + (_on_assets(ordered) if len(monitors) == 1 else "")
    return f"{reminder}{', '.join(f'{n:,} {what}' for what, n in counts.items() if n)}: {where}"


def _on_assets(notices: Sequence[Notice]) -> str:
    assets = list(dict.fromkeys(notice.asset for notice in notices if notice.asset))
    return f" on {some_of(assets)}" if assets else ""


def _line(notice: Notice, is_reminder: bool) -> str:
    if notice.kind == "silence":
        name = notice.monitor or "The broker"
        return f"{name} is silent: {notice.message}." if notice.stands else f"{name} was silent, and is back."
    raised = f"Raised {notice.raised_time[:19].replace('T', ' ')} UTC, id" if notice.raised_time else "Id"
    parts = [
        f"[{notice.severity}] {notice.monitor}: {notice.message.rstrip('.')}.",
        "Still unacknowledged." if is_reminder else _SINCE_THEN.get(notice.state, ""),
        f"Advice: {notice.advice.rstrip('.')}." if notice.advice else "",
        f"{raised} {one_line(notice.alarm)}",
    ]
    return " ".join(filter(None, parts))


def _counted(notices: Sequence[Notice]) -> list[str]:
    counts = Counter(notice.monitor or "the broker" for notice in notices)
    names = [f"{monitor} ({count:,})" for monitor, count in counts.most_common()]
    where = some_of(names, 20) + (_on_assets(notices) if len(counts) == 1 else "")
    return [f"And {len(notices):,} more: {where}."] if notices else []
