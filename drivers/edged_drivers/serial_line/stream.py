"""An instrument that sends lines unasked. The port is always drained, and only the newest values are kept."""

import asyncio
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from edged_drivers.contract import Context, Missing, Outage, Probe
from edged_drivers.serial_line.instrument import Instrument, Results
from edged_drivers.serial_line.settings import LinePoint, LineSettings
from edged_drivers.shared.byte_streams.link import LONGEST_WAIT, LinkError

MOST_LINES = 256
"""Of one backlog, only this many of the newest are parsed."""
KERNEL_BUFFER = 4095
LONGEST_STALL = 0.5
"""If the thread is held up for longer, the kernel's buffer may hold old lines, or have lost bytes."""
GATHERING = 0.01
"""Seconds between reads of a busy port, which could otherwise wake us for every byte."""


class _Sample(NamedTuple):
    value: float | Missing
    time: float
    line: bytes


class Stream(Instrument):
    idle = 0.0

    def __init__(self, settings: LineSettings, points: Sequence[LinePoint], context: Context) -> None:
        super().__init__(settings, points, context)
        self._max_age = settings.max_age or max(1.0, 2 * context.cycle)
        self._lock = threading.Lock()
        self._unused: dict[int, _Sample] = {}
        self._seen_at = [-math.inf] * len(points)
        self._watched_since = math.inf
        self._last_line = b""
        self._last_line_at = self._heard_at = self._drained_at = self._line_began = -math.inf

    def tend(self) -> None:
        if not self.port.is_open:
            if not self.port.connect():
                time.sleep(LONGEST_WAIT / 5)
                return
            self.splitter.restart(mid_line=True)
            self._watched_since = self._drained_at = time.monotonic()
        try:
            data = self.port.receive(time.monotonic() + LONGEST_WAIT)
            if data and time.monotonic() - self._drained_at > LONGEST_WAIT + LONGEST_STALL:
                self._drop_backlog()
            elif data:
                self._take(data)
        except LinkError:
            data = b""
        self._drained_at = time.monotonic()
        if len(data) < KERNEL_BUFFER:
            time.sleep(min(GATHERING, KERNEL_BUFFER / 4 * self.settings.character_time))

    async def read(self, wanted: list[int], deadline: float) -> Results:
        oldest = time.monotonic() - self._max_age
        with self._lock:
            samples = {point: self._unused.pop(point, None) for point in wanted}
        return {
            point: sample.value if sample and sample.time >= oldest else Missing.STALE
            for point, sample in samples.items()
        }

    async def probe(self, wanted: list[int], deadline: float) -> list[Probe]:
        deadline = min(deadline, time.monotonic() + self.settings.offline_after)
        while time.monotonic() < deadline and not self.port.problem:
            if all(point in self._unused for point in wanted):
                break
            await asyncio.sleep(0.02)
        probes = []
        for point in wanted:
            absent = _Sample(Missing.OFFLINE if self.port.problem else Missing.TIMEOUT, 0.0, self._last_line)
            value, _, line = self._unused.get(point, absent)
            sound = value is Missing.INVALID or not isinstance(value, Missing)
            advice = "" if sound else self.diagnose(line, self._heard_at > 0)
            probes.append(Probe(point, value, None, self.show(line), advice))
        return probes

    def ready(self) -> list[bool]:
        oldest = time.monotonic() - self._max_age
        samples = map(self._unused.get, range(len(self.points)))
        return [
            bool(each and each.time >= oldest and not isinstance(each.value, Missing)) for each in samples
        ]

    def outages(self) -> list[Outage]:
        oldest = time.monotonic() - self.settings.offline_after
        if self._watched_since > oldest:
            return []
        points = [point for point, seen_at in enumerate(self._seen_at) if seen_at < oldest]
        if not points:
            return []
        reason = self.diagnose(
            self._last_line if self._last_line_at > oldest else b"", self._heard_at > oldest
        )
        return [Outage("" if len(points) == len(self.points) else "some values", points, reason)]

    def _drop_backlog(self) -> None:
        give_up = time.monotonic() + LONGEST_WAIT
        while self.port.receive() and time.monotonic() < give_up:
            pass
        self.splitter.restart(mid_line=True)

    def _take(self, data: bytes) -> None:
        self._heard_at = now = time.monotonic()
        # An instrument that restarts in mid-line would splice two halves into one believable number.
        if self.splitter.mid_line and now - self._line_began > self.settings.timeout:
            self.splitter.restart(mid_line=True)
        continued = self.splitter.mid_line
        lines = self.splitter.feed(data)
        if lines or not continued:
            self._line_began = now
        if not lines or now < self.port.usable_at:
            return
        self._keep_newest(lines, now)
        self.counts["lines"] += len(lines)

    def _keep_newest(self, lines: list[bytes], now: float) -> None:
        self._last_line, self._last_line_at = lines[-1], now
        lacking = set(range(len(self.points)))
        for line in reversed(lines[-MOST_LINES:]):
            results = self.parser.parse(line, lacking)
            with self._lock:
                for point, value in results.items():
                    if value is Missing.CORRUPT:
                        self._unused.setdefault(point, _Sample(value, now, line))
                    else:
                        self._unused[point] = _Sample(value, now, line)
                        self._seen_at[point] = now
                        lacking.remove(point)
            if not lacking:
                break
