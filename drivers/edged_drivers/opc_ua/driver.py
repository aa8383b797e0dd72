"""Reads the planned nodes, in as few Read requests as the server allows."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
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
from edged_drivers.opc_ua.link import Link
from edged_drivers.opc_ua.nodes import Namespaces, Node, parse_node
from edged_drivers.opc_ua.prices import Prices
from edged_drivers.opc_ua.settings import OpcUaPoint, OpcUaSettings
from edged_drivers.opc_ua.values import Answer, Values

if TYPE_CHECKING:
    from edged_drivers.opc_ua.session import Session


Results = dict[int, float | Held | Missing]


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise SetupError("OPC UA needs asyncua; install edged with its [opcua] extra")


class OpcUaDriver(Driver[OpcUaSettings, OpcUaPoint]):
    settings_type = OpcUaSettings
    point_type = OpcUaPoint

    def __init__(self, settings: OpcUaSettings, points: Sequence[OpcUaPoint], context: Context) -> None:
        super().__init__(settings, points, context)
        require_asyncua()
        self._nodes = [parse_node(point.node) for point in points]
        self._link = Link(settings, f"edged {context.monitor}")
        self._values = Values(settings, points)
        self._prices = Prices(len(points))
        self._namespaces = Namespaces()
        self._uris: Sequence[str] | None = None
        self._located: dict[int, Node] = {}
        self._unlocated: dict[int, str] = {}
        self._most_nodes = settings.max_nodes
        self._counters = Counter(requests=0, timeouts=0, failed_requests=0)

    async def start(self) -> None:
        self._link.open()

    async def close(self) -> None:
        await self._link.close()

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        return Readings.of(wanted, await self._read(wanted.tolist(), deadline, {}))

    def ready(self) -> NDArray[np.bool_]:
        """A failing node is ready when its retry is due, so that retries stay within the budget."""
        ready = np.full(len(self.points), self._session() is not None)
        resting = (number for number, trouble in self._values.trouble.items() if not trouble.retries.due())
        ready[[*self._unlocated, *resting]] = False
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

    def blocks(self) -> Sequence[Block]:
        return self._prices.blocks()

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        answers: dict[int, tuple[Answer, float]] = {}
        results = await self._read(wanted.tolist(), deadline, answers)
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

    def _session(self) -> "Session | None":
        """The open session, with every node located in its namespaces."""
        session = self._link.session
        if session and session.namespaces is not self._uris:
            self._uris, self._located, self._unlocated = session.namespaces, {}, {}
            for number, node in enumerate(self._nodes):
                try:
                    self._located[number] = self._namespaces.locate(node, session.namespaces)
                except LookupError as error:
                    self._unlocated[number] = str(error)
            self._link.awaits_namespace = bool(self._unlocated)
        return session

    async def _read(
        self, wanted: list[int], deadline: float, answers: dict[int, tuple[Answer, float]]
    ) -> Results:
        self._link.open()
        if wanted:
            await self._link.first_attempt(deadline)
        if not (session := self._session()):
            return dict.fromkeys(wanted, Missing.OFFLINE)
        located, started = self._located, time.monotonic()
        results: Results = {number: Missing.REFUSED for number in wanted if number not in located}
        waiting = [number for number in wanted if number in located]
        while waiting and (asked := time.monotonic()) < deadline:
            if self._link.session is not session:
                return results | dict.fromkeys(waiting, Missing.OFFLINE)
            batch = waiting[: min(self._most_nodes, session.most_nodes)]
            self._counters["requests"] += 1
            try:
                nodes = [(located[number], self.points[number].index) for number in batch]
                answered = await session.read(nodes, self.settings.timeout)
            except ServerError as error:
                if error.status in TOO_MUCH and len(batch) > 1:
                    self._most_nodes = (len(batch) + 1) // 2
                    continue
                results |= self._fail(batch, error)
            else:
                self._link.proven()
                now = time.monotonic()
                for number, answer in zip(batch, answered, strict=True):
                    results[number] = self._values.judge(number, answer, now)
                    answers[number] = answer, now - asked
            del waiting[: len(batch)]
        if answers:
            self._prices.measure(len(answers), time.monotonic() - started)
        return results

    def _fail(self, batch: list[int], error: ServerError) -> Results:
        """The nodes are blamed too, or a server that takes sessions and fails each read would raise no alarm."""
        timed_out = error.status == "BadTimeout"
        self._counters["timeouts" if timed_out else "failed_requests"] += 1
        if error.status not in TOO_MUCH:
            self._link.drop(str(error))
        missing = Missing.TIMEOUT if timed_out else Missing.REFUSED if error.status else Missing.OFFLINE
        return {number: self._values.fail(number, missing, str(error), time.monotonic()) for number in batch}
