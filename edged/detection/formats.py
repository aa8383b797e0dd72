"""The numbers and layouts that are part of a stored model or snapshot, and so can never be tuned.

Version 2 of both formats had nine residuals against remembered operation, and version 3 has five. The functions
here restate version 2's tables in today's order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.detection.baseline.residuals import RANGE, RESIDUALS, SYMPTOMS

PEAKS = 7  # A score's level rests on this many of its highest peaks, and one more is stored.
STATISTICS = 3  # A sensor's first scores: its own innovations, its block's, and being stuck.
SCORES_A_SENSOR = STATISTICS + 2 * RESIDUALS  # Each residual then has a quick score and a slow one.
ROW_STEPS = 512.0  # A stored healthy row holds whole numbers, of which so many make one sd.
ROUGHNESS_FLOOR = 0.25  # Added to a ratio of roughness before its log is taken, in a stored direction.

# A stored symptom's number is its place in these.
SYMPTOMS_V2 = (
    *("shift", "spread", "stuck", "joint", "range", "relation", "nearest", "relation step", "step"),
    *("jump", "roughness", "dwell", "wear"),
)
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
"""For each of a sensor's scores, its place among those of version 2."""


def peaks_from_v2(peaks: NDArray[Any], sensors: int) -> NDArray[Any]:
    """A model's table of budgets by scores by peaks, in which the modes' scores follow the sensors'."""
    own = (np.arange(sensors)[:, None] * SCORES_A_SENSOR_V2 + SCORES_FROM_V2).ravel()
    return np.concatenate([peaks[:, own], peaks[:, sensors * SCORES_A_SENSOR_V2 :]], axis=1)


def symptoms_from_v2(values: Any) -> NDArray[np.float64]:
    """A table of sensors by symptoms. The columns that have gone are dropped, and the new ones are 0."""
    old = np.array(values, float).reshape(-1, len(SYMPTOMS_V2))
    new = np.zeros((len(old), len(SYMPTOMS)))
    for place, name in enumerate(SYMPTOMS_V2):
        if name in SYMPTOMS:
            new[:, SYMPTOMS.index(name)] = old[:, place]
    return new


def hints_from_v2(hints: Any, aims: Any) -> NDArray[np.int64]:
    """Each hint is a symptom's number plus 1, with its sign, or 0 for none.

    A sensor that was followed by a symptom which has gone is followed by the nearest that is left.
    """
    old, aims = np.array(hints, np.int64), np.array(aims, float).reshape(-1, len(SYMPTOMS_V2))
    leading = np.abs(aims).argmax(axis=1)
    lost = aims.any(axis=1) & ~symptoms_from_v2(aims).any(axis=1)
    old[lost] = ((leading + 1) * np.sign(aims[np.arange(len(aims)), leading]))[lost]
    numbers = np.array([0, *(SYMPTOMS.index(_SUCCESSORS.get(name, name)) + 1 for name in SYMPTOMS_V2)])
    return np.asarray(numbers[np.abs(old)] * np.sign(old))
