"""`edged browse`: what a server offers, as a sensor list."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edged.cli.options import seconds_of
from edged.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from edged_drivers.files.listing import Listing
    from edged_drivers.opc_ua.settings import OpcUaSettings
    from edged_drivers.settings import Settings
    from edged_drivers.sparkplug.settings import SparkplugSettings

DRIVER_OF_SCHEME = {"opc.tcp": "opc-ua", "mqtt": "sparkplug", "mqtts": "sparkplug"}


def browse(
    target: Annotated[
        str, typer.Argument(metavar="CONFIG|URL", help="A config, or an opc.tcp:// or mqtt:// address.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="By default, standard output.")] = None,
    source: Annotated[str | None, typer.Option(help="Which of the config's sources.")] = None,
    under: Annotated[
        str | None,
        typer.Option(help="Only this OPC UA node's branch, or this Sparkplug GROUP or GROUP/NODE."),
    ] = None,
    wait: Annotated[str, typer.Option(help="How long to listen for Sparkplug births.")] = "10s",
) -> None:
    """List an OPC UA server's variables, or a broker's Sparkplug metrics, as a sensor list."""
    from edged_drivers.opc_ua.settings import OpcUaSettings

    seconds = seconds_of("--wait", wait)
    if out and out.exists():
        raise InputError(f"{out} exists; choose another name, or remove it first")
    settings, broker = _settings(target, source)
    if isinstance(settings, OpcUaSettings):
        listing = _browse_server(settings, under)
    else:
        listing = _browse_broker(settings, broker, under, seconds)
    for reason, count in listing.passed_over.items():
        print(f"Passed over {count}: {reason}", file=sys.stderr)
    if not listing.rows:
        raise UnavailableError("nothing was found that could be a sensor")
    if not out:
        print(listing.as_csv(), end="")
        return
    try:
        # With the mark, a spreadsheet reads it as UTF-8.
        out.write_text(listing.as_csv(), encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}") from error
    print(f"Wrote {len(listing.rows)} sensors to {out}. Keep the rows that you want.", file=sys.stderr)


def _settings(target: str, name: str | None) -> tuple["OpcUaSettings | SparkplugSettings", "Settings | None"]:
    """Only the source's table is checked, since the config's sensors may be the list that is being made."""
    from edged.config.document import read_document
    from edged.config.load import load_mqtt
    from edged.config.problems import Problems, fold, keys_of
    from edged.config.schema import SourceSettings
    from edged_drivers.opc_ua.settings import OpcUaSettings
    from edged_drivers.sparkplug.settings import SparkplugSettings

    scheme, is_url, _ = target.partition("://")
    path = Path("URL") if is_url else Path(target).absolute()
    problems = Problems(path)
    if is_url and scheme not in DRIVER_OF_SCHEME:
        raise InputError("give a config, or an address that begins opc.tcp://, mqtt:// or mqtts://")
    given = {"sources": {"url": {"driver": DRIVER_OF_SCHEME[scheme], "url": target}}} if is_url else None
    document = problems.table("", given or read_document(path))
    sources = document.get("sources")
    tables = (
        {key: problems.table(f"sources.{key}", t) for key, t in sources.items()}
        if isinstance(sources, dict)
        else {}
    )
    drivers = {key: fold(str(table.get("driver"))) for key, table in tables.items()}
    choices = [key for key in tables if drivers[key] in (fold("opc-ua"), "sparkplug")]
    if not choices:
        raise InputError(f'{path}: no source has driver = "opc-ua" or "sparkplug"')
    if name not in choices and (name or len(choices) > 1):
        raise InputError(f"--source: choose from {', '.join(choices)}")
    name = name or choices[0]
    own = {key: value for key, value in tables[name].items() if key not in keys_of(SourceSettings)}
    settings = (
        problems.validate(f"sources.{name}", SparkplugSettings, own)
        if drivers[name] == "sparkplug"
        else problems.validate(f"sources.{name}", OpcUaSettings, own)
    )
    problems.raise_any()
    assert settings
    return settings, load_mqtt(path) if not settings.url and "mqtt" in document else None


def _browse_server(settings: "OpcUaSettings", under: str | None) -> "Listing":
    import asyncio

    from edged_drivers.opc_ua.driver import require_asyncua
    from edged_drivers.opc_ua.failures import ServerError
    from edged_drivers.opc_ua.nodes import parse_node

    try:
        top = parse_node(under) if under else None
    except ValueError as error:
        raise InputError(f"--under: {error}") from error
    require_asyncua()
    from edged_drivers.opc_ua.browse import browse

    try:
        return asyncio.run(browse(settings, top))
    except ServerError as error:
        raise UnavailableError(str(error)) from error


def _browse_broker(
    settings: "SparkplugSettings", broker: "Settings | None", under: str | None, seconds: float
) -> "Listing":
    import asyncio

    from edged_drivers.sparkplug.browse import browse
    from edged_drivers.sparkplug.driver import require_protobuf

    levels = under.split("/") if under else []
    if len(levels) > 2 or not all(
        level and level.isprintable() and not {*level} & {"+", "#"} for level in levels
    ):
        raise InputError("--under: give a group, or GROUP/NODE")
    group, edge_node = [*levels, "+", "+"][:2]
    require_protobuf()
    return asyncio.run(browse(settings.broker_or(broker), settings, (group, edge_node), seconds))
