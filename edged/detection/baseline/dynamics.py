"""Defines `Dynamics`, which is all that `edged fit` learns beyond means and standard deviations.

Readings are standardised by each sensor's `centre` and `unit`. So values here are in model sd, and variances in its
square, unless a comment says otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import (
    Floats,
    Indices,
    Records,
    Snapshot,
    join_fields,
    pack_json,
    require,
    split_fields,
    unpack_json,
    within,
)
from edged.detection.baseline import memory_v2
from edged.detection.baseline.charts import foreseen_charts
from edged.detection.baseline.compressed import CompressedMemory, MemoryField
from edged.detection.baseline.memory import MOST_SENSORS, Memory
from edged.detection.tuning import LEAST_REGULARITY, OUTLIER, TEMPER_BY_CHANCE, WRITTEN_ROWS
from edged.errors import InputError

VERSION = 3
TERMS = 8  # The most states that one state's next value may depend on.
OWN, JOINT = 0, 1  # The two predictors of a read: its sensor's own filter, and its block's filter.
NO_PEAK = -1e9  # This fills the unused places in `Dynamics.checked_peaks`.
# For reading version 1 only: the name that it had for each of these fields.
_OLD_NAMES = {
    "calibration": "trust",
    "mode_filters": "bank",
    "filter_modes": "bank_modes",
    "filter_tempers": "bank_tempers",
    "process_noise": "shocks",
    "initial_covariance": "starts",
    "level_decay": "level_fade",
    "ar_variance": "swing_variance",
    "ar_decay": "swing_fade",
    "gate": "reach",
    "mean_absolute": "quiet",
}

# The parameters of one sensor's own filter, in which a reading is a level, plus an AR(1) state, plus white noise.
SENSOR = np.dtype(
    [
        ("centre", "f8"),  # The healthy mean, in the sensor's units.
        ("unit", "f8"),  # One model sd, in the sensor's units.
        ("level_variance", "f8"),  # The stationary variance of the level.
        ("level_decay", "f8"),  # The level's rate of decay: each cycle keeps exp(-decay) of it.
        ("ar_variance", "f8"),  # The stationary variance of the AR(1) state.
        ("ar_decay", "f8"),  # That state's rate of decay, per cycle.
        ("noise_variance", "f8"),  # The variance of the white noise.
        ("least_variance", "f8"),  # The variance of quantisation. No prediction is taken to be finer.
        ("drift", "f8"),  # The slope, per cycle, that a wandering level may have; 0 for a steady one.
        ("shortest_gap", "f8"),  # In cycles. The recording says nothing of reads closer than this.
        ("stuck_after", "f8"),  # Three times the sensor's longest healthy hold, in cycles.
        ("walk", "f8"),  # The variance that the level may gain each cycle, unseen in the recording.
        ("window", "f8"),  # The cycles over which a slow counter's rate is averaged, or 0.
        ("known", "?"),  # Whether the sensor was read often enough to be learned.
        ("wanders", "?"),  # Whether its level is close to a random walk.
        ("held", "?"),  # Whether a repeated value is a held one, and so no new reading.
        ("context", "?"),  # Whether it is a context sensor.
        ("coarse", "?"),  # Whether it takes few distinct values.
    ],
    align=True,
)

# How far one predictor of one sensor can be trusted, as measured on held-out rows.
CALIBRATION = np.dtype(
    [
        ("scale", "f8"),  # The factor on the predicted sd.
        ("tail", "f8"),  # The degrees of freedom of the innovations' Student-t distribution.
        ("bias", "f8"),  # The size of the mean normal score that health may show.
        ("gate", "f8"),  # The filter does not absorb a read whose normal score is larger than this.
        ("mean_absolute", "f8"),  # The typical size of a normal score, which heavy tails put below 1.
        # The factors on the log ratios of a small, a middling and a large shift, and of more noise.
        ("temper", "f8", 4),
        ("used", "?"),  # Whether this predictor gives evidence.
    ],
    align=True,
)

# What one learned mode does to one sensor: the shift of its mean, in model sd, and the ratio of its sd.
SIGNATURE = np.dtype([("mode", "i8"), ("sensor", "i8"), ("shift", "f8"), ("spread", "f8")])


class Systems(NamedTuple):
    """Sparse vector autoregressions, padded to one size.

    System b covers `sensors[b, :sizes[b]]`. If it has twice as many states, the second half are levels.
    A sensor of -1 has been taken out of the model, and is a state that is never read.
    """

    sensors: Indices  # (systems, size) The sensor in each slot.
    sizes: Indices  # (systems,) The number of slots in use.
    states: Indices  # (systems,) The number of Kalman states in use.
    centres: Floats  # (systems, size) The mean of each slot's sensor.
    columns: Indices  # (systems, states, TERMS) The column of each entry in the sparse transition matrix F.
    weights: Floats  # (systems, states, TERMS) The value of each such entry.
    process_noise: Floats  # (systems, states, states) The covariance Q that each cycle adds.
    initial_covariance: Floats  # (systems, states, states) The states' covariance before any read.

    @classmethod
    def empty(cls, count: int = 0, size: int = 0, states: int = 0) -> "Systems":
        return cls(
            np.zeros((count, size), np.int64),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros((count, size)),
            np.zeros((count, states, TERMS), np.int64),
            np.zeros((count, states, TERMS)),
            np.zeros((count, states, states)),
            np.zeros((count, states, states)),
        )

    def check(self, sensor_count: int) -> None:
        (count, size), states = self.sensors.shape, self.process_noise.shape[1]
        for array, wanted in zip(self, Systems.empty(count, size, states), strict=True):
            require(array.shape == wanted.shape and array.dtype == wanted.dtype and np.isfinite(array).all())
        require(within(self.sensors + 1, sensor_count + 1) and within(self.columns, states))
        require(within(self.sizes, size + 1) and within(self.states, states + 1))
        require(np.all((self.states == self.sizes) | (self.states == 2 * self.sizes)))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The fit of one asset. The docstring of `edged.learning` says which step of a fit sets each field."""

    sensors: Records  # SENSOR, one a sensor.
    calibration: Records  # CALIBRATION, of shape (sensors, 2): for OWN and for JOINT.
    blocks: Systems  # One system for each set of sensors that predict each other in health.
    mode_names: tuple[str, ...]  # The modes that were learned from recordings.
    signatures: Records  # SIGNATURE: what each learned mode moves.
    mode_filters: Systems  # The healthy plant, then each mode that has dynamics of its own.
    filter_modes: Indices  # For each of those modes' filters, its mode's index in `mode_names`.
    filter_tempers: Floats  # For each of those filters, the factor on its log ratios.
    # The next four fields are what those filters were fitted from. They are kept so that a mode can be added later.
    mode_products: Floats  # (filters, 2 * size, 2 * size) Each mode's products of consecutive rows.
    mode_rows: Floats  # (filters,) The number of rows behind those products.
    healthy_rows: Floats  # (sensors, rows) Consecutive healthy rows.
    healthy_cycles: Indices  # (rows,) The cycle of each of those rows.
    # (2, sensors, rows) Held-out normal scores times 16, for close reads and for far ones; 0 where unread.
    scores: NDArray[np.int8]
    checked_budgets: Indices  # The reads a cycle at which the held-out rows were replayed.
    checked_peaks: Floats  # (budgets, peaks) The log statistic's highest peaks in each replay, descending.
    checked_cycles: Indices  # (budgets,) The cycles that each replay covered.
    memory: MemoryField = MemoryField()  # noqa: RUF009

    @classmethod
    def white(cls, mean: Floats, sd: Floats) -> "Dynamics":
        """Return the dynamics of independent Gaussians, with no modes."""
        count, none = len(mean), np.empty(0, np.int64)
        sensors, calibration = np.zeros(count, SENSOR), np.zeros((count, 2), CALIBRATION)
        sensors["centre"], sensors["unit"], sensors["stuck_after"] = mean, sd, np.inf
        for field in ("noise_variance", "level_decay", "ar_decay", "shortest_gap", "known", "held"):
            sensors[field] = 1
        for field in ("scale", "mean_absolute", "temper"):
            calibration[field] = 1.0
        calibration["tail"], calibration["gate"], calibration["used"][:, OWN] = 1e6, OUTLIER, True
        return cls(
            sensors=sensors,
            calibration=calibration,
            blocks=Systems.empty(),
            mode_names=(),
            signatures=np.empty(0, SIGNATURE),
            mode_filters=Systems.empty(),
            filter_modes=none,
            filter_tempers=np.empty(0),
            mode_products=np.empty((0, 0, 0)),
            mode_rows=np.empty(0),
            healthy_rows=np.empty((count, 0)),
            healthy_cycles=none,
            scores=np.zeros((2, count, 0), np.int8),
            checked_budgets=none,
            checked_peaks=np.empty((0, 0)),
            checked_cycles=none,
        )

    @property
    def sensor_count(self) -> int:
        return len(self.sensors)

    def for_site_of(self, sensors: int) -> "Dynamics":
        """Return these dynamics, with the memory compressed if the site has so many `sensors` that RAM matters."""
        memory = vars(self)["_memory"]
        is_wanted = sensors > MOST_SENSORS and isinstance(memory, Memory)
        return replace(self, memory=CompressedMemory(memory)) if is_wanted else self

    def to_arrays(self) -> Snapshot:
        arrays: Snapshot = {"header": pack_json({"version": VERSION, "modes": self.mode_names})}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Systems):
                arrays |= {f"{field.name}.{part}": array for part, array in value._asdict().items()}
            elif isinstance(value, np.ndarray):
                arrays |= split_fields(field.name, value)
        return arrays | (self.memory.to_arrays() if self.memory else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Dynamics":
        """Read the arrays of `to_arrays`, of this or any earlier version."""
        header = unpack_json(arrays["header"])
        if header["version"] > VERSION:
            raise InputError("the model was fitted by a newer edged; upgrade edged, or fit the model again")
        if header["version"] == 1:
            new = {old: name for name, old in _OLD_NAMES.items()}
            arrays = {
                ".".join(new.get(part, part) for part in name.split(".")): arrays[name] for name in arrays
            }
            arrays["sensors.walk"] = arrays["sensors.context"] = np.zeros_like(arrays["sensors.unit"])
        arrays = {"sensors.window": np.zeros_like(arrays["sensors.unit"]), **arrays}
        if header["version"] == 2 and "memory.cells" in arrays:
            arrays = memory_v2.upgrade(arrays)
        if "memory.covariance" in arrays:
            arrays = memory_v2.without_healthy_rows(arrays)
        parts: dict[str, Any] = {"mode_names": tuple(header["modes"])}
        for name, dtype in (("sensors", SENSOR), ("calibration", CALIBRATION), ("signatures", SIGNATURE)):
            parts[name] = join_fields(name, arrays, dtype)
        for name in ("blocks", "mode_filters"):
            parts[name] = Systems(
                *(np.ascontiguousarray(arrays[f"{name}.{part}"]) for part in Systems._fields)
            )
        parts["memory"] = Memory.from_arrays(arrays, len(parts["sensors"]))
        parts |= {field.name: arrays[field.name] for field in fields(cls) if field.name not in parts}
        dynamics = cls(**parts)
        dynamics._check()
        return dynamics.with_foreseen_charts() if header["version"] == 2 else dynamics

    def with_foreseen_charts(self) -> "Dynamics":
        """Return these dynamics with charts predicted from the filters, for a memory that was fitted without any."""
        if not self.memory:
            return self
        age = max(float(self.memory.cycles.max()), WRITTEN_ROWS)
        charts = foreseen_charts(self.sensors, self.memory.sensors, age)
        return replace(self, memory=replace(self.memory, charts=charts))

    def _check(self) -> None:
        count, modes, filters = len(self.sensors), len(self.mode_names), self.mode_filters
        require(self.sensors.ndim == 1 and self.calibration.shape == (count, 2) and self.signatures.ndim == 1)
        require(all(isinstance(name, str) for name in self.mode_names) and np.all(self.sensors["unit"] > 0))
        self.blocks.check(count)
        filters.check(count)
        require(np.all(self.blocks.states == 2 * self.blocks.sizes) and within(filters.sensors, count))
        require(
            np.all(filters.sensors == filters.sensors[:1])
            and np.all(filters.states == filters.sensors.shape[1])
        )
        require(within(self.signatures["sensor"], count) and within(self.signatures["mode"], modes))
        require(self.filter_modes.shape == self.filter_tempers.shape == (max(len(filters.sizes) - 1, 0),))
        lagged, rows = 2 * filters.sensors.shape[1], len(self.healthy_cycles)
        require(self.mode_products.shape == (*self.filter_modes.shape, lagged, lagged))
        require(self.mode_rows.shape == self.filter_modes.shape and self.healthy_rows.shape == (count, rows))
        require(within(self.filter_modes, modes) and self.scores.shape[:-1] == (2, count))
        require(self.checked_budgets.shape == self.checked_cycles.shape == self.checked_peaks.shape[:-1])


def shows_quiet(sensors: Records, calibration: Records) -> Any:
    """Return, for each sensor, whether unusually small innovations are evidence of anything.

    Quantisation, heavy tails and reads closer than any in the recording all give many small ones in health.
    """
    return (sensors["shortest_gap"] <= 1.0) & ~sensors["coarse"] & (calibration["mean_absolute"] > 0.8)


def regularity_of(sensors: Records, calibration: Records) -> tuple[Floats, float]:
    """Return the regularity of each sensor and of the plant: from 0 to 1, how little the filters were tempered.

    A plant whose filters were often surprised will surprise them again on any sensor, so none rates above its plant.
    """
    own, watched = calibration["temper"][:, OWN].min(axis=1), sensors["known"] & ~sensors["context"]
    plant = float(own[watched].mean()) if watched.any() else 1.0
    # Chance alone tempers a few, and for a steady sensor of a regular plant that is the likeliest cause.
    plant = min(plant / TEMPER_BY_CHANCE[0], 1.0)
    excused = np.where(
        sensors["wanders"], TEMPER_BY_CHANCE[0], np.interp(plant, (LEAST_REGULARITY, 1.0), TEMPER_BY_CHANCE)
    )
    return np.minimum(own / excused, plant), plant


def memories_of(sensors: Records) -> Floats:
    """Return each sensor's autocorrelation, summed over all lags on both sides, about its level.

    That is the long-run variance of consecutive reads over that of independent reads, less 1.
    """
    share = sensors["ar_variance"] / (sensors["ar_variance"] + sensors["noise_variance"])
    return np.asarray(2 * share / np.expm1(sensors["ar_decay"]))


def rests_of(sensors: Records) -> Floats:
    """Return, for each sensor, the cycles after a read until the next says half as much as an independent one."""
    holds = np.where(sensors["held"], sensors["shortest_gap"] - 1, 0.0)
    return np.asarray(np.minimum(memories_of(sensors) / 4, 3.0) + holds)
