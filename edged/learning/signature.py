"""Finds what a fault moved, and in which rows, in a recording that may begin or end healthy and may be sparse.

Values are net and in model sd. Neither the rows nor the signature is known at first, so the search alternates
between measuring the signature on some rows and finding the rows that fit it.
"""

import math
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Mask
from edged.detection.baseline.dynamics import OWN, Dynamics, memories_of, shows_quiet
from edged.detection.baseline.sensor_filter import step_variance, wander_rate
from edged.learning.series import Series

# A shift counts only if it is above this many sd of the reads about their level, however significant it is.
_LEAST_SHIFT = 0.2
# A change of spread counts only if it is by more than this factor, however significant it is.
_LEAST_SPREAD = 1.3
# A spread is measured as at least the root of this ratio of variances, so that a frozen sensor has a finite log.
_LEAST_VARIANCE_RATIO = 0.04
# A change of spread counts only if it rests on at least this many steps.
_FEWEST_STEPS = 5
# A sensor counts as quieter only below this share of its typical healthy spread, and by the usual margin too.
_QUIETER = 0.6
# Rows are left out as healthy, or taken as the fault, only on a log likelihood ratio of this many nats.
_HEALTHY_EVIDENCE = 10.0
# One read adds at most this many nats for its shift, and as many for its spread, so that no outlier places a fault.
_MOST_READ_EVIDENCE = 4
# A recording has a healthy start to measure from only if at least this many rows come before the fault.
_FEWEST_HEALTHY_ROWS = 5
# A stretch of fewer rows than this is not taken for the fault, since it may be a glitch.
_FEWEST_FAULTY_ROWS = 3
# The search alternates this many times from each first guess at the rows.
_ROUNDS = 3


class Signature(NamedTuple):
    """What one recording of a fault shows. The arrays have an entry for every sensor.

    shift : The change of the mean, in model sd.
    spread : The root mean square of the steps between reads, over that in health.
    shifted : Whether the shift is significant.
    respread : Whether the change of spread is significant.
    rows : The rows that hold the fault.
    """

    shift: Floats
    spread: Floats
    shifted: Mask
    respread: Mask
    rows: slice


