"""The kernels against plain NumPy, and the paper's propositions and theorems."""

import itertools
from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from edged import Model, Monitor
from edged.detection.pipeline import Pipeline
from edged.detection.settings import Settings
from edged.detection.simulation import Simulator
from edged.detection.statistic.recursion import FOLD_AT, exponentiate
from edged.detection.threshold import find_threshold, safe_threshold
from edged.detection.tuning import SIZES
from edged.studies.scenarios import rows, splines
from tests.detection.plants import SENSORS, SHIFTS, at, noise, play, shift_of, small_plant

GAUSSIAN_METHODS = ("informed", "round-robin", "mtssrp", "mrandom", "oracle")


def silent(model, budget, method="informed", **settings):
    return Monitor(model, budget, 1000, method, threshold=np.inf, **settings)


def log_ratios(model, errors, size=1.0):
    """Modes by sensors."""
    ratios = np.zeros((len(model.modes), errors.size))
    for row, mode in zip(ratios, model.modes, strict=True):
        spread = 1.0 if mode.spread is None else mode.spread**size
        seen = errors[mode.sensors]
        row[mode.sensors] = norm.logpdf(seen, size * mode.shift, spread) - norm.logpdf(seen)
    return ratios


@pytest.mark.parametrize("method", ["mtssrp", "mrandom", "oracle"])
@pytest.mark.parametrize("rule", ["max", "top-sum"])
def test_the_papers_recursion_and_stopping_rules(method, rule):
    model = replace(small_plant(), mean=np.arange(12.0), sd=np.linspace(0.5, 3, 12))
    monitor, log_r = silent(model, 4, method, rule=rule, top_modes=2), np.full(5, -np.inf)
    for errors in noise(60) + 0.7 * SHIFTS["b"]:
        read = monitor.plan()
        monitor.observe((model.mean + model.sd * errors)[read])
        log_r = np.logaddexp(log_r, 0) + log_ratios(model, errors)[:, read].sum(axis=1)
        np.testing.assert_allclose(list(monitor.evidence().values()), log_r, atol=1e-8)
        assert monitor.statistic == pytest.approx(
            np.sort(log_r)[-1 if rule == "max" else -2 :].sum(), abs=1e-8
        )


def test_informed_is_the_weighted_sum_over_modes_and_sizes():
    modes = [replace(mode, weight=k + 1.0) for k, mode in enumerate(small_plant().modes)]
    model = replace(small_plant(), modes=modes)
    monitor, log_r = silent(model, SENSORS), np.full((len(SIZES), 5), -np.inf)
    for errors in noise(50) + 0.4 * SHIFTS["a"]:
        monitor.observe(errors[monitor.plan()])
        log_r = np.logaddexp(log_r, 0) + [log_ratios(model, errors, size).sum(axis=1) for size in SIZES]
        assert monitor.statistic == pytest.approx(
            logsumexp(log_r, b=np.outer([1 / 3] * 3, np.arange(1, 6) / 15))
        )


def test_the_vector_exponential_is_numpys():
    logs = np.concatenate([np.linspace(-FOLD_AT, FOLD_AT, 2001), np.random.default_rng(0).normal(size=1000)])
    found = logs.copy()
    numba.njit(lambda values: exponentiate(values))(found)
    np.testing.assert_allclose(found, np.exp(logs), rtol=1e-12)


def test_proposition_1_the_plan_is_the_best_subset_for_a_sample_of_the_top_modes():
    shifts = np.array([[2.0, 1.0, 0.3, 0, 0, 0], [0, 1.0, 1.5, 0.5, 0, 0], [0, 0, 0, 0, 3.0, 0]])
    monitor = silent(
        Model.gaussian(np.zeros(6), 1, dict(zip("abc", shifts, strict=True))), 3, "mtssrp", top_modes=2
    )
    monitor.observe([2, 2, 2, 0, -3, 0], np.arange(6))
    draws = 20_000
    planned = np.bincount(np.concatenate([monitor.plan() for _ in range(draws)]), minlength=6) / draws

    random, top = np.random.default_rng(0), shifts[:2]
    samples = top + random.standard_normal((draws, 2, 6))
    scores = (norm.logpdf(samples, top) - norm.logpdf(samples)).sum(axis=1) + 1e-9 * random.random((draws, 6))
    subsets = np.array(list(itertools.combinations(range(6), 3)))
    enumerated = (
        np.bincount(subsets[scores[:, subsets].sum(axis=2).argmax(axis=1)].ravel(), minlength=6) / draws
    )
    np.testing.assert_allclose(planned, enumerated, atol=4 * np.sqrt(2 * 0.25 / draws))


def test_proposition_3_a_mode_for_each_sensor_gives_the_per_sensor_rule():
    monitor = silent(
        Model.gaussian(np.zeros(8), 1, {f"m{j}": row for j, row in enumerate(np.eye(8))}), 2, "mtssrp"
    )
    r = np.zeros(8)
    for row in noise(60, count=8):
        read = monitor.plan()
        monitor.observe(row[read])
        r += 1
        r[read] *= norm.pdf(row[read], 1) / norm.pdf(row[read])
        np.testing.assert_allclose(np.exp(list(monitor.evidence().values())), r)


def run_lengths(model, settings, threshold, runs):
    return (
        Simulator(Pipeline(model, settings))
        .simulate(np.array([threshold]), runs, 10**7, seed=1)
        .passages[:, 0]
    )


