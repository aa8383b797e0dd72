"""What a fit learns, says and stores."""

import re
import zipfile

import numpy as np
import pytest

from benchmarks import plants
from edged import Model, Monitor
from edged.detection.baseline.dynamics import JOINT, Dynamics
from edged.detection.baseline.sensor_filter import wander_rate
from edged.errors import InputError
from edged.learning import series
from edged.learning.fit import add_modes, fit_model
from edged.learning.series import Timed
from tests.support.fitted import RARELY, events_of, fitted, names, shifted


@pytest.fixture
def random():
    return np.random.default_rng(0)


def line(fit, words):
    return next(text for text in fit.report if words in text)


@pytest.mark.parametrize("share", [1.0, 0.2])
def test_a_filters_parameters_are_recovered(random, share):
    values = plants.autoregressive(plants.shocks(random, 10_000, 6), 0.9) + 0.5 * plants.white(
        random, 10_000, 6
    )
    model = fitted(plants.at_random(random, values, share))
    sensors = model.dynamics.sensors
    assert np.median(np.exp(-sensors["ar_decay"])) == pytest.approx(0.9, abs=0.03)
    assert np.median(sensors["noise_variance"] * model.sd**2) == pytest.approx(0.25, rel=0.3)


def test_structure_is_kept_only_where_the_data_show_it(random):
    values = np.hstack(
        [plants.correlated(random, 3000, 4), plants.white(random, 3000, 3), plants.wandering(random, 3000, 3)]
    )
    model = fitted(values)
    sensors = model.dynamics.sensors
    assert model.dynamics.calibration["used"][:, JOINT].tolist() == [True] * 4 + [False] * 6
    assert sensors["wanders"][4:].tolist() == [False] * 3 + [True] * 3
    assert 0.03**2 / 2 < np.median((wander_rate(sensors) * model.sd**2)[7:]) < 0.03**2 * 5


def test_the_report_names_odd_sensors_and_the_horizon(random):
    values = np.hstack([plants.digital(random, 1500, 5), np.full((1500, 1), np.nan)])
    values[700, 4] = -9999
    fit = fit_model(["count", "analyser", "pump", "setpoint", "flow", "dead"], [values], period=2.0)
    assert line(fit, "quantised").endswith(": count, pump.")
    assert line(fit, "Hold their value").endswith(": analyser.")
    assert line(fit, "Never changed").endswith(": setpoint.")
    assert line(fit, "glitches").endswith(": flow.")
    assert line(fit, "Not monitored").endswith(": dead.")
    assert "1,500 cycles (50 minutes)" in line(fit, "vouch")
    assert fit.model.sd[4] < 2


def test_the_report_points_at_a_fault_in_the_healthy_recording(random):
    fit = fit_model(names(4), [shifted(plants.white(random, 3000, 4), slice(1500, 1520), 1, 12)])
    assert re.search(r"near row 1,(49|50)\d", line(fit, "disturbed"))


def test_that_row_is_the_recordings_own_when_an_asset_begins_late(random):
    unread, rows = (
        plants.white(random, 200, 8),
        shifted(plants.white(random, 3000, 8), slice(1500, 1520), 1, 12),
    )
    unread[:, :4] = rows[:600, :4] = np.nan
    fit = fit_model(names(8), [unread, rows], assets={"late": names(8)[:4], "other": names(8)[4:]})
    assert re.search(r"late: Healthy recording 2 .* row 1,(49|50)\d", "\n".join(fit.report))


@pytest.mark.parametrize("seed", range(6))
def test_a_sensor_that_goes_unread_after_a_high_value_gets_no_regimes(seed):
    random = np.random.default_rng(seed)
    rows = plants.at_random(random, plants.white(random, 2400, 12), 1 / 3)
    rows[1399, 0], rows[1400:, 0] = 3.0, np.nan
    assert (fit_model(names(12), [rows]).model.dynamics.memory.sensors["group"] < 0).all()


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_modes_that_cannot_be_told_apart_are_reported(random, share):
    def fault(sensor, size):
        return [
            plants.at_random(random, shifted(plants.white(random, 400, 5), slice(None), sensor, size), share)
        ]

    modes = {"a": fault(0, 3), "twin": fault(0, 3), "b": fault(1, 3), "nothing": fault(2, 0)}
    alike = [
        text
        for text in fit_model(names(5), [plants.white(random, 1000, 5)], modes).report
        if "hard to" in text
    ]
    assert [text.split(";")[0] for text in alike] == [
        "Mode 'twin' is hard to tell from 'a'",
        "Mode 'nothing' is hard to tell from the healthy plant",
    ]


@pytest.mark.parametrize("plant", [plants.white, plants.wandering])
def test_the_reads_around_an_alarm_become_a_named_mode(random, plant):
    values = plant(random, 4000, 12)
    model, shift = fitted(values[:3000]), np.array([6.0, -6.0])
    monitor, kept = Monitor(model, 3, RARELY), np.full((300, 12), np.nan)
    for cycle, row in enumerate(shifted(values[3000:3300], slice(200, None), [2, 7], shift)):
        chosen = monitor.plan()
        kept[cycle, chosen] = row[chosen]
        monitor.observe(row[chosen])
    taught = add_modes(model, {"leak": [kept]})
    signature = taught.model.dynamics.signatures
    assert signature["sensor"].tolist() == [2, 7]
    np.testing.assert_allclose(signature["shift"] * model.sd[[2, 7]], shift, atol=1.2)
    assert "found in rows 20" in taught.report[0]
    events = events_of(taught.model, shifted(values[3600:], slice(200, None), [2, 7], shift))
    assert [(event.event, event.mode) for event in events[1:]] == [("isolated", "leak")]


