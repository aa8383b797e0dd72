"""Finds the blocks of sensors that move together, fits a VAR to each, and runs their joint Kalman filters."""

import math
from itertools import chain

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.baseline.dynamics import Systems
from edged.detection.baseline.joint_filter import Beliefs, advance, learn, predict
from edged.detection.kernel import lean_kernel
from edged.learning.autoregression import (
    Autoregression,
    fit_autoregression,
    lagged_moments,
    pack,
    pair_moments,
    with_levels,
)
from edged.learning.series import Series, by_chunks, chunks_of

# A site with more sensors than this has no blocks. A block costs time in every cycle, whether it is read or not.
MOST_SENSORS = 2000
# If at most this many sensors are eligible, they may all share one block.
_ONE_BLOCK = 64
# Otherwise a block has at most this many sensors, since its cost a cycle grows with the square of its size.
_BLOCK = 12
# Innovations are clipped to this many predicted sd, so that one shared outlier cannot link two sensors.
_LARGEST_ERROR = 4
# A correlation counts only if it rests on at least this many pairs of reads.
_FEWEST_PAIRS = 60
# A correlation must also exceed this many standard errors. The bar is high because every pair of sensors is tested.
_LINK_ERRORS = 4.5
# Two sensors are linked only if their correlation is above this, since a weaker one hardly helps a prediction.
_WEAKEST_LINK = 0.2
# This many links are turned into a Python list at a time, since a list takes eight times the RAM of an array.
_LINKS_AT_ONCE = 10_000
# A wandering level is estimated by a moving mean, whose window fits this many times into the recording.
_LEVEL_WINDOWS = 5
# This penalty, in rows, pulls each equation of a block towards its sensor's own AR(1).
_RIDGE = 10.0
# The correlations of a block's process noise are reduced by this share, which keeps that matrix well conditioned.
_SHRINK = 0.03
# After a gap of more than this many cycles a joint filter starts afresh, since crossing a gap costs a step a cycle.
_LONGEST_COAST = 300


