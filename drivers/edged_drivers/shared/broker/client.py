"""A paho client that stays connected, bounds what it holds, and says why it is down."""

import math
import secrets
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edged_drivers.shared.broker.failures import (
    KEEPALIVE_TIMEOUT,
    RETAIN_NOT_SUPPORTED,
    explain_error,
    explain_refusal,
)
from edged_drivers.shared.broker.settings import BrokerSettings, tls_context
from edged_drivers.shared.connecting.credentials import read_password

LONGEST_RECONNECT_DELAY = 4
LARGEST_PACKET = 2 * 1024 * 1024
"""The rest of a longer packet is read and dropped. What is kept is past every limit on a payload."""
SESSION_EXPIRY = 30 * 86400
"""Seconds for which an MQTT 5 broker is asked to keep a session."""
RECEIVE_SIZE = 64 * 1024
TOPICS_A_SUBSCRIPTION = 8  # the most that some hosted brokers take


class BrokerClient(paho.Client):
    """Use `open` and `close` in place of paho's connect and loop calls; the rest is paho's own.

    `open` takes over on_connect, on_connect_fail and on_disconnect. A message that is unacknowledged when
    the connection is lost is not sent again: it may be what the broker hung up on.
    """

    def __init__(self, settings: BrokerSettings, client_id: str, keeps_session: bool = False) -> None:
        """With `keeps_session`, the broker queues QoS 1 messages while this client is away."""
        protocol = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
        is_clean = None if protocol == paho.MQTTv5 else not keeps_session
        super().__init__(CallbackAPIVersion.VERSION2, client_id, is_clean, protocol=protocol)
        self._session: dict[str, Any] = {}
        if keeps_session and protocol == paho.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY
            self._session = {"clean_start": False, "properties": properties}
        self.settings = settings
        self.problem: str | None = None
        """Why the connection is down. None while it is up, and before the first attempt ends."""
        self.retains = True
        """False where the broker keeps no retained messages, as far as `set_will` has shown."""
        self.largest_packet = math.inf
        """The broker's limit, which only MQTT 5 tells."""
        self._last_will: tuple[str, str] | None = None
        self._plain_will_worked = False
        self._on_up: Callable[[], None] = lambda: None
        self._on_down: Callable[[str], None] = lambda problem: None
        self._closing = False
        self._pings: deque[Callable[[], None] | None] = deque()
        self._pinging = threading.RLock()
        self._error: OSError | None
        self._begin_attempt()

    def open(self, on_up: Callable[[], None], on_down: Callable[[str], None]) -> None:
        """Connect in the background, and again whenever the connection is lost.

        On the network thread, `on_up` is called at each connection, and `on_down` with the reason when
        that is new: a password refused a thousand times is reported once.
        """
        self._on_up, self._on_down = on_up, on_down
        self.on_connect = self._answered
        self.on_connect_fail = lambda *_: self._failed()
        self.on_disconnect = self._disconnected
        self.connect_async(
            self.settings.host, self.settings.port, round(self.settings.keepalive), **self._session
        )
        self.loop_start()

    def set_will(self, topic: str, payload: str) -> None:
        """Retained, where the broker allows that.

        Under MQTT 3.1.1 one that does not just hangs up. It counts as such a broker once it has twice hung up on
        a retained will and then taken a plain one, since it may also hang up while it starts.
        """
        self._last_will = topic, payload
        self._retain_will(True)

    def _retain_will(self, retain: bool) -> None:
        if self._last_will:
            self.retains = retain
            self.will_set(*self._last_will, qos=1, retain=retain)

    def ping(self, on_answer: Callable[[], None]) -> None:
        """`on_answer` is called, on the network thread, once the broker has read all that was sent before."""
        with self._pinging:
            self._pings.append(on_answer)
            self._send_simple_command(paho.PINGREQ)

    def _send_pingreq(self) -> MQTTErrorCode:
        # Answers carry no id, so paho's own keep-alive must take its turn among ours.
        with self._pinging:
            self._pings.append(None)
            return super()._send_pingreq()

    def _handle_pingresp(self) -> MQTTErrorCode:
        if self._pings and (on_answer := self._pings.popleft()):
            on_answer()
        return super()._handle_pingresp()

    def close(self) -> None:
        """Disconnect cleanly, so that no will is sent. May block for seconds: call it off the event loop."""
        self._closing = True
        self.disconnect()
        # paho's thread clears its own handle as it ends, which can be just before loop_stop joins it.
        with suppress(AttributeError):
            self.loop_stop()

    def reconnect(self) -> MQTTErrorCode:
        self._begin_attempt()
        with self._out_message_mutex:
            self._out_messages.clear()
        try:
            return super().reconnect()
        except OSError as error:
            self._error = error  # paho's thread discards it
            raise

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        try:
            return super().loop_read(max_packets)
        except Exception as error:
            # A malformed packet or a failing callback would otherwise end the network thread for good.
            self._report(f"a packet from {self.settings.public_url} was not handled ({type(error).__name__})")
            return MQTTErrorCode.MQTT_ERR_PROTOCOL

    def _sock_recv(self, bufsize: int) -> bytes:
        # paho would gather all of a packet, up to 256 MB, and has no public way to limit that.
        del self._in_packet["packet"][LARGEST_PACKET:]
        return super()._sock_recv(min(bufsize, RECEIVE_SIZE))

    def _begin_attempt(self) -> None:
        self._error = None
        self._pings.clear()
        self._opened = self._accepted = self._explained = False

    def _tune_socket(self, _client: Any, _data: Any, connection: Any) -> None:
        self._opened = True
        # Without this, a small message can wait 40 ms behind an acknowledgement.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _answered(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.value == RETAIN_NOT_SUPPORTED and self._last_will and self.retains:
            self._explained = self._plain_will_worked = True
            self._retain_will(False)
        elif reason.is_failure:
            self._report(explain_refusal(self.settings, reason))
        elif self._closing:
            self.disconnect()
        elif not (self.retains or self._plain_will_worked):
            self._explained = self._plain_will_worked = True
            self._retain_will(True)
            if isinstance(connection := self.socket(), socket.socket):
                connection.shutdown(socket.SHUT_RDWR)
        else:
            self._accepted, self.problem = True, None
            self.largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
            self._on_up()

    def _disconnected(
        self, _client: Any, _data: Any, flags: paho.DisconnectFlags, reason: ReasonCode, _properties: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._report(explain_refusal(self.settings, reason))
        elif self._accepted:
            self._report(f"the connection to the broker at {self.settings.public_url} was lost")
        elif not self._explained:
            hung_up = self._opened and reason.value != KEEPALIVE_TIMEOUT
            if hung_up and self._last_will and self.retains:
                self._explained = True  # by the next attempt
                self._retain_will(False)
                return
            self._failed()
        else:
            return
        self._plain_will_worked = False
        self._retain_will(True)

    def _failed(self) -> None:
        self._report(explain_error(self.settings, self._error, self._opened))

    def _report(self, problem: str) -> None:
        """An attempt's first explanation is the precise one: a refusal is followed by a disconnection."""
        if self._explained or self._closing:
            return
        self._explained = True
        if problem != self.problem:
            self.problem = problem
            self._on_down(problem)


def make_client(
    settings: BrokerSettings, client_id: str | None = None, keeps_session: bool = False
) -> BrokerClient:
    """A configured, unconnected client. Reads the password and certificates, or raises SetupError.

    The id is random by default, so that a reload or a command displaces no running daemon. It is never empty,
    which Azure Event Grid refuses.
    """
    client = BrokerClient(settings, client_id or f"edged{secrets.token_hex(8)}", keeps_session)
    client.on_socket_open = client._tune_socket
    client.reconnect_delay_set(1, LONGEST_RECONNECT_DELAY)
    if settings.username:
        client.username_pw_set(settings.username, read_password(settings))  # type: ignore[arg-type]
    if settings.uses_tls:
        client.tls_set_context(tls_context(settings))
    return client
