"""Describes what is wrong with a fault's sensors, in their own units, for its events.

Nothing here affects detection. It turns the numbered symptoms of `baseline/residuals.py` into `events.Symptom`s.
"""

import math

import numpy as np

from edged.detection.arrays import Records
from edged.detection.baseline.averages import furthest_out, healthy_mean
from edged.detection.baseline.charts import ACTIVITY, LEVEL
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.memory import range_unit
from edged.detection.baseline.regimes import at_lag, staleness
from edged.detection.baseline.residuals import (
    ACTIVITY_TREND,
    DWELL,
    JOINT,
    JUMP,
    LEVEL_TREND,
    RANGE,
    RELATION,
    RELATION_TREND,
    ROUGHNESS,
    SCHEDULE,
    SHIFT,
    SPREAD,
    STUCK,
    Baseline,
)
from edged.detection.baseline.sensor_filter import step_variance
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.events import MOST_SYMPTOMS, Symptom, SymptomKind
from edged.detection.model import Model
from edged.detection.signals import TURN
from edged.detection.tuning import (
    LEAST_ACTIVITY,
    LEAST_HOLD,
    RECENT_READS,
    RESOLUTION,
    REST_RATIO,
    SIGNIFICANT,
)

# One read is healthy within this many sd. A mean of reads is healthy within one fewer standard errors.
_BAND = 3.0
_MOST_OTHERS = 3  # The most sensors that an "out_of_step" symptom names.
_FULL_SCALES = (1.0, 100.0)  # The full scale of a controller's output, as a share and in per cent.
# Where a sensor has several symptoms, the earliest in this order is the plainest to an operator.
_PLAINEST = (
    *(STUCK, SCHEDULE, DWELL, SHIFT, LEVEL_TREND, SPREAD, RANGE, JUMP, ROUGHNESS),
    *(RELATION, RELATION_TREND, ACTIVITY_TREND, JOINT),
)


def symptoms_of(fault: Fault, model: Model, baseline: Baseline, persistence: Records) -> tuple[Symptom, ...]:
    """Return, for each of the sensors that moved most, its plainest symptom that lies outside the healthy band.

    If no sensor has one, since the evidence came from many slight deviations, the symptom that comes nearest stands
    for all. `persistence` holds the statistic's PERSISTENCE records, for their peak levels.
    """
    sensors = [sensor for sensor in fault.moved[: 2 * MOST_SYMPTOMS] if fault.slots[sensor] >= 0]
    evidence, found, plain = fault.evidence[fault.slots[sensors]], [], []
    for sensor, seen, z_scores in zip(sensors, evidence, summarise(evidence)["z_scores"], strict=True):
        screen = baseline.screens[sensor]
        if not screen["variance"] or (isinstance(baseline, FittedBaseline) and math.isnan(screen["value"])):
            continue  # It has not been read.
        reading = _Reading(sensor, seen, model, baseline, persistence)
        shown = seen["aims"] != 0
        shown[abs(seen["hint"]) - 1] |= seen["hint"] != 0
        kinds = [
            kind for holds in (np.abs(z_scores) > SIGNIFICANT, shown) for kind in _PLAINEST if holds[kind]
        ]
        if abs(seen["hint"]) - 1 == LEVEL_TREND:
            # A creep is still called a creep once it is large enough to be a shift too.
            kinds.sort(key=lambda kind: kind not in (STUCK, LEVEL_TREND))
        # A jump is measured from the reads just before it, which may themselves have been far from healthy.
        kinds = [each for kind in kinds for each in ((SHIFT, kind) if kind == JUMP else (kind,))]
        kinds = [STUCK] * reading.is_at_limit() + kinds + [SHIFT, SPREAD]
        symptoms = [symptom for kind in dict.fromkeys(kinds) if (symptom := reading.symptom(kind))]
        found.append(max(symptoms, key=lambda symptom: min(_excess(symptom), 1.0)))
        if _excess(found[-1]) >= 1.0:
            plain.append(found[-1])
        if len(plain) == MOST_SYMPTOMS:
            break
    angles = {model.sensors[number] for number in model.angles}
    return tuple(
        one._replace(value=one.value % TURN, expected=one.expected % TURN)
        if one.sensor in angles and one.kind not in ("noisy", "timing")
        else one
        for one in plain or sorted(found, key=_excess)[-1:]
    )


