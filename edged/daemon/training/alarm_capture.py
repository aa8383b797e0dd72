"""Keeps the readings around each alarm, for `edged fit --mode`."""

import asyncio
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from time import sleep

import numpy as np
import structlog
from numpy.typing import NDArray

from edged.alarms.events import Event
from edged.daemon.host.waiting import EVENT_GOES_FIRST
from edged_drivers.contract import Indices
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import RecordingWriter

CYCLES_BEFORE = 100
CYCLES_AFTER = 500
MOST_CELLS = 4_000_000
MOST_READINGS = 500_000
MOST_KEPT = 20
PAUSE_A_CELL = 1e-7  # Seconds, so that writing a camera's rows leaves the interpreter to its frames.

_Row = tuple[float, Indices, NDArray[np.float64]]
log = structlog.get_logger()


class AlarmCapture:
    def __init__(self, folder: Path, sensors: Sequence[str], reads_a_cycle: int) -> None:
        self.sensors = tuple(sensors)
        self._folder = folder
        self._rows = min(
            CYCLES_BEFORE + CYCLES_AFTER, MOST_CELLS // len(sensors), MOST_READINGS // reads_a_cycle
        )
        self._recent: deque[_Row] = deque(
            maxlen=1 + self._rows * CYCLES_BEFORE // (CYCLES_BEFORE + CYCLES_AFTER)
        )
        self._open: dict[str, list[_Row]] = {}
        self._writes: set[asyncio.Task[None]] = set()

    def add(self, time: float, sensors: Indices, values: NDArray[np.float64]) -> None:
        row = time, sensors, values
        self._recent.append(row)
        for alarm, rows in list(self._open.items()):
            rows.append(row)
            if len(rows) >= self._rows:
                self._finish(alarm)

    def follow(self, event: Event) -> None:
        if event.kind == "process" and event.event == "raised" and len(self._open) < MOST_KEPT:
            self._open[event.alarm] = list(self._recent)
        elif event.event == "cleared" and event.alarm in self._open:
            self._finish(event.alarm)

    async def close(self) -> None:
        for alarm in list(self._open):
            self._finish(alarm)
        await asyncio.gather(*self._writes)

    def _finish(self, alarm: str) -> None:
        write = asyncio.create_task(asyncio.to_thread(self._write, alarm, self._open.pop(alarm)))
        self._writes.add(write)
        write.add_done_callback(self._writes.discard)

    def _write(self, alarm: str, rows: list[_Row]) -> None:
        sleep(EVENT_GOES_FIRST)
        try:
            self._folder.mkdir(exist_ok=True)
            oldest_first = sorted(self._folder.glob("*.csv"), key=lambda path: path.stat().st_mtime)
            for path in oldest_first[: 1 - MOST_KEPT]:
                path.unlink(missing_ok=True)
            draft = self._folder / f"{alarm}.part"
            try:
                with RecordingWriter(draft, self.sensors) as writer:
                    for time, sensors, values in rows:
                        writer.write(time, values, sensors)
                        sleep(PAUSE_A_CELL * len(self.sensors))
                draft.replace(draft.with_suffix(".csv"))
            finally:
                draft.unlink(missing_ok=True)
        except (OSError, SetupError) as error:
            log.warning("an alarm's recording was not saved", alarm=alarm, reason=str(error))
