"""Control charts of a sensor's moving averages (EWMA charts; Roberts 1959), and the table that holds them.

A chart belongs to one sensor in one regime, and watches three signals:

level      The value, net of context and regime, in the sd of the whole recording.
relation   The value, less what a linear regression on up to four other sensors gives.
activity   The size of the step from the last read, over the usual for that gap.

Each signal has a trend, its moving average, for each of `TIME_CONSTANTS`. Each trend has its own limits: the range
that it has covered in health. Activity is charted by its log, so that half as much is as far out as twice as much.
`trends.py` scores reads on the charts, and `averages.py` says how the limits learn.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, record, require, within
from edged.detection.tuning import (
    CHART_REACH,
    LEAST_ACTIVITY,
    LEAST_ACTIVITY_WIDTH,
    LEAST_WIDTH,
    TREND_READS,
)

SIGNALS = 3
LEVEL, RELATION, ACTIVITY = range(SIGNALS)
# The time constants, in cycles: from a few reads to 12 days at a cycle of 1 s. They are part of the model's format.
TIME_CONSTANTS = tuple(4.0**power for power in range(1, 11))
SCALES = len(TIME_CONSTANTS)
# A sensor's filter can predict the limits of this many of its fastest trends, but not of the slower.
_FORESEEN_SCALES = 3
_FORESEEN_SD = 3.0  # Those limits lie this many sd of the trend to each side.
_MOST_REGIMES = 1 << 8  # A bound on the number of a regime, for `keys_of`.

# One sensor's charts in one regime. `centre`, `least`, `most`, `last` and `trend` are in the signal's own unit.
# Limits, widths, allowances and excursions are on the *scale of the limits*, which is the log for ACTIVITY.
CHART = record(
    "sensor "  # The sensor's number.
    "regime",  # A fitted regime of the sensor's machine, or 0.
    "age "  # The cycles of healthy operation behind the limits.
    "stay "  # The length of the present stay (`stays.py`) in cycles, negated if it is below.
    "stay_reads "  # The reads in that stay.
    "stay_under_fault",  # The longest stay since a fault claimed the sensor, in cycles.
    stay_bounds=2,  # The values of LEVEL below and above which a read is part of a stay.
    longest_stays=2,  # The longest healthy stay below and above, in cycles; 0 if that side is not watched.
    # These fields have one value for each signal.
    seen=SIGNALS,  # The cycles for which this chart has learned the signal.
    ready=("i8", SIGNALS),  # How many of the signal's trends, from the fastest, have limits.
    centre=SIGNALS,  # The signal's healthy mean.
    least=SIGNALS,  # A read is clipped to at least this, so that no wild one lingers in a slow trend.
    most=SIGNALS,  # A read is clipped to at most this.
    last=SIGNALS,  # The latest read, after clipping.
    inside_at=("i8", SIGNALS),  # The last cycle in which all the signal's trends were within their limits.
    followed=("i8", SIGNALS),  # 1 + the scale of the trend that tests a fault's recovery; or 0.
    # These fields have one value for each signal and time constant.
    low=(SIGNALS, SCALES),  # The lower limit.
    high=(SIGNALS, SCALES),  # The upper limit.
    width=(SIGNALS, SCALES),  # The unit of distance beyond a limit. An accept leaves it alone.
    below=(SIGNALS, SCALES),  # The allowance on the lower limit, averaged as the trend is.
    above=(SIGNALS, SCALES),  # The allowance on the upper limit.
    trend=(SIGNALS, SCALES),  # The moving average.
    variance=(SIGNALS, SCALES),  # The variance of the trend's sampling error.
    bottom=("f4", (SIGNALS, SCALES)),  # The lowest point of an excursion that is not yet learned.
    top=("f4", (SIGNALS, SCALES)),  # The highest point of such an excursion.
    evidence=(SIGNALS, SCALES),  # The trend's CUSUM, in nats.
)


def charted(signal: int, mean: Any) -> Any:
    """Return a mean of the signal on the scale of the limits: its log for ACTIVITY, and otherwise itself."""
    return np.log(np.maximum(mean, 0.0) + LEAST_ACTIVITY) if signal == ACTIVITY else mean


def least_width(signal: int, remembered: Any) -> float:
    """Return what is added to the width of each of the signal's trends, since a finer change means nothing."""
    return LEAST_ACTIVITY_WIDTH if signal == ACTIVITY else float(LEAST_WIDTH + remembered["quantisation"])


def share_of(gap: float, scale: int) -> float:
    """Return a read's weight in a trend, `gap` cycles after the last. It is capped, so a trend is several reads."""
    return min(gap / (gap + TIME_CONSTANTS[scale]), 1.0 / TREND_READS)


def new_charts(sensors: Indices, regimes: Any = 0) -> Records:
    """Return charts that have seen nothing."""
    charts = np.zeros(len(sensors), CHART)
    charts["sensor"], charts["regime"] = sensors, regimes
    charts["least"], charts["most"] = -math.inf, math.inf
    restart(charts)
    return charts


