"""A row's scale: a factor, a divisor, an exponent, a pair of ranges, or a number before its unit."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from edged_drivers.files.recordings import name_key
from edged_drivers.files.recordings.numbers import parse_number
from edged_drivers.files.register_maps.findings import LeftOutError, ScaleMeaning
from edged_drivers.modbus.values import LARGEST_EXPONENT

_NUMBER = r"[-+]?(?:[0-9]+(?:[ '][0-9]{3}(?![0-9]))*(?:[.,][0-9]+)*|[.,][0-9]+)(?:e[-+]?[0-9]{1,2})?"
_RANGE = rf"({_NUMBER}) ?(?:-|~|\.{{2,3}}|…|to) ?({_NUMBER})"
TIMES = "[x*\N{MULTIPLICATION SIGN}]"
VALUE = r"(?:x|val(?:ue)?|raw|reg(?:ister)?|data)"
_NO_SCALE = {
    "",
    "none",
    "na",
    "no",
    "linear",
    "enum",
    "raw",
    "duration",
    "dt",
    "tm",
    "utf8",
    "fw",
    "hw",
    "rev",
    "ip4",
}


class UnknownScaleError(LeftOutError):
    def __init__(self) -> None:
        super().__init__("its scale is not understood")


class Scale(NamedTuple):
    number: float = 1.0
    offset: float = 0.0
    open: bool = False
    """The cell does not say what is done with the number: that is up to the column."""


def number_in(cell: str, decimal: str | None) -> float | None:
    try:
        value = parse_number(cell, decimal)
    except ValueError:
        raise LeftOutError(
            "a number could have a decimal comma or a thousands comma; see --decimal"
        ) from None
    return value if value is not None and abs(value) < 1e30 else None


def _number(text: str, decimal: str | None) -> float:
    if (value := number_in(text, decimal)) is None:
        raise UnknownScaleError
    return value


def range_in(cell: str, decimal: str | None) -> tuple[float, float] | None:
    found = re.fullmatch(rf"{_RANGE}[^0-9]*", cell[:80].lower().replace("\N{EN DASH}", "-"))
    return (_number(found[1], decimal), _number(found[2], decimal)) if found else None


def between_ranges(raw: Sequence[float], scaled: Sequence[float]) -> Scale:
    if raw[0] == raw[1] or scaled[0] == scaled[1]:
        raise LeftOutError("its raw or scaled range is empty; --ignore the columns of ranges")
    factor = (scaled[1] - scaled[0]) / (raw[1] - raw[0])
    return Scale(factor, scaled[0] - factor * raw[0])


@lru_cache(1024)
def parse_scale(cell: str, decimal: str | None) -> Scale | None:
    """None where the cell asks for no scale. Raises LeftOutError where it asks for one that is unknown."""
    text = cell[:80].lower().replace("\N{MINUS SIGN}", "-")
    if (name_key(text) in _NO_SCALE and not text.startswith("#")) or text == "x":
        return None
    if fixed := re.fullmatch(r"fix([0-9])|temp", text):
        return Scale(10.0 ** -int(fixed[1] or 1))
    if power := re.fullmatch(rf"{TIMES}? ?10 ?(?:\^|\*\*) ?\(?([-+]?[0-9])\)?", text):
        return Scale(10.0 ** int(power[1]), open=int(power[1]) > 0)
    if ranges := re.fullmatch(rf"{_RANGE} ?(?:=|->|=>|→|:) ?{_RANGE}[^0-9]*", text):
        ends = [_number(end, decimal) for end in ranges.groups()]
        return between_ranges(ends[:2], ends[2:])
    divided = rf"(?:{VALUE}|1)? ?(?:/|÷|div(?:ided?)?(?: by)?) ?({_NUMBER})"
    multiplied = rf"(?:{VALUE} ?{TIMES}|multipl(?:y|ied) by) ?({_NUMBER})"
    if formula := re.fullmatch(rf"(?:{divided}|{multiplied})(?: ?([-+]) ?({_NUMBER}))?", text):
        number = _number(formula[1] or formula[2], decimal)
        offset = _number(formula[3] + formula[4], decimal) if formula[3] else 0.0
        if number:
            return Scale(1 / number if formula[1] else number, offset)
    if call := re.fullmatch(rf"scale\(({_NUMBER})\)", text):
        return Scale(_number(call[1], decimal), open=True)
    # "x10" is as often what the device did as what the reader must do.
    if plain := re.fullmatch(rf"{TIMES}? ?({_NUMBER}) ?{TIMES}?", text):
        return Scale(_number(plain[1], decimal), open=True)
    scale, _ = split_unit(cell, decimal)
    if scale is None:
        raise LeftOutError("it is scaled by a square root") if "root" in text else UnknownScaleError
    return scale


@lru_cache(1024)
def split_unit(cell: str, decimal: str | None) -> tuple[Scale | None, str]:
    """The scale and the bare unit in "0.1V", "1/10 °C", "A/100" or "V x10"."""
    text = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell[:80])
    if aside := re.fullmatch(r"([^0-9]+?) ?[(\[](0[.,]0*[1-9])[)\]]", text):
        return Scale(_number(aside[2], decimal)), aside[1]
    if part := re.fullmatch(r"1 ?/ ?(10+) ?([^0-9].*)?", text):
        return Scale(1 / int(part[1])), part[2] or ""
    if part := re.fullmatch(r"([^0-9]+?) ?/ ?(10+)", text):
        return Scale(1 / int(part[2])), part[1]
    if power := re.fullmatch(rf"{TIMES}? ?10 ?\^ ?\(?(-?[0-9])\)? ?([^0-9].*)?", text):
        return Scale(10.0 ** int(power[1])), power[2] or ""
    if after := re.fullmatch(rf"([^0-9]*?) ?[(\[]?{TIMES} ?({_NUMBER})[)\]]? ?([^0-9]*)", text):
        number = _number(after[2], decimal)
        return Scale(number, open=number > 1), after[1] or after[3]
    before = re.fullmatch(rf"({_NUMBER}) ?((?![-~=:.,…]|to )[^0-9 ][^=:]*)?", text)
    if before and not (before[2] or "").startswith("/") and (number := _number(before[1], decimal)):
        return Scale(number), re.sub(rf"^{TIMES} ?", "", before[2] or "")
    return None, cell


def evident_meaning(numbers: Sequence[float]) -> ScaleMeaning | None:
    """What a column called Scale or Gain does, if its numbers leave no doubt."""
    fractions = sum(0 < abs(number) < 1 or not number.is_integer() for number in numbers)
    others = sum(number != 1 and number.is_integer() for number in numbers)
    return "factor" if fractions >= 2 * others else None


def apply_meaning(number: float, meaning: ScaleMeaning) -> float:
    if meaning in ("factor", "divisor"):
        return 1.0 if not number else number if meaning == "factor" else 1 / number
    if not number.is_integer() or abs(number) > LARGEST_EXPONENT:
        raise LeftOutError("its scale is no exponent; see --scale-is")
    return 10.0 ** int(number if meaning == "exponent" else -number)
