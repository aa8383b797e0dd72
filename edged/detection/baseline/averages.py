"""The arithmetic of one chart: its moving averages, how far they are beyond their limits, and how those learn.

The limits learn in three ways, none of which can carry a creep along:

- A trend has no limits until it has been watched for several time constants. They are then the range that it covered.
- An excursion is learned once it is over: when the trend has come back to the centre with no alarm. A creep never does.
- A limit gives way to a trend beyond it, but ever more slowly as the chart ages. For a sensor that wanders, the
  range may grow as the root of its age, as a random walk's does. A creep outruns that.

These arguments recur:

chart : One CHART record, which most functions update.
signal : LEVEL, RELATION or ACTIVITY.
scale : The index of a trend in TIME_CONSTANTS.
gap : The cycles that the read stands for.
own : The sensor's LATEST record.
"""

import math
from typing import Any

from edged.detection.baseline.charts import (
    ACTIVITY,
    SCALES,
    TIME_CONSTANTS,
    charted,
    least_width,
    share_of,
)
from edged.detection.kernel import subkernel
from edged.detection.tuning import (
    BRIEF_MARGIN,
    CHART_REACH,
    LIMIT_GROWTH,
    SHORT_RECORD_DOUBT,
    SHORT_RECORD_WIDTH,
    TIME_CONSTANTS_TO_LEARN,
    TREND_ERRORS,
    TREND_MARGIN,
    TREND_READS,
)

# The scale of a trend that a brief disturbance hardly moves, and that soon follows a lasting change.
_STEADY_SCALE = 2

# Kernels call these too. They are registered here, so that reading a model does not import the compiler.
for _function in (charted, least_width, share_of):
    subkernel(_function)


@subkernel
def take_read(chart: Any, signal: int, value: float, dead_band: float, gap: float) -> None:
    """Add one value of a signal to its trends. The value is first moved towards the centre by up to `dead_band`."""
    value -= min(max(value - chart.centre[signal], -dead_band), dead_band)
    least, most = chart.least[signal] - chart.below[signal, 0], chart.most[signal] + chart.above[signal, 0]
    value = min(
        max(value, least),
        chart.most[signal] * math.exp(chart.above[signal, 0]) if signal == ACTIVITY else most,
    )
    if chart.seen[signal] == 0.0 and chart.ready[signal] == 0:
        chart.last[signal] = value
    # Successive reads give the variance of one (von Neumann 1941). So a lone spike widens its own standard error.
    noise, chart.last[signal] = 0.5 * (value - chart.last[signal]) ** 2, value
    for scale in range(SCALES):
        share = share_of(gap, scale)
        if scale >= chart.ready[signal]:  # Until it has a past, a trend is the plain mean.
            share = max(share, gap / (chart.seen[signal] + gap))
        chart.trend[signal, scale] += share * (value - chart.trend[signal, scale])
        chart.variance[signal, scale] = (1.0 - share) ** 2 * chart.variance[
            signal, scale
        ] + share * share * noise


@subkernel
def follow_allowances(
    chart: Any, signal: int, remembered: Any, below: float, above: float, gap: float
) -> None:
    """Average a read's allowances as the trends average the read, so that each trend gets just what it needs.

    remembered : The sensor's REMEMBERED record, whose accepted disturbances set the least allowances.
    below, above : The allowances of the healthy mean that the read was charted from.
    """
    for scale in range(SCALES):
        share = share_of(gap, scale)
        mean_below = chart.below[signal, scale] + share * (below - chart.below[signal, scale])
        mean_above = chart.above[signal, scale] + share * (above - chart.above[signal, scale])
        chart.below[signal, scale] = max(mean_below, remembered.below[signal, scale])
        chart.above[signal, scale] = max(mean_above, remembered.above[signal, scale])


@subkernel
def sure_range(chart: Any, signal: int, scale: int, mean: float) -> tuple[float, float]:
    """Return the least and the most that a trend at `mean` may truly be, given its sampling error.

    Both are on the scale of the limits. The allowance above is taken off the first, and that below added to the
    second.
    """
    error = TREND_ERRORS * math.sqrt(chart.variance[signal, scale])
    return charted(signal, mean - error) - chart.above[signal, scale], charted(
        signal, mean + error
    ) + chart.below[signal, scale]


@subkernel
def healthy_mean(chart: Any, signal: int, value: float) -> float:
    """Return the signal's centre, moved by its allowance on the side of `value`."""
    scale = min(max(chart.ready[signal] - 1, 0), _STEADY_SCALE)
    allowance = chart.above[signal, scale] if value > chart.centre[signal] else -chart.below[signal, scale]
    return float(
        chart.centre[signal] * math.exp(allowance) if signal == ACTIVITY else chart.centre[signal] + allowance
    )


@subkernel
def unit_of(chart: Any, signal: int, scale: int) -> float:
    """Return the width that a trend's excess is measured in, which is enlarged while the chart is young.

    A range that rests on few time constants is likely to be too narrow. And however steady a sensor was in a short
    record, that says little of how it differs from day to day.
    """
    widening = SHORT_RECORD_DOUBT * math.sqrt(TIME_CONSTANTS[scale]) * chart.width[signal, scale]
    return float(chart.width[signal, scale] + (widening + SHORT_RECORD_WIDTH) / math.sqrt(chart.age))


@subkernel
def margin_of(scale: int) -> float:
    """Return the excess, in widths, from which a trend gains evidence."""
    return float(TREND_MARGIN + BRIEF_MARGIN / (1 << scale))


@subkernel
def is_within_limits(chart: Any, signal: int, scale: int) -> bool:
    """Return whether a trend is within its limits. Nearly every healthy one is, and needs no closer look."""
    return bool(
        chart.low[signal, scale] <= charted(signal, chart.trend[signal, scale]) <= chart.high[signal, scale]
    )


