"""The keys of a Sparkplug source and of its sensors."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from edged_drivers.contract import Point
from edged_drivers.settings import Duration, PositiveDuration
from edged_drivers.shared.broker.source import SourceBroker


def _check_id(text: str) -> str:
    if not text.isprintable() or any(character in text for character in "/+#"):
        raise ValueError("an id is one level of a topic, with no /, + or #")
    return text


Id = Annotated[
    str, Field(min_length=1, max_length=256, coerce_numbers_to_str=True), AfterValidator(_check_id)
]


class SparkplugPoint(Point):
    group: Id
    edge_node: Id
    device: Id | None = None
    """Omit it for a metric of the edge node itself."""
    metric: str = Field(min_length=1, max_length=1024)
    """Its name in the birth. A template's member is "instance/member"."""
    datatype: Literal["Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64"] | None = None
    """Of an integer that must be read before a birth has been heard, since only a birth has to give it."""
    invalid: tuple[float, ...] = ()
    """Values that mean "no reading"."""


class SparkplugSettings(SourceBroker):
    rebirth: bool = False
    """Ask a node to repeat its births when they were missed. Every host of that node then gets them."""
    reorder_timeout: Annotated[Duration, Field(le=60)] = 2.0
    """How long a message that was overtaken is waited for."""
    offline_after: PositiveDuration = 10.0
    """A sensor with no known value for this long is out."""
    silent_after: PositiveDuration | None = None
    """A node that sends nothing for this long is out. Default: never, since it reports only changes."""
