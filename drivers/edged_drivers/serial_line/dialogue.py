"""An instrument that answers queries. A reply does not name its query, so late ones are kept as a `Debt`."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from edged_drivers.contract import Block, Context, Missing, Outage, Probe
from edged_drivers.serial_line.instrument import Instrument, Results
from edged_drivers.serial_line.settings import ENCODING, LinePoint, LineSettings
from edged_drivers.shared.byte_streams.lateness import Debt
from edged_drivers.shared.byte_streams.link import LinkError
from edged_drivers.shared.connecting.backoff import Backoff, RetryRation

MISSES_BEFORE_OUTAGE = 3
GUESSED_TURNAROUND = 0.02
GUESSED_VALUE_LENGTH = 12
SMOOTHING = 0.1
COST_TOLERANCE = 0.05
TURNING_CHARACTERS = 3.5
"""Silence before a query. On two wires it would otherwise collide with the LF of a reply that ends in CR LF."""
PROMPT_SILENCE = 0.05
"""An unfinished line is only taken for a prompt after this. Otherwise its tail would pass for the reply."""


@dataclass
class _Query:
    text: str
    points: list[int]
    backoff: Backoff
    seconds: float
    replies: int = 0
    reply: list[bytes] = field(default_factory=list)
    trouble: str = ""


class Dialogue(Instrument):
    idle = 0.25

    def __init__(self, settings: LineSettings, points: Sequence[LinePoint], context: Context) -> None:
        super().__init__(settings, points, context)
        self.counts |= {"requests": 0, "timeouts": 0, "late_replies": 0}
        default_ending = settings.terminator or "\r\n"
        self._ending = default_ending if settings.query_terminator is None else settings.query_terminator
        self._queries: dict[str, _Query] = {}
        self._query_of = []
        for number, point in enumerate(points):
            text = point.query or settings.query or ""
            if text not in self._queries:
                seconds = GUESSED_TURNAROUND + len(text + self._ending) * settings.character_time
                self._queries[text] = _Query(text, [], Backoff(0.5, settings.max_backoff), seconds)
            query = self._queries[text]
            query.points.append(number)
            query.seconds += GUESSED_VALUE_LENGTH * settings.character_time
            self._query_of.append(query)
        self._misses = [0] * len(points)
        self._ration = RetryRation()
        self._debt: Debt | None = None
        self._held_until = self._quiet_since = self._heard_at = -math.inf
        self._echo = b""
        self._pause = max(settings.pause, TURNING_CHARACTERS * settings.character_time)
        self._blocks: Sequence[Block] = ()

    def tend(self) -> None:
        if not self.port.connect():
            return
        with contextlib.suppress(LinkError):
            self._listen(-math.inf)
        out = [query for query in self._queries.values() if self._out_points(query)]
        query = min(out, key=lambda query: query.backoff.retry_at, default=None)
        if query and query.backoff.due() and self._ration.allows() and self._held_until <= time.monotonic():
            self._ask(query, math.inf)
            if self._debt and any(self._is_up(point) for point in range(len(self.points))):
                self._ration.charge(2 * self.settings.timeout + self._debt.covered)

    async def read(self, wanted: list[int], deadline: float) -> Results:
        return await self.worker.run(lambda: self._read(wanted, deadline), deadline) or {}

    async def probe(self, wanted: list[int], deadline: float) -> list[Probe]:
        probes = await self.worker.run(lambda: self._probe(wanted, deadline), deadline)
        return probes or [Probe(point, Missing.NO_TIME) for point in wanted]

    def ready(self) -> list[bool]:
        free = self._held_until <= time.monotonic() + self.context.cycle / 2
        return [free and self._is_up(point) for point in range(len(self.points))]

    def outages(self) -> list[Outage]:
        return [
            Outage(f"query {query.text!r}", points, query.trouble)
            for query in self._queries.values()
            if (points := self._out_points(query))
        ]

    def blocks(self) -> Sequence[Block]:
        """The same object is returned until a cost moves, so that the planner need not take them in again."""
        queries = self._queries.values()
        costs = [self._pause + query.seconds for query in queries]
        if not self._blocks or any(
            abs(cost - block.seconds) > COST_TOLERANCE * cost
            for cost, block in zip(costs, self._blocks, strict=True)
        ):
            self._blocks = [
                Block(query.points, cost, overhead=cost) for query, cost in zip(queries, costs, strict=True)
            ]
        return self._blocks

    def _is_up(self, point: int) -> bool:
        return self._misses[point] < MISSES_BEFORE_OUTAGE

    def _out_points(self, query: _Query) -> list[int]:
        return [point for point in query.points if not self._is_up(point)]

    def _read(self, wanted: list[int], deadline: float) -> Results:
        results: Results = {}
        for point in wanted:
            if not self._is_up(point):
                results.setdefault(point, Missing.OFFLINE)
            elif point not in results:
                results |= self._ask(self._query_of[point], deadline)
        return results

    def _probe(self, wanted: list[int], deadline: float) -> list[Probe]:
        results: Results = {}
        probes = []
        for point in wanted:
            query = self._query_of[point]
            if point not in results:
                results |= self._ask(query, deadline)
            value = results.get(point, Missing.NO_TIME)
            line = next(
                (line for line in query.reply if self.parser.parse(line, [point])), b"".join(query.reply[:1])
            )
            advice = self.port.problem or (query.trouble if self._misses[point] else "")
            details = {"query": query.text} | self.show(line)
            probes.append(Probe(point, value, query.seconds if query.replies else None, details, advice))
        return probes

    def _ask(self, query: _Query, deadline: float) -> Results:
        """Results for all the query's points; none if it could not be sent by the deadline."""
        try:
            while self.port.connect():
                if not self._await_turn(deadline):
                    return {}
                in_debt = self._debt is not None
                sent = self._exchange(query)
                if not (in_debt and query.reply):
                    return self._judge(query, sent)
        except LinkError:
            pass
        return dict.fromkeys(query.points, Missing.OFFLINE)

    def _free_at(self) -> float:
        pause = max(self._pause, PROMPT_SILENCE if self.splitter.mid_line else 0.0)
        return max(self._quiet_since + pause, self._held_until, self.port.usable_at)

    def _await_turn(self, deadline: float) -> bool:
        # Even a probe or a retry must not wait for ever on a line that never falls silent.
        deadline = min(deadline, max(self._free_at(), time.monotonic()) + 10 * self.settings.timeout)
        self._listen(-math.inf)
        while max(now := time.monotonic(), self._free_at()) <= deadline and not self.worker.closing:
            if now >= self._free_at():
                if self._debt and self._debt.patience is not None:
                    self._debt = None
                return True
            self._listen(self._free_at())
        return False

    def _exchange(self, query: _Query) -> float:
        """Send the query and collect its reply. Return the time of sending."""
        settings = self.settings
        self.splitter.restart(mid_line=False)
        self._echo = query.text.encode(ENCODING).strip()
        self.counts["requests"] += 1
        query.reply = []
        sent = time.monotonic()
        covered = settings.lateness_covered(settings.timeout)
        if old_debt := self._debt:
            old_debt.owe(covered, settings.reply_lines)
        try:
            self.port.send((query.text + self._ending).encode(ENCODING))
            give_up = sent + settings.timeout
            while len(query.reply) < settings.reply_lines:
                overdue = time.monotonic() >= give_up
                query.reply += self._listen(give_up)
                if overdue:
                    break
        finally:
            self._quiet_since = time.monotonic()
            if not old_debt and len(query.reply) < settings.reply_lines:
                self._debt = Debt(sent)
                self._debt.owe(covered, settings.reply_lines - len(query.reply))
                self._held_until = self._quiet_since + settings.timeout
        return sent

    def _listen(self, until: float) -> list[bytes]:
        data = self.port.receive(until)
        if not data:
            return []
        self._quiet_since = self._heard_at = now = time.monotonic()
        lines = [line for line in self.splitter.feed(data) if line.strip() != self._echo]
        self.counts["lines"] += len(lines)
        for _ in lines:
            if self._debt:
                self.counts["late_replies"] += 1
                if held_until := self._debt.repay(now):
                    self._held_until = held_until
                else:
                    self._debt, self._held_until = None, -math.inf
        return lines

    def _judge(self, query: _Query, sent: float) -> Results:
        results: Results = dict.fromkeys(query.points, Missing.CORRUPT if query.reply else Missing.TIMEOUT)
        self.counts["timeouts"] += len(query.reply) < self.settings.reply_lines
        if len(query.reply) == self.settings.reply_lines:
            query.replies += 1
            query.seconds += max(SMOOTHING, 1 / query.replies) * (self._heard_at - sent - query.seconds)
            for line in query.reply:
                lacking = [point for point, value in results.items() if value is Missing.CORRUPT]
                results |= self.parser.parse(line, lacking)
            query.trouble = self.diagnose(query.reply[0], True)
        elif query.reply:
            query.trouble = f"{self.port.name} replies with {len(query.reply)} lines; check `reply_lines`"
        else:
            query.trouble = f"{self.diagnose(b'', self._heard_at > sent)}; or raise `timeout`"
        for point, value in results.items():
            self._misses[point] = (
                self._misses[point] + 1 if value in (Missing.CORRUPT, Missing.TIMEOUT) else 0
            )
        if self._out_points(query):
            query.backoff.fail()
        else:
            query.backoff.reset()
        return results
