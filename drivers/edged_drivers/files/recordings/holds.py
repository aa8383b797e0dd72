"""Histories that log a value only when it changes, and rows at a stated period."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
from numpy.typing import NDArray

from edged_drivers.files.recordings.recording import check_size
from edged_drivers.files.recordings.timeline import Floats

_CELLS_AT_ONCE = 2**18
UNKNOWN = np.inf
"""Stands for a bad reading while a file is read: unlike an empty cell, it ends a hold."""


def holding_columns(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    def matches(name: str, pattern: str) -> bool:
        return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))

    return [column for column, name in enumerate(names) if any(matches(name, each) for each in patterns)]


def at_period(values: Floats, times: Floats, period: float, every_row: bool) -> tuple[Floats, Floats]:
    """The newest reading of each period. `every_row` keeps the periods in which nothing was logged."""
    start = times.min()
    slots = np.round((times - start) / period)
    if every_row:
        check_size(int(slots.max()) + 1, values.shape[1])
    kept = np.arange(slots.max() + 1) if every_row else np.unique(slots)
    table = np.full((len(kept), values.shape[1]), np.nan)
    rows, columns = np.nonzero(~np.isnan(values))
    table[np.searchsorted(kept, slots[rows]), columns] = values[rows, columns]
    return table, start + kept * period


def fill_holds(values: Floats, columns: Sequence[int]) -> NDArray[np.bool_] | None:
    """Carry those columns' readings forward, in place. Returns which cells are held."""
    held = np.zeros(values.shape, dtype=np.bool_) if columns else None
    for column in columns:
        assert held is not None
        logged = ~np.isnan(values[:, column])
        values[:, column] = values[np.maximum.accumulate(np.where(logged, np.arange(len(values)), 0)), column]
        held[:, column] = ~logged & np.isfinite(values[:, column])
    step = max(_CELLS_AT_ONCE // values.shape[1], 1)
    for start in range(0, len(values), step):
        rows = values[start : start + step]
        rows[rows == UNKNOWN] = np.nan
    return held
