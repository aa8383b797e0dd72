"""`replay` and `simulate` on budgets in bus time and requests, and with gaps."""

import numpy as np
import pytest

from edged.cli.replay_setup import ReplayOptions, set_up_replay
from tests.support.daemon import config_text, edged, json_lines
from tests.support.nodes import NAMES, nodes_config

REGISTERS = 3


def bus_config(keys=None, **monitor):
    """The nodes' sensors, as ten devices on a serial line."""
    sensors = [
        {
            "name": name,
            "unit_id": 1 + n // REGISTERS,
            "address": n % REGISTERS,
            "mean": 0.0,
            "sd": 1.0,
            **(keys or {}).get(name, {}),
        }
        for n, name in enumerate(NAMES)
    ]
    source = {"driver": "modbus-rtu", "device": "tty", "baud": 19200}
    return config_text({"cycle": "1s", "false_alarm_every": 10_000, **monitor}, {"bus": source}, sensors)


@pytest.fixture
def recording(tmp_path):
    rows = np.random.default_rng(0).normal(size=(600, len(NAMES)))
    rows[500:, 7] += 6
    np.savetxt(tmp_path / "run.csv", rows, "%.3f", ",", header=",".join(NAMES), comments="")
    return tmp_path / "run.csv"


def replayed(recording, text):
    """Which cells were read, the replay, and its first event."""
    (config := recording.with_name("plant.toml")).write_text(text)
    run, _ = set_up_replay(recording, ReplayOptions(config=config))
    read = np.zeros((600, len(NAMES)), bool)

    def note(row, sensors, _values):
        read[row, sensors] = True

    first, *_ = run.events(note)
    return read, run, first


def test_replay_reads_whole_nodes_on_a_budget_of_requests(recording):
    budgets = {"budget": "2 requests", "quiet_budget": "0.5 requests"}
    read, run, event = replayed(recording, nodes_config("mqtt://127.0.0.1:1", budgets))
    nodes = read.reshape(600, 10, 3)
    assert (nodes.any(axis=2) == nodes.all(axis=2)).all() and nodes.any(axis=2).sum(axis=1).max() == 2
    # Up to two sweeps of ten wake-ups, which suspects spent lately, may have yet to be repaid.
    assert 250 <= nodes[:500].any(axis=2).sum() <= 270
    assert run.reader.spent.wake_ups == nodes.any(axis=2).sum()
    assert event.sensors[0] == NAMES[7] and 500 < event.cycle < 535


@pytest.mark.parametrize("quiet", [{}, {"quiet_budget": "10ms"}], ids=["steady", "quiet"])
def test_replay_keeps_bus_time_and_both_gaps(recording, quiet):
    keys = {NAMES[0]: {"max_gap": "8s"}, NAMES[7]: {"min_gap": "4s"}}
    read, run, event = replayed(recording, bus_config(keys, budget="45ms", **quiet))
    assert np.diff(np.flatnonzero(read[:, 0])).max() <= 8 and np.diff(np.flatnonzero(read[:, 7])).min() == 4
    assert 0.005 < run.reader.spent_a_cycle.bus_seconds <= (0.016 if quiet else 0.045)
    assert event.sensors[0] == NAMES[7] and event.cycle > 500


def test_the_options_take_every_kind_of_budget_and_say_what_was_spent(recording, tmp_path):
    (config := tmp_path / "plant.toml").write_text(bus_config(budget=6))
    said = edged("replay", recording, "--config", config, "--budget", "1 request").stderr
    assert "600 requests" in said and "10% of reading everything" in said
    options = "--shift", 4, "--runs", 10, "--healthy-cycles", 0, "--json"
    lines = json_lines(
        edged("simulate", "--config", config, "--budget", "45ms", "--budget", "3 requests", *options).stdout
    )
    assert [(line["budget_as_given"], line["spent"]["requests"]) for line in lines] == [
        ("45ms", 2),
        ("3 requests", 3),
    ]
    assert lines[0]["spent"]["bus_seconds"] <= 0.045 and 1 < lines[1]["delay"] < 12
    refused = edged("simulate", "--scenario", "rows", "--budget", "80ms", status=2)
    assert "needs --config" in refused.stderr
    (line,) = json_lines(
        edged("simulate", "--scenario", "rows", "--method", "informed", "--quiet-budget", 3, *options).stdout
    )
    assert line["spent"]["reads"] == pytest.approx(3, rel=0.1) and not line["missed"]


def test_an_asset_is_read_though_its_source_has_no_room_for_it_and_its_gate(recording):
    """Another source's reads must not hide that none of this one's were kept."""
    text = bus_config(budget="1 request").replace('source = "bus"\n', "")
    head, *sensors = text.split("[[sensors]]")
    sensors = [
        f'[[sensors]]\nsource = "{"bus" if number < 15 else "other"}"{own}'
        for number, own in enumerate(sensors)
    ]
    other = '[sources.other]\ndriver = "modbus-rtu"\ndevice = "tty2"\nbaud = 19200\n'
    asset = f'\n[assets.west]\nsensors = ["n[0-4].*"]\nsuspend = {{ sensor = "{NAMES[0]}", below = -100 }}\n'
    read, run, event = replayed(recording, head + other + "".join(sensors) + asset)
    assert event.sensors[0] == NAMES[7] and read[:500, 3:15].sum(axis=0).min() > 30
    assert run.reader.spent_a_cycle.requests > 2.5  # The gate's requests are counted.


def test_limits_and_gates_share_one_budget_as_in_the_daemon(recording):
    keys = {name: {"limits": {"high": 50, "read_every": "2s"}} for name in NAMES[-4:]}
    asset = f'\n[assets.west]\nsensors = ["n[0-4].*"]\nsuspend = {{ sensor = "{NAMES[0]}", below = -100 }}\n'
    _, run, event = replayed(recording, bus_config(keys, budget=4) + asset)
    assert run.reader.spent.reads <= 4 * 600 and event.sensors[0] == NAMES[7]


def test_a_node_that_is_woken_for_a_limit_gives_the_monitor_all_its_values(recording):
    keys = {NAMES[0]: {"limits": {"high": 50, "read_every": "100ms"}}}
    read, run, _ = replayed(recording, nodes_config("mqtt://127.0.0.1:1", {"budget": "2 requests"}, keys))
    assert np.diff(np.flatnonzero(read[:, 1])).max() <= 5
    assert run.reader.spent.reads == 3 * run.reader.spent.wake_ups == read.sum()


def test_a_sensor_that_is_near_its_limit_still_keeps_its_min_gap(recording):
    keys = {NAMES[0]: {"min_gap": "4s", "limits": {"high": 1.0}}}
    read, run, _ = replayed(recording, bus_config(keys, budget=len(NAMES) - 1))
    assert run.reader.spent.reads - read[:, 1:].sum() <= 600 / 4
