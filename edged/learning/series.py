"""The two layouts of a recording, `Timed` and `Series`, and helpers for arrays with empty cells."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Indices, Mask

# `join` puts this many cycles between recordings, so that no filter carries its state from one into the next.
BREAK = 10**9
# A gap of at least this many cycles holds a break, so the reads on its two sides must not be compared.
BREAK_GAP = BREAK // 2
# `Timed.from_times` shortens a pause in a recording to this many cycles, so that it is never mistaken for a break.
_LONGEST_PAUSE = BREAK // 1000
# A fit learns from at most this many rows, which bounds its time.
MOST_ROWS = 100_000
# A fit learns from at most this many cells (rows times sensors), which bounds its RAM.
MOST_CELLS = 12_000_000
# The limit on cells never cuts a recording below this many rows, since fewer would say little of any sensor.
_FEWEST_ROWS_KEPT = 200
# A recording that is too long is thinned to about this many stretches of consecutive rows.
_STRETCHES = 40
# A stretch has at least this many rows, so that it still shows how each row follows from the last.
_SHORTEST_STRETCH = 50
# A reading of this size or more, in the sensor's units, counts as missing, because sums of its square could overflow.
ABSURD = 1e150
# A chunk holds about this many cells, so that each of NumPy's temporary arrays takes under 2 MB.
_CHUNK_CELLS = 200_000
# A sensor counts as at least this many cells of a chunk, because some work takes RAM for each sensor, not each row.
_LEAST_CELLS_A_SENSOR = 250


class Timed(NamedTuple):
    """A recording with the cycle of each row, so that its rows need not be one cycle apart.

    values : (rows, sensors), with NaN where a sensor was not read.
    cycles : (rows,) The cycle of each row, strictly increasing.
    """

    values: Floats
    cycles: Indices

    @classmethod
    def from_times(cls, values: Floats, times: Floats | None, period: float | None) -> "Timed":
        """Number the rows from 0, given their `times` and the `period` of a cycle, both in seconds.

        Each row is at least one cycle after the last. If either argument is None, the rows are consecutive cycles.
        """
        if times is None or period is None:
            return cls(values, np.arange(len(values)))
        steps = np.diff(times, prepend=times[:1]) / period
        steps = np.round(steps).clip(1, _LONGEST_PAUSE)
        return cls(values, np.cumsum(steps.astype(np.int64)) - 1)


class Series(NamedTuple):
    """One or more recordings on a single axis of cycles, transposed so that a sensor's reads are adjacent.

    readings : (sensors, rows), with NaN where a sensor was not read. The scale depends on the step of the fit.
    cycles : (rows,) The cycle of each row, increasing, with a gap of `BREAK` between recordings.
    """

    readings: Floats
    cycles: Indices

    @property
    def span(self) -> int:
        """The number of cycles from the first row to the last, not counting the breaks."""
        steps = np.diff(self.cycles)
        return int(steps[steps < BREAK_GAP].sum()) + 1

    def rows(self, which: slice | Indices | Mask) -> "Series":
        """Select rows. The result may share its data with this series if `which` is a slice."""
        return Series(np.ascontiguousarray(self.readings[:, which]), self.cycles[which])

    def sensors(self, which: slice | Indices) -> "Series":
        """Select sensors. The result may share its data with this series if `which` is a slice."""
        return Series(np.ascontiguousarray(self.readings[which]), self.cycles)

    def chunks(self) -> Iterator[slice]:
        return chunks_of(self.readings)

    def packed(self) -> tuple[Floats, Indices, Indices]:
        """Move each sensor's reads to the left, so that neighbouring columns hold consecutive reads.

        Returns the values, padded with NaN, and the row that each came from, both (sensors, most reads of any
        sensor); and each sensor's number of reads.
        """
        missing = np.isnan(self.readings)
        counts = missing.shape[1] - missing.sum(axis=1)
        rows = np.argsort(missing, axis=1, kind="stable")[:, : max(counts.max(), 3)]
        return np.take_along_axis(self.readings, rows, axis=1), rows, counts


def chunks_of(readings: NDArray[Any]) -> Iterator[slice]:
    """Yield slices of the first axis that keep NumPy's temporary arrays small. They would otherwise fill most RAM."""
    count, rows = readings.shape
    size = max(_CHUNK_CELLS // max(rows, _LEAST_CELLS_A_SENSOR), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def by_chunks(readings: Floats, compute: Callable[[slice], Floats], out: Floats | None = None) -> Floats:
    """Return an array shaped like `readings`, filled with `compute(chunk)` for each chunk. It is `out`, if given."""
    out = np.empty(readings.shape) if out is None else out
    for chunk in chunks_of(readings):
        out[chunk] = compute(chunk)
    return out


def latest_rows(readings: Floats) -> Indices:
    """For each cell of `readings` (sensors, rows), return the row of the sensor's latest read by then, or else 0."""
    return np.maximum.accumulate(np.where(np.isfinite(readings), np.arange(readings.shape[1]), 0), axis=1)


def filled(readings: Floats) -> Floats:
    """Return a copy of `readings` (sensors, rows) with each read carried forward, and 0 before a sensor's first."""

    def fill(chunk: slice) -> Floats:
        return np.nan_to_num(np.take_along_axis(readings[chunk], latest_rows(readings[chunk]), axis=1))

    return by_chunks(readings, fill)


def join(recordings: Sequence[Timed]) -> tuple[Series, Indices]:
    """Join recordings into one series, with a break between them, and thin them if they are too long.

    Also returns the origins, (rows, 2): the number of the recording that each row came from, and its row there. The
    series may share its data with a recording, so it must not be written to.
    """
    total, sensors = sum(len(values) for values, _ in recordings), recordings[0].values.shape[1]
    share = min(MOST_ROWS, max(MOST_CELLS // sensors, _FEWEST_ROWS_KEPT)) / total
    kept = [_stretches(recording.values, share) for recording in recordings]
    cycles, origins, start = [], [], 0
    for number, (recording, rows) in enumerate(zip(recordings, kept, strict=True)):
        cycles.append(start + recording.cycles[rows] - recording.cycles[0])
        origins.append(np.column_stack([np.full(len(rows), number), rows]))
        start = int(cycles[-1][-1]) + BREAK
    return Series(_readings(recordings, kept), np.concatenate(cycles)), np.concatenate(origins)


def _readings(recordings: Sequence[Timed], kept: list[Indices]) -> Floats:
    """Return the `kept` rows of all recordings as (sensors, rows), with NaN in place of absurd values.

    A single large recording that needs no change is returned as a view, to save RAM.
    """
    first = recordings[0].values.T
    is_whole = len(recordings) == 1 and len(kept[0]) == first.shape[1] and first.dtype == np.float64
    if (
        is_whole
        and first.size > _CHUNK_CELLS
        and not any((np.abs(first[c]) >= ABSURD).any() for c in chunks_of(first))
    ):
        return first
    readings, start = np.empty((len(first), sum(map(len, kept)))), 0
    for recording, rows in zip(recordings, kept, strict=True):
        for chunk in chunks_of(readings):
            values = recording.values[rows, chunk].T
            readings[chunk, start : start + len(rows)] = np.where(np.abs(values) < ABSURD, values, np.nan)
        start += len(rows)
    return readings


def _stretches(values: Floats, share: float) -> Indices:
    """Choose about `share` of the rows of `values` (rows, sensors), in long stretches, and return their numbers.

    Half of the stretches are evenly spaced. The others are those in which some sensor covers its widest range, so
    that a rare but healthy disturbance is still learned.
    """
    if share >= 1:
        return np.arange(len(values))
    wanted = max(int(len(values) * share), 1)
    length = min(max(wanted // _STRETCHES, _SHORTEST_STRETCH), wanted)
    pieces, count = len(values) // length, wanted // length
    ranges = np.array(
        [
            np.fmax.reduce(piece, axis=0) - np.fmin.reduce(piece, axis=0)
            for piece in np.split(values[: pieces * length], pieces)
        ]
    )
    ranges = np.nan_to_num(ranges, posinf=0.0)
    unrest = (ranges / (ranges.mean(axis=0) + 1e-300)).max(axis=1)
    unrest[np.linspace(0, pieces - 1, (count + 1) // 2).astype(np.int64)] = np.inf
    chosen = np.sort(np.argsort(-unrest, kind="stable")[:count])
    return np.asarray((chosen[:, None] * length + np.arange(length)).ravel())
