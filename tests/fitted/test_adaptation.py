"""Learning while monitoring, and the operator's two answers."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import plants
from edged import Model, Monitor
from edged.detection.baseline.memory import INPUTS, MEAN, VARIANCE, WEIGHT
from edged.detection.baseline.relations import _regress
from edged.detection.tuning import KERNEL_TAIL, LEARNING_DELAY
from edged.errors import InputError
from tests.detection.plants import noise, story
from tests.support.fitted import RARELY, events_of, fitted, kinds, shifted, watch

ALL = slice(None)


def written():
    return Model.gaussian(np.zeros(12), 1, catch_all=True)


def remembered(monitor):
    return monitor.learned().dynamics.memory.sensors


@pytest.mark.parametrize("form", ["fitted", "written"])
@pytest.mark.parametrize(("sensors", "shift"), [([10], 2.0), ([3, 10, 11], 5.0), (ALL, 8.0)])
@pytest.mark.parametrize("wait", [0, 60])
def test_after_accept_both_states_are_healthy_and_other_faults_show(model, form, sensors, shift, wait):
    monitor = Monitor(replace(model, modes=()) if form == "fitted" else written(), 3, RARELY, adapt=True)
    rows = iter(shifted(noise(1000), slice(100, None), sensors, shift))
    (raised,) = next(filter(None, (watch(monitor, [row]) for row in rows)))
    watch(monitor, [next(rows) for _ in range(wait)])
    (cleared,) = monitor.accept(raised.fault)
    assert (cleared.event, cleared.fault, cleared.accepted) == ("cleared", raised.fault, True)
    # An accept teaches only the sensors that were shown, and at once the alarm has hardly shown any.
    for event in (event for _ in range(100) for event in watch(monitor, [next(rows)])):
        if event.event == "raised":
            assert wait == 0 and sensors != [10] and not set(event.sensors[:1]) & set(cleared.sensors)
            monitor.accept(event.fault)
    assert watch(monitor, rows) == []
    for seed in range(1, 5):
        assert watch(monitor, shifted(noise(300, seed), ALL, sensors, shift * (seed % 2 == 0))) == []
    # Sensors that were accepted one by one may each go back to their old level alone, so that is no fault.
    events = watch(monitor, shifted(shifted(noise(60, 5), ALL, sensors, shift), ALL, 10, -7 if wait else 7))
    assert monitor.model.sensors[10] in events[1].sensors


def test_an_alarm_that_has_cleared_can_still_be_accepted(model):
    monitor, rows = Monitor(model, 3, RARELY), shifted(noise(500), slice(100, 300), [10, 11], 5)
    events = watch(monitor, rows)
    assert kinds(events) == ["raised", "isolated", "cleared"] and not events[-1].accepted
    assert monitor.accept(events[0].fault) == []
    assert watch(monitor, shifted(noise(500, 1), slice(100, 300), [10, 11], 5)) == []


def test_accepting_one_alarm_leaves_another_standing(model):
    monitor = Monitor(model, 4, RARELY)
    rows = shifted(shifted(noise(1000), slice(50, None), [5, 6], 3), slice(400, None), 11, 6)
    watch(monitor, rows[:500])
    monitor.accept(2)
    assert watch(monitor, rows[500:]) == [] and [event.mode for event in monitor.standing] == ["jam"]
    monitor.reset()
    assert story(watch(monitor, rows[500:700])) == ["raised", "jam"]


@pytest.mark.parametrize("form", ["fitted", "written"])
@pytest.mark.parametrize("standing", [True, False])
def test_a_label_names_the_next_occurrence_at_another_size(model, form, standing):
    monitor = Monitor(model, 3, RARELY) if form == "fitted" else Monitor(written(), 3, RARELY, threshold=14.0)
    rows, pattern = noise(600), np.array([4.0, -4.0])
    events = watch(monitor, shifted(rows, slice(100, 300), [10, 11], pattern)[: 250 if standing else 600])
    assert story(monitor.label(events[0].fault, "seal_worn")) == ["seal_worn"] * standing
    assert story(watch(monitor, noise(200, 1))) == ["cleared"] * standing
    assert story(watch(monitor, shifted(noise(400, 2), slice(50, 250), [10, 11], 2 * pattern))) == [
        "raised",
        "seal_worn",
        "cleared",
    ]
    assert story(watch(monitor, shifted(noise(400, 3), slice(50, 250), 9, 6))) == [
        "raised",
        "unknown",
        "cleared",
    ]


@pytest.mark.parametrize("through", ["model", "snapshot"])
def test_what_was_learned_can_be_carried_to_another_monitor(model, through, tmp_path):
    monitor = Monitor(model, 3, RARELY)
    normal, fault = shifted(noise(300), ALL, 9, 6), shifted(noise(200, 1), ALL, [10, 11], 5)
    monitor.accept(watch(monitor, normal)[0].fault)
    monitor.label(watch(monitor, fault)[0].fault, "seal_worn")
    monitor.reset()
    monitor.learned().save(tmp_path / "learned.model")
    other = Monitor(Model.load(tmp_path / "learned.model") if through == "model" else model, 3, RARELY)
    if through == "snapshot":
        other.restore(monitor.snapshot())
    assert other.threshold == monitor.threshold
    assert watch(other, normal) + watch(other, noise(200, 2)) == []
    assert story(watch(other, fault)) == ["raised", "seal_worn"]
    assert kinds(events_of(model, normal))[0] == "raised"  # The model that it was given is unchanged.


def test_answers_are_refused_with_the_reason():
    monitor = Monitor(written(), 3, RARELY, threshold=14.0)
    (raised, *_) = watch(monitor, shifted(noise(50), ALL, 0, 6))
    for call, words in (
        (lambda: monitor.accept(raised.fault), "turn `adapt` on"),
        (lambda: monitor.accept(99), "no fault 99"),
        (lambda: monitor.label(raised.fault, "unknown"), "cannot be named"),
        (lambda: Monitor(written(), 3, 100, "tras", adapt=True), "cannot adapt"),
        (
            lambda: Monitor(replace(written(), covariance=np.eye(12)), 3, 100, adapt=True),
            "no written covariance",
        ),
    ):
        with pytest.raises(InputError, match=words):
            call()
    assert monitor.standing


def test_it_learns_only_quiet_rows_and_only_after_the_delay(drifting):
    model, rows = drifting
    high = model.dynamics.memory.sensors["high"][0]
    rows = rows[:900].copy()
    rows[:, 0] += model.mean[0] + high * model.dynamics.memory.sensors["unit"][0] - rows[:, 0].mean()
    quiet, alarmed, frozen = (Monitor(model, 3, RARELY, adapt=adapt) for adapt in (None, None, False))
    assert watch(quiet, rows[:LEARNING_DELAY]) == [] and remembered(quiet)["high"][0] == high
    assert watch(quiet, rows[LEARNING_DELAY:]) == [] and remembered(quiet)["high"][0] > high
    assert watch(alarmed, shifted(rows, slice(20, None), 3, 30)) and not watch(frozen, rows)
    for monitor, sensors in ((alarmed, 3), (frozen, ALL)):
        assert (monitor.learned().dynamics.memory.cells == model.dynamics.memory.cells)[sensors].all()


def test_a_seed_repeats_exactly(drifting):
    model, rows = drifting
    monitors = [Monitor(model, 2, 200, seed=3) for _ in range(2)]
    assert watch(monitors[0], rows) == watch(monitors[1], rows) != []
    assert monitors[0].learned().fingerprint() == monitors[1].learned().fingerprint() != model.fingerprint()


def test_the_threshold_follows_the_scores_unless_one_was_given():
    random = np.random.default_rng(0)
    model, unruly = fitted(plants.white(random, 1500, 6)), plants.bursty(random, 12_000, 6)
    follows, given = Monitor(model, 2, 2000), Monitor(model, 2, 2000, threshold=7.0)
    alarms = []
    for half in np.split(unruly, 2):
        raised = [
            event
            for row in half
            for event in watch(follows, [row])
            if event.event == "raised" and follows.accept(event.fault)
        ]
        alarms.append(len(raised))
    watch(given, unruly[:2000])
    assert alarms[1] < alarms[0] and alarms[1] <= 8  # 3 are promised, and 8 is Poisson's 99.6th percentile.
    assert given.threshold == 7.0


@pytest.mark.parametrize("plant", [plants.white, plants.correlated])
@pytest.mark.parametrize("learned", [400, 4000])
def test_wear_is_not_learned_away(plant, learned):
    values = plant(np.random.default_rng(1), learned + 5000, 8)
    monitor = Monitor(fitted(values[:learned]), 2, RARELY)
    events = watch(monitor, shifted(values[learned:], ALL, 5, np.linspace(0, 6, 5000)))
    assert events[0].sensors[0] == "s5" and "s5" in monitor.standing[0].sensors


def test_the_distance_from_commissioning_can_be_read(drifting):
    model, rows = drifting
    monitor = Monitor(model, 3, RARELY)
    assert set(monitor.drift().values()) == {0.0}
    watch(monitor, rows)
    moved = (rows[-1500:].mean(axis=0) - model.mean) / model.sd
    np.testing.assert_allclose(list(monitor.drift().values()), moved, atol=0.6)


def test_the_relation_is_a_kernel_regression_over_the_remembered_states():
    random = np.random.default_rng(2)
    cells, scratch = random.random((WEIGHT + 1, 128), np.float32), random.random((3, 128), np.float32)
    distances = (scratch[1, :INPUTS, None] * (scratch[0, :INPUTS, None] - cells[:INPUTS, :50]) ** 2).sum(
        axis=0
    )
    weights, errors = cells[WEIGHT, :50] / (1 + distances / KERNEL_TAIL) ** 4, 3.0 - cells[MEAN, :50]
    mean = np.average(errors, weights=weights)
    variance = np.average((errors - mean) ** 2 + cells[VARIANCE, :50], weights=weights)
    np.testing.assert_allclose(
        _regress(cells, 50, scratch, 3.0), [mean, variance, distances.min()], rtol=1e-4
    )


def test_a_sensor_is_as_keen_after_an_accepted_shift(model):
    monitor = Monitor(model, 3, RARELY)
    rows = plants.white(np.random.default_rng(5), 1500, 12)
    monitor.accept(watch(monitor, shifted(rows[:60], ALL, 10, 8.0))[0].fault)
    assert watch(monitor, shifted(rows[60:600], ALL, 10, 8.0)) + watch(monitor, rows[600:1400]) == []
    assert watch(monitor, shifted(rows[1400:], ALL, 10, -2.0))[0].sensors[0] == "s10"
