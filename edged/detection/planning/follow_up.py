"""Plans the reads that standing faults want, so that each sensor is read about as often as it is worth."""

from collections.abc import Callable

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, record
from edged.detection.kernel import bound, lean_kernel
from edged.detection.planning.tournament import OUT, build, new_tree, place, pop, top_key
from edged.detection.tuning import FOLLOW_UP_SHARE

# One record a sensor.
WANTED = record(
    "listed",  # In the first `TURNS.count` records, this field lists the sensors that are worth anything.
    "worth "  # The worth of a read of this sensor.
    "asked",  # The turn in which it was last planned.
)
TURNS = record(
    "count "  # The number of sensors that are listed.
    "turn",  # The number of cycles that have been planned.
    "credit",  # The fraction of a read that the faults are owed.
)


class FollowUp:
    def __init__(self, count: int) -> None:
        wanted, turns, tree = np.zeros(count, WANTED), np.zeros(1, TURNS), new_tree(count)
        wanted["asked"] = -1e6
        self.wanted = wanted
        self.set_worth: Callable[[Floats], None] = bound(_set_worth, wanted, turns)
        self.plan: Callable[[Indices, Mask], int] = bound(_fill, wanted, turns, tree, True)
        """Begin a cycle's plan with the faults' share of it, from the available sensors. Return how many."""
        self.fill: Callable[[Indices, Mask], int] = bound(_fill, wanted, turns, tree, False)
        """Fill the rest of a plan that nothing else wants, in the same way."""


@lean_kernel
def _set_worth(wanted: Records, turns: Records, worth: Floats) -> None:
    """Store each sensor's `worth`, and list the sensors that have any."""
    count = 0
    for sensor in range(len(worth)):
        wanted[sensor].worth = worth[sensor]
        if worth[sensor] > 0.0:
            wanted[count].listed = sensor
            count += 1
    turns[0].count = count


@lean_kernel
def _fill(
    wanted: Records, turns: Records, tree: Records, new_cycle: bool, chosen: Indices, available: Mask
) -> int:
    """Put in `chosen` the `available` sensors with the most worth times wait, and return how many.

    With `new_cycle`, a turn begins and only the faults' share of `chosen` is filled. `tree` is working space.
    """
    if new_cycle:
        owed = turns[0].credit + len(chosen) * FOLLOW_UP_SHARE
        chosen, turns[0].turn, turns[0].credit = chosen[: int(owed)], turns[0].turn + 1, owed % 1.0
    tree, turn = tree[: 2 * turns[0].count], turns[0].turn
    for item in range(turns[0].count):
        sensor = wanted[item].listed
        place(tree, item, wanted[sensor].worth * (turn - wanted[sensor].asked) if available[sensor] else OUT)
    build(tree)
    count = 0
    while count < len(chosen) and top_key(tree) > OUT:
        chosen[count] = wanted[pop(tree)].listed
        wanted[chosen[count]].asked = turn
        count += 1
    return count
