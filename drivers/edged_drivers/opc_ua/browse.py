"""Walks a server's objects, to list the variables that could be sensors."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import aclosing
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIdNames, ObjectIds

from edged_drivers.files.listing import Listing
from edged_drivers.opc_ua.failures import TOO_MUCH, ServerError
from edged_drivers.opc_ua.nodes import Node, locate
from edged_drivers.opc_ua.session import Session
from edged_drivers.opc_ua.settings import OpcUaSettings
from edged_drivers.opc_ua.values import Answer

OBJECTS = Node(0, ObjectIds.ObjectsFolder)
NOT_OF_THE_PLANT = Node(0, ObjectIds.Server), Node(0, ObjectIds.Aliases)
MOST_NODES = 200_000
DEEPEST = 32
LONGEST_ARRAY = 100
NODES_A_READ = 100
ANY_AGE = 2**31 / 1000
"""Seconds. With this `maxAge` a server gives what it has cached, and need not wait for a device."""
NUMBERS = {
    "Boolean",
    "Float",
    "Double",
    "SByte",
    "Byte",
    *(f"{u}Int{n}" for u in ("", "U") for n in (16, 32, 64)),
}
STANDARD_PROPERTIES = {
    "EURange",
    "InstrumentRange",
    "EngineeringUnits",
    "ValuePrecision",
    "EnumStrings",
    "EnumValues",
}

_ELEMENT = re.compile(r"[_\[]?-?[0-9]+\]?")

Path = tuple[str, ...]


async def browse(settings: OpcUaSettings, under: Node | None) -> Listing:
    listing = Listing(("node", "index"))
    session = Session(settings, "edged browse")
    try:
        await session.open()
        try:
            top = locate(under or OBJECTS, session.namespaces)
        except LookupError as error:
            raise ServerError(str(error)) from None
        variables, elements, unit_nodes = await _walk(session, top, listing)
        repeated: set[Node] = set()
        nodes, size = list(variables), min(NODES_A_READ, session.most_nodes)
        for first in range(0, len(nodes), size):
            batch = nodes[first : first + size]
            values = await _read(session, batch, AttributeIds.Value)
            types = await _read(session, batch, AttributeIds.DataType)
            descriptions = await _read(session, batch, AttributeIds.Description)
            units = await _units(session, {node: unit_nodes[node] for node in batch if node in unit_nodes})
            for node, value, declared, described in zip(batch, values, types, descriptions, strict=True):
                # Some PLCs give each element of an array a node too, under the PLC's own index.
                if isinstance(value.value, list) and 0 < len(value.value) <= len(elements.get(node, ())):
                    continue
                if node in repeated or (value.value is None and node in elements):
                    continue
                rows = list(_elements(value, declared.value))
                if rows and isinstance(value.value, list):
                    repeated.update(elements.get(node, ()))
                if not rows:
                    listing.passed_over[f"not a readable number, or an array of over {LONGEST_ARRAY}"] += 1
                for suffix, index in rows:
                    *folders, name = variables[node]
                    cells = str(node.by_uri(session.namespaces)), index
                    listing.add((*folders, name + suffix), cells, units.get(node, ""), _text(described.value))
    finally:
        await session.close()
    return listing


async def _walk(
    session: Session, top: Node, listing: Listing
) -> tuple[dict[Node, Path], dict[Node, list[Node]], dict[Node, Node]]:
    """The variables, under each those that are named as its elements, and the property that holds its unit.

    Breadth first, so that a variable in several folders is named by its shortest path.
    """
    elements: dict[Node, list[Node]] = {}
    variables: dict[Node, Path] = {}
    unit_nodes: dict[Node, Node] = {}
    seen, waiting = {top, *NOT_OF_THE_PLANT}, deque[tuple[Node, Path]]([(top, ())])
    while waiting:
        parent, path = waiting.popleft()
        await session.renew_if_due()
        try:
            async with aclosing(session.children(parent)) as children:
                async for child in children:
                    node = _local(child.NodeId, session.namespaces)
                    if len(seen) > MOST_NODES:
                        raise ServerError(
                            f"there are over {MOST_NODES:,} nodes; choose a folder with --under"
                        )
                    if node and _describes_its_parent(child) and child.BrowseName.Name == "EngineeringUnits":
                        unit_nodes[parent] = node
                    if node is None or node in seen or _describes_its_parent(child):
                        continue
                    seen.add(node)
                    below = (*path, child.BrowseName.Name or child.DisplayName.Text or "")
                    if child.NodeClass == ua.NodeClass.Variable:
                        variables[node] = below
                        if parent in variables and _ELEMENT.fullmatch(below[-1].removeprefix(path[-1])):
                            elements.setdefault(parent, []).append(node)
                    if len(below) < DEEPEST:
                        waiting.append((node, below))
        except ServerError as error:
            if parent == top or error.status not in (
                "BadUserAccessDenied",
                "BadNodeIdUnknown",
                "BadNotReadable",
            ):
                raise
            listing.passed_over["closed to browsing"] += 1
    return variables, elements, unit_nodes


async def _units(session: Session, unit_nodes: dict[Node, Node]) -> dict[Node, str]:
    answers = await _read(session, list(unit_nodes.values()), AttributeIds.Value) if unit_nodes else []
    names = (getattr(answer.value, "DisplayName", None) for answer in answers)
    return dict(zip(unit_nodes, map(_text, names), strict=True))


def _text(localized: object) -> str:
    return (localized.Text or "") if isinstance(localized, ua.LocalizedText) else ""


def _describes_its_parent(child: ua.ReferenceDescription) -> bool:
    """The standard's own properties, such as EURange. Some servers make their tags properties too."""
    is_property = child.ReferenceTypeId == ua.NodeId(ua.Int32(ObjectIds.HasProperty))
    return (
        is_property and not child.BrowseName.NamespaceIndex and child.BrowseName.Name in STANDARD_PROPERTIES
    )


