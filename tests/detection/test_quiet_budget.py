"""A quiet budget, through the Python API."""

import math

import numpy as np
import pytest

from edged import Model, Monitor
from edged.errors import InputError
from edged.learning.fit import Metadata, fit_model
from edged.learning.sampling import Sampling

COUNT, BUDGET = 24, 8
NAMES = [f"{'ab'[number // 12]}{number}" for number in range(COUNT)]


def noise(rows, seed):
    return np.random.default_rng(seed).standard_normal((rows, COUNT))


@pytest.fixture(scope="module", params=["written", "fitted", "assets"])
def model(request):
    if request.param == "written":
        return Model.gaussian(np.zeros(COUNT), np.ones(COUNT), modes={}, catch_all=True)
    assets = {"a": ["a*"], "b": ["b*"]} if request.param == "assets" else {}
    return fit_model(
        NAMES, [noise(1500, 0)], assets=assets, metadata=Metadata(sampling=Sampling(BUDGET, 1.0))
    ).model


def watch(monitor, rows):
    """Each cycle's reads, and the cycles in which an alarm was raised."""
    reads, raised = [], []
    for cycle, row in enumerate(rows):
        reads.append(monitor.plan())
        raised += [cycle for event in monitor.observe(row[reads[-1]]) if event.event == "raised"]
    return reads, raised


@pytest.mark.parametrize("quiet", [0.4, 2])
def test_health_costs_the_quiet_budget_and_a_fault_gets_more_until_it_has_cleared(model, quiet):
    monitor = Monitor(model, BUDGET, 1e6, quiet_budget=quiet)
    reads, raised = watch(monitor, noise(2000, 1))
    # A debt that is still unpaid at the end is at most four sweeps.
    assert 0.98 * quiet * 2000 <= sum(map(len, reads)) <= quiet * 2000 + 4 * COUNT and not raised
    assert np.bincount(np.concatenate(reads)).min() >= 0.7 * quiet * 2000 / COUNT

    reads, raised = watch(monitor, noise(200, 2) + 8 * np.eye(COUNT)[5])
    first = next(cycle for cycle, read in enumerate(reads) if 5 in read)
    assert 5 in reads[first + 1] and first < raised[0] <= first + 8
    assert np.mean([len(read) for read in reads[raised[0] + 1 : raised[0] + 20]]) > 0.75 * BUDGET
    assert max(map(len, reads)) <= BUDGET and np.mean([len(read) for read in reads[-50:]]) <= 1.6 * quiet

    watch(monitor, noise(600, 3))
    assert not monitor.standing
    assert sum(map(len, watch(monitor, noise(1000, 4))[0])) <= quiet * 1000 + 4 * COUNT


def test_the_promise_holds(model):
    monitor, cycles, every = Monitor(model, BUDGET, 1000, quiet_budget=1), 20_000, 1000
    assert len(watch(monitor, noise(cycles, 5))[1]) <= cycles / every + 3 * math.sqrt(cycles / every)


def test_a_small_fault_is_found_far_sooner_than_by_polling_at_the_same_rate():
    model = Model.gaussian(np.zeros(COUNT), np.ones(COUNT), modes={}, catch_all=True)

    def mean_delay(method):
        delays, monitor = [], Monitor(model, BUDGET, 1e6, method, quiet_budget=4)
        for run in range(12):
            monitor.reset()
            rows = noise(600, run) + np.eye(COUNT)[run]
            delays.append(next(n for n, row in enumerate(rows) if monitor.observe(row[monitor.plan()])))
        return np.mean(delays), np.std(delays) / math.sqrt(len(delays))

    (chosen, error), (polled, its_error) = mean_delay("informed"), mean_delay("round-robin")
    assert polled - chosen > 3 * math.hypot(error, its_error)


def test_a_sensor_that_keeps_spiking_cannot_stop_the_sweep():
    monitor = Monitor(
        Model.gaussian(np.zeros(COUNT), np.ones(COUNT), {}, catch_all=True), BUDGET, 1e9, quiet_budget=1
    )
    rows = noise(3000, 6)
    rows[::7, 0] = 30.0
    counts = np.bincount(np.concatenate(watch(monitor, rows)[0]))
    assert counts[1:].min() >= 0.5 * 3000 / COUNT


@pytest.mark.parametrize(
    ("quiet", "method", "said"),
    [
        (9, "informed", "to the budget of 8"),
        (0, "informed", "from 0.001"),
        ("2", "informed", "number"),
        (2, "tras", "no quiet"),
    ],
)
def test_a_quiet_budget_that_cannot_work_is_refused(quiet, method, said):
    with pytest.raises(InputError, match=said):
        Monitor(
            Model.gaussian(np.zeros(COUNT), np.ones(COUNT), {"m": np.ones(COUNT)}),
            BUDGET,
            1e3,
            method,
            quiet_budget=quiet,
        )
