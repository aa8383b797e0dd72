"""Fits a model from files: reads them, matches their columns, and checks that they belong together."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from edged.detection.arrays import Floats
from edged.detection.model import Model
from edged.errors import InputError
from edged.learning.fit import Fit, Metadata, add_modes, fit_model
from edged.learning.sampling import Sampling
from edged.learning.schedule import FIRST_DATE, Dates, local_zone
from edged.learning.series import Timed
from edged_drivers.files.recordings import Recording, RecordingOptions, align_recordings, read_recording
from edged_drivers.files.recordings.markers import blank_markers, find_markers, marker_doubts
from edged_drivers.files.recordings.options import NO_GUESSING

# The periods of recordings may differ by less than this factor. Beyond it, a cycle would mean different times in
# each.
_PERIOD_TOLERANCE = 1.25


class Deployment(Protocol):
    """What is known of the monitor that will run the model."""

    def sampling_for(self, sensors: Sequence[str]) -> Sampling | None:
        """Return how the monitor will read these sensors, or None if that is not known."""

    def without_stops(self, recording: Recording) -> Recording:
        """Return the recording with no readings where the monitor would have suspended a sensor."""


class Files(NamedTuple):
    """The files that a fit reads, and how it reads them.

    healthy : The recordings of healthy operation.
    modes : A mode's name and a recording of it, for each recorded fault. A name may come more than once.
    base : A saved model to add the modes to, in place of a new fit; or None.
    ignore : The columns to leave out.
    rows : The rows to learn from, in each healthy recording.
    options : The format of the recordings, where it is not to be guessed.
    """

    healthy: Sequence[Path]
    modes: Sequence[tuple[str, Path]]
    base: Path | None
    ignore: Sequence[str]
    rows: slice
    options: RecordingOptions | None = None


class Plant(NamedTuple):
    """What the user says of the plant, beyond its recordings.

    context, counters, angles : The names of the sensors that have these roles.
    schedule : Whether to learn the weekly schedule.
    assets : Each asset's sensors, as for `fit_model`.
    deployment : The monitor that will run the model, if it is known.
    """

    context: Sequence[str] = ()
    counters: Sequence[str] = ()
    angles: Sequence[str] = ()
    schedule: bool = False
    assets: Mapping[str, Sequence[str]] | None = None
    deployment: Deployment | None = None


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
) -> tuple[Fit, list[str]]:
    """Call `fit_plant` with the fields of `Files` and the roles of `Plant`. This is the released form of the call."""
    files = Files(healthy, modes, base, ignore, rows, options)
    return fit_plant(files, Plant(context, counters, angles), method, progress)


def fit_plant(
    files: Files, plant: Plant, method: str, progress: Callable[[str, float], None]
) -> tuple[Fit, list[str]]:
    """Fit a model to the files, as `edged fit` does. Returns the fit, and notes on how the files were read.

    `progress` is called with the name of the present stage, and the fraction of that stage that is done.
    """
    zone = (files.options.time_zone if files.options else None) or local_zone()
    if plant.schedule:  # A time stamp with no offset must then be read on the plant's own clock.
        options = (files.options or RecordingOptions()).model_copy(update={"time_zone": zone})
        files = files._replace(options=options)
    model = None if files.base is None else Model.load(files.base)
    recordings, notes = _read(files, model, plant.deployment, partial(progress, "Reading"))
    period = common_period(recordings, model.period if model else None)
    runs = [Timed.from_times(recording.values, recording.times, period) for recording in recordings]
    healthy_count, rows = len(files.healthy), files.rows
    faults: dict[str, list[Timed]] = {}
    for (name, _), run in zip(files.modes, runs[healthy_count:], strict=True):
        faults.setdefault(name, []).append(run)
    if model is not None:
        return add_modes(model, faults), notes

    healthy = [Timed(run.values[rows], run.cycles[rows]) for run in runs[:healthy_count]]
    for path, run, selected in zip(files.healthy, runs, healthy, strict=False):
        if not len(selected.values):
            raise InputError(f"{path}: --rows selects none of its {len(run.values):,} rows")
    names = recordings[0].names
    dates = None
    if plant.schedule:
        dates = Dates([_dates(recording)[rows] for recording in recordings[:healthy_count]], zone)
    sampling = plant.deployment.sampling_for(names) if plant.deployment else None
    row_numbers = [np.arange(len(run.values))[rows] for run in runs[:healthy_count]]
    fit = fit_model(
        names,
        healthy,
        faults,
        period,
        method,
        progress=partial(progress, "Learning"),
        context=plant.context,
        counters=plant.counters,
        angles=plant.angles,
        assets=plant.assets,
        metadata=Metadata(dates, sampling=sampling, row_numbers=row_numbers),
    )
    return fit, notes


def _read(
    files: Files, model: Model | None, deployment: Deployment | None, progress: Callable[[float], None]
) -> tuple[list[Recording], list[str]]:
    """Return the healthy recordings and then those of the faults, all with the same columns; and notes on them.

    The columns are the sensors of `model`, if there is one.
    """
    recordings = [
        read_recording(path, files.ignore, progress, model.sensors if model else (), files.options)
        for path in [*files.healthy, *(path for _, path in files.modes)]
    ]
    if unused := set(files.ignore).difference(*(recording.ignored for recording in recordings)):
        raise InputError(f"--ignore {min(unused)!r}: no recording has such a column; check its spelling")
    if model is not None:
        recordings = [recording.arranged(model.sensors, allow_missing=True) for recording in recordings]
    else:
        recordings = _aligned(recordings, len(files.healthy))
    if deployment:
        recordings = list(map(deployment.without_stops, recordings))
    notes = [f"{recording.path}: {note}" for recording in recordings for note in recording.notes]
    if not files.options or NO_GUESSING not in files.options.invalid:
        notes += _screen_markers(recordings, len(files.healthy))
    return recordings, notes


def _dates(recording: Recording) -> Floats:
    """Return each row's time in seconds since 1970. It is an error if the recording has no dates."""
    if recording.times is None or not np.all(recording.times > FIRST_DATE):
        raise InputError(f"{recording.path}: --schedule needs each row's date and time; see --time-column")
    return recording.times


def _screen_markers(recordings: Sequence[Recording], healthy_count: int) -> list[str]:
    """Blank, in place, the values that a logger writes for "no reading", such as -9999. Returns notes for the user.

    Only the first `healthy_count` recordings are changed. In a recording of a fault, the marker may be the fault.
    """
    notes = []
    for number, recording in enumerate(recordings):
        blanked: list[str] = []
        if number < healthy_count:
            blanked, kept = blank_markers(recording.names, recording.values)
        else:
            kept = find_markers(recording.values)
        said = [f"{note}. If it is a reading, give --invalid {NO_GUESSING}" for note in blanked]
        notes += [f"{recording.path}: {note}" for note in (*said, *marker_doubts(recording.names, kept))]
    return notes


def _aligned(recordings: list[Recording], healthy_count: int) -> list[Recording]:
    """Give all recordings the columns of the first `healthy_count`. A recording of a fault may lack some of them."""
    if not recordings[0].has_header:
        return align_recordings(recordings)
    first = align_recordings(recordings[:healthy_count])
    return first + [
        recording.arranged(first[0].names, allow_missing=True) for recording in recordings[healthy_count:]
    ]


def common_period(recordings: Sequence[Recording], period: float | None) -> float | None:
    """Return the seconds in a cycle: `period`, or else that of the first recording that has one, or else None.

    It is an error if any recording was made at a plainly different period.
    """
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
