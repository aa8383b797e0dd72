"""A config's limits over a recording, in which a row stands for a cycle."""

from collections.abc import Sequence

import numpy as np

from edged.alarms.book import AlarmBook
from edged.config.budget import budget_of
from edged.config.limit_keeper import LimitKeeper
from edged.config.limit_reads import timetable_of
from edged.config.plant import Config
from edged.detection.arrays import Indices, Mask
from edged_drivers.files.recordings import Recording


class RecordedLimits:
    """Works in the config's sensor numbers. Call `due` before each row's reads, and `observe` after them."""

    def __init__(self, recording: Recording, sensors: Sequence[str], config: Config, book: AlarmBook) -> None:
        """`sensors` are the model's."""
        self.names = list(config.limits)
        # A sensor with a limit need not be in the model, as the [suspend] sensor is not.
        whole = list(dict.fromkeys([*sensors, *self.names]))
        arranged, columns = recording.arranged(whole), {name: column for column, name in enumerate(whole)}
        self.values = arranged.values[:, [columns[name] for name in self.names]]
        """A column for each of `names`."""
        self._keeper = LimitKeeper(config, timetable_of(config, budget_of(config)), book)
        self._numbers = np.array([config.numbers[name] for name in self.names], dtype=np.int64)
        self._gate = [config.numbers[config.suspend.sensor]] if config.suspend else []
        self._row = np.full(len(config.sensors), np.nan)
        period, times = recording.period or config.monitor.cycle, recording.times
        self._elapsed = np.full(len(self.values), period)
        if times is not None:
            self._elapsed[1:] = np.nan_to_num(np.diff(times), nan=period).clip(0)

    def due(self, number: int, rested: Mask | None) -> Indices:
        """The reads that the limits want of row `number`. `rested` marks those that `min_gap` allows; None, all."""
        self._row[self._numbers] = self.values[number]
        ready = ~np.isnan(self._row)
        ready[self._gate] = False
        return self._keeper.due(0, ready if rested is None else ready & rested)

    def observe(self, number: int, read: Indices, is_suspended: bool | Mask) -> None:
        """Checks the limits on all that was read. `is_suspended` is for the whole plant, or for each sensor."""
        stopped = np.broadcast_to(is_suspended, self._row.shape)[read]
        self._keeper.observe(read, self._row[read], self._elapsed.item(number), stopped)