@pytest.mark.parametrize("method", GAUSSIAN_METHODS)
@pytest.mark.parametrize("rule", [None, "top-sum"])
def test_theorem_4_bounds_the_run_length(method, rule):
    model = small_plant(catch_all=rule is None)
    bound = safe_threshold(model, 3, 50, method, 2, rule)
    lengths = run_lengths(model, Settings(3, method, 2, rule), bound, 100)
    assert lengths.mean() + 3 * lengths.std() / 10 >= 50


def test_the_bound_for_the_largest_statistic_is_the_papers():
    assert safe_threshold(rows(), 10, 2000, "mtssrp") == pytest.approx(np.log(50 * 2000))


@pytest.mark.parametrize(
    ("method", "rule", "wanted"),
    [
        *((method, None, 200) for method in GAUSSIAN_METHODS),
        ("mtssrp", "top-sum", 200),
        ("informed", None, 10_000),
    ],
)
def test_the_searched_threshold_gives_the_run_length_asked_for(method, rule, wanted):
    threshold = find_threshold(small_plant(), 3, wanted, method, 3, rule)
    assert threshold <= safe_threshold(small_plant(), 3, wanted, method, 3, rule)
    # 500 exponential lengths have a standard error of 4.5%, and the search has about as much.
    lengths = run_lengths(small_plant(), Settings(3, method, 3, rule), threshold, 500)
    assert lengths.mean() == pytest.approx(wanted, rel=0.2)


@pytest.mark.parametrize("method", ["informed", "mtssrp"])
def test_isolation_becomes_certain_with_time(method):
    model = splines()
    simulator = Simulator(Pipeline(model, Settings(10, method)))
    right = [
        (simulator.simulate(np.array([np.inf]), 60, cycles, 0, shift_of(model, 24)).named == 24).mean()
        for cycles in (5, 40, 500)
    ]
    assert right[0] < right[1] <= right[2] == 1.0


def test_ties_at_the_start_are_broken_at_random():
    model = rows(modes=10, width=2)
    for method in ("informed", "mtssrp"):
        firsts = {silent(model, 1, method, seed=seed, top_modes=1).plan()[0] // 2 for seed in range(120)}
        assert len(firsts) == 10


def test_informed_spreads_its_reads_and_then_gathers_them():
    model = rows()
    monitor, healthy = silent(model, 10), noise(100, count=1000)
    assert len(set(monitor.plan() // 20)) == 10
    play(monitor, healthy + shift_of(model, 7))
    assert set(monitor.plan() // 20) == {7}


@pytest.mark.parametrize("method", GAUSSIAN_METHODS)
@pytest.mark.parametrize("catch_all", [False, True])
def test_nothing_overflows(method, catch_all):
    monitor = silent(small_plant(catch_all), 3, method, rule="top-sum" if method == "mrandom" else None)
    for value in (1e6, -1e6, 1.7e308, -1.7e308, np.inf, 0.0):
        play(monitor, np.full((200, SENSORS), value))
        assert np.isfinite([monitor.statistic, *monitor.evidence().values()]).all()


@pytest.mark.parametrize("method", ["informed", "mtssrp"])
def test_a_failed_read_adds_no_evidence(method):
    failed, unread = (silent(small_plant(), 3, method) for _ in range(2))
    failed.observe([1.0, np.nan, 2.0], [0, 1, 3])
    unread.observe([1.0, 2.0], [0, 3])
    assert failed.evidence() == unread.evidence()


@pytest.mark.parametrize("method", ["informed", "mtssrp", "round-robin"])
@pytest.mark.parametrize("blindness", ["all NaN", "half NaN", "all unavailable", "half unavailable"])
def test_time_spent_blind_raises_no_alarm(method, blindness):
    monitor = Monitor(small_plant(), 3, 200, method)
    threshold, monitor.threshold = monitor.threshold, np.inf
    dark = at(slice(None if "all" in blindness else 5), 1) > 0
    # Readings that favour no mode, so that only the passing of time could raise an alarm.
    row = np.where(dark, np.nan, 0.0)
    play(monitor, [row] * 3000, ~dark if "unavailable" in blindness else None)
    assert monitor.statistic < threshold - 1
    for _ in range(5):
        # Half a shift is the reading that leaves R as it was.
        play(monitor, [0.5 * SHIFTS["a"]])
        assert monitor.statistic < threshold - 1


@pytest.mark.parametrize("reads", ["fewer", "more", "others", "outage"])
def test_the_promise_holds_when_the_reads_are_not_those_simulated(reads):
    model, random = rows(modes=6, width=10), np.random.default_rng(0)
    monitor, alarms, cycles = Monitor(model, 10, 100), 0, 20_000
    available = np.arange(60) % 10 == 0 if reads == "outage" else None
    for _ in range(cycles):
        read = random.permutation(60)[:10] if reads == "others" else monitor.plan(available)
        read = {"fewer": read[:3], "more": np.union1d(read, read ^ 1)}.get(reads, read)
        if monitor.observe(random.standard_normal(read.size), read):
            alarms += 1
            monitor.reset()
    assert alarms <= cycles / 100 + 3 * np.sqrt(cycles / 100)


def test_a_suspect_sensor_that_stops_answering_does_not_hold_the_reads():
    monitor = silent(small_plant(), 1)
    monitor.observe([4.0], [5])
    rows_ = noise(200)
    rows_[:, 5] = np.nan
    reads = []
    for row in rows_:
        reads += monitor.plan().tolist()
        monitor.observe(row[reads[-1:]])
    assert 5 <= reads.count(5) < 40
