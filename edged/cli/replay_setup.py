"""Settles a replay's model and settings from the command line, a config, or both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from edged.config.amounts import Amount, QuietAmount, Span, parse_count_or_span
from edged.config.load import load_config
from edged.config.model import build_model, periods_agree
from edged.config.paths import state_directory
from edged.config.plant import Config
from edged.config.training import provenance_of
from edged.daemon.control.client import find_state_directory
from edged.daemon.storage.baseline import find_baseline, has_run_with
from edged.detection.model import Model
from edged.errors import InputError, UnavailableError
from edged.learning.schedule import schedule_zone
from edged.studies.backtest.history import AlarmHistory
from edged.studies.backtest.labels import read_labels
from edged.studies.backtest.operator import ANSWER_AFTER, Operator
from edged.studies.reader import Setting
from edged.studies.replay import Replay
from edged_drivers.files.recordings import RecordingOptions, read_recording
from edged_drivers.files.recordings.markers import find_markers, marker_doubts
from edged_drivers.files.recordings.options import NO_GUESSING
from edged_drivers.shared.text.durations import format_duration


@dataclass(frozen=True)
class ReplayOptions:
    """Each overrules the config."""

    model: Path | None = None
    config: Path | None = None
    budget: Amount | None = None
    false_alarm_every: str | None = None
    method: str | None = None
    seed: int | None = None
    ignore: tuple[str, ...] = ()
    file_options: RecordingOptions | None = None
    quiet_budget: QuietAmount | None = None


def set_up_replay(
    file: Path, options: ReplayOptions, progress: Callable[[float], None] | None = None
) -> tuple[Replay, list[str]]:
    """Return the replay, and what the user should be told about it."""
    notes: list[str] = []
    config = load_config(options.config) if options.config else None
    if config:
        model = model_of(config, options.model, notes)
        spec = Setting.for_config(config, model)
    elif options.model and options.budget and options.false_alarm_every:
        model = Model.load(options.model)
        spec = Setting(model, 1, 0, model.fitted_for or "informed")
    else:
        raise InputError("give --model, --budget and --false-alarm-every, or give --config")
    spec = replace(spec, method=options.method or spec.method).on_budget(options.budget, options.quiet_budget)

    reading = reading_options(options.file_options, model, config)
    recording = read_recording(file, options.ignore, progress, model.sensors, reading)
    period = recording.period or model.period or (config.monitor.cycle if config else None)
    notes += period_notes(period, model)
    if options.false_alarm_every:
        spec = replace(spec, false_alarm_every=cycles_of(options.false_alarm_every, period))

    seed = options.seed if options.seed is not None else config.monitor.seed if config else 0
    name = config.monitor.name if config else "replay"
    replay = Replay(
        recording,
        spec.monitor(None if spec.has_own_threshold else spec.bound(), seed),
        name,
        config.suspend if config else None,
        spec.config,
    )
    if schedule_zone(model, config.monitor.schedule if config else None) and replay.date_of(0) is None:
        notes.append("the recording has no dates, so the weekly schedule is not watched")
    if (threshold := spec.threshold()) is not None:
        replay.monitor.threshold = threshold
    # The daemon too would take an undeclared marker for a reading, so the replay does.
    if not reading or NO_GUESSING not in reading.invalid:
        notes += marker_doubts(replay.recording.names, find_markers(replay.recording.values))
    return replay, [*notes, *replay.recording.notes]


def reading_options(
    given: RecordingOptions | None, model: Model, config: Config | None
) -> RecordingOptions | None:
    """How to read a recording for this model."""
    if given and given.on_change and not given.period:
        given = given.model_copy(update={"period": model.period})
    zone = schedule_zone(model, config.monitor.schedule if config else None)
    if zone and not (given and given.time_zone):  # A stamp with no offset is on the plant's own clock.
        given = (given or RecordingOptions()).model_copy(update={"time_zone": zone})
    return given


def period_notes(period: float | None, model: Model) -> list[str]:
    if not (period and model.period) or periods_agree(period, model.period):
        return []
    return [
        f"the model was learned at a sample period of {format_duration(model.period)}, but the recording's is "
        f"{format_duration(period)}; false alarms may come more often than asked"
    ]


def set_up_backtest(
    run: Replay,
    labels: Path,
    attended: bool,
    answer_after: str | None,
    options: RecordingOptions | None,
    notes: list[str],
) -> tuple[AlarmHistory, Operator | None]:
    recording, model = run.recording, run.monitor.model
    faults, assumed = read_labels(labels, recording, model.mode_names, options)
    notes += assumed
    history = AlarmHistory(faults, len(recording.values))
    delay = answer_delay(answer_after, recording.period or model.period)
    return history, Operator(history, run.monitor, delay) if attended else None


def answer_delay(text: str | None, period: float | None) -> int:
    """The rows that --answer-after gives the operator."""
    return max(1, cycles_of(text, period, "--answer-after")) if text else ANSWER_AFTER


def model_of(config: Config, fitted: Path | None, notes: list[str]) -> Model:
    if (model := model_if_any(config, fitted, notes)) is None:
        raise InputError(
            f"{config.path} has no model and no means, and none was learned yet; make one with `edged fit`"
        )
    return model


def model_if_any(config: Config, fitted: Path | None, notes: list[str]) -> Model | None:
    settings = config.monitor
    try:
        state = find_state_directory(config.path, None)
    except UnavailableError:
        state = state_directory(settings.name, settings.state_dir)
    provenance = provenance_of(config)
    if fitted:
        model = build_model(
            replace(config, monitor=settings.model_copy(update={"model": fitted})), notes=notes
        )
    else:
        learned = find_baseline(state, provenance)
        baseline = learned and learned.under(provenance)
        model = build_model(config, baseline, notes, has_run_with(state, provenance))
    return model


def cycles_of(text: str, period: float | None, option: str = "--false-alarm-every") -> int:
    try:
        every = parse_count_or_span(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error
    if not isinstance(every, Span):
        return every
    if not period:
        raise InputError(f"{option}: the recording has no time column, so give a number of rows")
    return round(every.seconds / period)
