"""Builds the control charts that a model starts with. `edged.detection.baseline.charts` explains the charts.

For each sensor this chooses its machine, computes its three chart signals over the healthy rows, and takes the
range that each trend covered as that trend's limits. Values are in recording sd, except that activity is a ratio.
"""

import math
from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.averages import set_limits
from edged.detection.baseline.charts import (
    ACTIVITY,
    LEVEL,
    SCALES,
    SIGNALS,
    TIME_CONSTANTS,
    charted,
    least_width,
    new_charts,
    restart,
    share_of,
)
from edged.detection.baseline.memory import LAGS, Memory
from edged.detection.baseline.stays import fit_stays
from edged.detection.kernel import lean_kernel
from edged.detection.model import Model
from edged.detection.tuning import (
    CHART_REACH,
    LEARNING_DELAY,
    LEARNING_SWEEPS,
    RESOLUTION,
    TIME_CONSTANTS_TO_LEARN,
    TREND_READS,
)
from edged.learning.regimes import followed, ridge
from edged.learning.series import BREAK_GAP, Series, filled, latest_rows

# A regime group must have switched this many times to be another sensor's machine. With fewer switches, it may only
# have happened to switch while that sensor drifted.
_FEWEST_SWITCHES = 4
# Knowing a group's regime must improve a sensor's log likelihood by this many nats a read, to make it the machine.
_LEAST_GAIN = 0.15
# A regime whose typical visit is shorter than this many cycles is too brief to have charts of its own.
_BRIEF_VISIT = 8.0
# A relation, a mean step or a chart signal is learned only from at least this many reads, or pairs of reads.
_FEWEST_READS = 20
# This share of the reads at each end is left out of a range, so that a few glitches do not widen it.
_RARE = 0.001
# A regime that was seen for fewer cycles than this has shown too little of its range. Its charts are made at least
# as wide as those of the regime that was seen longest.
_BRIEF_REGIME = 1000
# This many recording sd are added to a mean step, so that a sensor that hardly moved has a finite activity.
_LEAST_STEP = 0.001
# Activity is never clipped below this many usual steps, so that an accept learns its true size.
_LEAST_CLIP = 100.0
# A relation is fitted on at most this many evenly spaced rows, which is ample for four slopes.
_MOST_ROWS = 20_000


def with_charts(model: Model, healthy: Series) -> Model:
    """Return the model with charts for every sensor, learned from `healthy`, which is in the sensors' units.

    This also sets `machine`, `level_slopes`, `mean_steps`, `fitted_low` and `fitted_high` in the memory. A model
    with no memory is returned as it is.
    """
    dynamics = model.dynamics
    if not (dynamics and dynamics.memory):
        return model
    memory = dynamics.memory.copy()
    adjusted, group_regimes = followed(model, healthy)
    remembered = memory.sensors
    centre, unit = dynamics.sensors["centre"], remembered["unit"]
    net = adjusted.readings.copy() if adjusted is healthy else adjusted.readings
    net -= centre[:, None]
    net /= unit[:, None]
    watched = np.flatnonzero(dynamics.sensors["known"] & ~dynamics.sensors["context"]).tolist()
    own_regimes = {j: group_regimes[remembered["group"][j]] for j in watched if remembered["group"][j] >= 0}
    # `followed` divides a net value by its regime's scale. Each regime has its own chart, so that is undone here.
    for number, its_regimes in own_regimes.items():
        net[number] *= remembered["scales"][number, its_regimes]
    raw = np.subtract(healthy.readings, centre[:, None], order="C")
    raw /= unit[:, None]
    for number in np.flatnonzero(np.isfinite(raw).any(axis=1)).tolist():
        ends = np.nanquantile(raw[number], [_RARE, 1 - _RARE])
        remembered["fitted_low"][number], remembered["fitted_high"][number] = ends

    charts = []
    for number in watched:
        # Activity is measured net of context only, so that the sensor's switches of regime count as steps.
        net_of_context = net[number] + (
            remembered["offsets"][number, own_regimes[number]] / unit[number]
            if number in own_regimes
            else 0.0
        )
        is_own = number in own_regimes and not _flickers(memory.groups[remembered["group"][number]])
        machine = number if is_own else _machine(memory, group_regimes, raw[number], net[number])
        remembered["machine"][number] = machine
        regimes = (
            group_regimes[remembered["group"][machine]] if machine >= 0 else np.zeros(raw.shape[1], np.int8)
        )
        relation = _relation(remembered, number, raw, healthy.cycles)
        signals = np.array(
            [net[number], relation, _activity(remembered[number], net_of_context, healthy.cycles)]
        )
        read = np.flatnonzero(np.isfinite(net[number]))
        charts.append(_charts_of(number, remembered, signals[:, read], regimes[read], healthy.cycles[read]))
    unwatched = new_charts(np.setdiff1d(np.arange(len(net)), watched))
    _drop_idle_context_groups(memory, model.context)
    memory = replace(memory, charts=np.concatenate([*charts, unwatched]))
    return replace(model, dynamics=replace(dynamics, memory=memory))


