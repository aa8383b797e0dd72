"""What a driver is: "read these points by this deadline", answered by a value or a reason for each.

A reading is fresh, used once and from the right point, or it is missing.
A sensor that reports only on change is held between its reports: its value is known, but is no reading.
Points are numbered from 0 in the order that the driver was given them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edged_drivers.settings import Settings

Indices = NDArray[np.int64]


class Missing(StrEnum):
    """Why a point has no value."""

    OFFLINE = "offline"  # the port, connection or device is down
    TIMEOUT = "timeout"  # asked, and no answer came
    NO_TIME = "no-time"  # not asked: the deadline came first
    CORRUPT = "corrupt"  # an answer that could not be trusted or parsed
    REFUSED = "refused"  # the device answered with an error
    INVALID = "invalid"  # a sentinel, NaN or infinity
    STALE = "stale"  # nothing new since the last read


class Point(Settings):
    """One [[sensors]] entry, less the keys that belong to the monitor. Drivers add their own keys."""

    name: str
    scale: float = 1.0
    """The raw value is multiplied by this."""
    offset: float = 0.0
    """Added after scaling."""


@dataclass(frozen=True)
class Held:
    """The last value of a sensor that reports only on change, while the driver would hear of a change.

    It says where the sensor stands, and nothing new about its noise.
    """

    value: float


@dataclass(frozen=True)
class Readings:
    """Raw values in the order asked. The daemon applies each point's scale and offset."""

    values: NDArray[np.float64]
    """NaN where missing."""
    missing: Mapping[int, Missing] = field(default_factory=dict)
    """The reason for each NaN, by point number."""
    held: Mapping[int, float] = field(default_factory=dict)
    """Held values, by point number. These points are also NaN in `values`, and STALE in `missing`."""

    @classmethod
    def of(cls, wanted: Indices, results: Mapping[int, float | Held | Missing]) -> "Readings":
        """Collect results by point number; a point with no result was not asked."""
        values = np.full(len(wanted), np.nan)
        missing = {}
        held = {}
        for position, point in enumerate(wanted.tolist()):
            result = results.get(point, Missing.NO_TIME)
            if isinstance(result, Missing):
                missing[point] = result
            elif not math.isfinite(result.value if isinstance(result, Held) else result):
                missing[point] = Missing.INVALID
            elif isinstance(result, Held):
                missing[point], held[point] = Missing.STALE, result.value
            else:
                values[position] = result
        return cls(values, missing, held)

    def known(self, wanted: Indices) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """`values` with the held ones filled in, and which of them those are."""
        if not self.held:
            return self.values, np.zeros(len(wanted), dtype=np.bool_)
        held = np.array([self.held.get(point, np.nan) for point in wanted.tolist()])
        is_held = ~np.isnan(held)
        return np.where(is_held, held, self.values), is_held


MOST_OUTAGES = 10
"""More than this, out together, share a cause. A driver reports them as one group."""


@dataclass(frozen=True)
class Outage:
    """Something that has stopped answering for good reason to tell an operator: a `source` alarm."""

    device: str
    """Stable while the outage lasts, such as "unit 3"; empty for the whole source.

    A name that starts with "many " stands for a group: its one alarm stands until all are back.
    """
    points: Sequence[int]
    reason: str
    """What is wrong and where to look next. Never holds a secret."""


@dataclass(frozen=True)
class Block:
    """Points that one request brings together, and the time that it takes."""

    points: Sequence[int]
    seconds: float
    overhead: float = 0.0
    """The part of `seconds` that a request for any one of the points would take too."""

    def seconds_for(self, points: int) -> float:
        """The time of one request for so many neighbouring points."""
        if not self.overhead:
            return self.seconds
        return self.overhead + (self.seconds - self.overhead) * points / len(self.points)


class Cost(NamedTuple):
    """What reading some points in one cycle takes."""

    requests: int
    seconds: float
    """Of bus time."""


@dataclass(frozen=True)
class Layout:
    """Where a source's points lie in a picture."""

    width: int
    height: int
    boxes: Indices
    """One row for each point: x, y, width, height, in pixels."""
    grid: Indices | None = None
    """For pixels and cells, the point number at each row and column; -1 where masked out."""


