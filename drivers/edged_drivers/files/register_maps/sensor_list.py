"""The clean list that an import writes: its names, its suggestions and its text."""

import csv
import io
import re

from edged_drivers.files.recordings import spreadsheet_text
from edged_drivers.files.recordings.cells import is_summary
from edged_drivers.files.recordings.numbers import unmistakable
from edged_drivers.files.register_maps.findings import Findings, Suggestion
from edged_drivers.modbus.pdu import FUNCTIONS

_LONGEST_NAME = 80
_KEYS = (
    *("name", "unit_id", "table", "address", "type", "order", "bit", "bit_count", "scale", "offset"),
    *("scale_address", "invalid", "mean", "sd"),
)
_RESERVED = re.compile(
    r"\W*((reserved?|reserviert|réservé|reservado|not used|unused|not in use|保留|预留)(?![^\W\d_])"
    r"(?![ _](tank|capacity|power|soc|level|energy|pump))|(spare|res|rsvd?|dummy|n/a)[\W\d_]*$)",
    re.IGNORECASE,
)
_COUNTED_UNIT = re.compile(r"[kmg]?(w|var|va|a) ?h", re.IGNORECASE)
_COUNTER = re.compile(
    r"counter|totali[sz]er|cumulat|accumul|number of|(run|operat|work)\w* ?(hours|time|days)|uptime|^total$",
    re.IGNORECASE,
)
_SET_POINT = re.compile(r"set ?point|setting|sollwert|\bsp\b|threshold|\blimit\b", re.IGNORECASE)
_DEVICE_SETTING = re.compile(
    r"baud|parity|stop ?bit|(node|slave|modbus|device) ?(address|id\b)|display (config|format)|backlight|password",
    re.IGNORECASE,
)


def is_reserved(name: str) -> bool:
    return bool(_RESERVED.match(name))


def says_only_reserved(description: str) -> bool:
    """Unlike a name, a description such as "Not used in winter" may start so and describe a real value."""
    found = _RESERVED.match(description)
    return bool(found and not re.search(r"[^\W\d_]", description[found.end() :]))


def distinct_name(name: str, address: int, taken: set[str]) -> str:
    """A name that no spreadsheet runs as a formula and no reader takes for a comment."""
    name = (
        "".join(filter(str.isprintable, name)).strip("`").lstrip("=+-@#/`'\" ")[:_LONGEST_NAME].strip()
        or "address"
    )
    unique, tries = name, 0
    is_bare = name in ("address", *FUNCTIONS)
    while unique.casefold() in taken or (is_bare and not tries):
        tries += 1
        unique = f"{name}_{address}" + (f"_{len(taken) + tries}" if tries > 1 else "")
    taken.add(unique.casefold())
    return unique


def suggestion(name: str, unit: str, writable: bool) -> Suggestion:
    words = name.replace("_", " ")
    if _DEVICE_SETTING.search(words):
        return "device setting"
    if not writable and (_COUNTED_UNIT.fullmatch(unit) or _COUNTER.search(words)):
        return "counter"
    return "set point" if writable or _SET_POINT.search(words) else ""


def sensor_list_text(findings: Findings) -> str:
    sensors = findings.sensors
    doubts: dict[int, list[str]] = {}
    for cause, rows in findings.doubts.items():
        for line, _ in rows:
            doubts.setdefault(line, []).append(cause)
    keys = [key for key in _KEYS if any(key in sensor.keys for sensor in sensors)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*keys, "unit", "note", "description"])
    for sensor in sensors:
        values = [sensor.keys.get(key, "") for key in keys]
        if sensor is sensors[-1] and is_summary(str(values[0])):  # It would pass for a row of totals.
            values[0] = f"{values[0]} at {sensor.keys['address']}"
        note = " ".join(
            filter(
                None, [sensor.suggestion and f"{sensor.suggestion}?", ". ".join(doubts.get(sensor.line, ()))]
            )
        )
        words = (sensor.unit, note, sensor.description[:200])
        writer.writerow(
            [
                *(unmistakable(value) if isinstance(value, float) else value for value in values),
                *(spreadsheet_text(word) if word[:1] in ("=", "+", "-", "@") else word for word in words),
            ]
        )
    return text.getvalue()
