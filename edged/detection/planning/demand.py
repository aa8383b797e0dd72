"""Gathers what every read is worth, for the scheduler. Each asset writes its own rows, and only when it is read.

A hypothesis is a row of an asset's table, or one sensor's catch-all. Its weight is its prior times its R, which grows
by one for each cycle unread. So its record holds a weight, how fast that grows, and when it was written.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Bytes, Floats, Indices, Records, record
from edged.detection.baseline.residuals import RESIDUAL, SUPPLIED
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.pipeline import Pipeline
from edged.detection.planning.inputs import write_inputs
from edged.detection.statistic.catch_all import JOINT_PART, KINDS, OWN_PART
from edged.detection.statistic.modes import ModeStatistic
from edged.detection.statistic.protocol import INPUTS_NEEDED, Demand, Suspicion
from edged.detection.statistic.shiryaev_roberts import RECHECK
from edged.detection.statistic.state import unpack
from edged.detection.tuning import (
    BRISK_SWEEP,
    FAINT_SUSPECT,
    FILTERS_WORTH,
    FOLLOW_UP_READS,
    FOLLOW_UP_SHARE,
    MOST_ASSETS_A_CYCLE,
    NEW_FAULT_CYCLES,
    RESTLESS_BELOW,
    RESTLESS_SWEEPS,
    SIZES,
    SPIKE_PRIORITY,
    UNCONFIRMED_WORTH,
)

# The demand of one hypothesis.
HYPOTHESIS = record(
    reals="weight "  # Its weight when written. An infinite one is a spike that must be read again.
    "growth "  # The weight that it gains each cycle.
    "written_at "  # The table's cycle from which that growth counts.
    "waiting "  # The part of `weight` that was gained by not being read.
    "sweeps"  # Its R, in sweeps.
)
# One of the plant's sensors.
SENSOR = record(
    reals="read_at "  # The table's cycle in which it was last read.
    "rests_until "  # A read before this cycle is worth nothing: it keeps failing, or a fault claims it.
    "renewal "  # The cycles after a read until the next says half as much as an independent one.
    "rate",  # The reads a cycle that it must have, for a standing fault or so that it is never forgotten.
    flags="is_followed",  # Whether it is a standing fault that sets that rate.
)


class Member(NamedTuple):
    """One asset's place in the table."""

    pipeline: Pipeline
    places: Indices  # The plant's number for each of its sensors.
    share: float  # Its prior probability of holding the next fault.


class _Writer(NamedTuple):
    """The calls that write one asset's records."""

    statistic: ModeStatistic  # The statistic that the calls are bound to. A label gives the asset another.
    own: Indices  # The asset's sensors, without the context that it borrows.
    write: Callable[[Indices, bool, int, float], None]
    write_inputs: Callable[[Indices], None] | None


