"""The payloads of the `events` and `alarms` topics."""

from datetime import UTC, datetime
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from edged.alarms.lifecycle import State, Transition
from edged.detection.events import UNKNOWN, Reason
from edged.text import some_of

Kind = Literal["process", "source", "limit"]
Level = Literal["low_low", "low", "high", "high_high"]
KINDS: tuple[Kind, ...] = get_args(Kind)
LEVELS: tuple[Level, ...] = get_args(Level)
"""In the order of their values."""
LARGEST_PAYLOAD = 8 << 20
"""Bytes that our own subscribers take, which is room for an alarm on each of 2,000 assets."""


def timestamp(epoch_seconds: float) -> str:
    moment = datetime.fromtimestamp(epoch_seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Document(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        populate_by_name=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True)


class Payload(Document):
    """Later releases may add fields to a schema, and never remove or rename one."""

    schema_version: Literal[1] = Field(default=1, alias="schema")


class Candidate(Document):
    mode: str
    probability: float = Field(ge=0, le=1)


class Symptom(Document):
    """What is wrong with one sensor, in its own units. Healthy is `expected` give or take `tolerance`."""

    sensor: str
    kind: str
    """high, low, drifted, stuck, noisy (the numbers are steps, too large or small), out_of_step or timing (cycles)."""
    value: float
    expected: float
    tolerance: float
    others: tuple[str, ...] = ()
    """For out_of_step, the sensors that imply `expected`."""
    is_rate: bool = False
    """The sensor is a counter, and the numbers are of its rise a cycle."""
    at_limit: bool = False
    """For stuck: it is at the end of its range, as the output of a controller that can do no more is."""
    unit: str = ""
    description: str = ""


class CrossedLimit(Document):
    level: Level
    value: float


class Event(Payload):
    """One transition of one alarm, with all that is known of the alarm at that moment."""

    id: str
    """Unique for ever. An event that is delivered twice has the same id."""
    seq: int
    """The order of this monitor's events."""
    monitor: str
    alarm: str
    """The same for all events of one alarm."""
    kind: Kind
    event: Transition
    time: str | None
    """UTC. Null only in the replay of a recording that has no dates."""
    cycle: int
    onset_cycle: int
    """When the change most likely began."""
    mode: str
    """The best guess, or "unknown"."""
    confidence: float = Field(ge=0, le=1)
    candidates: tuple[Candidate, ...] = ()
    sensors: tuple[str, ...] = ()
    """Those that moved or cannot be read, at most 20."""
    severity: str
    message: str
    state: State
    """The alarm's state after this event."""
    isolated: bool = False
    """Whether the mode has become confident."""
    raised_time: str | None = None
    place: dict[str, Any] | None = None
    """Where in a camera's frame."""
    source: str | None = None
    device: str | None = None
    blind_modes: tuple[str, ...] = ()
    """For a source alarm, the modes that can no longer be seen, at most 20."""
    shelved_until: str | None = None
    shelved_seconds: float | None = None
    by: str | None = None
    """Who acknowledged, shelved, reset, accepted or labelled."""
    accepted: bool = False
    """An operator said that this was normal operation."""
    symptoms: tuple[Symptom, ...] = ()
    """At most five, the worst first."""
    reason: Reason | None = None
    """Why an `isolated` event asks for attention again: the fault has reached more sensors, or is far larger."""
    limit: CrossedLimit | None = None
    """For a limit alarm."""
    advice: str = ""
    """What the config or a label says to do about this mode."""
    asset: str | None = None
    """Null in a plant with no assets, and for a source alarm whose sensors are in several."""
    one_of: tuple[str, ...] = ()
    """Modes that cannot be told apart. `mode` is then "unknown", and `confidence` is that it is one of these."""
    like_alarm: str | None = None
    """For a fault that matches no mode: the earlier alarm that it is most like, if any."""


def subject_of(event: Event) -> str:
    """What an alarm is about, in a few words."""
    if event.kind == "source":
        return f"{event.source} {event.device}".strip()
    if event.limit:
        return f"{event.limit.level.replace('_', '-').capitalize()} limit on {event.sensors[0]}"
    if event.one_of:
        return " or ".join(event.one_of)
    return f"Change on {some_of(event.sensors)}" if event.mode == UNKNOWN and event.sensors else event.mode


class Alarms(Payload):
    """Each alarm is given by its latest event."""

    alarms: tuple[Event, ...]
    """Those standing now: the unacknowledged first, then by severity, then the oldest."""
    cleared_unacknowledged: tuple[Event, ...] = ()
    left_out: int = 0
    """Alarms that stand, and did not fit the broker's limit on size."""
