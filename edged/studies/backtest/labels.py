"""Reads a table of known faults: start, end and perhaps mode, in rows or times."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edged.alarms.events import timestamp
from edged.config.schema import LONGEST_NAME
from edged.detection.events import UNKNOWN
from edged.errors import InputError
from edged.learning.schedule import FIRST_DATE
from edged.studies.backtest.history import KnownFault
from edged_drivers.files.recordings import (
    Recording,
    RecordingOptions,
    Table,
    TableOptions,
    TableRow,
    name_key,
    read_table,
)
from edged_drivers.files.recordings.dates import DAY, StampColumn, stamp_kind
from edged_drivers.files.recordings.names import time_unit, without_unit
from edged_drivers.files.recordings.numbers import is_number

MOST_FAULTS = 10_000
MOST_NOTES = 20

_AFTER = r"(at|row|cycle|index|sample|date|time|datetime|timestamp)?(utc|ms|s|sec|seconds|min|h)?"
_HEADINGS = {
    "start": re.compile(rf"(fault|failure|event)?(start|started|begin|from|first|onset){_AFTER}"),
    "end": re.compile(rf"(fault|failure|event)?(end|ended|stop|finish|to|until|last){_AFTER}"),
    "mode": re.compile(r"(fault|failure|event)?(mode|name|label|type)|fault|failure|cause"),
    "file": re.compile(r"(file|recording)(name)?"),
}


def read_labels(
    path: Path, recording: Recording, modes: Sequence[str] = (), options: RecordingOptions | None = None
) -> tuple[list[KnownFault], list[str]]:
    """The faults that fall in the recording, and notes on what was assumed. `modes` are the model's."""
    (faults,), notes = read_labels_of(path, [recording], modes, options)
    return faults, notes


def read_labels_of(
    path: Path,
    recordings: Sequence[Recording],
    modes: Sequence[str] = (),
    options: RecordingOptions | None = None,
) -> tuple[list[list[KnownFault]], list[str]]:
    """The same for several recordings. A fault belongs to the one that its `file` names, or that its dates fall in."""
    options = options or RecordingOptions()
    table = _table(path, options.encoding)
    if len(table.rows) > MOST_FAULTS:
        raise InputError(f"{path} lists {len(table.rows):,} faults; the most is {MOST_FAULTS:,}, so split it")
    column = next((n for n, heading in enumerate(table.header) if _role(heading) == "file"), None)
    found, notes, placed = [], [], set[int]()
    for recording in recordings:
        names = _names_of(recording.path)
        own = [
            row
            for row in table.rows
            if column is None or _names_of(Path(row.cells[column]))[0] in (*names, "")
        ]
        reader = _Reader(replace(table, rows=tuple(own)), recording, modes, options)
        if len(recordings) > 1:
            reader.check_dated([row for row in own if column is None or not row.cells[column]])
        faults = reader.faults(is_alone=len(recordings) == 1 and column is None)
        found.append(faults)
        placed |= reader.placed
        notes += [f"{path}: {note}" for note in reader.notes]
    if (len(recordings) > 1 or column is not None) and (
        left := [r.line for r in table.rows if r.line not in placed]
    ):
        if not placed:
            raise InputError(
                f"{path}: no fault falls in any recording; check its `file` column, --time-zone and --date-order. "
                "For a history with no fault, give only the header"
            )
        notes.append(
            f"{path}: {len(left):,} fault(s), from line {left[0]}, are in no recording, and are passed over"
        )
    return found, list(dict.fromkeys(notes))


def _names_of(path: Path) -> list[str]:
    """A file's name, and that with each of its endings taken off in turn."""
    parts = path.name.split(".")
    return [".".join(parts[:count]) for count in range(len(parts), 0, -1)]


def _role(heading: str) -> str | None:
    key = name_key(without_unit(heading))
    return next((role for role, pattern in _HEADINGS.items() if pattern.fullmatch(key)), None)


def _is_place(cell: str) -> bool:
    return is_number(cell) or stamp_kind(cell) is not None


def _table(path: Path, encoding: str | None) -> Table:
    # A mode may be called "failure", so only the other two headings tell the header from a row.
    table = read_table(
        path, lambda heading: _role(heading) in ("start", "end"), TableOptions(encoding=encoding)
    )
    if {"start", "end"} <= set(map(_role, table.header)):
        return table
    bare = (
        read_table(path, options=TableOptions(encoding=encoding, header_row=0))
        if _is_place(table.header[0])
        else None
    )
    if bare and 2 <= len(bare.header) <= 3:
        header = ("start", "end", "mode")[: len(bare.header)]
        return Table(path, header, bare.rows, bare.decimals, bare.notes)
    raise InputError(
        f"{path} needs the columns start and end, and perhaps mode; it has {', '.join(table.header)!r:.200}"
    )


@dataclass(frozen=True)
class _Edge:
    """The start or the end of a fault."""

    value: float
    is_time: bool


