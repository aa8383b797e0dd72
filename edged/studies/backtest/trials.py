"""Runs several ways of watching over one history, and scores each."""

import json
import math
import multiprocessing
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from edged.alarms.events import Document
from edged.config.amounts import amount_text
from edged.config.source_map import Spending
from edged.detection.model import Model
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.range_chart import limits_of
from edged.studies.backtest.score import Score, score, total_of
from edged.studies.reader import Reader, Setting
from edged.studies.replay import Replay
from edged.studies.simulation import usable_cores
from edged_drivers.files.recordings import Recording

Way = Literal["chosen", "in-turn", "everything", "limits"]
WAYS: dict[Way, str] = {
    "chosen": "edged",
    "in-turn": "polling in turn",
    "everything": "reading everything",
    "limits": "high and low limits",
}


class Stretch(NamedTuple):
    """One file of the history, or the part of it that was not learned from."""

    recording: Recording
    faults: Sequence[KnownFault]


@dataclass(frozen=True)
class History:
    stretches: Sequence[Stretch]
    with_added: Sequence[Stretch]
    """Copies of them with faults added, where it has no known ones. False alarms are not counted on these."""
    answer_after: int
    seed: int
    period: float | None
    """Seconds a row."""


class Trial(NamedTuple):
    way: Way
    setting: Setting


class Outcome(Document):
    way: Way
    budget: str | None
    quiet_budget: str | None
    false_alarm_every_rows: int | None
    config: str | None
    """The TOML that gives these budgets and this horizon."""
    spent: dict[str, float]
    """In a row, on average: `reads`, `requests`, `wake_ups` and `bus_seconds`."""
    cost: float = 1.0
    """As a share of reading everything: of the wake-ups or the bus time, the mean of both, or else of the reads."""
    faults: int
    caught: int
    median_delay_rows: float | None
    mean_delay_rows: float | None
    """The geometric mean, from 1 for an alarm in a fault's first row. A miss counts as the fault's length."""
    nameable: int
    named: int
    wrong: int
    false_alarms: int
    promised_false_alarms: float | None
    breaks_promise: bool
    healthy_rows: int
    false_alarm_share: float | None


def trials_of(settings: Sequence[Setting], horizons: Sequence[int]) -> list[Trial]:
    """Each of the `settings` at each horizon, beside its yardsticks."""
    trials, count = [], len(settings[0].model.sensors)
    for horizon in horizons:
        for setting in settings:
            trials.append(Trial("chosen", replace(setting, false_alarm_every=horizon)))
            trials.append(Trial("in-turn", replace(setting, false_alarm_every=horizon, method="round-robin")))
        whole = replace(settings[0], false_alarm_every=horizon, method="round-robin").on_budget(count)
        trials.append(Trial("everything", whole))
    return [*trials, Trial("limits", trials[-1].setting)]


def run_trial(trial: Trial, history: History) -> Outcome:
    way, setting = trial
    watch = _watch_with_limits if way == "limits" else _watch
    healthy, spent = watch(setting, history.stretches, history)
    faults = healthy.faults
    if history.with_added:
        faults = watch(setting, history.with_added, history)[0].faults
    delays = [fault.delay for fault in faults if fault.delay is not None]
    lengths = [1 + (one.fault.end - one.fault.start if one.delay is None else one.delay) for one in faults]
    has_budget = way in ("chosen", "in-turn")
    return Outcome(
        way=way,
        budget=setting.budget_text if has_budget else None,
        quiet_budget=setting.quiet_text if has_budget else None,
        false_alarm_every_rows=None if way == "limits" else setting.false_alarm_every,
        spent={unit: round(amount, 6) for unit, amount in spent._asdict().items()},
        config=None if way == "limits" else _config_lines(setting, history.period, has_budget),
        faults=len(faults),
        caught=len(delays),
        median_delay_rows=statistics.median(delays) if delays else None,
        mean_delay_rows=round(statistics.geometric_mean(lengths), 1) if lengths else None,
        nameable=sum(fault.nameable for fault in faults),
        named=sum(fault.named for fault in faults),
        wrong=0 if history.with_added else sum(fault.wrong for fault in faults),
        false_alarms=len(healthy.false_alarms),
        promised_false_alarms=None if way == "limits" else round(healthy.promised, 4),
        breaks_promise=way != "limits" and healthy.breaks_promise,
        healthy_rows=healthy.healthy_rows,
        false_alarm_share=round(healthy.rows_in_alarm / healthy.healthy_rows, 4)
        if healthy.healthy_rows
        else None,
    )


