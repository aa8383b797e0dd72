"""Taking answers back, and keeping them across a restart and a change of sensors."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import plants
from edged import Model, Monitor
from edged.detection.model import Mode
from edged.errors import InputError
from edged.learning.fit import fit_model
from edged.learning.sensors import with_sensors
from tests.detection.plants import noise, story
from tests.support.fitted import RARELY, fitted, kinds, names, shifted, watch
from tests.support.machines import restarted

ALL = slice(None)


def accept_change(monitor, rows):
    fault = watch(monitor, rows[:60])[0].fault
    monitor.accept(fault)
    assert watch(monitor, rows[60:]) == []
    return fault


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("sensors", [[10], ALL])
def test_forget_takes_back_all_that_was_learned_in_the_accepted_state(model, sensors, restart):
    monitor = Monitor(replace(model, modes=()), 3, RARELY)
    fault = accept_change(monitor, shifted(noise(2000), ALL, sensors, 6))
    assert [(one.fault, one.mode) for one in monitor.answers] == [(fault, None)]
    assert [(regime.state, regime.accepted) for regime in monitor.regimes()] == [(1, True)]
    monitor = restarted(monitor) if restart else monitor
    assert monitor.forget(fault) == [] and monitor.answers == monitor.regimes() == []
    assert kinds(watch(monitor, shifted(noise(30, 1), ALL, sensors, 6)))[0] == "raised"
    assert kinds(watch(monitor, noise(1000, 2)))[-1] == "cleared" and not monitor.standing
    high = monitor.learned().dynamics.memory.sensors["high"]
    assert high[10] < model.dynamics.memory.sensors["high"][10] + 1


@pytest.mark.parametrize("undo_rows", [1, 64])
def test_forgetting_one_accept_keeps_the_later_ones(model, undo_rows, monkeypatch):
    monkeypatch.setattr("edged.detection.adaptation.accepts.MOST_UNDO_ROWS", undo_rows)
    monitor, states = Monitor(model, 3, RARELY), ((10, 6), (10, -6), (11, 6))
    faults = [
        accept_change(monitor, shifted(noise(500, seed), ALL, *state)) for seed, state in enumerate(states)
    ]
    monitor.forget(faults[0])
    for seed, state in enumerate((states[2], states[1], (10, 0)), 3):
        assert watch(monitor, shifted(noise(300, seed), ALL, *state)) == []
    assert kinds(watch(monitor, shifted(noise(30, 7), ALL, *states[0])))[0] == "raised"


def test_an_accept_can_be_forgotten_at_once(model):
    monitor, rows = Monitor(model, 3, RARELY), iter(shifted(noise(100), ALL, 10, 6))
    (raised,) = next(filter(None, (watch(monitor, [row]) for row in rows)))
    monitor.accept(raised.fault)
    monitor.forget(raised.fault)
    assert story(watch(monitor, rows)) == ["raised", "unknown"]
    with pytest.raises(InputError, match="no answer"):
        monitor.forget(raised.fault)


def accepted_at_once(seed):
    """Two of a mode's four sensors step. Return the monitor, the accepted alarm, and the alarms that followed it."""
    leak = Mode("leak", np.arange(4), np.full(4, 2.0))
    model = Model(names(12), np.zeros(12), np.ones(12), (leak,), catch_all=True)
    monitor = Monitor(model, 4, RARELY, adapt=True, threshold=22.0, seed=seed)
    rows = iter(shifted(np.random.default_rng(seed).normal(size=(120, 12)), slice(50, None), [0, 1], 4))
    alarm = next(filter(None, (watch(monitor, [row]) for row in rows)))[0]
    monitor.accept(alarm.fault)
    return monitor, alarm, [event for event in watch(monitor, rows) if event.event == "raised"]


def test_what_a_young_alarm_showed_does_not_alarm_again_while_its_accept_waits():
    for seed in range(30):
        _, alarm, later = accepted_at_once(seed)
        assert all(set(event.sensors) - set(alarm.sensors) for event in later), seed


def test_an_accept_whose_sensors_another_alarm_took_can_be_forgotten_after_a_restart():
    taken = 0
    for seed in range(30):
        monitor, alarm, _ = accepted_at_once(seed)
        taken += alarm.fault not in monitor.snapshot()["lessons.fault"]
        other = restarted(monitor, adapt=True, threshold=22.0)
        assert [answer.revocable for answer in other.answers] == [True]
        other.forget(alarm.fault)
        assert other.answers == []
    assert taken


def test_a_later_answer_replaces_the_earlier_and_a_forgotten_label_unnames(model):
    monitor, rows = Monitor(model, 3, RARELY), shifted(noise(300), ALL, [10, 11], 5)
    fault = watch(monitor, rows[:100])[0].fault
    assert story(monitor.label(fault, "seal") + monitor.label(fault, "seal")) == ["seal"]
    assert story(monitor.label(fault, "valve")) == ["valve"]
    assert monitor.learned().mode_names == (*model.mode_names, "valve")
    assert story(monitor.forget(fault)) == ["unknown"] and monitor.learned().mode_names == model.mode_names
    monitor.label(fault, "seal")
    assert story(monitor.accept(fault)) == ["cleared"] and monitor.learned().mode_names == model.mode_names
    assert watch(monitor, rows[100:]) == []
    assert monitor.label(fault, "seal") == []
    assert set(story(watch(monitor, rows))[1:]) == {"seal"}


