"""A recording's rows of readings, in batches, without the lines that only look like them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.cells import SPACES, Cells, Row, is_comment, is_rule, is_summary
from edged_drivers.files.recordings.dates import stamp_kind
from edged_drivers.files.recordings.header import Header
from edged_drivers.files.recordings.numbers import is_number, word_value

_BATCH_CELLS = 10_000  # small enough to stay in the processor's cache
_FEWEST_BATCH_ROWS = 64


@dataclass(frozen=True)
class Batch:
    lines: Sequence[int]
    columns: Sequence[Sequence[str]]


def _is_remark(cell: str) -> bool:
    worded = any(letter.isalpha() for letter in cell) and word_value(cell) is None
    return worded and not is_number(cell, with_unit=True) and not stamp_kind(cell)


def _is_tagged(cells: Sequence[str]) -> bool:
    """A reading of a tag whose name starts as a comment does."""
    return (
        bool(re.fullmatch(r"#[^\W\d]\S*", cells[0]))
        and any(map(stamp_kind, cells[1:3]))
        and any(map(is_number, cells))
    )


class Body:
    def __init__(self, source: Cells, header: Header, notes: list[str]) -> None:
        self._source = source
        self._header = header
        self._notes = notes
        self._passed_over: list[int] = []
        self._padded: list[int] = []
        self._has_times = False

    def batches(self) -> Iterator[Batch]:
        size = max(_BATCH_CELLS // self._header.width, _FEWEST_BATCH_ROWS)
        lines: list[int] = []
        rows: list[list[str]] = []
        for line, cells in self._rows():
            lines.append(line)
            rows.append(cells)
            if len(rows) == size:
                yield Batch(lines, list(zip(*rows, strict=True)))
                lines, rows = [], []
        if rows:
            yield Batch(lines, list(zip(*rows, strict=True)))

    def without_markers(self, batch: Batch, times: Collection[int]) -> Batch:
        """Without rows that have words where their time belongs, or a remark and nothing but a time."""
        if not times or len(times) == len(batch.columns):
            return batch
        stamps = batch.columns[min(times)]
        values = [cells for column, cells in enumerate(batch.columns) if column not in times]
        marked = {row for row, cell in enumerate(stamps) if not cell[:1].isdigit() and _is_remark(cell)}
        if len(marked) > 0.9 * len(stamps) and not self._has_times:
            marked = set()  # times in a spelling that is not known
        else:
            self._has_times = True
        if len(values) > 1:
            marked.update(
                row
                for row, (cell, beside) in enumerate(zip(values[0], values[1], strict=True))
                if not beside
                and " " in cell
                and not any(cells[row] for cells in values[2:])
                and _is_remark(cell)
                if any(map(is_number, values[0][max(row - 2, 0) : row + 3]))
            )
        if not marked:
            return batch
        self._passed_over.extend(batch.lines[row] for row in marked)
        kept = [row for row in range(len(batch.lines)) if row not in marked]
        return Batch(
            [batch.lines[row] for row in kept], [[cells[row] for row in kept] for cells in batch.columns]
        )

    def finish(self) -> None:
        self._passed_over.sort()
        for affected, what in (
            (
                self._passed_over,
                "hold no readings (totals, markers, remarks or the header again) and are passed over",
            ),
            (self._padded, "are short; their last columns count as missing"),
        ):
            if affected:
                self._notes.append(f"{len(affected):,} line(s), from line {affected[0]}, {what}")

    def _rows(self) -> Iterator[Row]:
        width = self._header.width
        starts = {cells[0] for cells in self._header.repeats}
        short: Row | None = None  # held back, since the last line of a file may be torn
        widths: set[int] = set()
        for line, cells in self._source.rows(self._header.first_line):
            ordinary = len(cells) == width and cells[0][-1:].isdigit() and cells[0][0] != "#"
            if (not ordinary or cells[0] in starts) and self._holds_no_readings(line, cells):
                continue
            if short:
                widths.add(len(short[1]))
                yield self._pad(*short)
                short = None
            if len(cells) == width:
                widths.add(width)
                yield line, cells
            elif len(cells) < width:
                short = line, cells
            elif any(cell.strip() for cell in cells[width:]):
                raise self._ragged(line, cells)
            else:
                yield line, cells[:width]
        # Some programs leave out the empty cells that end a row.
        if short and (len(self._padded) > 3 or widths == {len(short[1])}):
            yield self._pad(*short)
        elif short:
            self._notes.append(f"the last line, {short[0]}, is cut short and is left out")

    def _holds_no_readings(self, line: int, cells: list[str]) -> bool:
        stripped = [cell.strip() for cell in cells]
        if any(cell.count("\n") > 1 and self._source.delimiter in cell for cell in stripped) and (
            len(cells) != self._header.width or is_number(stripped[-1].partition("\n")[0])
        ):
            raise SetupError(f"line {line}: a quotation mark is never closed; remove it")
        first = next((cell for cell in stripped if cell), None)
        if first is None:
            return len(cells) < self._header.width
        if (is_comment(stripped[0]) and not _is_tagged(stripped)) or (is_rule(stripped) and len(first) > 3):
            return True
        remark = len(cells) < self._header.width and not any(
            is_number(cell) or stamp_kind(cell) or word_value(cell) is not None for cell in stripped[:1]
        )
        summary = is_summary(first) and not any(map(stamp_kind, stripped[:4]))
        if remark or summary or stripped[: self._header.width] in self._header.repeats:
            self._passed_over.append(line)
            return True
        names = self._header.names or []
        if first in names and stripped != names and sorted(stripped) == sorted(names):
            raise SetupError(f"line {line} is the header in another order; split the file there")
        return False

    def _pad(self, line: int, cells: list[str]) -> Row:
        if self._source.delimiter == SPACES:
            raise self._ragged(line, cells)
        self._padded.append(line)
        return line, cells + [""] * (self._header.width - len(cells))

    def _ragged(self, line: int, cells: list[str]) -> SetupError:
        mend = "mend or remove that line"
        if self._source.delimiter == SPACES:
            mend = "where spaces separate the cells, write NaN for a missing reading"
        elif self._source.delimiter == ",":
            mend += ", and put quotation marks round any cell that holds a comma"
        return SetupError(
            f"line {line} has {len(cells)} cells where {self._header.width} are expected; {mend}"
        )
