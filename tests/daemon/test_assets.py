"""Several machines on one daemon: each learns, fails, is answered, suspended and reset by itself."""

import json

import numpy as np
import pytest

from edged import Model
from edged.learning.fit import fit_model
from tests.support.daemon import COLD_START, Daemon, config_text, edged, json_lines
from tests.support.opcua import OpcUaServer
from tests.support.pump_station import (
    Station,
    alarm_on,
    alarms_of,
    assets_of,
    wait_until_all_are_monitored,
)
from tests.support.pumps import Pumps, pump_model
from tests.support.rig import BUDGET, MEAN, SENSORS

SEEN_WHOLE = 100  # Cycles for which a fault stands before it is answered.


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with OpcUaServer(tmp_path_factory.mktemp("opcua")) as peer:
        yield peer


@pytest.fixture
def station(server):
    server.revive()
    return Station(server, count=4, budget=12)


def raised(daemon):
    """The pump of each alarm so far."""
    return [line["sensors"][0].split(".")[0] for line in daemon.logged("alarm raised")]


def gathered(daemon):
    return {
        name: asset["learning"]["cycles"] for name, asset in assets_of(daemon).items() if asset["learning"]
    }


def fits_of(daemon):
    model = Model.load(daemon.status()["config"]["model"])
    both = zip(model.assets, model.parts, strict=True)
    return {asset.name: part.dynamics.memory.sensors["fit"].tolist() for asset, part in both}


@pytest.mark.timeout(900)
def test_ten_pumps_on_an_opc_ua_server(tmp_path, server):
    """`python -m benchmarks.like_pumps` repeats the label and the naming on other pumps."""
    station = Station(server)
    with Daemon(tmp_path, station.config()) as daemon:
        wait_until_all_are_monitored(daemon)
        assert len(daemon.logged("baseline in force")) <= 3

        station.set(standby=[7])
        daemon.wait_for(lambda: assets_of(daemon)["pump-7"]["state"] == "suspended")
        station.set({2: "bearing_wear", 4: "blockage"}, standby=[7])
        worn = alarm_on(daemon, "pump-2")
        alarm_on(daemon, "pump-4")

        # The others gather readings, and finish learning, while those two alarms stand.
        before, held_up = gathered(daemon), {"pump-2", "pump-4", "pump-7"}
        daemon.reload(station.config(learn_for=f"{(max(before.values()) + 100) * 10}ms"))
        daemon.wait_for(lambda: gathered(daemon).keys() == held_up, COLD_START)
        assert gathered(daemon) == {name: before[name] for name in held_up}
        assert "learning waits on pump-2, pump-4" in daemon.status()["problems"][0]

        daemon.command("label", alarm=worn["alarm"], mode="bearing_wear")
        station.set({2: "bearing_wear", 4: "blockage", 9: "bearing_wear"})
        alarm_on(daemon, "pump-9", "bearing_wear")
        daemon.wait_for(lambda: assets_of(daemon)["pump-7"]["state"] == "monitoring")
        daemon.wait_cycles(50)
        assert alarms_of(daemon)["pump-4"]["mode"] == "unknown"
    assert sorted(raised(daemon)) == ["P02", "P04", "P09"]


