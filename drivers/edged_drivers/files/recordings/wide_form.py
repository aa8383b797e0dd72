"""The usual form of a recording, with a column for each sensor."""

import re
from array import array
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.body import Batch
from edged_drivers.files.recordings.holds import UNKNOWN
from edged_drivers.files.recordings.long_form import holds_text
from edged_drivers.files.recordings.names import TEXT_MARK, name_key, names_counter
from edged_drivers.files.recordings.numbers import NumberColumn
from edged_drivers.files.recordings.options import RecordingOptions
from edged_drivers.files.recordings.pivot import pivot
from edged_drivers.files.recordings.quality import find_ratings, good_qualities, stated_ratings
from edged_drivers.files.recordings.recording import check_size
from edged_drivers.files.recordings.series import (
    Key,
    Labels,
    choose_keys,
    looks_mixed,
    names_device,
    takes_turns,
)
from edged_drivers.files.recordings.timeline import Floats

SAMPLE_CELLS = 4000
_MOVED_CELLS = 2**18
_KEY_COLUMNS = 8
"""So many columns at each end are looked at for one that names a device."""
_MOST_DEVICES = 20_000
_COMMENT = re.compile(r"(comment|remark|note|annotation|marker|kommentar|bemerkung)s?")


def keep_columns(values: Floats, columns: Sequence[int]) -> Floats:
    """Drop the other columns in place: a copy of a long recording would double the memory."""
    if len(columns) == values.shape[1]:
        return values
    kept = values.reshape(-1)[: len(values) * len(columns)].reshape(len(values), len(columns))
    step = max(_MOVED_CELLS // values.shape[1], 1)
    for start in range(0, len(values), step):
        kept[start : start + step] = values[start : start + step, columns]
    return kept


class WideReadings:
    def __init__(
        self,
        columns: Sequence[int],
        names: Sequence[str],
        first: Batch,
        decimal: str | None,
        options: RecordingOptions,
        sensors: Collection[str],
    ) -> None:
        self._notes: list[str] = []
        rated: dict[int, list[int]] = {}
        if not options.wide:
            stated = stated_ratings(names, columns, options.quality_column) if options.quality_column else {}
            unstated = [column for column in columns if column not in stated]
            rated = find_ratings(names, unstated, first.columns, sensors, self._notes) | stated
        self._qualities = {column: (names[column], Labels(), of) for column, of in rated.items()}
        """By column: its name, its cells, and the columns that it rates."""
        columns = [column for column in columns if column not in self._qualities]
        self._names = [names[column] for column in columns]
        depth = max(SAMPLE_CELLS // len(names), 8)
        self._readers = {
            column: NumberColumn(
                repr(names[column] or column + 1), first.columns[column][:depth], decimal, options.decimal
            )
            for column in columns
        }
        self._options = options
        ends = [] if options.wide else dict.fromkeys([*columns[:_KEY_COLUMNS], *columns[-_KEY_COLUMNS:]])
        self._ends = [column for column in ends if not names[column].startswith(TEXT_MARK)]
        self._labels = {column: Labels() for column in self._ends if holds_text(first.columns[column])}
        self._values = array("d")
        self._rows = 0
        self._blank_rows: list[int] = []

    def add(self, batch: Batch) -> None:
        check_size(self._rows + len(batch.lines), len(self._readers))
        block = np.empty((len(batch.lines), len(self._readers)))
        for position, (column, reader) in enumerate(self._readers.items()):
            block[:, position] = reader.parse(batch.columns[column], batch.lines)
            if self._options.on_change:
                written = np.array([bool(cell.strip()) for cell in batch.columns[column]])
                block[written & np.isnan(block[:, position]), position] = UNKNOWN
        for column, (_, labels, _) in self._qualities.items():
            labels.add(batch.columns[column])
        for column, labels in list(self._labels.items()):
            labels.add(batch.columns[column])
            if len(labels.numbers) > _MOST_DEVICES:
                del self._labels[column]
        for row in np.flatnonzero(np.isnan(block).all(axis=1)).tolist():
            if not any(cells[row].strip() for cells in batch.columns):
                self._blank_rows.append(self._rows + row)
        self._values.frombytes(block.tobytes())
        self._rows += len(block)

    def finish(self, times: Floats | None, notes: list[str]) -> tuple[list[str], Floats, Floats | None]:
        values = np.frombuffer(self._values).reshape(self._rows, len(self._readers))
        filled = np.delete(np.arange(self._rows), self._blank_rows)
        keys, order = self._device_keys(values, times, notes)
        self._heed_qualities(values, keys, notes)
        kept = []
        for position, (name, reader) in enumerate(zip(self._names, self._readers.values(), strict=True)):
            if position in keys:
                continue
            notes.extend(reader.notes())
            if reader.is_text or (not reader.readings and self._is_padding(position)):
                continue
            if any(self._names) and names_counter(name) and _counts_rows(values[filled, position]):
                notes.append(f"column {reader.label} only counts the rows, and is left out")
            elif any(self._names) and not name and position == 0 and _labels_rows(values[filled, position]):
                notes.append("the first column has no name and only labels the rows, and is left out")
            else:
                kept.append(position)
        values = keep_columns(values, kept)
        if keys and times is not None and kept:
            fields = [self._names[position] or f"x{number}" for number, position in enumerate(kept, 1)]
            return pivot(
                list(keys.values()), fields, values[order], times[order], not self._options.period, notes
            )
        # In a full table a row of empty cells is a spreadsheet's blank line; in a sparse one, a cycle.
        readings = sum(list(self._readers.values())[position].readings for position in kept[:50])
        if self._blank_rows and (times is not None or readings > 0.9 * len(filled) * len(kept[:50])):
            values, times = _keep_rows(values, filled), None if times is None else times[filled]
        return [self._names[position] for position in kept], values, times

    def finish_each_by_own_time(
        self, times: Mapping[int, Floats], notes: list[str]
    ) -> tuple[list[str], Floats, Floats]:
        """Each column of values is timed by the nearest of `times` to its left."""
        values = np.frombuffer(self._values).reshape(self._rows, len(self._readers))
        self._heed_qualities(values, (), notes)
        stamps = np.column_stack([times[max(c for c in times if c < column)] for column in self._readers])
        for position, reader in enumerate(self._readers.values()):
            notes.extend(reader.notes())
            if reader.is_text:
                stamps[:, position] = np.nan
        rows, positions = np.nonzero(np.isfinite(stamps))
        if not len(rows):
            raise SetupError("no column holds readings")
        order = np.argsort(stamps[rows, positions], kind="stable")
        rows, positions = rows[order], positions[order]
        names = [name or f"x{number}" for number, name in enumerate(self._names, 1)]
        notes.append("each column of values is timed by the column of times before it")
        key = Key("", positions, names, False)
        readings = values[rows, positions][:, None]
        return pivot([key], [""], readings, stamps[rows, positions], not self._options.period, notes)

    def _heed_qualities(self, values: Floats, spared: Collection[int], notes: list[str]) -> None:
        notes += self._notes
        for name, labels, rated in self._qualities.values():
            if not rated:
                continue
            good = np.array(good_qualities(list(labels.numbers), name, self._options.good_quality))
            bad = np.flatnonzero(~good[np.array(labels.of_row)])
            positions = [
                at for at, column in enumerate(self._readers) if column in rated and at not in spared
            ]
            values[np.ix_(bad, np.array(positions, dtype=np.intp))] = UNKNOWN
            notes.append(f"column {name!r} is a quality, by which {len(bad):,} row(s) count as missing")

    def _device_keys(
        self, values: Floats, times: Floats | None, notes: list[str]
    ) -> tuple[dict[int, Key], NDArray[np.intp]]:
        """The columns that say which device a row is of, by position, and the rows in order of time."""
        order = np.arange(self._rows)
        if times is not None:
            order = np.flatnonzero(np.isfinite(times))
            order = order[np.argsort(times[order], kind="stable")]
        shared_stamps = times is not None and 10 * np.count_nonzero(np.diff(times[order]) == 0) > len(order)
        positions = {column: position for position, column in enumerate(self._readers)}
        candidates = {}
        for column in self._ends if len(order) else ():
            position = positions[column]
            name = self._names[position] or f"x{column + 1}"
            if column in self._labels:
                candidates[position] = self._labels[column].key(name).rows(order)
            elif shared_stamps or (names_device(name) and re.search(r"(id|no|nr|number)$", name_key(name))):
                codes, of_row = np.unique(values[order, position], return_inverse=True)
                if np.all(np.isfinite(codes) & (codes == np.round(codes))):
                    candidates[position] = Key(name, of_row, [f"{code:.0f}" for code in codes], True)
        if times is None:
            for key in candidates.values():
                if (names_device(key.name) or takes_turns(key)) and 1 < len(key.texts) <= self._rows // 2:
                    raise SetupError(
                        f"column {key.name!r} names several devices, and no time says which rows belong together; "
                        "see --time-column, or give --wide if the rows are one series"
                    )
            return {}, order
        chosen = (
            choose_keys([], list(candidates.values()), times[order], values[order, :20], notes)
            if candidates
            else []
        )
        together = 10 * np.count_nonzero(np.diff(times) == 0) > len(times)
        if (
            together
            and self._ends
            and len(order)
            and not chosen
            and looks_mixed([], times[order], values[order, -1])
        ):
            notes.append(
                "rows of one time stamp lie at different levels; if they are several series, see --tag-column"
            )
        return {position: key for position, key in sorted(candidates.items()) if key in chosen}, order

    def _is_padding(self, position: int) -> bool:
        """Without a header, an empty column between others holds a dead sensor's place."""
        if name := self._names[position]:
            return name[0] != TEXT_MARK and bool(_COMMENT.fullmatch(name_key(name)))
        later = list(self._readers.values())[position:]
        return any(self._names) or position == 0 or not any(reader.readings for reader in later)


def _keep_rows(values: Floats, rows: NDArray[np.intp]) -> Floats:
    step = max(_MOVED_CELLS // max(values.shape[1], 1), 1)
    kept = values[: len(rows)]
    for start in range(0, len(rows), step):
        kept[start : start + step] = values[rows[start : start + step]]
    return kept


def _labels_rows(values: Floats) -> bool:
    """As a data frame's index does, also after rows were dropped or frames were joined."""
    whole = np.all(np.isfinite(values) & (values == np.round(values)))
    return (
        bool(whole and (np.mean(np.diff(values) > 0) > 0.9 or len(np.unique(values)) == len(values)))
        if len(values) > 2
        else False
    )


def _counts_rows(values: Floats) -> bool:
    steps = np.diff(np.where(values == UNKNOWN, np.nan, values))
    return len(steps) > 1 and bool(np.all(steps == 1) or np.all(steps == -1))
