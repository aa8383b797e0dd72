"""Works out what an accept does to a sensor's charts. `baseline/accepted_means.py` says how the charts use that.

Where a signal has moved plainly apart from its healthy means, it gets another mean. Where it has moved less, the
nearest mean gets an allowance. Whatever its trends did beyond that, as in a passing disturbance, moves their limits
out. The widths stay, so that a fault beyond what was accepted is found as quickly as before.

A `lesson` here is one ACCEPT record, and `rows` are those of one fault.
"""

from typing import Any

import numpy as np

from edged.detection.arrays import Floats, Mask, Records
from edged.detection.baseline.accepted_means import distance_from_mean, nearest_mean
from edged.detection.baseline.averages import furthest_out
from edged.detection.baseline.charts import ACTIVITY, LEVEL, RELATION, SCALES, SIGNALS, charted
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.regimes import present_regimes
from edged.detection.tuning import DISTINCT_WIDTHS, PLAIN_EXCESS, TREND_READS

# The scale of the trend whose limits say whether the mean of a fault's few dozen reads is unusual.
_MEAN_SCALE = 1


def note(rows: Records, baseline: FittedBaseline, stuck: Mask, stands: bool) -> None:
    """Fill in the charts' part of the lessons of a fault that has just ended.

    stuck : For each row, whether its sensor was stuck.
    stands : Whether the plant is still in the state that the fault put it in.
    """
    trends = baseline.trends
    if not trends or not rows.size:
        return
    sensors, lessons = rows["sensor"], rows.view(np.recarray)
    latest, remembered = (
        table[sensors].view(np.recarray) for table in (trends.latest, baseline.operation.remembered)
    )
    charts = trends.under_fault(latest["row"]).view(np.recarray)
    # `places` has shape (sensors, signals). It is where each signal was under the fault, less its chart's centre.
    measured = stands & (latest["fault_reads"] > 0)
    places = np.where(measured, latest["fault_mean"], latest["accepted"])
    _, scales = present_regimes(baseline.operation, sensors)
    shifts = rows["shift"] * rows["moved"] * scales * baseline.screens["sd"][sensors] / remembered["unit"]
    places[:, [LEVEL, RELATION]] += shifts[:, None] * ~measured[:, [LEVEL, RELATION]]
    activity = charts["centre"][:, ACTIVITY]
    places[:, ACTIVITY] = charted(ACTIVITY, (activity + places[:, ACTIVITY]) * ~stuck) - charted(
        ACTIVITY, activity
    )

    for one in zip(lessons, remembered, charts, places, strict=True):
        _note_mean(*one, LEVEL)
    rows["mean_reads"][:, LEVEL] *= ~baseline.screens["context"][sensors]
    # A relation is charted net of its inputs' accepted levels, which this lesson may change.
    change = np.zeros(len(trends.latest) + 1)
    change[sensors] = rows["accepted"][:, LEVEL] - latest["accepted"][:, LEVEL]
    places[:, RELATION] += measured[:, RELATION] * (
        remembered["level_slopes"] * change[remembered["inputs"]]
    ).sum(axis=1)
    for one in zip(lessons, remembered, charts, places, strict=True):
        _note_mean(*one, RELATION)
        _note_mean(*one, ACTIVITY)
    is_new = rows["mean_reads"] > 0
    rows["moved"] |= is_new[:, LEVEL]
    rows["mean_reads"] = is_new * np.maximum(latest["fault_reads"] * measured, 1.0)

    for lesson, chart, own, place, is_stuck in zip(lessons, charts, latest, places, stuck, strict=True):
        for signal in range(SIGNALS):
            # The step into a fault is activity too, so only many reads say what its activity is.
            is_known = signal != ACTIVITY or is_stuck or own.fault_reads[signal] * stands > 2 * TREND_READS
            has_moved = lesson.moved if signal != ACTIVITY else is_stuck
            if is_known and not lesson.mean_reads[signal]:
                _allow(lesson, chart, signal, place[signal] - lesson.accepted[signal], has_moved)
        # On the way to a new operating point the trends pass through values that say nothing of what is usual there.
        if not is_new[:, LEVEL].any():
            _note_trends(lesson, chart, trends.released, stands)


