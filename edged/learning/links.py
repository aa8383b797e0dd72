"""Finds links: the pairs of sensors whose changes are correlated.

Two sensors that merely drift at the same time have correlated values, but are not related (Granger and Newbold
1974). The test therefore uses *changes*: second differences of the means over windows of 1, 4, 16... rows, which
remove any steady drift.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.tuning import SIGNIFICANT
from edged.learning.series import chunks_of, filled

# A window length is tried only if the recording holds this many windows, since fewer give no useful correlation.
_FEWEST_MEANS = 20
# At most this many changes, of all sensors together, are kept for one window length, which bounds the RAM.
_MOST_CHANGES = 3_000_000
# That limit never cuts a sensor below this many windows, which are enough to show a link.
_ENOUGH_MEANS = 500
# A correlation of changes must be above this to be a link, however significant it is.
_WEAKEST = 0.4
# This many cells are processed at a time, which bounds the RAM of temporary arrays.
_CELLS_AT_ONCE = 300_000
# `strongest_links` computes this many correlations at a time, for the same reason.
_PAIRS_AT_ONCE = 3_000_000
# Changes are clipped to this many of their sd, because one shared spike would make any two sensors look alike.
_LARGEST_CHANGE = 3
# A clipped vector of changes is divided by its length, but by no less than this. One that was mostly spikes thus
# stays short, and makes no links.
_LEAST_KEPT = 0.5
# A sensor needs this many reads in a window, on average, for its changes at that window length to count.
_FEWEST_READS = 0.25
# `strongest_links` keeps this many links of each sensor, so that its RAM grows only with the number of sensors.
_LINKS = 5

# This is (sensors, changes). Each sensor's vector has mean 0 and length 1, so a dot product is a correlation.
Features = NDArray[np.float32]


def _features(readings: Floats) -> Iterator[tuple[Features, float, int]]:
    """For each window length, yield the changes of `readings` (sensors, rows), and then the sizes of those changes.

    With each come the least correlation that counts as a link, and the window length in rows.
    """
    sensors, rows = readings.shape
    length = 1
    while (count := rows // length) >= _FEWEST_MEANS:
        count = min(count, max(_MOST_CHANGES // sensors, _ENOUGH_MEANS))
        changes = np.empty((sensors, count - 2), np.float32)
        at_once = max(_CELLS_AT_ONCE // (count * length), 1)
        for first in range(0, sensors, at_once):
            part = readings[first : first + at_once, : count * length]
            means = filled(part).reshape(len(part), count, length).mean(axis=2)
            found = np.diff(means, 2, axis=1)
            # Scaling first keeps a reading in any units within the range of single precision.
            changes[first : first + at_once] = found / (np.abs(found).max(axis=1, keepdims=True) + 1e-300)
        for feature in (changes, np.abs(changes)):
            feature -= feature.mean(axis=1, keepdims=True)
            feature /= np.linalg.norm(feature, axis=1, keepdims=True) + 1e-12
            yield feature, max(_WEAKEST, SIGNIFICANT * (2 / changes.shape[1]) ** 0.5), length
        length *= 4


def move_together(readings: Floats) -> Mask:
    """Return (sensors, sensors): whether each pair in `readings` (sensors, rows) is linked at some window length."""
    found = np.zeros((len(readings), len(readings)), bool)
    for feature, least, _ in _features(readings):
        at_once = max(_CELLS_AT_ONCE // len(feature), 1)
        for first in range(0, len(feature), at_once):
            found[first : first + at_once] |= np.abs(feature[first : first + at_once] @ feature.T) > least
    return found


def strongest_links(readings: Floats) -> tuple[Indices, Indices]:
    """Return the strongest few links of each sensor in `readings` (sensors, rows), as two arrays of sensor numbers.

    A link's strength is the margin by which its correlation passes the least that counts. A link may appear once
    from each end.
    """
    count = len(readings)
    others = np.zeros((count, _LINKS), np.int64)
    strengths = np.zeros((count, _LINKS), np.float32)
    at_once = max(_PAIRS_AT_ONCE // count, 1)
    fullness = np.concatenate([np.isfinite(readings[chunk]).mean(axis=1) for chunk in chunks_of(readings)])
    for feature, least, length in _features(readings):
        bound = _LARGEST_CHANGE / feature.shape[1] ** 0.5
        robust = feature.clip(-bound, bound)
        robust -= robust.mean(axis=1, keepdims=True)
        robust /= np.linalg.norm(robust, axis=1, keepdims=True).clip(_LEAST_KEPT)
        # Sensors that are seldom read seem to change together whenever they are read together, so they are left out.
        robust[fullness * length < _FEWEST_READS] = 0
        for first in range(0, count, at_once):
            rows = np.arange(first, min(first + at_once, count))[:, None]
            found = (np.abs(robust[first : first + at_once] @ robust.T) - np.float32(least)).clip(0)
            found[rows - first, rows] = 0
            # The links that were kept from earlier features compete with the new ones.
            np.maximum.at(
                found, (rows - first, others[first : first + at_once]), strengths[first : first + at_once]
            )
            others[first : first + at_once] = np.argpartition(found, -_LINKS, axis=1)[:, -_LINKS:]
            strengths[first : first + at_once] = found[rows - first, others[first : first + at_once]]
    return np.nonzero(strengths > 0)[0], others[strengths > 0]
