"""`edged probe`: read once, and show what came."""

import json
import math
import sys
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edged.cli.options import ConfigArgument, JsonOption, seconds_of
from edged.errors import InputError
from edged.text import printable

if TYPE_CHECKING:
    from edged.config.plant import Config, Sensor, Source
    from edged_drivers.contract import Point, Probe

MOST_SHOWN = 200
"""Sensors of one source shown to a person who named none; a camera has thousands."""
BUS_PATIENCE = 3600.0
"""A bus returns when it has asked for everything, and its own timeouts bound that."""
NEAR, FAR = 4.0, 10.0
"""In standard deviations from the configured mean."""

Report = dict[str, Any]


def probe(
    config: ConfigArgument,
    sensors: Annotated[
        list[str] | None, typer.Argument(metavar="[SENSOR]...", help="By default, every sensor.")
    ] = None,
    wait: Annotated[str, typer.Option(help="How long to wait for a source that sends unasked.")] = "10s",
    as_json: JsonOption = False,
) -> None:
    """Read once and show raw and decoded values. Exits with 1 if a sensor did not answer."""
    import asyncio

    from edged.config.load import load_config

    seconds = seconds_of("--wait", wait)
    loaded = load_config(config)
    for note in loaded.notes:
        print(f"warning: {printable(note)}", file=sys.stderr)
    chosen = _choose(loaded, sensors or [], limit=None if as_json or sensors else MOST_SHOWN)

    async def probe_all() -> list[list[Report]]:
        return await asyncio.gather(*(_probe_source(loaded, name, chosen[name], seconds) for name in chosen))

    reports = [report for source in asyncio.run(probe_all()) for report in source]
    advised: dict[str, str] = {}
    for report in reports:
        print(json.dumps(report) if as_json else "\n".join(map(printable, _describe(report, advised))))
    if any(report["missing"] not in (None, "invalid") for report in reports):
        raise typer.Exit(1)


def _choose(config: "Config", names: list[str], limit: int | None) -> dict[str, list[int]]:
    """The point numbers to read, by source."""
    from edged.config.problems import nearest
    from edged.config.sources import resolve

    wanted = {name: resolve(name, config.numbers) for name in names}
    if unknown := [name for name, found in wanted.items() if found is None]:
        hints = (f"{config.path}: unknown sensor {name!r}{nearest(name, config.numbers)}" for name in unknown)
        raise InputError("\n".join(hints))
    named = set(wanted.values())
    chosen = {}
    for name, source in config.sources.items():
        points = [number for number, point in enumerate(source.points) if not names or point.name in named]
        if limit and len(points) > limit:
            print(
                f"{name}: showing {limit} of {len(points)} sensors; name others, or use --json",
                file=sys.stderr,
            )
        if points:
            chosen[name] = points[:limit]
    return chosen


async def _probe_source(config: "Config", name: str, points: list[int], wait: float) -> list[Report]:
    import numpy as np

    source = config.sources[name]
    driver = source.new_driver()
    print(f"{name}: reading through {source.driver_name}", file=sys.stderr)
    try:
        await driver.start()
        deadline = time.monotonic() + (BUS_PATIENCE if driver.blocks() else wait)
        probes = await driver.probe(np.array(points, dtype=np.int64), deadline)
        reasons = {point: outage.reason for outage in driver.outages() for point in outage.points}
    finally:
        await driver.close()
    return [_report(config, source, found, reasons.get(found.point, "")) for found in probes]


def _report(config: "Config", source: "Source", found: "Probe", outage: str) -> Report:
    point = source.points[found.point]
    raw = None if isinstance(found.raw, str) else found.raw
    value = None if raw is None else raw * point.scale + point.offset
    missing = str(found.raw) if raw is None else None
    if value is not None and not math.isfinite(value):
        value, missing = None, "invalid"
    hint = _better_reading(config.sensors[config.numbers[point.name]], point, value, found.details)
    return {
        "sensor": point.name,
        "source": source.name,
        "value": value,
        "raw": raw,
        "missing": missing,
        "round_trip": found.round_trip,
        "details": dict(found.details),
        "advice": "; ".join(filter(None, [found.advice or (outage if missing else ""), hint])),
    }


def _better_reading(sensor: "Sensor", point: "Point", value: float | None, details: Mapping[str, Any]) -> str:
    """If the value is far from the configured mean, the first other order or address that is near it."""
    mean, sd = sensor.mean, sensor.sd
    if mean is None or sd is None or (value is not None and abs(value - mean) < FAR * sd):
        return ""
    scale = point.scale * 10.0 ** min(details.get("exponent", 0), 99)
    for place in _places(details):
        for order, raw in place.get("orders", {}).items():
            if raw is not None and abs((other := raw * scale + point.offset) - mean) < NEAR * sd:
                where = f'address {place["address"]} in order "{order}"'
                return f"{where} gives {other:.7g}, near the mean of {mean:g}"
    return ""


def _places(details: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """A register's own address, then its neighbours."""
    return [details, *details["neighbours"]] if "neighbours" in details else []


def _describe(report: Report, advised: dict[str, str]) -> Iterator[str]:
    """`advised` remembers who first got each piece of advice, since a dead device has many sensors."""
    value, raw, details = report["value"], report["raw"], report["details"]
    headline = f"no value ({report['missing']})" if value is None else f"{value:.7g}"
    if raw is not None and raw != value:
        headline += f" (raw {raw:.7g})"
    if report["round_trip"] is not None:
        headline += f", round trip {1000 * report['round_trip']:.1f} ms"
    yield f"{report['sensor']}: {headline}"
    places = _places(details)
    tabled = ("neighbours", "words", "orders", "bit", "error") if places else ()
    if facts := [f"{key} {json.dumps(fact)}" for key, fact in details.items() if key not in tabled]:
        yield "  " + ", ".join(facts)
    for place in sorted(places, key=lambda place: place["address"]):
        orders = (f"{order} {_number(raw):<13}" for order, raw in place.get("orders", {}).items())
        cells = [" ".join(place.get("words", [])), *orders, str(place.get("bit", "")), place.get("error", "")]
        mark = ">" if place is details else " "
        yield f"  {mark} {place['address']:>5}  {'  '.join(filter(None, cells))}".rstrip()
    if advice := report["advice"]:
        first = advised.setdefault(advice, report["sensor"])
        yield f"  advice: {advice}" if first == report["sensor"] else f"  advice: as for {first}"


def _number(value: float | None) -> str:
    if value is None:
        return "NaN"
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e10 else f"{value:.7g}"
