"""Fits the patterns of a fault's rivals to what moved, and tests whether the best one fits well enough.

What moved is whitened into a vector y. A mode with pattern a has size s = a.y / a.a, and leaves the misfit |y - s
a|^2. The modes are ranked by their likelihood, with the dispersion of the best fit (Wedderburn 1974). The answer is
"unknown" as far as that fit is rejected: when, beyond noise, it leaves more than a stated share of the *energy* |y|^2
unexplained. A mode that shows only in how sensors move together brings its own log ratio instead.

The arguments `table`, `evidence`, `summary`, `slots` and `features` are as in `aims.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, record
from edged.detection.baseline.residuals import SHIFT, SPREAD
from edged.detection.diagnosis.fault import Fault
from edged.detection.hypotheses import Hypotheses, SparseTable
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.tuning import (
    ADDED_MODE,
    COVERED,
    ENOUGH_SENSORS,
    PEAK_SHARPNESS,
    SHARE_DOUBT,
    SIGNIFICANT,
    SMALLEST_SIZE,
    UNEXPLAINED,
    UNEXPLAINED_LEARNED,
)

MOST_AT_ONCE = 6  # The most modes that one fault may be split into.
# One element of y. Each sensor has two: its shift and its log spread.
FEATURE = record(
    reals="weight "  # 1 over its standard error, or 0 if it is not measured or not needed.
    "observed "  # Its estimate times `weight`.
    "pattern",  # Working space: one row's value for it, from `lay_out`.
    flags="own "  # Whether it belongs to the fault, whatever the mode.
    "tested",  # Working space: whether one of the rows in question moves it.
)


class Comparison(NamedTuple):
    """How each rival fits a fault by itself."""

    rivals: Records  # RIVAL records.
    leader: int  # The index of the best rival, or -1 if there are none.
    fit: float  # The standard errors by which the leader passes the test of fit; negative if it fails.


class Movement(NamedTuple):
    """What a fault's sensors did, whitened, and how its rivals fit that together."""

    features: Records  # FEATURE, of shape (slots, 2).
    parts: int  # The number of rivals in the best joint fit.
    explained: float  # The energy that those rivals explain.


def fit_score(explained: float, misfit: float, freedom: float, tolerance: float) -> float:
    """Return the standard errors by which a fit leaves less than the share `tolerance` of the signal unexplained.

    `explained` and `misfit` are energies. Noise alone would give a misfit of `freedom`, the degrees of freedom.
    """
    excess = misfit - freedom
    signal = explained + max(excess, 0.0)
    noise = 2 * freedom + 4 * max(excess, 0.0) + 4 * tolerance**2 * explained + 1
    return (tolerance * signal - excess) / math.sqrt(noise + (SHARE_DOUBT * signal) ** 2)


def log_odds(score: float) -> float:
    """Return the log odds that a standard normal is below `score`, to within a few per cent."""
    score = min(max(score, -2 * SIGNIFICANT), 2 * SIGNIFICANT)
    return 1.6 * score + 0.07 * score**3


def probability(log_odds: float) -> float:
    return math.exp(min(log_odds, 0.0)) / (1 + math.exp(-abs(log_odds)))


def normalised(logs: Floats) -> Floats:
    chances = np.exp(logs - logs.max())
    return np.asarray(chances / chances.sum())


def leader_fit(leader: Records, energy: float, count: int, tolerance: float) -> float:
    """Return the standard errors by which the leader both fits and is large enough to be present.

    `energy` is |y|^2 over the `count` features that are tested.
    """
    estimate, information = float(leader["estimate"]), float(leader["information"])
    explained = estimate**2 * information
    fit = fit_score(explained, energy - explained, max(count - 1, 0), tolerance)
    return min(fit, (estimate - SMALLEST_SIZE) * math.sqrt(information))