def _with_costs(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Against what reading everything did spend, which is less where cells are empty or the plant stands."""
    whole = next(one.spent for one in outcomes if one.way == "everything")
    units = [unit for unit in ("wake_ups", "bus_seconds") if whole[unit]] or ["reads"]

    def with_cost(one: Outcome) -> Outcome:
        spent = whole if one.way == "limits" else one.spent
        cost = statistics.fmean(spent[unit] / (whole[unit] or 1.0) for unit in units)
        return one.model_copy(update={"spent": spent, "cost": round(cost, 4)})

    return list(map(with_cost, outcomes))


def _config_lines(setting: Setting, period: float | None, has_budget: bool) -> str:
    every = setting.false_alarm_every
    days = every * period / 86400 if period else 0.5
    tables: dict[str | None, list[str]] = {None: []}
    for key in ("budget", "quiet_budget") if has_budget else ():
        for source, amount in setting.keys(key).items():
            text = amount_text(amount)
            tables.setdefault(source, []).append(
                f"{key} = {text if isinstance(amount, int | float) else json.dumps(text)}"
            )
    tables[None].append(
        f'false_alarm_every = "{days:g}d"' if days.is_integer() else f"false_alarm_every = {every}"
    )
    headings = {
        source: f"[sources.{json.dumps(source, ensure_ascii=False)}]" if source else "[monitor]"
        for source in tables
    }
    lines = [line for source, own in tables.items() for line in (headings[source], *own)]
    if not has_budget:
        return "\n".join([*lines, "# Remove any budget or quiet_budget, so that every sensor is read."])
    return "\n".join(lines + ["# Remove any other budget or quiet_budget."] * bool(setting.config))


def _watch(setting: Setting, stretches: Sequence[Stretch], history: History) -> tuple[Score, Spending]:
    """One monitor goes through the files in turn, and keeps what it has learned and been told."""
    monitor, config = setting.monitor(setting.threshold(), history.seed), setting.config
    reader, scores = Reader(monitor, config), list[tuple[Score, Operator]]()
    for recording, faults in stretches:
        monitor.reset()
        alarms, modes = AlarmHistory(faults, len(recording.values)), _known_modes(setting.model, scores)
        operator = Operator(alarms, monitor, history.answer_after, labels=not history.with_added)
        replay = Replay(recording, monitor, "backtest", config.suspend if config else None, config, reader)
        for _ in replay.events(None, alarms, operator):
            pass
        scores.append((score(alarms, setting.false_alarm_every, modes, operator.answers), operator))
    return total_of([found for found, _ in scores]), reader.spent_a_cycle


def _known_modes(model: Model, earlier: Sequence[tuple[Score, Operator]]) -> set[str]:
    taught = (one.mode for _, operator in earlier for one in operator.answers if one.mode and not one.refusal)
    return {*model.mode_names, *taught}


def _watch_with_limits(
    setting: Setting, stretches: Sequence[Stretch], history: History
) -> tuple[Score, Spending]:
    """It counts no spending, since limits are given that of reading everything."""
    chart, scores = limits_of(setting.model), []
    for recording, faults in stretches:
        chart.reset()
        alarms = AlarmHistory(faults, len(recording.values))
        operator = Operator(alarms, chart, history.answer_after, labels=False)
        for number, row in enumerate(recording.arranged(setting.model.sensors).values):
            events = chart.observe(row)
            alarms.note(number, events)
            operator.attend(number, events)
        scores.append(score(alarms, math.inf, ()))
    return total_of(scores), Spending()


_work: tuple[Sequence[Trial], History] | None = None  # For forked workers, since a config cannot be pickled.


def _run_numbered(number: int) -> Outcome:
    assert _work
    return run_trial(_work[0][number], _work[1])


@contextmanager
def running(
    trials: Sequence[Trial], history: History
) -> Iterator[Callable[[Callable[[], None]], list[Outcome]]]:
    """Starts a worker on each core, which must come before any thread. Gives a call that waits for the outcomes.

    That call takes another, which it makes each time that a trial has ended.
    """
    global _work
    for setting in {trial.setting.is_plain: trial.setting for trial in trials}.values():
        Reader(setting.monitor(math.inf, 0), setting.config).plan()  # So that no kernel is compiled twice.
    _work = trials, history
    pool = ProcessPoolExecutor(min(usable_cores(), len(trials)), multiprocessing.get_context("fork"))
    futures = [pool.submit(_run_numbered, number) for number in range(len(trials))]

    def wait(advance: Callable[[], None]) -> list[Outcome]:
        for future in as_completed(futures):
            future.result()
            advance()
        return _with_costs([future.result() for future in futures])

    try:
        yield wait
    finally:
        pool.shutdown(cancel_futures=True)
        _work = None
