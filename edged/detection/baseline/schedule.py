"""The weekly schedule: which of its fitted regimes a group has been in, at each hour of the week.

An hour is judged once it has been seen in `SCHEDULE_WEEKS` weeks, and until then it learns. After that, only an
operator's accept adds to it. Hours count from Monday 00:00, on the plant's own clock.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Records
from edged.detection.baseline.memory import HOURS
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.tuning import FLICKER_CYCLES, SCHEDULE_WEEKS

_MOST_WEEKS = 255  # `GROUP.weeks` is one byte.


@lean_kernel
def follow_schedule(groups: Records, regimes: Records, clock: Records, hour: float, learns: bool) -> None:
    """Count the hours that each group has spent in a regime that is new to the hour of the week.

    groups, regimes : The GROUP and REGIME records. Both are updated.
    clock : CLOCK, whose `hour` is set.
    hour : The present hour of the week.
    learns : Whether the schedule may learn now.
    """
    cycle, before = clock[0].cycle, clock[0].hour
    clock[0].hour = hour
    if math.isnan(before):
        return
    # A step of the clock, or an outage, says nothing of what the plant did meanwhile.
    passed = (hour - before) % HOURS
    passed, slot = passed if passed < 1.01 else 0.0, int(hour)
    for number in range(len(groups)):
        group, regime = groups[number], regimes[number]
        if group.states < 2 or group.relative:
            continue
        is_known = regime.stamp > 0 and cycle - regime.stamp <= clock[0].learning_delay
        if not is_known or cycle - regime.since < FLICKER_CYCLES:
            continue
        if learns and slot != int(before) and group.hours[int(before)]:
            group.weeks[int(before)] = min(group.weeks[int(before)] + 1, _MOST_WEEKS)
        is_judged = group.weeks[slot] >= SCHEDULE_WEEKS
        if (learns and not is_judged) or regime.accepted_visit == regime.since:
            group.hours[slot] |= _bit(group, regime)
        if is_judged and not group.hours[slot] & _bit(group, regime):
            if regime.unscheduled_hours == 0.0:
                regime.unscheduled_since, regime.unscheduled_from = cycle, slot
            regime.unscheduled_hours += passed
            regime.unscheduled_state, regime.unscheduled_to = regime.state, slot
        else:
            regime.unscheduled_hours = 0.0


def unscheduled_hours(group: Records, regime: Records) -> Records:
    """Return the group's latest spell outside its schedule, in the form of `GROUP.hours`."""
    first, last = int(regime["unscheduled_from"]), int(regime["unscheduled_to"])
    during = (np.arange(HOURS) - first) % HOURS <= (last - first) % HOURS
    return np.asarray(during << group["origins"][regime["unscheduled_state"]], np.uint8)


@subkernel
def _bit(group: Any, regime: Any) -> int:
    """Return the bit of `GROUP.hours` for the fitted regime that the group is in."""
    return int(1 << group.origins[regime.state])
