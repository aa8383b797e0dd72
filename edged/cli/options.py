"""Arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.alarms.priority import SEVERITIES
from edged.errors import InputError

if TYPE_CHECKING:
    from edged.config.amounts import Amount, QuietAmount
    from edged_drivers.shared.broker import BrokerSettings

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The monitor's TOML file.")]
BUDGET_HELP = 'Reads a cycle; or with --config, bus time such as 80ms, or "2 requests".'
BudgetsOption = Annotated[list[str] | None, typer.Option(metavar="Q", help=f"{BUDGET_HELP} May be repeated.")]
AnswerAfterOption = Annotated[
    str | None,
    typer.Option(metavar="DELAY", help="How long the operator takes: rows, or a time. 30 rows by default."),
]
QuietBudgetOption = Annotated[
    str | None, typer.Option(metavar="Q", help="The same while nothing is suspected. It may be a fraction.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON Lines and nothing else.")]
BrokerOption = Annotated[str, typer.Option("--broker", metavar="URL", help="The broker.")]
MqttConfigOption = Annotated[
    Path | None, typer.Option("--config", "-c", help="Use this config's [mqtt] table.")
]
PrefixOption = Annotated[str, typer.Option("--prefix", help="The topics' prefix.")]


def seconds_of(option: str, text: str) -> float:
    from edged_drivers.shared.text.durations import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error


def fleet_of(broker: str, config: Path | None, prefix: str) -> "tuple[BrokerSettings, str]":
    """The broker and the prefix that these options name. A config overrules the other two."""
    from edged.studies.fleet import broker_settings

    if "+" in prefix or "#" in prefix:
        raise InputError("--prefix: leave out + and #")
    if not config:
        return broker_settings(broker), prefix
    from edged.config.load import load_mqtt

    settings = load_mqtt(config)
    return settings, settings.prefix


def severity_of(text: str) -> str:
    if text.lower() not in SEVERITIES:
        raise InputError(f"--severity: {text!r} is not a severity; choose from {', '.join(SEVERITIES)}")
    return text.lower()


def check_output(out: Path, inputs: Iterable[Path], what: str, option: str = "--out") -> None:
    """Fail before the work, and not after it. `what` says what the inputs are."""
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{option} {out}: name a file in a folder that exists")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{option} {out} would overwrite {what}; name another file")


def budgets_of(budget: str | None, quiet: str | None = None) -> "tuple[Amount | None, QuietAmount | None]":
    """What --budget and --quiet-budget say."""
    from edged.config.amounts import parse_budget, parse_quiet_budget

    option = "--budget"
    try:
        most = None if budget is None else parse_budget(budget)
        option = "--quiet-budget"
        return most, None if quiet is None else parse_quiet_budget(quiet)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from error
