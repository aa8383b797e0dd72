"""Limits, units and severities in a config, and the timetable of the limits' reads."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.alarms.catalogue import ModeEntry, SensorEntry
from edged.cli.check_overview import describe, overview_of
from edged.config.budget import budget_of
from edged.config.limit_reads import LimitReads, timetable_of
from edged.config.load import load_config
from edged.config.problems import ConfigError
from edged.config.room import with_extras
from edged.daemon.loop.sources import Sources
from tests.support.daemon import config_text, edged, json_lines

PLC = {"driver": "modbus-tcp", "host": "127.0.0.1"}
BUS = {"driver": "modbus-rtu", "device": "/dev/ttyUSB0", "baud": 9600}


def write(folder, keys, count=40, sources=None, modes=(), tables=None, **monitor):
    """`keys` has further keys of the first sensors."""
    sensors = [{"name": f"s{n}", "address": n, "type": "uint16", "mean": 50, "sd": 1} for n in range(count)]
    for sensor, more in zip(sensors, keys, strict=False):
        sensor |= more
    text = config_text({"budget": 4, **monitor}, sources or {"plc": PLC}, sensors, modes, **(tables or {}))
    (folder / "edged.toml").write_text(text)
    return folder / "edged.toml"


def listed(folder, text, defaults=""):
    (folder / "list.csv").write_text(text)
    config = (
        config_text({}, {"plc": PLC}) + f'[[sensor_lists]]\nfile = "list.csv"\ntype = "uint16"\n{defaults}'
    )
    (folder / "edged.toml").write_text(config)
    return load_config(folder / "edged.toml")


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"limits": {"high": 5, "low": 10}}, "sensors[0].limits: high (5) must be above low (10) (in 's0')"),
        ({"limits": {"high": 85, "high_high": 80}}, "high_high (80) must be above high (85)"),
        ({"limits": {"high": 5, "low": 4, "deadband": 2}}, "an alarm could not clear"),
        ({"limits": {"deadband": 2}}, "give a limit"),
        ({"limits": {"hihg": 2}}, 'limits.hihg: unknown key; did you mean "high"'),
        ({"limits": {"high": 2, "delay": 5}}, "is not a duration"),
        ({"limits": {"high": 2, "read_every": "10ms"}}, "more often than the cycle of 1s"),
        ({"limits": 85}, "must be a table"),
        ({"unit": 3}, "`unit_id`"),
        ({"severity": "urgent"}, "not 'urgent'"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, told):
    with pytest.raises(ConfigError) as caught:
        load_config(write(tmp_path, [keys]))
    assert told in str(caught.value)


def test_check_says_how_late_a_crossing_can_be_seen(tmp_path):
    path = write(tmp_path, [{"unit": "°C", "limits": {"High": 85, "low": 5, "delay": "5s"}}])
    told = "s0: low 5 °C, high 85 °C; read at least every 3s, so a crossing is seen within 4s and alarms within 10s"
    assert f"  limit     {told}" in describe(overview_of(load_config(path)))
    assert budget_of(load_config(path)).is_plain


def test_check_refuses_limits_that_the_budget_cannot_keep_and_its_advice_mends_them(tmp_path):
    limits = {"high": 85, "delay": "2s"}
    told = edged("check", write(tmp_path, [{"limits": limits}] * 30), status=2).stderr
    assert (
        "monitor.budget: the limits on s0, s1, s2 and others cannot be kept: they need 3 reads a cycle"
        in told
    )
    assert 'read_every = "15s"' in told
    assert overview_of(load_config(write(tmp_path, [{"limits": limits | {"read_every": "15s"}}] * 30)))[
        "limits"
    ]


def test_limits_cost_nothing_where_every_sensor_is_read(tmp_path):
    path = write(
        tmp_path,
        [{"limits": {"high": 85}}] * 40,
        budget=40,
        tables={"suspend": {"sensor": "s0", "equals": 0}},
    )
    assert {one["read_every_seconds"] for one in overview_of(load_config(path))["limits"]} == {1}


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 60), st.booleans()), min_size=1, max_size=25),
    st.integers(1, 8),
    st.integers(1, 3),
    st.randoms(use_true_random=True),
)
def test_an_accepted_timetable_keeps_every_gap_and_every_budget(
    tmp_path_factory, limits, budget, far, random
):
    keys = [
        {"source": "far" if is_far else "near", "limits": {"high": 1, "read_every": f"{gap}s"}}
        for gap, is_far in limits
    ]
    keys += [{"source": ("near", "far")[n % 2]} for n in range(len(keys), 40)]
    sources = {"near": PLC, "far": PLC | {"port": 503, "budget": far}}
    config = load_config(write(tmp_path_factory.mktemp("plant"), keys, sources=sources, budget=budget))
    gaps, is_far = np.array(limits).T
    try:
        reads = LimitReads(timetable_of(config, budget_of(config)))
    except ConfigError:
        # Rounding a period down may double its cost, but no more.
        assert (1 / gaps).sum() > budget / 4 or (is_far / gaps).sum() > far / 4
        return
    unread, total = np.zeros(len(gaps)), 0
    for _ in range(150):
        due = reads.due(0, None)
        assert len(set(due)) == len(due) <= budget
        assert is_far[due].sum() <= far
        unread += 1
        unread[due], total = 0, total + len(due)
        assert (unread < gaps).all()
        for sensor in due.tolist():
            reads.note_value(sensor, is_near=random.random() < 0.7)
    assert total <= 150 * budget / 2 + len(gaps)


def test_a_sensor_is_read_more_often_near_its_limit_and_soon_after_a_missed_turn(tmp_path):
    config = load_config(write(tmp_path, [{"limits": {"high": 85, "read_every": "20s"}}]))
    reads = LimitReads(timetable_of(config, budget_of(config)))

    def count(cycles, note, skipped=0, ready=None):
        return sum(note() or 1 for _ in range(cycles) if len(reads.due(skipped, ready)))

    assert count(100, lambda: reads.note_value(0, False)) == 5
    assert count(100, lambda: reads.note_value(0, True)) == 100
    assert count(100, lambda: reads.note_failure(0)) == 15
    assert count(5, lambda: None, ready=np.zeros(40, dtype=bool)) == 0
    assert count(1, lambda: reads.note_value(0, False)) == 1
    assert count(1, lambda: reads.note_value(0, False), skipped=17) == 1


def test_on_a_bus_a_limits_request_takes_the_place_of_another(tmp_path):
    keys = [{"unit_id": 1 + n // 4} for n in range(40)]
    for sensor in keys[:4]:
        sensor["limits"] = {"high": 85}
    config = load_config(write(tmp_path, keys, sources={"bus": BUS}, budget="100ms"))
    budget, seconds = budget_of(config), config.sources["bus"].unopened_driver.blocks()[0].seconds
    (turn,) = timetable_of(config, budget).turns
    assert turn.sensors == (0, 1, 2, 3)
    planned = np.arange(4, 4 + 4 * int(0.1 / seconds))
    chosen = with_extras(planned, np.array(turn.sensors), Sources(config), budget)
    assert chosen.tolist() == [*turn.sensors, *planned[:-4]]


def test_a_list_gives_limits_units_and_severities(tmp_path):
    config = listed(
        tmp_path,
        "Tag;Address;Units;Description;Severity;High (°C);High-High;Low;Deadband\n"
        'oil;0;°C;"Sump,\nleft";Critical;85,5;95;;2\nflow;1;l/s;;;;;;2\n',
        'limits = { delay = "5s" }',
    )
    assert config.catalogue.sensors == {
        "oil": SensorEntry("°C", "Sump, left", "critical"),
        "flow": SensorEntry("l/s"),
    }
    (oil,) = config.limits.values()
    assert (oil.levels, oil.deadband, oil.delay) == ({"high": 85.5, "high_high": 95}, 2, 5)


def test_a_word_among_a_lists_limits_is_a_mistake(tmp_path):
    with pytest.raises(ConfigError, match="'hot' is not a number"):
        listed(tmp_path, "name,address,high,low\noil,0,hot,5\n")


def test_a_vendors_columns_of_another_meaning_raise_no_alarm_and_no_error(tmp_path):
    config = listed(
        tmp_path, "name,address,Severity,High limit,Low,Deadband,Unit\noil,0,3,100,Open,0.5%,0.1 °C\n"
    )
    assert (config.limits, config.catalogue.sensors) == ({}, {})
    notes = " ".join(config.notes)
    assert all(
        f"column {name!r} is not used" in notes
        for name in ("Severity", "High limit", "Low", "Deadband", "Unit")
    )
    assert "name the columns high" in notes


def test_a_mode_with_no_shift_describes_one_that_is_recorded_or_labelled(tmp_path):
    modes = [{"name": "leak", "shift": {"s0": 2}}, {"name": "laek", "severity": "high", "advice": "Call\nus"}]
    config = load_config(write(tmp_path, [], modes=modes))
    assert config.catalogue.modes == {"leak": ModeEntry(), "laek": ModeEntry("high", "Call us")}
    overview = overview_of(config)
    assert overview["modes"] == ["leak"]
    assert 'labelled so; did you mean "leak"' in overview["warnings"][0]


def test_a_replay_raises_limit_alarms_within_the_stated_time_also_while_suspended(tmp_path):
    keys = [
        {"unit": "°C", "limits": {"high": 60, "delay": "4s"}},
        {"limits": {"low": 40, "while_suspended": False}},
    ]
    path = write(
        tmp_path, keys, 12, tables={"suspend": {"sensor": "s11", "equals": 0}}, false_alarm_every="1y"
    )
    values = np.random.default_rng(0).normal(50, 1, (300, 12))
    values[50:150, [1, 11]], values[100:200, 0] = 0, 70
    header = ",".join(f"s{n}" for n in range(12))
    np.savetxt(tmp_path / "rows.csv", values, delimiter=",", header=header, comments="")
    options = "--config", path, "--json", "--report", tmp_path / "report.html"
    events = json_lines(edged("replay", tmp_path / "rows.csv", *options).stdout)
    assert '"caption":"is above its high limit' in (tmp_path / "report.html").read_text()
    raised, cleared = [event for event in events if event["kind"] == "limit"]
    assert raised["message"] == "s0 is above its high limit of 60 °C, at 70 °C"
    assert 4 <= raised["cycle"] - 100 <= overview_of(load_config(path))["limits"][0]["alarm_within_seconds"]
    assert 204 <= cleared["cycle"] < 225
    assert any(event["kind"] == "process" and "70.0 °C" in event["message"] for event in events)
