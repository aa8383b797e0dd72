"""A monitor's charts, and the kernel that scores each cycle's reads on them.

A read becomes three signals (`chart_signals.py`). Each joins its moving averages (`averages.py`), which gain evidence
for as long as they are well beyond their limits (`trend_evidence.py`).
"""

import math
from typing import Any

import numpy as np

from edged.detection.arrays import Indices, Mask, Records
from edged.detection.baseline.accepted_means import refine_mean
from edged.detection.baseline.averages import (
    healthy_mean,
    learn_limits,
    take_read,
)
from edged.detection.baseline.chart_signals import (
    LATEST,
    Charting,
    choose_mean,
    context_dead_band,
    note_read,
    relation_of,
    take_from_mean,
)
from edged.detection.baseline.charts import (
    ACTIVITY,
    LEVEL,
    RELATION,
    SCALES,
    SIGNALS,
    arrange,
    charted,
    drop_excursions,
    find,
    least_width,
    restart,
)
from edged.detection.baseline.innovations import Reads
from edged.detection.baseline.regimes import Operation, regime_of
from edged.detection.baseline.residuals import LEVEL_TREND, NO_OWNER, SCHEDULE, UNSEEN
from edged.detection.baseline.stays import follow_stay
from edged.detection.baseline.trend_evidence import weigh_schedule, weigh_stay, weigh_trends
from edged.detection.kernel import bound, inline_subkernel, lean_kernel, prefetch
from edged.detection.tuning import (
    PLAIN_EXCESS,
    TREND_SYMPTOM,
)


class Trends:
    """Owns one asset's charts. `wanders` and `learns` have a flag for each sensor, and the caller updates `learns`."""

    def __init__(
        self, charts: Records, reads: Reads, operation: Operation, wanders: Mask, learns: Mask
    ) -> None:
        self._fixed, self._learns = (reads, operation), learns
        self.latest = np.zeros(len(wanders), LATEST)
        self.latest["wanders"], self._leader = wanders, np.zeros(1, np.int64)
        self.arrange(charts)
        self.released = self.charts[:0]
        """The charts of the sensors that a fault last freed, as they were under that fault."""
        self.reset()

    def arrange(self, charts: Records) -> None:
        """Take these charts, and add or drop some to match the present regimes."""
        self.charts, rows = arrange(charts, self._fixed[1].remembered, self._fixed[1].groups)
        self.latest["row"] = np.searchsorted(self.charts["sensor"], np.arange(len(self.latest)))
        charting = Charting(self.latest, rows, self._learns, self._leader)
        self.score = bound(score_trends, *self._fixed, charting, self.charts)
        """Score the cycle's reads. Returns the most evidence that any sensor has, in nats."""

    @property
    def leader(self) -> int:
        """The sensor whose charts have most evidence."""
        return int(self._leader[0])

    def learned(self) -> Records:
        """Return a copy of the charts with their limits, and with no evidence."""
        charts = self.charts.copy()
        restart(charts)
        return charts

    def rows_of(self, sensors: Indices) -> Indices:
        return np.flatnonzero(np.isin(self.charts["sensor"], sensors))

    def reset(self) -> None:
        restart(self.charts)
        self.latest["evidence"] = self.latest["fault_reads"] = 0.0
        for field in ("swing", "smooth", "level", "plain", "healthy"):
            self.latest[field] = np.nan
        self.charts["inside_at"] = self._fixed[0].clock["cycle"][0]

    def claim(self, sensors: Indices) -> None:
        """Drop these sensors' evidence, since a fault now accounts for it, and start measuring their means under it."""
        charts, rows, latest = self.charts, self.rows_of(sensors), self.latest
        charts["evidence"][rows] = latest["evidence"][sensors] = 0.0
        charts["stay_under_fault"][rows] = np.abs(charts["stay"][rows])
        is_known = np.isfinite(latest["smooth"][sensors]) & (np.arange(SIGNALS) != ACTIVITY)
        latest["fault_mean"][sensors] = np.where(is_known, latest["smooth"][sensors], 0.0)
        latest["fault_reads"][sensors] = is_known

    def under_fault(self, rows: Indices) -> Records:
        """Return copies of these charts as they were when a fault last freed them, or else as they are."""
        charts = self.charts[rows]
        released = find(self.released, charts)
        charts[released >= 0] = self.released[released[released >= 0]]
        return charts

    def release(self, sensors: Indices) -> None:
        """Free these sensors. A trend that is still beyond its limits, or has none, goes back to its centre.

        Otherwise it would go on showing the fault that has just ended.
        """
        charts, rows = self.charts, self.rows_of(sensors)
        self.released = charts[rows]
        for signal in range(SIGNALS):
            now, low, high = charted(signal, charts["trend"][rows, signal]), charts["low"], charts["high"]
            beyond = (now < low[rows, signal]) | (now > high[rows, signal])
            beyond |= np.arange(SCALES) >= charts["ready"][rows, signal, None]
            centre = charts["centre"][rows, signal, None]
            charts["trend"][rows, signal] = np.where(beyond, centre, charts["trend"][rows, signal])
        charts["followed"][rows] = charts["stay"][rows] = 0

    def drop_allowances(self, sensors: Indices) -> None:
        """Clear these sensors' allowances, as an accept was taken back.

        Those of other accepts return with new reads.
        """
        for side in ("below", "above"):
            self.charts[side][self.rows_of(sensors)] = 0.0

    def drop_excursions(self, sensors: Indices) -> None:
        """Forget these sensors' present excursions, so that they are never learned."""
        drop_excursions(self.charts, self.rows_of(sensors))


