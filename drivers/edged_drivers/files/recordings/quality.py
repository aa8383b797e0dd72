"""Which columns of an export rate its readings, and which of their ratings are good."""

import re
from collections.abc import Collection, Sequence

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.holds import holding_columns
from edged_drivers.files.recordings.names import TEXT_MARK, find_column, name_key, without_unit

GOOD = re.compile(r"good.*|ok|valid|normal|true|gut|reliable|nofaultdetected|")
_BAD = re.compile(
    r"(bad|uncertain|questionable|invalid|false|schlecht|unreliable|stale|nosensor|(over|under)range"
    r"|(open|shorted)loop|comm(unication)?(fail|loss|error)).*"
)
_UA_UNCERTAIN = 0x40000000
_NIAGARA_FLAGS = ("ok", "disabled", "fault", "down", "alarm", "stale", "overridden", "null", "unackedalarm")
_NIAGARA_BAD = {"disabled", "fault", "down", "stale", "null"}
_SET = ("true", "t", "1")
_JUDGED_CELLS = 200

RATING = (
    r"(?:data|opc|tag)?(?:quality|qualität|qual|status|reliability|validity)(?:code|flags?|tag|text)?"
    r"|valid|questionable|dataintegrity"
)
"""The headings of a column of ratings, as keys."""
_AFTER_SENSOR = re.compile(rf"(.*?)(?:{RATING})")
_BEFORE_SENSOR = re.compile(rf"(?:{RATING})(?:of)?(.+)")
_SHORT_SUFFIX = re.compile(r"(.+?)[\W_]+(?:q|qc|qf|flags?)\W*", re.IGNORECASE)


def _is_code(label: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,10}|0x[0-9a-fA-F]{1,8}", label))


def _flags_verdict(label: str) -> bool | None:
    """Whether a building controller's set of flags is good; None if the label is no such set.

    A point that is in alarm or overridden still has a value. BACnet's four flags are in-alarm, fault,
    overridden and out-of-service.
    """
    if not (braced := re.fullmatch(r"[{\[(](.*)[}\])](?: ?@ ?\w+)?", label[:100].strip().lower())):
        return None
    flags = re.findall(r"\w+", braced[1])
    if len(flags) == 4 and set(flags) <= {*_SET, "false", "f", "0"}:
        return flags[1] not in _SET and flags[3] not in _SET
    return _NIAGARA_BAD.isdisjoint(flags) if flags and set(flags) <= set(_NIAGARA_FLAGS) else None


def _is_protocols_own(label: str) -> bool:
    """Whether only a reading is ever rated so. Good and Bad, or OK, may as well rate the product."""
    words = r"(good|bad|uncertain).+|nofaultdetected|(un)?reliable"
    return _flags_verdict(label) is not None or bool(re.fullmatch(words, name_key(label)))


def is_rating(label: str) -> bool:
    return _is_protocols_own(label) or bool(re.fullmatch(r"good|bad|ok|valid|gut|192", name_key(label)))


def names_trend_flags(name: str) -> bool:
    return name_key(name).startswith("trendflags")


def _named_sensors(names: Sequence[str], column: int, keyed: dict[str, list[int]]) -> list[int] | None:
    """The columns that a heading such as "Flow quality" names; none for "Quality"; None for any other heading.

    `keyed` keeps the columns by their keys, from the first call that needs them.
    """
    key, short = name_key(names[column][:200]), _SHORT_SUFFIX.fullmatch(names[column][:200])
    found = _AFTER_SENSOR.fullmatch(key) or _BEFORE_SENSOR.fullmatch(key) or short
    if not found:
        return None
    if not (stem := name_key(found[1])):
        # Where each value has a column called Quality beside it, the heading repeats.
        return [column - 1] if column and names.count(names[column]) > 1 else []
    spellings = (stem, f"{stem}value", f"{stem}presentvalue", f"value{stem}")
    for other, name in enumerate(() if keyed else names):
        for spelling in {name_key(name), name_key(without_unit(name))}:
            keyed.setdefault(spelling, []).append(other)
    return [other for each in spellings for other in keyed.get(each, ()) if other != column] or None


