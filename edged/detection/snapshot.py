"""One asset's state as plain arrays, by sensor and mode name, so that a changed model can take what still fits.

`monitor` holds JSON: the version, the cycle, the faults and the answers. `lessons` and `undo` are the tables
of `adaptation/lessons.py`, and `charts` that of `baseline/charts.py`. `tracker_N` packs the direction of fault N.
Every other array is `SECTION.FIELD`, with a row for each of `SECTION.labels`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import numpy as np

from edged.detection import snapshot_v1, snapshot_v2
from edged.detection.adaptation.lessons import ACCEPT, UNDO
from edged.detection.answers import Answer, Answers
from edged.detection.arrays import (
    Floats,
    Indices,
    Records,
    Section,
    Snapshot,
    checksum,
    join_fields,
    pack_arrays,
    pack_json,
    require,
    split_fields,
    unpack_arrays,
    unpack_json,
    within,
)
from edged.detection.baseline.charts import CHART, check_charts
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import CELLS, STATES, drop_inputs
from edged.detection.baseline.residuals import JOINT, SHIFT, STUCK
from edged.detection.diagnosis.evidence import MEANS
from edged.detection.diagnosis.fault import Fault, State
from edged.detection.diagnosis.growth import note_told, sizes_of
from edged.detection.diagnosis.rivals import WHOLE_PLANT
from edged.detection.events import UNKNOWN, Event, Symptom
from edged.detection.model import Example, Mode, Model
from edged.detection.pipeline import Pipeline
from edged.errors import InputError

VERSION = 3
IsOwn = Callable[[Sequence[str]], bool]
"""Says from a fault's sensors whether it is this asset's, since a snapshot may hold several assets' faults."""
# The fields of `Fault` that are stored as they are.
_PLAIN = (
    "onset",
    "raised",
    "grew",
    "trigger",
    "prior",
    "confirmation",
    "relapses",
    "off_delay",
    "revisions",
    "grown_at",
    "pause",
)
# The fields of EVIDENCE that are restored only under the same baseline, and those that outlast a new one.
_MEASURED = (*MEANS.split(), "symptoms", "persisting", "swing", "first", "early", "early_reads", "home")
_FOLLOWED = ("claimed", "hint", "aims", "told")
# Packed labels are cached, since packing a camera's would take longer than a frame.
_pack_labels = lru_cache(16)(pack_json)


def save(pipeline: Pipeline, answers: Answers, cycle: int) -> Snapshot:
    model = pipeline.watched
    header = {
        "version": VERSION,
        "cycle": cycle,
        "next_fault": pipeline.diagnoser.numbers.next,
        "faults": [_fault_state(fault, model) for fault in pipeline.diagnoser.faults],
        "ended": [_ended_state(fault, model) for fault in pipeline.diagnoser.ended],
        "answers": [
            (*answer[:3], _example_state(answers.examples.get(key), model))
            for key, answer in answers.in_force.items()
        ],
        "without_lessons": pipeline.accepts.without_lessons if pipeline.accepts else [],
    }
    snapshot: Snapshot = {"monitor": pack_json(header)}
    for name, section in pipeline.sections().items():
        snapshot[f"{name}.labels"] = _pack_labels(tuple(section.labels))
        snapshot |= {f"{name}.{field}": array.copy() for field, array in section.arrays.items()}
    for fault in pipeline.diagnoser.faults:
        if fault.tracker:
            snapshot[f"tracker_{fault.key}"] = pack_arrays(fault.tracker.to_arrays())
    if pipeline.accepts:
        snapshot |= split_fields("lessons", pipeline.accepts.rows) | split_fields(
            "undo", pipeline.accepts.undo
        )
    if pipeline.fitted and pipeline.fitted.trends:
        snapshot |= split_fields("charts", pipeline.fitted.trends.charts)
        snapshot["charted"] = _what_is_charted(pipeline.fitted)
    return snapshot


def header_of(snapshot: Snapshot) -> dict[str, Any]:
    header: dict[str, Any] = unpack_json(snapshot["monitor"])
    if header["version"] > VERSION:
        raise InputError("the saved evidence comes from a newer edged; upgrade, or start afresh")
    return header


def load_answers(header: dict[str, Any], pipeline: Pipeline, answers: Answers, is_own: IsOwn) -> None:
    """Restore the answers. This must come before `load`, whose faults may bear the names that labels gave."""
    answers.in_force, answers.examples = {}, {}
    for key, mode, sensors, state in header.get("answers", ()):
        if is_own(sensors):
            answers.in_force[key] = Answer(key, mode, tuple(sensors))
            if example := _example(state, pipeline.watched):
                answers.examples[key] = example
    answers.apply_examples()


