"""`edged replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.cli.file_options import with_file_options
from edged.cli.options import BUDGET_HELP, AnswerAfterOption, JsonOption, QuietBudgetOption, budgets_of
from edged.errors import InputError
from edged.text import printable, spending_text

if TYPE_CHECKING:
    from edged_drivers.files.recordings import RecordingOptions


@with_file_options
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a video.")],
    model: Annotated[Path | None, typer.Option(help="A model from `edged fit`.")] = None,
    config: Annotated[Path | None, typer.Option(help="Take the model and settings from this config.")] = None,
    budget: Annotated[str | None, typer.Option(metavar="Q", help=BUDGET_HELP)] = None,
    quiet_budget: QuietBudgetOption = None,
    false_alarm_every: Annotated[
        str | None, typer.Option(help='A number of rows, or a time such as "30d".')
    ] = None,
    method: Annotated[str | None, typer.Option(help="The method; informed by default.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Breaks ties between sensors.")] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column to pass over.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Also write a report.")] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Score against known faults: a CSV of start, end and perhaps mode."
        ),
    ] = None,
    attended: Annotated[
        bool, typer.Option("--attended", help="With --labels: play an operator who answers the alarms.")
    ] = False,
    answer_after: AnswerAfterOption = None,
    as_json: JsonOption = False,
    file_options: "RecordingOptions | None" = None,
) -> None:
    """Run the daemon's monitor over a recording, showing it only the cells that it asks for."""
    from rich.console import Console
    from rich.progress import Progress

    from edged.alarms.export import event_line
    from edged.cli.replay_setup import ReplayOptions, set_up_backtest, set_up_replay
    from edged.studies.backtest.summary import BacktestLine, describe, summarise

    if attended and not labels:
        raise InputError("--attended needs --labels, to tell true alarms from false ones")
    if answer_after and not attended:
        raise InputError("--answer-after is for --attended; add that, or leave it out")
    if labels and not labels.exists():
        raise InputError(f"--labels: there is no file {labels}")
    if report and not report.parent.is_dir():
        raise InputError(f"--report: there is no folder {report.parent}")
    most, quiet = budgets_of(budget, quiet_budget)
    options = ReplayOptions(
        model, config, most, false_alarm_every, method, seed, tuple(ignore or ()), file_options, quiet
    )
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Reading", total=1.0)
        run, notes = set_up_replay(file, options, lambda done: bar.update(task, completed=done))
    history = operator = None
    if labels:
        history, operator = set_up_backtest(run, labels, attended, answer_after, file_options, notes)
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)

    story = None
    if report:
        from edged.studies.report import Report

        story = Report(run.recording, run.monitor, file.name, notes, run.catalogue, run.limits, run.reader)
    events = []
    for event in run.events(story.record if story else None, history, operator):
        events.append(event)
        print(event.to_json() if as_json else event_line(event.model_dump()))
    result = summarise(run, history, operator) if history else None
    if result and as_json:
        print(BacktestLine(backtest=result).to_json())
    elif result:
        print(*[""] * bool(events), *map(printable, describe(result)), sep="\n")
    if story and report:
        story.write(report, events, result)
    print(f"spent {spending_text(**run.reader.spending)} of reading everything", file=sys.stderr)
    promise = f"one false alarm allowed in {run.monitor.false_alarm_every:,} rows"
    raised = sum(event.event == "raised" for event in events)
    print(f"{len(run.recording.values):,} rows, alarms raised: {raised} ({promise})", file=sys.stderr)
