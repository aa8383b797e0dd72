"""A serial port on pyserial: exclusive, found again after unplugging, with RS-485 direction control."""

import contextlib
import errno
import fcntl
import math
import os
import termios
import time
from pathlib import Path
from typing import Annotated, Literal

import serial
import serial.rs485
from pydantic import BeforeValidator, Field

from edged_drivers.settings import ConfigPath, Duration, PositiveDuration, Settings
from edged_drivers.shared.byte_streams.link import Link, LinkError
from edged_drivers.shared.connecting.permissions import permission_advice

# pyserial passes on termios.error, which is no OSError, and raises ValueError for what a port refuses.
_PORT_ERRORS = (OSError, ValueError, termios.error)
_PARITY_WORDS = {"NONE": "N", "EVEN": "E", "ODD": "O"}


def _parity_letter(value: object) -> object:
    return _PARITY_WORDS.get(value.upper(), value.upper()) if isinstance(value, str) else value


class LinkSettings(Settings):
    connect_pause: Duration = 0.0
    """Wait this long after opening the port or connection before the first request."""
    max_backoff: PositiveDuration = 10.0
    """The longest wait between attempts to reach something that is down."""


class CharacterSettings(Settings):
    baud: int = Field(default=9600, ge=50, le=12_000_000)
    data_bits: Literal[7, 8] = 8
    parity: Annotated[Literal["N", "E", "O"], BeforeValidator(_parity_letter)] = "N"
    stop_bits: Literal[1, 2] = 1

    @property
    def character_bits(self) -> int:
        return 1 + self.data_bits + (self.parity != "N") + self.stop_bits

    @property
    def character_time(self) -> float:
        return self.character_bits / self.baud

    @property
    def line_format(self) -> str:
        return f"{self.baud} {self.data_bits}{self.parity}{self.stop_bits}"


class SerialSettings(LinkSettings, CharacterSettings):
    device: ConfigPath
    """Best under /dev/serial/by-id, where the name outlives unplugging."""
    rs485: Literal["off", "kernel", "rts"] = "off"
    """Who turns the transceiver round: the adapter itself, the kernel's driver, or edged through RTS."""
    rts_active: Literal["high", "low"] = "high"
    """The level of RTS while sending."""
    rts_before: Annotated[Duration, Field(le=0.1)] = 0.0
    """From raising RTS to the first byte."""
    rts_after: Annotated[Duration, Field(le=0.1)] = 0.0
    """From the last byte to dropping RTS."""


def kernel_delay(seconds: float) -> float:
    """The kernel counts whole milliseconds, and pyserial rounds down: 0.5 ms would become none."""
    return (math.ceil(round(1000 * seconds, 6)) + 0.5) / 1000


class SerialPort(Link):
    input_checks = 0
    """Flags of termios for damaged characters. None suits a protocol with a CRC, which judges for itself."""

    def __init__(self, settings: SerialSettings) -> None:
        super().__init__(str(settings.device), settings.connect_pause, settings.max_backoff)
        self._settings = settings
        self._drives_rts = settings.rs485 == "rts"
        self._port = serial.Serial(
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=settings.parity,
            stopbits=settings.stop_bits,
            exclusive=True,
        )

    def send(self, data: bytes) -> None:
        if not self._drives_rts:
            super().send(data)
            return
        settings = self._settings
        try:
            self._drive(True)
            time.sleep(settings.rts_before)
            super().send(data)
            self._port.flush()
            time.sleep(settings.rts_after)
            self._drive(False)
        except _PORT_ERRORS as error:
            raise self._lost(error) from error

    def _drive(self, sending: bool) -> None:
        self._port.rts = sending == (self._settings.rts_active == "high")

    def _open(self) -> int:
        self._port.port = path = os.path.realpath(self._settings.device)
        self._port.rs485_mode = None
        if self._settings.rs485 != "off":
            self._drive(False)  # or pyserial would leave RTS raised, and jam the bus
        try:
            self._port.open()
            # pyserial's lock only stops programs that ask for it; this stops all but root. On a
            # pseudo-terminal it would outlive a killed daemon, and lock out the next.
            if not path.startswith("/dev/pts/"):
                fcntl.ioctl(self._port.fileno(), termios.TIOCEXCL)
        except _PORT_ERRORS as error:
            self._close()
            raise LinkError(f"cannot open {self.name}: {self._explain(error)}") from error
        try:
            self._set_direction_control()
        except _PORT_ERRORS as error:
            self._close()
            raise LinkError(
                f'{self.name} does not support rs485 = "{self._settings.rs485}" ({error}); '
                'most USB adapters turn round by themselves and need rs485 = "off"'
            ) from error
        try:
            self._tune()
        except _PORT_ERRORS as error:
            self._close()
            raise LinkError(f"cannot open {self.name}: {self._explain(error)}") from error
        return self._port.fileno()

    def _tune(self) -> None:
        """Comes last, since pyserial writes the attributes anew whenever one of its settings changes."""
        # An FTDI adapter otherwise holds each reply for up to 16 ms. Many ports have no such setting.
        with contextlib.suppress(ValueError, NotImplementedError):
            self._port.set_low_latency_mode(True)
        attributes = termios.tcgetattr(self._port.fileno())
        # pyserial keeps these two as the last program left them. They drop bytes without a trace.
        attributes[0] = attributes[0] & ~(termios.BRKINT | termios.IGNPAR) | self.input_checks
        # With pyserial's 0, a read that finds nothing looks like a hang-up.
        attributes[6][termios.VMIN] = 1
        termios.tcsetattr(self._port.fileno(), termios.TCSANOW, attributes)

    def _set_direction_control(self) -> None:
        settings = self._settings
        if settings.rs485 == "rts":
            self._drive(False)
        elif settings.rs485 == "kernel":
            self._port.rs485_mode = serial.rs485.RS485Settings(
                rts_level_for_tx=settings.rts_active == "high",
                rts_level_for_rx=settings.rts_active == "low",
                delay_before_tx=kernel_delay(settings.rts_before),
                delay_before_rx=kernel_delay(settings.rts_after),
            )

    def _close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            fcntl.ioctl(self._port.fileno(), termios.TIOCNXCL)
        with contextlib.suppress(*_PORT_ERRORS):
            self._port.close()

    def _explain(self, error: Exception) -> str:
        code = getattr(error, "errno", None)
        if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            present = sorted(map(str, Path("/dev/serial/by-id").glob("*")))
            return "no such device; " + (
                f"ports now present: {', '.join(present)}"
                if present
                else "plug the adapter in, and name it by its link in /dev/serial/by-id"
            )
        if code in (errno.EACCES, errno.EPERM):
            return f"permission denied; {permission_advice(code, self._settings.device, 'dialout')}"
        if code in (errno.EAGAIN, errno.EBUSY):
            holder = other_holders(self._settings.device) or (
                "another program, such as a running edged, ModemManager or a serial console"
            )
            return f"it is in use by {holder}; stop that first. Two sources cannot share a port"
        return f"{error}; check that it is a serial port and can do {self._settings.line_format}"


def other_holders(device: Path) -> str:
    """Name the other processes that have the port open, as far as this user may see them."""
    target = Path(os.path.realpath(device))
    holders = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if int(process.name) != os.getpid() and any(
                descriptor.readlink() == target for descriptor in (process / "fd").iterdir()
            ):
                holders.append(f"{(process / 'comm').read_text().strip()} (process {process.name})")
    return ", ".join(holders)
