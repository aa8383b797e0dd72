"""Reads version 2 of the snapshot, which had more residuals, no charts, and accepts that raised the threshold."""

from typing import Any

import numpy as np

from edged.detection.adaptation.lessons import ACCEPT, UNDO
from edged.detection.arrays import Snapshot, split_fields, unpack_json
from edged.detection.baseline.memory_v2 import accepted_means_of, origins_of, peak_factors
from edged.detection.formats import PEAKS, SCORES_FROM_V2, hints_from_v2, symptoms_from_v2


def upgrade(
    header: dict[str, Any], old: Snapshot, remembered: dict[str, Any]
) -> tuple[dict[str, Any], Snapshot]:
    """Return the header and arrays in today's form. `remembered` has each sensor's REMEMBERED record, by label."""
    for fault in header["faults"]:
        evidence = fault["evidence"]
        evidence["hint"] = hints_from_v2(evidence["hint"], evidence["aims"])
        evidence["aims"], evidence["symptoms"] = (
            symptoms_from_v2(evidence[name]) for name in ("aims", "symptoms")
        )
    new = dict(old)
    if "lessons.fault" not in old:
        return header, new
    for name in ("peaks.peaks", "peaks.seen_at", "lessons.peaks", "undo.peaks", "undo.seen_at"):
        new[name] = old[name][:, SCORES_FROM_V2]
    for name, dtype in (("lessons", ACCEPT), ("undo", UNDO)):
        blank = split_fields(name, np.zeros(len(old[f"{name}.fault"]), dtype))
        new = blank | new
    is_relative = old["groups.relative"] & (old["memory.group"] >= 0)
    new["groups.origins"] = origins_of(old["groups.relative"])
    labels = unpack_json(old["memory.labels"])
    unit = np.array([remembered[label]["unit"] if label in remembered else 1.0 for label in labels])
    for number, label in enumerate(labels):
        if label in remembered:
            new["peaks.peaks"][number] *= peak_factors(remembered[label])[:, None]
    means = accepted_means_of(old["memory.offsets"] / unit[:, None], old["groups.states"] * is_relative)
    new |= {f"memory.{field}": values for field, values in means.items()}

    # Version 2 counted the peaks of each accepted alarm, on every sensor, as healthy ones.
    taught = old["lessons.taught"] > 0
    for name in ("peaks", "mode_peaks", "undo"):
        peaks, seen_at = (f"{name}.{field}" for field in ("peaks", "seen_at"))
        new[peaks], new[seen_at] = _without(new[peaks], new[seen_at], old["lessons.taught"][taught])
    return header, new


def _without(peaks: Any, seen_at: Any, stamps: Any) -> tuple[Any, Any]:
    """Drop the peaks seen at the times `stamps`. What replaces one is not known, but is a little below the lowest."""
    gone = np.isin(seen_at, stamps)
    peaks, seen_at = np.where(gone, peaks[..., -1:] * (1 - 1 / PEAKS), peaks), seen_at * ~gone
    order = np.argsort(-peaks, axis=-1, kind="stable")
    return np.take_along_axis(peaks, order, -1), np.take_along_axis(seen_at, order, -1)
