"""The first look at each sensor: its mean, sd and resolution, its glitches, and whether it holds its value."""

from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.dynamics import SENSOR
from edged.detection.tuning import CHANGES_TO_KNOW_HOLDS
from edged.learning.series import BREAK, Series, by_chunks

# A sensor with fewer healthy reads than this is not `known`, and is not monitored until it has been learned.
FEWEST_READS = 8
# A sensor with at most this many distinct values is `coarse`, since its noise is nothing like a Gaussian.
_FEW_VALUES = 8
# A sensor is also `coarse` if its resolution is above this many recording sd.
_COARSE_RESOLUTION = 0.7
# A read is a glitch if it is further from the running median than this many of the sensor's large ordinary steps.
_GLITCH_STEPS = 4.0
# A sensor's median change is trusted once it has changed this many times. With fewer, the changes may be glitches.
_FEWEST_CHANGES = 6
# A sensor that never changed is given an sd of at least this share of its value, so that rounding is no fault.
_CONSTANT_TOLERANCE = 1e-3
# A sensor whose median change is above this many steps of its resolution seldom repeats a value by chance.
_FINE_CHANGE = 4
# Such a sensor is taken to hold its value between samples if more than this share of its reads are repeats.
_HOLDING_SHARE = 0.25
# A sensor that repeats at most once in this many reads loses nothing if its repeats are treated as held.
_READS_A_RARE_REPEAT = 50
# A sensor counts as stuck once it has kept a value this many times as long as it ever did in health.
_STUCK_FACTOR = 3
# No sensor counts as stuck in fewer cycles than this, since a few equal reads can be chance.
_SOONEST_STUCK = 8


class Survey(NamedTuple):
    """What `survey` found. Every array has an entry for each sensor.

    sensors : SENSOR records, in which the parameters of the filters are still 0.
    clean : The healthy series without glitches and held repeats, and empty for a sensor that is not `known`. It is
        in recording sd, until `learn_operation` makes it net and restates it in model sd.
    reads : The number of reads, not counting glitches.
    glitches : The number of reads that were dropped as glitches.
    constant : Whether the sensor is `known` and never changed.
    holding : Whether the sensor was seen to hold its value between samples.
    """

    sensors: Records
    clean: Series
    reads: Indices
    glitches: Indices
    constant: Mask
    holding: Mask


def survey(series: Series) -> Survey:
    """Measure every sensor of the healthy `series`, which is in the sensors' units."""
    count = len(series.readings)
    found = Survey(
        sensors=np.zeros(count, SENSOR),
        clean=Series(np.full(series.readings.shape, np.nan), series.cycles),
        reads=np.zeros(count, np.int64),
        glitches=np.zeros(count, np.int64),
        constant=np.zeros(count, np.bool_),
        holding=np.zeros(count, np.bool_),
    )
    for chunk in series.chunks():
        _survey_chunk(series.sensors(chunk), found, chunk)
    return found


def standardise(series: Series, sensors: Records) -> Series:
    """Return `series`, which is in the sensors' units, less the `centre` and over the `unit` of these SENSOR
    records.
    """
    return Series((series.readings - sensors["centre"][:, None]) / sensors["unit"][:, None], series.cycles)


def without_glitches(series: Series) -> Series:
    """Return a copy of `series`, on the same scale, with NaN in place of its glitches."""
    return Series(by_chunks(series.readings, lambda chunk: _deglitched(series.sensors(chunk))), series.cycles)


def cleaned(series: Series, sensors: Records) -> Series:
    """Return `series` standardised and without glitches. It works a chunk at a time, to save RAM."""
    return Series(
        by_chunks(
            series.readings, lambda chunk: _deglitched(standardise(series.sensors(chunk), sensors[chunk]))
        ),
        series.cycles,
    )


def _deglitched(series: Series) -> Floats:
    """Return a copy of the readings, with NaN for each read that is far from the median of the five reads around it.

    A median of five is unmoved by one or two wild reads, but follows a lasting shift, which is therefore kept.
    """
    values, rows, counts = series.packed()
    steps = np.abs(np.diff(values, axis=1))
    changes = (steps > 0).sum(axis=1)
    usual_change = np.where(
        changes >= _FEWEST_CHANGES, _quantile(np.where(steps > 0, steps, np.nan), 0.5), 0.0
    )
    # A large ordinary step is a high quantile of the steps. With few reads a lower quantile is used, since the
    # glitches themselves would reach the higher one. A sensor that mostly rests is judged by its median change
    # instead.
    reach = _GLITCH_STEPS * np.fmax(_quantile(steps, np.where(counts < 100, 0.85, 0.95)), usual_change)
    places, last = np.arange(values.shape[1]), np.maximum(counts - 1, 0)[:, None]
    # The window is reflected at the sensor's first and last read.
    around = [
        np.take_along_axis(values, (last - abs(last - abs(places + k))).clip(0), axis=1) for k in range(-2, 3)
    ]
    glitch = np.abs(values - np.sort(np.stack(around, axis=2), axis=2)[:, :, 2]) > reach[:, None]
    glitch &= (counts >= FEWEST_READS)[:, None]
    readings = series.readings.copy()
    readings[np.nonzero(glitch)[0], rows[glitch]] = np.nan
    return readings


