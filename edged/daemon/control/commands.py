"""The payloads of `command` and `reply`, which the control socket takes too."""

import time
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, ValidationError

from edged.alarms.catalogue import LONGEST_ADVICE
from edged.alarms.events import Document, Payload
from edged.alarms.priority import Severity
from edged.errors import InputError
from edged_drivers.settings import PositiveDuration
from edged_drivers.shared.text.payloads import parse_json

LARGEST_COMMAND = 4096
COMMANDS_A_SECOND = 5.0
COMMAND_BURST = 20

_Text = Annotated[str, Field(max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]


class Command(Document):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: _Text = ""
    """Repeated in the reply. A command whose id was seen in the last minute is answered again, not obeyed again."""
    action: Literal[
        "status", "ack", "shelve", "unshelve", "accept", "label", "forget", "reset", "reload", "export"
    ]
    """`reload` and `export` are taken only on the gateway itself."""
    alarm: _Text = ""
    """An alarm's id, the start of it, its mode, its limit's sensor, or "latest"."""
    mode: _Text = ""
    """For `label`: the failure's name."""
    severity: Severity | None = None
    advice: Annotated[str, Field(max_length=LONGEST_ADVICE)] = ""
    """For `label`: these two describe the mode."""
    replaces: _Text | None = None
    """For `accept` and `label`: refuse unless this is the id of the alarm's answer, or is empty and it has none."""
    answer: _Text = ""
    """For `forget`: the id that `accept` or `label` gave."""
    duration: PositiveDuration = Field(default=3600.0, alias="for")
    """For `shelve`."""
    relearn: bool = False
    """For `reset`: learn the baseline again."""
    asset: _Text = ""
    """For `reset`: only this asset."""
    sensors: tuple[_Text, ...] = ()
    """For `reset` with `relearn`: only these, by name or glob, since they were replaced."""
    by: _Text = ""


class Reply(Payload):
    id: str
    ok: bool
    error: str | None = None
    result: dict[str, Any] | None = None


class BadCommandError(InputError):
    def __init__(self, reason: str, command_id: object = "") -> None:
        super().__init__(reason)
        self.command_id = command_id[:100] if isinstance(command_id, str) and command_id.isprintable() else ""


def parse_command(payload: bytes) -> Command:
    if len(payload) > LARGEST_COMMAND:
        raise BadCommandError(f"a command may hold at most {LARGEST_COMMAND} bytes")
    try:
        document = parse_json(payload)
    except ValueError as error:
        raise BadCommandError(f"a command must be JSON: {error}") from error
    if not isinstance(document, dict):
        raise BadCommandError("a command must be a JSON object")
    try:
        return Command.model_validate(document)
    except ValidationError as error:
        reasons = [f"{'.'.join(map(str, e['loc']))!a:.40}: {e['msg']}" for e in error.errors()[:3]]
        raise BadCommandError("; ".join(reasons), document.get("id")) from error


class TokenBucket:
    def __init__(self, rate: float = COMMANDS_A_SECOND, burst: int = COMMAND_BURST) -> None:
        self._rate = rate
        self._burst = burst
        self._tokens = float(burst)
        self._filled_at = time.monotonic()

    @property
    def is_empty(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._burst, self._tokens + (now - self._filled_at) * self._rate)
        self._filled_at = now
        return self._tokens < 1

    def take(self) -> bool:
        if self.is_empty:
            return False
        self._tokens -= 1
        return True
