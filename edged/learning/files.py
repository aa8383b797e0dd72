"""Fitting from files: reading them, matching their columns, and checking that they belong together."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.model import Model
from edged.errors import InputError
from edged.learning.fit import Fit, add_modes, fit_model
from edged.learning.sampling import Sampling
from edged.learning.schedule import FIRST_DATE, Dates, local_zone
from edged.learning.series import Timed
from edged_drivers.files.recordings import Recording, RecordingOptions, align_recordings, read_recording
from edged_drivers.files.recordings.markers import blank_markers, find_markers, marker_doubts
from edged_drivers.files.recordings.options import NO_GUESSING

_PERIOD_TOLERANCE = 1.25


class Deployment(Protocol):
    """What is known of the monitor that will run the model."""

    def sampling_for(self, sensors: Sequence[str]) -> Sampling | None: ...

    def without_stops(self, recording: Recording) -> Recording: ...


def fit_files(
    healthy: Sequence[Path],
    modes: Sequence[tuple[str, Path]],
    base: Path | None,
    ignore: Sequence[str],
    rows: slice,
    method: str,
    progress: Callable[[str, float], None],
    options: RecordingOptions | None = None,
    context: Sequence[str] = (),
    counters: Sequence[str] = (),
    angles: Sequence[str] = (),
    schedule: bool = False,
    assets: Mapping[str, Sequence[str]] | None = None,
    deployment: Deployment | None = None,
) -> tuple[Fit, list[str]]:
    """The fit, and notes on how the files were read. `rows` selects from each healthy recording."""
    zone = (options.time_zone if options else None) or local_zone()
    if schedule:  # A stamp with no offset is then on the plant's own clock.
        options = (options or RecordingOptions()).model_copy(update={"time_zone": zone})
    model = None if base is None else Model.load(base)
    recordings = [
        read_recording(path, ignore, partial(progress, "Reading"), model.sensors if model else (), options)
        for path in [*healthy, *(path for _, path in modes)]
    ]
    if unused := set(ignore).difference(*(recording.ignored for recording in recordings)):
        raise InputError(f"--ignore {min(unused)!r}: no recording has such a column; check its spelling")
    if model is not None:
        recordings = [recording.arranged(model.sensors, allow_missing=True) for recording in recordings]
    else:
        recordings = _aligned(recordings, len(healthy))
    if deployment:
        recordings = list(map(deployment.without_stops, recordings))
    notes = [f"{recording.path}: {note}" for recording in recordings for note in recording.notes]
    if not options or NO_GUESSING not in options.invalid:
        notes += _screen_markers(recordings, len(healthy))
    period = common_period(recordings, model.period if model else None)
    runs = [Timed.from_times(recording.values, recording.times, period) for recording in recordings]
    faults: dict[str, list[Timed]] = {}
    for (name, _), run in zip(modes, runs[len(healthy) :], strict=True):
        faults.setdefault(name, []).append(run)
    if model is not None:
        return add_modes(model, faults), notes
    parts = [Timed(run.values[rows], run.cycles[rows]) for run in runs[: len(healthy)]]
    for path, run, part in zip(healthy, runs, parts, strict=False):
        if not len(part.values):
            raise InputError(f"{path}: --rows selects none of its {len(run.values):,} rows")
    names, learning = recordings[0].names, partial(progress, "Learning")
    dates = (
        Dates([_dates(recording)[rows] for recording in recordings[: len(healthy)]], zone)
        if schedule
        else None
    )
    roles, sampling = (context, counters, angles), deployment.sampling_for(names) if deployment else None
    return fit_model(
        names, parts, faults, period, method, learning, *roles, dates, assets, None, sampling
    ), notes


def _dates(recording: Recording) -> Floats:
    if recording.times is None or not np.all(recording.times > FIRST_DATE):
        raise InputError(f"{recording.path}: --schedule needs each row's date and time; see --time-column")
    return recording.times


def _screen_markers(recordings: Sequence[Recording], healthy: int) -> list[str]:
    """A marker for "no reading" is no healthy state. In a fault's recording it may be the fault, and stays."""
    notes = []
    for number, recording in enumerate(recordings):
        blanked: list[str] = []
        if number < healthy:
            blanked, kept = blank_markers(recording.names, recording.values)
        else:
            kept = find_markers(recording.values)
        said = [f"{note}. If it is a reading, give --invalid {NO_GUESSING}" for note in blanked]
        notes += [f"{recording.path}: {note}" for note in (*said, *marker_doubts(recording.names, kept))]
    return notes


def _aligned(recordings: list[Recording], healthy: int) -> list[Recording]:
    """The healthy recordings say what the sensors are; a fault's may lack some."""
    if not recordings[0].has_header:
        return align_recordings(recordings)
    first = align_recordings(recordings[:healthy])
    return first + [
        recording.arranged(first[0].names, allow_missing=True) for recording in recordings[healthy:]
    ]


def common_period(recordings: Sequence[Recording], period: float | None) -> float | None:
    for recording in recordings:
        period = period or recording.period
        if (
            period
            and recording.period
            and not 1 / _PERIOD_TOLERANCE < recording.period / period < _PERIOD_TOLERANCE
        ):
            raise InputError(
                f"{recording.path} has a row every {recording.period:g} s, and the model one every {period:g} s; "
                "use recordings made at one period"
            )
    return period
