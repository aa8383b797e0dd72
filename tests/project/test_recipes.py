"""The manual's recipes for limits, notification, several machines and a replaced sensor, run as they are written."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support.daemon import COLD_START, Daemon, config_text, edged
from tests.support.libmodbus import LibmodbusDevice
from tests.support.notifying import MailServer, Notify
from tests.support.opcua import OpcUaServer, node
from tests.support.pump_station import Station, alarm_on, alarms_of, assets_of, wait_until_all_are_monitored

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)\n```", (DOCS / page).read_text(), re.S | re.M)


def commands(page, start):
    """The arguments of the page's commands that start so."""
    lines = "\n".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"edged {start}")]


def test_a_plant_is_commissioned_and_the_operators_are_told_of_a_limit(tmp_path, broker, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    page = "commissioning.md"
    (config,), (sensors,), (checked, message) = (blocks(page, kind) for kind in ("toml", "csv", "text"))
    (check,), (probe,), (reload,), (ack,) = (
        commands(page, start) for start in ("check", "probe", "reload", "ack")
    )
    trial, service = commands(page, "notify")
    service[service.index("mqtt://127.0.0.1:1883")] = broker.url
    with LibmodbusDevice(tmp_path, "tcp") as plc, MailServer() as mail:
        for address in (0, 10):
            plc.set(address, [1])
            plc.set_floats(address + 2, [1450, 61.25, 2.1])
        config = config.replace("mqtt://127.0.0.1:1883", broker.url).replace("plc.example", "127.0.0.1")
        config = config.replace("port = 502", f"port = {plc.port}")
        (tmp_path / "station.toml").write_text(config)
        (tmp_path / "station.csv").write_text(sensors)
        (tmp_path / "notify.urls").write_text(mail.url)
        overview = edged(*check).stdout
        assert "warning" not in overview and all(line in overview for line in checked.splitlines())
        assert "P02.bearing_temp: 61.25" in edged(*probe).stdout
        edged(*trial)

        daemon = Daemon(tmp_path, config)
        daemon.state = tmp_path / "edged" / "station"
        with daemon, Notify(tmp_path, *service[1:]) as notify:
            (tmp_path / "station.csv").write_text(sensors.replace(",85,", ",50,", 1))
            edged(*reload)
            notify.told(mail, re.sub(r"\d{4}-.*", "", message))
            edged(*ack)
            assert [alarm["state"] for alarm in daemon.status()["alarms"]] == ["acknowledged"]

            (tmp_path / "station.csv").write_text(sensors)
            edged(*reload)
            daemon.wait_for(lambda: not daemon.status()["alarms"])
            plc.set_floats(14, [91.5])
            notify.told(mail, "P02.bearing_temp is above its high limit of 85 °C, at 91.5 °C")


@pytest.mark.timeout(900)
def test_two_pumps_share_a_label_and_one_gets_a_new_sensor(tmp_path):
    """The manual's assets and commands, on simulated pumps that an OPC UA server serves."""
    (config,), (label,) = blocks("commissioning.md", "toml"), commands("answering.md", "label")
    label = [{"ALARM": "latest", "seal_worn": "bearing_wear"}.get(word, word) for word in label]
    reset, relearn, _ = commands("answering.md", "reset")
    assets = config[config.index("[assets.") :].replace('"30s"', '"200ms"')
    names = [f"{tag}.{name}" for tag in ("P01", "P02") for name in ("running", "bearing_temp", "vibration")]
    with OpcUaServer(tmp_path) as server:
        station = Station(server, count=2)
        sources = {"plc": {"driver": "opc-ua", "url": server.url}}
        sensors = [{"name": name, "node": node(name)} for name in names]
        daemon = Daemon(tmp_path, config_text({"cycle": "10ms"}, sources, sensors) + assets)
        checked = "type pump; severity high; suspended while P02.running is 0"
        assert checked in edged("check", daemon.config).stdout

        with daemon:
            wait_until_all_are_monitored(daemon)
            station.set({1: "bearing_wear"}, standby=[2])
            alarm_on(daemon, "pump-1")
            daemon.wait_cycles(100)
            edged(*label, "--config", daemon.config)
            station.set({2: "bearing_wear"})
            edged(*reset, "--config", daemon.config)
            assert alarm_on(daemon, "pump-2", "bearing_wear")["severity"] == "high"
            station.set()
            daemon.wait_for(lambda: not alarms_of(daemon))

            station.set(moved={"P02.vibration": -1.0})
            assert alarm_on(daemon, "pump-2")["sensors"][0] == "P02.vibration"
            assert "learning P02.vibration again" in edged(*relearn, "--config", daemon.config).stdout
            assert assets_of(daemon)["pump-2"]["state"] == "monitoring"
            daemon.wait_for(lambda: not daemon.status()["new_sensors"], COLD_START)
            daemon.wait_cycles(50)
            assert not alarms_of(daemon)
            station.set()
            assert alarm_on(daemon, "pump-2")["sensors"][0] == "P02.vibration"
        assert len(daemon.logged("alarm raised")) == 4
