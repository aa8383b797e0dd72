"""The driver contract for any Modbus framing.

The bus lives on a worker thread. The event loop sees only snapshots, which the worker replaces whole.
"""

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edged_drivers.contract import Block, Context, Cost, Driver, Indices, Missing, Outage, Probe, Readings
from edged_drivers.errors import SetupError
from edged_drivers.modbus.bus import Bus
from edged_drivers.modbus.device import Device
from edged_drivers.modbus.grouping import Batch, request_for
from edged_drivers.modbus.inspection import inspect
from edged_drivers.modbus.master import Master
from edged_drivers.modbus.pdu import BIT_FUNCTIONS, TABLES
from edged_drivers.modbus.points import ModbusPoint
from edged_drivers.modbus.settings import BusSettings
from edged_drivers.shared.byte_streams.worker import Worker

TEND_INTERVAL = 0.25
COST_TOLERANCE = 0.05
"""Blocks are priced again when a turnaround has moved by this share of a request's time, or by 0.2 ms."""

S = TypeVar("S", bound=BusSettings)


class _Cost(NamedTuple):
    """A block, less its device's turnaround."""

    unit: int
    points: list[int]
    seconds: float
    overhead: float


class ModbusDriver(Driver[S, ModbusPoint]):
    point_type = ModbusPoint

    def __init__(self, settings: S, points: Sequence[ModbusPoint], context: Context) -> None:
        super().__init__(settings, points, context)
        self._master = self._make_master()
        self._bus = Bus(self._master, points, settings.max_backoff, context.cycle)
        self._check_units()
        self._worker = Worker(self._master.link, self._tend, TEND_INTERVAL)
        self._trouble: Sequence[Outage] = ()
        self._trouble_version = 0
        self._grouping_version = -1
        self._priced: dict[int, tuple[float, float]] = {}
        """By unit: the turnaround in the present blocks, and how far it may drift."""
        self._priced_costs: Sequence[_Cost] | None = None
        self._publish()

    @abstractmethod
    def _make_master(self) -> Master: ...

    async def start(self) -> None:
        self._worker.start()

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        self._worker.start()
        points = wanted.tolist()
        if self._master.link.problem or not points:
            return Readings.of(wanted, dict.fromkeys(points, Missing.OFFLINE))
        if self._bus.wanted_since is None:
            self._bus.wanted_since = time.monotonic()
        results = await self._worker.run(lambda: self._read(points, deadline), start_by=deadline)
        return Readings.of(wanted, results or {})

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        points = wanted.tolist()
        probes = await self._worker.run(lambda: inspect(self._bus, self.points, points, deadline), deadline)
        return probes or [Probe(point, Missing.NO_TIME) for point in points]

    async def close(self) -> None:
        self._bus.closing = True
        await self._worker.close()

    def ready(self) -> NDArray[np.bool_] | None:
        soon = time.monotonic() + self.context.cycle / 2
        unready = [outage.points for outage in self.outages()]
        unready += [
            self._bus.devices[unit].points for unit, until in self._master.held.items() if until > soon
        ]
        if not unready:
            return None
        mask = np.ones(len(self.points), dtype=np.bool_)
        for points in unready:
            mask[list(points)] = False
        return mask

    def outages(self) -> Sequence[Outage]:
        problem = self._master.link.problem
        return (Outage("", range(len(self.points)), problem),) if problem else self._trouble

    def counters(self) -> Mapping[str, int]:
        return self._master.counters() | self._bus.counts | {"connections": self._master.link.opens}

    def blocks(self) -> Sequence[Block]:
        """The same object is returned until a cost or the grouping changes."""
        devices = self._bus.devices
        if self._priced_costs is not self._costs or any(
            abs(devices[unit].turnaround - priced) > drift for unit, (priced, drift) in self._priced.items()
        ):
            self._price_blocks()
        return self._blocks

    def cost(self, wanted: Indices) -> Cost:
        costs, devices = list(map(self._cost_of, self._bus.map.plan(wanted.tolist()))), self._bus.devices
        return Cost(len(costs), sum(cost.seconds + devices[cost.unit].turnaround for cost in costs))

    def _check_units(self) -> None:
        for point, span in zip(self.points, self._bus.map.spans, strict=True):
            longest = self._master.unit_settings(span.unit).max_registers
            if span.end - span.start > longest * (16 if span.function in BIT_FUNCTIONS else 1):
                raise SetupError(
                    f"sensor {point.name!r} takes {span.end - span.start} registers, "
                    f"but max_registers is {longest}; raise it, since half a value cannot be read alone"
                )

    def _read(self, points: Sequence[int], deadline: float) -> dict[int, float | Missing]:
        results = self._bus.read(points, deadline)
        self._publish()
        return results

    def _tend(self) -> None:
        self._bus.tend()
        self._publish()

    def _publish(self) -> None:
        devices = self._bus.devices
        if self._trouble_version != self._bus.version:
            self._trouble_version = self._bus.version
            self._trouble = tuple(
                self._outage_of(each) for each in devices.values() if each.outage or each.refused
            )
        if self._grouping_version != self._bus.map.version:
            self._grouping_version = self._bus.map.version
            self._costs = [self._cost_of(batch) for batch in self._bus.map.plan(range(len(self.points)))]

    def _outage_of(self, device: Device) -> Outage:
        if device.outage:
            return Outage(f"unit {device.unit}", device.points, device.outage)
        spans = self._bus.map.spans
        points = [point for point in device.points if spans[point] in device.refused]
        first = spans[points[0]]
        more = f" and {len(points) - 1} more" if len(points) > 1 else ""
        return Outage(
            f"unit {device.unit} addresses",
            points,
            f"unit {device.unit} on {self._master.link.name} refuses {self.points[points[0]].name} "
            f"({TABLES[first.function]} address {first.start}){more}: {device.refused[first].reason}",
        )

    def _cost_of(self, batch: Batch) -> _Cost:
        request, points = batch
        gap, wire_time = self._master.gap(request.unit), self._master.wire_time
        alone = request_for(self._bus.map.spans[points[0]])
        return _Cost(request.unit, points, gap + wire_time(request), gap + wire_time(alone))

    def _price_blocks(self) -> None:
        self._priced_costs = self._costs
        turnarounds = {unit: max(device.turnaround, 1e-5) for unit, device in self._bus.devices.items()}
        blocks = []
        for unit, points, seconds, overhead in self._priced_costs:
            turnaround = turnarounds[unit]
            blocks.append(Block(points, seconds + turnaround, overhead + turnaround))
            self._priced[unit] = (turnaround, max(COST_TOLERANCE * (seconds + turnaround), 2e-4))
        self._blocks = tuple(blocks)
