"""Vendors' names for types."""

import re
from functools import lru_cache
from typing import NamedTuple

from edged_drivers.files.recordings import name_key
from edged_drivers.files.register_maps.words import LITTLE_ENDIAN, order_of
from edged_drivers.modbus.values import TYPES


class VendorType(NamedTuple):
    coding: str
    """One of the decoder's, or "bit", "text", "padding" or "exponent"."""
    bits: int | None = None
    """None where the name leaves the width open."""
    order: str | None = None


_ORDER = re.compile(
    r"(.+?)(abcd|cdab|badc|dcba|be|le|sw|sb|bigendian|littleendian|(?:word|byte)?swap(?:ped)?|inverse|reversed?"
    r"|[ml]swfirst|(?:high|low)wordfirst)"
)
_PACKED_BITS = {"h": 16, "e": 16, "i": 32, "l": 32, "f": 32, "q": 64, "d": 64}
_FIXED = {
    r"bool(ean)?|bit|coil|binary|digital|discrete|flag|1bit|bit1|u1": ("bit", 1),
    r"(str(ing)?|ascii|utf8?|text|chars|char(?=[0-9]))[0-9]*(string|chars?)?|[0-9]+(ascii|chars?|string)": (
        "text",
    ),
    r"date|time|datetime|timestamp|ipaddr|ipv6addr|eui48|mac": ("text",),
    r"pad(16)?|reserved?": ("padding",),
    r"sunssf": ("exponent", 16),
    r"u?byte|usint|u(nsigned)?char|unsignedbyte": ("uint", 8),
    r"sbyte|sint|(signed)?char|signedbyte": ("int", 8),
    r"(signed|s)?short(int)?|signedword|sword": ("int", 16),
    r"u(nsigned)?short(int)?|(u|unsigned)?word|count": ("uint", 16),
    r"(signed|s)?long(int)?|dint|signeddword": ("int", 32),
    r"u(nsigned)?long(int)?|udint|(u|unsigned)?d(ouble)?word": ("uint", 32),
    r"lint|llong|longlong": ("int", 64),
    r"ulint|ulonglong|[lq]word": ("uint", 64),
    r"half": ("float", 16),
    r"single": ("float", 32),
    r"double(float)?|lreal": ("float", 64),
    r"lbcd": ("bcd", 32),
}
_OPEN = {
    r"u|ui|uint|un|unsigned(int(eger)?)?|int(eger)?u(nsigned)?|uinteger"
    r"|acc|enum|bitfield|bitmap|bitmask|flags|hex": "uint",
    r"s|i|si|sint|int(eger)?|signed(int(eger)?)?|int(eger)?s(igned)?": "int",
    r"f|fp|fl|flt|real|(ieee)?float(ing)?(point)?(ieee)?|ieee": "float",
    r"sm|signmag(nitude)?|signedmagnitude": "signmag",
    r"bcd|packedbcd": "bcd",
    r"(signed|int|s)?(mod|modulo|m)tenk": "mod10k",
    r"(unsigned|uint|u)(mod|modulo|m)tenk": "umod10k",
}


def _plain_type(key: str) -> VendorType | None:
    for pattern, meaning in _FIXED.items():
        if re.fullmatch(pattern, key):
            return VendorType(*meaning)  # type: ignore[arg-type]
    if bits := re.fullmatch(r"([0-9]{1,2})bits?", key):
        return VendorType("uint", int(bits[1])) if 0 < int(bits[1]) <= 16 else None
    key = re.sub(r"(?<=[dom])(10000|10k|10(?![0-9]))", "tenk", key.replace("ieee754", "ieee"))
    widths = re.findall(r"[0-9]+", key)
    words = re.sub(r"[0-9]+(bits?|t$)?|(?<=sm)bit", "", key)
    coding = next((coding for pattern, coding in _OPEN.items() if re.fullmatch(pattern, words)), None)
    if coding is None or len(widths) > 1 or (not widths and len(words) < 3):
        return None
    if widths and (
        f"{coding}{widths[0]}" not in TYPES or (len(words) == 1 and widths == ["8"] and words == "f")
    ):
        return None
    return VendorType(coding, int(widths[0]) if widths else None)


@lru_cache(1024)
def parse_type(cell: str) -> VendorType | None:
    """The meaning of a name such as "U16", "32-bit signed", "floatsw" or "INT32 (CDAB)"; None if unknown."""
    key = name_key(cell[:60])
    if re.search(r"\[\s*[0-9]+\s*\]|array", cell[:60], re.IGNORECASE):
        return VendorType("text")
    if packed := re.fullmatch(r"([<>!])([hHiIlLqQefd])", cell):  # as Python's struct module writes it
        coding = "float" if packed[2] in "efd" else "int" if packed[2].islower() else "uint"
        return VendorType(coding, _PACKED_BITS[packed[2].lower()], "DCBA" if packed[1] == "<" else "ABCD")
    if plain := _plain_type(key):
        return plain
    if swapped := re.fullmatch(r"(?:swapped|inverse)(.+)", key):
        key = swapped[1] + "sw"
    if (parts := _ORDER.fullmatch(key)) and (plain := _plain_type(parts[1])):
        order = order_of(parts[2])
        # Joined to the type, as in "floatle", it has one meaning.
        joined = parts[2] == "le" and order == LITTLE_ENDIAN
        return plain._replace(order="DCBA" if joined else order)
    return None
