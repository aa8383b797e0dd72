"""Learns the operating point: how the context moves each sensor, and the regimes between which sensors switch.

The `fit_` functions work in recording sd. `adjusted` and `followed` apply the result to any series.
"""

from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import INPUTS, STATES, Memory
from edged.detection.model import Model
from edged.detection.statistic.catch_all import CATCH_ALL
from edged.learning.series import BREAK_GAP, Series, filled, latest_rows

# The regression on context is cross-validated on this many folds.
_FOLDS = 3
# Another driver is taken only if it explains this share of the sensor's variance on held-out rows.
_LEAST_GAIN = 0.03
# The effect of the context is subtracted only if it explains more than this share of the variance on held-out rows.
_DRIVEN = 0.25
# A sensor is `dependent` if all the context together explains more than this share of its variance. The monitor
# then excuses it while the context is outside its known range.
_DEPENDENT = 0.05
# The centres of any two regimes must be this many within-regime sd apart. The two halves of a sine wave reach 4.1,
# and must not count as regimes.
_SEPARATION = 4.5
# A sensor is clustered by itself only if its kurtosis less its squared skewness is below this. That measure is 3
# for a Gaussian and 1 for a sensor with two values.
_FLAT = 2.6
# k-means runs on a sample of evenly spaced rows, thinned to no fewer than this many, which bounds the time.
_SAMPLE_ROWS = 3000
# A read stands for the rows after it for at most this many of its sensor's mean gaps. Beyond that the sensor is away,
# and its last value, repeated, would look like a regime with no noise.
_ABSENT_GAPS = 10.0
# k-means takes this many rounds, which is enough for clusters that are well apart.
_ROUNDS = 12
# Sensors that have no regimes by themselves are clustered together, on this many principal components.
_COMPONENTS = 3
# The principal components are found from about this many cells, which bounds the time of the SVD.
_COMPONENT_CELLS = 600_000
# `followed` takes this many cells at a time, which bounds the RAM of temporary arrays.
_CELLS_AT_ONCE = 200_000
# A regime must hold this many rows of the sample, and 1% of them, so that a few outliers make no regime.
_FEWEST_ROWS = 10
# A sensor joins a regime group only if subtracting the regimes' means leaves less than this share of its squared
# steps across the switches. It must jump with the group, and not pass slowly from one mean to the other.
_MOST_STEP_LEFT = 0.6
# The means of a sensor that joins must also span more than this many of its within-regime sd.
_LEAST_SPAN = 1.5
# A regime's dwell time is judged only if this many whole visits to it were seen.
_FEWEST_VISITS = 6
# The sd of a log dwell time is at least this, so that a machine on a timer may still be slightly early or late.
_LEAST_DWELL_SD = 0.15
# A context sensor's sd within a regime is at least this many recording sd, since a set point has no noise.
_LEAST_CONTEXT_SPREAD = 0.05
# A regime's scale is its sd over the pooled sd. It is at least this, so that a machine at rest is not oversensitive.
_LEAST_SCALE = 0.25
# A scale that is within this factor of 1 is taken to be 1, since so small a difference may be chance.
_SAME_SCALE = 1.5


class Split(NamedTuple):
    """A division of the rows into regimes.

    labels : (rows,) The regime of each row, as int8.
    states : The number of regimes.
    within : The mean squared distance of a row from its regime's centre, plus the variance from rounding.
    """

    labels: Records
    states: int
    within: float


def fit_context(remembered: Records, readings: Floats, context: Indices, eligible: Mask) -> None:
    """Choose the drivers of each `eligible` sensor by forward selection, and subtract their effect from `readings`.

    `readings` is (sensors, rows) in recording sd, and is changed in place. This sets `drivers`, `dependent` and
    `driver_slopes`, which are in the sensor's units for each recording sd of the driver.
    """
    drivers = filled(readings[context]).T
    for number in np.flatnonzero(eligible if context.size else ()):
        rows = np.flatnonzero(np.isfinite(readings[number]))
        regressors = drivers[rows]
        target = readings[number, rows]
        folds = np.array_split(np.arange(rows.size), _FOLDS)
        chosen: list[int] = []
        error = float(np.mean(target**2))
        for _ in range(min(INPUTS, context.size)):
            trials = [one for one in range(context.size) if one not in chosen]
            best, term = min(
                (_held_out_error(regressors[:, [*chosen, one]], target, folds), one) for one in trials
            )
            if best > error - _LEAST_GAIN:
                break
            chosen, error = [*chosen, term], best
        slopes = ridge(regressors, target)
        remembered["dependent"][number] = np.mean((target - regressors @ slopes) ** 2) < 1 - _DEPENDENT
        if chosen and error < 1 - _DRIVEN:
            slopes = ridge(regressors[:, chosen], target, 1e-6)
            remembered["drivers"][number, : len(chosen)] = context[chosen]
            remembered["driver_slopes"][number, : len(chosen)] = slopes * remembered["unit"][number]
            readings[number] -= drivers[:, chosen] @ slopes


