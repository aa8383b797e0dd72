"""Finding a sensor's values in a message: a bare number, JSON, SenML or line protocol."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from edged_drivers.mqtt import line_protocol, senml
from edged_drivers.shared.text.payloads import decode_payload, find_field, parse_json, to_number

_CHOICE = re.compile(r"\[([^\[\]=]+)=([^\]]*)\]\.?")
_NAMES_A_DEVICE = re.compile(
    r"(device|dev|sensor|node|tag|unit|slave|station|client|asset|meter)_?(id|name|eui|addr(ess)?)"
    r"|device|sensor|node|id|name|tag|mac|addr(ess)?|serial|sn|host|model|channel|friendly_name",
    re.IGNORECASE,
)
_LONGEST_IDENTITY = 80

Wanted = str | int | float | bool


class Found(NamedTuple):
    value: Any
    scopes: Sequence[Any]
    """Where to look for its time, quality and sender: its own entry first, and the whole message last."""
    sender: Mapping[str, str]
    """What the message says of whose value it is."""

    def look_up(self, path: str) -> Any:
        for scope in self.scopes:
            for value, _ in _follow(scope, path, {}):
                return value
        raise KeyError(path)

    def fits(self, where: Mapping[str, Wanted]) -> bool:
        try:
            return all(is_same(self.look_up(path), wanted) for path, wanted in where.items())
        except KeyError:
            return False


_Indexes = dict[tuple[object, str], dict[str, list[Found]]]
"""Entries by the value of one of their fields, so that a thousand sensors need not each search a list."""


def is_same(value: Any, wanted: Wanted) -> bool:
    """41 and "41" are one id, since a list in CSV cannot tell them apart. "041" is another."""
    return _as_text(value) == _as_text(wanted)


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _by_value(found: Iterable[Found], path: str) -> dict[str, list[Found]]:
    groups: dict[str, list[Found]] = {}
    for each in found:
        with suppress(KeyError):
            groups.setdefault(_as_text(each.look_up(path)), []).append(each)
    return groups


def _follow(document: Any, path: str, indexes: _Indexes) -> Iterator[tuple[Any, list[Any]]]:
    """Each value at a path such as "values[id=P1].v", with the entries chosen on the way, the last first."""
    with suppress(KeyError):
        yield find_field(document, path), []
        return
    if not (choice := _CHOICE.search(path)):
        return
    before, after = path[: choice.start()].removesuffix("."), path[choice.end() :]
    try:
        entries = find_field(document, before) if before else document
    except KeyError:
        return
    if (key := (id(entries), choice[1])) not in indexes:
        listed = entries if isinstance(entries, list) else [entries]
        indexes[key] = _by_value((Found(entry, [entry], {}) for entry in listed), choice[1])
    for entry, *_ in indexes[key].get(choice[2], ()):
        for value, chosen in _follow(entry, after, indexes) if after else [(entry, [])]:
            yield value, [*chosen, entry]


def _senders(entry: Any, prefix: str = "") -> dict[str, str]:
    return {
        prefix + key: _as_text(value)[:_LONGEST_IDENTITY]
        for key, value in (entry.items() if isinstance(entry, dict) else ())
        if isinstance(value, str | int) and len(key) < 20 and _NAMES_A_DEVICE.fullmatch(key)
    }


class Message:
    """One payload, parsed at most once for all the sensors on its topic. Every refusal is a ValueError."""

    def __init__(self, payload: bytes, epoch: float) -> None:
        self._payload = payload
        self._epoch = epoch
        self._indexes: _Indexes = {}
        self._by_field: dict[str, list[Found]] = {}
        self._refusal: str | None = None

    def find(self, field: str | None, where: Mapping[str, Wanted]) -> list[Found]:
        """The field's values, oldest first, in the parts of the message that fit `where`."""
        if field is None:
            text = decode_payload(self._payload)
            if text.lstrip().startswith(("{", "[")):
                raise ValueError("the payload looked like JSON; give a `field`")
            return [Found(to_number(text), (), {})]
        if field not in self._by_field:
            self._by_field[field] = self._all(field)
        groups = [self._by_field[field]]
        for path, wanted in where.items():
            if (field, path) not in self._indexes:
                self._indexes[field, path] = _by_value(groups[0], path)
            groups.append(self._indexes[field, path].get(_as_text(wanted), []))
        found = [each for each in min(groups, key=len) if each.fits(where)]
        if differing := [
            key for each in found[1:] for key in each.sender if each.sender[key] != found[0].sender.get(key)
        ]:
            raise ValueError(
                f"several series have the field, and differ in {differing[0]!r:.40}; choose one with `where`"
            )
        return found

    def _all(self, field: str) -> list[Found]:
        if self._refusal is None:
            try:
                if self._points is not None:
                    return self._points.get(field, [])
                return list(self._in_json(field)) or self._records.get(field, [])
            except ValueError as error:
                self._refusal = str(error)
        raise ValueError(self._refusal)

    @cached_property
    def _points(self) -> dict[str, list[Found]] | None:
        """Line protocol's values, by field."""
        if self._payload.lstrip()[:1] in (b"{", b"["):
            return None
        if (lines := line_protocol.parse_lines(decode_payload(self._payload))) is None:
            return None
        points: dict[str, list[Found]] = {}
        for series, fields in lines:
            for name, value in fields.items():
                points.setdefault(name, []).append(Found(value, [series, fields], series))
        return points

    @cached_property
    def _document(self) -> Any:
        return parse_json(self._payload)

    @cached_property
    def _sender(self) -> dict[str, str]:
        return _senders(self._document)

    @cached_property
    def _records(self) -> dict[str, list[Found]]:
        """SenML's values, by name with and without the base name."""
        records: dict[str, list[Found]] = {}
        for record in senml.resolve(self._document, self._epoch) if senml.is_pack(self._document) else ():
            records.setdefault(record["bn"] + record["n"], []).append(Found(record["v"], [record], {}))
            if record["bn"]:
                records.setdefault(record["n"], []).append(Found(record["v"], [record], {"bn": record["bn"]}))
        return records

    def _in_json(self, field: str) -> Iterator[Found]:
        for value, chosen in _follow(self._document, field, self._indexes):
            sender = self._sender
            if not chosen and (position := re.match(r"(.*\.)?[0-9]+(?=\.)", field)):
                with suppress(KeyError):
                    sender = sender | _senders(find_field(self._document, position[0]), f"{position[0]}.")
            yield Found(value, [*chosen, self._document], sender)
