"""A small plant for the daemon to watch, on a libmodbus device or over MQTT."""

import json

import numpy as np

from tests.support.daemon import config_text
from tests.support.libmodbus import LibmodbusDevice
from tests.support.mosquitto import Repeater

SENSORS = [f"s{number}" for number in range(12)]
MOVED = {"leak": [0, 1, 2, 3], "jam": [4, 5, 6, 7], "wear": [8, 9, 10, 11]}
MEAN, SD, SHIFT = 50.0, 2.0, 2.0
BUDGET, ROWS = 4, 12_000
MODES = [{"name": mode, "shift": {SENSORS[s]: SHIFT for s in moved}} for mode, moved in MOVED.items()]


class _Rig:
    def __init__(self):
        self._random = np.random.default_rng(1)

    def rows(self, count, modes, size=SHIFT):
        shift = np.zeros(len(SENSORS))
        for mode in modes:
            shift[MOVED[mode]] = size
        return MEAN + SD * (shift + self._random.normal(size=(count, len(SENSORS))))

    def config(
        self,
        broker=None,
        *,
        baseline=True,
        modes=MODES,
        sensors=SENSORS,
        mqtt=None,
        tables=None,
        keys=None,
        **monitor,
    ):
        """`keys` has further keys of some sensors, by name."""
        settings = {"cycle": "20ms", "budget": BUDGET, "false_alarm_every": "1y", **monitor}
        known = {"mean": MEAN, "sd": SD} if baseline else {}
        sensors = [{"name": name, **self.point(SENSORS.index(name)), **known} for name in sensors]
        sensors = [sensor | (keys or {}).get(sensor["name"], {}) for sensor in sensors]
        if broker:
            mqtt = {"url": broker.url, "health_every": "500ms", **(mqtt or {})}
        return config_text(settings, {"bus": self.source}, sensors, modes, mqtt=mqtt, **(tables or {}))


class ModbusRig(_Rig):
    def __init__(self, folder, transport="tcp"):
        super().__init__()
        self.device = LibmodbusDevice(folder, transport)

    @property
    def source(self):
        return {**self.device.source, "timeout": "2s"}

    def point(self, number):
        return {"address": 2 * number, "type": "float32"}

    def fail(self, *modes, size=SHIFT):
        """With no mode, the plant is healthy."""
        self.device.serve_rows(self.rows(ROWS, modes, size), reads_per_row=BUDGET)

    def start(self, *modes):
        """It serves the plant from its first reply."""
        self.device.start(self.rows(ROWS, modes), reads_per_row=BUDGET)
        return self

    __enter__ = start

    def __exit__(self, *_):
        self.device.stop()


class MqttRig(_Rig, Repeater):
    source = {"driver": "mqtt", "max_age": "2s"}  # noqa: RUF012

    def __init__(self, broker):
        _Rig.__init__(self)
        Repeater.__init__(self, broker, 0.02)
        self._modes = ()

    def point(self, number):
        return {"topic": "plant/all", "field": f"values.{SENSORS[number]}"}

    def fail(self, *modes):
        self._modes = modes

    def messages(self):
        values = dict(zip(SENSORS, self.rows(1, self._modes)[0], strict=True))
        return [("plant/all", json.dumps({"values": values}))]


# In sd: a fault so large that events list all its sensors at once.
PLAIN = 4


def alarm_for_all_of(daemon, rig, mode, size=PLAIN):
    """Fail the rig, and return its one alarm once events have shown every sensor that moved, as an answer needs."""
    unseen = {SENSORS[sensor] for sensor in MOVED[mode]}

    def shown():
        alarms = daemon.status()["alarms"]
        unseen.difference_update(*(alarm["sensors"] for alarm in alarms))
        return not unseen and alarms

    # A short fit takes one steady sensor in a hundred for a wandering one, whose first reads say where its level is.
    daemon.wait_cycles(60)
    daemon.next_event("isolated", lambda: rig.fail(mode, size=size))
    (alarm,) = daemon.wait_for(shown)
    return alarm


def named_alarm(daemon, rig, mode, size=SHIFT):
    """Fail the rig, and return its alarm once that has a name. An event that only reports spread may come first."""
    daemon.next_event("isolated", lambda: rig.fail(mode, size=size))
    return daemon.wait_for(lambda: [one for one in daemon.status()["alarms"] if one["mode"] != "unknown"])[0]


def events_of(subscriber, kind="process"):
    """Without repeats, which at-least-once delivery allows."""
    events = {event["id"]: event for event in subscriber.documents("/events")}
    return [event for event in events.values() if event["kind"] == kind]


def story(subscriber, kind="process"):
    return [event["event"] for event in events_of(subscriber, kind)]


def named(subscriber):
    return [event["mode"] for event in events_of(subscriber) if event["event"] == "isolated"]