def find_groups(errors: Floats, eligible: Mask) -> list[Indices]:
    """Return the sorted sensor numbers of each candidate block, from among the `eligible` sensors.

    `errors` (sensors, rows) are the standardised innovations of the own filters. Two sensors are linked if these
    are correlated, in the same row or one row apart. Links are joined strongest first, while the block stays small
    enough.
    """
    sensors = np.flatnonzero(eligible)
    if len(sensors) < 2:
        return []
    errors = errors[sensors].clip(-_LARGEST_ERROR, _LARGEST_ERROR).astype(np.float32)
    reads = np.maximum(np.isfinite(errors).sum(axis=1), 1)
    errors /= np.sqrt(np.nansum(errors**2, axis=1) / reads + 1e-9)[:, None]
    strength = np.zeros((len(sensors),) * 2, np.float32)
    for first, second in ((errors, errors), (errors[:, :-1], errors[:, 1:])):
        for chunk in chunks_of(strength):
            moments, counts = pair_moments(first[chunk], second)
            sure = (np.abs(moments) > _LINK_ERRORS / np.sqrt(np.maximum(counts, 1))) & (
                counts >= _FEWEST_PAIRS
            )
            strength[chunk] = np.maximum(strength[chunk], np.abs(moments) * sure)
    strength = np.triu(np.maximum(strength, strength.T), 1)
    largest = _ONE_BLOCK if len(sensors) <= _ONE_BLOCK else _BLOCK
    links = np.argwhere(strength > _WEAKEST_LINK)
    links = links[np.argsort(-strength[links[:, 0], links[:, 1]], kind="stable")]
    # Each sensor points to the list of its block, which all the sensors of that block share.
    block_of = [[place] for place in range(len(sensors))]
    for one, other in chain.from_iterable(
        part.tolist() for part in np.array_split(links, len(links) // _LINKS_AT_ONCE + 1)
    ):
        ours, theirs = block_of[one], block_of[other]
        if ours is not theirs and len(ours) + len(theirs) <= largest:
            ours += theirs
            for place in theirs:
                block_of[place] = ours
    return [
        np.sort(sensors[block])
        for place, block in enumerate(block_of)
        if len(block) > 1 and block[0] == place
    ]


def fit_blocks(groups: list[Indices], sensors: Records, series: Series) -> Systems:
    """Fit a VAR to each list of sensor numbers in `groups`. `sensors` are SENSOR records, and `series` is in model
    sd.
    """
    return pack([_fit_block(group, sensors[group], series.sensors(group)) for group in groups])


def _fit_block(numbers: Indices, sensors: Records, series: Series) -> Autoregression:
    """Fit one block: a VAR for the quick movements, and a level for each sensor's slow ones.

    `sensors` and `series` hold only the block's sensors. The readings of `series` are overwritten.
    """
    wanders, span = sensors["wanders"], series.span
    readings = series.readings
    variance = sensors["level_variance"]
    decay = sensors["level_decay"].copy()
    if wanders.any():
        window = max(len(series.cycles) // _LEVEL_WINDOWS, 2)
        slow = readings[wanders]
        by_chunks(slow, lambda chunk: _moving_mean(slow[chunk], window), out=slow)
        readings[wanders] -= slow
        # This is the variance that the moving mean gains a cycle. The block's level wanders no faster than that,
        # since the VAR now explains the quicker part of what the own filter took for wander.
        rate = 2 * np.mean((slow[:, window:] - slow[:, :-window]) ** 2, axis=1) * _LEVEL_WINDOWS / span
        decay[wanders] = np.minimum(decay[wanders], (rate + 1e-12) / (2 * variance[wanders]))
    system = fit_autoregression(
        lagged_moments(Series(readings, series.cycles)), numbers, _RIDGE, _SHRINK, sensors["least_variance"]
    )
    return with_levels(system, variance, decay, sensors["walk"])


def _moving_mean(readings: Floats, window: int) -> Floats:
    """Return the centred mean of `readings` (sensors, rows) over `window` rows, ignoring empty cells."""
    rows = np.arange(readings.shape[1])
    first, last = (rows - window // 2).clip(0), (rows + window // 2 + 1).clip(max=len(rows))
    sums, counts = (
        np.cumsum(np.pad(cells, ((0, 0), (1, 0))), axis=1)
        for cells in (np.nan_to_num(readings), np.isfinite(readings))
    )
    return np.asarray((sums[:, last] - sums[:, first]) / np.maximum(counts[:, last] - counts[:, first], 1))


@lean_kernel
def joint_errors(
    systems: Systems, beliefs: Beliefs, readings: Floats, cycles: Indices, errors: Floats, widths: Floats
) -> None:
    """Run the joint filters over a series, and fill in the innovation of each read.

    A read is predicted from the earlier reads of its cycle too. Their order is rotated and reversed from row to
    row, so that each sensor is tested both with many of the others known and with few.

    Parameters
    ----------
    systems : The VARs.
    beliefs : The state of their filters, from `fresh_beliefs`. Updated in place.
    readings : (sensors of the model, rows) in model sd, with NaN where a sensor was not read.
    cycles : (rows,) The cycle of each row.
    errors : Output, (systems, sensors of the largest, rows): each innovation over its predicted sd. The entry of an
        empty cell is left as it is.
    widths : Output, of the same shape: that predicted sd, in model sd.
    """
    for row in range(len(cycles)):
        gap = cycles[row] - cycles[row - 1] if row else 1
        for _ in range(min(gap, _LONGEST_COAST)):
            advance(systems, beliefs)
        for system in range(len(systems.sizes)):
            size = systems.sizes[system]
            if gap > _LONGEST_COAST:
                for state in range(systems.states[system]):
                    beliefs.means[system, state] = 0.0
                    for other in range(systems.states[system]):
                        beliefs.covariances[system, state, other] = systems.initial_covariance[
                            system, state, other
                        ]
            for turn in range(size):
                slot = (row // 2 + (turn if row % 2 else size - 1 - turn)) % size
                value = readings[systems.sensors[system, slot], row]
                if not math.isnan(value):
                    mean, variance = predict(systems, beliefs, system, slot)
                    learn(systems, beliefs, system, value - mean, variance)
                    widths[system, slot, row] = math.sqrt(variance)
                    errors[system, slot, row] = (value - mean) / math.sqrt(variance)
