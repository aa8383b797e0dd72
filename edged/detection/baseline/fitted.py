"""The baseline of a fitted model. It owns the state of all the kernels in this package, and runs them in order."""

import math
import zlib

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, Section, checksum
from edged.detection.baseline import regimes, relations
from edged.detection.baseline.charts import LEVEL
from edged.detection.baseline.dynamics import OWN, Dynamics, Systems
from edged.detection.baseline.innovations import CLOCK, READING, Filters, Reads, score_innovations, take_reads
from edged.detection.baseline.joint_filter import coast, fresh_beliefs
from edged.detection.baseline.memory import ACCEPTED_FIELDS, Memory, drop_inputs
from edged.detection.baseline.mode_filters import ModeFilters, weigh_modes
from edged.detection.baseline.residuals import NO_OWNER, new_residuals
from edged.detection.baseline.schedule import follow_schedule
from edged.detection.baseline.screen import change_owners, new_screens
from edged.detection.baseline.sensor_filter import NEVER, fresh_tracks, predict_read
from edged.detection.baseline.trends import Trends
from edged.detection.kernel import bound, lean_kernel
from edged.detection.model import Model
from edged.detection.tuning import (
    CHANGES_TO_KNOW_HOLDS,
    KEPT_FOR_ACCEPT,
    LEARNING_DELAY,
    LEARNING_SWEEPS,
    LONGEST_COAST,
    SETTLING_READS,
)

# The ring of reads starts with this many times the room that it should need. An asset's reads come unevenly, and a
# ring that must grow leaves its old space unused.
_RING_HEADROOM = 1.2
# The fields of TRACK that a new fit must rescale: differences, values that also move with the centre, and variances.
_LENGTHS, _PLACES = ("ar",), ("level", "anchor", "value")
_VARIANCES = ("level_variance", "covariance", "ar_variance", "anchor_variance")
# The fields of REMEMBERED that change on site, and so belong in a snapshot.
_LEARNED = " ".join(
    (
        "cells group low high radius level rests offsets scales support taught_peaks taught_at",
        *ACCEPTED_FIELDS,
    )
)
# The fields of REGIME that belong in a snapshot.
_VISIT = (
    "state since stamp haste accepted_visit "
    "unscheduled_hours unscheduled_state unscheduled_since unscheduled_from unscheduled_to"
)


