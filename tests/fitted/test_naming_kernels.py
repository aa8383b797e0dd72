"""The arithmetic of naming by example, against plain NumPy statements of it."""

from itertools import permutations

import numpy as np
import pytest

from edged.detection.baseline.memory import LAGS, Memory
from edged.detection.baseline.relations import PENDING
from edged.detection.diagnosis.naming.by_example import disorder
from edged.detection.diagnosis.naming.nearest import TRACE, Span, as_rows, follow_reads
from edged.detection.formats import ROW_STEPS
from edged.detection.tuning import DISTANCE_GAIN, LARGEST_STEP, NEIGHBOURS, ROW_CYCLES

CYCLES, MEMORY = 60, 25.0


def followed(values, remembered, rows):
    """The traces after these cycles, in which NaN is unread. Sensor 0 is context."""
    cycles, sensors = np.nonzero(np.isfinite(values))
    ring, traces = np.zeros(len(cycles), PENDING), np.zeros(values.shape[1], TRACE)
    ring["cycle"], ring["sensor"], ring["value"] = cycles, sensors, values[cycles, sensors]
    traces["latest"] = traces["step_from"] = np.nan
    traces["sd"], traces["read_at"], traces["step_at"], traces["is_context"][0] = 1.0, -1e12, -1e12, True
    follow_reads(traces, remembered, rows, ring, Span(0, len(ring), 1, MEMORY), np.empty((2, rows.shape[1])))
    return traces


@pytest.mark.parametrize("count", [5, 70])
def test_offsets_from_the_nearest_rows_and_steps(count):
    random, remembered = np.random.default_rng(count), Memory.blank(np.full(count, 2.0)).sensors
    remembered["drivers"][1, 0], remembered["driver_slopes"][1, 0], remembered["residual_sd"] = 0, 3.0, 100.0
    remembered["mean_steps"] = 0.2 + 0.1 * np.arange(LAGS)
    rows, values = as_rows(random.normal(size=(count, 50))), random.normal(size=(CYCLES, count))
    values[1:, 1:][random.random((CYCLES - 1, count - 1)) < 0.5] = np.nan
    traces = followed(values, remembered, rows)

    net = values - np.outer(values[:, 0], np.arange(count) == 1) * 3.0 / 2.0
    last_read = np.maximum.accumulate(np.where(np.isfinite(net), np.arange(CYCLES)[:, None], 0))
    held, healthy = np.take_along_axis(net, last_read, 0), rows.T / ROW_STEPS
    distances = np.log1p(DISTANCE_GAIN * np.abs(held[:, None] - healthy)).sum(axis=2)
    offsets = net - healthy[np.argsort(distances, axis=1)[:, :NEIGHBOURS]].mean(axis=1)
    weights = np.exp((np.arange(CYCLES)[:, None] - last_read[-1]) / MEMORY) * np.isfinite(net)
    np.testing.assert_allclose(traces["reads"][1:], weights.sum(axis=0)[1:])
    np.testing.assert_allclose(traces["offset_sum"][1:], np.nansum(weights * offsets, axis=0)[1:])

    for sensor in range(1, count):
        ends = [0]
        for cycle in np.flatnonzero(np.isfinite(net[:, sensor])):
            ends += [cycle] * bool(cycle >= ends[-1] + ROW_CYCLES)
        usual = 0.2 + 0.1 * np.log2(np.diff(ends))
        steps = weights[ends[1:], sensor] * (np.abs(np.diff(net[ends, sensor])) / usual).clip(
            max=LARGEST_STEP
        )
        np.testing.assert_allclose(
            traces[["step_sum", "largest_step"]][sensor].item(), (steps.sum(), steps.max())
        )


def test_a_sensor_is_measured_from_when_it_moved_and_a_spike_is_no_move():
    values = np.zeros((CYCLES, 3))
    values[20::2, 1], values[21::2, 1], values[30, 2] = 9.0, np.nan, 500.0
    traces = followed(values, Memory.blank(np.ones(3)).sensors, as_rows(np.zeros((3, 10))))
    assert traces[["healthy_at", "faulty_at"]][1].item() == (19, 20) and traces["departure"][2] == 0
    assert traces["offset_sum"][1] / traces["reads"][1] == pytest.approx(9.0)


@pytest.mark.parametrize("seed", range(5))
def test_disorder_is_the_weighted_share_of_reversed_pairs(seed):
    random = np.random.default_rng(seed)
    ours, theirs = (random.integers(0, 30, 6) + np.array([[0.0], [4.0]]) for _ in range(2))
    ours[:, 5], sizes = np.nan, random.random(6)
    pairs = list(permutations(range(5), 2))
    is_reversed = [ours[1, a] <= ours[0, b] and theirs[1, b] <= theirs[0, a] for a, b in pairs]
    expected = 2 * np.average(is_reversed, weights=[sizes[a] * sizes[b] for a, b in pairs])
    assert disorder(ours, theirs, sizes) == pytest.approx(expected)
