"""Teaches the memory from an accepted alarm, and takes that back.

When a fault ends, what accepting it would teach is noted: a lesson for each sensor that its events showed. No other
sensor is touched, nor is the threshold. There are two kinds of lesson:

- A new operating point becomes a regime, around which the sensor is judged as keenly as around the old one.
- A passing disturbance raises the peak levels of the scores that it set off.

To forget an accept, its sensors go back to what was known of them before it, which also undoes all that was learned
quietly in the accepted state. The other accepts on those sensors are then taught again.
"""

import numpy as np

from edged.detection.adaptation import accepted_charts, accepted_regimes
from edged.detection.adaptation.lessons import ACCEPT, UNDO, keep_sample, newest, reads_of
from edged.detection.adaptation.online import Adaptation
from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import ACCEPTED_FIELDS, Memory
from edged.detection.baseline.regimes import present_regimes
from edged.detection.baseline.residuals import LEVEL_TREND, NO_OWNER, RELATION_TREND, SCHEDULE, SHIFT, STUCK
from edged.detection.baseline.schedule import unscheduled_hours
from edged.detection.baseline.sensor_filter import NEVER
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.statistic.catch_all import STUCK_PART
from edged.detection.tuning import (
    ACCEPTED_DOUBT,
    LASTING_CYCLES,
    LENIENCY,
    SIGNIFICANT,
)

# The most ACCEPT records. Beyond this, the oldest fault can no longer be accepted, or its accept taken back.
MOST_ROWS = 1024
# The most UNDO records. A sensor that has lost its record goes back to what was known at commissioning.
MOST_UNDO_ROWS = 64
# The fields of REMEMBERED that taking back an accept restores.
_RESTORED = (
    "cells",
    "low",
    "high",
    "radius",
    "level",
    "rests",
    "taught_peaks",
    "taught_at",
    *ACCEPTED_FIELDS,
)


