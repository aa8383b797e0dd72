"""The direction of one fault, kept up to date from the reads since it began."""

import bisect
from copy import copy

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, Snapshot, require, split_fields
from edged.detection.baseline.memory import Memory
from edged.detection.baseline.sensor_filter import NEVER
from edged.detection.diagnosis.naming.features import Features, roughness_of, unit_length
from edged.detection.diagnosis.naming.nearest import TRACE, Rows, Span, as_rows, follow_reads
from edged.detection.model import Example, Model
from edged.detection.tuning import (
    DIRECTION_READS,
    FEWEST_DIRECTION_READS,
    MOST_STAGES,
    MOVED_EVIDENCE,
    PLAIN_FEATURE,
    RECENT_SHARE,
    ROW_CYCLES,
    ROWS_BEFORE,
    STAGE_GROWTH,
)

_SUMS = ("offset_sum", "reads", "jitter_sum", "step_sum", "steps", "largest_step")


class Reference:
    """What all the trackers of one asset measure by. `sweep` is the cycles that reading every sensor once takes."""

    def __init__(self, model: Model, memory: Memory, sweep: float) -> None:
        assert model.dynamics
        self.remembered, self.rows = memory.sensors, memory.healthy_rows
        self.watched: Mask = model.dynamics.sensors["known"] & ~model.dynamics.sensors["context"]
        self.features = Features(memory.sensors, self.watched)
        self.sweep = max(sweep, ROW_CYCLES)
        self._sd, self._context = model.dynamics.sensors["unit"], list(model.context)

    def new_traces(self) -> Records:
        traces = np.zeros(len(self.remembered), TRACE)
        traces["sd"], traces["is_context"][self._context] = self._sd / self.remembered["unit"], True
        traces["latest"] = traces["step_from"] = np.nan
        traces["read_at"] = traces["step_at"] = NEVER
        return traces


def position_of(ring: Records, written: int, cycle: float) -> int:
    """Return the position of the first read in this cycle or later. `written` reads have been put in the ring."""
    oldest, cycles = max(written - len(ring), 0), ring["cycle"]
    return oldest + bisect.bisect_left(range(oldest, written), cycle, key=lambda n: cycles[n % len(ring)])


