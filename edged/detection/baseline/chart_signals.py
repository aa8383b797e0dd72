"""Turns a read into the three signals of `charts.py`, each measured from its nearest healthy mean.

These arguments recur, besides those of `averages.py`:

reads, operation, charting : The shared state; see `Reads`, `Operation` and `Charting`.
charts : All the CHART records.
number : The sensor.
remembered : The sensor's REMEMBERED record.
"""

import math
from typing import Any, NamedTuple

from edged.detection.arrays import Indices, Mask, Records, record
from edged.detection.baseline.accepted_means import distance_from_mean, nearest_mean
from edged.detection.baseline.averages import (
    follow_allowances,
    healthy_mean,
)
from edged.detection.baseline.charts import (
    ACTIVITY,
    LEVEL,
    RELATION,
    SIGNALS,
)
from edged.detection.baseline.innovations import Reads
from edged.detection.baseline.memory import INPUTS
from edged.detection.baseline.regimes import Operation, at_lag, regime_of
from edged.detection.baseline.residuals import NO_OWNER, UNSEEN
from edged.detection.kernel import subkernel
from edged.detection.tuning import (
    CONTEXT_DOUBT,
    DISTINCT_WIDTHS,
    FAULT_MEAN_READS,
    OUTLIER,
    SHIFT_DOUBT,
    TREND_READS,
)

# The scale of the trend that is about as long as the time over which an accepted shift is measured.
_SHIFT_SCALE = 2

# What a sensor's latest read left for its charts; one record a sensor. Values are in recording sd.
LATEST = record(
    "read_at "  # The cycle of the read.
    "row "  # The index of the chart that it was scored on.
    "symptom "  # The symptom with most evidence, negated if its trend is below the limits.
    "onset",  # The cycle in which that symptom began.
    "swing "  # The value net of context, but with its regime's offset.
    "level "  # The LEVEL signal: `swing` less the offset of the fitted regime.
    "plain "  # The value less its accepted mean, which is what other sensors' relations use.
    "healthy "  # Where the filter's level should be. It is NaN unless the trends find the sensor far off.
    "step "  # The ACTIVITY signal, or NaN.
    "gap "  # The cycles that the read stands for.
    "evidence",  # The most nats that any of the sensor's trends has, or its stay or schedule.
    "wanders "  # Whether the level of the sensor's filter wanders.
    # Whether the sensor is a counter. Its rate is smoother the rarer the reads, so its activity means nothing.
    "counts",
    # The remaining fields have one value for each signal, taken before any clipping.
    off_centre=SIGNALS,  # The signal less its nearest healthy mean.
    smooth=SIGNALS,  # The signal's mean over a few reads, less the chart's centre.
    fault_mean=SIGNALS,  # The same mean since a fault claimed the sensor, or since the signal last jumped.
    fault_reads=SIGNALS,  # The number of reads in `fault_mean`.
    accepted=SIGNALS,  # The healthy mean that the read was charted from, less the chart's centre.
    place=("i8", SIGNALS),  # That mean's index in `REMEMBERED.means`.
)


class Charting(NamedTuple):
    """What `score_trends` needs besides the charts."""

    latest: Records  # LATEST, one a sensor.
    rows: Any  # (sensors, regimes) The index of each sensor's chart in each regime.
    learns: Mask  # For each sensor, whether its limits may learn now.
    leader: Indices  # One number: the sensor with most evidence.


@subkernel
def note_read(reads: Reads, operation: Operation, charting: Charting, charts: Records, position: int) -> None:
    """Update LATEST from the cycle's read at `position`: choose its chart, and find its LEVEL and ACTIVITY."""
    residual, cycle = reads.residuals[position], reads.clock[0].cycle
    number = residual.sensor
    own, remembered, screen = charting.latest[number], operation.remembered[number], reads.screens[number]
    state, gap = regime_of(operation, number), float(cycle - own.read_at)
    swing, own.plain = math.nan, operation.recent[number].value
    if residual.regime != UNSEEN:
        net = reads.readings[position].value * remembered.scales[state] * screen.sd
        swing = (net + remembered.offsets[state]) / remembered.unit
    # A read after an absence stands for no more than the sensor's longest gap.
    longest = operation.longest_gaps[number]
    own.step = (
        math.nan
        if gap > longest or own.counts
        else abs(swing - own.swing) / at_lag(remembered.mean_steps, gap)
    )
    own.swing, own.read_at, own.gap = swing, cycle, min(gap, longest)
    if residual.regime != UNSEEN and not screen.context:
        # Only the fitted regime's offset is subtracted. The group's regime cannot say which accepted mean applies,
        # since it stays as it is while one sensor drifts.
        fitted = operation.groups[remembered.group].origins[state] if remembered.group >= 0 else 0
        own.row = charting.rows[number, residual.regime]
        own.level = swing - remembered.offsets[fitted] / remembered.unit
        choose_mean(own, remembered, LEVEL, own.level - charts[own.row].centre[LEVEL])
        own.plain -= own.accepted[LEVEL]


