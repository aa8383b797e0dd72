"""Holds everything that a monitor looks for by name, as one sparse table.

A row is one hypothesis. The rows are, in order, the written modes, the learned modes' signatures, the labelled
examples, and the learned modes' filters. Several rows may share a name.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Indices, Mask, checksum, spans
from edged.detection.baseline.dynamics import OWN, Dynamics, shows_quiet
from edged.detection.baseline.residuals import SHIFT, SPREAD
from edged.detection.model import Mode, Model
from edged.detection.tuning import CLEAR_SHIFT, DYNAMICS_SHARE, FAINT_INFORMATION, INFLATION_READS, NOISIER


class SparseTable(NamedTuple):
    """The arrays of `Hypotheses` that the diagnoser's kernels take."""

    starts: Indices
    sensors: Indices
    effects: Floats  # (2, entries) Each entry's shift and log spread.
    entry_rows: Indices
    by_sensor: Indices
    sensor_starts: Indices
    lengths: Floats  # The Euclidean length of each row's pattern.
    written: Mask


class Hypotheses:
    """The table, in compressed sparse row form. An *entry* is what one row does to one sensor.

    Row k has the entries `starts[k]:starts[k + 1]`, most informative first. These have a value for each row:

    rows : Its `Mode`. Those from `first_filter` on are the mode filters.
    mode_of : The index of its name in `names`.
    written : Whether it is a written mode.
    family : The number of its family of patches, or -1.
    weights : Its prior probability, given that the fault is one of the rows.

    These have a value for each entry:

    entry_rows, sensors : Its row, and its sensor.
    shift, log_spread : Its shift in model sd, and the log of its spread.
    information : The information of one read. For a fitted model it levels off at CLEAR_SHIFT squared.
    faint : Whether it has too little information for the planner to count.
    """

    def __init__(self, model: Model) -> None:
        dynamics, count = model.dynamics, len(model.sensors)
        rows = [*model.modes, *model.learned_modes(), *(one.mode for one in model.examples if one.mode)]
        self.first_filter = len(rows)
        rows += _filter_rows(dynamics) if dynamics else []
        self.rows = rows
        self.names = model.mode_names
        numbers = {name: number for number, name in enumerate(self.names)}
        self.mode_of: Indices = np.array([numbers[row.name] for row in rows], np.int64)
        self.written: Mask = np.arange(len(rows)) < len(model.modes)
        families = {name: number for number, name in enumerate({row.family for row in rows} - {None})}
        self.family: Indices = np.array([families.get(row.family, -1) for row in rows], np.int64)
        self.by_ratio: Mask = np.arange(len(rows)) >= self.first_filter
        """The rows that are diagnosed by their own log ratio, since single sensors do not show them."""
        self.weights = self._weights(model)

        entry_rows = np.repeat(np.arange(len(rows)), [row.sensors.size for row in rows])
        sensors = np.concatenate([np.empty(0, np.int64), *(row.sensors for row in rows)])
        shift = np.concatenate([np.empty(0), *(row.shift for row in rows)])
        spreads = [np.ones(row.shift.size) if row.spread is None else row.spread for row in rows]
        log_spread = np.log(np.concatenate([np.empty(0), *spreads]))
        usable = ~np.isin(sensors, model.context)
        if dynamics:
            usable &= dynamics.sensors["known"][sensors]
            shift = shift * model.sd[sensors] / dynamics.sensors["unit"][sensors]
            quiet = shows_quiet(dynamics.sensors, dynamics.calibration[:, OWN])[sensors]
            log_spread = log_spread.clip(-np.log(NOISIER) * quiet, 2 * np.log(NOISIER))
        information = shift**2 + np.expm1(2 * log_spread) - 2 * log_spread
        if dynamics:
            information = information / (1 + information / CLEAR_SHIFT**2)
        order = np.lexsort((-information, entry_rows))
        order = order[usable[order]]

        self.entry_rows: Indices = entry_rows[order]
        self.starts: Indices = np.searchsorted(self.entry_rows, np.arange(len(rows) + 1))
        self.sensors: Indices = sensors[order]
        self._effects = np.stack([shift[order], log_spread[order]])
        self.shift: Floats = self._effects[SHIFT]
        self.log_spread: Floats = self._effects[SPREAD]
        self.information: Floats = information[order]
        best = self.information[self.starts[self.entry_rows]]
        self.faint: Mask = (self.information < FAINT_INFORMATION * best) & (
            self.entry_rows < self.first_filter
        )
        # Sensor j has the entries `by_sensor[sensor_starts[j]:sensor_starts[j + 1]]`, the faint ones first.
        self.by_sensor: Indices = np.lexsort((~self.faint, self.sensors))
        self.sensor_starts: Indices = np.searchsorted(self.sensors[self.by_sensor], np.arange(count + 1))
        self._model = model

    def __len__(self) -> int:
        return len(self.rows)

    def entries(self, row: int) -> slice:
        return slice(self.starts[row], self.starts[row + 1])

    def support(self, row: int) -> Indices:
        """Return the sensors that a row moves."""
        return self.sensors[self.entries(row)]

    def supports(self, rows: Indices) -> Indices:
        return self.sensors[spans(self.starts, rows)[0]]

    def touching(self, sensors: Indices) -> Mask:
        """Return, for each row, whether it moves any of these sensors."""
        entries = self.by_sensor[spans(self.sensor_starts, sensors)[0]]
        return np.bincount(self.entry_rows[entries], minlength=len(self)) > 0

    def blind_modes(self, available: Mask) -> list[str]:
        seen = np.bincount(self.mode_of, self.touching(np.flatnonzero(available)), len(self.names))
        return [self.names[mode] for mode in np.flatnonzero(seen == 0)]

    @cached_property
    def sparse(self) -> SparseTable:
        lengths = np.sqrt(np.bincount(self.entry_rows, self.shift**2 + self.log_spread**2, len(self))) + 1e-12
        by_row = self.starts, self.sensors, self._effects
        return SparseTable(
            *by_row, self.entry_rows, self.by_sensor, self.sensor_starts, lengths, self.written
        )

    @cached_property
    def labels(self) -> list[str]:
        """A label for each row that changes with its definition, since evidence for another would mislead."""
        codes = np.array([checksum(text) for text in self._model.sensor_labels], np.uint64)
        effects = self.shift.view(np.uint64) + np.uint64(3) * self.log_spread.view(np.uint64)
        sums = np.zeros(len(self), np.uint64)
        np.add.at(
            sums, self.entry_rows, codes[self.sensors] * (effects % np.uint64(2**31 - 1) + np.uint64(1))
        )
        return [f"{row.name} {code}" for row, code in zip(self.rows, sums.tolist(), strict=True)]

    def inflation(self) -> Floats:
        """Return the factor by which each row would overstate its evidence, since its innovations move together."""
        inflation, dynamics = np.ones(len(self)), self._model.dynamics
        for row in range(self.first_filter):
            entries = self.entries(row)
            if dynamics and dynamics.scores.size and entries.stop - entries.start > 1:
                sizes = np.abs(self.shift[entries]) + np.abs(self.log_spread[entries])
                weights = np.copysign(sizes, self.shift[entries]).astype(np.float32)
                close, far = dynamics.scores[:, self.sensors[entries]].astype(np.float32)
                inflation[row] = max(
                    _inflation(weights, close, (1, INFLATION_READS)), _inflation(weights, far, (1,))
                )
        return inflation

    def _weights(self, model: Model) -> Floats:
        """Return each row's prior. A mode's weight is shared among its rows."""
        weights = np.ones(len(self.names))
        weights[: len(model.modes)] = [mode.weight for mode in model.modes]
        shares = np.where(self.by_ratio, DYNAMICS_SHARE, 1 - DYNAMICS_SHARE)
        shares = shares / np.bincount(self.mode_of, shares)[self.mode_of]
        return np.asarray(weights[self.mode_of] * shares / max(weights.sum(), 1e-300))


