"""Each sensor's own filter, by restricted maximum likelihood on reads at any spacing."""

import itertools
import math

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.sensor_filter import NEVER, absorb, age
from edged.detection.kernel import kernel
from edged.detection.tuning import UNSEEN_WALK
from edged.learning.series import BREAK, Series

_DIFFUSE = 1e4
_TABLED_GAPS = 32
_AR_TIMES_SEEN = 40  # Time constants that the recording must span. A slower AR state is taken for wander.
_WANDER_MARGIN = 2.0  # A wander rate is known only to within a few times.
_LEAST_VARIANCE = 1e-10


def fit_sensors(sensors: Records, series: Series, refit: bool = False) -> Records:
    """A copy of `sensors` with filters fitted. A refit keeps the verdict on whether each level wanders."""
    fitted = sensors.copy()
    evidence = None if refit else 1 + 0.3 * math.log(len(sensors))  # Among many sensors, some seem to wander.
    for chunk in series.chunks():
        _fit_chunk(fitted[chunk], series.sensors(chunk), evidence)
    return fitted


def _fit_chunk(sensors: Records, series: Series, evidence: float | None) -> None:
    """A level wanders if that predicts better by `evidence` nats."""
    wanders = sensors["wanders"]
    counts = np.maximum(np.isfinite(series.readings).sum(axis=1), 2)
    span, gap = float(series.span), sensors["shortest_gap"]
    # The search is over the logs of the AR state's time, its variance over the noise's, and the wander rate.
    lowest = np.column_stack([np.log(0.6 * gap), np.full(len(gap), -4.0), -np.log(counts * span / 3)])
    slowest = np.maximum(span / _AR_TIMES_SEEN, 1.2 * gap)
    highest = np.column_stack([np.log(slowest), np.full(len(gap), 6.0), np.log(100 / gap)])
    results = np.zeros((2, len(gap), 5))
    for wandering in (False, True):
        which = np.arange(len(gap)) if evidence else np.flatnonzero(wanders == wandering)
        if len(which):
            results[int(wandering), which] = _search(
                series.sensors(which), lowest[which], highest[which], wandering
            )
    if evidence:
        wanders = (results[1, :, 3] - results[0, :, 3] > evidence) & sensors["known"]
    log_time, log_odds, log_rate, _, scale = np.where(wanders[:, None], results[1], results[0]).T
    scale = np.maximum(scale, _LEAST_VARIANCE)
    ar, noise = scale / (1 + np.exp(-log_odds)), scale / (1 + np.exp(log_odds))
    # With no movement to learn from, nothing says that a change would be absorbed.
    still = scale <= _LEAST_VARIANCE
    ar, noise = np.where(still, _LEAST_VARIANCE, ar), np.where(still, sensors["least_variance"], noise)
    decay, rate = np.exp(-log_time), _WANDER_MARGIN * scale * np.exp(log_rate)

    # A steady level is still only an estimate: give it four times the variance of the recording's mean.
    mean_error = (noise + ar / np.tanh(0.5 * decay * span / counts)) / counts
    # It may also wander too little for the recording to prove, and is given the rate that fits best.
    hint = (results[1, :, 3] - results[0, :, 3]).clip(0, 1) if evidence else 0.0
    unproven = 2.5 * span * hint * results[1, :, 4] * np.exp(results[1, :, 2])
    steady = np.maximum(4 * mean_error + unproven, sensors["level_variance"])
    roaming = np.maximum(15 * rate * span, 9 * (1 - scale).clip(0))
    sensors["level_variance"] = np.where(wanders, roaming, steady)
    sensors["level_decay"] = np.where(wanders, rate / (2 * roaming), 1 / (5 * span))
    sensors["ar_variance"], sensors["noise_variance"], sensors["ar_decay"] = ar, noise, decay
    sensors["drift"] = np.where(wanders, 3 * np.sqrt((1 - scale).clip(0)) / span, 0.0)
    sensors["wanders"] = wanders
    if evidence:
        fitted_rate = _WANDER_MARGIN * results[1, :, 4] * np.exp(results[1, :, 2])
        sensors["walk"] = np.where(
            wanders | still, 0.0, np.maximum(fitted_rate, UNSEEN_WALK * mean_error / span)
        )


