"""The Python API: arguments, plans, snapshots, and the order of events."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged import Model, Monitor
from edged.detection.arrays import pack_json
from edged.errors import InputError
from tests.detection.plants import SENSORS, SHIFTS, at, noise, play, quiet_monitor, small_plant


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget must be"),
        ({"budget": 13}, "12 sensors"),
        ({"budget": 2.5}, "whole number"),
        ({"false_alarm_every": 0}, "false_alarm_every"),
        ({"false_alarm_every": "30d"}, "number of cycles"),
        ({"method": "mtsrp"}, "did you mean 'mtssrp'"),
        ({"rule": "mean"}, "top-sum"),
        ({"top_modes": 0}, "top_modes"),
        ({"seed": -1}, "seed"),
        ({"threshold": np.nan}, "threshold"),
        ({"model": "press.model"}, "Model.load"),
        ({"model": Model.gaussian(np.zeros(3), 1)}, "nothing to look for"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        Monitor(**{"model": small_plant(), "budget": 3, "false_alarm_every": 100} | arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda monitor: monitor.observe([1, 2, 3]), "call plan"),
        (lambda monitor: monitor.observe(np.zeros(len(monitor.plan()) + 1)), "needs 3 values"),
        (lambda monitor: monitor.observe(["high"], [0]), "must be numbers"),
        (lambda monitor: monitor.observe([1, 2], [4, 4]), "twice"),
        (lambda monitor: monitor.observe([1, 2, 3], [monitor.plan()]), "flat array"),
        (lambda monitor: monitor.observe([1], [12]), "from 0 to 11"),
        (lambda monitor: monitor.observe([1], [-1]), "from 0 to 11"),
        (lambda monitor: monitor.plan([0, 1]), "12 booleans"),
        (lambda monitor: monitor.restore({}), "damaged"),
        (lambda monitor: monitor.restore({"monitor": pack_json({"version": 99})}), "newer"),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(quiet_monitor(small_plant()))


def test_a_seed_repeats_exactly():
    first, second = (
        play(quiet_monitor(small_plant(), method="mtssrp"), noise(80) + SHIFTS["a"]) for _ in range(2)
    )
    assert first == second != []


def test_reset_forgets_alarms_and_keeps_the_threshold_and_the_numbering():
    monitor = Monitor(small_plant(), 3, 200)
    threshold, before = monitor.threshold, play(monitor, noise(30) + SHIFTS["a"])
    monitor.reset()
    assert (monitor.cycle, monitor.standing, monitor.threshold) == (0, [], threshold)
    assert max(monitor.evidence().values()) < -100
    assert play(monitor, noise(30) + SHIFTS["a"])[0].fault > max(event.fault for event in before)


def test_blind_modes_and_expected_values():
    monitor = quiet_monitor(replace(small_plant(), mean=np.arange(12.0)))
    assert monitor.blind_modes(at([2, 9], 1) > 0) == ["one", "pair"]
    np.testing.assert_array_equal(monitor.expected([3, 1]), [[3, 1], [1, 1]])


def reordered(model, dropped):
    """The sensors reversed, and one mode gone."""
    modes = [
        replace(mode, sensors=SENSORS - 1 - mode.sensors)
        for mode in model.modes[::-1]
        if mode.name != dropped
    ]
    return replace(model, sensors=model.sensors[::-1], modes=modes)


@pytest.mark.parametrize("shift", [SHIFTS["a"], at([10], 3)], ids=["named", "unknown"])
def test_a_snapshot_carries_evidence_and_alarms_to_a_changed_model(shift, tmp_path):
    old, new = quiet_monitor(small_plant(True)), quiet_monitor(reordered(small_plant(True), "one"), budget=4)
    play(old, noise(120) + shift)
    np.savez(tmp_path / "state.npz", **old.snapshot())
    new.restore(dict(np.load(tmp_path / "state.npz", allow_pickle=False)))
    assert new.standing == old.standing != []
    assert new.cycle == 120
    assert new.evidence()["pair"] == pytest.approx(old.evidence()["pair"] + np.log(5 / 4))
    assert play(new, (noise(100, seed=1) + shift)[:, ::-1]) == []
    (cleared,) = play(new, noise(50, seed=2))
    assert (cleared.event, cleared.fault) == ("cleared", old.standing[0].fault)


def test_what_no_longer_fits_is_dropped():
    old = quiet_monitor(small_plant())
    play(old, noise(60) + SHIFTS["a"])
    new = quiet_monitor(replace(reordered(small_plant(), "a"), mean=at([SENSORS - 1 - 5], 1.0)))
    new.restore(old.snapshot())
    assert new.standing == []
    assert new.evidence()["one"] < -100 < new.evidence()["pair"]


EPISODES = st.tuples(
    st.lists(
        st.sampled_from([0.0, 0.0, 0.0, 2.0, -3.0, 1e7, 1e300, np.nan]), min_size=SENSORS, max_size=SENSORS
    ),
    st.sampled_from([0.0, 1.0, 5.0]),
    st.none() | st.lists(st.booleans(), min_size=SENSORS, max_size=SENSORS),
    st.integers(1, 25),
    st.booleans(),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(
    st.sampled_from(["informed", "mtssrp", "mrandom"]),
    st.booleans(),
    st.integers(1, SENSORS),
    st.lists(EPISODES, max_size=5),
)
def test_whatever_happens_plans_are_valid_and_every_alarm_is_raised_once_and_clears(
    method, catch_all, budget, episodes
):
    monitor, events = quiet_monitor(small_plant(catch_all), budget, method=method), []
    for seed, (shift, spread, available, cycles, restart) in enumerate(episodes):
        usable = set(np.flatnonzero(available or [True] * SENSORS))
        for row in spread * noise(cycles, seed) + shift:
            read = monitor.plan(available)
            assert set(read) <= usable
            assert len(set(read)) == len(read) == min(budget, len(usable))
            events += monitor.observe(row[read])
        if restart:
            monitor.restore(monitor.snapshot())
    for seed in range(100, 140):
        events += play(monitor, noise(50, seed)) if monitor.standing else []
    for fault in {event.fault for event in events}:
        first, *middle, last = [event.event for event in events if event.fault == fault]
        assert (first, last) == ("raised", "cleared")
        assert set(middle) <= {"isolated"}
    assert all(0 <= event.confidence <= 1 and 0 <= event.onset_cycle <= event.cycle for event in events)