class Tracker:
    """Keeps one fault's direction. Cycles are those of the baseline's clock.

    Faults that may be parts of one disturbance have the same number as their `upset`.
    """

    def __init__(self, reference: Reference, onset: int, upset: int = 0) -> None:
        self._reference, self.onset, self.upset = reference, onset, upset
        self.traces = reference.new_traces()
        self.position = 0
        """The position, in the ring of reads, of the first that has not been taken."""
        self.stages: list[Floats] = []
        """Its directions at some earlier times, the oldest first."""
        self.next_stage = float(onset + 2 * ROW_CYCLES)  # The cycle in which the next stage is due.
        self.set_rows_before(reference.rows[:, :0])

    def set_rows_before(self, rows: Rows) -> None:
        """Count these among the healthy rows. They show the plant just before the fault."""
        self.rows_before, self._rows = rows, np.hstack([self._reference.rows, rows])

    def look_back(self, ring: Records, written: int, healthy_since: int) -> None:
        """Start at the onset, and add the reads from `healthy_since` until shortly before it to the healthy rows.

        The fit may never have seen the plant's present operating point, or a sensor's present level.
        """
        reference = self._reference
        start = position_of(ring, written, healthy_since)
        stop = position_of(ring, written, self.onset - 2 * reference.sweep)
        self.position, rows = start, []
        for end in np.unique(np.linspace(start, stop, ROWS_BEFORE + 2)[1:].astype(int)).tolist():
            if end > self.position:
                self._take(ring, end, -NEVER)
                rows.append(
                    np.where(np.isnan(latest := self.traces["latest"]), self.traces["expected"], latest)
                )
        # The first row is left out, since some sensors will not have been read by then.
        if len(rows) > 1 and reference.rows.size:
            self.set_rows_before(as_rows(np.array(rows[1:]).T))
        self._take(ring, position_of(ring, written, self.onset), -NEVER)
        self.forget(np.arange(len(self.traces)))

    def follow(self, ring: Records, written: int) -> None:
        """Take the reads that have come since the last call, as far as the ring still holds them."""
        self.position = max(self.position, written - len(ring))
        while self.position < written:
            stop = position_of(ring, written, self.next_stage) if self._is_due(ring, written) else written
            self._take(ring, stop, ROW_CYCLES)
            if stop < written:
                age = float(ring[stop % len(ring)]["cycle"] - self.onset)
                self.next_stage = self.onset + min(STAGE_GROWTH * age, age + self._longest_time_constant)
                self._keep_stage()

    def forget(self, sensors: Indices) -> None:
        """Drop what these sensors have read so far, which was no part of this fault."""
        for field in (*_SUMS, "departure"):
            self.traces[field][sensors] = 0.0
        self.traces["step_from"][sensors] = np.nan

    def to_arrays(self) -> Snapshot:
        stages = np.array(self.stages).reshape(-1, 2 * len(self.traces))
        times = np.array([self.onset, self.upset, self.next_stage], float)
        return {"times": times, "stages": stages, "before": self.rows_before} | split_fields(
            "traces", self.traces
        )

    @classmethod
    def from_arrays(cls, reference: Reference, arrays: Snapshot) -> "Tracker":
        """Rebuild a tracker from `to_arrays`. The arrays must come from a monitor of the same fit."""
        onset, upset, next_stage = arrays["times"].tolist()
        tracker, before = cls(reference, int(onset), int(upset)), arrays["before"]
        for field in TRACE.names or ():
            tracker.traces[field] = arrays[f"traces.{field}"]
        require(before.dtype == np.int16 and arrays["stages"].shape[1:] == (2 * len(tracker.traces),))
        tracker.stages, tracker.next_stage = list(arrays["stages"]), next_stage
        tracker.set_rows_before(before)
        return tracker

    def copy(self) -> "Tracker":
        twin = copy(self)
        twin.traces, twin.stages = self.traces.copy(), list(self.stages)
        return twin

    @property
    def measured(self) -> Mask:
        """The sensors that have been read often enough to count."""
        return np.asarray(self.traces["reads"] >= FEWEST_DIRECTION_READS)

    @property
    def is_covered(self) -> bool:
        return self._reference.features.is_covered(self.measured)

    def direction(self) -> Floats:
        """Return the present direction, as in `Example`. What the noise of so few reads could give is set to 0."""
        traces, remembered = self.traces, self._reference.remembered
        reads, steps = traces["reads"] * self.measured, np.maximum(traces["steps"] - 1.0, 0.0)
        offsets = traces["offset_sum"] / (traces["sd"] * np.maximum(reads, 1.0))
        jitter = traces["jitter_sum"] / (traces["sd"] * np.maximum(reads, 1.0))
        mean_steps = (traces["step_sum"] - traces["largest_step"]) / np.maximum(steps, 1e-9)
        direction = np.concatenate([offsets, roughness_of(mean_steps.clip(0.0), remembered["roughness"])])
        return self._reference.features.without_noise(direction, reads, steps, jitter)

    def onsets(self) -> Floats:
        """Return each sensor's onset, as in `Example`."""
        traces = self.traces
        cycles = np.array([traces["healthy_at"], traces["faulty_at"]]) - self.onset
        return np.where(traces["departure"] >= MOVED_EVIDENCE, cycles, np.nan)

    def example(self, name: str, left_out: Mask) -> Example:
        """Return an example of the fault so far, without the sensors that are `left_out`."""
        kept = np.tile(~left_out, 2)
        stages = np.array(self.stages).reshape(-1, kept.size) * kept
        return Example(name, None, self.direction() * kept, stages, np.where(left_out, np.nan, self.onsets()))

    @property
    def _longest_time_constant(self) -> float:
        """The longest time constant with which reads fade, in cycles."""
        return DIRECTION_READS * self._reference.sweep

    def _is_due(self, ring: Records, written: int) -> bool:
        return bool(ring["cycle"][(written - 1) % len(ring)] >= self.next_stage)

    def _take(self, ring: Records, stop: int, row_cycles: int) -> None:
        """Take the reads up to the position `stop`, with one search for neighbours in each `row_cycles` cycles."""
        if stop > self.position:
            # A fault's first reads may be from before it had unfolded, so reads fade quickly while it is young.
            age = ring["cycle"][(stop - 1) % len(ring)] - self.onset
            time_constant = (
                min(RECENT_SHARE * age + 2 * self._reference.sweep, self._longest_time_constant)
                if age >= 0
                else self._longest_time_constant
            )
            span = Span(self.position, stop, row_cycles, float(time_constant))
            scratch = np.empty((2, self._rows.shape[1]))
            follow_reads(self.traces, self._reference.remembered, self._rows, ring, span, scratch)
            self.position = stop

    def _keep_stage(self) -> None:
        """Keep the present direction. Past MOST_STAGES, the stage that is most like the one after it gives way."""
        features, direction = self._reference.features, self.direction()
        is_plain = np.abs(features.of(direction)).max() >= PLAIN_FEATURE
        if is_plain and self.is_covered:
            self.stages.append(direction)
        if len(self.stages) > MOST_STAGES:
            units = unit_length(features.of(np.array(self.stages)))
            del self.stages[int((units[:-1] * units[1:]).sum(axis=1).argmax())]
