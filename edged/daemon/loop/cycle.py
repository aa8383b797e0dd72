"""One cycle: plan, read, observe."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from edged.alarms.answers import Answer
from edged.alarms.events import Event
from edged.alarms.places import located
from edged.config.limit_keeper import LimitKeeper
from edged.config.suspension import AssetSuspensions, Suspension
from edged.config.training import wait_for_a_limit
from edged.daemon.health.payload import Activity, AssetHealth, finite
from edged.daemon.loop.latest import LatestValue, LatestValues
from edged.daemon.loop.monitor_binding import MonitorBinding
from edged.daemon.loop.outages import MOST_NAMED, OutageAlarms
from edged.daemon.loop.read_planning import NO_SENSORS, ReadPlanner
from edged.daemon.loop.sources import Values
from edged.daemon.setup import Setup
from edged.daemon.storage.checkpoint import Checkpoint
from edged.daemon.storage.store import StateStore
from edged.daemon.training.buffer import TrainingBuffer
from edged.daemon.training.gathering import Training
from edged.detection.arrays import Floats
from edged.detection.events import Event as Finding
from edged.text import some_of
from edged_drivers.contract import Indices

Viewer = Callable[[MonitorBinding | None, Indices, Floats], None]
ResetScope = dict[str | None, list[str] | None]
"""The assets that a reset concerns, or None for a plant that has none. Each may have sensors that were replaced."""

NO_VALUES = Values.missing(0)


class Cycle:
    """Serves one setup. A reload makes another, which takes over from a checkpoint."""

    def __init__(
        self, setup: Setup, store: StateStore, saved: Checkpoint, previous: "Cycle | None" = None
    ) -> None:
        config = setup.config
        self.setup = setup
        self._store = store
        self._period = config.monitor.cycle
        self._plays_recordings = all(source.driver_name == "replay" for source in config.sources.values())
        """A recording waits for its reader, so no time passes in it when a tick is skipped."""
        self._was_reset = False
        self._orphan_patience = max(200, 20 * len(config.sensors) // setup.budget.typical_reads)
        self._limit_patience = wait_for_a_limit(config) / self._period
        """The cycles for which a limit alarm pauses its asset's learning. After them, only its sensor is left out."""
        store.book.assign_assets(self._asset_of)

        self._assets: AssetSuspensions = AssetSuspensions(
            config, self._period, previous._assets if previous else None
        )
        self.training = Training(setup, saved.training)
        self.binding = self._binding_in_use()
        self._set_aside = {} if self.binding else saved.evidence
        """While there is no monitor, the last one's state, of which the next takes what still fits."""
        if not (
            self.binding
            and previous
            and previous.binding
            and previous.binding.monitor is self.binding.monitor
        ):
            store.resume(self.binding.monitor if self.binding else None, saved)
        self._review_answers()

        self.outages = OutageAlarms(store.book, config, setup.sources, self._blind_modes)
        self._limits: LimitKeeper = LimitKeeper(
            config, setup.timetable, store.book, previous._limits if previous else None
        )
        self._latest: LatestValues = LatestValues(config, previous._latest if previous else None)
        self._suspension = config.suspend and Suspension(config.suspend, self._period)
        if self._suspension and previous and previous._suspension:
            self._suspension.take_over(previous._suspension)
        self._planner = ReadPlanner(setup, store.book.cycle, self.outages, self._limits, self._assets)

    def _asset_of(self, event: Event) -> str | None:
        catalogue, same = (
            self.setup.config.catalogue,
            event.asset if event.asset in self.setup.assets else None,
        )
        if event.kind == "process":
            return catalogue.leading_asset(event.sensors) or same
        # A source alarm may have more sensors than it lists.
        is_whole = event.kind == "limit" or len(event.sensors) < MOST_NAMED or event.asset
        return catalogue.asset_of(event.sensors) if is_whole else None

    def _binding_in_use(self) -> MonitorBinding | None:
        """None while no asset has a baseline that holds."""
        binding = self.setup.binding
        if not binding or all(map(self.training.is_blind, self.setup.parts or [None])):
            return None
        binding.set_aside(self.training.unwatched | self._assets.stopped)
        return binding

    @property
    def _is_suspended(self) -> bool:
        return bool(self._suspension and self._suspension.active)

    @property
    def activity(self) -> Activity:
        if self._is_suspended or 0 < len(self._assets.suspended) == len(self.setup.assets):
            return "suspended"
        return "monitoring" if self.binding else "learning"

    @property
    def asset_sensors(self) -> dict[str, tuple[str, ...]]:
        """The assets in force, declared or found, each with the context that it shares."""
        return self.setup.assets

    def assets(self) -> list[AssetHealth]:
        config, model, found = self.setup.config, self.setup.model, []
        types = {name: asset.type for name, asset in config.assets.items()}
        types |= {asset.name: asset.type for asset in model.assets} if model else {}
        states = {one.name: one for one in self.binding.monitor.assets} if self.binding else {}
        standing = Counter(event.asset for event in self._store.book.standing())
        for name, sensors in self.asset_sensors.items():
            state, buffer = (
                None if self.training.is_blind(name) else states.get(name),
                self.training.buffers.get(name),
            )
            is_suspended = self._is_suspended or name in self._assets.suspended
            health = AssetHealth(
                name=name,
                type=types.get(name),
                state="suspended" if is_suspended else "monitoring" if state else "learning",
                sensors=len(sensors),
                standing=standing[name],
                statistic=finite(state.statistic) if state else None,
                threshold=finite(state.threshold) if state else None,
                learning=buffer.progress() if buffer else None,
            )
            found.append(health)
        return found

    def free_of_alarms(self, buffers: Iterable[TrainingBuffer]) -> list[TrainingBuffer]:
        """An asset's new baseline waits for its alarm, unless it is to take an answer back."""
        alarmed = self.assets_of(self._store.process.links.values())
        return [one for one in buffers if one.asset not in alarmed or one.episodes.is_withdrawn]

    def assets_of(self, alarms: Iterable[str]) -> set[str | None]:
        return {self._store.book.open[alarm].asset if self.setup.assets else None for alarm in alarms}

    @property
    def new_sensors(self) -> list[str]:
        """Those that are being learned, and are not yet monitored while the rest are."""
        if not (self.binding and self.training):
            return []
        config, learns = self.setup.config, self.training.learns
        unlearned = (name for name in self.binding.unlearned if learns[config.numbers[name]])
        aside = (config.sensors[number].name for number in np.flatnonzero(self.training.unwatched).tolist())
        return list(dict.fromkeys([*self.setup.new_sensors, *unlearned, *aside]))

    @property
    def limits_in_learning(self) -> tuple[list[Event], list[Event]]:
        """The standing limit alarms that learning waits for, and those whose sensor it goes on without."""
        awaited, passed_over = list[Event](), list[Event]()
        for event in self._store.book.standing("limit") if self.training and not self._is_suspended else ():
            if event.asset in self._assets.suspended:
                continue
            if self.training.waits_for(event):
                awaited.append(event)
            elif self.training.learns[self.setup.config.numbers[event.sensors[0]]]:
                passed_over.append(event)
        return awaited, passed_over

    @property
    def recovering(self) -> list[str]:
        """The standing alarms whose readings look healthy again."""
        links, faults = self._store.process.links, self.binding.monitor.recovering if self.binding else []
        return [links[fault] for fault in faults if fault in links]

    @property
    def problems(self) -> list[str]:
        """Of sensors that must be read, and give no reading."""
        config = self.setup.config
        limited = np.array([config.numbers[name] for name in config.limits], dtype=np.int64)
        unread = np.union1d(self._latest.failing(limited), limited[~self.outages.working[limited]])
        names = some_of([config.sensors[sensor].name for sensor in unread], 10)
        blind = [f"the limits on {names} are not checked, since no reading comes"] if names else []
        gates = some_of([config.sensors[gate].name for gate in self._latest.failing(self._assets.gates)], 10)
        stale = (
            [f"no reading comes of {gates}, so the suspension that it sets stays as it is"] if gates else []
        )
        return [*blind, *stale]

    def latest(self, sensors: Iterable[str]) -> dict[str, LatestValue]:
        return self._latest.of(sensors, self.outages.working)

    @property
    def mode_names(self) -> set[str]:
        """With those that were taught."""
        given = (
            self.binding.spec.model.mode_names if self.binding else [m.name for m in self.setup.config.modes]
        )
        return {*given, *(answer.mode for answer in self._store.answers.values() if answer.mode)}

    def capture(self) -> Checkpoint:
        evidence = self.binding.monitor.snapshot() if self.binding else self._set_aside
        return self._store.capture(evidence, self.training.snapshot())

    def reset(self, by: str, relearn: bool, scope: ResetScope) -> None:
        """May come while a cycle waits for its reads."""
        self._was_reset = True
        assets = None if len(scope) >= len(self.setup.assets) else [str(asset) for asset in scope]
        self._store.process.clear_all(by, assets)
        if self.binding:
            for asset in [None] if assets is None else filter(self.setup.parts.__contains__, assets):
                self.binding.monitor.reset(asset)

        def holds(answer: Answer) -> bool:
            replaced = scope.get(self.training.asset_of(answer), ())
            return bool(answer.mode) or not (
                replaced is None or (replaced and set(answer.sensors) <= set(replaced))
            )

        if relearn:
            self._store.keep_answers(holds)
        buffers = []
        for asset, replaced in scope.items():
            if self.training.is_blind(asset) or (relearn and not replaced):
                buffers.append(TrainingBuffer(self.setup, None, asset))
            elif replaced:
                buffers.append(self.training.buffers.get(asset) or TrainingBuffer(self.setup, (), asset))
                buffers[-1].replace(replaced)
        self.training.add_buffers(buffers)
        before, self.binding = self.binding, self._binding_in_use()
        if before and not self.binding:
            self._set_aside = before.monitor.snapshot()
        self._review_answers()

    def answered(
        self,
        findings: Iterable[Finding],
        by: str,
        refit: TrainingBuffer | None,
        labelled: int | None = None,
    ) -> None:
        """The monitor has taken an answer, or given one up. May come while a cycle waits for its reads.

        `refit` holds the readings from which a baseline is to be fitted again.
        """
        self.describe_modes()
        for finding in findings:
            self._report(finding, by if finding.accepted or finding.fault == labelled else None)
        if refit:
            self.training.add_buffers([refit])
        self._review_answers()

    def describe_modes(self) -> None:
        """Labels may give their modes a severity and advice, for as long as they are in force."""
        self._store.process.catalogue = self.setup.config.catalogue.with_labels(self._store.answers.values())

    def _review_answers(self) -> None:
        """Drop those that nothing holds any more, and tell the training buffer of the rest."""
        taught = {answer.fault for answer in self.binding.monitor.answers} if self.binding else None
        episodes = self.training.alarms

        def holds(answer: Answer) -> bool:
            if taught is None:  # A wrong edit of the config may yet be undone, and bring its baseline back.
                return bool(self._set_aside)
            is_fitted = answer.in_baseline and self.setup.learned is not None
            return answer.fault in taught or is_fitted or (not answer.mode and answer.alarm in episodes)

        self._store.keep_answers(holds)
        for alarm, answer in self._store.answers.items():
            if taught is not None and answer.fault not in taught:
                self._store.answers[alarm] = answer.model_copy(update={"fault": None})
        self.describe_modes()
        self._follow_alarms()

    def _follow_alarms(self) -> None:
        if self.training:
            book = self._store.book
            since = book.cycle - self._limit_patience
            limits = [event for event in book.standing("limit") if event.onset_cycle > since]
            self.training.follow(book.cycle, [*book.standing("process"), *limits], self._store.answers)

    async def run(self, skipped: int, deadline: float, viewer: Viewer, sharer: Viewer) -> None:
        """Just before the monitor observes, `viewer` sees what it will, and `sharer` all that was read."""
        started, behind = time.monotonic(), 0 if self._plays_recordings else skipped
        missed = behind
        # A fitted model must know that time has passed, but catching up may not cause the next overrun.
        while self.binding and behind and time.monotonic() < started + self._period / 8:
            self._observe(self.binding, NO_SENSORS, NO_VALUES)
            behind -= 1

        sensors, planned = self._planner.plan(self.binding, self.training, self._is_suspended, missed)
        self._was_reset = False
        values = await self.setup.sources.read(sensors, deadline)
        running = self._planner.note(sensors, values.scaled, skipped)
        self.outages.update(sensors[~np.isnan(values.scaled)])
        if self._suspension:
            has_gate = len(sensors) and sensors[0] == self._planner.gate
            self._suspension.update(float(values.scaled[0]) if has_gate else math.nan)
        is_suspended = self._is_suspended
        self._latest.note(sensors, values.scaled)
        is_stopped = is_suspended if running is None else is_suspended | ~running
        self._limits.observe(sensors, values.scaled, (1 + missed) * self._period, is_stopped)
        if self.binding and running is not None:
            self.binding.set_aside(self.training.unwatched | self._assets.stopped)
        sharer(None if is_suspended else self.binding, sensors, values.scaled)
        if running is not None:
            sensors, values = sensors[running], values.at(running)
            planned = None if planned is None else planned[running]

        # Reads that began before a reset may be from before the repair.
        is_void = is_suspended or self._was_reset
        seen, shown = (NO_SENSORS, NO_VALUES) if is_void else (sensors, values)
        if self.binding and planned is not None and not is_void:
            # The threshold holds for the monitor's own plans.
            seen, shown = sensors[planned], values.at(planned)
        viewer(self.binding, seen, shown.scaled)
        process = self._store.process
        if self.binding:
            self._observe(self.binding, seen, shown)
            if process.has_orphans and not np.isnan(shown.scaled).all():
                process.age_orphans(self._orphan_patience, self._can_see)
        if self.training:
            self._follow_alarms()
            paused = self.assets_of(process.orphans) | self._assets.suspended | self.outages.assets_out
            healthy = self._limits.without_crossed(sensors, values.scaled)
            self.training.add(sensors, healthy, missed, None if is_void or self.outages.all_out else paused)

    def _observe(self, binding: MonitorBinding, sensors: Indices, values: Values) -> None:
        columns, values = binding.in_model(sensors, values)
        binding.changes.note(columns, values.scaled)
        for finding in binding.monitor.observe(values.scaled, columns, values.held, binding.hour()):
            self._report(finding)
            self._store.save_soon()

    def _report(self, finding: Finding, by: str | None = None) -> None:
        assert self.binding
        boxes = self.setup.config.boxes_of(finding.sensors)
        self._store.process.report(located(finding, boxes, self.binding.changes), by)

    def _can_see(self, sensors: tuple[str, ...]) -> bool:
        numbers, asset = self.setup.config.numbers, self.setup.config.catalogue.leading_asset(sensors)
        if asset and (asset in self._assets.suspended or self.training.is_blind(asset)):
            return False
        return all(self.outages.working[numbers[name]] for name in sensors if name in numbers)

    def _blind_modes(self, working: NDArray[np.bool_]) -> list[str]:
        return self.binding.blind_modes(working) if self.binding else []
