"""Settles what `edged backtest` tries: the history, its model, and the budgets and horizons."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edged.cli.fit_setup import FitSetup
from edged.cli.replay_setup import answer_delay, cycles_of, model_if_any, period_notes, reading_options
from edged.config.amounts import Amount, QuietAmount, Span
from edged.config.load import load_config
from edged.config.model import build_model
from edged.config.plant import Config
from edged.config.schema import MonitorSettings
from edged.detection.model import Model
from edged.detection.settings import check_horizon
from edged.errors import InputError
from edged.learning.files import common_period
from edged.learning.fit import fit_model
from edged.learning.series import Timed
from edged.studies.backtest.added_faults import KINDS, USUAL_ROWS, analogue_columns, with_added_faults
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.labels import read_labels_of
from edged.studies.backtest.trials import History, Stretch, Trial, trials_of
from edged.studies.reader import Setting
from edged.text import some_of
from edged_drivers.files.recordings import Recording, RecordingOptions, align_recordings, read_recording
from edged_drivers.files.recordings.markers import blank_markers

LEARNED_SHARE = 1 / 3
MOST_LEARNED_ROWS = 30_000
SHARES_TRIED = (1 / 20, 1 / 10, 1 / 4)  # Of the sensors, where no budget is given.
HORIZONS_HELD = 5  # So many of the shorter default horizon fit into the healthy rows.
SHORTEST_HORIZON = 100
MOST_ADDED = 40
ADDED_SWEEPS = 4  # An added fault lasts at least so many of the slowest sweep, which can then see it.
LONGEST_ADDED = 1000


@dataclass(frozen=True)
class BacktestOptions:
    config: Path | None
    model: Path | None
    labels: Path | None
    budgets: tuple[Amount, ...]
    quiet_budget: QuietAmount | None
    horizons: tuple[str, ...]
    answer_after: str | None
    ignore: tuple[str, ...]
    seed: int
    file_options: RecordingOptions | None


class Prepared(NamedTuple):
    trials: list[Trial]
    history: History
    notes: list[str]


def set_up(files: Sequence[Path], options: BacktestOptions, say: Callable[[str], None]) -> Prepared:
    notes: list[str] = []
    config = load_config(options.config) if options.config else None
    if config:
        model = model_if_any(config, options.model, notes)
    else:
        model = Model.load(options.model) if options.model else None
    recordings = _read(files, options, model, config, say)
    for note in dict.fromkeys(note for one in recordings for note in one.notes):
        notes.append(f"{some_of([one.path.name for one in recordings if note in one.notes])}: {note}")
    period = (
        common_period(recordings, None)
        or (model and model.period)
        or (config and config.monitor.cycle)
        or None
    )
    faults: list[list[KnownFault]] = [[] for _ in recordings]
    if options.labels:
        faults, assumed = read_labels_of(
            options.labels, recordings, model.mode_names if model else (), options.file_options
        )
        notes += assumed
    stretches = list(map(Stretch, recordings, faults))
    if model:
        notes += period_notes(period, model)
    else:
        say("Learning from the first part of the history")
        model, stretches = _learn(stretches, period, config, notes)
    settings = _settings(model, config, options)
    healthy = sum(int(AlarmHistory(one.faults, len(one.recording.values)).healthy.sum()) for one in stretches)
    horizons = [cycles_of(text, period) for text in options.horizons] or _usual_horizons(
        config, period, healthy
    )
    for horizon in horizons:
        check_horizon(horizon)
    added = (
        [] if any(one.faults for one in stretches) else _with_added(stretches, settings, options.seed, notes)
    )
    delay = answer_delay(options.answer_after, period)
    trials = trials_of(settings, list(dict.fromkeys(horizons)))
    return Prepared(trials, History(stretches, added, delay, options.seed, period), notes)


def _read(
    files: Sequence[Path],
    options: BacktestOptions,
    model: Model | None,
    config: Config | None,
    say: Callable[[str], None],
) -> list[Recording]:
    reading = reading_options(options.file_options, model, config) if model else options.file_options
    sensors, recordings = model.sensors if model else tuple(config.numbers) if config else (), []
    for file in files:
        say(f"Reading {file.name}")
        recordings.append(read_recording(file, options.ignore, None, sensors, reading))
        if sensors:
            recordings[-1].arranged(sensors)  # A missing column is an error now, and not in every trial.
    return recordings if sensors else align_recordings(recordings)


def _part(recording: Recording, rows: slice) -> Recording:
    times = None if recording.times is None else recording.times[rows]
    held = None if recording.held is None else recording.held[rows]
    return replace(recording, values=recording.values[rows], times=times, held=held)


def _learn(
    stretches: Sequence[Stretch], period: float | None, config: Config | None, notes: list[str]
) -> tuple[Model, list[Stretch]]:
    """Fit the healthy rows of the history's first part. Returns the model, and the rest of the history."""
    names = tuple(config.numbers) if config else stretches[0].recording.names
    left = min(int(LEARNED_SHARE * sum(len(one.recording.values) for one in stretches)), MOST_LEARNED_ROWS)
    setup, runs, rest, used, skipped = FitSetup(config), [], [], 0, 0
    for recording, faults in stretches:
        is_healthy, cut = (
            AlarmHistory(faults, len(recording.values)).healthy,
            min(left, len(recording.values)),
        )
        # No fault is cut in two, so the scored part begins in health.
        cut += int(np.argmax(np.append(is_healthy[cut:], True))) if cut else 0
        left, used, skipped = max(left - cut, 0), used + cut, skipped + sum(one.start < cut for one in faults)
        first = setup.without_stops(_part(recording.arranged(names), slice(cut)))
        if is_healthy[:cut].any():
            timed = Timed.from_times(first.values.copy(), first.times, period)
            notes += blank_markers(names, timed.values)[0]
            runs.append(Timed(timed.values[is_healthy[:cut]], timed.cycles[is_healthy[:cut]]))
        later = [KnownFault(one.start - cut, one.end - cut, one.mode) for one in faults if one.start >= cut]
        rest += [Stretch(_part(recording, slice(cut, None)), later)] * (cut < len(recording.values))
    if not (runs and rest):
        raise InputError("the history has too few healthy rows to learn from and then score; give --model")
    roles = setup.role("context"), setup.role("counters"), setup.role("angles")
    model = fit_model(names, runs, None, period, "informed", None, *roles, assets=setup.assets).model
    notes.append(
        f"with no model, the {sum(len(run.values) for run in runs):,} healthy rows among the first {used:,} were "
        f"learned; those rows{f' and their {skipped} fault(s)' * bool(skipped)} are not scored"
    )
    return (build_model(config, model, notes) if config else None) or model, rest


