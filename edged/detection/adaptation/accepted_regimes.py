"""Makes a regime of an accepted operating point, so that both the old and the new point are healthy."""

import numpy as np

from edged.detection.arrays import Indices, Records
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import STATES
from edged.detection.baseline.regimes import enter

_BY_STATE = ("offsets", "scales", "support")  # The fields of REMEMBERED that have a value for each regime.


def add(rows: Records, earlier: Records, baseline: FittedBaseline, stood: bool) -> None:
    """Give a new regime to each group that has a sensor which the accepted fault moved.

    rows : The ACCEPT records of this fault. Each gets its `state`, `old_offset` and `old_scale`.
    earlier : All the ACCEPT records. One whose regime is overwritten loses its `state`.
    stood : Whether the fault still stood when it was accepted, so that the plant is in the new regime.
    """
    remembered, groups, _, regimes, *_ = baseline.operation
    moved = rows["sensor"][rows["moved"]]
    if (ungrouped := moved[remembered["group"][moved] < 0]).size:
        remembered["group"][ungrouped] = _group_for(moved, baseline)
        # These sensors get their first regime's values in all of that group's regimes.
        for field in _BY_STATE:
            remembered[field][ungrouped] = remembered[field][ungrouped, :1]
    for group in np.unique(remembered["group"][moved]).tolist():
        members, old = np.flatnonzero(remembered["group"] == group), int(regimes["state"][group])
        new = min(int(groups["states"][group]), STATES - 1)  # When there is no room, the last gives way.
        earlier["state"][np.isin(earlier["sensor"], members) & (earlier["state"] == new)] = -1
        inside = rows["moved"] & (remembered["group"][rows["sensor"]] == group)
        changed = rows["sensor"][inside]
        rows["state"][inside] = new
        for field in ("offset", "scale"):
            rows[f"old_{field}"][inside] = remembered[f"{field}s"][changed, old]
        for field in _BY_STATE:
            remembered[field][members, new] = remembered[field][members, old]
        shift = rows["shift"][inside] * baseline.screens["sd"][changed] * rows["old_scale"][inside]
        remembered["offsets"][changed, new] += shift
        remembered["scales"][changed, new] *= rows["scale"][inside]
        remembered["support"][changed, new] = rows["support"][inside]
        groups["states"][group], groups["dwell_sd"][group, new] = new + 1, 0.0
        groups["origins"][group, new] = groups["origins"][group, old]
        if stood:  # The plant is in the new state.
            enter(regimes, group, new, int(baseline.clock["cycle"]))


def _group_for(moved: Indices, baseline: FittedBaseline) -> int:
    """Return the group that an earlier accept made of some of these sensors or of related ones, or else a new group.

    In a group of its own, a sensor could move to any of its accepted levels alone, and that would pass for healthy.
    """
    remembered, groups, _, regimes, *_ = baseline.operation
    inputs = remembered["inputs"]
    related = [moved, inputs[moved][inputs[moved] >= 0], np.flatnonzero(np.isin(inputs, moved).any(axis=1))]
    for group in remembered["group"][np.concatenate(related)].tolist():
        if group >= 0 and groups["relative"][group]:
            return int(group)
    group = int(np.argmin(groups["states"]))
    groups[group] = 0
    groups["states"][group], groups["relative"][group] = 1, True
    enter(regimes, group, 0, 0)
    return group


def remove(own: Indices, accepts: Records, baseline: FittedBaseline) -> None:
    """Take away the regimes that the rows `own` of the table `accepts` added."""
    remembered, groups, _, regimes, *_ = baseline.operation
    rows, states = accepts[own][accepts["state"][own] >= 0], accepts["state"]
    states[own] = -1
    for row in rows:  # Later regimes that were copied from this one also hold its offset.
        sensor = remembered[row["sensor"]]
        offsets, copied = sensor["offsets"], np.arange(STATES) > row["state"]
        copied &= np.abs(offsets - offsets[row["state"]]) < np.abs(offsets - row["old_offset"])
        copied &= ~np.isin(np.arange(STATES), states[accepts["sensor"] == row["sensor"]])
        for field in ("offset", "scale"):
            sensor[f"{field}s"][copied] = row[f"old_{field}"]
    for group, state in set(zip(remembered["group"][rows["sensor"]], rows["state"], strict=True)):
        members, order = np.flatnonzero(remembered["group"] == group), np.delete(np.arange(STATES), state)
        for field in _BY_STATE:
            remembered[field][members, :-1] = remembered[field][members][:, order]
        groups["origins"][group, :-1] = np.minimum(groups["origins"][group, order], np.arange(STATES - 1))
        states[np.isin(accepts["sensor"], members) & (states > state)] -= 1
        groups["states"][group] -= 1
        enter(regimes, group, 0, 0)
        if groups["relative"][group] or groups["states"][group] == 1:
            # A sensor that is the same in all the remaining regimes needs no group.
            left = np.hstack(
                [remembered[field][members, : groups["states"][group]] for field in _BY_STATE[:2]]
            )
            is_idle = np.ptp(left.reshape(len(members), 2, -1), axis=2).max(axis=1) == 0.0
            remembered["group"][members[is_idle]] = -1
            groups["states"][group] *= not is_idle.all()
