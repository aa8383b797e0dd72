"""From a row for each reading, or for each device, to a column for each sensor."""

from collections.abc import Sequence

import numpy as np

from edged_drivers.files.recordings.holds import UNKNOWN
from edged_drivers.files.recordings.recording import check_size
from edged_drivers.files.recordings.series import Integers, Key, number_series
from edged_drivers.files.recordings.timeline import Floats

_FEW_READINGS = 8


def _clashes(rows: Integers, tags: Integers) -> int:
    return len(rows) - len(np.unique(rows * (tags.max() + 1) + tags))


def _rows_of(times: Floats, tags: Integers, notes: list[str]) -> tuple[Integers, Floats]:
    """The row of each reading, and the time of each row. `times` is sorted."""
    by_tag = np.argsort(tags, kind="stable")
    intervals = np.diff(times[by_tag])[np.diff(tags[by_tag]) == 0]
    intervals = intervals[intervals > 0]
    shortest = float(np.quantile(intervals, 0.1, method="lower")) if len(intervals) else 0.0
    # A scan's readings are stamped together, or in a burst with a pause before the next.
    starts = np.diff(times, prepend=-np.inf) > 0.51 * shortest
    rows = np.cumsum(starts) - 1
    repeated = len(times) - len(intervals) - len(np.unique(tags))
    if _clashes(rows, tags) <= repeated + len(rows) / 100:
        return rows, times[starts]
    typical = np.quantile(intervals, 0.5, method="lower")
    period = float(intervals[np.abs(intervals - typical) <= typical / 2].mean())
    # Rows begin in the widest pause of the scan, so that jitter moves few readings across the edge.
    phases = np.sort((times - times[0]) % period)
    pauses = np.diff(phases, append=phases[0] + period)
    origin = times[0] + phases[pauses.argmax()] + pauses.max() / 2 - period
    slots, rows = np.unique(np.floor((times - origin) / period), return_inverse=True)
    notes.append(f"the tags are not stamped together, so readings were gathered into rows of {period:.4g} s")
    return rows, times[0] + slots * period


def pivot(
    keys: Sequence[Key], fields: Sequence[str], values: Floats, times: Floats, scans: bool, notes: list[str]
) -> tuple[list[str], Floats, Floats]:
    """The sensors' names, a column of values for each, and the time of each row. `times` is sorted.

    `values` has a column for each of `fields`. Without `scans`, each time stamp keeps a row of its own.
    """
    series = number_series(keys, len(times))
    if scans:
        rows, row_times = _rows_of(times, series, notes)
    else:
        row_times, rows = np.unique(times, return_inverse=True)
    firsts = np.unique(series, return_index=True)[1]
    check_size(len(row_times), len(firsts) * len(fields))
    table = np.full((len(row_times), len(firsts) * len(fields)), np.nan)
    for layer in (values == UNKNOWN, np.isfinite(values)):
        reading, field = np.nonzero(layer)
        table[rows[reading], series[reading] * len(fields) + field] = values[reading, field]
    counts = np.isfinite(table).sum(axis=0)
    if lost := np.count_nonzero(np.isfinite(values)) - counts.sum():
        notes.append(f"{lost:,} reading(s) share a row with a later one of the same tag, which is kept")
    names = [
        ".".join(filter(None, [*(key.texts[key.of_row[first]] for key in keys), field * (len(fields) > 1)]))
        for first in firsts
        for field in fields
    ]
    if len(fields) > 1:  # Not every device has every field.
        names = [name for name, count in zip(names, counts, strict=True) if count]
        table = table[:, counts > 0]
        counts = counts[counts > 0]
    if len(keys) > 1 or len(fields) > 1:
        named_by = " and ".join(repr(key.name) for key in keys)
        notes.append(f"the rows are several series, told apart by {named_by}: {', '.join(names[:3]):.120}...")
    return names, table, row_times


def seldom_logged(names: Sequence[str], values: Floats) -> list[str]:
    counts = np.isfinite(values).sum(axis=0)
    few = (counts > 0) & (counts < min(_FEW_READINGS, len(values) / _FEW_READINGS))
    return [name for name, seldom in zip(names, few, strict=True) if seldom]
