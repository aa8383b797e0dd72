"""The CPU time of a fitted model's healthy cycle through the Python API, against the same cycle in NumPy.

Each plant is fitted whole. The NumPy cycle has no blocks and does not learn, so edged is also timed without those.
With `--assets`, edged is also timed on the large plant as a fit divides it by default, which takes a minute more.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks import plants
from benchmarks.numpy_fitted import NumpyFitted
from edged import Monitor
from edged.detection.baseline.dynamics import JOINT, Systems
from edged.learning.fit import fit_model

# Each plant has this many sensors, and is watched at each of these numbers of reads a cycle.
SIZES = ((50, (13,)), (2000, (100, 500)))
FITTED_ROWS = 1000
# These cycles are not timed. They outlast the delay after which edged begins to learn from a read.
SETTLING = 400
# A round has this many cycles, so that it holds one of edged's updates of its threshold.
ROUND_CYCLES = 200
ROUNDS = 8
# This horizon, in cycles, is long enough that a healthy run has no alarm.
FALSE_ALARM_EVERY = 1e9


def fitted(values, assets):
    names = [f"s{number}" for number in range(values.shape[1])]
    return fit_model(names, [values[:FITTED_ROWS]], assets=assets).model


def without_blocks(model):
    calibration = model.dynamics.calibration.copy()
    calibration["used"][:, JOINT] = False
    return replace(model, dynamics=replace(model.dynamics, blocks=Systems.empty(), calibration=calibration))


def monitor_cycle(model, budget, adapt=None):
    monitor = Monitor(model, budget, FALSE_ALARM_EVERY, adapt=adapt)
    return lambda row: monitor.observe(row[monitor.plan()])


def numpy_cycle(model, budget):
    baseline = NumpyFitted(model, budget, FALSE_ALARM_EVERY)

    def cycle(row):
        read = baseline.plan()
        return baseline.observe(read, row[read])

    return cycle


def microseconds(cycle, rows):
    start = time.process_time()
    has_alarmed = any(map(cycle, rows))
    seconds = time.process_time() - start
    assert not has_alarmed, "only a healthy cycle is to be timed"
    return seconds / len(rows) * 1e6


def compare(cycles, rows):
    """Every cycle takes the same rows, a round at a time, so that all meet the same machine. NumPy's is first."""
    for cycle in cycles.values():
        microseconds(cycle, rows[:SETTLING])
    rounds = np.split(rows[SETTLING:], ROUNDS)
    times = np.array([[microseconds(cycle, part) for cycle in cycles.values()] for part in rounds]).T
    for number, (name, own) in enumerate(zip(cycles, times, strict=True)):
        ratios = times[0] / own
        speed = f", {ratios.min():.2f} to {ratios.max():.2f} times as fast (median {np.median(ratios):.2f})"
        print(f"  {name}: {own.min():.0f} to {own.max():.0f} µs a cycle{speed if number else ''}", flush=True)


def main(with_assets):
    for sensors, budgets in SIZES:
        rows = FITTED_ROWS + SETTLING + ROUNDS * ROUND_CYCLES
        values = plants.correlated(np.random.default_rng(0), rows, sensors)
        model = fitted(values, assets={})
        divided = fitted(values, assets=None) if with_assets else model
        for budget in budgets:
            cycles = {
                "NumPy": numpy_cycle(model, budget),
                "edged": monitor_cycle(model, budget),
                "edged without blocks or learning": monitor_cycle(without_blocks(model), budget, adapt=False),
            }
            if divided.assets:
                cycles[f"edged as {len(divided.assets)} assets"] = monitor_cycle(divided, budget)
            print(f"{sensors:,} correlated sensors, q = {budget}")
            compare(cycles, values[FITTED_ROWS:])


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--assets"]):
        sys.exit("usage: python -m benchmarks.fitted_cycle [--assets]")
    main(with_assets=bool(sys.argv[1:]))
