"""Checks [sources.*] and [[sensors]] against the schemas of their drivers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from edged.alarms.catalogue import SensorEntry
from edged.alarms.limits import SensorLimits
from edged.config.amounts import Amount, QuietAmount
from edged.config.plant import Sensor, Source
from edged.config.problems import Problems, fold, keys_of, nearest
from edged.config.schema import LimitSettings, SensorSettings, SourceSettings
from edged_drivers.contract import Context, Driver, Point
from edged_drivers.errors import SetupError
from edged_drivers.registry import BUILT_IN, driver_names, load_driver
from edged_drivers.settings import Settings

MOST_SENSORS = 200_000
_LEFT_TO_A_DRIVER = ("unit", "description", "severity", "limits", "asset")
"""A third party's driver may have a key of one of these names, which then stays its own."""


@dataclass
class _Draft:
    """A source while it is checked; whatever was wrong is None."""

    driver_name: str = ""
    driver_type: type[Driver[Any, Any]] | None = None
    settings: Settings | None = None
    points: list[Point] = field(default_factory=list)
    whole: bool = True


def resolve(name: str, known: Iterable[str]) -> str | None:
    """A name as it was declared. Another letter case will do, where that is not ambiguous."""
    if name in known:
        return name
    matches = [candidate for candidate in known if candidate.casefold() == name.strip().casefold()]
    return matches[0] if len(matches) == 1 else None


