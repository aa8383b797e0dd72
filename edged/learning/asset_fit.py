"""Runs the steps of the fit in order, for one asset or for a plant that is watched whole.

The package's docstring lists the steps, and the fields of the model that each sets.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.baseline.memory import MOST_SENSORS
from edged.detection.methods import PER_SENSOR_METHODS
from edged.detection.model import Model
from edged.detection.signals import windows_of
from edged.errors import InputError
from edged.learning import report, signals
from edged.learning.baseline import Fold, learn_baseline
from edged.learning.charts import with_charts
from edged.learning.check import check_threshold, temper_filters
from edged.learning.examples import example_from, with_healthy_rows
from edged.learning.independent import add_gaussian_modes, fit_independent
from edged.learning.mode_dynamics import keep_healthy_rows, rows_for_filters
from edged.learning.modes import LearnedModes, learn_modes
from edged.learning.operation import learn_operation
from edged.learning.regimes import adjusted
from edged.learning.sampling import Sampling
from edged.learning.schedule import Dates, with_schedule
from edged.learning.series import ABSURD, Series, Timed, join
from edged.learning.survey import FEWEST_READS, Survey, survey

# A callback that takes the fraction of the work that is done, from 0 to 1.
Progress = Callable[[float], None]
# The recordings of each mode, by the mode's name.
Faults = dict[str, list[Timed]]


class Fit(NamedTuple):
    """The result of a fit.

    model : The fitted model.
    report : What was learned, as lines of text for the user.
    """

    model: Model
    report: list[str]


class Subject(NamedTuple):
    """The asset or plant that is to be fitted.

    names : The names of its sensors.
    context, counters, angles : The sensors that were declared to have these roles, as positions in `names`.
    period : The seconds in a cycle, if that is known.
    method : The method that will run the model.
    site_size : The number of sensors in all assets together. On a large site, each asset must store less.
    sampling : How the sensors will be read, if that is known.
    origins : For each of its healthy recordings, the number of the user's recording that it was cut from, and of each
        row that was kept. The report gives those numbers.
    """

    names: tuple[str, ...]
    context: Sequence[int]
    counters: Sequence[int]
    angles: Sequence[int]
    period: float | None
    method: str
    site_size: int
    sampling: Sampling | None = None
    origins: Sequence[tuple[int, Indices]] = ()

    @property
    def is_papers(self) -> bool:
        """Whether the method is one of the paper's, which model the sensors as independent Gaussians."""
        return self.method == "mtssrp" or self.method in PER_SENSOR_METHODS


def fit_asset(
    subject: Subject, runs: list[Timed], faults: Faults, schedule: Dates | None, advance: Progress
) -> Fit:
    """Fit one asset. `runs` are its healthy recordings; these and `faults` hold raw readings in the sensors' units."""
    names, period = subject.names, subject.period
    rows = sum(len(run.values) for run in runs)
    papers = subject.is_papers
    declared = {*subject.counters, *subject.angles}
    undeclared = [number for number in range(len(names)) if number not in declared]
    likely = signals.recognise(runs, () if papers or len(names) > MOST_SENSORS else undeclared)
    counters = sorted([*subject.counters, *likely.counters])
    angles = sorted([*subject.angles, *likely.angles])
    centres = signals.circular_means(runs, angles)
    windows = signals.counter_windows(runs, () if papers else counters)
    runs = [signals.converted(run, counters, angles, centres, windows) for run in runs]
    roles: dict[str, Any] = {
        "context": subject.context,
        "counters": counters,
        "angles": angles,
        "fitted_for": subject.method,
    }
    if papers:
        model = replace(fit_independent(names, runs, period), **roles)
        model = add_gaussian_modes(model, _converted(model, faults))
        advance(1.0)
        lines = [
            report.describe_data(len(names), rows, rows, 1.0, period),
            f"This is the paper's model: independent Gaussians, with {len(faults)} mode(s) and no catch-all.",
            "It was not checked on held-out rows. On correlated or drifting signals it raises far more false "
            "alarms than asked for.",
        ]
        return Fit(model, lines)

    series, origins = join(runs)
    joined = origins[:, 0].copy()
    for place, (recording, kept) in enumerate(subject.origins):
        origins[joined == place, 0], origins[joined == place, 1] = (
            recording,
            kept[origins[joined == place, 1]],
        )
    surveyed, dynamics, folds = _baseline(subject, series, windows, advance)
    centre, unit = dynamics.sensors["centre"], dynamics.sensors["unit"]
    model = Model(names, centre, unit, catch_all=True, period=period, dynamics=dynamics, **roles)
    faults = _converted(model, faults)
    model, learned = _with_modes(model, faults)
    advance(0.7)
    assert model.dynamics
    checked = check_threshold(
        model, model.dynamics, folds, series, lambda done: advance(0.7 + 0.3 * done), subject.sampling
    )
    model = with_charts(replace(model, dynamics=checked.dynamics), series)
    model = _with_examples(with_healthy_rows(model, series, subject.site_size), faults, learned)
    used = len(series.cycles)
    filled = float(np.isfinite(series.readings).mean())
    lines = [
        report.describe_data(len(names), rows, used, filled, period),
        *report.describe_signals(names, likely),
        *report.describe_operation(model),
        *report.describe_baseline(names, surveyed, dynamics),
        *report.describe_modes(names, learned),
        *report.describe_check(model, checked, used, origins),
    ]
    if schedule:
        model, line = with_schedule(model, runs, schedule)
        lines.append(line)
    return Fit(model, lines)