class DemandTable:
    """The demand of all assets, over the plant's `count` sensors. `budget` is the mean reads a cycle."""

    def __init__(self, members: Sequence[Member], count: int, budget: float, seed: int) -> None:
        self._members, self._now, self._sweep = members, 0, count / budget
        self._has_new_fault, self._alarms = np.zeros(len(members), bool), 0
        self._sensors, self._inputs = np.zeros(count, SENSOR), np.zeros(count, INPUTS_NEEDED)
        self._inputs["sensors"] = -1
        self._unread, self._assets = np.zeros(count), np.zeros(count, np.int64)
        self._listed, self._had_faults = np.zeros(count, np.int64), [False] * len(members)
        self._batch = math.ceil(budget / MOST_ASSETS_A_CYCLE) if len(members) > MOST_ASSETS_A_CYCLE else 1
        self._is_in_turn = members[0].pipeline.settings.method == "round-robin"
        random = np.random.default_rng(seed)
        for number, (pipeline, places, _) in enumerate(members):
            # Each asset's first reads are spread over its sweep, so that a fault on all its sensors is met early.
            phases = (random.permutation(len(places)) + random.random()) / len(places)
            self._sensors["read_at"][places], self._assets[places] = -pipeline.sweep * phases, number
        self._lay_out(0)

    def _lay_out(self, cycle: int) -> None:
        """Build the arrays that depend on the assets' tables of hypotheses, in the monitor's `cycle`."""
        statistics = [member.pipeline.statistic for member in self._members]
        statistics_of_modes = [one for one in statistics if isinstance(one, ModeStatistic)]
        firsts = np.cumsum([0, *(one.modes.size + one.state.catch_alls.size for one in statistics_of_modes)])
        self._hypotheses, self._writers, entries = np.zeros(firsts[-1], HYPOTHESIS), [], []
        for number, (member, statistic) in enumerate(zip(self._members, statistics_of_modes, strict=True)):
            self._writers.append(self._writer(member, statistic, self._hypotheses[firsts[number] :]))
            sensors, hypotheses, information = statistic.information()
            own = np.isin(sensors, self._writers[-1].own)
            entries.append((member.places[sensors[own]], firsts[number] + hypotheses[own], information[own]))
            self._write(number, self._writers[-1].own, False, cycle)
        sensors, hypotheses, information = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(sensors, kind="stable")
        starts = np.searchsorted(sensors[order], np.arange(len(self._sensors) + 1))
        weights, worth = np.zeros(firsts[-1]), np.zeros(len(order))
        self._demand = Demand(
            weights,
            starts,
            hypotheses[order],
            worth,
            starts[:0],
            self._inputs,
            self._unread,
            self._assets,
            self._batch,
        )
        self._hypothesis_assets = np.repeat(np.arange(len(self._members)), np.diff(firsts))
        self._weigh = bound(_weigh_hypotheses, self._hypotheses, weights)
        self._age = bound(
            _age_sensors, self._sensors, starts, information[order], worth, self._unread, self._listed
        )

    def _writer(self, member: Member, statistic: ModeStatistic, hypotheses: Records) -> _Writer:
        pipeline, places, share = member
        own = np.setdiff1d(np.arange(len(places)), pipeline.settings.borrowed)
        share = 0.0 if self._is_in_turn else float(share)
        wanted, fitted = pipeline.diagnoser.follow_up.wanted, pipeline.fitted
        write = bound(
            _write, statistic.packed, wanted, share, pipeline.sweep, places, hypotheses, self._sensors
        )
        if not (fitted and pipeline.reads_inputs):
            return _Writer(statistic, own, write, None)
        memory = (
            fitted.operation.remembered,
            fitted.operation.recent,
            fitted.screens,
            statistic.state.catch_alls,
        )
        patience = max(pipeline.sweep / BRISK_SWEEP, 1.0) ** 2
        return _Writer(statistic, own, write, bound(write_inputs, self._inputs, places, *memory, patience))

    def note_reads(self, number: int, sensors: Indices, cycle: int) -> None:
        """Update the asset `number`, which has just observed these of its sensors in the monitor's `cycle`."""
        self._write(number, sensors, True, cycle)
        has_faults = bool(self._members[number].pipeline.diagnoser.faults)
        self._alarms += has_faults and not self._had_faults[number]
        # A fault also changes the worth of sensors that were not read.
        if has_faults or self._had_faults[number]:
            self._had_faults[number] = has_faults
            self._write(number, self._writers[number].own, False, cycle)

    def note_changes(self, numbers: Sequence[int], cycle: int) -> None:
        """Update these assets, which have been answered, reset or restored."""
        if any(self._members[n].pipeline.statistic is not self._writers[n].statistic for n in numbers):
            self._lay_out(cycle)
        for number in numbers:
            self._had_faults[number] = bool(self._members[number].pipeline.diagnoser.faults)
            self._write(number, self._writers[number].own, False, cycle)

    def _write(self, number: int, sensors: Indices, were_read: bool, cycle: int) -> None:
        pipeline, writer = self._members[number].pipeline, self._writers[number]
        follow_up = 0.0
        if not were_read:
            faults = pipeline.diagnoser.faults
            is_new = self._has_new_fault[number] = any(
                cycle - one.raised < NEW_FAULT_CYCLES for one in faults
            )
            follow_up = _follow_up_reads(pipeline, is_new) if faults else 0.0
        writer.write(sensors, were_read, self._now - (not were_read), follow_up)
        if writer.write_inputs:
            writer.write_inputs(sensors)

    def end_cycle(self) -> None:
        self._now += 1

    def present(self) -> Demand:
        """Return the demand for the coming cycle. The next call overwrites its arrays."""
        self._weigh(self._now)
        due = self._listed[: self._age(self._now)]
        if due.size:
            due = due[np.argsort(-self._sensors["rate"][due] * self._unread[due], kind="stable")]
        return self._demand._replace(urgent=due)

    def suspicion(self) -> Suspicion:
        """Return what a quiet budget must know for the coming cycle."""
        rows = self._hypotheses
        waiting = rows["waiting"] + rows["growth"] * (self._now - rows["written_at"])
        has_new_fault = self._has_new_fault & (not self._is_in_turn)
        followed = self._sensors["is_followed"]
        return Suspicion(
            rows["sweeps"],
            waiting,
            self._hypothesis_assets,
            has_new_fault,
            followed,
            self._alarms,
            self._sweep,
        )


