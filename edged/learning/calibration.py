"""Measures how far each filter can be trusted, from its innovations on held-out rows.

The result is a CALIBRATION record. `scale` and `tail` turn an innovation into a normal score. `bias` is the mean
score that health may show, `gate` the size beyond which a score is an outlier, and `temper` the factor on its
evidence.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Records
from edged.detection.baseline.dynamics import CALIBRATION
from edged.detection.baseline.sensor_filter import normal_score
from edged.detection.kernel import kernel
from edged.detection.statistic.catch_all import KINDS, kind_log_ratio
from edged.detection.tuning import OUTLIER, OUTLIER_WINDOW
from edged.learning.series import Series

# The degrees of freedom of each filter's Student-t distribution are chosen from these, by likelihood.
_TAILS = np.array([3.0, 4.0, 6.0, 10.0, 30.0, 100.0])
# Each degree of freedom needs this many reads, since a short recording cannot show that the tails are light.
_READS_A_DEGREE = 3.0
# Having few reads never lowers the degrees of freedom below this.
_CAUTIOUS_TAIL = 6.0
# This many standard errors are taken off the mean score, so that chance alone seldom counts as bias.
_BIAS_ERRORS = 1.5
# The gate is this many times the largest healthy score, so that what was seen in health stays inside it.
_GATE_MARGIN = 1.1
# The temper is 1 / (1 + this times the relative excess of evidence). A value above 1 tempers by more than the
# recording demands, since later operation may be worse.
_TEMPER_MARGIN = 1.5
# A sparsely read sensor's evidence is multiplied by at most this, to allow for the reads that were not made.
_MOST_UNSEEN = 10
# An array of extremes has this many CUSUM maxima for each sensor: for a small, a middling and a large shift, and
# for more noise. They match the entries of `temper`.
_CUSUMS = 4
# The largest size of any normal score follows them, in the column with this number.
_LARGEST = _CUSUMS


def assess(close: Floats, far: Floats, edges: Sequence[int], shortest_gaps: Floats) -> Records:
    """Calibrate one filter for each sensor, and return CALIBRATION records of shape (folds + 1, sensors).

    close : (sensors, rows) Held-out standardised innovations, with every read used.
    far : The same, with the reads further apart.
    edges : The first row of each fold, and then the number of rows.
    shortest_gaps : (sensors,) The closest spacing of each sensor's reads, in cycles.

    The records for a fold leave that fold's extremes out of `gate` and `temper`, so that it can be replayed fairly.
    The last records use all folds. `used` is left for the caller to set.
    """
    calibration = np.zeros(len(close), CALIBRATION)
    counts = [np.maximum(np.isfinite(errors).sum(axis=1), 1) for errors in (close, far)]
    rms = [np.sqrt(np.nansum(errors**2, axis=1) / n) for errors, n in zip((close, far), counts, strict=True)]
    # The scale is itself an estimate, so it is widened by one standard error. Far reads widen it only by as much as
    # they plainly need, and it is never below 1.
    doubts = [1 + 1 / np.sqrt(2 * count) for count in counts]
    calibration["scale"] = np.maximum(np.maximum(rms[0], rms[1] / doubts[1]), 1.0) * doubts[0]
    squares = (close / np.maximum(rms[0], 1e-6)[:, None]).astype(np.float32) ** 2
    fits = [_student_fit(squares, tail, counts[0]) for tail in _TAILS.tolist()]
    calibration["tail"] = np.minimum(
        _TAILS[np.argmax(fits, axis=0)], np.maximum(counts[0] / _READS_A_DEGREE, _CAUTIOUS_TAIL)
    )

    scores = [scores_of(errors, calibration) for errors in (close, far)]
    for values, count in zip(scores, counts, strict=True):
        calibration["bias"] = np.maximum(
            calibration["bias"], np.abs(np.nansum(values, axis=1)) / count - _BIAS_ERRORS / np.sqrt(count)
        )
    calibration["mean_absolute"] = (
        np.nansum(np.abs(scores[0]), axis=1) / counts[0] * math.sqrt(math.pi / 2)
    ).clip(0.05, 1.0)
    extremes = np.zeros((len(edges) - 1, len(close), _CUSUMS + 1))
    for values, (fold, (start, stop)) in itertools.product(scores, enumerate(itertools.pairwise(edges))):
        _note_extremes(
            np.ascontiguousarray(values[:, start:stop]), calibration["bias"].copy(), extremes[fold]
        )
    # A spell of unusual scores would have given more evidence if the sensor had been read in every cycle of it, so
    # the maxima of a sparsely read sensor are scaled up, as far as its scores come in spells.
    unseen = (close.shape[1] / counts[0] / shortest_gaps).clip(1, _MOST_UNSEEN) - 1
    extremes[..., :_CUSUMS] *= (1 + unseen * _persistence(scores[0]))[:, None]
    result = np.tile(calibration, (len(edges), 1))
    for fold, without_fold in enumerate(result):
        highest = extremes[np.arange(len(extremes)) != fold].max(axis=0)
        without_fold["gate"] = np.maximum(_GATE_MARGIN * highest[:, _LARGEST], OUTLIER)
        # If the model is right, a CUSUM of log likelihood ratios over n reads peaks at about log n. Evidence that
        # went higher is tempered until it would not have.
        excess = highest[:, :_CUSUMS] / (np.log(counts[0]) + 1.0)[:, None] - 1
        without_fold["temper"] = 1 / (1 + _TEMPER_MARGIN * excess.clip(0))
    return result


def _persistence(scores: Floats) -> Floats:
    """Return for each sensor, from 0 to 1, how plainly a normal score or its size is correlated with the next."""
    values, _, counts = Series(scores, np.arange(scores.shape[1])).packed()
    counts, strongest = np.maximum(counts, 1), np.zeros(len(scores))
    for feature in (values, np.abs(values)):
        centred = np.nan_to_num(feature - np.nansum(feature, axis=1, keepdims=True) / counts[:, None])
        correlation = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-12)
        strongest = np.maximum(strongest, correlation - 2 / np.sqrt(counts))
    return np.minimum(strongest / np.maximum(0.1, 2 / np.sqrt(counts)), 1.0)


def scores_of(errors: Floats, calibration: Records) -> Floats:
    """Return the normal scores of standardised innovations (sensors, rows), given a CALIBRATION record a sensor."""
    return np.asarray(normal_score(errors / calibration["scale"][:, None], calibration["tail"][:, None]))


def _student_fit(squares: NDArray[np.float32], tail: float, counts: Floats) -> Floats:
    """Return each sensor's mean log likelihood, less a constant, under a Student-t distribution of variance 1.

    `squares` (sensors, rows) are squared innovations with a mean of 1, `tail` is the degrees of freedom, and
    `counts` the number of reads of each sensor.
    """
    constant = math.lgamma((tail + 1) / 2) - math.lgamma(tail / 2) - 0.5 * math.log(tail - 2)
    return np.asarray(constant - (tail + 1) / 2 * np.nansum(np.log1p(squares / (tail - 2)), axis=1) / counts)


@kernel
def _note_extremes(scores: Floats, biases: Floats, extremes: Floats) -> None:
    """Run the catch-all's tests over normal scores as CUSUMs, and record the highest value that each reaches.

    An outlier with no other shortly before it adds no evidence, as in the monitor.

    Parameters
    ----------
    scores : (sensors, rows) Normal scores, with NaN where a sensor was not read.
    biases : (sensors,) The mean score, in either direction, that does not count as a shift.
    extremes : (sensors, _CUSUMS + 1) Raised in place to the maximum of each CUSUM in nats, with the upward and
        downward tests of a shift sharing a column; and in the last column, to the largest size of a score.
    """
    sums = np.empty(KINDS)
    for sensor in range(len(scores)):
        alert = 0
        for kind in range(KINDS):
            sums[kind] = 0.0
        for row in range(scores.shape[1]):
            score = scores[sensor, row]
            if math.isnan(score):
                continue
            extremes[sensor, _LARGEST] = max(extremes[sensor, _LARGEST], abs(score))
            lone = abs(score) > OUTLIER and alert == 0
            alert = OUTLIER_WINDOW if abs(score) > OUTLIER else max(alert - 1, 0)
            for kind in range(0 if lone else KINDS):
                sums[kind] = max(sums[kind] + kind_log_ratio(kind, score, biases[sensor]), 0.0)
                extremes[sensor, kind // 2] = max(extremes[sensor, kind // 2], sums[kind])