def _survey_chunk(raw: Series, found: Survey, chunk: slice) -> None:
    """Fill in `found` for the sensors in `chunk`. `raw` holds only those sensors, in their own units."""
    sensors, series = found.sensors[chunk], without_glitches(raw)
    values, rows, counts = series.packed()
    found.reads[chunk], found.glitches[chunk] = counts, np.isfinite(raw.readings).sum(axis=1) - counts
    # Summing about the first read keeps the digits of a sensor whose mean is far larger than its sd.
    first = np.nan_to_num(values[:, 0])
    offset = np.nansum(values - first[:, None], axis=1) / np.maximum(counts, 1)
    centre = first + offset
    variance = np.nansum((values - centre[:, None]) ** 2, axis=1) / np.maximum(counts - 1, 1)

    rises = np.diff(np.sort(values, axis=1), axis=1)
    distinct = 1 + (rises > 0).sum(axis=1)
    constant = distinct == 1
    # The resolution is the smallest difference between two values, which a constant sensor does not show. A whole
    # number is assumed to move by 1. Rounding to a resolution q has the variance q^2 / 12.
    guess = np.maximum(
        np.where(centre == np.round(centre), 1.0, 0.0), 12**0.5 * _CONSTANT_TOLERANCE * abs(centre)
    )
    resolution = np.where(constant, guess, np.where(rises > 0, rises, np.inf).min(axis=1))
    unit = np.sqrt(np.maximum(np.maximum(variance, resolution**2 / 12), 1e-300))
    sensors["centre"], sensors["unit"], sensors["known"] = centre, unit, counts >= FEWEST_READS
    sensors["least_variance"] = np.maximum((resolution / unit) ** 2 / 12, 1e-10)
    sensors["coarse"] = (distinct <= _FEW_VALUES) | (resolution > _COARSE_RESOLUTION * unit)

    steps = np.abs(np.diff(values, axis=1))
    repeats = np.pad(steps == 0, ((0, 0), (1, 0)))
    repeat_share = (repeats.sum(axis=1) + 1) / (counts + 1)
    fine = ~sensors["coarse"] & (
        _quantile(np.where(steps > 0, steps, np.nan), 0.5) > _FINE_CHANGE * resolution
    )
    holding = fine & (repeat_share > _HOLDING_SHARE) & (counts - repeats.sum(axis=1) >= 2 * FEWEST_READS)
    sensors["held"] = holding | (~sensors["coarse"] & (repeats.sum(axis=1) <= counts // _READS_A_RARE_REPEAT))
    found.constant[chunk], found.holding[chunk] = constant & sensors["known"], holding

    cycles = series.cycles[rows]
    changed_at = np.maximum.accumulate(np.where(repeats, 0, cycles), axis=1)
    longest_hold = np.where(repeats, (cycles - changed_at) % BREAK, 0).max(axis=1)
    values[repeats & sensors["held"][:, None]] = np.nan
    clean = found.clean.readings[chunk]
    np.put_along_axis(clean, rows, (values - centre[:, None]) / unit[:, None], axis=1)
    clean[~sensors["known"]] = np.nan

    values, rows, counts = Series(clean, series.cycles).packed()
    gaps = np.where(np.isnan(values[:, 1:]), np.nan, np.diff(series.cycles[rows], axis=1))
    # The shortest gap is a low quantile and not the minimum, because a few close reads say little about that spacing.
    shortest = np.nan_to_num(_quantile(gaps, np.minimum(0.15, 20 / np.maximum(counts, 1))), nan=1.0)
    sensors["shortest_gap"] = shortest.clip(1, series.span)
    patience = np.maximum(
        _STUCK_FACTOR * np.maximum(longest_hold + 1, sensors["shortest_gap"]), _SOONEST_STUCK
    )
    sensors["stuck_after"] = np.where((steps > 0).sum(axis=1) < CHANGES_TO_KNOW_HOLDS, np.inf, patience)


def _quantile(values: Floats, share: Any) -> Floats:
    """Return each sensor's quantile of `values` (sensors, any), ignoring NaN; or NaN if the sensor has no values.

    `share` is from 0 to 1, and is one number or one for each sensor.
    """
    places = (share * (np.isfinite(values).sum(axis=1) - 1)).astype(np.int64).clip(0)
    return np.take_along_axis(np.sort(values, axis=1), places[:, None], axis=1)[:, 0]
