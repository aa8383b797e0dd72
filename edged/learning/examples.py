"""Provides what the monitor needs to name a fault by example.

The monitor measures a fault from the healthy rows nearest to it. The fit therefore stores a sample of healthy rows,
how far healthy reads stray from their nearest rows, and an `Example` from each recording of a fault.
"""

from dataclasses import replace

import numpy as np

from edged.detection.arrays import Floats, Indices, Records
from edged.detection.baseline.memory import LAGS, MOST_SENSORS, Memory
from edged.detection.baseline.relations import PENDING
from edged.detection.diagnosis.naming.features import first_plain_read, roughness_of
from edged.detection.diagnosis.naming.nearest import Rows, Span, as_rows, follow_reads
from edged.detection.diagnosis.naming.tracker import Reference, Tracker
from edged.detection.model import Example, Model
from edged.detection.tuning import EVIDENCE_READS, LARGEST_STEP, ROW_CYCLES, TAIL_SHARE
from edged.learning.regimes import adjusted
from edged.learning.series import BREAK_GAP, Series, filled

# The sample has about this many cells, since the monitor searches all of it every few cycles while a fault stands.
_MOST_CELLS = 100_000
# The sample has between these numbers of rows, however many sensors there are. A large site keeps half as many.
_MOST_ROWS, _FEWEST_ROWS = 256, 48
# The recording is cut into this many segments. A row is tested only against the sample outside its own segment,
# because its neighbours in time would predict it too well.
_SEGMENTS = 12
# At most this many healthy rows are tested against the sample, which bounds the time.
_MOST_TESTED = 1200
# A residual sd is at least this many recording sd, so that a tiny offset of a very steady sensor decides no name.
_LEAST_RESIDUAL = 0.02
# A residual sd is also at least this share of the sd of rounding. A switch that flips is then ten residual sd off.
_LEAST_QUANTA = 0.35
# This is added to the sd of the log roughness, so that a sensor with very regular steps does not dominate a name.
_LEAST_ROUGHNESS_SD = 0.1
# The rows before a fault count as healthy only if they are this share of the recording, or number `_ENOUGH_LEAD`. A
# brief lull at the start of a long recording is more likely a part of the fault.
_LEAST_LEAD = 0.15
# This many rows before a fault count as healthy, however long the recording is.
_ENOUGH_LEAD = 100
# The tracker looks back over at most this many rows before a fault, as a monitor does over its recent reads.
_ROWS_BEFORE = 256
# This many rows of a fault's recording are turned into reads at a time, which bounds the RAM.
_ROWS_AT_ONCE = 256


