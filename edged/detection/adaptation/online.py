"""Learns while monitoring. Each read is scored first and learned later, unless a fault may have touched it.

A read joins the memory some 200 cycles after it was scored, and the peaks of a peak block are counted one block
later. A fault stops this for its own sensors and for those that depend on them. Their waiting reads and peaks are
withheld too, since those may hold the fault's beginning. The other sensors go on learning.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.adaptation.peaks import Peaks
from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import Memory
from edged.detection.baseline.relations import learn_reads
from edged.detection.kernel import bound
from edged.detection.tuning import PEAK_BLOCK, THOROUGH_SWEEP

_BATCH = 8  # The cycles between calls of the kernel that learns.


class Episode(NamedTuple):
    """What a fault kept some sensors from learning."""

    reads: Records  # Their withheld PENDING reads.
    peaks: Floats  # (sensors, SCORES_A_SENSOR) Their withheld peaks.


class Adaptation:
    """Decides what one asset learns, and when. Unless it `adapts`, it learns only from accepts.

    `memory` is the baseline's working copy, and `sweep` the cycles that reading every sensor once takes.
    """

    def __init__(
        self, baseline: FittedBaseline, memory: Memory, peaks: Peaks, adapts: bool, sweep: float
    ) -> None:
        self._baseline, self._memory, self.peaks, self._adapts = baseline, memory, peaks, adapts
        self._written, self._delay = baseline.relations.written, int(baseline.clock["learning_delay"])
        self._learn = bound(learn_reads, memory.sensors, memory.cells, baseline.relations.search)
        self._learned = self._cycles = 0  # The next position to learn in the ring, and a count of cycles.
        # The peak of every score: in this peak block so far, under the standing faults, and in the last block.
        self._present, self._withheld = np.zeros((2, len(peaks.peaks)))
        self._waiting: Floats | None = None
        # The cycles in a peak block. On a slow sweep, a shorter one would hold few reads.
        self.block = max(PEAK_BLOCK, self._delay)
        self.trusts_blocks = sweep <= THOROUGH_SWEEP
        """Whether a block with no alarm counts as healthy.

        On a slow sweep, it may hold a brief fault that was missed.
        """

    def shift_blocks(self, share: float) -> None:
        """End each block this share of a block earlier, so that many assets do not all end theirs in one cycle."""
        self._cycles += int(share * self.block)

    def set_peaks(self, peaks: Peaks) -> None:
        """Take new `Peaks` after the modes have changed.

        Of the waiting peaks, only the sensors' withheld ones are kept.
        """
        withheld = self.peaks.sensors_part(self._withheld)
        peaks.window, self.peaks, self._waiting = self.peaks.window, peaks, None
        self._present, self._withheld = np.zeros((2, len(peaks.peaks)))
        peaks.sensors_part(self._withheld)[:] = withheld

    def end_cycle(self, cycles: int = 1) -> bool:
        """End a cycle, and return whether the peak levels have changed. `cycles` includes the unread ones before it."""
        self._cycles += cycles
        if self._cycles % _BATCH < cycles:
            self._learn_until(int(self._baseline.clock["cycle"]) - self._delay)
        if self._cycles % self.block >= cycles:
            return False
        self._gather(self._baseline.learns)
        older, self._waiting, self._present = self._waiting, self._present, np.zeros(len(self._present))
        if older is None or not self._adapts or not self._baseline.learns.any():
            return False
        self.peaks.add(older if self.trusts_blocks else self.peaks.plausible(older), self.block)
        return True

    def flush(self) -> None:
        """Learn all that is waiting, as at the end of a recording that had no fault."""
        self._learn_until(int(self._baseline.clock["cycle"]))
        if self._waiting is not None:
            self.peaks.add(self._waiting, self.block)
        if self._cycles % self.block:
            self.peaks.add(self.peaks.take(), self._cycles % self.block)
        self._waiting, self._cycles = None, 0

    def set_affected(self, sensors: Mask) -> None:
        """Stop learning on these sensors, which standing faults account for, and on their dependents. Others resume."""
        before, learns = self._baseline.learns.copy(), ~self._baseline.dependents(sensors)
        self._withheld[self.peaks.scores_of(~learns) & ~self.peaks.scores_of(~before)] = 0.0
        self._gather(before & learns)
        self._baseline.set_learning(learns)

    def episode(self, sensors: Indices) -> Episode:
        """Return what was withheld from these sensors, whose fault has just ended."""
        ring, written = self._baseline.pending, int(self._written[0])
        reads = ring[np.arange(max(written - len(ring), 0), written) % len(ring)]
        reads = reads[reads["withheld"] & np.isin(reads["sensor"], sensors)]
        return Episode(reads, self.peaks.sensors_part(self._withheld)[sensors])

    def learn_false_alarm(self, sensors: Mask) -> None:
        """Count the peaks of an alarm that later reads did not bear out as healthy, as far as noise could give them."""
        if self._adapts:
            scores = self.peaks.scores_of(self._baseline.dependents(sensors))
            scores &= ~self.peaks.scores_of(~self._baseline.learns)
            self.peaks.add(self.peaks.plausible(self._withheld * scores), 1)
            self._withheld[scores] = 0.0

    def teach(self, reads: Records) -> None:
        """Learn these reads now, as an operator has vouched for them."""
        reads["withheld"], levels = False, self._memory.sensors["level"].copy()
        self._learn(reads, 0, len(reads), int(self._baseline.clock["cycle"]))
        # An accepted shift becomes a regime, so it must not also count as drift of the sensor's slow mean.
        self._memory.sensors["level"] = levels

    def drop_waiting(self, sensors: Mask) -> None:
        """Withhold these sensors' waiting reads and peaks, which may not have been healthy after all."""
        learns = self._baseline.learns.copy()
        self._gather(learns & ~sensors)
        self._baseline.set_learning(learns & ~sensors)
        self._baseline.set_learning(learns)

    def memory(self, budget: float) -> Memory:
        """Return a copy of the memory with its peaks and charts, to save. `budget` is the mean reads a cycle."""
        peaks, budgets, trends = self.peaks, np.array([budget]), self._baseline.trends
        kept: dict[str, Any] = {"peaks": peaks.peaks[None].copy(), "peak_cycles": peaks.seen_at[None].copy()}
        if trends:
            kept["charts"] = trends.learned()
        return replace(
            self._memory.copy(), budgets=budgets, cycles=peaks.cycles.copy(), peak_rows=peaks.keys, **kept
        )

    def _gather(self, learns: Mask) -> None:
        """Collect the statistic's latest peaks. For sensors that may not learn, withhold those and the waiting ones."""
        np.maximum(self._present, self.peaks.take(), out=self._present)
        if learns.all():
            return
        scores = self.peaks.scores_of(~learns)
        for found in (self._present, self._waiting):
            if found is not None:
                self._withheld[scores] = np.maximum(self._withheld, found)[scores]
                found[scores] = 0.0

    def _learn_until(self, cycle: int) -> None:
        if self._adapts:
            ring, written = self._baseline.pending, int(self._written[0])
            self._learned = self._learn(ring, max(self._learned, written - len(ring)), written, cycle)
