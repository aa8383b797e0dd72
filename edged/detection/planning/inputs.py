"""Says which other sensors must be read along with one, since it is judged against them.

An input that was read long ago has moved on since, which adds variance, or *blur*, to the prediction. It is read
again once that blur is larger than the prediction's own error. A suspect's inputs are read sooner.
"""

import math
from typing import Any

from edged.detection.arrays import Indices, Mask, Records
from edged.detection.baseline.innovations import Reads
from edged.detection.baseline.memory import INPUTS, LAGS
from edged.detection.baseline.regimes import Operation, staleness
from edged.detection.baseline.residuals import NO_OWNER
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.tuning import LEAST_SLOPE, RESOLUTION, SUSPECT_R


@subkernel
def _tolerated_blur(remembered: Any, recent: Any, screen: Any, catch_all: Any, patience: float) -> float:
    """Return the variance that an old input may add to a sensor's prediction, in recording sd squared.

    The first four arguments are the sensor's records. `patience` multiplies the result unless it is a suspect.
    """
    is_suspect = screen.alert > 0 or screen.owner != NO_OWNER
    suspicion, variance = SUSPECT_R if is_suspect else catch_all.urgency, recent.relation_variance
    if is_suspect and remembered.drivers[0] >= 0:  # Its filter may be far keener than its relation.
        variance = min(variance, (screen.sd / remembered.unit) ** 2)
    blur = max(variance, RESOLUTION**2) / (1.0 + 2.0 * suspicion / SUSPECT_R)
    return float(blur if suspicion >= SUSPECT_R else blur * patience)


@subkernel
def _input(remembered: Any, term: int) -> tuple[int, float]:
    """Return one of a sensor's inputs, or -1, and the square of its slope. The terms from INPUTS on are its drivers."""
    is_context, place = term >= INPUTS, term % INPUTS
    slope = remembered.driver_slopes[place] / remembered.unit if is_context else remembered.slopes[place]
    other = remembered.drivers[place] if is_context else remembered.inputs[place]
    return other, max(slope, -slope, LEAST_SLOPE) ** 2


@lean_kernel
def add_inputs(
    reads: Reads, operation: Operation, catch_alls: Records, free: Mask, planned: Indices, chosen: Indices
) -> None:
    """Copy the plan `planned` to `chosen`, putting after each sensor the inputs that it needs.

    The two are equally long, so inputs push the last of the plan out. `free` marks the available sensors, and each
    one that is chosen is cleared in it. `catch_alls` say which sensors are suspects.
    """
    count, cycle = 0, reads.clock[0].cycle + 1
    for number in planned:
        remembered, recent = operation.remembered[number], operation.recent[number]
        blur = _tolerated_blur(remembered, recent, reads.screens[number], catch_alls[number], 1.0)
        best = number if free[number] else -1
        while best >= 0 and count < len(chosen):
            chosen[count], free[best] = best, False
            count += 1
            best, most = -1, blur
            for term in range(2 * INPUTS):
                other, weight = _input(remembered, term)
                if other >= 0 and free[other]:
                    age = cycle - operation.recent[other].read_at
                    worth = weight * staleness(operation.remembered[other], age)
                    if worth > most:
                        best, most = other, worth


@lean_kernel
def write_inputs(
    needed: Records,
    places: Indices,
    remembered: Records,
    recent: Records,
    screens: Records,
    catch_alls: Records,
    patience: float,
    sensors: Indices,
) -> None:
    """Write which inputs these sensors have, and how old each may be, for the scheduler.

    needed : INPUTS_NEEDED, one for each of the plant's sensors. Updated.
    places : The plant's number for each of the asset's sensors.
    remembered, recent, screens, catch_alls : The asset's records of those types, one a sensor.
    patience : While a sensor is no suspect, its inputs may blur it this many times as much. Its drivers never may.
    sensors : The sensors to write, numbered within the asset.
    """
    for number in sensors:
        row, own = needed[places[number]], remembered[number]
        if screens[number].context:
            continue
        for term in range(2 * INPUTS):
            other, weight = _input(own, term)
            row.sensors[term] = places[other] if other >= 0 else -1
            if other >= 0:
                slack = patience if term < INPUTS else 1.0
                blur = _tolerated_blur(own, recent[number], screens[number], catch_alls[number], slack)
                row.ages[term] = _age_beyond(remembered[other].variogram, blur / weight)


@subkernel
def _age_beyond(variogram: Any, variance: float) -> float:
    """Return the cycles after which a sensor has moved by more than this mean square; infinite if it never does."""
    for lag in range(LAGS):
        if variogram[lag] > variance:
            if lag == 0:
                return 0.0
            return float(2.0 ** (lag - (variogram[lag] - variance) / (variogram[lag] - variogram[lag - 1])))
    return math.inf