def restart(charts: Records, rows: Any = slice(None)) -> None:
    """Forget the evidence: put every trend back at its centre."""
    charts["trend"][rows] = charts["centre"][rows][:, :, None]
    charts["last"][rows] = charts["centre"][rows]
    for field in ("variance", "evidence", "followed", "below", "above", "stay", "stay_reads"):
        charts[field][rows] = 0
    drop_excursions(charts, rows)


def unlearn(charts: Records, rows: Mask, signals: Iterable[int]) -> None:
    """Take away these signals' limits, since the signals are no longer what those were learned from."""
    for signal in signals:
        for field in ("seen", "ready", "width"):
            charts[field][rows, signal] = 0
        charts["least"][rows, signal], charts["most"][rows, signal] = -math.inf, math.inf
        if signal == LEVEL:
            charts["longest_stays"][rows] = 0.0


def drop_excursions(charts: Records, rows: Any) -> None:
    """Forget these charts' present excursions, so that they are never learned."""
    for signal in range(SIGNALS):
        centre = charted(signal, charts["centre"][rows, signal])[:, None]
        charts["bottom"][rows, signal] = charts["top"][rows, signal] = centre


def check_charts(charts: Records, sensors: int) -> None:
    require(charts.ndim == 1 and within(charts["sensor"], sensors))
    require(within(charts["ready"], SCALES + 1) and within(charts["followed"], SCALES + 1))
    require(np.all(charts["followed"] <= charts["ready"]))


def keys_of(charts: Records) -> Indices:
    """Return keys that sort the charts by sensor, and then by regime."""
    return np.asarray(charts["sensor"] * _MOST_REGIMES + charts["regime"])


def find(charts: Records, wanted: Records) -> Indices:
    """Return, for each of `wanted`, the index in the sorted `charts` with its sensor and regime, or -1."""
    keys, sought = np.append(keys_of(charts), -1), keys_of(wanted)
    rows = np.searchsorted(keys[:-1], sought)
    return np.where(keys[rows] == sought, rows, -1)


def arrange(charts: Records, remembered: Records, groups: Records) -> tuple[Records, Any]:
    """Return a sorted chart for each sensor in each fitted regime of its machine, and a table of their indices.

    The table has shape (sensors, regimes). A missing chart starts with the widths of its sensor's first chart. A
    chart for a regime that no longer exists is dropped.
    """
    states = np.arange(groups["origins"].shape[1])
    is_fitted = (groups["origins"] == states) & (states < groups["states"][:, None])
    machine_groups = np.append(remembered["group"], -1)[remembered["machine"]]
    sensors, regimes = np.nonzero(np.vstack([is_fitted, states == 0])[machine_groups] | (states == 0))
    arranged, charts = new_charts(sensors, regimes), charts[np.argsort(keys_of(charts), kind="stable")]

    kept, firsts = find(charts, arranged), find(charts, new_charts(sensors))
    born = np.flatnonzero((kept < 0) & (firsts >= 0))
    for field in ("age", "centre", "width"):
        arranged[field][born] = charts[field][firsts[born]]
    restart(arranged)
    arranged[kept >= 0] = charts[kept[kept >= 0]]
    rows = np.repeat(np.flatnonzero(regimes == 0), len(states)).reshape(-1, len(states))
    rows[sensors, regimes] = np.arange(len(arranged))
    return arranged, rows


def foreseen_charts(filters: Records, remembered: Records, age: float) -> Records:
    """Return charts for a model that was fitted without any, with the limits of LEVEL that its filters predict.

    `age` is the number of cycles that the model was fitted on. RELATION, ACTIVITY and the slower trends are learned
    on site, over as many cycles.
    """
    charts, scales = new_charts(np.arange(len(filters))), np.arange(_FORESEEN_SCALES)
    share: Floats = 1 / (1 + np.array(TIME_CONSTANTS)[scales])
    kept = np.exp(-filters["ar_decay"])[:, None] * (1 - share)
    averaged = filters["noise_variance"][:, None] + filters["ar_variance"][:, None] * (1 + kept) / (1 - kept)
    sd = np.sqrt(filters["level_variance"][:, None] + averaged * share / (2 - share))
    # A recording whose range was wide for its sd has heavy tails, which its filter does not foresee.
    tails = np.nan_to_num(remembered["high"] - remembered["low"], neginf=0.0) / (2 * _FORESEEN_SD)
    half = _FORESEEN_SD * sd * (np.maximum(tails, 1.0) * filters["unit"] / remembered["unit"])[:, None]
    floor = np.array([least_width(LEVEL, one) for one in remembered])[:, None]
    charts["width"][:, LEVEL, scales] = 2 * half + floor
    charts["centre"][:, ACTIVITY], charts["age"] = 1.0, age
    # A sensor that follows another's regime has a level in each, which the filter cannot tell apart.
    alone = np.flatnonzero((remembered["machine"] < 0) | (remembered["machine"] == charts["sensor"]))
    charts["low"][alone, LEVEL, : scales.size], charts["high"][alone, LEVEL, : scales.size] = (
        -half[alone],
        half[alone],
    )
    charts["ready"][alone, LEVEL] = _FORESEEN_SCALES
    reach = (1 + 2 * CHART_REACH) * half[:, 0] + CHART_REACH * floor[:, 0]
    charts["least"][:, LEVEL], charts["most"][:, LEVEL] = -reach, reach
    restart(charts)
    return charts
