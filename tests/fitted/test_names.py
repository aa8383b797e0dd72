"""Naming a fault from one example, at the default horizon and a quarter of the reads."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import plants
from edged import Model, Monitor
from edged.learning.fit import fit_model
from tests.support.fitted import names, watch

MONTH, COUNT, ONSET = 30 * 86400, 16, 300
SOURCES = pytest.mark.parametrize("source", ["recorded", "labelled"])


def pump(rows, seed, load=0.5, count=COUNT):
    """Eight sensors follow a load that nobody declared, each along its own curve. The last two are switches."""
    random = np.random.default_rng(seed)
    values, load = random.normal(size=(rows, count)), np.broadcast_to(load, rows)[:, None]
    values[:, :8] += 30 * np.sin(np.arange(1, 9) * load / 2 + np.arange(8))
    values[:, -2:] = 1.0
    return values


def step(sensors, sizes, after=0):
    def fault(values, scale=1.0):
        values[after:, sensors] += scale * np.array(sizes)

    return fault


def noisy(sensors):
    def fault(values, scale=1.0):
        values[:, sensors] += (
            6 * scale * np.random.default_rng(len(values)).normal(size=(len(values), len(sensors)))
        )

    return fault


def frozen(sensors):
    def fault(values, _scale=1.0):
        values[:, sensors] = values[0, sensors]

    return fault


def both(*faults):
    return lambda values, scale=1.0: [fault(values, scale) for fault in faults]


def switched(sensor):
    return lambda values, _scale=1.0: values[:, sensor].fill(0.0)


FAULTS = {
    "leak": [step([0, 1, 8], [8, -8, 6])],
    "blockage": [step([0, 1, 8], [-8, -8, 6])],
    "rattle": [noisy([9, 10])],
    "dead-probes": [frozen([9, 10])],
    "valve": [step([11, 12], [7, 7]), step([11, 12], [-7, -7])],  # Stuck open, and stuck shut.
    "filter-switch": [switched(-1)],
    "oil-switch": [switched(-2)],
}
CASES = [(name, variant) for name, faults in FAULTS.items() for variant in range(len(faults))]


def run_with(fault, seed, load=0.5, scale=1.0, rows=250, count=COUNT):
    values = pump(ONSET + rows, seed, load, count)
    fault(values[ONSET:], scale)
    return values


def healthy(count=COUNT, rows=4000):
    return pump(rows, 100, 0.5 + 0.5 * np.sin(np.arange(rows) / 97), count)


def monitor_of(model, seed=0):
    return Monitor(model, len(model.sensors) // 4, MONTH, seed=seed)


def taught(faults, source, count=COUNT, rows=4000):
    runs = {name: [run_with(one, 50, 0.2, count=count) for one in own] for name, own in faults.items()}
    if source == "recorded":
        recordings = {name: [run[ONSET:] for run in own] for name, own in runs.items()}
        return fit_model(names(count), [healthy(count, rows)], recordings, assets={}).model
    model, examples = fit_model(names(count), [healthy(count, rows)], assets={}).model, []
    for name, own in runs.items():
        for run in own:
            monitor = monitor_of(model)
            monitor.label(watch(monitor, run)[0].fault, name)
            examples += monitor.learned().examples
    return replace(model, examples=tuple(examples))


@cache
def model_of(source):
    return taught(FAULTS, source)


def verdicts(events):
    """What each alarm's last `isolated` event said."""
    return list({one.fault: one.one_of or one.mode for one in events if one.event == "isolated"}.values())


@SOURCES
@pytest.mark.parametrize(("name", "variant"), CASES)
@pytest.mark.parametrize(("load", "scale"), [(0.2, 1.0), (0.9, 1.0), (0.6, 4.0)])
def test_an_example_carries_over_to_another_load_and_size(source, name, variant, load, scale):
    events = watch(monitor_of(model_of(source)), run_with(FAULTS[name][variant], 1, load, scale))
    assert set(verdicts(events)) == {name}
    assert {one.mode for one in events if one.event == "isolated"} <= {name, "unknown"}


@SOURCES
def test_an_example_carries_over_to_an_accepted_operating_point(source):
    monitor, elsewhere = monitor_of(model_of(source)), 15.0 * np.isin(np.arange(COUNT), [8, 9, 12, 13])
    monitor.accept(watch(monitor, pump(200, 1) + elsewhere)[0].fault)
    assert watch(monitor, pump(600, 2) + elsewhere) == []
    assert verdicts(watch(monitor, run_with(FAULTS["leak"][0], 3) + elsewhere)) == ["leak"]


@SOURCES
@pytest.mark.parametrize(
    "fault", [step([13], [8]), step([0], [12]), step([0, 1], [8, -8]), step([11, 12], [7, -7])]
)
def test_a_fault_that_matches_nothing_is_unknown(source, fault):
    events = watch(monitor_of(model_of(source)), run_with(fault, 2))
    assert set(verdicts(events)) == {"unknown"}
    assert all(one.confidence < 0.95 for one in events if one.mode != "unknown")


