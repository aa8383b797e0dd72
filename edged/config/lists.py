"""Sensors and modes from CSV, as exported from a register map."""

import difflib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from edged.alarms.catalogue import LONGEST_DESCRIPTION, LONGEST_UNIT
from edged.alarms.events import LEVELS
from edged.alarms.priority import SEVERITIES
from edged.config.problems import Problems, fold, keys_of, leaf_types
from edged.config.register_lists import RegisterList
from edged.config.schema import LimitSettings, SensorSettings
from edged.config.sources import SourceChecker, common_keys
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import Table, TableRow, read_table
from edged_drivers.files.recordings.names import TEXT_MARK
from edged_drivers.files.recordings.numbers import may_be_one_number
from edged_drivers.modbus.points import ModbusPoint
from edged_drivers.shared.text.wording import one_line

Entries = list[tuple[str, dict[str, Any]]]

_OTHER_HEADINGS = {
    "name": ("tag", "tag_name", "tagname", "sensor", "sensor_name", "signal", "point", "variable"),
    "unit_id": ("unitid", "slave", "slave_id", "slave_address", "device_id", "station"),
    "address": ("addr", "modbus_address"),
    "register": ("reg", "register_number", "modbus_register"),
    "table": ("register_type", "area"),
    "type": ("data_type", "datatype", "format"),
    "order": ("byte_order", "word_order"),
    "scale": ("factor", "scale_factor", "scaling", "multiplier", "gain"),
    "sd": ("std", "stdev", "std_dev", "sigma", "standard_deviation"),
    "unit": ("units", "eng_unit", "eng_units", "engineering_unit", "engineering_units", "uom"),
}
_SENSOR_HEADINGS = {heading: key for key, headings in _OTHER_HEADINGS.items() for heading in headings}
# The IEC 61131-3 names, which PLC tools export.
_OTHER_WORDS = {
    "type": {"real": "float32", "float": "float32", "lreal": "float64", "double": "float64", "bool": "bit"}
    | {"int": "int16", "uint": "uint16", "word": "uint16", "dint": "int32", "udint": "uint32"}
    | {"dword": "uint32", "lint": "int64", "ulint": "uint64"},
    "table": {"holding_register": "holding", "input_register": "input", "discrete_input": "discrete"},
}
_FOR_PEOPLE = ("unit", "units", "note", "description")
_LONGEST_TEXTS = {"unit": LONGEST_UNIT, "description": LONGEST_DESCRIPTION}
# A vendor's "High limit" is as often the end of the range, so only the exact headings raise alarms.
_LIKE_A_LIMIT = re.compile(r"(alarm_?)?((hi|high|lo|low)_?){1,2}(alarm|limit|alarm_limit)?|hh|ll")
_WORDS_OF_COMMON_HEADINGS = {"role": ("context",), "signal": ("counter", "angle")}
# A heading that resembles one of these is more likely a vendor's own than a misspelling.
_RARE_KEYS = {"bit_count", "scale_address", "scale_register", "role", "signal", "time_zone", "on_change"}
_RARE_KEYS |= {"where", "quality_field", "good_quality", "severity", *_LONGEST_TEXTS, *keys_of(LimitSettings)}
_RARE_KEYS |= {"asset"}
_MODE_COLUMNS = ("mode", "sensor", "shift", "spread", "severity", "weight", "advice")


def _read_list(path: Path, expected: Sequence[str]) -> Table:
    table = read_table(path, expected)
    if not table.rows:
        raise SetupError(f"{path} has a header and no rows")
    return table


def _notes_of(table: Table) -> list[str]:
    """A list has no options: its file is saved anew instead."""
    return [
        re.sub(r"see --encoding", "save it as UTF-8", note).removesuffix("; see --sheet")
        for note in table.notes
    ]


def _heading(text: str) -> str:
    return fold(re.sub(r"\s*[(\[].*[)\]]\s*$", "", text))


def _cell(table: Table, row: TableRow, column: int, schema: type[BaseModel], key: str) -> object:
    text = row.cells[column]
    field = next(field for name, field in schema.model_fields.items() if (field.alias or name) == key)
    leaves = leaf_types(field.annotation)
    if any(get_origin(leaf) in (tuple, list, frozenset) for leaf in leaves):
        parts = re.split(r"[\s,;|]+", text.strip("[] "))
        return [
            int(part, 0) if re.fullmatch(r"-?([1-9]\d{0,20}|0x\w{1,16})", part) else part for part in parts
        ]
    if any(get_origin(leaf) is dict for leaf in leaves):
        return text
    if schema is SensorSettings and key in _LONGEST_TEXTS:
        return one_line(text.removeprefix(TEXT_MARK), _LONGEST_TEXTS[key])
    if schema is SensorSettings and key == "asset":
        return text.removeprefix(TEXT_MARK)
    words = [word for leaf in leaves for word in get_args(leaf)]
    is_duration = key in ("max_gap", "min_gap", "delay", "read_every") or re.fullmatch(
        r"[\d.]+\s*[a-z]{1,3}", text
    )
    if not is_duration and (int in leaves or float in leaves or any(isinstance(w, int) for w in words)):
        return table.number(row, column)
    if text.startswith(TEXT_MARK):  # as it is written for a spreadsheet to take as text
        return text.removeprefix(TEXT_MARK)
    return _OTHER_WORDS.get(key, {}).get(fold(text), text)


