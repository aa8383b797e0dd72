"""Nodes that hold up a Read, as those of a dead device behind a gateway do, and finding which they are.

A server answers a request only when it has every node's value. So a request that is overdue is left to run beside
the cycle, and its late answer is used only to tell its nodes apart:

    some statuses are Bad      those nodes are laggards, and the others go back to the cycle
    all are Good, or none came each half is asked again, until one node is left

A laggard is retried beside the cycle too, until it answers in time. No value from here is ever a reading.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from edged_drivers.contract import Missing
from edged_drivers.opc_ua.failures import ServerError, explain_node
from edged_drivers.opc_ua.values import SECONDS_TO_BE_OUT, Answer, Values
from edged_drivers.shared.connecting.backoff import RetryRation
from edged_drivers.shared.text.durations import format_duration

LEAST_HOLD_UP = 0.25
"""Seconds. A request holds the cycle up if it takes longer than this and than the cycle."""
ROUND_TRIPS_TO_WAIT = 4
MOST_OVERDUE = 8
"""Requests that may be overdue at once. Past these, nothing more is asked."""
LATE_IN_A_ROW = 3
"""After so many late answers with no prompt one between, the whole server is slow."""
LONGEST_REST = 120.0
"""Seconds between retries, on a server that answers nothing else while it waits for a device."""


class Purpose(Enum):
    CYCLE = auto()
    SEARCH = auto()
    RETRY = auto()


@dataclass
class Request:
    numbers: list[int]
    answer: asyncio.Task[list[Answer]]
    purpose: Purpose
    is_behind: bool
    """It was sent while another was overdue, which a server may finish first."""

    def __post_init__(self) -> None:
        self._sent = time.monotonic()
        self._ended: float | None = None
        self.answer.add_done_callback(self._end)

    def _end(self, answer: asyncio.Task[list[Answer]]) -> None:
        self._ended = time.monotonic()
        if not answer.cancelled():
            answer.exception()  # Otherwise asyncio logs the failure of a request that a stop gave up.

    @property
    def seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._sent


Send = Callable[[list[int]], asyncio.Task[list[Answer]]]


class Laggards:
    def __init__(self, values: Values, timeout: float, cycle: float, give_up: Callable[[str], None]) -> None:
        """`give_up` ends the session, for a request that the server has never answered."""
        self._values = values
        self._timeout = timeout
        self._hold_up = min(timeout, max(cycle, LEAST_HOLD_UP))
        self._give_up = give_up
        self._known: dict[int, Missing] = {}
        """Each laggard, and whether it is REFUSED, with a Bad status, or only a TIMEOUT."""
        self._overdue: list[Request] = []
        self._suspects: deque[list[int]] = deque()
        self._ration = RetryRation(LONGEST_REST)
        self._round_trip = 0.0
        self._late_in_a_row = 0

    @property
    def patience(self) -> float:
        """Seconds for which the cycle waits. Where one node lags, others of its device are likely to."""
        if not self._known:
            return self._timeout
        return min(self._timeout, max(self._hold_up, ROUND_TRIPS_TO_WAIT * self._round_trip))

    @property
    def is_waiting(self) -> bool:
        return bool(self._overdue)

    @property
    def is_retrying(self) -> bool:
        return any(request.purpose is Purpose.RETRY for request in self._overdue)

    @property
    def is_full(self) -> bool:
        return len(self._overdue) >= MOST_OVERDUE

    @property
    def is_searching(self) -> bool:
        return bool(self._overdue or self._suspects) and self._late_in_a_row < LATE_IN_A_ROW

    def aside(self) -> dict[int, Missing]:
        """The nodes that must stay out of the cycle's requests, each with why it has no value."""
        return dict.fromkeys(self._undecided(), Missing.TIMEOUT) | self._known

    def resting(self) -> Iterable[int]:
        """Those of them that cannot be retried now."""
        return self._undecided() if self._may_retry else self.aside()

    def send_beside(self, wanted: Sequence[int], send: Send) -> None:
        """Ask about the next suspects, or else retry the wanted laggards. One such request is out at a time."""
        if self._suspects and not self._overdue:
            numbers, purpose = self._suspects.popleft(), Purpose.SEARCH
        elif self._may_retry and (numbers := [number for number in wanted if number in self._known]):
            # A Good status does not say which node was late, so one that gives no other is retried alone.
            refused = [number for number in numbers if self._known[number] is Missing.REFUSED]
            numbers, purpose = refused if numbers[0] in refused else numbers[:1], Purpose.RETRY
        else:
            return
        self._overdue.append(Request(numbers, send(numbers), purpose, False))

    def follow(self, request: Request) -> None:
        """The cycle has stopped waiting for this request."""
        self._overdue.append(request)

    def note_answer(self, request: Request, answers: Sequence[Answer]) -> None:
        """Of a request that the cycle did wait for."""
        self._note_time(request, answers)
        if request.seconds > self._hold_up and not request.is_behind:
            bad = (n for n, answer in zip(request.numbers, answers, strict=True) if not answer.is_good)
            self._known |= dict.fromkeys(bad, Missing.REFUSED)

    def note_silence(self, seconds: float) -> None:
        """A server that stood still while a request was overdue would do so again for each retry."""
        if seconds > self._hold_up:
            self._ration.charge(self._timeout + seconds)

    def collect(self) -> None:
        """Judge the overdue requests that have ended."""
        for request in [request for request in self._overdue if request.answer.done()]:
            self._overdue.remove(request)
            try:
                self._judge(request, request.answer.result())
            except ServerError as error:
                if error.status == "BadTimeout":
                    self._give_up(str(error))
                    self._ration.charge(request.seconds)
                    self._narrow(request, f"the server gives no answer for it in {_about(request.seconds)}")

    async def next_answer(self, seconds: float) -> None:
        if self._overdue:
            answers = [request.answer for request in self._overdue]
            await asyncio.wait(answers, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)

    def cancel(self) -> None:
        while self._overdue:
            self._overdue.pop().answer.cancel()

    @property
    def _may_retry(self) -> bool:
        return not self._overdue and not self._suspects and self._ration.allows()

    def _undecided(self) -> list[int]:
        groups = (*(request.numbers for request in self._overdue), *self._suspects)
        return [number for group in groups for number in group]

    def _note_time(self, request: Request, answers: Sequence[Answer]) -> None:
        is_good = all(answer.is_good for answer in answers)
        if is_good and request.is_behind and request.seconds > self._hold_up + self._round_trip:
            self._ration.charge(request.seconds)
        if request.seconds <= self._timeout:
            self._late_in_a_row = 0
            self._round_trip = request.seconds if is_good else self._round_trip

    def _judge(self, request: Request, answers: Sequence[Answer]) -> None:
        self._note_time(request, answers)
        seconds, now = request.seconds, time.monotonic()
        bad = {n: answer for n, answer in zip(request.numbers, answers, strict=True) if not answer.is_good}
        if not bad and seconds > self._timeout:
            self._narrow(request, f"the server answers for it only after {_about(seconds)}")
            return
        for number in request.numbers:
            if number in bad and seconds > self._hold_up:
                self._known[number] = Missing.REFUSED
                reason = explain_node(bad[number].status, _about(seconds))
                self._values.counters["bad_status"] += 1
                self._values.fail(number, Missing.REFUSED, reason, now, at_once=seconds > SECONDS_TO_BE_OUT)
            else:
                self._known.pop(number, None)
                self._values.retry_now(number)

    def _narrow(self, request: Request, symptom: str) -> None:
        """The request was late, and no status says for which node."""
        numbers, half = request.numbers, (len(request.numbers) + 1) // 2
        blamed: list[int] = []
        if len(numbers) == 1 and request.purpose is not Purpose.CYCLE:
            blamed, self._known[numbers[0]] = numbers, Missing.TIMEOUT
        elif not request.is_behind:
            self._suspects.extend(filter(None, (numbers[:half], numbers[half:])))
        self._late_in_a_row += 1
        if self._late_in_a_row >= LATE_IN_A_ROW:
            blamed = [*numbers, *self._undecided()]
        for number in blamed:
            reason = f"{symptom}; check the device behind the server, or raise `timeout`"
            self._values.fail(number, Missing.TIMEOUT, reason, time.monotonic(), at_once=True)


def _about(seconds: float) -> str:
    return format_duration(round(seconds, 1))
