import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from edged.cli.simulate import simulate
from edged.config.detector import DetectorSpec
from edged.detection.methods import METHODS
from edged.detection.model import Mode, Model
from edged.errors import InputError
from edged.learning.fit import fit_model
from edged.learning.sensors import with_sensors
from edged.studies.fitted_plant import FittedPlant
from edged.studies.scenarios import rows
from edged.studies.simulation import Design, Study, simulator_for

HOT_FORMING = Path(__file__).parents[2] / "configs/hot-forming.toml"
SMALL = rows(modes=5, width=4)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def run(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False).stdout


def lines(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").splitlines()]


@pytest.mark.parametrize("method", METHODS)
def test_the_measured_arl0_is_what_was_asked(method):
    (result,) = Study(Design(runs=20, change=10)).results(DetectorSpec(SMALL, 3, 100, method), [1.0])
    every = result.false_alarms.every
    assert every.error < 6
    assert abs(every.value - 100) < 4 * every.error


def test_the_figures_are_those_of_the_monitor_itself():
    promise, threshold, change = DetectorSpec(SMALL, 3, 500), 5.0, 20
    (result,) = Study(Design(runs=2000, change=change, healthy_cycles=0)).results(promise, [0.8], threshold)
    monitor, random, delays, right = promise.monitor(threshold, seed=0), np.random.default_rng(0), [], []
    for mode in SMALL.modes * 100:
        monitor.reset()
        shift, events = np.bincount(mode.sensors, 0.8 * mode.shift, 20), []
        while not events:
            events = monitor.observe(
                random.normal(size=3) + (monitor.cycle >= change) * shift[monitor.plan()]
            )
        if monitor.cycle > change:
            delays.append(monitor.cycle - change)
            right.append(events[0].mode == mode.name)
    for estimate, sample in ((result.detection.delay, delays), (result.detection.accuracy, right)):
        assert abs(estimate.value - np.mean(sample)) < 4 * np.hypot(
            estimate.error, np.std(sample) / len(sample) ** 0.5
        )


def test_a_seed_gives_the_same_figures_on_any_number_of_threads():
    def figures(seed, threads):
        study = Study(Design(runs=200, faults=2, healthy_cycles=20_000, seed=seed), threads)
        promises = [DetectorSpec(SMALL, 3, 500, method) for method in ("mtssrp", "random")]
        return [result[1:] for promise in promises for result in study.results(promise, [1.0], 8.0)]

    assert figures(0, 1) == figures(0, 5) != figures(1, 5)


def test_a_change_in_spread_is_simulated_and_a_missed_fault_counted():
    model = Model.gaussian(np.zeros(4), np.ones(4), [Mode("rough", [1], [0.0], spread=[3.0])])
    study = Study(Design(runs=50, change=0, horizon=60))
    seen = study.detection(simulator_for(DetectorSpec(model, 1, 500)), model, 9.0, 1.0)
    assert (seen.missed, seen.accuracy.value) == (0, 1)
    unseen = study.detection(simulator_for(DetectorSpec(SMALL, 1, 500)), SMALL, 30.0, 0.0)
    assert (unseen.missed, unseen.delay.value, unseen.accuracy.value) == (50, 60, 0)


def test_more_reads_are_sooner_on_the_hot_forming_example(tmp_path, monkeypatch):
    # A short search is still far more exact than the 30,000 cycles that check it.
    monkeypatch.setattr("edged.detection.threshold.MOST_CYCLES", 200_000)
    options = [
        "--config",
        HOT_FORMING,
        "--false-alarm-every",
        "10m",
        "--runs",
        300,
        "--healthy-cycles",
        30_000,
    ]
    one, three = lines(*options, "--budget", 1, "--budget", 3, "--shift", 1, "--plot", tmp_path / "delay.svg")
    assert (one["false_alarm_every"], one["method"]) == (300, "informed")
    assert one["delay"] - three["delay"] > 4 * np.hypot(one["delay_se"], three["delay_se"])
    assert abs(three["arl0"] - 300) < 4 * three["arl0_se"]
    assert "reads a cycle" in (tmp_path / "delay.svg").read_text()
    header, line = run(*options, "--budget", 1, "--shift", 1).splitlines()[-2:]
    assert "time" in header and f"{one['delay']:.1f} ±" in line


def test_a_sensor_dropped_from_a_correlated_fit_leaves_the_others_as_they_were():
    random = np.random.default_rng(0)
    healthy = random.normal(size=(3000, 5))
    healthy[:, :4] += 2 * random.normal(size=(3000, 1))
    model = with_sensors(fit_model(list("abcde"), [healthy], {}).model, list("bcde"))
    drawn = FittedPlant(DetectorSpec(model, 2, 1000)).rows(random, np.zeros(4), 3000, None)
    found = np.corrcoef(np.array([next(drawn) for _ in range(3000)]).T)
    assert np.allclose(found, np.corrcoef(healthy[:, 1:].T), atol=4 * (2 / 3000) ** 0.5)


def test_a_config_with_a_fitted_model(tmp_path):
    random = np.random.default_rng(0)

    def record(count, offset):
        values = random.normal(size=(count, 4)) + random.normal(size=(count, 1))
        for row in range(1, count):
            values[row] += 0.6 * values[row - 1]
        return 20 + values + offset

    healthy, leak = record(3000, 0), np.array([0, 5, 0, -5])
    model = fit_model(list("abcd"), [healthy], {"leak": [record(500, leak)]}).model
    drawn = FittedPlant(DetectorSpec(model, 2, 1000)).rows(random, leak / model.sd, 3000, 0)
    before, after = np.split(np.array([next(drawn) for _ in range(4000)]), [3000])
    assert np.allclose(after.mean(axis=0) - before.mean(axis=0), leak, atol=0.8)
    assert np.allclose(
        np.corrcoef(before[1:].T, before[:-1].T), np.corrcoef(healthy[1:].T, healthy[:-1].T), atol=0.15
    )

    model.save(tmp_path / "plant.model")
    sensors = "".join(f'[[sensors]]\nname = "{name}"\naddress = {n}\n' for n, name in enumerate("abcd"))
    (tmp_path / "plant.toml").write_text(
        '[monitor]\nbudget = 2\nfalse_alarm_every = 1000\nmodel = "plant.model"\n'
        f'[sources.bus]\ndriver = "modbus-tcp"\nhost = "127.0.0.1"\n{sensors}'
    )
    (line,) = lines("--config", tmp_path / "plant.toml", "--shift", 1, "--runs", 30, "--healthy-cycles", 5000)
    assert line["missed"] == 0 and line["delay"] < 30 and line["accuracy"] > 0.7
    assert line["false_alarms"] <= 5 + 4 * 5**0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --scenario"),
        (["--scenario", "row"], "no scenario 'row'"),
        (["--scenario", "rows", "--method", "mtsrp"], "did you mean 'mtssrp'"),
        (["--scenario", "rows", "--budget", 1001], "1000 sensors"),
        (["--scenario", "rows", "--shift", "nan"], "--shift"),
        (["--scenario", "rows", "--faults", 51], "51 faults"),
        (["--scenario", "rows", "--false-alarm-every", "1d"], "no clock"),
        (["--scenario", "rows", "--plot", "figure.doc"], "must end in"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_the_command_exits_with_2_and_no_traceback():
    done = subprocess.run(
        [Path(sys.executable).with_name("edged"), "simulate"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert "--scenario" in done.stderr and "Traceback" not in done.stderr
