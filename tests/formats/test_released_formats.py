"""Files as each release wrote them. A folder with a config was stopped with a `leak` alarm standing.

A `taught` one had instead a shift of c and d labelled `jam`, and one of e and f accepted, while it learned on site.
`2-counting` had both of those, beside a slow counter, and was stopped under an alarm on a and b.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edged import Model, Monitor
from edged.alarms.journal import read_journal
from edged.detection.baseline.residuals import SYMPTOMS
from tests.detection.plants import play, story
from tests.support.daemon import Daemon
from tests.support.fitted import shifted
from tests.support.machines import MONTH, clusters, listed

TAUGHT = sorted(Path(__file__).parent.glob("*-taught-*"))
COUNTING = Path(__file__).parent / "2-counting"
SAVED = sorted({config.parent for config in Path(__file__).parent.glob("*/edged.toml")} - {*TAUGHT, COUNTING})
SNAPSHOTS = sorted(Path(__file__).parent.glob("*-snapshots/*.model"))
SENSORS = "a,b,c,d,e,f"


@pytest.mark.parametrize("saved", SAVED, ids=lambda folder: folder.name)
def test_a_released_monitor_carries_on_with_its_alarm_and_evidence(tmp_path, saved):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    (tmp_path / "saved").rename(tmp_path / "state")
    rows = np.random.default_rng(0).normal(size=(5000, 6))
    rows[:50, :2] += 3
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=SENSORS, comments="")
    with Daemon(tmp_path, (saved / "edged.toml").read_text()) as daemon:
        cleared = daemon.wait_for(lambda: daemon.logged("alarm cleared"))[0]
        assert daemon.status()["problems"] == []
        daemon.stop()
    events = [json.loads(event) for event in read_journal(daemon.state / "journal.sqlite", "events")]
    assert [event["event"] for event in events] == ["raised", "isolated", "cleared"]
    assert cleared["message"] == "leak cleared: the plant has recovered"


@pytest.mark.parametrize("saved", TAUGHT, ids=lambda folder: folder.name)
def test_a_released_monitor_keeps_its_answers_and_can_take_them_back(tmp_path, saved):
    shutil.copytree(saved / "saved", tmp_path / "state")
    rows = np.random.default_rng(0).normal(size=(5000, 6))
    rows[50:150, 4:] += 6
    rows[200:260, 2:4] += 6
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=SENSORS, comments="")
    with Daemon(tmp_path, (saved / "edged.toml").read_text()) as daemon:
        status = daemon.status()
        assert (status["state"], status["problems"]) == ("monitoring", [])
        assert bool(status["refining"]) == saved.name.endswith("refining")
        assert [answer["mode"] for answer in status["answers"]] == ["jam", None]
        daemon.wait_for(lambda: daemon.logged("alarm cleared"))
        assert [line["mode"] for line in daemon.logged("alarm isolated")] == ["jam"]
        assert daemon.command("forget", answer=status["answers"][1]["answer"])["refits"]


@pytest.mark.parametrize("assets", ["", '[assets.front]\nsensors = ["[a-d]"]'], ids=["whole", "divided"])
def test_a_released_monitor_with_a_counter_and_answers_opens_with_its_alarm_standing(tmp_path, assets):
    shutil.copytree(COUNTING / "saved", tmp_path / "state")
    (was,) = {
        json.loads(event)["alarm"] for event in read_journal(tmp_path / "state/journal.sqlite", "events", 1)
    }
    rows = np.column_stack([np.random.default_rng(0).normal(size=(30_000, 6)), np.arange(30_000) // 5.3])
    rows[:, :2] += 6
    rows[50:150, 4:6] += 6

    def play_rows(name):
        np.savetxt(tmp_path / name, rows, "%.3f", ",", header=f"{SENSORS},strokes", comments="")
        return (COUNTING / "edged.toml").read_text().replace("rows.csv", name) + assets

    with Daemon(tmp_path, play_rows("rows.csv")) as daemon:
        daemon.wait_cycles(250)
        status = daemon.status()
        assert [(one["alarm"], one["asset"]) for one in status["alarms"]] == [
            (was, "front" if assets else None)
        ]
        assert was in [one["alarm"] for one in status["answerable"]] and not daemon.logged("alarm raised")
        assert [answer["mode"] for answer in status["answers"]] == ["jam", None]
        assert status["refining"]["cycles"] > 400 and status["new_sensors"] == []

        rows[:, :2] -= 6
        rows[200:, 2:4] += 6
        daemon.reload(play_rows("later.csv"))
        daemon.wait_for(lambda: [one["mode"] for one in daemon.status()["alarms"]] == ["jam"])
        assert daemon.logged("alarm cleared")[0]["alarm"] == was


@pytest.mark.parametrize("path", SNAPSHOTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_snapshot_has_its_alarm_standing_until_the_plant_recovers(path):
    """Beside each model are the snapshot, and rows on which its fault goes on and then ends."""
    saved, rows = dict(np.load(path.with_suffix(".npz"))), np.load(path.with_suffix(".rows.npz"))
    monitor = Monitor(Model.load(path), 3, 10**6, str(rows["method"]), threshold=float(rows["threshold"]))
    monitor.restore(saved)
    ((_, was),) = json.loads(saved["monitor"].tobytes())["tracker"]["standing"]
    assert [(event.fault, event.event, event.mode) for event in monitor.standing] == [
        (1, "isolated", was["mode"])
    ]
    assert monitor.cycle == 200 and max(monitor.evidence().values()) > -10
    assert play(monitor, rows["faulty"]) == []
    monitor.restore(monitor.snapshot())
    assert story(play(monitor, rows["healthy"])) == ["cleared"]


def test_a_version_2_monitor_gains_the_mends_and_keeps_its_answers():
    """Beside a slow counter, s0 to s3 were accepted three times, s4 labelled, and an alarm on s8 took in s9 unseen."""
    folder = Path(__file__).parent / "2-answered"
    saved, model = dict(np.load(folder / "plant.npz")), Model.load(folder / "plant.model")
    monitor, fresh = (Monitor(model, 4, MONTH) for _ in range(2))
    monitor.restore(saved)
    assert model.dynamics.sensors["window"][12] > 0 and saved["threshold"] > fresh.threshold + 1
    assert [answer.mode for answer in monitor.answers] == [None, None, None, "seal"]
    assert [event.sensors for event in monitor.standing] == [
        ("s8",)
    ] and monitor.threshold < fresh.threshold + 0.5

    def rows(count, seed, first):
        healthy = np.column_stack([clusters(count, seed), (first + np.arange(count)) // 5.3])
        return shifted(healthy, slice(None), slice(4), 14)

    faulty = shifted(rows(100, 1, 0), slice(None), [8, 9], [10, -10])
    assert [(event.reason, event.sensors[0]) for event in play(monitor, faulty)] == [("spread", "s9")]
    assert story(play(monitor, rows(1500, 2, 100))) == ["cleared"]
    creeping = shifted(rows(3000, 3, 1600), slice(None), slice(8, 12), np.linspace(0, 12, 3000)[:, None])
    assert play(monitor, creeping)[0].sensors[0] in ("s8", "s9", "s10", "s11")
    monitor.forget(monitor.answers[2].fault)
    assert {"s0", "s1", "s2", "s3"} & listed(play(monitor, rows(100, 4, 4600)))


def test_a_version_3_monitor_keeps_its_accept_and_its_alarm_on_a_trend():
    """s0 to s3 were accepted, and then s8 to s11 crept up until they raised an alarm."""
    folder = Path(__file__).parent / "3-trending"
    monitor = Monitor(Model.load(folder / "plant.model"), 4, MONTH)
    monitor.restore(dict(np.load(folder / "plant.npz")))
    hints = json.loads(monitor.snapshot()["monitor"].tobytes())["faults"][0]["evidence"]["hint"]
    assert "level trend" in [SYMPTOMS[abs(hint) - 1] for hint in hints if hint]
    assert len(monitor.standing) == len(monitor.answers) == 1
    assert story(play(monitor, clusters(1500, 2))) == ["cleared"]
    monitor.forget(monitor.answers[0].fault)
    assert not monitor.answers
