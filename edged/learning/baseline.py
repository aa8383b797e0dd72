"""Fits the filters of the healthy plant on all rows, and calibrates them on each fold by a fit to the other two.

Every series here is net, and in model sd.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.dynamics import CALIBRATION, JOINT, OWN, Dynamics, Systems, regularity_of
from edged.detection.baseline.joint_filter import fresh_beliefs
from edged.detection.baseline.sensor_filter import fresh_tracks
from edged.detection.tuning import LEAST_REGULARITY
from edged.learning.blocks import MOST_SENSORS, find_groups, fit_blocks, joint_errors
from edged.learning.calibration import assess, scores_of
from edged.learning.sensor_fit import fit_sensors, own_errors
from edged.learning.series import BREAK, Series, chunks_of
from edged.learning.survey import Survey

# The healthy rows are cut into this many folds. Each costs one more fit and one more replay.
FOLDS = 3
# A monitor reads most sensors only now and then, so filters are also tested on "far" reads, this many rows apart.
# "Close" reads are all those in the recording.
_FAR = 6
# A sensor uses its block only if that improves its held-out log density by more than this many nats a read.
_LEAST_GAIN = 0.02
# A wandering sensor's normal scores are allowed a bias of at least this times its level's share of the variance.
# Such a level keeps to one slope for longer than a random walk does, which biases the innovations.
_SLOPE_BIAS = 0.4
# A block's normal scores are allowed a further bias of this over the root of the number of held-out rows, because
# the error of each of its many coefficients leaves a little.
_ESTIMATION_BIAS = 4
# A sensor in no block is given this many degrees of freedom for its unused joint filter, so that the record is valid.
_UNUSED_TAIL = 30.0
# A sensor may join a block only if it was read in at least this share of the rows. Sparser reads cannot test what a
# block would predict from close ones.
_LEAST_FULLNESS = 0.7
# Blocks are tested on at most this many held-out cells, since joint filters are slow.
_MOST_JOINT_CELLS = 1_500_000
# A site stores about this many cells of held-out normal scores, for close and for far reads, which bounds the file.
_MOST_SCORES = 1_000_000
# The normal scores of at least this many rows are stored, however large the site is.
_FEWEST_SCORE_ROWS = 48
# A normal score is stored as a whole number of steps, of which this many make 1. The model's format fixes it.
_SCORE_STEPS = 16
# A stored normal score is clipped to this size, so that it fits in a byte.
_LARGEST_SCORE = 4


class Fold(NamedTuple):
    """One held-out stretch of the healthy rows, with what was fitted without it.

    rows : The rows that are held out.
    sensors : SENSOR records, with the own filters fitted on the other rows.
    calibration : (sensors, 2) CALIBRATION records, whose gates and tempers leave out this fold's extremes.
    blocks : The blocks, fitted on the other rows.
    """

    rows: slice
    sensors: Records
    calibration: Records
    blocks: Systems


class Errors(NamedTuple):
    """The innovations of some filters. Both arrays have the rows as their last axis, and NaN where nothing was
    scored.

    errors : Each innovation over its predicted sd.
    widths : That predicted sd, in model sd.
    """

    errors: Floats
    widths: Floats


def learn_baseline(
    found: Survey, site_size: int, progress: Callable[[float], None]
) -> tuple[Dynamics, list[Fold]]:
    """Fit and calibrate the own filters and the blocks. Returns dynamics with no modes or memory, and the folds.

    `site_size` is the number of sensors in all assets. On a large site each asset stores less, and has no blocks.
    `progress` takes the fraction done.
    """
    series, count = found.clean, len(found.sensors)
    sensors = fit_sensors(found.sensors, series)
    progress(0.25)
    # There is a calibration for each fold, and a last one for the model. Each fold holds a view of its own, so the
    # writes below reach it.
    calibrations = np.zeros((FOLDS + 1, count, 2), CALIBRATION)
    edges = np.linspace(0, len(series.cycles), FOLDS + 1).astype(int).tolist()
    folds = []
    for number, rows in enumerate(map(slice, edges, edges[1:]), 1):
        fitted = fit_sensors(sensors, training_rows(series, rows), refit=True)
        folds.append(Fold(rows, fitted, calibrations[number - 1], Systems.empty()))
        progress(0.25 + 0.1 * number)

    calibration = calibrations[-1]
    kept_rows = min(max(_MOST_SCORES // site_size, _FEWEST_SCORE_ROWS), len(series.cycles))
    scores = np.zeros((2, count, kept_rows), np.int8)
    for chunk in series.chunks():
        close, far = (_own_errors(series, chunk, folds, stride).errors for stride in (1, _FAR))
        calibrations[:, chunk, OWN] = assess(close, far, edges, sensors["shortest_gap"][chunk])
        scores[:, chunk] = [
            _bytes(scores_of(errors[:, -kept_rows:], calibration[chunk, OWN])) for errors in (close, far)
        ]
    # The whole variance is 1 in model sd, so what the AR state and the noise leave of it is the level's share.
    level_share = sensors["wanders"] * (1 - sensors["ar_variance"] - sensors["noise_variance"]).clip(0)
    calibrations["used"][..., OWN] = sensors["known"]
    calibrations["scale"][..., JOINT] = 1.0
    calibrations["tail"][..., JOINT] = _UNUSED_TAIL
    progress(0.7)

    eligible = sensors["known"] & ~sensors["coarse"] & ~sensors["context"]
    eligible &= np.isfinite(series.readings).mean(axis=1) >= _LEAST_FULLNESS
    eligible &= is_regular(sensors, calibration) and site_size <= MOST_SENSORS
    block_sensors = _useful_blocks(found, eligible, folds, calibrations)
    calibrations["bias"] = np.maximum(calibrations["bias"], _SLOPE_BIAS * level_share[:, None])
    folds = [
        fold._replace(blocks=fit_blocks(block_sensors, fold.sensors, training_rows(series, fold.rows)))
        for fold in folds
    ]
    dynamics = replace(
        Dynamics.white(sensors["centre"], sensors["unit"]),
        sensors=sensors,
        calibration=calibration.copy(),
        blocks=fit_blocks(block_sensors, sensors, series),
        scores=scores,
    )
    return dynamics, folds


def is_regular(sensors: Records, calibration: Records) -> bool:
    """Whether the own filters needed so little tempering that blocks and mode filters are worth fitting."""
    return regularity_of(sensors, calibration)[1] >= LEAST_REGULARITY


def training_rows(series: Series, held_out: slice) -> Series:
    """Return a copy of `series` without the rows that are `held_out`. The cycles stay, so those rows leave a gap."""
    keep = np.ones(len(series.cycles), np.bool_)
    keep[held_out] = False
    return series.rows(keep)


def system_errors(systems: Systems, series: Series) -> Errors:
    """Run the joint filters over `series`. Each array of the result is (systems, sensors of the largest, rows)."""
    found = Errors(*np.full((2, *systems.sensors.shape, len(series.cycles)), np.nan))
    joint_errors(systems, fresh_beliefs(systems), series.readings, series.cycles, *found)
    return found


def thinned(series: Series, share: float) -> Series:
    """Return a copy of `series` that keeps each cell with probability `share`. The seed is fixed, so fits repeat."""
    dropped = np.random.default_rng(0).random(series.readings.shape, np.float32) >= share
    return Series(np.where(dropped, np.nan, series.readings), series.cycles)


def _own_errors(series: Series, chunk: slice, folds: list[Fold], stride: int) -> Errors:
    """Return the innovations (sensors in `chunk`, rows) of each fold, under the filters that were fitted without it.

    With a `stride` of n, each read is predicted only from the reads a multiple of n rows before it. For that, a
    fold is dealt into n interleaved recordings with breaks between them, and its results are in that order.
    """
    parts = []
    for fold in folds:
        part = series.sensors(chunk).rows(fold.rows)
        phases = np.arange(len(part.cycles)) % stride
        order = np.argsort(phases, kind="stable")
        part = Series(part.readings, part.cycles + phases * (series.cycles[-1] + BREAK)).rows(order)
        parts.append(_errors_alone(fold.sensors[chunk], part))
    return Errors(*np.concatenate(parts, axis=2))


def _errors_alone(sensors: Records, series: Series) -> Errors:
    """Run each sensor's own filter over `series`, and return innovations of the same shape."""
    found = Errors(*np.full((2, *series.readings.shape), np.nan))
    own_errors(sensors, fresh_tracks(sensors), series.readings, series.cycles, *found)
    return found