def read_sensor_list(
    key: str, path: Path, defaults: dict[str, Any], checker: SourceChecker, problems: Problems
) -> Entries:
    """A sensor a row; `defaults` fill what a row leaves empty."""
    try:
        table = _read_list(
            path, [*keys_of(SensorSettings), *_OTHER_HEADINGS, *_SENSOR_HEADINGS, "topic", "node", "metric"]
        )
    except SetupError as error:
        problems.add(f"{key}.file", str(error))
        checker.complete = False
        return []
    headings = [_heading(text) for text in table.header]
    keys = [h if _SENSOR_HEADINGS.get(h, h) in headings else _SENSOR_HEADINGS.get(h, h) for h in headings]
    for column, heading in enumerate(headings):
        if heading in _WORDS_OF_COMMON_HEADINGS and _may_be_key(heading, table, column):
            keys[column] = heading
        elif heading in _WORDS_OF_COMMON_HEADINGS and keys[column] == heading:
            keys[column] = ""
    for column in _of_another_meaning(table, keys):
        keys[column] = ""
    is_modbus = any(
        checker.point_type(source) is ModbusPoint for source in _sources(table, keys, defaults, checker)
    )
    try:
        if "name" not in keys or (repeated := [k for k in keys if k and keys.count(k) > 1]):
            mistake = (
                f"has two columns for {repeated[0]!r}" if "name" in keys else 'needs a column "name" or "tag"'
            )
            raise SetupError(f"{path} {mistake}" + "; `edged import` reads a vendor's map" * is_modbus)
        registers = RegisterList(table, keys) if is_modbus else None
        if registers:
            registers.check_form()
            problems.advice[path.name] = registers.advice
    except SetupError as error:
        problems.add(f"{key}.file", str(error))
        checker.complete = False
        return []

    # In a list with no limits, a deadband or a delay is a historian's.
    limit_keys = keys_of(LimitSettings) if "limits" in defaults or set(keys) & set(LEVELS) else []
    entries, known = [], {*keys_of(SensorSettings), *limit_keys} - {"limits"}
    for row in table.rows:
        entry = dict(defaults)
        if "source" in keys and row.cells[keys.index("source")]:
            entry["source"] = row.cells[keys.index("source")]
        point_type = checker.point_type(checker.source_of(entry))
        known.update(keys_of(point_type) if point_type else keys)
        if registers and point_type is ModbusPoint and registers.leaves_out(row):
            continue
        common, limits = common_keys(point_type), dict[str, object]()
        for column, name in enumerate(keys):
            schema = SensorSettings if name in common else point_type
            try:
                if row.cells[column] and schema and name in keys_of(schema):
                    entry[name] = _cell(table, row, column, schema, name)
                elif row.cells[column] and name in limit_keys:
                    limits[name] = _cell(table, row, column, LimitSettings, name)
            except SetupError as error:
                problems.add(f"{key}.file", str(error))
        if isinstance(entry.get("limits", {}), dict):
            # A deadband or a delay, from a column or the defaults, serves only the rows that have a limit.
            limits = {fold(name): value for name, value in entry.pop("limits", {}).items()} | limits
            entry |= {"limits": limits} if limits.keys() & set(LEVELS) else {}
        if registers and point_type is ModbusPoint:
            registers.complete(row, entry)
        entries.append((f"{path.name}:{row.line}", entry))

    notes = [*_notes_of(table), *(registers.notes() if registers else ()), *_split_markers(table, keys)]
    for column, (heading, name) in enumerate(zip(table.header, keys, strict=True)):
        doubt = registers and (name == "unit" or name not in known) and registers.doubt_about(column)
        if name == "unit" and doubt:
            for _, entry in entries:
                entry.pop("unit", None)
        elif name in known or (registers and registers.takes(column)):
            continue
        if _LIKE_A_LIMIT.fullmatch(name):
            hint = "for alarm limits, name the columns high, low, high_high and low_low"
            notes.append(f"column {heading!r} is not used; {hint}" + (f"; but {doubt}" if doubt else ""))
        elif name not in _FOR_PEOPLE and (
            meant := difflib.get_close_matches(name, known - _RARE_KEYS, 1, 0.8)
        ):
            problems.add(f"{key}.file", f'unknown column {heading!r} in {path}; did you mean "{meant[0]}"?')
        elif doubt or name not in _FOR_PEOPLE:
            notes.append(f"column {heading!r} is not used" + (f", but {doubt}" if doubt else ""))
    problems.notes += [f"{path.name}: {note}" for note in notes]
    return entries