def load(snapshot: Snapshot, pipeline: Pipeline, answers: Answers, is_own: IsOwn) -> int:
    """Restore a snapshot into a pipeline that has been reset and has its answers. Return the snapshot's cycle."""
    header = header_of(snapshot)
    if header["version"] == 1:
        header, saved = snapshot_v1.upgrade(snapshot, pipeline)
    else:
        if header["version"] == 2:
            header, snapshot = snapshot_v2.upgrade(header, snapshot, _remembered_by_label(pipeline.fitted))
        saved = {}
        for name in (key.removesuffix(".labels") for key in snapshot if key.endswith(".labels")):
            arrays = {key[len(name) + 1 :]: snapshot[key] for key in snapshot if key.startswith(f"{name}.")}
            saved[name] = Section(unpack_json(arrays.pop("labels")), arrays)
    diagnoser, cycle, model = pipeline.diagnoser, int(header["cycle"]), pipeline.watched
    diagnoser.ended.clear()
    for state in header["ended"]:
        event = _event(state["event"])
        if not is_own(event.sensors):
            continue
        fault = Fault(
            event.fault, event.onset_cycle, 0, 0, np.empty(0, np.int64), State(state["state"]), event
        )
        fault.example = _example(state["example"], model)
        diagnoser.ended.append(fault)
    for state in header["faults"]:
        if is_own(state["event"]["sensors"]):
            _restore_fault(state, pipeline, cycle)
    diagnoser.numbers.next = max(diagnoser.numbers.next, header["next_fault"])
    diagnoser.apply_claims()
    for name, section in pipeline.sections().items():
        if name in saved:
            section.take_from(saved[name])
    pipeline.baseline.restored()
    if pipeline.fitted:
        _restore_charts(snapshot, pipeline.fitted)
    if pipeline.fitted and diagnoser.directions:
        is_same_fit = "memory" in saved and list(saved["memory"].labels) == pipeline.fitted.memory_labels()
        packed = {fault: snapshot.get(f"tracker_{fault.key}") for fault in diagnoser.faults if is_same_fit}
        diagnoser.directions.restore(
            {fault: unpack_arrays(one) for fault, one in packed.items() if one is not None}
        )
    pipeline.refresh()
    if pipeline.accepts:
        pipeline.accepts.rows, pipeline.accepts.undo = _accepts(snapshot, pipeline)
        pipeline.accepts.without_lessons = [int(key) for key in header.get("without_lessons", ())]
        pipeline.accepts.drop_episodes()
    # An accept lasts only as long as the fit that it was taught to.
    fits = set(saved["memory"].labels) if "memory" in saved else set()
    if not (pipeline.fitted and pipeline.accepts and fits & set(pipeline.fitted.memory_labels())):
        waiting = {fault.key for fault in diagnoser.faults if pipeline.accepts}
        answers.in_force = {key: one for key, one in answers.in_force.items() if one.mode or key in waiting}
    return cycle


def _fault_state(fault: Fault, model: Model) -> dict[str, Any]:
    assert fault.event
    # On a large plant the other sensors only serve rivals, and are soon read again.
    kept = fault.evidence["claimed"] | (fault.evidence["told"] > 0)
    kept |= (fault.evidence["count"] > 0) & (len(model.sensors) <= WHOLE_PLANT)
    return {field: getattr(fault, field) for field in (*_PLAIN, "state", "candidates")} | {
        "event": _event_state(fault.event),
        "sensors": [model.sensors[sensor] for sensor in fault.sensors[kept]],
        "baselines": [model.sensor_labels[sensor] for sensor in fault.sensors[kept]],
        "evidence": {field: fault.evidence[field][kept] for field in (*_MEASURED, *_FOLLOWED)},
    }


