"""A connection that keeps a set of topics subscribed."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edged_drivers.errors import SetupError
from edged_drivers.shared.broker import BrokerClient, BrokerSettings, make_client
from edged_drivers.shared.broker.client import TOPICS_A_SUBSCRIPTION
from edged_drivers.shared.connecting.backoff import Backoff


class Link:
    """The session is clean and QoS is 0, so the broker neither queues old samples nor repeats one."""

    def __init__(
        self,
        broker: BrokerSettings,
        client_id: str | None,
        topics: Sequence[str],
        receive: Callable[[MQTTMessage], None],
        lost: Callable[[], None] = lambda: None,
    ) -> None:
        self._broker = broker
        self._client_id = client_id
        self._topics = topics
        self._receive = receive
        self._tell_lost = lost
        self._client: BrokerClient | None = None
        self._backoff = Backoff()
        self._unconfirmed: dict[int | None, Sequence[str]] = {}
        self._problem: str | None = None
        self._answer_by = math.inf
        self.refused: frozenset[str] = frozenset()
        self.up_since = math.inf
        """When every subscription had been answered; infinite while down."""
        self.connections = 0

    @property
    def is_up(self) -> bool:
        return self.up_since < math.inf

    @property
    def problem(self) -> str | None:
        if time.monotonic() > self._answer_by:
            return f"the broker at {self._broker.public_url} does not answer a subscription; see its log"
        return self._problem

    def open(self) -> None:
        """Does nothing once it has worked. A secret or certificate that is absent may yet be put in place."""
        if self._client or not self._backoff.due():
            return
        try:
            self._client = make_client(self._broker, self._client_id)
        except SetupError as error:
            self._problem = str(error)
            self._backoff.fail()
            return
        self._client.on_message = lambda _client, _data, message: self._receive(message)
        self._client.on_subscribe = self._subscribed
        self._client.open(self._subscribe, self._lost)

    def close(self) -> None:
        if self._client:
            self._client.close()

    def publish(self, topic: str, payload: str | bytes) -> None:
        if self._client:
            self._client.publish(topic, payload)

    def _subscribe(self) -> None:
        assert self._client is not None
        self.connections += 1
        self._answer_by = time.monotonic() + self._broker.keepalive
        self._unconfirmed.clear()
        for first in range(0, len(self._topics), TOPICS_A_SUBSCRIPTION):
            batch = self._topics[first : first + TOPICS_A_SUBSCRIPTION]
            _, message_id = self._client.subscribe([(topic, 0) for topic in batch])
            self._unconfirmed[message_id] = batch

    def _subscribed(
        self, _client: Any, _data: Any, message_id: int, reasons: Sequence[ReasonCode], _properties: Any
    ) -> None:
        batch = self._unconfirmed.pop(message_id, ())
        refused = (topic for topic, reason in zip(batch, reasons, strict=False) if reason.is_failure)
        self.refused = self.refused.difference(batch).union(refused)
        if not self._unconfirmed:
            self.up_since, self._answer_by, self._problem = time.monotonic(), math.inf, None

    def _lost(self, problem: str) -> None:
        self.up_since, self._answer_by, self._problem = math.inf, math.inf, problem
        self._tell_lost()
