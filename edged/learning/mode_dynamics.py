"""Fits the mode filters: a VAR for each mode that was recorded with few empty cells, and one for the healthy plant.

All these members cover the same sensors, in model sd. The model keeps the healthy rows and each mode's moments, so
that the members can be fitted again when a fold is held out, a mode is added or a sensor is removed.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.dynamics import Dynamics, Systems
from edged.detection.tuning import FILTER_TAIL
from edged.learning.autoregression import (
    Autoregression,
    Moments,
    fit_autoregression,
    lagged_moments,
    pack,
)
from edged.learning.baseline import FOLDS, is_regular, training_rows
from edged.learning.series import Series
from edged.learning.survey import cleaned

# An asset with more sensors than this has no mode filters, since a filter's cost a cycle grows with their square.
MOST_SENSORS = 80
# At most this many modes get a filter, which bounds the time of a cycle. Later ones have only a signature.
MOST_MODES = 64
# A site with more sensors than this has no mode filters, since their healthy rows take up to 32 kB a sensor.
_LARGEST_SITE = 500
# The model keeps at most this many of the latest healthy rows, which bounds its size.
_MOST_HEALTHY_ROWS = 4000
# A VAR needs at least this many pairs of rows that are one cycle apart, since it has many coefficients.
_FEWEST_ROWS = 150
# Each of its sensors must also have been read in at least this share of the rows.
_LEAST_FULLNESS = 0.9
# A mode's moments are pooled with this many rows' worth of the healthy ones, as a fault leaves most of a plant alone.
_BORROWED_ROWS = 100
# The covariances of every member are multiplied by this, to allow for the error in its estimates.
_INFLATION = 1.25


class _Caution(NamedTuple):
    """How strongly a member is regularised. The fields are arguments of `fit_autoregression`.

    ridge : The penalty, in rows, that pulls each equation towards its sensor's own AR(1).
    shrink : The share by which the off-diagonal process noise is reduced.
    floor : The least variance that is added to each sensor's process noise, in model sd squared.
    """

    ridge: float
    shrink: float
    floor: float


# The fit tries these, from the most cautious to the least, and keeps the best on held-out healthy rows.
_CAUTIONS = (_Caution(100.0, 0.1, 0.01), _Caution(30.0, 0.03, 0.003), _Caution(30.0, 0.01, 0.001))


class FilterFitter:
    """Fits every member with the regularisation that predicts held-out healthy rows best.

    `sensors` holds the numbers of the sensors that the members cover.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.sensors = filtered_sensors(dynamics)
        self._healthy = Series(dynamics.healthy_rows, dynamics.healthy_cycles).sensors(self.sensors)
        self._moments = lagged_moments(self._healthy)
        self._least_variance = dynamics.sensors["least_variance"][self.sensors]
        edges = np.linspace(0, len(self._healthy.cycles), FOLDS + 1).astype(int).tolist()
        self._folds = [
            (rows, lagged_moments(training_rows(self._healthy, rows)))
            for rows in map(slice, edges, edges[1:])
        ]
        self._caution = max(_CAUTIONS, key=self._held_out_density)

    def members(self, modes: Iterable[Moments], without: Indices | None = None) -> list[Autoregression]:
        """Return the healthy member, and then one for each of `modes`.

        The healthy rows at the cycles `without` are held out, unless that would leave too few.
        """
        rest = self._healthy.rows(~np.isin(self._healthy.cycles, [] if without is None else without))
        healthy = lagged_moments(rest) if len(rest.cycles) >= _FEWEST_ROWS / 2 else self._moments
        return [self._fit(healthy, self._caution), *(self.mode(mode, healthy) for mode in modes)]

    def mode(self, moments: Moments, healthy: Moments | None = None) -> Autoregression:
        """Return the member of a mode with these `moments`. It borrows from `healthy`, or else from all healthy
        rows.
        """
        return self._fit(moments.pooled(healthy or self._moments, _BORROWED_ROWS), self._caution)

    def _fit(self, moments: Moments, caution: _Caution) -> Autoregression:
        ridge, shrink, floor = caution
        member = fit_autoregression(
            moments, self.sensors, ridge, shrink, np.maximum(self._least_variance, floor)
        )
        return member._replace(
            process_noise=_INFLATION * member.process_noise,
            initial_covariance=_INFLATION * member.initial_covariance,
        )

    def _held_out_density(self, caution: _Caution) -> float:
        """Return the sum over the folds of the healthy member's mean log density, when it is fitted without each."""
        return sum(
            mean_density(self._fit(moments, caution), self._healthy.rows(rows))
            for rows, moments in self._folds
        )


