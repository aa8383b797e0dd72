"""The reads that standing faults want: each sensor about as often as it is worth."""

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.kernel import bound, lean_kernel
from edged.detection.planning.tournament import OUT, build, new_tree, place, pop, top_key
from edged.detection.tuning import FOLLOW_UP_SHARE


class FollowUp:
    def __init__(self, count: int) -> None:
        self._worth, self._asked = np.zeros(count), np.full(count, -1e6)
        self._sensors: Indices = np.empty(0, np.int64)
        self._everything = np.ones(count, bool)
        self._turn, self._credit = 0, 0.0
        self._best = bound(_best, self._worth, self._asked, new_tree(count))

    def set_worth(self, worth: Floats) -> None:
        self._worth[:], self._sensors = worth, (worth > 0).nonzero()[0]

    def share(self, budget: int) -> int:
        """Of this cycle's reads. The rest look for another fault."""
        self._turn += 1
        owed = self._credit + budget * FOLLOW_UP_SHARE
        self._credit = owed % 1.0
        return int(owed)

    def fill(self, chosen: Indices, available: Mask | None) -> int:
        """Returns how many were wanted."""
        usable = self._everything if available is None else available
        wanted: int = self._best(self._sensors, usable, self._turn, chosen)
        return wanted


@lean_kernel
def _best(
    worth: Floats, asked: Floats, tree: Records, sensors: Indices, usable: Mask, turn: int, chosen: Indices
) -> int:
    tree = tree[: 2 * len(sensors)]
    for item, sensor in enumerate(sensors):
        place(tree, item, worth[sensor] * (turn - asked[sensor]) if usable[sensor] else OUT)
    build(tree)
    count = 0
    while count < len(chosen) and top_key(tree) > OUT:
        chosen[count] = sensors[pop(tree)]
        asked[chosen[count]] = turn
        count += 1
    return count
