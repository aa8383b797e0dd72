"""The numbers and layouts that are part of a stored model or snapshot, and so can never be tuned.

Everything from SYMPTOMS_V2 on serves only to read version 2 of those formats. That version had nine memory residuals,
and version 3 has five. The functions restate version 2's tables in today's order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.detection.baseline.residuals import RANGE, RESIDUALS, SYMPTOMS

PEAKS = 7  # A score's peak level is the average of this many of its highest peaks. One more peak is stored.
# A sensor's first three scores are the log R of its own filter, that of its block's filter, and its hold.
STATISTICS = 3
# Two scores follow for each memory residual: the size that has lasted three reads, and a slow average of that.
SCORES_A_SENSOR = STATISTICS + 2 * RESIDUALS
ROW_STEPS = 512.0  # A stored healthy row holds integers, of which this many make one recording sd.
# A stored direction adds this to each mean step, in usual steps, before it takes the log of their ratio.
ROUGHNESS_FLOOR = 0.25

# Version 2 stored a symptom as its index in this tuple.
SYMPTOMS_V2 = (
    *("shift", "spread", "stuck", "joint", "range", "relation", "nearest", "relation step", "step"),
    *("jump", "roughness", "dwell", "wear"),
)
# For each symptom that has been dropped, the most similar one that is left.
_SUCCESSORS = {"nearest": "relation", "relation step": "relation", "step": "shift", "wear": "shift"}
SCORES_A_SENSOR_V2 = STATISTICS + 2 * (len(SYMPTOMS_V2) - RANGE)
SCORES_FROM_V2 = np.array(
    [
        *range(STATISTICS),
        *(
            STATISTICS + 2 * (SYMPTOMS_V2.index(name) - RANGE) + scale
            for name in SYMPTOMS[RANGE : RANGE + RESIDUALS]
            for scale in range(2)
        ),
    ]
)
"""For each of a sensor's scores today, its index among those of version 2."""


def peaks_from_v2(peaks: NDArray[Any], sensors: int) -> NDArray[Any]:
    """Convert a model's peaks, of shape (budgets, scores, peaks). The modes' scores follow the sensors' scores."""
    own = (np.arange(sensors)[:, None] * SCORES_A_SENSOR_V2 + SCORES_FROM_V2).ravel()
    return np.concatenate([peaks[:, own], peaks[:, sensors * SCORES_A_SENSOR_V2 :]], axis=1)


def symptoms_from_v2(values: Any) -> NDArray[np.float64]:
    """Convert a table of shape (sensors, symptoms). Symptoms that have gone are dropped, and new ones are 0."""
    old = np.array(values, float).reshape(-1, len(SYMPTOMS_V2))
    new = np.zeros((len(old), len(SYMPTOMS)))
    for place, name in enumerate(SYMPTOMS_V2):
        if name in SYMPTOMS:
            new[:, SYMPTOMS.index(name)] = old[:, place]
    return new


def hints_from_v2(hints: Any, aims: Any) -> NDArray[np.int64]:
    """Convert a fault's hints. A hint is a symptom's number plus 1, with the symptom's sign, or 0 for none.

    If all of a sensor's `aims` were on symptoms that have gone, its hint becomes the successor of the largest.
    """
    old, aims = np.array(hints, np.int64), np.array(aims, float).reshape(-1, len(SYMPTOMS_V2))
    leading = np.abs(aims).argmax(axis=1)
    lost = aims.any(axis=1) & ~symptoms_from_v2(aims).any(axis=1)
    old[lost] = ((leading + 1) * np.sign(aims[np.arange(len(aims)), leading]))[lost]
    numbers = np.array([0, *(SYMPTOMS.index(_SUCCESSORS.get(name, name)) + 1 for name in SYMPTOMS_V2)])
    return np.asarray(numbers[np.abs(old)] * np.sign(old))
