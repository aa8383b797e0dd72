"""Vendors' words for tables, access and byte orders."""

import re
from functools import lru_cache

from edged_drivers.files.recordings import name_key
from edged_drivers.modbus.pdu import TABLES
from edged_drivers.modbus.points import TABLE_OF_DIGIT
from edged_drivers.modbus.values import ORDERS

WRITE_ONLY = "write-only"
LITTLE_ENDIAN = "little-endian"
"""Vendors use it for CDAB and for DCBA."""

_WRITES = {5, 6, 15, 16, 22, 23}
_TABLE_CELLS = {
    "holding": r"(read)?hold(ing)?(reg(ister)?s?)?|hr|h|hreg|analogoutputs?|ao|outputregisters?"
    r"|halteregister|保持寄存器",
    "input": r"(read)?input(reg(ister)?s?)?|ir|ireg|analoginputs?|ai|eingangsregister|输入寄存器",
    "coil": r"(read)?coils?(status)?|co|(digital|discrete)outputs?|do|线圈",
    "discrete": r"(read)?(discrete(inputs?)?|inputstatus)|di|digitalinputs?|inputbits?|离散输入",
}
_TABLE_PHRASES = {
    "holding": r"\bhold(ing)? ?reg|\bholding$|保持寄存器",
    "input": r"(?<!discrete )\binput ?reg|^inputs?$|输入寄存器",
    "coil": r"\bcoils\b|^coil$|\bcoil (status|reg)",
    "discrete": r"\bdiscrete ?input|\binput status",
}
_ACCESS = {
    "r": r"r|ro|rd|read(only|able)?|lesen|l|只读",
    "rw": r"rw[a-z]?|wr|rwc|rdwr|read(and)?write|readablewrite?able|lesenschreiben|ls|读写",
    "w": r"w|wo|write(only)?|schreiben|只写",
}
_ORDER_WORDS = {
    "ABCD": r"be|big(endian)?|msw(first|lsw)?|msbfirst|high(word)?first|highlow|hl|none|normal|noswap",
    "CDAB": r"sw|swap(ped)?(words?)?|words?swap(ped)?|lsw(first|msw)?|low(word)?first|lowhigh|lh|inverse|reversed?",
    "BADC": r"sb|bytes?swap(ped)?|swap(ped)?bytes?",
    LITTLE_ENDIAN: r"le|little(endian)?|lsbfirst",
}


def _meaning(cell: str, patterns: dict[str, str]) -> str | None:
    key = name_key(cell[:60])
    return next((meaning for meaning, pattern in patterns.items() if re.fullmatch(pattern, key)), None)


def table_of_functions(cell: str) -> str | None:
    """The table that codes such as "4", "FC03" or "0x03/0x06/0x10" read, or WRITE_ONLY."""
    text = re.sub(r"\(.*?\)|\bfc?|function|code", " ", cell[:80].lower())
    parts = re.findall(r"[^\s,;/|&+]+", re.sub(r"\b(or|and)\b", " ", text))
    found = [re.fullmatch(r"0x([0-9a-f]{1,2})|([0-9a-f]{1,2})h|([0-9]{1,2})(?:\.0)?", part) for part in parts]
    if not parts or not all(found):
        return None
    codes = {int(code[3]) if code[3] else int(code[1] or code[2], 16) for code in found if code}
    reads = codes & TABLES.keys()
    if not codes <= reads | _WRITES | {10}:  # 10 is 16, in hexadecimal
        return None
    if not reads:
        return "holding" if 23 in codes else WRITE_ONLY
    return TABLES[min(reads)] if reads <= {1, 2} or reads <= {3, 4} else None


@lru_cache(1024)
def table_of_word(cell: str) -> str | None:
    """The table that "Holding register", "IR", "4x" or "03: Holding" names."""
    if prefix := re.fullmatch(r"([0134])(x+|0000+[01]?)", cell.lower()):
        return TABLE_OF_DIGIT[prefix[1]]
    return _meaning(re.sub(r"\(.*\)|^modbus|^(fc ?)?(0x)?[0-9]+x?\b", "", cell[:60].lower()), _TABLE_CELLS)


@lru_cache(1024)
def table_of_title(title: str) -> str | None:
    """The one table that a heading names, as "Input registers" and "Measurements (function code 04)" do."""
    text = re.sub(r"[_.\-#\s]+", " ", title[:300].lower()).strip()
    named = {table for table, phrase in _TABLE_PHRASES.items() if re.search(phrase, text)}
    codes = re.findall(r"\b(?:fc|function(?: codes?)?)\W{0,3}(?:0x)?0?([1-4])h?\b", text)
    named |= {TABLES[int(code)] for code in codes}
    return named.pop() if len(named) == 1 else None


@lru_cache(1024)
def yes_or_no(cell: str) -> bool | None:
    meaning = _meaning(cell, {"yes": "y|yes|true|1|x|ja|signed|s", "no": "n|no|false|0|nein|unsigned|u"})
    return None if meaning is None else meaning == "yes"


@lru_cache(1024)
def access_of(cell: str) -> str | None:
    return _meaning(cell, _ACCESS)


def order_of(cell: str) -> str | None:
    key = name_key(cell).upper()
    key = key.translate(str.maketrans("1234", "ABCD")) if key in ("1234", "3412", "2143", "4321") else key
    return key if key in ORDERS else _meaning(cell, _ORDER_WORDS)
