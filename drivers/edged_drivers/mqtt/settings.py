"""The keys of an MQTT source and of its sensors."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edged_drivers.contract import Point
from edged_drivers.mqtt.messages import Wanted
from edged_drivers.settings import PositiveDuration
from edged_drivers.shared.broker.source import SourceBroker
from edged_drivers.shared.text.zones import TimeZone


def _check_topic(topic: str) -> str:
    if "+" in topic or "#" in topic or topic.startswith("$share/"):
        raise ValueError("write the topic in full: a wildcard or $share could bring another sensor's value")
    if not topic.isprintable():
        raise ValueError("a topic cannot hold control characters")
    return topic


def _pairs(value: object) -> object:
    """A list in CSV writes "id=41; model=T1"."""
    if isinstance(value, str) and all("=" in pair for pair in value.split(";")):
        return {pair.partition("=")[0].strip(): pair.partition("=")[2].strip() for pair in value.split(";")}
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Topic = Annotated[str, Field(min_length=1, max_length=1024), AfterValidator(_check_topic)]
FieldPath = Annotated[str, Field(min_length=1, max_length=256)]


class MqttPoint(Point):
    topic: Topic
    field: FieldPath | None = None
    """A dotted path into JSON, where `[id=7]` chooses a list's entry; a name in SenML or in line protocol.
    Omit it for a bare number."""
    where: Annotated[dict[FieldPath, Wanted], BeforeValidator(_pairs)] = Field(
        default_factory=dict, max_length=16
    )
    """Use only messages whose fields have these values, as on a topic that several devices share."""
    quality_field: FieldPath | None = None
    """Where the payload says whether the value is good."""
    good_quality: Annotated[tuple[Wanted, ...], BeforeValidator(_listed)] = ()
    """What it says then. Default: true, "good", "ok", "valid", or OPC DA's 192 to 219."""
    time_field: FieldPath | None = None
    """Where the payload says when it was measured, so that one delivered late or twice is passed over."""
    time_zone: TimeZone | None = None
    """Of a time that names none. Default: the source's."""
    on_change: bool = False
    """It reports only when its value changes, so the last value is held."""
    invalid: tuple[float, ...] = ()
    """Values that mean "no reading"."""
    max_age: PositiveDuration | None = None
    """Default: the source's."""
    silent_after: PositiveDuration | None = None
    """Default: the source's."""
    request_topic: Topic | None = None
    """Publish here when this sensor is chosen, and await its reply on `topic`."""
    request_payload: str | None = Field(None, max_length=4096)
    """Default: {"sensors": [the names asked for on that topic]}."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key in ("time_field", "quality_field", "where"):
            if getattr(self, key) and not self.field:
                raise ValueError(f"`{key}` needs a JSON payload; give a `field` too")
        if self.good_quality and not self.quality_field:
            raise ValueError("`good_quality` needs a `quality_field`")
        if self.on_change and self.request_topic:
            raise ValueError("a sensor that is asked does not report on change; remove one of the two keys")
        if self.request_payload is not None and not self.request_topic:
            raise ValueError("`request_payload` needs a `request_topic`")
        return self


class MqttSettings(SourceBroker):
    max_age: PositiveDuration | None = None
    """An older sample is not used. Default: 10s, or two cycles if that is longer."""
    silent_after: PositiveDuration | None = None
    """A sensor with no good sample for this long is out. Default: by the interval that it keeps."""
    time_zone: TimeZone | None = None
    """Of times that name none, such as "Europe/Prague". Default: the gateway's."""
    timeout: PositiveDuration = 2.0
    """How long a node may take to answer a request."""
