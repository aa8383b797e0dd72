"""The rows of the statistic that are tried on a standing fault.

Some hypotheses, such as the modes' filters, keep their own likelihood ratio and can follow only one fault. While a
row is tried on a fault it gathers support for that name, and no evidence of a new fault.
"""

import numpy as np

from edged.detection.arrays import Indices, Records
from edged.detection.baseline.residuals import NO_OWNER
from edged.detection.tuning import LARGEST_DEFICIT


class Trials:
    def __init__(self, modes: Records) -> None:
        """Sets `owner` and `support` in the statistic's MODE records, on the diagnoser's behalf."""
        self._modes = modes

    def begin(self, rows: Indices, fault: int) -> None:
        """Try these rows on a fault. Each one's support starts at its log R, but not hopelessly far behind the best."""
        modes = self._modes
        log_r = np.log(modes["mixed"][rows] + 1e-9)
        modes["support"][rows] = np.maximum(log_r, log_r.max() - 2 * LARGEST_DEFICIT)
        modes["owner"][rows], modes["r"][rows], modes["mixed"][rows] = fault, 0.0, 0.0

    def end(self, fault: int) -> None:
        self._modes["owner"][self._modes["owner"] == fault] = NO_OWNER

    def keep_only(self, faults: list[int]) -> None:
        self._modes["owner"][~np.isin(self._modes["owner"], faults)] = NO_OWNER

    def take_latest(self, row: int) -> float:
        """Return the row's log ratio in this cycle, in nats, and clear it. It is 0 if none of its sensors was read."""
        latest = self._modes["latest"]
        log_ratio, latest[row] = float(latest[row]), 0.0
        return log_ratio
