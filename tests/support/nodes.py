"""Battery nodes on a broker: each sleeps until it is asked, and then answers with all its channels."""

import json
from collections import Counter

import numpy as np

from tests.support.daemon import config_text
from tests.support.mosquitto import Subscriber

NODES, CHANNELS = 10, ("temperature", "vibration", "current")
NAMES = [f"n{node}.{channel}" for node in range(NODES) for channel in CHANNELS]


def nodes_config(url, source=None, keys=None, baseline=True, mqtt=None, **monitor):
    """`source` has the source's budgets, and `keys` further keys of some sensors, by name."""
    sensors = []
    for name in NAMES:
        node, channel = name.split(".")
        point = {"topic": f"nodes/{node}/data", "field": channel, "request_topic": f"nodes/{node}/wake"}
        known = {"mean": 0.0, "sd": 1.0} if baseline else {}
        sensors.append({"name": name, **point, **known, **(keys or {}).get(name, {})})
    settings = {"cycle": "20ms", "false_alarm_every": "1y", **monitor}
    wireless = {"driver": "mqtt", "timeout": "1s", **(source or {})}
    return config_text(settings, {"wireless": wireless}, sensors, mqtt={"url": url, **(mqtt or {})})


class Nodes:
    """`shift` moves each of NAMES, in sd, `woken` counts each node's wake-ups, and a `mute` node sends no answer."""

    def __init__(self, broker, seed=0):
        self.shift, self.woken, self._random = np.zeros(len(NAMES)), Counter(), np.random.default_rng(seed)
        self.mute = set()
        self._link = Subscriber(broker, "nodes/+/wake")
        self._link.client.on_message = self._answer

    @property
    def wake_ups(self):
        return sum(self.woken.copy().values())

    def _answer(self, client, _data, message):
        node = message.topic.split("/")[1]
        self.woken[node] += 1
        if node in self.mute:
            return
        values = self.shift.reshape(NODES, -1)[int(node[1:])] + self._random.standard_normal(len(CHANNELS))
        client.publish(f"nodes/{node}/data", json.dumps(dict(zip(CHANNELS, values.tolist(), strict=True))))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._link.close()
