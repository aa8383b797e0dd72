"""`edged backtest`."""

import json
import tomllib

import numpy as np
import pytest

from edged.config.schema import MonitorSettings
from edged.errors import InputError
from edged.studies.backtest.decision import recommended
from edged.studies.backtest.history import KnownFault
from edged.studies.backtest.labels import read_labels_of
from edged.studies.backtest.trials import Outcome
from edged_drivers.files.recordings import Recording
from tests.support.daemon import config_text, edged
from tests.support.nodes import NAMES, nodes_config


def write(path, rows, seed, fault=None):
    values = np.random.default_rng(seed).normal(size=(rows, len(NAMES)))
    if fault:
        values[fault[0] : fault[1] + 1, fault[2]] += 6
    np.savetxt(path, values, "%.3f", ",", header=",".join(NAMES), comments="")
    return path


def labelled_options(folder):
    return "--config", folder / "plant.toml", "--labels", folder / "faults.csv", "--false-alarm-every", 10_000


def decision_of(*arguments):
    done = edged("backtest", *arguments, "--json")
    return json.loads(done.stdout)["decision"], done.stderr


def test_a_bare_history_is_learned_given_faults_and_ends_in_lines_for_a_config(tmp_path):
    files = [write(tmp_path / f"{name}.csv", 1200, seed) for seed, name in enumerate("ab")]
    decision, said = decision_of(*files, "--period", "1m", "--budget", 3, "--false-alarm-every", "30d")
    assert "Trial 4 of 4" in said and "rows among the first 800 were learned" in said and "were added" in said
    assert (decision["rows"], decision["period_seconds"], decision["has_added_faults"]) == (1600, 60, True)
    chosen, polled, everything, limits = decision["outcomes"]
    assert [one["cost"] for one in decision["outcomes"]] == [0.1, 0.1, 1.0, 1.0]
    assert chosen["faults"] == polled["faults"] == limits["faults"] == 2 and everything["caught"] >= 1
    assert chosen["false_alarm_every_rows"] == 43_200 and chosen["healthy_rows"] == 1600
    assert ["added" in one or "too short" in one for one in decision["cautions"]] == [True] * 3
    settings = MonitorSettings(name="x", cycle="1m", **tomllib.loads(decision["config"])["monitor"])
    assert (settings.budget, settings.false_alarm_cycles) == (3, 43_200)


def test_labels_and_a_config_s_requests_score_several_files(tmp_path):
    files = [
        write(tmp_path / "a.csv", 500, 0, (300, 400, 2)),
        write(tmp_path / "b.csv", 500, 1, (100, 200, 9)),
    ]
    (tmp_path / "faults.csv").write_text("file,start,end\na.csv,300,400\nb,100,200\nc.csv,1,2\n")
    (tmp_path / "plant.toml").write_text(nodes_config("mqtt://127.0.0.1:1", budget="2 requests"))
    options = labelled_options(tmp_path)
    decision, said = decision_of(*files, *options)
    assert "1 fault(s), from line 4, are in no recording" in said and not decision["has_added_faults"]
    chosen = [one for one in decision["outcomes"] if one["way"] == "chosen"]
    assert [(one["budget"], one["spent"]["wake_ups"], one["cost"]) for one in chosen] == [
        ("1 request", 1, 0.1),
        ("2 requests", 2, 0.2),
        ("4 requests", 4, 0.4),
    ]
    assert {(one["faults"], one["caught"]) for one in decision["outcomes"]} == {(2, 2)}


def test_a_source_s_own_budgets_are_recommended_as_they_were_tried(tmp_path):
    file, budgets = (
        write(tmp_path / "a.csv", 300, 0, (150, 290, 2)),
        {"budget": "2 requests", "quiet_budget": "1 request"},
    )
    (tmp_path / "faults.csv").write_text("start,end\n150,290\n")
    (tmp_path / "plant.toml").write_text(
        nodes_config("mqtt://127.0.0.1:1", budgets, false_alarm_every=10_000)
    )
    options = labelled_options(tmp_path)
    table, _, advice = edged("backtest", file, *options).stdout.partition("Recommended:")
    assert (
        "2 requests, quiet 0.5 requests" in table
        and "polling in turn" in table
        and "high and low limits" in table
    )
    recommended = tomllib.loads(advice.split("\n\n")[0])
    assert (
        recommended["sources"]["wireless"]["budget"] == "2 requests"
        and "budget" not in recommended["monitor"]
    )
    assert "# Remove any other" in advice


