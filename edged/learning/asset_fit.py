"""The fit of one asset, or of a plant that is watched whole: its baseline, its modes, and the held-out check."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats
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
from edged.learning.series import Series, Timed, join
from edged.learning.survey import FEWEST_READS, Survey, survey

Progress = Callable[[float], None]
Faults = dict[str, list[Timed]]


class Fit(NamedTuple):
    model: Model
    report: list[str]


class Subject(NamedTuple):
    """What is to be fitted. The three roles hold numbers of sensors."""

    names: tuple[str, ...]
    context: Sequence[int]
    counters: Sequence[int]
    angles: Sequence[int]
    period: float | None
    method: str
    site_size: int  # The sensors of all assets together, which limits what each may keep.
    sampling: Sampling | None = None  # How it will be read, if that is known.

    @property
    def is_papers(self) -> bool:
        return self.method == "mtssrp" or self.method in PER_SENSOR_METHODS


def fit_asset(
    subject: Subject, runs: list[Timed], faults: Faults, schedule: Dates | None, advance: Progress
) -> Fit:
    names, period, rows = subject.names, subject.period, sum(len(run.values) for run in runs)
    declared, papers = {*subject.counters, *subject.angles}, subject.is_papers
    undeclared = [number for number in range(len(names)) if number not in declared]
    likely = signals.recognise(runs, () if papers or len(names) > MOST_SENSORS else undeclared)
    counted, circular = (
        sorted([*subject.counters, *likely.counters]),
        sorted([*subject.angles, *likely.angles]),
    )
    centres = signals.circular_means(runs, circular)
    windows = signals.counter_windows(runs, () if papers else counted)
    runs = [signals.converted(run, counted, circular, centres, windows) for run in runs]
    roles: dict[str, Any] = {
        "context": subject.context,
        "counters": counted,
        "angles": circular,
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
    found, dynamics, folds = _baseline(subject, series, windows, advance)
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
    used, filled = len(series.cycles), float(np.isfinite(series.readings).mean())
    lines = [
        report.describe_data(len(names), rows, used, filled, period),
        *report.describe_signals(names, likely),
        *report.describe_operation(model),
        *report.describe_baseline(names, found, dynamics),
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
    """The survey comes back without its readings, so that their memory is free for the rest of the fit."""
    found = survey(series)
    if not found.sensors["known"].any():
        raise InputError(f"no sensor has the {FEWEST_READS} healthy readings needed; record for longer")
    found.sensors["context"][list(subject.context)], found.sensors["window"] = True, windows
    memory, net = None, series
    if len(subject.names) <= MOST_SENSORS:
        memory, found, net = learn_operation(found, series)
    advance(0.15)
    net = rows_for_filters(net, subject.site_size)
    dynamics, folds = learn_baseline(found, subject.site_size, lambda done: advance(0.15 + 0.5 * done))
    dynamics = replace(keep_healthy_rows(dynamics, net), memory=memory)
    return found._replace(clean=found.clean.rows(np.arange(0))), dynamics, folds


def add_asset_modes(model: Model, modes: Faults) -> Fit:
    """The model with more modes. One that it has learned already is learned anew."""
    faults = _converted(model, modes)
    if model.dynamics is None:
        return Fit(
            add_gaussian_modes(model, faults),
            [f"Learned the mean and spread of {name!r}." for name in faults],
        )
    model, learned = _with_modes(model, faults)
    return Fit(_with_examples(model, faults, learned), report.describe_modes(model.sensors, learned))


def _with_modes(model: Model, faults: Faults) -> tuple[Model, LearnedModes]:
    assert model.dynamics
    net = {
        name: [Timed(adjusted(model, _series_of(run)).readings.T, run.cycles) for run in runs]
        for name, runs in faults.items()
    }
    learned = learn_modes(model.dynamics, net)
    model = replace(model, dynamics=learned.dynamics)
    return replace(model, dynamics=temper_filters(model, learned.dynamics)), learned


def _with_examples(model: Model, faults: Faults, learned: LearnedModes) -> Model:
    """One example for each recording, in place of any that its mode had."""
    examples = [example for example in model.examples if example.name not in faults]
    for name, runs in faults.items() if model.dynamics and model.dynamics.memory else ():
        for run, (first, last, _) in zip(runs, learned.rows[name], strict=True):
            examples.append(example_from(model, name, _series_of(run), slice(first, last + 1)))
    return replace(model, examples=tuple(examples))


def _series_of(run: Timed) -> Series:
    return Series(np.where(np.abs(run.values) < 1e150, run.values, np.nan).T, run.cycles - run.cycles[0])


def _converted(model: Model, faults: Faults) -> Faults:
    kinds = model.counters, model.angles, model.mean[list(model.angles)], windows_of(model)
    return {name: [signals.converted(run, *kinds) for run in runs] for name, runs in faults.items()}
