"""`edged backtest`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.cli.file_options import with_file_options
from edged.cli.options import (
    AnswerAfterOption,
    BudgetsOption,
    JsonOption,
    QuietBudgetOption,
    budgets_of,
    check_output,
)
from edged.errors import InputError
from edged.text import printable, table_lines

if TYPE_CHECKING:
    from edged_drivers.files.recordings import RecordingOptions

MOST_TRIED = 8  # Budgets, and horizons.


@with_file_options
def backtest(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The history, oldest first.")],
    config: Annotated[
        Path | None, typer.Option(help="Take the model, costs and settings from this config.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(help="A model from `edged fit`. With none, the history's first third is learned."),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Known faults: a CSV of start, end, and perhaps mode and file. With none, faults are added.",
        ),
    ] = None,
    budget: BudgetsOption = None,
    quiet_budget: QuietBudgetOption = None,
    false_alarm_every: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help='A number of rows, or a time such as "30d". May be repeated.'),
    ] = None,
    answer_after: AnswerAfterOption = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column to pass over.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")] = 0,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Also write a report.")] = None,
    as_json: JsonOption = False,
    file_options: "RecordingOptions | None" = None,
) -> None:
    """Try several budgets and horizons on your own history, beside other ways of watching, and recommend one."""
    from edged.cli.backtest_setup import BacktestOptions, set_up
    from edged.studies.backtest.decision import DecisionLine, decide
    from edged.studies.backtest.decision_page import decision_page
    from edged.studies.backtest.trials import running

    if max(len(budget or ()), len(false_alarm_every or ())) > MOST_TRIED:
        raise InputError(
            f"a backtest tries at most {MOST_TRIED} budgets and {MOST_TRIED} horizons; give fewer"
        )
    if labels and not labels.exists():
        raise InputError(f"--labels: there is no file {labels}")
    if report:
        check_output(report, [*files, *filter(None, (config, model, labels))], "an input", "--report")
    most = tuple(filter(None, (budgets_of(text)[0] for text in budget or ())))
    quiet, horizons = budgets_of(None, quiet_budget)[1], tuple(false_alarm_every or ())
    options = BacktestOptions(
        config, model, labels, most, quiet, horizons, answer_after, tuple(ignore or ()), seed, file_options
    )
    trials, history, notes = set_up(files, options, _say)
    for note in notes:
        _say(f"note: {note}")

    ended = iter(range(1, len(trials) + 1))
    with running(trials, history) as wait:
        outcomes = wait(lambda: _say(f"Trial {next(ended)} of {len(trials)} is done", is_passing=True))
    rows = sum(len(stretch.recording.values) for stretch in history.stretches)
    decision = decide(
        [file.name for file in files], rows, history.period, outcomes, bool(history.with_added), notes
    )
    if as_json:
        print(DecisionLine(decision=decision).to_json())
    else:
        marks = ["", *(" <" * (number == decision.recommended) for number in range(len(outcomes)))]
        print(
            *(line + mark for line, mark in zip(table_lines(decision.table()), marks, strict=True)),
            "",
            sep="\n",
        )
        advice = ["Recommended:", *decision.config.splitlines(), ""] if decision.config else []
        print(*advice, *decision.reasons, *decision.cautions, sep="\n")
    if report:
        try:
            report.write_text(decision_page(decision), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"--report: {report} cannot be written: {error.strerror}") from error


def _say(line: str, is_passing: bool = False) -> None:
    """On a terminal, a line of progress is written over by the next."""
    print(
        printable(line), end="\r" if is_passing and sys.stderr.isatty() else "\n", file=sys.stderr, flush=True
    )
