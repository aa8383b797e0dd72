"""Writing a recording that `read_recording` and a spreadsheet both read back as it was."""

import csv
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.dates import stamp_kind
from edged_drivers.files.recordings.long_form import names_long_form
from edged_drivers.files.recordings.names import TEXT_MARK, names_counter, names_time
from edged_drivers.files.recordings.numbers import is_number


def spreadsheet_text(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value."""
    risky = not text[:1].isalpha() and not text.startswith("_")
    converted = text.lower() in ("true", "false") or is_number(text) or stamp_kind(text)
    return TEXT_MARK + text if text and (risky or converted) else text


def _header_cell(name: str) -> str:
    mistakable = names_time(name) or names_counter(name) or names_long_form(name)
    return TEXT_MARK + name if mistakable or name != " ".join(name.split()) else spreadsheet_text(name)


class RecordingWriter:
    """Streams rows to a CSV file: the time in UTC, then a cell for each sensor, empty where it was not read.

    Writes raise OSError, as on a full disk. Rows reach the file on `flush` and `close`.
    """

    def __init__(self, path: Path | str, sensors: Sequence[str]) -> None:
        self.path = Path(path)
        self.rows = 0
        self._width = len(sensors)
        # Excel takes a file for UTF-8 only if it has the mark.
        encoding = "utf-8" if all(name.isascii() for name in sensors) else "utf-8-sig"
        try:
            self._file = self.path.open("w", encoding=encoding, newline="")
        except OSError as error:
            raise SetupError(f"{path} cannot be written: {error.strerror}") from error
        # Quoted, so that a spreadsheet that splits at semicolons starts no cell inside a name.
        risky = any(mark in name for name in sensors for mark in ";\t|")
        writer = csv.writer(
            self._file, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
        )
        writer.writerow(["time", *map(_header_cell, sensors)])

    def write(self, time: float, values: ArrayLike, sensors: ArrayLike | None = None) -> None:
        """Add a row at `time`, in epoch seconds: with a value for every sensor or for `sensors`."""
        columns = range(self._width) if sensors is None else np.asarray(sensors).tolist()
        cells = [""] * self._width
        for column, value in zip(columns, np.asarray(values, dtype=np.float64).tolist(), strict=True):
            if math.isfinite(value):
                cells[column] = repr(value)
        stamp = datetime.fromtimestamp(round(time, 3), UTC).isoformat(timespec="milliseconds")
        self._file.write(f"{stamp.removesuffix('+00:00')}Z,{','.join(cells)}\n")
        self.rows += 1

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
