"""Measures reads from the healthy rows nearest to them (k nearest neighbours regression).

A row holds each sensor's value net of its context's effect, and the context itself, in the sd of the whole healthy
recording. The distance between two rows is the sum over sensors of log(1 + DISTANCE_GAIN * |difference|). It grows so
slowly that the few sensors which a fault has moved cannot choose the neighbours.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Records, record
from edged.detection.baseline.memory import INPUTS
from edged.detection.baseline.regimes import at_lag
from edged.detection.formats import ROW_STEPS
from edged.detection.kernel import bound, lean_kernel, subkernel, vector_subkernel
from edged.detection.tuning import (
    DISTANCE_GAIN,
    LARGEST_STEP,
    MOVED_EVIDENCE,
    MOVED_FROM,
    NEIGHBOURS,
    ROW_CYCLES,
)

Rows = NDArray[np.int16]
"""Shape (sensors, healthy rows), in steps of 1 / ROW_STEPS of a recording sd."""

_FARTHEST = 1e4  # A read is clipped to this many recording sd, so that it cannot overflow a distance.
# A distance is kept as a product of this many sensors' factors at a time, which saves most of the logs.
_FACTORS_A_LOG = 32

# What is known of one sensor since a fault began. Values are in recording sd.
TRACE = record(
    reals="latest "  # Its last read, net of context; NaN before the first.
    "read_at "  # The cycle of that read.
    "expected "  # Its mean over the healthy rows that were last found nearest.
    "row_sum row_reads "  # The sum and the number of its reads since those rows were found.
    # The sum of its offsets (reads less `expected`), and their number. Both fade with age, as the next sums do.
    "offset_sum reads "
    "jitter_sum "  # The sum of the sizes of the changes in its offset, which says how uncertain the mean is.
    "offset "  # Its latest offset.
    "step_sum steps "  # The sum of its steps' sizes, each over the usual for its gap, and their number.
    # The largest of those. It is left out of the roughness, since the step into a fault is no noise.
    "largest_step "
    "step_from step_at "  # The value and the cycle that its next step is measured from.
    "departure "  # A CUSUM of its offsets, which stops once it reaches MOVED_EVIDENCE.
    "departure_sum departure_reads "  # As `offset_sum` and `reads`, since that CUSUM began to rise.
    "healthy_at faulty_at "  # The cycles of its last read before that CUSUM began to rise, and of the next.
    "sd",  # One model sd of this sensor.
    flags="is_context",  # Whether it is a context sensor.
)


class Span(NamedTuple):
    """Which reads to take, and how."""

    start: int  # The first position to take in the ring of reads, counted without wrapping.
    stop: int  # The position after the last.
    row_cycles: int  # The cycles of reads that share one search for neighbours.
    time_constant: float  # The time constant, in cycles, with which older reads fade.


def as_rows(values: Floats) -> Rows:
    return np.rint(ROW_STEPS * values).clip(-32767, 32767).astype(np.int16)


@bound
@lean_kernel
def follow_reads(
    traces: Records, remembered: Records, rows: Rows, ring: Records, span: Span, scratch: Floats
) -> None:
    """Add reads to the traces.

    Parameters
    ----------
    traces : TRACE, one a sensor. Updated in place.
    remembered : REMEMBERED, one a sensor: its regression on context, its usual steps and its usual residual.
    rows : The healthy rows. With none, a read is measured from the level that the sensor has in its regime.
    ring : PENDING: the reads, in the order of their cycles.
    span : Which of those to take.
    scratch : Working space, 2 by the number of healthy rows.
    """
    position, row_began = span.start, ring[span.start % len(ring)].cycle
    while position < span.stop:
        cycle, first = ring[position % len(ring)].cycle, position
        while position < span.stop and ring[position % len(ring)].cycle == cycle:
            read = ring[position % len(ring)]
            if traces[read.sensor].is_context:  # The cycle's other reads are taken net of it.
                traces[read.sensor].latest = min(max(read.value, -_FARTHEST), _FARTHEST)
            position += 1
        for place in range(first, position):
            _take_read(traces, remembered, ring[place % len(ring)], rows.shape[1] > 0, span.time_constant)
        if position == span.stop or ring[position % len(ring)].cycle >= row_began + span.row_cycles:
            _find_expected(traces, rows, scratch)
            for number in range(len(traces)):
                _close_row(traces[number], remembered[number])
            row_began = ring[position % len(ring)].cycle


@subkernel
def _take_read(traces: Records, remembered: Records, read: Any, has_rows: bool, time_constant: float) -> None:
    """Add one PENDING read to its sensor's trace. `has_rows` says whether there are healthy rows to measure from."""
    trace, own = traces[read.sensor], remembered[read.sensor]
    if trace.is_context:
        return
    if has_rows:
        effect = own.intercept
        for term in range(INPUTS):
            if own.drivers[term] >= 0:
                context = traces[own.drivers[term]].latest
                if math.isnan(context):
                    return
                effect += own.driver_slopes[term] * context
        value = read.value - effect / own.unit
    else:
        value = (read.adjusted - own.level) * trace.sd
    value, kept = (
        min(max(value, -_FARTHEST), _FARTHEST),
        math.exp((trace.read_at - read.cycle) / time_constant),
    )
    trace.offset_sum, trace.reads = kept * trace.offset_sum, kept * trace.reads
    trace.step_sum, trace.steps = kept * trace.step_sum, kept * trace.steps
    trace.largest_step, trace.jitter_sum = kept * trace.largest_step, kept * trace.jitter_sum
    if trace.departure == 0.0 and trace.row_reads == 0.0:
        trace.healthy_at, trace.faulty_at = trace.read_at, read.cycle
    trace.latest, trace.read_at = value, read.cycle
    trace.row_sum, trace.row_reads = trace.row_sum + value, trace.row_reads + 1.0

    # Whether an oscillation looks rough depends on how often it is read, so no step spans less than ROW_CYCLES.
    gap = read.cycle - trace.step_at
    if gap >= ROW_CYCLES:
        if not math.isnan(trace.step_from):
            step = min(abs(value - trace.step_from) / at_lag(own.mean_steps, gap), LARGEST_STEP)
            trace.step_sum, trace.steps = trace.step_sum + step, trace.steps + 1.0
            trace.largest_step = max(trace.largest_step, step)
        trace.step_from, trace.step_at = value, read.cycle