@SOURCES
def test_the_sensor_that_moved_first_tells_two_modes_apart(source):
    faults = {
        "bearing": [both(step([8], [9]), step([9], [9], after=30))],
        "cooling": [both(step([9], [9]), step([8], [9], after=30))],
    }
    model = taught(faults, source)
    for (name, (fault,)), first in zip(faults.items(), ("s8", "s9"), strict=True):
        events = watch(monitor_of(model), run_with(fault, 3, 0.7))
        assert set(verdicts(events)) == {name}
        assert {one.first_sensor for one in events} <= {None, first}


@pytest.mark.parametrize("source", ["recorded", "labelled", "written"])
def test_modes_that_cannot_be_told_apart_are_one_of_these(source):
    same = FAULTS["leak"]
    if source == "written":
        shift, rows = np.array([3.0, 3.0, *[0.0] * 6]), plants.white(np.random.default_rng(0), 400, 8)
        model, rows[100:] = (
            Model.gaussian(np.zeros(8), 1, {"gasket": shift, "seal": shift}),
            rows[100:] + shift,
        )
    else:
        model, rows = taught({"gasket": same, "seal": same}, source), run_with(same[0], 4)
    last = watch(monitor_of(model), rows)[-1]
    assert (last.event, last.mode, sorted(last.one_of)) == ("isolated", "unknown", ["gasket", "seal"])
    assert last.confidence > 0.8


def test_the_reads_go_where_the_rivals_differ():
    """The two modes share a plain step, and differ on one sensor that is too faint to be part of the alarm."""
    faults = {"one": [step([8, 20], [12, 1.5])], "other": [step([8, 20], [12, -1.5])]}
    monitor, reads = monitor_of(taught(faults, "labelled", 40)), np.zeros(40)
    for row in run_with(step([8], [12]), 5, count=40):
        chosen = monitor.plan()
        reads[chosen] += bool(monitor.standing)
        monitor.observe(row[chosen])
    assert reads[20] > 2 * np.median(reads)


@SOURCES
@pytest.mark.parametrize("count", [400, 2100])
def test_a_large_asset_is_named_too(source, count):
    faults = {name: FAULTS[name] for name in ("leak", "blockage")}
    if count > 2000:  # Such an asset has no memory of its operating points.
        faults = {"leak": [step([8, 9, 10], [8, -8, 6])], "blockage": [step([8, 9, 10], [-8, -8, 6])]}
    model = taught(faults, source, count, 1200)
    for name, (fault,) in faults.items():
        assert name in verdicts(watch(monitor_of(model), run_with(fault, 6, 0.2, count=count)))


@SOURCES
def test_a_name_comes_beside_an_old_fault_and_across_a_restart(source):
    monitor, rows = monitor_of(model_of(source)), np.vstack([pump(700, 7), run_with(FAULTS["leak"][0], 8)])
    rows[100:, 13] += 9
    events = watch(monitor, rows[: 700 + ONSET + 8])
    assert len(monitor.standing) == 2
    other = monitor_of(monitor.model)
    other.restore(monitor.snapshot())
    assert verdicts(events + watch(other, rows[700 + ONSET + 8 :])) == ["unknown", "leak"]


@SOURCES
def test_two_faults_that_begin_close_together_are_each_named(source):
    fault = both(FAULTS["leak"][0], step([11, 12], [7, 7], after=70))
    found = [set(verdicts(watch(monitor_of(model_of(source)), run_with(fault, seed)))) for seed in range(30)]
    # Four runs in five name both. Fewer than 18 of 30 would be three standard errors below that.
    assert found.count({"leak", "valve"}) >= 18
    assert set().union(*found) <= {"leak", "valve", "unknown"}


@pytest.mark.parametrize("is_fitted", [True, False])
def test_an_unknown_fault_says_which_earlier_one_it_is_like(is_fitted):
    written = Model.gaussian(pump(1000, 0).mean(axis=0), 1, sensors=names(COUNT), catch_all=True)
    monitor, keys = monitor_of(model_of("labelled") if is_fitted else written), []
    for seed, sensors in enumerate(([13], [8], [13])):
        rows = np.vstack([run_with(step(sensors, [9]), seed), pump(300, 10 + seed)])
        rows[:, -2:] += np.random.default_rng(seed).normal(size=(len(rows), 2)) * (not is_fitted)
        events = watch(monitor, rows)
        keys.append(events[0].fault)
        assert events[-2].like_fault == (keys[0] if seed == 2 else None)


def test_examples_keep_their_stages_and_order_in_a_file_and_a_snapshot(tmp_path):
    monitor = monitor_of(replace(model_of("labelled"), examples=()))
    run = run_with(both(step([8, 9], [9, 9]), step([10], [9], after=20)), 1)
    monitor.label(watch(monitor, run)[0].fault, "bearing")
    (example,) = monitor.learned().examples
    assert len(example.stages) and example.onsets[1, 8] <= example.onsets[0, 10]
    monitor.learned().save(tmp_path / "plant.model")
    other = monitor_of(monitor.model)
    other.restore(monitor.snapshot())
    for (kept,) in (Model.load(tmp_path / "plant.model").examples, other.learned().examples):
        np.testing.assert_allclose(kept.all_stages(), example.all_stages())
        np.testing.assert_array_equal(kept.onsets, example.onsets)
