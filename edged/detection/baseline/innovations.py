"""Scores each read of a fitted model against its sensor's own filter, and against its block's filter."""

import math
from typing import Any, NamedTuple

from edged.detection.arrays import Floats, Indices, Records, record
from edged.detection.baseline.dynamics import JOINT as IN_BLOCK
from edged.detection.baseline.dynamics import OWN, Systems
from edged.detection.baseline.joint_filter import Beliefs, advance, learn, loosen_level, predict
from edged.detection.baseline.residuals import JOINT, LARGEST_RESIDUAL, NO_OWNER, SPREAD
from edged.detection.baseline.screen import is_held, note_deviation, note_value, screen_read
from edged.detection.baseline.sensor_filter import absorb, age, normal_score, step_variance, wander_rate
from edged.detection.kernel import lean_kernel, prefetch, subkernel
from edged.detection.tuning import (
    FARTHEST_LEVEL,
    LEAST_GAIN,
    OUTLIER,
    PLAIN_STEP,
    RECENT_READS,
    STEADY_VARIANCE,
    SUSPECT_R,
    WALK_SLACK,
)

# The one record of a fitted baseline's time.
CLOCK = record(
    "cycle "  # The present cycle.
    "count "  # The number of reads in this cycle.
    "anchors_frozen_until "  # No anchor moves before this cycle.
    "learning_delay",  # The cycles that a read waits before it is learned from.
    "sweep "  # The cycles that reading every sensor once takes.
    "hour",  # The hour of the week, or NaN.
)
# What the fitted kernels pass to each other about one read. Entry i goes with residual i.
READING = record(
    "hold",  # The cycles for which the value has been held.
    "raw "  # The value less the sensor's centre, in the sensor's units.
    "value "  # The value net of context and regime, in model sd.
    "doubt "  # The variance that an uncertain context or regime adds to `value`.
    "error "  # The innovation in model sd: of the block's filter if that is used, else of the sensor's own.
    "variance",  # The variance of `error`.
    "held "  # Whether the filters skip the read: it is a held value, a context, or adrift.
    "stale "  # Whether the sensor's context may have moved since it was last read.
    "adrift "  # Whether that context is lost.
    "suspect",  # Whether the sensor is claimed, has just had an outlier, or has a high R.
)


class Filters(NamedTuple):
    """The parameters and the state of the healthy filters."""

    sensors: Records  # SENSOR of `dynamics.py`, one a sensor.
    calibration: Records  # CALIBRATION, of shape (sensors, 2).
    blocks: Systems
    beliefs: Beliefs  # The state of the blocks' filters.
    tracks: Records  # TRACK: the state of each sensor's own filter.


class Reads(NamedTuple):
    """What all of a fitted baseline's kernels share."""

    clock: Records  # CLOCK, one record.
    screens: Records  # SCREEN, one a sensor.
    residuals: Records  # RESIDUAL. The first `clock.count` are this cycle's.
    readings: Records  # READING, one for each residual.


@lean_kernel
def take_reads(reads: Reads, sensors: Records, catch_alls: Records, chosen: Indices, values: Floats) -> None:
    """Begin a cycle: advance the clock, and start a residual and a reading for each read.

    Within a block, a read is predicted from those before it. So suspects are put last, and the order of the others is
    reversed each cycle.

    sensors : SENSOR of `dynamics.py`, one a sensor.
    catch_alls : The statistic's CATCH_ALL records, which say who is a suspect.
    chosen, values : The sensors that were read, and their values in the sensors' units.
    """
    clock = reads.clock[0]
    clock.cycle, clock.count = clock.cycle + 1, len(chosen)
    front, back = 0, len(chosen) - 1
    for turn in range(len(chosen)):
        read = turn if clock.cycle % 2 else len(chosen) - 1 - turn
        number = chosen[read]
        screen = reads.screens[number]
        late = screen.owner != NO_OWNER or screen.alert > 0 or catch_alls[number].mean_r > SUSPECT_R
        residual, reading = reads.residuals[back if late else front], reads.readings[back if late else front]
        front, back = front + int(not late), back - int(late)
        residual.sensor, residual.owner, residual.excused = number, screen.owner, False
        reading.suspect = late
        residual.failed = not (sensors[number].known and math.isfinite(values[read]))
        if not residual.failed:
            farthest = LARGEST_RESIDUAL * screen.sd
            reading.raw = min(max(values[read] - screen.mean, -farthest), farthest)
            reading.value, reading.doubt = reading.raw / screen.sd, 0.0
            reading.hold = note_value(screen, residual, values[read], clock.cycle)