def _excess(symptom: Symptom) -> float:
    """Return a symptom's distance from what is expected, in tolerances."""
    return abs(symptom.value - symptom.expected) / symptom.tolerance if symptom.tolerance else math.inf


class _Reading:
    """Describes one sensor from its latest reads and its EVIDENCE record, `seen`.

    `_value` is the latest value, and `_unit` is the sd that deviations are measured in. Both are in the sensor's
    units.
    """

    def __init__(
        self, sensor: int, seen: Records, model: Model, baseline: Baseline, persistence: Records
    ) -> None:
        self._sensor, self._seen, self._names, self._persistence = sensor, seen, model.sensors, persistence
        self._is_counter = sensor in model.counters
        self._screen = screen = baseline.screens[sensor]
        self._fitted = fitted = baseline if isinstance(baseline, FittedBaseline) else None
        self._unit = float(screen["sd"])
        self._value = float(
            screen["value"] if fitted else screen["mean"] + screen["sd"] * screen["deviation"]
        )
        if fitted and fitted.memory and (group := fitted.memory.sensors["group"][sensor]) >= 0:
            self._unit *= fitted.memory.sensors["scales"][sensor, fitted.operation.regimes["state"][group]]

    def symptom(self, kind: int) -> Symptom | None:
        """Return the description of one numbered symptom, or None if the reads do not bear it out."""
        if kind == STUCK:
            return self._stuck() if self._seen["aims"][STUCK] or self.is_at_limit() else None
        if kind in (SPREAD, ROUGHNESS) and self._has_just_stepped():
            return None
        if kind in (SHIFT, SPREAD):
            return self._shift() if kind == SHIFT else self._spread()
        if self._fitted is None:
            return None
        if kind >= LEVEL_TREND:
            return (
                self._schedule(self._fitted)
                if kind == SCHEDULE
                else self._trend(self._fitted, kind - LEVEL_TREND)
            )
        return self._joint(self._fitted) if kind == JOINT else self._remembered(self._fitted, kind)

    def _has_just_stepped(self) -> bool:
        """Return whether the sensor's large steps are only the jump into a shift, since its reads keep to one side."""
        screen = self._screen
        step = math.sqrt(2.0 * screen["mean_step_square"] * screen["variance"])
        return bool(self._seen["steps"] <= RECENT_READS and abs(screen["mean_deviation"]) > 0.7 * step)

    def _shift(self) -> Symptom:
        """Describe a shift by the latest read, where that alone shows it, and otherwise by the mean."""
        screen, seen = self._screen, self._seen
        latest, sd = float(screen["deviation"]), math.sqrt(screen["variance"])
        level, band = self._value - latest * self._unit, _BAND * sd
        mean, reads, scatter = float(screen["mean_deviation"]), 2.0 * RECENT_READS - 1, sd
        if seen["count"] > 2:
            mean, reads = float(seen["mean"]), float(seen["count"])
            scatter = max(sd, math.sqrt(max(seen["square"] - mean**2, 0.0)))
        # One far read of a sensor that swings both ways is no shift.
        is_lasting = seen["count"] <= 2 or math.copysign(1.0, latest) * mean > scatter / 2
        # A mean over other loads and regimes than the present may be a level that the sensor is nowhere near.
        step = math.sqrt(screen["raw_step_square"]) / self._unit
        reach = max(min(band, 0.75 * abs(mean)), _BAND * step)
        is_stale = self._fitted is not None and abs(mean - latest) > reach
        if (abs(latest) > band and is_lasting) or is_stale:
            return self._level(self._value, level, band * self._unit)
        tolerance = band if abs(mean) > max(band, scatter) else (_BAND - 1) * scatter / math.sqrt(reads)
        return self._level(level + mean * self._unit, level, tolerance * self._unit)

    def _spread(self) -> Symptom:
        fitted, seen = self._fitted, self._seen
        usual = self._unit * math.sqrt(
            step_variance(fitted.filters.sensors[self._sensor], 1.0) if fitted else 2.0
        )
        square = seen["step_square"] if seen["steps"] > RECENT_READS else self._screen["mean_step_square"]
        step = usual * math.sqrt(square)
        if fitted:  # A residual also jumps when the context or the regime is misjudged.
            step = min(step, math.sqrt(self._screen["raw_step_square"]))
        return self._made("noisy", max(step, usual), usual, usual / 2)

    def _stuck(self) -> Symptom | None:
        """Describe a stuck sensor, unless it has moved again since."""
        symptom = self._made("stuck", self._value, self._value, 0.0)
        return symptom._replace(at_limit=self.is_at_limit()) if self._is_still() else None

    def _is_still(self) -> bool:
        screen = self._screen
        return bool(screen["repeats"] > 1 and screen["read_at"] - screen["since"] > screen["usual_hold"] / 2)

    def is_at_limit(self) -> bool:
        """Whether the held value is a saturated output's: at an end of its range, and reached as a controller would.

        A transmitter that fails jumps to its dead value at once, or freezes wherever it was.
        """
        is_switch = self._fitted is not None and self._fitted.filters.sensors["coarse"][self._sensor]
        if is_switch or not self._is_still():
            return False
        screen, value, mean = self._screen, self._value, float(self._screen["mean"])
        low, high, has_rested = mean - _BAND * screen["sd"], mean + _BAND * screen["sd"], False
        step = abs(screen["value"] - screen["value_before"]) * (1.0 if self._fitted else screen["sd"])
        if self._fitted and self._fitted.memory:
            remembered = self._fitted.memory.sensors[self._sensor]
            low, high = (mean + remembered["unit"] * remembered[end] for end in ("low", "high"))
            rests, holds = remembered["rests"].T
            has_rested = bool((np.isclose(mean + rests, value) & (holds > LEAST_HOLD)).any())
        if low + RESOLUTION * self._unit < value < high - RESOLUTION * self._unit:
            return False
        is_full_scale = any(math.isclose(value, full) and 0.0 <= mean < full for full in _FULL_SCALES)
        return bool(has_rested or is_full_scale or step < abs(value - mean) / 2)

    def _joint(self, fitted: FittedBaseline) -> Symptom | None:
        track, blocks = fitted.tracks[self._sensor], fitted.filters.blocks
        if track["block"] < 0 or not track["joint_sd"]:
            return None
        size = blocks.sizes[track["block"]]
        covariance, members = blocks.initial_covariance[track["block"]], blocks.sensors[track["block"], :size]
        likeness = np.abs(covariance[track["slot"], :size]) / np.sqrt(np.diag(covariance)[:size])
        others = [other for other in members[np.argsort(-likeness)].tolist() if other != self._sensor]
        error, sd = track["joint_error"] * self._unit, track["joint_sd"] * self._unit
        return self._related(self._value - error, (_BAND - 1) * sd, others)

    def _remembered(self, fitted: FittedBaseline, kind: int) -> Symptom | None:
        """Describe one of the memory residuals."""
        if fitted.memory is None:
            return None
        remembered, recent = fitted.memory.sensors[self._sensor], fitted.operation.recent[self._sensor]
        unit, centre, value = remembered["unit"], self._screen["mean"], self._value
        # The size at which this residual has seldom lasted in healthy operation.
        level = float((self._persistence["peak_level"][self._sensor, kind - RANGE] / (1.0, 2.0)).min())
        if kind == RANGE:
            edge = centre + unit * min(max(recent["value"], remembered["low"]), remembered["high"])
            return self._level(value, edge, level * unit * range_unit(remembered, value - edge))
        if kind == JUMP:
            before, tolerance = centre + unit * recent["jump_from"], level * unit * recent["jump_sd"]
            return self._level(value, before, tolerance) if tolerance else None
        if kind == ROUGHNESS:
            usual = unit * math.sqrt(
                staleness(remembered.view(np.recarray), recent["gap"]) + remembered["noise"] ** 2
            )
            step = unit * abs(recent["value"] - recent["previous"])
            return self._made("noisy", max(step, usual), usual, max(level - 1, 0.5) * usual)
        if kind == DWELL:
            return self._timing(fitted, int(remembered["group"]))
        expected, tolerance = value - unit * recent["error"], unit * recent["width"] * level
        return self._related(expected, tolerance, remembered["inputs"].tolist()) if tolerance else None

    def _trend(self, fitted: FittedBaseline, signal: int) -> Symptom | None:
        """Describe a chart signal by its trend that is furthest out, against that trend's limits."""
        if not fitted.trends:
            return None
        latest, remembered = fitted.trends.latest[self._sensor], fitted.operation.remembered[self._sensor]
        chart, unit = fitted.trends.charts.view(np.recarray)[latest["row"]], remembered["unit"]
        scale, excess = furthest_out(chart, signal)
        if not excess:
            return None
        trend, centre = chart.trend[signal, scale], healthy_mean(chart, signal, chart.trend[signal, scale])
        limit = (chart.high + chart.above if excess > 0 else chart.low - chart.below)[signal, scale]
        if signal == ACTIVITY:
            step = unit * at_lag(remembered["mean_steps"], latest["gap"])
            return self._made(
                "noisy", step * trend, step * centre, step * abs(math.exp(limit) - LEAST_ACTIVITY - centre)
            )
        expected, tolerance = self._value - unit * latest["off_centre"][signal], unit * abs(limit - centre)
        # The latest read is told where it bears the trend out, since a slow trend lags far behind a step.
        is_further = latest["off_centre"][signal] / (trend - centre) > 1
        value = self._value if is_further else expected + unit * (trend - centre)
        if signal == LEVEL:
            return self._made("drifted", value, expected, tolerance)
        return self._related(expected, tolerance, remembered["inputs"].tolist(), value)

    def _schedule(self, fitted: FittedBaseline) -> Symptom | None:
        remembered = fitted.operation.remembered
        regime = fitted.operation.regimes[remembered["group"][remembered["machine"][self._sensor]]]
        cycles = fitted.clock["cycle"] - regime["unscheduled_since"]
        return self._made("timing", cycles, 0.0, 0.0) if regime["unscheduled_hours"] else None

    def _timing(self, fitted: FittedBaseline, number: int) -> Symptom | None:
        """Describe a visit of the group `number` that is too long, or an earlier one that was too short."""
        group, regime = fitted.operation.groups[number], fitted.operation.regimes[number]
        visits = [(regime["state"], fitted.clock["cycle"] - regime["since"])]
        if regime["earlier"] >= 0 and regime["haste"] > 0:
            visits.append((regime["earlier"], regime["since"] - regime["earlier_since"]))
        for state, length in visits if number >= 0 else ():
            usual, sd = math.expm1(group["dwell_mean"][state]), group["dwell_sd"][state]
            if sd and (length > usual or state != regime["state"]):
                return self._made("timing", length, usual, usual * -math.expm1(-(_BAND - 1) * sd))
        return None

    def _related(
        self, expected: float, tolerance: float, others: list[int], value: float | None = None
    ) -> Symptom:
        names = tuple(self._names[other] for other in others if other >= 0)[:_MOST_OTHERS]
        value = self._value if value is None else value
        if not names:
            return self._level(value, expected, tolerance)
        return self._made("out_of_step", value, expected, tolerance)._replace(others=names)

    def _level(self, value: float, expected: float, tolerance: float) -> Symptom:
        """Describe a value as high or low, or as drifted if it is unclear which."""
        rest = self._rest() if value < expected else None
        if rest is None or value <= rest:
            return self._made("high" if value >= expected else "low", value, expected, tolerance)
        # Nothing says whether it should be at rest or at work, so "low" may be the opposite of what happened.
        if value - rest < expected - value:
            return self._made("high", value, rest, min(tolerance, (value - rest) / 2))
        return self._made("drifted", value, expected, tolerance)

    def _rest(self) -> float | None:
        """Return the value that the sensor usually rests at, unless another says whether its machine is at work."""
        if not (self._fitted and self._fitted.memory):
            return None
        sensors, groups = self._fitted.memory.sensors, self._fitted.memory.groups
        remembered, group = sensors[self._sensor], sensors["group"][self._sensor]
        is_switching = group >= 0 and not groups["relative"][group]
        has_mates = (
            np.count_nonzero(sensors["group"] == group) > 1 if is_switching else remembered["machine"] >= 0
        )
        if has_mates or remembered["drivers"][0] >= 0:
            return None
        values, holds = remembered["rests"].T
        if holds.max() > REST_RATIO * (holds.min() + LEAST_HOLD):
            return float(self._screen["mean"] + values[holds.argmax()])
        return (
            float(self._screen["mean"] + remembered["offsets"][: groups["states"][group]].min())
            if is_switching
            else None
        )

    def _made(self, kind: SymptomKind, *numbers: float) -> Symptom:
        value, expected, tolerance = (float(number) for number in numbers)
        return Symptom(self._names[self._sensor], kind, value, expected, tolerance, is_rate=self._is_counter)
