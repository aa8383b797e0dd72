"""A backtest's result: one JSON object, and the same in words."""

import statistics
from collections import Counter
from collections.abc import Iterator

from edged.alarms.events import Document, Payload, timestamp
from edged.studies.backtest.history import AlarmHistory
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.score import FaultScore, score
from edged.studies.replay import Replay
from edged.text import some_of
from edged_drivers.shared.text.durations import format_duration

MOST_LISTED = 10


class FaultResult(Document):
    start: int
    end: int
    recovered: int
    """The first row after it that counts as healthy."""
    start_time: str | None
    mode: str | None
    caught: bool
    delay_rows: int | None
    delay_seconds: float | None
    alarms: int
    already_in_alarm: bool
    names: tuple[str, ...]
    nameable: bool
    named: bool
    wrong: bool
    misnamed_rows: tuple[int, ...] = ()
    """The rows in which the alarms were raised that gave it a wrong name."""
    assets: tuple[str, ...] = ()
    """Those on which its alarms were raised."""


class FalseAlarm(Document):
    row: int
    time: str | None
    rows: int
    """For how long it stood."""
    sensors: tuple[str, ...]
    asset: str | None = None


class AnswerGiven(Document):
    row: int
    action: str
    raised: int
    """The row in which its alarm was raised."""
    mode: str | None
    refusal: str | None


class Backtest(Document):
    rows: int
    period_seconds: float | None
    attended: bool
    answer_after_rows: int | None
    faults: int
    caught: int
    median_delay_rows: float | None
    nameable: int
    named: int
    wrong: int
    false_alarms: int
    promised_false_alarms: float
    breaks_promise: bool
    healthy_rows: int
    false_alarm_rows: int
    false_alarm_share: float | None
    recovery_alarms: int
    each_fault: tuple[FaultResult, ...]
    each_false_alarm: tuple[FalseAlarm, ...]
    answers: tuple[AnswerGiven, ...]


class BacktestLine(Payload):
    """The last line of `edged replay --labels --json`."""

    backtest: Backtest


def summarise(run: Replay, history: AlarmHistory, operator: Operator | None) -> Backtest:
    monitor, times, period = run.monitor, run.recording.times, run.recording.period
    answers = operator.answers if operator else []
    result = score(history, monitor.false_alarm_every, monitor.model.mode_names, answers)

    def time_of(row: int) -> str | None:
        return None if (seconds := run.date_of(row)) is None else timestamp(seconds)

    def seconds_to_alarm(each: FaultScore) -> float | None:
        if each.delay is None:
            return None
        if times is not None:
            return round(float(times[each.alarms[0].raised] - times[each.fault.start]), 6)
        return period and each.delay * period

    delays = [each.delay for each in result.faults if each.delay is not None]
    return Backtest(
        rows=history.rows,
        period_seconds=period,
        attended=operator is not None,
        answer_after_rows=operator.delay if operator else None,
        faults=len(result.faults),
        caught=len(delays),
        median_delay_rows=statistics.median(delays) if delays else None,
        nameable=sum(each.nameable or each.named for each in result.faults),
        named=sum(each.named for each in result.faults),
        wrong=sum(each.wrong for each in result.faults),
        false_alarms=len(result.false_alarms),
        promised_false_alarms=result.promised,
        breaks_promise=result.breaks_promise,
        healthy_rows=result.healthy_rows,
        false_alarm_rows=result.rows_in_alarm,
        false_alarm_share=result.rows_in_alarm / result.healthy_rows if result.healthy_rows else None,
        recovery_alarms=result.recovery_alarms,
        each_fault=tuple(
            FaultResult(
                start=each.fault.start,
                end=each.fault.end,
                recovered=min(each.fault.recovered, history.rows),
                start_time=time_of(each.fault.start),
                mode=each.fault.mode,
                caught=each.caught,
                delay_rows=each.delay,
                delay_seconds=seconds_to_alarm(each),
                alarms=len(each.alarms),
                already_in_alarm=each.already_in_alarm,
                names=each.names,
                nameable=each.nameable,
                named=each.named,
                wrong=each.wrong,
                misnamed_rows=tuple(alarm.raised for alarm in each.misnamed),
                assets=tuple(dict.fromkeys(alarm.asset for alarm in each.alarms if alarm.asset)),
            )
            for each in result.faults
        ),
        each_false_alarm=tuple(
            FalseAlarm(
                row=alarm.raised,
                time=time_of(alarm.raised),
                rows=alarm.ended - alarm.raised,
                sensors=tuple(sorted(alarm.sensors)),
                asset=alarm.asset,
            )
            for alarm in result.false_alarms
        ),
        answers=tuple(
            AnswerGiven(row=a.row, action=a.action, raised=a.alarm.raised, mode=a.mode, refusal=a.refusal)
            for a in answers
        ),
    )


