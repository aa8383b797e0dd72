"""Rows that hold other rows' scale factors, as in SunSpec. A row's factor is always of its own device."""

import re
from collections import Counter
from collections.abc import Sequence

from edged_drivers.files.recordings import name_key
from edged_drivers.files.register_maps.columns import Columns
from edged_drivers.files.register_maps.findings import Findings, LeftOutError
from edged_drivers.files.register_maps.headings import SCALES
from edged_drivers.files.register_maps.places import Places
from edged_drivers.files.register_maps.row_types import Entry
from edged_drivers.files.register_maps.scales import TIMES, VALUE

_SUFFIX = re.compile(r"(.+?)[ _](?:sf|scale[ _]?factor)", re.IGNORECASE)
_POWER_OF_TEN = re.compile(
    rf"(?:{VALUE} ?{TIMES} ?)?(?:\(?10 ?(?:\^|\*\*) ?|(?:math\.)?pow(?:er)? ?\( ?10 ?[,;] ?)"
    r"(?:\w+ ?[\[(]|[\[({$@]+)?['\"]?(?P<row>[^-+*/^'\"\[\](){}]+?)['\"]?[\])} ]*"
    rf"(?:{TIMES} ?{VALUE})?",
    re.IGNORECASE,
)
_NEAR = 60
"""Registers. A row called X_SF is taken for the factor of rows called X only within this distance."""

_Space = tuple[str, str]


def _referred_to(cell: str) -> str | None:
    """The name or the address in a formula such as "x * 10^W_SF" or "x * pow(10, sf[40076])"."""
    found = _POWER_OF_TEN.fullmatch(cell[:200])
    # One digit is the exponent itself.
    return found["row"].strip() if found and not re.fullmatch(r" ?[0-9] ?", found["row"]) else None


def _is_factor(entry: Entry) -> bool:
    is_named_so = bool(entry.names and _SUFFIX.fullmatch(entry.names[0][:200]))
    return bool(
        entry.kind and (entry.kind.coding == "exponent" or (is_named_so and entry.kind[:2] == ("int", 16)))
    )


def _number_devices(entries: Sequence[Entry]) -> dict[int, int]:
    """By line, a number for each row's device. Where a map repeats a block, a name that comes again starts one."""
    devices, device = {}, 0
    seen: set[tuple[_Space, str]] = set()
    for entry in entries:
        name = entry.space, name_key(entry.names[0]) if entry.names else str(entry.row.line)
        if name in seen:
            device, seen = device + 1, set()
        seen.add(name)
        devices[entry.row.line] = device
    return devices


