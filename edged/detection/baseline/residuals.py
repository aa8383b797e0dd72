"""What every baseline gives for each read, and all that the rest of the pipeline knows of the model.

The innovation is the read less its prediction from everything read before, over that prediction's sd. It is
white for a healthy plant, so it makes likelihood ratios. But a filter absorbs a lasting shift, so diagnosis
uses the deviation: the read less the level from before the fault.
"""

from typing import Protocol

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, Section, record

# The ways in which a sensor can be wrong. Their order is part of the snapshot's format.
SYMPTOMS = (
    *("shift", "spread", "stuck", "joint"),  # Against its filters.
    *("range", "relation", "jump", "roughness", "dwell"),  # The residuals against remembered operation.
    *("level trend", "relation trend", "activity trend", "schedule"),  # Those whose evidence grows with time.
)
SYMPTOM_COUNT = len(SYMPTOMS)
SHIFT, SPREAD, STUCK, JOINT, RANGE, RELATION, JUMP, ROUGHNESS, DWELL = range(9)
LEVEL_TREND, RELATION_TREND, ACTIVITY_TREND, SCHEDULE = range(9, SYMPTOM_COUNT)
RESIDUALS = LEVEL_TREND - RANGE
NO_OWNER = -1
UNSEEN = -1  # In place of a regime: what the sensor is judged against cannot be read.
LARGEST_RESIDUAL = 1e9

RESIDUAL = np.dtype(
    [
        ("sensor", "i8"),
        ("owner", "i8"),  # The standing fault that accounts for this sensor.
        ("regime", "i8"),  # The fitted regime of its machine, 0 if it has none, or UNSEEN.
        ("duty", "i8"),  # The same, with one number for all the regimes in which a fault would show alike.
        ("innovation", "f8"),
        ("cap", "f8"),  # The most that this read may add to a log statistic. 0 for a spike or a held value.
        ("weight", "f8"),  # On its log ratios.
        ("gain", "f8"),  # The innovation that a standing shift of 1 would leave.
        ("hold", "f8"),  # For how long the value has been held, over the usual; 0 if it cannot be stuck.
        ("long_hold", "f8"),  # The same, over what was usual when it began; 0 at a value where it rests.
        ("hold_cap", "f8"),  # The most that its repeats can say, since each may be a coincidence.
        ("deviation", "f8"),  # In the model's sd. Its healthy variance is the sum of the next two.
        ("transient", "f8"),
        ("persistent", "f8"),  # The part that more reads do not average out.
        ("slack", "f8"),  # How far from its level before a fault the sensor may be, and yet have recovered.
        ("independence", "f8"),  # The share of a fresh draw of the transient part that this read is.
        ("swing", "f8"),  # The read less its context's effect and no regime's, in the model's sd.
        ("symptoms", "f8", SYMPTOM_COUNT),  # SPREAD holds the step from the last read, over its healthy sd.
        ("failed", "?"),
        ("spike", "?"),  # An outlier that nothing confirms yet.
        ("paired", "?"),  # The JOINT symptom holds an innovation against other sensors.
        ("excused", "?"),  # The context is new, and may explain whatever this sensor does.
    ],
    align=True,
)
# A hypothesis with a filter of its own: the standing fault that it is tried on, and the cycle's log ratio.
SUPPLIED = record("owner", "log_ratio")


def new_residuals(count: int) -> Records:
    residuals = np.zeros(count, RESIDUAL)
    for field in ("weight", "gain", "transient", "independence"):
        residuals[field] = 1.0
    return residuals


class Baseline(Protocol):
    residuals: Records  # RESIDUAL; the front holds the latest cycle's, in any order.
    screens: Records  # SCREEN, one a sensor.
    supplied: Records  # SUPPLIED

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
        """The healthy mean and sd of the coming read, in the sensors' units."""

    def reset(self) -> None:
        """Forget the recent reads."""

    def sections(self) -> dict[str, Section]:
        """The state to keep across a restart."""

    def restored(self) -> None:
        """The sections have been filled from a snapshot."""
