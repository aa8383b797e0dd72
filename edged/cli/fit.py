"""`edged fit`: learn a model from recordings."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.cli.file_options import with_file_options
from edged.cli.options import BUDGET_HELP, QuietBudgetOption, budgets_of, check_output
from edged.detection.methods import METHODS
from edged.errors import InputError

if TYPE_CHECKING:
    from edged_drivers.files.recordings import RecordingOptions


@with_file_options
def fit(
    out: Annotated[Path, typer.Option(help="Where to write the model.")],
    healthy: Annotated[
        list[Path] | None, typer.Option(help="A recording of the healthy plant. Repeatable.")
    ] = None,
    mode: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="A recording of a fault, and its name. Repeatable."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A column that is no sensor. Repeatable.")
    ] = None,
    context: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="Drives the plant and is no fault: a set point, the load. Repeatable."
        ),
    ] = None,
    counter: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A total, watched by its rate. Repeatable.")
    ] = None,
    angle: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="In degrees, watched on the circle. Repeatable."),
    ] = None,
    asset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=GLOB",
            help="Sensors that can fail together. Repeatable. With none, those of a large plant are found.",
        ),
    ] = None,
    schedule: Annotated[
        bool,
        typer.Option("--schedule", help="Learn when it runs and stands in the week. Holidays will alarm."),
    ] = False,
    method: Annotated[
        str, typer.Option(help=f"{', '.join(METHODS)}. mtssrp fits the paper's independent Gaussians.")
    ] = "informed",
    rows: Annotated[
        str | None,
        typer.Option(metavar="A:B", help="Learn from data rows A to B-1 of each healthy recording."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="BASE", help="Add the modes to this model, in place of --healthy.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="Q", help=f"{BUDGET_HELP} The threshold is checked at this budget.")
    ] = None,
    quiet_budget: QuietBudgetOption = None,
    config: Annotated[
        Path | None, typer.Option(help="Take the budgets, roles and assets from the config that will run it.")
    ] = None,
    json_lines: Annotated[bool, typer.Option("--json", help="Print the report as one line of JSON.")] = False,
    file_options: "RecordingOptions | None" = None,
) -> None:
    """Learn the healthy plant, and its failure modes, from recordings."""
    if model is None and not healthy:
        raise InputError("give --healthy FILE to learn a plant, or --model BASE to add modes to a model")
    if model is not None and (
        healthy
        or rows
        or context
        or counter
        or angle
        or asset
        or schedule
        or budget
        or quiet_budget
        or config
        or not mode
    ):
        raise InputError(
            "--model adds modes to a model: give it --mode NAME=FILE, "
            "and no --healthy, --rows, --asset, --schedule, --budget, --config or roles"
        )
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    modes, part = [_named_file(text) for text in mode or []], _row_range(rows)
    assets = _assets(asset) if asset else None
    check_output(out, [*(healthy or []), *(path for _, path in modes)], "a recording")

    from rich.console import Console
    from rich.progress import Progress

    from edged.cli.fit_setup import FitSetup
    from edged.learning.files import Files, Plant, fit_plant

    setup = FitSetup.of(config, *budgets_of(budget, quiet_budget))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=1.0)
        files = Files(healthy or [], modes, model, ignore or [], part, file_options)
        plant = Plant(
            context=[*(context or ()), *setup.role("context")],
            counters=[*(counter or ()), *setup.role("counters")],
            angles=[*(angle or ()), *setup.role("angles")],
            schedule=schedule,
            assets=assets or setup.assets,
            deployment=setup,
        )
        result, notes = fit_plant(
            files, plant, method, lambda stage, done: bar.update(task, description=stage, completed=done)
        )
    for note in notes:
        print(note, file=sys.stderr)
    result.model.save(out)
    if json_lines:
        summary = {
            "sensors": result.model.sensors,
            "modes": result.model.mode_names,
            "period": result.model.period,
            "assets": {
                one.name: part.sensors
                for one, part in zip(result.model.assets, result.model.parts, strict=False)
            },
        }
        print(json.dumps({"model": str(out), **summary, "report": result.report}))
    else:
        print(*result.report, f"Wrote {out}.", sep="\n")


def _named_file(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not name.strip() or not path:
        raise InputError(f"--mode {text!r} must be NAME=FILE, as in --mode leak=leak.csv")
    return name.strip(), Path(path).expanduser()


def _assets(texts: list[str]) -> dict[str, list[str]]:
    assets: dict[str, list[str]] = {}
    for text in texts:
        name, _, pattern = text.partition("=")
        if not name.strip() or not name.isprintable() or not pattern:
            raise InputError(f"--asset {text!r} must be NAME=GLOB, as in --asset 'pump-3=P03.*'")
        assets.setdefault(name.strip(), []).append(pattern)
    return assets


def _row_range(text: str | None) -> slice:
    if text is None:
        return slice(None)
    first, colon, last = text.partition(":")
    if not colon or not all(end.isdecimal() and len(end) < 16 for end in (first or "0", last or "0")):
        raise InputError(f"--rows {text!r} must be A:B, as in --rows 0:3000; either end may be left out")
    return slice(int(first or 0), int(last) if last else None)
