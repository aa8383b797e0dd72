"""A TCP connection as a link."""

import socket
import time

from edged_drivers.modbus.settings import RtuOverTcpSettings, TcpSettings
from edged_drivers.shared.byte_streams.link import Link, LinkError

SHORTEST_CONNECT_TIMEOUT = 1.5
"""Long enough for one lost SYN to be sent again."""
TIME_TO_LISTEN_AGAIN = 0.5
"""A device with one socket refuses connections for a moment after the last has closed."""


class Connection(Link):
    def __init__(self, settings: TcpSettings | RtuOverTcpSettings) -> None:
        super().__init__(
            f"{settings.host} port {settings.port}", settings.connect_pause, settings.max_backoff
        )
        self._settings = settings

    def renew(self) -> bool:
        # A server, or a firewall on the way, can forget a connection without closing it.
        self.close()
        return True

    def _connect(self, timeout: float) -> socket.socket:
        while True:
            try:
                return socket.create_connection((self._settings.host, self._settings.port), timeout)
            except ConnectionRefusedError:
                if time.monotonic() > self.closed_at + TIME_TO_LISTEN_AGAIN:
                    raise
                time.sleep(TIME_TO_LISTEN_AGAIN / 10)

    def _open(self) -> int:
        settings = self._settings
        timeout = max(settings.timeout, SHORTEST_CONNECT_TIMEOUT)
        try:
            self._socket = self._connect(timeout)
        except (OSError, UnicodeError) as error:
            raise LinkError(f"cannot connect to {self.name}: {_explain(error)}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # After a cut cable the kernel would go on resending for minutes, at ever longer intervals.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(2000 * timeout))
        self._socket.setblocking(False)
        return self._socket.fileno()

    def _close(self) -> None:
        self._socket.close()


def _explain(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "refused; check `port`, that Modbus is enabled, and that it has a connection to spare"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the name is unknown; check `host`"
    return f"{error}; check `host`, the cable and any firewall"
