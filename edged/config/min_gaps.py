"""Keeps `min_gap`: a sensor that was read lately is not ready, whoever wants it."""

from collections.abc import Callable

import numpy as np

from edged.config.cycles import SLACK, cycles_within
from edged.config.plant import Config, Sensor
from edged.detection.arrays import Indices, Mask


def min_gap_problem(sensor: Sensor, cycle: float, read_every: float | None, is_gate: bool) -> str | None:
    """Why a sensor cannot keep its `min_gap`. `read_every` is that of its limits, and a gate suspends monitoring."""
    if not sensor.min_gap:
        return None
    cycles = sensor.least_gap(cycle)
    if is_gate and cycles > 1:
        return f"{sensor.name!r} suspends monitoring, and a stop must be seen at once; remove its min_gap"
    for key, longest in (("max_gap", sensor.max_gap), ("its limits' read_every", read_every)):
        if longest and sensor.min_gap > longest:
            return f"min_gap is longer than {key}; shorten it (in {sensor.name!r})"
        if longest and cycles > max(1, cycles_within(longest, cycle)):
            return f"no whole number of cycles lies between min_gap and {key} (in {sensor.name!r})"
    return None


class MinGaps:
    """Works in the config's sensor numbers, and counts cycles that were run, so an overrun only lengthens a gap."""

    def __init__(self, config: Config) -> None:
        self._numbers, self._gaps, self._period = config.numbers, config.least_gaps, config.monitor.cycle
        self.sensors = [sensor.name for sensor in config.sensors if sensor.min_gap]
        """Those that have a `min_gap`."""
        self._cycle = 0
        self._read_in = np.full(len(self._gaps), -np.inf)  # The cycle of each sensor's last read.

    def ready(self) -> Mask | None:
        """For the coming cycle. None means all."""
        return self._cycle + 1 - self._read_in >= self._gaps - SLACK if self.sensors else None

    def note(self, read: Indices) -> None:
        """Once a cycle."""
        self._cycle += 1
        self._read_in[read] = self._cycle

    def age_of(self, name: str) -> float:
        """The seconds from a sensor's last read to the latest cycle. Infinite if it has had none, or is unknown."""
        last = self._read_in.item(self._numbers[name]) if name in self._numbers else -np.inf
        return (self._cycle - last) * self._period

    def wait_of(self, name: str) -> float:
        """The fewest seconds until a sensor can be read again, given that the next cycle may begin at once."""
        return (self._gaps.item(self._numbers[name]) - 1) * self._period - self.age_of(name)

    def take_over(self, previous: "MinGaps") -> None:
        """A reload is no reason to read early, even one that changes the cycle or sets a new `min_gap`."""
        self.set_ages(previous.age_of)

    def resume(self, age_of: Callable[[str], float]) -> None:
        """As `set_ages`, with the ages at the coming cycle, since the first of a restart begins at once."""
        self.set_ages(lambda name: age_of(name) - self._period)

    def set_ages(self, age_of: Callable[[str], float]) -> None:
        """`age_of` gives the seconds from a sensor's last read to the latest cycle."""
        for name in self.sensors:
            self._read_in[self._numbers[name]] = self._cycle - age_of(name) / self._period
