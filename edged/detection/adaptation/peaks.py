"""Keeps the highest healthy peaks of every score, and derives each score's peak level and the threshold.

Time is cut into peak blocks, and each score keeps its highest block maxima. Their average is its peak level.

The threshold comes from the same peaks. Each is scored against the peak level computed from the others
(leave-one-out), so that it is judged as a new peak would be. Those results are summed within each block, and an
exponential tail through the highest sums is extended to the horizon.

What an operator accepts raises the peak levels of the scores that it set off, and has no effect on the threshold.

An array of scores holds SCORES_A_SENSOR for each sensor (see `formats.py`), and then one for each row of the table of
hypotheses. Time here is the count of healthy cycles.
"""

import math

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, Section
from edged.detection.baseline.dynamics import NO_PEAK, Dynamics
from edged.detection.baseline.memory import Memory
from edged.detection.baseline.residuals import RESIDUALS
from edged.detection.formats import PEAKS, SCORES_A_SENSOR, STATISTICS
from edged.detection.hypotheses import Hypotheses
from edged.detection.statistic.catch_all import STUCK_PART
from edged.detection.statistic.modes import ModeStatistic
from edged.detection.statistic.persistence import PRIORS
from edged.detection.statistic.recursion import FOLD_AT
from edged.detection.statistic.tails import residual_period, statistic_period
from edged.detection.tuning import (
    LARGEST_DISCOUNT,
    LEARNING_DELAY,
    LEAST_LEVEL,
    PEAK_BLOCK,
    PEAK_WINDOW,
    PLAUSIBLE_PEAK,
    STEEPEST_TAIL,
    TAIL_INDEX,
    TAUGHT_WEIGHT,
    THRESHOLD_PEAKS,
    THRESHOLD_SLACK,
)


def fitted_threshold(dynamics: Dynamics, budget: float, false_alarm_every: float) -> float:
    """Return the threshold for a model with no memory: the martingale bound, raised as far as held-out rows demand."""
    bound = math.log(false_alarm_every)
    checks = zip(dynamics.checked_peaks, dynamics.checked_cycles.tolist(), strict=True)
    levels = [max(bound, _demanded(peaks, cycles, false_alarm_every, True)) for peaks, cycles in checks]
    level = float(np.interp(math.log(budget), np.log(dynamics.checked_budgets), levels)) if levels else bound
    return min(level, FOLD_AT)


