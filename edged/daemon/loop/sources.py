"""The open sources, read together."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import structlog
from numpy.typing import NDArray

from edged.config.min_gaps import MinGaps
from edged.config.plant import Config, Source
from edged.config.source_map import SourceMap, Spending, estimate
from edged.daemon.health.payload import MOST_LISTED, DeviceOutage, SourceHealth, Spent
from edged.daemon.storage.driver_memory import Memories
from edged_drivers.contract import Indices, Missing, Outage

STUCK_AFTER = 10.0
"""Seconds past its deadline after which a cycle goes on without a source."""
CLOSE_WITHIN = 5.0

T = TypeVar("T")
log = structlog.get_logger()


class Values(NamedTuple):
    """In the order asked."""

    scaled: NDArray[np.float64]
    """NaN where missing."""
    held: NDArray[np.bool_]
    """Which are the last report of a sensor that reports only on change, and no new reading."""

    @classmethod
    def missing(cls, count: int) -> "Values":
        return cls(np.full(count, np.nan), np.zeros(count, dtype=bool))

    def at(self, chosen: NDArray[np.bool_]) -> "Values":
        return Values(self.scaled[chosen], self.held[chosen])


class OpenSource:
    """Keeps a driver's bug to its own source."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.driver = source.new_driver()
        self.scale = np.array([point.scale for point in source.points])
        self.offset = np.array([point.offset for point in source.points])
        self._is_scaled = bool((self.scale != 1).any() or self.offset.any())
        self._busy: asyncio.Task[object] | None = None
        self._failure: str | None = None
        self._reads = self._asked = self._cycles = 0
        self._bus_seconds = 0.0
        self._missing: Counter[str] = Counter()
        self.last_missing: Mapping[int, Missing] = {}
        self._everything: tuple[object, object, Spending] | None = None

    @property
    def busy(self) -> bool:
        return self._busy is not None and not self._busy.done()

    def start(self, after: Sequence[asyncio.Task[None]] = ()) -> None:
        async def start() -> None:
            # The sources being replaced may hold the same port.
            await asyncio.gather(*after)
            try:
                async with asyncio.timeout(STUCK_AFTER):
                    await self.driver.start()
            except Exception as error:
                self._failed(error)

        self._busy = asyncio.create_task(start())

    async def started(self) -> None:
        if self._busy:
            await asyncio.wait([self._busy], timeout=STUCK_AFTER)

    def read(self, points: Indices, deadline: float) -> asyncio.Task[Values]:
        self._busy = task = asyncio.create_task(self._read(points, deadline))
        return task

    async def _read(self, points: Indices, deadline: float) -> Values:
        self.last_missing, started = {}, time.monotonic()
        self._cycles, self._asked = self._cycles + 1, self._asked + len(points)
        try:
            readings = await self.driver.read(points, deadline)
            self._bus_seconds += (time.monotonic() - started) * bool(len(points))
            values, held = readings.known(points)
            values = values.reshape(len(points))
            if self._is_scaled:
                with np.errstate(over="ignore"):
                    values = values * self.scale[points] + self.offset[points]
        except Exception as error:
            self._failed(error)
            return Values.missing(len(points))
        self._failure, self.last_missing = None, readings.missing
        self._reads += len(points) - len(readings.missing)
        if readings.missing:
            self._missing.update(why for point, why in readings.missing.items() if point not in readings.held)
        return Values(values, held)

    def _failed(self, error: Exception) -> None:
        if not self._failure:
            log.exception("a driver failed", source=self.source.name)
        self._failure = (
            f"the {self.source.driver_name} driver failed with {type(error).__name__}; see the log"
        )

    def mark_stuck(self) -> None:
        self._failure = f"the {self.source.driver_name} driver has not returned from a read"

    def ask(self, question: Callable[[], T]) -> T | None:
        try:
            return question()
        except Exception as error:
            self._failed(error)
            return None

    def memory(self) -> Mapping[str, str]:
        return self.ask(self.driver.memory) or {}

    def outages(self) -> Sequence[Outage]:
        outages = self.ask(self.driver.outages) or ()
        return [Outage("", range(len(self.source.points)), self._failure)] if self._failure else outages

    def _cost_of_everything(self) -> Spending:
        """For one cycle. The estimate goes through every point, so it is kept while the driver's costs stand."""
        blocks, requests, known = self.driver.blocks(), self.driver.requests(), self._everything
        if not known or known[0] is not blocks or known[1] is not requests:
            cost = estimate(self.driver, np.arange(len(self.source.points)))
            self._everything = known = blocks, requests, cost
        return known[2]

    def health(self) -> SourceHealth:
        outages = self.outages()
        counters = dict(self.ask(self.driver.counters) or {})
        whole = self.ask(self._cost_of_everything) or Spending()
        requests = counters.get("requests", 0)
        if requests and whole.bus_seconds:  # A request has been seen to take so long, whatever was assumed.
            whole = whole._replace(
                bus_seconds=max(whole.bus_seconds, whole.requests * self._bus_seconds / requests)
            )
        spent = (
            self._asked,
            requests,
            requests * self.driver.wakes_devices,
            self._bus_seconds * bool(whole.bus_seconds),
        )
        all_out = len({point for outage in outages for point in outage.points}) == len(self.source.points)
        return SourceHealth(
            driver=self.source.driver_name,
            condition="down" if all_out else "degraded" if outages else "ok",
            sensors=len(self.source.points),
            reads=self._reads,
            missing={str(reason): count for reason, count in self._missing.items()},
            outages=tuple(DeviceOutage(device=o.device, reason=o.reason) for o in outages[:MOST_LISTED]),
            counters=counters,
            spent=Spent.of(Spending(*spent)),
            everything=Spent.of(whole.times(self._cycles)),
        )

    async def close(self) -> None:
        if self._busy:
            self._busy.cancel()
        with suppress(Exception):
            async with asyncio.timeout(CLOSE_WITHIN):
                await self.driver.close()


