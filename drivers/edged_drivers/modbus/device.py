"""What the bus knows of one device: whether it is up, how fast it is, and what it will not give."""

from dataclasses import dataclass, field

from edged_drivers.modbus.pdu import Request
from edged_drivers.modbus.points import Span
from edged_drivers.shared.connecting.backoff import Backoff

MISSES_BEFORE_OUTAGE = 3
BUSY_BEFORE_OUTAGE = 20
SMOOTHING = 0.02
MOST_SUSPECTS = 256
RELAPSES_BEFORE_SHORTENING = 2


@dataclass
class Refusal:
    reason: str
    backoff: Backoff


@dataclass
class Device:
    unit: int
    points: list[int]
    turnaround: float
    backoff: Backoff
    outage: str = ""
    """Why it is left to the retries; empty while it is up."""
    refused: dict[Span, Refusal] = field(default_factory=dict)
    answers: int = 0
    _relapses: int = -1
    """Outages since the first, with nothing but retries answered in between."""
    _misses: int = 0
    _busy: int = 0
    _suspects: dict[Request, tuple[int, int]] = field(default_factory=dict)
    """Requests that failed: how often in a row, and `answers` at the last time."""

    def answered(self, request: Request, turnaround: float) -> None:
        """Data came."""
        self.answers += 1
        self.turnaround += max(SMOOTHING, 1 / self.answers) * (turnaround - self.turnaround)
        self._suspects.pop(request, None)
        self._relapses = -1
        self.spoke()

    def spoke(self) -> None:
        """Data came, or a refusal that shows the device at work."""
        self._misses = self._busy = 0
        if self.outage:
            self.outage = ""
            self.backoff.reset()

    def missed(self, busy: bool) -> bool:
        """Count a request that brought nothing. Return whether the device should now be taken as out."""
        self._busy += busy
        self._misses = 0 if busy else self._misses + 1
        return self._misses >= MISSES_BEFORE_OUTAGE or self._busy >= BUSY_BEFORE_OUTAGE

    def go_out(self, reason: str) -> bool:
        """Return whether it keeps answering retries, which are for one value, and nothing else."""
        self.outage = reason
        self.backoff.fail()
        self._relapses += 1
        return self._relapses >= RELAPSES_BEFORE_SHORTENING

    def strike(self, request: Request, limit: int, certain: bool) -> bool:
        """Count a failure against the request itself. Return whether it has reached the limit.

        Unless the device blamed the request (`certain`), a failure counts only if other requests have been
        answered since the last: otherwise it says more about the device.
        """
        strikes, answers = self._suspects.pop(request, (0, -1))
        strikes += certain or answers != self.answers
        if strikes >= limit:
            return True
        if len(self._suspects) >= MOST_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]
        self._suspects[request] = (strikes, self.answers)
        return False
