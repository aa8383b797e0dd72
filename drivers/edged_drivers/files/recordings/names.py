"""Column names: how they are compared, and those that say what a column is."""

import re
import unicodedata
from collections.abc import Sequence

from edged_drivers.errors import SetupError

TEXT_MARK = "'"
"""Before a name in a header: what follows is a sensor's name, exactly, whatever it looks like."""

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_SECONDS_IN = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanos nanoseconds",
        1e-6: "us μs micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}
_TIME = re.compile(
    r"(unix|epoch|utc|local|elapsed|relative|rel|sample|sim|simulation|log)?"
    r"(time|timestamp|date|datetime|dateandtime|epoch|elapsed|unix|utc|zeit|zeitstempel|datum|uhrzeit"
    r"|xvalue|datumzeit|datumuhrzeit|heure|horodatage|tiempo|fecha|hora|fechahora|tijd|время|дата|时间|時間|日時)"
    rf"(utc|local|unix|epoch|iso|elapsed)?({'|'.join(_SECONDS_IN)})?"
)
_COUNTER = re.compile(r"|index|idx|row|rowid|id|no|nr|n|sample|step|cycle|record|scan|seq|frame|unnamed0")


def name_key(name: str) -> str:
    """What is left of a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def without_unit(name: str) -> str:
    """Make "Flow (l/s)" into "Flow"."""
    return _BRACKETS.sub("", unicodedata.normalize("NFKC", name[:500]))


def matching_columns(names: Sequence[str], asked: str) -> list[int]:
    """The columns of exactly this name, else those that differ only in case, spacing or a unit."""
    return [column for column, name in enumerate(names) if name.removeprefix(TEXT_MARK) == asked] or [
        column
        for column, name in enumerate(names)
        if name_key(asked) and name_key(asked) in (name_key(name), name_key(without_unit(name)))
    ]


def find_column(names: Sequence[str], asked: str, option: str) -> int:
    """The column that an option names, or numbers from 1."""
    columns = matching_columns(names, asked)
    if not columns and re.fullmatch(r"[1-9][0-9]{0,5}", asked) and int(asked) <= len(names):
        return int(asked) - 1
    if len(columns) != 1:
        raise SetupError(
            f"{option} {asked!r}: {'several columns have' if columns else 'no column has'} that name; "
            f"give its number from 1, or one of {', '.join(filter(None, names[:30])):.400}"
        )
    return columns[0]


def names_time(name: str) -> bool:
    return not name.startswith(TEXT_MARK) and bool(_TIME.fullmatch(name_key(without_unit(name))))


def may_name_time(name: str) -> bool:
    """True of names such as "t" and "run_time", which are a time only if the column keeps rising."""
    key = name_key(without_unit(name))
    if name.startswith(TEXT_MARK):
        return False
    if key in ("temps", "clock") or key.endswith("stamp"):
        return True
    if key == "t":
        return name_key(name) == "t" or time_unit(name) is not None
    return key in _SECONDS_IN or "time" in key or bool(re.fullmatch(f"t({'|'.join(_SECONDS_IN)})", key))


def names_counter(name: str) -> bool:
    return not name.startswith(TEXT_MARK) and bool(_COUNTER.fullmatch(name_key(name)))


def time_unit(label: str) -> float | None:
    """Seconds in the unit that ends a label such as "time_ms", "TimeSec" or "Elapsed (h)"."""
    if label == "X_Value":  # LabVIEW's name for the time
        return 1.0
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", label))
    words = re.findall(r"[^\W_]+", spaced.casefold())
    return _SECONDS_IN.get(words[-1]) if words else None
