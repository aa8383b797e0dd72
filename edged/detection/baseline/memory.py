"""What a fitted model remembers of healthy operation, and goes on learning: ranges, relations and regimes.

Values are measured from the sensor's `centre`. Ranges and relations are in its `unit`, the sd of the whole
recording. Context slopes and regime offsets are in the sensor's own units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import (
    Floats,
    Indices,
    Mask,
    Records,
    Snapshot,
    join_fields,
    pack_json,
    record,
    require,
    split_fields,
    unpack_json,
    within,
)
from edged.detection.baseline.charts import CHART, SCALES, SIGNALS, check_charts
from edged.detection.formats import PEAKS, SCORES_A_SENSOR

MOST_SENSORS = 2000  # Beyond this a cycle must cost only what is read, and nothing is remembered.
INPUTS = 4  # Sensors that one is predicted from.
CELLS = 128  # States remembered of each relation.
LAGS = 10  # Of the variogram: 1, 2, 4... cycles.
RESTS = 8  # Values at which a sensor is known to rest.
STATES = 8  # Regimes of one group of sensors.
ACCEPTED_MEANS = 12  # Healthy means of one signal, with the fitted one.
# After a cell's inputs: the mean and variance of what their linear part leaves, its reads, and their root.
MEAN, VARIANCE, READS, WEIGHT = range(INPUTS, INPUTS + 4)
HOURS = 168  # In a week.

REMEMBERED = record(
    "cells group fit "  # `fit` tells one fit from another, since what is learned later builds on it.
    "machine "  # A sensor whose fitted regimes this one behaves differently in, which may be itself; or -1.
    "taught_at",  # The count of healthy cycles when `taught_peaks` last grew.
    # `level` is the slow mean net of context and regime. `fitted_low` and `fitted_high` are the recording's range.
    "unit noise quantisation low high radius level fitted_low fitted_high "
    # `roughness` is the mean size of its steps over `mean_steps`, and `roughness_sd` how the log of that varies.
    "roughness roughness_sd intercept "
    # In the model's sd: how far a healthy read strays from its nearest healthy rows, and a mean of a few dozen does.
    "residual_sd lasting_sd "
    "accepted_stay",  # The longest stay that an operator has accepted, in cycles.
    "dependent",  # On the context.
    inputs=("i8", INPUTS),  # -1 for none.
    slopes=INPUTS,
    level_slopes=INPUTS,  # Of the linear regression on its inputs, for its charts.
    drivers=("i8", INPUTS),  # The inputs of the regression on context.
    driver_slopes=INPUTS,
    variogram=LAGS,
    mean_steps=LAGS,  # The mean size of its change over each lag, net of context.
    rests=(RESTS, 2),  # A value, and the longest that it was held.
    offsets=STATES,
    scales=STATES,
    support=STATES,  # The reads that each offset rests on.
    means=(SIGNALS, ACCEPTED_MEANS),  # These four are explained in `accepted_means.py`.
    mean_reads=("f4", (SIGNALS, ACCEPTED_MEANS)),  # 0 for a place not in use, and for the fitted mean.
    mean_below=("f4", (SIGNALS, ACCEPTED_MEANS)),
    mean_above=("f4", (SIGNALS, ACCEPTED_MEANS)),
    below=("f4", (SIGNALS, SCALES)),  # How far accepted disturbances have moved out each trend's limits.
    above=("f4", (SIGNALS, SCALES)),
    taught_peaks=SCORES_A_SENSOR,  # What accepted disturbances add to the levels of its scores.
)
ACCEPTED_FIELDS = ("means", "mean_reads", "mean_below", "mean_above", "below", "above", "accepted_stay")
"""Those that hold what accepts have taught a sensor's charts."""
# Sensors that change regime together. A `relative` group has only accepted states beside its first, and tells them
# from the filters' present levels.
GROUP = record(
    "states",
    "",
    "relative",
    origins=("i8", STATES),  # The fitted regime that each state is, or was accepted in.
    dwell_mean=STATES,
    dwell_sd=STATES,
    hours=("u1", HOURS),  # A bit for each fitted regime that it has been in, at each hour of the week.
    weeks=("u1", HOURS),  # In how many weeks each hour has been seen.
)
WHITE_NOISE = {"roughness": 1.0, "roughness_sd": 0.25, "residual_sd": 1.0, "lasting_sd": 0.2}
"""What those fields are for white noise, which stands in where no fit has measured them."""
_ARRAYS = ("cells", "healthy_rows", "budgets", "peaks", "peak_cycles", "cycles")


def drop_inputs(cells: NDArray[np.float32], slopes: Floats, gone: Mask) -> None:
    """Restate remembered states without these inputs, which are by sensor and term."""
    cells[:, MEAN] += ((slopes * gone)[:, :, None] * cells[:, :INPUTS]).sum(axis=1)
    cells[:, :INPUTS][gone] = 0.0


