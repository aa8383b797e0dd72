"""The NumPy cycle that `benchmarks/fitted_cycle.py` times does the same work as edged's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import numpy_fitted, plants
from benchmarks.fitted_cycle import numpy_cycle, without_blocks
from edged.detection.baseline.residuals import DWELL, RANGE
from edged.detection.pipeline import Pipeline
from edged.detection.settings import Settings
from tests.support.fitted import RARELY, fitted, shifted

BUDGET = 5


@pytest.fixture(scope="module")
def plant():
    """A model of twenty correlated sensors, and the rows that follow its recording."""
    values = plants.correlated(np.random.default_rng(0), 1300, 20)
    return fitted(values[:1000]), values[1000:]


def side_by_side(model, rows):
    """Gives both the reads that edged plans. Yields both after each cycle, with edged's statistic and both plans."""
    model = without_blocks(model)
    pipeline, baseline = Pipeline(model, Settings(BUDGET)), numpy_fitted.NumpyFitted(model, BUDGET, RARELY)
    pipeline.reset()
    for row in rows:
        read, planned = pipeline.plan(None), baseline.plan()
        # With no memory of deviations, edged's guard on a steady level stays idle. The NumPy cycle has no guard.
        pipeline.baseline.screens["mean_deviation"] = 0.0
        statistic = pipeline.update(read, row[read])
        baseline.observe(read, row[read])
        yield pipeline, baseline, statistic, read, planned


@pytest.mark.parametrize("split_from", [1, BUDGET + 1])
def test_the_same_reads_give_the_same_residuals_trends_and_statistic(plant, split_from, monkeypatch):
    monkeypatch.setattr(numpy_fitted, "SPLIT_FROM", split_from)
    model, rows = plant
    assert (model.dynamics.memory.sensors["inputs"][:, 1] >= 0).any()
    for pipeline, baseline, statistic, read, _ in side_by_side(model, rows):
        residuals = np.sort(pipeline.baseline.residuals[:BUDGET], order="sensor")[read.argsort().argsort()]
        assert_allclose(baseline.innovations, residuals["innovation"], atol=1e-9)
        # The NumPy cycle's kernel regression is in single precision.
        assert_allclose(baseline.residuals.T, residuals["symptoms"][:, RANGE:DWELL], atol=2e-3)
        trends = baseline.state.trends.transpose(2, 0, 1)
        assert_allclose(trends, pipeline.fitted.trends.charts["trend"][read, :, : trends.shape[2]], atol=1e-9)
        assert baseline.statistic == pytest.approx(statistic, abs=2e-3)


def test_a_lasting_shift_gives_the_trends_the_same_evidence(plant):
    model, rows = plant
    for pipeline, baseline, *_ in side_by_side(model, shifted(rows[:160], slice(100, None), 7, 6.0)):
        assert baseline.most_evidence == pytest.approx(pipeline.fitted.trend_evidence, abs=1e-6)
    assert baseline.most_evidence > 1.0


def test_the_plans_are_nearly_the_same(plant):
    shared = [np.isin(planned, read).mean() for *_, read, planned in side_by_side(*plant)]
    assert np.mean(shared) > 0.9


def test_it_is_quiet_in_health_and_alarms_on_a_plain_fault(plant):
    model, rows = plant
    cycle = numpy_cycle(model, BUDGET)
    first = next(number for number, row in enumerate(shifted(rows, slice(250, None), 7, 6.0)) if cycle(row))
    assert 250 <= first < 270
