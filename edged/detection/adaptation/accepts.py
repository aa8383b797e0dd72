"""What an accepted alarm teaches the memory, and how that is taken back.

A fault that ends leaves what accepting it would teach, a row for each sensor that it concerned. To forget an accept,
those sensors go back to what was known of them before it, which also undoes all that was learned quietly in the
accepted state. The other accepts on them are then taught again.
"""

import numpy as np

from edged.detection.adaptation.online import Adaptation, Episode
from edged.detection.arrays import Floats, Indices, Records, record
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import CELLS, INPUTS, RESTS, SCORES_A_SENSOR, STATES, WEIGHT, Memory
from edged.detection.baseline.relations import PENDING
from edged.detection.baseline.residuals import NO_OWNER, SHIFT, WEAR
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.statistic.catch_all import STUCK_PART
from edged.detection.tuning import LENIENCY, PEAKS, SIGNIFICANT, WEAR_LIMIT

MOST_ROWS = 1024  # Beyond these, the oldest fault can no longer be accepted, or its accept taken back.
MOST_UNDO_ROWS = 64  # Beyond these, a sensor goes back to what was known of it at commissioning.
_READS = 24
_READ_FIELDS = ("hold", "raw", "value", "median", "adjusted", "related", "inputs")
_RESTORED = ("cells", "low", "high", "radius", "level", "wear_limit", "rests")

ACCEPT = record(
    # `taught` is the stamp of its peaks, and 0 until it is accepted. `state` is the regime that it added, or -1.
    "fault sensor taught state count",
    # The regime is `shift` and `scale` from the one that the plant was in, which had the `old` ones.
    "shift scale support old_offset old_scale wear_limit",
    "moved",
    peaks=SCORES_A_SENSOR,
    **{field: (PENDING[field].base.str, (_READS, *PENDING[field].shape)) for field in _READ_FIELDS},
)
UNDO = record(
    "fault sensor cells",
    "low high radius level wear_limit",
    rests=(RESTS, 2),
    slopes=INPUTS,
    states=("f4", (WEIGHT + 1, CELLS)),
    peaks=(SCORES_A_SENSOR, PEAKS + 1),
    seen_at=("i8", (SCORES_A_SENSOR, PEAKS + 1)),
)


