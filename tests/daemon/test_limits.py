"""Limits, units and severities on the real daemon, as a subscriber hears of them."""

import pytest

from edged import Model
from edged.cli.check_overview import overview_of
from edged.config.load import load_config
from edged.errors import InputError
from tests.support.daemon import COLD_START, Daemon, edged
from tests.support.rig import MEAN, SD, alarm_for_all_of, events_of, named_alarm, story

LIMIT = MEAN + 10 * SD
KEYS = {"s0": {"unit": "°C", "description": "Bearing", "limits": {"high": LIMIT, "delay": "100ms"}}}


def cross(daemon, rig, subscriber):
    """Returns the alarm's event, having checked that it came in the time that `edged check` states."""

    def reads_put_off():
        return daemon.status()["sources"]["bus"]["missing"].get("no-time", 0)

    overview, before = overview_of(load_config(daemon.config)), len(events_of(subscriber, "limit"))
    put_off = reads_put_off()
    rig.fail("leak", size=15)
    crossed = daemon.status()["cycle"]
    (event,) = daemon.wait_for(lambda: events_of(subscriber, "limit")[before:])
    assert event["event"] == "raised"
    # On a busy machine a cycle may have no time for a read, which then waits for its next turn at worst.
    stated = overview["limits"][0]
    allowed = stated["alarm_within_seconds"] + (reads_put_off() - put_off) * stated["read_every_seconds"]
    assert (event["cycle"] - crossed) * overview["cycle_seconds"] <= allowed
    return event


def recover(daemon, rig, subscriber):
    rig.fail()
    daemon.wait_for(lambda: story(subscriber, "limit")[-1] == "cleared")


@pytest.mark.parametrize(
    ("state", "settings"),
    [
        ("learning", {"baseline": False}),
        ("suspended", {"tables": {"suspend": {"sensor": "s11", "above": 0}}}),
        ("monitoring", {"budget": "2ms"}),
    ],
)
def test_a_limit_holds_whatever_the_monitor_is_doing(tmp_path, rig, broker, subscriber, state, settings):
    with Daemon(tmp_path, rig.config(broker, keys=KEYS, **settings)) as daemon:
        event = cross(daemon, rig, subscriber)
        assert event["message"].startswith("s0 (Bearing) is above its high limit of 70 °C, at ")
        assert (event["severity"], event["limit"]) == ("high", {"level": "high", "value": LIMIT})
        assert daemon.status()["state"] == state
        with pytest.raises(InputError, match="a limit cannot be accepted"):
            daemon.command("accept", alarm=event["alarm"])
        recover(daemon, rig, subscriber)


def test_a_limit_outlasts_an_accept_a_reset_and_a_kill_and_does_not_chatter(
    tmp_path, rig, broker, subscriber
):
    with Daemon(tmp_path, rig.config(broker, keys=KEYS, adapt=True, cycle="10ms")) as daemon:
        first = cross(daemon, rig, subscriber)
        daemon.wait_for(lambda: "isolated" in story(subscriber))
        daemon.command("accept", alarm="leak")
        assert first["alarm"] in [alarm["alarm"] for alarm in daemon.status()["alarms"]]
        recover(daemon, rig, subscriber)
        second = cross(daemon, rig, subscriber)

        daemon.command("reset")
        edged("ack", second["alarm"], "--state-dir", daemon.state)
        rig.fail("leak", size=10)
        daemon.kill()
        daemon.start()
        daemon.wait_cycles(300)
        (standing,) = [alarm for alarm in daemon.status()["alarms"] if alarm["kind"] == "limit"]
        assert (standing["alarm"], standing["state"]) == (second["alarm"], "acknowledged")
        assert "\n  now: s0 " in edged("status", "--state-dir", daemon.state).stdout
        recover(daemon, rig, subscriber)
        assert story(subscriber, "limit") == ["raised", "cleared", "raised", "acknowledged", "cleared"]

        rig.device.stop()
        daemon.wait_for(lambda: "the limits on s0 are not checked" in "".join(daemon.status()["problems"]))


