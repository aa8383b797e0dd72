"""Tables of text with a header, such as register maps and lists of modes."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.cells import (
    SPACES,
    Cells,
    Row,
    is_comment,
    is_rule,
    is_summary,
    open_table,
)
from edged_drivers.files.recordings.names import name_key, without_unit
from edged_drivers.files.recordings.numbers import decimal_mark, is_number, parse_number, usual_decimal
from edged_drivers.files.recordings.options import TableOptions
from edged_drivers.files.recordings.recording import generated_names
from edged_drivers.files.recordings.text import limited_lines
from edged_drivers.files.recordings.workbook import Sheet

Expected = Collection[str] | Callable[[str], object]

_SEARCHED_ROWS = 50
_JUDGED_CELLS = 200
_SAMPLED_ROWS = 500


@dataclass(frozen=True)
class TableRow:
    line: int
    cells: tuple[str, ...]
    """Trimmed, and as many as the header has."""
    overflows: bool = False
    """It had more."""


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]
    rows: tuple[TableRow, ...]
    decimals: tuple[str | None, ...]
    """Each column's decimal mark, where the file shows it."""
    notes: tuple[str, ...] = ()
    """What was assumed, to show to the user."""
    titles: tuple[str, ...] = ()
    """The sheet's name, and the lines above the header."""
    separator: str = ","

    def column(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case, spacing or unit in brackets."""
        keys = [name_key(without_unit(name)) for name in self.header]
        return next((keys.index(name_key(name)) for name in names if name_key(name) in keys), None)

    def number(self, row: TableRow, column: int) -> int | float | None:
        """A cell's number, an int if it is whole; None if the cell is empty. Reads 0x1F too."""
        cell = row.cells[column]
        if not cell:
            return None
        if re.fullmatch(r"[-+]?[0-9]{1,30}|0[xX][0-9a-fA-F]{1,16}", cell):
            return int(cell, 16 if "x" in cell.lower() else 10)
        place = f"{self.path}, line {row.line}, column {self.header[column]!r}"
        try:
            value = parse_number(cell, self.decimals[column])
        except SetupError as error:
            raise SetupError(f"{place}: {error}") from None
        if value is None or abs(value) == float("inf"):
            raise SetupError(f"{place}: {cell[:40]!r} is not a number")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _known(cells: Sequence[str], expected: Expected) -> int:
    if callable(expected):
        return len(set(filter(expected, cells[:_JUDGED_CELLS])))
    return len(set(map(name_key, expected)) & {name_key(without_unit(cell)) for cell in cells})


def _separator_of_header(lines: Sequence[str], expected: Expected) -> str | None:
    """The one that cuts a line into the most known names. Rows mislead, since their cells may hold others."""
    heads = [line.replace('"', "") for line in lines[:_SEARCHED_ROWS]]
    scores = {
        separator: max((_known(line.split(separator)[:_JUDGED_CELLS], expected) for line in heads), default=0)
        for separator in "\t;|,"
    }
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    return best if scores[best] > max(scores[second], 1) else None


def _header_index(rows: Sequence[Row], expected: Expected) -> int:
    searched = [cells for _, cells in rows[:_SEARCHED_ROWS]]
    known = [_known(cells, expected) for cells in searched]
    if max(known):
        return known.index(max(known))
    filled = [sum(map(bool, cells)) for cells in searched]
    usual = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]
    wide = [index for index, count in enumerate(filled) if count >= usual]
    return next((index for index in wide if not any(map(is_number, searched[index]))), wide[0])


def _is_units(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Under the header, with no number in any of the columns that have them further down."""
    numeric = [c for c in range(len(cells)) if any(is_number(row[c]) for _, row in below)]
    bare = not cells[0] or bool(re.fullmatch(r"[(\[].*[)\]]|-|units?", cells[0], re.IGNORECASE))
    return bare and bool(numeric) and not any(cells[column][:1].isdigit() for column in numeric)


def _has_holes(cells: Sequence[str], above: Sequence[Row]) -> bool:
    return any(not cell and all(row[column] for _, row in above) for column, cell in enumerate(cells))


def read_table(
    path: Path | str, expected: Expected = (), options: TableOptions | None = None, whole: bool = False
) -> Table:
    """Read a table, passing over titles, comments, blank lines and a row of units.

    `expected` holds column names that the caller knows, or a test for one, which tell the header from a title.
    With `whole`, every row under the header is kept for the caller to judge, also one with too many cells.
    """
    path, options = Path(path), options or TableOptions()
    with open_table(path, options) as file:
        source_lines = limited_lines(file, path)
    if not options.separator:
        options = options.model_copy(update={"separator": _separator_of_header(source_lines, expected)})
    try:
        source = Cells(file if isinstance(file, Sheet) else source_lines, False, options)
        rows = [(line, [" ".join(cell.split()) for cell in cells]) for line, cells in source.rows()]
    except SetupError as error:
        raise SetupError(f"{path}, {error}") from None
    written = [(line, cells) for line, cells in rows if any(cells) and not is_rule(cells)]
    rows = [
        (line, cells)
        for line, cells in written
        if cells[0] == "#" != source.delimiter or not is_comment(cells[0])
        if not (source.delimiter == SPACES and is_comment(cells[0]))
    ]
    if not rows:
        raise SetupError(f"{path} is empty; it needs a header and a row for each entry")
    rows = written if whole else rows
    start = _header_index(rows, expected)
    if options.header_row == 0:
        rows, start = [(0, list(generated_names(max(len(cells) for _, cells in rows)))), *rows], 0
    elif options.header_row:
        start = next((index for index, (line, _) in enumerate(rows) if line == options.header_row), -1)
        if start < 0:
            raise SetupError(f"{path}: --header-row {options.header_row} is no line of names")
    header = rows[start][1]
    titles = [file.name] if isinstance(file, Sheet) else []
    titles += [" ".join(filter(None, cells)) for _, cells in rows[:start]]
    notes, body, overflowing = list(file.notes), [], set()
    for line, cells in rows[start + 1 :]:
        if whole and source.delimiter != SPACES and any(cells[len(header) :]):
            overflowing.add(line)
        elif any(cells[len(header) :]) or (source.delimiter == SPACES and len(cells) != len(header)):
            raise SetupError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}; "
                "put quotation marks round any cell that holds the separator"
            )
        if len(cells) < len(header) and source_lines[line - 1].count('"') % 2 and line == rows[-1][0]:
            raise SetupError(f"{path}, line {line}: a quotation mark is never closed; remove it")
        if cells != header:
            body.append((line, (cells + [""] * len(header))[: len(header)]))
    if body and not whole and _is_units(body[0][1], body[1:6]):
        del body[0]
    if len(body) > 1 and not whole and is_summary(body[-1][1][0]) and _has_holes(body[-1][1], body[:-1]):
        notes.append(f"line {body.pop()[0]} is taken for a total, and is passed over")
    used = [column for column, name in enumerate(header) if name or any(cells[column] for _, cells in body)]
    sample = [[cells[column] for _, cells in body[:_SAMPLED_ROWS]] for column in used]
    decimal = usual_decimal((cell for cells in sample for cell in cells), source.delimiter)
    return Table(
        path,
        tuple(header[column] for column in used),
        tuple(
            TableRow(line, tuple(cells[column] for column in used), line in overflowing)
            for line, cells in body
        ),
        tuple(options.decimal or decimal_mark(cells) or decimal for cells in sample),
        tuple(notes),
        tuple(titles),
        source.delimiter,
    )
