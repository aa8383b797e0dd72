"""A spreadsheet's sheet, as the lines that saving it with tabs would give, without loss of digits."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.numbers import unmistakable

LARGEST_UNPACKED = 256 * 2**20
MOST_SHEET_CELLS = 20_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})([0-9]{1,7})"[^>]*(?<!/)>')


def is_workbook(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start != b"PK\x03\x04":
            return start == _OLD_EXCEL
        with zipfile.ZipFile(path) as archive:
            return not _PARTS.isdisjoint(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _check_size(path: Path) -> None:
    """Before the library sees it: that holds a whole sheet in memory, empty cells too."""
    too_large = SetupError(
        f"{path} is over a workbook's limits of {LARGEST_UNPACKED >> 20} MB unpacked and "
        f"{MOST_SHEET_CELLS:,} cells a sheet; save the sheet as CSV"
    )
    if path.stat().st_size > LARGEST_UNPACKED:
        raise too_large
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
            raise too_large
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                rows, letters = 0, {b"A"}
                for cell in _CELL.finditer(archive.read(name)):
                    rows = max(rows, int(cell[2]))
                    letters.add(cell[1])
                last = max(letters, key=lambda column: (len(column), column))
                if rows * sum((c - 64) * 26**place for place, c in enumerate(last[::-1])) > MOST_SHEET_CELLS:
                    raise too_large


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return unmistakable(cell)
    return cell.isoformat(" ") if isinstance(cell, datetime) else " ".join(str(cell).splitlines())


class Workbook:
    def __init__(self, path: Path) -> None:
        try:
            from python_calamine import CalamineError, CalamineWorkbook
        except ImportError:
            raise SetupError(
                f"{path} is a workbook; install edged with its [excel] extra, or save it as CSV"
            ) from None
        self.path = path
        self._failures = (CalamineError, OSError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError)
        try:
            _check_size(path)
            # From its bytes, since the library would go by the file's extension.
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
        except self._failures as error:
            raise self._unreadable(error) from None
        self.sheets: list[str] = self._book.sheet_names

    def find_sheet(self, asked: str) -> str:
        for name in self.sheets:
            if name.strip().casefold() == asked.strip().casefold():
                return name
        if asked.isdecimal() and len(asked) < 6 and 0 < int(asked) <= len(self.sheets):
            return self.sheets[int(asked) - 1]
        raise SetupError(f"{self.path} has no sheet {asked!r}; it has {', '.join(self.sheets):.300}")

    def lines(self, sheet: str) -> list[str]:
        """A line for each row, from the sheet's first, so that line numbers are row numbers."""
        try:
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        except self._failures as error:
            raise self._unreadable(error) from None
        margin = min(
            (next((c for c, cell in enumerate(row) if cell != ""), len(row)) for row in rows), default=0
        )
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            map(_text, row[margin:]) for row in rows
        )
        return text.getvalue().splitlines(keepends=True)

    def _unreadable(self, error: Exception) -> SetupError:
        return SetupError(f"{self.path} cannot be read as a workbook ({error}); save it as CSV")


class Sheet:
    """The sheet that was asked for, else the first that holds a table."""

    def __init__(self, path: Path, asked: str | None) -> None:
        book = Workbook(path)
        self.path = path
        self.fraction_read = 0.0
        self.name = ""
        self._lines: list[str] = []
        for name in book.sheets if asked is None else [book.find_sheet(asked)]:
            self.name, self._lines = name, book.lines(name)
            if sum(bool(line.strip()) for line in self._lines[:1000]) > 1:
                break
        self.notes = []
        if asked is None and len(book.sheets) > 1:
            self.notes.append(
                f"of the sheets {', '.join(book.sheets):.200}, {self.name!r} was read; see --sheet"
            )

    def __iter__(self) -> Iterator[str]:
        for number, line in enumerate(self._lines, 1):
            self.fraction_read = number / len(self._lines)
            yield line