def _settings(model: Model, config: Config | None, options: BacktestOptions) -> list[Setting]:
    own = (
        Setting.for_config(config, model) if config else Setting(model, 1, 0, model.fitted_for or "informed")
    )
    if options.budgets:
        settings = [own.on_budget(budget, options.quiet_budget) for budget in options.budgets]
    elif options.quiet_budget:
        settings = [own.on_budget(None if config else len(model.sensors), options.quiet_budget)]
    elif config and not own.is_plain and (own.keys("budget") or own.keys("quiet_budget")):
        settings = [own, *_around(config, model)]
    else:
        settings = [*map(own.on_budget, _usual_budgets(model, config)), *([own] if config else [])]
    for one in settings:
        one.check()
    distinct = {(one.budget_text, one.quiet_text): one for one in settings}
    return sorted(distinct.values(), key=lambda one: one.quiet_budget or one.budget)


def _around(config: Config, model: Model) -> Iterator[Setting]:
    """Half and twice what the config spends, unless a quiet budget would then pass its budget."""
    for factor in (0.5, 2.0):
        with suppress(InputError):
            yield Setting.for_config(config.spending_times(factor), model)


def _usual_budgets(model: Model, config: Config | None) -> list[int]:
    gates = len(config.gates) > 0 if config else False
    return [
        min(max(round(share * len(model.sensors)), 1 + 2 * gates), len(model.sensors))
        for share in SHARES_TRIED
    ]


def _usual_horizons(config: Config | None, period: float | None, healthy_rows: int) -> list[int]:
    """One that the history can test, and the one that would be deployed."""
    every = (config.monitor if config else MonitorSettings(name="backtest")).false_alarm_every
    deployed = round(every.seconds / (period or 1.0)) if isinstance(every, Span) else every
    testable = max(int(float(f"{healthy_rows / HORIZONS_HELD:.1g}")), SHORTEST_HORIZON)
    return [testable, deployed] if deployed > 2 * testable else [max(deployed, SHORTEST_HORIZON)]


def _with_added(
    stretches: Sequence[Stretch], settings: Sequence[Setting], seed: int, notes: list[str]
) -> list[Stretch]:
    model, random, changed, count = settings[0].model, np.random.default_rng(seed), [], 0
    sweep = max(len(model.sensors) / (one.quiet_budget or one.budget) for one in settings)
    length = int(np.clip(ADDED_SWEEPS * sweep, USUAL_ROWS, LONGEST_ADDED))
    roles = {*model.context, *model.counters, *model.angles}
    plain = [name for number, name in enumerate(model.sensors) if model.known[number] and number not in roles]
    for recording, _ in stretches:
        found = [column for column in recording.find_columns(plain) if column is not None]
        found = found if recording.has_header else [model.sensors.index(name) for name in plain]
        sds = {j: float(np.nanstd(recording.values[:, j])) for j in analogue_columns(recording.values, found)}
        if sds and count < MOST_ADDED:
            rows, added = with_added_faults(
                recording.values, (), sds, random, range(count, MOST_ADDED), length
            )
            count += len(added)
            if added:
                changed.append(Stretch(replace(_part(recording, slice(len(rows))), values=rows), list(added)))
    if count:
        notes.append(
            f"with no known faults, faults of single sensors were added, {count} in all and {length} rows long: {KINDS}"
        )
    return changed
