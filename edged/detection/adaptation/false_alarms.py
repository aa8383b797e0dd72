"""Raises the threshold while more alarms end unconfirmed than were promised.

The peaks alone understate their tail, since an alarm cuts each one short. An alarm that an operator accepts is not
counted: it was a real change, and says nothing of the noise on other sensors.
"""

import math

import numpy as np

from edged.detection.arrays import Indices, Section
from edged.detection.tuning import EXCESS_ALARM_GAIN, SPARE_ALARMS

MOST_COUNTED = 64  # The number of the latest false alarms that are remembered.


class FalseAlarms:
    """Remembers the latest false alarms. Time is the count of healthy cycles, which was `start` at commissioning."""

    def __init__(self, start: int) -> None:
        self._start = start
        self._faults: Indices = np.zeros(MOST_COUNTED, np.int64)
        # When each alarm ended; 0 for an empty place.
        self._times: Indices = np.zeros(MOST_COUNTED, np.int64)

    def add(self, fault: int, now: int) -> None:
        oldest = self._times.argmin()
        self._faults[oldest], self._times[oldest] = fault, now

    def penalty(self, now: int, window: int, false_alarm_every: float) -> float:
        """Return the nats to add to the threshold, for the false alarms of the last `window` cycles."""
        since = max(now - window, self._start, int(self._times.min()))
        promised = max(now - since, 0) / false_alarm_every
        excess = np.count_nonzero(self._times > since) / (promised + SPARE_ALARMS)
        return EXCESS_ALARM_GAIN * math.log(max(excess, 1.0))

    def section(self, fit: int) -> Section:
        return Section([str(fit)], {"faults": self._faults[None], "times": self._times[None]})
