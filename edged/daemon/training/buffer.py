"""Gathers healthy readings, and says when there are enough for the next fit."""

import json
import math
import time
from array import array
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.alarms.events import Event
from edged.config.assets import context_of
from edged.config.training import (
    FIRST_READS,
    MOST_READINGS,
    cycles_to_first_fit,
    cycles_to_learn,
    most_rows,
    reads_to_learn,
)
from edged.daemon.health.payload import Learning
from edged.daemon.setup import Setup
from edged.daemon.storage.checkpoint import Arrays
from edged.daemon.training.episodes import Episode, Episodes
from edged.daemon.training.fitting import LEAD_IN, FitJob, Stretch
from edged.daemon.training.saved_readings import SavedBuffer, SavedReadings
from edged_drivers.contract import Indices

LONGEST_GAP = 50
"""Beyond a few dozen cycles, one gap is much like another, and rows cost memory."""
ONSET_MARGIN = 20
"""Cycles before an alarm's estimated onset that are held out with it."""
ROWS_TO_SPARE = 200
"""So many rows may always be held out before an alarm, since one can come just after a buffer has begun."""
ROWS_UNDER_AN_ALARM = 2000
"""Kept in case it is accepted. One that stands for days must not fill the buffer."""
RETRY_AFTER = 60.0


