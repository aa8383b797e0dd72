"""Kalman filters for sparse vector autoregressions, updated on whichever sensors are read (Kalman 1960).

    x <- F x + w,  w ~ N(0, Q);    read j = centre_j + x_j + x_(j + size), the last only if there are levels

A cycle's reads are taken one by one, but only leave a row each in `gains`; `advance` then takes them all out
of the covariance in one pass. With TERMS entries a row of F, a cycle costs states squared.

In the kernels, `system` is an index into `systems` and `beliefs`, `slot` is a sensor's index within that system, and
`states` is the system's number of Kalman states. Values are in model sd.
"""

import math
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.dynamics import TERMS, Systems
from edged.detection.kernel import lean_kernel, subkernel, vector_subkernel

LEAST_VARIANCE = 1e-9  # This is added to every predicted variance, so that none is 0.


class Beliefs(NamedTuple):
    """Each system's prediction for the coming cycle."""

    means: Floats  # (systems, states) The mean of x.
    covariances: Floats  # (systems, states, states) The covariance of x, before this cycle's reads.
    gains: Floats  # (systems, size + 4, states) For each read, its covariance with x over its sd.
    reads: Indices  # (systems,) The number of reads in `gains`.
    scratch: Floats  # (2, states, states) Working space for `advance`.


def fresh_beliefs(systems: Systems) -> Beliefs:
    (count, size), states = systems.sensors.shape, systems.process_noise.shape[1]
    return Beliefs(
        np.zeros((count, states)),
        systems.initial_covariance.copy(),
        np.zeros((count, size + 4, states)),
        np.zeros(count, np.int64),
        np.zeros((2, states, states)),
    )


@vector_subkernel
def predict(systems: Systems, beliefs: Beliefs, system: int, slot: int) -> tuple[float, float]:
    """Return a read's mean and variance, given this cycle's earlier reads. This prepares `learn` for that slot."""
    states, reads, gains = systems.states[system], beliefs.reads[system], beliefs.gains[system]
    levels = 1.0 if states > systems.sizes[system] else 0.0
    level = slot + states - systems.sizes[system]
    gain, own, other = gains[reads], beliefs.covariances[system, slot], beliefs.covariances[system, level]
    for state in range(states):
        gain[state] = own[state] + levels * other[state]
    for read in range(reads):
        earlier = gains[read]
        weight = earlier[slot] + levels * earlier[level]
        for state in range(states):
            gain[state] -= weight * earlier[state]
    mean = systems.centres[system, slot] + beliefs.means[system, slot] + levels * beliefs.means[system, level]
    return mean, max(gain[slot] + levels * gain[level], 0.0) + LEAST_VARIANCE


@vector_subkernel
def learn(systems: Systems, beliefs: Beliefs, system: int, error: float, variance: float) -> None:
    """Update the mean with the read that was last predicted, given its innovation `error` and that one's variance."""
    gain, mean = beliefs.gains[system, beliefs.reads[system]], beliefs.means[system]
    step, scale = error / variance, 1.0 / math.sqrt(variance)
    for state in range(systems.states[system]):
        mean[state] += step * gain[state]
        gain[state] *= scale
    beliefs.reads[system] += 1


@subkernel
def loosen_level(systems: Systems, beliefs: Beliefs, system: int, slot: int, variance: float) -> None:
    """Add `variance` to the level of one slot. The system must have levels."""
    level = slot + systems.sizes[system]
    beliefs.covariances[system, level, level] += variance


@vector_subkernel
def settle(beliefs: Beliefs, system: int, states: int) -> None:
    """Take this cycle's reads out of the covariance, four at a time. `gains` has rows to spare."""
    gains, reads, covariance = beliefs.gains[system], beliefs.reads[system], beliefs.covariances[system]
    for spare in range(reads, reads + -reads % 4):
        for state in range(states):
            gains[spare, state] = 0.0
    for first in range(0, reads, 4):
        a, b, c, d = gains[first], gains[first + 1], gains[first + 2], gains[first + 3]
        for row in range(states):
            u, v, w, x = a[row], b[row], c[row], d[row]
            for i in range(states):
                covariance[row, i] -= u * a[i] + v * b[i] + w * c[i] + x * d[i]
    beliefs.reads[system] = 0


@subkernel
def advance(systems: Systems, beliefs: Beliefs) -> None:
    """End the cycle: take its reads out of each covariance, and predict the next cycle."""
    half, turned = beliefs.scratch[0], beliefs.scratch[1]
    for system in range(len(systems.sizes)):
        states, covariance, mean = systems.states[system], beliefs.covariances[system], beliefs.means[system]
        columns, weights = systems.columns[system], systems.weights[system]
        if beliefs.reads[system]:
            settle(beliefs, system, states)
        _transform(columns, weights, states, covariance, half)
        for row in range(states):
            for column in range(states):
                turned[column, row] = half[row, column]
        _transform(columns, weights, states, turned, covariance)
        blend(covariance, 1.0, systems.process_noise[system], 1.0, states)
        for state in range(states):
            total = 0.0
            for term in range(TERMS):
                if weights[state, term] == 0.0:
                    break
                total += weights[state, term] * mean[columns[state, term]]
            half[0, state] = total
        for state in range(states):
            mean[state] = half[0, state]


@lean_kernel
def coast(systems: Systems, beliefs: Beliefs, cycles: int) -> None:
    """Let so many cycles go by with no read."""
    for _ in range(cycles):
        advance(systems, beliefs)


@vector_subkernel
def blend(target: Floats, weight: float, other: Floats, other_weight: float, states: int) -> None:
    """Set target = weight * target + other_weight * other, on the first `states` rows and columns."""
    for row in range(states):
        for column in range(states):
            target[row, column] = weight * target[row, column] + other_weight * other[row, column]


@vector_subkernel
def _transform(columns: Indices, weights: Floats, states: int, source: Floats, target: Floats) -> None:
    """Set target = F source, for the F in `columns` and `weights`.

    A row's terms are largest first, and may end early.
    """
    for state in range(states):
        for term in range(0, TERMS, 2):
            u, v = weights[state, term], weights[state, term + 1]
            if term and u == 0.0:
                break
            a, b = columns[state, term], columns[state, term + 1]
            for i in range(states):
                target[state, i] = (target[state, i] if term else 0.0) + u * source[a, i] + v * source[b, i]