def _follow_up_reads(pipeline: Pipeline, has_new_fault: bool) -> float:
    """Return the reads a cycle that an asset's standing faults get."""
    settings, reads = pipeline.settings, FOLLOW_UP_SHARE * pipeline.mean_reads
    if not (settings.share or settings.quiet_budget):
        return reads
    if has_new_fault and settings.quiet_budget:
        reads = FOLLOW_UP_SHARE * pipeline.budget
    is_changing = has_new_fault or any(fault.is_recovering for fault in pipeline.diagnoser.faults)
    return max(reads, FOLLOW_UP_READS[0 if is_changing else 1])


@lean_kernel
def _write(
    packed: Bytes,
    wanted: Records,
    share: float,
    sweep: float,
    places: Indices,
    hypotheses: Records,
    rows: Records,
    sensors: Indices,
    were_read: bool,
    now: int,
    follow_up: float,
) -> None:
    """Write the records of all of an asset's modes, and of some of its sensors with their catch-alls.

    packed : The packed `State` of the asset's statistic.
    wanted : WANTED, one for each of the asset's sensors: what its faults want read.
    share : The asset's prior probability of holding the next fault; 0 for `round-robin`.
    sweep : The asset's sweep, in cycles.
    places : The plant's number for each of the asset's sensors.
    hypotheses : The HYPOTHESIS records, from the asset's first one on. Updated.
    rows : The plant's SENSOR records. Updated.
    sensors : The sensors to write, numbered within the asset.
    were_read : Whether those sensors have just been read.
    now : The table's cycle that the statistic has reached.
    follow_up : The reads a cycle that the asset's faults get in all.
    """
    state = unpack(packed, packed[:0].view(RESIDUAL), packed[:0].view(SUPPLIED))
    control = state.control[0]
    for number in range(len(state.modes)):
        mode, row = state.modes[number], hypotheses[number]
        row.weight, row.growth, row.written_at = 0.0, 0.0, now
        for size in range(control.sizes):
            # A larger fault is found in fewer reads, so each is worth more.
            prior = share * mode.weight * SIZES[size] ** 2 / control.sizes
            row.weight += prior * (mode.r[size] * mode.temper + control.clock - mode.last)
            row.growth += prior
        row.waiting = row.growth * (control.clock - mode.last)
        faint = (1.0 - FAINT_SUSPECT) * mode.r[1] * mode.temper / control.sizes
        row.sweeps = (mode.mixed - faint) / sweep if share > 0.0 else 0.0
    total = 0.0
    for number in range(len(wanted) if follow_up else 0):
        total += wanted[number].worth
    for number in sensors:
        sensor, own = state.sensors[number], rows[places[number]]
        own.read_at, own.renewal = now if were_read else own.read_at, sensor.renewal
        own.rests_until = now + 1 + sensor.rests_until - control.cycle if sensor.eligible else math.inf
        is_swept = share > 0.0 and sensor.eligible and sensor.failures < 2
        # A restored fault wants nothing until its first review, and that comes only when its asset is read.
        part = wanted[number].worth / total if total > 0.0 else (not sensor.eligible) / len(sensors)
        own.rate = max(min(follow_up * part, 1.0), is_swept / control.revisit)
        own.is_followed = own.rate > is_swept / control.revisit
        if len(state.catch_alls):
            catch_all, row = state.catch_alls[number], hypotheses[len(state.modes) + number]
            row.growth, row.written_at = share * control.catch_share / len(state.sensors), own.read_at
            r = _suspicion(control, catch_all) if sensor.failures < 2 and share > 0.0 else 0.0
            faint = (catch_all.r[OWN_PART, 0] + catch_all.r[OWN_PART, 1]) / KINDS
            faint *= (1.0 - FAINT_SUSPECT) * (control.peak_log_period == math.inf)
            row.weight, row.sweeps = row.growth * r, (r - faint) / sweep
            is_restless = control.peak_log_period < math.inf and catch_all.regularity < RESTLESS_BELOW
            if is_restless and row.sweeps < RESTLESS_SWEEPS:
                row.weight = 0.0
            if share > 0.0 and state.catch_all_tree[len(state.catch_alls) + number].key == RECHECK:
                row.weight = row.sweeps = math.inf


