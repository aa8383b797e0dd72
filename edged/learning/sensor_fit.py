"""Fits each sensor's own Kalman filter, by restricted maximum likelihood on reads at any spacing.

The model is that of `edged.detection.baseline.sensor_filter`: read = level + AR(1) state + white noise, in model
sd. It is fitted twice, with a constant level and with one that is a random walk. The likelihood is searched over
three parameters, on a log scale:

- the time constant of the AR state, in cycles;
- the odds of the AR state, which are its variance over that of the noise;
- the wander rate, which is the variance that the level gains a cycle, over the fast variance.

The *fast variance* is that of the AR state and the noise together. It has a closed form, so it needs no search.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.sensor_filter import NEVER, absorb, age
from edged.detection.kernel import kernel
from edged.detection.tuning import UNSEEN_WALK
from edged.learning.series import BREAK, BREAK_GAP, Series

# The level starts with this many times the fast variance as its variance, which in effect says that it is unknown.
_DIFFUSE = 1e4
# The decay of the AR state is tabulated for gaps of up to this many cycles, which saves most exponentials.
_TABLED_GAPS = 32
# The product of the innovation variances is moved into a sum of logs once in this many reads, before it overflows.
_READS_A_LOG = 32
# The recording must span this many time constants of the AR state. A slower state cannot be told from wander.
_AR_TIMES_SEEN = 40
# The log odds of the AR state are searched between these two, which are nearly white noise and nearly no noise.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -4.0, 6.0
# A fitted wander rate is multiplied by this, because it is known only to within a factor of a few.
_WANDER_MARGIN = 2.0
# A fitted fast variance is at least this, in model sd squared. A sensor that reaches it did not move at all.
_LEAST_VARIANCE = 1e-10


class _Estimates(NamedTuple):
    """The best parameters that the search found. Each field has an entry for each sensor.

    log_time : The log of the AR state's time constant, in cycles.
    log_odds : The log of the AR state's variance over that of the noise.
    log_rate : The log of the wander rate. It means nothing if the level was held constant.
    log_likelihood : The log likelihood of these parameters, less a constant.
    fast_variance : The variance of the AR state and the noise together, in model sd squared.
    """

    log_time: Floats
    log_odds: Floats
    log_rate: Floats
    log_likelihood: Floats
    fast_variance: Floats


def fit_sensors(sensors: Records, series: Series, refit: bool = False) -> Records:
    """Return a copy of the SENSOR records `sensors`, with the filters fitted to `series`, which is in model sd.

    A `refit`, as for a fold, keeps `wanders` and `walk` as they are, and never lowers a steady level's variance.
    """
    fitted = sensors.copy()
    # Among many sensors some will seem to wander by chance, so the evidence that is needed grows with their number.
    evidence = None if refit else 1 + 0.3 * math.log(len(sensors))
    for chunk in series.chunks():
        _fit_chunk(fitted[chunk], series.sensors(chunk), evidence)
    return fitted


def _fit_chunk(sensors: Records, series: Series, evidence: float | None) -> None:
    """Write the parameters of the filters into `sensors`.

    A level wanders if that raises the log likelihood by more than `evidence` nats. With None, `wanders` is kept.
    """
    wanders = sensors["wanders"]
    counts = np.maximum(np.isfinite(series.readings).sum(axis=1), 2)
    span, gap = float(series.span), sensors["shortest_gap"]
    # The bounds of the search are (sensors, 3), for the log time constant, the log odds and the log wander rate.
    lowest = np.column_stack(
        [np.log(0.6 * gap), np.full(len(gap), _LEAST_LOG_ODDS), -np.log(counts * span / 3)]
    )
    slowest = np.maximum(span / _AR_TIMES_SEEN, 1.2 * gap)
    highest = np.column_stack([np.log(slowest), np.full(len(gap), _MOST_LOG_ODDS), np.log(100 / gap)])
    # The first index of `results` is 0 for the fit with a constant level, and 1 for that with a wandering one.
    results = np.zeros((2, len(gap), len(_Estimates._fields)))
    for wandering in (False, True):
        which = np.arange(len(gap)) if evidence else np.flatnonzero(wanders == wandering)
        if len(which):
            results[int(wandering), which] = _search(
                series.sensors(which), lowest[which], highest[which], wandering
            )
    if_steady, if_wandering = _Estimates(*results[0].T), _Estimates(*results[1].T)
    gain = if_wandering.log_likelihood - if_steady.log_likelihood
    if evidence:
        wanders = (gain > evidence) & sensors["known"]
    best = _Estimates(*np.where(wanders[:, None], results[1], results[0]).T)
    fast_variance = np.maximum(best.fast_variance, _LEAST_VARIANCE)
    ar, noise = fast_variance / (1 + np.exp(-best.log_odds)), fast_variance / (1 + np.exp(best.log_odds))
    # A sensor that never moved gets only its rounding noise and no AR state, so that its filter absorbs no change.
    still = fast_variance <= _LEAST_VARIANCE
    ar, noise = np.where(still, _LEAST_VARIANCE, ar), np.where(still, sensors["least_variance"], noise)
    decay = np.exp(-best.log_time)
    rate = _WANDER_MARGIN * fast_variance * np.exp(best.log_rate)

    # A steady level is still only an estimate, so its variance is four times that of the recording's mean.
    mean_error = (noise + ar / np.tanh(0.5 * decay * span / counts)) / counts
    # It may also wander too little for the recording to prove. As far as wander fitted better, the level is allowed
    # the variance that the best wander rate would add over 2.5 recordings.
    hint = gain.clip(0, 1) if evidence else 0.0
    unproven = 2.5 * span * hint * if_wandering.fast_variance * np.exp(if_wandering.log_rate)
    steady = np.maximum(4 * mean_error + unproven, sensors["level_variance"])
    # A wandering level is stored as a very slow AR(1) process. Its variance is what it would gain in 15 recordings,
    # and its sd is at least three times the sd that it showed. Its decay then gives it the fitted rate.
    roaming = np.maximum(15 * rate * span, 9 * (1 - fast_variance).clip(0))
    sensors["level_variance"] = np.where(wanders, roaming, steady)
    sensors["level_decay"] = np.where(wanders, rate / (2 * roaming), 1 / (5 * span))
    sensors["ar_variance"], sensors["noise_variance"], sensors["ar_decay"] = ar, noise, decay
    # The drift is the slope a cycle of a straight line that would cross three of the level's sd in one recording.
    sensors["drift"] = np.where(wanders, 3 * np.sqrt((1 - fast_variance).clip(0)) / span, 0.0)
    sensors["wanders"] = wanders
    if evidence:
        # A steady level is still allowed a slow random walk, as large as the recording could have failed to show.
        fitted_rate = _WANDER_MARGIN * if_wandering.fast_variance * np.exp(if_wandering.log_rate)
        sensors["walk"] = np.where(
            wanders | still, 0.0, np.maximum(fitted_rate, UNSEEN_WALK * mean_error / span)
        )


def _search(series: Series, lowest: Floats, highest: Floats, wandering: bool) -> Floats:
    """Maximise each sensor's likelihood, and return (sensors, 5) in the order of the fields of `_Estimates`.

    `lowest` and `highest` (sensors, 3) bound the logs of the parameters. Unless `wandering`, the level is constant.
    The search takes a coarse grid and refines it twice, because the likelihood often has two maxima.
    """
    grid_sizes = (3, 3, 6) if wandering else (4, 4, 1)
    coarse = np.array(list(itertools.product(*((np.arange(count) + 0.5) / count for count in grid_sizes))))
    moves = (
        np.array(list(itertools.product(*((-1, 0, 1) if count > 1 else (0,) for count in grid_sizes))))
        / grid_sizes
    )
    points = np.broadcast_to(coarse, (len(lowest), *coarse.shape))
    every = np.arange(len(lowest))
    # Each pass sets the spacing of the next, as a share of the coarse grid's. The last pass has no next.
    for reach in (0.4, 0.15, 0.0):
        logs = lowest[:, None] + points * (highest - lowest)[:, None]
        candidates = np.stack(
            [np.exp(-logs[..., 0]), 1 / (1 + np.exp(-logs[..., 1])), np.exp(logs[..., 2]) * wandering], axis=1
        )
        fits = np.zeros((len(lowest), 2, points.shape[1]))
        _likelihoods(series.readings, series.cycles, candidates, fits)
        best = fits[:, 0].argmax(axis=1)
        points = (points[every, best][:, None] + reach * moves).clip(0, 1)
    return np.column_stack([logs[every, best], fits[every, :, best]])


@kernel
def _likelihoods(readings: Floats, cycles: Indices, candidates: Floats, fits: Floats) -> None:
    """Run a Kalman filter for every candidate set of parameters, and give the log likelihood of each.

    The filters run with a fast variance of 1, and its estimate is then the mean squared standardised innovation.
    The first read of each recording only places the level and is not scored, which makes the likelihood a
    restricted one. The candidates are the inner loop, so that the compiler can vectorise it.

    Parameters
    ----------
    readings : (sensors, rows) in model sd, with NaN where a sensor was not read.
    cycles : (rows,) The cycle of each row.
    candidates : (sensors, 3, candidates) The AR state's rate of decay a cycle, its share of the fast variance, and
        the wander rate.
    fits : Output, (sensors, 2, candidates): the log likelihood less a constant, and the fast variance.
    """
    size = candidates.shape[2]
    # `kept[gap]` is the share of the AR state that is left after that gap. Row 0 serves the gaps beyond the table.
    kept = np.empty((_TABLED_GAPS + 1, size))
    work = np.empty((8, size))
    level, ar = work[0], work[1]
    level_variance, covariance, ar_variance = work[2], work[3], work[4]
    # `squares` sums the squared standardised innovations. The product of their variances is `volume` times the
    # exponential of `log_volume`.
    squares, volume, log_volume = work[5], work[6], work[7]
    for sensor in range(len(readings)):
        decay, share, rate = candidates[sensor, 0], candidates[sensor, 1], candidates[sensor, 2]
        for k in range(size):
            level[k] = ar[k] = covariance[k] = squares[k] = log_volume[k] = 0.0
            level_variance[k] = _DIFFUSE
            ar_variance[k] = share[k]
            volume[k] = 1.0
            kept[1, k] = math.exp(-decay[k])
        tabled = 1  # The rows of `kept` are filled up to this gap.
        scored = 0
        last = -BREAK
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
            ar_kept = kept[gap if gap <= _TABLED_GAPS else 0]
            counted = 1.0 if gap < BREAK_GAP else 0.0
            for k in range(size):
                a = ar_kept[k]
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
            if scored % _READS_A_LOG == _READS_A_LOG - 1:
                for k in range(size):
                    log_volume[k], volume[k] = log_volume[k] + math.log(volume[k]), 1.0
        for k in range(size):
            fast_variance = squares[k] / scored if scored else 1.0
            fits[sensor, 0, k] = -0.5 * (
                log_volume[k] + math.log(volume[k]) + scored * math.log(fast_variance + 1e-12)
            )
            fits[sensor, 1, k] = fast_variance


@kernel
def own_errors(
    sensors: Records, tracks: Records, readings: Floats, cycles: Indices, errors: Floats, widths: Floats
) -> None:
    """Run each sensor's own filter over a series, and fill in the innovation of each read.

    A filter starts afresh after a break. A wandering level may then be anywhere, so its first read is not scored.

    Parameters
    ----------
    sensors : (sensors,) SENSOR records, with the filters' parameters.
    tracks : (sensors,) TRACK records, from `fresh_tracks`: the state of each filter. Updated in place.
    readings : (sensors, rows) in model sd, with NaN where a sensor was not read.
    cycles : (rows,) The cycle of each row.
    errors : Output, (sensors, rows): each innovation over its predicted sd. The entry of a cell that is not scored
        is left as it is.
    widths : Output, of the same shape: that predicted sd, in model sd.
    """
    for number in range(len(sensors)):
        sensor, track = sensors[number], tracks[number]
        for row in range(len(cycles)):
            value = readings[number, row]
            if math.isnan(value):
                continue
            first = abs(cycles[row] - track.cycle) >= BREAK_GAP
            if first:
                track.cycle = cycles[row] + NEVER
            variance = age(sensor, track, cycles[row])
            error = value - track.level - track.ar
            if not (first and sensor.wanders):
                widths[number, row] = math.sqrt(max(variance, sensor.least_variance))
                errors[number, row] = error / widths[number, row]
            absorb(track, error, variance)
