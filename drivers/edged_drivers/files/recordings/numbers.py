"""Numbers as people write them, and the words that stand in their place."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from edged_drivers.errors import SetupError

LONGEST_NUMBER = 80
_REMEMBERED_CELLS = 256

_ON = "on true yes open opened running run active high wahr vrai ja oui ein"
_OFF = "off false no closed close stopped stop inactive low falsch faux nein non aus"
SWITCH_WORDS = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)
_MISSING = re.compile(
    r"[-?.*#_\u2013\u2014]*|#[a-z/0 ]+[!?]?|[-+]?(nan|inf|infinity|∞|1\.#[a-z]+0*)|n[./]?a\.?|<na>|\\n"
    r"|\(?null\)?|nil|none|nat|missing|unknown|unavailable|invalid|err|error|(bad|uncertain).*"
    r"|no (data|value|sample|result)|(i/o )?timeout|(comm|calc) fail(ed|ure)?|shutdown|offline"
    r"|pt created|scan off|not connect(ed)?|intf shut"
)
_WRITTEN = re.compile(
    r"(?P<bound>[<>≤≥~≈]=? ?)?(?P<sign>[-+]?) ?[$€£]?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    r"(?:(?:[eEdD]| ?[x\N{MULTIPLICATION SIGN}*·] ?10\^)(?P<exponent>[-+]?[0-9]+))?(?P<minus>-?) ?"
    r"[(\[]?(?P<unit>(?:[%°‰€$£]|[^\W\d_])(?:[^\W\d_]|[%°/·]|(?<=[a-zA-Z])\^?[23](?![0-9])|(?<=[%°]) ){0,12}"
    r"(?: ?\(?(?:g|a|abs|rms|AC|DC)\)?)?)?[)\]]? ?[*!?]?"
)
_WRAPPED = re.compile(r"(?:np\.[a-z]+[0-9]*|Decimal)\('?(.*?)'?\)|\[(.*)\]|b?'(.*)'")
_HEXADECIMAL = re.compile(r"(?:0[xX]|16#)([0-9a-fA-F]{1,16})")
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_PREFIXES = {"G": 9, "M": 6, "k": 3, "h": 2, "": 0, "c": -2, "m": -3, "μ": -6, "u": -6, "n": -9}
_PREFIXED = re.compile(
    r"([GMkhcmμun]?)(W|Wh|V|A|Ah|VA|VAh|[vV][aA][rR]h?|Hz|Pa|bar|g|m|s|[lL]|N|Nm|J|Ω|S|B|)(/.+)?"
)
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
)
_LOOKALIKES = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def _written(cell: str) -> re.Match[str] | None:
    if len(cell) > LONGEST_NUMBER:
        return None
    if not cell.isascii():
        cell = re.sub("(?<=10)[⁻⁰¹²³⁴-⁹]+", lambda power: "^" + power[0].translate(_RAISED), cell)
    text = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).strip()
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[wrapped.lastindex or 0].strip()
    text = text.lstrip("'=").strip('"')
    if hexadecimal := _HEXADECIMAL.fullmatch(text):
        text = str(int(hexadecimal[1], 16))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return _WRITTEN.fullmatch(text)


def _plain(digits: str, decimal: str) -> str | None:
    """The digits as Python reads them, if they make sense with this decimal mark."""
    whole, _, fraction = digits.partition(decimal)
    if fraction and not fraction.isdigit():
        return None
    if whole and not whole.isdigit():
        if not _GROUPED.fullmatch(whole):
            return None
        whole = re.sub(r"\D", "", whole)
    return f"{whole}.{fraction}"


def _readings(match: re.Match[str]) -> dict[str, float]:
    """The number's value under each decimal mark that it allows."""
    sign = "-" if match["minus"] else match["sign"]
    return {
        decimal: float(f"{sign}{plain}e{match['exponent'] or 0}")
        for decimal in ".,"
        if (plain := _plain(match["digits"], decimal))
        and not (match["exponent"] and decimal not in match["digits"] and not match["digits"].isdigit())
    }


def is_number(cell: str, with_unit: bool = False) -> bool:
    match = _written(cell)
    return (
        match is not None and (with_unit or not (match["unit"] or match["bound"])) and bool(_readings(match))
    )


def word_value(cell: str) -> float | None:
    """1 or 0 for on and off and their like, NaN for "Bad" and its like, else None."""
    word = unicodedata.normalize("NFKC", cell).strip().casefold()
    return math.nan if _MISSING.fullmatch(word) else SWITCH_WORDS.get(word.rstrip("."))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by cells that allow only one, as "0,5" does and "1,234" does not."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if (match := _written(cell)) and len(readings := _readings(match)) == 1:
            votes.update(readings.keys())
    if not votes:
        return None
    mark, count = votes.most_common(1)[0]
    return mark if count >= 0.9 * votes.total() else None


def _powers_between(unit: str, other: str) -> int | None:
    """The power of ten that turns the first into the second, as 3 does kW into W; None if none does."""
    one, two = _PREFIXED.fullmatch(unit), _PREFIXED.fullmatch(other)
    if (
        one
        and two
        and one.groups()[1:] == two.groups()[1:]
        and (one[2] or {one[1], two[1]} <= set("kMG") | {""})
    ):
        return _PREFIXES[one[1]] - _PREFIXES[two[1]]
    return 0 if unit.casefold().replace(" ", "") == other.casefold().replace(" ", "") else None