def _search(series: Series, lowest: Floats, highest: Floats, wandering: bool) -> Floats:
    """For each sensor the best three logs, their log likelihood and the variance about the level.

    A coarse grid is refined twice: the likelihood often has two summits.
    """
    levels = (3, 3, 6) if wandering else (4, 4, 1)
    coarse = np.array(list(itertools.product(*((np.arange(count) + 0.5) / count for count in levels))))
    steps = (
        np.array(list(itertools.product(*((-1, 0, 1) if count > 1 else (0,) for count in levels)))) / levels
    )
    points = np.broadcast_to(coarse, (len(lowest), *coarse.shape))
    every = np.arange(len(lowest))
    for reach in (0.4, 0.15, 0.0):
        logs = lowest[:, None] + points * (highest - lowest)[:, None]
        candidates = np.stack(
            [np.exp(-logs[..., 0]), 1 / (1 + np.exp(-logs[..., 1])), np.exp(logs[..., 2]) * wandering], axis=1
        )
        fits = np.zeros((len(lowest), 2, points.shape[1]))
        _likelihoods(series.readings, series.cycles, candidates, fits)
        best = fits[:, 0].argmax(axis=1)
        points = (points[every, best][:, None] + reach * steps).clip(0, 1)
    return np.column_stack([logs[every, best], fits[every, :, best]])


@kernel
def _likelihoods(readings: Floats, cycles: Indices, candidates: Floats, fits: Floats) -> None:
    """Run every candidate (decay, AR share, wander rate) side by side, with the scale profiled out."""
    size = candidates.shape[2]
    work, kept = np.empty((8, size)), np.empty((_TABLED_GAPS + 1, size))
    level, ar, level_variance, covariance = work[0], work[1], work[2], work[3]
    ar_variance, squares, volume, log_volume = work[4], work[5], work[6], work[7]
    for sensor in range(len(readings)):
        decay, share, rate = candidates[sensor, 0], candidates[sensor, 1], candidates[sensor, 2]
        for k in range(size):
            level[k] = ar[k] = covariance[k] = squares[k] = log_volume[k] = 0.0
            level_variance[k] = _DIFFUSE
            ar_variance[k] = share[k]
            volume[k] = 1.0
            kept[1, k] = math.exp(-decay[k])
        tabled, scored, last = 1, 0, -BREAK
        for row in range(len(cycles)):
            value = readings[sensor, row]
            if math.isnan(value):
                continue
            gap, last = cycles[row] - last, cycles[row]
            while tabled < min(gap, _TABLED_GAPS) and gap <= _TABLED_GAPS:
                tabled += 1
                for k in range(size):
                    kept[tabled, k] = kept[tabled - 1, k] * kept[1, k]
            if gap > _TABLED_GAPS:
                for k in range(size):
                    kept[0, k] = math.exp(-min(decay[k] * gap, 50.0))
            fast = kept[gap if gap <= _TABLED_GAPS else 0]
            counted = 1.0 if gap < BREAK // 2 else 0.0
            for k in range(size):
                a = fast[k]
                own_level = level_variance[k] + min(rate[k] * gap, _DIFFUSE * 100.0)
                cross, own_ar = covariance[k] * a, a * a * (ar_variance[k] - share[k]) + share[k]
                to_level, to_ar = own_level + cross, own_ar + cross
                variance = to_level + to_ar + 1.0 - share[k]
                inverse, error = 1.0 / variance, value - level[k] - a * ar[k]
                level[k] += to_level * inverse * error
                ar[k] = a * ar[k] + to_ar * inverse * error
                level_variance[k] = own_level - to_level * to_level * inverse
                covariance[k] = cross - to_level * to_ar * inverse
                ar_variance[k] = own_ar - to_ar * to_ar * inverse
                squares[k] += counted * error * error * inverse
                volume[k] *= counted * (variance - 1.0) + 1.0
            scored += int(counted)
            if scored % 32 == 31:
                for k in range(size):
                    log_volume[k], volume[k] = log_volume[k] + math.log(volume[k]), 1.0
        for k in range(size):
            scale = squares[k] / scored if scored else 1.0
            fits[sensor, 0, k] = -0.5 * (
                log_volume[k] + math.log(volume[k]) + scored * math.log(scale + 1e-12)
            )
            fits[sensor, 1, k] = scale


@kernel
def own_errors(
    sensors: Records, tracks: Records, readings: Floats, cycles: Indices, errors: Floats, widths: Floats
) -> None:
    """Fill in each read's standardised prediction error, and the width that it was divided by."""
    for number in range(len(sensors)):
        sensor, track = sensors[number], tracks[number]
        for row in range(len(cycles)):
            value = readings[number, row]
            if math.isnan(value):
                continue
            first = abs(cycles[row] - track.cycle) >= BREAK // 2
            if first:
                track.cycle = cycles[row] + NEVER
            variance = age(sensor, track, cycles[row])
            error = value - track.level - track.ar
            if not (first and sensor.wanders):
                widths[number, row] = math.sqrt(max(variance, sensor.least_variance))
                errors[number, row] = error / widths[number, row]
            absorb(track, error, variance)
