"""Which of a server's answers are readings, and which nodes are out. No I/O: the caller gives the time."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from edged_drivers.contract import Held, Missing
from edged_drivers.opc_ua.failures import explain_node
from edged_drivers.opc_ua.settings import OpcUaPoint, OpcUaSettings
from edged_drivers.shared.connecting.backoff import Backoff
from edged_drivers.shared.text.durations import format_duration
from edged_drivers.shared.text.payloads import to_number

FAILURES_TO_BE_OUT = 3
SECONDS_TO_BE_OUT = 2.0


class Answer(NamedTuple):
    value: Any
    type: str
    status: str
    is_good: bool
    source_time: datetime | None


@dataclass
class Trouble:
    reason: str
    since: float
    retries: Backoff
    failures: int = 0
    is_out: bool = False


class _Stamped(NamedTuple):
    source_time: datetime
    value: float
    first_seen: float


class Values:
    def __init__(self, settings: OpcUaSettings, points: Sequence[OpcUaPoint]) -> None:
        self._settings = settings
        self._points = points
        self._last: dict[int, _Stamped] = {}
        self.trouble: dict[int, Trouble] = {}
        """Of the nodes whose last answer was of no use."""
        self.counters = Counter(bad_status=0)

    def judge(self, number: int, answer: Answer, now: float) -> float | Held | Missing:
        point = self._points[number]
        if not answer.is_good:
            self.counters["bad_status"] += 1
            return self.fail(number, Missing.REFUSED, explain_node(answer.status), now)
        try:
            value = _number(answer, point.index)
        except ValueError as error:
            return self.fail(number, Missing.CORRUPT, str(error), now)
        if not math.isfinite(value) or value in point.invalid:
            return self.fail(
                number, Missing.INVALID, f"its value is {answer.value}, which means no reading", now
            )
        result: float | Held | Missing = value
        if answer.source_time and self._settings.source_time:
            last = self._last.get(number)
            if not last or answer.source_time != last.source_time:
                self._last[number] = _Stamped(answer.source_time, value, now)
                if last and answer.source_time < last.source_time:
                    return self.fail(number, Missing.STALE, "its source time stamp runs backwards", now)
            elif value != last.value:
                reason = "its value changes but its source time stamp does not; set `source_time = false`"
                return self.fail(number, Missing.STALE, reason, now)
            elif (
                limit := point.silent_after or self._settings.silent_after
            ) and now > last.first_seen + limit:
                reason = f"its source time stamp has not moved for {format_duration(limit)}; check the device"
                return self.fail(number, Missing.STALE, reason, now)
            else:
                result = Held(value)
        self.trouble.pop(number, None)
        return result

    def fail(self, number: int, missing: Missing, reason: str, now: float, at_once: bool = False) -> Missing:
        """`at_once` is for a failure that has itself lasted long enough to put the node out."""
        trouble = self.trouble.setdefault(
            number, Trouble(reason, now, Backoff(cap=self._settings.max_backoff))
        )
        trouble.reason = reason
        trouble.failures += 1
        if at_once or trouble.failures >= FAILURES_TO_BE_OUT:
            trouble.retries.fail()
            trouble.is_out |= at_once or now >= trouble.since + SECONDS_TO_BE_OUT
        return missing

    def retry_now(self, number: int) -> None:
        if trouble := self.trouble.get(number):
            trouble.retries.reset()


def _number(answer: Answer, index: int | None) -> float:
    value = answer.value
    if isinstance(value, list):
        if index is None and len(value) != 1:
            raise ValueError(f"it is an array of {len(value)}; give an `index`")
        # Some servers pass over the range that was asked for, and send the whole array.
        place = index if index and len(value) != 1 else 0
        if place >= len(value):
            raise ValueError(f"its array has only {len(value)} elements; check `index`")
        value = value[place]
    elif index is not None and value is not None:
        raise ValueError("it is not an array; leave out `index`")
    try:
        return to_number(value)
    except ValueError:
        raise ValueError(f"its value, of type {answer.type}, is not a number") from None