class Accepts:
    """Owns the tables `rows` (ACCEPT) and `undo` (UNDO). Both are in the order of teaching.

    `memory` is the monitor's working copy, and `commissioned` is the model's own fit, which never changes.
    """

    def __init__(
        self, baseline: FittedBaseline, memory: Memory, adaptation: Adaptation, commissioned: Dynamics
    ) -> None:
        self._baseline, self._memory, self._adaptation = baseline, memory, adaptation
        self._commissioned = commissioned
        # The withheld reads of each ended fault, by its key. Only a sample of them outlives a restart.
        self._reads: dict[int, Records] = {}
        self.rows: Records = np.zeros(0, ACCEPT)
        self.undo: Records = np.zeros(0, UNDO)
        # The accepted faults that had no lessons, because another fault had claimed all their sensors. They have no
        # rows, but can still be taken back.
        self.without_lessons: list[int] = []

    def note(self, fault: Fault, stands: bool) -> None:
        """Note the lessons of a fault that has ended, in case it is accepted.

        `stands` says whether the plant is still in the state that the fault put it in.
        """
        baseline = self._baseline
        kept = np.isin(fault.peak_sensors, fault.shown) & (
            baseline.screens["owner"][fault.peak_sensors] == NO_OWNER
        )
        sensors, evidence = fault.peak_sensors[kept], fault.peak_evidence[kept]
        summary, tracks, unread = summarise(evidence), baseline.tracks[sensors], evidence["count"] == 0
        # A sensor that has not been read since the alarm is as it was last seen.
        shift = np.where(unread, np.nan_to_num(tracks["value"] - tracks["anchor"]), summary["shift"])
        variance = summary["shift_variance"]
        if stands:
            has_swing = ~(unread | np.isnan(evidence["swing"]))
            shift = np.where(has_swing, self._shift_from_state(sensors, evidence), shift)
            # The evidence's own variance includes each switch of regime under the fault, which this shift does not.
            healthy = (
                evidence["transient"] / np.maximum(evidence["independent"], 1.0) + evidence["persistent"]
            )
            variance = np.where(has_swing, healthy, variance)
        least = np.where(unread, SIGNIFICANT, (SIGNIFICANT - 1) * np.sqrt(variance))
        noisier = summary["log_spread"] > (SIGNIFICANT - 1) * np.sqrt(summary["spread_variance"])
        shifted = (np.abs(shift) > least) | (evidence["claimed"] & (evidence["count"] < 3))
        # A new regime is being made anyway, and a shift too small to be sure of is still nearer the truth than none.
        shifted |= stands and shifted.any() and not fault.is_recovering

        rows, episode = np.zeros(len(sensors), ACCEPT), self._adaptation.episode(sensors)
        rows["fault"], rows["sensor"], rows["state"] = fault.key, sensors, -1
        rows["moved"] = (shifted | noisier) & ~baseline.screens["context"][sensors]
        rows["shift"], rows["scale"] = shift, np.exp(summary["log_spread"] * noisier)
        rows["support"] = np.maximum(evidence["independent"], 1.0)
        # A lasting change of operating point, such as a new product, says nothing of the noise. So it teaches no
        # peaks, which would dull the sensor.
        stands &= not fault.is_recovering
        is_level = shifted.any() or evidence["aims"][:, [SHIFT, LEVEL_TREND, RELATION_TREND]].any()
        has_lasted = stands or fault.recovering - fault.raised > LASTING_CYCLES
        rows["peaks"] = episode.peaks * (not (has_lasted and is_level))
        # Where the accept adds a regime, that explains why the filters were surprised, on the neighbours too.
        is_explained = (np.abs(summary["z_scores"][:, SHIFT]) > SIGNIFICANT) | (shifted & ~unread).any()
        rows["peaks"][is_explained, :STUCK_PART] = 0.0
        keep_sample(rows, episode.reads)
        accepted_charts.note(rows, baseline, evidence["aims"][:, STUCK] != 0, stands)
        machines = self._machines(rows)
        for row in np.flatnonzero(evidence["aims"][:, SCHEDULE] != 0).tolist():
            group = machines[row]
            rows["hours"][row] = unscheduled_hours(
                self._memory.groups[group], baseline.operation.regimes[group]
            )
        self._reads[fault.key], self.rows = episode.reads, np.concatenate([self.rows, rows])

    def _shift_from_state(self, sensors: Indices, evidence: Records) -> Floats:
        """Return each sensor's mean shift under the fault, in model sd, from the regime that its group is in now.

        The evidence's own mean will not do, since the group may have gone through several regimes under the fault.
        """
        baseline = self._baseline
        offsets, scales = present_regimes(baseline.operation, sensors)
        net = (evidence["swing"] - offsets / baseline.screens["sd"][sensors]) / scales
        # A steady sensor's level is that of its regime, whatever its filter has made of the fault.
        levels = baseline.tracks["anchor"][sensors] * baseline.filters.sensors["wanders"][sensors]
        return np.asarray(net - levels - evidence["others"])

    def keep_only(self, answerable: list[int]) -> None:
        """Drop the faults that can no longer be accepted, and what is past the limits."""
        self._reads = {key: reads for key, reads in self._reads.items() if key in answerable}
        rows = self.rows[(self.rows["taught"] > 0) | np.isin(self.rows["fault"], answerable)]
        self.rows, self.undo = newest(rows, MOST_ROWS), newest(self.undo, MOST_UNDO_ROWS)

    def drop_episodes(self) -> None:
        self._reads = {}

    def has(self, fault: int) -> bool:
        """Return whether this fault's lessons are still kept."""
        return fault in self._reads or fault in self.rows["fault"] or fault in self.without_lessons

    def teach(self, fault: int, stood: bool) -> Indices:
        """Teach a fault's lessons, and return their sensors. It `stood` if it was accepted before it cleared."""
        baseline, peaks, own = self._baseline, self._adaptation.peaks, self.rows["fault"] == fault
        rows = self.rows[own]
        if not rows.size:
            self.without_lessons = [*self.without_lessons, fault][-MOST_ROWS:]
        sensors, rows["taught"] = rows["sensor"], max(int(peaks.cycles[0]), 1)
        self.undo = np.concatenate([self.undo, self._known(rows)])
        self._learn(rows, self._reads[fault] if fault in self._reads else reads_of(rows))
        accepted_regimes.add(rows, self.rows, baseline, stood)
        peaks.set_leniency(sensors, LENIENCY)
        if stood:
            # What is expected has just changed, which is no step in the plant.
            baseline.screens["usual_hold"][sensors] = np.inf
            # A steady sensor that has not moved from its regime's level may yet have left its filter elsewhere.
            baseline.settle(sensors[rows["moved"] | ~baseline.filters.sensors["wanders"][sensors]])
            unmoved = sensors[~rows["moved"]]
            baseline.loosen(unmoved, np.full(len(unmoved), ACCEPTED_DOUBT))
            # A block's filter would find the error with which a shift was measured.
            baseline.loosen_in_blocks(sensors[rows["moved"]], 1.0 / rows["support"][rows["moved"]])
            regimes, scheduled = baseline.operation.regimes, self._machines(rows)[rows["hours"].any(axis=1)]
            regimes["accepted_visit"][scheduled] = regimes["since"][scheduled]
            regimes["unscheduled_hours"][scheduled] = 0.0
        self.rows = np.concatenate([self.rows[~own], rows])
        return np.asarray(sensors)

    def take_back(self, fault: int) -> None:
        """Undo what accepting this fault taught, and teach the later accepts on its sensors again."""
        self.without_lessons = [key for key in self.without_lessons if key != fault]
        own = np.flatnonzero((self.rows["fault"] == fault) & (self.rows["taught"] > 0))
        if not own.size:
            return
        rows, peaks = self.rows[own], self._adaptation.peaks
        self._adaptation.drop_waiting(np.isin(np.arange(len(self._memory.sensors)), rows["sensor"]))
        accepted_regimes.remove(own, self.rows, self._baseline)
        peaks.set_leniency(rows["sensor"], 0.0)
        undo = self.undo[self.undo["fault"] == fault]
        self.undo, self.rows["taught"][own] = self.undo[self.undo["fault"] != fault], 0
        if not np.array_equal(undo["sensor"], rows["sensor"]):
            commissioned = self._commissioned.memory
            assert commissioned
            undo, own = self._known(rows, commissioned, *peaks.at_start(commissioned)), own * 0
        for field in _RESTORED:
            self._memory.sensors[field][undo["sensor"]] = undo[field]
        self._memory.cells[undo["sensor"]] = undo["states"]
        for part, field in zip(peaks.by_sensor(), ("peaks", "seen_at"), strict=True):
            part[undo["sensor"]] = undo[field]
        scheduled = rows["hours"].any(axis=1)
        machines = self._machines(rows)[scheduled]
        self._memory.groups["hours"][machines] = undo["hours"][scheduled]
        self._baseline.operation.regimes["accepted_visit"][machines] = NEVER
        later = self.rows[own[0] :]
        self._teach_again(later[(later["taught"] > 0) & np.isin(later["sensor"], rows["sensor"])])
        peaks.apply()
        if trends := self._baseline.trends:
            trends.drop_allowances(rows["sensor"])

    def is_accepted(self, sensors: Indices, state: int) -> bool:
        """Return whether this regime of these sensors' group is one that an operator added."""
        return bool((np.isin(self.rows["sensor"], sensors) & (self.rows["state"] == state)).any())

    def _learn(self, rows: Records, reads: Records) -> None:
        """Teach all of these lessons but their regimes."""
        self._adaptation.teach(reads)
        self._adaptation.peaks.teach(rows["sensor"], rows["peaks"])
        accepted_charts.teach(rows, self._memory.sensors)
        np.bitwise_or.at(self._memory.groups["hours"], self._machines(rows), rows["hours"])

    def _teach_again(self, rows: Records) -> None:
        for fault in dict.fromkeys(rows["fault"].tolist()):
            part = rows[rows["fault"] == fault]
            stale = (self.undo["fault"] == fault) & np.isin(self.undo["sensor"], part["sensor"])
            if stale.sum() == len(part):
                self.undo[stale] = self._known(part)
            self._learn(part, reads_of(part))

    def _known(self, rows: Records, commissioned: Memory | None = None, *peaks: Records) -> Records:
        """Return UNDO records of what is known of these rows' sensors now.

        Given the `commissioned` memory and its `peaks`, as from `Peaks.at_start`, they are of what was known then.
        """
        memory, sensors, undo = commissioned or self._memory, rows["sensor"], np.zeros(len(rows), UNDO)
        undo["fault"], undo["sensor"], undo["states"] = rows["fault"], sensors, memory.cells[sensors]
        for field in (*_RESTORED, "slopes"):
            undo[field] = memory.sensors[field][sensors]
        undo["peaks"], undo["seen_at"] = (
            part[sensors] for part in peaks or self._adaptation.peaks.by_sensor()
        )
        undo["hours"] = memory.groups["hours"][self._machines(rows, memory)]
        return undo

    def _machines(self, rows: Records, memory: Memory | None = None) -> Indices:
        """Return the group whose schedule each row's sensor follows. It means nothing for a sensor with no machine."""
        remembered = (memory or self._memory).sensors
        return np.asarray(remembered["group"][remembered["machine"][rows["sensor"]]])