def test_a_mode_added_later_is_the_one_that_fit_would_have_learned(random):
    healthy, modes = plants.correlated(random, 600, 5), {}
    for name, sensor in (("a", 0), ("b", 3)):
        modes[name] = [shifted(plants.correlated(random, 300, 5), slice(None), sensor, 3)]
    at_once = fitted(healthy, modes).dynamics
    later = add_modes(fitted(healthy, {"a": modes["a"]}), {"b": modes["b"]}).model.dynamics
    assert later.mode_names == ("a", "b") and later.filter_modes.tolist() == [0, 1]
    np.testing.assert_allclose(later.mode_filters.process_noise, at_once.mode_filters.process_noise)


def test_a_jump_in_time_is_a_gap_and_not_a_sudden_step(random):
    walk = np.cumsum(plants.white(random, 20_000, 3), axis=0)
    kept = np.flatnonzero(np.arange(20_000) % 1000 < 60)
    timed = fit_model(names(3), [Timed.from_times(walk[kept], 5.0 * kept, 5.0)]).model
    rates = wander_rate(timed.dynamics.sensors) * timed.sd**2
    assert (rates < 4).all() and (timed.dynamics.calibration["tail"][:, 0] >= 10).all()


def test_a_long_recording_is_thinned_but_keeps_its_rare_disturbance(random, monkeypatch):
    monkeypatch.setattr(series, "MOST_ROWS", 4000)
    values = shifted(plants.white(random, 100_000, 2), slice(61_234, 61_240), 1, 30)
    joined, origins = series.join([Timed.from_times(values, None, None)])
    assert len(joined.cycles) == 4000 and 61_236 in origins[:, 1]
    np.testing.assert_array_equal(joined.readings.T, values[joined.cycles])


def test_the_papers_model_has_each_modes_mean_and_spread(random):
    healthy, fault = random.normal(1e9, 2, (500, 2)), random.normal(1e9 + 4, 6, (300, 2))
    model = fit_model(names(2), [healthy[:200], healthy[200:]], {"m": [fault]}, method="mtssrp").model
    sd = healthy.std(axis=0, ddof=1)
    assert model.dynamics is None and not model.catch_all
    np.testing.assert_allclose(
        model.modes[0].shift, (fault.mean(axis=0) - healthy.mean(axis=0)) / sd, rtol=1e-5
    )
    np.testing.assert_allclose(model.modes[0].spread, fault.std(axis=0, ddof=1) / sd, rtol=1e-5)


def test_a_saved_model_behaves_as_the_fitted_one_and_holds_no_pickle(random, tmp_path):
    model = fitted(plants.correlated(random, 500, 4), {"up": [plants.correlated(random, 200, 4) + 4]})
    model.save(tmp_path / "m")
    rows = shifted(plants.correlated(random, 150, 4), slice(50, None), slice(None), 4)
    assert events_of(Model.load(tmp_path / "m"), rows) == events_of(model, rows) != []
    with zipfile.ZipFile(tmp_path / "m") as archive:
        assert not any(
            np.load(archive.open(name), allow_pickle=False).dtype.hasobject for name in archive.namelist()
        )
    arrays = model.dynamics.to_arrays()
    for name in (
        "blocks.columns",
        "mode_filters.sensors",
        "memory.sensors.inputs",
        "signatures.sensor",
        "filter_modes",
    ):
        with pytest.raises(ValueError, match="disagree"):
            Dynamics.from_arrays(arrays | {name: arrays[name] + 1000})
    with pytest.raises(InputError, match="newer"):
        Dynamics.from_arrays(arrays | {"header": np.frombuffer(b'{"version": 99}', np.uint8)})


@pytest.mark.parametrize("rows", [20, 45])
def test_awkward_recordings_still_give_a_working_model(random, rows):
    values = plants.white(random, rows, 8)
    values[:, 1], values[:, 2], values[:, 3] = 0.0, values[:, 0], np.arange(rows)
    values[10:, 4], values[:, 5], values[:, 6] = np.nan, 1e12 + values[:, 5], 1e-12 * values[:, 6]
    values[3, 7] = np.inf
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        model = fitted(values, {"m": [values[:6] + 5]})
    monitor = Monitor(model, 8, 1000)
    assert monitor.observe(values[-1][monitor.plan()]) == [] and np.isfinite(monitor.statistic)


@pytest.mark.parametrize(
    ("healthy", "words"),
    [([], "no recording"), ([np.ones((9, 2))], "too few"), ([np.ones((50, 3))], "a column for each of 2")],
)
def test_unusable_recordings_are_refused(healthy, words):
    with pytest.raises(InputError, match=words):
        fit_model(names(2), healthy)
