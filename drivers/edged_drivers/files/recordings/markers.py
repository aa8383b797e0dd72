"""Numbers that a logger or a device writes where it has no reading, such as -9999 and 32767."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged_drivers.files.recordings.holds import UNKNOWN, holding_columns
from edged_drivers.files.recordings.options import NO_GUESSING, parse_marker
from edged_drivers.shared.text.wording import first_few

_NINES = [(10**digits - 1) / 10**decimals for digits in range(3, 9) for decimals in range(min(digits - 2, 4))]
_REGISTER_ENDS = [
    end / 10**decimals
    for end in (2**15 - 1, -(2**15) + 1, -(2**15), 2**16 - 1, 2**31 - 1, -(2**31), 2**32 - 1)
    for decimals in range(4)
]
# -127 is a 1-Wire thermometer's marker, and -999.25 a well log's.
_USUAL = np.array([*_NINES, *(-nines for nines in _NINES), *_REGISTER_ENDS, -99.9, -127.0, -999.25])
_HUGE = 1e30
"""Every number beyond this is a marker, as are the largest float32 and SCPI's 9.9E37."""
_ROUNDING = 1e-7
"""The relative error of a marker with decimals that has passed through a float32."""
_GAP_IN_RANGES, _GAP_IN_STEPS = 0.25, 20
"""A marker lies this far from the other readings: in their whole range, and in their usual change a row.

A counter that passes 9999, or an input that climbs to its full scale of 32767, comes closer.
"""
_FEW_LEVELS = 8
"""A sensor with no more levels than this is a switch or a setting, for which 999 or 65535 may be one more."""


class Marker(NamedTuple):
    column: int
    value: float
    cells: int
    may_be_level: bool


def _is_marker(values: NDArray[np.float64], marker: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    is_exact = (marker == np.round(marker)) & (np.abs(marker) < _HUGE)
    return np.asarray(np.abs(values - marker) <= np.where(is_exact, 0, _ROUNDING * np.abs(marker)))


def blank_declared(names: Sequence[str], values: NDArray[np.float64], declared: Sequence[str]) -> list[str]:
    """Makes the declared markers bad readings, in place. Returns notes on it."""
    notes = []
    for text in (text for text in declared if text != NO_GUESSING):
        (pattern, marker), count = parse_marker(text), 0
        if not (columns := holding_columns(names, [pattern])):
            notes.append(f"--invalid {text!r} names none of its sensors")
        for column in columns:
            marked = _is_marker(values[:, column], marker)
            values[marked, column] = UNKNOWN
            count += int(marked.sum())
        if count:
            notes.append(f"{count:,} cell(s) hold {marker:.10g} and count as missing, as --invalid says")
    return notes


def _is_usual(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray(_is_marker(values[:, None], _USUAL).any(axis=1) | (np.abs(values) > _HUGE))


def find_markers(values: NDArray[np.float64]) -> list[Marker]:
    """The usual markers that stand apart from their column's readings."""
    if not values.size:
        return []
    suspect = _is_usual(np.fmin.reduce(values)) | _is_usual(np.fmax.reduce(values))
    return [marker for column in np.flatnonzero(suspect) for marker in _markers_in(values, int(column))]


def _markers_in(values: NDArray[np.float64], column: int) -> Iterator[Marker]:
    readings = values[np.isfinite(values[:, column]), column]
    levels, counts = np.unique(readings, return_counts=True)
    low, high = 0, len(levels)
    while low < high and _is_usual(levels[low : low + 1])[0]:
        low += 1
    while low < high and _is_usual(levels[high - 1 : high])[0]:
        high -= 1
    others = levels[low:high]
    least_gap = 0.0
    if len(others) > 1:
        steps = np.abs(np.diff(readings[(others[0] <= readings) & (readings <= others[-1])]))
        usual_step = float(np.median(steps[steps > 0])) if len(others) > _FEW_LEVELS else 0.0
        # In a sensor that is mostly noise, a step is much of the range.
        span = float(others[-1] - others[0])
        least_gap = max(_GAP_IN_RANGES * span, min(_GAP_IN_STEPS * usual_step, 2 * span))
    for at in (*range(low), *range(high, len(levels))):
        level = float(levels[at])
        if not len(others) or max(others[0] - level, level - others[-1]) > least_gap:
            yield Marker(column, level, int(counts[at]), len(others) <= _FEW_LEVELS and -999 < level < _HUGE)


def describe_markers(names: Sequence[str], markers: Sequence[Marker]) -> Iterator[tuple[float, str]]:
    """Each value, and a phrase that says where it stands."""
    for value in dict.fromkeys(marker.value for marker in markers):
        same = [marker for marker in markers if marker.value == value]
        sensors = first_few([names[marker.column] for marker in same])
        yield value, f"{sum(marker.cells for marker in same):,} cell(s) of {sensors} hold {value:.10g}"


def blank_markers(names: Sequence[str], values: NDArray[np.float64]) -> tuple[list[str], list[Marker]]:
    """Makes the sure markers missing, in place. Returns notes on those, and the markers that may be levels."""
    markers = find_markers(values)
    sure = [marker for marker in markers if not marker.may_be_level]
    for marker in sure:
        values[values[:, marker.column] == marker.value, marker.column] = np.nan
    notes = [
        f"{where}, a usual marker for no reading, and count as missing; give the sensor `invalid` in the config"
        for _, where in describe_markers(names, sure)
    ]
    return notes, [marker for marker in markers if marker.may_be_level]


def marker_doubts(names: Sequence[str], markers: Sequence[Marker]) -> list[str]:
    """Notes on markers that were left as readings."""
    return [
        f"{where}, which is taken as a reading; if it marks no reading, give --invalid={value:.10g}"
        for value, where in describe_markers(names, markers)
    ]
