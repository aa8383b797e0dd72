"""What each column of a map is, by its heading and by what it holds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import Table, TableRow, name_key
from edged_drivers.files.recordings.names import find_column
from edged_drivers.files.register_maps.addresses import parse_address
from edged_drivers.files.register_maps.findings import LeftOutError, MapOptions
from edged_drivers.files.register_maps.headings import MAY_REPEAT, ROLES, SCALES, WORDS, named_roles
from edged_drivers.files.register_maps.scales import parse_scale
from edged_drivers.files.register_maps.type_names import parse_type
from edged_drivers.files.register_maps.words import (
    access_of,
    order_of,
    table_of_functions,
    table_of_word,
    yes_or_no,
)

_JUDGED_CELLS = 300


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,5}(\.0)?", cell))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?|0x[0-9a-f ;x]+", cell, re.IGNORECASE))


def _is_address(cell: str) -> bool:
    return bool(parse_address(cell) or parse_address(cell, 16))


def _is_scale(cell: str) -> bool:
    with suppress(LeftOutError):
        return parse_scale(cell, ".") is not None
    return False


_HOLDS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("unit_id", "bit_count", "scale_address", "decimals"), _is_whole),
    **dict.fromkeys(("offset", "invalid", "mean", "sd"), _is_number),
    **dict.fromkeys(("address", "end"), _is_address),
    "size": lambda cell: re.fullmatch(r"[0-9]{1,3}(\.0)?( ?[a-z]+)?", cell.lower()),
    "bit": lambda cell: re.fullmatch(
        r"(b|bits?)? ?[0-9]{1,2}(\.0| ?(-|~|\.\.|:) ?[0-9]{1,2})?", cell.lower()
    ),
    "function": lambda cell: table_of_functions(cell) or table_of_word(cell),
    "table": lambda cell: table_of_word(cell) or cell in ("0", "1", "2", "3", "4"),
    "type": lambda cell: not re.fullmatch(r"FIX[0-9]|TEMP|ENUM|RAW", cell),
    "access": lambda cell: access_of(cell) or yes_or_no(cell) is not None,
    **dict.fromkeys(("signed", "word_swap", "byte_swap"), lambda cell: yes_or_no(cell) is not None),
    **dict.fromkeys(("name", "group"), lambda cell: not _is_number(cell)),
    "unit": lambda cell: not _is_whole(cell) or re.fullmatch("10*", cell),
}
_BY_CELLS: dict[str, Callable[[str], object]] = {
    "type": parse_type,
    "table": table_of_word,
    "access": access_of,
    "order": lambda cell: order_of(cell) and cell.lower() not in ("none", "normal"),
    "scale": lambda cell: re.fullmatch(r"FIX[0-9]|TEMP|ENUM|RAW", cell),
}


@lru_cache(1024)
def is_blank(cell: str) -> bool:
    return name_key(cell) in ("", "na") and cell not in ("%", "°", "‰")


def _mostly(cells: Sequence[str], test: Callable[[str], object], share: float) -> bool:
    return sum(bool(test(cell)) for cell in cells) >= share * len(cells)


class Columns:
    def __init__(self, table: Table, options: MapOptions) -> None:
        self.table = table
        self.has_header = table.header[0] != "x1"
        self.roles: dict[int, str] = {}
        self.ignored = {find_column(table.header, name, "--ignore") for name in options.ignore}
        for role, name in options.columns:
            if role not in ROLES:
                raise SetupError(f"--column: there is no role {role!r}; choose from {', '.join(ROLES)}")
            self.roles[find_column(table.header, name, "--column")] = role
        self.stated = set(self.roles.values())
        step = len(table.rows) // _JUDGED_CELLS + 1
        self._samples = [
            [cell for cell in self.cells(column) if not is_blank(cell)][::step]
            for column in range(len(table.header))
        ]
        # Of two columns called Type and Format, the one that holds type names is the type.
        for column in sorted(self._free(), key=self._type_likeness, reverse=True):
            self._take_by_heading(column)
        for column in self._free():
            for role, test in _BY_CELLS.items():
                if (
                    not self.all(role)
                    and column not in self.roles
                    and _mostly(self._samples[column], test, 0.8)
                ):
                    self.roles[column] = role
        self._settle_offset()
        for role in WORDS:
            self._take_by_word(role)
        self._take_unnamed()
        self._settle_groups()

    def cells(self, column: int | None) -> list[str]:
        return [row.cells[column] if column is not None else "" for row in self.table.rows]

    def all(self, *roles: str) -> list[int]:
        return sorted(column for column, role in self.roles.items() if role in roles)

    def first(self, *roles: str) -> int | None:
        return next(iter(self.all(*roles)), None)

    def cell(self, row: TableRow, role: str) -> str:
        """Empty if no column has the role, or the row has a dash there."""
        column = self.first(role)
        return "" if column is None or is_blank(row.cells[column]) else row.cells[column]

    def is_merged(self, role: str) -> bool:
        """Whether the column gives each value once, on the first of its rows, as a merged cell does."""
        cells = ["" if is_blank(cell) else cell for cell in self.cells(self.first(role))]
        filled = list(filter(None, cells))
        return 0 < len(filled) < len(cells) and all(one != two for one, two in pairwise(filled))

    def carried_down(self, role: str) -> dict[int, str]:
        """Each row's cell, by line. Under a merged cell, it is that cell."""
        cells, is_merged, last = {}, self.is_merged(role), ""
        for row in self.table.rows:
            last = cells[row.line] = self.cell(row, role) or (last if is_merged else "")
        return cells

    def label(self, column: int) -> str:
        return repr(self.table.header[column]) if self.table.header[column] else str(column + 1)

    def is_empty(self, column: int) -> bool:
        return not self._samples[column]

    def suspicion(self, column: int) -> str | None:
        """The role that a column with none may yet have, if it would change what is read."""
        cells, key = self._samples[column], name_key(self.table.header[column])
        if not cells or re.search(
            "rate|interval|poll|period|default|max|min|write|level|group|page|version", key
        ):
            return None
        if not self.all("table", "function", "prefix") and set(cells) <= {"3", "4", "03", "04"}:
            return "function"
        if key == "unit" and _mostly(cells, _is_whole, 1):
            return "unit_id"
        if not self.all("type") and re.search("type|format", key) and len(set(cells)) < len(cells):
            return "type"
        powers = _mostly(cells, lambda cell: re.fullmatch(r"10{0,4}|0[.,]0*1", cell), 0.9) and set(cells) != {
            "1"
        }
        named = re.search("scal|factor|multipl|divi|gain|coef", key) and "type" not in key
        if (named and _mostly(cells, _is_scale, 0.5)) or (powers and not self.all(*SCALES)):
            return "scale"
        return None

    def _type_likeness(self, column: int) -> tuple[bool, bool]:
        return _mostly(self._samples[column], parse_type, 0.5), name_key(
            self.table.header[column]
        ) == "datatype"

    def _take_by_word(self, role: str) -> None:
        holds = _is_scale if role in SCALES else parse_type if role == "type" else _HOLDS.get(role, bool)
        for column in self._free():
            if self.all(*SCALES[:4]) if role in SCALES else self.all(role):
                return
            words = self.table.header[column][:100].lower().replace("_", " ")
            if re.search(WORDS[role], words) and _mostly(self._samples[column], holds, 0.8):
                self.roles[column] = role

    def _take_unnamed(self) -> None:
        """Addresses, in a file with no header, and names in any: the columns that differ from row to row."""
        for role in ("name",) if self.has_header else ("address", "name"):
            fitting = [column for column in self._free() if _mostly(self._samples[column], _HOLDS[role], 0.9)]
            best = max(fitting, key=lambda column: len(set(self._samples[column])), default=None)
            named = self.all(role) or (role == "name" and self.all("description"))
            if (
                best is not None
                and not named
                and 2 * len(set(self._samples[best])) > len(self._samples[best])
            ):
                self.roles[best] = role

    def _settle_groups(self) -> None:
        """A column of names that stays the same from row to row names the rows' group, if another tells them apart."""

        def changes(column: int) -> int:
            return sum(one != two for one, two in pairwise(self._samples[column]))

        for column in () if "name" in self.stated or self.all("group") else self.all("name"):
            others = [other for other in self.all("name", "description") if other != column]
            most, filled = max(map(changes, others), default=0), len(self._samples[column])
            is_plain_name = name_key(self.table.header[column]) == "name"
            if 2 * changes(column) < min(most, filled) and 2 * filled > most and not is_plain_name:
                self.roles[column] = "group"
                return
        # With nothing else to name the rows, a column such as Device does.
        if not self.all("name", "description") and "group" not in self.stated:
            self.roles |= dict.fromkeys(self.all("group"), "name")

    def _free(self) -> list[int]:
        taken = self.roles.keys() | self.ignored
        return [
            column
            for column in range(len(self.table.header))
            if column not in taken and self._samples[column]
        ]

    def _take_by_heading(self, column: int) -> None:
        cells = self._samples[column]
        for role in named_roles(self.table.header[column]):
            if role in self.stated or (self.all(role) and role not in MAY_REPEAT):
                continue
            if role == "size" and _mostly(cells, lambda cell: _is_whole(cell) and float(cell) > 250, 0.5):
                continue
            if _mostly(cells, _HOLDS.get(role, bool), 0.5):
                self.roles[column] = role
                return

    def _settle_offset(self) -> None:
        """A column called Offset that has another number in each row holds addresses."""
        for column, heading in enumerate(self.table.header):
            cells = self._samples[column]
            if (
                column in self.ignored
                or not re.search("offset", heading.lower())
                or self.stated & {"offset", "address"}
            ):
                continue
            addresses = (
                self.roles.get(column, "offset") == "offset" and cells and _mostly(cells, _is_address, 0.9)
            )
            if addresses and (not self.all("address") or len(set(cells)) > max(0.7 * len(cells), 2)):
                self.roles[column] = "address"