@lean_kernel
def score_trends(reads: Reads, operation: Operation, charting: Charting, charts: Records) -> float:
    """Score the cycle's reads on `charts`, and set each residual's symptoms from LEVEL_TREND on.

    Returns the most evidence that any sensor has, in nats. The arguments are as in `chart_signals.py`.
    """
    clock, latest, leader = reads.clock[0], charting.latest, charting.leader
    for position in range(clock.count):
        if position + 1 < clock.count:
            prefetch(latest, reads.residuals[position + 1].sensor)
        if not reads.residuals[position].failed:
            note_read(reads, operation, charting, charts, position)
    for position in range(clock.count):
        residual = reads.residuals[position]
        if position + 1 < clock.count:
            following = reads.residuals[position + 1].sensor
            prefetch(operation.remembered, following)
            prefetch(charts, latest[following].row)
        number = residual.sensor
        own, screen = latest[number], reads.screens[number]
        for symptom in range(LEVEL_TREND, SCHEDULE + 1):
            residual.symptoms[symptom] = 0.0
        if residual.failed or screen.context or residual.regime == UNSEEN or residual.excused:
            continue
        own.evidence, own.healthy = 0.0, math.nan
        charts[own.row].age += own.gap * charting.learns[number]
        for signal in range(SIGNALS):
            _score_signal(reads, operation, charting, charts, residual, signal)
        machine = operation.remembered[number].machine
        if machine >= 0:
            weigh_schedule(operation.regimes[operation.remembered[machine].group], residual, own)
        if own.evidence > latest[leader[0]].evidence:
            leader[0] = number
    return float(latest[leader[0]].evidence)


@inline_subkernel
def _score_signal(
    reads: Reads, operation: Operation, charting: Charting, charts: Records, residual: Any, signal: int
) -> None:
    """Take one signal of one read through its chart: find its value, average it, weigh it, and learn from it."""
    number, clock = residual.sensor, reads.clock[0]
    own, remembered, learns = charting.latest[number], operation.remembered[number], charting.learns[number]
    chart, value, dead_band, followed = charts[own.row], own.step, 0.0, 0.0
    if signal == LEVEL:
        value, dead_band = own.level, context_dead_band(reads, operation, number)
    elif signal == RELATION:
        value, dead_band, followed = relation_of(reads, operation, charting.latest, charts, number)
    if math.isnan(value):
        return
    if signal != LEVEL:  # The mean of LEVEL was chosen before, since other sensors' relations rest on it.
        choose_mean(own, remembered, signal, value - chart.centre[signal])
    value -= take_from_mean(chart, signal, own, remembered, followed)
    take_read(chart, signal, value, dead_band, own.gap)
    is_claimed, error = residual.owner != NO_OWNER, value - chart.centre[signal]
    if own.place[signal] and not is_claimed and abs(error) < 2.0 * chart.width[signal, 0]:
        refine_mean(remembered, signal, own.place[signal], error)

    excess = weigh_trends(chart, signal, own, clock.cycle, is_claimed)
    own.off_centre[signal] = value - healthy_mean(chart, signal, value)
    if signal == LEVEL:
        stay = follow_stay(chart, own.gap, remembered.accepted_stay, learns)
        excess = weigh_stay(chart, own, stay, excess, is_claimed)
        if abs(excess) > PLAIN_EXCESS:
            offset = remembered.offsets[regime_of(operation, number)] / remembered.unit
            own.healthy = own.swing - offset - own.off_centre[LEVEL]
    residual.symptoms[LEVEL_TREND + signal] = TREND_SYMPTOM * excess
    if learns:
        learn_limits(chart, signal, own, least_width(signal, remembered), clock.sweep)
