"""What queried and streaming instruments share: a port on a worker thread, and its parsers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from edged_drivers.contract import Block, Context, Missing, Outage, Probe
from edged_drivers.serial_line.fields import LineParser
from edged_drivers.serial_line.lines import DAMAGED, LineSplitter
from edged_drivers.serial_line.port import CheckedPort
from edged_drivers.serial_line.settings import ENCODING, LinePoint, LineSettings
from edged_drivers.shared.byte_streams.worker import Worker

Results = dict[int, float | Missing]
SHOWN_LENGTH = 200


class Instrument(ABC):
    idle: float
    """Seconds between calls of `tend`."""

    def __init__(self, settings: LineSettings, points: Sequence[LinePoint], context: Context) -> None:
        self.settings = settings
        self.points = points
        self.context = context
        self.port = CheckedPort(settings)
        terminator = settings.terminator.encode(ENCODING) if settings.terminator else None
        self.splitter = LineSplitter(terminator, settings.max_line)
        self.parser = LineParser(settings, points)
        self.worker = Worker(self.port, self.tend, self.idle)
        self.counts = {"lines": 0}

    @abstractmethod
    def tend(self) -> None:
        """Called on the worker thread."""

    @abstractmethod
    async def read(self, wanted: list[int], deadline: float) -> Results: ...

    @abstractmethod
    async def probe(self, wanted: list[int], deadline: float) -> list[Probe]: ...

    @abstractmethod
    def ready(self) -> list[bool]: ...

    @abstractmethod
    def outages(self) -> list[Outage]: ...

    def blocks(self) -> Sequence[Block] | None:
        return None

    def diagnose(self, line: bytes, heard_bytes: bool) -> str:
        """Why a sensor has no value, given the last line that might have held it."""
        if self.port.problem:
            return self.port.problem
        if DAMAGED in line:
            return (
                f"{self.port.name} sends damaged characters; "
                f"check baud and parity ({self.settings.line_format}), and the cable"
            )
        if line:
            keys = "`field`, `prefix`, `separator` or `pattern`, `decimal` and `checksum`"
            return f"{self.port.name} sends no value in lines like {line[:60]!r}; check {keys}"
        if heard_bytes:
            return (
                f"{self.port.name} sends bytes but no whole line; "
                f"check `terminator`, `max_line`, and baud and parity ({self.settings.line_format})"
            )
        return (
            f"{self.port.name} is silent; check the instrument's power, the wiring, `query` and its "
            f"terminator, and baud and parity ({self.settings.line_format})"
        )

    def show(self, line: bytes) -> dict[str, object]:
        """A probe's details."""
        text = line[:SHOWN_LENGTH].decode(ENCODING)
        return {"line": text, "fields": self.parser.split(text)} if line else {}
