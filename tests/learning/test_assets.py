"""Finding a plant's assets, and fitting those that are declared."""

import json

import numpy as np
import pytest

from edged import Model
from edged.detection.baseline.memory import MOST_SENSORS
from edged.errors import InputError
from edged.learning.fit import fit_model
from edged.learning.partition import find_assets
from tests.support.daemon import edged
from tests.support.pumps import Pumps

KINDS = [f"{kind}{letter}" for kind in ("flow", "heat", "load") for letter in "ABCD"]


def machines(count, size=12, rows=600, shared=0.0):
    """Each machine's sensors follow a factor of its own, and all of them a `shared` one."""
    random = np.random.default_rng(0)
    factors = random.normal(size=(rows, count)).repeat(size, axis=1) + shared * random.normal(size=(rows, 1))
    return factors + 0.5 * random.normal(size=factors.shape)


def is_by_machine(found, count, size=12):
    return sorted(found.values()) == np.arange(count * size).reshape(count, size).tolist()


@pytest.mark.parametrize(
    ("pattern", "first"),
    [
        ("Site/Hall 2/pump-{m}/{k}", "Site/Hall 2/pump-0"),
        ("P{m:02}_{k}", "P00"),
        ("{k}_{m}", "unit-0"),
        ("{k}.{m}", "unit-0"),
        ("tag{n}", "group-1"),
    ],
)
def test_machines_are_found_however_their_sensors_are_named(pattern, first):
    names = [pattern.format(m=m, k=kind, n=12 * m + j) for m in range(12) for j, kind in enumerate(KINDS)]
    found = find_assets(names, machines(12))
    assert is_by_machine(found, 12) and next(iter(found)) == first


def test_sources_serve_where_names_say_nothing_and_few_cells_were_read():
    recording = machines(8)
    recording[np.random.default_rng(1).random(recording.shape) < 0.97] = np.nan
    found = find_assets(
        [f"tag{n}" for n in range(96)],
        recording,
        sources=[f"plc{n // 12}" for n in range(96)],
    )
    assert is_by_machine(found, 8)


@pytest.mark.parametrize(
    ("names", "recording"),
    [
        ([f"P{n // 12}.{KINDS[n % 12]}" for n in range(48)], machines(4)),
        ([f"x{n % 12}y{n // 12}" for n in range(144)], machines(12)),
        ([f"s{n}" for n in range(2400)], machines(200, rows=60)),
        ([f"area{n % 12}.s{n}" for n in range(144)], machines(1, 144)),
    ],
    ids=["small", "camera", "numbered pixels", "one machine"],
)
def test_a_small_plant_a_camera_and_one_large_machine_stay_whole(names, recording):
    assert find_assets(names, recording) == {}


def test_thousands_of_unrelated_sensors_are_cut_into_assets_that_can_have_a_memory():
    found = find_assets(
        [f"{KINDS[n % 12]}{n}" for n in range(2500)], np.random.default_rng(0).normal(size=(100, 2500))
    )
    assert sum(map(len, found.values())) == 2500 and max(map(len, found.values())) <= MOST_SENSORS


def test_the_fit_lists_the_assets_that_it_finds_and_can_be_told_to_keep_the_plant_whole():
    pumps = Pumps(11)
    model, report = fit_model(pumps.names, [healthy := pumps.rows(150)])
    assert [asset.name for asset in model.assets] == pumps.tags
    assert report[0].startswith("Found 11 assets") and "Asset 'P03' has 6 sensors: P03.flow" in report[3]
    assert fit_model(pumps.names, [healthy], assets={}).model.assets == ()


def test_each_asset_is_fitted_as_if_it_were_alone_and_one_with_no_readings_is_left_unmonitored():
    pumps = Pumps(3)
    healthy = pumps.rows(600)
    healthy[400:, :6] = healthy[:, 12:] = np.nan
    model, report = fit_model(pumps.names, [healthy], assets=pumps.assets)
    alone = fit_model(pumps.names[:6], [healthy[:400, :6]]).model
    assert model.parts[0].fingerprint() == alone.fingerprint()
    assert model.known.tolist() == [True] * 12 + [False] * 6 and report[-1].startswith(
        "pump-3: Not monitored"
    )


def test_assets_are_declared_on_the_command_line(tmp_path):
    pumps, file = Pumps(3), tmp_path / "healthy.csv"
    np.savetxt(file, pumps.rows(200), "%.6g", ",", header=",".join(pumps.names), comments="")
    fit = "fit", "--healthy", file, "--out", tmp_path / "m", "--asset", "duty=P01.*"
    assets = json.loads(edged(*fit, "--asset", "duty=P02.flow", "--json").stdout)["assets"]
    assert assets == {"duty": pumps.names[:7], "rest": pumps.names[7:]}
    assert len(Model.load(tmp_path / "m").assets) == 2
    assert "no sensor matches 'P4*'" in edged(*fit, "--asset", "spare=P4*", status=2).stderr
    assert "is in the assets 'duty' and 'all'" in edged(*fit, "--asset", "all=*", status=2).stderr
    assert "must be NAME=GLOB" in edged(*fit, "--asset", "P02.*", status=2).stderr


def test_the_papers_model_has_no_assets():
    with pytest.raises(InputError, match="takes the plant for one machine"):
        fit_model(["a", "b"], [machines(1, 2)], method="mtssrp", assets={"one": ["a"]})
