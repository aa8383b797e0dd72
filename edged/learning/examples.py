"""What naming by example needs from a fit: a sample of healthy rows, their scatter, and each recording's example."""

from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.memory import LAGS, MOST_SENSORS, Memory
from edged.detection.baseline.relations import PENDING
from edged.detection.diagnosis.naming.features import first_plain_read, roughness_of
from edged.detection.diagnosis.naming.nearest import Rows, Span, as_rows, follow_reads
from edged.detection.diagnosis.naming.tracker import Reference, Tracker
from edged.detection.model import Example, Model
from edged.detection.tuning import LARGEST_STEP, MEMORY_READS, ROW_CYCLES, TAIL_SHARE
from edged.learning.regimes import adjusted
from edged.learning.series import BREAK, Series, filled

_MOST_ROWS, _FEWEST_ROWS = 256, 48
_MOST_CELLS = 100_000  # Of the healthy rows, which a standing fault searches every few cycles.
_FOLDS = 12  # A row is tested against the healthy rows outside its own twelfth of the recording.
_MOST_TESTED = 1200
_LEAST_RESIDUAL = 0.02  # In the sd of the whole recording.
_LEAST_QUANTA = 0.35  # Of the sd of rounding. A switch that flips is then ten residual sd off.
_LEAST_ROUGHNESS_SD = 0.1
_LEAST_LEAD, _ENOUGH_LEAD = 0.15, 100  # As a share of a recording, and in rows.
_ROWS_AT_ONCE = 256  # Of a fault's recording, which are turned into reads together.


