"""Each row's type, byte order and bits."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import TableRow, name_key
from edged_drivers.files.register_maps.columns import Columns
from edged_drivers.files.register_maps.findings import Findings, LeftOutError, MapOptions
from edged_drivers.files.register_maps.scales import range_in
from edged_drivers.files.register_maps.type_names import VendorType, parse_type
from edged_drivers.files.register_maps.words import LITTLE_ENDIAN, order_of, yes_or_no
from edged_drivers.modbus.values import ORDERS, TYPES

_USUAL_BITS = {"float": 32, "mod10k": 32, "umod10k": 32}
_SIZE_DISAGREES = (
    "its size and its type disagree, as for a string or an array; if it is one number, see --type, "
    "or --ignore the column of sizes"
)
_BYTE = re.compile(r"\b(?:(high|hi|upper|ms)|low|lo|lower|ls)[ _-]?(?:byte|8 ?bits?)\b", re.IGNORECASE)


@dataclass
class Entry:
    """A row that names a value."""

    row: TableRow
    names: list[str]
    """Its cells that name or describe it, the best first."""
    table: str
    address: int
    kind: VendorType | None
    registers: int | None
    """Where the map gives a size or a last address."""
    bit: int | None
    bit_count: int | None
    unit_id: str = ""
    """As written; empty for the source's default."""
    group: str = ""
    """The device or block that a column or a heading puts it in."""
    gap: int | None = None
    """To the next address that the map lists."""

    @property
    def space(self) -> tuple[str, str]:
        """An address means something only within its unit and table."""
        return self.unit_id, self.table


