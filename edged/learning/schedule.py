"""Learns which regimes each hour of the week has, and provides the clock by which that schedule is kept."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.baseline.memory import HOURS
from edged.detection.model import Model
from edged.detection.tuning import FLICKER_CYCLES, SCHEDULE_WEEKS
from edged.errors import InputError
from edged.learning.regimes import followed
from edged.learning.series import Series, Timed
from edged.text import some_of
from edged_drivers.shared.text.zones import find_zone

# A time below this many seconds (early 1973) is taken to count from the start of its file, and not from 1970.
FIRST_DATE = 1e8
# The schedule is learned from every row, with no thinning, so this many are taken at a time to bound the RAM.
_ROWS_AT_ONCE = 50_000


class Dates(NamedTuple):
    """When the healthy recordings were made.

    times : For each recording, the time of each row in seconds since 1970.
    zone : The name of the time zone in which the plant keeps its week.
    """

    times: Sequence[Floats]
    zone: str


def local_zone() -> str:
    """Return the name of this computer's time zone, or else its present offset from UTC, such as "+0100"."""
    for name in (os.environ.get("TZ", "").removeprefix(":"), str(Path("/etc/localtime").resolve())):
        with suppress(ValueError):
            find_zone(name := name.rpartition("zoneinfo/")[2])
            return name
    return f"{datetime.now().astimezone():%z}"


class WeekClock:
    """Converts a time to the hour of the week in one time zone, from 0 at the start of Monday up to 168."""

    def __init__(self, zone: str) -> None:
        try:
            self._zone = find_zone(zone)
        except ValueError as error:
            raise InputError(
                f"the schedule cannot be kept: {error}; is the tzdata package installed?"
            ) from None

    def hour(self, epoch_seconds: float) -> float:
        moment = datetime.fromtimestamp(epoch_seconds, self._zone)
        return 24 * moment.weekday() + moment.hour + moment.minute / 60 + moment.second / 3600


def schedule_zone(model: Model, wanted: bool | None) -> str | None:
    """Return the time zone in which to watch the schedule, or None if it is not to be watched.

    `wanted` is the config's setting. If that is None, the schedule is watched only if the model was fitted with
    one.
    """
    zones = [part.dynamics.memory.time_zone for part in model.parts if part.dynamics and part.dynamics.memory]
    if not zones or wanted is False:
        return None
    return max(zones) or (local_zone() if wanted else None)


def with_schedule(model: Model, runs: Sequence[Timed], dates: Dates) -> tuple[Model, str]:
    """Return the model with the regimes that each hour of the week has seen, and a line for the report.

    `runs` are the healthy recordings, converted and in the sensors' units, and `dates` gives the times of their
    rows.
    """
    dynamics = model.dynamics
    if not (dynamics and dynamics.memory):
        return model, "No schedule was learned, since this model has no regimes."
    memory = replace(dynamics.memory.copy(), time_zone=dates.zone)
    clock = WeekClock(dates.zone)
    groups = memory.groups
    count = np.count_nonzero(groups["states"])
    # For each regime group, this holds the pairs of week and hour in which the group was seen.
    weeks: list[set[tuple[int, int]]] = [set() for _ in range(count)]
    for run, times in zip(runs, dates.times, strict=True):
        for first in range(0, len(times), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            hours = np.array([clock.hour(time) for time in times[rows].tolist()])
            # The date of each row's Monday, to the nearest day, tells one week from another.
            mondays = np.rint((times[rows] / 3600 - hours) / 24).astype(int) // 7
            slots = hours.astype(int)
            series = Series(run.values[rows].T, run.cycles[rows] + 1)
            for group, regimes in enumerate(followed(model, series)[1]):
                visits = np.cumsum(np.diff(regimes, prepend=regimes[0]) != 0)
                seen = np.isfinite(series.readings[memory.sensors["group"] == group]).any(axis=0)
                seen &= np.bincount(visits)[visits] >= FLICKER_CYCLES
                np.bitwise_or.at(groups["hours"][group], slots[seen], 1 << regimes[seen].astype(np.uint8))
                weeks[group] |= set(zip(mondays[seen].tolist(), slots[seen].tolist(), strict=True))
    for group, seen_at in enumerate(weeks):
        groups["weeks"][group] = np.bincount([slot for _, slot in seen_at], minlength=HOURS).clip(
            max=SCHEDULE_WEEKS
        )
    model = replace(model, dynamics=replace(dynamics, memory=memory))
    watched = [model.sensors[number] for number in np.flatnonzero(memory.sensors["machine"] >= 0)]
    if not watched:
        return model, "No schedule was learned, since no sensor switches between regimes, such as on and off."
    line = f"The weekly schedule is watched, in the time zone {dates.zone}, on: {some_of(watched)}."
    if unjudged := np.count_nonzero(groups["weeks"][:count].min(axis=0) < SCHEDULE_WEEKS):
        line += f" {unjudged} of the week's hours were not seen in {SCHEDULE_WEEKS} weeks, and will be learned on site."
    return model, line
