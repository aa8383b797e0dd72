"""A config that has passed every check."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edged.alarms.catalogue import Catalogue
from edged.alarms.limits import SensorLimits
from edged.config.amounts import Amount, QuietAmount, rounded, scaled
from edged.config.cycles import cycles_to_cover, cycles_within
from edged.config.schema import (
    ModeSettings,
    MonitorSettings,
    MqttSettings,
    PatternSettings,
    SuspendSettings,
    WebSettings,
)
from edged_drivers.contract import Context, Driver, Indices, Point
from edged_drivers.settings import Settings


@dataclass(frozen=True, slots=True)
class Sensor:
    name: str
    source: str
    mean: float | None = None
    sd: float | None = None
    max_gap: float | None = None
    role: str | None = None
    signal: str | None = None
    min_gap: float | None = None

    def least_gap(self, cycle: float) -> int:
        """The fewest cycles from one read to the next."""
        return max(1, cycles_to_cover(self.min_gap, cycle)) if self.min_gap else 1

    def longest_gap(self, cycle: float) -> float:
        """The most cycles from one read to the next, which is infinite with no `max_gap`."""
        return max(1, cycles_within(self.max_gap, cycle)) if self.max_gap else math.inf


@dataclass(frozen=True, slots=True)
class Asset:
    name: str
    sensors: tuple[str, ...] = ()
    """Those that the config gives it. With none, this describes an asset of the model's."""
    type: str | None = None
    suspend: SuspendSettings | None = None
    severity: str | None = None
    model: Path | None = None


def gates_of(suspend: SuspendSettings | None, assets: dict[str, Asset]) -> set[str]:
    """The sensors that suspend the monitor or an asset. They need no baseline."""
    conditions = (suspend, *(asset.suspend for asset in assets.values()))
    return {condition.sensor for condition in conditions if condition}


@dataclass(frozen=True)
class Source:
    """Equal to another only if a driver opened for one would serve for the other."""

    name: str
    driver_name: str
    driver_type: type[Driver[Any, Any]]
    settings: Settings
    points: tuple[Point, ...]
    context: Context

    def new_driver(self) -> Driver[Any, Any]:
        return self.driver_type(self.settings, self.points, self.context)

    @cached_property
    def unopened_driver(self) -> Driver[Any, Any]:
        """Never started: it is only asked for costs and layout."""
        return self.new_driver()


@dataclass(frozen=True)
class Config:
    path: Path
    files: tuple[Path, ...]
    """The config and the files that it names, which a reload reads again."""
    digest: str
    content: bytes = field(repr=False)
    monitor: MonitorSettings
    mqtt: MqttSettings | None
    web: WebSettings | None
    suspend: SuspendSettings | None
    sources: dict[str, Source]
    source_budgets: dict[str, Amount]
    sensors: tuple[Sensor, ...]
    modes: tuple[ModeSettings, ...]
    """Those with a shift or a spread. The catalogue has the rest."""
    patterns: tuple[PatternSettings, ...]
    notes: tuple[str, ...]
    catalogue: Catalogue
    limits: dict[str, SensorLimits]
    """By sensor."""
    assets: dict[str, Asset] = field(default_factory=dict)
    """As declared. `assets_in_force` adds those of the model, and the rest of the plant."""
    source_quiet_budgets: dict[str, QuietAmount] = field(default_factory=dict)

    def on_budget(self, budget: Amount | None, quiet: QuietAmount | None = None) -> "Config":
        """A `budget` replaces all of this config's, and `quiet` alone only its quiet ones."""
        if not (budget or quiet):
            return self
        monitor = self.monitor.model_copy(
            update={"budget": budget or self.monitor.budget, "quiet_budget": quiet}
        )
        own = {} if budget else self.source_budgets
        return replace(self, monitor=monitor, source_budgets=own, source_quiet_budgets={})

    def spending_times(self, factor: float) -> "Config":
        """With its quiet budgets scaled, or if it has none, its budgets. A whole number stays one."""
        monitor, most = self.monitor, len(self.sensors)
        if monitor.quiet_budget or self.source_quiet_budgets:
            own = {name: scaled(one, factor) for name, one in self.source_quiet_budgets.items()}
            overall = monitor.quiet_budget and scaled(monitor.quiet_budget, factor)
            return replace(
                self, monitor=monitor.model_copy(update={"quiet_budget": overall}), source_quiet_budgets=own
            )
        whole = {
            name: rounded(scaled(one, factor), len(self.sources[name].points))
            for name, one in self.source_budgets.items()
        }
        budget = monitor.budget and rounded(scaled(monitor.budget, factor), most)
        return replace(self, monitor=monitor.model_copy(update={"budget": budget}), source_budgets=whole)

    @cached_property
    def least_gaps(self) -> Indices:
        """For each sensor, the fewest cycles from one read to the next."""
        return np.array([sensor.least_gap(self.monitor.cycle) for sensor in self.sensors], np.int64)

    @cached_property
    def gates(self) -> set[str]:
        return gates_of(self.suspend, self.assets)

    @cached_property
    def asset_sizes(self) -> list[int]:
        """Of the assets that the catalogue knows, each with the sensors that are in no one asset."""
        unplaced = len(self.sensors) - len(self.catalogue.holders)
        return [own + unplaced for own in Counter(self.catalogue.holders.values()).values()]

    @cached_property
    def roles(self) -> dict[str, list[str]]:
        """The sensors' names, under a model's words for their roles."""
        kinds = {"context": "context", "counters": "counter", "angles": "angle"}
        return {
            role: [one.name for one in self.sensors if kind in (one.role, one.signal)]
            for role, kind in kinds.items()
        }

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each sensor's position in `sensors`."""
        return {sensor.name: number for number, sensor in enumerate(self.sensors)}

    def sensors_of(self, source: str) -> Indices:
        """The sensor number of each of a source's points."""
        return np.array([self.numbers[point.name] for point in self.sources[source].points], dtype=np.int64)

    def boxes_of(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Where each of these sensors lies in its camera's frame, if it has one."""
        numbers = [self.numbers[name] for name in names if name in self.numbers]
        return {self.sensors[n].name: self._boxes[n].tolist() for n in numbers if self._boxes[n].any()}

    @cached_property
    def _boxes(self) -> Indices:
        boxes = np.zeros((len(self.sensors), 4), dtype=np.int64)
        for name, source in self.sources.items():
            if layout := source.unopened_driver.layout():
                boxes[self.sensors_of(name)] = layout.boxes
        return boxes
