"""Fits the model of the paper's methods: independent Gaussians, with a mean and a spread for each mode."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.model import LARGEST_SHIFT, Mode, Model
from edged.errors import InputError
from edged.learning.series import ABSURD, Timed

# Moments are summed over this many cells at a time, which bounds the RAM of temporary arrays.
_CELLS_AT_ONCE = 1_000_000
# A mode's sd is at least this share of the healthy sd, so that a sensor that froze still has a finite likelihood.
_LEAST_SPREAD = 0.05
# A sensor that never changed gets this share of its mean, or of 1 if that is more, as its sd, which must be above 0.
_CONSTANT_TOLERANCE = 1e-3


def fit_independent(sensors: tuple[str, ...], healthy: Sequence[Timed], period: float | None) -> Model:
    """Return a model with each sensor's mean and sd over the `healthy` recordings, in the sensor's units."""
    mean, sd, counts = _moments(healthy)
    if counts.min() < 2:
        raise InputError(
            f"sensor {sensors[int(counts.argmin())]!r} has fewer than 2 healthy readings; "
            "record it, ignore it, or use the default method"
        )
    constant = _CONSTANT_TOLERANCE * np.maximum(np.abs(mean), 1.0)
    return Model(sensors, mean, np.where(sd > 0, sd, constant), period=period)


def add_gaussian_modes(model: Model, modes: Mapping[str, Sequence[Timed]]) -> Model:
    """Return `model` with each mode's shift and spread, in healthy sd. Every row of a recording counts as faulty."""
    learned = {mode.name: mode for mode in model.modes}
    for name, recordings in modes.items():
        mean, sd, counts = _moments(recordings)
        read = np.flatnonzero(counts > 1)
        shift = ((mean - model.mean) / model.sd)[read].clip(-LARGEST_SHIFT, LARGEST_SHIFT)
        learned[name] = Mode(name, read, shift, (sd / model.sd)[read].clip(_LEAST_SPREAD, LARGEST_SHIFT))
    return replace(model, modes=tuple(learned.values()))


def _moments(recordings: Sequence[Timed]) -> tuple[Floats, Floats, Indices]:
    """Return each sensor's mean and sd, in its units, and its number of reads.

    The sums are taken about the sensor's first read, which keeps the digits of a small sd beside a large mean.
    """
    count = recordings[0].values.shape[1]
    origin = np.full(count, np.nan)
    sums, squares = np.zeros((2, count))
    counts = np.zeros(count, np.int64)
    for values, _ in recordings:
        for rows in np.array_split(values, values.size // _CELLS_AT_ONCE + 1):
            read = np.abs(rows) < ABSURD
            if len(rows):
                first = np.where(read.any(axis=0), rows[read.argmax(axis=0), np.arange(count)], np.nan)
                origin = np.where(np.isnan(origin), first, origin)
            deviations = np.where(read, rows - origin, 0.0)
            sums += deviations.sum(axis=0)
            squares += (deviations**2).sum(axis=0)
            counts += read.sum(axis=0)
    offset = sums / np.maximum(counts, 1)
    variance = (squares - counts * offset**2).clip(0) / np.maximum(counts - 1, 1)
    return np.nan_to_num(origin) + offset, np.sqrt(variance), counts