@subkernel
def choose_mean(own: Any, remembered: Any, signal: int, off_centre: float) -> None:
    """Add a signal's value, less the chart's centre, to its short means, and find its nearest healthy mean."""
    if abs(off_centre - own.smooth[signal]) < OUTLIER * remembered.noise:
        own.smooth[signal] += (off_centre - own.smooth[signal]) / TREND_READS
    else:
        own.smooth[signal] = off_centre
    # A mean of many reads would be slow to follow a fault that has jumped again.
    scatter = OUTLIER * max(remembered.noise, 1.0)
    if signal != ACTIVITY and abs(own.smooth[signal] - own.fault_mean[signal]) > scatter:
        own.fault_reads[signal] = 0.0
    own.fault_reads[signal] = min(own.fault_reads[signal] + 1.0, FAULT_MEAN_READS)
    own.fault_mean[signal] += (off_centre - own.fault_mean[signal]) / own.fault_reads[signal]
    own.place[signal] = nearest_mean(remembered, signal, own.smooth[signal])
    own.accepted[signal] = remembered.means[signal, own.place[signal]]


@subkernel
def take_from_mean(chart: Any, signal: int, own: Any, remembered: Any, followed: float) -> float:
    """Give the trends the allowances of the signal's healthy mean, and return that mean.

    `followed` is the part of a relation that comes from its inputs' accepted means. An accept does not say whether
    the sensors that it left out moved with their inputs. So a relation is also healthy at `followed`, which is where
    it would be if they did.
    """
    place, smooth = own.place[signal], own.smooth[signal]
    below, above = remembered.mean_below[signal, place], remembered.mean_above[signal, place]
    if abs(followed) <= DISTINCT_WIDTHS * chart.width[signal, 0]:
        below, above = below + max(-followed, 0.0) * (place == 0), above + max(followed, 0.0) * (place == 0)
    elif abs(smooth - followed) < distance_from_mean(remembered, signal, place, smooth):
        own.place[signal], own.accepted[signal] = 0, followed
        below, above = remembered.mean_below[signal, 0], remembered.mean_above[signal, 0]
    follow_allowances(chart, signal, remembered, below, above, own.gap)
    return float(own.accepted[signal])


@subkernel
def context_dead_band(reads: Reads, operation: Operation, number: int) -> float:
    """Return how far a healthy LEVEL may be off, in recording sd, because the context is beyond its fitted range."""
    remembered, dead_band = operation.remembered[number], 0.0
    for term in range(INPUTS):
        driver, other = remembered.drivers[term], remembered.inputs[term]
        if driver >= 0:
            beyond = _beyond_fit(operation.remembered[driver], operation.recent[driver].value)
            dead_band += abs(remembered.driver_slopes[term] / remembered.unit) * beyond
        if other >= 0 and reads.screens[other].context and not operation.recent[other].lost:
            dead_band += (
                2.0
                * abs(remembered.level_slopes[term])
                * _beyond_fit(operation.remembered[other], operation.recent[other].value)
            )
    return CONTEXT_DOUBT * dead_band


@subkernel
def relation_of(
    reads: Reads, operation: Operation, latest: Records, charts: Records, number: int
) -> tuple[float, float, float]:
    """Return the RELATION signal, how far it may be off in health, and the part due to its inputs' accepted means.

    All three are in recording sd. The signal is NaN if an input cannot be used. It may be off as far as its inputs
    are outside their fitted ranges, and because an input's accepted mean is known only roughly.
    """
    remembered, cycle = operation.remembered[number], reads.clock[0].cycle
    value, dead_band, followed, terms = operation.recent[number].value, 0.0, 0.0, 0
    for term in range(INPUTS):
        other, slope = remembered.inputs[term], remembered.level_slopes[term]
        if other < 0 or slope == 0.0:
            continue
        is_old = cycle - latest[other].read_at > operation.longest_gaps[other] or operation.recent[other].lost
        if is_old or reads.screens[other].owner not in (NO_OWNER, reads.screens[number].owner):
            return math.nan, 0.0, 0.0
        value, terms = value - slope * latest[other].plain, terms + 1
        dead_band += abs(slope) * _beyond_fit(operation.remembered[other], latest[other].plain)
        chart = charts[latest[other].row]
        followed += slope * latest[other].accepted[LEVEL]
        if latest[other].place[LEVEL] and not latest[number].place[RELATION]:
            dead_band += abs(slope) * SHIFT_DOUBT * chart.width[LEVEL, _SHIFT_SCALE]
        dead_band += abs(slope) * _own_shift(chart, latest[other])
    return (value if terms else math.nan), dead_band, followed


@subkernel
def _own_shift(chart: Any, own: Any) -> float:
    """Return how much of an input's LEVEL is a shift of that input alone: an accepted one, or one its trends show."""
    level = own.level - own.accepted[LEVEL]
    moved = level - chart.centre[LEVEL]
    if math.isnan(moved):
        return 0.0
    if not math.isnan(own.healthy):
        return float(abs(moved))
    return float(min(abs(moved), abs(healthy_mean(chart, LEVEL, level) - chart.centre[LEVEL])))


@subkernel
def _beyond_fit(remembered: Any, level: float) -> float:
    """Return how far a value is outside the sensor's fitted range, in recording sd."""
    return float(max(level - remembered.fitted_high, remembered.fitted_low - level, 0.0))
