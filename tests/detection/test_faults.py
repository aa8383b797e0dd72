"""One fault is one alarm: raised, named, and cleared."""

from dataclasses import replace

import numpy as np
import pytest

from edged import Model
from edged.detection.patterns import spline_modes
from edged.studies.scenarios import rows, splines
from tests.detection.plants import SHIFTS, at, noise, play, quiet_monitor, shift_of, small_plant, story

START, END, CYCLES = 150, 350, 450


def faulty(shift, seed=0, count=12):
    readings = noise(CYCLES, seed, count)
    readings[START:END] += shift
    return readings


def assert_one_alarm(events, name):
    assert story(events) == ["raised", name, "cleared"]
    assert len({event.fault for event in events}) == 1
    assert START <= events[0].cycle <= events[1].cycle < END <= events[-1].cycle


@pytest.mark.parametrize("catch_all", [False, True])
@pytest.mark.parametrize("size", [0.6, 1, 10, 1e4])
@pytest.mark.parametrize("mode", ["a", "one"])
def test_a_listed_fault_of_any_size_is_one_named_alarm(mode, size, catch_all):
    events = play(quiet_monitor(small_plant(catch_all)), faulty(size * SHIFTS[mode]))
    assert_one_alarm(events, mode)
    assert set(events[1].sensors) == {f"x{sensor + 1}" for sensor in np.flatnonzero(SHIFTS[mode])}
    assert abs(events[0].onset_cycle - START) <= 15


@pytest.mark.parametrize("method", ["mtssrp", "mrandom", "round-robin", "oracle"])
def test_every_method_follows_a_fault_through(method):
    assert_one_alarm(play(quiet_monitor(small_plant(True), method=method), faulty(SHIFTS["b"])), "b")


@pytest.mark.parametrize("catch_all", [False, True])
@pytest.mark.parametrize("ratio", [3, 30])
def test_a_change_in_spread(ratio, catch_all):
    readings = noise(CYCLES)
    readings[START:END, 8:10] *= ratio
    assert_one_alarm(play(quiet_monitor(small_plant(catch_all)), readings), "loose")


