"""Finding a recording's time column, and what it says of the order and period of the rows."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged_drivers.files.recordings.body import Batch
from edged_drivers.files.recordings.dates import DAY, StampColumn, stamp_kind
from edged_drivers.files.recordings.header import Header
from edged_drivers.files.recordings.names import find_column, may_name_time, name_key, names_time, time_unit
from edged_drivers.files.recordings.numbers import NumberColumn, is_number
from edged_drivers.files.recordings.options import DEFAULT_OPTIONS, RecordingOptions

Floats = NDArray[np.float64]

_EPOCH_RANGE = (6e8, 4.2e9)  # the years 1989 to 2103
_SPREADSHEET_RANGE = (30_000, 75_000)
_SPREADSHEET_EPOCH = 25_569
_FEWEST_ROWS_TO_TELL = 20


def _column_kind(cells: Sequence[str]) -> str | None:
    written = [cell for cell in cells[:40] if cell.strip()][:9]
    kind, count = Counter(map(stamp_kind, written)).most_common(1)[0] if written else (None, 0)
    return kind if 2 * count > len(written) else None


def _epoch_unit(values: Floats) -> float | None:
    typical = float(np.median(values))
    return next((u for u in (1.0, 1e-3, 1e-6, 1e-9) if _EPOCH_RANGE[0] < typical * u < _EPOCH_RANGE[1]), None)


def _is_dated(values: Floats) -> bool:
    """Epoch times that mostly rise. In the long form they repeat, and start again with each tag."""
    steps = np.diff(values)
    rising = np.count_nonzero(steps > 0) > 5 * np.count_nonzero(steps < 0)
    return bool(
        rising and np.isfinite(values).all() and _epoch_unit(values) and np.ptp(values) < values[0] / 5
    )


def is_even_ramp(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 0 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))


class Timeline:
    """Reads the time of each row. `columns` are those that hold times, and so are no sensors."""

    def __init__(
        self, header: Header, first: Batch, decimal: str | None, options: RecordingOptions = DEFAULT_OPTIONS
    ) -> None:
        self._header = header
        self._names = header.names or [""] * header.width
        kinds = {column: _column_kind(cells) for column, cells in enumerate(first.columns)}
        self.columns = {column for column, kind in kinds.items() if kind}
        first_of = {kinds[column]: column for column in sorted(self.columns, reverse=True)}
        parts = ["both"] if "both" in first_of else ["date", "clock"]
        self._stamp_columns = [first_of[kind] for kind in parts if kind in first_of]
        self._options = options
        self._stamps = StampColumn(options.date_order, options.time_zone)
        self._rival_stamps = False
        self._own: dict[int, StampColumn] = {}
        self._numbers: list[Floats] = []
        self._numeric: tuple[int, NumberColumn] | None = None
        if options.time_column:
            column = find_column(self._names, options.time_column, "--time-column")
            self.columns.add(column)
            if not kinds[column]:
                self._stamp_columns = []
                self._numeric = (
                    column,
                    NumberColumn(repr(self._names[column]), first.columns[column], decimal),
                )
            elif column not in self._stamp_columns:
                self._stamp_columns = [column]
        elif "both" in first_of:
            # An export may begin with the bounds of its query, which are the same in every row.
            stamped = [column for column in sorted(self.columns) if kinds[column] == "both"]
            moving = [column for column in stamped if len(set(first.columns[column])) > 1]
            named = [column for column in moving if names_time(self._names[column])]
            self._stamp_columns = (named or moving or stamped)[:1]
            self._rival_stamps = len({tuple(first.columns[column]) for column in moving}) > 1
            # A trend's export has a column of times before each column of values.
            if len(stamped) > 1 and stamped == list(range(0, header.width, stamped[1])) and stamped[1] > 1:
                self._own = {column: StampColumn(options.date_order, options.time_zone) for column in stamped}
        if self._stamp_columns and not options.time_zone:
            offset = re.search(
                r"(?:GMT|UTC) ?([-+][01]?[0-9](?::[0-5][0-9])?)\b", self._names[self._stamp_columns[0]]
            )
            self._stamps = StampColumn(options.date_order, offset[1]) if offset else self._stamps
        for column, name in enumerate(self._names):
            if column in self.columns or not (column == 0 or names_time(name) or may_name_time(name)):
                continue
            reader = NumberColumn(repr(name), first.columns[column][:40], decimal)
            if names_time(name) or (not self.columns and self._counts_time(column, reader, first)):
                self.columns.add(column)
                if self._numeric is None and not self._stamp_columns:
                    self._numeric = column, reader

    def _counts_time(self, column: int, reader: NumberColumn, first: Batch) -> bool:
        """Whether a column whose name leaves it open behaves as a time does."""
        if len(self._names) == 1 or not all(map(is_number, first.columns[column][:9])):
            return False
        values = reader.parse(first.columns[column], first.lines)
        if may_name_time(self._names[column]) and _is_dated(values):
            return True
        steps = np.diff(values)
        if len(steps) < 2 or not (np.all(steps > 0) or np.all(steps < 0)):
            return False
        name = self._names[column]
        if may_name_time(name):
            return column == 0 or _epoch_unit(values) is not None
        if name:
            return False
        if _epoch_unit(values) is not None:
            return True
        if len(values) < _FEWEST_ROWS_TO_TELL or not is_even_ramp(values):
            return False
        beside = NumberColumn("2", first.columns[1][:40], reader.decimal).parse(first.columns[1], first.lines)
        return not is_even_ramp(beside)

    def add(self, batch: Batch) -> None:
        for column, stamps in self._own.items():
            stamps.add(batch.columns[column])
        if self._stamp_columns:
            self._stamps.add(
                map(" ".join, zip(*(batch.columns[c] for c in self._stamp_columns), strict=True))
            )
        elif self._numeric:
            column, reader = self._numeric
            self._numbers.append(reader.parse(batch.columns[column], batch.lines))

    def own_times(self) -> dict[int, Floats]:
        """By their column, where several each time the values that follow them, and they differ."""
        times = {column: stamps.finish([]) for column, stamps in self._own.items()}
        if all(np.array_equal(each, times[0], equal_nan=True) for each in times.values()):
            return {}
        self._rival_stamps = False
        return times

    def finish(self, notes: list[str]) -> tuple[Floats | None, bool]:
        """Each row's time, NaN where it has none, and whether the unit is known to be seconds."""
        if self._rival_stamps:
            taken = self._names[self._stamp_columns[0]] or self._stamp_columns[0] + 1
            notes.append(f"several columns hold different times, and {taken!r} is used; see --time-column")
        if self._stamp_columns:
            return self._stamps.finish(notes), True
        if self._numeric is None:
            return None, False
        column = self._numeric[0]
        name = self._names[column]
        times = np.concatenate([np.empty(0), *self._numbers])
        known = times[np.isfinite(times)]
        if not len(known) and self._header.period:
            return np.arange(len(times), dtype=np.float64) * self._header.period, True
        if not len(known):
            notes.append(f"the times in column {name!r} cannot be read; rows are taken in the file's order")
            return None, False
        if np.all((known > 19e12) & (known < 21e12)) or np.all((known > 19e6) & (known < 21e6)):
            compact = StampColumn(None, self._options.time_zone)  # 20240131 or 20240131081502
            compact.add(f"{text[:8]} {text[8:]}" for text in map("{:.0f}".format, times))
            if np.isfinite(stamps := compact.finish(notes)).sum() == len(known):
                return stamps, True
        stated = time_unit(name) or time_unit(self._header.units[column])
        if unit := stated or _epoch_unit(known):
            return times * unit, True
        dated = any(word in name_key(name) for word in ("dat", "stamp")) or np.ptp(known) < len(known) / 200
        if dated and _SPREADSHEET_RANGE[0] < known.min() and known.max() < _SPREADSHEET_RANGE[1]:
            return np.round((times - _SPREADSHEET_EPOCH) * DAY, 3), True
        if name:
            notes.append(f"column {name!r} has no unit, so the period is unknown; name it like 'time (s)'")
        else:
            notes.append("the first column counts the rows or their time, and is no sensor")
        return times, False


def time_order(times: Floats, notes: list[str]) -> NDArray[np.intp] | slice:
    """What to index the rows with, to have the oldest first."""
    steps = np.diff(times)
    back, forward = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if back > 10 * forward:
        notes.append("the newest row comes first, so the rows were reversed")
        return slice(None, None, -1)
    if back > 1 and 10 * back > forward:
        notes.append("the rows were not in order of time, and were sorted")
        return np.argsort(times, kind="stable")
    if back:
        # Sorting would interleave the two hours at the end of summer time, or two joined runs.
        row = int(np.argmax(steps < 0)) + 1
        notes.append(f"time steps back {back} time(s), first at data row {row}; the file's order is kept")
    return slice(None)


def sample_period(times: Floats, notes: list[str]) -> float | None:
    steps = np.diff(times)
    changes = np.flatnonzero(steps > 0)
    if not len(changes):
        return None
    if len(changes) < 0.75 * len(steps):  # stamps coarser than the rows
        if len(changes) < 2:
            return None
        steps = steps[changes[1:]] / np.diff(changes)
    period = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    if gaps := np.count_nonzero(steps > 10 * period):
        notes.append(f"{gaps:,} gap(s) in time are over ten periods long")
    return float(f"{period:.4g}")
