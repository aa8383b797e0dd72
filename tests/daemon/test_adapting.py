"""The config's `adapt`, `role` and `signal`, and what a fitted model goes on learning, through the daemon."""

import json
import re

import numpy as np
import pytest

from edged.learning.fit import fit_model
from edged_drivers.files.recordings import read_recording
from tests.support.daemon import COLD_START, Daemon, config_text, edged, json_lines


def playing(folder, names, rows, sensors=None, **monitor):
    """A daemon on the `replay` driver. `sensors` holds more keys for some of them."""
    np.savetxt(folder / "rows.csv", rows, delimiter=",", header=",".join(names), comments="")
    tables = [{"name": name, **(sensors or {}).get(name, {})} for name in names]
    source = {"driver": "replay", "file": "rows.csv"}
    return Daemon(folder, config_text({"cycle": "1ms", **monitor}, {"file": source}, tables))


def to_the_end(daemon):
    """The status, once the recording has run out."""
    daemon.wait_for(lambda: daemon.status()["sources"]["file"]["condition"] == "down", COLD_START)
    return daemon.status()


def process_events(daemon):
    events = json_lines(edged("journal", daemon.config, "--json").stdout)
    return [event for event in events if event["kind"] == "process"]


def test_the_daemon_and_replay_raise_the_same_alarms_on_a_real_plant(tmp_path, data):
    plant = data / "plants" / "cranfield"
    mode = f"blockage={plant / 'mode-water-line-blockage.csv.gz'}"
    edged("fit", "--healthy", plant / "healthy.csv.gz", "--mode", mode, "--out", tmp_path / "plant.model")
    watched = [read_recording(plant / f"watch-{number}.csv.gz") for number in (3, 4)]
    rows = np.vstack([recording.values for recording in watched])
    settings = {"model": "plant.model", "budget": 6, "false_alarm_every": 2000, "adapt": True}
    with playing(tmp_path, watched[0].names, rows, **settings) as daemon:
        at_first = daemon.status()["vouched_cycles"]
        assert to_the_end(daemon)["vouched_cycles"] > at_first
        daemon.stop()
    replayed = json_lines(edged("replay", tmp_path / "rows.csv", "--config", daemon.config, "--json").stdout)

    def told(events):
        fields = ("event", "cycle", "onset_cycle", "mode", "confidence", "message", "symptoms")
        kept = [[event[field] for field in fields] for event in events if event["cycle"] < len(rows)]
        return re.sub(
            r"like alarm \w+( of .*? UTC)?", "like an earlier alarm", json.dumps(kept)
        )  # Ids differ.

    assert len(replayed) >= 4 and told(process_events(daemon)) == told(replayed)


@pytest.mark.parametrize("adapt", [None, False])
def test_a_fitted_models_threshold_follows_its_scores_unless_told_not_to(tmp_path, adapt):
    names, rows = list("abcd"), np.random.default_rng(0).normal(size=(3000, 4))
    fit_model(names, [rows[:600]]).model.save(tmp_path / "plant.model")
    settings = {"model": "plant.model", "budget": 2, "false_alarm_every": 20_000}
    with playing(
        tmp_path, names, rows[600:], **settings, **({} if adapt is None else {"adapt": adapt})
    ) as daemon:
        first, last = daemon.status(), to_the_end(daemon)
        daemon.stop()
        daemon.start()
        assert daemon.status()["vouched_cycles"] >= last["vouched_cycles"]
    assert (last["threshold"] != first["threshold"]) == (adapt is None)
    assert (last["vouched_cycles"] > first["vouched_cycles"] + 1000) == (adapt is None)


def test_context_a_counter_and_an_angle_are_learned_on_site_and_raise_no_alarm(tmp_path):
    random, count = np.random.default_rng(0), 1500
    load = np.repeat(random.uniform(0, 10, count // 25), 25)
    columns = {
        "load": load,
        "current": 3 * load + random.normal(size=count),
        "energy": np.cumsum(random.normal(5, 0.5, count)),
        "vane": random.normal(0, 5, count) % 360,
    }
    roles = {"load": {"role": "context"}, "energy": {"signal": "counter"}, "vane": {"signal": "angle"}}
    rows = np.column_stack(list(columns.values()))
    settings = {"learn_for": "1100ms", "false_alarm_every": 1_000_000}
    with playing(tmp_path, list(columns), rows[:1200], roles, **settings) as daemon:
        daemon.wait_until_monitoring()
        daemon.stop()

    # The load goes beyond all that was seen, with the current in step. Then the counter runs twice as fast.
    rows = rows[1200:]
    rows[100:, :2] += np.linspace(0, 15, 200)[:, None] * [1, 3]
    rows[250:, 2] += 5 * np.arange(1, 51)
    with playing(tmp_path, list(columns), rows, roles, **settings) as daemon:
        assert to_the_end(daemon)["context_is_new"]
        assert "context: new" in edged("status", daemon.config).stdout
    (raised,) = [event for event in process_events(daemon) if event["event"] == "raised"]
    assert raised["sensors"][0] == "energy" and raised["symptoms"][0]["value"] == pytest.approx(10, abs=2)