def _filter_rows(dynamics: Dynamics) -> list[Mode]:
    """Return each mode filter's long-run shifts and spreads, which say where it is worth looking."""
    filters = dynamics.mode_filters
    sd = np.sqrt(np.diagonal(filters.initial_covariance, axis1=1, axis2=2))
    return [
        Mode(
            dynamics.mode_names[mode],
            filters.sensors[member],
            (filters.centres[member] - filters.centres[0]) / sd[0] + 1e-9,
            sd[member] / sd[0],
        )
        for member, mode in enumerate(dynamics.filter_modes.tolist(), 1)
    ]


def _inflation(weights: NDArray[np.float32], scores: NDArray[np.float32], windows: tuple[int, ...]) -> float:
    """Return the variance of a weighted sum of held-out normal `scores`, over what independent ones would give.

    `scores` has shape (sensors, rows). The sum is also taken over each of `windows` consecutive rows.
    """
    together, apart = weights @ scores, float((weights**2 @ scores**2).sum())
    if not apart:
        return 1.0
    excess = 0.0
    for window in windows:
        sums = np.add.reduceat(together, np.arange(0, len(together), window))
        standard_error = (2 / len(sums)) ** 0.5
        excess = max(excess, float(sums @ sums) / apart / (1 + standard_error) - 1)
    return 1 + excess * scores.size / int(np.count_nonzero(scores))
