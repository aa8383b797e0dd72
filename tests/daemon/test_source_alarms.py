import pytest

from tests.support.daemon import Daemon, config_text
from tests.support.faulty_modbus import FaultyBus
from tests.support.mosquitto import Repeater
from tests.support.rig import events_of, story


def test_an_alarm_clears_when_its_device_is_back_though_the_planner_never_asks(tmp_path, broker, subscriber):
    with FaultyBus(framing="tcp") as bus:
        bus.dead = {2}
        baseline = {"mean": 1000, "sd": 50}
        sensors = [
            {"name": f"u{unit}a{address}", "unit_id": unit, "address": address, "type": "uint16"}
            for unit in (1, 2)
            for address in (0, 10, 20)
        ]
        source = {"bus": bus.source | {"timeout": "300ms", "max_backoff": "200ms"}}
        monitor, mqtt = {"cycle": "20ms", "budget": 2}, {"url": broker.url}
        with Daemon(tmp_path, config_text(monitor, source, sensors, mqtt=mqtt)) as daemon:
            daemon.wait_for(lambda: story(subscriber, "source"))
            watched = [sensor | baseline for sensor in sensors]
            modes = [{"name": "leak", "shift": {"u1a0": 3, "u1a10": 3, "u1a20": 3}}]
            daemon.reload(config_text(monitor | {"catch_all": False}, source, watched, modes, mqtt=mqtt))
            bus.dead = set()
            daemon.wait_for(lambda: story(subscriber, "source") == ["raised", "cleared"], 20)


class Nodes(Repeater):
    """Wireless nodes, each with a topic of its own."""

    def __init__(self, broker, count):
        super().__init__(broker, 0.1)
        self.names = [f"n{number}" for number in range(count)]
        self.silent = set(self.names)

    def messages(self):
        return [(f"plant/{name}", "1") for name in set(self.names) - self.silent]


@pytest.mark.parametrize("restart", [False, True])
def test_many_silent_topics_stay_one_alarm_until_the_last_is_back(tmp_path, broker, subscriber, restart):
    with Nodes(broker, 13) as nodes:
        nodes.silent = set(nodes.names[:12])
        text = config_text(
            {"cycle": "20ms", "budget": 2},
            {"wireless": {"driver": "mqtt", "silent_after": "3s"}},
            [{"name": name, "topic": f"plant/{name}"} for name in nodes.names],
            mqtt={"url": broker.url},
        )
        with Daemon(tmp_path, text) as daemon:

            def outages():
                return len(daemon.status()["sources"]["wireless"]["outages"])

            daemon.wait_for(lambda: story(subscriber, "source"))
            nodes.silent = set(nodes.names[:10])
            if restart:
                daemon.stop()
                daemon.start()
            daemon.wait_for(lambda: outages() == 10)
            nodes.silent = {"n0"}
            daemon.wait_for(lambda: outages() == 1)
            daemon.wait_cycles(10)
            assert story(subscriber, "source") == ["raised"]

            nodes.silent = {"n0", "n12"}
            daemon.wait_for(lambda: story(subscriber, "source") == ["raised", "raised"])
            nodes.silent = {"n12"}
            daemon.wait_for(lambda: "cleared" in story(subscriber, "source"))
    group, other, cleared = events_of(subscriber, "source")
    assert (cleared["alarm"], other["sensors"]) == (group["alarm"], ["n12"])
    assert cleared["message"] == "wireless: the topics that were out answer again"
