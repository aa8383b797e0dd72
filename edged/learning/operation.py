"""Starts the memory, and subtracts the operating point (context and regime) from what the filters will learn.

This is the step at which the model sd comes to differ from the recording sd.
"""

import zlib
from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.baseline.memory import Memory
from edged.detection.model import Model
from edged.learning.memory import choose_inputs, measure_signals
from edged.learning.regimes import adjusted, fit_context, fit_context_regimes, fit_regimes
from edged.learning.series import Series
from edged.learning.survey import Survey, cleaned, without_glitches


def learn_operation(found: Survey, series: Series) -> tuple[Memory, Survey, Series]:
    """Learn the relations, the regressions on context and the regimes of the healthy `series`, in the sensors'
    units.

    Returns an untrained memory; the survey, with `clean` net and with `clean` and `sensors` restated in model sd;
    and the net series, still in the sensors' units. The readings of `found.clean` are overwritten to save RAM, so
    the caller must use the survey that is returned.
    """
    sensors = found.sensors.copy()
    context = np.flatnonzero(found.sensors["context"])
    memory, variances = _operating_points(found, series)
    moved = np.flatnonzero(np.isfinite(variances))
    if not moved.size:
        return memory, found, series
    sensors["unit"][moved] *= np.sqrt(variances[moved])
    sensors["least_variance"][moved] /= variances[moved]
    # The net values come from the monitor's own tracking of regimes, and not from the labels that the fit found, so
    # that the filters learn what they will be given. A stand-in model with white noise for filters is enough for
    # that.
    white = replace(Dynamics.white(sensors["centre"], sensors["unit"]), memory=memory)
    names = tuple(map(str, range(len(sensors))))
    net = adjusted(
        Model(names, sensors["centre"], sensors["unit"], dynamics=white, context=tuple(context)), series
    )
    clean = found.clean.readings
    # A cell that the survey emptied, as a glitch or a held repeat, stays empty.
    for one in (slice(number, number + 1) for number in moved.tolist()):
        clean[one] = np.where(np.isnan(clean[one]), np.nan, cleaned(net.sensors(one), sensors[one]).readings)
    return memory, found._replace(sensors=sensors), net


def _operating_points(found: Survey, series: Series) -> tuple[Memory, Floats]:
    """Return the untrained memory, and the share of each sensor's variance that context and regime leave.

    The share is NaN for a sensor that neither of them moves.
    """
    sensors = found.sensors
    context = np.flatnonzero(sensors["context"])
    least = sensors["least_variance"]
    varying = sensors["known"] & ~found.constant
    memory = Memory.blank(sensors["unit"])
    # `left` is in recording sd. `fit_context` and `fit_regimes` subtract their effects from it in place.
    left = cleaned(series, sensors)
    # This checksum tells one fit from another, since what a monitor learns later builds on one particular fit.
    memory.sensors["fit"] = zlib.crc32(context.tobytes(), zlib.crc32(left.readings.data))
    for chunk in left.chunks():
        measure_signals(memory.sensors[chunk], left.sensors(chunk), least[chunk])
    memory.sensors["quantisation"] = np.sqrt(least)
    choose_inputs(memory.sensors, left.readings, context, varying)
    eligible = varying & ~sensors["context"]
    fit_context(memory.sensors, left.readings, context, eligible)
    fit_regimes(memory, left, eligible, least)
    fit_context_regimes(memory, left, context[varying[context]])

    is_moved = ((memory.sensors["group"] >= 0) | (memory.sensors["drivers"][:, 0] >= 0)) & ~sensors["context"]
    variances = np.full(len(sensors), np.nan)
    for number in np.flatnonzero(is_moved).tolist():
        rest = without_glitches(left.sensors(slice(number, number + 1))).readings
        variances[number] = max(np.nanmean(rest**2), least[number])
    return memory, variances