class Exponents:
    def __init__(
        self, entries: Sequence[Entry], columns: Columns, findings: Findings, places: Places | None = None
    ) -> None:
        """Without `places`, a cell can refer to a row by its name but not by its address."""
        self._columns = columns.all(*SCALES)
        self._findings = findings
        self._devices = _number_devices(entries)
        self._name_counts = Counter(name_key(entry.names[0]) for entry in entries if entry.names)
        self._listed = {(entry.space, entry.address): entry for entry in entries}
        self._names: dict[str, str] = {}
        """By the text of a cell, the key of the name that it refers to."""
        self._addresses: dict[str, int] = {}
        """By the text of a cell, the address that it refers to."""
        self._by_name: dict[tuple[_Space, str], list[Entry]] = {}
        self._by_stem: dict[tuple[_Space, str], list[Entry]] = {}

        self._find_references(entries, {cell for c in self._columns for cell in columns.cells(c)}, places)
        referred = set(self._names.values())
        for entry in entries:
            for key in {name_key(name) for name in entry.names} & referred:
                self._by_name.setdefault((entry.space, key), []).append(entry)
            stem = _SUFFIX.fullmatch(entry.names[0][:200]) if entry.names and not self.references else None
            if stem and _is_factor(entry):
                self._by_stem.setdefault((entry.space, name_key(stem[1])), []).append(entry)

        factors = [each for found in (*self._by_name.values(), *self._by_stem.values()) for each in found]
        for entry in entries:
            cells = (entry.row.cells[column] for column in self._columns)
            places_named = [(entry.space, self._addresses[cell]) for cell in cells if cell in self._addresses]
            factors += [self._listed[place] for place in places_named if place in self._listed]
        factors += [entry for entry in entries if entry.kind and entry.kind.coding == "exponent"]
        self.lines = {factor.row.line for factor in factors}

    @property
    def references(self) -> set[str]:
        """The cells that refer to another row."""
        return self._names.keys() | self._addresses.keys()

    def _find_references(self, entries: Sequence[Entry], cells: set[str], places: Places | None) -> None:
        names = {name_key(name) for entry in entries for name in entry.names}
        factors = {entry.address for entry in entries if _is_factor(entry)}
        for cell in filter(None, cells):
            in_formula = _referred_to(cell)
            key = name_key(in_formula or cell)
            if key in names and key and not key.isdecimal():
                self._names[cell] = key
            elif places and in_formula:
                address = places.locate_reference(re.sub(r"^r(eg(ister)?)?[ _]?", "", in_formula.lower()))
                if address is not None:
                    self._addresses[cell] = address
            # A bare number is an address only if a scale factor is there, and no scale is ever written so.
            elif places and not re.fullmatch(r"-?[0-9]|10*|.*[.,].*", cell):
                address = places.locate_reference(cell)
                if address is not None and address in factors:
                    self._addresses[cell] = address

    def of(self, entry: Entry) -> tuple[int | None, int | None]:
        """The column that names this row's scale factor, if one does, and that factor's address."""
        for column in self._columns:
            cell = entry.row.cells[column]
            if (address := self._addresses.get(cell)) is not None:
                if (entry.space, address) not in self._listed:
                    self._doubt(
                        entry, "the map lists no row at its `scale_address`; check it, and see --base"
                    )
                return column, address
            if key := self._names.get(cell):
                if not (factors := self._by_name.get((entry.space, key))):
                    raise LeftOutError(
                        "its scale factor is listed only for another unit or table; add that row to the map"
                    )
                return column, self._own(factors, entry).address
        name = name_key(entry.names[0][:200]) if entry.names and self._by_stem else ""
        for length in range(len(name), 0, -1):
            factors = self._by_stem.get((entry.space, name[:length]), [])
            if near := [factor for factor in factors if abs(factor.address - entry.address) < _NEAR]:
                self._findings.assume(
                    "a row named X_SF holds the power of ten of the rows whose names start with X"
                )
                return None, self._own(near, entry).address
        if self.lines and not self.references:
            self._doubt(
                entry,
                "not scaled, though the map has scale factors; if one is its own, give its `scale_address`",
            )
        return None, None

    def _own(self, factors: Sequence[Entry], entry: Entry) -> Entry:
        """Of the factors of one name, that of the entry's device. The nearest is often the next device's."""
        grouped = [factor for factor in factors if factor.group == entry.group]
        if len(factors) == 1 or len(grouped) == 1:
            return (grouped or factors)[0]
        factors = grouped or factors
        nearest = min(factors, key=lambda factor: abs(factor.address - entry.address))
        own = [
            factor for factor in factors if self._devices[factor.row.line] == self._devices[entry.row.line]
        ]
        # A name that only one device has does not show on which side of a boundary its row lies.
        repeats = bool(entry.names) and self._name_counts[name_key(entry.names[0])] > 1
        if len(own) != 1 or not (repeats or own[0] is nearest):
            self._doubt(
                entry,
                "several rows have its scale factor's name; check its `scale_address`, or name the "
                "devices with --column group=COLUMN",
            )
        return own[0] if len(own) == 1 else nearest

    def _doubt(self, entry: Entry, doubt: str) -> None:
        self._findings.doubts.setdefault(doubt, []).append((entry.row.line, next(iter(entry.names), "")))