@lean_kernel
def score_innovations(reads: Reads, filters: Filters) -> None:
    """Set each residual's innovation, deviation, cap and weight, and update `filters` with the reads.

    A filter does not learn from a spike, from a score beyond its gate, or from a sensor that a fault claims.
    """
    clock = reads.clock[0]
    for position in range(clock.count):
        residual, reading = reads.residuals[position], reads.readings[position]
        if position + 1 < clock.count:
            following = reads.residuals[position + 1].sensor
            prefetch(filters.sensors, following)
            prefetch(filters.tracks, following)
            prefetch(filters.calibration, following)
        if residual.failed:
            continue
        number = residual.sensor
        sensor, track, screen = filters.sensors[number], filters.tracks[number], reads.screens[number]
        own, joint = filters.calibration[number, OWN], filters.calibration[number, IN_BLOCK]
        gap = float(clock.cycle - track.cycle)
        _deviate(residual, reading, sensor, own, track, clock.cycle)
        note_deviation(screen, residual)
        reading.held = is_held(screen, reading.hold, abs(residual.deviation) * screen.declared)
        residual.symptoms[JOINT], residual.paired, residual.weight = 0.0, joint.used, 0.0
        if reading.held or screen.context:
            residual.cap, residual.spike, residual.independence, reading.held = 0.0, False, 0.0, True
            residual.symptoms[SPREAD] = math.nan
            continue

        variance = age(sensor, track, clock.cycle) + reading.doubt
        error = reading.value - track.level - track.ar
        width = math.sqrt(max(variance, sensor.least_variance)) * own.scale
        # The AR state soon absorbs part of a standing shift, and the innovations show only the residue.
        kept = math.exp(-sensor.ar_decay * gap)
        absorbed = max(kept * (track.ar_variance + track.covariance) / variance, 1e-9)
        residual.gain = max((1.0 - kept) / (1.0 - kept + absorbed), LEAST_GAIN) / width
        z = normal_score(error / width, own.tail)
        free = residual.owner == NO_OWNER
        if reading.adrift:
            # The read's error is that of the lost context, and is the same at every read. So only what no context
            # could explain is evidence, and the filters learn nothing.
            residual.innovation, residual.weight, reading.held = z, 1.0, True
            screen_read(screen, residual, abs(z) <= OUTLIER, abs(z))
            continue
        # The context may have jumped since it was read. Then a large error must wait for it, however heavy the tail.
        size = abs(error / width) if reading.stale else abs(z)
        waits = reading.stale and size > OUTLIER and screen.alert == 0
        settling = track.settling > 0 and sensor.wanders and not waits
        track.settling = max(track.settling - int(not waits), 0)
        # Under a new context, or just after a start, the level jumps to the read, which is then no evidence.
        rebased = free and (residual.excused or (settling and abs(z) > 3.0 and abs(error) < FARTHEST_LEVEL))
        if rebased:
            track.level = track.anchor = track.level + error
            track.level_variance += variance
            error, variance, z, residual.deviation = 0.0, 2.0 * variance, 0.0, 0.0
        residual.innovation, reading.error, reading.variance = z, error, width * width

        joint_error = joint_variance = joint_z = 0.0
        if track.block >= 0:
            if free and (sensor.wanders or rebased):
                trend = FARTHEST_LEVEL if rebased else min(sensor.drift * gap, FARTHEST_LEVEL)
                loosen_level(filters.blocks, filters.beliefs, track.block, track.slot, trend * trend)
            mean, joint_variance = predict(filters.blocks, filters.beliefs, track.block, track.slot)
            joint_error, joint_variance = reading.value - mean, joint_variance + reading.doubt
            joint_z = normal_score(joint_error / math.sqrt(joint_variance) / joint.scale, joint.tail)
            if joint.used:
                residual.symptoms[JOINT] = joint_z
                track.joint_error, track.joint_sd = joint_error, math.sqrt(joint_variance) * joint.scale
                reading.error, reading.variance = joint_error, joint_variance * joint.scale**2

        screen_read(
            screen,
            residual,
            False,
            max(size if waits and not rebased else abs(z), abs(residual.symptoms[JOINT])),
        )
        # Reads closer together than any in the recording may repeat each other's noise.
        fresh = min(gap / sensor.shortest_gap, 1.0)
        # The error that an old context leaves is much the same from read to read, so that part is no new evidence.
        own_share = 1.0 - min(reading.doubt / variance, 1.0) if reading.stale else 1.0
        residual.weight = 1.0 if abs(z) > OUTLIER else fresh * own_share
        residual.independence *= fresh
        residual.cap *= not residual.excused
        _limit_outliers(track, residual, z, abs(residual.symptoms[JOINT]) > OUTLIER)
        if not free or residual.spike:
            continue
        if abs(z) <= own.gate:
            level = track.level
            absorb(track, error, variance / fresh)
            # A steady level may creep, but must not follow a plain step and so hide it.
            reads_worth = 1.0 + 2.0 * (RECENT_READS - 1) * residual.independence
            # A level that was just set from one read, as under a new context, is itself in doubt.
            doubt = max(track.level_variance - STEADY_VARIANCE, 0.0)
            variance_of_mean = residual.transient / reads_worth + doubt
            if not sensor.wanders and screen.mean_deviation**2 > PLAIN_STEP**2 * variance_of_mean:
                # Only the way back to the fitted level is open, or a level that a fault had moved would stay there.
                track.level = min(max(track.level, min(level, 0.0)), max(level, 0.0))
            if track.block >= 0 and abs(joint_z) <= joint.gate:
                learn(filters.blocks, filters.beliefs, track.block, joint_error, joint_variance)
        _keep_anchor(track, min(max(z, -OUTLIER), OUTLIER), clock)
    advance(filters.blocks, filters.beliefs)


