"""From a map's rows to sensors, with an account of every column and every row."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from pydantic import ValidationError

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import Table, TableOptions, TableRow, name_key, read_table
from edged_drivers.files.recordings.cells import is_comment, is_summary
from edged_drivers.files.recordings.numbers import is_number, may_be_one_number
from edged_drivers.files.recordings.workbook import Workbook, is_workbook
from edged_drivers.files.register_maps.account import describe_columns
from edged_drivers.files.register_maps.columns import Columns, is_blank
from edged_drivers.files.register_maps.exponents import Exponents
from edged_drivers.files.register_maps.findings import Findings, LeftOutError, MapOptions, Sensor, examples
from edged_drivers.files.register_maps.halves import join_halves
from edged_drivers.files.register_maps.headings import REMARK, is_heading, named_roles
from edged_drivers.files.register_maps.places import Places
from edged_drivers.files.register_maps.remarks import scale_doubt
from edged_drivers.files.register_maps.row_scales import RowScales
from edged_drivers.files.register_maps.row_types import Entry, RowTypes
from edged_drivers.files.register_maps.scales import Scale, number_in
from edged_drivers.files.register_maps.sensor_list import (
    distinct_name,
    is_reserved,
    says_only_reserved,
    suggestion,
)
from edged_drivers.files.register_maps.type_names import parse_type
from edged_drivers.files.register_maps.words import access_of, yes_or_no
from edged_drivers.modbus.points import ModbusPoint

MOST_ROWS = 50_000
MOST_COLUMNS = 200
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NOT_NUMBERS = {"text": "a string, a date or an array", "padding": "reserved"}
_NOT_IMPLEMENTED = {"int16": "0x8000", "uint16": "0xFFFF", "int32": "0x80000000", "uint32": "0xFFFFFFFF"}
"""What a SunSpec device gives for a value that it lacks."""


def import_map(path: Path, options: MapOptions, file_options: TableOptions | None = None) -> Findings:
    """Raises SetupError for a file that is no map, and for an option that does not fit it."""
    table = _read_map(path, file_options or TableOptions())
    if len(table.rows) > MOST_ROWS or len(table.header) > MOST_COLUMNS:
        raise SetupError(f"{path} is over a map's limits of {MOST_ROWS:,} rows and {MOST_COLUMNS} columns")
    rows = (
        replace(row, cells=tuple(cell.translate(_FULL_WIDTH) for cell in row.cells)) for row in table.rows
    )
    if not table.rows:
        raise SetupError(f"{path} has a header and no rows")
    try:
        return _Importer(replace(table, rows=tuple(rows)), options).run()
    except SetupError as error:
        raise SetupError(f"{path}: {error}") from None


def _read_map(path: Path, options: TableOptions) -> Table:
    """A workbook's one sheet with addresses, wherever it stands."""
    maps = {}
    if options.sheet is None and is_workbook(path):
        book = Workbook(path)
        for sheet in book.sheets:
            if any(line.strip() for line in book.lines(sheet)):
                table = read_table(path, is_heading, options.model_copy(update={"sheet": sheet}), whole=True)
                if Columns(table, MapOptions()).all("address"):
                    maps[sheet] = table
    if len(maps) > 1:
        raise SetupError(f"{path} has maps on the sheets {', '.join(maps):.300}; import each with --sheet")
    table = next(iter(maps.values()), None) or read_table(path, is_heading, options, whole=True)
    if options.header_row is None and any(map(is_number, table.header[:4])):
        table = read_table(path, (), options.model_copy(update={"header_row": 0}), whole=True)
        return replace(
            table, notes=(*table.notes, "no line names the columns; if one does, give --header-row")
        )
    return table


