"""Fills the memory that a model starts with: each sensor's variogram and noise, its relation, and its healthy range."""

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.memory import INPUTS, LAGS, Memory
from edged.detection.baseline.relations import PENDING, learn_reads, new_search
from edged.detection.tuning import (
    BANDWIDTH,
    KERNEL_TAIL,
    LEARNING_DELAY,
    LEAST_CORRELATION,
    RESOLUTION,
)
from edged.learning.links import move_together
from edged.learning.regimes import ridge
from edged.learning.series import BREAK_GAP, Series, filled, latest_rows

# This many of the most correlated sensors are tried as inputs, and as many context sensors, which bounds the time.
_CANDIDATES = 12
# In a plant with more sensors than this, a candidate must also reach `LEAST_CORRELATION`, which saves time.
_LARGE_PLANT = 60
# Choosing inputs compares n rows with n others for each sensor. The number of sensors times n squared is about this.
_WORK = 10_000_000
# That n stays between these two numbers of rows, however many sensors there are.
_FEWEST_ROWS, _MOST_ROWS = 100, 400
# A row is not predicted from the rows within one part in this many of the recording, to either side of it. Its
# neighbours in time would predict it well from any input that changes slowly.
_EXCLUDED_PART = 12
# Correlations are computed over this many cells at a time, which bounds the RAM of temporary arrays.
_CELLS_AT_ONCE = 500_000
# The variogram at a lag is measured only from at least this many pairs of reads.
_FEWEST_PAIRS = 20
# A sensor with fewer reads than this gets no relation, since they are too few to test one.
_FEWEST_READS = 40
# Another input is taken only if it lowers the held-out loss by at least this share.
_LEAST_GAIN = 0.02
# The kernel regressions learn from about this many reads in all. Longer recordings are thinned, to bound the time.
_MOST_READS_LEARNED = 1_000_000
# A sensor's noise is at least this many recording sd, since residuals are divided by it.
_LEAST_NOISE = 0.003


def measure_signals(remembered: Records, series: Series, least_variance: Floats) -> None:
    """Set `variogram` and `noise` in each sensor's record, from `series`, which is in recording sd.

    The variogram is measured at lags of 1, 2, 4... cycles. Rows need not be one cycle apart, so each is paired with
    the first row that is about a lag later. `least_variance` is each sensor's variance from rounding.
    """
    readings, cycles = series
    # Two independent reads of variance 1 differ by this mean square.
    variogram = np.full(len(remembered), 2.0)
    for lag in reversed(range(LAGS)):  # A lag with too few pairs keeps the value of the next longer lag.
        later = np.searchsorted(cycles, cycles + 2**lag).clip(max=len(cycles) - 1)
        gaps = cycles[later] - cycles
        earlier = np.flatnonzero((gaps >= 2**lag) & (gaps < 2 ** (lag + 1)))
        squares = (readings[:, later[earlier]] - readings[:, earlier]) ** 2
        pairs = np.isfinite(squares).sum(axis=1)
        variogram = np.where(pairs >= _FEWEST_PAIRS, np.nansum(squares, axis=1) / pairs.clip(1), variogram)
        remembered["variogram"][:, lag] = variogram
    for number, values in enumerate(readings):
        steps = np.abs(np.diff(values[np.isfinite(values)]))
        # For Gaussian noise, 68% of the steps are within root 2 sd. A sensor that mostly rests is judged by the
        # steps that it takes when it moves.
        usual = max(np.quantile(steps, 0.68), np.median(steps[steps > 0])) if steps.any() else 1.0
        remembered["noise"][number] = max(usual / 2**0.5, (3 * least_variance[number]) ** 0.5, _LEAST_NOISE)


