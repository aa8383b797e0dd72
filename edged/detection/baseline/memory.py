"""What a fitted model remembers of healthy operation, and goes on learning: ranges, relations and regimes.

Values are measured from the sensor's `centre`. They are in recording sd unless a comment says otherwise.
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
from edged.detection.tuning import LEAST_SIDE_RATIO, RESOLUTION

MOST_SENSORS = 2000  # An asset with more sensors has no memory, since its cycle must cost only what is read.
INPUTS = 4  # The most inputs of a relation, and the most drivers of a regression on context.
CELLS = 128  # The most kernel cells of a relation.
LAGS = 10  # The number of lags in a variogram, which are 1, 2, 4... cycles.
RESTS = 8  # The number of held values that are remembered for each sensor.
STATES = 8  # The most regimes of one group.
ACCEPTED_MEANS = 12  # The most healthy means of one chart signal, including the fitted one.
# A kernel cell holds its inputs' values, and then these four: the mean and the variance of what the relation's linear
# part leaves, the cell's count of reads, and the square root of that count.
MEAN, VARIANCE, READS, WEIGHT = range(INPUTS, INPUTS + 4)
HOURS = 168  # The hours in a week.

# What is remembered of one sensor.
REMEMBERED = record(
    "cells "  # The number of its kernel cells in use.
    "group "  # Its regime group, or -1.
    "fit "  # A checksum of the fit, since what is learned later holds only for that fit.
    "machine "  # The sensor whose fitted regime chooses this one's chart, which may be itself; or -1.
    "taught_at",  # The count of healthy cycles when `taught_peaks` last grew.
    "unit "  # One recording sd, in the sensor's units.
    "noise "  # The sd of its noise from read to read.
    "quantisation "  # The sd of its rounding error.
    "low high "  # Its healthy range, which goes on learning.
    "radius "  # A read joins a kernel cell within this squared distance, in bandwidths squared.
    "level "  # Its slow mean net of context and regime, in model sd. This is its drift since the fit.
    "fitted_low fitted_high "  # Its range in the recording.
    "roughness "  # The mean size of its healthy steps, in units of `mean_steps`.
    "roughness_sd "  # The healthy sd of the log of that.
    "intercept "  # The constant of its regression on context, in the sensor's units.
    "residual_sd "  # How far a healthy read strays from its nearest healthy rows, in model sd.
    "lasting_sd "  # How far a mean of a few dozen such reads strays, in model sd.
    "accepted_stay",  # The longest stay that an operator has accepted, in cycles.
    "dependent",  # Whether it depends on the context, so that a new context excuses it.
    inputs=("i8", INPUTS),  # The inputs of its relation; -1 for none.
    slopes=INPUTS,  # The slopes of the relation's linear part.
    level_slopes=INPUTS,  # The slopes of the purely linear relation that its charts watch.
    drivers=("i8", INPUTS),  # The context sensors that it is regressed on; -1 for none.
    driver_slopes=INPUTS,  # Their slopes, in the sensor's units for one recording sd of the driver.
    variogram=LAGS,  # Its mean squared change over each lag.
    mean_steps=LAGS,  # The mean size of its change over each lag, net of context.
    rests=(RESTS, 2),  # Pairs of a value, in the sensor's units, and its longest hold, in cycles.
    offsets=STATES,  # Its mean in each regime, in the sensor's units.
    scales=STATES,  # Its sd in each regime, in model sd.
    support=STATES,  # The number of reads behind each offset; infinite for a fitted one.
    # The next four fields are explained in `accepted_means.py`.
    means=(SIGNALS, ACCEPTED_MEANS),  # The healthy means of each chart signal.
    # The reads behind each mean. It is 0 for a place not in use, and for the fitted mean.
    mean_reads=("f4", (SIGNALS, ACCEPTED_MEANS)),
    mean_below=("f4", (SIGNALS, ACCEPTED_MEANS)),  # Each mean's allowance below.
    mean_above=("f4", (SIGNALS, ACCEPTED_MEANS)),  # Each mean's allowance above.
    below=("f4", (SIGNALS, SCALES)),  # How far accepted disturbances have lowered each trend's lower limit.
    above=("f4", (SIGNALS, SCALES)),  # How far they have raised its upper limit.
    taught_peaks=SCORES_A_SENSOR,  # What accepted disturbances add to its scores; see `Peaks.teach`.
)
ACCEPTED_FIELDS = ("means", "mean_reads", "mean_below", "mean_above", "below", "above", "accepted_stay")
"""The fields of REMEMBERED that hold what accepts have taught a sensor's charts."""
# One regime group: some sensors that change regime together.
GROUP = record(
    "states",  # The number of its regimes, or 0 if the record is unused.
    "",
    # Whether accepts made the group. All its regimes but the first are then accepted ones, and are told apart
    # relative to the filters' present levels.
    "relative",
    origins=("i8", STATES),  # For each regime, the fitted regime that it is, or that it was accepted in.
    dwell_mean=STATES,  # The mean of log(1 + the cycles of a visit), for each regime.
    dwell_sd=STATES,  # The sd of that log, or 0 if the regime has no usual length.
    hours=("u1", HOURS),  # For each hour of the week, a bit for each fitted regime that was seen in it.
    weeks=("u1", HOURS),  # For each hour of the week, the number of weeks in which it was seen.
)
WHITE_NOISE = {"roughness": 1.0, "roughness_sd": 0.25, "residual_sd": 1.0, "lasting_sd": 0.2}
"""The values of these fields of REMEMBERED for white noise. They stand in where no fit has measured them."""
_ARRAYS = ("cells", "healthy_rows", "budgets", "peaks", "peak_cycles", "cycles")


