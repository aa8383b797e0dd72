"""Gives each standing fault of one asset its tracker, and keeps those fed from the baseline's ring of reads."""

from collections.abc import Sequence

from edged.detection.arrays import Snapshot
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.naming.tracker import Reference, Tracker


class Directions:
    def __init__(self, baseline: FittedBaseline, reference: Reference) -> None:
        self._baseline, self.reference = baseline, reference
        self._healthy_since = 0  # The cycle, on the baseline's clock, from which the reads have been healthy.

    def begin(self, fault: Fault, age: int, companion: Fault | None) -> None:
        """Give a tracker to a fault that began `age` cycles ago. A `companion` may be part of the same upset."""
        if companion and companion.tracker:
            fault.tracker = companion.tracker.copy()
            return
        baseline = self._baseline
        onset = max(int(baseline.clock["cycle"]) - age, self._healthy_since)
        fault.tracker = Tracker(self.reference, onset, fault.key)
        fault.tracker.look_back(baseline.pending, int(baseline.relations.written[0]), self._healthy_since)

    def follow(self, fault: Fault) -> None:
        """Give the fault's tracker the reads since the last call, unless they look like the fault's end."""
        if fault.tracker is None:  # The fault was restored from a snapshot of another fit.
            self.begin(fault, 0, None)
        assert fault.tracker
        written = int(self._baseline.relations.written[0])
        if fault.is_recovering:
            fault.tracker.position = written
        fault.tracker.follow(self._baseline.pending, written)

    def restore(self, saved: dict[Fault, Snapshot]) -> None:
        """Restore the trackers that were saved with the same fit. Call this after the baseline has been restored."""
        self.distrust_past()
        for fault, arrays in saved.items():
            fault.tracker = Tracker.from_arrays(self.reference, arrays)
            fault.tracker.position = int(self._baseline.relations.written[0])

    def distrust_past(self) -> None:
        """Measure no later fault from the reads so far, since they may have been of a fault."""
        self._healthy_since = int(self._baseline.clock["cycle"]) + 1

    def end(self, fault: Fault, others: Sequence[Fault]) -> None:
        """Take a fault that has ended out of the directions of the others, unless they are of the same upset."""
        self.distrust_past()
        for other in others:
            if other.tracker and not other.began_with(fault):
                self.follow(other)
                other.tracker.forget(fault.claimed)
