"""What was made of a map, in words."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from edged_drivers.files.register_maps.columns import Columns
from edged_drivers.files.register_maps.findings import Findings, examples
from edged_drivers.files.register_maps.places import BASES, Places
from edged_drivers.files.register_maps.row_scales import RowScales
from edged_drivers.files.register_maps.row_types import RowTypes

_MOST_CAUSES = 25
_MEANINGS = {
    "factor": "the raw value is multiplied by it",
    "divisor": "the raw value is divided by it",
    "exponent": "the raw value is multiplied by ten to this power",
    "decimals": "the number of decimal places in the raw value",
}
_ROLES = {
    "function": "the function code, which gives the table",
    "prefix": "the first digit of a register number, which gives the table",
    "end": "the last address, which gives the size",
    "access": "access: write-only rows are left out",
    "unit": "the unit, and a scale where it has a number, as in 0.1V",
    "range": "only shows whether a row with no type is signed",
    "decimals": "passed over: for display only",
    "order": "the byte order",
    "group": "the device or group of each row, which tells rows of one name apart",
}


def describe_columns(
    columns: Columns, places: Places, types: RowTypes, scales: RowScales
) -> list[tuple[str, str]]:
    def describe(column: int) -> str:
        role = columns.roles.get(column)
        if role is None:
            return (
                "empty" if columns.is_empty(column) else f"passed over ({examples(columns.cells(column), 2)})"
            )
        if column == places.column:
            is_hex = any(written and written.is_hex for written in places.written)
            return f"the address, {'in hexadecimal, ' * is_hex}{BASES[places.base]}"
        if role == "address":
            return "the address again, written another way"
        if role == "size":
            return f"the size, in {({16: 'registers', 8: 'bytes', 1: 'bits'})[types.bits_in_size]}"
        if column in scales.meanings:
            return f"the scale: {_MEANINGS.get(scales.meanings[column] or '', 'unclear')}"
        return _ROLES.get(role, f"the {role.replace('_', ' ')}")

    return [
        (heading or f"({column + 1})", describe(column))
        for column, heading in enumerate(columns.table.header)
    ]


def _grouped(rows_by_cause: Mapping[str, Sequence[tuple[int, str]]]) -> Iterator[str]:
    causes = sorted(rows_by_cause.items(), key=lambda item: -len(item[1]))
    for cause, rows in causes[:_MOST_CAUSES]:
        lines = ", ".join(str(line) for line, _ in rows[:5]) + "..." * (len(rows) > 5)
        yield f"  {len(rows):>5}  {cause} (line {lines}: {examples([name for _, name in rows], 2)})"
    if rest := causes[_MOST_CAUSES:]:
        yield f"  {sum(len(rows) for _, rows in rest):>5}  for {len(rest)} other causes, which --json lists"


def account_of(findings: Findings) -> Iterator[str]:
    width = min(max(len(heading) for heading, _ in findings.columns), 24)
    yield "Columns:"
    yield from (f"  {heading[:40]:<{width}}  {taken}" for heading, taken in findings.columns)
    if findings.questions:
        return
    sections = {
        "Assumed:": [f"  {assumption}" for assumption in findings.assumptions],
        "Left out:": list(_grouped(findings.left_out)),
        "Look at:": list(_grouped(findings.doubts)),
        "Suggested, in the column `note`:": list(_suggestions(findings)),
    }
    for title, lines in sections.items():
        if lines:
            yield from (title, *lines)


def _suggestions(findings: Findings) -> Iterator[str]:
    advice = {
        "counter": "give each `counter` in a column `signal`, or remove it",
        "set point": "give each `context` in a column `role`, or remove it",
        "device setting": "remove each",
    }
    for kind, count in Counter(sensor.suggestion for sensor in findings.sensors if sensor.suggestion).items():
        names = [str(sensor.keys["name"]) for sensor in findings.sensors if sensor.suggestion == kind]
        yield f"  {count:>5}  may be a {kind} ({examples(names, 2)}): {advice[kind]}"
