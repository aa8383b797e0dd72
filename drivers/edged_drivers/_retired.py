"""Released names that the drivers no longer use. `_moved` keeps each at its old path, for programs that do."""

import struct
from collections.abc import Sequence

from edged_drivers.files.recordings.quality import find_ratings
from edged_drivers.files.register_maps.remarks import SCALE_WORDS
from edged_drivers.modbus.values import RegisterDecoder
from edged_drivers.opc_ua.nodes import Node, locate
from edged_drivers.sparkplug.host import NodeKey, subscriptions

GOOD = 192
"""Sparkplug's usual code for a good quality."""
FORMATS = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
    "bit": struct.Struct(">H"),
}
"""The layouts of the Modbus types that the first release had."""


def sentinel_bytes(type_name: str, sentinel: float) -> bytes:
    """A whole number from zero up is a bit pattern; a negative or decimal number is a value."""
    (pattern,) = RegisterDecoder(type_name, "ABCD", invalid=[sentinel])._patterns
    return pattern.to_bytes(FORMATS[type_name].size, "big")


def hints_at_scale(text: str) -> bool:
    return bool(SCALE_WORDS.search(text[:500]))


def rated_columns(names: Sequence[str], column: int, cells: Sequence[str]) -> list[int]:
    """The columns whose quality this one holds, as "Flow quality" does that of "Flow". Mostly none."""
    return find_ratings(names, [column], [cells] * len(names), (), []).get(column, [])


def subscription(node: NodeKey) -> str:
    """All of a Sparkplug node's messages, since its devices share one sequence."""
    return f"{subscriptions(node)[0]}/#"


class Namespaces:
    """A written index stands for the namespace that it first named, wherever a restart then moves that."""

    def __init__(self) -> None:
        self._first_named: dict[int | str, str] = {}

    def locate(self, node: Node, uris: Sequence[str]) -> Node:
        """The node by its present index. Raises LookupError, with advice, if its namespace is not there."""
        if isinstance(uri := node.by_uri(uris).namespace, str):
            self._first_named.setdefault(node.namespace, uri)
        return locate(node, uris, self._first_named.get(node.namespace))
