"""The weekly schedule of a recording, and the clock that a schedule is kept by."""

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

FIRST_DATE = 1e8
"""Smaller times count from the file's own zero, not from 1970."""
_ROWS_AT_ONCE = 50_000


class Dates(NamedTuple):
    """When the healthy recordings were made."""

    times: Sequence[Floats]  # For each recording, each row's seconds since 1970.
    zone: str  # That the plant's week is kept by.


def local_zone() -> str:
    """The name of this machine's time zone, or else its present offset."""
    for name in (os.environ.get("TZ", "").removeprefix(":"), str(Path("/etc/localtime").resolve())):
        with suppress(ValueError):
            find_zone(name := name.rpartition("zoneinfo/")[2])
            return name
    return f"{datetime.now().astimezone():%z}"


class WeekClock:
    """Gives a time as the hour of the week, from 0 at the start of Monday."""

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
    """The zone in which to watch the schedule, or None. Unless a config says, that is as the model was fitted."""
    zones = [part.dynamics.memory.time_zone for part in model.parts if part.dynamics and part.dynamics.memory]
    if not zones or wanted is False:
        return None
    return max(zones) or (local_zone() if wanted else None)


def with_schedule(model: Model, runs: Sequence[Timed], dates: Dates) -> tuple[Model, str]:
    """The model with the regimes that each hour of the week has seen, and a line for the report."""
    dynamics = model.dynamics
    if not (dynamics and dynamics.memory):
        return model, "No schedule was learned, since this model has no regimes."
    memory, clock = replace(dynamics.memory.copy(), time_zone=dates.zone), WeekClock(dates.zone)
    groups, count = memory.groups, np.count_nonzero(memory.groups["states"])
    weeks: list[set[tuple[int, int]]] = [set() for _ in range(count)]
    for run, times in zip(runs, dates.times, strict=True):
        for first in range(0, len(times), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            hours = np.array([clock.hour(time) for time in times[rows].tolist()])
            # The date of each row's Monday, to the nearest day, tells one week from another.
            mondays, slots = np.rint((times[rows] / 3600 - hours) / 24).astype(int) // 7, hours.astype(int)
            series = Series(run.values[rows].T, run.cycles[rows] + 1)
            for group, states in enumerate(followed(model, series)[1]):
                visits = np.cumsum(np.diff(states, prepend=states[0]) != 0)
                seen = np.isfinite(series.readings[memory.sensors["group"] == group]).any(axis=0)
                seen &= np.bincount(visits)[visits] >= FLICKER_CYCLES
                np.bitwise_or.at(groups["hours"][group], slots[seen], 1 << states[seen].astype(np.uint8))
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
