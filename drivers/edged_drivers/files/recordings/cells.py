"""From lines to rows of cells, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.dates import stamp_kind
from edged_drivers.files.recordings.numbers import is_number, word_value
from edged_drivers.files.recordings.options import DEFAULT_OPTIONS, TableOptions
from edged_drivers.files.recordings.text import TextFile, open_text
from edged_drivers.files.recordings.workbook import Sheet, is_workbook

Row = tuple[int, list[str]]
"""A line number, from 1, and the cells that start there."""

SPACES = " "
_HEAD_LINES = 400
_HEAD_CHARACTERS = 2**19
_FEWEST_HEAD_LINES = 12
_JUDGED_LINES = 30
_JUDGED_CHARACTERS = 1000
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|median|min(imum)?|max(imum)?"
    r"|count|std ?(dev)?):?",
    re.IGNORECASE,
)


def is_summary(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell))


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "//", "```")) and not re.match(
        r"\s*#[A-Z/0]+[!?]?([,;\s|]|$)", text
    )


def is_rule(cells: Sequence[str]) -> bool:
    """A line drawn under a header."""
    drawn = [cell.strip() for cell in cells if cell.strip()]
    return bool(drawn) and all(re.fullmatch(r"[-=:+_]{3,}", cell) for cell in drawn)


def _split(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, first_line):
            yield number, [a or b for a, b in _QUOTED_OR_WORD.findall(line)] if '"' in line else line.split()
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            yield number, cells
            number = first_line + reader.line_num
    except csv.Error as error:
        raise SetupError(f"line {number}: a quotation mark is never closed, or a cell is huge") from error


def _fits(lines: Sequence[str], delimiter: str) -> bool:
    """Whether the delimiter cuts most lines."""
    unquoted = [_QUOTED.sub("x", line).strip(" \n") for line in lines]
    widths = [len(line.split(None if delimiter == SPACES else delimiter)) for line in unquoted]
    cut = [width for width in widths if width > 1]
    return 2 * len(cut) > len(widths) or (
        len(cut) > 1 and Counter(cut).most_common(1)[0][1] * 3 > len(widths)
    )


def _sense(lines: Sequence[str], delimiter: str) -> int:
    """How many more cells are values than are mangled ones."""
    score = 0
    for line in lines:
        for cell in next(_split([line[:_JUDGED_CHARACTERS].strip()], delimiter))[1]:
            if is_number(cell, with_unit=True) or stamp_kind(cell) or word_value(cell) is not None:
                score += 1
            elif re.search(r"[0-9][,;|\s]|[,;|][-0-9]", cell):
                score -= 2
    return score


def _delimiter(head: Sequence[str], numeric: bool) -> str:
    lines = [line for line in head if line.strip() and not is_comment(line)][-_JUDGED_LINES:]
    fitting = [delimiter for delimiter in ("\t", ";", "|", ",", SPACES) if _fits(lines, delimiter)]
    if len(fitting) > 1 and fitting[0] == "\t" and not any("\t" in line.strip() for line in lines):
        fitting.pop(0)
    if numeric and fitting == [",", SPACES]:
        return max(fitting, key=lambda delimiter: _sense(lines, delimiter))
    if fitting == [SPACES]:
        one_column = _sense(lines, ",") >= _sense(lines, SPACES) if numeric else len(head[0].split()) == 1
        return "," if one_column else SPACES
    return fitting[0] if fitting else ","


@contextmanager
def open_table(path: Path, options: TableOptions) -> Iterator[TextFile | Sheet]:
    """The lines of a text file, or of a workbook's sheet."""
    if is_workbook(path):
        yield Sheet(path, options.sheet)
    else:
        with open_text(path, options.encoding) as file:
            yield file


class Cells:
    """A file's rows. Its first lines are kept, to be looked at more than once."""

    def __init__(self, lines: Iterable[str], numeric: bool, options: TableOptions = DEFAULT_OPTIONS) -> None:
        self._rest = iter(lines)
        self.head: list[str] = []
        size = filled = 0
        for line in self._rest:
            self.head.append(line)
            size += len(line)
            filled += not line.isspace()
            if len(self.head) <= (options.header_row or 0):
                size = filled = 0
            if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(self.head) >= _FEWEST_HEAD_LINES):
                break
        if isinstance(lines, Sheet):
            self.delimiter = "\t"
        elif self.head and (declared := _DECLARED.fullmatch(self.head[0])) and declared[1] != '"':
            self.delimiter = options.separator or declared[1]
            self.head[0] = "\n"
        else:
            self.delimiter = options.separator or _delimiter(
                self.head[(options.header_row or 1) - 1 :] or [""], numeric
            )
        # A quotation mark in a comment would swallow the lines after it.
        self.head = [
            line.replace('"', "") if is_comment(line) and line.count('"') % 2 else line for line in self.head
        ]

    def head_rows(self) -> list[Row]:
        return list(_split(self.head, self.delimiter))

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        """Every row from this line of the head to the end of the file. Can be called once."""
        return _split(chain(self.head[first_line - 1 :], self._rest), self.delimiter, first_line)