class Sources(SourceMap):
    """All of a config's sources, addressed by sensor number."""

    def __init__(
        self, config: Config, previous: "Sources | None" = None, stored: Memories | None = None
    ) -> None:
        """Opens nothing yet. Sources that `previous` has unchanged are taken over as they are."""
        self._previous = previous.by_name if previous else {}
        self._stored = stored or {}
        self._closing: list[asyncio.Task[None]] = []
        self.by_name: dict[str, OpenSource] = {}
        for name, source in config.sources.items():
            old = self._previous.get(name)
            self.by_name[name] = old if old and old.source == source else OpenSource(source)
        super().__init__(config, {name: source.driver for name, source in self.by_name.items()})
        self.gaps: MinGaps = MinGaps(config)
        self._previous_gaps: MinGaps | None = previous.gaps if previous else None

    def start(self) -> None:
        if self._previous_gaps:
            self.gaps.take_over(self._previous_gaps)
        previous, self._previous = self._previous, {}
        retired = [old for name, old in previous.items() if self.by_name.get(name) is not old]
        self._closing = [asyncio.create_task(old.close()) for old in retired]
        for name, source in self.by_name.items():
            if previous.get(name) is not source:
                memory = previous[name].memory() if name in previous else self._stored.get(name, {})
                source.ask(partial(source.driver.recall, memory))
                source.start(after=self._closing)

    def memories(self) -> Memories:
        return {name: memory for name, source in self.by_name.items() if (memory := source.memory())}

    def warnings(self) -> list[str]:
        return [
            f"source {name}: {warning}"
            for name, source in self.by_name.items()
            for warning in source.ask(source.driver.warnings) or ()
        ]

    async def started(self) -> None:
        await asyncio.gather(*(source.started() for source in self.by_name.values()))

    def ready(self) -> NDArray[np.bool_] | None:
        """Which sensors could give a value now, and may be asked; None means all."""
        mask = self.gaps.ready()
        for name, source in self.by_name.items():
            ready = False if source.busy else source.ask(source.driver.ready)
            if ready is not None:
                mask = np.ones(self.count, dtype=bool) if mask is None else mask
                mask[self.sensors[name]] &= ready
        return mask

    async def read(self, sensors: Indices, deadline: float) -> Values:
        # Noted first, since a stop may cancel the wait after the nodes were woken.
        self.gaps.note(self._with_retries(sensors))
        values, held = Values.missing(len(sensors))
        owners = self.source_of[sensors]
        reads = {}
        for number, source in enumerate(self.by_name.values()):
            if not source.busy:
                positions = np.flatnonzero(owners == number)
                reads[source.read(self.point_of[sensors[positions]], deadline)] = source, positions
        if reads:
            await asyncio.wait(reads, timeout=max(0.0, deadline - time.monotonic()) + STUCK_AFTER)
        for read, (source, positions) in reads.items():
            if read.done():
                values[positions], held[positions] = read.result()
            else:
                source.mark_stuck()
        values[np.isinf(values)] = np.nan
        return Values(values, held)

    def _with_retries(self, sensors: Indices) -> Indices:
        """These sensors, and those that drivers will ask for again in this cycle, as far as `min_gap` lets them."""
        if (rested := self.gaps.ready()) is None:
            return sensors
        rested[sensors] = True  # A recording of every sensor reads them whatever their gaps.
        asked = [sensors]
        for name, source in self.by_name.items():
            own = self.sensors[name]
            if not source.busy and (points := source.ask(partial(source.driver.plan_retries, rested[own]))):
                asked.append(own[list(points)])
        return np.concatenate(asked)

    def unasked(self) -> list[int]:
        """The sensors that the last read had no time to ask for."""
        return [
            int(self.sensors[name][point])
            for name, source in self.by_name.items()
            for point, why in source.last_missing.items()
            if why is Missing.NO_TIME
        ]

    async def close(self) -> None:
        await asyncio.gather(*self._closing, *(source.close() for source in self.by_name.values()))