def parse_number(cell: str, decimal: str | None, unit: str | None = None) -> float | None:
    """None if the cell is no number. Raises SetupError if its value hangs on a mark that is not known."""
    match = _written(cell)
    if match is None or match["bound"] or (match["unit"] and match["unit"] != unit):
        return None
    return _value(match, cell, decimal)


def _value(match: re.Match[str], cell: str, decimal: str | None) -> float | None:
    readings = _readings(match)
    if len(set(readings.values())) < 2:
        return next(iter(readings.values()), None)
    if decimal is None and "," in match["digits"]:
        raise SetupError(
            f"{cell.strip()!r} could be {readings[',']:g} or {readings['.']:g}, and no other number in the "
            "file settles it; name the decimal mark with --decimal"
        )
    return readings[decimal or "."]


def may_be_one_number(listed: str, decimal: str | None) -> bool:
    """Whether a list such as "-9,999" may be a single number, with a thousands mark or a decimal comma."""
    digits = listed.strip().removeprefix("-")
    is_grouped = "." not in digits and bool(_GROUPED.fullmatch(digits))
    return is_grouped or (decimal == "," and bool(re.fullmatch(r"[0-9]+,[0-9]+", digits)))


def unmistakable(value: float) -> str:
    """The number, written so that it reads the same under either decimal mark: 1.2340, since 1.234 does not."""
    if value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return re.sub(r"^(-?[1-9][0-9]*\.[0-9]{3})$", r"\g<1>0", repr(value))


def usual_decimal(cells: Iterable[str], delimiter: str) -> str | None:
    """A file's decimal mark. Spreadsheets separate with semicolons where the comma is taken."""
    written = [cell for cell in cells if "," in cell or "." in cell]
    by_custom = delimiter == ";" and any("," in cell and is_number(cell, True) for cell in written)
    return decimal_mark(written) or ("," if by_custom else None)


class NumberColumn:
    """Turns one column's cells into readings, and keeps count of those it cannot read."""

    def __init__(
        self, label: str, sample: Sequence[str], file_decimal: str | None, stated: str | None = None
    ) -> None:
        self.label = label
        self.decimal = stated or decimal_mark(sample) or file_decimal
        units = Counter(match["unit"] for cell in sample if (match := _written(cell)))
        usual = units.most_common(1)[0][0] if units else None
        self._units: dict[Hashable, str] = {None: usual} if usual else {}
        """The unit of each series in the column: the usual one, or the first that was seen."""
        self._remarks: dict[str, str] = {}
        self.readings = 0
        self.unreadable = 0
        self.first_unreadable = ""
        self._words: dict[str, float] = {"": math.nan}

    @property
    def is_text(self) -> bool:
        return self.unreadable > 20 * self.readings

    def parse(
        self, cells: Sequence[str], lines: Sequence[int], series: Sequence[Hashable] = ()
    ) -> NDArray[np.float64]:
        """`series` says whose each cell is, where the column holds several, each with a unit of its own."""
        values = self._parse_plain(cells)
        if values is None:
            self.decimal = self.decimal or decimal_mark(cells)
            values = np.array(list(map(self._parse_cell, cells, lines, series or repeat(None))))
        finite = np.isfinite(values)
        self.readings += int(np.count_nonzero(finite))
        values[~finite] = np.nan
        return values

    def _parse_plain(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """The quick way, for cells that are plain numbers or words already met."""
        if self.decimal == ",":
            joined = "\0".join(cells)
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split("\0")
        for attempt in (cells, map(self._words.get, cells, cells)):
            try:
                return np.fromiter(map(float, attempt), np.float64, len(cells))
            except ValueError:
                continue
        return None

    def _parse_cell(self, cell: str, line: int, series: Hashable) -> float:
        if self.decimal != ",":
            try:
                return float(cell)
            except ValueError:
                pass
        if cell in self._words:
            return self._words[cell]
        try:
            value = self._undressed(cell, line, series)
        except SetupError as error:
            raise SetupError(f"line {line}, column {self.label}: {error}") from None
        if value is not None:
            return value
        value = word_value(cell)
        if value is None:
            self.unreadable += 1
            self.first_unreadable = self.first_unreadable or f"{cell.strip()[:40]!r} on line {line}"
            return math.nan
        if len(self._words) < _REMEMBERED_CELLS:
            self._words[cell] = value
        return value

    def _undressed(self, cell: str, line: int, series: Hashable) -> float | None:
        match = _written(cell)
        if match is None or (value := _value(match, cell, self.decimal)) is None:
            return None
        example = f"such as {cell.strip()!r} on line {line}"
        if match["bound"]:
            self._remarks.setdefault("bound", f"a limit, {example}, is read as that number")
        if not (unit := match["unit"]):
            return value
        if series not in self._units and unit not in ("k", "M", "G"):
            self._units[series] = unit
            if series is None:
                self._remarks.setdefault("late", f"cells {example} are taken to be in the unit of the others")
        usual = self._units.get(series, "")
        power = _powers_between(unit, usual)
        if power:
            self._remarks.setdefault("prefix", f"cells {example} are converted to {usual or 'plain numbers'}")
        return None if power is None else float(f"{value * 10.0**power:.15g}") if power else value

    def notes(self) -> list[str]:
        if self.is_text:
            return [f"column {self.label} holds text, such as {self.first_unreadable}, and is left out"]
        remarks = list(self._remarks.values())
        if self.unreadable:
            remarks.append(
                f"{self.unreadable:,} cell(s) are no number, or in another unit, and count as missing; "
                f"the first is {self.first_unreadable}"
            )
        return [f"column {self.label}: {remark}" for remark in remarks]