class RowTypes:
    def __init__(self, columns: Columns, options: MapOptions, findings: Findings) -> None:
        self._columns = columns
        self._options = options
        self._findings = findings
        self._column = columns.first("type")
        self._stated = {name_key(theirs): parse_type(ours) for theirs, ours in options.types.items()}
        for ours in options.types.values():
            if parse_type(ours) is None:
                raise SetupError(f"--type: {ours!r} is no type; choose from {', '.join(TYPES)}")
        self.bits_in_size = self._size_unit()
        self._wide_spaced: set[str] = set()
        self._shared: set[tuple[tuple[str, str], int]] = set()
        """Registers that hold a byte, in a map that has bytes at offset 8."""

    def cell(self, row: TableRow) -> str:
        return self._columns.cell(row, "type")

    def kind(self, row: TableRow) -> VendorType | None:
        cell = self.cell(row)
        kind = self._stated.get(name_key(cell)) or parse_type(cell)
        if cell and kind is None:
            raise LeftOutError(
                f"its type, {cell[:30]}, is unknown; name it, as in --type '{cell[:30]}=uint16'"
            )
        return kind

    def registers(self, row: TableRow) -> int | None:
        column = self._columns.first("size")
        size = re.fullmatch(
            r"([0-9]{1,4})(?:\.0)? ?([a-z]*)", "" if column is None else row.cells[column].lower()
        )
        if not size or not int(size[1]):
            return None
        bits = {"by": 8, "bi": 1, "wo": 16, "re": 16}.get(size[2][:2], self.bits_in_size)
        return -(-int(size[1]) * bits // 16)

    def survey(self, entries: Sequence[Entry]) -> None:
        """Note what only the rows together show."""
        gaps: dict[str, Counter[bool]] = {}
        for entry in entries:
            if entry.gap in (1, 2) and entry.registers is None:
                gaps.setdefault(self.cell(entry.row), Counter())[entry.gap == 2] += 1
        self._wide_spaced = {cell for cell, count in gaps.items() if count[True] >= 2 and not count[False]}
        crowded = sum(entry.gap is not None and (entry.registers or 0) > entry.gap for entry in entries)
        if (
            (column := self._columns.first("size")) is not None
            and self._column is None
            and 4 * crowded > len(entries)
        ):
            heading = self._columns.table.header[column]
            self._findings.ask(
                f"column {heading!r} gives sizes that the addresses leave no room for. If it holds codes for types, "
                f"give --column 'type={heading}' and say what each is, as in --type 2=int16; if not, --ignore it"
            )
        bytes_ = [
            entry for entry in entries if entry.kind and entry.kind.bits == 8 and entry.bit_count is None
        ]
        if any(entry.bit == 8 for entry in bytes_):
            self._shared = {(entry.space, entry.address) for entry in bytes_}

    def keys(self, entry: Entry) -> dict[str, str | int]:
        if entry.table in ("coil", "discrete"):
            if entry.kind and entry.kind.coding != "bit" and (entry.kind.bits or 16) > 16:
                raise LeftOutError(
                    "it is a number in a table of bits; see --table, or --ignore the column of types"
                )
            return {"type": "bit"}
        kind = entry.kind or VendorType("int" if self._goes_negative(entry.row) else "uint")
        if kind.coding == "bit":
            kind = VendorType("uint", 16 if entry.bit is None else 1)
        signed = yes_or_no(self._columns.cell(entry.row, "signed"))
        if signed is not None and kind.coding in ("int", "uint"):
            kind = kind._replace(coding="int" if signed else "uint")
        bits = kind.bits or self._open_width(entry, kind)
        if entry.registers not in (None, -(-bits // 16)) and not (entry.bit is not None and bits < 16):
            raise LeftOutError(_SIZE_DISAGREES)
        coding = "int" if kind.coding == "exponent" else kind.coding
        if (
            bits < 16
            or entry.bit_count
            or (entry.bit is not None and (entry.bit or not entry.kind or self._is_flag(entry)))
        ):
            return self._bit_keys(entry, coding, bits) | self._order(entry, kind, bits)
        if f"{coding}{bits}" not in TYPES:
            raise LeftOutError(_SIZE_DISAGREES)
        return {"type": f"{coding}{bits}", **self._order(entry, kind, bits)}

    def _is_flag(self, entry: Entry) -> bool:
        """Bit 0 of a type such as "16bit" is where the value starts; of any other, the value."""
        return not re.fullmatch(r"[0-9]+bits?", name_key(self.cell(entry.row)))

    def _size_unit(self) -> int:
        """Whether the sizes count registers, bytes or bits: the rows whose type has a width tell."""
        if (column := self._columns.first("size")) is None:
            return 16
        votes: Counter[int] = Counter()
        for row in self._columns.table.rows:
            kind, size = parse_type(self.cell(row)), row.cells[column]
            if kind and (kind.bits or 0) >= 16 and re.fullmatch(r"[1-9][0-9]?", size):
                votes[(kind.bits or 0) // int(size)] += 1
        heading = self._columns.table.header[column].lower()
        named = 8 if "byte" in heading else 1 if "bit" in heading else 16
        return max((named, 16, 8, 1), key=votes.__getitem__)

    def _goes_negative(self, row: TableRow) -> bool:
        if any(
            re.search(r"(°|deg|[0-9]|^) ?[CF]$|℃", row.cells[column]) for column in self._columns.all("unit")
        ):
            return True
        for column in self._columns.all("range", "raw_range"):
            with suppress(LeftOutError):
                ends = range_in(row.cells[column], self._columns.table.decimals[column])
                if (ends and ends[0] < 0) or re.fullmatch(r"-[0-9.,]+", row.cells[column]):
                    return True
        return False

    def _open_width(self, entry: Entry, kind: VendorType) -> int:
        cell = self.cell(entry.row)
        wide = (entry.registers or 1) > 1 or (cell in self._wide_spaced and kind.coding not in _USUAL_BITS)
        if not entry.kind and wide and entry.registers in (None, 2, 4):
            self._findings.ask(
                "rows with no type take two registers or more. Say what they are, as in --type float32"
            )
        elif wide and not entry.registers:
            self._findings.ask(
                f"column {self._columns.label(self._column or 0)} has the type {cell}, whose rows are two registers "
                f"apart. Give --type '{cell}={kind.coding}32' or --type '{cell}={kind.coding}16'"
            )
        elif not entry.kind:
            self._findings.assume(
                "a row with no type is one register, signed only if it is a temperature or its range is; see --type"
            )
        if not entry.registers and kind.coding == "float" and entry.gap == 1:
            raise LeftOutError(f"a float with one register to itself; name it, as in --type '{cell}=int16'")
        return 16 * entry.registers if entry.registers else _USUAL_BITS.get(kind.coding, 16)

    def _bit_keys(self, entry: Entry, coding: str, bits: int) -> dict[str, str | int]:
        count = entry.bit_count or (bits if bits < 16 else 1)
        bit = entry.bit or 0
        said = next(filter(None, map(_BYTE.search, entry.names)), None)
        if entry.bit is None and count == 8 and said:
            bit = 8 if said[1] else 0
        elif (
            entry.bit_count is None
            and bit % 8 + count <= 8
            and (count == 8 or (entry.space, entry.address) in self._shared)
        ):
            bit ^= 8 * self._first_byte_is_high()
        if count == 8 and bit in (0, 8) and f"{coding}8" in TYPES and bits <= 16:
            return {"type": f"{coding}8", "bit": bit}
        width = max(bits, 16 * (entry.registers or 1), 16)
        if count == 1:
            return {"type": "bit" if width == 16 else f"uint{width}", "bit": bit}
        return {"type": f"{coding}{width}", "bit": bit, "bit_count": count}

    def _first_byte_is_high(self) -> bool:
        if self._options.first_byte is None and self._shared:
            self._findings.ask(
                f"column {self._columns.label(self._column or 0)} has bytes that share a register. "
                "If the one at offset 0 is the high byte, which comes first on the wire, give --first-byte high; "
                "if it is bits 0 to 7, --first-byte low"
            )
        elif self._options.first_byte is None:
            self._findings.assume("a lone byte is its register's low one; if not, give --first-byte high")
        return self._options.first_byte == "high"

    def _order(self, entry: Entry, kind: VendorType, bits: int) -> dict[str, str | int]:
        cell = self._columns.cell(entry.row, "order")
        order = kind.order or (order_of(cell) or "unknown" if cell else None)
        words, bytes_ = (
            yes_or_no(self._columns.cell(entry.row, role)) for role in ("word_swap", "byte_swap")
        )
        if order is None and (words is not None or bytes_):
            order = ORDERS[bool(words) + 2 * bool(bytes_)]
        if bits <= 16:
            return {"order": "BADC"} if kind.order in ("BADC", "DCBA") or order == "BADC" or bytes_ else {}
        if order in (None, LITTLE_ENDIAN, "unknown") and self._options.order:
            order = self._options.order
        elif order in (LITTLE_ENDIAN, "unknown"):
            self._findings.ask(
                f"the byte order {cell or self.cell(entry.row)!r:.40} can mean several. "
                "If only the words are reversed, give --order CDAB; if all bytes, DCBA; if nothing, ABCD"
            )
        elif order is None and "mod10k" in kind.coding:
            self._findings.ask(
                f"the type {self.cell(entry.row)} comes in two orders. "
                "If its first register holds the highest digits, give --order ABCD; if the lowest, --order CDAB"
            )
        elif order is None:
            self._findings.assume(
                "the high word comes first; if not, give --order CDAB. `edged probe` shows both"
            )
        return {"order": order} if order in ("CDAB", "BADC", "DCBA") else {}