def _machine(memory: Memory, group_regimes: Records, *views: Floats) -> int:
    """Return a sensor of the regime group that says most about one sensor's mean or spread; or -1 if none says
    enough.

    `group_regimes` is (groups, rows). Each of `views` is (rows,), and is one form of the sensor's values, such as
    raw or net. The gain is that of a Gaussian for each regime over a single Gaussian, in nats a read.
    """
    best, best_gain = -1, _LEAST_GAIN
    for group, regimes in enumerate(group_regimes):
        if np.count_nonzero(np.diff(regimes)) < _FEWEST_SWITCHES or _flickers(memory.groups[group]):
            continue
        for values in views:
            read = np.isfinite(values)
            if not read.any():
                continue
            inside = np.clip(values[read], *np.quantile(values[read], [0.01, 0.99]))
            counts = np.bincount(regimes[read])
            means, squares = (np.bincount(regimes[read], inside**power) / counts.clip(1) for power in (1, 2))
            within = np.average(np.log((squares - means**2).clip(0) + RESOLUTION**2), weights=counts)
            if (gain := (math.log(inside.var() + RESOLUTION**2) - within) / 2) > best_gain:
                best, best_gain = int(np.argmax(memory.sensors["group"] == group)), gain
    return best


def _flickers(group: Records) -> bool:
    """Whether this GROUP leaves some regime too soon for other sensors' reads to be placed in it.

    A coarse sensor that hops between neighbouring values does so. A regime whose visits were not timed never
    counts.
    """
    return bool((np.expm1(group["dwell_mean"][group["dwell_sd"] > 0]) < _BRIEF_VISIT).any())


def _drop_idle_context_groups(memory: Memory, context: tuple[int, ...]) -> None:
    """Remove, in place, the regime group of each context sensor that is no sensor's machine, and renumber the rest."""
    remembered = memory.sensors
    for number in np.setdiff1d(np.array(context, np.int64), remembered["machine"]):
        remembered["group"][number] = -1
        remembered["offsets"][number] = 0.0
        remembered["scales"][number] = 1.0
    memory.regroup(remembered["group"].copy(), memory.groups[remembered["group"]])