def compare_patterns(
    table: Hypotheses, fault: Fault, summary: Records, rivals: Records
) -> tuple[Comparison, Movement]:
    """Fit the `rivals` to the fault, singly and together. Their records are filled in."""
    features, gram = np.zeros((len(summary), 2), FEATURE), np.empty((len(rivals), len(rivals) + 1))
    total, measured, parts, explained = _project(
        table.sparse, fault.evidence, fault.slots, summary, rivals, features, gram
    )
    leader, movement = rank(rivals, total, measured), Movement(features, parts, explained)
    rows = rivals["row"].copy()
    energy, count = tested_energy(table.sparse, fault.slots, features, rows[leader : leader + 1])
    if leader < 0:
        return Comparison(rivals, leader, -math.inf), movement
    tolerance = UNEXPLAINED if table.written[rows[leader]] else UNEXPLAINED_LEARNED
    fit = leader_fit(rivals[leader], energy, count, tolerance)
    if fit < 0 and table.family[rows].min() >= 0 and np.abs(features["observed"]).max() > SIGNIFICANT + 1:
        # A spot that is wider than any patch takes the name of the patch at its peak. A fitted size would be inflated
        # for a patch that was read only at its rim, so the patches are ranked by a weighted mean of the shifts.
        fit, heights = leader_fit(rivals[leader], energy, count, 1 - tolerance), rivals["height"]
        leader, rivals["chance"] = (
            int(heights.argmax()),
            normalised(PEAK_SHARPNESS * np.log(heights.clip(1e-9))),
        )
    return Comparison(rivals, leader, fit), movement


def strength_of(summary: Records, evidence: Records) -> float:
    """Return the nats that a fault's plainest symptoms would earn any mode that foresaw them."""
    scores = np.abs(summary["z_scores"][evidence["claimed"]][:, [SHIFT, SPREAD]]).max(axis=1)
    return 0.5 * float(np.log1p(scores[scores > SIGNIFICANT] ** 2).sum())


@bound
@lean_kernel
def rank(rivals: Records, total: float, measured: int) -> int:
    """Set each rival's `estimate`, `size` and `chance`, and return the index of the best, or -1.

    `total` is |y|^2, over `measured` features.
    """
    least_misfit, leader, best, chances = total, -1, -math.inf, 0.0
    for one in rivals:
        one.estimate = max(one.along, 0.0) / (one.information + 1e-12)
        least_misfit = min(least_misfit, total - one.estimate**2 * one.information)
    dispersion = max(least_misfit / max(measured - 1, 1), 1.0)
    for place in range(len(rivals)):
        one = rivals[place]
        # A size is unknown, but likeliest near that of the mode. While the reads say little, it stays there.
        one.size = (one.estimate * one.information + 1) / (one.information + 1)
        one.chance = one.prior - (total - one.estimate**2 * one.information) / (2 * dispersion)
        one.chance -= 0.5 * math.log1p(one.information) + math.log1p(math.log(one.size) ** 2)
        if one.chance > best:
            leader, best = place, one.chance
    for one in rivals:
        one.chance = math.exp(one.chance - best)
        chances += one.chance
    for one in rivals:
        one.chance /= chances
    return leader


@bound
@lean_kernel
def tested_energy(table: SparseTable, slots: Indices, features: Records, rows: Indices) -> tuple[float, int]:
    """Return |y|^2 over the features that these rows must explain, theirs and the fault's own, and their number."""
    for row in rows:
        for entry in range(table.starts[row], table.starts[row + 1]):
            for kind in range(2):
                features[slots[table.sensors[entry]], kind].tested |= table.effects[kind, entry] != 0.0
    energy, count = 0.0, 0
    for slot in range(len(features)):
        for kind in range(2):
            feature = features[slot, kind]
            if feature.weight > 0.0 and (feature.own or feature.tested):
                energy, count = energy + feature.observed**2, count + 1
            feature.tested = False
    return energy, count


@subkernel
def lay_out(table: SparseTable, slots: Indices, features: Records, row: int, size: float) -> None:
    """Set the features' `pattern` to that of the row at this size, on the row's own sensors."""
    for entry in range(table.starts[row], table.starts[row + 1]):
        for kind in range(2):
            features[slots[table.sensors[entry]], kind].pattern = size * table.effects[kind, entry]