def _restore_fault(state: dict[str, Any], pipeline: Pipeline, cycle: int) -> None:
    """Restore one standing fault, unless its sensors or all its possible names have gone."""
    model, event = pipeline.watched, _event(state["event"])
    numbers = {name: number for number, name in enumerate(model.sensors)}
    sensors = np.array([numbers.get(name, -1) for name in state["sensors"]], np.int64)
    known, claimed = sensors >= 0, np.array(state["evidence"]["claimed"], bool)
    named = event.mode in model.mode_names
    if not (named or model.catch_all) or not (known[claimed].any() or (named and not claimed.any())):
        return
    fault = pipeline.diagnoser.new_fault(0, 0, event.fault)
    fault.event, fault.state, fault.recovering = event, State(state["state"]), cycle
    for field in _PLAIN:
        setattr(fault, field, state.get(field, getattr(fault, field)))
    candidates = [
        (name, chance) for name, chance in state["candidates"] if name in (*model.mode_names, UNKNOWN)
    ]
    fault.candidates = tuple(candidates) or ((UNKNOWN, 0.0),)
    fault.watch(sensors[known])
    fault.evidence["swing"] = np.nan
    # Means that were measured from another baseline say nothing about this one, but the symptoms stand.
    same = known & (np.array(state["baselines"], object) == np.array(model.sensor_labels, object)[sensors])
    for field, values in state["evidence"].items():
        kept = known if field in _FOLLOWED else same
        if kept.any() and field in (*_MEASURED, *_FOLLOWED):
            fault.evidence[field][fault.slots[sensors[kept]]] = np.array(values)[kept]
    evidence = fault.evidence
    # A symptom that was followed must still be followed where its means are lost, and as one that this baseline has.
    aims, evidence["read_at"] = evidence["aims"], cycle
    if not same.all() and aims[:, :JOINT].any():
        # Another baseline relates the sensors otherwise, and a neighbour that now looks healthy would end the fault.
        aims[:, JOINT:] = 0.0
        evidence["claimed"], evidence["hint"] = aims.any(axis=1), evidence["hint"] * aims.any(axis=1)
    leading = np.where(aims[:, SHIFT] != 0, SHIFT, np.abs(aims).argmax(axis=1))
    signs = np.sign(aims[np.arange(len(leading)), leading])
    leading = np.where((leading > STUCK) & (pipeline.adaptation is None), SHIFT, leading)
    evidence["hint"] = np.where(
        (evidence["count"] == 0) & (signs != 0), (leading + 1) * signs, evidence["hint"]
    )
    fault.moved = tuple(numbers[name] for name in event.sensors if name in numbers)
    listed = np.array(fault.moved, np.int64)
    fault.watch(listed)
    if not claimed.any():  # Only a mode's own log ratio followed it.
        fault.evidence["claimed"] = not pipeline.table.by_ratio.any()
    if "told" not in state["evidence"]:  # An earlier release kept no record, and its last event must serve.
        note_told(fault, sizes_of(fault.evidence, pipeline.baseline.screens[fault.sensors]), listed)


def _ended_state(fault: Fault, model: Model) -> dict[str, Any]:
    assert fault.event
    return {
        "event": _event_state(fault.event),
        "state": fault.state,
        "example": _example_state(fault.example, model),
    }


def _event_state(event: Event) -> dict[str, Any]:
    return asdict(replace(event, place=None if event.place is None else dict(event.place)))


def _event(fields: dict[str, Any]) -> Event:
    symptoms = tuple(Symptom(*one)._replace(others=tuple(one[5])) for one in fields.get("symptoms", ()))
    candidates = tuple((name, chance) for name, chance in fields["candidates"])
    sensors, one_of = tuple(fields["sensors"]), tuple(fields.get("one_of", ()))
    return replace(Event(**fields), candidates=candidates, sensors=sensors, symptoms=symptoms, one_of=one_of)


def _example_state(example: Example | None, model: Model) -> dict[str, Any] | None:
    """Return an example as JSON data. Its shifts are in the sensors' units, so that they outlast a new fit."""
    if example is None:
        return None
    mode, moves = example.mode, {}
    if mode and mode.spread is not None:
        parts = zip(mode.sensors.tolist(), mode.shift * model.sd[mode.sensors], mode.spread, strict=True)
        moves = {model.sensors[sensor]: (shift, spread) for sensor, shift, spread in parts}
    stages = (
        [_direction_state(one, model) for one in example.all_stages()] if example.direction.size else [{}]
    )
    onsets = zip(model.sensors, example.onsets.T.tolist(), strict=True) if example.onsets.size else ()
    return {
        "name": example.name,
        "moves": moves,
        "direction": stages[-1],
        "stages": stages[:-1],
        "onsets": {name: cycles for name, cycles in onsets if not math.isnan(cycles[0])},
    }