def ridge(inputs: Floats, target: Floats, penalty: float = 0.01) -> Floats:
    """Return the slopes of a ridge regression of `target` (rows,) on `inputs` (rows, terms), with no intercept.

    The `penalty` counts once for each row, so its effect does not depend on their number.
    """
    gram = inputs.T @ inputs + penalty * max(len(inputs), 1) * np.eye(inputs.shape[1])
    return np.asarray(np.linalg.solve(gram, inputs.T @ target))


def _held_out_error(inputs: Floats, target: Floats, folds: list[Indices]) -> float:
    """Return the cross-validated mean squared error of a regression with an intercept. `folds` lists each fold's
    rows.
    """
    inputs = np.column_stack([inputs, np.ones(len(inputs))])
    fits = (inputs[fold] @ ridge(np.delete(inputs, fold, 0), np.delete(target, fold), 1e-3) for fold in folds)
    return float(np.mean((target - np.concatenate(list(fits))) ** 2))


def fit_regimes(memory: Memory, series: Series, eligible: Mask, least_variance: Floats) -> None:
    """Find the regime groups among the `eligible` sensors, store them in `memory`, and subtract them from `series`.

    `series` is in recording sd. In place, each sensor that joins a group loses its regime's mean and is divided by
    its regime's scale. `least_variance` is each sensor's variance from rounding.

    Each sensor that has regimes by itself seeds a group in turn, those with the most regimes first. The last seed is
    the principal components of the sensors that are still free. Any free sensor that jumps with a seed joins it.
    """
    whole = filled(series.readings)
    free = eligible.copy()
    is_present = np.array([_presence(readings) for readings in series.readings])
    centres = np.empty((len(whole), 1))
    moments = np.empty((3, len(whole)))  # These are the second, third and fourth central moments.
    for chunk in series.chunks():
        centres[chunk, 0] = whole[chunk].mean(axis=1, where=is_present[chunk])
        centred = whole[chunk] - centres[chunk]
        squares = centred * centred
        powers = squares, squares * centred, squares * squares
        moments[:, chunk] = [power.mean(axis=1, where=is_present[chunk]) for power in powers]
    variance = moments[0] + 1e-12
    flat = moments[2] / variance**2 - moments[1] ** 2 / variance**3 < _FLAT
    own = {
        j: _split(whole[j : j + 1].T, least_variance[j], is_present[j])
        for j in np.flatnonzero(free & flat).tolist()
    }
    splits = {number: split for number, split in own.items() if split}
    # A step across a switch is measured from this many rows before it to as many after: about two reads each way.
    reach = int(2 / max(np.isfinite(series.readings)[eligible].mean() if eligible.any() else 1.0, 0.05))
    for seed in [*sorted(splits, key=lambda number: -splits[number].states), -1]:
        split = splits[seed] if seed >= 0 and free[seed] else None
        if seed < 0 and free.sum() > 1:
            np.copyto(whole, centres, where=~is_present)
            components = _principal_components(whole, free, centres, np.sqrt(variance[:, None]))
            split = _split(components, float(np.mean(least_variance[free] / variance[free])))
        switches = np.flatnonzero(np.diff(split.labels)) if split else np.empty(0, np.int64)
        if not split or switches.size > len(split.labels) / (2 * reach):
            continue  # The seed has no regimes, or switches too often for its reads to follow.
        group = int(np.argmin(memory.groups["states"]))  # This is the first group that is not in use.
        before = (switches - reach).clip(0)
        after = (switches + reach).clip(max=len(split.labels) - 1)
        # A switch during a long gap was not seen, and says nothing of how suddenly a sensor moved.
        seen = series.cycles[after] - series.cycles[before] <= 4 * reach
        before, after = before[seen], after[seen]
        for number in np.flatnonzero(free).tolist():
            means, spreads = _regime_moments(series.readings[number], split, least_variance[number])
            rest = whole[number] - means[split.labels]
            steps = np.sum((whole[number, after] - whole[number, before]) ** 2)
            abrupt = np.sum((rest[after] - rest[before]) ** 2) < _MOST_STEP_LEFT * steps
            pooled = float(np.sqrt(np.mean(spreads[split.labels] ** 2)))
            # A sensor stays free if its own regimes leave at most half the variance that these would.
            alone = splits[number].within if number in splits else np.inf
            if abrupt and np.ptp(means) > _LEAST_SPAN * pooled and pooled**2 < 2 * alone:
                differs = np.abs(np.log(spreads / pooled)) > np.log(_SAME_SCALE)
                scales = np.where(differs, spreads / pooled, 1.0).clip(_LEAST_SCALE)
                _add_to_group(memory, number, group, means, scales)
                free[number] = False
                series.readings[number] = (series.readings[number] - means[split.labels]) / scales[
                    split.labels
                ]
        if memory.groups["states"][group]:
            _time_visits(memory.groups[group], split.labels[switches[1:]], np.diff(series.cycles[switches]))


