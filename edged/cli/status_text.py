"""The daemon's status, in words."""

from collections.abc import Iterator
from typing import Any

from edged.alarms.grouping import Alarm, Group, grouped
from edged.alarms.lifecycle import STANDING
from edged.text import percent, quantity, some_of, spending_text, verdict_of
from edged_drivers.shared.text.durations import format_duration

PENDING = "it comes into force once its kernels are compiled and this cycle's reads have ended"
MOST_ANSWERS = 5
MOST_SENSORS = 4
MOST_ASSETS = 10
NOTABLE_DRIFT = 0.5
NOTABLE_AGE = 5.0
"""Seconds after which a reading is given with its age."""

Report = dict[str, Any]


def status_lines(report: Report, in_full: bool = False) -> Iterator[str]:
    """The daemon may be of an older release than this command, so newer fields may be absent.

    `in_full` opens each group of alarms, and lists the assets that are well too.
    """
    progress = f" ({report['learning']['progress']:.0%})" if report["learning"] else ""
    if report["learning"] and report["learning"]["progress"] == 1:
        progress = " (fitting the baseline)"
    yield f"{report['monitor']}: {report['state']}{progress}, cycle {report['cycle']}, overruns: {report['overruns']}"
    if broker := report["broker"]:
        link = "connected" if broker["connected"] else "not connected"
        yield f"broker: {link}, {broker['undelivered']} events waiting"
        if broker.get("bytes_for_everything"):
            share = broker["bytes_sent"] / broker["bytes_for_everything"]
            yield f"  sent {broker['bytes_sent']:,} bytes, {percent(share)} of publishing every reading"
    for name, source in report["sources"].items():
        missing = "".join(f", {count} missing ({reason})" for reason, count in source["missing"].items())
        yield f"source {name}: {source['condition']}, {source['reads']} readings{missing}"
        if spending := spending_text(source.get("spent") or {}, source.get("everything") or {}):
            yield f"  spent {spending} of reading everything"
    yield from _assets(report, in_full)
    yield from _knowledge(report)
    if report.get("alarm_load"):
        yield from _load(report["alarm_load"])
    if report["blind_modes"]:
        yield f"cannot see: {', '.join(report['blind_modes'])}"
    if report["config"].get("pending"):
        yield f"reload: {PENDING}"
    yield from (f"problem: {problem}" for problem in report["problems"])
    yield from _answers(report)
    entries = [*grouped(report["alarms"]), *grouped(report["cleared_unacknowledged"])]
    for entry in entries:
        yield from _group(entry, report, in_full) if isinstance(entry, Group) else _alarm(entry, report)
    if not entries:
        yield "no alarms"


def _group(group: Group, report: Report, in_full: bool) -> Iterator[str]:
    yield f"group  {group.states}  {group.severity}  since {group.raised_time}  {group.message}"
    if in_full:
        yield from (f"  {line}" for alarm in group.alarms for line in _alarm(alarm, report))
    else:
        yield "  `edged status --all` lists each"


def _alarm(alarm: Alarm, report: Report) -> Iterator[str]:
    since = f"since {alarm['raised_time']}"
    yield f"alarm {alarm['alarm']}  {alarm['state']}  {alarm['severity']}  {since}  {alarm['message']}"
    if alarm["kind"] != "source" and alarm["state"] in STANDING:
        yield from _latest(alarm["sensors"][:MOST_SENSORS], report.get("latest", {}))
    if alarm.get("advice"):
        yield f"  advice: {alarm['advice']}"
    if alarm["alarm"] in report.get("recovering", ()):
        yield "  its readings now look healthy, and it clears if that lasts"


def _assets(report: Report, in_full: bool) -> Iterator[str]:
    """Those in alarm need no line of their own, since their alarms name them."""
    if not report.get("asset_count"):
        return
    states = ", ".join(f"{count:,} {state}" for state, count in report["asset_states"].items() if count)
    in_alarm = len({alarm["asset"] for alarm in report["alarms"]} - {None})
    yield f"assets: {states}; {in_alarm:,} in alarm"
    idle = [asset for asset in report["assets"] if asset["state"] != "monitoring"]
    listed = report["assets"] if in_full else idle[:MOST_ASSETS]
    for asset in listed:
        kind = f" ({asset['type']})" if asset["type"] else ""
        is_learning = asset["state"] == "learning" and asset["learning"]
        progress = f" ({asset['learning']['progress']:.0%})" if is_learning else ""
        alarms = f", alarms standing: {asset['standing']}" if asset["standing"] else ""
        yield f"asset {asset['name']}{kind}: {asset['state']}{progress}{alarms}"
    wanted = report["asset_count"] - (0 if in_full else report["asset_states"].get("monitoring", 0))
    if wanted > len(listed):
        yield f"assets not listed here: {wanted - len(listed):,}{'' if in_full else ' that are not monitored'}"


