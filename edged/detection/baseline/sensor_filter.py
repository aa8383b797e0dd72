"""One sensor's Kalman filter, which crosses any gap between reads in one step (Harvey 1989, chapter 2).

    read = level + ar + noise,    level <- exp(-level_decay) level + u,    ar <- exp(-ar_decay) ar + v

The kernels take the sensor's SENSOR record of `dynamics.py` as `sensor`, and its TRACK record as `track`.
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Records, record
from edged.detection.kernel import subkernel
from edged.detection.tuning import FARTHEST_LEVEL, SETTLING_READS

NEVER = -(10**12)  # A cycle so long ago that nothing is remembered of it.

# The state of one sensor's filter. Values are in model sd, net of context and regime.
TRACK = record(
    "cycle "  # The cycle at which the estimate holds.
    "anchored "  # The cycle in which the anchor was saved.
    "settling "  # The number of further reads in which a wandering level may be found anywhere.
    "block slot "  # The sensor's block, or -1, and its index in that block.
    "filter_slot",  # Its index in the mode filters, or -1.
    "level ar "  # The estimates of the level and of the AR(1) state.
    "level_variance covariance ar_variance "  # The covariance matrix of those two estimates.
    "value "  # The last read, from which the next step is measured; or NaN.
    "rise fall "  # CUSUMs of the normal scores, upwards and downwards.
    "anchor anchor_variance "  # The level and its variance when both CUSUMs were last low.
    "outlier_nats "  # Half the squared normal score of the last read, if that was an outlier; else 0.
    "unspent_nats "  # The evidence that the present run of outliers may yet give.
    "joint_error joint_sd",  # The last innovation in the block's filter and its sd, to describe a symptom.
)


def fresh_tracks(sensors: Records) -> Records:
    tracks = np.zeros(len(sensors), TRACK)
    tracks["cycle"], tracks["value"], tracks["settling"] = NEVER, np.nan, SETTLING_READS
    tracks["anchor_variance"] = sensors["level_variance"]
    tracks["block"] = tracks["filter_slot"] = -1
    return tracks


@subkernel
def wander_rate(sensor: Any) -> Any:
    """Return the variance that the level gains each cycle."""
    return 2.0 * sensor["level_variance"] * sensor["level_decay"] + sensor["walk"]


@subkernel
def step_variance(sensor: Any, gap: Any) -> Any:
    """Return the healthy variance of the difference between two reads that are `gap` cycles apart."""
    gap = np.maximum(gap, sensor["shortest_gap"])
    ar = -2.0 * sensor["ar_variance"] * np.expm1(-sensor["ar_decay"] * gap)
    steady = 2.0 * sensor["noise_variance"] + ar + wander_rate(sensor) * gap + (sensor["drift"] * gap) ** 2
    return np.maximum(steady, 2.0 * sensor["least_variance"])


@subkernel
def forecast(sensor: Any, track: Any, cycle: int) -> tuple[float, float, float, float, float]:
    """Return the level and the AR state at `cycle`, then their two variances, and then their covariance."""
    gap = float(cycle - track.cycle)
    slow, fast = math.exp(-sensor.level_decay * gap), math.exp(-sensor.ar_decay * gap)
    # Over a long gap, a steady drift outruns a random walk.
    unseen = min(sensor.drift * gap, FARTHEST_LEVEL) ** 2 + (sensor.walk * gap if slow > 0.0 else 0.0)
    return (
        slow * track.level,
        fast * track.ar,
        slow * slow * track.level_variance + sensor.level_variance * (1.0 - slow * slow) + unseen,
        fast * fast * track.ar_variance + sensor.ar_variance * (1.0 - fast * fast),
        slow * fast * track.covariance,
    )


@subkernel
def predict_read(sensor: Any, track: Any, cycle: int) -> tuple[float, float]:
    """Return the mean and variance of a read in `cycle`, without changing the track."""
    level, ar, level_variance, ar_variance, covariance = forecast(sensor, track, cycle)
    variance = level_variance + ar_variance + 2.0 * covariance + sensor.noise_variance
    return level + ar, max(variance, sensor.least_variance)


@subkernel
def age(sensor: Any, track: Any, cycle: int) -> float:
    """Carry the estimate forward to `cycle`, which is the prediction step. Return the variance of the innovation."""
    gap = float(cycle - track.cycle)
    track.level, track.ar, track.level_variance, track.ar_variance, track.covariance = forecast(
        sensor, track, cycle
    )
    track.cycle, noise = cycle, sensor.noise_variance
    if gap < sensor.shortest_gap:
        unproven = math.exp(-2.0 * sensor.ar_decay * gap) - math.exp(
            -2.0 * sensor.ar_decay * sensor.shortest_gap
        )
        noise += sensor.ar_variance * unproven + wander_rate(sensor) * (sensor.shortest_gap - gap)
    return float(max(track.level_variance + 2.0 * track.covariance + track.ar_variance, 0.0) + noise)


@subkernel
def absorb(track: Any, error: float, variance: float) -> None:
    """Update the estimate with a read's innovation `error`, which has this `variance`."""
    to_level, to_ar = track.level_variance + track.covariance, track.ar_variance + track.covariance
    track.level += to_level * error / variance
    track.ar += to_ar * error / variance
    track.level_variance -= to_level * to_level / variance
    track.covariance -= to_level * to_ar / variance
    track.ar_variance -= to_ar * to_ar / variance


@subkernel
def normal_score(error: Any, tail: Any) -> Any:
    """Map a unit-variance Student-t error to a normal one, by Wallace's approximation.

    `tail` is the degrees of freedom.
    """
    return np.sign(error) * np.sqrt((tail - 0.5) * np.log1p(error * error / (tail - 2.0)))