@pytest.mark.parametrize(
    "size",
    [np.linspace(0.5, 12, END - START), np.repeat([20, 0.7], (END - START) // 2)],
    ids=["grows", "shrinks"],
)
def test_a_fault_that_changes_size(size):
    assert_one_alarm(play(quiet_monitor(small_plant(True)), faulty(np.outer(size, SHIFTS["a"]))), "a")


def test_readings_with_no_noise_can_raise_and_clear_again_and_again():
    readings, monitor = faulty(SHIFTS["a"]) - noise(CYCLES), quiet_monitor(small_plant(True))
    assert story(play(monitor, np.vstack([readings] * 3))) == ["raised", "a", "cleared"] * 3


@pytest.mark.parametrize("size", [2, 50])
def test_a_fault_that_overlaps_its_neighbours(size):
    model = splines()
    events = play(quiet_monitor(model, 10), faulty(shift_of(model, 24, size), count=900))
    assert_one_alarm(events, model.modes[24].name)
    assert events[1].place == model.modes[24].place and events[-1].cycle < END + 40


def test_a_spot_between_two_patches_is_one_alarm_with_a_place():
    model = replace(splines(), catch_all=True)
    events = play(
        quiet_monitor(model, 10), faulty(shift_of(model, 24, 3) + shift_of(model, 25, 3), count=900)
    )
    assert {event.fault for event in events} == {1}
    assert events[-1].event == "cleared"
    assert events[-1].place in (model.modes[24].place, model.modes[25].place)


@pytest.mark.parametrize("catch_all", [False, True])
def test_a_spot_wider_than_any_patch_is_one_alarm_placed_at_its_peak(catch_all):
    modes = spline_modes(np.arange(1600).reshape(40, 40), (14, 14))
    y, x = np.divmod(np.arange(1600), 40)
    spot = 4 * np.exp(-((x - 24) ** 2 + (y - 15) ** 2) / 50)
    monitor = quiet_monitor(Model.gaussian(np.zeros(1600), 1, modes, catch_all=catch_all), 80)
    events = play(monitor, noise(100, count=1600) + spot) + play(monitor, noise(20, 1, 1600))
    assert {event.fault for event in events} == {1}
    assert events[-1].event == "cleared"
    place = events[-1].place
    assert np.hypot(place["x"] + place["width"] / 2 - 24, place["y"] + place["height"] / 2 - 15) < 4


def test_a_fault_clears_promptly_however_long_it_stood():
    monitor = quiet_monitor(small_plant())
    assert story(play(monitor, noise(5000) + SHIFTS["a"])) == ["raised", "a"]
    assert story(play(monitor, noise(25, seed=1))) == ["cleared"]
    assert monitor.standing == []


def test_a_fault_at_the_edge_of_detection_does_not_chatter():
    model = rows(modes=5)
    events = play(quiet_monitor(model, 10), noise(4000, count=100) + shift_of(model, 2, 0.25))
    assert 1 <= story(events).count("raised") <= 2
    assert events[-1].event != "cleared"


def test_a_fault_stands_while_its_sensors_cannot_be_read():
    monitor = quiet_monitor(small_plant())
    play(monitor, noise(50) + SHIFTS["a"])
    assert play(monitor, noise(300), available=SHIFTS["a"] == 0) == []
    assert story(play(monitor, noise(40))) == ["cleared"]


@pytest.mark.parametrize("catch_all", [False, True])
@pytest.mark.parametrize("later", [0, 80])
def test_two_faults_that_share_a_sensor_are_each_named(later, catch_all):
    readings = faulty(SHIFTS["a"])
    readings[START + later : END] += SHIFTS["b"]
    events = play(quiet_monitor(small_plant(catch_all)), readings)
    assert sorted(event.mode for event in events if event.event == "cleared") == ["a", "b"]
    assert story(events).count("raised") == 2


def test_a_sensor_that_has_long_been_broken_hides_no_new_fault():
    readings = noise(CYCLES)
    readings[:, 0] += 50
    readings[START:END] += SHIFTS["a"]
    events = play(quiet_monitor(small_plant(True)), readings)
    assert story(events) == ["raised", "unknown", "raised", "a", "cleared"]
    assert events[-1].mode == "a"


@pytest.mark.parametrize("seed", range(8))
def test_a_mode_that_shares_a_broken_sensor_is_published_even_if_it_joins_its_alarm(seed):
    readings = faulty(SHIFTS["a"], seed)
    readings[:, 0] += 50
    events = play(quiet_monitor(small_plant(True)), readings)
    assert {"x2", "x3"} <= {name for event in events if START <= event.cycle < END for name in event.sensors}


def test_a_second_fault_wholly_on_the_sensors_of_the_first():
    wide, narrow = at(slice(8), 1.5), at([0, 1, 2], [3, -3, 3])
    readings = faulty(narrow) + wide
    events = play(quiet_monitor(Model.gaussian(np.zeros(12), 1, {"wide": wide, "narrow": narrow})), readings)
    assert story(events) == ["raised", "wide", "raised", "narrow", "cleared"]
    assert events[-1].mode == "narrow"


def test_three_faults_at_once_are_each_named():
    model = rows()
    shift = sum(shift_of(model, mode) for mode in (1, 20, 33))
    events = play(quiet_monitor(model, 10), noise(200, count=1000) + shift)
    assert sorted(story(events)) == ["raised"] * 3 + ["row_1", "row_20", "row_33"]


def test_without_catch_all_a_wild_reading_raises_an_alarm_that_soon_clears_unnamed():
    readings = noise(60)
    readings[20, 0] = 1e6
    assert story(play(quiet_monitor(small_plant(), 12), readings)) == ["raised", "cleared"]


@pytest.mark.parametrize("method", ["informed", "mtssrp"])
@pytest.mark.parametrize("sensors", [[0], [8], [10], slice(None)])
def test_with_catch_all_one_spike_is_no_alarm(method, sensors):
    monitor, readings = quiet_monitor(small_plant(True), 12, method=method), noise(21)
    play(monitor, readings[:20])
    monitor.threshold = monitor.statistic + 3
    readings[20, sensors] = 1e6
    assert play(monitor, readings[20:]) == []


@pytest.mark.parametrize(
    "shift",
    [at([10, 11], 3), at([0], 4), -SHIFTS["a"], at([1, 3, 10], 3)],
    ids=["in no mode", "part of a mode", "a mode reversed", "across modes"],
)
def test_an_unlisted_fault_is_unknown_with_the_sensors_that_moved(shift):
    events = play(quiet_monitor(small_plant(True)), faulty(shift))
    assert_one_alarm(events, "unknown")
    assert set(events[1].sensors) <= {f"x{sensor + 1}" for sensor in np.flatnonzero(shift)}
    assert events[1].sensors


@pytest.mark.parametrize("change", [lambda z: z + 2, lambda z: z - 2, lambda z: 4 * z, lambda z: 0 * z + 0.2])
def test_a_model_with_no_modes_sees_up_down_noisier_and_stuck(change):
    readings = noise(CYCLES)
    readings[START:END, 4] = change(readings[START:END, 4])
    events = play(quiet_monitor(Model.gaussian(np.zeros(12), 1, catch_all=True)), readings)
    assert_one_alarm(events, "unknown")
    assert events[0].sensors == ("x5",)


def test_quantised_slow_and_constant_sensors_are_healthy():
    readings = noise(20_000)
    readings[:, :3] = np.round(readings[:, :3] / [0.5, 1.0, 2.0]) * [0.5, 1.0, 2.0]
    for sensor, hold in ((3, 5), (5, 40), (10, 400)):
        readings[:, sensor] = np.repeat(readings[:, sensor], hold)[:20_000]
        readings[: 2 * hold, sensor] = readings[: 2 * hold, sensor].clip(
            -1.8, 1.8
        )  # Its habit is not yet known.
    readings[:, 11] = 0.7
    assert play(quiet_monitor(small_plant(True)), readings) == []


def test_an_alarm_that_chatters_gets_an_off_delay():
    rows = noise(1300)
    rows[:1000] += np.outer(np.arange(1000) % 50 < 25, 2 * SHIFTS["a"])
    told = story(play(quiet_monitor(small_plant()), rows))
    assert 2 <= told.count("raised") <= 3 and told[-1] == "cleared"


def test_an_off_delay_outlasts_a_restart():
    before, after, rows = quiet_monitor(small_plant()), quiet_monitor(small_plant()), noise(1000)
    rows += np.outer(np.arange(1000) % 50 < 25, 2 * SHIFTS["a"])
    play(before, rows[:520])
    after.restore(before.snapshot())
    assert after.standing and "cleared" not in story(play(after, rows[520:]))


def test_a_label_given_while_a_fault_recovers_tells_the_fault_and_not_the_repair():
    monitor, readings = quiet_monitor(small_plant()), noise(1300)
    readings[:1000] += np.outer(np.arange(1000) % 50 < 25, 2 * SHIFTS["a"])
    play(monitor, readings[:975])
    (standing,) = monitor.standing
    assert monitor.recovering == []
    assert play(monitor, readings[975:1000]) == [] and monitor.recovering == [standing.fault]
    (labelled,) = monitor.label(standing.fault, "seal")
    assert (labelled.sensors, labelled.symptoms) == (standing.sensors, standing.symptoms)
    assert story(play(monitor, readings[1000:])) == ["cleared"] and monitor.recovering == []