def test_dates_place_a_fault_in_its_file_and_rows_need_the_file_s_name(tmp_path):
    start = 1_772_323_200.0  # 1 March 2026.
    days = [
        Recording(
            ("a",),
            True,
            np.zeros((24, 1)),
            start + 3600 * np.arange(24 * day, 24 * day + 24),
            3600.0,
            path=tmp_path / f"{day}.csv",
        )
        for day in range(2)
    ]
    (labels := tmp_path / "faults.csv").write_text("start,end\n2026-03-01 22:00,2026-03-02 03:00\n")
    assert read_labels_of(labels, days)[0] == [[KnownFault(22, 23)], [KnownFault(0, 3)]]
    for text, said in [
        ("start,end\n3,5\n", "column `file`"),
        ("file,start,end\n7.csv,3,5\n", "no fault falls in any"),
    ]:
        labels.write_text(text)
        with pytest.raises(InputError, match=said):
            read_labels_of(labels, days)


def outcome(budget, every, caught, delay, false_alarms=0, way="chosen"):
    figures = dict.fromkeys(("nameable", "named", "wrong", "healthy_rows", "promised_false_alarms"), 0)
    return Outcome(
        way=way,
        budget=str(budget),
        quiet_budget=None,
        false_alarm_every_rows=every,
        config=None,
        spent={},
        cost=budget / 20,
        faults=20,
        caught=caught,
        median_delay_rows=delay,
        mean_delay_rows=delay,
        false_alarms=false_alarms,
        breaks_promise=false_alarms > 0,
        false_alarm_share=None,
        **figures,
    )


@pytest.mark.parametrize(
    ("others", "best"),
    [
        ([(4, 100, 20, 10), (1, 100, 12, 10), (2, 100, 20, 10)], (2, 900, 19, 15)),
        ([(1, 100, 20, 50), (2, 900, 10, 10)], (2, 100, 20, 10)),
        ([(1, 100, 20, 10, 5)], (4, 100, 15, 30)),
        ([(1, 100, 20, 10, 30)], (4, 900, 20, 12, 2)),
    ],
    ids=["cheapest that catches", "not too slow", "keeps its promise", "fewest false"],
)
def test_the_recommendation(others, best):
    assert recommended(
        [*(outcome(*one) for one in others), outcome(*best), outcome(1, 900, 20, 1, way="in-turn")]
    ) == outcome(*best)
    assert recommended([outcome(1, 100, 0, 120)]) is None


@pytest.mark.parametrize(
    ("budget", "everything", "is_everything"),
    [
        ((29, 900, 20, 10), (20, 900, 20, 10), True),
        ((29, 900, 20, 10), (20, 900, 19, 12), True),
        ((29, 900, 20, 10, 3), (20, 900, 20, 10, 3), True),
        ((2, 900, 0, 120), (20, 900, 20, 10), True),
        ((19, 900, 15, 50), (20, 900, 20, 1), False),
        ((29, 900, 20, 10), (20, 900, 20, 10, 5), False),
        ((29, 900, 20, 10), (20, 900, 10, 10), False),
    ],
    ids=["same", "nearly", "both too many", "only catch", "dearer", "breaks its promise", "catches fewer"],
)
def test_reading_everything_is_recommended_where_no_budget_is_worth_its_cost(
    budget, everything, is_everything
):
    outcomes = [outcome(*budget), outcome(*everything, way="everything")]
    assert recommended(outcomes) == outcomes[is_everything]


def test_a_budget_that_takes_more_requests_than_one_block_is_not_recommended(tmp_path):
    sensors = [{"name": name, "address": 2 * n, "type": "float32"} for n, name in enumerate("abcd")]
    sources = {"plc": {"driver": "modbus-tcp", "host": "127.0.0.1"}}
    (tmp_path / "plant.toml").write_text(config_text({"cycle": "1m", "budget": 2}, sources, sensors))
    values = np.random.default_rng(0).normal(size=(1500, 4))
    values[1000:1100, 2] += 8
    np.savetxt(tmp_path / "a.csv", values, "%.3f", ",", header="a,b,c,d", comments="")
    (tmp_path / "faults.csv").write_text("start,end\n1000,1099\n")
    report = tmp_path / "report.html"
    decision, _ = decision_of(
        tmp_path / "a.csv", *labelled_options(tmp_path), "--budget", 2, "--report", report
    )
    chosen, best = decision["outcomes"][0], decision["outcomes"][decision["recommended"]]
    assert chosen["cost"] > 1 and chosen["caught"] == 1
    assert (best["way"], best["cost"], best["caught"]) == ("everything", 1, 1)
    assert tomllib.loads(decision["config"]) == {"monitor": {"false_alarm_every": 10_000}}
    assert "# Remove any budget" in decision["config"] and "A budget saves nothing" in report.read_text()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--false-alarm-every", "30d"), "no time column"),
        (("--budget", "80ms"), "needs --config"),
        (("--budget", "99"), "from 1 to the 30 sensors"),
        (("--budget=1",) * 9, "at most 8"),
        (("--labels", "none.csv"), "there is no file"),
    ],
)
def test_what_cannot_be_tried_is_refused(tmp_path, options, said):
    assert said in edged("backtest", write(tmp_path / "a.csv", 120, 0), *options, status=2).stderr
