"""Modbus TCP, where a transaction number ties each reply to its request."""

import math
import time

from edged_drivers.modbus.connection import Connection
from edged_drivers.modbus.driver import ModbusDriver
from edged_drivers.modbus.master import Failure, Master
from edged_drivers.modbus.pdu import BEHIND_GATEWAY, EXCEPTION_FLAG, Reply, Request
from edged_drivers.modbus.settings import TcpSettings
from edged_drivers.modbus.tcp_framing import TcpFramer
from edged_drivers.shared.byte_streams.link import Link

MOST_UNANSWERED = 32
LONGEST_GATEWAY_WAIT = 5.0


class TcpMaster(Master):
    def __init__(self, link: Link, settings: TcpSettings) -> None:
        super().__init__(link, settings)
        self._framer = TcpFramer()
        self._connection = 0
        self._unanswered: dict[int, tuple[int, float]] = {}
        """By transaction that timed out: its unit, and when it was sent."""
        self._gateway_waits: dict[int, float] = {}
        """By unit: how long a gateway spends on it before reporting it absent."""

    def listen(self, until: float = -math.inf) -> None:
        if self._connection != self.link.opens:
            self._connection, self._framer, self._silences = self.link.opens, TcpFramer(), 0
            self._unanswered.clear()
        if data := self._receive(until):
            self._take(data)

    def exchange(self, request: Request, timeout: float) -> Reply | Failure:
        self.listen()
        if not self.link.is_open:
            return Failure.GARBLED
        unit = request.unit
        sent = self._send(self._framer.send(request))
        # A gateway serves nobody else until it gives up, so leaving sooner would only fail the next request.
        give_up = sent + max(timeout, self._gateway_waits.get(unit, 0.0))
        discarded = self._counts["discarded_replies"]
        while self.link.is_open and (data := self._receive(give_up)):
            reply, queued = self._take(data, request)
            if reply:
                self.round_trip = self._quiet_since - sent
                self.lateness.pop(unit, None)
                self._note_gateway_wait(unit, reply.exception, self.round_trip)
                return reply
            if queued:
                give_up = max(give_up, self._quiet_since + timeout)
            elif self._quiet_since > give_up:
                break
        self._quiet_since = time.monotonic()
        self._unanswered[self._framer.transaction] = (unit, sent)
        if len(self._unanswered) > MOST_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]
        if self._framer.pending:
            self._discard_connection()
        return Failure.GARBLED if self._counts["discarded_replies"] > discarded else self._silence()

    def _take(self, data: bytes, request: Request | None = None) -> tuple[Reply | None, bool]:
        """Return the request's reply if it is here, and whether the request was queued behind another unit's."""
        reply, queued = None, False
        for transaction, body in self._framer.feed(data):
            if request and transaction == self._framer.transaction and (match := _match(request, body)):
                reply = match
            elif transaction in self._unanswered:
                unit, sent = self._unanswered.pop(transaction)
                self._counts["late_replies"] += 1
                self.lateness[unit] = took = time.monotonic() - sent
                self._note_gateway_wait(unit, body[-1] if body[1] & EXCEPTION_FLAG else None, took)
                queued |= request is not None and unit != request.unit
            else:
                self._counts["discarded_replies"] += 1
        if self._framer.broken:
            self._discard_connection()
        return reply, queued

    def _note_gateway_wait(self, unit: int, exception: int | None, took: float) -> None:
        if exception in BEHIND_GATEWAY:
            self._gateway_waits[unit] = min(1.5 * took, LONGEST_GATEWAY_WAIT)
        else:
            self._gateway_waits.pop(unit, None)

    def _discard_connection(self) -> None:
        """The frames' boundaries are lost."""
        self._counts["discarded_replies"] += 1
        self.link.close()


def _match(request: Request, body: bytes) -> Reply | None:
    """Units 0 and 255 mean the server itself, and some answer them under an id of their own."""
    return request.match(bytes([request.unit]) + body[1:] if request.unit in (0, 255) else body)


class ModbusTcpDriver(ModbusDriver[TcpSettings]):
    settings_type = TcpSettings

    def _make_master(self) -> Master:
        return TcpMaster(Connection(self.settings), self.settings)
