"""Makes the memory from which a written model, or one from an earlier release, starts to learn."""

from dataclasses import replace

import numpy as np

from edged.detection.baseline.dynamics import Dynamics
from edged.detection.baseline.memory import LAGS, MEAN, MOST_SENSORS, READS, VARIANCE, WEIGHT, Memory
from edged.detection.baseline.sensor_filter import step_variance
from edged.detection.model import Model
from edged.detection.tuning import CELL_READS, LONGEST_REST, OUTLIER, UNSEEN_WALK, WRITTEN_ROWS
from edged.errors import InputError


def with_memory(model: Model) -> Model:
    """Return the model with a memory. One that has none gets what its own parameters predict."""
    if model.dynamics and model.dynamics.memory:
        return model
    if len(model.sensors) > MOST_SENSORS or model.has_covariance:
        raise InputError(
            f"only a model of up to {MOST_SENSORS:,} sensors with no written covariance can learn; "
            "leave `adapt` off, or learn the plant with `edged fit`"
        )
    dynamics = model.dynamics or Dynamics.white(model.mean, model.sd)
    if not model.dynamics:
        # Written means become levels that may move as slowly as those of a fit to WRITTEN_ROWS rows.
        dynamics.sensors["level_decay"], dynamics.sensors["walk"] = 1e-9, UNSEEN_WALK / WRITTEN_ROWS**2
    memory, filters = Memory.blank(dynamics.sensors["unit"]), dynamics.sensors
    sensors = memory.sensors
    sd = np.sqrt(filters["level_variance"] + filters["ar_variance"] + filters["noise_variance"])
    sensors["variogram"] = np.minimum(
        step_variance(filters[:, None], 2.0 ** np.arange(LAGS)), 2 * sd[:, None] ** 2
    )
    sensors["noise"] = np.sqrt(sensors["variogram"][:, 0] / 2)
    sensors["low"], sensors["high"], sensors["cells"] = -OUTLIER * sd, OUTLIER * sd, 1
    sensors["fitted_low"], sensors["fitted_high"] = sensors["low"], sensors["high"]
    sensors["mean_steps"] = np.sqrt(2 / np.pi * sensors["variogram"])
    sensors["quantisation"] = np.sqrt(filters["least_variance"])
    sensors["rests"][..., 1] = np.minimum(filters["stuck_after"] / 3, LONGEST_REST)[:, None]
    memory.cells[:, MEAN, 0], memory.cells[:, VARIANCE, 0] = 0.0, sd**2
    memory.cells[:, READS, 0], memory.cells[:, WEIGHT, 0] = CELL_READS, CELL_READS**0.5
    return replace(model, dynamics=replace(dynamics, memory=memory).with_foreseen_charts())