def fault_table(result: Backtest) -> list[tuple[str, ...]]:
    """A header, and a line for each fault."""
    lines = [("Rows", "From (UTC)", "Fault", "Caught", "Named")]
    for fault in result.each_fault:
        if fault.delay_rows is None:
            caught = "no; an earlier alarm stood" if fault.already_in_alarm else "no"
        else:
            caught = f"after {_rows(fault.delay_rows, fault.delay_seconds)}"
            caught += f"; {fault.alarms:,} alarms" if fault.alarms > 1 else ""
            caught += f" on {some_of(fault.assets)}" if fault.assets else ""
        name = ", ".join(fault.names) + " (wrong)" * fault.wrong
        if fault.caught and not name:
            name = "unknown" + " (a new mode)" * bool(fault.mode and not fault.nameable)
        since = (fault.start_time or "")[:19].replace("T", " ")
        lines.append((f"{fault.start:,} to {fault.end:,}", since, fault.mode or "-", caught, name or "-"))
    is_dated = any(fault.start_time for fault in result.each_fault)
    return [line if is_dated else (line[0], *line[2:]) for line in lines]


def totals(result: Backtest) -> Iterator[tuple[str, str]]:
    def span(rows: float) -> str:
        return _rows(rows, result.period_seconds and rows * result.period_seconds)

    delay = result.median_delay_rows
    yield (
        "Faults caught",
        (f"{result.caught:,} of {result.faults:,}" if result.faults else "none was listed")
        + ("" if delay is None else f"; median delay {span(delay)}"),
    )
    if any(fault.mode for fault in result.each_fault):
        known = f"{result.named:,} of the {result.nameable:,} whose mode was known"
        yield "Named", f"{known if result.nameable else 'no mode was known'}; {result.wrong:,} named wrongly"
    if result.false_alarm_share is None:
        yield "False alarms", "cannot be judged: every row is in a fault, or in the recovery from one"
    else:
        allowed = f"{float(f'{result.promised_false_alarms:.2g}'):g}"
        verdict = "; that is more than chance explains" * result.breaks_promise
        if not result.false_alarms and result.promised_false_alarms < 1:
            verdict = "; that is too short to test the promise"
        yield (
            "False alarms",
            f"{result.false_alarms:,} in {span(result.healthy_rows)} of health, "
            f"where the promise allows {allowed} on average{verdict}",
        )
        if result.false_alarms:
            rows = ", ".join(
                f"{alarm.row} ({alarm.asset})" if alarm.asset else str(alarm.row)
                for alarm in result.each_false_alarm[:MOST_LISTED]
            )
            yield "At rows", rows + " and more" * (result.false_alarms > MOST_LISTED)
        share = f"{result.false_alarm_share:.1%} of the healthy rows"
        yield "In false alarm", f"{span(result.false_alarm_rows)}, {share}"
    if result.recovery_alarms:
        yield "Not judged", f"{result.recovery_alarms:,} raised while the plant recovered from a fault"
    if result.answer_after_rows is not None:
        done = Counter(answer.action for answer in result.answers if not answer.refusal)
        yield (
            "Operator",
            f"accepted {done['accept']:,}, labelled {done['label']:,} and reset {done['reset']:,}, "
            f"taking {span(result.answer_after_rows)} to answer",
        )
    if refused := [answer for answer in result.answers if answer.refusal]:
        first = refused[0]
        yield (
            "Refused",
            f"{len(refused):,}; the first was `{first.action}` at row {first.row}: {first.refusal}",
        )


def describe(result: Backtest) -> Iterator[str]:
    if result.each_fault:
        table = fault_table(result)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            yield "  ".join(map(str.ljust, line, widths)).rstrip()
        yield ""
    for name, text in totals(result):
        yield f"{name:<16}{text}"


def _rows(count: float, seconds: float | None) -> str:
    number = f"{count:,.1f}".removesuffix(".0")
    return f"{number} row{'s' * (count != 1)}" + (f" ({format_duration(seconds)})" if seconds else "")