def test_a_label_gives_its_mode_a_severity_and_advice_until_it_is_forgotten(
    tmp_path, rig, broker, subscriber
):
    keys = {
        "s0": {"unit": "bar", "description": "Inlet"},
        **{f"s{n}": {"severity": "high"} for n in range(4, 8)},
    }
    modes, mqtt = [{"name": "jam", "severity": "low"}], {"readings": True, "home_assistant": True}
    with Daemon(tmp_path, rig.config(broker, keys=keys, modes=modes, mqtt=mqtt, cycle="10ms")) as daemon:

        def label(alarm, *words, status=0):
            return edged("label", alarm["alarm"], *words, "--state-dir", daemon.state, status=status)

        jam = alarm_for_all_of(daemon, rig, "jam", size=4)
        assert (jam["mode"], jam["severity"]) == ("unknown", "high")
        assert "would be taken for 'unknown'" in label(jam, "Unknown", status=2).stderr
        assert "the config gives" in label(jam, "jam", "--severity", "high", status=2).stderr
        label(jam, "JAM", "--advice", "Clear the chute")
        assert [daemon.status()["alarms"][0][key] for key in ("mode", "severity")] == ["jam", "low"]
        daemon.next_event("cleared", rig.fail)

        leak = alarm_for_all_of(daemon, rig, "leak", size=4)
        daemon.command("label", alarm=leak["alarm"], mode="leak", advice="Shut V7")
        answer = label(leak, "leak", "--severity", "Critical").stdout.strip()
        daemon.next_event("cleared", rig.fail)
        daemon.wait_for(lambda: story(subscriber).count("cleared") == 2)  # Only then is it in the journal.
        daemon.kill()
        daemon.start()
        again = named_alarm(daemon, rig, "leak", size=4)
        assert [again[key] for key in ("mode", "severity", "advice")] == ["leak", "critical", "Shut V7"]
        daemon.command("forget", answer=answer)
        assert [daemon.status()["alarms"][0][key] for key in ("severity", "advice")] == ["medium", ""]

    readings = next(each for each in subscriber.documents("/readings") if "s0" in each["values"])
    assert (readings["units"], readings["descriptions"]) == ({"s0": "bar"}, {"s0": "Inlet"})
    entities = {each["name"]: each for each in subscriber.documents("/config")}
    assert entities["s0 (Inlet)"]["unit_of_measurement"] == "bar"


def problem(daemon, words):
    found = daemon.wait_for(lambda: [one for one in daemon.status()["problems"] if words in one], COLD_START)
    return found[0]


@pytest.mark.parametrize("has_assets", [False, True], ids=["whole plant", "assets"])
def test_what_is_read_under_a_limit_alarm_is_not_learned(tmp_path, rig, has_assets):
    assets = {"assets.pump": {"sensors": ["s[0-3]"]}, "assets.fan": {"sensors": ["s[4-9]", "s1?"]}}
    settings = {"cycle": "10ms", "learn_for": "10s", "tables": assets if has_assets else None}
    with Daemon(tmp_path, rig.config(baseline=False, modes=(), keys=KEYS, **settings)) as daemon:
        daemon.wait_cycles(100)
        daemon.next_event("raised", lambda: rig.fail("leak", size=15))
        daemon.wait_cycles(200)
        during = daemon.status()
        daemon.next_event("cleared", rig.fail)
        daemon.wait_until_monitoring()
        daemon.wait_for(lambda: not daemon.status()["refining"], COLD_START)
        model = Model.load(daemon.status()["config"]["model"])
        # The leak moved s1 to s3 too, which have no limit.
        assert (abs(model.mean - MEAN) < SD).all() and (model.sd < 1.5 * SD).all()
        assert not daemon.status()["problems"]
        assert daemon.next_event("raised", lambda: rig.fail("leak", size=15))
        daemon.wait_for(lambda: "process" in [alarm["kind"] for alarm in daemon.status()["alarms"]])

    (said,) = during["problems"]
    assert f"learning waits{' on pump' * has_assets} for up to 10s, since a limit alarm stands on s0" in said
    if has_assets:
        gathered = {asset["name"]: asset["learning"]["cycles"] for asset in during["assets"]}
        assert gathered["fan"] > gathered["pump"] + 150


def test_a_wrong_limit_keeps_only_its_own_sensor_from_being_learned_and_says_so(tmp_path, rig):
    def config(limit):
        keys = {"s0": {"limits": {"high": limit}}}
        return rig.config(baseline=False, modes=(), keys=keys, cycle="10ms", learn_for="5s")

    with Daemon(tmp_path, config(MEAN - 10 * SD)) as daemon:
        assert "correct the limit and run `edged reload`" in problem(daemon, "learning waits for up to 5s")
        problem(daemon, "learning goes on without s0")
        assert "`edged reset --relearn --sensor s0`" in problem(daemon, "only the limits are checked on s0")
        assert daemon.status()["state"] == "monitoring"

        daemon.next_event("cleared", lambda: daemon.reload(config(LIMIT)))
        edged("reset", "--relearn", "--sensor", "s0", "--state-dir", daemon.state)
        daemon.wait_for(lambda: not daemon.status()["new_sensors"], COLD_START)
        assert not daemon.status()["problems"]
        assert Model.load(daemon.status()["config"]["model"]).known.all()


def test_readings_beyond_a_limit_are_not_learned_though_its_delay_raises_no_alarm(tmp_path, rig):
    keys = {"s0": {"limits": {"high": LIMIT, "delay": "1h", "read_every": "100ms"}}}
    with Daemon(
        tmp_path, rig.config(baseline=False, modes=(), keys=keys, cycle="10ms", learn_for="8s")
    ) as daemon:
        rig.fail("leak", size=15)
        daemon.wait_cycles(200)
        rig.fail()
        daemon.wait_until_monitoring()
        model = Model.load(daemon.status()["config"]["model"])
        assert abs(model.mean[0] - MEAN) < SD and model.sd[0] < 1.5 * SD and not daemon.logged("alarm raised")