class _Reader:
    def __init__(
        self, table: Table, recording: Recording, modes: Sequence[str], options: RecordingOptions
    ) -> None:
        self.notes, self.placed = list(table.notes), set[int]()
        """`placed` holds the lines whose faults fall in the recording."""
        self._table, self._options = table, options
        self._rows = len(recording.values)
        # Where the clock steps back, a time is taken at its first passing.
        self._times = None if recording.times is None else np.maximum.accumulate(recording.times)
        self._is_dated = self._times is not None and self._times[0] > FIRST_DATE
        self._modes = set(modes)
        self._spellings = {name_key(mode): mode for mode in modes}
        self._columns = {
            role: [column for column, heading in enumerate(table.header) if _role(heading) == role]
            for role in _HEADINGS
        }
        # "mode" itself goes before "name" and its like.
        self._columns["mode"].sort(key=lambda column: "mode" not in name_key(table.header[column]))
        known = {column for columns in self._columns.values() for column in columns}
        if others := [name for column, name in enumerate(table.header) if column not in known]:
            hint = "" if self._columns["mode"] else "; call the one that names the fault `mode`"
            self.notes.append(f"columns passed over: {', '.join(others):.200}{hint}")
        self._order = options.date_order or self._date_order()

    def check_dated(self, rows: Sequence[TableRow]) -> None:
        """Only a date says which of several recordings a fault is in."""
        for row in rows:
            edge, is_clock = self._edge(row, "start"), stamp_kind(self._cell(row, "start")[0]) == "clock"
            is_relative = time_unit(self._table.header[self._cell(row, "start")[1]])
            if edge and (is_clock or is_relative or not (edge.is_time and self._is_dated)):
                raise self._error(
                    row, "this could be in any of the recordings; name its own in a column `file`"
                )

    def faults(self, is_alone: bool) -> list[KnownFault]:
        """`is_alone` says that every line should be of this recording."""
        found: dict[KnownFault, int] = {}
        outside = []
        for row in self._table.rows:
            if (fault := self._fault(row)) is None:
                outside += [row.line] * is_alone
                continue
            self.placed.add(row.line)
            if found.setdefault(fault, row.line) != row.line:
                self._note(f"line {row.line} repeats line {found[fault]}, and is passed over")
        if outside and not found:
            raise InputError(
                f"{self._table.path}: no fault falls in the recording, which {self._extent()}; check the file, "
                "--time-zone and --date-order. For a recording with no fault, give only the header"
            )
        if outside:
            self.notes.append(
                f"{len(outside):,} fault(s), from line {outside[0]}, cover no row of the recording, "
                f"which {self._extent()}, and are passed over"
            )
        return list(found)

    def _fault(self, row: TableRow) -> KnownFault | None:
        start, end = self._edge(row, "start"), self._edge(row, "end")
        if start is None:
            raise self._error(row, "the start is empty; give a row or a time")
        if end is None:
            self._note("a fault with no end is taken to last until the recording ends")
            end = _Edge(math.inf, start.is_time)
        if start.is_time != end.is_time:
            raise self._error(row, "one of start and end is a row and the other a time; write both alike")
        if end.value < start.value:
            raise self._error(row, "the end is before the start; swap them, or see --date-order")
        if start.is_time:
            assert self._times is not None
            first = int(np.searchsorted(self._times, start.value - 1e-6))
            last = int(np.searchsorted(self._times, end.value + 1e-6, "right")) - 1
        else:
            first, last = int(start.value), int(min(end.value, self._rows - 1))
            if first < self._rows < end.value < math.inf:
                self._note(f"a fault ends after the last row, {self._rows - 1:,}, and is cut short there")
        return KnownFault(first, last, self._mode(row)) if first <= last else None

    def _mode(self, row: TableRow) -> str | None:
        mode = row.cells[self._columns["mode"][0]] if self._columns["mode"] else ""
        if len(mode) > LONGEST_NAME:
            raise self._error(row, f"a mode's name has at most {LONGEST_NAME} characters; shorten it")
        if re.search(r"[\x00-\x1f\x7f-\x9f]", mode):
            raise self._error(row, f"{mode!r} holds a control character; remove it")
        if mode in self._modes:
            return mode
        if name_key(mode) in ("", "na", UNKNOWN):
            return None
        if (spelling := self._spellings.setdefault(name_key(mode), mode)) != mode:
            self._note(f"{mode!r} is taken for {spelling!r}")
        return spelling

    def _cell(self, row: TableRow, role: str) -> tuple[str, int]:
        """A date and a clock time may have a column each. Otherwise the first that is filled counts."""
        columns = [column for column in self._columns[role] if row.cells[column]] or self._columns[role]
        cells = [row.cells[column] for column in columns]
        is_split = len(cells) == 2 and set(map(stamp_kind, cells)) == {"date", "clock"}
        return " ".join(cells) if is_split else cells[0], columns[0]

    def _edge(self, row: TableRow, role: str) -> _Edge | None:
        cell, column = self._cell(row, role)
        if not cell:
            return None
        if kind := stamp_kind(cell):
            return _Edge(
                self._stamp(row, cell, kind) + (DAY - 1e-3) * ((kind, role) == ("date", "end")), True
            )
        if not is_number(cell):
            raise self._error(
                row, f"{cell!r:.50} is neither a row nor a time; write one like 1200 or 2026-03-01 08:15"
            )
        heading = self._table.header[column]
        unit = time_unit(heading)
        number = (not unit and self._grouped(cell)) or self._table.number(row, column) or 0
        if unit or (self._is_dated and number > max(FIRST_DATE, self._rows)):
            self._need_times(row, cell)
            # Seconds since 1970 have ten digits, and milliseconds thirteen.
            seconds = number * (unit or (1e-3 if number > 1e11 else 1.0))
            if self._is_dated and seconds < FIRST_DATE:
                assert self._times is not None
                self._note("lengths of time are counted from the recording's first row")
                seconds += self._times[0]
            return _Edge(seconds, True)
        if number < 0 or number != int(number) or re.search("time|date", name_key(heading)):
            raise self._error(
                row,
                f"{cell!r:.50} under {heading!r} is neither a row, counted from 0, nor a date; "
                f"in a spreadsheet, format it as a date; for seconds, call the column '{role} (s)'",
            )
        if self._times is not None and not self._is_dated and name_key(heading) == role:
            self._note(
                "its numbers are taken for rows; for times, call the columns 'start (s)' and 'end (s)'"
            )
        return _Edge(number, False)

    def _grouped(self, cell: str) -> int | None:
        """Rows are whole, so 1,200 and 1.200 are both 1200. Only 5.000 may be either, and the recording decides."""
        if not re.fullmatch(r"[1-9][0-9]{0,2}([.,][0-9]{3})+", cell):
            return None
        number = int(re.sub("[.,]", "", cell))
        if number < 1_000_000 and number % 1000 == 0:
            if number > self._rows and "." in cell:
                return None
            self._note(f"{cell!r} is taken for row {number}")
        return number

    def _stamp(self, row: TableRow, cell: str, kind: str) -> float:
        self._need_times(row, cell)
        assert self._times is not None
        first, last = self._times[0], self._times[-1]
        if kind == "clock":
            if last - first >= DAY:
                raise self._error(row, f"{cell!r} has no date, and the recording is over a day long; add it")
            # The day that brings it nearest to the recording.
            middle = (first + last) / 2
            seconds = self._parse(f"{timestamp(middle)[:10]} {cell}" if self._is_dated else cell, "ymd")
            return float(seconds + DAY * round((middle - seconds) / DAY))
        if not self._is_dated:
            raise self._error(row, f"{cell!r} is a date, but the recording has none; give rows, from 0")
        if math.isnan(seconds := self._parse(cell, self._order)):
            raise self._error(row, f"{cell!r} is no date in the order {self._order}; see --date-order")
        return seconds

    def _parse(self, cell: str, order: str) -> float:
        stamps, notes = StampColumn(order, self._options.time_zone), list[str]()
        stamps.add([cell])
        seconds = float(stamps.finish(notes)[0])
        for note in notes:
            self._note(note)
        return seconds

    def _date_order(self) -> str:
        """A few dates seldom show their order, but the wrong one seldom falls in the recording."""
        cells = [self._cell(row, role)[0] for row in self._table.rows for role in ("start", "end")]
        cells = [cell for cell in cells if stamp_kind(cell) in ("date", "both")]
        if self._times is None or not cells:
            return "dmy"
        stamps = {order: np.array([self._parse(cell, order) for cell in cells]) for order in ("dmy", "mdy")}
        low, high = self._times[0] - DAY, self._times[-1] + DAY
        merits = {
            order: (np.isfinite(each).sum(), ((each >= low) & (each <= high)).sum())
            for order, each in stamps.items()
        }
        differing = np.flatnonzero(np.abs(stamps["dmy"] - stamps["mdy"]) > 0)
        unclear = [cells[n] for n in differing if "." not in cells[n][:6]]  # With dots, the day is first.
        if merits["dmy"] == merits["mdy"] and merits["dmy"][1] and unclear:
            raise InputError(
                f"{self._table.path}: in {unclear[0]!r} either the day or the month may come first; "
                "give --date-order dmy or mdy"
            )
        return max(merits, key=merits.__getitem__)

    def _need_times(self, row: TableRow, cell: str) -> None:
        if self._times is None:
            raise self._error(row, f"{cell!r:.50} is a time, but the recording has none; give rows, from 0")

    def _extent(self) -> str:
        rows = f"has rows 0 to {self._rows - 1:,}"
        if self._times is None:
            return rows
        ends = (timestamp(t) if self._is_dated else f"{t:g} s" for t in (self._times[0], self._times[-1]))
        return f"{rows}, from {' to '.join(ends)}"

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < MOST_NOTES:
            self.notes.append(note)

    def _error(self, row: TableRow, problem: str) -> InputError:
        return InputError(f"{self._table.path}, line {row.line}: {problem}")
