"""From a topic and its payload to plain records, within limits. Every refusal is a ValueError."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from edged_drivers.shared.text.payloads import is_good_quality, to_number
from edged_drivers.sparkplug.schema import parse, payload_class

NAMESPACE = "spBv1.0"
LARGEST_PAYLOAD = 2_000_000
"""Also once it is decompressed. A birth holds every metric, so this is more than for other payloads."""
MOST_METRICS = 50_000
LONGEST_NAME = 1024
DEEPEST_TEMPLATE = 8
COMPRESSED = b"SPBV1.0_COMPRESSED"
ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
REBIRTH = b"Node Control/Rebirth"

BOOLEAN, DATE_TIME = 11, 13
NUMBERS = range(1, BOOLEAN + 1)
"""The data types Int8 to Int64, UInt8 to UInt64, Float, Double and Boolean."""
INTEGERS = {
    f"{u}Int{bits}": first + n for u, first in (("", 1), ("U", 5)) for n, bits in enumerate((8, 16, 32, 64))
}
"""The data types of integers, by name."""
_UNIT_KEYS = (b"engunit", b"engunits", b"unit", b"units")
_DESCRIPTION_KEYS = (b"description", b"documentation", b"tooltip")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED = (5, 6, 7, 8, BOOLEAN, DATE_TIME)


class Topic(NamedTuple):
    group: str
    kind: str
    edge_node: str
    device: str
    """Empty for the node itself."""


class Metric(NamedTuple):
    name: str
    alias: int | None = None
    datatype: int = 0
    value: int | float | bytes | None = None
    """As on the wire, where an integer has no sign."""
    flaw: str = ""
    """Why it has no value: it is null, or its quality is not good."""
    timestamp: int = 0
    is_historical: bool = False
    members: Sequence["Metric"] = ()
    unit: str = ""
    description: str = ""


class Payload(NamedTuple):
    seq: int | None
    timestamp: int
    metrics: Sequence[Metric]
    checksum: int = 0

    @property
    def bd_seq(self) -> int | float | bytes | None:
        return next((metric.value for metric in self.metrics if metric.name == "bdSeq"), None)


def parse_topic(topic: str) -> Topic | None:
    """None for commands, and for anything else that no edge node sends."""
    match topic.split("/"):
        case [namespace, group, "NBIRTH" | "NDATA" | "NDEATH" as kind, node] if namespace == NAMESPACE:
            return Topic(group, kind, node, "")
        case [namespace, group, "DBIRTH" | "DDATA" | "DDEATH" as kind, node, device] if (
            namespace == NAMESPACE
        ):
            return Topic(group, kind, node, device) if device else None
    return None


def decode(data: bytes) -> Payload:
    outer = message = _parse(data)
    if outer.uuid == COMPRESSED:
        message = _parse(_decompress(outer.body))
    seq = next((part.seq for part in (message, outer) if part.HasField("seq")), None)
    return Payload(seq, message.timestamp, _metrics(message.metrics, 0, [MOST_METRICS]), zlib.crc32(data))


def rebirth_request(epoch: float) -> bytes:
    payload = payload_class()(timestamp=round(1000 * epoch))
    payload.metrics.add(name=REBIRTH, timestamp=payload.timestamp, datatype=BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def number_of(value: int | float | bytes | None, datatype: int) -> float:
    if isinstance(value, float):
        return value
    if isinstance(value, bytes):
        with suppress(ValueError):
            return to_number(value.decode())
    elif value is not None:
        if bits := _SIGNED_BITS.get(datatype):
            # Nodes send an Int16 of -1 as 0xFFFF or as 0xFFFFFFFF.
            return float((value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1))
        if datatype in _UNSIGNED:
            return float(value)
        raise ValueError(
            "it is an integer whose type, and so its sign, is given only in a birth; "
            "set `rebirth = true`, or give its `datatype`"
        )
    raise ValueError("it is not a number")


def _parse(data: bytes) -> Any:
    if len(data) > LARGEST_PAYLOAD:
        raise ValueError(f"the payload is longer than {LARGEST_PAYLOAD:,} bytes")
    return parse(data)


def _decompress(body: bytes) -> bytes:
    stream = zlib.decompressobj(ZLIB_OR_GZIP)
    with suppress(zlib.error):
        data = stream.decompress(body, LARGEST_PAYLOAD + 1)
        if stream.eof or len(data) > LARGEST_PAYLOAD:
            return data
    raise ValueError("the compressed payload is damaged")


def _metrics(metrics: Any, depth: int, allowance: list[int]) -> list[Metric]:
    allowance[0] -= len(metrics)
    if allowance[0] < 0:
        raise ValueError(f"the payload holds more than {MOST_METRICS:,} metrics")
    if depth > DEEPEST_TEMPLATE:
        raise ValueError(f"the payload's templates are nested more than {DEEPEST_TEMPLATE} deep")
    records = []
    for metric in metrics:
        field, value, members = metric.WhichOneof("value"), None, []
        if field == "template_value":
            if metric.template_value.is_definition:
                continue
            members = _metrics(metric.template_value.metrics, depth + 1, allowance)
        elif field:
            value = getattr(metric, field)
            value = float(value) if field == "boolean_value" else value
        if len(metric.name) > 4 * LONGEST_NAME:
            raise ValueError("the payload holds an overlong name")
        name = metric.name.decode(errors="backslashreplace")
        alias = metric.alias if metric.HasField("alias") else None
        flaw, texts = _flaw(metric), _texts(metric) if metric.HasField("properties") else ()
        records.append(
            Metric(
                name,
                alias,
                metric.datatype,
                value,
                flaw,
                metric.timestamp,
                metric.is_historical,
                members,
                *texts,
            )
        )
    return records


def _texts(metric: Any) -> tuple[str, ...]:
    """Its unit and its description. The standard names no such property, so several names are in use."""
    properties = zip(metric.properties.keys, metric.properties.values, strict=False)
    texts = {
        key.lower(): value.string_value[:LONGEST_NAME].decode(errors="replace") for key, value in properties
    }
    return tuple(next(filter(None, map(texts.get, keys)), "") for keys in (_UNIT_KEYS, _DESCRIPTION_KEYS))


def _flaw(metric: Any) -> str:
    if metric.HasField("properties"):
        for key, quality in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key.lower() != b"quality" or quality.is_null:
                continue
            code = getattr(quality, quality.WhichOneof("value") or "int_value")
            code = code[:40].decode(errors="replace") if isinstance(code, bytes) else code
            if not is_good_quality(code):
                return f"its quality is {code!r}, not good (192)"
    return "it is null" if metric.is_null else ""
