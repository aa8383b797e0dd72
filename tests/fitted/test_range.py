"""A sensor whose healthy range is much longer on one side than on the other."""

import numpy as np
import pytest

from benchmarks import plants
from edged import Monitor
from tests.support.fitted import fitted
from tests.support.machines import play


def skewed(random, rows):
    """Eight loads that stay near 0, with long excursions upwards."""
    return np.exp(1.2 * plants.autoregressive(plants.shocks(random, rows, 8), 0.98))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fault_on_the_short_side_is_found_although_health_overshoots_the_long_one(sign):
    """A sensor is still missed if one excursion dwarfs all its others. With one unit for both sides, most are."""
    found = 0
    for seed in range(3):
        values = sign * skewed(np.random.default_rng(seed), 4160)
        model = fitted(values[:4000])
        for sensor in range(8):
            # The sensor slides by 5 sd, so that no jump gives it away.
            rows, monitor = values[4000:].copy(), Monitor(model, 4, 100_000)
            rows[100:, sensor] -= sign * 5 * values[:4000, sensor].std() * np.linspace(0, 1.5, 60).clip(max=1)
            found += any(f"s{sensor}" in event.sensors for event in play(monitor, rows) if event.cycle >= 100)
    assert found >= 20, "of 24"
