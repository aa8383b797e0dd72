"""The held-out check: replays each fold of the healthy rows through the real monitor, fitted on the other two.

The check sets no threshold itself. It stores the peaks that health produced, and the monitor derives its threshold
from those once it knows its budget and its false-alarm interval.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.baseline.dynamics import NO_PEAK, Dynamics
from edged.detection.baseline.memory import Memory
from edged.detection.formats import PEAKS
from edged.detection.model import Model
from edged.detection.pipeline import Pipeline
from edged.detection.settings import Settings
from edged.detection.tuning import PEAK_BLOCK
from edged.learning.baseline import FOLDS, Fold, training_rows
from edged.learning.memory import trained
from edged.learning.mode_dynamics import filters_without
from edged.learning.sampling import Sampling, ScheduledReads
from edged.learning.series import BREAK, Series

# At most this many rows are replayed at each budget, since the replay is the slowest part of a fit.
_MOST_ROWS = 30_000
# At most this many cells are replayed at each budget, which shortens the replay of a large plant.
_MOST_CELLS = 3_000_000
# This many rows of each fold are replayed however large the plant is, if the fold has them.
_FEWEST_ROWS = 20
# A model with no memory stores this many of the statistic's highest peaks for each budget.
_MOST_PEAKS = 400
# A gap of up to this many cycles is replayed as cycles with no read. After a longer one, the monitor is reset.
_LONGEST_COAST = 100
# The usual budgets of the check are those that read every sensor once in this many cycles.
_SWEEPS = (16, 4, 1)
# Budgets within this factor of each other give much the same peaks, so only one of them is checked.
_NEAR = 2.0
# An excursion of the statistic begins this many nats above its median, so that its usual jitter makes no peaks.
_EXCURSION = 0.5


class Checked(NamedTuple):
    """The result of the held-out check.

    dynamics : The dynamics with the peaks, and with the memory trained.
    replayed : The number of rows that were replayed at each budget.
    worst_row : The row of the healthy series at which the statistic began its highest rise.
    worst_peak : The height of that rise, in nats.
    """

    dynamics: Dynamics
    replayed: int
    worst_row: int
    worst_peak: float


def temper_filters(model: Model, dynamics: Dynamics) -> Dynamics:
    """Return `dynamics` with each mode's filter tempered until it finds no more in health than chance would.

    The stored healthy rows are replayed a fold at a time, with the filters fitted without that fold. Chance gives a
    peak of about log(rows) nats.
    """
    if not len(dynamics.filter_modes):
        return dynamics
    units, centres = dynamics.sensors["unit"][:, None], dynamics.sensors["centre"][:, None]
    # The stored rows are already net, so the replay runs with no memory, which would subtract the regimes again.
    healthy = Series(centres + units * dynamics.healthy_rows, dynamics.healthy_cycles)
    peaks = np.zeros(len(dynamics.filter_modes))
    for rows in np.array_split(np.arange(len(healthy.cycles)), FOLDS):
        part = healthy.rows(rows)
        filters = filters_without(dynamics, part.cycles)
        blind = replace(dynamics, mode_filters=filters, filter_tempers=np.ones(len(peaks)), memory=None)
        for budget in _budgets(len(units))[-2:]:
            pipeline = Pipeline(replace(model, dynamics=blind), Settings(budget))
            for _ in _replay(pipeline, part):
                # The filters are the last of the statistic's hypotheses, and `mixed` is the Shiryaev-Roberts R of
                # each.
                peaks = np.maximum(peaks, pipeline.statistic.modes["mixed"][-len(peaks) :])
    chance = math.log(len(healthy.cycles)) + 1
    return replace(dynamics, filter_tempers=chance / np.maximum(np.log1p(peaks), chance))


def check_threshold(
    model: Model,
    dynamics: Dynamics,
    folds: list[Fold],
    healthy: Series,
    progress: Callable[[float], None],
    sampling: Sampling | None = None,
) -> Checked:
    """Replay the folds, and return the dynamics with the peaks that they gave.

    `healthy` is in the sensors' units, with its glitches, since the monitor will meet those too. The memory of
    `dynamics`, if there is one, must be untrained, and comes back trained on all rows. `progress` takes the
    fraction done.

    The model may be run at any budget, so several are checked. `sampling`, if given, replaces any that is near it.
    """
    count = len(model.sensors)
    context = np.array(model.context, np.int64)
    memory = dynamics.memory
    centre = dynamics.sensors["centre"]
    samplings = _samplings(count, sampling)
    budgets = [min(one.mean_reads, count) for one in samplings]
    length = max(min(_MOST_ROWS, _MOST_CELLS // count) // len(folds), _FEWEST_ROWS)
    parts = [
        healthy.rows(slice(fold.rows.start, min(fold.rows.stop, fold.rows.start + length))) for fold in folds
    ]
    cycles = sum(len(part.cycles) for part in parts)
    worst = (-math.inf, 0)  # This is the statistic's highest value, and the row at which that rise began.
    # For each budget, `peaks` gathers the statistic's peaks, which only a model with no memory stores. `seen` is a
    # memory that carries the peaks of the monitor's scores from one fold to the next.
    peaks: list[list[float]] = [[] for _ in budgets]
    seen: list[Memory | None] = [memory] * len(budgets)
    for done, (fold, part) in enumerate(zip(folds, parts, strict=True)):
        filters = filters_without(dynamics, healthy.cycles[fold.rows])
        blind = replace(
            dynamics,
            sensors=fold.sensors,
            calibration=fold.calibration,
            blocks=fold.blocks,
            mode_filters=filters,
        )
        trained_on_rest = memory and trained(memory, centre, training_rows(healthy, fold.rows), context)
        for place, budget in enumerate(budgets):
            start = replace(blind, memory=_with_peaks(trained_on_rest, seen[place : place + 1]))
            pipeline = Pipeline(replace(model, dynamics=start), samplings[place].settings(count), adapts=True)
            if pipeline.adaptation:
                # The monitor takes one peak from each `block` cycles. A short recording is cut finer, to give
                # enough. All of it is known to be healthy, so every peak is trusted.
                pipeline.adaptation.block = int(np.clip(cycles // (2 * PEAKS), 1, PEAK_BLOCK))
                pipeline.adaptation.trusts_blocks = True
            reads = None if samplings[place].is_plain else ScheduledReads(pipeline, samplings[place])
            statistic = np.fromiter(_replay(pipeline, part, reads), float)
            if pipeline.adaptation:
                pipeline.adaptation.flush()
                seen[place] = pipeline.adaptation.memory(budget)
            del (
                pipeline,
                reads,
            )  # The pipeline's pending reads may take 80 MB, so it is freed before the next.
            peaks[place] += _peaks(statistic).tolist()
            top = int(statistic.argmax())
            calm = np.flatnonzero(statistic[:top] < math.log(len(statistic)))
            worst = max(worst, (float(statistic[top]), fold.rows.start + int(calm[-1] if len(calm) else 0)))
            progress((done + (place + 1) / len(budgets)) / len(folds))
    if memory:
        checked = replace(dynamics, memory=_with_peaks(trained(memory, centre, healthy, context), seen))
    else:
        table = np.full((len(budgets), _MOST_PEAKS), NO_PEAK)
        for place, found in enumerate(peaks):
            table[place, : len(found[:_MOST_PEAKS])] = sorted(found, reverse=True)[:_MOST_PEAKS]
        spans = np.full(len(budgets), cycles)
        checked = replace(
            dynamics, checked_budgets=np.array(budgets), checked_peaks=table, checked_cycles=spans
        )
    return Checked(checked, cycles, worst[1], worst[0])


def _with_peaks(memory: Memory | None, sources: list[Memory | None]) -> Memory | None:
    """Return `memory` with the peaks of `sources` in place of its own. Each source holds the peaks of one budget."""
    if memory is None:
        return None
    found = [source for source in sources if source]
    fields = ("budgets", "peaks", "peak_cycles", "cycles")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(source, name) for source in found]) for name in fields
    }
    # Rounding to single precision loses nothing that matters, and lets the stored model compress better.
    joined["peaks"] = joined["peaks"].astype(np.float32).astype(float)
    return replace(memory, peak_rows=found[0].peak_rows, **joined)


def _budgets(count: int) -> list[int]:
    """Return the usual budgets for `count` sensors, in reads a cycle, ascending and without repeats."""
    return sorted({math.ceil(count / sweep) for sweep in _SWEEPS})


def _samplings(count: int, wanted: Sampling | None) -> list[Sampling]:
    """Return the ways of reading to check, by ascending reads: `wanted`, and each usual budget that is not near it."""
    usual = [Sampling(budget, budget, is_plain=True) for budget in _budgets(count)]
    if wanted is None:
        return usual
    reads = min(wanted.mean_reads, count)
    kept = [one for one in usual if not 1 / _NEAR < one.budget / reads < _NEAR]
    return sorted([*kept, wanted], key=lambda one: one.mean_reads)


def _replay(pipeline: Pipeline, series: Series, reads: ScheduledReads | None = None) -> Iterator[float]:
    """Feed `series`, in the sensors' units, to the pipeline, and yield the statistic after each row.

    No alarm is ever raised. The reads are chosen from the cells that have a value, by `reads` or else by the
    pipeline.
    """
    nothing = np.empty(0, np.int64)
    gaps = np.diff(series.cycles, prepend=series.cycles[0] - BREAK).tolist()
    for gap, values in zip(gaps, np.ascontiguousarray(series.readings.T), strict=True):
        if gap > _LONGEST_COAST:
            pipeline.reset()
        else:
            for _ in range(gap - 1):
                pipeline.update(nothing, values[:0])
        chosen = (reads or pipeline).plan(np.isfinite(values))
        yield pipeline.update(chosen, values[chosen])
        if reads:
            reads.note(chosen)
        if pipeline.adaptation:
            pipeline.adaptation.end_cycle()


def _peaks(statistic: Floats) -> Floats:
    """Return the maximum of each excursion of `statistic` (rows,) above its usual value, in nats."""
    above = statistic > min(float(np.median(statistic)) + _EXCURSION, math.log(len(statistic)))
    starts = np.flatnonzero(above & ~np.concatenate([[False], above[:-1]]))
    return np.maximum.reduceat(statistic, starts) if len(starts) else np.empty(0)
