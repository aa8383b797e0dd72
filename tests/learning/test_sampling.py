"""A fit that is told how its model will be read."""

import math

import numpy as np
import pytest

from edged import Model, Monitor
from edged.learning.fit import Metadata, fit_model
from edged.learning.sampling import Sampling
from tests.support.daemon import edged
from tests.support.nodes import NAMES, nodes_config


def test_an_asset_gets_its_share_and_its_own_requests():
    whole = Sampling(6, 1.5, ((0, 1, 2), (3, 4)))
    small, large = whole.shared_among([np.array([1, 2, 3, 4]), np.array([0, *range(5, 20)])])
    assert small[:2] == (2.0, 0.5)
    assert (small.requests, large.requests, large[:2]) == (((0, 1), (2, 3)), ((0,),), (4.0, 1.0))


@pytest.mark.parametrize("is_sparse", [False, True], ids=["whole rows", "rows at that rate"])
def test_the_promise_holds_at_a_fiftieth_of_the_sensors(is_sparse):
    random, count, reads, every, cycles = np.random.default_rng(0), 20, 0.4, 2000, 30_000
    rows = random.standard_normal((10_000 if is_sparse else 2000, count))
    if is_sparse:
        rows[random.random(rows.shape) > reads / count] = np.nan
    model = fit_model(
        [f"s{n}" for n in range(count)], [rows], metadata=Metadata(sampling=Sampling(4, reads))
    ).model
    assert model.dynamics.memory.budgets[0] == reads
    monitor, alarms = Monitor(model, 4, every, quiet_budget=reads), 0
    for _ in range(cycles):
        events = monitor.observe(random.standard_normal(len(monitor.plan())))
        alarms += sum(event.event == "raised" for event in events)
    assert alarms <= cycles / every + 3 * math.sqrt(cycles / every)
    for _ in range(200):
        read = monitor.plan()
        monitor.observe(random.standard_normal(len(read)) + 5 * (read == 3))
    assert any("s3" in event.sensors for event in monitor.standing)


def test_fit_takes_the_budget_roles_and_assets_of_a_config_whose_model_is_yet_to_be_made(tmp_path):
    np.savetxt(
        tmp_path / "h.csv",
        np.random.default_rng(0).normal(size=(300, 30)),
        "%.4f",
        ",",
        header=",".join(NAMES),
        comments="",
    )
    budgets = {"budget": "2 requests", "quiet_budget": "0.2 requests"}
    text = nodes_config(
        "mqtt://127.0.0.1:1", budgets, {NAMES[0]: {"role": "context"}}, False, model="plant.model"
    )
    (tmp_path / "plant.toml").write_text(text + '\n[assets.west]\nsensors = ["n[0-4].*"]\n')
    fit = "fit", "--healthy", tmp_path / "h.csv", "--out", tmp_path / "plant.model"
    edged(*fit, "--config", tmp_path / "plant.toml")
    model = Model.load(tmp_path / "plant.model")
    assert model.context == (0,) and model.assets[0].name == "west"
    assert sum(part.dynamics.memory.budgets[0] for part in model.parts) == pytest.approx(0.6)
    edged("check", tmp_path / "plant.toml")
    assert "need --config" in edged(*fit, "--budget", "2 requests", status=2).stderr


def test_fit_does_not_learn_what_the_config_suspends(tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 30))
    rows[100:200] -= 50
    np.savetxt(tmp_path / "h.csv", rows, "%.4f", ",", header=",".join(NAMES), comments="")
    suspend = f'\n[suspend]\nsensor = "{NAMES[0]}"\nbelow = -20\n'
    (tmp_path / "plant.toml").write_text(nodes_config("mqtt://127.0.0.1:1", baseline=False) + suspend)
    said = edged(
        "fit", "--healthy", tmp_path / "h.csv", "--out", tmp_path / "m", "--config", tmp_path / "plant.toml"
    )
    assert "100 row(s) are not learned" in said.stderr
    model = Model.load(tmp_path / "m")
    assert np.abs(model.mean).max() < 1 and model.dynamics.memory.sensors["unit"].max() < 2