def with_healthy_rows(model: Model, healthy: Series, site_size: int) -> Model:
    """`healthy` is in the sensors' units. `site_size` counts the sensors of all assets, which share the memory."""
    dynamics = model.dynamics
    if not (dynamics and dynamics.memory):
        return model
    memory, length = dynamics.memory.copy(), len(healthy.cycles)
    wanted = int(np.clip(_MOST_CELLS // len(model.sensors), _FEWEST_ROWS, _MOST_ROWS))
    wanted //= 2 if site_size > MOST_SENSORS else 1
    kept, tested = (
        np.linspace(0, length - 1, min(most, length)).astype(int) for most in (wanted, _MOST_TESTED)
    )
    held, contexts = (
        np.empty((len(model.sensors), len(kept) + len(tested))),
        _contexts(model, memory, healthy),
    )
    for number in range(len(model.sensors)):
        values = _standardised(model, memory, healthy, number)
        held[number] = filled(values[None])[0, np.concatenate([kept, tested])]
        _measure_roughness(memory.sensors[number], values - _effect(memory, contexts, number), healthy.cycles)
    effects = [np.broadcast_to(_effect(memory, contexts, n), length)[kept] for n in range(len(model.sensors))]
    memory = replace(memory, healthy_rows=as_rows(held[:, : len(kept)] - np.array(effects)))
    residuals = _held_out_residuals(
        model, memory, held[:, len(kept) :], kept * _FOLDS // length, tested * _FOLDS // length
    )
    _measure_residuals(memory.sensors, residuals, dynamics.sensors["unit"], length / len(tested))
    return replace(model, dynamics=replace(dynamics, memory=memory))


def example_from(model: Model, name: str, recording: Series, rows: slice) -> Example:
    """A monitor measures a fault from when it plainly began, so the example is measured from there too."""
    assert model.dynamics
    assert model.dynamics.memory
    whole = _example_from(model, name, recording, rows)
    offsets = Reference(model, model.dynamics.memory, 1.0).features.of(whole.direction)[: len(model.sensors)]
    began = recording.cycles[rows.start] + first_plain_read(offsets, whole.onsets)
    start = int(np.searchsorted(recording.cycles, began - ROW_CYCLES))
    if not rows.start < start < rows.stop - 2 * ROW_CYCLES:
        return whole
    return _example_from(model, name, recording, slice(start, rows.stop))


def _example_from(model: Model, name: str, recording: Series, rows: slice) -> Example:
    """The fault is in these `rows` of the recording, which is in the sensors' units. Any before them are healthy."""
    assert model.dynamics
    assert model.dynamics.memory
    memory, cycles = model.dynamics.memory, recording.cycles
    sweep = (
        np.isfinite(recording.readings).any(axis=1).sum()
        * recording.span
        / np.isfinite(recording.readings).sum()
    )
    tracker = Tracker(Reference(model, memory, float(sweep)), int(cycles[rows.start]))
    # A model from an earlier release has no healthy rows, and measures a read from its regime's level.
    net = recording if memory.healthy_rows.size else adjusted(model, recording)
    before = _reads_of(model, memory, recording, net, slice(max(rows.start - _ROWS_AT_ONCE, 0), rows.start))
    # A brief lull at the start of a long recording is more likely a part of the fault than health.
    if before.size and rows.start >= min(_LEAST_LEAD * len(cycles), _ENOUGH_LEAD):
        tracker.look_back(before, len(before), int(cycles[0]))
    for start in range(rows.start, rows.stop, _ROWS_AT_ONCE):
        reads = _reads_of(model, memory, recording, net, slice(start, min(start + _ROWS_AT_ONCE, rows.stop)))
        tracker.position = 0
        tracker.follow(reads, len(reads))
    return tracker.example(name, np.zeros(len(model.sensors), bool))


def _reads_of(model: Model, memory: Memory, recording: Series, net: Series, rows: slice) -> Records:
    """As the monitor keeps them. `net` is the same recording, net of context and regime."""
    assert model.dynamics
    fitted, (places, sensors) = model.dynamics.sensors, np.nonzero(np.isfinite(recording.readings[:, rows].T))
    reads, places = np.zeros(len(places), PENDING), places + rows.start
    reads["cycle"], reads["sensor"] = recording.cycles[places], sensors
    reads["value"] = (recording.readings[sensors, places] - fitted["centre"][sensors]) / memory.sensors[
        "unit"
    ][sensors]
    standardised = (net.readings[sensors, places] - fitted["centre"][sensors]) / fitted["unit"][sensors]
    reads["adjusted"] = np.nan_to_num(standardised).clip(-1e9, 1e9)
    return reads


def _standardised(model: Model, memory: Memory, series: Series, number: int) -> Floats:
    assert model.dynamics
    return np.asarray(
        (series.readings[number] - model.dynamics.sensors["centre"][number]) / memory.sensors["unit"][number]
    )


def _contexts(model: Model, memory: Memory, series: Series) -> dict[int, Floats]:
    return {n: filled(_standardised(model, memory, series, n)[None])[0] for n in model.context}


def _effect(memory: Memory, contexts: dict[int, Floats], number: int) -> Floats:
    """What the context adds to a sensor in each row, in the sd of the whole recording."""
    own = memory.sensors[number]
    terms = zip(own["drivers"].tolist(), own["driver_slopes"], strict=True)
    return np.asarray(
        (own["intercept"] + sum(slope * contexts[n] for n, slope in terms if n >= 0)) / own["unit"]
    )


def _measure_roughness(remembered: Records, values: Floats, cycles: Indices) -> None:
    """Set the sensor's mean step over the usual, and how far that strays over a few dozen reads."""
    read = np.flatnonzero(np.isfinite(values))
    read = read[np.unique(cycles[read] // ROW_CYCLES, return_index=True)[1]]
    gaps = np.diff(cycles[read])
    steps = np.abs(np.diff(values[read])) / np.interp(
        np.log2(gaps), np.arange(LAGS), remembered["mean_steps"]
    )
    steps = steps[gaps < BREAK // 2].clip(max=LARGEST_STEP)
    if steps.size:
        remembered["roughness"] = steps.mean()
        means = _window_means(steps, int(MEMORY_READS) // 2)
        remembered["roughness_sd"] = (
            _root_mean_square(roughness_of(means, steps.mean())) + _LEAST_ROUGHNESS_SD
        )


def _held_out_residuals(
    model: Model, memory: Memory, values: Floats, row_folds: Indices, folds: Indices
) -> Floats:
    """Each column of `values` less its nearest healthy rows, of those that are in another fold."""
    traces, residuals = Reference(model, memory, 1.0).new_traces(), np.zeros(values.shape)
    reads = np.zeros(len(values), PENDING)
    reads["sensor"] = np.arange(len(values))
    for fold in np.unique(folds).tolist():
        rows: Rows = np.ascontiguousarray(memory.healthy_rows[:, row_folds != fold])
        scratch = np.empty((2, rows.shape[1]))
        for column in np.flatnonzero(folds == fold).tolist():
            reads["value"] = values[:, column]
            follow_reads(traces, memory.sensors, rows, reads, Span(0, len(reads), 1, 1.0), scratch)
            residuals[:, column] = traces["latest"] - traces["expected"]
    return residuals


def _measure_residuals(remembered: Records, residuals: Floats, sd: Floats, spacing: float) -> None:
    """The `residuals` are of rows that are `spacing` apart. `sd` is the model's."""
    window = max(int(np.clip(4 * MEMORY_READS / spacing, 8, MEMORY_READS)), 1)
    least = np.hypot(_LEAST_QUANTA * remembered["quantisation"], _LEAST_RESIDUAL)
    for own, values, floor, scale in zip(remembered, residuals, least, remembered["unit"] / sd, strict=True):
        # A glitch in the healthy recording must not hide every later fault of that sensor.
        tail = float(np.quantile(np.abs(values), 0.99))
        bound = 10 * max(tail, floor)
        values = values.clip(-bound, bound)
        own["residual_sd"] = scale * np.hypot(max(_root_mean_square(values), TAIL_SHARE * tail), floor)
        own["lasting_sd"] = scale * _root_mean_square(_window_means(values, window))


def _window_means(values: Floats, window: int) -> Floats:
    window = max(min(window, len(values) // 4), 1)
    return np.asarray(values[: len(values) // window * window].reshape(-1, window).mean(axis=1))


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