@subkernel
def _close_row(trace: Any, remembered: Any) -> None:
    """Turn a sensor's reads since the last search into an offset from `expected`, and test whether it has moved."""
    if trace.row_reads == 0.0:
        return
    offset = trace.row_sum / trace.row_reads - trace.expected
    trace.jitter_sum += trace.row_reads * abs(offset - trace.offset) * (trace.reads > 0.0)
    trace.offset = offset
    trace.offset_sum, trace.reads = trace.offset_sum + trace.row_reads * offset, trace.reads + trace.row_reads
    if trace.departure < MOVED_EVIDENCE:
        size = abs(offset) / (trace.sd * remembered.residual_sd)
        # One wild read must not be enough.
        gain = min(size - MOVED_FROM, 0.6 * MOVED_EVIDENCE) * trace.row_reads
        is_rising = trace.departure > 0.0
        trace.departure = max(trace.departure + gain, 0.0)
        trace.departure_sum = is_rising * trace.departure_sum + trace.row_reads * offset
        trace.departure_reads = is_rising * trace.departure_reads + trace.row_reads
        if trace.departure >= MOVED_EVIDENCE:  # Its earlier reads would only dilute its offset.
            trace.offset_sum, trace.reads = trace.departure_sum, trace.departure_reads
            trace.jitter_sum = 0.0
    trace.row_sum = trace.row_reads = 0.0


@vector_subkernel
def _find_expected(traces: Records, rows: Rows, scratch: Floats) -> None:
    """Set each sensor's `expected`, from the rows nearest to the latest reads."""
    distances, products, count = scratch[0], scratch[1], rows.shape[1]
    for row in range(count):
        distances[row], products[row] = 0.0, 1.0
    for number in range(len(traces)):
        latest, values = traces[number].latest, rows[number]
        traces[number].expected = 0.0
        for row in range(0 if math.isnan(latest) else count):
            products[row] *= 1.0 + DISTANCE_GAIN * abs(latest - values[row] * (1.0 / ROW_STEPS))
        if number % _FACTORS_A_LOG == _FACTORS_A_LOG - 1 or number == len(traces) - 1:
            for row in range(count):
                distances[row], products[row] = distances[row] + math.log(products[row]), 1.0
    neighbours = min(NEIGHBOURS, count)
    for _ in range(neighbours):
        nearest = 0
        for row in range(count):
            nearest = row if distances[row] < distances[nearest] else nearest
        distances[nearest] = 1e300
        for number in range(len(traces)):
            traces[number].expected += rows[number, nearest] / (ROW_STEPS * neighbours)
