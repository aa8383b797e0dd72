"""Defines the two tables behind accepts, which have a row for each sensor of each fault.

Both are part of the snapshot's format.
"""

import numpy as np

from edged.detection.arrays import Records, record
from edged.detection.baseline.charts import SCALES, SIGNALS
from edged.detection.baseline.memory import ACCEPTED_FIELDS, CELLS, HOURS, INPUTS, REMEMBERED, RESTS, WEIGHT
from edged.detection.baseline.relations import PENDING
from edged.detection.formats import PEAKS, SCORES_A_SENSOR

_READS = 24  # The most reads that a lesson keeps.
# The fields of PENDING that it keeps of each.
_READ_FIELDS = ("hold", "raw", "value", "median", "adjusted", "related", "inputs")

ACCEPT = record(
    "fault sensor "  # The fault's key, and the sensor.
    "taught "  # The count of healthy cycles when the fault was accepted; 0 until then.
    "state "  # The regime that the accept added, or -1.
    "count",  # The number of reads in the sample below.
    "shift "  # The new regime's distance from the one that the plant was in, in model sd.
    "scale "  # The ratio of its sd to that regime's.
    "support "  # The number of independent reads behind `shift`.
    "old_offset old_scale "  # The sensor's offset and scale in the regime that the plant was in.
    "accepted_stay",  # The longest stay under the fault, in cycles.
    "moved",  # Whether the sensor gets a new regime.
    peaks=SCORES_A_SENSOR,  # The peak of each of its scores under the fault; 0 for one that is not taught.
    accepted=SIGNALS,  # The healthy mean of each chart signal that the lesson is about.
    mean_reads=SIGNALS,  # The reads behind that mean if it is a new one, or else 0.
    mean_below=SIGNALS,  # That mean's allowance below.
    mean_above=SIGNALS,  # That mean's allowance above.
    below=(SIGNALS, SCALES),  # How far each trend's lower limit must move out.
    above=(SIGNALS, SCALES),  # How far its upper limit must.
    hours=("u1", HOURS),  # What the lesson adds to `GROUP.hours` of the sensor's machine.
    # A sample of the sensor's reads under the fault.
    **{field: (PENDING[field].base.str, (_READS, *PENDING[field].shape)) for field in _READ_FIELDS},
)
"""One lesson: what accepting a fault would teach about one sensor, or has taught."""
UNDO = record(
    "fault sensor "  # The accepted fault's key, and the sensor.
    "cells taught_at",  # These, and the other fields with no comment, are copies from REMEMBERED.
    "low high radius level",
    "",
    rests=(RESTS, 2),
    slopes=INPUTS,
    states=("f4", (WEIGHT + 1, CELLS)),  # The sensor's kernel cells.
    peaks=(SCORES_A_SENSOR, PEAKS + 1),  # Its part of `Peaks.peaks`.
    seen_at=("i8", (SCORES_A_SENSOR, PEAKS + 1)),  # Its part of `Peaks.seen_at`.
    taught_peaks=SCORES_A_SENSOR,
    hours=("u1", HOURS),  # `GROUP.hours` of its machine.
    **{field: REMEMBERED[field].shape for field in ACCEPTED_FIELDS},
)
"""What was known of a sensor before an accept."""


def keep_sample(rows: Records, reads: Records) -> None:
    """Store in each lesson a sample of its sensor's `reads`: some that span its values evenly, and its longest hold."""
    reads = reads[np.isin(reads["sensor"], rows["sensor"])]
    reads = reads[np.lexsort((reads["value"], reads["sensor"]))]
    starts, stops = (np.searchsorted(reads["sensor"], rows["sensor"], side) for side in ("left", "right"))
    rows["count"] = np.minimum(stops - starts, _READS)
    if reads.size:
        steps = (stops - starts - 1) / np.maximum(rows["count"] - 1, 1)
        places = (
            (starts[:, None] + np.rint(steps[:, None] * np.arange(_READS)))
            .astype(int)
            .clip(0, reads.size - 1)
        )
        for row in np.flatnonzero(stops - starts > _READS).tolist():
            places[row, 1] = starts[row] + reads["hold"][starts[row] : stops[row]].argmax()
        for field in _READ_FIELDS:
            rows[field] = reads[field][places]


def reads_of(rows: Records) -> Records:
    """Return the samples of these lessons as PENDING records."""
    kept = np.arange(_READS) < rows["count"][:, None]
    reads = np.zeros(kept.sum(), PENDING)
    reads["sensor"] = np.repeat(rows["sensor"], rows["count"])
    for field in _READ_FIELDS:
        reads[field] = rows[field][kept]
    return reads


def newest(rows: Records, most: int) -> Records:
    """Return at most `most` of the newest rows, in whole faults. The last fault is kept however many rows it has."""
    if len(rows) <= most:
        return rows
    faults = rows["fault"]
    return np.asarray(rows[~np.isin(faults, faults[:-most]) | (faults == faults[-1])])