class _Importer:
    def __init__(self, table: Table, options: MapOptions) -> None:
        self._table = table
        self._findings = Findings(assumptions=list(table.notes))
        self._columns = columns = Columns(table, options)
        if not columns.all("address"):
            raise SetupError(
                f"no column of addresses was found among {examples(table.header, 20)}; name it, as in "
                "--column address=3, and see --header-row"
            )
        self._places = Places(columns, options, self._findings)
        self._types = RowTypes(columns, options, self._findings)
        self._options = options
        self._naming = sorted(columns.all("name"), key=lambda c: name_key(table.header[c]) != "name")
        descriptions = columns.all("description")
        self._remarks = [
            column for column in descriptions if REMARK.fullmatch(name_key(table.header[column]))
        ]
        self._naming += sorted(descriptions, key=self._remarks.__contains__)
        self._unit_ids = {
            line: cell.removesuffix(".0").lstrip("0") or cell[:1]
            for line, cell in columns.carried_down("unit_id").items()
        }
        if columns.is_merged("unit_id"):
            self._findings.assume(
                "a row with no unit id has that of the row above; if not, fill the column in"
            )
        self._groups = columns.carried_down("group")
        self._heading = ""
        """The last row that had words and no address."""
        self._taken: set[str] = set()
        self._shared_names: set[str] = set()
        self._extents: list[tuple[tuple[int, ...], tuple[int, ...], TableRow]] = []
        """Of each sensor: its first bit and the one after its last, each with its unit and function."""

    def run(self) -> Findings:
        findings = self._findings
        entries = self._join(list(self._entries()))
        self._types.survey(entries)
        exponents = Exponents(entries, self._columns, findings, self._places)
        scales = RowScales(self._columns, self._options, findings, exponents.references)
        self._name_within_groups(entries)
        for entry in entries:
            with self._leaving_out(entry.row):
                if entry.row.line in exponents.lines:
                    raise LeftOutError("a scale factor, which is read with the values that name it")
                findings.sensors.append(self._sensor(entry, scales, *exponents.of(entry)))
        self._doubt_overlaps()
        self._ask_about_other_columns()
        findings.columns = describe_columns(self._columns, self._places, self._types, scales)
        return findings

    def _names(self, row: TableRow) -> list[str]:
        return [row.cells[column] for column in self._naming if not is_blank(row.cells[column])]

    def _name_within_groups(self, entries: list[Entry]) -> None:
        """Find the names that several groups share, so that each can start with its own group's."""
        groups: dict[str, set[str]] = {}
        for entry in entries:
            if entry.names:
                groups.setdefault(entry.names[0], set()).add(self._groups[entry.row.line])
        self._shared_names = {name for name, within in groups.items() if len(within) > 1}

    def _name(self, entry: Entry) -> str:
        name, group = entry.names[0] if entry.names else entry.table, self._groups[entry.row.line]
        name = f"{group}.{name}" if group and name in self._shared_names else name
        return distinct_name(name, entry.address, self._taken)

    def _description(self, entry: Entry) -> str:
        """A remark is one only where the row has nothing better."""
        remarks = {entry.row.cells[column] for column in self._remarks}
        return ([text for text in entry.names[1:] if text not in remarks] or entry.names[1:] or [""])[-1]

    def _list(self, lists: dict[str, list[tuple[int, str]]], cause: str, row: TableRow) -> None:
        lists.setdefault(cause, []).append(
            (row.line, next(filter(None, [*self._names(row), *row.cells]), ""))
        )

    @contextmanager
    def _leaving_out(self, row: TableRow) -> Iterator[None]:
        try:
            yield
        except LeftOutError as cause:
            self._list(self._findings.left_out, str(cause), row)

    def _entries(self) -> Iterator[Entry]:
        above: int | None = None
        for number, row in enumerate(self._table.rows):
            with self._leaving_out(row):
                if self._places.written[number]:
                    above = number
                # The bits of a register often stand under it, with its address cell merged over them.
                elif row.cells[self._places.column] or not self._columns.cell(row, "bit") or above is None:
                    above, self._heading = None, " ".join(filter(None, row.cells))
                    raise LeftOutError(self._why_no_address(row))
                yield self._entry(row, above)

    def _why_no_address(self, row: TableRow) -> str:
        roles = [(column, named_roles(cell)) for column, cell in enumerate(row.cells) if cell]
        headings = [column for column, named in roles if named]
        moved = [
            column
            for column, named in roles
            if "address" in named and column not in self._columns.all("address")
        ]
        if moved and len(headings) > 2 and row is not self._table.rows[0]:
            raise SetupError(f"line {row.line} starts a table with other columns; split the file there")
        has_digits = any(letter.isdigit() for letter in row.cells[self._places.column])
        if (len(roles) > 2 and has_digits) or parse_type(self._types.cell(row)):
            return "its address is not understood; see --radix and --column address=COLUMN"
        return "a heading or a remark, with no address"

    def _entry(self, row: TableRow, number: int) -> Entry:
        written, end = self._places.written[number], self._places.ends[number]
        assert written is not None
        names = self._names(row)
        if is_comment(row.cells[0]) and len(row.cells[0]) > 1:
            raise LeftOutError("a comment")
        is_bare = not names or (self._columns.all("type") and not self._types.cell(row))
        if row is self._table.rows[-1] and is_summary(row.cells[0]) and is_bare:
            raise LeftOutError("taken for a row of totals; if it is a register, give it a name and a type")
        if row.overflows and self._columns.roles.get(len(row.cells) - 1) != "description":
            raise LeftOutError("it has more cells than the header; quote any cell that holds the separator")
        described = [row.cells[column] for column in self._naming if column not in self._remarks]
        if (names and is_reserved(names[0])) or any(map(says_only_reserved, described)):
            raise LeftOutError("reserved")
        if access_of(self._columns.cell(row, "access")) == "w":
            raise LeftOutError("write-only")
        kind = self._types.kind(row)
        if kind and kind.coding in _NOT_NUMBERS:
            raise LeftOutError(_NOT_NUMBERS[kind.coding])
        bit, bit_count = written.bit, written.bit_count
        if ends := sorted(
            map(int, re.findall(r"[0-9]{1,2}", self._columns.cell(row, "bit").removesuffix(".0")))
        ):
            bit, bit_count = ends[0], ends[-1] - ends[0] + 1 if len(ends) > 1 else None
        if re.fullmatch(r"[0-9]{1,2}", count := self._columns.cell(row, "bit_count")):
            bit_count = int(count) or None
        table, address = self._places.locate(number, bool(kind and kind.coding == "bit" and bit is None))
        registers = (
            end.number - written.number + 1 if end else written.registers or self._types.registers(row)
        )
        # A bit that stands under its register is of the same unit.
        unit_id = self._unit_ids[row.line] or self._unit_ids[self._table.rows[number].line]
        group = self._groups[row.line] or self._heading
        return Entry(row, names, table, address, kind, registers, bit, bit_count, unit_id, group)

    def _join(self, entries: list[Entry]) -> list[Entry]:
        gaps = dict(zip(self._unit_ids, self._places.gaps(list(self._unit_ids.values())), strict=True))
        for entry in entries:
            entry.gap = gaps[entry.row.line]
        bits = {entry.bit for entry in entries}
        if 16 in bits and 0 not in bits and not bits & set(range(17, 100)):
            self._findings.assume("bits are numbered from 1, since there is a bit 16 and no bit 0")
            for entry in entries:
                entry.bit = entry.bit and entry.bit - 1
        entries, absorbed, doubtful = join_halves(entries)
        for entry in absorbed:
            self._list(
                self._findings.left_out, "the other half of the row above, and read with it", entry.row
            )
        for entry in doubtful:
            self._list(
                self._findings.doubts,
                "kept apart, but may be the halves of one 32-bit value; if so, keep the first with a 32-bit `type`",
                entry.row,
            )
        return entries

    def _sensor(self, entry: Entry, scales: RowScales, referring: int | None, exponent: int | None) -> Sensor:
        row = entry.row
        keys: dict[str, str | int | float] = {
            "table": entry.table,
            "address": entry.address,
            **self._types.keys(entry),
        }
        factor, offset, unit = scales.of(row, str(keys["type"]).startswith("float"), referring)
        keys |= {"scale": float(f"{factor:.12g}")} if factor != 1 else {}
        keys |= {"offset": float(f"{offset:.12g}")} if offset else {}
        keys |= {"unit_id": entry.unit_id} if entry.unit_id else {}
        if cell := self._columns.cell(row, "invalid"):
            keys["invalid"] = cell
            if may_be_one_number(cell, self._table.decimals[self._columns.all("invalid")[0]]):
                doubt = (
                    "its `invalid` is read as several numbers; if it is one, write it with no thousands mark"
                )
                self._list(self._findings.doubts, doubt, row)
        if cell := self._columns.cell(row, "scale_address"):
            if (address := self._places.locate_reference(cell)) is None:
                raise LeftOutError(
                    "its scale factor's address is not understood; see --base, or --ignore that column"
                )
            keys["scale_address"] = address
        if exponent is not None:
            keys["scale_address"] = exponent
            if sentinel := _NOT_IMPLEMENTED.get(str(keys["type"])):
                keys.setdefault("invalid", sentinel)
        try:
            point = ModbusPoint.model_validate({"name": "", **keys})
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem["msg"].removeprefix("Value error, ")
            cause = ": ".join([*map(str, problem["loc"][:1]), cause])
            raise LeftOutError(f"{cause}; see --type, or --ignore the column that is wrong") from None
        unit_id, function, start, end = point.own_span()
        first = 16 * start + (point.bit or 0)
        last = 16 * end if point.bit is None else first + (point.bit_count or 1)
        # A flag is often listed beside the word that holds it.
        if point.bit is None or point.type_name() != "bit":
            self._extents.append(((unit_id, function, first), (unit_id, function, last), row))
        for role in ("mean", "sd"):
            if cell := self._columns.cell(row, role):
                keys[role] = number_in(cell, self._table.decimals[self._columns.all(role)[0]]) or 0.0
        others = [
            cell
            for column, cell in enumerate(row.cells)
            if self._columns.roles.get(column) in (None, "range")
        ]
        if keys["type"] != "bit":
            scale = None if "scale_address" in keys else Scale(factor, offset)
            if in_words := scale_doubt(entry.names, others, unit, scale):
                self._list(self._findings.doubts, in_words, row)
        name = self._name(entry)
        access = self._columns.cell(row, "access")
        writable = access_of(access) == "rw" or bool(yes_or_no(access))
        description = self._description(entry)
        return Sensor(row.line, {"name": name, **keys}, unit, description, suggestion(name, unit, writable))

    def _doubt_overlaps(self) -> None:
        for (_, end, _), (start, _, row) in pairwise(sorted(self._extents, key=lambda extent: extent[0])):
            if start < end:
                cause = (
                    "overlaps another row, so one may be of another table, device or width; "
                    "see --table, --type and --column unit_id=COLUMN"
                )
                self._list(self._findings.doubts, cause, row)

    def _ask_about_other_columns(self) -> None:
        columns = self._columns
        for column, heading in enumerate(self._table.header):
            if column not in columns.roles.keys() | columns.ignored and (role := columns.suspicion(column)):
                name = heading if Counter(self._table.header)[heading] == 1 and heading else column + 1
                self._findings.ask(
                    f"column {columns.label(column)} holds {examples(columns.cells(column))}, which may be a {role}. "
                    f"If so, give --column '{role}={name}'; if not, --ignore '{name}'"
                )