class TrainingBuffer:
    """Holds only the cells that were read. Fits fall due at doubling sizes, until `learn_for` is reached."""

    def __init__(
        self, setup: Setup, sensors: Collection[str] | None = None, asset: str | None = None
    ) -> None:
        """`sensors` are those to learn while the rest are monitored. With None, there is no baseline to go on.

        The buffer is that of one `asset`, or of a plant that has none. It numbers the sensors as in `names`.
        """
        self._setup = setup
        self.asset = asset
        self.names = setup.sensors_of(asset)
        self.own_names = _own_names(setup, asset)
        self.is_blind = sensors is None
        """Nothing is monitored until the first fit."""
        self._replaced: set[str] = set()
        """The sensors whose baseline holds no longer, and which are not monitored until the next fit."""
        self.revision = 0
        """Rises whenever a fit that is under way becomes obsolete."""
        self._retry_at = 0.0
        self._most_readings = MOST_READINGS * len(self.names) // setup.columns
        self._most_rows = most_rows(setup.config)
        self._forget()
        self._learn(self.names if sensors is None else sensors)

    @classmethod
    def resumed(cls, setup: Setup, asset: str | None, readings: SavedReadings) -> "TrainingBuffer | None":
        """With what still fits of the saved readings. None if there is nothing to learn."""
        names, has_model = setup.sensors_of(asset), asset in setup.parts if asset else setup.model
        new = [name for name in names if name in setup.new_sensors or asset in setup.started_assets]
        saved = readings.of(_own_names(setup, asset))
        if has_model and not (new or saved):
            return None
        training = cls(setup, new if has_model else None, asset)
        if saved:
            training._restore(saved, new)
        return training if training.learns.any() else None

    def _forget(self) -> None:
        self.episodes = Episodes()
        self._row = 0
        self._rows = array("I")
        self._cells = array("I")
        self._values = array("d")
        self._usable = 0
        self._earlier = 0
        """Usable cycles from before the newest sensor was added, which do not count towards it."""
        self._fitted = 0
        self._fitting_rows = 0

    def _learn(self, sensors: Collection[str]) -> None:
        wanted = set(sensors)
        self.learns = np.array([name in wanted for name in self.names])
        self.learns_all = bool(self.learns.all())
        self.schedule(int(self.learns.sum()))

    def schedule(self, learners: int) -> None:
        """`learners` is the number of sensors, of all assets, that share the reads for learning."""
        config, budget, count = self._setup.config, self._setup.budget, max(learners, 1)
        self._needed = cycles_to_learn(config, budget.typical_reads)
        first = cycles_to_first_fit(config, self._needed, reads_to_learn(config, budget, count) / count)
        self._next_fit = self._or_last(max(first, 2 * self._fitted))

    def replace(self, sensors: Collection[str]) -> None:
        """These sensors are new, though their names are not. What they have read so far is dropped."""
        columns = [column for column, name in enumerate(self.names) if name in sensors]
        cells = np.array(self._cells)
        kept = ~np.isin(cells % len(self.names), columns)
        self._keep(cells[kept], np.array(self._values)[kept])
        self._replaced.update(sensors)
        self._earlier, self._fitted = self._usable, 0
        self.revision += 1
        self._learn([*compress(self.names, self.learns), *sensors])

    def _keep(self, cells: NDArray[np.integer[Any]], values: NDArray[np.float64]) -> None:
        self._cells = array("I", cells.astype(np.uint32).tobytes())
        self._values = array("d", values.astype(np.float64).tobytes())

    @property
    def unwatched(self) -> NDArray[np.bool_]:
        return np.array([self.is_blind or name in self._replaced for name in self.names])

    def _or_last(self, cycles: int) -> int:
        """A fit shortly before the last is not worth its work."""
        return cycles if cycles <= 0.75 * self._needed else self._needed

    @property
    def cycles(self) -> int:
        return max(self._usable - self._earlier, 0)

    @property
    def _is_full(self) -> bool:
        return len(self._values) >= self._most_readings or self._row >= 1.2 * self._most_rows

    @property
    def is_complete(self) -> bool:
        return self.cycles >= self._needed or self._is_full

    @property
    def is_due(self) -> bool:
        if self.episodes.is_withdrawn:
            return time.monotonic() >= self._retry_at
        return (self.is_complete or self.cycles >= self._next_fit) and not self._follows_an_accept

    @property
    def cycles_to_fit(self) -> float:
        """The cycles until the next fit is due, if no alarm comes."""
        return self._next_fit - self.cycles if self.episodes.open_since is None else math.inf

    @property
    def _follows_an_accept(self) -> bool:
        """An alarm that was accepted at once has too few rows to show a fit its state."""
        ends = (one.end for one in self.episodes.by_alarm.values() if one.accepted and one.end is not None)
        return any(self._row < end + LEAD_IN for end in ends)

    @property
    def wants_readings(self) -> bool:
        if self.episodes.is_withdrawn:
            return False
        if (since := self.episodes.open_since) is not None:
            return self._row - since < min(ROWS_UNDER_AN_ALARM, self._most_rows // 10)
        return not self.is_complete or self._follows_an_accept

    def progress(self) -> Learning:
        """Towards the first fit while nothing is monitored, and then towards the last."""
        needed = self._next_fit if self.is_blind else self._needed
        share = 1.0 if self.is_complete else min(round(self.cycles / needed, 4), 1.0)
        return Learning(progress=share, cycles=min(self.cycles, needed), cycles_needed=needed)

    def add(self, sensors: Indices, values: NDArray[np.float64], gap: int, unread: int = 0) -> None:
        """Since the last call, `gap` ticks were lost, and in `unread` cycles the reads went to other assets."""
        good = ~np.isnan(values)
        if not (self._rows or good.any()):
            return
        gap, unread = (min(gap, LONGEST_GAP), unread) if self._rows else (0, 0)
        self._row += gap + unread
        self._cells.extend((self._row * len(self.names) + sensors[good]).tolist())
        self._values.extend(values[good].tolist())
        self._rows.extend(range(self._row - unread, self._row + 1))
        self._row += 1
        if self.episodes.open_since is None:
            before = self.cycles
            self._usable += 1 + unread
            if before < self._next_fit <= self.cycles and self._next_fit < self._needed and not self._fitted:
                self._wait_for_slow_sensors()

    def _wait_for_slow_sensors(self) -> None:
        """A sensor that reports less often than it is asked has fewer readings than the cycles suggest."""
        reads = np.bincount(np.array(self._cells) % len(self.names), minlength=len(self.names))
        # With a wide tolerance, like assets would fall on both sides of it, and be fitted far apart.
        if (usual := float(np.median(reads[self.learns]))) < (0.95 if self.asset else 0.8) * FIRST_READS:
            self._next_fit = self._or_last(math.ceil(self.cycles * FIRST_READS / max(usual, FIRST_READS / 8)))

    def follow(self, cycle: int, standing: Iterable[Event], accepted: Collection[str]) -> None:
        """Hold out the rows under each of these alarms, unless it was accepted."""
        episodes = {}
        for event in standing:
            # An onset can be put far back, and a fit without this alarm must still have most rows.
            most = max(self._row // 4, min(self._row, ROWS_TO_SPARE))
            reach = min(cycle - event.onset_cycle + ONSET_MARGIN, most)
            episodes[event.alarm] = Episode(self._row - reach, event.sensors)
        if (changed := self.episodes.follow(self._row, episodes, accepted)) is not None:
            self._count_usable()
            # A fit that has not seen an accepted alarm would drop what it taught.
            self.revision += changed < self._fitting_rows or bool(accepted)

    def _count_usable(self) -> None:
        self._usable = int(self.episodes.usable(np.array(self._rows, dtype=np.int64)).sum())

    def begin_fit(self) -> FitJob:
        setup, config, episodes = self._setup, self._setup.config, self.episodes.by_alarm
        share = len(self.names) / setup.columns
        self._fitting_rows = self._row
        return FitJob(
            sensors=self.names,
            cells=np.array(self._cells),
            values=np.array(self._values),
            usable=self.episodes.usable(np.arange(self._row)),
            accepted={alarm: self._stretch(one) for alarm, one in episodes.items() if one.accepted},
            cycles=self.cycles,
            is_last=self.is_complete,
            period=config.monitor.cycle,
            method=config.monitor.method,
            roles=self._roles(),
            budget=math.ceil(share * setup.budget.typical_reads),
            false_alarm_every=config.monitor.false_alarm_cycles,
            site_size=setup.columns if self.asset else None,
            sources=[sensor.source for sensor in config.sensors] if self._may_find_assets else None,
            sampling=setup.samplings[self.asset],
        )

    def _roles(self) -> dict[str, list[str]]:
        config = self._setup.config
        if not self.asset:
            return config.roles
        roles = {role: set(names) for role, names in config.roles.items()}
        roles["context"] = context_of(config, self._setup.model)
        return {role: [name for name in self.names if name in given] for role, given in roles.items()}

    @property
    def _may_find_assets(self) -> bool:
        """Only a first fit does, and not where the config's modes may each span several machines."""
        config = self._setup.config
        return self.is_blind and not (self.asset or config.modes or config.patterns)

    def _stretch(self, accepted: Episode) -> Stretch:
        first, last = max(accepted.start - LEAD_IN, 0), (accepted.end or self._row) + LEAD_IN
        disturbed = self.episodes.disturbed(accepted, first, last)
        return Stretch(
            accepted.start, slice(first, last), np.array([name in disturbed for name in self.names])
        )

    def end_fit(self, job: FitJob) -> None:
        """Its baseline is in force."""
        for episode in self.episodes.by_alarm.values():
            episode.fitted &= episode.accepted
        self.is_blind, self._fitted, self._fitting_rows = False, max(job.cycles, 1), 0
        self._replaced = set()
        self._next_fit = self._or_last(max(2 * job.cycles, FIRST_READS))
        self.revision += 1

    def try_again(self) -> None:
        """The fit failed: gather more, or start over if there is no room for more."""
        self.revision += 1
        self._retry_at = time.monotonic() + RETRY_AFTER
        if self.episodes.is_withdrawn:
            return
        if self._is_full:
            self._forget()
        elif self.is_complete:
            self._next_fit = self._needed = math.ceil(1.5 * self.cycles)
        else:
            self._next_fit = self._or_last(math.ceil(1.5 * self.cycles))

    def snapshot(self) -> Arrays:
        state = {
            "provenance": asdict(self._setup.provenance.of(self.names)),
            "asset": self.asset,
            "replaced": sorted(self._replaced),
            "learns": None if self.learns_all else np.array(self.names)[self.learns].tolist(),
            "blind": self.is_blind,
            "earlier": self._earlier,
            "fitted": self._fitted,
            "episodes": {alarm: asdict(episode) for alarm, episode in self.episodes.by_alarm.items()},
        }
        return {
            "state": np.frombuffer(json.dumps(state).encode(), np.uint8),
            "sensors": np.array(self.names),
            "counts": np.array([len(self._rows), self._row]),
            "rows": np.array(self._rows),
            "cells": np.array(self._cells),
            "values": np.array(self._values),
        }

    def _restore(self, saved: SavedBuffer, new: Collection[str]) -> None:
        """Takes the readings of the sensors that are still the same. The `new` ones are learned in any case."""
        state, names, own = saved.state, set(self.names), set(self.own_names)
        shared = {name for name in names if name in saved.columns}
        self._keep(*saved.readings({name: column for column, name in enumerate(self.names)}))
        self._rows = array("I", saved.rows.astype(np.uint32).tobytes())
        self._row, self._earlier, self._fitted = saved.row, state["earlier"], state["fitted"]
        episodes = {alarm: Episode(**fields) for alarm, fields in state["episodes"].items()}
        is_divided = self.asset is not None and state.get("asset") != self.asset
        self.episodes = Episodes(
            {
                alarm: one
                for alarm, one in episodes.items()
                if not (is_divided and own.isdisjoint(one.sensors))
            }
        )
        self._count_usable()
        before = shared if state["learns"] is None else shared.intersection(state["learns"])
        self._replaced = shared.intersection(state.get("replaced", ()))
        # A few sensors that have moved here from an asset that was learning do not make this one start again.
        takes_over = self.asset is None or 2 * len(shared & own) > len(own)
        if state["blind"] and takes_over:
            self.is_blind = True
        elif state["blind"]:
            self._replaced |= shared & own
        learns = names if self.is_blind or (takes_over and state["learns"] is None) else {*before, *new}
        if learns - before:
            self._earlier, self._fitted = self._usable, 0
        self._fitted *= not self.is_blind
        self._learn(learns)


def _own_names(setup: Setup, asset: str | None) -> Sequence[str]:
    """Without the context that the asset shares with others."""
    holders, names = setup.config.catalogue.holders, setup.sensors_of(asset)
    return [name for name in names if name in holders] if asset else names
