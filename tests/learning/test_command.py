"""`edged fit` on files."""

import re

import numpy as np
import pytest

from benchmarks.commands import command
from edged import Model
from edged.errors import InputError
from tests.support.daemon import edged, json_lines


def write(path, values, columns="a,b,c", period=2.0):
    rows = np.column_stack([period * np.arange(len(values)), values])
    np.savetxt(path, rows, delimiter=",", header=f"time (s),{columns}", comments="", fmt="%.5f")
    return path


@pytest.fixture
def values():
    return np.random.default_rng(0).normal([10, 20, 30], 1, (300, 3))


@pytest.fixture
def healthy(tmp_path, values):
    return write(tmp_path / "healthy.csv", values)


def test_json_is_one_line_and_the_model_loads(tmp_path, healthy):
    done = edged("fit", "--healthy", healthy, "--method", "mtssrp", "--out", tmp_path / "m", "--json")
    (summary,) = json_lines(done.stdout)
    assert summary["sensors"] == ["a", "b", "c"] and "300 healthy rows" in summary["report"][0]
    assert Model.load(tmp_path / "m").period == 2.0


def test_columns_match_by_name_and_rows_and_columns_can_be_left_out(tmp_path, values):
    values[200:] += 100
    healthy = write(tmp_path / "healthy.csv", values)
    fault = write(tmp_path / "fault.csv", values[:100, ::-1] + np.array([5, 0, 0]), "C,B,A")
    options = "--ignore", "b", "--rows", ":200", "--out", tmp_path / "m"
    (summary,) = command("fit", "--healthy", healthy, "--mode", f"hot={fault}", *options)
    np.testing.assert_allclose(Model.load(tmp_path / "m").mean, [10, 30], atol=0.3)
    assert "Mode 'hot' moves c." in summary["report"]


@pytest.mark.parametrize("assets", [(), ("--asset=one=[ab]", "--asset=two=c")])
def test_a_disturbance_is_reported_at_its_row_in_the_file(tmp_path, assets):
    values = np.random.default_rng(0).normal(size=(3000, 3))
    values[2490:2510, 0] += 5
    options = "--rows", "1000:", "--out", tmp_path / "m", *assets
    (summary,) = command("fit", "--healthy", write(tmp_path / "healthy.csv", values), *options)
    assert re.search(r"recording 1 looks disturbed near row 2,(49|50|51)\d", " ".join(summary["report"]))


def test_modes_are_added_to_a_model_in_place(tmp_path, healthy, values):
    model, fault = tmp_path / "m", write(tmp_path / "fault.csv", values[:60, :1] + 5, "a")
    command("fit", "--healthy", healthy, "--out", model)
    command("fit", "--model", model, "--mode", f"hot={fault}", "--mode", f"hot={fault}", "--out", model)
    assert Model.load(model).mode_names == ("hot",)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--rows", "5"], "must be A:B"),
        (["--rows", "900:"], "selects none of its 300 rows"),
        (["--mode", "leak.csv"], "must be NAME=FILE"),
        (["--mode", "unknown=HEALTHY"], "other than 'unknown'"),
        (["--mode", "slow=SLOW"], "a row every 9 s"),
        (["--ignore", "z"], "no recording has such a column"),
        (["--method", "best"], "no method 'best'"),
        (["--model", "HEALTHY"], "no --healthy"),
        (["--out", "HEALTHY"], "would overwrite a recording"),
        (["--out", "HEALTHY/x/m"], "a folder that exists"),
    ],
)
def test_mistakes_are_explained(tmp_path, healthy, values, arguments, words):
    slow = write(tmp_path / "slow.csv", values, period=9.0)
    arguments = [text.replace("HEALTHY", str(healthy)).replace("SLOW", str(slow)) for text in arguments]
    with pytest.raises(InputError, match=words):
        command("fit", "--healthy", healthy, "--out", tmp_path / "m", *arguments)
