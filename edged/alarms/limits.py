"""Hard limits. They see every read, and nothing that the monitor learns or is taught can move them.

An alarm is raised once every read for `delay` has been beyond the limit, and clears once every read for
`delay` has been back past the deadband. Noise alone must not clear it, so a deadband that is narrow beside
the sensor's noise also needs several reads in a row.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from edged.alarms.book import AlarmBook
from edged.alarms.catalogue import Catalogue
from edged.alarms.events import CrossedLimit, Level, Symptom, subject_of
from edged.alarms.lifecycle import Transition
from edged.alarms.messages import describe
from edged.detection.events import UNKNOWN
from edged.text import quantity

READS_REMEMBERED = 32
FEWEST_FOR_NOISE = 8
"""Reads from which the noise can be told."""
STEP_OF_UNIT_NOISE = 2 / math.sqrt(math.pi)
"""The mean size of the step between two independent Gaussian reads, in standard deviations."""
DEFAULT_DEADBAND = 3.0
AMPLE_DEADBAND = 5.0
NEAR = 4.0
"""These three are in standard deviations of the noise."""
READS_TO_CLEAR = 10
LONGEST_WAIT_TO_CLEAR = 60.0
"""Seconds after which three reads will do, so that a sensor that seldom reports does not take hours."""
NEAR_SHARE = 0.1
"""The share of the way from a sensor's farthest reading to its limit that counts as near."""
CLOCK_ROUNDING = 1e-6
"""Seconds. Times are sums of cycles, which must not fall just short of a delay."""


@dataclass(frozen=True)
class SensorLimits:
    levels: Mapping[Level, float]
    deadband: float | None = None
    """In the sensor's units. None takes it from the noise."""
    delay: float = 0.0
    """Seconds."""
    while_suspended: bool = True
    read_every: float | None = None
    """The longest time between reads, in seconds. None leaves it to the budget."""


@dataclass
class _Crossing:
    """The state of one limit of one sensor."""

    alarm: str | None = None
    reads: int = 0
    """How many reads in a row have been on the side that would raise the alarm, or clear it."""
    since: float = 0.0
    since_cycle: int = 0
    farthest: float = 0.0
    """The most headroom that the sensor has had."""


@dataclass
class _Watched:
    crossings: dict[Level, _Crossing] = field(default_factory=dict)
    reads: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=READS_REMEMBERED))
    """The time and value of each."""

    def noise(self) -> float | None:
        """A standard deviation. The two largest steps are left out, being the way to a fault and back."""
        if len(self.reads) < FEWEST_FOR_NOISE:
            return None
        steps = sorted(abs(after - before) for (_, before), (_, after) in pairwise(self.reads))[:-2]
        return sum(steps) / len(steps) / STEP_OF_UNIT_NOISE


def headroom(level: Level, limit: float, value: float) -> float:
    """How far a value is inside a limit; negative beyond it."""
    return limit - value if level.startswith("high") else value - limit


