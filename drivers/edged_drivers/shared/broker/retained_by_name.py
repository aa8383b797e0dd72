"""Fetches gateways' retained messages from a broker that sends none to a wildcard, as AWS IoT Core does."""

import threading
from collections import deque

from paho.mqtt.client import MQTTMessage

from edged_drivers.shared.broker.client import TOPICS_A_SUBSCRIPTION, BrokerClient

RETAINED_TOPICS = ("status", "alarms", "health")
GATEWAYS_A_REQUEST = TOPICS_A_SUBSCRIPTION // len(RETAINED_TOPICS)
MOST_GATEWAYS = 20_000
REQUEST_EVERY = 0.5
"""Seconds. With its UNSUBSCRIBE that is four requests a second, where hosted brokers allow as few as five."""


class RetainedByName:
    """Each subscription is ended again, since such a broker allows a connection only a few."""

    def __init__(self, client: BrokerClient, prefix: str) -> None:
        self.wildcard_serves = False
        """Whether the broker has been seen to send a retained message to a wildcard."""
        self._client = client
        self._prefix = prefix
        self._asked: set[str] = set()
        self._sent: set[str] = set()
        self._heard: set[str] = set()
        self._waiting: deque[str] = deque()
        self._subscribed: list[str] = []
        self._stopped = threading.Event()

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._subscribed)

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def ask(self, name: str) -> None:
        if name not in self._asked:
            self._asked.add(name)
            self._waiting.append(name)

    def note(self, message: MQTTMessage) -> None:
        """A gateway that is first heard by anything but its status was running before the subscription."""
        *_, name, end = message.topic.split("/")
        self.wildcard_serves |= bool(message.retain) and name not in self._sent
        if not self.wildcard_serves and name not in self._heard and len(self._heard) < MOST_GATEWAYS:
            self._heard.add(name)
            if end != "status":
                self.ask(name)

    def reconnected(self) -> None:
        """What changed while the connection was down is known only from retained messages."""
        self._asked, self._sent = set(self._waiting), set()
        for name in () if self.wildcard_serves else sorted(self._heard):
            self.ask(name)

    def _run(self) -> None:
        while not self._stopped.wait(REQUEST_EVERY):
            if self._subscribed:
                self._client.unsubscribe(self._subscribed)
            names = [self._waiting[n] for n in range(min(GATEWAYS_A_REQUEST, len(self._waiting)))]
            self._subscribed = [f"{self._prefix}/{name}/{end}" for name in names for end in RETAINED_TOPICS]
            for _ in names:
                self._sent.add(self._waiting.popleft())
            if self._subscribed:
                self._client.subscribe([(topic, 0) for topic in self._subscribed])
