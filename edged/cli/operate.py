"""`edged status`, `ack`, `shelve`, `unshelve`, `reset`, `reload` and `journal`: one gateway, with no broker."""

import json
import os
import signal
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from edged.cli.options import JsonOption, seconds_of
from edged.errors import InputError, UnavailableError
from edged.text import printable, some_of

Config = Annotated[Path | None, typer.Option("--config", "-c", help="The monitor's config.")]
Name = Annotated[str | None, typer.Option("--name", help="Its name, if several run here.")]
StateDir = Annotated[Path | None, typer.Option("--state-dir", help="Its state directory.")]
GivenConfig = Annotated[Path | None, typer.Argument(metavar="[CONFIG]", help="The same as --config.")]
Alarm = Annotated[
    str,
    typer.Argument(
        metavar="ALARM", help="Its id, the start of its id, its mode, its limit's sensor, or `latest`."
    ),
]


def directory(config: Path | None, name: str | None, state_dir: Path | None) -> Path:
    from edged.daemon.control.client import find_state_directory

    return state_dir or find_state_directory(config, name)


def ask(config: Path | None, name: str | None, state_dir: Path | None, **command: object) -> dict[str, Any]:
    from edged.daemon.control.client import send_command

    return send_command(directory(config, name, state_dir), config, **command)


def _report(result: dict[str, Any], as_json: bool, done: str) -> None:
    print(json.dumps({"ok": True, **result}) if as_json else f"{done} {result.get('alarm', '')}".strip())


def status(
    given: GivenConfig = None,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
    in_full: Annotated[
        bool, typer.Option("--all", help="List each alarm of a group, and each asset.")
    ] = False,
) -> None:
    """Show a running monitor's state, sources and alarms."""
    from edged.cli.status_text import status_lines

    report = ask(given or config, name, state_dir, action="status")
    print(json.dumps(report) if as_json else "\n".join(map(printable, status_lines(report, in_full))))


def ack(
    alarm: Alarm,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Acknowledge an alarm. It stands until the plant recovers."""
    _report(ask(config, name, state_dir, action="ack", alarm=alarm), as_json, "acknowledged")


def shelve(
    alarm: Alarm,
    duration: Annotated[str, typer.Option("--for", help="How long, at most 30d.")] = "1h",
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Set an alarm aside for a while."""
    seconds_of("--for", duration)
    _report(
        ask(config, name, state_dir, action="shelve", alarm=alarm, **{"for": duration}), as_json, "shelved"
    )


def unshelve(
    alarm: Alarm,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Bring back a shelved alarm."""
    _report(ask(config, name, state_dir, action="unshelve", alarm=alarm), as_json, "unshelved")


def reset(
    given: GivenConfig = None,
    relearn: Annotated[bool, typer.Option("--relearn", help="Also learn the baseline again.")] = False,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="Only this asset.")] = None,
    sensor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="With --relearn: only this sensor, which was replaced. It may be a glob."
        ),
    ] = None,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Clear the evidence and the process alarms, after a repair or a change of product."""
    if asset == "":
        raise InputError("--asset needs a name; leave it out to reset the whole plant")
    # A daemon of an earlier release would refuse these fields, even if they were empty.
    scope = {key: value for key, value in (("asset", asset), ("sensors", sensor)) if value}
    result = ask(given or config, name, state_dir, action="reset", relearn=relearn, **scope)
    done = f"reset {some_of(result.get('assets', ()), 10)}".strip()
    if relearn:
        done += f"; learning {some_of(result.get('sensors', ()), 10) or 'the baseline'} again"
    _report(result, as_json, printable(done))


def reload(
    given: GivenConfig = None,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """Have a running monitor take up its config anew, and fail if it refuses."""
    from edged.cli.status_text import PENDING
    from edged.daemon.control.client import NoDaemonError

    try:
        result = ask(given or config, name, state_dir, action="reload")
    except NoDaemonError as error:
        # Under `systemctl reload`, for a daemon that could make no socket.
        if "MAINPID" not in os.environ:
            raise
        os.kill(int(os.environ["MAINPID"]), signal.SIGHUP)
        raise UnavailableError(
            "the daemon was sent SIGHUP, as it has no control socket here; see its log"
        ) from error
    _report(result, as_json, "reloaded" if result["in_force"] else f"accepted; {PENDING}")


def journal(
    given: GivenConfig = None,
    last: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    commands: Annotated[
        bool, typer.Option("--commands", help="Operators' commands and the answers in force, not events.")
    ] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
    config: Config = None,
    name: Name = None,
    state_dir: StateDir = None,
    as_json: JsonOption = False,
) -> None:
    """List or export the journal, whether the daemon runs or not."""
    from edged.alarms.export import print_csv, print_lines, with_answers
    from edged.alarms.journal import FILE_NAME, read_journal

    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")
    state = directory(given or config, name, state_dir)
    records: Iterable[Any] = read_journal(state / FILE_NAME, "commands" if commands else "events", last)
    if commands:
        from edged.daemon.storage import checkpoint

        records = with_answers(
            list(map(json.loads, records)), checkpoint.answers_in(state / checkpoint.FILE_NAME)
        )
    if as_json:
        for record in records:
            print(json.dumps(record) if commands else record)
    else:
        (print_csv if as_csv else print_lines)(records if commands else map(json.loads, records), commands)
