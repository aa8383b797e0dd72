"""Dates and clock times, in their usual spellings."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable
from datetime import UTC, date, datetime

import numpy as np
from numpy.typing import NDArray

from edged_drivers.shared.text.zones import AMBIGUOUS, HOURS_AHEAD, find_zone

DAY = 86400.0
LONGEST_STAMP = 80

_CLOCK = re.compile(
    r"(?<![0-9])(?P<hour>[0-9]{1,4}):(?P<minute>[0-5]?[0-9])(?::(?P<second>[0-6]?[0-9]))?"
    r"(?:[.,:](?P<fraction>[0-9]+))?(?![0-9])\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*"
    r"(?P<utc>z\b|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{1,2}):?(?P<zone_minute>[0-9]{2})?\b)?"
    rf"(?:\s*\(?(?P<zone>[a-z]{{1,3}}[sde]t|{'|'.join(HOURS_AHEAD)})\b\)?)?"
)
# 20240131T081502, 2024-01-31_08-15-02 and 31.01.2024 08.15.02
_CLOCK_WITHOUT_COLONS = re.compile(
    r"^(\S{8,10})[t _-]([0-2][0-9])[-.]?([0-5][0-9])[-.]?([0-5][0-9])(?![0-9])"
)
_PLAIN_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?", re.ASCII)
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_FILLER = re.compile(r"t|at|of|de|st|nd|rd|th|[年月日]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_FIRST_WORD = re.compile("|".join((*_MONTHS, _FILLER.pattern)), re.IGNORECASE)
_LAST_SECOND = 2.5e11  # within the year 9999
_EPOCH = date(1970, 1, 1).toordinal()


def split_stamp(cell: str) -> tuple[str, float | None, str]:
    """A stamp's date, still as text; its seconds after midnight, if it has a clock time; and its zone.

    An offset in figures is taken off the seconds, and the zone is then "utc".
    """
    text = cell.strip().lower()[:LONGEST_STAMP]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    if ":" not in text:
        text = _CLOCK_WITHOUT_COLONS.sub(r"\1 \2:\3:\4", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None, ""
    hour, minute, second, fraction, half, utc, sign, zone_hour, zone_minute, zone = clock.groups()
    if second is None and fraction:  # a spreadsheet's mm:ss.0
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + float(f"{second or 0}.{fraction or 0}")
    if sign:
        seconds -= int(sign + "1") * (int(zone_hour) * 3600 + int(zone_minute or 0) * 60)
    return (
        f"{text[: clock.start()]} {text[clock.end() :]}".strip(),
        seconds,
        "utc" if utc or sign else zone or "",
    )


def _year_month_day(text: str, order: str) -> tuple[str, str, str] | None:
    folded = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    numbers = re.findall(r"[0-9]+", folded)
    words = [word for word in re.findall(r"[^\W\d_]+", folded) if not _FILLER.fullmatch(word)]
    if words:
        months = [str(n) for n, start in enumerate(_MONTHS, 1) if re.match(start, words[0])]
        if len(words) > 1 or not months or len(numbers) != 2:
            return None
        day, year = reversed(numbers) if len(numbers[0]) == 4 or order == "ymd" else numbers
        return year, months[0], day
    if re.fullmatch(r"(19|20)[0-9]{6}[ t]*", folded):
        return folded[:4], folded[4:6], folded[6:8]
    if len(numbers) != 3 or not re.search(r"[0-9]([-/.]) ?[0-9]{1,2}\1 ?[0-9]|年", folded):
        return None
    first, second, third = numbers
    if len(first) == 4 or order == "ymd":
        return first, second, third
    return (third, second, first) if order == "dmy" else (third, first, second)


def parse_date(text: str, order: str) -> float:
    """Epoch seconds at the date's midnight; NaN if it is no date."""
    if elapsed := re.fullmatch(r"([0-9]{1,5}) days?,?", text):
        return int(elapsed[1]) * DAY
    parts = _year_month_day(text, order)
    if parts is None or len(parts[0]) not in (2, 4) or len(parts[1]) > 2 or len(parts[2]) > 2:
        return math.nan
    year, month, day = map(int, parts)
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return (date(year, month, day).toordinal() - _EPOCH) * DAY
    except ValueError:
        return math.nan


def stamp_kind(cell: str) -> str | None:
    """Whether the cell is a "date", a "clock" time or "both"; None if neither."""
    if len(cell) > LONGEST_STAMP or not re.search(r"\d\D+\d", cell) or re.fullmatch(r"[-+]?\d*[.,]\d*", cell):
        return None
    if cell.isascii() and cell[0].isalpha() and not _FIRST_WORD.match(cell):
        return None  # At once, since a camera has thousands of names such as x12y34.
    day, seconds, _ = split_stamp(cell)
    if not day:
        return "clock"
    if math.isnan(parse_date(day, "dmy")) and math.isnan(parse_date(day, "mdy")):
        return None
    return "date" if seconds is None else "both"