def _useful_blocks(
    surveyed: Survey, eligible: Mask, folds: list[Fold], calibrations: Records
) -> list[Indices]:
    """Find blocks among the `eligible` sensors, and return the sensor numbers of those that are worth keeping.

    A block is kept if it predicts the held-out reads of one of its sensors better than that sensor's own filter
    does. This also writes the JOINT column of `calibrations`, which is (folds + 1, sensors, 2).
    """
    series = surveyed.clean
    length = _MOST_JOINT_CELLS // len(eligible) // FOLDS
    parts = [
        series.rows(slice(fold.rows.start, min(fold.rows.stop, fold.rows.start + length))) for fold in folds
    ]
    own = np.concatenate(
        [_errors_alone(fold.sensors, part).errors for fold, part in zip(folds, parts, strict=True)], 1
    )
    block_sensors = find_groups(own, eligible)
    if not block_sensors:
        return []
    in_blocks = np.concatenate(block_sensors)
    # The innovations, and the gains in nats a read, are gathered for close reads and for far reads.
    held_out: tuple[list[Floats], list[Floats]] = ([], [])
    gains = np.zeros((2, len(in_blocks)))
    for fold, part in zip(folds, parts, strict=True):
        blocks = fit_blocks(block_sensors, fold.sensors, training_rows(series, fold.rows))
        is_sensor = np.arange(blocks.sensors.shape[1]) < blocks.sizes[:, None]
        for spacing, reads in enumerate((part, thinned(part, 1 / _FAR))):
            joint = Errors(*(array[is_sensor] for array in system_errors(blocks, reads)))
            alone = _errors_alone(fold.sensors[in_blocks], reads.sensors(in_blocks))
            gain = _log_density(joint) - _log_density(alone)
            gains[spacing] += np.nansum(gain, axis=1) / np.maximum(np.isfinite(gain).sum(axis=1), 1) / FOLDS
            held_out[spacing].append(joint.errors)
    close, far = (np.concatenate(errors, axis=1) for errors in held_out)
    edges = np.cumsum([0, *(len(part.cycles) for part in parts)]).tolist()
    for chunk in chunks_of(close):
        calibrations[:, in_blocks[chunk], JOINT] = assess(
            close[chunk], far[chunk], edges, np.ones(len(in_blocks))[chunk]
        )
    calibrations["bias"][:, in_blocks, JOINT] += _ESTIMATION_BIAS / np.sqrt(edges[-1])
    calibrations["used"][:, in_blocks, JOINT] = gains.mean(axis=0) > _LEAST_GAIN
    return [block for block in block_sensors if calibrations["used"][-1, block, JOINT].any()]


def _log_density(found: Errors) -> Floats:
    """Return each read's log density, less a constant. It is Student's with 10 degrees of freedom, so that no single
    outlier decides a comparison.
    """
    return np.asarray(-np.log(found.widths) - 5.5 * np.log1p(found.errors**2 / 8))


def _bytes(scores: Floats) -> NDArray[np.int8]:
    """Return normal scores in the form of `Dynamics.scores`, with 0 for an empty cell."""
    bound = _LARGEST_SCORE * _SCORE_STEPS
    return np.asarray(np.round(np.nan_to_num(scores) * _SCORE_STEPS).clip(-bound, bound), np.int8)
