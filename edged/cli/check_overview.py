"""What a config will monitor, and what about it deserves a warning."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from edged.alarms.events import LEVELS
from edged.cli.check_assets import asset_overview, describe_assets
from edged.config.amounts import Span
from edged.config.budget import Budget, budget_of, budget_warnings
from edged.config.limit_reads import lateness, timetable_of
from edged.config.model import build_model, placed
from edged.config.paths import state_directory
from edged.config.plant import Config, Source
from edged.config.problems import nearest
from edged.config.training import (
    camera_reads,
    cycles_to_first_fit,
    cycles_to_learn,
    provenance_of,
    reads_to_learn,
)
from edged.daemon.control.client import last_run_with
from edged.daemon.host.confinement import confinement_warnings
from edged.daemon.storage.baseline import find_baseline, has_run_with
from edged.detection.model import Model
from edged.errors import InputError
from edged.text import quantity, some_of
from edged_drivers.errors import SetupError
from edged_drivers.modbus.pdu import TABLES
from edged_drivers.modbus.points import ModbusPoint
from edged_drivers.shared.broker import make_client
from edged_drivers.shared.text.durations import format_duration

FAINTEST_SHIFT = 0.05
"""In standard deviations: a smaller one takes tens of thousands of reads to see."""
MOST_LIMITS_SHOWN = 20


def overview_of(config: Config) -> dict[str, Any]:
    settings = config.monitor
    budget = budget_of(config, reserve_gate=False)
    warnings = [*config.notes, *budget_warnings(config, budget), *confinement_warnings(config)]
    state = state_directory(settings.name, settings.state_dir)
    has_run = settings.model is not None and any(
        has_run_with(each, provenance_of(config)) for each in (state, *last_run_with(config.path))
    )
    model = build_model(config, notes=warnings, has_run=has_run)
    in_force = _learned_site(config, state) or model
    config = placed(config, in_force)
    modes = model.mode_names if model else [mode.name for mode in config.modes]
    if unseen := _faint_modes(config, model):
        warnings.append(
            f"no sensor can see these modes, as they move none by {FAINTEST_SHIFT} sd: {some_of(unseen, 10)}"
        )
    warnings += [
        f"mode {name!r} has no shift and is not in the model, so it serves once an alarm is labelled so"
        + (nearest(name, modes) if modes else "")
        for name in config.catalogue.modes
        if name not in {*modes, *(mode.name for mode in config.modes)}
    ]
    learning = cycles_to_learn(config, budget.typical_reads)
    count = len(config.sensors)
    first = cycles_to_first_fit(config, learning, reads_to_learn(config, budget, count) / count)
    is_learned = not (model and (settings.model or any(sensor.sd for sensor in config.sensors)))
    if is_learned:
        warnings += _learning_warnings(config, learning, budget)
    try:
        if config.mqtt:
            make_client(config.mqtt, "")
    except SetupError as error:
        # Only a warning: the service may have credentials that this shell lacks.
        warnings.append(f"mqtt: {error}")
    try:
        if config.web:
            config.web.read_token()
    except SetupError as error:
        warnings.append(f"web: {error}")
    return {
        "monitor": settings.name,
        "sensors": len(config.sensors),
        "sources": {
            name: {"driver": s.driver_name, "sensors": len(s.points)} for name, s in config.sources.items()
        },
        "addresses": [each for name, source in config.sources.items() for each in _addresses(name, source)],
        "roles": config.roles,
        "assets": asset_overview(config, in_force),
        "limits": _limits(config),
        "cycle_seconds": settings.cycle,
        "bus_seconds": settings.budget.seconds if isinstance(settings.budget, Span) else None,
        "reads": budget.typical_reads,
        "quiet_reads": budget.quiet_reads and round(budget.quiet_reads, 3),
        "source_budgets": {name: budget.price_text(name, limit) for name, limit in budget.priced.items()},
        "method": settings.method,
        "false_alarm_every_cycles": settings.false_alarm_cycles,
        "baseline": "learned" if is_learned else "model" if settings.model else "config",
        "learn_seconds": learning * settings.cycle if is_learned else None,
        "monitors_after_seconds": first * settings.cycle if is_learned else None,
        "modes": list(modes),
        "patterns": len(config.patterns),
        "catch_all": model.catch_all if model else settings.catch_all is not False,
        "topic": config.mqtt and f"{config.mqtt.prefix}/{settings.name}",
        "broker": config.mqtt and config.mqtt.public_url,
        "warnings": warnings,
    }


def _learned_site(config: Config, state: Path) -> Model | None:
    """The baseline that was learned here, if it has assets, which a fit may have found."""
    with suppress(InputError, OSError):
        provenance = provenance_of(config)
        for directory in (state, *last_run_with(config.path)):
            if (learned := find_baseline(directory, provenance)) and learned.model.assets:
                return learned.under(provenance)
    return None


def _limits(config: Config) -> list[dict[str, Any]]:
    periods, cycle, found = timetable_of(config, budget_of(config)).periods(), config.monitor.cycle, []
    for name, limits in config.limits.items():
        # A read just before its turn keeps a sensor with a min_gap from that turn, until the gap has passed.
        period = max(periods[config.numbers[name]], config.least_gaps[config.numbers[name]].item())
        seconds = period * cycle, *lateness(period, cycle, limits.delay)
        keys = "read_every_seconds", "seen_within_seconds", "alarm_within_seconds"
        times = {key: round(value, 6) for key, value in zip(keys, seconds, strict=True)}
        levels = {str(level): value for level, value in limits.levels.items()}
        found.append({"sensor": name, "unit": config.catalogue.sensor(name).unit, **levels, **times})
    return found


def _describe_limits(limits: list[dict[str, Any]]) -> Iterator[str]:
    for one in limits[:MOST_LIMITS_SHOWN]:
        levels = ", ".join(f"{key} {quantity(one[key], one['unit'], 15)}" for key in LEVELS if key in one)
        every, seen, alarm = (format_duration(one[key]) for key in one if key.endswith("_seconds"))
        yield (
            f"  limit     {one['sensor']}: {levels}; read at least every {every}, so a crossing is seen "
            f"within {seen}" + (f" and alarms within {alarm}" if alarm != seen else "")
        )
    if rest := limits[MOST_LIMITS_SHOWN:]:
        latest = format_duration(max(one["alarm_within_seconds"] for one in rest))
        yield f"  limit     {len(rest):,} more, which alarm within {latest}; --json lists them"


def _addresses(name: str, source: Source) -> list[dict[str, Any]]:
    """For each unit and table of a Modbus source, the runs of addresses that hold its sensors."""
    tables: dict[tuple[int, int], dict[str, Any]] = {}
    for unit, function, start, end in sorted(p.span() for p in source.points if isinstance(p, ModbusPoint)):
        blank = {"source": name, "unit_id": unit, "table": TABLES[function], "sensors": 0, "ranges": []}
        table = tables.setdefault((unit, function), blank)
        table["sensors"] += 1
        if table["ranges"] and start <= table["ranges"][-1][1] + 1:
            table["ranges"][-1][1] = max(table["ranges"][-1][1], end - 1)
        else:
            table["ranges"].append([start, end - 1])
    return list(tables.values())


def _describe_addresses(table: dict[str, Any]) -> str:
    ranges = [f"{first}-{last}" if last > first else str(first) for first, last in table["ranges"]]
    shown = ranges if len(ranges) <= 8 else [*ranges[:6], f"{len(ranges) - 7} more ranges", ranges[-1]]
    return f"  addresses {table['source']}, unit {table['unit_id']}: {table['table']} {', '.join(shown)} (from 0)"


def _faint_modes(config: Config, model: Model | None) -> list[str]:
    if model:
        changes = [
            (mode.name, [*mode.shift, *(() if mode.spread is None else mode.spread - 1)])
            for mode in model.modes
            if mode.covariance is None
        ]
    else:
        changes = [
            (m.name, [*m.shift.values(), *(ratio - 1 for ratio in m.spread.values())]) for m in config.modes
        ]
    return [name for name, sizes in changes if max(map(abs, sizes)) < FAINTEST_SHIFT]


def _learning_warnings(config: Config, cycles: int, budget: Budget) -> list[str]:
    settings = config.monitor
    warnings = []
    if (cycles + 1) * settings.cycle < settings.learn_for:
        warnings.append(
            f"learning stops after {format_duration(cycles * settings.cycle)} to bound memory; "
            "for longer, use `edged record` and `edged fit`"
        )
    reads = budget.mean_reads + sum(camera_reads(config, budget.typical_reads).values())
    if (each := int(cycles * reads / len(config.sensors))) < 100:
        warnings.append(f"learning reads each sensor only about {each} times; lengthen monitor.learn_for")
    return warnings


def describe(overview: dict[str, Any]) -> list[str]:
    cycle, every = overview["cycle_seconds"], overview["false_alarm_every_cycles"]
    reads = f"{overview['reads']} of {overview['sensors']} sensors"
    if overview["bus_seconds"]:
        reads = f"{format_duration(overview['bus_seconds'])} of bus time (about {reads})"
    elif priced := overview["source_budgets"]:
        each = (f"{amount} on {name}" for name, amount in priced.items())
        reads = f"{', '.join(each)} (about {reads})"
    calm = (
        f"; about {overview['quiet_reads']:g} while nothing is suspected" if overview["quiet_reads"] else ""
    )
    baseline = {
        "model": "the fitted model",
        "config": "the config's mean and sd",
        "learned": f"learned over the first {format_duration(overview['learn_seconds'] or 0)} of running",
    }[overview["baseline"]]
    if overview["monitors_after_seconds"] != overview["learn_seconds"]:
        baseline += f"; monitoring starts after about {format_duration(overview['monitors_after_seconds'])}"
    modes = [f"{len(overview['modes'])} ({some_of(overview['modes'], 8)})"] if overview["modes"] else []
    modes += ["those of the patterns"] if overview["patterns"] and overview["baseline"] == "learned" else []
    modes += ["any other change, as `unknown`"] if overview["catch_all"] else []
    alarms = (
        f"{overview['topic']}/events on {overview['broker']}" if overview["topic"] else "the log and journal"
    )
    return [
        f"{overview['monitor']}: the config is valid",
        *(
            f"  source    {name}: {s['driver']}, sensors: {s['sensors']}"
            for name, s in overview["sources"].items()
        ),
        *map(_describe_addresses, overview["addresses"]),
        *(f"  {role:9} {some_of(names, 8)}" for role, names in overview["roles"].items() if names),
        *describe_assets(overview["assets"]),
        f"  reads     {reads} every {format_duration(cycle)}, chosen by the method `{overview['method']}`{calm}",
        *_describe_limits(overview["limits"]),
        f"  baseline  {baseline}",
        f"  modes     {' and '.join(modes)}",
        f"  promise   one false alarm in {format_duration(every * cycle)} ({every:,} cycles), on average",
        f"  alarms    to {alarms}",
        *(f"warning: {warning}" for warning in overview["warnings"]),
    ]
