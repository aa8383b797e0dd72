"""The entry points for recordings that are already arrays: `fit_model` and `add_modes`."""

import difflib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.events import UNKNOWN
from edged.detection.membership import NameIndex, check_count, completed
from edged.detection.methods import METHODS
from edged.detection.model import Model
from edged.errors import InputError
from edged.learning.asset_fit import Fit as Fit
from edged.learning.asset_fit import Progress, Subject, add_asset_modes, fit_asset
from edged.learning.partition import find_assets
from edged.learning.report import describe_assets
from edged.learning.sampling import Sampling
from edged.learning.schedule import Dates
from edged.learning.series import Timed
from edged.learning.site_fit import add_site_modes, fit_site

# Each recording has shape (rows, sensors). The rows of a plain array are consecutive cycles.
Recordings = Sequence[Floats | Timed]

# The healthy recordings must have this many rows between them, so that each fold has a few.
FEWEST_HEALTHY_ROWS = 20
# Each recording of a fault must have this many rows, so that a mean and a spread can be measured.
_FEWEST_FAULTY_ROWS = 5


class Metadata(NamedTuple):
    """What a fit may be told besides the readings and the sensors' roles.

    schedule : The time of each healthy row. If it is given, the fit learns the regimes of each hour of the week.
    sources : The source of each sensor, which helps to find the assets.
    sampling : How the plant will be read. The threshold is then checked on rows that are read in that way.
    row_numbers : For each healthy recording that was cut from a file, each row's number there, for the report.
    """

    schedule: Dates | None = None
    sources: Sequence[str] | None = None
    sampling: Sampling | None = None
    row_numbers: Sequence[Indices] = ()


def fit_model(
    sensors: Sequence[str],
    healthy: Recordings,
    modes: Mapping[str, Recordings] | None = None,
    period: float | None = None,
    method: str = "informed",
    progress: Progress | None = None,
    context: Sequence[str] = (),
    counters: Sequence[str] = (),
    angles: Sequence[str] = (),
    assets: Mapping[str, Sequence[str]] | None = None,
    metadata: Metadata | None = None,
) -> Fit:
    """Learn a plant from its recordings, and return the model with a report.

    sensors : The names of the sensors, in the order of the recordings' columns.
    healthy : Recordings of healthy operation. Each is (rows, sensors) in the sensors' units, with NaN where a
        sensor was not read.
    modes : The recordings of each named fault. They may begin and end with healthy rows.
    period : The seconds in a cycle, if that is known.
    method : The method that will run the model. The paper's methods get independent Gaussians.
    progress : Called now and then with the fraction done.
    context, counters, angles : The names of the sensors that have these roles, which `Model` explains.
    assets : Each asset's sensors, by name or glob. With None, the assets of a large plant are found. With an empty
        mapping, the plant stays whole.
    metadata : What else is known of the plant and its recordings.

    Raises `InputError` if the arguments disagree, or the recordings are too short.
    """
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    names, (schedule, sources, sampling, row_numbers) = tuple(sensors), metadata or Metadata()
    advance = progress or (lambda _: None)
    runs = _checked(healthy, len(names), "healthy", 1)
    faults = _checked_modes(modes or {}, len(names))
    rows = sum(len(run.values) for run in runs)
    if rows < FEWEST_HEALTHY_ROWS:
        raise InputError(
            f"{rows} healthy row(s) are too few to learn from; record at least {FEWEST_HEALTHY_ROWS}"
        )
    if schedule and [len(times) for times in schedule.times] != [len(run.values) for run in runs]:
        raise InputError("a schedule needs a time for each row of each healthy recording")
    subject = Subject(
        names=names,
        context=_numbers(names, context),
        counters=_numbers(names, counters),
        angles=_numbers(names, angles),
        period=period,
        method=method,
        site_size=len(names),
        sampling=sampling,
        origins=list(enumerate(row_numbers or [np.arange(len(run.values)) for run in runs])),
    )
    if assets and subject.is_papers:
        raise InputError(
            f"method {method!r} takes the plant for one machine, so it has no assets; use `informed`"
        )
    if schedule and subject.is_papers:
        raise InputError(f"method {method!r} has no regimes, so it cannot learn a schedule; use `informed`")
    were_found = assets is None and not subject.is_papers
    if were_found:
        longest = max(runs, key=lambda run: len(run.values))
        asset_sensors = find_assets(names, longest.values, subject.context, sources)
    else:
        asset_sensors = _declared(names, assets or {})
    if not asset_sensors:
        return fit_asset(subject, runs, faults, schedule, advance)
    site = fit_site(subject, completed(names, subject.context, asset_sensors), runs, schedule, advance)
    named = add_site_modes(site.model, faults)
    return Fit(named.model, [*describe_assets(site.model, were_found), *site.report, *named.report])


def add_modes(model: Model, modes: Mapping[str, Recordings]) -> Fit:
    """Return `model` with these modes added, from recordings as for `fit_model`. A mode of the same name is
    replaced.
    """
    faults = _checked_modes(modes, len(model.sensors))
    return add_site_modes(model, faults) if model.assets else add_asset_modes(model, faults)


def _declared(names: tuple[str, ...], assets: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Resolve each asset's names and globs to sorted sensor numbers. A pattern that matches nothing is an error."""
    check_count(len(assets))
    index, asset_sensors = NameIndex(names), {}
    for asset, patterns in assets.items():
        matches = {pattern: index.matching(pattern) for pattern in patterns}
        if idle := [pattern for pattern, found in matches.items() if not found]:
            raise InputError(
                f"asset {asset!r}: no sensor matches {idle[0]!r}; they have names such as {names[0]!r}"
            )
        asset_sensors[asset] = sorted({number for found in matches.values() for number in found})
    return asset_sensors


def _numbers(names: tuple[str, ...], given: Sequence[str]) -> list[int]:
    """Return the sorted numbers of the sensors named in `given`. An unknown name is an error."""
    for name in given:
        if name not in names:
            nearest = difflib.get_close_matches(name, names, 1)
            raise InputError(
                f"there is no sensor {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
            )
    return sorted({names.index(name) for name in given})


def _checked_modes(modes: Mapping[str, Recordings], count: int) -> dict[str, list[Timed]]:
    if "" in modes or UNKNOWN in modes:
        raise InputError(f"a mode needs a name other than {UNKNOWN!r}")
    return {
        name: _checked(runs, count, f"mode {name!r}", _FEWEST_FAULTY_ROWS) for name, runs in modes.items()
    }


def _checked(recordings: Recordings, count: int, label: str, fewest: int) -> list[Timed]:
    """Return the recordings as `Timed`, after checking that each has `count` sensors and at least `fewest` rows.

    `label` names the recordings in an error message.
    """
    runs = []
    for recording in recordings:
        values = np.asarray(recording.values if isinstance(recording, Timed) else recording, np.float64)
        if values.ndim != 2 or values.shape[1] != count or not count:
            raise InputError(
                f"{label}: a recording needs a column for each of {count} sensors, not shape {values.shape}"
            )
        cycles = (
            np.asarray(recording.cycles, np.int64) if isinstance(recording, Timed) else np.arange(len(values))
        )
        if cycles.shape != (len(values),) or np.any(np.diff(cycles) < 1):
            raise InputError(f"{label}: a recording needs one cycle number a row, each above the last")
        if len(values) < fewest or not np.isfinite(values).any():
            raise InputError(f"{label}: a recording has too few readings to learn from; record for longer")
        runs.append(Timed(values, cycles))
    if not runs:
        raise InputError(f"{label}: there is no recording to learn from")
    return runs