def _split_markers(table: Table, keys: Sequence[str]) -> list[str]:
    """A note for each `invalid` that is read as a list, and that a spreadsheet may have made of one number."""
    if "invalid" not in keys:
        return []
    column = keys.index("invalid")
    lines = {row.cells[column]: row.line for row in reversed(table.rows)}
    return [
        f"line {line}: `invalid` {cell!r} is read as several numbers; write one with no thousands mark "
        "and with a decimal point, and part several with |"
        for cell, line in lines.items()
        if may_be_one_number(cell, table.decimals[column])
    ]


def _sources(
    table: Table, keys: Sequence[str], defaults: dict[str, Any], checker: SourceChecker
) -> set[str | None]:
    named = {row.cells[keys.index("source")] for row in table.rows} if "source" in keys else {""}
    return {checker.source_of(defaults | ({"source": name} if name else {})) for name in named}


def _of_another_meaning(table: Table, keys: Sequence[str]) -> Iterator[int]:
    """The columns with a heading of ours that a vendor or a historian evidently uses for something else."""

    def cells(column: int) -> list[str]:
        return [row.cells[column] for row in table.rows if row.cells[column]]

    # If any limit is a number, a word in another such column is a mistake, which must not drop a limit quietly.
    limits = [cell for column, key in enumerate(keys) if key in LEVELS for cell in cells(column)]
    are_words = bool(limits) and not any(re.search(r"\d", cell) for cell in limits)
    for column, key in enumerate(keys):
        if key == "severity":
            is_other = bool(cells(column)) and not any(fold(cell) in SEVERITIES for cell in cells(column))
        elif key == "unit":
            is_other = key in keys[:column]
        else:
            is_other = key == "limits" or (key in LEVELS and are_words)
        if is_other:
            yield column


def _may_be_key(name: str, table: Table, column: int) -> bool:
    """Vendors' maps have columns of these names too, with other meanings."""
    words = _WORDS_OF_COMMON_HEADINGS[name]
    return all(fold(row.cells[column]) in words for row in table.rows if row.cells[column])


def read_mode_list(key: str, path: Path, problems: Problems) -> Entries:
    """Either a row for each mode and sensor, or a row for each mode with a column of shifts for each sensor."""
    try:
        table = _read_list(path, (*_MODE_COLUMNS, "name"))
        columns = {name: table.column(name) for name in _MODE_COLUMNS} | {
            "mode": table.column("mode", "name")
        }
        if (name_column := columns["mode"]) is None:
            raise SetupError(f'{path} needs a column "mode"')
        problems.notes += [f"{path.name}: {note}" for note in _notes_of(table)]
        modes: dict[str, tuple[str, dict[str, Any]]] = {}
        for row in table.rows:
            name = row.cells[name_column]
            blank = {"name": name, "shift": {}, "spread": {}}
            _add_row(modes.setdefault(name, (f"{path.name}:{row.line}", blank))[1], table, row, columns)
    except SetupError as error:
        problems.add(f"{key}.file", str(error))
        return []
    return list(modes.values())


def _add_row(mode: dict[str, Any], table: Table, row: TableRow, columns: dict[str, int | None]) -> None:
    told = {
        key: row.cells[c]
        for key in ("severity", "advice")
        if (c := columns[key]) is not None and row.cells[c]
    }
    mode |= told
    if (column := columns["weight"]) is not None and row.cells[column]:
        mode["weight"] = table.number(row, column)
    if (sensor_column := columns["sensor"]) is None:
        cells = [("shift", name, c) for c, name in enumerate(table.header) if c not in columns.values()]
    else:
        sensor = row.cells[sensor_column]
        cells = [(change, sensor, c) for change in ("shift", "spread") if (c := columns[change]) is not None]
        changes = any(row.cells[c] for _, _, c in cells)
        if not (sensor and changes) and (sensor or changes or not told):
            raise SetupError(f"{table.path}, line {row.line}: give a sensor, and its shift or spread")
    for change, sensor, column in cells:
        if (value := table.number(row, column)) is not None:
            if sensor in mode[change]:
                raise SetupError(f"{table.path}, line {row.line}: a second {change} for sensor {sensor!r}")
            mode[change][sensor] = value
