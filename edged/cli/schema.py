"""`edged schema`."""

import json
from typing import Annotated

import typer

from edged.errors import InputError


def schema(
    name: Annotated[str, typer.Argument(help="config, event, alarms, health, readings, command or reply.")],
) -> None:
    """Print the JSON Schema of the config or of a payload."""
    from edged.cli.json_schemas import NAMES, schema_of

    name = "event" if name == "events" else name
    if name not in NAMES:
        raise InputError(f"there is no schema {name!r}; choose from {', '.join(NAMES)}")
    print(json.dumps(schema_of(name), indent=2))
