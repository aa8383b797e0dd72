"""Finds the threshold that gives a written model a false alarm every so many cycles, by simulation.

A *level* here is a trial threshold, and a *run* is the cycles until a healthy plant first reaches one. Long runs are
extrapolated from short ones, and the result never exceeds the safe bound.
"""

import math

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.methods import PER_SENSOR_METHODS
from edged.detection.model import Model
from edged.detection.pipeline import Pipeline
from edged.detection.planning.joint import planning_work, terms_planned
from edged.detection.settings import Settings, check_horizon
from edged.detection.simulation import Simulator

SEED = 20_220_906
MOST_CYCLES = 1_500_000  # The most cycles that one search simulates.
FEWEST_CYCLES = 20_000
LONGEST_SIMULATED = 2000  # For a longer horizon than this, in cycles, the threshold is extrapolated.
FEWEST_RUNS, MOST_RUNS, PILOT_RUNS = 150, 2000, 24
LEVELS = 400  # The number of trial thresholds.
# The most reads and table entries that a search may touch, over all the cycles simulated.
MOST_WORK = 200_000_000
REMEMBERED = 256  # The most results that `_found` caches.
_found: dict[tuple[str, Settings, float], float] = {}


def safe_threshold(
    model: Model,
    budget: int,
    false_alarm_every: float,
    method: str = "informed",
    top_modes: int = 3,
    rule: str | None = None,
) -> float:
    """Return the bound of the paper's Theorem 4, which is higher than it need be, or a fitted model's own threshold.

    This is instant.
    """
    check_horizon(false_alarm_every)
    return Pipeline(model.as_one(), Settings(budget, method, top_modes, rule)).threshold(false_alarm_every)


def find_threshold(
    model: Model,
    budget: int,
    false_alarm_every: float,
    method: str = "informed",
    top_modes: int = 3,
    rule: str | None = None,
) -> float:
    """Return the threshold whose mean run to a false alarm is `false_alarm_every` cycles. The result is repeatable."""
    model = model.as_one()
    bound = safe_threshold(model, budget, false_alarm_every, method, top_modes, rule)
    if model.dynamics is not None and method not in PER_SENSOR_METHODS:
        # A fitted model's threshold was checked on held-out data, which a simulation cannot improve on.
        return bound
    settings = Settings(budget, method, top_modes, rule)
    key = model.fingerprint(), settings, false_alarm_every
    threshold = _found.get(key)
    if threshold is None:
        threshold = min(
            search(Simulator(Pipeline(model, settings)), false_alarm_every, _cycles(model, settings)), bound
        )
        if len(_found) >= REMEMBERED:
            _found.clear()
        _found[key] = threshold
    return threshold


def _cycles(model: Model, settings: Settings) -> int:
    """Return how many cycles to simulate. This follows from sizes and not from a clock, so that it is repeatable."""
    count, modes, reads = len(model.sensors), len(model.modes), settings.reads(model)
    entries = sum(mode.sensors.size for mode in model.modes)
    work = reads * (2 + 5 * model.catch_all + entries / count) + modes / 4
    if settings.method == "mtssrp" and modes:
        work += min(settings.top_modes, modes) * entries / modes
    if settings.method not in PER_SENSOR_METHODS and model.has_covariance:
        work += (
            reads**2 * (reads + modes) / 20 + planning_work(count, reads, terms_planned(settings, modes)) / 20
        )
    # The oracle is a yardstick that nobody waits for, and it extrapolates badly from short runs.
    fewest = MOST_CYCLES // 3 if settings.method == "oracle" and work < FEWEST_CYCLES else FEWEST_CYCLES
    return int(np.clip(MOST_WORK / work, fewest, MOST_CYCLES))


def search(simulator: Simulator, wanted: float, cycles: int) -> float:
    """Return the threshold for a mean run of `wanted` cycles, from about `cycles` simulated ones."""
    simulated = min(wanted, LONGEST_SIMULATED, cycles / (1.5 * FEWEST_RUNS))
    runs = min(int(cycles / (1.5 * simulated)), MOST_RUNS)
    horizon = math.ceil(10 * simulated)

    # A few short runs find the levels that matter; then every run serves all those levels at once.
    highest = simulator.safe_threshold(3 * simulated)
    levels = np.linspace(min(-5.0, -highest), highest, 4 * LEVELS)
    short = math.ceil(3 * simulated)
    pilot = _mean_runs(simulator.simulate(levels, PILOT_RUNS, short, SEED).passages, short)
    lowest, top = (_level_for(factor * simulated, levels, pilot) for factor in (0.05, 1.3))
    levels = np.linspace(min(lowest, top - 1.0), top, LEVELS)
    passages = simulator.simulate(levels, runs, horizon, SEED + 1).passages
    means = _mean_runs(passages, horizon)
    if wanted <= means[-1]:
        return _level_for(wanted, levels, means)
    return _extrapolate(wanted, levels, np.where(passages > 0, passages, horizon), float(means[-1]))


def _mean_runs(passages: Indices, horizon: int) -> Floats:
    """Return, for each level, the cycles watched for each alarm. A run cut short adds cycles and no alarm."""
    means: Floats = np.where(passages > 0, passages, horizon).sum(axis=0) / np.maximum(
        (passages > 0).sum(axis=0), 0.5
    )
    return means


def _level_for(mean_run: float, levels: Floats, means: Floats) -> float:
    return float(levels[min(int(np.searchsorted(means, mean_run)), levels.size - 1)])


def _extrapolate(wanted: float, levels: Floats, lengths: Indices, longest: float) -> float:
    """Return the threshold for a mean run of `wanted` cycles, which is beyond `longest`, that of the top level.

    `lengths` has shape (runs, levels). A run is a warm-up and then an exponential wait. Only the wait grows with the
    level, and its log grows linearly.
    """
    warm = np.quantile(lengths, 0.2, axis=0)
    waits = np.maximum(lengths - warm, 0).sum(axis=0) / np.maximum((lengths > warm).sum(axis=0), 1)
    log_waits = np.log(np.maximum(waits, 1e-3))
    first = min(int(np.argmax(log_waits >= log_waits[-1] - 2.0)), levels.size - 8)
    slope = float(np.polyfit(levels[first:], log_waits[first:], 1)[0])
    # For a likelihood ratio the slope tends to 1, and noise in it would be multiplied by the distance.
    slope = 1.0 if slope > 0.85 else max(slope, 1e-3)
    near = log_waits >= log_waits[-1] - 1.0
    wait = min(math.exp(np.mean(log_waits[near] + slope * (levels[-1] - levels[near]))), 1.1 * longest)
    return float(levels[-1] + math.log(max(wanted - max(longest - wait, 0.0), wait) / wait) / slope)
