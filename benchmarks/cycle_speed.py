"""The time of one cycle through the Python API, against MTSSRP in sparse NumPy, in alarm, and at ten times the size."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from edged import Model, Monitor
from edged.learning.fit import fit_model
from edged.studies.scenarios import camera, rows

Cycle = Callable[[], object]
SETTLING = 1500
NOISE = np.random.default_rng(0).standard_normal(1 << 16)


def numpy_mtssrp(model: Model, budget: int, top_modes: int) -> Cycle:
    """The paper's method with no Python loop, on sparse tables padded to one width, in place where it can be."""
    random, count, modes = np.random.default_rng(0), len(model.sensors), len(model.modes)
    sensors, shifts = _padded([(mode.sensors, mode.shift) for mode in model.modes], count)
    by_sensor = [([], []) for _ in range(count)]
    for number, mode in enumerate(model.modes):
        for sensor, shift in zip(mode.sensors.tolist(), mode.shift.tolist(), strict=True):
            by_sensor[sensor][0].append(number)
            by_sensor[sensor][1].append(shift)
    owners, effects = _padded(by_sensor, modes)
    halves, half_effects, log_r = 0.5 * shifts**2, 0.5 * effects**2, np.full(modes, -np.inf)

    def cycle() -> bool:
        top = log_r.argpartition(-top_modes)[-top_modes:]
        means = shifts[top]
        samples = means * random.standard_normal(means.shape) + halves[top]
        scores = np.bincount(sensors[top].ravel(), samples.ravel(), count + 1)[:count]
        positive = np.flatnonzero(scores > 0)  # Partitioning is slow among many equal zeros.
        read = (
            positive[scores[positive].argpartition(-budget)[-budget:]]
            if positive.size >= budget
            else scores.argpartition(-budget)[-budget:]
        )
        start = next(starts)
        errors = (NOISE[start : start + budget] - model.mean[read]) / model.sd[read]
        ratios = errors[:, None] * effects[read] - half_effects[read]
        np.logaddexp(log_r, 0.0, out=log_r)
        log_r[:] += np.bincount(owners[read].ravel(), ratios.ravel(), modes + 1)[:modes]
        return bool(log_r.max() >= np.inf)

    starts = _starts(budget)
    return cycle


def _padded(rows, spare: int):
    """Each row's indices and values. The padding points at `spare`, with a value of 0."""
    width = max(len(indices) for indices, _ in rows)
    indices, values = np.full((len(rows), width), spare), np.zeros((len(rows), width))
    for row, (own, numbers) in enumerate(rows):
        indices[row, : len(own)], values[row, : len(own)] = own, numbers
    return indices, values


def monitor_cycle(model: Model, budget: int) -> Cycle:
    monitor, starts = Monitor(model, budget, 2000, threshold=np.inf), _starts(budget)

    def cycle() -> object:
        monitor.plan()
        start = next(starts)
        return monitor.observe(NOISE[start : start + budget])

    return cycle


def plant_cycle(model: Model, budget: int, shift: np.ndarray) -> tuple[Cycle, float]:
    """On a plant that is `shift` from health, once any alarm has settled. Also the µs a cycle until then."""
    monitor = Monitor(model, budget, 2000, threshold=25.0)
    noise = np.random.default_rng(2).standard_normal((997, len(shift)))
    plant = itertools.cycle(model.mean + model.sd * (noise + shift))

    def cycle() -> object:
        return monitor.observe(next(plant)[monitor.plan()])

    start = time.process_time()
    for _ in range(SETTLING):
        cycle()
    young = 1e6 * (time.process_time() - start) / SETTLING
    assert bool(monitor.standing) == shift.any()
    return cycle, young


def _starts(budget: int) -> Iterator[int]:
    return itertools.cycle(np.random.default_rng(1).integers(NOISE.size - budget, size=10_007).tolist())


def microseconds(*cycles: Cycle) -> list[float]:
    """The least CPU time a cycle over several turns, taken in rotation so that all meet the same machine."""
    best = [np.inf] * len(cycles)
    for _ in range(9):
        for index, cycle in enumerate(cycles):
            start, count = time.process_time(), 0
            while time.process_time() - start < 0.1:
                for _ in range(50):
                    cycle()
                count += 50
            best[index] = min(best[index], 1e6 * (time.process_time() - start) / count)
    return best


def main() -> None:
    for name, model, budget, top_modes in (("rows", rows(), 10, 3), ("camera", camera(), 200, 25)):
        theirs, ours = microseconds(numpy_mtssrp(model, budget, top_modes), monitor_cycle(model, budget))
        print(f"{name}: NumPy {theirs:.1f} µs, informed {ours:.1f} µs, {theirs / ours:.1f} times as fast")
    white = np.random.default_rng(3).standard_normal((2000, 52))
    fitted = fit_model([f"s{number}" for number in range(52)], [white]).model
    for name, model, budget in (("rows", rows(), 10), ("camera", camera(), 200), ("fitted", fitted, 13)):
        shift, mode = np.zeros(len(model.sensors)), (model.modes or rows().modes)[len(model.modes) // 2]
        shift[mode.sensors], size = mode.shift, 2.0 if model.modes else 5.0
        runs = [[plant_cycle(model, budget, times * shift) for times in (0, size)] for _ in range(5)]
        fresh, young = np.min([[first for _, first in run] for run in runs], axis=0)
        healthy, alarmed = microseconds(*(cycle for cycle, _ in runs[-1]))
        print(
            f"{name}: healthy {healthy:.1f} µs, in alarm {alarmed:.1f} µs, {alarmed / healthy:.1f} times; "
            f"in its first {SETTLING} cycles {young:.1f} µs, {young / healthy:.1f} times, "
            f"or {young / fresh:.1f} times a healthy monitor's first"
        )
    for catch_all in (False, True):
        small, large = microseconds(
            *(monitor_cycle(replace(rows(modes), catch_all=catch_all), 10) for modes in (50, 500))
        )
        print(
            f"ten times the sensors and modes, catch-all {'on' if catch_all else 'off'}: "
            f"{small:.1f} to {large:.1f} µs, {large / small:.2f} times"
        )


if __name__ == "__main__":
    main()
