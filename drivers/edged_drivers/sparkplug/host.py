"""Listens to edge nodes on a broker. It publishes no STATE, and no command but a request for a rebirth."""

import asyncio
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from paho.mqtt.client import MQTTMessage

from edged_drivers.mqtt.link import Link
from edged_drivers.shared.broker import BrokerSettings
from edged_drivers.shared.connecting.backoff import Backoff
from edged_drivers.sparkplug.edge_node import EdgeNode
from edged_drivers.sparkplug.messages import NAMESPACE, decode, parse_topic, rebirth_request
from edged_drivers.sparkplug.settings import SparkplugSettings

FIRST_WAIT, LONGEST_WAIT = 1.0, 60.0
"""Between requests to one node for a rebirth."""
MOST_NODES = 1000
"""Of those that nobody named."""
COUNTERS = (
    *("messages", "births", "deaths", "old_deaths", "gaps", "repeats"),
    *("corrupt", "retained", "unknown_aliases", "rebirth_requests"),
)

NodeKey = tuple[str, str]
"""A group and an edge node."""


def subscriptions(node: NodeKey) -> tuple[str, str]:
    """A node's own messages, and those of all its devices, since they share one sequence.

    One filter that ends in /# would do by the standard, but on AWS IoT Core that leaves out the node's own.
    """
    own = f"{NAMESPACE}/{node[0]}/+/{node[1]}"
    return own, f"{own}/+"


class Host:
    def __init__(
        self,
        broker: BrokerSettings,
        settings: SparkplugSettings,
        followed: Mapping[NodeKey, Iterable[str] | None],
    ) -> None:
        """`followed` gives each node's devices, or None for all. A "+" in a key stands for any."""
        self.lock = threading.Lock()
        """Guards the nodes, which the network thread fills."""
        self.counters = Counter(dict.fromkeys(COUNTERS, 0))
        self.link = Link(
            broker,
            settings.client_id,
            [topic for key in followed for topic in subscriptions(key)],
            self._receive,
        )
        self._settings = settings
        self.nodes = {key: self._new_node(devices) for key, devices in followed.items() if "+" not in key}
        self._takes_any = len(self.nodes) < len(followed)
        self._connection = 0
        self._requests: dict[NodeKey, Backoff] = defaultdict(lambda: Backoff(FIRST_WAIT, LONGEST_WAIT))

    @property
    def is_current(self) -> bool:
        """Whether what the nodes hold was heard on a connection that still stands."""
        return self.link.is_up and self._connection == self.link.connections

    def refused(self, node: NodeKey) -> list[str]:
        return [topic for topic in subscriptions(node) if topic in self.link.refused]

    async def close(self) -> None:
        await asyncio.to_thread(self.link.close)

    def tend(self) -> None:
        """Connect, give up on overtaken messages, and ask for the births that are needed."""
        self.link.open()
        now, asked = time.monotonic(), []
        with self.lock:
            self._notice_reconnection()
            for key, node in self.nodes.items():
                node.expire(now)
                if (
                    self._settings.rebirth
                    and self.link.is_up
                    and node.needs_birth
                    and self._may_ask(key, now)
                ):
                    asked.append(key)
            self.counters["rebirth_requests"] += len(asked)
        for group, edge_node in asked:
            self.link.publish(f"{NAMESPACE}/{group}/NCMD/{edge_node}", rebirth_request(time.time()))

    def _may_ask(self, key: NodeKey, now: float) -> bool:
        backoff = self._requests[key]
        if not backoff.due() or self.refused(key):
            return False
        if now > backoff.retry_at + LONGEST_WAIT:
            backoff.reset()
        backoff.fail()
        return True

    def _new_node(self, devices: Iterable[str] | None) -> EdgeNode:
        return EdgeNode(devices, self._settings.reorder_timeout, self.counters)

    def _notice_reconnection(self) -> None:
        connection = self.link.connections
        if self._connection not in (0, connection):
            for node in self.nodes.values():
                node.start_over("no birth has been heard since the broker was lost")
        self._connection = connection

    def _receive(self, message: MQTTMessage) -> None:
        if not (topic := parse_topic(message.topic)):
            return
        key, now = (topic.group, topic.edge_node), time.monotonic()
        try:
            payload, damage = decode(bytes(message.payload)), ""
        except ValueError as error:
            payload, damage = None, str(error)
        with self.lock:
            self._notice_reconnection()
            self.counters["messages"] += 1
            if self._takes_any and key not in self.nodes and len(self.nodes) < MOST_NODES:
                self.nodes[key] = self._new_node(None)
            if not (node := self.nodes.get(key)):
                return
            if message.retain:
                self.counters["retained"] += 1  # of unknown age, as its aliases are
            elif payload:
                node.receive(topic, payload, now)
            else:
                self.counters["corrupt"] += 1
                node.damaged(topic, damage)
