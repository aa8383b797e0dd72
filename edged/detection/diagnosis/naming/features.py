"""Puts the numbers of a direction on one scale, on which two directions are compared by their cosine.

Each number is divided by its healthy sd, and shrunk towards 0 by what healthy operation gives (soft thresholding;
Donoho and Johnstone 1994). It is then compressed with asinh, so that a fault keeps its direction at another size, and
so that a switch which has flipped counts as much as a pressure which has collapsed.
"""

import math

import numpy as np

from edged.detection.arrays import Floats, Mask, Records
from edged.detection.formats import ROUGHNESS_FLOOR
from edged.detection.tuning import (
    COVERED,
    FEW_SENSORS,
    FIRST_WEIGHT,
    JITTER_BOUND,
    LARGE_SHARE,
    LARGEST_FEATURE,
    LASTING_DOUBT,
    NOISE_BOUND,
    NOISE_BOUND_GROWTH,
    ROUGHNESS_BOUND,
    ROUGHNESS_WEIGHT,
    SAMPLING_BOUND,
)

_STEP_LOG_SD = 0.7  # The sd that one step of white noise gives the log of the roughness.


def roughness_of(mean_steps: Floats, usual: Floats) -> Floats:
    """Return the log of a mean step over the `usual` one, softened so that a sensor at rest is only a bit smoother."""
    return np.asarray(np.log((mean_steps + ROUGHNESS_FLOOR) / (usual + ROUGHNESS_FLOOR)))


class Features:
    """Turns the directions of one asset into features. Only the `watched` sensors count."""

    def __init__(self, remembered: Records, watched: Mask) -> None:
        self._remembered, self._watched = remembered, watched
        # The more sensors there are, the further some of them stray by chance.
        self._growth = NOISE_BOUND_GROWTH * math.log(max(watched.sum() / FEW_SENSORS, 1.0))

    def of(self, directions: Floats, onsets: Floats | None = None) -> Floats:
        """Return the features of one direction, or of each row of several. `onsets` are as in `Example`."""
        remembered = self._remembered
        offsets, roughness = np.split(directions, 2, axis=-1)
        # A sensor that never moves cannot grow smoother, whatever an example from another fit says.
        roughness = np.maximum(
            roughness, roughness_of(0.0 * remembered["roughness"], remembered["roughness"])
        )
        # An offset counts for less on a sensor whose healthy residuals last, as a slow or a cyclic one's do.
        lasting = remembered["lasting_sd"] / remembered["residual_sd"]
        weights = 1.0 / (1.0 + LASTING_DOUBT * lasting)
        parts = (
            weights
            * _compressed(offsets / remembered["residual_sd"], (NOISE_BOUND + self._growth) * lasting),
            ROUGHNESS_WEIGHT
            * _compressed(roughness / remembered["roughness_sd"], ROUGHNESS_BOUND + self._growth),
        )
        if onsets is not None and onsets.size:
            parts[0][..., onsets[0] < first_plain_read(np.atleast_2d(parts[0])[-1], onsets)] *= FIRST_WEIGHT
        return np.concatenate([part * self._watched for part in parts], axis=-1)

    def without_noise(self, direction: Floats, reads: Floats, steps: Floats, jitter: Floats) -> Floats:
        """Return the direction, less the sampling error for each sensor's number of `reads` and of `steps`.

        `jitter` is the mean change of each offset from read to read. It counts where a fault has made that large.
        """
        sd, bound = self._remembered["residual_sd"], SAMPLING_BOUND + self._growth
        scatter = bound * sd + JITTER_BOUND * (jitter - 2 * sd).clip(0.0)
        errors = [scatter / np.sqrt(reads + 1e-30), bound * _STEP_LOG_SD / np.sqrt(steps + 1e-30)]
        direction = _shrunk(direction, np.concatenate(errors))
        return np.asarray(direction * (self.of(direction) != 0.0))

    def is_covered(self, measured: Mask) -> bool:
        """Whether so much of the asset has been read that the rest can hardly change a direction."""
        return bool(np.count_nonzero(measured & self._watched) >= COVERED * np.count_nonzero(self._watched))


def unit_length(features: Floats) -> Floats:
    """Return each row scaled to length 1, so that the product of two rows is their cosine. A row of zeros stays so."""
    return np.asarray(features / (np.linalg.norm(features, axis=1, keepdims=True) + 1e-12))


def first_plain_read(offsets: Floats, onsets: Floats) -> float:
    """Return the cycle of the first faulty read among the sensors with the largest offset features, or NaN."""
    is_large = np.abs(offsets) > LARGE_SHARE * np.abs(offsets).max()
    return float(np.fmin.reduce(onsets[1, is_large], initial=np.nan))


def _shrunk(values: Floats, bound: Floats | float) -> Floats:
    return np.asarray(values - np.clip(values, -bound, bound))


def _compressed(values: Floats, bound: Floats | float) -> Floats:
    return np.asarray(np.arcsinh(_shrunk(values, bound)).clip(-LARGEST_FEATURE, LARGEST_FEATURE))
