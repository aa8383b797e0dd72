"""What a list of Modbus sensors needs beyond any other: it may be a vendor's map, and mean something else."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import Table, TableRow, name_key
from edged_drivers.files.recordings.names import without_unit
from edged_drivers.files.register_maps.addresses import needs_hex
from edged_drivers.files.register_maps.columns import Columns
from edged_drivers.files.register_maps.findings import LeftOutError, MapOptions, examples
from edged_drivers.files.register_maps.halves import is_half
from edged_drivers.files.register_maps.headings import SCALES
from edged_drivers.files.register_maps.scales import evident_meaning, split_unit
from edged_drivers.files.register_maps.sensor_list import is_reserved
from edged_drivers.files.register_maps.type_names import parse_type
from edged_drivers.files.register_maps.words import (
    WRITE_ONLY,
    table_of_functions,
    table_of_title,
    table_of_word,
)
from edged_drivers.modbus.pdu import ADDRESSES
from edged_drivers.modbus.points import parse_register
from edged_drivers.modbus.values import ORDERS, TYPES

Entry = dict[str, Any]

_FAR_INTO_A_TABLE = 500
_ASIDES = {"address": r"hex|1|one|4x|3x|input", "register": r"hex|\b0|zero|input", "scale": r"divi|/|exp|10"}
_AFFECTS = {
    **dict.fromkeys(("table", "function"), "the table"),
    **dict.fromkeys(("address", "unit_id"), "the address"),
    **dict.fromkeys(("type", "size", "end", "bit", "bit_count", "order"), "the type"),
    **dict.fromkeys(("signed", "word_swap", "byte_swap"), "the type"),
    **dict.fromkeys((*SCALES, "offset", "negate", "raw_low", "raw_high", "raw_range"), "the scale"),
    **dict.fromkeys(("scaled_low", "scaled_high", "scaled_range"), "the scale"),
}


class RegisterList:
    def __init__(self, table: Table, keys: Sequence[str]) -> None:
        """`keys` has the sensor key that each column is taken for."""
        self._table = table
        self._keys = keys
        self._is_own_form = list(table.header) == list(keys)
        """Each heading is a key as the config spells it, so the list was written for edged."""
        self._columns = Columns(table, MapOptions())
        self._function = None if "table" in keys else self._columns.first("function")
        self._names = Counter(self._columns.cells(keys.index("name")))
        self._rows: list[TableRow] = []
        self._entries: list[Entry] = []
        self._left_out: dict[str, list[int]] = {}
        self.advice = f"`edged import {table.path.name} --out FILE` reads a vendor's map, and says how"

    def check_form(self) -> None:
        """One message for a whole form that a list cannot be in."""
        cells = self._columns.cells(self._keys.index("address")) if "address" in self._keys else []
        long = [cell for cell in cells if re.fullmatch(r"[134][0-9]{5}", cell) and int(cell) >= ADDRESSES]
        if long:
            raise SetupError(
                f"{self._table.path}: its addresses, such as {long[0]}, are a manual's six-digit register numbers, "
                f"as in an OPC server's export; {self.advice}"
            )

    def leaves_out(self, row: TableRow) -> bool:
        """Whether the row is of a kind that can be no sensor."""
        name = row.cells[self._keys.index("name")]
        kind = parse_type(row.cells[self._keys.index("type")]) if "type" in self._keys else None
        if (is_reserved(name) and self._names[name] > 1) or (kind and kind.coding == "padding"):
            cause = "are reserved"
        elif kind and kind.coding == "text":
            cause = "hold strings"
        else:
            return False
        self._left_out.setdefault(cause, []).append(row.line)
        return True

    def complete(self, row: TableRow, entry: Entry) -> None:
        """Put a vendor's plain statements in the config's own words."""
        self._rows.append(row)
        self._entries.append(entry)
        if (
            isinstance(name := entry.get("type"), str)
            and name.lower() not in TYPES
            and (kind := parse_type(name))
        ):
            bits = kind.bits or (32 if kind.coding == "float" else None)
            ours = "bit" if kind.coding == "bit" else f"{kind.coding}{bits}"
            if ours in TYPES and kind.bits != 8 and kind.order in (None, *ORDERS):
                entry["type"] = ours
                if kind.order:
                    entry["order"] = kind.order
        if isinstance(word := entry.get("table"), str):
            entry["table"] = table_of_word(word) or word
        if "register" in self._keys and re.fullmatch(
            r"0[0-9]{5}", cell := row.cells[self._keys.index("register")]
        ):
            entry["register"] = cell
        address, register = entry.get("address"), entry.get("register")
        if isinstance(address, int) and register is not None:
            if register == address + 1 and entry.get("type") != "bit":
                del entry["register"]
            else:
                with suppress(ValueError):
                    if parse_register(register)[1] == address:
                        del entry["address"]
        if self._function is not None and (cell := row.cells[self._function]):
            table = table_of_word(cell) or table_of_functions(cell)
            if table and table != WRITE_ONLY and not {"3", "4"} <= set(cell):
                entry["table"] = table

    def takes(self, column: int) -> bool:
        return column == self._function

    def doubt_about(self, column: int) -> str | None:
        """Of a column that is not used."""
        role = self._columns.roles.get(column) or self._columns.suspicion(column)
        unscaled = [
            row for row, entry in zip(self._rows, self._entries, strict=True) if entry.get("scale", 1) == 1
        ]
        if role == "unit" and any(_has_scale(row.cells[column]) for row in unscaled):
            role = "scale"
        if role not in _AFFECTS or (
            role == "decimals" and all("float" in str(e.get("type")) for e in self._entries)
        ):
            return None
        if role in ("size", "function") and self._agrees(column, role):
            return None
        shown = examples(self._columns.cells(column))
        return f"it holds {shown} and may give {_AFFECTS[role]}, so readings may be wrong; {self.advice}"

    def _agrees(self, column: int, role: str) -> bool:
        """Whether the column only repeats what each sensor's type or table says."""
        for row, entry in zip(self._rows, self._entries, strict=True):
            size = TYPES.get(str(entry.get("type")).lower(), TYPES["uint16"]).size
            cell = row.cells[column]
            said = (
                cell == str(size // 2) if role == "size" else table_of_functions(cell) == entry.get("table")
            )
            if cell and not said:
                return False
        return True

    def notes(self) -> Iterator[str]:
        for cause, lines in self._left_out.items():
            yield f"{len(lines):,} row(s), from line {lines[0]}, {cause} and are left out"
        for doubt in (*self._heading_doubts(), *self._address_doubts(), *self._value_doubts()):
            yield f"{doubt}; {self.advice}"

    def _values(self, key: str) -> list[float]:
        return [entry[key] for entry in self._entries if isinstance(entry.get(key), int | float)]

    def _heading_doubts(self) -> Iterator[str]:
        for heading, key in zip(self._table.header, self._keys, strict=True):
            aside = heading.removeprefix(without_unit(heading))
            if key in _ASIDES and re.search(_ASIDES[key], aside.lower()):
                yield f"column {heading!r} is read as `{key}`, and what its brackets say is not heeded"

    def _address_doubts(self) -> Iterator[str]:
        addresses = self._values("address")
        numbered = [address for address in addresses if 30_001 <= address <= 49_999]
        if (
            numbered
            and 2 * len(numbered) > len(addresses)
            and not (self._is_own_form and "table" in self._keys)
        ):
            yield (
                f"addresses such as {numbered[0]} go on the wire as they stand, which some devices want; "
                'if they are a manual\'s register numbers, name the column "Register"'
            )
        registers = [number for number in self._values("register") if 30_001 <= number <= 49_999]
        if (
            registers
            and not self._is_own_form
            and min(number % 10_000 for number in registers) > _FAR_INTO_A_TABLE
        ):
            table, address = parse_register(int(registers[0]))
            yield (
                f"register {registers[0]} is taken for {table} address {address}, "
                "but some devices want such numbers on the wire as they stand"
            )
        if "address" in self._keys and needs_hex(self._columns.cells(self._keys.index("address"))):
            yield "its addresses look hexadecimal, and are read so only after 0x"
        coils = [
            e["register"]
            for e in self._entries
            if e.get("register", 0) in range(1, 20_000) and not {"type", "table"} & e.keys()
        ]
        if coils:
            yield (
                f"register numbers such as {coils[0]} are taken for coils or discrete inputs; "
                "holding registers are numbered from 40001"
            )
        titles = (self._table.path.stem, *self._table.titles)
        titled = set(map(table_of_title, titles)) - {None, "holding"}
        if titled and any(not {"table", "register"} & entry.keys() for entry in self._entries):
            yield f"its title speaks of the {titled.pop()} table, but rows with no `table` are read from holding"

    def _value_doubts(self) -> Iterator[str]:
        if "scale" in self._keys:
            heading = self._table.header[self._keys.index("scale")]
            scales = [float(scale) for scale in self._values("scale")]
            whole = [f"{scale:g}" for scale in scales if scale != 1 and scale.is_integer()]
            if not self._is_own_form and name_key(heading) != "multiplier" and not evident_meaning(scales):
                meant = "an exponent" if min(scales) <= 0 else "a divisor"
                yield (
                    f"column {heading!r} multiplies, by {examples(whole)}, but vendors often mean {meant}; "
                    'if it does multiply, name it "Multiplier"'
                )
        if "offset" in self._keys and self._columns.roles.get(self._keys.index("offset")) == "address":
            yield "column 'offset' is added to each reading, but looks like addresses"
        halves = [str(e.get("name")) for e in self._entries if is_half(str(e.get("name"))) and "bit" not in e]
        if len(halves) > 1:
            yield f"{examples(halves, 2)} are read apart, but may be the halves of one 32-bit value"


def _has_scale(unit: str) -> bool:
    with suppress(LeftOutError):
        scale = split_unit(unit, None)[0]
        return scale is not None and scale.number != 1
    return True