@pytest.mark.timeout(900)
def test_a_fault_is_found_after_an_answer_a_restart_and_a_new_machine(tmp_path, station):
    three = station.pumps.names[:18]
    fit_model(three, [Pumps(4).rows(1500)[:, :18]], assets={}).model.save(tmp_path / "plant.model")
    settings = {"model": "plant.model", "learn_for": "4s"}
    with Daemon(tmp_path, station.config(3, {"pump-3": {"severity": "critical"}}, **settings)) as daemon:
        changed = {"P02.vibration": 1.0}
        station.set({1: "cavitation"}, moved=changed)
        first, second = alarm_on(daemon, "pump-1"), alarm_on(daemon, "pump-2")
        daemon.wait_cycles(SEEN_WHOLE)
        daemon.command("label", alarm=first["alarm"], mode="cavitation")
        daemon.command("accept", alarm=second["alarm"])
        station.set({1: "cavitation", 3: "cavitation"}, moved=changed)
        third = alarm_on(daemon, "pump-3", "cavitation")
        assert (first["severity"], third["severity"]) == ("medium", "critical")

        assert edged("reset", "--asset", "PUMP-3", "-c", daemon.config).stdout == "reset pump-3\n"
        assert alarm_on(daemon, "pump-3")["alarm"] != third["alarm"]
        assert (
            'did you mean "pump-3"'
            in edged("reset", "--asset", "pmp-3", "-c", daemon.config, status=2).stderr
        )
        station.set({1: "cavitation"}, moved=changed)
        daemon.wait_for(lambda: "pump-3" not in alarms_of(daemon))

        daemon.kill()
        daemon.start()
        assert daemon.reload(station.config(4, **settings))["error"] is None
        daemon.wait_for(lambda: assets_of(daemon)["pump-4"]["state"] == "learning")
        wait_until_all_are_monitored(daemon)
        assert [(name, one["alarm"]) for name, one in alarms_of(daemon).items()] == [
            ("pump-1", first["alarm"])
        ]
        assert [answer["mode"] for answer in daemon.status()["answers"]] == ["cavitation", None]
        learned, given = (
            Model.load(path) for path in (daemon.status()["config"]["model"], tmp_path / "plant.model")
        )
        assert np.array_equal(learned.mean[:18], given.mean)

        station.set({1: "cavitation", 2: "blockage", 4: "cavitation"}, moved=changed)
        # Its baseline rests on 400 rows, so another pump's example may never make the name certain.
        alarm_on(daemon, "pump-4", "cavitation", or_probably=True)
        alarm_on(daemon, "pump-2")
        edged("export", "--out", tmp_path / "all.model", "-c", daemon.config)
    exported = Model.load(tmp_path / "all.model")
    assert len(exported.assets) == 4 and exported.mode_names == ("cavitation",)
    assert sorted(raised(daemon)) == ["P01", "P02", "P02", "P03", "P03", "P04"]


@pytest.mark.timeout(900)
def test_one_machine_is_learned_again_while_the_others_are_monitored(tmp_path, station, broker, subscriber):
    pump_model(4).save(tmp_path / "plant.model")
    tables = {"mqtt": {"url": broker.url, "commands": True}}
    with Daemon(tmp_path, station.config(model="plant.model", learn_for="4s", tables=tables)) as daemon:
        before = fits_of(daemon)
        station.set(rebuilt := {1: "blockage"})
        alarm_on(daemon, "pump-1")
        command = {"id": "rebuilt", "action": "reset", "relearn": True, "asset": "pump-1"}
        daemon.wait_for(lambda: subscriber.texts("/status") == ["online"])
        subscriber.client.publish("edged/rig/command", json.dumps(command), qos=1)
        assert daemon.wait_for(lambda: subscriber.documents("/reply"))[0]["result"]["assets"] == ["pump-1"]
        daemon.kill()
        daemon.start()
        station.set(rebuilt | {2: "cavitation"})
        daemon.wait_for(lambda: "suspended" not in [one["state"] for one in assets_of(daemon).values()])
        assert [name for name, one in assets_of(daemon).items() if one["state"] == "learning"] == ["pump-1"]
        wait_until_all_are_monitored(daemon)
        assert list(alarms_of(daemon)) == ["pump-2"]
        assert [name for name, fit in fits_of(daemon).items() if fit != before[name]] == ["pump-1"]
        station.set({2: "cavitation"})
        alarm_on(daemon, "pump-1")
    (record,) = json_lines(edged("journal", daemon.config, "--commands", "--json").stdout)
    assert (record["action"], record["relearn"], record["asset"], record["via"]) == (
        "reset",
        True,
        "pump-1",
        "mqtt",
    )
    assert raised(daemon) == ["P01", "P02", "P01"]


@pytest.mark.timeout(900)
def test_a_new_machine_starts_on_a_like_one_s_model_and_keeps_its_modes(tmp_path, station):
    pumps = Pumps(4)
    names = [name.replace("P02", "OLD") for name in pumps.names[6:12]]
    healthy, worn = pumps.rows(1500)[:, 6:12], pumps.rows(200, {1: "bearing_wear"})[:, 6:12]
    fit_model(names, [healthy], {"bearing_wear": [worn]}).model.save(tmp_path / "old.model")
    with Daemon(tmp_path, station.config(2, {"pump-2": {"model": "old.model"}}, learn_for="4s")) as daemon:
        station.set({2: "bearing_wear"})
        alarm_on(daemon, "pump-2", "bearing_wear")
        assert all(line["assets"] == ["pump-1"] for line in daemon.logged("baseline in force"))
        station.set()
        daemon.wait_for(
            lambda: [one["learning"] for one in assets_of(daemon).values()] == [None, None], COLD_START
        )
        daemon.stop()
        daemon.start()
        assert fits_of(daemon).keys() == {"pump-1", "pump-2"} and daemon.status()["refining"] is None
        station.set({2: "bearing_wear"})
        alarm_on(daemon, "pump-2", "bearing_wear")
    assert raised(daemon) == ["P02", "P02"]