@subkernel
def _deviate(residual: Any, reading: Any, sensor: Any, own: Any, track: Any, cycle: int) -> None:
    """Set the fields of a residual that diagnosis uses: the deviation, its variances, and the SPREAD symptom.

    sensor, own, track : The sensor's SENSOR record, the CALIBRATION of its own filter, and its TRACK.
    """
    gap, elapsed, inflation = float(cycle - track.cycle), float(cycle - track.anchored), own.scale**2
    white = max(sensor.noise_variance, sensor.least_variance) + reading.doubt
    residual.deviation = reading.value - track.anchor
    residual.transient = (sensor.ar_variance + white) * inflation
    # A healthy level moves on under a fault, but is never allowed further than the whole recording spread.
    wander = wander_rate(sensor) * elapsed + (sensor.drift * elapsed) ** 2
    residual.persistent = track.anchor_variance + min(wander, 1.0 if sensor.wanders else STEADY_VARIANCE)
    residual.slack = math.sqrt(residual.persistent) * (WALK_SLACK if sensor.wanders else 1.0)
    renewed = math.tanh(0.5 * sensor.ar_decay * gap)
    residual.independence = (sensor.ar_variance + white) / (sensor.ar_variance / renewed + white)
    variance = (step_variance(sensor, gap) + 2.0 * reading.doubt) * inflation
    residual.symptoms[SPREAD] = (reading.value - track.value) / math.sqrt(variance)
    track.value = reading.value


@subkernel
def _limit_outliers(track: Any, residual: Any, z: float, is_alone: bool) -> None:
    """Reduce an outlier's cap and weight, so that a run of outliers gives no more evidence than health would lose.

    The filter does not absorb an outlier, so each read of a slow sensor at the top of a healthy swing is one again.
    Such a run is only as unlikely as its highest normal score `z`, plus the independent share of each later read. A
    read that `is_alone`, since the rest of its block did not move with it, keeps its full weight.
    """
    nats = 0.5 * z * z if abs(z) > OUTLIER else 0.0
    gained = max(nats - track.outlier_nats, residual.independence * nats)
    track.outlier_nats, track.unspent_nats = nats, track.unspent_nats + gained if nats else 0.0
    if nats and residual.cap > track.unspent_nats and not is_alone:
        residual.weight *= track.unspent_nats / residual.cap
        residual.cap = track.unspent_nats
    track.unspent_nats = max(track.unspent_nats - residual.cap, 0.0)


@subkernel
def _keep_anchor(track: Any, z: float, clock: Any) -> None:
    """Add the normal score `z` to the track's two CUSUMs. While both are low, save the level as the anchor."""
    track.rise, track.fall = max(track.rise + z - 0.5, 0.0), max(track.fall - z - 0.5, 0.0)
    quiet = max(track.rise, track.fall) < 0.5 and clock.cycle >= clock.anchors_frozen_until
    if quiet or track.anchored == 0:
        track.anchor, track.anchor_variance, track.anchored = track.level, track.level_variance, clock.cycle
