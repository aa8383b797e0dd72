"""Whether a standing fault has spread or grown worse since its last event, so that it must be published again."""

from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.diagnosis.fault import Fault
from edged.detection.events import MOST_SENSORS, Reason
from edged.detection.tuning import FEWEST_STEPS, LEAST_SIZE, OUTLIER, WORSE


class Growth(NamedTuple):
    reason: Reason
    sensors: Indices  # The sensors that are new or worse, the largest first.


def sizes_of(evidence: Records, screens: Records) -> Floats:
    """Return how far each sensor is off, in healthy sd, or how many times noisier it is, whichever is more.

    `screens` are those of the same sensors, and serve for any that has not been read since the alarm.
    """
    read = evidence["count"] > 0
    shift = np.where(read, evidence["mean"] - evidence["others"], screens["deviation"])
    variance = np.where(read, evidence["transient"] + evidence["persistent"], screens["variance"])
    spread = np.sqrt(evidence["step_square"]) * (evidence["steps"] > FEWEST_STEPS)
    return np.asarray(
        np.fmax(np.fmax(np.abs(shift) / np.sqrt(np.maximum(variance, 1e-12)), spread), LEAST_SIZE)
    )


def growth_of(fault: Fault, sizes: Floats, foreseen: Mask | None) -> Growth | None:
    """Return how the fault has grown, if it has. `sizes` come from `sizes_of`.

    `foreseen` marks the sensors that its published name already implies. Those are noted as told, and are no news.
    """
    evidence = fault.evidence
    gained = evidence["claimed"] & (evidence["told"] == 0)
    if foreseen is not None:
        evidence["told"][gained & foreseen] = sizes[gained & foreseen]
        gained &= ~foreseen
    gained &= evidence["plain"] | (evidence["hint"] != 0)
    worse = evidence["claimed"] & (evidence["told"] > 0) & (sizes > WORSE * evidence["told"])
    slots = np.flatnonzero(gained if gained.any() else worse)
    if not slots.size:
        return None
    return Growth(
        "spread" if gained.any() else "worse", fault.sensors[slots[np.argsort(-sizes[slots], kind="stable")]]
    )


def note_told(fault: Fault, sizes: Floats, listed: Indices) -> None:
    """Note that an event has listed these sensors. A full list stands for all that the fault has claimed."""
    slots, told = fault.slots[listed], fault.evidence["told"]
    # An earlier event may have listed a sensor only because its mode would move it. This one takes that back, so that
    # a fault which comes to that sensor later is news.
    told[~fault.evidence["claimed"] & (told < OUTLIER)] = 0.0
    shown = told > 0
    shown[slots[slots >= 0]] = True
    if len(listed) == MOST_SENSORS:
        shown |= fault.evidence["claimed"]
    told[shown] = np.maximum(told, sizes)[shown]
