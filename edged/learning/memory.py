"""What a model starts out remembering: each sensor's habits, its inputs, and the states that it has been in."""

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.memory import INPUTS, LAGS, Memory
from edged.detection.baseline.relations import PENDING, learn_reads
from edged.detection.tuning import (
    BANDWIDTH,
    KERNEL_TAIL,
    LEARNING_DELAY,
    LEAST_CORRELATION,
    RESOLUTION,
)
from edged.learning.links import move_together
from edged.learning.regimes import ridge
from edged.learning.series import BREAK, Series, filled, latest_rows

_CANDIDATES = 12  # The most correlated sensors, that are tried as inputs beside the context.
_WORK = 10_000_000  # Sensors times pairs of rows, in choosing inputs.
_CELLS_AT_ONCE = 500_000
_MOST_ROWS, _FEWEST_PAIRS = 400, 20
_LEAST_GAIN = 0.02
_MOST_STATES_LEARNED = 1_000_000
_LEAST_NOISE = 0.003


def measure_signals(remembered: Records, series: Series, least_variance: Floats) -> None:
    """Set each sensor's variogram and noise from its standardised readings."""
    readings, variogram = series.readings, np.full(len(remembered), 2.0)
    for lag in reversed(range(LAGS)):  # A lag that was never seen is taken for the next longer.
        squares = (readings[:, 2**lag :] - readings[:, : -(2**lag)]) ** 2
        squares[:, series.cycles[2**lag :] - series.cycles[: -(2**lag)] > BREAK // 2] = np.nan
        pairs = np.isfinite(squares).sum(axis=1)
        variogram = np.where(pairs >= _FEWEST_PAIRS, np.nansum(squares, axis=1) / pairs.clip(1), variogram)
        remembered["variogram"][:, lag] = variogram
    for number, values in enumerate(readings):
        steps = np.abs(np.diff(values[np.isfinite(values)]))
        # A sensor that mostly rests is judged by the steps that it takes when it moves.
        usual = max(np.quantile(steps, 0.68), np.median(steps[steps > 0])) if steps.any() else 1.0
        remembered["noise"][number] = max(usual / 2**0.5, (3 * least_variance[number]) ** 0.5, _LEAST_NOISE)


def choose_inputs(remembered: Records, readings: Floats, context: Indices, varying: Mask) -> None:
    """Forward selection, by how well a kernel regression predicts rows far from those that it is given."""
    whole = filled(readings)
    size = int(np.clip((_WORK / len(readings)) ** 0.5, 5 * _FEWEST_PAIRS, _MOST_ROWS))
    sample = whole[:, :: max(whole.shape[1] // size**2 * 10, 1)]
    together = move_together(whole)
    np.fill_diagonal(together, False)
    for number in np.setdiff1d(np.flatnonzero(varying), context).tolist():
        read = np.flatnonzero(np.isfinite(readings[number]))
        strengths, related = np.zeros(len(whole)), np.flatnonzero(together[number] & varying)
        for some in np.array_split(related, related.size * sample.shape[1] // _CELLS_AT_ONCE + 1):
            strengths[some] = np.abs(sample[some] @ sample[number]) / sample.shape[1]
        ranked = np.argsort(-strengths, kind="stable")
        # In a large plant, a sensor that is linearly related to none is left alone.
        linked = ranked[strengths[ranked] > (LEAST_CORRELATION if len(readings) > 5 * _CANDIDATES else 0.0)]
        candidates = dict.fromkeys([*linked[:_CANDIDATES], *linked[np.isin(linked, context)][:_CANDIDATES]])
        if read.size >= 2 * _FEWEST_PAIRS:
            chosen, slopes = _select(whole, number, read, list(candidates), size)
            remembered["inputs"][number, : len(chosen)] = chosen
            remembered["slopes"][number, : len(chosen)] = slopes


def _select(
    whole: Floats, number: int, read: Indices, candidates: list[int], size: int
) -> tuple[list[int], Floats]:
    given, tested = (
        read[np.linspace(first, read.size - 1, min(size, read.size)).astype(int)] for first in (0, 3)
    )
    target, fitted = whole[number], read[:: max(read.size // (10 * size), 1)]
    distances = 1 + np.float32(1e6) * (np.abs(tested[:, None] - given) < whole.shape[1] // _CANDIDATES)

    def loss(errors: Floats) -> float:
        """The root, so that the usual error decides and not the rare large one."""
        return float(np.sqrt(np.abs(errors) + RESOLUTION / 5).mean())

    chosen: list[int] = []
    best, slopes = loss(target[tested] - np.median(target[given])), np.empty(0)
    while len(chosen) < min(INPUTS, len(candidates)):
        trials = []
        for other in set(candidates) - set(chosen):
            scaled = (whole[other] / (BANDWIDTH * KERNEL_TAIL**0.5)).astype(np.float32)
            apart = distances + (scaled[tested, None] - scaled[given]) ** 2
            weights, inputs = np.square(np.square(1 / apart)), np.array([*chosen, other])
            totals = weights.sum(axis=1) + 1e-37
            linear = ridge(whole[np.ix_(inputs, fitted)].T, target[fitted])
            for trial in (linear, 0 * linear):
                here, there = (target[rows] - trial @ whole[np.ix_(inputs, rows)] for rows in (tested, given))
                trials.append((loss(here - weights @ there.astype(np.float32) / totals), other, trial, apart))
        found, other, trial, apart = min(trials, key=lambda one: one[:2])
        if found > (1 - _LEAST_GAIN) * best:
            break
        chosen, best, slopes, distances = [*chosen, other], found, trial, apart
    return chosen, slopes


def trained(memory: Memory, centre: Floats, series: Series, context: Indices) -> Memory:
    """A copy that has learned from these rows, in the sensors' units, as the monitor would have."""
    memory = memory.copy()
    remembered = memory.sensors
    stride = max(np.isfinite(series.readings).sum() // _MOST_STATES_LEARNED, 1)
    for number in range(len(remembered)):
        read, inputs = np.flatnonzero(np.isfinite(series.readings[number])), remembered["inputs"][number]
        raw, cycles, inputs = (
            series.readings[number, read] - centre[number],
            series.cycles[read],
            inputs[inputs >= 0],
        )
        own, reads = raw / remembered["unit"][number], np.zeros(read.size, PENDING)
        latest = latest_rows(series.readings[inputs])[:, read]
        others = (series.readings[inputs[:, None], latest] - centre[inputs, None]) / remembered["unit"][
            inputs, None
        ]
        usable = np.isfinite(others) & (cycles - series.cycles[latest] <= LEARNING_DELAY)
        reads["sensor"], reads["raw"], reads["value"] = number, raw, own
        reads["median"] = np.nan
        reads["median"][2:] = np.median([own[2:], own[1:-1], own[:-2]], axis=0) if read.size > 2 else 0.0
        fresh = (np.diff(own, prepend=np.nan) != 0) | (np.diff(cycles, prepend=0) > BREAK // 2)
        reads["hold"] = cycles - np.maximum.accumulate(np.where(fresh, cycles, 0))
        reads["related"][::stride] = usable[:, ::stride].all(axis=0) & (number not in context)
        reads["inputs"][:, : inputs.size] = np.nan_to_num(others.T)
        learn_reads(remembered, memory.cells, reads, 0, read.size, 0)
    return memory