def find_signature(dynamics: Dynamics, series: Series) -> Signature:
    """Return the signature of the fault in `series`, which is one recording.

    The search starts from three guesses at the faulty rows, and keeps the result with the plainest healthy start.
    If none has a plain one, the fault is measured from the healthy recording's mean.
    """
    finder = _Finder(dynamics, series)
    length = len(series.cycles)
    whole = slice(0, length)
    best, best_evidence = finder.measure(whole, None), 0.0
    for rows in (
        slice(length // 2, length),
        slice(length * 7 // 8, length),
        slice(length // 4, length * 3 // 4),
    ):
        for _ in range(_ROUNDS):
            found = finder.measure(rows, slice(0, max(rows.start, length // 20, 1)))
            rows, evidence = _best_stretch(finder.log_ratios(found))
        rows = finder.widened(rows)
        if rows.start >= _FEWEST_HEALTHY_ROWS and evidence > best_evidence:
            best, best_evidence = finder.measure(rows, slice(0, rows.start)), evidence
    if best_evidence < _HEALTHY_EVIDENCE:
        rows = _best_stretch(finder.log_ratios(finder.measure(whole, None)))[0]
        best = finder.measure(finder.widened(rows), None)
    return best


class _Finder:
    """Measures signatures on parts of one recording, and scores its rows against them.

    `measure` stores the reference that it measured shifts from, and `log_ratios` uses it. So `log_ratios` must
    always be given the latest result of `measure`.
    """

    def __init__(self, dynamics: Dynamics, series: Series) -> None:
        sensors = dynamics.sensors
        inflation = dynamics.calibration["scale"][:, OWN] ** 2
        self._sensors, self._series = sensors, series
        white = np.maximum(sensors["noise_variance"], sensors["least_variance"])
        # This is the healthy variance of a read about its level.
        self._variance = (sensors["ar_variance"] + white) * inflation
        self._quiet = dynamics.calibration["mean_absolute"][:, OWN]
        self._shows_quiet = shows_quiet(sensors, dynamics.calibration[:, OWN])
        self._reference = np.zeros(len(sensors))
        values, rows, _ = series.packed()
        gaps = np.diff(series.cycles[rows], axis=1).clip(1, series.span)
        steps = np.diff(values, axis=1) ** 2 / (step_variance(sensors[:, None], gaps) * inflation[:, None])
        # Each cell holds the squared step that ended there, over its healthy variance, so its mean is 1 in health.
        self._steps = np.full_like(series.readings, np.nan)
        np.put_along_axis(self._steps, rows[:, 1:], steps, axis=1)
        # The repeats of a sensor that holds its value are dropped, as they were when its filter was fitted.
        self._steps[(self._steps == 0) & (sensors["held"] & (sensors["shortest_gap"] > 1))[:, None]] = np.nan

    def measure(self, rows: slice, before: slice | None) -> Signature:
        """Return the signature of these `rows`.

        A steady sensor's shift is measured from the healthy recording's mean. A wandering level may have been
        elsewhere when the fault began, so it is measured from the rows `before`, if they are given and have reads
        of it.
        """
        sensors, cycles = self._sensors, self._series.cycles
        mean, error = self._mean(rows)
        self._reference = np.zeros(len(sensors))
        reference_variance = np.where(sensors["wanders"], 1.0, sensors["level_variance"])
        if before is not None:
            early, early_error = self._mean(before)
            elapsed = float(cycles[rows.stop - 1] - cycles[0])
            early_error += wander_rate(sensors) * elapsed / 3
            better = sensors["wanders"] & np.isfinite(early_error)
            self._reference[better], reference_variance[better] = early[better], early_error[better]
        shift = mean - self._reference
        # The largest of n healthy sensors is about root(2 log n) standard errors out, and a change must be beyond
        # that.
        critical_z = max(math.sqrt(2 * math.log(len(sensors))) + 1.2, 3.2)
        shifted = shift**2 > np.maximum(
            critical_z**2 * (error + reference_variance), _LEAST_SHIFT**2 * self._variance
        )

        # The largest step is left out, since it may be the shift at the start of the fault, which is not noise.
        steps = self._steps[:, rows]
        count = np.isfinite(steps).sum(axis=1) - 1
        total = np.nansum(steps, axis=1) - np.nan_to_num(np.fmax.reduce(steps, axis=1))
        spread = np.sqrt(np.maximum(total / np.maximum(count, 1), _LEAST_VARIANCE_RATIO))
        margin = np.exp(np.maximum(critical_z / np.sqrt(np.maximum(count, 1)), math.log(_LEAST_SPREAD)))
        quieter = (spread < _QUIETER * self._quiet / margin) & self._shows_quiet
        respread = (count >= _FEWEST_STEPS) & ((spread > margin) | quieter)
        watched = sensors["known"] & ~sensors["context"]
        return Signature(shift, spread, shifted & watched, respread & watched, rows)

    def log_ratios(self, found: Signature) -> Floats:
        """Return each row's log likelihood ratio, in nats, of the fault `found` against health."""
        spread = np.where(found.respread, found.spread, 1.0)[:, None]
        shift, variance = found.shift[found.shifted, None], self._variance[found.shifted, None]
        distance = self._series.readings[found.shifted] - self._reference[found.shifted, None]
        shift_ratios = shift * (distance - shift / 2) / (variance * np.maximum(spread[found.shifted], 1) ** 2)
        spread = spread[found.respread]
        spread_ratios = 0.5 * self._steps[found.respread] * (1 - spread**-2) - np.log(spread)
        bounds = -_MOST_READ_EVIDENCE, _MOST_READ_EVIDENCE
        return np.asarray(
            np.nansum(shift_ratios.clip(*bounds), axis=0) + np.nansum(spread_ratios.clip(*bounds), axis=0)
        )

    def widened(self, rows: slice) -> slice:
        """Extend `rows` over any earlier or later part that is unlike the main part of the fault, but is not
        healthy.
        """
        start, stop = rows.start, rows.stop
        length = len(self._series.cycles)
        while start and (found := self._faulty_part(slice(0, start))):
            start = found.start
        while stop < length and (found := self._faulty_part(slice(stop, length))):
            stop = found.stop
        return slice(start, stop)

    def _faulty_part(self, rows: slice) -> slice | None:
        """Return a stretch of `rows` that is plainly faulty, or None. It tries all of them, and then each half."""
        half = (rows.stop - rows.start) // 2
        for part in (rows, slice(rows.start + half, rows.stop), slice(rows.start, rows.stop - half)):
            found = self.measure(part, slice(0, max(part.start, (part.stop - part.start) // 5, 1)))
            log_ratios = self.log_ratios(found)[rows]
            if log_ratios[part.start - rows.start : part.stop - rows.start].sum() > 2 * _HEALTHY_EVIDENCE:
                stretch = _best_stretch(log_ratios)[0]
                return slice(rows.start + stretch.start, rows.start + stretch.stop)
        return None

    def _mean(self, rows: slice) -> tuple[Floats, Floats]:
        """Return each sensor's mean over `rows`, and the variance of that mean, allowing for autocorrelation.

        The variance is infinite for a sensor with fewer than two reads.
        """
        readings, cycles = self._series.readings[:, rows], self._series.cycles[rows]
        count = np.isfinite(readings).sum(axis=1)
        spacing = (cycles[-1] - cycles[0] + 1) / np.maximum(count, 1)
        independent = np.maximum(count / (1 + memories_of(self._sensors) / spacing), 1)
        mean = np.nansum(readings, axis=1) / np.maximum(count, 1)
        return mean, np.where(count > 1, self._variance / independent, np.inf)


def _best_stretch(log_ratios: Floats) -> tuple[slice, float]:
    """Return the consecutive rows with the highest sum of `log_ratios`, and the evidence for their start, in nats.

    That evidence is the lesser of how faulty those rows look, and how healthy the rows before them look. An end
    that is not plainly healthy stays in the stretch, and so does everything if no stretch is plainly faulty. The
    evidence is 0 if the stretch begins at the first row.
    """
    sums = np.concatenate([[0.0], np.cumsum(log_ratios)])
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = stop - int(sums[stop::-1].argmin())
    if sums[stop] - sums[start] < _HEALTHY_EVIDENCE or stop - start < _FEWEST_FAULTY_ROWS:
        return slice(0, len(log_ratios)), 0.0
    stop = stop if sums[stop] - sums[-1] > _HEALTHY_EVIDENCE else len(log_ratios)
    if -sums[start] < _HEALTHY_EVIDENCE:
        return slice(0, stop), 0.0
    return slice(start, stop), float(min(-sums[start], sums[stop] - sums[start]))