def teach(rows: Records, remembered: Records) -> None:
    """Add these lessons to what is `remembered` of their sensors."""
    for lesson in rows.view(np.recarray):
        sensor = remembered.view(np.recarray)[lesson.sensor]
        for signal in range(SIGNALS):
            place = nearest_mean(sensor, signal, lesson.accepted[signal])
            if lesson.mean_reads[signal]:  # When there is no room, the mean with the fewest reads gives way.
                place = 1 + int(sensor.mean_reads[signal, 1:].argmin())
                sensor.means[signal, place] = lesson.accepted[signal]
                sensor.mean_reads[signal, place] = lesson.mean_reads[signal]
                sensor.mean_below[signal, place] = sensor.mean_above[signal, place] = 0.0
            for side in ("mean_below", "mean_above"):
                sensor[side][signal, place] = max(sensor[side][signal, place], lesson[side][signal])
        for field in ("below", "above", "accepted_stay"):
            sensor[field] = np.maximum(sensor[field], lesson[field])


def _note_mean(lesson: Any, remembered: Any, chart: Any, places: Floats, signal: int) -> None:
    """Choose the mean that the lesson is about: a new one at `places[signal]`, or else the nearest one."""
    nearest = nearest_mean(remembered, signal, places[signal])
    distance = distance_from_mean(remembered, signal, nearest, places[signal])
    is_new = signal != ACTIVITY and 0.0 < DISTINCT_WIDTHS * chart.width[signal, 0] < distance
    lesson.accepted[signal] = places[signal] if is_new else remembered.means[signal, nearest]
    lesson.mean_reads[signal] = is_new


def _allow(lesson: Any, chart: Any, signal: int, apart: float, is_sure: bool) -> None:
    """Give the lesson's mean an allowance that reaches a signal this far `apart` from it.

    Unless the move `is_sure`, the allowance is given only if the signal would otherwise be outside its limits.
    """
    if chart.ready[signal] == 0:
        return
    scale = min(_MEAN_SCALE, chart.ready[signal] - 1)
    place = charted(signal, chart.centre[signal]) + apart
    if is_sure or not chart.low[signal, scale] <= place <= chart.high[signal, scale]:
        lesson.mean_below[signal] = max(lesson.mean_below[signal], -apart)
        lesson.mean_above[signal] = max(lesson.mean_above[signal], apart)


def _note_trends(lesson: Any, present: Any, released: Records, stands: bool) -> None:
    """Allow for what the sensor's trends show now, if the fault `stands`, and for how far they went in any regime.

    `present` is the sensor's chart in its present regime, and `released` is as in `Trends`.
    """
    is_settled = lesson.mean_reads == 0
    for signal in np.flatnonzero(is_settled & stands).tolist():
        scale, excess = furthest_out(present, signal)
        if abs(excess) > PLAIN_EXCESS:
            apart = charted(signal, present.trend[signal, scale]) - charted(signal, present.centre[signal])
            _allow(lesson, present, signal, apart, True)
    for chart in released[released["sensor"] == lesson.sensor].view(np.recarray):
        # A trend that has no limits yet will learn what was accepted by itself.
        counts = (np.arange(SCALES) < chart.ready[:, None]) & is_settled[:, None]
        for side, beyond in (("below", chart.low - chart.bottom), ("above", chart.top - chart.high)):
            needed = beyond + chart[side]
            is_needed = counts & (beyond > 0.0) & (needed > lesson[f"mean_{side}"][:, None])
            lesson[side] = np.maximum(lesson[side], needed * is_needed)
        lesson.accepted_stay = max(lesson.accepted_stay, chart.stay_under_fault * (not stands))
