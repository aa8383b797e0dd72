"""Sparse vector autoregressions of order 1, fitted from second moments so that empty cells do no harm.

    x[t + 1] = transition @ x[t] + w[t],    w ~ N(0, process_noise),    read = centre + x

Values are in model sd. Each sensor's equation has at most `TERMS` terms, which keeps the monitor's filters cheap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.dynamics import TERMS, Systems
from edged.learning.series import Series

# Another sensor enters an equation only if its F ratio reaches this. Chance does so about one time in twenty.
_F_TO_ENTER = 4.0
# Moments are summed over this many rows at a time, which bounds the RAM of temporary arrays.
_ROWS_AT_ONCE = 10_000
# The transition matrix is shrunk to at most this spectral radius, so that the process is stationary.
_LARGEST_RADIUS = 0.998
# The stationary covariance sums 2 ** this many cycles, after which even the largest radius has died away.
_DOUBLINGS = 12


class Autoregression(NamedTuple):
    """One VAR. It has a state for each sensor, and `with_levels` adds a second for each.

    sensors : (sensors,) The numbers of its sensors in the model.
    centre : (sensors,) The mean of each sensor.
    transition : (states, states) The matrix that carries the state on by one cycle.
    process_noise : (states, states) The covariance that the state gains in one cycle.
    initial_covariance : (states, states) The covariance of the state before anything has been read.
    """

    sensors: Indices
    centre: Floats
    transition: Floats
    process_noise: Floats
    initial_covariance: Floats


class Moments(NamedTuple):
    """All that a VAR needs to know of a recording.

    centre : (sensors,) The mean of each sensor.
    products : (2 * sensors, 2 * sensors) The covariance of one row's values stacked on those of the next cycle.
    rows : The number of pairs of rows behind a typical entry of `products`.
    """

    centre: Floats
    products: Floats
    rows: float

    def pooled(self, other: "Moments", rows: float) -> "Moments":
        """Return these moments with the covariance of `other` mixed in, weighted as `rows` rows. The centre stays."""
        total = self.rows + rows
        return Moments(self.centre, (self.rows * self.products + rows * other.products) / total, total)


def pair_moments(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the mean product of each sensor of `first` with each of `second`, and the number of rows behind it.

    The arguments are (m, rows) and (n, rows), and both results are (m, n). A mean covers the rows that both sensors
    have.
    """
    if not (np.isnan(first).any() or np.isnan(second).any()):
        rows = first.shape[1]
        return first @ second.T / max(rows, 1), np.full((len(first), len(second)), rows, float)
    counts = np.isfinite(first).astype(np.float32) @ np.isfinite(second).astype(np.float32).T
    return np.nan_to_num(first) @ np.nan_to_num(second).T / np.maximum(counts, 1), counts.astype(float)


