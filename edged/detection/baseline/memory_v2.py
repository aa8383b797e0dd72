"""Reads the memory of a version 2 model, which had more residuals and no charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Indices, Mask, Snapshot, pack_json, split_fields
from edged.detection.baseline.charts import CHART, LEVEL, RELATION, SIGNALS
from edged.detection.baseline.memory import ACCEPTED_MEANS, GROUP, REMEMBERED, STATES, WHITE_NOISE, range_unit
from edged.detection.formats import SCORES_A_SENSOR, STATISTICS, peaks_from_v2
from edged.detection.tuning import RESOLUTION

# The reads credited to an accepted mean. Version 2 had measured it, so the charts need only refine it.
_READS_BEHIND_AN_ACCEPT = 100.0


def origins_of(relative: Mask) -> Indices:
    """Return `GROUP.origins` for all groups.

    Version 2 did not store which fitted regime an accept was made in. So in a fitted group, each regime is its own
    origin.
    """
    return np.asarray(np.arange(STATES) * ~relative[:, None])


def accepted_means_of(offsets: Floats, states: Indices) -> Snapshot:
    """Return the `means` and `mean_reads` of REMEMBERED, from regime offsets in recording sd.

    `states` is the number of regimes in each sensor's group, and is 0 unless accepts made that group.
    """
    means, reads = np.zeros((2, len(offsets), SIGNALS, ACCEPTED_MEANS))
    for sensor in np.flatnonzero(states).tolist():
        levels = np.setdiff1d(offsets[sensor, 1 : states[sensor]] - offsets[sensor, 0], 0.0)
        means[sensor, [LEVEL, RELATION], 1 : levels.size + 1] = levels
        reads[sensor, [LEVEL, RELATION], 1 : levels.size + 1] = _READS_BEHIND_AN_ACCEPT
    return {"means": means, "mean_reads": reads}


def peak_factors(remembered: Any) -> Floats:
    """Return the factors that put one sensor's peaks in today's units, for each of its scores.

    Version 2 measured RANGE, the first residual, in the sensor's noise on both sides. Its peaks are taken to have been
    on the longer side.
    """
    factors, longer_unit = np.ones(SCORES_A_SENSOR), max(range_unit(remembered, side) for side in (-1.0, 1.0))
    factors[STATISTICS : STATISTICS + 2] = max(remembered["noise"], RESOLUTION) / longer_unit
    return factors


def without_healthy_rows(arrays: Mapping[str, NDArray[Any]]) -> Snapshot:
    """Add the fields that naming needs, to a memory that has a covariance in place of healthy rows."""
    variogram, variances = arrays["memory.sensors.variogram"], np.diag(arrays["memory.covariance"])
    fields = {name: np.full(len(variogram), value) for name, value in WHITE_NOISE.items()}
    fields["roughness"] *= variogram[:, 0] > 0.0
    if variances.size:
        fields |= {"lasting_sd": np.sqrt(variances), "roughness_sd": arrays["memory.sensors.roughness_sd"]}
    added = {f"memory.sensors.{name}": values for name, values in fields.items()}
    return {**arrays, **added, "memory.healthy_rows": np.empty((len(variogram), 0), np.int16)}


def upgrade(arrays: Mapping[str, NDArray[Any]]) -> Snapshot:
    """Return the arrays as version 3 has them, but with no charts yet."""
    old = {name.removeprefix("memory.sensors."): arrays[name] for name in arrays}
    count, group, inputs = len(old["unit"]), old["group"], old["inputs"]
    relative = np.append(arrays["memory.groups.relative"], True)[group]
    fitted_inputs = np.append(~relative, False)[inputs]
    machines = np.where(fitted_inputs.any(axis=1), inputs[np.arange(count), fitted_inputs.argmax(axis=1)], -1)
    added = {
        "machine": np.where(relative, machines, np.arange(count)),
        "quantisation": np.sqrt(arrays["sensors.least_variance"]) * arrays["sensors.unit"] / old["unit"],
        "level_slopes": old["slopes"],
        "mean_steps": np.sqrt(2 / np.pi * old["variogram"]) + old["noise"][:, None] / 10,
        "fitted_low": np.minimum(old["low"], 0.0),
        "fitted_high": np.maximum(old["high"], 0.0),
        **accepted_means_of(
            old["offsets"] / old["unit"][:, None],
            np.append(arrays["memory.groups.states"], 0)[group] * relative,
        ),
    }
    peaks = peaks_from_v2(arrays["memory.peaks"], count)
    sensors = ({name: old[name][number] for name in ("noise", "low", "high")} for number in range(count))
    peaks[:, : count * SCORES_A_SENSOR] *= np.concatenate(list(map(peak_factors, sensors)))[:, None]
    return {
        **split_fields("memory.sensors", np.zeros(count, REMEMBERED)),
        **split_fields("memory.groups", np.zeros(count, GROUP)),
        **split_fields("memory.charts", np.zeros(0, CHART)),
        **arrays,
        **{f"memory.sensors.{name}": values for name, values in added.items()},
        "memory.peaks": peaks,
        "memory.peak_cycles": peaks_from_v2(arrays["memory.peak_cycles"], count),
        "memory.groups.origins": origins_of(arrays["memory.groups.relative"]),
        "memory.time_zone": pack_json(""),
    }