@bound
@lean_kernel
def _project(
    table: SparseTable,
    evidence: Records,
    slots: Indices,
    summary: Records,
    rivals: Records,
    features: Records,
    gram: Floats,
) -> tuple[float, int, int, float]:
    """Build y in `features`, project it on each rival's pattern, and find the best joint fit.

    rivals : RIVAL records, with `row` set. This sets `along`, `information`, `covered`, `height`, `turn` and `part`.
    features : Zeroed FEATURE records, which are filled in.
    gram : Working space for the normal equations, of shape (rivals, rivals + 1).

    Returns |y|^2, its number of features, the number of rivals in the joint fit, and the energy that those explain.
    """
    for one in rivals:
        _survey(table, evidence, slots, features, one)
    total, measured = 0.0, 0
    for slot in range(len(summary)):
        seen, summed, shift, spread = (
            evidence[slot],
            summary[slot],
            features[slot, SHIFT],
            features[slot, SPREAD],
        )
        # A change of spread counts where it is plain or some mode has it, since heavy tails give many small ones.
        shift.own, spread.own = seen.claimed, seen.claimed and summed.z_scores[SPREAD] > SIGNIFICANT - 1
        if (shift.own or shift.tested) and seen.count > 0.0:
            shift.weight = 1 / math.sqrt(summed.shift_variance)
        if (spread.own or spread.tested) and seen.steps > 0.0:
            spread.weight = 1 / math.sqrt(summed.spread_variance)
        shift.observed, spread.observed = summed.shift * shift.weight, summed.log_spread * spread.weight
        shift.tested = spread.tested = False
        total += shift.observed**2 + spread.observed**2
        measured += (shift.weight > 0.0) + (spread.weight > 0.0)
    for place in range(len(rivals)):
        lay_out(table, slots, features, rivals[place].row, 1.0)
        for other in range(place + 1):
            product = along = 0.0
            for entry in range(table.starts[rivals[other].row], table.starts[rivals[other].row + 1]):
                for kind in range(2):
                    feature = features[slots[table.sensors[entry]], kind]
                    whitened = table.effects[kind, entry] * feature.weight
                    product += whitened * feature.pattern * feature.weight
                    along += whitened * feature.observed
            gram[place, other] = gram[other, place] = product
            gram[other, len(rivals)] = rivals[other].along = along
        rivals[place].information = gram[place, place]
        lay_out(table, slots, features, rivals[place].row, 0.0)
    parts, explained = _pursue(table, rivals, gram, total)
    return total, measured, parts, explained


@subkernel
def _survey(table: SparseTable, evidence: Records, slots: Indices, features: Records, rival: Any) -> None:
    """Mark the rival's features as `tested`, and set its `covered` and `height`."""
    entries = range(table.starts[rival.row], table.starts[rival.row + 1])
    peak = energy = read_energy = weights = height = 0.0
    read = 0
    for entry in entries:
        peak = max(peak, abs(table.effects[SHIFT, entry]))
    for entry in entries:
        slot, shift, spread = (
            slots[table.sensors[entry]],
            table.effects[SHIFT, entry],
            table.effects[SPREAD, entry],
        )
        features[slot, SHIFT].tested |= shift != 0.0
        features[slot, SPREAD].tested |= spread != 0.0
        seen, square = evidence[slot], shift**2 + spread**2
        energy += square
        if seen.count > 1.5 and square > 0.0:
            read_energy, read = read_energy + square, read + 1
        weight = min(seen.count, 2.0) * (shift / (peak + 1e-12)) ** 2
        weights, height = weights + weight, height + math.copysign(weight, shift) * seen.mean
    rival.covered = read_energy >= COVERED * energy or read >= ENOUGH_SENSORS
    rival.height = height / (weights + 0.5)


@subkernel
def _pursue(table: SparseTable, rivals: Records, system: Floats, total: float) -> tuple[int, float]:
    """Add written modes greedily while each pays its penalty (orthogonal matching pursuit; Pati and others 1993).

    `system` holds the normal equations. Gauss-Jordan elimination leaves in its last column the size of each
    mode that is chosen, and for any other its product with what is still unexplained.

    `total` is |y|^2. Returns the number of modes chosen, and the energy that they explain.
    """
    last, parts, explained = len(rivals), 0, 0.0
    while parts < MOST_AT_ONCE:
        pivot, gain = -1, 0.0
        for place in range(last):
            one, left, spare = rivals[place], system[place, last], system[place, place]
            is_open = not one.turn and table.written[one.row] and spare > SHARE_DOUBT * one.information
            if is_open and left > 0.0 and left**2 / (spare + 1e-12) > gain:
                pivot, gain = place, left**2 / (spare + 1e-12)
        if gain < 2 * ADDED_MODE + SHARE_DOUBT * total:
            break
        scale = 1 / system[pivot, pivot]
        for column in range(last + 1):
            system[pivot, column] *= scale
        smallest = system[pivot, last]
        for place in range(last):
            factor = system[place, pivot] * (place != pivot)
            for column in range(last + 1):
                system[place, column] -= factor * system[pivot, column]
            if rivals[place].turn:
                smallest = min(smallest, system[place, last])
        if smallest < 2 * SMALLEST_SIZE:
            break
        parts, explained = parts + 1, explained + gain
        rivals[pivot].turn = parts
        for place in range(last):
            rivals[place].part = system[place, last]
    return parts, explained
