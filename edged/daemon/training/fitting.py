"""One fit of the readings gathered on site. It runs in a worker process."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Floats, Mask
from edged.detection.baseline.dynamics import regularity_of
from edged.detection.model import Model
from edged.detection.monitor import Monitor
from edged.detection.tuning import LEAST_REGULARITY
from edged.errors import InputError
from edged.learning.sampling import Sampling
from edged_drivers.files.recordings.markers import blank_markers

FEWEST_EARLY_READS = 60
"""A sensor with fewer is left unmonitored until a later fit, since its spread is hardly known."""
LEAD_IN = 200
"""Rows before an accepted alarm, and at most so many after it, over which a new baseline is tried."""
MOST_TRIED = 30_000


class Stretch(NamedTuple):
    """Where an alarm was accepted. It is taught from these rows even if another alarm keeps them from the fit."""

    start: int
    rows: slice
    disturbed: Mask
    """The sensors of those other alarms."""


@dataclass(frozen=True)
class FitJob:
    sensors: tuple[str, ...]
    cells: NDArray[np.uint32]
    values: Floats
    usable: Mask
    """For each row."""
    accepted: dict[str, Stretch]
    cycles: int
    is_last: bool
    period: float
    method: str
    roles: dict[str, list[str]]
    budget: int
    false_alarm_every: int
    site_size: int | None = None
    """For the fit of one asset, the sensors of all assets together."""
    sources: list[str] | None = None
    """Each sensor's, if this fit may divide the plant into assets."""
    sampling: Sampling | None = None


def fit_baselines(jobs: Sequence[FitJob]) -> list[tuple[Model, list[str]] | str]:
    """Each job's model and report, or why it has none. One asset that cannot be fitted holds up no other."""
    outcomes: list[tuple[Model, list[str]] | str] = []
    for job in jobs:
        try:
            outcomes.append(fit_baseline(job))
        except Exception as error:
            outcomes.append(str(error) or type(error).__name__)
    return outcomes


def fit_baseline(job: FitJob) -> tuple[Model, list[str]]:
    recording = np.full((len(job.usable), len(job.sensors)), np.nan)
    recording.reshape(-1)[job.cells] = job.values
    blanked, _ = blank_markers(job.sensors, recording)
    model, report = _fit_with_answers(recording, job)
    return model, [*blanked, *report]


def _fit_with_answers(recording: Floats, job: FitJob) -> tuple[Model, list[str]]:
    accepted = [np.where(one.disturbed, np.nan, recording[one.rows]) for one in job.accepted.values()]
    recording[~job.usable] = np.nan
    if not job.is_last:
        recording[:, np.isfinite(recording).sum(axis=0) < FEWEST_EARLY_READS] = np.nan
    model, report = _fit(recording, job)
    if not (job.accepted and model.dynamics and model.dynamics.memory):
        return model, report
    # A step too small to be found as a regime looks like wandering, which dulls the monitor for good.
    # Those sensors are then fitted on the rows before it, and the step is taught as an operator would.
    if (unruly := _is_unruly(model)).any():
        earlier, first = recording.copy(), min(one.start for one in job.accepted.values())
        earlier[first:, unruly] = np.nan
        with suppress(InputError):
            steady, its_report = _fit(earlier, job)
            if _is_unruly(steady).sum() <= unruly.sum() / 4 and not _has_lost_sensors(steady, model):
                steady, untaught = _accepting(steady, accepted, job)
                if not (untaught or _replayed(steady, recording[first:][-MOST_TRIED:], job).answerable):
                    return steady, its_report
    return _accepting(model, accepted, job)[0], report


def _fit(recording: Floats, job: FitJob) -> tuple[Model, list[str]]:
    from edged.learning.asset_fit import Subject, fit_asset
    from edged.learning.fit import Metadata, fit_model
    from edged.learning.series import Timed

    context, counters, angles = roles = [job.roles[role] for role in ("context", "counters", "angles")]
    if job.site_size is None:
        assets: dict[str, list[str]] | None = None if job.sources else {}
        settings = job.period, job.method, None, context, counters, angles
        return fit_model(
            job.sensors,
            [recording],
            None,
            *settings,
            assets=assets,
            metadata=Metadata(sources=job.sources, sampling=job.sampling),
        )
    drivers, counted, circular = ([job.sensors.index(name) for name in names] for names in roles)
    subject = Subject(
        job.sensors, drivers, counted, circular, job.period, job.method, job.site_size, job.sampling
    )
    return fit_asset(subject, [Timed(recording, np.arange(len(recording)))], {}, None, lambda _: None)


def _is_unruly(model: Model) -> Mask:
    assert model.dynamics
    sensors = model.dynamics.sensors
    irregular = regularity_of(sensors, model.dynamics.calibration)[0] < LEAST_REGULARITY
    return np.asarray((sensors["wanders"] | irregular) & sensors["known"] & ~sensors["context"])


def _has_lost_sensors(model: Model, whole: Model) -> bool:
    assert model.dynamics and whole.dynamics
    return bool((whole.dynamics.sensors["known"] & ~model.dynamics.sensors["known"]).any())


def _replayed(model: Model, rows: Floats, job: FitJob) -> Monitor:
    monitor = Monitor(
        model, min(job.budget, len(job.sensors)), job.false_alarm_every, job.method, adapt=False
    )
    for row in rows:
        read = np.flatnonzero(np.isfinite(row))
        monitor.observe(row[read], read)
    return monitor


def _accepting(model: Model, stretches: list[Floats], job: FitJob) -> tuple[Model, int]:
    """Accept again each accepted stretch that still raises an alarm. Also returns how many raised none."""
    quiet = 0
    for rows in stretches:
        monitor = _replayed(model, rows, job)
        if not (faults := monitor.answerable):
            quiet += 1
            continue
        for event in faults:
            monitor.accept(event.fault)
        for _ in range(LEAD_IN):  # A young fault is taught only once it has settled.
            monitor.observe([], [])
        model = monitor.learned()
        # Were the answer taken back, a fit of the same rows would otherwise inherit it through the checkpoint.
        assert model.dynamics and model.dynamics.memory
        model.dynamics.memory.sensors["fit"] ^= zlib.crc32(rows.tobytes())
    return model, quiet