class Accepts:
    """Both tables are in the order of teaching."""

    def __init__(
        self, baseline: FittedBaseline, memory: Memory, adaptation: Adaptation, commissioned: Memory
    ) -> None:
        self._baseline, self._memory, self._adaptation = baseline, memory, adaptation
        peaks, seen_at = adaptation.peaks.by_sensor()
        self._commissioned = commissioned, peaks.copy(), seen_at.copy()
        self._episodes: dict[int, Episode] = {}
        self.rows: Records = np.zeros(0, ACCEPT)
        self.undo: Records = np.zeros(0, UNDO)

    def note(self, fault: Fault) -> None:
        """The fault has ended, and may yet be accepted."""
        episode = self._episodes[fault.key] = self._adaptation.fault_ended(fault)
        baseline, watched, evidence = self._baseline, fault.peak_sensors, fault.peak_evidence
        summary, tracks, unread = summarise(evidence), baseline.tracks[watched], evidence["count"] == 0
        # A sensor that has not been read since the alarm is as it was last seen.
        shift = np.where(unread, np.nan_to_num(tracks["value"] - tracks["anchor"]), summary["shift"])
        least = np.where(unread, SIGNIFICANT, (SIGNIFICANT - 1) * np.sqrt(summary["shift_variance"]))
        noisier = summary["log_spread"] > (SIGNIFICANT - 1) * np.sqrt(summary["spread_variance"])
        moved = (np.abs(shift) > least) | noisier | (evidence["claimed"] & (evidence["count"] < 3))
        worn = (evidence["symptoms"][:, WEAR] != 0) | (np.abs(evidence["hint"]) == WEAR + 1)
        reached = np.fmax(np.abs(baseline.operation.recent["slow_value"][watched]), np.abs(tracks["value"]))

        kept = moved | worn | evidence["claimed"] | np.isin(watched, fault.moved[:1])
        kept &= baseline.screens["owner"][watched] == NO_OWNER
        rows, sensors = np.zeros(kept.sum(), ACCEPT), watched[kept]
        rows["fault"], rows["sensor"], rows["state"], rows["moved"] = fault.key, sensors, -1, moved[kept]
        rows["shift"], rows["scale"] = shift[kept], np.exp(summary["log_spread"] * noisier)[kept]
        rows["support"] = np.maximum(evidence["independent"][kept], 1.0)
        rows["wear_limit"] = np.where(worn, reached + WEAR_LIMIT, 0.0)[kept]
        # A plain shift becomes a regime. It is then no sign that the filters are wrong, and must not dull them.
        shifted = watched[np.abs(summary["scores"][:, SHIFT]) > SIGNIFICANT]
        by_sensor = self._adaptation.peaks.sensors_part(episode.peaks)
        by_sensor[shifted, :STUCK_PART] = 0.0
        episode.peaks[by_sensor.size :] *= not shifted.size
        rows["peaks"] = by_sensor[sensors]
        _keep_sample(rows, episode.reads)
        self.rows = np.concatenate([self.rows, rows])

    def keep_only(self, answerable: list[int]) -> None:
        """Drop the faults that can no longer be accepted, and what is past the limits."""
        self._episodes = {key: episode for key, episode in self._episodes.items() if key in answerable}
        rows = self.rows[(self.rows["taught"] > 0) | np.isin(self.rows["fault"], answerable)]
        self.rows, self.undo = _newest(rows, MOST_ROWS), _newest(self.undo, MOST_UNDO_ROWS)

    def drop_episodes(self) -> None:
        self._episodes = {}

    def has(self, fault: int) -> bool:
        return fault in self._episodes or fault in self.rows["fault"]

    def teach(self, fault: int, stood: bool) -> None:
        baseline, adaptation, own = self._baseline, self._adaptation, self.rows["fault"] == fault
        rows = self.rows[own]
        self.undo = np.concatenate([self.undo, self._known(rows)])
        # Only a sample of the episode outlives a restart.
        episode = self._episodes.get(fault) or Episode(_reads_of(rows), self._peaks_of(rows))
        rows["taught"] = adaptation.learn_episode(episode)
        adaptation.false_alarms.add(fault, int(adaptation.peaks.cycles[0]))
        self._allow_wear(rows)
        # What is expected has just changed, which is no step in the plant.
        screens = baseline.screens
        free = (screens["owner"] == NO_OWNER) & ~screens["context"]
        baseline.operation.recent["reads"][free], screens["usual_hold"][free] = 0, np.inf
        self._add_regime(rows, stood)
        adaptation.peaks.set_leniency(rows["sensor"], LENIENCY)
        if stood:
            baseline.settle(rows["sensor"][rows["moved"]])
            baseline.loosen(rows["sensor"][~rows["moved"]])
        self.rows = np.concatenate([self.rows[~own], rows])

    def take_back(self, fault: int) -> None:
        own = np.flatnonzero((self.rows["fault"] == fault) & (self.rows["taught"] > 0))
        self._adaptation.drop_waiting()
        self._adaptation.false_alarms.remove(fault)
        if not own.size:
            return
        rows, peaks = self.rows[own], self._adaptation.peaks
        self._remove_regime(own)
        peaks.remove(int(rows["taught"][0]))
        peaks.set_leniency(rows["sensor"], 0.0)
        undo = self.undo[self.undo["fault"] == fault]
        self.undo, self.rows["taught"][own] = self.undo[self.undo["fault"] != fault], 0
        if not np.array_equal(undo["sensor"], rows["sensor"]):
            undo, own = self._known(rows, *self._commissioned), own * 0
        for field in _RESTORED:
            self._memory.sensors[field][undo["sensor"]] = undo[field]
        self._memory.cells[undo["sensor"]] = undo["states"]
        for part, field in zip(peaks.by_sensor(), ("peaks", "seen_at"), strict=True):
            part[undo["sensor"]] = undo[field]
        later = self.rows[own[0] :]
        self._teach_again(later[(later["taught"] > 0) & np.isin(later["sensor"], rows["sensor"])])
        peaks.apply()

    def is_accepted(self, sensors: Indices, state: int) -> bool:
        """Whether this regime of a group is one that an operator added."""
        return bool((np.isin(self.rows["sensor"], sensors) & (self.rows["state"] == state)).any())

    def _teach_again(self, rows: Records) -> None:
        for fault in dict.fromkeys(rows["fault"].tolist()):
            part = rows[rows["fault"] == fault]
            stale = (self.undo["fault"] == fault) & np.isin(self.undo["sensor"], part["sensor"])
            if stale.sum() == len(part):
                self.undo[stale] = self._known(part)
            self._adaptation.learn_episode(Episode(_reads_of(part), self._peaks_of(part)))
            self._allow_wear(part)

    def _known(self, rows: Records, memory: Memory | None = None, *peaks: Records) -> Records:
        memory, sensors, undo = memory or self._memory, rows["sensor"], np.zeros(len(rows), UNDO)
        undo["fault"], undo["sensor"], undo["states"] = rows["fault"], sensors, memory.cells[sensors]
        for field in (*_RESTORED, "slopes"):
            undo[field] = memory.sensors[field][sensors]
        undo["peaks"], undo["seen_at"] = (
            part[sensors] for part in peaks or self._adaptation.peaks.by_sensor()
        )
        return undo

    def _peaks_of(self, rows: Records) -> Floats:
        found = np.zeros(len(self._adaptation.peaks.peaks))
        self._adaptation.peaks.sensors_part(found)[rows["sensor"]] = rows["peaks"]
        return found

    def _allow_wear(self, rows: Records) -> None:
        worn = rows[rows["wear_limit"] > 0]
        self._memory.sensors["wear_limit"][worn["sensor"]] = worn["wear_limit"]
        self._baseline.operation.recent["slow_value"][worn["sensor"]] = 0.0

    def _add_regime(self, rows: Records, stood: bool) -> None:
        """So that the filters too find both the old and the new state healthy."""
        remembered, groups, baseline = self._memory.sensors, self._memory.groups, self._baseline
        regimes = baseline.operation.regimes
        cycle = baseline.clock["cycle"]
        moved = rows["sensor"][rows["moved"]]
        if (ungrouped := moved[remembered["group"][moved] < 0]).size:
            group = remembered["group"][ungrouped] = int(np.argmin(groups["states"]))
            groups["states"][group], groups["relative"][group], regimes["state"][group] = 1, True, 0
        for group in np.unique(remembered["group"][moved]).tolist():
            members, old = np.flatnonzero(remembered["group"] == group), int(regimes["state"][group])
            new = min(int(groups["states"][group]), STATES - 1)  # When there is no room, the last gives way.
            self.rows["state"][np.isin(self.rows["sensor"], members) & (self.rows["state"] == new)] = -1
            inside = rows["moved"] & (remembered["group"][rows["sensor"]] == group)
            changed = rows["sensor"][inside]
            offsets, scales = remembered["offsets"][changed, old], remembered["scales"][changed, old]
            rows["state"][inside] = new
            rows["old_offset"][inside] = offsets
            rows["old_scale"][inside] = scales
            for field in ("offsets", "scales", "support"):
                remembered[field][members, new] = remembered[field][members, old]
            remembered["offsets"][changed, new] += (
                rows["shift"][inside] * baseline.screens["sd"][changed] * scales
            )
            remembered["scales"][changed, new] *= rows["scale"][inside]
            remembered["support"][changed, new] = rows["support"][inside]
            groups["states"][group], groups["dwell_sd"][group, new] = new + 1, 0.0
            if stood:  # The plant is in the new state.
                regimes[group] = (new, cycle, cycle, -1, 0, -np.inf, 0.0, 0.0)

    def _remove_regime(self, own: Indices) -> None:
        remembered = self._memory.sensors
        groups = self._memory.groups
        regimes = self._baseline.operation.regimes
        rows, states = self.rows[own][self.rows["state"][own] >= 0], self.rows["state"]
        states[own] = -1
        for row in rows:  # Later regimes that were copied from this one hold it too.
            sensor = remembered[row["sensor"]]
            offsets, copied = sensor["offsets"], np.arange(STATES) > row["state"]
            copied &= np.abs(offsets - offsets[row["state"]]) < np.abs(offsets - row["old_offset"])
            copied &= ~np.isin(np.arange(STATES), states[self.rows["sensor"] == row["sensor"]])
            offsets[copied], sensor["scales"][copied] = row["old_offset"], row["old_scale"]
        for group, state in set(zip(remembered["group"][rows["sensor"]], rows["state"], strict=True)):
            members, order = np.flatnonzero(remembered["group"] == group), np.delete(np.arange(STATES), state)
            for field in ("offsets", "scales", "support"):
                remembered[field][members, :-1] = remembered[field][members][:, order]
            states[np.isin(self.rows["sensor"], members) & (states > state)] -= 1
            groups["states"][group] -= 1
            regimes[group] = (0, 0, 0, -1, 0, -np.inf, 0.0, 0.0)  # The next reads say which it is in.
            if groups["states"][group] == 1:
                remembered["group"][members], groups["states"][group] = -1, 0


