"""The statistic of `informed`, `round-robin`, `mtssrp`, `mrandom` and `oracle`, on any baseline."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from edged.detection.arrays import Bytes, Floats, Indices, Mask, Records, Section
from edged.detection.baseline.residuals import (
    JOINT,
    JUMP,
    NO_OWNER,
    RESIDUAL,
    SHIFT,
    SPREAD,
    STUCK,
    SUPPLIED,
    Baseline,
)
from edged.detection.events import UNKNOWN
from edged.detection.hypotheses import Hypotheses
from edged.detection.kernel import bound, lean_kernel
from edged.detection.model import Model
from edged.detection.planning.planners import plan
from edged.detection.randomness import new_stream
from edged.detection.settings import Settings
from edged.detection.statistic.catch_all import JOINT_PART, KINDS, MEMORY_PART, STUCK_PART
from edged.detection.statistic.persistence import PERSISTENCE, weigh_persistence
from edged.detection.statistic.protocol import Trigger
from edged.detection.statistic.recursion import FOLD, FOLD_AT
from edged.detection.statistic.shiryaev_roberts import leading_mode, refresh, update
from edged.detection.statistic.state import State, new_state, unpack
from edged.detection.statistic.trials import Trials
from edged.detection.tuning import CLEAR_SHIFT, DISCOUNTS, LEAST_LEVEL


class ModeStatistic:
    """Implements `Statistic` with an R for each row of the table, and a catch-all for each sensor."""

    def __init__(
        self, model: Model, table: Hypotheses, baseline: Baseline, settings: Settings, seed: int = 0
    ) -> None:
        self._model, self._table, self._screens = model, table, baseline.screens
        self.packed = new_state(model, table, settings, seed)
        remembers = model.dynamics is not None and model.dynamics.memory is not None
        # With a memory, the statistic rescales the memory residuals, and so works on a copy.
        self.residuals = baseline.residuals.copy() if remembers else baseline.residuals
        self.state = state = unpack(self.packed, self.residuals, baseline.supplied)
        self.modes, self._control, self.trials = state.modes, state.control[0], Trials(state.modes)
        self.persistence = np.zeros(len(model.sensors) * remembers, PERSISTENCE)
        self.persistence["peak_level"] = LEAST_LEVEL
        self.plan = bound(_plan, self.packed)
        self.update = bound(update, state)
        if remembers:
            own = self.packed, self.persistence, self.residuals
            self.update = bound(_update_with_memory, *own, baseline.residuals, baseline.supplied)

    def pass_time(self, cycles: int) -> None:
        """Let so many cycles go by with no read."""
        self._control["cycle"] += cycles
        self._control["idle"] += cycles

    def filter_follower(self, sensors: Indices, information: Floats) -> Callable[[], None]:
        """Return a call that passes the mode filters' present `information` to the planner.

        `information` has shape (mode filters, len(sensors)), and the filters update it in place.
        """
        table = self._table
        places = np.full((len(table) - table.first_filter, len(self._model.sensors)), -1)
        filters = table.entry_rows[table.by_sensor] - table.first_filter
        places[filters[filters >= 0], table.sensors[table.by_sensor][filters >= 0]] = np.flatnonzero(
            filters >= 0
        )
        follow: Callable[[], None] = bound(
            _take_information, self.state.effects, np.ascontiguousarray(places[:, sensors]), information
        )
        return follow

    def take_peaks(self) -> Floats:
        """Return each score's highest value since the last call: each sensor's scores together, and then the rows'."""
        catch_alls, persistence, modes = self.state.catch_alls, self.persistence, self.modes
        sensors = np.hstack([catch_alls["peak"], persistence["peak"].reshape(len(persistence), -1)])
        found = np.concatenate([sensors.ravel(), modes["peak"]])
        catch_alls["peak"] = persistence["peak"] = modes["peak"] = 0.0
        return found

    def set_levels(
        self, statistics: Floats, residuals: Floats, modes: Floats, peak_log_period: float
    ) -> None:
        """Set the peak levels of all scores.

        statistics : (sensors, 3) Those of each catch-all's first three parts.
        residuals : (sensors, RESIDUALS, 2) Those of the memory residuals.
        modes : (rows,) Those of the table's rows.
        peak_log_period : As in CONTROL.
        """
        self.state.catch_alls["peak_level"], self.persistence["peak_level"] = statistics, residuals
        self.modes["peak_level"], self._control["peak_log_period"] = modes, peak_log_period

    def set_leniency(self, sensors: Indices, leniency: float) -> None:
        self.persistence["leniency"][sensors] = leniency

    def trigger(self, threshold: float) -> Trigger:
        catch_alls, cycle = self.state.catch_alls, int(self._control["cycle"])
        named, unknown = self._log_evidence()
        row = int(named.argmax()) if named.size and named.max() >= unknown else -1
        # A sensor that alone is near the threshold is part of the same alarm.
        r = catch_alls["mean_r"]
        near = min(math.exp(min(threshold, FOLD_AT)), r.max(initial=0.0) if row < 0 else math.inf)
        sensors = np.flatnonzero(r >= near)
        sensors = sensors[np.argsort(-r[sensors], kind="stable")]
        leads = np.array([self._lead(sensor) for sensor in sensors.tolist()]).reshape(-1, 3)
        onset = leads[0, 2] if row < 0 else self.modes["onset"][row, self.modes["r"][row].argmax()]
        age = min(max(cycle - round(onset), 0), cycle)
        return Trigger(row, named, age, sensors, leads[:, 0].astype(np.int64), leads[:, 1])

    def _lead(self, sensor: int) -> tuple[int, float, float]:
        """Return the sensor's symptom with most evidence, that symptom's sign, and the cycle of its onset."""
        catch_all, screen = self.state.catch_alls[sensor], self._screens[sensor]
        part = int(catch_all["parts"].argmax())
        if part == STUCK_PART:
            return STUCK, 1.0, self._control["cycle"] - (screen["read_at"] - screen["since"])
        if part == MEMORY_PART:
            leader, onset = self.persistence[["leader", "onset"]][sensor].item()
            # A jump is over in three reads, and leaves a shift.
            return SHIFT if abs(leader) == JUMP else abs(leader), math.copysign(1.0, leader), onset
        kind = int(catch_all["r"][part].argmax())
        symptom = SPREAD if kind == KINDS - 1 else JOINT if part == JOINT_PART else SHIFT
        return symptom, -1.0 if kind & 1 else 1.0, catch_all["onset"][part, kind]

    def forget(self, sensors: Indices, row: int = -1) -> None:
        modes, catch_alls, touched = self.modes, self.state.catch_alls, self._table.touching(sensors)
        if row >= 0:
            touched[row] = True
        modes["r"][touched] = modes["mixed"][touched] = 0.0
        modes["last"][touched] = self._control["clock"]
        if catch_alls.size:
            for field in ("r", "parts", "mean_r", "urgency", "unconfirmed"):
                catch_alls[field][sensors] = 0.0
        if self.persistence.size:
            self.persistence["recent"][sensors] = self.persistence["slow"][sensors] = 0.0
            self.persistence["onset"][sensors] = self._control["cycle"] + 1
        refresh(self.state, False)

    def restrict(self, eligible: Mask) -> None:
        sensors, catch_alls, clock = self.state.sensors, self.state.catch_alls, self._control["clock"]
        if catch_alls.size:
            away = ~sensors["eligible"] & (clock - catch_alls["last"] > self._control["sweep_patience"])
            catch_alls["last"][away & eligible] = clock
        sensors["eligible"] = eligible
        refresh(self.state, False)

    def reset(self) -> None:
        for field in ("read_at", "onset", "recent", "slow"):
            self.persistence[field] = 0
        refresh(self.state, True)

    def evidence(self) -> dict[str, float]:
        by_row, unknown = self._log_evidence()
        named = np.full(len(self._table.names), -np.inf)
        np.logaddexp.at(named, self._table.mode_of, by_row)
        scale = math.log(self._hypotheses) if self._control["summed"] else 0.0
        evidence = dict(zip(self._table.names, (named.clip(-1e9) + scale).tolist(), strict=True))
        return evidence | {UNKNOWN: unknown + scale} if self._model.catch_all else evidence

    def safe_threshold(self, false_alarm_every: float) -> float:
        # The weighted sum of R gains at most 1 a cycle in expectation. For a given total of R, the sum of the n
        # largest logs is greatest when they are equal.
        summed = int(self._control["summed"])
        if summed == 0:
            return math.log(false_alarm_every)
        return summed * math.log(self._hypotheses * false_alarm_every / summed)

    def sections(self) -> dict[str, Section]:
        sensors, state = self._model.sensor_labels, self.state
        rows = [f"{label} {self._control['sizes']}" for label in self._table.labels]
        return {
            "clock": Section.of([""], state.control, "clock cycle"),
            "modes": Section.of(rows, state.modes, "r mixed last onset owner support"),
            "watches": Section.of(
                sensors[: state.catch_alls.size], state.catch_alls, "r onset parts mean_r last read_at"
            ),
            "persistence": Section.of(sensors[: self.persistence.size], self.persistence, "leniency"),
        }

    def private(self, seed: int) -> Any:
        state = unpack(self.packed.copy(), self.state.residuals.copy(), self.state.supplied.copy())
        state.sensors["eligible"], state.modes["blind"], state.modes["owner"] = True, False, NO_OWNER
        state.shuffled[:], state.stream[:] = np.arange(state.shuffled.size), new_stream(seed)
        return state

    def leader(self, state: Any) -> int:
        return _leader(state)

    @property
    def _hypotheses(self) -> int:
        return len(self._table) + self._model.catch_all

    def information(self) -> tuple[Indices, Indices, Floats]:
        """Return three parallel arrays: a sensor, a hypothesis that it informs, and the information of one read.

        The catch-alls are numbered after the table's rows.
        """
        table, watched = self._table, np.arange(self.state.catch_alls.size)
        sensors = np.concatenate([table.sensors, watched])
        hypotheses = np.concatenate([table.entry_rows, len(table) + watched])
        return sensors, hypotheses, np.concatenate([table.information, np.full(watched.size, CLEAR_SHIFT**2)])

    def _log_evidence(self) -> tuple[Floats, float]:
        """Return the log of each row's part in the weighted sum, and the log of all the catch-alls' part."""
        modes, control = self.modes, self._control
        r = modes["mixed"] + 1e-300
        if control["summed"]:
            r += np.minimum(control["clock"] - modes["last"], control["patience"]) * ~modes["blind"]
        named = np.where(r < FOLD, np.log(r), FOLD_AT - 1.0 + r / FOLD) + np.log(modes["weight"])
        if not self._model.catch_all:
            return named, -math.inf
        return named, math.log(control["catch_share"] * self.state.catch_alls["mean_r"].mean() + 1e-300)


