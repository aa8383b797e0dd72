"""The publisher's connection, as requests that the broker answers."""

import asyncio
import hashlib
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog
from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edged.config.schema import MqttSettings
from edged.daemon.mqtt.packet_limit import PacketLimit
from edged_drivers.shared.broker import make_client
from edged_drivers.shared.connecting.credentials import read_password

CLOSE_WITHIN = 0.3
LONGEST_CLIENT_ID = 23
"""Every broker must take so many letters and digits."""
LONGEST_HEADER = 10

ReasonCodes = Sequence[ReasonCode] | None
"""None if the connection was lost first."""

log = structlog.get_logger()


def default_client_id(name: str, instance: str) -> str:
    """Another daemon of this name gets another id, and so a session of its own."""
    digest = hashlib.sha256(f"{name}/{instance}".encode()).hexdigest()
    return f"edged{re.sub(r'[^A-Za-z0-9]', '', name)[:8]}{digest}"[:LONGEST_CLIENT_ID]


def packet_size(topic: str, payload: str) -> int:
    return LONGEST_HEADER + len(topic.encode()) + len(payload.encode())


def _secrets_digest(settings: MqttSettings) -> bytes:
    """Changes when a password or certificate is replaced under the same file name."""
    files = [
        path for path in (settings.ca_file, settings.cert_file, settings.key_file) if path and path.is_file()
    ]
    return hashlib.sha256(b"".join([read_password(settings) or b"", *map(Path.read_bytes, files)])).digest()


def _call_soon(loop: asyncio.AbstractEventLoop, callback: Callable[..., None], *arguments: object) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(callback, *arguments)


class _Request(NamedTuple):
    size: int
    answer: asyncio.Future[ReasonCodes]


class Connection:
    """Nothing is sent again after a reconnection, so nothing waits in paho's memory, and nothing overtakes."""

    def __init__(self, settings: MqttSettings, client_id: str, status_topic: str) -> None:
        """Reads the password and certificates, and connects nothing yet."""
        self.is_up, self.bytes_sent, self.made_at = False, 0, time.monotonic()
        self.limit = PacketLimit()
        self._settings = settings
        self._secrets = _secrets_digest(settings)
        self._status_topic = status_topic
        self._requests: dict[object, _Request] = {}
        self._client = make_client(settings, client_id)
        self._client.set_will(status_topic, "offline")

    @property
    def retains(self) -> bool:
        return self._client.retains

    def serves(self, settings: MqttSettings) -> bool:
        """Reads files, so it is not for the event loop's thread."""
        return settings == self._settings and _secrets_digest(settings) == self._secrets

    def open(
        self,
        on_change: Callable[[str | None], None],
        admit: Callable[[MQTTMessage], bool],
        on_message: Callable[[MQTTMessage], None],
    ) -> None:
        """`on_change` is told why it is down. `admit` runs on the network thread, to keep a flood off the loop."""
        soon = partial(_call_soon, asyncio.get_running_loop())

        def up(largest_packet: float) -> None:
            log.info("connected to the broker", url=self._settings.public_url)
            self.is_up = True
            self.limit.connected(largest_packet)
            on_change(None)

        def down(reason: str) -> None:
            if self.is_up:
                self.limit.lost(max((request.size for request in self._requests.values()), default=0))
            self.is_up = False
            for mid in list(self._requests):
                self._answered(mid, None)
            on_change(reason)

        client = self._client
        client.on_publish = lambda _client, _data, mid, reason, _more: soon(self._answered, mid, [reason])
        client.on_subscribe = lambda _client, _data, mid, reasons, _more: soon(self._answered, mid, reasons)
        client.on_message = lambda _client, _data, message: (
            soon(on_message, message) if admit(message) else None
        )
        client.open(lambda: soon(up, client.largest_packet), lambda reason: soon(down, reason))

    async def subscribe(self, topics: Sequence[str]) -> ReasonCodes:
        return await self._request(lambda: self._client.subscribe([(topic, 1) for topic in topics])[1], 0)

    async def publish(self, topic: str, payload: str, qos: int, retain: bool) -> ReasonCodes:
        def send() -> object:
            mid = self._client.publish(topic, payload, qos, retain and self.retains).mid
            if qos:
                return mid
            # QoS 0 has no acknowledgement, but the answer to a ping shows that it arrived. Hosted brokers ration
            # every other request that has an answer.
            ping = object()
            self._client.ping(partial(_call_soon, asyncio.get_running_loop(), self._answered, ping, ()))
            return ping

        return await self._request(send, packet_size(topic, payload))

    async def close(self, say_offline: bool) -> None:
        # A clean disconnection discards the will, so the broker must have been told first.
        if say_offline and self.is_up:
            self._client.publish(self._status_topic, "offline", qos=1, retain=self.retains)
        # A thread that nobody waits for at exit: a connection attempt may hang for many seconds.
        closing = threading.Thread(target=self._client.close, daemon=True)
        closing.start()
        await asyncio.to_thread(closing.join, CLOSE_WITHIN)

    async def _request(self, send: Callable[[], object], size: int) -> ReasonCodes:
        if not self.is_up:
            return None
        self.bytes_sent += size
        answer: asyncio.Future[ReasonCodes] = asyncio.get_running_loop().create_future()
        # With no id, paho has lost the connection, and the news of that is on its way here.
        self._requests[send() or answer] = _Request(size, answer)
        return await answer

    def _answered(self, mid: object, answer: ReasonCodes) -> None:
        if request := self._requests.pop(mid, None):
            if answer is not None:
                self.limit.carried(request.size)
            if not request.answer.done():
                request.answer.set_result(answer)
