"""Telling apart the series that share a file's columns, so that no two become one sensor."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.names import name_key, names_counter, time_unit
from edged_drivers.files.recordings.timeline import Floats

Integers = NDArray[np.int64]

_JUDGED_COLUMNS = 20
_DEVICE = re.compile(
    r"(tag|var|sensor|point|variable|metric|channel|signal|item|parameter|entity|field|topic|node|device|dev|host"
    r"|asset|machine|equipment|meter|site|station|location|plant|measurement|source|mote|turbine|inverter|logger"
    r"|serial|mac|room|gerät|anlage)(name|id|no|nr|number|key|path|address|eui)?|unitid"
)
_REMARK = re.compile(
    r".*(status|state|quality|comment|remark|note|description|annotation|alarm|flags?|marker|label|message|text"
    r"|operator|user|shift|batch|mode|class|result)s?"
)


def names_device(name: str) -> bool:
    return bool(_DEVICE.fullmatch(name_key(name)))


class Labels:
    """A column of few distinct texts, kept as a number for each row."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.of_row = array("i")

    def add(self, cells: Iterable[str]) -> None:
        self.of_row.extend(
            self.numbers.setdefault(" ".join(cell.split()), len(self.numbers)) for cell in cells
        )

    def key(self, name: str) -> "Key":
        texts = list(self.numbers)
        coded = all(re.fullmatch(r"[0-9]*", text) for text in texts)
        return Key(name, np.array(self.of_row, dtype=np.int64), texts, coded)


@dataclass(frozen=True, eq=False)
class Key:
    """A column that may say which series a row belongs to."""

    name: str
    of_row: Integers
    texts: Sequence[str]
    coded: bool
    """It holds whole numbers, so it could as well be a sensor."""

    def rows(self, which: NDArray[np.intp]) -> "Key":
        return Key(self.name, self.of_row[which], self.texts, self.coded)


def number_series(keys: Sequence[Key], rows: int) -> Integers:
    series = np.zeros(rows, dtype=np.int64)
    for key in keys:
        series = np.unique(series * len(key.texts) + key.of_row, return_inverse=True)[1]
    return series


class _Grouping:
    """Rows in order of time, grouped by some keys."""

    def __init__(self, keys: Sequence[Key], times: Floats) -> None:
        series = number_series(keys, len(times))
        self.count = int(series.max()) + 1
        self.order = np.argsort(series, kind="stable")
        self.continues = np.diff(series[self.order]) == 0
        self.clashing = self.continues & (np.diff(times[self.order]) == 0)
        self.clashes = int(self.clashing.sum())

    def changes(self, key: Key) -> NDArray[np.bool_]:
        """Where the key differs between one reading of a series and the next."""
        return np.asarray(self.continues & (np.diff(key.of_row[self.order]) != 0))

    def jumps_at(self, changes: NDArray[np.bool_], values: Floats) -> bool:
        """Whether a column of values moves much further at those places than elsewhere."""
        for column in values.T[:_JUDGED_COLUMNS]:
            steps = np.abs(np.diff(np.where(np.isfinite(column), column, np.nan)[self.order]))
            at, elsewhere = (
                steps[where & ~np.isnan(steps)] for where in (changes, self.continues & ~changes)
            )
            if len(at) and len(elsewhere) and np.median(at) > 3 * elsewhere.mean():
                return True
        return False


def choose_keys(
    tags: Sequence[Key], candidates: Sequence[Key], times: Floats, values: Floats, notes: list[str]
) -> list[Key]:
    """The columns that name a series: `tags`, and those of `candidates` that split a tag's rows further."""
    rows = len(times)
    ranked = sorted(candidates, key=lambda key: (key.coded, not names_device(key.name)))
    ranked = [key for key in ranked if 2 * _Grouping([*tags, key], times).count <= rows]
    chosen = [*_parting(tags, ranked, times), *tags] if ranked else list(tags)
    for key in ranked:
        is_device = names_device(key.name)
        if not is_device and (key.coded or _REMARK.fullmatch(name_key(key.name))):
            continue
        written = np.flatnonzero(np.array([bool(text) for text in key.texts])[key.of_row])
        if key in chosen or not len(written):
            continue
        grouping = _Grouping([each.rows(written) for each in chosen], times[written])
        added = (
            _Grouping([each.rows(written) for each in (*chosen, key)], times[written]).count - grouping.count
        )
        if not added:
            continue
        changes = grouping.changes(key.rows(written))
        count = np.count_nonzero(changes)
        alternates = count > 0.8 * rows or (
            count > 0.3 * rows and grouping.jumps_at(changes, values[written])
        )
        if alternates or (is_device and (tags or count > added)):
            chosen.insert(0, key)
        elif tags and count > added:
            raise SetupError(
                f"column {key.name!r} varies within a tag's readings, so they may be several series; if so, "
                "name it and the tag's column with --tag-column, and if not, --ignore it"
            )
        else:
            notes.append(f"column {key.name!r} changes over time; if it names other series, see --tag-column")
    return chosen


def _parting(tags: Sequence[Key], candidates: Sequence[Key], times: Floats) -> list[Key]:
    """The fewest columns that part a tag's readings of one time stamp, keeping the earlier candidates."""
    clashes = _Grouping(tags, times).clashes
    if 10 * clashes <= len(times):
        return []
    parting = [key for key in candidates if not key.coded or _may_number_devices(key, times)]
    fewest = _Grouping([*tags, *parting], times).clashes
    if 10 * fewest >= clashes:
        return []
    for key in parting[::-1]:
        others = [other for other in parting if other is not key]
        if _Grouping([*tags, *others], times).clashes <= fewest + len(times) // 200:
            parting = others
    return parting


def _may_number_devices(key: Key, times: Floats) -> bool:
    """A sensor of whole numbers, or a count within the second, also differs between rows of one stamp."""
    if names_device(key.name) or name_key(key.name) == "id":
        return True
    if names_counter(key.name) or time_unit(key.name) or name_key(key.name).startswith("milli"):
        return False
    return bool(len(key.texts) <= np.unique(times, return_counts=True)[1].max())


def takes_turns(key: Key) -> bool:
    """Whether a column of text changes at nearly every row, as the tags of a scan do."""
    described = key.coded or _REMARK.fullmatch(name_key(key.name))
    return not described and bool(np.count_nonzero(np.diff(key.of_row)) > 0.9 * len(key.of_row))


def looks_mixed(keys: Sequence[Key], times: Floats, values: Floats) -> bool:
    """Readings that share a stamp may be a fast sensor's. If they are always far apart, they are two sensors'."""
    grouping = _Grouping(keys, times)
    if 10 * grouping.clashes < len(times):
        return False
    series = number_series(keys, len(times))[grouping.order][1:]
    steps = np.diff(np.where(np.isfinite(values), values, np.nan)[grouping.order])

    def totals(which: NDArray[np.bool_], power: int) -> Floats:
        which = which & ~np.isnan(steps)
        return np.bincount(series[which], steps[which] ** power, grouping.count).astype(np.float64)

    opens = grouping.clashing & ~np.append(False, grouping.clashing[:-1])
    count, total, squares = (totals(opens, power) for power in range(3))
    # A counter also steps one way within a stamp, but does not step back before the next.
    returns = totals(grouping.continues & ~opens, 1) * total < 0
    return bool(((count >= 8) & (total**2 > 0.8 * count * squares) & returns).any())