@dataclass(frozen=True)
class Probe:
    """What `edged probe` shows for one point."""

    point: int
    raw: float | Missing
    round_trip: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything JSON can hold: raw words, other byte orders, neighbouring addresses."""
    advice: str = ""


@dataclass(frozen=True)
class Context:
    """What a driver may know of the monitor that it serves."""

    monitor: str = "edged"
    source: str = "source"
    cycle: float = 1.0
    broker: Settings | None = None
    """The [mqtt] table, an `edged_drivers.shared.broker.BrokerSettings`, where the config has one."""


_NO_MEMORY: Mapping[str, str] = {}

S = TypeVar("S", bound=Settings)
P = TypeVar("P", bound=Point)


class Driver(ABC, Generic[S, P]):
    """One source. Its methods are called on the event loop, one `read` at a time, and must not block it."""

    settings_type: ClassVar[type[Settings]]
    """The keys of [sources.NAME], less `driver` and `budget`."""
    point_type: ClassVar[type[Point]]
    wakes_devices: ClassVar[bool] = False
    """Whether each request wakes a sleeping device, and so is reported as a wake-up."""
    # The last blocks, and the requests made of them. The name is mangled so that no driver's own can clash with it.
    __requests: tuple[Sequence[Block] | None, Sequence[Sequence[int]]] = None, ()

    def __init__(self, settings: S, points: Sequence[P], context: Context) -> None:
        """Touch no device, so that `edged check` is safe. Raise SetupError for settings that cannot work."""
        self.settings = settings
        self.points = points
        self.context = context

    @classmethod
    def implied_points(cls, settings: S, source: str) -> Sequence[P]:
        """Points that need no [[sensors]] entry, such as a camera's pixels. They follow the listed ones."""
        return ()

    async def start(self) -> None:
        """Begin connecting, and return at once. An absent device is retried for ever, never an error."""

    @abstractmethod
    async def read(self, wanted: Indices, deadline: float) -> Readings:
        """Read the wanted points, most urgent first, and start no request after `deadline` (time.monotonic).

        Called every cycle, also with nothing wanted: the moment to retry a device that is out.
        """

    def plan_retries(self, rested: NDArray[np.bool_]) -> Sequence[int]:
        """The points that the coming `read` will ask for again though they are not wanted, if that wakes a device.

        Called just before each `read` while any sensor has a `min_gap`. Only `rested` points may be retried, and
        each that is returned counts as read.
        """
        return ()

    async def close(self) -> None:
        """Release the device."""

    def ready(self) -> NDArray[np.bool_] | None:
        """Which points could give a value now, fresh or held, so that no read is wasted; None means all."""
        return None

    def outages(self) -> Sequence[Outage]:
        return ()

    def counters(self) -> Mapping[str, int]:
        """Running totals for `health` and metrics, such as requests, timeouts and discarded replies."""
        return {}

    def warnings(self) -> Sequence[str]:
        """What an engineer should mend, though the points can still be read. Each is a problem in `health`."""
        return ()

    def memory(self) -> Mapping[str, str]:
        """Facts about the device that must outlast a reload or a restart. They are stored, so change them seldom.

        Return the same object until they change, and then a new one.
        """
        return _NO_MEMORY

    def recall(self, memory: Mapping[str, str]) -> None:
        """Called before `start`, with the last `memory` of this source, whose keys may have been different."""

    def blocks(self) -> Sequence[Block] | None:
        """Requests that cover each point once, at their present cost; None where reads take no bus time.

        Return the same object until they change, and then a new one, since what follows from them is kept till then.
        """
        return None

    def requests(self) -> Sequence[Sequence[int]]:
        """The points that each request can bring. A point that is in none comes unasked. By default, the blocks.

        As with `blocks`, return the same object until they change.
        """
        if (blocks := self.blocks()) is not self.__requests[0]:
            self.__requests = blocks, [block.points for block in blocks or ()]
        return self.__requests[1]

    def cost(self, wanted: Indices) -> Cost:
        """An estimate that needs no device. By default, that of each request and block that has one of them.

        `health` asks again only when `blocks` or `requests` has changed.
        """
        chosen = set(wanted.tolist())
        seconds = sum(block.seconds for block in self.blocks() or () if not chosen.isdisjoint(block.points))
        return Cost(sum(not chosen.isdisjoint(points) for points in self.requests()), seconds)

    def layout(self) -> Layout | None:
        return None

    def picture(self) -> NDArray[np.uint8] | None:
        """A recent frame in grey, for the live page. May be called from another thread."""
        return None

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        """Read once, for a person to look at."""
        readings = await self.read(wanted, deadline)
        return [
            Probe(point, readings.held[point], details={"held": True})
            if point in readings.held
            else Probe(point, readings.missing.get(point, value))
            for point, value in zip(wanted.tolist(), readings.values.tolist(), strict=True)
        ]
