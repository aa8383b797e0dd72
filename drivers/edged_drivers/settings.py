"""Building blocks for the config schemas that drivers own."""

from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
)

from edged_drivers.shared.text.durations import parse_duration


class Settings(BaseModel):
    """A table of the config. Unknown keys are errors, and an error never repeats a secret."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    # Not resolved: a /dev/serial/by-id link must be followed anew at every open.
    return folder / path.expanduser()


_DURATION_SCHEMA = WithJsonSchema({"type": "string", "examples": ["100ms", "30d"]})

Duration = Annotated[float, BeforeValidator(parse_duration), _DURATION_SCHEMA]
"""Seconds, written with a unit; may be zero."""

PositiveDuration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration), _DURATION_SCHEMA]

ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
"""A path; a relative one starts at the validation context's "folder", that of the config file."""
