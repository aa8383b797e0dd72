"""The keys of a serial-line source and its sensors."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edged_drivers.contract import Point
from edged_drivers.settings import Duration, PositiveDuration
from edged_drivers.shared.byte_streams.lateness import LatenessSettings
from edged_drivers.shared.byte_streams.serial_port import SerialSettings

ENCODING = "latin-1"
"""One character for each byte, so that nothing fails to decode."""


def _check_bytes(text: str) -> str:
    if max(text, default="") > "\xff":
        raise ValueError("only characters up to \\u00ff can be sent or matched, one for each byte")
    return text


def _check_ending(text: str) -> str:
    if re.search(r"\\[rn]", text):
        raise ValueError('single quotes keep a backslash as it is; use double quotes, as in "\\r\\n"')
    return text


def _check_pattern(text: str) -> str:
    try:
        groups = re.compile(text).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression: {error}") from error
    if not groups:
        raise ValueError("the pattern needs a group in brackets around each value, as in 'T=(\\S+)'")
    return text


_Text = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_check_bytes)]
_Ending = Annotated[str, Field(max_length=8), AfterValidator(_check_bytes), AfterValidator(_check_ending)]
_Pattern = Annotated[str, Field(max_length=1000), AfterValidator(_check_pattern)]


class LineSettings(SerialSettings, LatenessSettings):
    terminator: Annotated[_Ending, Field(min_length=1)] | None = None
    """What ends a line. By default CR, LF or both."""
    max_line: int = Field(default=1024, ge=1, le=65536)
    """Longer lines are dropped."""
    checksum: Literal["none", "nmea", "xor8", "sum8", "crc16-modbus"] = "none"
    """In hexadecimal at the end of each line."""
    separator: _Text | None = None
    """Between values. By default a comma, a semicolon, a tab or a run of spaces."""
    pattern: _Pattern | None = None
    """In place of a separator: a regular expression whose groups are the values."""
    fields: int | None = Field(default=None, ge=1)
    """Drop lines that the separator does not cut into exactly this many."""
    decimal: Literal[".", ","] = "."
    timeout: Annotated[PositiveDuration, Field(le=60)] = 1.0
    """For a whole reply to a query, or from the start of a streamed line to its end."""

    query: _Text | None = None
    """Sent to ask for a line. With no query here or on the sensors, the instrument is taken to stream."""
    query_terminator: _Ending | None = None
    """Sent after each query. By default `terminator`, or else CR LF."""
    reply_lines: int = Field(default=1, ge=1, le=100)
    """Lines in each reply, not counting blank lines or an echo."""
    pause: Annotated[Duration, Field(le=60)] = 0.0
    """Silence before each query."""

    max_age: PositiveDuration | None = None
    """Older streamed values are not used. By default two cycles, and at least a second."""
    offline_after: PositiveDuration = 10.0
    """A streamed sensor with no value for this long is an outage."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern and (self.separator or self.fields):
            raise ValueError("give `pattern`, or `separator` and `fields`, not both")
        if self.separator == self.decimal:
            raise ValueError("`separator` and `decimal` must differ")
        return self


class LinePoint(Point):
    query: _Text | None = None
    """In place of the source's. Sensors with the same query share its reply."""
    prefix: _Text | None = None
    """Only lines that start with this hold the value."""
    pattern: _Pattern | None = None
    """In place of the source's pattern or separator."""
    field: Annotated[int, Field(ge=0)] | str | None = Field(default=None, union_mode="left_to_right")
    """Which field or group, counting from 0, or a group's name. By default the line's only number."""
    invalid: tuple[float, ...] = ()
    """Values that mean "no reading"."""
