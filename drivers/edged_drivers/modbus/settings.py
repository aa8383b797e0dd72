"""The keys of the three Modbus sources."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edged_drivers.modbus.pdu import MAX_REGISTERS
from edged_drivers.modbus.points import WholeBlock
from edged_drivers.settings import Duration, PositiveDuration, Settings
from edged_drivers.shared.byte_streams.lateness import LatenessSettings
from edged_drivers.shared.byte_streams.serial_port import CharacterSettings, LinkSettings, SerialSettings


class UnitSettings(Settings):
    """Keys that a source sets for all its devices, and [sources.NAME.units.ID] for one."""

    timeout: Annotated[PositiveDuration, Field(le=60)] = 0.5
    """How long a device may take to answer, not counting time on the wire."""
    pause: Annotated[Duration, Field(le=60)] = 0.0
    """Silence before each request."""
    max_registers: int = Field(default=MAX_REGISTERS, ge=1, le=MAX_REGISTERS)
    """The longest request; sixteen times as many coils."""
    bridge_gaps: int = Field(default=0, ge=0, le=16 * MAX_REGISTERS)
    """Bridge up to this many unwanted addresses to save a request."""
    turnaround: Duration = 0.005
    """The time that a device is taken to need before its reply, until it has been measured."""
    whole_blocks: tuple[WholeBlock, ...] = ()
    """A sensor in one of these is read by asking for exactly that block."""


class BusSettings(UnitSettings, LinkSettings):
    units: dict[Annotated[int, Field(ge=0, le=255)], UnitSettings] = Field(default_factory=dict)
    """Settings for single devices, by unit id."""

    def for_unit(self, unit: int) -> UnitSettings:
        own = self.units.get(unit)
        return (
            self.model_copy(update={key: getattr(own, key) for key in own.model_fields_set}) if own else self
        )


class HostSettings(Settings):
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)

    @model_validator(mode="after")
    def _check_host(self) -> Self:
        if self.host.count(":") == 1 or any(character in self.host for character in "/@ \0"):
            raise ValueError('`host` is a bare name or address, such as "192.0.2.7"; the port goes in `port`')
        return self


class RtuFramingSettings(BusSettings, CharacterSettings, LatenessSettings):
    data_bits: Literal[8] = 8
    echo: bool | None = None
    """Whether the adapter repeats each request. If not given, any copy of the request is stripped."""

    @property
    def silent_interval(self) -> float:
        """3.5 characters of the specification's 11 bits, and its fixed 1.75 ms above 19200 baud."""
        return 0.00175 if self.baud > 19200 else 3.5 * max(11, self.character_bits) / self.baud


class RtuSettings(RtuFramingSettings, SerialSettings):
    pass


class RtuOverTcpSettings(RtuFramingSettings, HostSettings):
    """`baud`, `parity` and `stop_bits` describe the gateway's serial side, and only set the timing."""


class TcpSettings(BusSettings, HostSettings):
    pass
