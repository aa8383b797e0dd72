"""A config's limits at work, in the daemon and in a replay."""

import math

import numpy as np

from edged.alarms.book import AlarmBook
from edged.alarms.limits import LimitAlarms
from edged.config.limit_reads import LimitReads, Timetable
from edged.config.plant import Config
from edged.detection.arrays import Floats, Indices, Mask


class LimitKeeper:
    """Works in the config's sensor numbers. Call `due` before each cycle's reads, and `observe` after them."""

    def __init__(
        self, config: Config, timetable: Timetable, book: AlarmBook, previous: "LimitKeeper | None" = None
    ) -> None:
        self._config = config
        self._timetable = timetable
        self._alarms: LimitAlarms = LimitAlarms(
            book, config.limits, config.catalogue, previous._alarms if previous else None
        )
        # A reload or a new baseline must not put off anyone's turn.
        is_same = previous is not None and previous._timetable == timetable
        self._reads: LimitReads = previous._reads if previous and is_same else LimitReads(timetable)
        self._is_limited = np.zeros(len(config.sensors), dtype=bool)
        self._is_limited[[config.numbers[name] for name in config.limits]] = True

    def due(self, skipped: int, ready: Mask | None) -> Indices:
        return self._reads.due(skipped, ready) if self._config.limits else np.empty(0, dtype=np.int64)

    def observe(self, sensors: Indices, values: Floats, elapsed: float, is_suspended: bool | Mask) -> None:
        """Takes all that was read, whoever asked for it. `elapsed` is the seconds since the cycle before.

        `is_suspended` is for the whole plant, or for each of the readings.
        """
        if not self._config.limits:
            return
        self._alarms.now += elapsed
        limited = self._is_limited[sensors]
        columns = sensors, values, np.broadcast_to(is_suspended, sensors.shape)
        for sensor, value, is_stopped in zip(*(column[limited].tolist() for column in columns), strict=True):
            if math.isfinite(value):
                name, gap = self._config.sensors[sensor].name, self._reads.period_of(sensor) * elapsed
                self._reads.note_value(sensor, self._alarms.observe(name, value, is_stopped, gap))
            else:
                self._reads.note_failure(sensor)

    def without_crossed(self, sensors: Indices, values: Floats) -> Floats:
        """These observed readings, with NaN for each that is beyond a limit or under its sensor's limit alarm."""
        if not self._config.limits:
            return values
        inside = values.copy()
        for place in np.flatnonzero(self._is_limited[sensors]).tolist():
            if self._alarms.is_crossed(self._config.sensors[sensors[place]].name, values.item(place)):
                inside[place] = np.nan
        return inside
