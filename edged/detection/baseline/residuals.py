"""Defines what a baseline gives for each read, which is all that the statistic knows of the model.

The innovation is the read less its prediction from everything read before, over that prediction's sd. It is white for
a healthy plant, so it gives likelihood ratios. But a filter absorbs a lasting shift, so diagnosis uses the deviation:
the read less the level from before the fault.

Each entry of a residual's `symptoms` is near 0 in health, except for the two that hold a step:

    SHIFT       Unused here. Diagnosis takes it from the deviation.
    SPREAD      The step from the last read, over its healthy sd; NaN if there is none.
    STUCK       STUCK_SIZE once the value has been held for longer than usual.
    JOINT       The normal score of the read in its block's filter.
    RANGE       The distance beyond the remembered range, in units of `memory.range_unit`.
    RELATION    The error of the regression on other sensors, over its sd.
    JUMP        A recent step that has not been undone, in usual steps.
    ROUGHNESS   The size of the step from the last read, in usual steps.
    DWELL       How far the regime's visits are too long or too short, in sd.
    *_TREND     The excess of a chart signal, in widths, times TREND_SYMPTOM.
    SCHEDULE    The evidence that the regime is new to the hour of the week, in nats, capped.
"""

from typing import Protocol

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, Section, record

# The ways in which a sensor can be wrong. Their order is part of the snapshot's format.
SYMPTOMS = (
    *("shift", "spread", "stuck", "joint"),  # These are measured against the filters.
    *("range", "relation", "jump", "roughness", "dwell"),  # These are the memory residuals.
    # These have evidence that grows with time.
    *("level trend", "relation trend", "activity trend", "schedule"),
)
SYMPTOM_COUNT = len(SYMPTOMS)
SHIFT, SPREAD, STUCK, JOINT, RANGE, RELATION, JUMP, ROUGHNESS, DWELL = range(9)
LEVEL_TREND, RELATION_TREND, ACTIVITY_TREND, SCHEDULE = range(9, SYMPTOM_COUNT)
RESIDUALS = LEVEL_TREND - RANGE  # The number of memory residuals.
NO_OWNER = -1  # In place of a fault's number: no fault claims the sensor.
UNSEEN = -1  # In place of a regime: the sensor's machine or context cannot be read.
LARGEST_RESIDUAL = 1e9  # A read is clipped to this many model sd.

# One read, as the baseline has judged it.
RESIDUAL = np.dtype(
    [
        ("sensor", "i8"),  # The sensor that was read.
        ("owner", "i8"),  # The standing fault that claims the sensor, or NO_OWNER.
        ("regime", "i8"),  # The fitted regime of the sensor's machine, 0 if it has none, or UNSEEN.
        ("duty", "i8"),  # The same, with one number for all the regimes in which a fault would show alike.
        ("innovation", "f8"),  # Standard normal in health. For a fitted model it is a normal score.
        # The most nats that the read may add to a log statistic; 0 for a spike or a held value.
        ("cap", "f8"),
        # The factor on the read's log ratios, which is below 1 if it partly repeats the last.
        ("weight", "f8"),
        ("gain", "f8"),  # The innovation that a lasting shift of 1 model sd would leave.
        ("hold", "f8"),  # The value's hold, in usual holds; 0 if the sensor cannot be stuck.
        ("long_hold", "f8"),  # The same, by what was usual when the hold began; 0 at a value where it rests.
        ("hold_cap", "f8"),  # The most nats that the repeats can give, since each may be a coincidence.
        ("deviation", "f8"),  # In model sd. Its healthy variance is the sum of the next two fields.
        ("transient", "f8"),  # The part of that variance which more reads average out.
        ("persistent", "f8"),  # The part that more reads do not average out.
        ("slack", "f8"),  # How far from its anchor the sensor may be and yet have recovered, in model sd.
        # The share of an independent draw of the transient part that the read is worth.
        ("independence", "f8"),
        ("swing", "f8"),  # The read net of context, but with its regime's offset, in model sd.
        ("symptoms", "f8", SYMPTOM_COUNT),  # See the top of this module.
        ("failed", "?"),  # Whether the read gave no usable value. Most other fields are then left over.
        ("spike", "?"),  # Whether it is an outlier that nothing confirms yet.
        ("paired", "?"),  # Whether the JOINT symptom is in use.
        ("excused", "?"),  # Whether the context is new, and may explain whatever this sensor does.
    ],
    align=True,
)
# What the baseline supplies for a hypothesis that has a filter of its own.
SUPPLIED = record(
    "owner",  # The standing fault that the hypothesis is tried on, or NO_OWNER.
    "log_ratio",  # Its log ratio in this cycle, in nats; NaN if no read informed it.
)


def new_residuals(count: int) -> Records:
    residuals = np.zeros(count, RESIDUAL)
    for field in ("weight", "gain", "transient", "independence"):
        residuals[field] = 1.0
    return residuals


class Baseline(Protocol):
    """What the pipeline needs of a baseline."""

    residuals: Records  # RESIDUAL. The first entries are the latest cycle's, in any order.
    screens: Records  # SCREEN, one a sensor.
    supplied: Records  # SUPPLIED, one a mode filter.

    def score(self, sensors: Indices, values: Floats, catch_alls: Records) -> None:
        """Take one cycle's reads. A value that is not finite is a failed read.

        `catch_alls` are the statistic's records, and say which sensors are suspects.
        """

    def pass_time(self, cycles: int) -> None:
        """Let so many cycles go by with no read."""

    def set_owners(self, owners: Indices) -> Indices:
        """Give each sensor the standing fault that accounts for it. Returns the sensors that were claimed or freed.

        A claimed sensor goes back to its level before the fault, which is not followed until it is freed.
        """

    def expected(self, sensors: Indices) -> tuple[Floats, Floats]:
        """Return the healthy mean and sd of each sensor's coming read, in the sensors' units."""

    def reset(self) -> None:
        """Forget the recent reads."""

    def sections(self) -> dict[str, Section]:
        """Return the state to keep across a restart."""

    def restored(self) -> None:
        """Rebuild what is derived from the sections, after a snapshot has filled them."""
