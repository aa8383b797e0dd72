"""Evidence that grows for as long as a fault lasts, from the charts of `charts.py`.

A trend's *excess* is its distance beyond its limits, less two standard errors, in widths of its healthy range.
Its evidence is a CUSUM (Page 1954) in time:

    evidence <- max(evidence + TREND_GAIN * (excess - margin) * gap / time constant, 0)

It rises by FASTEST_GAIN a cycle at most. The margin is wider for the fastest trends.
Any excess above it passes any threshold in the end. Time counts in the trend's own time constant, so a plant that
is polled faster is judged alike, by a slower trend.

The arguments are as in `averages.py`, and `is_claimed` says whether a standing fault claims the sensor.
"""

import math
from typing import Any

from edged.detection.baseline.averages import (
    excess_of,
    furthest_out,
    healthy_mean,
    margin_of,
    note_excursion,
)
from edged.detection.baseline.charts import LEVEL, charted, share_of
from edged.detection.baseline.residuals import LEVEL_TREND, NO_OWNER, SCHEDULE
from edged.detection.kernel import subkernel
from edged.detection.tuning import (
    FASTEST_GAIN,
    FOLLOWED_WIDTHS,
    SCHEDULE_GAIN,
    STAY_GAIN,
    STAY_MARGIN,
    TREND_GAIN,
    TREND_SYMPTOM,
)

MOST_EVIDENCE = 200.0  # The cap on a trend's evidence, in nats. It is beyond the threshold of any horizon.


@subkernel
def weigh_trends(chart: Any, signal: int, own: Any, cycle: int, is_claimed: bool) -> float:
    """Add to the evidence of the signal's trends, and return the excess that is its symptom.

    A trend within its margin would never raise an alarm, so it has no symptom and cannot keep one standing.
    """
    is_inside, largest, leading = True, 0.0, 0
    for scale in range(chart.ready[signal]):
        excess = excess_of(chart, signal, scale)
        if excess != 0.0:
            is_inside = False
            note_excursion(chart, signal, scale)
        if abs(excess) > max(abs(largest), margin_of(scale)):
            largest, leading = excess, scale
        if not is_claimed and (excess != 0.0 or chart.evidence[signal, scale] > 0.0):
            _add_evidence(chart, signal, scale, abs(excess), own)
    if is_inside:
        chart.inside_at[signal] = cycle
    return _follow_fault(chart, signal, leading, largest) if is_claimed else largest


@subkernel
def _add_evidence(chart: Any, signal: int, scale: int, excess: float, own: Any) -> None:
    """Update one trend's CUSUM with the size of its `excess`, and note it in `own` if it is the sensor's largest."""
    gain = min(TREND_GAIN * (excess - margin_of(scale)) * share_of(own.gap, scale), FASTEST_GAIN * own.gap)
    evidence = min(max(chart.evidence[signal, scale] + gain, 0.0), MOST_EVIDENCE)
    chart.evidence[signal, scale] = evidence
    if evidence > own.evidence:
        own.evidence, own.onset = evidence, chart.inside_at[signal] + 1
        is_low = chart.trend[signal, scale] < chart.centre[signal]
        own.symptom = -(LEVEL_TREND + signal) if is_low else LEVEL_TREND + signal


@subkernel
def _follow_fault(chart: Any, signal: int, leading: int, largest: float) -> float:
    """Return the excess of the fastest trend that can tell the fault from health, so that a repair shows soon.

    `largest` is the largest excess beyond a margin, or 0, and `leading` is the scale of the trend that has it.
    """
    if largest != 0.0:
        trend = chart.trend[signal, leading]
        size = abs(charted(signal, trend) - charted(signal, healthy_mean(chart, signal, trend)))
        fastest = chart.followed[signal] - 1 if chart.followed[signal] else leading
        for scale in range(fastest - 1, -1, -1):
            span = max(chart.high[signal, scale] - chart.low[signal, scale], chart.width[signal, scale])
            fastest = scale if size > FOLLOWED_WIDTHS * span else fastest
        chart.followed[signal] = fastest + 1
    return excess_of(chart, signal, chart.followed[signal] - 1) if chart.followed[signal] else 0.0


@subkernel
def weigh_stay(chart: Any, own: Any, stay: float, excess: float, is_claimed: bool) -> float:
    """Add a stay's evidence to `own`. Return the LEVEL signal's `excess`, or the stay's excess if that is larger.

    stay : The result of `follow_stay`.
    """
    evidence = min(STAY_GAIN * (abs(stay) - STAY_MARGIN), MOST_EVIDENCE)
    if evidence > own.evidence and not is_claimed:
        own.evidence, own.onset = evidence, own.read_at - int(abs(chart.stay)) + 1
        own.symptom = LEVEL_TREND if stay > 0.0 else -LEVEL_TREND
    beyond = min(abs(stay) - STAY_MARGIN, STAY_MARGIN)
    if is_claimed and beyond > 0.0 and not chart.followed[LEVEL]:
        # One read ends a stay, so it takes a trend to say that the fault is over.
        scale, furthest = furthest_out(chart, LEVEL)
        chart.followed[LEVEL] = scale + 1 if furthest else 0
    return math.copysign(beyond, stay) if beyond > abs(excess) else excess


@subkernel
def weigh_schedule(regime: Any, residual: Any, own: Any) -> None:
    """Set the residual's SCHEDULE symptom from the REGIME record of its machine, and add that evidence to `own`."""
    evidence = SCHEDULE_GAIN * regime.unscheduled_hours
    residual.symptoms[SCHEDULE] = min(evidence, 2.0 * TREND_SYMPTOM)
    if residual.owner == NO_OWNER and evidence > own.evidence:
        own.evidence, own.symptom, own.onset = (
            min(evidence, MOST_EVIDENCE),
            SCHEDULE,
            regime.unscheduled_since,
        )