def _relation(remembered: Records, number: int, values: Floats, cycles: Indices) -> Floats:
    """Regress sensor `number` on its inputs, set its `level_slopes`, and return the residual in each row.

    `values` is (sensors, rows), and not net. Each input counts as it was last read. The residual is NaN in a row
    where the sensor was not read, or an input has not yet been read in that recording; and in all rows if there is
    no relation.
    """
    inputs = remembered["inputs"][number]
    inputs = inputs[inputs >= 0]
    if not inputs.size:
        return np.full(len(cycles), np.nan)
    others, latest = filled(values[inputs]), latest_rows(values[inputs])
    usable = (
        np.isfinite(np.take_along_axis(values[inputs], latest, 1)) & (cycles - cycles[latest] < BREAK_GAP)
    ).all(axis=0)
    rows = np.flatnonzero(usable & np.isfinite(values[number]))
    if rows.size < _FEWEST_READS:
        return np.full(len(cycles), np.nan)
    rows = rows[:: rows.size // _MOST_ROWS + 1]
    ends = remembered[["fitted_low", "fitted_high"]]
    columns = np.array(
        [np.clip(filled(values[j : j + 1])[0, rows], *ends[j].item()) for j in (number, *inputs)]
    )
    columns -= columns.mean(axis=1, keepdims=True)
    slopes = ridge(columns[1:].T, columns[0])
    remembered["level_slopes"][number, : inputs.size] = slopes
    return np.where(usable, values[number] - slopes @ others, np.nan)


def _activity(remembered: Records, net_of_context: Floats, cycles: Indices) -> Floats:
    """Set `mean_steps` in one sensor's record, and return its activity in each row, or NaN where it has none.

    The activity is the size of the step from the last read, over the mean size for a gap of that length.
    """
    read = np.flatnonzero(np.isfinite(net_of_context))
    if read.size < 2:
        return np.full(len(net_of_context), np.nan)
    values = np.clip(net_of_context[read], *_reach(net_of_context[read]))
    times = cycles[read]
    usual = 1.0
    for lag in reversed(range(LAGS)):  # A lag with too few pairs keeps the mean step of the next longer lag.
        later = np.searchsorted(times, times + 2**lag).clip(max=read.size - 1)
        pairs = times[later] - times == 2**lag
        if pairs.sum() >= _FEWEST_READS:
            usual = float(np.abs(values[later] - values)[pairs].mean())
        remembered["mean_steps"][lag] = usual + _LEAST_STEP
    gaps = np.diff(times)
    activity = np.full(len(net_of_context), np.nan)
    steps = np.abs(np.diff(values)) / np.interp(np.log2(gaps), np.arange(LAGS), remembered["mean_steps"])
    activity[read[1:]] = np.where(gaps < BREAK_GAP, steps, np.nan)
    return activity


def _reach(values: Floats) -> tuple[float, float]:
    """Return the lower and upper bound to which a chart signal is clipped, which lie far outside its usual range."""
    low, high = np.quantile(values, [_RARE, 1 - _RARE], method="nearest")
    return low - CHART_REACH * (high - low + RESOLUTION), high + CHART_REACH * (high - low + RESOLUTION)


def _charts_of(
    number: int, remembered: Records, signals: Floats, regimes: Records, cycles: Indices
) -> Records:
    """Return the CHART records of sensor `number`: one for each regime of its machine, the longest seen first.

    `signals` is (SIGNALS, reads), and `regimes` and `cycles` are (reads,). They cover only the rows in which the
    sensor was read.
    """
    gaps = np.diff(cycles, prepend=cycles[:1] - 1).astype(float)
    sweep = float(np.mean(gaps[gaps < BREAK_GAP])) if gaps.size else 1.0
    # A read stands for the cycles since the last. A break counts as a mean gap, and a long outage is cut short.
    gaps = np.where(gaps < BREAK_GAP, gaps, sweep).clip(max=max(LEARNING_DELAY, LEARNING_SWEEPS * sweep))
    spans = np.bincount(regimes, gaps, 1)
    order = np.argsort(-spans, kind="stable")
    charts = new_charts(np.full(len(order), number), order)
    for chart in charts.view(np.recarray):
        chart.age = max(spans[chart.regime], 1.0)
        if chart.age < _BRIEF_REGIME:
            chart.width = charts[0]["width"]
        for signal in range(SIGNALS):
            rows = (regimes == chart.regime) & np.isfinite(signals[signal])
            if rows.sum() < _FEWEST_READS:
                continue
            least, most = _reach(signals[signal, rows])
            least, most = (0.0, max(most, _LEAST_CLIP)) if signal == ACTIVITY else (least, most)
            values = signals[signal, rows].clip(least, most)
            chart.least[signal], chart.most[signal] = least, most
            chart.seen[signal] = gaps[rows].sum()
            chart.centre[signal] = np.average(values, weights=gaps[rows])
            ranges = np.empty((2, SCALES))
            trend_ranges(values, gaps[rows], chart.centre[signal], ranges)
            chart.low[signal], chart.high[signal] = charted(signal, ranges)
            # Only the trends that were seen for enough time constants get limits. The slower ones are learned on
            # site.
            needed = TIME_CONSTANTS_TO_LEARN * np.maximum(TIME_CONSTANTS, TREND_READS * sweep)
            for _ in range(np.count_nonzero(needed <= chart.seen[signal])):
                set_limits(chart, signal, least_width(signal, remembered[number]))
            if signal == LEVEL:
                fit_stays(chart, values, gaps[rows])
    restart(charts)
    return charts


@lean_kernel
def trend_ranges(values: Floats, gaps: Floats, centre: float, ranges: Floats) -> None:
    """Find the lowest and the highest value that each trend of one chart signal reaches.

    Parameters
    ----------
    values : (reads,) The chart signal at each read, with no NaN.
    gaps : (reads,) The cycles from the read before to each read.
    centre : The value at which every trend starts.
    ranges : Output, (2, SCALES): the lowest and then the highest value, for each time constant.
    """
    for scale in range(SCALES):
        trend = low = high = centre
        for read in range(len(values)):
            trend += share_of(gaps[read], scale) * (values[read] - trend)
            low, high = min(low, trend), max(high, trend)
        ranges[0, scale], ranges[1, scale] = low, high