class LimitAlarms:
    """Each limit has an alarm of its own, so high-high asks for attention even if high is shelved."""

    def __init__(
        self,
        book: AlarmBook,
        limits: Mapping[str, SensorLimits],
        catalogue: Catalogue,
        previous: "LimitAlarms | None" = None,
    ) -> None:
        """Takes up the alarms that stand in the book, and from `previous` the delays that are running."""
        self.now: float = previous.now if previous else 0.0
        """The time of the coming reads in seconds, from any zero. The caller moves it on."""
        self._book = book
        self._limits = limits
        self._catalogue = catalogue
        self._watched: dict[str, _Watched] = {}
        for sensor, own in limits.items():
            if previous and previous._limits.get(sensor) == own:
                self._watched[sensor] = previous._watched[sensor]
            else:
                self._watched[sensor] = _Watched({level: _Crossing() for level in own.levels})
        for event in book.standing("limit"):
            assert event.limit
            crossings = self._watched.get(event.sensors[0], _Watched()).crossings
            if event.limit.level in crossings:
                crossings[event.limit.level].alarm = event.alarm
            else:
                message = f"{subject_of(event)} cleared: the limit is no longer in the config"
                book.move(event.alarm, Transition.CLEARED, message=message)

    def observe(self, sensor: str, value: float, is_suspended: bool, next_read_in: float) -> bool:
        """Take one good read. True if an alarm may be raised or cleared before `next_read_in` seconds are up."""
        limits, watched = self._limits[sensor], self._watched[sensor]
        if is_suspended and not limits.while_suspended:
            for crossing in watched.crossings.values():
                crossing.reads = 0
            return False
        watched.reads.append((self.now, value))
        noise = watched.noise()
        deadband = DEFAULT_DEADBAND * (noise or 0.0) if limits.deadband is None else limits.deadband
        is_ample = noise is not None and limits.deadband is not None and deadband >= AMPLE_DEADBAND * noise
        for level, crossing in watched.crossings.items():
            room = headroom(level, limits.levels[level], value)
            crossing.farthest = max(crossing.farthest, room)
            if not (room >= deadband if crossing.alarm else room < 0):
                crossing.reads = 0
                continue
            if not crossing.reads:
                crossing.since, crossing.since_cycle = self.now, self._book.cycle
            crossing.reads += 1
            lasted = self.now - crossing.since + CLOCK_ROUNDING
            if lasted < limits.delay:
                continue
            if not crossing.alarm:
                crossing.alarm, crossing.reads = self._raise(sensor, level, value, crossing.since_cycle), 0
            elif is_ample or crossing.reads >= (3 if lasted >= LONGEST_WAIT_TO_CLEAR else READS_TO_CLEAR):
                self._clear(crossing.alarm, sensor, value)
                crossing.alarm, crossing.reads = None, 0
        margin = max(2 * deadband, NEAR * (noise or 0.0))
        return any(self._nearness(limits, watched, margin, next_read_in))

    def is_crossed(self, sensor: str, value: float) -> bool:
        """Whether this reading is beyond a limit, or was taken while one of the sensor's limit alarms stands."""
        levels, crossings = self._limits[sensor].levels, self._watched[sensor].crossings
        return any(one.alarm or headroom(level, levels[level], value) < 0 for level, one in crossings.items())

    def _nearness(
        self, limits: SensorLimits, watched: _Watched, margin: float, next_read_in: float
    ) -> Iterator[bool]:
        (first_time, first), (time, value) = watched.reads[-min(len(watched.reads), 4)], watched.reads[-1]
        # Twice the time to the next read allows for a rise that is gathering speed.
        ahead = (
            value + (value - first) * 2 * next_read_in / (time - first_time) if time > first_time else value
        )
        for level, crossing in watched.crossings.items():
            room = min(headroom(level, limits.levels[level], each) for each in (value, ahead))
            is_close = room <= max(margin, NEAR_SHARE * crossing.farthest)
            yield crossing.reads > 0 or (is_close and not crossing.alarm)

    def _raise(self, sensor: str, level: Level, value: float, onset_cycle: int) -> str:
        entry, limit = self._catalogue.sensor(sensor), self._limits[sensor].levels[level]
        symptom = Symptom(
            sensor=sensor,
            kind=level.partition("_")[0],
            value=value,
            expected=limit,
            tolerance=0.0,
            unit=entry.unit,
            description=entry.description,
        )
        return self._book.raise_alarm(
            kind="limit",
            limit=CrossedLimit(level=level, value=limit),
            onset_cycle=onset_cycle,
            mode=UNKNOWN,
            confidence=1.0,
            sensors=[sensor],
            asset=self._catalogue.asset_of([sensor]),
            symptoms=[symptom],
            severity=self._catalogue.limit_severity(sensor, is_outer="_" in level),
            message=describe(symptom, level),
        )

    def _clear(self, alarm: str, sensor: str, value: float) -> None:
        reading = quantity(value, self._catalogue.sensor(sensor).unit)
        message = f"{subject_of(self._book.open[alarm])} cleared: it is back at {reading}"
        self._book.move(alarm, Transition.CLEARED, message=message)