def _direction_state(direction: Floats, model: Model) -> dict[str, tuple[float, float]]:
    offsets, roughness = direction.reshape(2, -1)
    moved = np.flatnonzero((offsets != 0.0) | (roughness != 0.0)).tolist()
    return {model.sensors[n]: (offsets[n] * model.sd[n], roughness[n]) for n in moved}


def _direction(state: dict[str, Any], model: Model) -> Floats:
    offsets, roughness = np.array([state.get(name, (0.0, 0.0)) for name in model.sensors]).T
    return np.concatenate([offsets / model.sd, roughness])


def _example(state: dict[str, Any] | None, model: Model) -> Example | None:
    if state is None:
        return None
    numbers = {name: number for number, name in enumerate(model.sensors)}
    moves = [(numbers[name], *move) for name, move in state["moves"].items() if name in numbers]
    found, shift, spread = np.array(moves).reshape(-1, 3).T
    sensors = found.astype(np.int64)
    mode = Mode(state["name"], sensors, shift / model.sd[sensors], spread) if moves else None
    if not state["direction"]:
        return Example(state["name"], mode, np.empty(0))
    stages = np.array([_direction(one, model) for one in state.get("stages", ())])
    onsets = np.array([state.get("onsets", {}).get(name, (np.nan, np.nan)) for name in model.sensors]).T
    return Example(state["name"], mode, _direction(state["direction"], model), stages, onsets)


def _remembered_by_label(fitted: FittedBaseline | None) -> dict[str, Any]:
    if not (fitted and fitted.memory):
        return {}
    return dict(zip(fitted.memory_labels(), fitted.memory.sensors, strict=True))


def _renumbered(snapshot: Snapshot, fitted: FittedBaseline) -> Indices:
    """Return each of the snapshot's sensors' number now, or -1 unless its fit is the same."""
    numbers = {label: number for number, label in enumerate(fitted.memory_labels())}
    return np.array([numbers.get(label, -1) for label in unpack_json(snapshot["memory.labels"])], np.int64)


def _what_is_charted(fitted: FittedBaseline) -> Indices:
    """Return, for each sensor, a checksum of the sensors that its charts rest on, with their fits."""
    labels, remembered = [*fitted.memory_labels(), ""], fitted.operation.remembered
    rows = np.column_stack([remembered["inputs"], remembered["machine"]]).tolist()
    return np.array([checksum("\n".join(labels[number] for number in row)) for row in rows], np.int64)


def _restore_charts(snapshot: Snapshot, fitted: FittedBaseline) -> None:
    """Restore the charts. A sensor whose saved charts do not fit this model keeps the model's."""
    if not fitted.trends:
        return
    charts = fitted.trends.charts
    if "charted" in snapshot:
        saved, moved = join_fields("charts", snapshot, CHART), _renumbered(snapshot, fitted)
        check_charts(saved, len(moved))
        moved[_what_is_charted(fitted)[moved] != snapshot["charted"]] = -1
        saved["sensor"] = moved[saved["sensor"]]
        charts = np.concatenate([saved[saved["sensor"] >= 0], charts[~np.isin(charts["sensor"], moved)]])
    fitted.trends.arrange(charts)
    fitted.trends.charts["inside_at"] = np.minimum(fitted.trends.charts["inside_at"], fitted.clock["cycle"])


def _accepts(snapshot: Snapshot, pipeline: Pipeline) -> tuple[Records, Records]:
    """Return the saved ACCEPT and UNDO tables, for the sensors whose fit is the same."""
    assert pipeline.fitted and pipeline.fitted.memory
    if "lessons.fault" not in snapshot:
        return np.zeros(0, ACCEPT), np.zeros(0, UNDO)
    moved = _renumbered(snapshot, pipeline.fitted)
    remembered, tables = pipeline.fitted.memory.sensors, []
    for name, dtype in (("lessons", ACCEPT), ("undo", UNDO)):
        rows = np.zeros(len(snapshot[f"{name}.fault"]), dtype)
        for field in dtype.names or ():
            rows[field] = snapshot[f"{name}.{field}"]
        rows["sensor"] = moved[rows["sensor"]]
        tables.append(rows[rows["sensor"] >= 0])
    accepts, undo = tables
    require(within(undo["cells"], CELLS + 1) and within(accepts["state"] + 1, STATES + 1))
    drop_inputs(undo["states"], undo["slopes"], remembered["inputs"][undo["sensor"]] < 0)
    accepts["inputs"] *= (remembered["inputs"][accepts["sensor"]] >= 0)[:, None]
    return accepts, undo