def test_a_forgotten_label_unnames_an_alarm_that_has_cleared(model):
    monitor, rows = Monitor(model, 3, RARELY), shifted(noise(400), slice(0, 200), [10, 11], 5)
    fault = watch(monitor, rows[:100])[0].fault
    monitor.label(fault, "seal")
    assert [event.mode for event in watch(monitor, rows[100:])] == ["seal"]
    monitor.forget(fault)
    assert [(event.event, event.mode) for event in monitor.answerable] == [("cleared", "unknown")]


@pytest.mark.parametrize("mode", [None, "seal"])
def test_a_cleared_alarm_can_be_answered_after_a_restart(model, mode):
    monitor = Monitor(model, 3, RARELY)
    fault = watch(monitor, shifted(noise(500), slice(100, 300), [10, 11], 5))[0].fault
    monitor = restarted(monitor)
    assert [(event.fault, event.event) for event in monitor.answerable] == [(fault, "cleared")]
    monitor.label(fault, mode) if mode else monitor.accept(fault)
    events = watch(restarted(monitor), shifted(noise(500, 1), slice(100, 300), [10, 11], 5))
    assert story(events) == (["raised", "seal", "cleared"] if mode else [])


def test_a_new_fit_keeps_labels_and_drops_accepts(model):
    monitor = Monitor(model, 3, RARELY)
    accept_change(monitor, shifted(noise(200), ALL, 9, 6))
    monitor.label(watch(monitor, shifted(noise(200, 1), ALL, [10, 11], 5))[0].fault, "seal")
    monitor.reset()
    other = restarted(monitor, fitted(noise(600, 2)))
    assert [answer.mode for answer in other.answers] == ["seal"]
    assert story(watch(other, shifted(noise(200, 3), ALL, [10, 11], 5))) == ["raised", "seal"]


@pytest.mark.parametrize("plant", [plants.white, plants.correlated])
def test_other_sensors_keep_what_is_known_of_the_rest(plant, tmp_path):
    values = plant(np.random.default_rng(5), 5000, 9)
    modes = {"leak": [shifted(values[1500:1900, :8], ALL, [0, 1, 2], 4)]}
    monitor = Monitor(fitted(values[:1500, :8], modes), 3, RARELY)
    fault = accept_change(monitor, shifted(values[1900:2400, :8], ALL, 6, 7))
    order = [8, 7, 6, 5, 4, 3, 1, 0]
    changed = [names(9)[number] for number in order]
    with_sensors(monitor.model, changed, fitted(values[2400:2800])).save(tmp_path / "changed.model")
    monitor = restarted(monitor, Model.load(tmp_path / "changed.model"))

    def told(rows, sensors, shift):
        return story(watch(monitor, shifted(values[rows], slice(50, 200), sensors, shift)[:, order]))

    assert told(slice(2800, 3400), 6, 7) == []
    assert told(slice(3400, 3800), [0, 1], 4) == ["raised", "leak", "cleared"]
    assert told(slice(3800, 4200), 8, 7) == ["raised", "unknown", "cleared"]
    monitor.forget(fault)
    assert told(slice(4200, 4600), 6, 7)[0] == "raised"


def test_a_new_sensor_is_explained_by_context_that_was_fitted_before():
    random = np.random.default_rng(6)
    load = 10 * np.sin(np.arange(4000) / 60)
    values = np.column_stack([load, 2 * load, -3 * load, 0 * load]) + random.normal(size=(4000, 4)) * [
        0.05,
        1,
        1,
        1,
    ]
    old = fit_model(["s0", "s1", "s3"], [values[:1500, [0, 1, 3]]], context=["s0"]).model
    fresh = fit_model(names(4), [values[1500:2400]], context=["s0"]).model
    monitor = Monitor(with_sensors(old, names(4), fresh), 4, RARELY)
    assert watch(monitor, values[2400:3900]) == []
    np.testing.assert_allclose(monitor.expected([2])[0], -3 * load[3899], atol=1.0)
    assert watch(monitor, shifted(values[3900:], ALL, 2, 6))[0].sensors[0] == "s2"
    assert with_sensors(old, ["s1", "s3"]).dynamics.sensors["known"].tolist() == [False, True]


def test_written_means_take_other_sensors_too():
    old = Model.gaussian([1, 2, 3], 1, {"leak": [0, 2, 2], "jam": [0, 0, 3]})
    model = with_sensors(old, ["x2", "new"], Model.gaussian([7], 2, sensors=["new"]))
    assert (model.mean.tolist(), model.mode_names, model.modes[0].sensors.tolist()) == (
        [2, 7],
        ("leak",),
        [0],
    )
