"""Addresses as vendors write them, and what they count from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from edged_drivers.modbus.pdu import ADDRESSES
from edged_drivers.modbus.points import TABLE_OF_DIGIT, parse_register

_DIGITS = r"(?:0x|16#|&h|[$#]|h)?[0-9a-f]{1,6}h?"
_ADDRESS = re.compile(
    rf"(?P<prefix>[134]x|[0134]:(?=[0-9]{{3}})|%?m[wf]|%?iw|%m|%i|hr|ir|di|coil)? ?(?P<first>{_DIGITS})"
    rf"(?: ?(?:[.:/]|[.,]? ?(?:b|bit ?))(?P<bit>[0-9]{{1,2}})(?:-(?P<last_bit>[0-9]{{1,2}}))?"
    rf"| ?(?:[-~,/&+ ]|\.{{2,3}}|…|to) ?(?P<last>{_DIGITS})|\.[0-9]+[hl])?"
    r"(?: ?\((?P<aside>[^()]*)\))?"
)
_TABLE_OF_PREFIX = {"mw": "holding", "mf": "holding", "hr": "holding", "iw": "input", "ir": "input"}
_TABLE_OF_PREFIX |= {"m": "coil", "coil": "coil", "i": "discrete", "di": "discrete"}


class Written(NamedTuple):
    """An address cell, before it is known what the column counts from."""

    digits: str
    number: int
    is_hex: bool = False
    registers: int | None = None
    """Where the cell is a range."""
    bit: int | None = None
    bit_count: int | None = None
    table: str | None = None
    base: str | None = None
    """Where the notation itself settles it."""

    def as_register(self) -> tuple[str, int] | None:
        """Its table and address, if it can be a manual's number."""
        try:
            return None if self.is_hex or self.table else parse_register(self.digits)
        except ValueError:
            return None

    def locate(self, base: str) -> tuple[str | None, int] | None:
        base = self.base or base
        if base == "register" and not self.table:
            return self.as_register()
        address = self.number - (base != "0")
        return (self.table, address) if 0 <= address < ADDRESSES else None


def _split_radix(text: str) -> tuple[str, bool]:
    digits = re.sub(r"^(0x|16#|&h|[$#]|h)|h$", "", text)
    return digits, digits != text


def parse_address(cell: str, radix: int = 10, prefixed_coils: bool = False) -> Written | None:
    """`radix` is for digits with no mark of their own. With `prefixed_coils`, 0x is a table, as 4x is."""
    text = cell[:60].lower().replace("\N{EN DASH}", "-").lstrip("'")
    text = re.sub(r"^([0-9]{1,3})[.,' ]([0-9]{3})$", lambda m: m[0] if _is_pair(m) else m[1] + m[2], text)
    if radix == 16:
        text = re.sub(r"^([0-9a-f]{2}) ([0-9a-f]{2})$", r"\1\2", text)
    if prefixed_coils:
        text = re.sub(r"^0x(?=[0-9]{3})", "0:", text)
    if not (found := _ADDRESS.fullmatch(text)) or not re.search("[0-9]|^[a-f]{4}$", found["first"]):
        return None
    digits, is_hex = _split_radix(found["first"])
    is_hex |= radix == 16
    if not is_hex and not digits.isdecimal():
        return None
    written = Written(digits, int(digits, 16 if is_hex else 10), is_hex)
    if prefix := (found["prefix"] or "").lstrip("%"):
        numbered = prefix[0].isdigit()
        table = TABLE_OF_DIGIT[prefix[0]] if numbered else _TABLE_OF_PREFIX[prefix]
        written = written._replace(table=table, base="0" if prefix in ("mw", "mf", "iw", "m", "i") else None)
    if found["bit"]:
        ends = sorted([int(found["bit"]), int(found["last_bit"] or found["bit"])])
        return written._replace(bit=ends[0], bit_count=ends[1] - ends[0] + 1 if found["last_bit"] else None)
    if found["last"]:
        last = _split_radix(found["last"])[0]
        last = digits[: max(len(digits) - len(last), 0)] + last  # 40001-02
        if (
            not (is_hex or last.isdecimal())
            or (count := int(last, 16 if is_hex else 10) - written.number + 1) < 1
        ):
            return None
        return written._replace(registers=count)
    return written


def _is_pair(groups: re.Match[str]) -> bool:
    """Whether "100,101" is two addresses rather than one with a thousands mark."""
    return len(groups[1]) == 3 and int(groups[2]) == int(groups[1]) + 1


def needs_hex(cells: Sequence[str]) -> bool:
    """Whether a column has addresses such as 00A3, which are hexadecimal with no mark."""
    lettered = sum(
        bool(re.fullmatch(r"(?=.*[0-9])(?=.*[a-f])[0-9a-f]{1,2} ?[0-9a-f]{1,2}", c.lower())) for c in cells
    )
    return lettered > 0 and 20 * lettered >= sum(map(bool, cells))


def parse_column(cells: Sequence[str], radix: int) -> list[Written | None]:
    if all(cell.endswith(".0") for cell in cells if cell[:1].isdigit()):  # saved as decimal numbers
        cells = [cell.removesuffix(".0") for cell in cells]
    prefixed = any(re.match(r"[134]x[0-9]", cell.lower()) for cell in cells)
    return [parse_address(cell, radix, prefixed) for cell in cells]