@dataclass(frozen=True, eq=False)
class Memory:
    sensors: Records  # REMEMBERED
    groups: Records  # GROUP; as many as there are sensors, most of them with no states.
    cells: NDArray[np.float32]  # Sensors by INPUTS + 4 by CELLS.
    healthy_rows: NDArray[
        np.int16
    ]  # Sensors by a sample of rows, as `naming/nearest.py` has them. It may be empty.
    budgets: NDArray[Any]  # The mean reads a cycle at which the peaks were found; they may be fractions.
    peaks: Floats  # Budgets by scores by PEAKS + 1, descending. The sensors' scores come first.
    peak_cycles: Indices  # When each was seen; 0 if never.
    cycles: Indices  # For each budget, that the peaks were gathered over.
    peak_rows: tuple[str, ...] = ()  # The hypotheses that the remaining scores belong to.
    charts: Records = field(default_factory=lambda: np.zeros(0, CHART))  # Empty until the fit's end.
    time_zone: str = ""  # Of the weekly schedule; empty if the fit learned none.

    @classmethod
    def blank(cls, unit: Floats) -> "Memory":
        count = len(unit)
        sensors = np.zeros(count, REMEMBERED)
        sensors["inputs"] = sensors["drivers"] = sensors["group"] = sensors["machine"] = -1
        sensors["unit"], sensors["low"], sensors["high"], sensors["support"] = unit, np.inf, -np.inf, np.inf
        for name in ("noise", "radius", "variogram", "mean_steps", "scales"):
            sensors[name] = 1.0
        for name, value in WHITE_NOISE.items():
            sensors[name] = value
        peaks, one = np.zeros((1, count * SCORES_A_SENSOR, PEAKS + 1)), np.ones(1, np.int64)
        cells = np.zeros((count, WEIGHT + 1, CELLS), np.float32)
        return cls(
            sensors,
            np.zeros(count, GROUP),
            cells,
            np.empty((count, 0), np.int16),
            one,
            peaks,
            peaks.astype(np.int64),
            0 * one,
        )

    def copy(self) -> "Memory":
        parts: dict[str, Any] = {
            name: getattr(self, name).copy() for name in ("sensors", "groups", "cells", "charts")
        }
        return replace(self, **parts)

    def for_learning(self) -> "Memory":
        """A copy for a monitor to learn in. Its charts and peaks are kept by other stages, so here they are blank."""
        peaks, seen_at = (
            np.broadcast_to(0.0, self.peaks.shape),
            np.broadcast_to(np.int64(0), self.peaks.shape),
        )
        return replace(self, charts=self.charts[:0], peaks=peaks, peak_cycles=seen_at).copy()

    def regroup(self, keys: Indices, groups: Records) -> Indices:
        """Number the groups anew, from each sensor's key and group record. Returns a member of each."""
        grouped = np.flatnonzero(self.sensors["group"] >= 0)
        _, first, numbers = np.unique(keys[grouped], return_index=True, return_inverse=True)
        self.sensors["group"][grouped], self.groups[:] = numbers, 0
        self.groups[: first.size] = groups[grouped[first]]
        return np.asarray(grouped[first])

    def to_arrays(self) -> Snapshot:
        arrays: Snapshot = {"memory.peak_rows": pack_json(self.peak_rows)}
        arrays["memory.time_zone"] = pack_json(self.time_zone)
        for name in ("sensors", "groups", "charts", *_ARRAYS):
            arrays |= split_fields(f"memory.{name}", getattr(self, name))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], count: int) -> "Memory | None":
        if "memory.cells" not in arrays:
            return None
        memory = cls(
            sensors=join_fields("memory.sensors", arrays, REMEMBERED),
            groups=join_fields("memory.groups", arrays, GROUP),
            charts=join_fields("memory.charts", arrays, CHART),
            time_zone=str(unpack_json(arrays["memory.time_zone"])),
            peak_rows=tuple(unpack_json(arrays["memory.peak_rows"])),
            **{name: np.ascontiguousarray(arrays[f"memory.{name}"]) for name in _ARRAYS},
        )
        memory.check(count)
        return memory

    def check(self, count: int) -> None:
        sensors, scores = self.sensors, count * SCORES_A_SENSOR + len(self.peak_rows)
        require(sensors.shape == self.groups.shape == (count,) and np.all(sensors["unit"] > 0))
        require(self.cells.shape == (count, WEIGHT + 1, CELLS) and self.cells.dtype == np.float32)
        require(
            all(within(sensors[name] + 1, count + 1) for name in ("inputs", "drivers", "group", "machine"))
        )
        require(within(self.groups["origins"], STATES))
        require(np.all(self.groups["origins"] <= np.arange(STATES)))
        check_charts(self.charts, count)
        require(within(sensors["cells"], CELLS + 1) and within(self.groups["states"], STATES + 1))
        require(self.healthy_rows.shape[:-1] == (count,) and self.healthy_rows.dtype == np.int16)
        require(np.all(sensors["residual_sd"] > 0) and np.all(sensors["roughness_sd"] > 0))
        require(self.cycles.shape == self.budgets.shape)
        require(self.peaks.shape == self.peak_cycles.shape == (max(len(self.budgets), 1), scores, PEAKS + 1))
