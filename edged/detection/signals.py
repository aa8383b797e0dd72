"""Counters become rates, and angles are unwrapped about their mean, before any baseline sees them."""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, record
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.model import Model

TURN = 360.0  # The degrees in a full turn.

# One record a sensor. Each pair holds the latest value, and then that of one read earlier, in case the latest read
# was a false one.
_SIGNAL = record(
    "",
    "mean "  # The model's mean: a counter's usual rate, or the angle that reads are unwrapped about.
    "window",  # The cycles over which a counter's rate is averaged, or 0.
    "is_counter is_angle",
    total=2,  # The counter's total, or the angle as it was read.
    read_at=2,  # The cycle of the counter's read.
    rate=2,  # The counter's rise a cycle.
)


@subkernel
def about(degrees: Any, centre: Any) -> Any:
    """The same angles, within half a turn of `centre`."""
    return centre + (degrees - centre + TURN / 2) % TURN - TURN / 2


def rates(rises: Floats, cycles: Floats | Indices) -> Floats:
    """Return each rise a cycle. A counter that fell has rolled over or been reset, so that read gives NaN."""
    return np.where(rises >= 0, rises / np.maximum(cycles, 1), np.nan)


@subkernel
def is_false_read(before: Any, total: Any, after: Any) -> Any:
    """Return whether a counter went on from where it was before `total`, as after a logger's 0 or a wild value."""
    return (after >= before) & ((total < before) | (total > after))


@subkernel
def smoothed(before: Any, rate: Any, cycles: Any, window: Any) -> Any:
    """Return the average rate `before`, updated with a `rate` that lasted `cycles`. A `window` of 0 averages nothing.

    This serves a counter that ticks less often than it is read.
    """
    return rate + (before - rate) * np.exp(-cycles / np.maximum(window, 1e-9))


def windows_of(model: Model) -> Floats:
    return np.asarray(model.fitted_field("window", 0.0))


class Signals:
    def __init__(self, model: Model) -> None:
        self._signals = signals = np.zeros(len(model.sensors), _SIGNAL)
        signals["mean"], signals["window"] = model.mean, windows_of(model)
        signals["is_counter"][list(model.counters)] = signals["is_angle"][list(model.angles)] = True
        self._convert, self._cycle = bound(_convert, signals), 0
        self.reset()
        self._convert(0, np.empty(0, np.int64), np.empty(0))  # Loads the kernel, so that no cycle has to.

    def convert(self, sensors: Indices, values: Floats) -> Floats:
        """Return one cycle's values with counters as rates and angles unwrapped. Call this once in every cycle."""
        self._cycle += 1
        converted = values.copy()
        self._convert(self._cycle, sensors, converted)
        return converted

    def expected(self, sensors: Indices, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Turn the mean and sd that the baseline expects into those of what the sensors would read."""
        signals = self._signals[sensors]
        counter, last = signals["is_counter"], signals["total"][:, 0]
        cycles = np.where(counter, self._cycle + 1 - signals["read_at"][:, 0], 1.0)
        mean = np.where(signals["is_angle"], about(mean, np.where(np.isnan(last), mean, last)), mean)
        spread = (cycles + signals["window"]) * sd
        return np.where(counter, np.nan_to_num(last) + cycles * mean, mean), spread

    def reset(self, sensors: Indices | slice = slice(None)) -> None:
        signals = self._signals
        signals["total"][sensors], signals["rate"][sensors] = np.nan, signals["mean"][sensors, None]


@lean_kernel
def _convert(signals: Records, cycle: int, sensors: Indices, values: Floats) -> None:
    """Replace each of the cycle's `values` by its rate, or by its angle about the mean."""
    for position, number in enumerate(sensors):
        signal, value = signals[number], values[position]
        if not math.isfinite(value):
            continue
        if signal.is_counter:
            values[position] = _count(signal, value, cycle)
        elif signal.is_angle:
            values[position], signal.total[0] = about(value, signal.mean), value


@subkernel
def _count(signal: Any, total: float, cycle: int) -> float:
    """Take a counter's read, and return its rate; or NaN if it fell."""
    last, earlier = signal.total[0], signal.total[1]
    for history in (signal.total, signal.read_at, signal.rate):
        if is_false_read(earlier, last, total):
            history[0] = history[1]
        # A counter that stays where it fell may yet go on from where it was.
        elif not total == last < earlier:
            history[1] = history[0]
    rise, cycles, rate = total - signal.total[0], cycle - signal.read_at[0], math.nan
    if rise >= 0.0:
        rate = signal.rate[0] = smoothed(signal.rate[0], rise / max(cycles, 1.0), cycles, signal.window)
    signal.total[0], signal.read_at[0] = total, cycle
    return rate
