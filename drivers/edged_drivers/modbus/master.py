"""One request and its reply, over either framing."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum
from functools import cache, lru_cache

from edged_drivers.modbus.pdu import Reply, Request
from edged_drivers.modbus.settings import BusSettings
from edged_drivers.shared.byte_streams.link import Link

HEARD_LIMIT = 600
SILENCES_BEFORE_RECONNECTING = 3
"""Requests in a row, to any units, during which not a byte came."""


class Failure(Enum):
    SILENT = "no reply"
    GARBLED = "a reply that cannot be trusted"
    DROPPED = "the link closed before the reply"
    UNSURE = "a reply that may belong to an earlier request; ask again"
    FORGOTTEN = "no reply on a connection that used to work; ask again on a new one"


ASK_AGAIN = (Failure.UNSURE, Failure.FORGOTTEN)


class Master(ABC):
    """`listen` and `exchange` block, need the link open, and raise LinkError if it fails."""

    def __init__(self, link: Link, settings: BusSettings, silent_interval: float = 0.0) -> None:
        self.link = link
        self.unit_settings = cache(settings.for_unit)
        self.gap = cache(lambda unit: max(silent_interval, settings.for_unit(unit).pause))
        """By unit: the silence before each request."""
        self.wire_time = lru_cache(maxsize=4096)(self._wire_time)
        """Of a request and its reply together."""
        self.round_trip = 0.0
        """Of the last exchange that was answered."""
        self.heard = b""
        """The first bytes received in the last exchange, for a diagnosis."""
        self.lateness: dict[int, float] = {}
        """By unit: how long a reply took that missed its timeout, since its last reply in time."""
        self.held: Mapping[int, float] = {}
        """By unit: when it may be asked again. Replaced whole, so that other threads may read it."""
        self._counts = dict.fromkeys(("requests", "late_replies", "discarded_replies"), 0)
        self._silences = 0
        self._heard_on = 0
        """Which opening of the link last brought bytes."""
        self._quiet_since = -math.inf
        self._reserved_until = -math.inf
        """The line is left idle until then, so that nothing collides with a late reply."""

    @abstractmethod
    def exchange(self, request: Request, timeout: float) -> Reply | Failure:
        """Send the request, no earlier than `free_at`, and wait for its reply."""

    @abstractmethod
    def listen(self, until: float = -math.inf) -> None:
        """Take in what comes unasked, until the first bytes or the given time."""

    def _wire_time(self, request: Request) -> float:
        return 0.0

    def free_at(self, unit: int) -> float:
        free_at = max(self._quiet_since + self.gap(unit), self.link.usable_at, self._reserved_until)
        return max(free_at, self.held[unit]) if unit in self.held else free_at

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def await_turn(self, unit: int) -> None:
        """Wait for `free_at`, but do not chase it: a babbling line would put it off for ever."""
        until = self.free_at(unit)
        while not self._wait(until):
            until = min(until, self.free_at(unit))

    def _wait(self, until: float) -> bool:
        """Let time pass, more exactly than the whole milliseconds that `listen` can count. False if it ends early."""
        remaining = until - time.monotonic()
        if remaining > 0.01:
            self.listen(until - 0.002)
            return False
        if remaining > 0:
            time.sleep(remaining)
        return True

    def _silence(self) -> Failure:
        """Count a request that brought no reply, and try a new connection if they keep coming."""
        self._silences += 1
        if self._silences >= SILENCES_BEFORE_RECONNECTING and self.link.renew():
            self._silences = 0
            if self._heard_on == self.link.opens:
                return Failure.FORGOTTEN
        return Failure.SILENT

    def _receive(self, until: float) -> bytes:
        data = self.link.receive(until)
        if data:
            self._quiet_since = time.monotonic()
            self._silences, self._heard_on = 0, self.link.opens
            self.heard += data[: HEARD_LIMIT - len(self.heard)]
        return data

    def _send(self, data: bytes) -> float:
        """Return the time of sending."""
        self._counts["requests"] += 1
        self.heard = b""
        self._quiet_since = sent = time.monotonic()
        self.link.send(data)
        return sent