def _latest(sensors: list[str], latest: Report) -> Iterator[str]:
    readings = []
    for name in sensors:
        if (read := latest.get(name)) and read["value"] is not None:
            is_old = read["stale"] or read["age_seconds"] >= NOTABLE_AGE
            age = (
                f" ({'stale, ' * read['stale']}{format_duration(read['age_seconds'])} ago)" if is_old else ""
            )
            readings.append(f"{name} {quantity(read['value'], read['unit'])}{age}")
    if readings:
        yield f"  now: {', '.join(readings)}"


def _knowledge(report: Report) -> Iterator[str]:
    period = report["config"]["cycle_seconds"]

    def span(cycles: int) -> str:
        return format_duration(cycles * period)

    if refining := report.get("refining"):
        left = span(refining["cycles_needed"] - refining["cycles"])
        rest = f"{left} of healthy running to go" if refining["progress"] < 1 else "the last fit is under way"
        yield f"baseline: still sharpening, {refining['progress']:.0%}; {rest}"
    if report.get("new_sensors"):
        yield f"learning, not yet monitored: {some_of(report['new_sensors'], MOST_SENSORS)}"
    if (vouched := report.get("vouched_cycles")) is not None:
        asked = report["config"]["false_alarm_every_cycles"]
        verdict = "is covered" if vouched >= asked else "is an extrapolation"
        yield f"horizon: the data vouch for {span(vouched)}, so one false alarm in {span(asked)} {verdict}"
    for regime in report.get("regimes", ()):
        taught = ", accepted as normal" if regime["accepted"] else ""
        state = f"{regime['state'] + 1} of {regime['states']}"
        yield f"regime: {state} for {span(regime['cycles'])}{taught} ({some_of(regime['sensors'], MOST_SENSORS)})"
    if vouched is not None and not report["regimes"]:
        yield "regime: the only one known"
    if report.get("context_is_new"):
        yield "context: new, so what depends on it is judged leniently while it is learned"
    elif vouched is not None and report["has_context"]:
        yield "context: within its known range"
    if vouched is not None:
        moved = [f"{d['sensor']} {d['sd']:+.1f} sd" for d in report["drift"] if abs(d["sd"]) >= NOTABLE_DRIFT]
        yield f"drift: {', '.join(moved) or f'none over {NOTABLE_DRIFT} sd'}"


def _load(load: Report) -> Iterator[str]:
    parts = [f"{load['per_day']:g} a day, where {load['promised_per_day']:g} false ones are allowed"]
    if load["alarms"]:
        parts.append(f"{load['accepted_share']:.0%} of {load['alarms']} accepted as normal")
        parts.append(f"at most {load['most_in_10_minutes']} in 10 minutes")
    yield f"alarm load: {'; '.join(parts)}; {load['stale']} standing for over a day"
    if load["top_sensors"]:
        counts = ", ".join(f"{one['sensor']} ({one['alarms']})" for one in load["top_sensors"])
        yield f"most often led by: {counts}"


def _answers(report: Report) -> Iterator[str]:
    answers = report.get("answers", [])
    if len(answers) > MOST_ANSWERS:
        yield f"answers in force: {len(answers)}, which `edged journal --commands` lists; the newest:"
    for one in answers[-MOST_ANSWERS:]:
        verdict = verdict_of(one["mode"])
        yield f"answer {one['answer']}  {verdict} by {one['by']} ({_where(one)})"
    listed = {one["alarm"] for one in (*answers, *report["alarms"], *report["cleared_unacknowledged"])}
    for one in report.get("answerable", ()):
        if one["alarm"] not in listed:
            yield f"lately cleared {one['alarm']}  {one['mode']} ({_where(one)})"


def _where(answered: Report) -> str:
    sensors = some_of(answered["sensors"], MOST_SENSORS)
    return f"{answered['asset']}: {sensors}" if answered.get("asset") else sensors