def find_ratings(
    names: Sequence[str],
    columns: Sequence[int],
    cells: Sequence[Sequence[str]],
    sensors: Collection[str],
    notes: list[str],
) -> dict[int, list[int]]:
    """Of those `columns` that hold ratings, the columns that each rates. A column in doubt gets a note."""
    free = [c for c in columns if names[c] not in sensors and not names[c].startswith(TEXT_MARK)]
    keyed: dict[str, list[int]] = {}
    headed = {c: rated for c in free if (rated := _named_sensors(names, c, keyed)) is not None}
    values = [c for c in columns if c not in headed and not names_trend_flags(names[c])]
    ratings, doubtful = {}, []
    for column, rated in headed.items():
        labels = [cell.strip() for cell in cells[column][:_JUDGED_CELLS] if cell.strip()]
        are_ratings = 2 * sum(map(is_rating, labels)) > len(labels)
        rates_a_value = len(values) == 1 and name_key(without_unit(names[values[0]])).endswith("value")
        if are_ratings and (rated or rates_a_value or any(map(_is_protocols_own, labels))):
            ratings[column] = rated or values
        elif are_ratings or (labels and 2 * len(set(labels)) <= len(labels) and len(set(labels)) < 10):
            doubtful.append(column)
    for column in list(doubtful):
        # A database's export has each rating twice: as a number, and as text under the same heading and "tag".
        if twins := [c for c in ratings if name_key(names[c]) == f"{name_key(names[column])}tag"]:
            ratings[column] = []
            doubtful.remove(column)
            notes.append(f"column {names[column]!r} repeats {names[twins[0]]!r} as a number, and is left out")
    asked = {
        names[column] if not headed[column] else _pattern_of(names[column]): column for column in doubtful
    }
    notes += [
        f"column {names[column]!r} may rate the readings; if so, give --quality-column {pattern!r}"
        for pattern, column in asked.items()
    ]
    return ratings


def _pattern_of(name: str) -> str:
    """What matches every column that is headed like this one: "*_Q" for "Flow_Q"."""
    word = r"(?:quality|qualität|qual|status|reliability|validity|valid|questionable)"
    if ending := re.search(rf"(?<=.)[\W_]*{word}.*$|[\W_]+(?:q|qc|qf|flags?)\W*$", name, re.IGNORECASE):
        return f"*{ending[0]}"
    start = re.match(rf".*?{word}", name, re.IGNORECASE)
    return f"{start[0]}*" if start else "*"


def stated_ratings(names: Sequence[str], columns: Sequence[int], asked: str) -> dict[int, list[int]]:
    """One named column rates whole rows. Each of those that a pattern matches rates its own sensor."""
    if "*" not in asked or asked in names:
        return {find_column(names, asked, "--quality-column"): list(columns)}
    if not (matched := holding_columns(names, [asked])):
        raise SetupError(f"--quality-column {asked!r} matches no column")
    keyed: dict[str, list[int]] = {}
    return {column: _named_sensors(names, column, keyed) or [column - 1] for column in matched}


def good_qualities(labels: Sequence[str], column: str, stated: Sequence[str]) -> list[bool]:
    if stated:
        return [label.casefold() in {good.casefold() for good in stated} for label in labels]
    if name_key(column).endswith("questionable"):
        return [name_key(label) in ("", "0", "false", "no") for label in labels]
    codes = {label: int(label, 16 if "x" in label else 10) for label in labels if _is_code(label)}
    unclear = SetupError(
        f"column {column!r} has the qualities {', '.join(labels[:6]):.100}, and which are good is unclear; "
        "name the good ones with --good-quality, or --ignore the column"
    )
    seen = set(codes.values())
    if "valid" in name_key(column) and 1 in seen:
        good = {1}
    elif any(192 <= code <= 219 for code in seen):  # OPC DA
        good = {code for code in seen if code & 0xC0 == 0xC0}
    elif seen == {0} or any(code >= _UA_UNCERTAIN for code in seen):  # OPC UA
        good = {code for code in seen if code < _UA_UNCERTAIN}
    elif len(seen) <= 1 or max(seen) == 100:  # one code throughout, or percent good
        good = {max(seen, default=0)}
    else:
        raise unclear

    def is_good(label: str) -> bool:
        if label in codes:
            return codes[label] in good
        flags = _flags_verdict(label)
        return bool(GOOD.fullmatch(name_key(label))) if flags is None else flags

    verdicts = list(map(is_good, labels))
    if not any(verdicts) and not all(is_rating(x) or _BAD.fullmatch(name_key(x)) for x in labels):
        raise unclear
    return verdicts