def rows_for_filters(healthy: Series, site_size: int) -> Series:
    """Return the latest rows of `healthy`; or no rows, if the asset or the site is too large for mode filters."""
    is_small = len(healthy.readings) <= MOST_SENSORS and site_size <= _LARGEST_SITE
    return healthy.rows(np.arange(len(healthy.cycles) * is_small)[-_MOST_HEALTHY_ROWS:])


def keep_healthy_rows(dynamics: Dynamics, rows: Series) -> Dynamics:
    """Return `dynamics` with these healthy `rows` stored in model sd, if its modes could have filters.

    They could if the rows have few empty cells and the plant is regular. `rows` is net, in the sensors' units.
    """
    sensors = filtered_sensors(dynamics) if len(rows.cycles) else np.arange(0)
    if not (
        len(sensors) and is_full(rows.sensors(sensors)) and is_regular(dynamics.sensors, dynamics.calibration)
    ):
        return dynamics
    return replace(
        dynamics, healthy_rows=cleaned(rows, dynamics.sensors).readings, healthy_cycles=rows.cycles
    )


def filters_without(dynamics: Dynamics, cycles: Indices) -> Systems:
    """Return the mode filters, fitted again without the healthy rows at these `cycles`."""
    if not len(dynamics.filter_modes):
        return dynamics.mode_filters
    return pack(FilterFitter(dynamics).members(mode_moments(dynamics).values(), without=cycles))


def mode_moments(dynamics: Dynamics) -> dict[int, Moments]:
    """Return the stored moments of each mode that has a filter, by the mode's number."""
    parts = zip(
        dynamics.mode_filters.centres[1:], dynamics.mode_products, dynamics.mode_rows.tolist(), strict=True
    )
    return {mode: Moments(*part) for mode, part in zip(dynamics.filter_modes.tolist(), parts, strict=True)}


def filtered_sensors(dynamics: Dynamics) -> Indices:
    """Return the numbers of the sensors that the mode filters cover."""
    sensors, rows = dynamics.sensors, dynamics.healthy_rows
    recorded = np.isfinite(rows).any(axis=1) | (rows.size == 0)  # A sensor added after the fit has no rows.
    return np.flatnonzero(sensors["known"] & ~sensors["coarse"] & ~sensors["context"] & recorded)


def is_full(series: Series) -> bool:
    """Whether `series` has enough consecutive rows, and few enough empty cells of every sensor, to fit a member."""
    following = int(np.count_nonzero(np.diff(series.cycles) == 1))
    return following >= _FEWEST_ROWS and bool(
        np.isfinite(series.readings).mean(axis=1).min() >= _LEAST_FULLNESS
    )


def mean_density(member: Autoregression, series: Series) -> float:
    """Return the mean log density of each row of `series` given the row before, in nats a row, less a constant.

    The density is a multivariate Student-t. `series` holds only the member's sensors. An empty cell counts as its
    sensor's centre when it predicts, and as no error when it is predicted.
    """
    deviations: Floats = series.readings - member.centre[:, None]
    errors = np.nan_to_num(deviations[:, 1:] - member.transition @ np.nan_to_num(deviations[:, :-1]))
    squares = (errors * np.linalg.solve(member.process_noise, errors)).sum(axis=0)
    spread = 0.5 * (FILTER_TAIL + len(errors)) * np.log1p(squares / FILTER_TAIL).mean()
    return float(-0.5 * np.linalg.slogdet(member.process_noise)[1] - spread)