@subkernel
def excess_of(chart: Any, signal: int, scale: int) -> float:
    """Return how far a trend is surely beyond its limits, in widths. The result is negative below them."""
    if is_within_limits(chart, signal, scale):
        return 0.0
    least, most = sure_range(chart, signal, scale, chart.trend[signal, scale])
    beyond = max(least - chart.high[signal, scale], 0.0) + min(most - chart.low[signal, scale], 0.0)
    return float(beyond / unit_of(chart, signal, scale)) if beyond else 0.0


@subkernel
def note_excursion(chart: Any, signal: int, scale: int) -> None:
    """Note how far a trend has surely gone beyond its limits. That is learned once the trend has come back."""
    least, most = sure_range(chart, signal, scale, chart.trend[signal, scale])
    chart.top[signal, scale] = max(chart.top[signal, scale], least)
    chart.bottom[signal, scale] = min(chart.bottom[signal, scale], most)


@subkernel
def furthest_out(chart: Any, signal: int) -> tuple[int, float]:
    """Return the scale of the signal's trend with the largest excess, and that excess."""
    furthest, largest = 0, 0.0
    for scale in range(chart.ready[signal]):
        excess = excess_of(chart, signal, scale)
        if abs(excess) > abs(largest):
            furthest, largest = scale, excess
    return furthest, largest


@subkernel
def learn_limits(chart: Any, signal: int, own: Any, floor: float, sweep: float) -> None:
    """Learn the signal's centre and limits from its latest read.

    floor : What is added to a new trend's width; see `least_width`.
    sweep : The cycles that reading every sensor once takes.
    """
    chart.seen[signal] += own.gap
    seen, ready = chart.seen[signal], chart.ready[signal]
    # The first reads of a fault have no excess yet, since a step widens the standard error. They must not move the
    # centre.
    is_usual = (
        abs(charted(signal, chart.last[signal]) - charted(signal, chart.centre[signal]))
        < 2.0 * chart.width[signal, 0]
    )
    is_allowed = chart.below[signal, 0] + chart.above[signal, 0] > 0.1 * chart.width[signal, 0]
    is_inside = chart.inside_at[signal] == own.read_at and not is_allowed
    if ready == 0 or (is_inside and (is_usual or signal == ACTIVITY)):
        weight = own.gap / (seen if ready == 0 else max(seen, chart.age))
        chart.centre[signal] += weight * (chart.last[signal] - chart.centre[signal])
    centre = charted(signal, chart.centre[signal])
    for scale in range(ready):
        _move_limits(chart, signal, scale, centre, own)
    for scale in range(ready, SCALES):
        now = charted(signal, chart.trend[signal, scale])
        is_first = seen <= max(TIME_CONSTANTS[scale], TREND_READS * sweep)
        chart.low[signal, scale] = now if is_first else min(chart.low[signal, scale], now)
        chart.high[signal, scale] = now if is_first else max(chart.high[signal, scale], now)
    if ready == SCALES or seen < TIME_CONSTANTS_TO_LEARN * max(TIME_CONSTANTS[ready], TREND_READS * sweep):
        return
    # With no width to go by, a trend must be watched for half as long as the rest of its chart has been.
    if chart.width[signal, ready] > 0.0 or seen >= 0.5 * chart.age:
        set_limits(chart, signal, floor)


@subkernel
def set_limits(chart: Any, signal: int, floor: float) -> None:
    """Give the signal's next trend its limits. They are at least as far apart as any width that it inherited."""
    scale = chart.ready[signal]
    covered = chart.high[signal, scale] - chart.low[signal, scale] + floor
    spare = 0.5 * max(chart.width[signal, scale] - covered, 0.0)
    chart.low[signal, scale] -= spare
    chart.high[signal, scale] += spare
    chart.width[signal, scale] = covered + 2.0 * spare
    chart.bottom[signal, scale] = chart.top[signal, scale] = charted(signal, chart.centre[signal])
    chart.ready[signal] += 1
    if scale == 0 and chart.most[signal] == math.inf:
        low, high, reach = chart.low[signal, 0], chart.high[signal, 0], CHART_REACH * chart.width[signal, 0]
        chart.least[signal] = 0.0 if signal == ACTIVITY else low - reach
        chart.most[signal] = CHART_REACH * math.exp(high) if signal == ACTIVITY else high + reach


@subkernel
def _move_limits(chart: Any, signal: int, scale: int, centre: float, own: Any) -> None:
    """Learn an excursion that has ended, and let a limit give way a little to a trend that is beyond it.

    centre : The chart's centre, on the scale of the limits.
    """
    trend = chart.trend[signal, scale]
    low, high = chart.low[signal, scale], chart.high[signal, scale]
    if trend > chart.centre[signal]:
        low, chart.bottom[signal, scale] = min(low, chart.bottom[signal, scale]), centre
    else:
        high, chart.top[signal, scale] = max(high, chart.top[signal, scale]), centre
    chart.width[signal, scale] += high - chart.high[signal, scale] + chart.low[signal, scale] - low
    chart.low[signal, scale], chart.high[signal, scale] = low, high
    if chart.inside_at[signal] == own.read_at:
        return
    least, most = sure_range(chart, signal, scale, trend)
    step = LIMIT_GROWTH * chart.width[signal, scale] * own.gap / chart.age
    rise, fall = min(max(least - high, 0.0), step), min(max(low - most, 0.0), step)
    chart.low[signal, scale], chart.high[signal, scale] = low - fall, high + rise
    chart.width[signal, scale] += (rise + fall) * own.wanders
