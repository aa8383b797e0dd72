"""What the pipeline needs from a statistic and its planner."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, Section, record
from edged.detection.baseline.memory import INPUTS
from edged.detection.statistic.trials import Trials

# What one sensor is judged against. `sensors` holds its inputs and then its drivers, or -1. `ages` holds, for each,
# the cycles unread beyond which it must be read along with the sensor.
INPUTS_NEEDED = record(sensors=("i4", 2 * INPUTS), ages=("f4", 2 * INPUTS))


class Trigger(NamedTuple):
    """What took the statistic to the threshold: a row of the table, or else some sensors' catch-alls."""

    row: int  # The row of the table, or -1 for a catch-all.
    log_r: Floats  # The log of each row's part in the weighted sum.
    age: int  # The cycles since the estimated onset.
    sensors: Indices  # The sensors with strong evidence of their own, strongest first.
    symptoms: Indices  # The leading symptom of each of those sensors.
    signs: Floats  # The sign of that symptom.


class Suspicion(NamedTuple):
    """What a scheduler with a quiet budget must know besides the `Demand`."""

    sweeps: Floats  # For each hypothesis, its R in sweeps; infinite for a spike that must be read again.
    waiting: Floats  # For each hypothesis, the part of its weight that it has gained by not being read.
    assets: Indices  # For each hypothesis, the number of its asset.
    has_new_fault: Mask  # For each asset.
    is_followed: Mask  # For each sensor, whether a standing fault sets how often it is read.
    alarms: int  # The number of times that an asset with no fault has got one.
    sweep: float  # The cycles that reading every sensor in turn takes.


class Demand(NamedTuple):
    """What reads are worth now, for the scheduler.

    Entries `starts[j]:starts[j + 1]` of `hypotheses` and `information` say which hypotheses sensor j informs, and by
    how much.
    """

    weights: Floats  # The demand of each hypothesis, on any scale.
    starts: Indices
    hypotheses: Indices
    information: Floats  # Twice the divergence of one read: the squared shift, for a shift in mean.
    urgent: Indices  # The sensors that standing faults want read or that have waited too long, best first.
    inputs: Records = np.zeros(0, INPUTS_NEEDED)  # INPUTS_NEEDED, one a sensor; or empty.
    # With `inputs`: the cycles since each sensor was read, counting the coming one.
    unread: Floats = np.empty(0)
    assets: Indices = np.empty(0, np.int64)  # With a `batch` above 1: the number of each sensor's asset.
    batch: int = 1  # The fewest reads that an asset should get in a cycle in which it gets any.


class Statistic(Protocol):
    modes: Records  # MODE, for the rows that a standing fault may take over.
    trials: Trials
    residuals: Records  # RESIDUAL: the latest cycle's, as the statistic weighed them.
    plan: Callable[[Indices, int], int]
    """Fill an array with eligible sensors, after the given count that it already holds. Return the new count."""
    update: Callable[[int], float]
    """Take this many of the baseline's residuals. Return the log statistic for a fault that is not yet standing."""

    def trigger(self, threshold: float) -> Trigger: ...

    def forget(self, sensors: Indices, row: int = -1) -> None:
        """Drop the evidence of this row, and of everything that involves these sensors."""

    def restrict(self, eligible: Mask) -> None:
        """Say which sensors `plan` may use. At first all are eligible."""

    def reset(self) -> None: ...

    def evidence(self) -> dict[str, float]:
        """Return the log statistic of each named mode, and of "unknown", on the threshold's scale."""

    def safe_threshold(self, false_alarm_every: float) -> float:
        """Return a threshold that keeps the promised horizon with no search. This is instant, and compiles nothing."""

    def sections(self) -> dict[str, Section]:
        """Return the state to keep across a restart. `restrict` is called once it has been filled."""

    def private(self, seed: int) -> Any:
        """Return a separate copy of the kernels' state, for `simulation`."""

    def leader(self, state: Any) -> int:
        """Return the row that such a copy would name, or -1."""