class FittedBaseline:
    """Implements `Baseline` for a fitted model, with or without a memory.

    sweep : The cycles that reading every sensor once takes.
    adapts : Whether the control charts and the schedule learn.
    borrowed : The context sensors that another asset watches.
    """

    def __init__(
        self,
        model: Model,
        dynamics: Dynamics,
        sweep: float,
        adapts: bool = False,
        borrowed: tuple[int, ...] = (),
    ) -> None:
        self._model, sensors, blocks, count = model, dynamics.sensors, dynamics.blocks, len(model.sensors)
        self.residuals = new_residuals(count)
        self.screens = screens = new_screens(sensors["centre"], sensors["unit"], model.context)
        screens["borrowed"][list(borrowed)] = True
        screens["holds"], screens["usual_hold"] = sensors["held"], sensors["stuck_after"] / 3
        screens["changes"] = CHANGES_TO_KNOW_HOLDS * np.isfinite(sensors["stuck_after"])
        self.reads = Reads(np.zeros(1, CLOCK), screens, self.residuals, np.zeros(count, READING))
        self.clock = self.reads.clock[0]
        self.clock["sweep"], self.clock["hour"] = sweep, math.nan
        self.clock["learning_delay"] = max(LEARNING_DELAY, LEARNING_SWEEPS * sweep)
        self.mode_filters = ModeFilters(dynamics)
        self.supplied = self.mode_filters.state.supplied
        self.tracks = self._fresh_tracks(dynamics)
        self.filters = Filters(sensors, dynamics.calibration, blocks, fresh_beliefs(blocks), self.tracks)
        # (sensors, 2) The centre and unit that the tracks are measured in. A snapshot overwrites it with its own.
        self._scale = np.array([screens["mean"], screens["sd"]]).T

        self.memory = dynamics.memory and dynamics.memory.for_learning()
        memory = self.memory or Memory.blank(np.ones(0))
        recent, states = (np.zeros(len(memory.sensors), kind) for kind in (regimes.RECENT, regimes.REGIME))
        context = np.array(model.context if self.memory else (), np.int64)
        longest_gaps = np.maximum(self.clock["learning_delay"], LEARNING_SWEEPS * sensors["shortest_gap"])
        self.operation = regimes.Operation(
            memory.sensors, memory.groups, recent, states, context, longest_gaps
        )
        self.pending = np.zeros(
            self._ring_size(min(_RING_HEADROOM * count / sweep, count)) if self.memory else 0,
            relations.PENDING,
        )
        """A ring of the reads that wait to be learned from, and of some before them for an accept."""
        self.learns = np.ones(count, bool)
        """For each sensor, whether no fault stands on it or on a sensor that it depends on."""
        self._adapts, self._charts_learn = adapts, np.full(count, adapts)
        wanders = sensors["wanders"].copy()
        self.relations = relations.Relations(
            memory.cells, np.zeros(1, np.int64), relations.new_search(), wanders, self.learns
        )
        self.trends: Trends | None = None
        if dynamics.memory and dynamics.memory.charts.size:
            self.trends = Trends(
                dynamics.memory.charts, self.reads, self.operation, wanders, self._charts_learn
            )
            self.trends.latest["counts"][list(model.counters)] = True
        self.trend_evidence = 0.0
        """The most evidence that any sensor's charts have, in nats."""
        regimes.forget_reads(self.operation)
        # Copies that `sections` hands out to be filled, and `restored` reads back.
        self._stored: dict[str, Records] = {}
        self._started = 0  # The cycle of the last reset or restart.

        self._take = bound(take_reads, self.reads, sensors)
        self._adjust = bound(regimes.adjust, self.reads, self.operation, self.filters)
        self._filter = bound(score_innovations, self.reads, self.filters)
        self._weigh_modes = bound(weigh_modes, self.mode_filters.state, self.reads, self.tracks)
        fixed = self.reads, self.operation
        self._relate = bound(relations.score_relations, *fixed, self.relations)
        self._follow_schedule = bound(follow_schedule, memory.groups, states, self.reads.clock)
        every_system = (blocks, self.filters.beliefs), self.mode_filters.state[:2]
        self._coasts = [bound(coast, *one) for one in every_system if len(one[0].sizes)]

    def _fresh_tracks(self, dynamics: Dynamics) -> Records:
        tracks, blocks, filtered = fresh_tracks(dynamics.sensors), dynamics.blocks, self.mode_filters.sensors
        for block, size in enumerate(blocks.sizes):
            slots = np.flatnonzero(blocks.sensors[block, :size] >= 0)
            members = blocks.sensors[block, slots]
            tracks["block"][members], tracks["slot"][members] = block, slots
        tracks["filter_slot"][filtered] = np.arange(len(filtered))
        return tracks

    def score(self, sensors: Indices, values: Floats, catch_alls: Records) -> None:
        self._take(catch_alls, sensors, values)
        if self.memory:
            self._adjust()
        self._filter()
        if self.supplied.size:
            self._weigh_modes()
        if self.memory and self._relate(self.pending):
            self._enlarge_ring()
        if self.trends:
            self.trend_evidence = self.trends.score()

    def pass_time(self, cycles: int) -> None:
        self.clock["cycle"] += cycles
        for coast_for in self._coasts:
            coast_for(min(cycles, LONGEST_COAST))

    def _ring_size(self, reads: float) -> int:
        """Return a length that holds `reads` a cycle for as long as they are kept, and one cycle of all sensors."""
        return math.ceil((int(self.clock["learning_delay"]) + KEPT_FOR_ACCEPT) * reads) + len(self.tracks)

    def _enlarge_ring(self) -> None:
        """Grow the ring, since more is being read than was foreseen and no read may be lost before it is learned."""
        old, written = self.pending, int(self.relations.written[0])
        size = min(len(old) * 3 // 2, self._ring_size(len(self.tracks)))
        if size > len(old):
            self.pending = np.zeros(size, old.dtype)
            kept = np.arange(max(written - len(old), 0), written)
            self.pending["withheld"], self.pending["cycle"] = True, NEVER
            self.pending[kept % size] = old[kept % len(old)]

    def set_hour(self, hour: float) -> None:
        """Give the hour of the week of the coming reads, from 0 at the start of Monday."""
        self._follow_schedule(hour, self._adapts and bool(self.learns.all()))

    def adjust_rows(
        self, sensors: Indices, rows: Floats, cycles: Indices, catch_alls: Records
    ) -> tuple[Floats, Records]:
        """Pass recorded rows through the context and regime steps only. The fit uses this.

        `rows` has shape (rows, len(sensors)), and `cycles` gives each row's cycle. Returns the net values in model
        sd, of shape (rows, all sensors), and each group's regime, of shape (rows, groups).
        """
        found = np.full((len(rows), len(self.tracks)), np.nan)
        present = self.operation.regimes["state"][: np.count_nonzero(self.operation.groups["states"])]
        states = np.zeros((len(rows), len(present)), np.int8)
        for row, cycle in enumerate(cycles.tolist()):
            self.clock["cycle"], read = cycle, np.isfinite(rows[row])
            self._take(catch_alls, sensors[read], rows[row][read])
            self._adjust()
            residuals, readings = (
                part[: self.clock["count"]] for part in (self.residuals, self.reads.readings)
            )
            usable = ~(residuals["failed"] | readings["adrift"])
            found[row, residuals["sensor"][usable]], states[row] = readings["value"][usable], present
        return found, states

    def context_is_new(self) -> bool:
        return bool(regimes.context_is_novel(self.operation.recent.view(np.recarray), self.operation.context))

    def lost_context(self) -> Indices:
        """Return the context sensors that have had no usable value for a while."""
        context = self.operation.context
        recent = self.operation.recent[context]
        is_old = (
            self.clock["cycle"] - np.maximum(recent["read_at"], self._started) > self.clock["learning_delay"]
        )
        return np.asarray(context[recent["lost"] & (is_old | recent["absurd"])])

    def dependents(self, sensors: Mask) -> Mask:
        """Return a mask of these sensors, and of those that are judged against any of them."""
        if not self.memory:
            return sensors
        remembered, among = self.memory.sensors, np.append(sensors, False)
        found = among[remembered["inputs"]].any(axis=1) | among[remembered["drivers"]].any(axis=1)
        return np.asarray(sensors | found | among[remembered["machine"]])

    def set_learning(self, learns: Mask) -> None:
        """Say which sensors may learn. The others' waiting reads are withheld, since a fault may have begun in them."""
        self.pending["withheld"] |= (self.learns & ~learns)[self.pending["sensor"]]
        if self.trends:
            self.trends.drop_excursions(np.flatnonzero(learns & ~self.learns))
        self.learns[:], self._charts_learn[:] = learns, learns & self._adapts

    def set_owners(self, owners: Indices) -> Indices:
        claimed, freed = change_owners(self.screens, owners)
        self._hold(claimed)
        self._release(freed)
        return np.concatenate([claimed, freed])

    def freeze_anchors(self, cycles: float) -> None:
        """Keep every sensor's anchor as it is for this many cycles, since a new fault may yet reach the sensor."""
        self.clock["anchors_frozen_until"] = self.clock["cycle"] + cycles

    def _hold(self, sensors: Indices) -> None:
        """Put these newly claimed sensors back at their levels from before the fault."""
        if self.trends:
            self._undo_creep(self.trends, sensors)
            self.trends.claim(sensors)
            self.trend_evidence = float(self.trends.latest["evidence"][self.trends.leader])
        self._return_to_anchor(sensors)

    def _undo_creep(self, trends: Trends, sensors: Indices) -> None:
        """Move anchors back to where the charts say that health was, since a filter's anchor follows a slow creep."""
        remembered, latest, tracks = self.operation.remembered[sensors], trends.latest[sensors], self.tracks
        _, scales = regimes.present_regimes(self.operation, sensors)
        scale = remembered["unit"] / (self.screens["sd"][sensors] * scales)
        healthy, half = scale * latest["healthy"], scale * trends.charts["width"][latest["row"], LEVEL, 0] / 2
        carried = np.abs(tracks["anchor"][sensors] - healthy) > half / 2
        crept = sensors[carried]
        tracks["anchor"][crept], tracks["anchored"][crept] = healthy[carried], self.clock["cycle"]
        doubt = np.minimum((half[carried] / 3) ** 2, self.filters.sensors["level_variance"][crept])
        tracks["anchor_variance"][crept] = np.maximum(doubt, tracks["anchor_variance"][crept])

    def _return_to_anchor(self, sensors: Indices) -> None:
        tracks = self.tracks
        tracks["level"][sensors] = tracks["anchor"][sensors]
        tracks["level_variance"][sensors] = tracks["anchor_variance"][sensors]
        tracks["ar"][sensors] = tracks["covariance"][sensors] = 0.0
        tracks["ar_variance"][sensors] = self.filters.sensors["ar_variance"][sensors]

    def _release(self, sensors: Indices) -> None:
        """Let these newly freed sensors be followed again from where they are now."""
        self.tracks["rise"][sensors] = self.tracks["fall"][sensors] = self.screens["alert"][sensors] = 0
        wandering = sensors[self.filters.sensors["wanders"][sensors]]
        if self.memory:  # The way back from a fault is no step.
            self.operation.recent["reads"][sensors[~self.screens["context"][sensors]]] = 0
            self.operation.recent["first_usual_hold"][sensors] = np.inf
            remembered, latest = self.memory.sensors, self.operation.recent["walked_to"][wandering]
            remembered["low"][wandering] = np.fmin(remembered["low"][wandering], latest)
            remembered["high"][wandering] = np.fmax(remembered["high"][wandering], latest)
        self.loosen(wandering)
        if self.trends:
            self.trends.release(sensors)

    def forget_walks(self) -> None:
        """Forget where faulty sensors have wandered to.

        If a fault ends with no recovery, that must not join the range.
        """
        self.operation.recent["walked_to"] = np.nan

    def settle(self, sensors: Indices) -> None:
        """Put these sensors' levels back as they were before their fault, which a new regime now accounts for."""
        blocks, slots = self.tracks["block"][sensors], self.tracks["slot"][sensors]
        self.filters.beliefs.means[blocks[blocks >= 0], slots[blocks >= 0]] = 0.0
        self.tracks["anchor"][sensors] *= self.filters.sensors["wanders"][sensors]
        self._return_to_anchor(sensors)
        self.tracks["value"][sensors] = np.nan

    def loosen(self, sensors: Indices, doubt: Floats | None = None) -> None:
        """Add `doubt` to the variance of these sensors' levels. The default is each one's latest error, squared."""
        tracks = self.tracks
        if doubt is None:
            doubt = np.nan_to_num(tracks["value"][sensors] - tracks["level"][sensors]) ** 2
        tracks["level_variance"][sensors] += doubt
        self.loosen_in_blocks(sensors, doubt)

    def loosen_in_blocks(self, sensors: Indices, doubt: Floats) -> None:
        """Add `doubt` to the variance of these sensors' levels in their blocks' filters only."""
        blocks, slots = self.tracks["block"][sensors], self.tracks["slot"][sensors]
        inside = blocks >= 0
        levels = slots[inside] + self.filters.blocks.sizes[blocks[inside]]
        self.filters.beliefs.covariances[blocks[inside], levels, levels] += doubt[inside]

    def expected(self, sensors: Indices) -> tuple[Floats, Floats]:
        found = np.empty((2, len(sensors)))
        _expect(self.filters, self.operation, self.clock["cycle"] + 1, sensors, found)
        return found[0], found[1]

    def reset(self) -> None:
        """Forget the recent reads. A model with a memory keeps its filters' levels, and any other starts afresh."""
        self.mode_filters.reset()
        self.screens["value"], self.screens["alert"], self.tracks["settling"] = np.nan, 0, SETTLING_READS
        regimes.forget_reads(self.operation)
        self._started, self.trend_evidence, self.clock["hour"] = int(self.clock["cycle"]), 0.0, math.nan
        if self.trends:
            self.trends.reset()
        if not self.memory:
            assert self._model.dynamics
            self.tracks[:] = self._fresh_tracks(self._model.dynamics)
            self.filters.beliefs.means[:] = 0.0
            self.filters.beliefs.covariances[:] = self.filters.blocks.initial_covariance

    def sections(self) -> dict[str, Section]:
        names, beliefs = self._model.sensors, self.filters.beliefs
        fields = " ".join((*_LENGTHS, *_PLACES, *_VARIANCES, "cycle anchored rise fall"))
        tracks = Section.of(names, self.tracks, fields)
        sections = {
            "fitted_clock": Section.of([""], self.reads.clock, "cycle"),
            "tracks": Section(names, tracks.arrays | {"scale": self._scale}),
            "fitted_screens": Section.of(names, self.screens, "value since repeats"),
            "blocks": Section(
                filter_labels(names, self.filters.blocks),
                {"means": beliefs.means, "covariances": beliefs.covariances},
            ),
            "mode_filters": self.mode_filters.section(filter_labels(names, self.mode_filters.state.systems)),
        }
        if self.memory:
            labels, remembered = self.memory_labels(), self.memory.sensors
            # A group is stored with each of its sensors, since its number is another in a model with other sensors.
            self._stored = stored = {
                "groups": self.memory.groups[remembered["group"]],
                "regimes": self.operation.regimes[remembered["group"]],
                "slopes": remembered["slopes"].copy(),
                "origin": np.full(len(labels), checksum("".join(labels))),
            }
            sections["memory"] = Section.of(labels, remembered, _LEARNED)
            sections["memory"].arrays.update(
                states=self.memory.cells, slopes=stored["slopes"], origin=stored["origin"]
            )
            sections["groups"] = Section.of(
                labels, stored["groups"], "states relative origins dwell_mean dwell_sd hours weeks"
            )
            sections["regimes"] = Section.of(labels, stored["regimes"], _VISIT)
        return sections

    def memory_labels(self) -> list[str]:
        """Return labels that name each sensor and its fit, since what was learned carries over only to the same fit."""
        assert self.memory
        fits = self.memory.sensors["fit"].tolist()
        return [f"{label} {fit}" for label, fit in zip(self._model.sensor_labels, fits, strict=True)]

    def restored(self) -> None:
        """Restate the restored levels in this fit's units, and loosen them, since their age is unknown."""
        tracks, mean, sd = self.tracks, self.screens["mean"], self.screens["sd"]
        offset, scale = (self._scale[:, 0] - mean) / sd, self._scale[:, 1] / sd
        for field in (*_LENGTHS, *_PLACES):
            tracks[field] = tracks[field] * scale + offset * (field in _PLACES)
        for field in _VARIANCES:
            tracks[field] *= scale**2
        # Where another fit finds a sensor steady, its own mean is the level, whatever the last one had followed.
        steady = ((offset != 0) | (scale != 1)) & ~self.filters.sensors["wanders"]
        tracks["level"][steady] = tracks["anchor"][steady] = 0.0
        self._scale[:, 0], self._scale[:, 1], tracks["settling"] = mean, sd, SETTLING_READS
        self._started = int(self.clock["cycle"])
        wandering = np.flatnonzero(self.filters.sensors["wanders"] & (self.screens["owner"] == NO_OWNER))
        self.loosen(wandering, self.filters.sensors["level_variance"][wandering])
        if self.memory:
            memory, stored = self.memory, self._stored
            # The waiting reads have the cycles of the clock before the restore.
            self.pending["withheld"], self.pending["cycle"] = True, NEVER
            drop_inputs(memory.cells, stored["slopes"], memory.sensors["inputs"] < 0)
            members = memory.regroup((stored["origin"] << 24) + memory.sensors["group"], stored["groups"])
            self.operation.regimes[: members.size] = stored["regimes"][members]
            memory.check(len(tracks))
            self.operation.regimes["state"] %= np.maximum(self.memory.groups["states"], 1)


def filter_labels(names: tuple[str, ...], systems: Systems) -> list[str]:
    """Return a checksum for each system, so that its saved state is restored only to the same system."""
    marks = np.array([[checksum(names[sensor]) for sensor in row] for row in systems.sensors.tolist()])
    parts = zip(marks, systems.weights, systems.centres, strict=True)
    return [str(zlib.crc32(b"".join(array.tobytes() for array in part))) for part in parts]


@lean_kernel
def _expect(
    filters: Filters, operation: regimes.Operation, cycle: int, sensors: Indices, found: Floats
) -> None:
    """Write to `found`, of shape (2, len(sensors)), the mean and sd of a read in `cycle`, in the sensors' units."""
    for position, number in enumerate(sensors):
        sensor = filters.sensors[number]
        mean, variance = predict_read(sensor, filters.tracks[number], cycle)
        centre, unit, doubt = sensor.centre, sensor.unit, 0.0
        if len(operation.remembered):
            remembered, state = operation.remembered[number], regimes.regime_of(operation, number)
            effect, doubt, _ = regimes.context_effect(operation, number, cycle)
            centre, unit = centre + effect + remembered.offsets[state], unit * remembered.scales[state]
        found[0, position] = centre + unit * mean
        found[1, position] = (unit * unit * variance + doubt) ** 0.5 * filters.calibration[number, OWN].scale
