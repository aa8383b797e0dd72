"""Loads a config, reporting every mistake in one pass."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from edged.alarms.catalogue import Catalogue, ModeEntry
from edged.config.assets import read_assets
from edged.config.cycles import cycles_within
from edged.config.document import read_document
from edged.config.lists import read_mode_list, read_sensor_list
from edged.config.min_gaps import min_gap_problem
from edged.config.plant import Asset, Config, Source, gates_of
from edged.config.problems import Problems, nearest
from edged.config.schema import (
    FORMAT,
    ModeListSettings,
    ModeSettings,
    MonitorSettings,
    MqttSettings,
    PatternSettings,
    SuspendSettings,
    WebSettings,
)
from edged.config.sources import SourceChecker, resolve
from edged.detection.methods import PER_SENSOR_METHODS
from edged_drivers.shared.text.durations import format_duration

TABLES = (
    *("version", "monitor", "mqtt", "web", "suspend", "sources", "assets"),
    *("sensors", "sensor_lists", "modes", "mode_lists", "patterns"),
)
FEWEST_CYCLES_BETWEEN_FALSE_ALARMS = 10
MOST_CYCLES_BETWEEN_FALSE_ALARMS = 10**15

M = TypeVar("M", bound=BaseModel)


def load_config(path: Path | str, needs_model: bool = True) -> Config:
    """Touches no device. Raises InputError. Unless it `needs_model`, that file may be yet to be made."""
    return _Loader(Path(path).absolute(), needs_model).load()


def load_mqtt(path: Path) -> MqttSettings:
    """Just the [mqtt] table, from a config or from a file that holds nothing else."""
    problems = Problems(path.absolute())
    table = problems.table("", read_document(path)).get("mqtt", {})
    settings = problems.validate("mqtt", MqttSettings, problems.table("mqtt", table))
    problems.raise_any()
    assert settings
    return settings


class _Loader:
    def __init__(self, path: Path, needs_model: bool) -> None:
        self._path, self._needs_model = path, needs_model
        self._files = [path]
        self._problems = Problems(path)
        self._document = self._problems.table("", read_document(path, self._problems.notes))
        self._check_tables()
        self._checker = SourceChecker(self._problems, self._document.get("sources"))

    def load(self) -> Config:
        problems, checker = self._problems, self._checker
        table = {"name": self._path.stem} | problems.table("monitor", self._document.get("monitor", {}))
        monitor = problems.validate("monitor", MonitorSettings, table)
        mqtt = self._optional("mqtt", MqttSettings)
        web = self._optional("web", WebSettings)

        self._add_sensors()
        known = monitor or MonitorSettings(name="edged")
        judged = monitor is not None and (mqtt is not None or "mqtt" not in self._document)
        sources = checker.finish(known.name, known.cycle, mqtt, trial=judged)
        suspend = self._suspend(table.get("budget"))
        assets = read_assets(self._document.get("assets", {}), checker, problems, self._sensor)
        modes = self._modes()
        patterns = self._patterns(sources)
        self._check_budgets(table.get("budget"), sources)
        if monitor:
            self._check_promise(monitor)
            self._check_assets(monitor, suspend, assets)
            gates = gates_of(suspend, assets)
            self._check_baseline(monitor, gates, assets)
            self._check_limits(monitor)
            self._check_min_gaps(monitor, gates)
        problems.raise_any()

        return Config(
            path=self._path,
            files=tuple(self._files),
            digest=digest_of(self._files),
            content=self._path.read_bytes(),
            monitor=known,
            mqtt=mqtt,
            web=web,
            suspend=suspend,
            sources=sources,
            source_budgets={name: checker.budgets[name] for name in sources if name in checker.budgets},
            source_quiet_budgets={n: one for n, one in checker.quiet_budgets.items() if n in sources},
            sensors=tuple(checker.sensors),
            modes=tuple(mode for mode in modes if not mode.only_describes),
            patterns=patterns,
            notes=tuple(problems.notes),
            catalogue=Catalogue(
                checker.entries,
                {mode.name: _entry_of(mode) for mode in modes},
                {name: asset.severity for name, asset in assets.items() if asset.severity},
            ),
            limits=checker.limits,
            assets=assets,
        )

    def _check_tables(self) -> None:
        if (version := self._document.get("version", FORMAT)) not in (FORMAT, str(FORMAT)):
            self._problems.add("version", f"this edged reads config format {FORMAT}, not {version!r}")
            self._problems.raise_any()
        for key in self._document:
            if key not in TABLES:
                self._problems.add(key, f"unknown key{nearest(key, TABLES)}")

    def _optional(self, key: str, schema: type[M]) -> M | None:
        if key not in self._document:
            return None
        return self._problems.validate(key, schema, self._problems.table(key, self._document[key]))

    def _tables(self, key: str) -> list[tuple[str, dict[str, Any]]]:
        return self._problems.tables(key, self._document.get(key, []))

    def _add_sensors(self) -> None:
        entries = self._tables("sensors")
        for key, defaults in self._tables("sensor_lists"):
            if isinstance(file := defaults.pop("file", None), str):
                self._files.append(self._path.parent / file)
                entries += read_sensor_list(key, self._files[-1], defaults, self._checker, self._problems)
            else:
                self._problems.add(f"{key}.file", "give the name of a CSV file")
        for key, table in entries:
            self._checker.add_sensor(key, table)

    def _sensor(self, key: str, name: str) -> str:
        declared = self._checker.declared
        found = resolve(name, declared)
        if found is None and self._checker.complete:
            self._problems.add(key, f"unknown sensor {name!r}{nearest(name, declared)}")
        return found or name

    def _by_sensor(self, key: str, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {self._sensor(f"{key}.{name}", name): value for name, value in values.items()}

    def _suspend(self, budget: object) -> SuspendSettings | None:
        if not (suspend := self._optional("suspend", SuspendSettings)):
            return None
        if budget == 1:
            self._problems.add(
                "monitor.budget", "the [suspend] sensor takes one read a cycle; allow 2 or more"
            )
        return suspend.model_copy(update={"sensor": self._sensor("suspend.sensor", suspend.sensor)})

    def _modes(self) -> tuple[ModeSettings, ...]:
        entries = self._tables("modes")
        for key, table in self._tables("mode_lists"):
            if listed := self._problems.validate(key, ModeListSettings, table):
                self._files.append(listed.file)
                entries += read_mode_list(key, listed.file, self._problems)
        modes = []
        first_used: dict[str, str] = {}
        for key, table in entries:
            name = table.get("name")
            if isinstance(name, str) and first_used.setdefault(name, key) != key:
                self._problems.add(
                    f"{key}.name", f"duplicate name {name!r}, first used by {first_used[name]}"
                )
            for change in {"shift", "spread"} & table.keys():
                table[change] = self._by_sensor(f"{key}.{change}", table[change])
            if mode := self._problems.validate(key, ModeSettings, table):
                modes.append(mode)
        return tuple(modes)

    def _patterns(self, sources: dict[str, Source]) -> tuple[PatternSettings, ...]:
        patterns = []
        for key, table in self._tables("patterns"):
            if not (pattern := self._problems.validate(key, PatternSettings, table)):
                continue
            source = pattern.source and self._checker.source_of(table)
            if pattern.source and not source:
                hint = nearest(pattern.source, sources)
                self._problems.add(f"{key}.source", f"unknown source {pattern.source!r}{hint}")
            if (pattern.kind == "causal") != bool(pattern.causes):
                self._problems.add(f"{key}.causes", 'this key goes with kind = "causal", and only with it')
            sensors = pattern.sensors and tuple(self._sensor(f"{key}.sensors", s) for s in pattern.sensors)
            causes = {
                effect: self._by_sensor(f"{key}.causes.{effect}", coefficients)
                for effect, coefficients in self._by_sensor(f"{key}.causes", pattern.causes).items()
            }
            self._add_file(f"{key}.mask", pattern.mask)
            patterns.append(
                pattern.model_copy(update={"source": source, "sensors": sensors, "causes": causes})
            )
        return tuple(patterns)

    def _add_file(self, key: str, path: Path | None) -> None:
        if path and path.is_file():
            self._files.append(path)
        elif path:
            self._problems.add(key, f"there is no file {path}")

    def _check_budgets(self, budget: object, sources: dict[str, Source]) -> None:
        checker = self._checker
        count = len(checker.declared)
        if checker.complete and isinstance(budget, int) and budget > count > 0:
            self._problems.add("monitor.budget", f"{budget} reads a cycle is more than the {count} sensors")
        for name, own in checker.budgets.items():
            if name in sources and isinstance(own, int) and own > (count := len(sources[name].points)):
                self._problems.add(f"sources.{name}.budget", f"{own} reads is more than its {count} sensors")

    def _check_promise(self, monitor: MonitorSettings) -> None:
        fewest, most = FEWEST_CYCLES_BETWEEN_FALSE_ALARMS, MOST_CYCLES_BETWEEN_FALSE_ALARMS
        if not fewest <= monitor.false_alarm_cycles <= most:
            self._problems.add(
                "monitor.false_alarm_every",
                f"this is {monitor.false_alarm_cycles} cycles; it must be from {fewest} to {most:.0e}",
            )

    def _check_limits(self, monitor: MonitorSettings) -> None:
        for name, limits in self._checker.limits.items():
            if limits.read_every and not cycles_within(limits.read_every, monitor.cycle):
                self._problems.add(
                    f"{self._checker.declared.get(name, name)}.limits.read_every",
                    f"no sensor is read more often than the cycle of {format_duration(monitor.cycle)}; "
                    f"shorten the cycle, or lengthen this (in {name!r})",
                )

    def _check_min_gaps(self, monitor: MonitorSettings, gates: set[str]) -> None:
        checker = self._checker
        for sensor in checker.sensors:
            read_every = checker.limits[sensor.name].read_every if sensor.name in checker.limits else None
            if problem := min_gap_problem(sensor, monitor.cycle, read_every, sensor.name in gates):
                self._problems.add(f"{checker.declared[sensor.name]}.min_gap", problem)

    def _check_assets(
        self, monitor: MonitorSettings, suspend: SuspendSettings | None, assets: dict[str, Asset]
    ) -> None:
        if assets and monitor.method in ("mtssrp", *PER_SENSOR_METHODS):
            self._problems.add(
                "monitor.method",
                f"{monitor.method!r} takes the plant for one machine, so it has no assets; use `informed`",
            )
        fewest = 3 if suspend else 2
        is_short = isinstance(monitor.budget, int) and monitor.budget < fewest
        if is_short and any(asset.suspend for asset in assets.values()):
            self._problems.add(
                "monitor.budget",
                f"an asset's suspend sensor is read along with its other sensors; allow {fewest} or more",
            )
        for name, asset in assets.items():
            if asset.model not in self._files:
                self._add_file(f"assets.{name}.model", asset.model)

    def _check_baseline(self, monitor: MonitorSettings, gates: set[str], assets: dict[str, Asset]) -> None:
        self._add_file("monitor.model", monitor.model if self._needs_model else None)
        sensors = self._checker.sensors
        if not any(sensor.mean is not None for sensor in sensors):
            return
        exempt = gates | {name for asset in assets.values() if asset.model for name in asset.sensors}
        lacking = [s.name for s in sensors if s.mean is None and s.sd is None and s.name not in exempt]
        if monitor.model:
            self._problems.notes.append("the sensors' mean and sd are not used, since monitor.model is given")
        elif lacking:
            self._problems.add(
                f"{self._checker.declared[lacking[0]]}.mean",
                f"{len(lacking)} of the sensors have no mean and sd ({', '.join(lacking[:5])}); "
                "give them for every sensor, or for none so that they are learned",
            )


def _entry_of(mode: ModeSettings) -> ModeEntry:
    return ModeEntry(mode.severity if "severity" in mode.model_fields_set else None, mode.advice)


def digest_of(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:12]
