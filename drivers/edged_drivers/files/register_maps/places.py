"""Each row's table and address, from all that the map says of them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from edged_drivers.files.recordings import name_key
from edged_drivers.files.register_maps.addresses import Written, needs_hex, parse_column
from edged_drivers.files.register_maps.columns import Columns, is_blank
from edged_drivers.files.register_maps.findings import Findings, LeftOutError, MapOptions, examples
from edged_drivers.files.register_maps.type_names import parse_type
from edged_drivers.files.register_maps.words import (
    WRITE_ONLY,
    access_of,
    table_of_functions,
    table_of_title,
    table_of_word,
)
from edged_drivers.modbus.pdu import ADDRESSES
from edged_drivers.modbus.points import TABLE_OF_DIGIT

BASES = {
    "0": "as on the wire, from 0",
    "1": "counted from 1",
    "register": "as a manual numbers them, where 40001 is holding address 0",
}
_AGREEING = 0.8
_FAR_INTO_A_TABLE = 100
_FAR_INTO_A_MODEL = 1000
_UNKNOWN = "?"

Cells = Sequence[Written | None]


class Places:
    def __init__(self, columns: Columns, options: MapOptions, findings: Findings) -> None:
        self._columns = columns
        self._options = options
        self._findings = findings
        parsed = {column: self._parse(column) for column in columns.all("address")}
        self.column = max(parsed, key=lambda column: sum(map(bool, parsed[column])))
        self.written = parsed[self.column]
        if len(parsed) > 1 and not any(sum(map(bool, row)) > 1 for row in zip(*parsed.values(), strict=True)):
            parsed = {self.column: self._merged(parsed)}
            self.written = parsed[self.column]
        self._tables = self._stated_tables()
        self._table_settled = False
        self._other: tuple[Cells, str] | None = None
        """A second column of addresses, and its base."""
        self.base: str = options.base or "0"
        rivals = [column for column in parsed if column != self.column]
        if not (rivals and self._settle_by_pair(parsed)) and not options.base:
            self.base = self._settle_base()
        if not options.radix and not self._other:
            self._check_radix()
        if (
            options.start is None
            and "offset" in columns.table.header[self.column].lower()
            and not self._other
        ):
            self._check_offsets()
        self._titles = self._titles_over_rows()
        self.ends = (
            self._parse(end) if (end := columns.first("end")) is not None else [None] * len(self.written)
        )

    def locate(self, row: int, is_bit: bool) -> tuple[str, int]:
        written = self.written[row]
        assert written is not None
        if (stated := self._tables[row]) in (WRITE_ONLY, _UNKNOWN):
            raise LeftOutError(
                "write-only"
                if stated == WRITE_ONLY
                else "its table or function is not understood; --ignore that column, and give --table"
            )
        if not (place := written.locate(self.base)):
            raise LeftOutError(f"its address is none {BASES[self.base]}; see --base and --radix")
        table, address = place
        if self._other and (other := self._other[0][row]):
            if (second := other.locate(self._other[1])) is None or second[1] != address:
                raise LeftOutError(
                    "its two addresses disagree; name the right column with --column address=COLUMN"
                )
            table = table or second[0]
        if table and stated and table != stated:
            raise LeftOutError(
                "its register number and its table or function disagree; see --base, or --ignore that column"
            )
        if not (table := table or stated) and (table := table_of_title(self._titles[row])):
            self._findings.assume(f"{self._titles[row]!r:.70} puts its rows in the {table} table")
        return table or self._options.table or self._default_table(is_bit), address + (
            self._options.start or 0
        )

    def locate_reference(self, cell: str) -> int | None:
        """The address on the wire of a register that a row refers to, as the map's own addresses are written."""
        is_hex = all(written.is_hex for written in self.written if written)
        if not (written := parse_column([cell], self._options.radix or (16 if is_hex else 10))[0]):
            return None
        # Of two columns of addresses, a reference of five digits is in the manual's numbers.
        base = (
            "register"
            if self._other and self._other[1] == "register" and len(written.digits) > 4
            else self.base
        )
        place = written.locate(base)
        return place and place[1] + (self._options.start or 0)

    def gaps(self, unit_ids: Sequence[str] = ()) -> list[int | None]:
        """From each row's address to the next that the map lists in the same unit and table, reserved or not."""
        unit_ids = unit_ids or [""] * len(self.written)
        places = [
            written and ((written.table, *within), written.number)
            for written, *within in zip(self.written, self._tables, self._titles, unit_ids, strict=True)
        ]
        listed = sorted(set(filter(None, places)), key=lambda place: (str(place[0]), place[1]))
        gaps = {one: two[1] - one[1] for one, two in pairwise(listed) if one[0] == two[0]}
        return [gaps.get(place) if place else None for place in places]

    def _parse(self, column: int) -> Cells:
        cells = self._columns.cells(column)
        is_hex = "hex" in name_key(self._columns.table.header[column]) or needs_hex(cells)
        return parse_column(cells, self._options.radix or (16 if is_hex else 10))

    def _merged(self, parsed: dict[int, Cells]) -> Cells:
        """Where each row has its address in one of several columns, such as Holding and Input."""
        merged: list[Written | None] = [None] * len(self.written)
        for column, cells in parsed.items():
            table = table_of_title(self._columns.table.header[column])
            for row, written in enumerate(cells):
                if written:
                    merged[row] = written._replace(table=written.table or table)
        return merged

    def _stated_tables(self) -> list[str | None]:
        columns = self._columns.all("function", "table", "prefix")
        stated = (
            [self._table_in(column, row.cells[column]) for column in columns]
            for row in self._columns.table.rows
        )
        return [WRITE_ONLY if WRITE_ONLY in own else next(filter(None, own), None) for own in stated]

    def _titles_over_rows(self) -> list[str]:
        """For each row, the last title that names a table: the file's name, the sheet's, or a heading."""
        table = self._columns.table
        above = [] if self._options.table else [table.path.stem, *table.titles, table.header[self.column]]
        title = next((title for title in reversed(above) if table_of_title(title)), "")
        titles = []
        for row, written in zip(table.rows, self.written, strict=True):
            cells = list(filter(None, row.cells))
            if not written and len(cells) <= 2 and table_of_title(" ".join(cells)):
                title = " ".join(cells)
            titles.append(title)
        return titles

    def _table_in(self, column: int, cell: str) -> str | None:
        if is_blank(cell):
            return None
        role = self._columns.roles[column]
        if role == "table" and cell.isdecimal():
            label = self._columns.table.header[column]
            self._findings.ask(
                f"column {label!r} has numbers such as {examples(self._columns.cells(column))}. If 3 is the function "
                f"that reads holding registers, give --column 'function={label}'; if it is the first digit of input "
                f"register 30001, --column 'prefix={label}'"
            )
        by_digit = TABLE_OF_DIGIT.get(cell) if role == "prefix" else table_of_functions(cell)
        return table_of_word(cell) or by_digit or _UNKNOWN

    def _settle_by_pair(self, parsed: dict[int, Cells]) -> bool:
        """Two columns that differ by one, or by a table's first digit, show which is which."""
        for column, cells in parsed.items():
            for other, others in parsed.items():
                pairs = [(one, two) for one, two in zip(cells, others, strict=True) if one and two]
                for base in ("1", "register") if column != other else ():
                    agreeing = sum((two.locate(base) or (0, -1))[1] == one.number for one, two in pairs)
                    if (
                        pairs
                        and agreeing >= _AGREEING * len(pairs)
                        and self._options.base in (None, "0", base)
                    ):
                        self.column, self.written, self.base, self._other = column, cells, "0", (others, base)
                        return True
        for other, others in parsed.items():
            pairs = [(one, two) for one, two in zip(self.written, others, strict=True) if one and two]
            if other != self.column and sum(one.number == two.number for one, two in pairs) < _AGREEING * len(
                pairs
            ):
                names = [self._columns.table.header[column] for column in (self.column, other)]
                self._findings.ask(
                    f"columns {names[0]!r} and {names[1]!r} both hold addresses, and disagree. Name the one to use, "
                    f"as in --column 'address={names[0]}'"
                )
        return False

    def _settle_base(self) -> str:
        written = [each for each in self.written if each and not each.base]
        label, heading = self._columns.label(self.column), name_key(self._columns.table.header[self.column])
        such_as = f"column {label} has numbers such as {examples(self._cells_with_addresses())}"
        if not written:
            return "0"
        if self._may_be_registers(written):
            if self._are_surely_registers(written, heading):
                return "register"
            first = next(each for each in written if len(each.digits) > 4 and each.as_register())
            table, address = first.as_register() or ("", 0)
            self._findings.ask(
                f"{such_as}. If {first.digits} is a manual's number for {table} address {address}, "
                f"give --base register; if it goes on the wire as it stands, --base 0; "
                f"if as {first.number - 1}, --base 1"
            )
            return "register"
        if any(each.number == 0 for each in written) or re.search(
            "0based|base0|pdu|offset|protocol", heading
        ):
            return "0"
        if re.search("1based|base1", heading) or any(each.number == ADDRESSES for each in written):
            return "1"
        if any(each.table for each in written) or not (self._is_called_address() or written[0].is_hex):
            self._findings.ask(f"{such_as}. If the first register is 1, give --base 1; if it is 0, --base 0")
        else:
            self._findings.assume(f"column {label} counts from 0, as on the wire; if from 1, give --base 1")
        return "0"

    def _cells_with_addresses(self) -> list[str]:
        return [
            cell for cell, each in zip(self._columns.cells(self.column), self.written, strict=True) if each
        ]

    def _is_called_address(self) -> bool:
        headings = [name_key(self._columns.table.header[column]) for column in self._columns.all("address")]
        return any(
            re.search("adr|addr|offset|地址", heading) and "reg" not in heading for heading in headings
        )

    def _may_be_registers(self, written: Sequence[Written]) -> bool:
        """Whether nearly every row makes sense with its first digit as the table."""
        types = self._columns.cells(self._columns.first("type"))
        fitting = 0
        for each, stated, type_name in zip(self.written, self._tables, types, strict=True):
            if each and (place := each.as_register()) and stated in (None, place[0], WRITE_ONLY):
                kind = parse_type(type_name)
                fitting += place[0] in ("holding", "input") or not kind or kind.coding == "bit"
        long = any(len(each.digits) > 4 and each.as_register() for each in written)
        return long and fitting >= _AGREEING * len(written)

    def _are_surely_registers(self, written: Sequence[Written], heading: str) -> bool:
        """Many devices want 40001 or 33000 on the wire as it stands, so five digits alone do not tell."""
        if any(len(each.digits) == 6 for each in written) or re.search("modicon|plc|^ref", heading):
            return True
        lowest: dict[str, int] = {}
        for table, address in filter(None, (each.as_register() for each in written)):
            lowest[table] = min(address, lowest.get(table, address))
        writable = self._columns.cells(self._columns.first("access"))
        odd = any(
            each
            and (not (place := each.as_register()) or (place[0] == "input" and access_of(access) == "rw"))
            for each, access in zip(self.written, writable, strict=True)
        )
        is_called_so = re.fullmatch(r"(modbus)?reg(ister)?(number|no)?", heading)
        if odd or not is_called_so or max(lowest.values()) > _FAR_INTO_A_TABLE or self._is_sunspec():
            return False
        self._findings.assume(
            "40001 is holding address 0; if the numbers go on the wire as they stand, give --base 0"
        )
        return True

    def _is_sunspec(self) -> bool:
        return any(
            re.search(r"suns|_sf$", cell.lower()) for row in self._columns.table.rows for cell in row.cells
        )

    def _check_offsets(self) -> None:
        label = self._columns.label(self.column)
        if (
            self._is_sunspec()
            and max((each.number for each in self.written if each), default=0) < _FAR_INTO_A_MODEL
        ):
            self._findings.ask(
                f"column {label} may count from the start of a SunSpec model. Give the address of that on the wire, "
                "as in --start 40069, or --start 0"
            )
        else:
            self._findings.assume(
                f"column {label} counts from the start of the table; if from a block's, see --start"
            )

    def _check_radix(self) -> None:
        written = [each for each in self.written if each and not each.is_hex and not each.table]
        padded = {len(each.digits) for each in written} == {4} and any(
            each.digits[0] == "0" for each in written
        )
        if padded and any(each.number > 9 for each in written):
            shown = examples(self._cells_with_addresses()[::-1])
            self._findings.ask(
                f"column {self._columns.label(self.column)} has numbers such as {shown}"
                ". If they are hexadecimal, give --radix 16; if not, --radix 10"
            )

    def _default_table(self, is_bit: bool) -> str:
        if is_bit:
            raise LeftOutError("a bit in no stated table; import these with --table coil or --table discrete")
        if not self._table_settled:
            self._table_settled = True
            access = Counter(map(access_of, self._columns.cells(self._columns.first("access"))))
            if any(self._tables) or any(self._titles) or not (self._is_called_address() or access["rw"]):
                self._findings.ask(
                    f"column {self._columns.label(self.column)} has addresses of which nothing says the table. "
                    "Give --table holding (function 3), input (4), coil (1) or discrete (2)"
                )
            else:
                self._findings.assume(
                    "no table is named, so it is holding (function 3); if not, give --table input"
                )
        return "holding"