@pytest.mark.timeout(900)
def test_the_first_fit_finds_the_assets_of_a_large_plant_and_later_ones_keep_them(
    tmp_path, broker, subscriber
):
    pumps = Pumps(12)
    np.savetxt(
        tmp_path / "rows.csv", pumps.rows(3000), "%.4f", ",", header=",".join(pumps.names), comments=""
    )
    source, sensors = (
        {"file": {"driver": "replay", "file": "rows.csv"}},
        [{"name": name} for name in pumps.names],
    )

    def config(learn_for):
        described = {"assets.P03": {"type": "pump"}, "mqtt": {"url": broker.url, "home_assistant": True}}
        return config_text({"cycle": "20ms", "learn_for": learn_for}, source, sensors, **described)

    with Daemon(tmp_path, config("1h")) as daemon:
        found = daemon.wait_for(lambda: daemon.logged("assets found"), COLD_START)[0]["assets"]
        assert found == dict.fromkeys(pumps.tags, 6) and assets_of(daemon)["P03"]["type"] == "pump"
        assert min(gathered(daemon).values()) >= 200
        devices = {"rig", *pumps.tags}
        daemon.wait_for(lambda: {one["device"]["name"] for one in subscriber.documents("/config")} == devices)
        daemon.reload(config("5s"))
        daemon.wait_for(lambda: daemon.status()["refining"] is None, COLD_START)
        assert sorted(daemon.logged("baseline in force")[-1]["assets"]) == pumps.tags
    assert "asset     P12: sensors: 6 (P12.flow" in edged("check", daemon.config).stdout


@pytest.mark.timeout(900)
@pytest.mark.parametrize("assets", [{}, {"assets.front": {"sensors": ["s[0-5]"]}}], ids=["whole", "assets"])
def test_a_replaced_sensor_is_learned_again_across_a_kill(tmp_path, rig, assets):
    def serve(*modes):
        rows = rig.rows(40_000, modes, size=4)
        rig.device.serve_rows(rows + 20 * (np.arange(rows.shape[1]) == 0), reads_per_row=BUDGET)

    with Daemon(tmp_path, rig.config(modes=[], cycle="5ms", learn_for="2s", tables=assets)) as daemon:
        daemon.next_event("raised", serve)
        daemon.command("reset", relearn=True, sensors=["s0"])
        daemon.kill()
        status = daemon.start().status()
        assert (status["state"], status["new_sensors"], status["alarms"]) == ("monitoring", ["s0"], [])
        assert daemon.next_event("raised", lambda: serve("wear"))["sensors"][0] in SENSORS[8:]
        serve()
        daemon.wait_for(lambda: not (daemon.status()["new_sensors"] or daemon.status()["alarms"]), COLD_START)
        means = Model.load(daemon.status()["config"]["model"])
        assert dict(zip(means.sensors, means.mean, strict=True)) == pytest.approx(
            dict.fromkeys(SENSORS, MEAN) | {"s0": MEAN + 20}, abs=1
        )
        assert daemon.next_event("raised", rig.fail)["sensors"][0] == "s0"


@pytest.mark.timeout(900)
def test_an_accept_that_one_asset_s_baseline_holds_is_taken_back_alone(tmp_path, station):
    with Daemon(tmp_path, station.config(2)) as daemon:
        wait_until_all_are_monitored(daemon)
        station.set(moved={"P01.vibration": 1.0})
        alarm = alarm_on(daemon, "pump-1")["alarm"]
        daemon.wait_cycles(SEEN_WHOLE)
        answer = daemon.command("accept", alarm=alarm)["answer"]
        daemon.reload(station.config(2, learn_for="2s"))
        daemon.wait_for(lambda: not gathered(daemon), COLD_START)
        fits = len(daemon.logged("baseline in force"))
        assert not alarms_of(daemon) and daemon.command("forget", answer=answer)["refits"]
        assert daemon.wait_for(lambda: daemon.logged("baseline in force")[fits:], COLD_START)[-1][
            "assets"
        ] == ["pump-1"]

        # A machine can be taken out too, and the other's alarm stands on.
        standing = alarm_on(daemon, "pump-1")["alarm"]
        assert daemon.reload(station.config(1, learn_for="2s", budget=4))["error"] is None
        daemon.wait_cycles(50)
        assert list(assets_of(daemon)) == ["pump-1"] and alarms_of(daemon)["pump-1"]["alarm"] == standing
