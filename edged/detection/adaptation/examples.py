"""The example of a mode that a label adds to a model."""

import numpy as np

from edged.detection.baseline.memory import Memory
from edged.detection.baseline.residuals import SHIFT, SPREAD
from edged.detection.diagnosis.directions import direction_of
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.model import LARGEST_SHIFT, Example, Mode, Model
from edged.detection.tuning import SIGNIFICANT

UNNAMED = "?"


def example_of(fault: Fault, model: Model, memory: Memory | None) -> Example | None:
    """From what the fault's sensors have done since its alarm, if anything. It is yet to be named."""
    summary, count, mode, direction = summarise(fault.peak_evidence), len(model.sensors), None, np.empty(0)
    sensors, evidence = fault.peak_sensors, fault.peak_evidence
    least = np.where(evidence["claimed"], 1.0, SIGNIFICANT)
    shifted, noisier = np.abs(summary["scores"][:, SHIFT]) > least, summary["scores"][:, SPREAD] > SIGNIFICANT
    own = evidence["claimed"] | (evidence["others_variance"] == 0)
    if (moved := (shifted | noisier) & own).any():
        mode = Mode(
            UNNAMED,
            sensors[moved],
            (summary["shift"] * shifted)[moved].clip(-LARGEST_SHIFT, LARGEST_SHIFT),
            np.exp(summary["log_spread"] * noisier)[moved].clip(max=LARGEST_SHIFT),
        )
    if memory is not None:
        direction = np.zeros(2 * count)
        direction[np.concatenate([sensors[own], count + sensors[own]])] = direction_of(
            memory, sensors[own], evidence[own]
        )
    return Example(UNNAMED, mode, direction) if mode or direction.any() else None