def _keep_sample(rows: Records, reads: Records) -> None:
    """Of each sensor, reads that span its values evenly, and that with its longest hold."""
    reads = reads[np.isin(reads["sensor"], rows["sensor"])]
    reads = reads[np.lexsort((reads["value"], reads["sensor"]))]
    starts, stops = (np.searchsorted(reads["sensor"], rows["sensor"], side) for side in ("left", "right"))
    rows["count"] = np.minimum(stops - starts, _READS)
    if reads.size:
        steps = (stops - starts - 1) / np.maximum(rows["count"] - 1, 1)
        places = (
            (starts[:, None] + np.rint(steps[:, None] * np.arange(_READS)))
            .astype(int)
            .clip(0, reads.size - 1)
        )
        for row in np.flatnonzero(stops - starts > _READS).tolist():
            places[row, 1] = starts[row] + reads["hold"][starts[row] : stops[row]].argmax()
        for field in _READ_FIELDS:
            rows[field] = reads[field][places]


def _reads_of(rows: Records) -> Records:
    kept = np.arange(_READS) < rows["count"][:, None]
    reads = np.zeros(kept.sum(), PENDING)
    reads["sensor"] = np.repeat(rows["sensor"], rows["count"])
    for field in _READ_FIELDS:
        reads[field] = rows[field][kept]
    return reads


def _newest(rows: Records, most: int) -> Records:
    """Whole faults, and always the last."""
    if len(rows) <= most:
        return rows
    faults = rows["fault"]
    return np.asarray(rows[~np.isin(faults, faults[:-most]) | (faults == faults[-1])])
