"""The manual's walk-through, with its own files and commands; only addresses and times are changed."""

import json
import re
import shlex
import subprocess
from pathlib import Path

from edged import Model
from tests.support.daemon import COLD_START, Daemon, edged

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "first-alarm.md").read_text()
SENSORS = ["oil_temperature", "oil_pressure", "flow", "motor_current"]


def sample(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE, re.S | re.M)[1]


def command(start):
    return shlex.split(re.search(rf"^{start} .*", PAGE, re.M)[0])


def test_a_register_map_leads_to_an_alarm_in_mosquitto_sub_and_through_the_first_week(tmp_path, rig, broker):
    (tmp_path / "registers.csv").write_text(sample("csv"))
    edged(*command("edged init")[1:], cwd=tmp_path)
    edged(*command("edged check")[1:], cwd=tmp_path)
    text = sample("toml")
    for old, new in {
        "plc.example": "127.0.0.1",
        "port = 502": f'port = {rig.device.port}\ntimeout = "2s"',
        ":1883": f":{broker.port}",
        '"200ms"': '"10ms"',
        '"8h"': '"1h"',
    }.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "plant.toml").write_text(text)
    rig.device.serve_rows(rig.rows(20_000, []), reads_per_row=2)
    assert "warning" not in edged(*command("edged check")[1:], cwd=tmp_path).stdout
    assert "motor_current" in edged(*command("edged probe")[1:], cwd=tmp_path).stdout

    listen = [*command("mosquitto_sub"), "-p", str(broker.port), "-C", "1", "-W", str(COLD_START)]
    with (
        subprocess.Popen(listen, stdout=subprocess.PIPE) as listener,
        Daemon(tmp_path, text, {"XDG_STATE_HOME": str(tmp_path)}) as daemon,
    ):
        daemon.state = tmp_path / "edged" / "plant"
        daemon.wait_for(lambda: daemon.logged("monitoring"), COLD_START)
        shift(rig, flow=10)
        event = json.loads(listener.stdout.read())
        assert (event["event"], event["mode"], event["sensors"][0]) == ("raised", "unknown", "flow")
        assert "flow is high at" in event["message"]
        daemon.next_event("cleared", lambda: shift(rig))
        daemon.wait_for(lambda: len(daemon.logged("baseline in force")) > 1)
        live_the_first_week(tmp_path, rig, daemon)


def shift(rig, **sensors):
    rows = rig.rows(10_000, [])
    for name, size in sensors.items():
        rows[:, SENSORS.index(name)] += size
    rig.device.serve_rows(rows, reads_per_row=2)


def live_the_first_week(folder, rig, daemon):
    week = (DOCS / "answering.md").read_text()
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", week, re.S | re.M)).splitlines()
    # This plant is one machine; test_recipes.py runs the resets of an asset and of its sensor.
    lines = [line for line in lines if not re.search("--asset|--sensor", line)]

    def run(name, **words):
        """The manual's next command, which must be this one."""
        program, *arguments = (words.get(word, word) for word in shlex.split(lines.pop(0)))
        assert (program, arguments[0]) == ("edged", name)
        return edged(*arguments, cwd=folder, env=daemon.environment).stdout

    def alarm(**sensors):
        return daemon.next_event("isolated", lambda: shift(rig, **sensors))

    status = run("status")
    assert "baseline: still sharpening" in status and "horizon: the data vouch for" in status
    accepted = run("accept", ALARM=alarm(motor_current=16)["alarm"][:6]).strip()
    labelled = run("label", ALARM=alarm(oil_pressure=-12)["alarm"]).strip()
    daemon.next_event("cleared", lambda: shift(rig))
    assert alarm(oil_pressure=-12)["mode"] == "seal_worn"
    daemon.next_event("cleared", lambda: shift(rig))

    listed = run("journal")
    assert f"{accepted}, in force" in listed and f"{labelled}, in force" in listed
    run("forget", ID=accepted)
    assert alarm(motor_current=16)["sensors"][0] == "motor_current"
    daemon.next_event("cleared", lambda: shift(rig))

    (folder / "registers.csv").write_text(sample("csv") + "vibration,1,40009,REAL\n")
    assert "valid" in run("check")
    run("reload")
    daemon.wait_for(lambda: daemon.status()["new_sensors"] == ["vibration"])
    assert "most often led by" in run("status")
    assert "seal_worn" in run("export") and Model.load(folder / "plant.model").mode_names == ("seal_worn",)
    run("reset")
    assert [answer["answer"] for answer in daemon.status()["answers"]] == [labelled] and not lines