def _baseline(
    subject: Subject, series: Series, windows: Floats, advance: Progress
) -> tuple[Survey, Dynamics, list[Fold]]:
    """Survey the healthy `series`, start the memory, and fit the filters.

    `series` is in the sensors' units, and `windows` holds each sensor's averaging window in cycles. Returns the
    survey, the dynamics with an untrained memory, and the folds. The survey comes back without its readings, which
    frees their RAM for the rest of the fit.
    """
    surveyed = survey(series)
    if not surveyed.sensors["known"].any():
        raise InputError(f"no sensor has the {FEWEST_READS} healthy readings needed; record for longer")
    surveyed.sensors["context"][list(subject.context)] = True
    surveyed.sensors["window"] = windows
    memory, net = None, series
    if len(subject.names) <= MOST_SENSORS:
        memory, surveyed, net = learn_operation(surveyed, series)
    advance(0.15)
    net = rows_for_filters(net, subject.site_size)
    dynamics, folds = learn_baseline(surveyed, subject.site_size, lambda done: advance(0.15 + 0.5 * done))
    dynamics = replace(keep_healthy_rows(dynamics, net), memory=memory)
    return surveyed._replace(clean=surveyed.clean.rows(np.arange(0))), dynamics, folds


def add_asset_modes(model: Model, modes: Faults) -> Fit:
    """Return one asset's `model` with these modes added, from raw recordings. A mode of the same name is replaced."""
    faults = _converted(model, modes)
    if model.dynamics is None:
        return Fit(
            add_gaussian_modes(model, faults),
            [f"Learned the mean and spread of {name!r}." for name in faults],
        )
    model, learned = _with_modes(model, faults)
    return Fit(_with_examples(model, faults, learned), report.describe_modes(model.sensors, learned))


def _with_modes(model: Model, faults: Faults) -> tuple[Model, LearnedModes]:
    """Add each fault's signature and tempered filter to the model. `faults` are converted, in the sensors' units."""
    assert model.dynamics
    net = {
        name: [Timed(adjusted(model, _series_of(run)).readings.T, run.cycles) for run in runs]
        for name, runs in faults.items()
    }
    learned = learn_modes(model.dynamics, net)
    model = replace(model, dynamics=learned.dynamics)
    return replace(model, dynamics=temper_filters(model, learned.dynamics)), learned


def _with_examples(model: Model, faults: Faults, learned: LearnedModes) -> Model:
    """Return the model with an example from each recording, in place of any earlier examples of the same modes.

    A model with no memory gets no examples.
    """
    examples = [example for example in model.examples if example.name not in faults]
    if model.dynamics and model.dynamics.memory:
        for name, runs in faults.items():
            for run, (first, last, _) in zip(runs, learned.rows[name], strict=True):
                examples.append(example_from(model, name, _series_of(run), slice(first, last + 1)))
    return replace(model, examples=tuple(examples))


def _series_of(run: Timed) -> Series:
    """Return one recording as a series that starts at cycle 0. Unlike `join`, this keeps every row."""
    return Series(np.where(np.abs(run.values) < ABSURD, run.values, np.nan).T, run.cycles - run.cycles[0])


def _converted(model: Model, faults: Faults) -> Faults:
    """Return the recordings with their counters and angles converted as a monitor of `model` would convert them."""
    centres, windows = model.mean[list(model.angles)], windows_of(model)
    return {
        name: [signals.converted(run, model.counters, model.angles, centres, windows) for run in runs]
        for name, runs in faults.items()
    }