def lagged_moments(series: Series) -> Moments:
    """Return the moments of `series`, from the pairs of rows that are exactly one cycle apart."""
    readings = series.readings
    centre = np.nansum(readings, axis=1) / np.maximum(np.isfinite(readings).sum(axis=1), 1)
    follows = np.flatnonzero(np.diff(series.cycles) == 1)
    sums, counts = np.zeros((2, 2 * len(centre), 2 * len(centre)))
    for rows in np.array_split(follows, follows.size // _ROWS_AT_ONCE + 1):
        pairs = np.concatenate([readings[:, rows], readings[:, rows + 1]]) - np.tile(centre, 2)[:, None]
        means, more = pair_moments(pairs, pairs)
        sums, counts = sums + means * more, counts + more
    products = sums / np.maximum(counts, 1)
    # Entries that were averaged over different rows need not form a positive definite matrix. The most negative
    # eigenvalue shows how large that error is, so every eigenvalue is raised to at least its size.
    values, vectors = np.linalg.eigh(products)
    products = (vectors * np.maximum(values, max(-values[0], 1e-9))) @ vectors.T
    return Moments(centre, products, max(float(np.median(counts)), 1.0))


def fit_autoregression(
    found: Moments, sensors: Indices, ridge: float, shrink: float, floor: Floats | float
) -> Autoregression:
    """Fit a VAR to the moments `found`, which are those of the sensors numbered in `sensors`.

    ridge : A penalty, in rows, that pulls each sensor's equation towards its own AR(1).
    shrink : The share, from 0 to 1, by which the off-diagonal process noise is reduced.
    floor : A variance that is added to each sensor's process noise; one number, or one for each sensor.
    """
    size = len(sensors)
    centre, moments, rows = found
    before, across, after = moments[:size, :size], moments[:size, size:], moments[size:, size:]

    # Start from each sensor's own AR(1), and then regress what that leaves on the sensors that are chosen.
    transition = np.diag(np.diag(across) / np.diag(before))
    unexplained = across - before @ transition
    own_error = np.diag(after) - np.diag(transition) * np.diag(across)
    gram = before + ridge / rows * np.eye(size)
    for equation in range(size):
        terms = _choose_terms(
            gram, unexplained[:, equation], equation, _F_TO_ENTER * own_error[equation] / rows
        )
        transition[equation, terms] += np.linalg.solve(
            gram[np.ix_(terms, terms)], unexplained[terms, equation]
        )
    radius = float(np.abs(np.linalg.eigvals(transition)).max())
    transition *= _LARGEST_RADIUS / max(radius, _LARGEST_RADIUS)
    process_noise = after - transition @ across - (transition @ across).T + transition @ before @ transition.T
    process_noise = (1 - shrink) * (process_noise + process_noise.T) / 2 + np.diag(
        shrink * np.diag(process_noise) + floor
    )
    return Autoregression(sensors, centre, transition, process_noise, _stationary(transition, process_noise))


def with_levels(
    system: Autoregression, variance: Floats, decay: Floats, walk: Floats | float = 0.0
) -> Autoregression:
    """Return `system` with a level for each sensor, as a second half of the states that is independent of the first.

    Each argument has an entry for each sensor: the level's stationary `variance`, its rate of `decay` a cycle, and
    any further variance that it gains a cycle by a random `walk`.
    """

    def beside(matrix: Floats, diagonal: Floats) -> Floats:
        return np.block([[matrix, np.zeros_like(matrix)], [np.zeros_like(matrix), np.diag(diagonal)]])

    return system._replace(
        transition=beside(system.transition, np.exp(-decay)),
        process_noise=beside(system.process_noise, -variance * np.expm1(-2 * decay) + walk),
        initial_covariance=beside(system.initial_covariance, variance),
    )


def pack(systems: Sequence[Autoregression]) -> Systems:
    """Pad the systems to one size, and store each transition matrix sparsely, as the monitor's kernels need."""
    size = max((len(system.sensors) for system in systems), default=0)
    states = max((len(system.transition) for system in systems), default=0)
    packed = Systems.empty(len(systems), size, states)
    for number, system in enumerate(systems):
        size, states = len(system.sensors), len(system.transition)
        packed.sizes[number], packed.states[number] = size, states
        packed.sensors[number, :size], packed.centres[number, :size] = system.sensors, system.centre
        packed.process_noise[number, :states, :states] = system.process_noise
        packed.initial_covariance[number, :states, :states] = system.initial_covariance
        columns = np.argsort(-np.abs(system.transition), axis=1)[:, :TERMS]
        packed.columns[number, :states, : columns.shape[1]] = columns
        packed.weights[number, :states, : columns.shape[1]] = np.take_along_axis(
            system.transition, columns, axis=1
        )
    return packed


def _choose_terms(gram: Floats, target: Floats, own: int, least_gain: float) -> list[int]:
    """Choose the sensors of one equation by forward selection, and return their positions, starting with `own`.

    `gram` (sensors, sensors) is the covariance of the candidates, and `target` (sensors,) their covariance with
    what is to be predicted. A sensor enters if it lowers the error variance by at least `least_gain`. Each chosen
    term is swept out of the others, as in a Cholesky factorisation, so no regression has to be solved.
    """
    terms = [own]
    target = target.copy()
    spare = np.diag(
        gram
    ).copy()  # This is the variance of each candidate that the chosen terms do not explain.
    swept: list[Floats] = []
    while len(terms) < min(TERMS, len(gram)):
        last = terms[-1]
        direction = (gram[last] - sum(vector[last] * vector for vector in swept)) / np.sqrt(spare[last])
        target -= direction * target[last] / np.sqrt(spare[last])
        spare -= direction**2
        swept.append(direction)
        gains = target**2 / np.maximum(spare, 1e-12)
        gains[terms] = -1.0
        if gains.max() < least_gain:
            break
        terms.append(int(gains.argmax()))
    return terms


def _stationary(transition: Floats, process_noise: Floats) -> Floats:
    """Return the covariance P that solves P = F P F' + Q, by the doubling algorithm."""
    covariance, power = process_noise, transition
    for _ in range(_DOUBLINGS):
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    return (covariance + covariance.T) / 2