def _local(node_id: Any, uris: list[str]) -> Node | None:
    """None for a node of another server."""
    uri = getattr(node_id, "NamespaceUri", None)
    if getattr(node_id, "ServerIndex", 0) or (uri and uri not in uris) or node_id.Identifier is None:
        return None
    return Node(uris.index(uri) if uri else node_id.NamespaceIndex, node_id.Identifier)


async def _read(session: Session, nodes: list[Node], attribute: int) -> list[Answer]:
    try:
        await session.renew_if_due()
        return await session.read([(node, None) for node in nodes], attribute, ANY_AGE)
    except ServerError as error:
        if error.status == "BadTimeout" and attribute == AttributeIds.Value:
            # One dead device holds up all these values. Their declared types will do.
            return [Answer(None, "Null", error.status, False, None)] * len(nodes)
        if error.status not in TOO_MUCH:
            raise
        if len(nodes) == 1:
            return [Answer(None, "Null", error.status, False, None)]
    halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
    return [answer for half in halves for answer in await _read(session, half, attribute)]


def _elements(answer: Answer, declared: Any) -> Iterator[tuple[str, str]]:
    """The end of each sensor's name, and its `index`. A variable with no value now is judged by its type."""
    if answer.status in ("BadUserAccessDenied", "BadNotReadable", *TOO_MUCH):
        return
    if answer.value is None:
        is_built_in = isinstance(declared, ua.NodeId) and not declared.NamespaceIndex
        if is_built_in and ObjectIdNames.get(declared.Identifier, "") in NUMBERS:
            yield "", ""
    elif answer.type in NUMBERS and not isinstance(answer.value, list):
        yield "", ""
    elif answer.type in NUMBERS and len(answer.value) <= LONGEST_ARRAY:
        yield from (
            (f"[{n}]", str(n)) for n, element in enumerate(answer.value) if not isinstance(element, list)
        )