@lean_kernel
def _plan(packed: Bytes, chosen: Indices, count: int) -> int:
    """Call `planners.plan` on a packed state."""
    return plan(unpack(packed, packed[:0].view(RESIDUAL), packed[:0].view(SUPPLIED)), chosen, count)


@lean_kernel
def _update_with_memory(
    packed: Bytes, persistence: Records, rescaled: Records, residuals: Records, supplied: Records, count: int
) -> float:
    """Weigh the memory residuals, update every R, and return the log statistic.

    packed : The packed `State`. Updated.
    persistence : PERSISTENCE, one a sensor. Updated.
    rescaled : The statistic's copy of the residuals, which is filled here.
    residuals, supplied : The baseline's output.
    count : The number of reads in this cycle.
    """
    state = unpack(packed, rescaled, supplied)
    weigh_persistence(persistence, state.catch_alls, state.control, residuals, rescaled, count)
    return update(state, count)


@lean_kernel
def _take_information(effects: Records, places: Indices, information: Floats) -> None:
    """Set `EFFECT.left` from the mode filters' `information`. `places` has each one's index in `effects`, or -1."""
    for mode in range(places.shape[0]):
        for slot in range(places.shape[1]):
            for size in range(len(DISCOUNTS) if places[mode, slot] >= 0 else 0):
                effects[places[mode, slot]].left[size] = 1.0 / (
                    1.0 + DISCOUNTS[size] * information[mode, slot]
                )


@lean_kernel
def _leader(state: State) -> int:
    return leading_mode(state)