def with_healthy_rows(model: Model, healthy: Series, site_size: int) -> Model:
    """Return the model with a sample of healthy rows in its memory, and each sensor's usual residual and roughness.

    `healthy` is in the sensors' units. `site_size` is the number of sensors in all assets, which share the RAM. A
    model with no memory is returned as it is.
    """
    dynamics = model.dynamics
    if not (dynamics and dynamics.memory):
        return model
    memory = dynamics.memory.copy()
    length = len(healthy.cycles)
    wanted = int(np.clip(_MOST_CELLS // len(model.sensors), _FEWEST_ROWS, _MOST_ROWS))
    wanted //= 2 if site_size > MOST_SENSORS else 1
    kept, tested = (
        np.linspace(0, length - 1, min(most, length)).astype(int) for most in (wanted, _MOST_TESTED)
    )
    # `latest` has each sensor's latest read, in recording sd, at the rows that are kept and then at those tested.
    latest = np.empty((len(model.sensors), len(kept) + len(tested)))
    contexts = _contexts(model, memory, healthy)
    for number in range(len(model.sensors)):
        values = _in_recording_sd(model, memory, healthy, number)
        latest[number] = filled(values[None])[0, np.concatenate([kept, tested])]
        _measure_roughness(
            memory.sensors[number], values - _context_effect(memory, contexts, number), healthy.cycles
        )
    effects = [
        np.broadcast_to(_context_effect(memory, contexts, n), length)[kept] for n in range(len(model.sensors))
    ]
    memory = replace(memory, healthy_rows=as_rows(latest[:, : len(kept)] - np.array(effects)))
    residuals = _held_out_residuals(
        model, memory, latest[:, len(kept) :], kept * _SEGMENTS // length, tested * _SEGMENTS // length
    )
    _measure_residuals(memory.sensors, residuals, dynamics.sensors["unit"], length / len(tested))
    return replace(model, dynamics=replace(dynamics, memory=memory))


def example_from(model: Model, name: str, recording: Series, rows: slice) -> Example:
    """Return the example of mode `name` in these `rows` of `recording`, which is in the sensors' units.

    A monitor measures a fault from when it plainly began. If that is some way into `rows`, the example is measured
    again from there, so that the two can be compared.
    """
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
    """Measure the fault in `rows` with the monitor's own tracker. Any earlier rows are taken to be healthy."""
    assert model.dynamics
    assert model.dynamics.memory
    memory, cycles = model.dynamics.memory, recording.cycles
    # The sweep is the mean number of cycles between two reads of one sensor.
    sweep = (
        np.isfinite(recording.readings).any(axis=1).sum()
        * recording.span
        / np.isfinite(recording.readings).sum()
    )
    tracker = Tracker(Reference(model, memory, float(sweep)), int(cycles[rows.start]))
    # A model from an earlier release has no healthy rows, so its tracker measures net values instead.
    net = recording if memory.healthy_rows.size else adjusted(model, recording)
    before = _reads_of(model, memory, recording, net, slice(max(rows.start - _ROWS_BEFORE, 0), rows.start))
    if before.size and rows.start >= min(_LEAST_LEAD * len(cycles), _ENOUGH_LEAD):
        tracker.look_back(before, len(before), int(cycles[0]))
    for start in range(rows.start, rows.stop, _ROWS_AT_ONCE):
        reads = _reads_of(model, memory, recording, net, slice(start, min(start + _ROWS_AT_ONCE, rows.stop)))
        tracker.position = 0
        tracker.follow(reads, len(reads))
    return tracker.example(name, np.zeros(len(model.sensors), bool))


def _reads_of(model: Model, memory: Memory, recording: Series, net: Series, rows: slice) -> Records:
    """Return the reads in these `rows` as PENDING records in time order, which is how the monitor keeps them.

    `net` is the same recording, net of context and regime. Both are in the sensors' units.
    """
    assert model.dynamics
    fitted = model.dynamics.sensors
    places, sensors = np.nonzero(np.isfinite(recording.readings[:, rows].T))
    places = places + rows.start
    reads = np.zeros(len(places), PENDING)
    reads["cycle"], reads["sensor"] = recording.cycles[places], sensors
    recording_sd = memory.sensors["unit"][sensors]
    reads["value"] = (recording.readings[sensors, places] - fitted["centre"][sensors]) / recording_sd
    standardised = (net.readings[sensors, places] - fitted["centre"][sensors]) / fitted["unit"][sensors]
    reads["adjusted"] = np.nan_to_num(standardised).clip(-1e9, 1e9)
    return reads


def _in_recording_sd(model: Model, memory: Memory, series: Series, number: int) -> Floats:
    """Return the readings (rows,) of sensor `number`, converted from its units to recording sd."""
    assert model.dynamics
    return np.asarray(
        (series.readings[number] - model.dynamics.sensors["centre"][number]) / memory.sensors["unit"][number]
    )


def _contexts(model: Model, memory: Memory, series: Series) -> dict[int, Floats]:
    """Return each context sensor's latest read in every row, in recording sd, by the sensor's number."""
    return {n: filled(_in_recording_sd(model, memory, series, n)[None])[0] for n in model.context}


def _context_effect(memory: Memory, contexts: dict[int, Floats], number: int) -> Floats:
    """Return what the context adds to sensor `number` in each row, in recording sd. It is a scalar if it has no
    drivers.
    """
    own = memory.sensors[number]
    terms = zip(own["drivers"].tolist(), own["driver_slopes"], strict=True)
    return np.asarray(
        (own["intercept"] + sum(slope * contexts[n] for n, slope in terms if n >= 0)) / own["unit"]
    )


def _measure_roughness(remembered: Records, values: Floats, cycles: Indices) -> None:
    """Set `roughness` and `roughness_sd` in one sensor's record, from its `values` (rows,), net of context.

    The roughness is the mean size of a step over the usual for its gap. Its sd is that of its log, over windows of
    half as many steps as a fault is judged on. Only the first read in each `ROW_CYCLES` cycles is used, to match
    the monitor.
    """
    read = np.flatnonzero(np.isfinite(values))
    read = read[np.unique(cycles[read] // ROW_CYCLES, return_index=True)[1]]
    gaps = np.diff(cycles[read])
    steps = np.abs(np.diff(values[read])) / np.interp(
        np.log2(gaps), np.arange(LAGS), remembered["mean_steps"]
    )
    steps = steps[gaps < BREAK_GAP].clip(max=LARGEST_STEP)
    if steps.size:
        remembered["roughness"] = steps.mean()
        means = _window_means(steps, int(EVIDENCE_READS) // 2)
        remembered["roughness_sd"] = (
            _root_mean_square(roughness_of(means, steps.mean())) + _LEAST_ROUGHNESS_SD
        )


def _held_out_residuals(
    model: Model, memory: Memory, values: Floats, sample_segments: Indices, segments: Indices
) -> Floats:
    """Return each tested row less the mean of its nearest healthy rows, as (sensors, tested rows) in recording sd.

    `values` holds the tested rows, and `segments` the segment of each. `sample_segments` gives the segment of each
    row of `memory.healthy_rows`. Rows of the same segment are not used as neighbours.
    """
    traces = Reference(model, memory, 1.0).new_traces()
    residuals = np.zeros(values.shape)
    reads = np.zeros(len(values), PENDING)
    reads["sensor"] = np.arange(len(values))
    for segment in np.unique(segments).tolist():
        rows: Rows = np.ascontiguousarray(memory.healthy_rows[:, sample_segments != segment])
        scratch = np.empty((2, rows.shape[1]))
        for column in np.flatnonzero(segments == segment).tolist():
            reads["value"] = values[:, column]
            follow_reads(traces, memory.sensors, rows, reads, Span(0, len(reads), 1, 1.0), scratch)
            residuals[:, column] = traces["latest"] - traces["expected"]
    return residuals


def _measure_residuals(remembered: Records, residuals: Floats, sd: Floats, spacing: float) -> None:
    """Set each sensor's `residual_sd` and `lasting_sd`: the scatter of one residual, and that of a mean of several.

    `residuals` is (sensors, tested rows) in recording sd, and its rows are `spacing` rows of the recording apart.
    The results are in model sd, of which `sd` gives the size in each sensor's units.
    """
    window = int(np.clip(4 * EVIDENCE_READS / spacing, 8, EVIDENCE_READS))
    least = np.hypot(_LEAST_QUANTA * remembered["quantisation"], _LEAST_RESIDUAL)
    for own, values, floor, scale in zip(remembered, residuals, least, remembered["unit"] / sd, strict=True):
        # The residuals are clipped, so that a glitch in the healthy recording does not hide every later fault.
        tail = float(np.quantile(np.abs(values), 0.99))
        bound = 10 * max(tail, floor)
        values = values.clip(-bound, bound)
        own["residual_sd"] = scale * np.hypot(max(_root_mean_square(values), TAIL_SHARE * tail), floor)
        own["lasting_sd"] = scale * _root_mean_square(_window_means(values, window))


def _window_means(values: Floats, window: int) -> Floats:
    """Return the means of consecutive windows of `values`. The window is shortened if that is needed to give four."""
    window = max(min(window, len(values) // 4), 1)
    return np.asarray(values[: len(values) // window * window].reshape(-1, window).mean(axis=1))


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