@subkernel
def _suspicion(control: Any, catch_all: Any) -> float:
    """Return the part of a sensor's R that more reads could add to.

    A memory residual says all that it can in three reads, and a hold grows only with time.
    """
    if control.peak_log_period == math.inf:  # The model has no memory.
        return float(catch_all.mean_r)
    filters = catch_all.parts[OWN_PART] + catch_all.parts[JOINT_PART]
    return float(FILTERS_WORTH * filters + UNCONFIRMED_WORTH * catch_all.unconfirmed)


@lean_kernel
def _weigh_hypotheses(hypotheses: Records, weights: Floats, now: int) -> None:
    """Fill `weights` with each HYPOTHESIS record's weight in the cycle `now`."""
    largest, spikes = 0.0, 0
    for number, row in enumerate(hypotheses):
        weights[number] = row.weight + row.growth * (now - row.written_at)
        spikes += row.weight == math.inf
        largest = max(largest, weights[number] if row.weight < math.inf else 0.0)
    for number in range(len(weights) if spikes else 0):
        # A spike outranks everything, but must not round the rest to nothing.
        weights[number] = min(weights[number], SPIKE_PRIORITY * max(largest, 1e-9))


@lean_kernel
def _age_sensors(
    sensors: Records,
    starts: Indices,
    information: Floats,
    worth: Floats,
    unread: Floats,
    due: Indices,
    now: int,
) -> int:
    """Bring what depends on each sensor's age up to the cycle `now`. Return the number of sensors that are due.

    sensors : The plant's SENSOR records.
    starts, information : As in `Demand`, for reads that are fully independent of the last.
    worth : Receives `information`, reduced for a sensor that was read lately or is resting.
    unread : Receives the cycles since each sensor was read.
    due : Receives the sensors that must be read to keep up their `rate`.
    """
    count = 0
    for number, sensor in enumerate(sensors):
        waited = unread[number] = now - sensor.read_at
        freshness = waited / (waited + sensor.renewal + 1e-9) if sensor.rests_until <= now else 0.0
        for entry in range(starts[number], starts[number + 1]):
            worth[entry] = information[entry] * freshness
        if sensor.rate * waited > 1.0 - 1e-9:
            due[count] = number
            count += 1
    return count
