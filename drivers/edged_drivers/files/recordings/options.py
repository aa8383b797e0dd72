"""What a user may say of a file, to overrule the reader's guesses."""

import math
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from edged_drivers.settings import PositiveDuration, Settings
from edged_drivers.shared.text.zones import TimeZone

NO_GUESSING = "none"
"""Among the declared markers, it says that every other number is a reading."""
_NUMBER_OR_TEXT = {"type": ["number", "string"]}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "bar": "|"}


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r:.40} is no encoding; write one such as utf-8, cp1250 or cp1254") from None
    return name


def _check_separator(text: str) -> str:
    separator = _SEPARATORS.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\r\n' or separator.isalnum():
        raise ValueError("write one character, or comma, semicolon, tab, space or bar")
    return separator


def parse_marker(text: str) -> tuple[str, float]:
    """The sensors' pattern and the value in "-9999" or "flow*=0x7FFF". Raises ValueError."""
    pattern, _, written = text.rpartition("=")
    with suppress(ValueError, OverflowError):
        if math.isfinite(value := float(int(written, 16) if "x" in written.lower() else written)):
            return pattern.strip() or "*", value
    raise ValueError(f"{text!r:.60} is no marker; write a number such as -9999, SENSOR=NUMBER, or none")


def _check_marker(marker: object) -> str:
    if marker != NO_GUESSING:
        parse_marker(str(marker))
    return str(marker)


class TableOptions(Settings):
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    """Such as "cp1250". Default: found from the file."""
    separator: Annotated[str, AfterValidator(_check_separator)] | None = None
    """One character, or "tab" or "space"."""
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(None, ge=0, le=10_000)
    """The line that names the columns, from 1; 0 where there is none."""
    sheet: str | None = None
    """A workbook's sheet, by name or by number from 1."""


class RecordingOptions(TableOptions):
    time_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: TimeZone | None = None
    """Of stamps that give no offset, such as "Europe/Prague". Default: UTC."""
    tag_column: tuple[str, ...] = ()
    """The columns that together say which series a row belongs to."""
    value_column: tuple[str, ...] = ()
    """The columns that hold the readings."""
    quality_column: str | None = None
    """The column that rates each row; or a pattern such as "*_Q", for a column beside each sensor's."""
    good_quality: tuple[str, ...] = ()
    """What the quality column holds for a good reading."""
    invalid: tuple[Annotated[str, BeforeValidator(_check_marker), WithJsonSchema(_NUMBER_OR_TEXT)], ...] = ()
    """Values that mean "no reading": -9999 in any column, or "flow*=0" in those that match."""
    wide: bool = False
    """Each column is one sensor, whatever the rows look like."""
    on_change: tuple[str, ...] = ()
    """Sensors that are logged only when they change, and so hold their value. `*` matches any text."""
    period: PositiveDuration | None = None
    """Gather the readings into rows this far apart."""


DEFAULT_OPTIONS = RecordingOptions()
