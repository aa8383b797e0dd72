"""Learning while monitoring: score first, learn later, and never from reads under an alarm.

A read joins the memory LEARNING_DELAY cycles after it was scored, and a block's peaks a block later. A confirmed
fault voids whatever was waiting, since that may hold its beginning.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.adaptation.false_alarms import FalseAlarms
from edged.detection.adaptation.peaks import Peaks
from edged.detection.arrays import Floats, Records
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import Memory
from edged.detection.baseline.relations import learn_reads
from edged.detection.baseline.residuals import NO_OWNER, WEAR
from edged.detection.diagnosis.fault import Fault, State
from edged.detection.kernel import bound
from edged.detection.tuning import LEARNING_DELAY

_BATCH = 8  # Cycles between calls of the kernel that learns.


class Episode(NamedTuple):
    """What a fault kept from being learned."""

    reads: Records
    peaks: Floats


class Adaptation:
    """Unless it `adapts`, it learns only what it is told to."""

    def __init__(self, baseline: FittedBaseline, memory: Memory, peaks: Peaks, adapts: bool) -> None:
        self._baseline, self._memory, self.peaks, self._adapts = baseline, memory, peaks, adapts
        self._ring, self._written = baseline.relations.pending, baseline.relations.written
        self._learn = bound(learn_reads, memory.sensors, memory.cells)
        self._learned = self._quiet = 0
        self._waiting: Floats | None = None  # The last block's peaks.
        self.block = LEARNING_DELAY
        self.false_alarms = FalseAlarms(int(peaks.cycles[0]))

    def set_peaks(self, peaks: Peaks) -> None:
        """The table has changed, so the peaks that were waiting no longer line up."""
        peaks.window, self.peaks, self._waiting = self.peaks.window, peaks, None

    def threshold(self, false_alarm_every: float) -> float:
        peaks = self.peaks
        penalty = self.false_alarms.penalty(int(peaks.cycles[0]), peaks.window, false_alarm_every)
        return peaks.threshold(false_alarm_every) + penalty * self._adapts

    def end_quiet_cycle(self) -> bool:
        """Returns whether the levels have changed."""
        self._quiet += 1
        if self._quiet % _BATCH == 0:
            self._learn_until(int(self._baseline.clock["cycle"]) - LEARNING_DELAY)
        if self._quiet % self.block:
            return False
        older, self._waiting = self._waiting, self.peaks.take()
        if older is None or not self._adapts:
            return False
        self.peaks.add(older, self.block)
        return True

    def flush(self) -> None:
        """The recording has ended with no fault: learn all that is waiting."""
        self._learn_until(int(self._baseline.clock["cycle"]))
        if self._waiting is not None:
            self.peaks.add(self._waiting, self.block)
        if self._quiet % self.block:
            self.peaks.add(self.peaks.take(), self._quiet % self.block)
        self._waiting, self._quiet = None, 0

    def fault_ended(self, fault: Fault) -> Episode:
        found = self.peaks.take()
        found = found if self._waiting is None else np.maximum(found, self._waiting)
        others = self._baseline.screens["owner"] != NO_OWNER
        reads = self._ring[np.arange(self._oldest(), self._written[0]) % len(self._ring)]
        self.peaks.sensors_part(found)[others], self._waiting = 0.0, None
        if fault.state == State.RECOVERED and not self._baseline.alarmed:
            self._learned = int(self._written[0])
        elif fault.state == State.DISMISSED and self._adapts and not (fault.event and fault.event.accepted):
            self.peaks.add(found, 1)
            self.false_alarms.add(fault.key, int(self.peaks.cycles[0]))
            found[:] = 0.0
            # Wear has no peaks. Its next alarm is one more sd on.
            worn = fault.sensors[np.abs(fault.evidence["hint"]) == WEAR + 1]
            self._memory.sensors["wear_limit"][worn] += 1.0
        return Episode(reads[~others[reads["sensor"]]], found)

    def learn_episode(self, episode: Episode) -> int:
        """Returns the stamp of its peaks."""
        found, own = np.zeros(len(self.peaks.peaks)), episode.peaks
        if len(own) == len(found):
            found = own
        else:  # A label has changed the modes since.
            self.peaks.sensors_part(found)[:] = self.peaks.sensors_part(own)
        self.peaks.add(found, 1)
        episode.reads["alarmed"] = False
        self._learn(episode.reads, 0, len(episode.reads), int(self._baseline.clock["cycle"]))
        return int(self.peaks.cycles[0])

    def drop_waiting(self) -> None:
        """What has been read of late was not healthy after all."""
        self.peaks.take()
        self._waiting, self._learned = None, int(self._written[0])

    def memory(self, budget: int) -> Memory:
        peaks, budgets = self.peaks, np.array([budget])
        kept: dict[str, Any] = {"peaks": peaks.peaks[None].copy(), "peak_cycles": peaks.seen_at[None].copy()}
        return replace(
            self._memory.copy(), budgets=budgets, cycles=peaks.cycles.copy(), peak_rows=peaks.keys, **kept
        )

    def _oldest(self) -> int:
        return max(self._learned, int(self._written[0]) - len(self._ring))

    def _learn_until(self, cycle: int) -> None:
        if self._adapts:
            self._learned = self._learn(self._ring, self._oldest(), int(self._written[0]), cycle)
