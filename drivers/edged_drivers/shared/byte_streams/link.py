"""A byte stream to a device, opened again for ever. It blocks, so it belongs to one worker thread."""

import math
import os
import select
import time
from abc import ABC, abstractmethod

from edged_drivers.shared.connecting.backoff import Backoff

LONGEST_WAIT = 0.25
"""Seconds between looks at `abandoned`."""
READ_SIZE = 4096
"""All that a tty can hold."""


class LinkError(Exception):
    """The port or connection failed, and is now closed. The message is for an operator."""


class Link(ABC):
    def __init__(self, name: str, connect_pause: float, max_backoff: float) -> None:
        self.name = name
        self.problem = ""
        """Why the last attempt to open failed; empty once one succeeds."""
        self.is_open = False
        self.opened_at = self.closed_at = -math.inf
        self.usable_at = -math.inf
        self.opens = 0
        self.abandoned = False
        """Set from another thread, to end a long wait."""
        self._connect_pause = connect_pause
        self._backoff = Backoff(cap=max_backoff)
        self._fd = -1
        self._poller = select.poll()

    @abstractmethod
    def _open(self) -> int:
        """Return a non-blocking file descriptor, or raise LinkError."""

    @abstractmethod
    def _close(self) -> None: ...

    def connect(self) -> bool:
        """Open the link if it is closed and the back-off allows. Return whether it is open."""
        if self.is_open or not self._backoff.due():
            return self.is_open
        try:
            self._fd = self._open()
        except LinkError as error:
            self.problem = str(error)
            self._backoff.fail()
            return False
        self._poller.register(self._fd, select.POLLIN)
        self.is_open = True
        self._backoff.reset()
        self.problem = ""
        self.opens += 1
        self.opened_at = time.monotonic()
        self.usable_at = self.opened_at + self._connect_pause
        return True

    def close(self) -> None:
        if self.is_open:
            self._poller.unregister(self._fd)
            self._fd, self.is_open, self.closed_at = -1, False, time.monotonic()
            self._close()

    def renew(self) -> bool:
        """Close the link if opening it again could mend a silence. Return whether it was closed."""
        return False

    def send(self, data: bytes) -> None:
        try:
            written = os.write(self._fd, data)
        except OSError as error:
            raise self._lost(error.strerror) from error
        if written < len(data):
            raise self._lost("it takes no more output")

    def receive(self, until: float = -math.inf) -> bytes:
        """Return the first bytes to arrive, or none at `until`. Always looks once, however late it is."""
        while True:
            wait = until - time.monotonic()
            if self.abandoned:
                raise self._lost("the driver is closing")
            if self._poller.poll(1000 * min(wait, LONGEST_WAIT) if wait > 0 else 0):
                try:
                    data = os.read(self._fd, READ_SIZE)
                except BlockingIOError:
                    pass
                except OSError as error:
                    raise self._lost(error.strerror) from error
                else:
                    if not data:
                        raise self._lost("the other end closed it")
                    return data
            if wait <= LONGEST_WAIT:
                return b""

    def _lost(self, cause: object) -> LinkError:
        self.close()
        return LinkError(f"lost {self.name}: {cause}")
