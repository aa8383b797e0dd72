import json

import jsonschema
import pytest

from edged import Model
from edged.cli.json_schemas import schema_of
from edged.errors import InputError
from tests.support.daemon import Daemon, edged, json_lines
from tests.support.rig import (
    MEAN,
    MODES,
    MOVED,
    PLAIN,
    SD,
    SENSORS,
    alarm_for_all_of,
    events_of,
    named,
    named_alarm,
    story,
)


def answers_in_force(daemon):
    commands = json_lines(edged("journal", daemon.config, "--commands", "--json").stdout)
    return [(each["action"], each["answer"]) for each in commands if each.get("in_force")]


def test_a_plant_is_learned_on_site_taught_and_untaught(tmp_path, rig, broker, subscriber):
    text = rig.config(broker, baseline=False, modes=[], mqtt={"commands": True}, cycle="5ms", learn_for="5s")
    with Daemon(tmp_path, text) as daemon:
        daemon.wait_until_monitoring()
        change = alarm_for_all_of(daemon, rig, "leak")["alarm"]
        accepted = edged("accept", change[:8], "--by", "Ana", "-c", daemon.config).stdout.strip()
        daemon.kill()
        daemon.start()
        for modes in (["leak"], [], ["leak"], []):
            rig.fail(*modes, size=PLAIN)
            daemon.wait_cycles(200)
        assert list(dict.fromkeys(story(subscriber))) == ["raised", "isolated", "cleared"]
        assert {event["alarm"] for event in events_of(subscriber)} == {change}
        cleared = events_of(subscriber)[-1]
        assert (cleared["accepted"], cleared["state"], cleared["by"][:5]) == (True, "normal", "Ana (")

        fault = alarm_for_all_of(daemon, rig, "jam")
        assert fault["mode"] == "unknown"
        worst = fault["symptoms"][0]
        assert SENSORS.index(worst["sensor"]) in MOVED["jam"] and worst["kind"] == "high"
        assert abs(worst["expected"] - MEAN) < SD / 2
        assert abs(worst["value"] - (MEAN + PLAIN * SD)) < 4 * SD  # It is one read, with an sd of SD.
        assert f"{worst['sensor']} is high at " in fault["message"]
        daemon.wait_cycles(50)
        label = {"id": "1", "action": "label", "alarm": fault["alarm"], "mode": "seal_worn"}
        jsonschema.validate(label, schema_of("command"))
        subscriber.publish("edged/rig/command", json.dumps(label))
        (reply,) = daemon.wait_for(lambda: subscriber.documents("/reply"))
        daemon.next_event("cleared", rig.fail)
        daemon.wait_cycles(100)
        again = named_alarm(daemon, rig, "jam")
        assert again["mode"] == "seal_worn" and again["alarm"] != fault["alarm"]
        daemon.next_event("cleared", rig.fail)

        assert answers_in_force(daemon) == [("accept", accepted), ("label", reply["result"]["answer"])]
        load = daemon.status()["alarm_load"]
        assert (load["alarms"], load["accepted_share"]) == (3, 0.333)
        assert edged("forget", accepted, "-c", daemon.config).stdout.strip() == accepted
        back = daemon.next_event("raised", lambda: rig.fail("leak"))
        assert back["sensors"][0] in SENSORS[:4]
        daemon.stop()
    assert answers_in_force(daemon) == [("label", reply["result"]["answer"])]
    assert "seal_worn" in named(subscriber) and set(named(subscriber)) == {"unknown", "seal_worn"}
    for topic, schema in {"/events": "event", "/health": "health", "/reply": "reply"}.items():
        for document in subscriber.documents(topic)[-10:]:
            jsonschema.validate(document, schema_of(schema))


def test_refusals_say_what_to_do_and_change_nothing(tmp_path, rig):
    with Daemon(tmp_path, rig.config(cycle="5ms")) as daemon:
        alarm = daemon.next_event("isolated", lambda: rig.fail("leak"))["alarm"]
        assert "adapt" in edged("accept", alarm, "-c", daemon.config, status=2).stderr
        for advice, command in {
            "edged status": {"action": "accept", "alarm": "nothing"},
            "edged journal --commands": {"action": "forget", "answer": alarm},
            "needs a mode": {"action": "label", "alarm": alarm, "mode": " "},
            "another name": {"action": "label", "alarm": alarm, "mode": "unknown"},
            "use label": {"action": "accept", "alarm": alarm, "mode": "leak"},
        }.items():
            with pytest.raises(InputError, match=advice):
                daemon.command(**command)
        outage = daemon.next_event("raised", rig.device.stop)["alarm"]
        with pytest.raises(InputError, match="mend the device"):
            daemon.command("accept", alarm=outage)
        status = daemon.status()
        assert (status["answers"], len(status["alarms"])) == ([], 2)

        rig.start("leak")
        daemon.reload(rig.config(cycle="5ms", adapt=True))
        daemon.wait_cycles(300)
        (standing,) = [one for one in daemon.status()["alarms"] if one["kind"] == "process"]
        daemon.command("accept", alarm=standing["alarm"])
        daemon.wait_cycles(300)
        assert daemon.status()["alarms"] == []


def test_a_cleared_alarm_is_answered_across_a_restart_and_exported(tmp_path, rig):
    settings = {"modes": MODES[:1], "cycle": "5ms"}
    with Daemon(tmp_path, rig.config(adapt=True, **settings)) as daemon:
        alarms = {}
        for mode in ("jam", "wear", "leak"):
            alarms[mode] = alarm_for_all_of(daemon, rig, mode)["alarm"]
            daemon.wait_cycles(50)
            daemon.next_event("cleared", rig.fail)
        daemon.command("ack", alarm=alarms["jam"])
        daemon.stop()
        daemon.start()
        assert f"lately cleared {alarms['jam']}" in edged("status", daemon.config).stdout
        typo = daemon.command("label", alarm=alarms["jam"], mode="jma")
        mended = daemon.command("label", alarm=alarms["jam"], mode="jam")
        assert mended["replaced"] == typo["answer"]
        assert daemon.command("label", alarm=alarms["jam"], mode="jam")["answer"] == mended["answer"]
        assert not daemon.command("label", alarm="leak", mode="leak")["new_mode"]
        daemon.command("accept", alarm="latest")
        daemon.reload(rig.config(adapt=True, seed=1, **settings))
        status = daemon.status()
        assert [(one["alarm"], one["mode"]) for one in status["answers"]] == [
            *((alarms["jam"], "jam"), (alarms["leak"], "leak"), (alarms["wear"], None))
        ]
        assert status["cleared_unacknowledged"] == []
        edged("export", "--out", tmp_path / "like.model", "-c", daemon.config)
    assert Model.load(tmp_path / "like.model").mode_names == ("jam", "leak")

    saved = (tmp_path / "like.model").read_bytes()
    with Daemon(tmp_path / "like", rig.config(baseline=False, model="../like.model", **settings)) as like:
        for modes in ([], ["wear"], []):
            rig.fail(*modes, size=PLAIN)
            like.wait_cycles(150)
        assert not like.logged("alarm")
        assert named_alarm(like, rig, "jam")["mode"] == "jam"
        like.command("accept", alarm="jam")
        refused = edged("export", "--out", tmp_path / "like.model", "-c", like.config, status=2)
        assert "choose another name" in refused.stderr
        like.stop()
    assert (tmp_path / "like.model").read_bytes() == saved
