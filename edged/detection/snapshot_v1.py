"""Reads version 1 of the snapshot, in which each kind of model had an engine and a layout of its own."""

from typing import Any

import numpy as np

from edged.detection.arrays import Section, Snapshot, unpack_json
from edged.detection.baseline.residuals import JOINT, SHIFT, SPREAD, STUCK, SYMPTOM_COUNT
from edged.detection.pipeline import Pipeline
from edged.detection.statistic.catch_all import KINDS
from edged.detection.tuning import CLEAR_SHIFT, CONFIRMED, SIGNIFICANT

Sections = dict[str, Section]
# Today's hint for each of version 1's: none, up, down, noisier and stuck.
_HINTS = np.array([0, SHIFT + 1, -SHIFT - 1, SPREAD + 1, STUCK + 1])
_NOBODY = np.iinfo(np.int64).min  # This stands for no owner, since version 1's fault keys could be negative.
_KINDS = [2, 4, 3, 5, 6]  # The index among today's KINDS of each of the Gaussian engine's catch-alls.
# Version 1's name for each of these fields of TRACK.
_TRACKS = {"ar": "swing", "level_variance": "level_error", "covariance": "cross_error"}
_TRACKS |= {"ar_variance": "swing_error", "anchor_variance": "anchor_error"}


def upgrade(snapshot: Snapshot, pipeline: Pipeline) -> tuple[dict[str, Any], Sections]:
    """Return the snapshot's header and sections in today's form."""
    old = unpack_json(snapshot["monitor"])
    read = _predictive if old["engine"] == "PredictiveEngine" else _judged
    details, sections = read(snapshot, pipeline)
    faults, owners = [], {}
    for key, event in old["tracker"]["standing"]:
        isolated, owners[key] = event["event"] == "isolated", event["fault"]
        fault = {
            "event": event,
            "onset": event["onset_cycle"],
            "raised": event["cycle"],
            "grew": event["cycle"],
        }
        fault |= {"trigger": event["mode"], "prior": {event["mode"]: 0.0}, "candidates": event["candidates"]}
        fault |= {"state": "isolated" if isolated else "suspected", "confirmation": 2 * CONFIRMED * isolated}
        fault |= {"relapses": 0, "revisions": 0, "sensors": [], "baselines": [], "evidence": {"claimed": []}}
        faults.append(fault | details.get(key, {}))
    if "modes" in sections:
        keys = sections["modes"].arrays["owner"]
        keys[:] = [owners.get(key, -1) for key in keys.tolist()]
    header = {
        "cycle": old["cycle"],
        "next_fault": old["tracker"]["next_fault"],
        "faults": faults,
        "ended": [],
        "answers": [],
    }
    return header, sections


def _judged(snapshot: Snapshot, pipeline: Pipeline) -> tuple[dict[int, dict[str, Any]], Sections]:
    """Return the faults' evidence, by key, and the sections, for the Gaussian, correlated and per-sensor engines."""
    details, labels = {}, unpack_json(snapshot["labels"])
    for fault in unpack_json(snapshot["faults"])["faults"]:
        (count, total, squares, _), (mean, sd) = np.array(fault["sums"]), fault["baseline"]
        reads = np.maximum(count, 1e-9)
        evidence = {"count": count, "independent": count, "mean": total / reads, "square": squares / reads}
        evidence |= {
            "steps": count,
            "step_square": squares / reads - (total / reads) ** 2,
            "transient": count > 0,
        }
        aims = np.zeros((count.size, SYMPTOM_COUNT))
        aims[:, SHIFT] = (total / reads).clip(-CLEAR_SHIFT, CLEAR_SHIFT) * fault["claimed"]
        evidence |= {"claimed": fault["claimed"], "hint": _HINTS[fault["hints"]], "aims": aims}
        baselines = [f"{name} {a} {b}" for name, a, b in zip(fault["sensors"], mean, sd, strict=True)]
        details[fault["key"]] = {"sensors": fault["sensors"], "baselines": baselines, "evidence": evidence}
    if "clocks" in snapshot:
        clock = Section([""], {"clock": snapshot["clocks"][:1], "cycle": snapshot["clocks"][1:]})
        fields = ("statistic", "level", "cusum", "last", "onset")
        return details, {
            "clock": clock,
            "per_sensor": Section(labels, {name: snapshot[name] for name in fields}),
        }

    modes = {field: snapshot[f"modes.{field}"] for field in ("r", "mixed", "last", "onset")}
    modes |= {
        "owner": np.full(len(labels["modes"]), _NOBODY),
        "support": np.zeros(len(labels["modes"])),
    }
    names = [label.rsplit(" ", 2)[0] for label in labels["modes"]]
    for subtle in unpack_json(snapshot["subtle"]) if "subtle" in snapshot else ():
        rows = [names.index(name) for name in subtle["rivals"]]
        modes["owner"][rows] = subtle["key"]
        modes["support"][rows] = np.array(subtle["scores"]) + 2 * CONFIRMED
    old = {
        name.removeprefix("watches."): array
        for name, array in snapshot.items()
        if name.startswith("watches.")
    }
    r, onset = np.zeros((2, len(labels["watches"]), 2, KINDS))
    r[:, 0, _KINDS], onset[:, 0, _KINDS] = old["r"][:, :5], old["onset"][:, :5]
    screens = {name: old[name] for name in ("value", "read_at", "changes", "longest_hold")}
    screens |= {
        "since": old["value_since"],
        "repeats": old["read_at"] - old["value_since"],
        "change_rate": old["briskness"],
    }
    return details, {
        "clock": Section([""], {field: snapshot[f"control.{field}"] for field in ("clock", "cycle")}),
        "gaussian_clock": Section([""], {"cycle": snapshot["control.cycle"]}),
        "modes": Section(labels["modes"], modes),
        "watches": Section(
            labels["watches"], {"r": r, "onset": onset, "mean_r": old["mean_r"], "last": old["last"]}
        ),
        "screens": Section(labels["watches"], screens),
    }