def choose_inputs(remembered: Records, readings: Floats, context: Indices, varying: Mask) -> None:
    """Choose the inputs of each sensor's relation, and set `inputs` and `slopes` in its record.

    `readings` is (sensors, rows) in recording sd. Only a `varying` sensor has a relation or is an input, and a
    context sensor can only be an input. The candidates are the linked sensors whose values are most correlated with
    the sensor's.
    """
    whole = filled(readings)
    size = int(np.clip((_WORK / len(readings)) ** 0.5, _FEWEST_ROWS, _MOST_ROWS))
    sample = whole[:, :: max(whole.shape[1] // size**2 * 10, 1)]
    together = move_together(whole)
    np.fill_diagonal(together, False)
    for number in np.setdiff1d(np.flatnonzero(varying), context).tolist():
        read = np.flatnonzero(np.isfinite(readings[number]))
        strengths = np.zeros(len(whole))
        related = np.flatnonzero(together[number] & varying)
        for some in np.array_split(related, related.size * sample.shape[1] // _CELLS_AT_ONCE + 1):
            strengths[some] = np.abs(sample[some] @ sample[number]) / sample.shape[1]
        ranked = np.argsort(-strengths, kind="stable")
        linked = ranked[strengths[ranked] > (LEAST_CORRELATION if len(readings) > _LARGE_PLANT else 0.0)]
        candidates = dict.fromkeys([*linked[:_CANDIDATES], *linked[np.isin(linked, context)][:_CANDIDATES]])
        if read.size >= _FEWEST_READS:
            chosen, slopes = _select(whole, number, read, list(candidates), size)
            remembered["inputs"][number, : len(chosen)] = chosen
            remembered["slopes"][number, : len(chosen)] = slopes


def _select(
    whole: Floats, number: int, read: Indices, candidates: list[int], size: int
) -> tuple[list[int], Floats]:
    """Choose the inputs of sensor `number` by forward selection. Returns their numbers, and a linear slope for each.

    `whole` is (sensors, rows) in recording sd, with no empty cells, and `read` lists the rows in which the sensor
    was really read. Each trial predicts `size` of those rows from `size` others, by the monitor's kernel
    regression. It is tried with and without a linear part, so the slopes may all be 0.
    """
    given, tested = (
        read[np.linspace(first, read.size - 1, min(size, read.size)).astype(int)] for first in (0, 3)
    )
    target = whole[number]
    fitted = read[:: max(read.size // (10 * size), 1)]
    # `distances` is (tested, given): 1 plus the squared distance over the chosen inputs. The kernel is this to the
    # power -4, so the huge distance between rows that are close in time takes away their weight.
    distances = 1 + np.float32(1e6) * (np.abs(tested[:, None] - given) < whole.shape[1] // _EXCLUDED_PART)

    def loss(errors: Floats) -> float:
        """Return the mean root of the errors' sizes, so that the usual error decides and not the rare large one."""
        return float(np.sqrt(np.abs(errors) + RESOLUTION / 5).mean())

    chosen: list[int] = []
    best = loss(target[tested] - np.median(target[given]))
    slopes = np.empty(0)
    while len(chosen) < min(INPUTS, len(candidates)):
        trials = []
        for other in set(candidates) - set(chosen):
            scaled = (whole[other] / (BANDWIDTH * KERNEL_TAIL**0.5)).astype(np.float32)
            apart = distances + (scaled[tested, None] - scaled[given]) ** 2
            weights = np.square(np.square(1 / apart))
            inputs = np.array([*chosen, other])
            totals = weights.sum(axis=1) + 1e-37
            linear = ridge(whole[np.ix_(inputs, fitted)].T, target[fitted])
            for trial in (linear, 0 * linear):
                here, there = (target[rows] - trial @ whole[np.ix_(inputs, rows)] for rows in (tested, given))
                trials.append((loss(here - weights @ there.astype(np.float32) / totals), other, trial, apart))
        found, other, trial, apart = min(trials, key=lambda one: one[:2])
        if found > (1 - _LEAST_GAIN) * best:
            break
        chosen.append(other)
        best, slopes, distances = found, trial, apart
    return chosen, slopes


def trained(memory: Memory, centre: Floats, series: Series, context: Indices) -> Memory:
    """Return a copy of `memory` that has learned the ranges, resting values and kernel cells of `series`.

    `series` and `centre` are in the sensors' units. The reads go through the monitor's own `learn_reads`, so a fit
    and a running monitor learn alike.
    """
    memory = memory.copy()
    remembered = memory.sensors
    stride = max(np.isfinite(series.readings).sum() // _MOST_READS_LEARNED, 1)
    for number in range(len(remembered)):
        read = np.flatnonzero(np.isfinite(series.readings[number]))
        cycles = series.cycles[read]
        raw = series.readings[number, read] - centre[number]
        own = raw / remembered["unit"][number]
        inputs = remembered["inputs"][number]
        inputs = inputs[inputs >= 0]
        reads = np.zeros(read.size, PENDING)
        latest = latest_rows(series.readings[inputs])[:, read]
        input_sd = remembered["unit"][inputs, None]
        others = (series.readings[inputs[:, None], latest] - centre[inputs, None]) / input_sd
        usable = np.isfinite(others) & (cycles - series.cycles[latest] <= LEARNING_DELAY)
        reads["sensor"], reads["raw"], reads["value"] = number, raw, own
        # The range is learned from the median of the last three reads, so that one glitch does not widen it.
        reads["median"] = np.nan
        reads["median"][2:] = np.median([own[2:], own[1:-1], own[:-2]], axis=0) if read.size > 2 else 0.0
        fresh = (np.diff(own, prepend=np.nan) != 0) | (np.diff(cycles, prepend=0) > BREAK_GAP)
        reads["hold"] = cycles - np.maximum.accumulate(np.where(fresh, cycles, 0))
        reads["related"][::stride] = usable[:, ::stride].all(axis=0) & (number not in context)
        reads["inputs"][:, : inputs.size] = np.nan_to_num(others.T)
        # Every read's `cycle` was left at 0, so learning as far as cycle 0 takes them all.
        learn_reads(remembered, memory.cells, new_search(), reads, 0, read.size, 0)
    return memory
