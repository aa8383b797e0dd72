"""Modbus RTU, on a serial port or through a transparent gateway.

A reply names its unit but not its request, so each unit's unanswered requests are kept as a `Debt`.
"""

import math
import time

from edged_drivers.errors import SetupError
from edged_drivers.modbus.connection import Connection
from edged_drivers.modbus.driver import ModbusDriver
from edged_drivers.modbus.master import Failure, Master
from edged_drivers.modbus.pdu import ACKNOWLEDGE, Reply, Request
from edged_drivers.modbus.rtu_framing import REPLY_OVERHEAD, REQUEST_SIZE, RtuFramer, frame
from edged_drivers.modbus.settings import RtuFramingSettings, RtuOverTcpSettings, RtuSettings
from edged_drivers.shared.byte_streams.lateness import Debt
from edged_drivers.shared.byte_streams.link import Link, LinkError
from edged_drivers.shared.byte_streams.serial_port import SerialPort

GLITCH_BYTES = 2
"""On a line without bias, a transceiver that turns round is heard as a byte or two of 0x00 or 0xFF."""


class RtuMaster(Master):
    def __init__(self, link: Link, settings: RtuFramingSettings) -> None:
        super().__init__(link, settings, settings.silent_interval)
        self._settings = settings
        self._character_time = settings.character_time
        self._framer = RtuFramer(settings.echo)
        self._debts: dict[int, Debt] = {}
        self._reserved_for: int | None = None

    def _wire_time(self, request: Request) -> float:
        return (REQUEST_SIZE + REPLY_OVERHEAD + request.data_size) * self._character_time

    def counters(self) -> dict[str, int]:
        return super().counters() | {"echoes": self._framer.echoes, "noise_bytes": self._framer.noise_bytes}

    def listen(self, until: float = -math.inf) -> None:
        if data := self._receive(until):
            for body in self._framer.feed(data):
                self._repay(body[0])

    def exchange(self, request: Request, timeout: float) -> Reply | Failure:
        unit = request.unit
        if not self._await_silence(unit):
            return Failure.GARBLED
        if unit in self.held:
            if time.monotonic() < self.held[unit]:
                return Failure.UNSURE
            self._forgive(unit)
        in_debt = unit in self._debts
        not_replies = self._framer.noise_bytes + self._framer.pending
        sent = self._send(self._framer.send(request))
        try:
            bodies = self._await_reply(request, sent + self.wire_time(request) + timeout)
        except LinkError:
            self._owe(request, sent)
            raise
        if in_debt:
            self._owe(request, sent)
            for _ in bodies:
                self._repay(unit)
            if bodies:
                return Failure.UNSURE
        elif len(bodies) == 1 and (reply := request.match(bodies[0])):
            if reply.exception == ACKNOWLEDGE:
                self._owe(request, sent)  # the data may follow
            else:
                self._framer.forget(unit)
            self.lateness.pop(unit, None)
            self.round_trip = self._quiet_since - sent
            return reply
        elif bodies or self._framer.damaged:
            self._framer.forget(unit)
        else:
            self._owe(request, sent)
            self._reserved_for, self._reserved_until = unit, time.monotonic() + timeout
        stray = self._framer.noise_bytes + self._framer.pending - not_replies
        if bodies or stray > min(GLITCH_BYTES, self._glitches(request)):
            self._counts["discarded_replies"] += 1
            return Failure.GARBLED
        return self._silence()

    def _glitches(self, request: Request) -> int:
        heard = self.heard.replace(frame(request.encode()), b"")
        return heard.count(0) + heard.count(0xFF)

    def _await_silence(self, unit: int) -> bool:
        """False if the line never falls silent."""
        give_up = math.inf
        while True:
            self.listen()
            now, silent_at = time.monotonic(), max(self._quiet_since, self.link.opened_at) + self.gap(unit)
            if now >= silent_at:
                return True
            give_up = min(give_up, silent_at + self.unit_settings(unit).timeout)
            if now > give_up:
                return False
            self._wait(silent_at)

    def _await_reply(self, request: Request, give_up: float) -> list[bytes]:
        own: list[bytes] = []
        while data := self._receive(give_up):
            for body in self._framer.feed(data):
                if body[0] == request.unit:
                    own.append(body)
                else:
                    self._repay(body[0])
            if own or self._quiet_since > give_up:
                break
            # A UART can wake us for every byte. Sleep through half of a long reply's remainder instead.
            remainder = (REPLY_OVERHEAD + request.data_size - self._framer.pending) * self._character_time
            if self._framer.pending > REQUEST_SIZE and remainder > 0.004:
                time.sleep(remainder / 2)
        return own

    def _owe(self, request: Request, sent: float) -> None:
        covered = self._settings.lateness_covered(self.unit_settings(request.unit).timeout)
        self._debts.setdefault(request.unit, Debt(sent)).owe(covered + self.wire_time(request))

    def _repay(self, unit: int) -> None:
        debt = self._debts.get(unit)
        if debt is None:
            return
        self._counts["late_replies"] += 1
        now = time.monotonic()
        if until := debt.repay(now):
            self.held = {**self.held, unit: until}
            return
        if debt.patience is None:
            self.lateness[unit] = now - debt.since
        self._forgive(unit)

    def _forgive(self, unit: int) -> None:
        del self._debts[unit]
        self._framer.forget(unit)
        self.held = {other: until for other, until in self.held.items() if other != unit}
        if self._reserved_for == unit:
            self._reserved_until = -math.inf


def _refuse_broadcast(driver: ModbusDriver[RtuSettings] | ModbusDriver[RtuOverTcpSettings]) -> None:
    for point in driver.points:
        if point.unit_id == 0:
            raise SetupError(
                f"sensor {point.name!r}: unit_id 0 is a broadcast, which no RTU device answers; use 1 to 247"
            )


class ModbusRtuDriver(ModbusDriver[RtuSettings]):
    settings_type = RtuSettings

    def _make_master(self) -> Master:
        _refuse_broadcast(self)
        return RtuMaster(SerialPort(self.settings), self.settings)


class ModbusRtuOverTcpDriver(ModbusDriver[RtuOverTcpSettings]):
    settings_type = RtuOverTcpSettings

    def _make_master(self) -> Master:
        _refuse_broadcast(self)
        return RtuMaster(Connection(self.settings), self.settings)
