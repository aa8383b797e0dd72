"""Reads the planned nodes, in as few Read requests as the server allows."""

import asyncio
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from edged_drivers.contract import (
    MOST_OUTAGES,
    Block,
    Context,
    Driver,
    Held,
    Indices,
    Missing,
    Outage,
    Probe,
    Readings,
)
from edged_drivers.errors import SetupError
from edged_drivers.opc_ua.failures import TOO_MUCH, ServerError
from edged_drivers.opc_ua.laggards import Laggards, Purpose, Request
from edged_drivers.opc_ua.link import Link
from edged_drivers.opc_ua.nodes import Node, locate, parse_node
from edged_drivers.opc_ua.prices import Prices
from edged_drivers.opc_ua.settings import OpcUaPoint, OpcUaSettings
from edged_drivers.opc_ua.values import Answer, Values

if TYPE_CHECKING:
    from edged_drivers.opc_ua.session import Session


Results = dict[int, float | Held | Missing]


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise SetupError("OPC UA needs asyncua; install edged with its [opcua] extra")


@cache
def _runs(count: int, most: int) -> Sequence[range]:
    """So many points, in runs of at most so many. The cache gives the same object until either number changes."""
    return tuple(range(first, min(first + most, count)) for first in range(0, count, most))


class OpcUaDriver(Driver[OpcUaSettings, OpcUaPoint]):
    settings_type = OpcUaSettings
    point_type = OpcUaPoint

    def __init__(self, settings: OpcUaSettings, points: Sequence[OpcUaPoint], context: Context) -> None:
        super().__init__(settings, points, context)
        require_asyncua()
        self._nodes = [parse_node(point.node) for point in points]
        self._values = Values(settings, points)
        self._prices = Prices(len(points))
        self._laggards = Laggards(
            self._values, settings.timeout, context.cycle, lambda why: self._link.drop(why)
        )
        self._link: Link = Link(settings, f"edged {context.monitor}", self._laggards.note_silence)
        self._first_named: dict[str, str] = {}
        """For each node that is written with an index, by the server's url and the node: the index's URI."""
        self._moved: list[int] = []
        self._uris: Sequence[str] | None = None
        self._located: dict[int, Node] = {}
        self._unlocated: dict[int, str] = {}
        self._most_nodes = settings.max_nodes
        self._counters = Counter(requests=0, timeouts=0, failed_requests=0)

    async def start(self) -> None:
        self._link.open()

    async def close(self) -> None:
        self._laggards.cancel()
        await self._link.close()

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        return Readings.of(wanted, await self._read(wanted.tolist(), deadline, {}))

    def ready(self) -> NDArray[np.bool_]:
        """A failing node is ready when its retry is due, so that retries stay within the budget."""
        self._laggards.collect()
        is_open = self._session() is not None and not (self._link.is_silent or self._laggards.is_full)
        ready = np.full(len(self.points), is_open)
        resting = (number for number, trouble in self._values.trouble.items() if not trouble.retries.due())
        ready[[*self._unlocated, *resting, *self._laggards.resting()]] = False
        return ready

    def outages(self) -> Sequence[Outage]:
        if problem := self._link.problem:
            return [Outage("", range(len(self.points)), problem)]
        self._session()
        out = {number: trouble.reason for number, trouble in self._values.trouble.items() if trouble.is_out}
        out |= self._unlocated
        if len(out) > MOST_OUTAGES:
            example = f"{self.points[min(out)].name}: {out[min(out)]}"
            return [Outage("many nodes", sorted(out), f"{len(out)} nodes are out, such as {example}")]
        return [Outage(self.points[number].name, [number], reason) for number, reason in out.items()]

    def counters(self) -> Mapping[str, int]:
        return {**self._counters, **self._values.counters, "connections": self._link.connections}

    def memory(self) -> Mapping[str, str]:
        return self._first_named

    def recall(self, memory: Mapping[str, str]) -> None:
        self._first_named = {key: memory[key] for node in self._nodes if (key := self._key(node)) in memory}

    def warnings(self) -> Sequence[str]:
        if not self._moved:
            return ()
        point, meant = self.points[self._moved[0]], self._located[self._moved[0]].by_uri(self._uris or ())
        return [
            f"the server has renumbered its namespaces, and {len(self._moved)} sensor(s) follow theirs to "
            f'another index; write each `node` with nsu=, as "{meant}" for {point.name}'
        ]

    def blocks(self) -> Sequence[Block]:
        return self._prices.blocks()

    def requests(self) -> Sequence[Sequence[int]]:
        return _runs(len(self.points), self._most_nodes)

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        answers: dict[int, tuple[Answer, float]] = {}
        results = await self._read(wanted.tolist(), deadline, answers)
        # What was overdue has been set aside. Once its laggards are known, the other nodes can be read.
        while self._laggards.is_searching and time.monotonic() < deadline and self._link.session:
            await self._laggards.next_answer(deadline - time.monotonic())
            await self._read([], deadline, {})
        aside = self._laggards.aside()
        again = [n for n in wanted.tolist() if results.get(n) is Missing.TIMEOUT and n not in aside]
        results |= await self._read(again, deadline, answers) | {n: aside[n] for n in results if n in aside}
        probes = []
        for number in wanted.tolist():
            result, node = results.get(number, Missing.NO_TIME), self._nodes[number]
            details: dict[str, Any] = {"node": str(self._located.get(number, node).by_uri(self._uris or ()))}
            answer, round_trip = answers.get(number, (None, None))
            if answer:
                stamp = answer.source_time and answer.source_time.isoformat()
                details |= {"status": answer.status, "type": answer.type, "source_time": stamp}
            trouble = self._values.trouble.get(number)
            advice = self._link.problem or self._unlocated.get(number) or (trouble.reason if trouble else "")
            if not advice and details["node"] != str(node):
                advice = "a restart may renumber the namespaces; write `node` as shown, with nsu="
            raw = result.value if isinstance(result, Held) else result
            probes.append(Probe(number, raw, round_trip, details, advice))
        return probes

    def _key(self, node: Node) -> str:
        return f"{self.settings.url} {node}"

    def _session(self) -> "Session | None":
        """The open session, with every node located in its namespaces."""
        session = self._link.session
        if session and session.namespaces is not self._uris:
            self._uris, self._located, self._unlocated = session.namespaces, {}, {}
            self._moved, named = [], {}
            for number, node in enumerate(self._nodes):
                first = self._first_named.get(self._key(node))
                if not first and (uri := node.by_uri(session.namespaces).namespace) != node.namespace:
                    named[self._key(node)] = str(uri)
                try:
                    self._located[number] = locate(node, session.namespaces, first)
                    self._moved += [number] * (first is not None and self._located[number] != node)
                except LookupError as error:
                    self._unlocated[number] = str(error)
            self._first_named = self._first_named | named
            self._link.awaits_namespace = bool(self._unlocated)
        return session

    async def _read(
        self, wanted: list[int], deadline: float, answers: dict[int, tuple[Answer, float]]
    ) -> Results:
        self._link.open()
        if wanted:
            await self._link.settled(deadline)
        laggards = self._laggards
        laggards.collect()
        if not (session := self._session()) or self._link.is_silent:
            return dict.fromkeys(wanted, Missing.OFFLINE)
        aside, started = laggards.aside(), time.monotonic()
        results: Results = {number: aside[number] for number in wanted if number in aside}
        results |= {number: Missing.REFUSED for number in wanted if number not in self._located}
        waiting = [number for number in wanted if number not in results]
        while waiting and time.monotonic() < deadline and not laggards.is_full:
            if self._link.session is not session:
                return results | dict.fromkeys(waiting, Missing.OFFLINE)
            batch = waiting[: min(self._most_nodes, session.most_nodes)]
            request = Request(batch, self._send(session, batch), Purpose.CYCLE, laggards.is_waiting)
            try:
                async with asyncio.timeout(laggards.patience):
                    answered = await asyncio.shield(request.answer)
            except (ServerError, TimeoutError) as error:
                if isinstance(error, TimeoutError) or error.status == "BadTimeout":
                    self._counters["timeouts"] += 1
                    self._link.doubt(is_expected=laggards.is_retrying)
                    laggards.follow(request)
                    return results | dict.fromkeys(batch, Missing.TIMEOUT)
                if error.status in TOO_MUCH and len(batch) > 1:
                    self._most_nodes = (len(batch) + 1) // 2
                    continue
                results |= self._fail(batch, error)
            else:
                self._link.proven()
                laggards.note_answer(request, answered)
                now = time.monotonic()
                for number, answer in zip(batch, answered, strict=True):
                    results[number] = self._values.judge(number, answer, now)
                    answers[number] = answer, request.seconds
            del waiting[: len(batch)]
        if answers:
            self._prices.measure(len(answers), time.monotonic() - started)
        if self._link.session is session:
            retried = [number for number in wanted if number in aside][
                : min(self._most_nodes, session.most_nodes)
            ]
            laggards.send_beside(retried, partial(self._send, session))
        return results

    def _send(self, session: "Session", numbers: list[int]) -> asyncio.Task[list[Answer]]:
        self._counters["requests"] += 1
        # A node whose namespace has gone since it was set aside gets the null id, which no server has.
        nodes = [(self._located.get(number, Node(0, 0)), self.points[number].index) for number in numbers]
        return asyncio.create_task(session.read(nodes, max_age=self.settings.max_age))

    def _fail(self, batch: list[int], error: ServerError) -> Results:
        """The nodes are blamed too, or a server that takes sessions and fails each read would raise no alarm."""
        self._counters["failed_requests"] += 1
        if error.status not in TOO_MUCH:
            self._link.drop(str(error))
        missing = Missing.REFUSED if error.status else Missing.OFFLINE
        return {number: self._values.fail(number, missing, str(error), time.monotonic()) for number in batch}
