"""Recognises counters and angles in a recording, and converts them as the monitor will.

`edged.detection.signals` does the same conversion a read at a time, and the two must agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.signals import TURN, about, is_false_read, rates, smoothed
from edged.learning.series import Timed

# A sensor must rise this many times to be taken for a counter, since a few rises in a row can be chance.
_FEWEST_RISES = 20
# A counter may fall at most this many times for each rise, since it falls only at a roll-over or a reset.
_MOST_FALLS_A_RISE = 0.02
# Each fall of a counter must be larger than this many median rises, or it looks like an ordinary change.
_LEAST_FALL = 20
# A sensor must cross the ends of the circle this many times to be taken for an angle.
_FEWEST_WRAPS = 4
# An angle's values must cover more than this share of a turn, as they do if it wraps.
_LEAST_COVERED = 0.9
# A step of more than this share of a turn counts as a wrap.
_WRAP = 0.8
# A slow counter's rate is averaged over this many rises, since one read alone gives little but rounding.
_RISES_AVERAGED = 8
# The recording must span this many averaging windows, so that it shows how the average varies.
_FEWEST_WINDOWS = 8
# A counter is slow if more than this share of its rises follow a read with no rise.
_SLOW = 0.25
# A counter is also slow if its rises come in several sizes, but no more than this many.
_FEW_SIZES = 3


class Recognised(NamedTuple):
    """The numbers of the sensors whose readings show them to be of a special kind.

    counters : Sensors whose values are whole numbers that only rise, apart from rare resets.
    angles : Sensors that wrap around at 360 degrees.
    rising : Sensors that only rise, but not by whole numbers. A warming sensor does so too, so these are reported
        and not converted.
    """

    counters: list[int]
    angles: list[int]
    rising: list[int]


def recognise(runs: Sequence[Timed], columns: Sequence[int]) -> Recognised:
    """Find the counters and angles among the sensors numbered in `columns`, from their raw readings."""
    found = Recognised([], [], [])
    for column in columns:
        parts = [values[np.isfinite(values)] for values in (run.values[:, column] for run in runs)]
        values, steps = np.concatenate(parts), np.concatenate([np.diff(part) for part in parts])
        if not steps.size:
            continue
        rises, falls = steps[steps > 0], -steps[steps < 0]
        if (
            rises.size >= _FEWEST_RISES
            and values.min() >= 0
            and falls.size <= _MOST_FALLS_A_RISE * rises.size
        ):
            if np.all(falls > _LEAST_FALL * np.median(rises)):
                (found.counters if np.all(values == np.round(values)) else found.rising).append(column)
        elif (
            values.min() >= -TURN / 2
            and values.max() <= TURN
            and _LEAST_COVERED * TURN < np.ptp(values) <= TURN
        ):
            wraps = np.sum(np.abs(steps) > _WRAP * TURN)
            # Noise that fills the same range makes many steps of about half a turn, which a real angle seldom does.
            across = np.sum(np.abs(np.abs(steps) - TURN / 2) < TURN / 5)
            if wraps >= _FEWEST_WRAPS and wraps > across / 2:
                found.angles.append(column)
    return found


def circular_means(runs: Sequence[Timed], angles: Sequence[int]) -> Floats:
    """Return the mean direction of each sensor in `angles`, in degrees from 0 to 360."""
    turns = np.vstack([run.values[:, list(angles)] for run in runs]) * (2 * np.pi / TURN)
    turns = np.where(np.isfinite(turns), turns, np.nan)
    return np.asarray(np.degrees(np.arctan2(np.nansum(np.sin(turns), 0), np.nansum(np.cos(turns), 0))) % TURN)


def counter_windows(runs: Sequence[Timed], counters: Sequence[int]) -> Floats:
    """Return, for every sensor, the cycles over which its rate is averaged. That is 0 except for a slow counter."""
    longest = max(runs, key=lambda run: len(run.cycles))
    windows = np.zeros(longest.values.shape[1])
    for column in counters:
        read = _true_reads(longest.values[:, column])
        steps, cycles = np.diff(longest.values[read, column]), longest.cycles[read]
        ticks = np.flatnonzero(steps[1:] > 0)
        if ticks.size < 2:
            continue
        rises = steps[ticks + 1]
        sizes = np.unique(np.round(rises / rises.min(), 1)).size
        if np.mean(steps[ticks] == 0) > _SLOW or 1 < sizes <= _FEW_SIZES:
            between = np.median(np.diff(cycles[ticks + 2]))
            windows[column] = min(_RISES_AVERAGED * between, len(longest.cycles) / _FEWEST_WINDOWS)
    return windows


def converted(
    run: Timed, counters: Sequence[int], angles: Sequence[int], centres: Floats, windows: Floats
) -> Timed:
    """Return `run` with each counter as its rise a cycle, and each angle within half a turn of its centre.

    `centres` has an entry for each of `angles`, in degrees. `windows` has one for every sensor, in cycles. If there
    is nothing to convert, the result is `run` itself.
    """
    if not len(counters) and not len(angles):
        return run
    values = np.where(np.isfinite(run.values), run.values, np.nan)
    values[:, list(angles)] = about(values[:, list(angles)], centres)
    for column in counters:
        read = _true_reads(values[:, column])
        gaps = np.diff(run.cycles[read], prepend=0)
        rate = rates(np.diff(values[read, column], prepend=np.nan), gaps)
        if windows[column] and (known := np.flatnonzero(np.isfinite(rate))).size:
            latest = np.average(rate[known], weights=gaps[known].clip(max=windows[column]))
            for place in known:
                latest = rate[place] = smoothed(latest, rate[place], gaps[place], windows[column])
        values[:, column] = np.nan
        values[read, column] = rate
    return Timed(values, run.cycles)


def _true_reads(totals: Floats) -> Indices:
    """Return the rows in which a counter was read, leaving out lone false values such as a logger's 0."""
    read = np.flatnonzero(np.isfinite(totals))
    return np.delete(
        read, 1 + np.flatnonzero(is_false_read(totals[read[:-2]], totals[read[1:-1]], totals[read[2:]]))
    )