def _split(table: dict[str, Any], keys: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    ours = {key: value for key, value in table.items() if key in keys}
    return ours, {key: value for key, value in table.items() if key not in keys}


def common_keys(point_type: type[Point] | None) -> list[str]:
    """The keys of a sensor that are the monitor's, and not its driver's."""
    own = keys_of(point_type) if point_type else []
    return [key for key in keys_of(SensorSettings) if not (key in _LEFT_TO_A_DRIVER and key in own)]


class SourceChecker:
    def __init__(self, problems: Problems, tables: object) -> None:
        self.sensors: list[Sensor] = []
        self.entries: dict[str, SensorEntry] = {}
        self.limits: dict[str, SensorLimits] = {}
        self.assets: dict[str, list[str]] = {}
        """The sensors that name each asset."""
        self.declared: dict[str, str] = {}
        """Each sensor's key, also of those with mistakes, so that one mistake is reported once."""
        self.budgets: dict[str, Amount] = {}
        self.quiet_budgets: dict[str, QuietAmount] = {}
        self.complete = True
        """Whether `declared` holds every sensor."""
        self._problems = problems
        self._drafts: dict[str, _Draft] = {}
        if not isinstance(tables, dict) or not tables:
            problems.add("sources", 'add a source, as in [sources.bus] with driver = "modbus-rtu"')
            return
        for name, table in tables.items():
            self._drafts[name] = self._check_source(name, problems.table(f"sources.{name}", table))

    def _check_source(self, name: str, table: dict[str, Any]) -> _Draft:
        key, problems = f"sources.{name}", self._problems
        common, own = _split(table, keys_of(SourceSettings))
        if (source := problems.validate(key, SourceSettings, common)) and source.budget:
            self.budgets[name] = source.budget
        if source and source.quiet_budget:
            self.quiet_budgets[name] = source.quiet_budget
        if not isinstance(given := common.get("driver"), str):
            return _Draft()
        driver_name = next((known for known in driver_names() if fold(known) == fold(given)), given)
        try:
            driver_type = load_driver(driver_name)
        except KeyError:
            problems.add(f"{key}.driver", f"unknown driver {given!r}{nearest(given, driver_names())}")
        except SetupError as error:
            problems.add(f"{key}.driver", str(error))
        else:
            settings = problems.validate(key, driver_type.settings_type, own, keys_of(SourceSettings))
            return _Draft(driver_name, driver_type, settings)
        return _Draft()

    def source_of(self, table: dict[str, Any]) -> str | None:
        if "source" not in table and len(self._drafts) == 1:
            return next(iter(self._drafts))
        return resolve(str(table.get("source")), self._drafts)

    def point_type(self, source: str | None) -> type[Point] | None:
        driver_type = self._drafts[source].driver_type if source else None
        return driver_type.point_type if driver_type else None

    def add_sensor(self, key: str, table: dict[str, Any]) -> None:
        problems = self._problems
        source = self.source_of(table)
        common, own = _split(table, common_keys(self.point_type(source)))
        limits = common.pop("limits", None)
        if source:
            common["source"] = source
        elif isinstance(given := table.get("source"), str):
            problems.add(f"{key}.source", f"unknown source {given!r}{nearest(given, self._drafts)}")
        sensor = problems.validate(key, SensorSettings, common)
        if isinstance(name := table.get("name"), str):
            self._declare(key, name)
        if limits is not None:
            self._add_limits(f"{key}.limits", str(name), limits)
        if sensor and any(entry := SensorEntry(sensor.unit, sensor.description, sensor.severity)):
            self.entries[sensor.name] = entry
        if sensor and sensor.asset:
            self.assets.setdefault(sensor.asset, []).append(sensor.name)
        if ("mean" in table) != ("sd" in table):
            problems.add(f"{key}.{'sd' if 'mean' in table else 'mean'}", "give both mean and sd, or neither")
        if not (source and (point_type := self.point_type(source))):
            return
        point = problems.validate(key, point_type, own | {"name": str(name)}, keys_of(SensorSettings))
        if point and sensor:
            self._drafts[source].points.append(point)
            keys = ("mean", "sd", "max_gap", "min_gap", "role", "signal")
            self.sensors.append(Sensor(sensor.name, source, **{key: getattr(sensor, key) for key in keys}))
        else:
            self._drafts[source].whole = False

    def _add_limits(self, key: str, sensor: str, table: object) -> None:
        folded = self._problems.table(key, table)
        if isinstance(table, dict) and (
            own := self._problems.validate(key, LimitSettings, folded, (), sensor)
        ):
            self.limits[sensor] = SensorLimits(
                own.levels, own.deadband, own.delay, own.while_suspended, own.read_every
            )

    def _declare(self, key: str, name: str) -> None:
        if name in self.declared:
            self._problems.add(f"{key}.name", f"duplicate name {name!r}, first used by {self.declared[name]}")
        else:
            self.declared[name] = key

    def finish(self, monitor: str, cycle: float, broker: Settings | None, trial: bool) -> dict[str, Source]:
        """Add the sensors that sources imply. With `trial`, let each driver judge its settings as a whole."""
        sources = {}
        for name, draft in self._drafts.items():
            if not (draft.driver_type and draft.settings):
                implies = draft.driver_type and draft.driver_type.layout is not Driver.layout
                self.complete &= not implies and bool(draft.points or not draft.whole)
                continue
            try:
                implied = draft.driver_type.implied_points(draft.settings, name)
                for point in implied:
                    self._declare(f"sources.{name}", point.name)
                    self.sensors.append(Sensor(point.name, name))
                points = (*draft.points, *implied)
                # A bus must not be reopened because [mqtt] changed.
                may_use_broker = (
                    draft.driver_name in ("mqtt", "sparkplug") or draft.driver_name not in BUILT_IN
                )
                context = Context(monitor, name, cycle, broker if may_use_broker else None)
                source = Source(name, draft.driver_name, draft.driver_type, draft.settings, points, context)
                if not points and draft.whole:
                    self._problems.notes.append(f"source {name!r} has no sensors and is not opened")
                    continue
                if trial and draft.whole:
                    _ = source.unopened_driver
                sources[name] = source
            except SetupError as error:
                self.complete = False
                self._problems.add(f"sources.{name}", str(error))
        if self.complete and not 0 < len(self.declared) <= MOST_SENSORS:
            self._problems.add(
                "sensors",
                f"there are {len(self.declared)}; list from 1 to {MOST_SENSORS:,} under [[sensors]]",
            )
        return sources