def _demanded(peaks: Floats, cycles: int, horizon: float, raw: bool) -> float:
    """Return the value that is passed once in `horizon` cycles, by an exponential tail through `peaks`.

    The peaks are descending, and were seen in `cycles`. The highest is passed over, since one disturbance cannot be
    told from a fault in the recording. `raw` peaks are of statistics with no peak levels. Their tail is lengthened by
    the factor by which they are too high.
    """
    peaks = peaks[peaks > NO_PEAK]
    first = int(np.clip(cycles / horizon - THRESHOLD_PEAKS / 2, 1, max(len(peaks) // 4, 1)))
    used = peaks[first : first + THRESHOLD_PEAKS]
    if not used.size:
        return -math.inf
    level, spacing = float(used.mean()), cycles / (first + (used.size + 1) / 2)
    slope = min(max(level / math.log(max(spacing, math.e)), 1.0), STEEPEST_TAIL) if raw else 1.0
    return level + slope * math.log(horizon / spacing)


def row_keys(table: Hypotheses) -> tuple[str, ...]:
    """Return a name for each row of the table that outlasts changes to the other rows and to the sensors' names."""
    seen: dict[str, int] = {}
    keys = []
    for row, mode in enumerate(table.rows):
        key = f"{'filter' if row >= table.first_filter else 'pattern'} {mode.name}"
        seen[key] = seen.get(key, 0) + 1
        keys.append(f"{seen[key]} {key}")
    return tuple(keys)


def extend_peaks(peaks: Floats, seen_at: Indices, spans: Indices, cycles: int, window: int) -> None:
    """Raise, in place, the peaks of sensors that were watched for fewer than `cycles`, to what that time would show.

    peaks, seen_at : (sensors, SCORES_A_SENSOR, PEAKS + 1), as from `Peaks.by_sensor`.
    spans : The cycles for which each sensor was watched.
    window : The cycles for which a peak is kept.
    """
    short = np.flatnonzero(spans < cycles)
    ratio = (min(cycles, window) / spans[short].clip(1, window))[:, None, None]
    peaks[short, :STUCK_PART] += np.log(ratio)
    peaks[short, STUCK_PART:] *= ratio ** (1 / TAIL_INDEX)
    seen_at[short] += (seen_at[short] > 0) * (cycles - spans[short])[:, None, None]


class Peaks:
    """The healthy peaks of one asset.

    memory : The model's own memory. The peaks start as those that it stored for the nearest budget.
    remembered : The monitor's working REMEMBERED records, which hold what accepts have taught.
    statistic : Gives new peaks, and is given the peak levels.
    budget : The mean reads a cycle.
    """

    def __init__(
        self, memory: Memory, remembered: Records, table: Hypotheses, statistic: ModeStatistic, budget: float
    ) -> None:
        self._statistic, self._count = statistic, len(remembered)
        self._remembered, self._touching = remembered, table.touching
        self._own = self._count * SCORES_A_SENSOR  # The number of scores that belong to sensors.
        self.keys, nearest = row_keys(table), int(np.abs(np.log(memory.budgets / budget)).argmin())
        self._nearest = nearest
        places = {key: self._own + place for place, key in enumerate(memory.peak_rows)}
        rows = np.array([*range(self._own), *(places.get(key, -1) for key in self.keys)])
        # `peaks` has shape (scores, PEAKS + 1) and is descending. `seen_at` says when each was seen, and is 0 if
        # never. `cycles` holds one number: the count of healthy cycles so far.
        self.peaks: Floats = memory.peaks[nearest][rows] * (rows >= 0)[:, None]
        self.seen_at: Indices = memory.peak_cycles[nearest][rows] * (rows >= 0)[:, None]
        self.cycles: Indices = memory.cycles[nearest : nearest + 1].copy()
        # `window` is the cycles for which a peak is kept.
        self.window, self._spans = PEAK_WINDOW, np.full(self._count, self.cycles[0])
        self.fit = int(np.median(memory.sensors["fit"]))
        # Which scores have a power-law tail: the memory residuals and the hold. The others are logs of R.
        self._is_residual: Mask = (rows < self._own) & (rows >= 0) & (rows % SCORES_A_SENSOR >= STUCK_PART)
        share = float(statistic.state.control["catch_share"][0]) / self._count
        own = share * np.append(np.full(STATISTICS, 0.5), np.repeat(PRIORS, 2))
        self._weights = np.append(np.tile(own, self._count), statistic.modes["weight"])
        regularity = np.repeat(statistic.state.catch_alls["regularity"], SCORES_A_SENSOR)
        self._regularity = np.append(regularity, np.repeat(statistic.state.control["regularity"], len(table)))
        self.apply()

    def take(self) -> Floats:
        """Return each score's peak since the last call."""
        return self._statistic.take_peaks()

    def sensors_part(self, scores: Records) -> Records:
        """Return a view of the sensors' own scores, with a row for each sensor."""
        return scores[: self._own].reshape(self._count, SCORES_A_SENSOR, *scores.shape[1:])

    def by_sensor(self) -> tuple[Floats, Indices]:
        return self.sensors_part(self.peaks), self.sensors_part(self.seen_at)

    def at_start(self, memory: Memory) -> tuple[Floats, Indices]:
        """Return what `by_sensor` gave at first, from the model's own `memory`."""
        return self.sensors_part(memory.peaks[self._nearest]), self.sensors_part(
            memory.peak_cycles[self._nearest]
        )

    def set_leniency(self, sensors: Indices, leniency: float) -> None:
        self._statistic.set_leniency(sensors, leniency)

    def scores_of(self, sensors: Mask) -> Mask:
        """Return a mask of these sensors' scores, and of the scores of the modes that move any of them."""
        return np.concatenate([np.repeat(sensors, SCORES_A_SENSOR), self._touching(np.flatnonzero(sensors))])

    def teach(self, sensors: Indices, found: Floats) -> None:
        """Raise these sensors' peak levels as if the peaks `found` had been healthy.

        `taught_peaks` gains the excess over the peak level for a log of R, and the excess of the square for the
        others.
        """
        levels, taught = self._sensor_levels()[sensors], self._remembered["taught_peaks"]
        taught[sensors, :STUCK_PART] += TAUGHT_WEIGHT * (found - levels)[:, :STUCK_PART].clip(0.0)
        taught[sensors, STUCK_PART:] += (found**2 - levels**2)[:, STUCK_PART:].clip(0.0)
        self._remembered["taught_at"][sensors[(found > levels).any(axis=1)]] = self.cycles[0]
        self.apply()

    def plausible(self, found: Floats) -> Floats:
        """Return these peaks, cut to what health could give. A brief, unconfirmed fault must not hide the next one."""
        levels = self._level_without(np.array([PEAKS]))[:, 0]
        return np.where(self._is_residual, np.minimum(found, PLAUSIBLE_PEAK * levels), found)

    def add(self, found: Floats, cycles: int) -> None:
        """Count the peaks `found` in a block of this many `cycles` as healthy, and drop those that have expired."""
        self.cycles += max(cycles, 1)
        now = int(self.cycles[0])
        expired = (self.seen_at > 0) & (self.seen_at < now - self.window)
        self._remembered["taught_peaks"][self._remembered["taught_at"] < now - self.window] = 0.0
        rows = np.flatnonzero((found > self.peaks[:, -1]) | expired.any(axis=1))
        # What takes the place of a forgotten peak is not known, but is a little below the lowest.
        lowest = self.peaks[rows, -1:] * (1 - 1 / PEAKS)
        peaks = np.hstack([np.where(expired[rows], lowest, self.peaks[rows]), found[rows, None]])
        seen_at = np.hstack(
            [np.where(expired[rows], now - cycles, self.seen_at[rows]), np.full((rows.size, 1), now)]
        )
        order = np.argsort(-peaks, axis=1, kind="stable")[:, :-1]
        self.peaks[rows], self.seen_at[rows] = (
            np.take_along_axis(part, order, 1) for part in (peaks, seen_at)
        )
        self.apply()

    def apply(self) -> None:
        """Give the statistic its peak levels."""
        levels = self._level_without(np.array([PEAKS]))[:, 0]
        sensors = self._sensor_levels(levels)
        # A drift grows with the time since it was learned. In a short fit that time was far less than the learning
        # delay, so the fit's peaks are too low.
        shortfall = max(6 * LEARNING_DELAY / self.span, 1.0) if self.cycles[0] else 1.0
        residuals = shortfall * sensors[:, STATISTICS:].reshape(self._count, RESIDUALS, 2)
        self._statistic.set_levels(
            sensors[:, :STATISTICS], residuals, levels[self._own :], self._peak_log_period
        )

    def _sensor_levels(self, levels: Floats | None = None) -> Floats:
        """Return the peak levels by sensor and score, with what accepts have taught added as in `teach`."""
        own = self.sensors_part(self._level_without(np.array([PEAKS]))[:, 0] if levels is None else levels)
        taught = self._remembered["taught_peaks"] / PEAKS
        return np.hstack([(own + taught)[:, :STUCK_PART], np.sqrt(own**2 + taught)[:, STUCK_PART:]])

    def _level_without(self, ranks: Indices) -> Floats:
        """Return each score's peak level with its peak of each of these ranks left out, in shape (scores, ranks)."""
        peaks, weights = self._floored(), (np.arange(PEAKS + 1)[:, None] != ranks) / PEAKS
        # With the root mean square, a residual that was accepted does not alarm again at the same size.
        return np.asarray(np.where(self._is_residual[:, None], np.sqrt(peaks**2 @ weights), peaks @ weights))

    def _healthy_peaks(self) -> tuple[Floats, Indices]:
        """Return, for the three highest peaks of each score, their parts in the weighted sum of R, and their times."""
        highest, without = self._floored()[:, :3], self._level_without(np.arange(3))
        evidence, residual = np.empty_like(highest), self._is_residual
        evidence[residual] = residual_period(highest[residual], without[residual], self._peak_log_period)
        evidence[~residual] = statistic_period(
            highest[~residual], without[~residual], self._peak_log_period, self._regularity[~residual, None]
        )
        real = (self.seen_at[:, :3] > 0) & (highest == self.peaks[:, :3])
        parts = self._weights[:, None] * np.exp(evidence.clip(max=FOLD_AT))
        return parts[real], self.seen_at[:, :3][real]

    def _demand(self, parts: Floats, stamps: Indices, horizon: float) -> float:
        """Return the threshold that these `parts` of the statistic, seen at the times `stamps`, call for.

        Of neighbouring blocks only the highest counts, since one disturbance is one alarm.
        """
        stamps, blocks = np.unique(stamps, return_inverse=True)
        totals = np.bincount(blocks, parts) + 1e-300
        near = np.abs(stamps[:, None] - stamps) <= min(PEAK_BLOCK, self.span // (3 * PEAKS))
        totals = totals[totals >= (near * totals).max(axis=1, initial=0.0)]
        return _demanded(-np.sort(-np.log(totals)), self.span, horizon, False)

    def threshold(self, false_alarm_every: float) -> float:
        bound, demanded = math.log(false_alarm_every), self._demand(*self._healthy_peaks(), false_alarm_every)
        # The threshold may go below the bound only as far as the healthy cycles cover one horizon.
        vouched = min(self.span / false_alarm_every, 1.0)
        return max(demanded - THRESHOLD_SLACK, bound - LARGEST_DISCOUNT * vouched)

    def section(self, sensors: list[str]) -> dict[str, Section]:
        peaks, seen_at = self.by_sensor()
        self._spans = np.full(self._count, self.cycles[0])
        return {
            "peaks": Section(sensors, {"peaks": peaks, "seen_at": seen_at, "cycles": self._spans}),
            "mode_peaks": Section(
                [f"{key} {self.fit}" for key in self.keys],
                {"peaks": self.peaks[self._own :], "seen_at": self.seen_at[self._own :]},
            ),
        }

    def restored(self) -> None:
        """Bring the peaks into line after a snapshot has filled the sections, perhaps for only some sensors."""
        self.cycles[0] = self._spans.max()
        extend_peaks(*self.by_sensor(), self._spans, int(self.cycles[0]), self.window)
        self._spans[:] = self.cycles[0]
        self.apply()

    @property
    def span(self) -> int:
        """The healthy cycles that the kept peaks cover."""
        return max(min(int(self.cycles[0]), self.window), 1)

    @property
    def _peak_log_period(self) -> float:
        """The log of the cycles in which a score passes its peak level once."""
        return math.log(max(2 * self.span / (PEAKS + 1), 1.0))

    def _floored(self) -> Floats:
        return np.asarray(np.maximum(self.peaks, LEAST_LEVEL * self._is_residual[:, None]))
