"""At the default horizon: a fault beside another, after a restart, or grown worse is never passed over in silence."""

import numpy as np
import pytest

from edged import Model, Monitor
from tests.support.fitted import names, shifted
from tests.support.machines import MONTH, cluster_model, clusters, listed, play, raised, restarted


def written(count):
    return Model.gaussian(np.full(count, 50), 1, sensors=names(count), catch_all=True)


@pytest.mark.parametrize("later", [20, 30])
def test_an_unrelated_fault_soon_after_another_is_an_alarm_of_its_own(later):
    rows = shifted(clusters(700, 1), slice(300, None), 0, 8)
    (first,) = raised(play(Monitor(cluster_model(), 3, MONTH), rows))
    rows[first.cycle + later :, 5] = 0
    events = raised(play(Monitor(cluster_model(), 3, MONTH), rows))
    assert [event.sensors[0] for event in events] == ["s0", "s5"]


@pytest.mark.parametrize("form", ["fitted", "written"])
def test_each_of_a_chain_of_unrelated_faults_is_an_alarm(form):
    rows, onsets = clusters(2200, 2, 24, common=0.8 * (form == "fitted")), (100, 135, 200, 330, 580, 1950)
    for cluster, onset in enumerate(onsets):
        rows[onset:, 4 * cluster] += 12
    monitor = (
        Monitor(cluster_model(24), 6, MONTH)
        if form == "fitted"
        else Monitor(written(24), 6, MONTH, threshold=15)
    )
    assert [event.sensors[0] for event in raised(play(monitor, rows))] == [f"s{4 * n}" for n in range(6)]


def test_a_fault_that_spreads_to_a_related_sensor_is_published_again():
    rows = shifted(shifted(clusters(700, 3), slice(300, None), 0, 10), slice(340, None), 1, -10)
    events = play(Monitor(cluster_model(), 3, MONTH), rows)
    (spread,) = [event for event in events if event.reason]
    assert len(raised(events)) == 1 and (spread.event, spread.reason, spread.sensors[0]) == (
        "isolated",
        "spread",
        "s1",
    )
    assert spread.mode == "unknown" and spread.cycle < 380


def test_a_spreading_fault_does_not_flood():
    random, count = np.random.default_rng(4), 40
    model = Model.gaussian(
        np.zeros(count), 1, sensors=names(count), covariance=0.5 + 0.5 * np.eye(count), catch_all=True
    )
    rows = np.sqrt(0.5) * (random.normal(size=(900, count)) + random.normal(size=(900, 1)))
    rows += 12 * (np.arange(900)[:, None] > 50 + 10 * np.arange(count))
    events = play(Monitor(model, 10, MONTH, threshold=15), rows)
    assert len(raised(events)) == 1 and len(events) <= 8 and listed(events) == set(names(count))


def test_faults_past_the_most_that_can_stand_are_still_published():
    rows = clusters(4500, 5, 72, common=0)
    for sensor in range(68):
        rows[60 * (sensor + 1) :, sensor] += 30
    events = play(Monitor(written(72), 36, MONTH, threshold=15), rows)
    assert len(raised(events)) == 64 and listed(events) == set(names(68))


def test_a_sensor_that_dies_during_a_restart_is_an_alarm_of_its_own():
    rows, monitor = shifted(clusters(2200, 6), slice(300, None), 0, 8), Monitor(cluster_model(), 3, MONTH)
    rows[2000:, 5] = 0
    play(monitor, rows[:2000])
    assert [event.sensors for event in raised(play(restarted(monitor), rows[2000:]))] == [("s5",)]


def test_a_sensor_that_comes_back_dead_is_an_alarm_of_its_own():
    rows = shifted(clusters(2200, 7), slice(300, None), 0, 8)
    rows[200:2000, 5], rows[2000:, 5] = np.nan, 0
    second = raised(play(Monitor(cluster_model(), 3, MONTH), rows))[1]
    assert second.sensors == ("s5",) and second.onset_cycle >= 1990


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("form", ["fitted", "written"])
def test_a_fault_that_grows_several_times_worse_is_published_again(form, restart):
    rows = shifted(clusters(1500, 8, common=0.8 * (form == "fitted")), slice(100, None), 0, 6)
    monitor = Monitor(cluster_model(), 3, MONTH) if form == "fitted" else Monitor(written(12), 3, MONTH)
    assert not any(event.reason for event in play(monitor, rows[:1000]))
    events = play(restarted(monitor) if restart else monitor, shifted(rows, slice(1000, None), 0, 60)[1000:])
    assert 1 <= len(events) <= 2 and {(event.reason, event.sensors) for event in events} == {
        ("worse", ("s0",))
    }
