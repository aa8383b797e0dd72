"""When the sensors that have a `min_gap` were last read, so that no restart wakes a battery node early.

A write for each read would wear the card out. So the file also says until when the daemon may go on reading without
another write, and after a crash every sensor that could have been read counts as read at the last moment possible.
"""

import asyncio
import json
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from edged.config.min_gaps import MinGaps
from edged.daemon.host.waiting import is_set_within
from edged.daemon.storage.checkpoint import WriteBudget
from edged.files import replace_file

FORMAT = 1
FILE_NAME = "last_reads.json"
INTERVALS_COVERED = 2
"""A write covers the reads of so many intervals between writes, so that a slow write leaves none uncovered."""


class LastReads:
    """Writes nothing for a config that has no `min_gap`. Times are seconds since 1970, by `clock`."""

    def __init__(self, state: Path, clock: Callable[[], float] = time.time) -> None:
        self.changed = asyncio.Event()
        """Set it when a new setup is in force, since its gaps may be shorter than those that the file allows for."""
        self._path, self._clock = state / FILE_NAME, clock
        self._budget = WriteBudget()
        # One thread keeps the writes in order, also when a stop has cancelled the wait for one.
        self._writer = ThreadPoolExecutor(1, "last-reads")

    async def resume(self, gaps: MinGaps) -> None:
        """Before the first cycle. If the file cannot be read or written, every sensor waits for one whole gap."""
        if not gaps.sensors:
            return
        age_of = await asyncio.to_thread(self._stored_ages)
        gaps.set_ages(age_of)
        gaps.resume(age_of if await self.save(gaps) else lambda _name: 0.0)

    async def keep_saving(self, in_force: Callable[[], MinGaps]) -> None:
        while True:
            await is_set_within(self.changed, self._budget.routine_interval)
            self.changed.clear()
            await self.save(in_force())

    async def save(self, gaps: MinGaps, is_last: bool = False) -> bool:
        """`is_last` promises that no read follows. Returns False for a bad disk, which the checkpoint reports."""
        if not gaps.sensors:
            return True
        now, sensors = self._clock(), {}
        for name in gaps.sensors:
            if math.isfinite(age := gaps.age_of(name)):
                sensors[name] = {"read": now - age, "ready": now + gaps.wait_of(name)}
        self._budget.spend(len(json.dumps(sensors)))
        until = None if is_last else now + INTERVALS_COVERED * self._budget.routine_interval
        content = json.dumps({"version": FORMAT, "running_until": until, "sensors": sensors}).encode()
        try:
            await asyncio.wrap_future(self._writer.submit(replace_file, self._path, content))
        except OSError:
            return False
        return True

    def _stored_ages(self) -> Callable[[str], float]:
        """Gives the fewest seconds that can have passed since a sensor's last read."""
        now = self._clock()
        try:
            record = json.loads(self._path.read_bytes())
            if record["version"] > FORMAT:
                raise ValueError("the file is from a newer edged")
            # The last moment at which a daemon that crashed can have read a sensor.
            ended = -math.inf if record["running_until"] is None else min(now, record["running_until"])
            read_at = {
                name: float(times["read"]) if times["ready"] > ended else ended
                for name, times in record["sensors"].items()
            }
        except FileNotFoundError:
            read_at, ended = {}, -math.inf
        except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
            read_at, ended = {}, now
        # A clock that was set back, as on a gateway that has no battery for it, costs one gap at most.
        return lambda name: max(0.0, now - read_at.get(name, ended))