def _predictive(snapshot: Snapshot, pipeline: Pipeline) -> tuple[dict[int, dict[str, Any]], Sections]:
    """Return the faults' evidence, by key, and the sections, for the engine of fitted models."""
    labels = unpack_json(snapshot["labels"])
    header = unpack_json(snapshot["header"])
    cycle = snapshot["clock.cycle"]
    names, centres, units = labels["sensors"], snapshot["centres"], snapshot["units"]
    baselines = [
        f"{name} {a} {b}" for name, a, b in zip(names, centres.tolist(), units.tolist(), strict=True)
    ]
    details: dict[int, dict[str, Any]] = {}
    filter_owner = _NOBODY
    for fault in header["faults"]:
        own = np.flatnonzero(snapshot["tracks.owner"] == fault["slot"])
        seen = {
            name.removeprefix("witnesses."): snapshot[name][own] for name in snapshot if "witnesses." in name
        }
        aims, symptoms = np.zeros((2, own.size, SYMPTOM_COUNT))
        aims[:, SHIFT] = seen["shift"] * (seen["shift"] ** 2 > SIGNIFICANT**2 * seen["shift_error"])
        symptoms[:, JOINT], aims[:, STUCK] = seen["tension"], CLEAR_SHIFT * seen["stuck"]
        evidence = {"count": seen["reads"], "independent": seen["fresh_reads"], "mean": seen["shift"]}
        evidence |= {"square": seen["shift"] ** 2, "steps": seen["reads"], "step_square": seen["noise"]}
        evidence |= {"transient": seen["shift_error"] * seen["fresh_reads"], "symptoms": symptoms}
        hints = np.where(seen["stuck"], STUCK + 1, np.where(seen["shift"] < 0, -1, 1))
        evidence |= {"claimed": own >= 0, "hint": hints, "aims": aims.clip(-CLEAR_SHIFT, CLEAR_SHIFT)}
        details[fault["key"]] = {"sensors": [names[j] for j in own], "baselines": [baselines[j] for j in own]}
        details[fault["key"]]["evidence"] = evidence
        filter_owner = fault["key"] if snapshot["clock.bank_owner"][0] == fault["slot"] else filter_owner

    fields = (*_TRACKS, "level", "anchor", "value", "cycle", "anchored", "rise", "fall")
    tracks = {field: snapshot[f"tracks.{_TRACKS.get(field, field)}"] for field in fields}
    ratios, touched, listed = snapshot["ratios"][..., 0], snapshot["tallies.touched"], len(labels["modes"])
    watches = {"r": ratios[listed:, : 2 * KINDS].reshape(-1, 2, KINDS), "last": touched[listed:]}
    filters = {
        "means": snapshot["bank_means"],
        "covariances": snapshot["bank_covariances"],
        "misfits": snapshot["bank_misfits"],
    }
    sections = {
        "clock": Section([""], {"clock": cycle, "cycle": cycle}),
        "fitted_clock": Section([""], {"cycle": cycle}),
        "tracks": Section(names, tracks | {"scale": np.column_stack([centres, units])}),
        "watches": Section(baselines, watches | {"mean_r": snapshot["tallies.total"][listed:]}),
        "blocks": Section(
            labels["blocks"], {"means": snapshot["block_means"], "covariances": snapshot["block_covariances"]}
        ),
        "mode_filters": Section(labels["bank"], filters),
    }
    # Version 1's rows were those of today's table, in the same order, if the model is the same.
    today, patterns = pipeline.sections().get("modes"), listed - max(len(labels["bank"]) - 1, 0)
    rows = [mode.name for mode in pipeline.table.rows]
    if (
        today
        and len(rows) == listed
        and rows[:patterns] == [label.rsplit(" ", 1)[0] for label in labels["modes"][:patterns]]
    ):
        r = ratios[:listed, [1, 0, 2]]
        r[patterns:] = ratios[patterns:listed, :1]
        modes = {"r": r, "mixed": snapshot["tallies.total"][:listed], "last": touched[:listed]}
        modes["owner"] = np.where(np.arange(listed) < patterns, _NOBODY, filter_owner)
        modes["support"] = np.concatenate([np.zeros(patterns), snapshot["bank_support"][1:]])
        sections["modes"] = Section(today.labels, modes)
    return details, sections
