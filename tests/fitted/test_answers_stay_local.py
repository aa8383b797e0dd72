"""An answer does only what the operator meant, and an alarm stops only its own sensors from learning."""

import numpy as np
import pytest

from edged import Monitor
from tests.support.fitted import shifted
from tests.support.machines import MONTH, cluster_model, clusters, play, raised, restarted

ALL = slice(None)


def state_of(monitor, sensors):
    """All that the snapshot holds of these sensors' evidence and memory."""
    saved = monitor.snapshot()
    charts = np.isin(saved["charts.sensor"], sensors)
    return {
        name: array[charts if name.startswith("charts.") else sensors].tobytes()
        for name, array in saved.items()
        if name.split(".")[0] in ("memory", "peaks", "watches", "persistence", "charts")
        and "labels" not in name
    }


def test_accept_and_forget_touch_no_other_sensor_nor_the_threshold():
    monitor, others = Monitor(cluster_model(), 3, MONTH), list(range(4, 12))
    (alarm,) = raised(play(monitor, shifted(clusters(700, 1), slice(500, None), 0, 8)))
    before, threshold = state_of(monitor, others), monitor.threshold
    own = monitor.learned().dynamics.memory.sensors[0].copy()
    monitor.accept(alarm.fault)
    assert state_of(monitor, others) == before and monitor.threshold == threshold
    assert monitor.learned().dynamics.memory.sensors[0]["high"] > own["high"] + 3
    monitor.forget(alarm.fault)
    assert state_of(monitor, others) == before and monitor.threshold == threshold
    now = monitor.learned().dynamics.memory.sensors[0]
    assert all(
        np.array_equal(now[field], own[field])
        for field in ("high", "group", "means", "above", "taught_peaks")
    )


@pytest.mark.parametrize("sensor", [1, 5], ids=["related", "unrelated"])
def test_a_fault_that_no_event_has_shown_is_not_accepted_with_another(sensor):
    monitor, rows = (
        Monitor(cluster_model(), 3, MONTH),
        iter(shifted(clusters(600, 2), slice(100, None), 0, 8)),
    )
    (alarm,) = next(filter(None, (play(monitor, [row]) for row in rows)))
    assert alarm.sensors == ("s0",)
    rows = shifted(list(rows), ALL, sensor, -20)
    events = play(monitor, rows[:6])
    monitor.accept(alarm.fault)
    (second,) = raised(events + play(monitor, rows[6:]))
    assert all(event.fault != alarm.fault for event in events if f"s{sensor}" in event.sensors)
    assert second.sensors == (f"s{sensor}",) and [event.fault for event in monitor.standing] == [second.fault]


def test_each_of_many_accepted_products_is_measured_and_seldom_alarms_again():
    errors, again = [], 0
    for seed in range(12):
        monitor, random, offsets = (
            Monitor(cluster_model(), 3, MONTH),
            np.random.default_rng(seed),
            np.zeros(12),
        )
        for change in range(8):
            offsets[:4] = random.uniform(-15, 15, 4)
            rows = clusters(1200, 100 * seed + change) + offsets
            play(monitor, rows[:600])
            shown = sorted({int(name[1:]) for event in monitor.standing for name in event.sensors})
            for event in monitor.standing:
                monitor.accept(event.fault)
            errors += np.abs(monitor.expected(shown)[0] - 50 - offsets[shown]).tolist()
            again += any(int(event.sensors[0][1:]) in shown for event in raised(play(monitor, rows[600:])))
    # A sensor has an sd of 1. At one relapse in thirty accepts, more than 8 of 96 has a chance of under 1%.
    assert np.mean(np.array(errors) > 3) < 0.01 and again <= 8


@pytest.fixture(scope="module")
def after_changes_of_product():
    monitor, random, offsets = Monitor(cluster_model(), 3, MONTH), np.random.default_rng(3), np.zeros(12)
    for change in range(8):
        offsets[:4] = random.uniform(-15, 15, 4)
        rows = clusters(1500, 10 + change) + offsets
        for part in (rows[:400], rows[400:1100], rows[1100:]):
            play(monitor, part)
            for event in monitor.standing:
                monitor.accept(event.fault)
    return monitor, offsets


@pytest.mark.parametrize("sensor", [0, 3, 6])
@pytest.mark.parametrize("fault", ["step", "creep", "frozen"])
def test_many_accepts_deafen_nothing(after_changes_of_product, fault, sensor):
    monitor, offsets = after_changes_of_product
    rows = clusters(1800, 20 + sensor) + offsets
    # The step may land on one of the sensor's accepted levels. A creep goes down, where it passes none.
    change = {
        "step": 10,
        "creep": np.linspace(0, -16, 1500),
        "frozen": rows[300, sensor] - rows[300:, sensor],
    }[fault]
    events = play(restarted(monitor), shifted(rows, slice(300, None), sensor, change))
    assert any(f"s{sensor}" in event.sensors and event.cycle > monitor.cycle + 300 for event in events)
    assert monitor.threshold < np.log(MONTH) + 1


def test_reset_teaches_nothing():
    monitor = Monitor(cluster_model(), 3, MONTH)
    threshold, high = monitor.threshold, monitor.model.dynamics.memory.sensors["high"][3]
    for turn in range(12):
        rows = shifted(clusters(150, 30 + turn), slice(20, None), 3, 5)
        assert any(play(monitor, [row]) for row in rows), turn
        monitor.reset()
    assert monitor.threshold <= threshold and monitor.learned().dynamics.memory.sensors["high"][3] == high


def test_an_alarm_stops_learning_only_for_its_sensors_and_those_that_depend_on_them():
    monitor, fitted = Monitor(cluster_model(), 3, MONTH), cluster_model().dynamics.memory
    play(monitor, shifted(clusters(1500, 4), slice(20, None), 0, 10))
    learned = monitor.learned().dynamics.memory
    changed = (learned.cells != fitted.cells).any(axis=(1, 2))
    depends = (fitted.sensors["inputs"] == 0).any(axis=1) | (np.arange(12) == 0)
    assert monitor.standing and depends.sum() > 1 and changed.tolist() == (~depends).tolist()


def test_learning_goes_on_when_far_more_is_read_than_the_budget():
    monitor, sensors = Monitor(cluster_model(), 2, MONTH), np.arange(12)
    assert not any(monitor.observe(row, sensors) for row in clusters(600, 5))
    assert (
        (monitor.learned().dynamics.memory.cells != cluster_model().dynamics.memory.cells)
        .any(axis=(1, 2))
        .all()
    )


def test_a_restart_keeps_the_leniency_after_an_accept_and_what_a_label_tells():
    monitor = Monitor(cluster_model(), 3, MONTH)
    rows = shifted(shifted(clusters(400, 6), slice(50, None), 0, 8), slice(200, None), 5, 8)
    first, second = raised(play(monitor, rows))
    monitor.accept(first.fault)
    other = restarted(monitor)
    assert other.snapshot()["persistence.leniency"][0] == monitor.snapshot()["persistence.leniency"][0] > 0
    (labelled,) = other.label(second.fault, "seal")
    assert labelled.sensors == ("s5",) and labelled.symptoms[0].kind == "high"
