"""The options that overrule a file reader's guesses, for every command that reads such a file."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from edged.errors import InputError

Command = Callable[..., None]

_ONE, _MANY = str | None, list[str] | None
_TABLE: Mapping[str, tuple[Any, str | None, str]] = {
    "encoding": (_ONE, "NAME", "The file's encoding, such as cp1250."),
    "separator": (_ONE, "CHAR", "What separates the cells: a character, tab or space."),
    "decimal": (_ONE, "MARK", "The decimal mark: . or ,"),
    "header_row": (int | None, "LINE", "The line that names the columns, from 1; 0 for none."),
    "sheet": (_ONE, "NAME", "A workbook's sheet, by name or number."),
}
_RECORDING: Mapping[str, tuple[Any, str | None, str]] = {
    **_TABLE,
    "time_column": (_ONE, "COLUMN", "The column that holds each row's time."),
    "date_order": (_ONE, "ORDER", "dmy, mdy or ymd."),
    "time_zone": (_ONE, "ZONE", "Of stamps that give no offset, such as Europe/Prague."),
    "tag_column": (_MANY, "COLUMN", "A column that says which series a row is of. Repeatable."),
    "value_column": (_MANY, "COLUMN", "A column of readings. Repeatable."),
    "quality_column": (
        _ONE,
        "COLUMN",
        "The column that says whether a row is good; with *, one for each sensor.",
    ),
    "good_quality": (_MANY, "CODE", "What it holds for a good one. Repeatable."),
    "invalid": (
        _MANY,
        "VALUE",
        "Means no reading: -9999, or SENSOR=VALUE. With none, fit guesses none. Repeatable.",
    ),
    "wide": (bool, None, "Each column is one sensor, whatever the rows look like."),
    "on_change": (
        _MANY,
        "SENSOR",
        "Logged only on change, so it holds its value; * matches any text. Repeatable.",
    ),
    "period": (
        _ONE,
        "TIME",
        "Gather the readings into rows this far apart, such as 10s; or with no times, the rows' period.",
    ),
}


def with_file_options(command: Command) -> Command:
    """Puts the options in place of the command's parameter `file_options`, which receives them as one."""
    signature = inspect.signature(command)
    kind = str(signature.parameters["file_options"].annotation)
    offered = _RECORDING if "RecordingOptions" in kind else _TABLE

    @functools.wraps(command)
    def with_options(*arguments: Any, **named: Any) -> None:
        from pydantic import ValidationError

        from edged_drivers.files.recordings import RecordingOptions, TableOptions

        given = {name: value for name in offered if (value := named.pop(name, None)) is not None}
        try:
            options = (RecordingOptions if offered is _RECORDING else TableOptions).model_validate(given)
        except ValidationError as error:
            problem = error.errors()[0]
            option = str(problem["loc"][0]).replace("_", "-")
            raise InputError(f"--{option}: {problem['msg'].removeprefix('Value error, ')}") from None
        command(*arguments, **named, file_options=options)

    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if type_ is bool else None,
            annotation=Annotated[
                type_, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
            ],
        )
        for name, (type_, metavar, text) in offered.items()
    ]
    parameters = [*(each for each in signature.parameters.values() if each.name != "file_options"), *added]
    with_options.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
