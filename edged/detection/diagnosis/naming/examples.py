"""The example that a label adds to a model, and which earlier fault an unknown one is most like."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.baseline.residuals import SHIFT, SPREAD
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.naming.by_example import sensors_of_others
from edged.detection.diagnosis.naming.features import unit_length
from edged.detection.diagnosis.naming.tracker import Reference
from edged.detection.model import LARGEST_SHIFT, Example, Mode
from edged.detection.tuning import ALIKE, SIGNIFICANT

UNNAMED = "?"


def example_of(fault: Fault, others: Sequence[Fault]) -> Example | None:
    """Return an unnamed example of what the fault's sensors have done since it began, or None if they did nothing."""
    summary, mode = summarise(fault.peak_evidence), None
    sensors, evidence = fault.peak_sensors, fault.peak_evidence
    least = np.where(evidence["claimed"], 1.0, SIGNIFICANT)
    shifted, noisier = (
        np.abs(summary["z_scores"][:, SHIFT]) > least,
        summary["z_scores"][:, SPREAD] > SIGNIFICANT,
    )
    own = evidence["claimed"] | (evidence["others_variance"] == 0)
    if (moved := (shifted | noisier) & own).any():
        mode = Mode(
            UNNAMED,
            sensors[moved],
            (summary["shift"] * shifted)[moved].clip(-LARGEST_SHIFT, LARGEST_SHIFT),
            np.exp(summary["log_spread"] * noisier)[moved].clip(max=LARGEST_SHIFT),
        )
    example = Example(UNNAMED, mode, np.empty(0))
    if fault.tracker:
        example = replace(fault.tracker.example(UNNAMED, sensors_of_others(fault, others)[0]), mode=mode)
    return example if mode or example.direction.any() else None


def most_alike(
    example: Example, earlier: Iterable[Fault], count: int, reference: Reference | None
) -> int | None:
    """Return the key of the `earlier` fault that is nearest to the example, if one is near.

    The asset has `count` sensors.
    """
    ours, best, most = _unit_features(example, count, reference)[-1], None, ALIKE
    for fault in earlier:
        if (
            fault.example
            and (cosine := (_unit_features(fault.example, count, reference) @ ours).max()) >= most
        ):
            best, most = fault.key, cosine
    return best


def _unit_features(example: Example, count: int, reference: Reference | None) -> Floats:
    """Return the features of each stage, scaled to length 1. With no direction, the plain shifts and spreads serve."""
    features, mode = np.zeros((1, 2 * count)), example.mode
    if reference and example.direction.size:
        features = reference.features.of(example.all_stages())
    elif mode and mode.spread is not None:
        features[0, mode.sensors], features[0, count + mode.sensors] = (
            np.arcsinh(mode.shift),
            np.log(mode.spread),
        )
    return unit_length(features)
