"""The methods `tssrp`, `tras` and `random`, which the paper compares itself with.

They keep a statistic for each sensor, and use the modes only to choose their settings and to name a fault.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, Section
from edged.detection.baseline.residuals import SHIFT, Baseline
from edged.detection.events import UNKNOWN
from edged.detection.hypotheses import Hypotheses
from edged.detection.kernel import bound
from edged.detection.model import Model
from edged.detection.planning.tournament import new_tree
from edged.detection.randomness import new_stream
from edged.detection.settings import Settings
from edged.detection.statistic import per_sensor_kernels as kernels
from edged.detection.statistic.protocol import Demand, Trigger
from edged.detection.statistic.state import MODE
from edged.detection.statistic.trials import Trials
from edged.detection.tuning import CLEAR_SHIFT, LEAST_SHIFT, PATIENCE, PER_SENSOR


@dataclass(frozen=True)
class Tuning:
    size: float
    """The shift that each sensor is watched for, as a multiple of the modes' typical shift."""
    summed: int
    """The most statistics to sum, the papers' r. It is also kept within the budget and a typical mode's sensors."""
    compensation: float
    """The compensation of `tras`, as a share of the most that healthy reads can work off."""


class PerSensorStatistic:
    def __init__(
        self,
        model: Model,
        table: Hypotheses,
        baseline: Baseline,
        settings: Settings,
        seed: int = 0,
        tuning: Tuning | None = None,
    ) -> None:
        self._model, self._table, count = model, table, len(model.sensors)
        self.modes, self.residuals = np.zeros(0, MODE), baseline.residuals
        self.trials = Trials(self.modes)
        sensors = np.zeros(count, kernels.SENSOR)
        sensors["eligible"], sensors["watched"] = True, model.catch_all
        sensors["watched"][table.sensors[table.shift >= 0], 0] = True
        sensors["watched"][table.sensors[table.shift <= 0], 1] = True
        sensors["watched"][list(model.context)] = False
        self._watched = int(sensors["watched"].any(axis=1).sum())
        control = self._new_control(settings, tuning or Tuning(*PER_SENSOR[settings.method]))
        scratch = new_tree(count), np.zeros(count, np.int64), np.arange(count), new_stream(seed)
        self._state = kernels.SensorState(control, sensors, baseline.residuals, *scratch)
        self._control = control[0]
        self.plan, self.update = bound(kernels.plan, self._state), bound(kernels.update, self._state)

    def _new_control(self, settings: Settings, tuning: Tuning) -> Records:
        table, budget = self._table, settings.budget
        shift, breadth = 1.0, 1.0
        if table.sensors.size:
            # The typical shift and number of sensors are weighted by information, so a patch's faint rim counts
            # little.
            information = np.maximum(table.information, 1e-12)
            totals, squares = (np.bincount(table.entry_rows, information**power) + 1e-99 for power in (1, 2))
            shift, breadth = math.sqrt(np.median(squares / totals)), float(np.median(totals**2 / squares))
        shift = tuning.size * min(max(shift, LEAST_SHIFT / 2), 2 * CLEAR_SHIFT)
        by_rule = {None: min(tuning.summed, budget, round(breadth)), "max": 1, "top-sum": settings.top_modes}
        control = np.zeros(1, kernels.CONTROL)
        control["roberts"], control["adaptive"] = settings.method == "tssrp", settings.method != "random"
        control["summed"], control["budget"] = min(by_rule[settings.rule], self._watched), budget
        control["shift"], control["patience"] = shift, 5 * PATIENCE * len(self._model.sensors) / budget
        # A healthy read lowers a CUSUM by shift^2 / 2. Paying more than that in all would lift every one.
        workable = shift**2 / 2 * budget / max(self._watched - budget, budget)
        control["compensation"] = 1.0 if settings.method == "tssrp" else tuning.compensation * workable
        return control

    def trigger(self, threshold: float) -> Trigger:
        trigger = self._explain(self._state.sensors)
        # The sum may owe much to sensors outside the fault, and would raise a second alarm at once.
        self.forget(self._state.listed[: self._control["summed"]].copy())
        return trigger

    def _explain(self, sensors: Records) -> Trigger:
        """Name the mode whose pattern, scaled to length 1, best lines up with the sensors' CUSUMs."""
        table, cusum = self._table, sensors["cusum"]
        sensor = int(sensors["level"].argmax())
        age = max(int(self._control["cycle"] - sensors["onset"][sensor]), 0)
        own = cusum[table.sensors]
        along = np.where(table.shift == 0, own.max(axis=1), np.where(table.shift > 0, own[:, 0], own[:, 1]))
        scores = np.bincount(table.entry_rows, self._pattern * along, len(table)).astype(float)
        unknown = float(cusum[sensor].max()) if self._model.catch_all else -math.inf
        row = int(scores.argmax()) if scores.size and scores.max() >= unknown else -1
        leaders = np.array([sensor] * (row < 0), np.int64)
        signs = 1.0 - 2.0 * cusum[leaders].argmax(axis=1)
        return Trigger(row, scores, age, leaders, np.full(leaders.size, SHIFT), signs)

    @cached_property
    def _pattern(self) -> Floats:
        information = np.maximum(self._table.information, 1e-12)
        return np.sqrt(information / np.bincount(self._table.entry_rows, information)[self._table.entry_rows])

    def forget(self, sensors: Indices, row: int = -1) -> None:
        sensors = sensors if row < 0 else np.union1d(sensors, self._table.support(row))
        for field in ("statistic", "level", "cusum"):
            self._state.sensors[field][sensors] = 0.0
        self._state.sensors["last"][sensors] = self._control["clock"]
        kernels.refresh(self._state, False)

    def restrict(self, eligible: Mask) -> None:
        sensors = self._state.sensors
        sensors["last"][eligible & ~sensors["eligible"]] = self._control["clock"]
        sensors["eligible"] = eligible
        kernels.refresh(self._state, False)

    def reset(self) -> None:
        kernels.refresh(self._state, True)

    def evidence(self) -> dict[str, float]:
        """Return the stopping rule's statistic for each mode, over that mode's own sensors."""
        levels, table = self._state.sensors["level"], self._table
        evidence = {mode.name: self._rule(levels[table.support(row)]) for row, mode in enumerate(table.rows)}
        return evidence | {UNKNOWN: self._rule(levels)} if self._model.catch_all else evidence

    def _rule(self, levels: Floats) -> float:
        total = float(np.sort(levels)[-self._control["summed"] :].sum())
        return math.log(total + 1e-300) if self._control["roberts"] else total

    def demand(self) -> Demand:
        sensors, control = self._state.sensors, self._control
        waited = control["clock"] + 1.0 - sensors["last"]
        weights = sensors["level"] + control["compensation"] * waited if control["adaptive"] else waited
        information = control["shift"] ** 2 * (sensors["watched"].any(axis=1) & sensors["eligible"])
        each = np.arange(len(sensors) + 1)
        return Demand(weights, each, each[:-1], information, each[:0])

    def safe_threshold(self, false_alarm_every: float) -> float:
        limit, control = math.log(self._watched * false_alarm_every), self._control
        if control["roberts"]:
            return limit
        # Compensation has no martingale bound. Twice that of plain CUSUMs is well above what simulation finds.
        return int(control["summed"]) * (limit + math.log(2)) * (2 if control["compensation"] else 1)

    def sections(self) -> dict[str, Section]:
        method = f"{self._control['roberts']} {self._control['adaptive']}"
        labels = [f"{label} {method}" for label in self._model.sensor_labels]
        return {
            "clock": Section.of([""], self._state.control, "clock cycle"),
            "per_sensor": Section.of(labels, self._state.sensors, "statistic level cusum last onset"),
        }

    def private(self, seed: int) -> Any:
        state = copy.deepcopy(self._state)._replace(stream=new_stream(seed))
        state.sensors["eligible"], state.shuffled[:] = True, np.arange(len(state.sensors))
        return state

    def leader(self, state: Any) -> int:
        return self._explain(state.sensors).row