def range_unit(remembered: Any, side: float) -> float:
    """Return the unit of the RANGE residual, in recording sd: above the range if `side` is positive, and else below.

    Many sensors, such as a load or a flow, stay near one end of their range and make long excursions to the other.
    Health then overshoots the far end by much more than the near one. Each side's unit is in proportion to its length,
    so that those overshoots do not hide a fault on the short side. With equal sides, the unit is the sensor's noise.
    """
    noise = max(remembered["noise"], RESOLUTION)
    above, below = max(remembered["high"], 0.0) + noise, max(-remembered["low"], 0.0) + noise
    ratio = max(min(above / below, below / above), LEAST_SIDE_RATIO)
    short_unit = max(noise * ratio, RESOLUTION)
    return float(short_unit / ratio if (side > 0.0) == (above > below) else short_unit)


def drop_inputs(cells: NDArray[np.float32], slopes: Floats, gone: Mask) -> None:
    """Restate kernel cells, in place, without some inputs. `slopes` and `gone` have shape (sensors, INPUTS)."""
    cells[:, MEAN] += ((slopes * gone)[:, :, None] * cells[:, :INPUTS]).sum(axis=1)
    cells[:, :INPUTS][gone] = 0.0


@dataclass(frozen=True, eq=False)
class Memory:
    """The memory of one asset. A monitor learns in a copy, from `for_learning`."""

    sensors: Records  # REMEMBERED, one a sensor.
    groups: Records  # GROUP. There are as many records as sensors, and most are unused.
    cells: NDArray[np.float32]  # (sensors, INPUTS + 4, CELLS) The kernel cells of each relation.
    # (sensors, rows) A sample of healthy rows, in the form that `diagnosis/naming/nearest.py` uses. It may be empty.
    healthy_rows: NDArray[np.int16]
    budgets: NDArray[Any]  # The mean reads a cycle at which the peaks were found. They may be fractions.
    # (budgets, scores, PEAKS + 1) Each score's highest healthy peaks, descending. The sensors' scores come first.
    peaks: Floats
    peak_cycles: Indices  # The count of healthy cycles at which each peak was seen, or 0 if it never was.
    cycles: Indices  # (budgets,) The healthy cycles that the peaks were gathered over.
    peak_rows: tuple[str, ...] = ()  # The keys of the hypotheses whose scores follow the sensors'.
    # CHART records. There are none until the end of a fit.
    charts: Records = field(default_factory=lambda: np.zeros(0, CHART))
    time_zone: str = ""  # The time zone of the weekly schedule; empty if the fit learned none.

    @classmethod
    def blank(cls, unit: Floats) -> "Memory":
        """Return a memory that knows nothing, for sensors with these recording sd."""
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
        """Return a copy for a monitor to learn in. Other stages keep the charts and peaks, so here those are blank."""
        peaks, seen_at = (
            np.broadcast_to(0.0, self.peaks.shape),
            np.broadcast_to(np.int64(0), self.peaks.shape),
        )
        return replace(self, charts=self.charts[:0], peaks=peaks, peak_cycles=seen_at).copy()

    def regroup(self, keys: Indices, groups: Records) -> Indices:
        """Renumber the groups from 0, given a key and a GROUP record for each sensor.

        Return one sensor of each group.
        """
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