class StampColumn:
    """Gathers stamps. Whether the day or the month comes first is settled once all have been seen."""

    def __init__(self, order: str | None = None, zone: str | None = None) -> None:
        self._order = order
        self._zone = zone
        self._dates: dict[tuple[str, str], int] = {}
        """Each date and zone that was seen."""
        self._date_of_row = array("i")
        self._seconds = array("d")

    def _add_plain(self, cells: list[str]) -> bool:
        """The quick way, for ISO 8601 in UTC or with no zone."""
        zones = {cell[-1:] == "Z" for cell in cells}
        if len(zones) != 1 or not all(map(_PLAIN_STAMP.fullmatch, cells)):
            return False
        try:
            stamps = np.array([cell.rstrip("Z") for cell in cells], dtype="datetime64[us]")
        except ValueError:
            return False
        start = "1970-01-01", "utc" if zones.pop() else ""
        self._date_of_row.extend([self._dates.setdefault(start, len(self._dates))] * len(cells))
        self._seconds.frombytes((stamps.astype(np.int64) / 1e6).tobytes())
        return True

    def add(self, cells: Iterable[str]) -> None:
        cells = list(cells)
        if self._add_plain(cells):
            return
        for cell in cells:
            day, seconds, zone = split_stamp(cell)
            self._date_of_row.append(self._dates.setdefault((day, zone), len(self._dates)))
            self._seconds.append((0.0 if day else math.nan) if seconds is None else seconds)

    def finish(self, notes: list[str]) -> NDArray[np.float64]:
        """Epoch seconds, NaN where unreadable. A stamp with no zone is taken as UTC, unless one was given."""
        seconds, of_row = np.array(self._seconds), np.array(self._date_of_row)
        offsets = self._offsets(notes)[of_row]
        seconds -= np.nan_to_num(offsets)
        if not any(re.search("[0-9]", day) for day, _ in self._dates):
            known = np.isfinite(seconds)
            seconds[known] = np.unwrap(seconds[known], period=DAY)  # past midnight
            return seconds
        stamps = np.asarray(self._midnights(notes)[of_row] + seconds)
        if self._zone:
            local = np.isnan(offsets) & np.isfinite(stamps)
            stamps[local] = _from_local(stamps[local], self._zone)
        return stamps

    def _midnights(self, notes: list[str]) -> NDArray[np.float64]:
        days = [day for day, _ in self._dates]
        if self._order:
            return np.array([parse_date(day, self._order) for day in days])
        day_first, month_first = (
            np.array([parse_date(day, order) for day in days]) for order in ("dmy", "mdy")
        )
        midnights = min(day_first, month_first, key=_implausibility)
        if _implausibility(day_first)[0] == _implausibility(month_first)[0]:
            for day, one, other in zip(days, day_first, month_first, strict=True):
                if abs(one - other) > 0 and "." not in day:
                    first = "day" if midnights is day_first else "month"
                    notes.append(
                        f"dates such as {day!r} are ambiguous and were read with the {first} first; "
                        "see --date-order"
                    )
                    break
        return midnights

    def _offsets(self, notes: list[str]) -> NDArray[np.float64]:
        """Seconds ahead of UTC for each date and zone; NaN for local time."""
        hours = {zone: HOURS_AHEAD.get(zone, math.nan) for _, zone in self._dates}
        if "ist" in hours and hours.keys() & {"utc", "idt"}:  # Ireland's summer, or Israel's winter
            hours["ist"] = 2 if "idt" in hours else 1
        for zone in sorted(hours):
            if zone in AMBIGUOUS or (zone and zone not in HOURS_AHEAD):
                if self._zone:
                    hours[zone] = math.nan
                else:
                    taken = np.nan_to_num(hours[zone])
                    notes.append(f"the zone {zone.upper()} was taken for UTC{taken:+g}; see --time-zone")
        return np.array([3600.0 * hours[zone] for _, zone in self._dates])


def _from_local(stamps: NDArray[np.float64], zone_name: str) -> NDArray[np.float64]:
    """In the hour that autumn repeats, the stamps after a step back are its second passing."""
    zone = find_zone(zone_name)
    quarters, of_row = np.unique(stamps.clip(0, _LAST_SECOND) // 900 * 900, return_inverse=True)
    clocks = [datetime.fromtimestamp(quarter, UTC).replace(tzinfo=zone) for quarter in quarters]
    first, second = (
        (quarters - np.array([clock.replace(fold=fold).timestamp() for clock in clocks]))[of_row]
        for fold in (0, 1)
    )
    again = False
    for row in np.flatnonzero(first > second).tolist():
        again = (
            row > 0
            and abs(stamps[row] - stamps[row - 1]) < 3600
            and (again or stamps[row] < stamps[row - 1] - 900)
        )
        if again:
            first[row] = second[row]
    return np.asarray(stamps - first)


def _implausibility(midnights: NDArray[np.float64]) -> tuple[int, float]:
    """The wrong order makes impossible dates, or spreads consecutive days over months."""
    known = midnights[np.isfinite(midnights)]
    return len(midnights) - len(known), float(np.ptp(known)) if len(known) else 0.0
