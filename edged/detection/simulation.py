"""Simulated runs on Gaussian sensors, through the same kernels as live cycles and without the GIL."""

from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.gaussian import score_gaussian
from edged.detection.baseline.screen import new_screens
from edged.detection.kernel import by_state, subkernel, threaded_lean_kernel
from edged.detection.pipeline import Pipeline
from edged.detection.planning.planners import plan
from edged.detection.randomness import normal
from edged.detection.statistic import per_sensor_kernels as per_sensor
from edged.detection.statistic.joint import JointState, JointStatistic, plan_jointly, update_jointly
from edged.detection.statistic.joint_ratios import add_factor_row
from edged.detection.statistic.shiryaev_roberts import refresh, update
from edged.detection.statistic.state import State


class Runs(NamedTuple):
    # (runs, levels) The cycles taken to reach each trial threshold, from 1; 0 if it was never reached.
    passages: Indices
    named: Indices  # The leading mode as each run ended, as an index into `model.mode_names`; -1 for unknown.


class Plant(NamedTuple):
    """Standardised sensors. After the change each has a shift and a spread, or a family's covariance."""

    screens: Records  # SCREEN, one a sensor.
    clock: Indices  # As in `score_gaussian`.
    shift: Floats  # Each sensor's shift after the change, in sd.
    spread: Floats  # Each sensor's spread after the change.
    family: int  # The covariance after the change, as an index into `Distributions.covariances`.
    chosen: Indices  # Working space for one cycle's plan.
    values: Floats  # Working space for one cycle's reads.


class Simulator:
    """Simulates a pipeline on copies of its state. So threads may share one, and one seed gives one result."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.safe_threshold = pipeline.statistic.safe_threshold

    def simulate(
        self,
        levels: Floats,
        runs: int,
        horizon: int,
        seed: int,
        shift: Floats | None = None,
        change: int = 0,
        mode: int | None = None,
    ) -> Runs:
        """Simulate `runs` runs, and return when each passed each of the ascending trial thresholds `levels`.

        A run ends at the last of those, or after `horizon` cycles. After `change` healthy cycles the sensors move by
        `shift` standard deviations, and spread as the row `mode` says, if one is given.
        """
        pipeline, statistic, table = self._pipeline, self._pipeline.statistic, self._pipeline.table
        count, budget, model = len(pipeline.model.sensors), pipeline.budget, pipeline.watched
        spread, family = np.ones(count), 0
        if mode is not None and isinstance(statistic, JointStatistic):
            family = int(statistic.joint.distributions.families[mode])
        elif mode is not None:
            spread[table.support(mode)] = np.exp(table.log_spread[table.entries(mode)])
        moved = pipeline.model.sd / model.sd * (0.0 if shift is None else shift)
        screens, clock = new_screens(np.zeros(count), 1.0, model.context), np.array([0, model.catch_all])
        plant = Plant(screens, clock, moved, spread, family, np.zeros(budget, np.int64), np.zeros(budget))
        state, levels = statistic.private(seed), np.array(levels, float)
        outcome = Runs(np.zeros((runs, levels.size), np.int64), np.zeros(runs, np.int64))
        for run, passages in enumerate(outcome.passages):
            _run(state, plant, levels, passages, int(horizon), int(change))
            outcome.named[run] = np.append(table.mode_of, -1)[statistic.leader(state)]
        return outcome


@subkernel
def _read(plant: Plant, residuals: Records, faulty: bool) -> int:
    """Apply the fault, if any, to the noise in `plant.values`, score those reads, and return their number."""
    for position, sensor in enumerate(plant.chosen if faulty else plant.chosen[:0]):
        plant.values[position] = plant.shift[sensor] + plant.spread[sensor] * plant.values[position]
    score_gaussian(plant.screens, residuals, plant.clock, plant.chosen, plant.values)
    return len(plant.chosen)


@subkernel
def _draw(values: Floats, state: Any) -> None:
    for position in range(len(values)):
        values[position] = normal(state.stream)


@subkernel
def _mode_cycle(state: State, plant: Plant, first: bool, faulty: bool) -> float:
    """Simulate one cycle, and return the log statistic. The `first` cycle of a run restarts the evidence."""
    # A literal argument would make numba compile a second copy of the live cycle's kernel.
    if first:
        refresh(state, first)
    plan(state, plant.chosen, np.int64(0))  # type: ignore[arg-type]
    _draw(plant.values, state)
    return update(state, _read(plant, state.residuals, faulty))


@subkernel
def _per_sensor_cycle(state: per_sensor.SensorState, plant: Plant, first: bool, faulty: bool) -> float:
    """As `_mode_cycle`, for a per-sensor method."""
    if first:
        per_sensor.refresh(state, True)
    per_sensor.plan(state, plant.chosen, 0)
    _draw(plant.values, state)
    return per_sensor.update(state, _read(plant, state.residuals, faulty))


@subkernel
def _joint_cycle(both: JointState, plant: Plant, first: bool, faulty: bool) -> float:
    """As `_mode_cycle`, with reads drawn from a covariance."""
    state, joint = both
    if first:
        refresh(state, first)
    plan_jointly(state, joint, plant.chosen, 0)
    work, family = joint.work, plant.family if faulty else 0
    _draw(work.noise[: len(plant.chosen)], state)
    for depth in range(len(plant.chosen)):
        add_factor_row(joint.distributions.covariances, work.factors, family, plant.chosen, depth)
        plant.values[depth] = 0.0
        for earlier in range(depth + 1):
            plant.values[depth] += work.factors[family, depth, earlier] * work.noise[earlier]
    return update_jointly(state, joint, _read(plant, state.residuals, faulty))


_cycle = by_state({State: _mode_cycle, per_sensor.SensorState: _per_sensor_cycle, JointState: _joint_cycle})


@threaded_lean_kernel
def _run(state: Any, plant: Plant, levels: Floats, passages: Indices, horizon: int, change: int) -> None:
    """Simulate one run, and fill `passages`. The last four arguments are as in `Simulator.simulate` and `Runs`."""
    passed = cycle = 0
    for index in range(len(plant.screens)):
        plant.screens[index].alert = 0
    while cycle < horizon and passed < len(levels):
        statistic = _cycle(state, plant, cycle == 0, cycle >= change)
        cycle += 1
        while passed < len(levels) and statistic >= levels[passed]:
            passages[passed] = cycle
            passed += 1