def _presence(readings: Floats) -> Mask:
    """Return the rows for which one sensor's `readings` say what its value was. With no reads, that is all rows."""
    read, rows = np.flatnonzero(np.isfinite(readings)), np.arange(len(readings))
    if not read.size:
        return np.ones(len(readings), bool)
    longest = _ABSENT_GAPS * (read[-1] - read[0] + 1) / read.size
    return np.asarray((rows >= read[0]) & (rows - latest_rows(readings[None])[0] <= longest))


def _principal_components(whole: Floats, sensors: Mask, centres: Floats, sd: Floats) -> Floats:
    """Return (rows, components): the projections of these `sensors` on their leading principal axes.

    `whole` is (all sensors, rows) with no empty cells. Each sensor is first standardised by its `centres` and `sd`,
    which are (all sensors, 1).
    """
    stride = -(-np.count_nonzero(sensors) * whole.shape[1] // _COMPONENT_CELLS)
    sample = (whole[sensors, ::stride] - centres[sensors]) / sd[sensors]
    axes = np.linalg.svd(sample, full_matrices=False)[0][:, :_COMPONENTS]
    weights = np.zeros((len(whole), axes.shape[1]))
    weights[sensors] = axes / sd[sensors]
    return np.asarray(whole.T @ weights - centres.T @ weights)


def fit_context_regimes(memory: Memory, series: Series, context: Indices) -> None:
    """Make a regime group of each of these `context` sensors that has well separated values, such as on and off.

    Nothing is subtracted for such a group, and its visits are not timed. It only tells the charts, and the
    monitor's test of recovery, what the machine is doing.
    """
    whole = filled(series.readings[context])
    for number, values in zip(context.tolist(), whole, strict=True):
        if split := _split(values[:, None], _LEAST_CONTEXT_SPREAD**2, _presence(series.readings[number])):
            means, spreads = _regime_moments(series.readings[number], split, _LEAST_CONTEXT_SPREAD**2)
            _add_to_group(memory, number, int(np.argmin(memory.groups["states"])), means, spreads)


def _add_to_group(memory: Memory, number: int, group: int, means: Floats, scales: Floats) -> None:
    """Put sensor `number` in a regime group, with its mean, in recording sd, and its scale in each regime."""
    remembered = memory.sensors[number]
    remembered["group"] = group
    remembered["scales"][: len(means)] = scales
    remembered["offsets"][: len(means)] = means * remembered["unit"]
    memory.groups["states"][group] = len(means)
    memory.groups["origins"][group] = np.arange(STATES)


def _regime_moments(values: Floats, split: Split, least_variance: float) -> tuple[Floats, Floats]:
    """Return the mean and the sd of one sensor's `values` (rows,) in each regime.

    Values far outside a regime's usual range are left out, since a few reads fall on the wrong side of a switch.
    """
    means, spreads = np.zeros((2, split.states))
    for regime in range(split.states):
        inside = values[(split.labels == regime) & np.isfinite(values)]
        if inside.size:
            low, high = np.quantile(inside, [0.03, 0.97])
            inside = (
                inside[(inside >= 2 * low - high) & (inside <= 2 * high - low)] if inside.size > 2 else inside
            )
            means[regime], spreads[regime] = inside.mean(), inside.std()
    return means, np.sqrt(spreads**2 + least_variance)


def _time_visits(group: Records, regimes: Indices, lengths: Indices) -> None:
    """Set the mean and sd of log(1 + dwell time) for each regime of this GROUP record.

    `regimes` and `lengths` give the regime and the cycles of each visit. A visit that spans a break is left out.
    """
    for regime in range(int(group["states"])):
        logs = np.log(lengths[(regimes == regime) & (lengths < BREAK_GAP)] + 1.0)
        if logs.size >= _FEWEST_VISITS:
            group["dwell_mean"][regime] = logs.mean()
            group["dwell_sd"][regime] = max(logs.std(), _LEAST_DWELL_SD)


def _split(points: Floats, least_variance: float, is_present: Mask | None = None) -> Split | None:
    """Cluster `points` (rows, dimensions) into the most regimes that are all well apart. Returns None if there are
    none.

    It runs k-means, adding one centre at a time. `least_variance` is added to the variance within each regime.
    Only the rows that are marked in `is_present`, if it is given, decide where the regimes are.
    """
    sample = points if is_present is None else points[is_present]
    sample = sample[:: max(len(sample) // _SAMPLE_ROWS, 1)]
    centres = sample.mean(axis=0, keepdims=True)
    best = None
    for count in range(2, STATES - 1):  # Two of a group's places are kept for regimes that operators accept.
        # The new centre starts at a far point, but not among the farthest 2%, which may be outliers.
        errors = _distances(sample, centres).min(axis=1)
        centres = np.vstack([centres, sample[np.argsort(errors)[-1 - len(errors) // 50]]])
        for _ in range(_ROUNDS):
            labels = _distances(sample, centres).argmin(axis=1)
            counts = np.bincount(labels, minlength=count)
            centres = (
                np.array([np.bincount(labels, axis, count) for axis in sample.T]).T / counts.clip(1)[:, None]
            )
        if counts.min() < max(_FEWEST_ROWS, len(sample) / 100):
            break
        apart = centres[:, None] - centres
        covariances = np.array([np.atleast_2d(np.cov(sample[labels == regime].T)) for regime in range(count)])
        # `squares` is the squared distance between each two centres. `along` is the variance of the first regime
        # along the line between them, times `squares`.
        squares = (apart**2).sum(axis=2)
        along = np.einsum("abi,aij,abj->ab", apart, covariances, apart)
        others = ~np.eye(count, dtype=bool)
        if np.all((squares**2 > _SEPARATION**2 * ((along + along.T) / 2 + least_variance * squares))[others]):
            best = centres
    if best is None:
        return None
    distances = _distances(points, best)
    labels = distances.argmin(axis=1).astype(np.int8)  # Bytes save RAM, since every sensor may have a split.
    return Split(labels, len(best), float(distances.min(axis=1).mean()) + least_variance)


def _distances(points: Floats, centres: Floats) -> Floats:
    """Return the squared distances (points, centres)."""
    return np.asarray(((points[:, None] - centres) ** 2).sum(axis=2))


def adjusted(model: Model, series: Series) -> Series:
    """Return `series` net of context and regime, as the monitor would see it. Both are in the sensors' units."""
    return followed(model, series)[0]


def followed(model: Model, series: Series) -> tuple[Series, Records]:
    """Run the monitor's tracking of context and regimes over `series`, which is in the sensors' units.

    Returns the net series, also in the sensors' units, and the regime of each group in each row, as (groups, rows).
    A net value is divided by its regime's scale, and is NaN where the monitor could not adjust it. If no sensor has
    drivers or regimes, the result is `series` itself, with no groups.
    """
    dynamics = model.dynamics
    no_regimes = np.zeros((0, len(series.cycles)), np.int8)
    if not (dynamics and dynamics.memory):
        return series, no_regimes
    remembered = dynamics.memory.sensors
    moved = (remembered["group"] >= 0) | (remembered["drivers"][:, 0] >= 0)
    if not moved.any():
        return series, no_regimes
    baseline = FittedBaseline(model, dynamics, len(model.sensors))
    readings = series.readings.copy()
    moved[list(model.context)] = False
    sensors = np.union1d(np.flatnonzero(moved), np.array(model.context, np.int64))
    no_suspects = np.zeros(len(readings), CATCH_ALL)
    at_once = max(_CELLS_AT_ONCE // len(readings), 1)
    regimes = []
    for rows in (slice(first, first + at_once) for first in range(0, len(series.cycles), at_once)):
        part = np.ascontiguousarray(readings[sensors, rows].T)
        found, present = baseline.adjust_rows(sensors, part, series.cycles[rows], no_suspects)
        readings[moved, rows] = (dynamics.sensors["centre"] + dynamics.sensors["unit"] * found).T[moved]
        regimes.append(present)
    return Series(readings, series.cycles), np.concatenate(regimes).T
