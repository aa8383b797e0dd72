"""Parsing what arrives from a network, within limits. Every refusal is a ValueError."""

import json
import re
from typing import Any

LARGEST_PAYLOAD = 256 * 1024
DEEPEST_NESTING = 32
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[][{}]', re.DOTALL)
_GOOD_QUALITY = re.compile(r"true|good.*|ok|valid|19[2-9]|2[01][0-9]", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf|infinity)", re.ASCII)
_SWITCH_STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def decode_payload(payload: bytes, largest: int = LARGEST_PAYLOAD) -> str:
    if len(payload) > largest:
        raise ValueError(f"the payload is longer than {largest} bytes")
    try:
        # Firmware written in C often sends the zero that ends its string.
        return payload.rstrip(b"\0").decode("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("the payload is not UTF-8") from None


def parse_json(payload: bytes, largest: int = LARGEST_PAYLOAD) -> Any:
    """Like json.loads, NaN and Infinity included, but bounded in size and nesting."""
    text = decode_payload(payload, largest)
    if text.count("[") + text.count("{") > DEEPEST_NESTING:
        _check_nesting(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"the payload is not JSON: {error.msg} at character {error.pos}") from None


def _check_nesting(text: str) -> None:
    depth = 0
    for token in _STRING_OR_BRACKET.findall(text):
        if token in "[{":
            depth += 1
            if depth > DEEPEST_NESTING:
                raise ValueError(f"the payload is nested more than {DEEPEST_NESTING} deep")
        elif token in "]}":
            depth -= 1


def find_field(document: Any, path: str) -> Any:
    """Follow a dotted path, such as "axes.0.rms". Raises KeyError where the document has no such field."""
    while True:
        # A key may itself hold dots, as "PM2.5" does.
        if isinstance(document, dict) and path in document:
            return document[path]
        step, dot, rest = path.partition(".")
        if isinstance(document, dict):
            while dot and step not in document:
                more, dot, rest = rest.partition(".")
                step = f"{step}.{more}"
            document = document[step]
        elif isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        else:
            raise KeyError(step)
        if not dot:
            return document
        path = rest


def is_good_quality(quality: object) -> bool:
    """Whether a quality says that its value can be used. 192 to 219 are OPC DA's good codes, and hold Ignition's."""
    return isinstance(quality, str | int) and bool(_GOOD_QUALITY.fullmatch(str(quality)))


def to_number(value: Any) -> float:
    """A JSON number, a switch state, or text that is wholly one of those. JSON's null is NaN."""
    if value is None:
        return float("nan")
    if isinstance(value, int | float):
        try:
            return float(value)
        except OverflowError:
            return float("nan")
    if isinstance(value, str):
        text = value.strip().strip('"').lower()
        if _NUMBER.fullmatch(text):
            return float(text)
        if text in _SWITCH_STATES:
            return _SWITCH_STATES[text]
    raise ValueError("the value is not a number")
