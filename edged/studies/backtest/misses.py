"""What the recording holds where a known fault was missed, to show why."""

import warnings

import numpy as np

from edged.detection.arrays import Floats, Mask
from edged.page.traces import rounded, thinned
from edged.studies.backtest.summary import FaultResult
from edged_drivers.files.recordings import Recording

SENSORS_SHOWN = 6
FEWEST_ROWS_BEFORE = 60
MOST_ROWS_COMPARED = 2000
MOST_ROWS_DRAWN = 240
STILL = 0.05
"""The least ratio of a sensor's steps to those before that is told apart; below it, the sensor stood still."""


def missed_fault(
    fault: FaultResult, recording: Recording, was_read: Mask, usual_sd: Floats
) -> dict[str, object]:
    """The sensors that changed most against the rows before, by every cell, also those that were never read."""
    values, length = recording.values, fault.end + 1 - fault.start
    first = max(fault.start - max(length // 2, FEWEST_ROWS_BEFORE), 0)
    last = min(fault.end + 1 + max(length // 4, 10), len(values))
    # A fault in the first rows has only those after it to be compared with.
    against = "before" if fault.start - first >= min(last - fault.end - 1, 10) else "after"
    healthy = values[first : fault.start] if against == "before" else values[fault.end + 1 : last]
    (mean, sd, step), (moved_to, _, step_then) = map(_figures, (healthy, values[fault.start : fault.end + 1]))
    mean, sd = np.where(np.isnan(mean), moved_to, mean), np.where(sd > 0, sd, usual_sd)
    with np.errstate(all="ignore"):
        shift, ratio = (
            np.nan_to_num((moved_to - mean) / sd),
            np.nan_to_num(step_then / step, nan=1.0, posinf=1.0),
        )
    roughness = np.abs(np.log2(np.maximum(ratio, STILL)))
    pictures = []
    for column in np.argsort(-np.maximum(np.abs(shift), roughness), kind="stable")[:SENSORS_SHOWN].tolist():
        cycles = np.arange(first, last)
        constants = (np.full(len(cycles), each) for each in (mean[column], sd[column], 0.0))
        rows = np.column_stack(
            [cycles, values[first:last, column], *constants, ~was_read[first:last, column]]
        )
        rows = thinned(rows[np.isfinite(rows).all(axis=1)], (fault.start,), MOST_ROWS_DRAWN)
        change = f"its mean moved by {shift[column]:+.1f} sd from the rows {against}"
        if roughness[column] > abs(shift[column]):
            change = f"its steps were {ratio[column]:.2g} times those in the rows {against}"
        reads = int(was_read[fault.start : fault.end + 1, column].sum())
        caption = f"{change}; the monitor read {reads:,} of the {length:,} rows"
        pictures.append({"sensor": recording.names[column], "reads": rounded(rows), "caption": caption})
    return {"fault": fault.model_dump(mode="json"), "traces": pictures}


def _figures(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Each sensor's mean, standard deviation and mean step; NaN where it has too few readings."""
    stride = max(len(rows) // MOST_ROWS_COMPARED, 1)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        steps = np.abs(rows[1::stride] - rows[:-1:stride])
        return (
            np.nanmean(rows[::stride], axis=0),
            np.nanstd(rows[::stride], axis=0),
            np.nanmean(steps, axis=0),
        )
