"""A slow sensor that is seldom read may be found at the top of a healthy swing, and reading it again adds little."""

from functools import cache

import numpy as np
import pytest

from benchmarks import plants
from edged import Monitor
from tests.support.fitted import fitted
from tests.support.machines import raised

FOUND_AT = 100


@cache
def model():
    """Four sensors with an sd of 1, each of which keeps 0.9 of its value from one cycle to the next."""
    return fitted(plants.autoregressive(plants.shocks(np.random.default_rng(0), 20_000, 4), 0.9))


def alarms_on_finding(height, cycles):
    """The second sensor goes unread until it is about `height` sd up. It stays there for `cycles`, and then decays."""
    monitor, events = Monitor(model(), 1, 1e9), []
    rows = plants.autoregressive(plants.shocks(np.random.default_rng(1), 200, 4), 0.9)
    rows[FOUND_AT:, 1] = 0.2 * rows[FOUND_AT:, 1] + height * 0.9 ** (np.arange(100) - cycles).clip(0)
    for cycle, row in enumerate(rows):
        read = [1 if cycle >= FOUND_AT else 2]
        events += monitor.observe(row[read], read)
    return [event.cycle - FOUND_AT for event in raised(events)]


def test_the_top_of_a_healthy_swing_is_no_alarm():
    """One read in a million is 5 sd out, so at a horizon of a billion reads this must not be enough."""
    assert not alarms_on_finding(5.0, 4)


@pytest.mark.parametrize(("height", "cycles", "within"), [(9.0, 4, 4), (5.0, 100, 60)])
def test_a_higher_or_a_longer_one_is(height, cycles, within):
    assert alarms_on_finding(height, cycles)[0] <= within
