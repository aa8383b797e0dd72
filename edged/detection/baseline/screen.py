"""The one screen for spikes, held values and stuck sensors.

A spike is an outlier that no other confirms within a few reads, and is no evidence. Nor is a repeated value,
within the sensor's usual hold. Well beyond that hold, time itself is evidence, at a constant hazard.

The kernels take one sensor's SCREEN record and the RESIDUAL of its read, and update both.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Indices, Records, ordered_record
from edged.detection.baseline.residuals import LARGEST_RESIDUAL, NO_OWNER, SPREAD, STUCK
from edged.detection.kernel import subkernel
from edged.detection.tuning import (
    CHANGE_RATE_READS,
    CHANGES_TO_KNOW_HOLDS,
    ORDINARY,
    OUTLIER,
    OUTLIER_WINDOW,
    READ_CAP,
    RECENT_READS,
    REPEAT_CAPS,
    STUCK_SIZE,
)

# One sensor's screen. `value` is in the sensor's units for a fitted model, and in model sd for a written one.
SCREEN = ordered_record(
    ("holds", "?"),  # Whether a repeat is a held value. For a coarse sensor it is a new reading.
    ("declared", "?"),  # Whether the source says that this cycle's value is held.
    ("context", "?"),  # Whether it is a context sensor.
    ("borrowed", "?"),  # Whether it is context that another asset watches, and reports if it is absurd.
    ("owner", "i8"),  # The standing fault that claims the sensor, or NO_OWNER.
    ("mean sd value", "f8"),  # The model's mean and sd, in the sensor's units; and the latest value.
    ("value_before", "f8"),  # The last value that differed from `value`.
    # These describe the latest reads, for an alarm's symptoms. `deviation` is the last one, in model sd, and
    # `variance` is its healthy variance. The other three are running means: of the deviation, of the squared SPREAD
    # symptom, and of the squared step of `value` itself.
    ("deviation variance mean_deviation mean_step_square raw_step_square", "f8"),
    # `value` was first read in the cycle `since` and last in `read_at`, and has come again `repeats` times. `changes`
    # counts the changes of value from which the holds were learned.
    ("since read_at repeats changes", "i8"),
    ("alert", "i8"),  # The number of further reads in which an outlier would confirm the last one.
    ("usual_hold longest_hold", "f8"),  # The hold that health allows, and the longest seen, in cycles.
    ("change_rate", "f8"),  # The running mean of 1 / sqrt(cycles between reads that differ).
)


def new_screens(mean: Any, sd: Any, context: tuple[int, ...]) -> Records:
    screens = np.zeros(len(mean), SCREEN)
    screens["mean"], screens["sd"], screens["owner"], screens["value"] = mean, sd, NO_OWNER, np.nan
    screens["usual_hold"], screens["holds"] = np.inf, True
    screens["context"][list(context)] = True
    return screens


def change_owners(screens: Records, owners: Indices) -> tuple[Indices, Indices]:
    """Set each sensor's owner. Return the sensors that are newly claimed, and those that are free again."""
    was_free, is_free = screens["owner"] == NO_OWNER, owners == NO_OWNER
    screens["owner"] = owners
    return np.flatnonzero(was_free & ~is_free), np.flatnonzero(is_free & ~was_free)


@subkernel
def learn_holds(screen: Any, value: float, cycle: int) -> None:
    """Learn a written sensor's usual hold from a new value. Call this before `note_value`.

    The fewer changes that have been seen, the longer a hold may be and still count as usual.
    """
    if value == screen.value or math.isnan(screen.value):
        return
    screen.changes += 1
    rate = max(cycle - screen.read_at, 1) ** -0.5
    screen.change_rate += (rate - screen.change_rate) / min(screen.changes, CHANGE_RATE_READS)
    screen.longest_hold = max(screen.longest_hold, float(screen.read_at - screen.since))
    doubt = 1.0 + CHANGES_TO_KNOW_HOLDS / screen.changes
    screen.usual_hold = (screen.longest_hold + 1.0) * doubt + 0.5 / screen.change_rate**2


@subkernel
def note_value(screen: Any, residual: Any, value: float, cycle: int) -> int:
    """Note a read's value, and set the residual's hold and STUCK symptom. Return the hold, in cycles."""
    if not math.isnan(screen.value):
        step = min(abs(value - screen.value), LARGEST_RESIDUAL * screen.sd)
        screen.raw_step_square += (step * step - screen.raw_step_square) * (1.0 / RECENT_READS)
    if value != screen.value:
        screen.value_before, screen.value, screen.since, screen.repeats = screen.value, value, cycle, -1
    screen.read_at, screen.repeats = cycle, screen.repeats + 1
    hold: int = cycle - screen.since
    can_stick = screen.changes >= CHANGES_TO_KNOW_HOLDS
    # A value may come round again between two reads, so a long hold needs several to bear it out.
    proven = min(hold, screen.repeats * (screen.repeats + 1))
    residual.hold = proven / screen.usual_hold if can_stick and not screen.context else 0.0
    residual.hold_cap = screen.repeats * (REPEAT_CAPS[0] if screen.holds else REPEAT_CAPS[1])
    residual.symptoms[STUCK] = STUCK_SIZE if residual.hold > 1.0 else 0.0
    return hold


@subkernel
def note_deviation(screen: Any, residual: Any) -> None:
    """Copy the residual's deviation to the screen, and update the screen's running means."""
    screen.deviation, screen.variance = residual.deviation, residual.transient + residual.persistent
    screen.mean_deviation += (residual.deviation - screen.mean_deviation) * (1.0 / RECENT_READS)
    if not math.isnan(residual.symptoms[SPREAD]):
        screen.mean_step_square += (residual.symptoms[SPREAD] ** 2 - screen.mean_step_square) * (
            1.0 / RECENT_READS
        )


@subkernel
def is_held(screen: Any, hold: int, size: float) -> bool:
    """Return whether a read only repeats the last reading. `hold` is in cycles, and `size` is the residual in sd."""
    if screen.declared:
        # A switch that never changed is 3.5 sd off once it does.
        return size <= (OUTLIER if screen.holds else OUTLIER - 1.0)
    if hold == 0 or not screen.holds or (screen.changes < 2 and size > ORDINARY):
        return False
    return bool(hold <= screen.usual_hold)


@subkernel
def screen_read(screen: Any, residual: Any, held: bool, size: float) -> None:
    """Set the residual's `spike` and `cap`, given whether its value is `held` and its `size` in sd."""
    outlier = not held and size > OUTLIER
    residual.spike = outlier and screen.alert == 0 and screen.owner == NO_OWNER
    # An outlier that confirms a spike at once may add the evidence of both reads.
    confirms = outlier and screen.alert == OUTLIER_WINDOW
    residual.cap = 0.0 if held or residual.spike else 2.0 * READ_CAP if confirms else READ_CAP
    if not held:
        screen.alert = OUTLIER_WINDOW if outlier else max(screen.alert - 1, 0)
