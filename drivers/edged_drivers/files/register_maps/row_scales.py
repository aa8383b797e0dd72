"""Each row's scale and offset, from all the columns that bear on them."""

import math
import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from typing import cast

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import TableRow, name_key
from edged_drivers.files.register_maps.columns import Columns, is_blank
from edged_drivers.files.register_maps.findings import (
    Findings,
    LeftOutError,
    MapOptions,
    ScaleMeaning,
    examples,
)
from edged_drivers.files.register_maps.headings import SCALES
from edged_drivers.files.register_maps.scales import (
    Scale,
    UnknownScaleError,
    apply_meaning,
    between_ranges,
    evident_meaning,
    number_in,
    parse_scale,
    range_in,
    split_unit,
)
from edged_drivers.files.register_maps.words import yes_or_no


def _stated_scale(text: str) -> Scale:
    with suppress(LeftOutError):
        if (scale := parse_scale(text.strip(), ".")) and scale.number:
            return scale._replace(open=False)
    raise SetupError(
        f"--scale: {text!r} is no scale; write a factor such as 0.1, or a formula such as x/10-40"
    )


class RowScales:
    def __init__(
        self, columns: Columns, options: MapOptions, findings: Findings, references: Collection[str] = ()
    ) -> None:
        """`references` are the cells that name another row, and so are no scale of their own."""
        self._references = references
        self._columns = columns
        self._options = options
        self._findings = findings
        self._decimals = columns.table.decimals
        self._stated = {
            theirs.strip().casefold(): _stated_scale(ours) for theirs, ours in options.scales.items()
        }
        self.meanings: dict[int, ScaleMeaning | None] = {}
        """Of each column whose numbers were used."""
        self._numbers = {column: self._scales_in(column) for column in columns.all(*SCALES, "unit")}
        others = [
            scale for c, scales in self._numbers.items() if columns.roles[c] != "decimals" for scale in scales
        ]
        self._decimals_only_display = (
            any(scale.number != 1 for scale in others) and "decimals" not in columns.stated
        )
        self._check_decimal_marks()

    def _check_decimal_marks(self) -> None:
        marks = "," if self._columns.table.separator == "," else ".,"
        for column in self._columns.all(
            *SCALES, "unit", "offset", "raw_high", "scaled_high", "raw_low", "scaled_low"
        ):
            cells = [] if self._decimals[column] else self._columns.cells(column)
            if unclear := [
                cell for cell in cells if re.match(rf"-?[1-9][0-9]{{0,2}}[{marks}][0-9]{{3}}(?![0-9])", cell)
            ]:
                self._findings.ask(
                    f"column {self._columns.label(column)} has {examples(unclear)}, whose mark may set off "
                    "thousands or decimals. Name the decimal mark, with --decimal . or --decimal ,"
                )

    def of(self, row: TableRow, is_float: bool, referring: int | None) -> tuple[float, float, str]:
        """The factor, the offset and the bare unit. The column `referring` names another row, and is no number."""
        columns, unit = self._columns, ""
        found = [scale] if (scale := self._from_ranges(row)) else []
        for column in columns.all(*SCALES, "unit"):
            role, cell = columns.roles[column], row.cells[column]
            if column == referring or (role == "decimals" and (is_float or self._decimals_only_display)):
                continue
            if role == "unit":
                scale, unit = split_unit("" if is_blank(cell) else cell, self._decimals[column])
            else:
                scale = self._scale_in(cell, column)
                if name_key(cell) == "linear" and not found and not scale:
                    raise LeftOutError(
                        "it is scaled between ranges that are not given; name them with --column "
                        "raw_range=COLUMN and --column scaled_range=COLUMN"
                    )
            if scale and scale.open:
                scale = Scale(apply_meaning(scale.number, self._meaning(column, scale.number)))
            if scale and scale != Scale():
                found.append(scale)
        if any(not math.isclose(scale.number, found[0].number) for scale in found):
            raise LeftOutError("two columns give it different scales; see --ignore")
        factor, offset, _ = found[0] if found else Scale()
        if added := self._number(row, "offset"):
            offset += added
            if factor != 1:
                self._findings.assume("an offset is added after scaling")
        sign = -1 if yes_or_no(self._columns.cell(row, "negate")) else 1
        return sign * factor, sign * offset, unit

    def _scale_in(self, cell: str, column: int) -> Scale | None:
        if stated := self._stated.get(cell.casefold()):
            return stated
        try:
            return parse_scale(cell, self._decimals[column])
        except UnknownScaleError:
            mend = shlex.quote(f"{cell[:200]}=0.1")
            raise LeftOutError(
                f"its scale is not understood; give its factor, as in --scale {mend}"
            ) from None

    def _number(self, row: TableRow, role: str) -> float | None:
        if not (cell := self._columns.cell(row, role)):
            return None
        if (number := number_in(cell, self._decimals[self._columns.all(role)[0]])) is None:
            raise LeftOutError(f"its {role.replace('_', ' ')} is no number; --ignore that column")
        return number

    def _from_ranges(self, row: TableRow) -> Scale | None:
        switch = self._columns.first("scale")
        if switch is not None and name_key(row.cells[switch]) == "none":
            return None
        ends: list[float] = []
        for side in ("raw", "scaled"):
            if (column := self._columns.first(f"{side}_range")) is not None:
                ends += range_in(row.cells[column], self._decimals[column]) or ()
            else:
                ends += [
                    end
                    for role in ("low", "high")
                    if (end := self._number(row, f"{side}_{role}")) is not None
                ]
        if len(ends) < 4:
            return None
        has_switch = switch is not None and any(
            name_key(cell) == "linear" for cell in self._columns.cells(switch)
        )
        return None if has_switch and not row.cells[switch or 0] else between_ranges(ends[:2], ends[2:])

    def _scales_in(self, column: int) -> list[Scale]:
        scales = []
        for cell in self._columns.cells(column):
            if cell in self._references:
                continue
            with suppress(LeftOutError):
                is_unit = self._columns.roles[column] == "unit"
                decimal = self._decimals[column]
                if scale := split_unit(cell, decimal)[0] if is_unit else parse_scale(cell, decimal):
                    scales.append(scale)
        return scales

    def _meaning(self, column: int, number: float) -> ScaleMeaning:
        role = self._columns.roles[column]
        if role == "decimals" and number == 0:
            return "decimals"
        if column not in self.meanings:
            numbers = [scale.number for scale in self._numbers[column] if scale.open]
            meaning: ScaleMeaning | None
            if role in ("factor", "divisor", "exponent") and role in self._columns.stated:
                meaning = cast(ScaleMeaning, role)
            elif self._options.scale_is:
                meaning = self._options.scale_is
            elif role in ("scale", "unit") or (
                role == "factor" and min(numbers) < 0 and not evident_meaning(numbers)
            ):
                meaning = evident_meaning(numbers)
                if meaning and max(numbers) >= 10:
                    label = self._columns.label(column)
                    self._findings.assume(
                        f"column {label} multiplies, being mostly fractions; see --scale-is"
                    )
            else:
                meaning = (
                    cast(ScaleMeaning, role) if role != "decimals" or role in self._columns.stated else None
                )
            self.meanings[column] = meaning
            if meaning is None:
                self._ask(column, numbers)
        return self.meanings[column] or "factor"

    def _ask(self, column: int, numbers: list[float]) -> None:
        label = self._columns.label(column)
        shown = examples([f"{number:g}" for number in numbers if number not in (0, 1)] or ["0", "1"])
        if self._columns.roles[column] == "decimals":
            mend = f"If 1 makes 2315 into 231.5, give --scale-is decimals; if it is for display, --ignore {label}"
        elif min(numbers) <= 0 and max(numbers) < 10:
            mend = "If -1 makes 2315 into 231.5, give --scale-is exponent; if into -2315, --scale-is factor"
        else:
            mend = "If 10 makes 2315 into 231.5, give --scale-is divisor; if into 23150, --scale-is factor"
        self._findings.ask(f"column {label} has numbers such as {shown}. {mend}")
