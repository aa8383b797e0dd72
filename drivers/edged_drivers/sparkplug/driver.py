"""A metric gives each report once, and is held while a change would be heard of."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from edged_drivers.contract import (
    MOST_OUTAGES,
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
from edged_drivers.shared.text.durations import format_duration
from edged_drivers.sparkplug.device import Device
from edged_drivers.sparkplug.edge_node import EdgeNode
from edged_drivers.sparkplug.host import Host, NodeKey
from edged_drivers.sparkplug.messages import INTEGERS
from edged_drivers.sparkplug.settings import SparkplugPoint, SparkplugSettings

MOST_LISTED = 200
PROBE_POLL = 0.05


def require_protobuf() -> None:
    if find_spec("google") is None or find_spec("google.protobuf") is None:
        raise SetupError("Sparkplug needs protobuf; install edged with its [sparkplug] extra")


class SparkplugDriver(Driver[SparkplugSettings, SparkplugPoint]):
    settings_type = SparkplugSettings
    point_type = SparkplugPoint

    def __init__(
        self, settings: SparkplugSettings, points: Sequence[SparkplugPoint], context: Context
    ) -> None:
        super().__init__(settings, points, context)
        require_protobuf()
        self._broker = settings.broker_or(context.broker)
        self._followed: dict[NodeKey, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for number, point in enumerate(points):
            self._followed[point.group, point.edge_node][point.device or ""].append(number)
        self._host = Host(self._broker, settings, self._followed)
        self._link = self._host.link
        for number, point in enumerate(points):
            if point.datatype:
                self._place(number)[1].datatypes[point.metric] = INTEGERS[point.datatype]
        self._unknown_since = np.full(len(points), math.inf)

    async def start(self) -> None:
        self._host.tend()

    async def close(self) -> None:
        await self._host.close()

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        self._host.tend()
        with self._host.lock:
            return Readings.of(wanted, {number: self._take(number) for number in wanted.tolist()})

    def ready(self) -> NDArray[np.bool_]:
        self._host.tend()
        ready = np.zeros(len(self.points), dtype=np.bool_)
        with self._host.lock:
            for key, devices in self._followed.items():
                node = self._host.nodes[key]
                for name, numbers in devices.items() if self._is_current(node) else ():
                    ready[numbers] = [self._is_known(node.devices[name], number) for number in numbers]
        return ready

    def outages(self) -> Sequence[Outage]:
        now, problem = time.monotonic(), self._link.problem
        unknown = ~self.ready() & self._link.is_up
        self._unknown_since = np.where(unknown, np.minimum(self._unknown_since, now), math.inf)
        if problem:
            return [Outage("", range(len(self.points)), problem)]
        if not unknown.any():
            return ()
        with self._host.lock:
            outages = [outage for key in self._followed for outage in self._outages_of(key, now)]
        if len(outages) > MOST_OUTAGES:
            out = sorted(number for outage in outages for number in outage.points)
            example = f"{outages[0].device}: {outages[0].reason}"
            return [Outage("many devices", out, f"{len(outages)} devices are out, such as {example}")]
        return outages

    def counters(self) -> Mapping[str, int]:
        return {**self._host.counters, "connections": self._link.connections}

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        """Waits, until the deadline, for each sensor's value. A second connection hears what else is there."""
        quiet = self.settings.model_copy(update={"rebirth": False, "client_id": None})
        survey = Host(self._broker, quiet, {("+", "+"): None})
        try:
            while not (self.ready()[wanted].all() or self._link.problem) and time.monotonic() < deadline:
                survey.tend()
                await asyncio.sleep(PROBE_POLL)
        finally:
            await survey.close()
        heard = [
            "/".join(filter(None, (*key, name)))
            for key, node in survey.nodes.items()
            for name in node.devices
        ]
        probes, listed = [], set()
        for probe in await super().probe(wanted, deadline):
            details, advice = dict(probe.details), ""
            with self._host.lock:
                device = self._place(probe.point)[1]
                if device.reports and device not in listed:
                    details["metrics"] = sorted(device.reports)[:MOST_LISTED]
                elif not device.reports and device not in listed:
                    details["heard"] = sorted(heard)[:MOST_LISTED]
                listed.add(device)
                if isinstance(probe.raw, Missing):
                    advice = self._link.problem or self._explain(probe.point)
            probes.append(replace(probe, details=details, advice=advice))
        return probes

    def _place(self, number: int) -> tuple[EdgeNode, Device]:
        point = self.points[number]
        node = self._host.nodes[point.group, point.edge_node]
        return node, node.devices[point.device or ""]

    def _is_silent(self, node: EdgeNode) -> bool:
        return time.monotonic() - node.heard > (self.settings.silent_after or math.inf)

    def _is_current(self, node: EdgeNode) -> bool:
        return self._host.is_current and not node.is_waiting and not self._is_silent(node)

    def _is_known(self, device: Device, number: int) -> bool:
        point = self.points[number]
        report = device.reports.get(point.metric)
        return report is not None and not report.missing and report.value not in point.invalid

    def _take(self, number: int) -> float | Held | Missing:
        point, (node, device) = self.points[number], self._place(number)
        if not self._link.is_up or node.is_dead or device.is_dead:
            return Missing.OFFLINE
        if not (report := device.reports.get(point.metric)):
            return Missing.REFUSED if device.birth_is_known else Missing.STALE
        if not self._is_current(node):
            return Missing.STALE
        return Missing.INVALID if not report.missing and report.value in point.invalid else report.take()

    def _outages_of(self, key: NodeKey, now: float) -> list[Outage]:
        node, devices, outages = self._host.nodes[key], self._followed[key], []
        everything = [number for numbers in devices.values() for number in numbers]
        if node.is_dead or self._host.refused(key):
            self._unknown_since[everything] = math.inf  # so that a birth has its time to bring the values
            return [Outage("/".join(key), everything, self._explain(everything[0]))]
        for name, numbers in devices.items():
            label = "/".join(filter(None, (*key, name)))
            if node.devices[name].is_dead:
                self._unknown_since[numbers] = math.inf
                outages.append(Outage(label, numbers, self._explain(numbers[0])))
            elif out := [n for n in numbers if now > self._unknown_since[n] + self.settings.offline_after]:
                reason = f"{self.points[out[0]].name} has no value: {self._explain(out[0], suggest=False)}"
                outages.append(Outage(f"{label} metrics", out, reason))
        return outages

    def _explain(self, number: int, suggest: bool = True) -> str:
        point, (node, device) = self.points[number], self._place(number)
        report = device.reports.get(point.metric)
        if refused := self._host.refused((point.group, point.edge_node)):
            return f"the broker refused the subscription to {' and '.join(refused)}; allow it in the broker's ACL"
        if node.is_dead:
            return (
                "the edge node has gone offline (NDEATH); check its power, its network, and its primary host, "
                "without which it disconnects"
            )
        if device.is_dead:
            return "the edge node has lost this device (DDEATH); check the link between them"
        if node.heard > -math.inf and self._is_silent(node):
            return f"its node has sent nothing for {format_duration(self.settings.silent_after or 0)}"
        if report and report.trouble:
            return report.trouble
        if report and not report.missing:
            return (
                "its node's messages are out of order"
                if node.is_waiting
                else "its value is listed as `invalid`"
            )
        if device.birth_is_known and not report:
            close = get_close_matches(point.metric, device.reports, 1) if suggest else []
            return f"its birth has no metric {point.metric!r}" + "".join(
                f"; did you mean {c!r}?" for c in close
            )
        if not device.needs_birth:
            return f"{device.doubt}; check `device`, and the link between them"
        if not self.settings.rebirth:
            return f"{device.doubt}; set `rebirth = true`, or have the node repeat its births"
        return f"{device.doubt}, and no rebirth came; check the ids, the node, and that the broker's ACL allows NCMD"
