import csv
import json

import jsonschema
import numpy as np

from edged.cli.json_schemas import schema_of
from edged.cli.status_text import status_lines
from edged.daemon.control.commands import COMMAND_BURST
from tests.support.daemon import COLD_START, Daemon, edged, json_lines
from tests.support.rig import BUDGET, MODES, events_of, named, story

COMMAND = "edged/rig/command"


def test_an_operator_works_the_life_cycle_with_no_broker(tmp_path, rig):
    folder = tmp_path / ("deep" * 30)
    with Daemon(folder, rig.config(modes=[MODES[0] | {"name": "=leak"}])) as daemon:

        def states():
            status = json.loads(edged("status", daemon.config, "--json").stdout)
            return [alarm["state"] for alarm in status["alarms"] + status["cleared_unacknowledged"]]

        assert "no alarms" in edged("status", daemon.config).stdout
        rig.fail("leak")
        alarm = daemon.wait_for(lambda: daemon.logged("alarm isolated"))[0]["alarm"]
        edged("ack", alarm[:6], "-c", daemon.config)
        assert states() == ["acknowledged"]
        assert "is acknowledged" in edged("ack", alarm, "-c", daemon.config, status=2).stderr
        edged("shelve", alarm, "--for", "300ms", "-c", daemon.config)
        daemon.wait_for(lambda: daemon.logged("alarm unshelved"))
        rig.fail()
        daemon.wait_for(lambda: daemon.logged("alarm cleared"))
        assert states() == ["cleared-unacknowledged"]
        edged("ack", alarm, "--state-dir", daemon.state)

        rig.fail("leak")
        daemon.wait_for(lambda: len(daemon.logged("alarm isolated")) == 2)
        assert states() == ["unacknowledged"]
        daemon.stop()

    assert "no daemon is running" in edged("status", daemon.config, status=1).stderr
    rows = list(csv.DictReader(edged("journal", daemon.config, "--csv").stdout.splitlines()))
    assert [row["event"] for row in rows] == [
        *("raised", "isolated", "acknowledged", "shelved", "unshelved", "cleared", "acknowledged"),
        *("raised", "isolated"),
    ]
    assert rows[1]["mode"] == "'=leak"
    assert len(edged("journal", daemon.config, "--last", 2).stdout.splitlines()) == 2
    commands = json_lines(edged("journal", daemon.config, "--commands", "--json").stdout)
    assert [(c["action"], c["ok"]) for c in commands] == [
        ("ack", True),
        ("ack", False),
        ("shelve", True),
        ("ack", True),
    ]


def test_the_status_says_when_an_alarm_is_only_waiting_to_clear(tmp_path, rig):
    def says_so():
        return any("now look healthy" in line for line in status_lines(daemon.status()))

    with Daemon(tmp_path, rig.config()) as daemon:
        rows = rig.rows(3000, [])
        rows[np.arange(3000) % 50 < 25] = rig.rows(1500, ["leak"], size=6.0)
        rig.device.serve_rows(rows, reads_per_row=BUDGET)
        daemon.wait_for(says_so)
        alarm = daemon.wait_for(lambda: daemon.status()["recovering"])[0]
        assert alarm in [line["alarm"] for line in daemon.logged("alarm raised")]
        rig.fail("leak", size=6.0)
        daemon.wait_for(lambda: daemon.status()["alarms"] and not says_so())


def test_reset_can_learn_a_new_product_as_healthy(tmp_path, rig, broker, subscriber):
    with Daemon(tmp_path, rig.config(broker, cycle="10ms", learn_for="5s")) as daemon:
        rig.fail("leak")
        daemon.wait_for(lambda: named(subscriber))
        edged("reset", daemon.config)
        daemon.wait_for(lambda: len(named(subscriber)) == 2)
        edged("reset", daemon.config, "--relearn")
        assert daemon.status()["state"] == "learning"
        daemon.wait_for(lambda: daemon.status()["state"] == "monitoring", COLD_START)
        daemon.stop()
        daemon.start()
        daemon.wait_cycles(200)
    assert story(subscriber) == ["raised", "isolated", "cleared"] * 2


def test_the_only_monitor_is_found_without_being_named(tmp_path, rig):
    text = rig.config().replace('state_dir = "state"', "")
    home = {"XDG_STATE_HOME": str(tmp_path / "home")}
    with Daemon(tmp_path, text, home) as daemon:
        assert "rig: monitoring" in edged("status", env=daemon.environment).stdout
        assert (
            "no monitor named 'other'"
            in edged("status", "--name=other", env=daemon.environment, status=1).stderr
        )


def test_mqtt_commands_are_off_unless_enabled(tmp_path, rig, broker, subscriber):
    with Daemon(tmp_path, rig.config(broker)) as daemon:
        rig.fail("leak")
        daemon.wait_for(lambda: named(subscriber))
        subscriber.publish(COMMAND, json.dumps({"id": "1", "action": "ack", "alarm": "leak"}))
        daemon.wait_cycles(50)
    assert (story(subscriber), subscriber.texts("/reply")) == (["raised", "isolated"], [])


def test_mqtt_commands_are_obeyed_once_checked_limited_and_journalled(tmp_path, rig, broker, subscriber):
    subscriber.publish(COMMAND, json.dumps({"id": "old", "action": "reset"}), retain=True)
    with Daemon(tmp_path, rig.config(broker, mqtt={"commands": True})) as daemon:

        def ask(payload):
            count = len(subscriber.texts("/reply"))
            subscriber.publish(COMMAND, payload)
            return daemon.wait_for(lambda: subscriber.documents("/reply")[count:])[0]

        rig.fail("leak")
        daemon.wait_for(lambda: named(subscriber) and subscriber.texts("/status"))
        ack = {"id": "1", "action": "ack", "alarm": events_of(subscriber)[0]["alarm"], "by": "night shift"}
        jsonschema.validate(ack, schema_of("command"))
        assert ask(json.dumps(ack))["ok"]
        assert ask(json.dumps(ack))["ok"]
        for bad in (b"\xff", b"[" * 1000, b" " * 100_000, b"7", b'{"id": "x", "action": "format"}'):
            assert not ask(bad)["ok"]
        assert subscriber.documents("/reply")[-1]["id"] == "x"
        assert story(subscriber) == ["raised", "isolated", "acknowledged"]
        assert events_of(subscriber)[-1]["by"] == "night shift (mqtt)"

        for number in range(2 * COMMAND_BURST):
            subscriber.client.publish(COMMAND, json.dumps({"id": f"flood {number}", "action": "status"}))
        daemon.wait_for(lambda: any("too many" in str(r["error"]) for r in subscriber.documents("/reply")))
    for reply in subscriber.documents("/reply"):
        jsonschema.validate(reply, schema_of("reply"))
    commands = json_lines(edged("journal", daemon.config, "--commands", "--json").stdout)
    assert [(command["via"], command["id"]) for command in commands] == [("mqtt", "1")]


def test_home_assistant_discovery_is_retained_and_withdrawn(tmp_path, rig, broker, subscriber):
    with Daemon(tmp_path, rig.config(broker, mqtt={"home_assistant": True})) as daemon:
        daemon.wait_for(lambda: len(subscriber.documents("/config")) == 4)
        published = {message.topic for message in subscriber.messages}
        for entity in subscriber.documents("/config"):
            assert entity["availability_topic"] in published
            assert entity["state_topic"] in ("edged/rig/alarms", "edged/rig/health")
        daemon.reload(rig.config(broker))
        daemon.wait_for(lambda: subscriber.texts("/config").count("") == 4)
