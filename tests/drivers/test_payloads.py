import json
import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged_drivers.shared.text.payloads import (
    DEEPEST_NESTING,
    LARGEST_PAYLOAD,
    find_field,
    parse_json,
    to_number,
)

awkward_text = st.text('[]{}"\\a.0', max_size=40)
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | awkward_text,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(awkward_text, inner, max_size=3),
    max_leaves=8,
)


def depth(document):
    if not isinstance(document, list | dict):
        return 0
    return 1 + max(map(depth, document.values() if isinstance(document, dict) else document), default=0)


@given(documents, st.integers(DEEPEST_NESTING - 4, DEEPEST_NESTING + 1))
def test_json_is_refused_exactly_when_too_deep(document, wrappings):
    for _ in range(wrappings):
        document = [document]
    payload = json.dumps(document).encode()
    if depth(document) <= DEEPEST_NESTING:
        assert parse_json(payload) == document
    else:
        with pytest.raises(ValueError, match="nested"):
            parse_json(payload)


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b" " * LARGEST_PAYLOAD + b"1", "longer than"),
        (b"[" * LARGEST_PAYLOAD, "nested"),
        (b"[]" * 40 + b'"\\' * 100_000, "not JSON"),
        (b"9" * 100_000, "digits"),
        (b"\xff\xfe1\x00", "UTF-8"),
        (b"", "not JSON"),
    ],
    ids=["long", "deep", "unclosed strings", "long integer", "UTF-16", "empty"],
)
def test_refusals(payload, message):
    with pytest.raises(ValueError, match=message):
        parse_json(payload)


def test_a_byte_order_mark_and_a_closing_zero_are_passed_over():
    assert parse_json(b'\xef\xbb\xbf{"a": 1}\r\n\0') == {"a": 1}


@pytest.mark.parametrize(
    ("path", "value"), [("a.b", 1), ("axes.1.rms", 3), ("PM2.5", 4), ("air.PM2.5.mean", 5), ("0", 6)]
)
def test_fields(path, value):
    document = {"a": {"b": 1}, "axes": [{}, {"rms": 3}], "PM2.5": 4, "air": {"PM2.5": {"mean": 5}}, "0": 6}
    assert find_field(document, path) == value


@pytest.mark.parametrize("path", ["b", "a.1", "a.-1", "a.0.x", "a.", "", "a.²"])
def test_absent_fields(path):
    with pytest.raises(KeyError):
        find_field({"a": [1]}, path)


@given(st.floats(allow_nan=False))
def test_a_number_as_text_is_exact(number):
    assert to_number(f" {number!r}\r\n") == to_number(f'"{number:.17E}"') == number


@pytest.mark.parametrize("value", ["", "1,5", "1_000", "12 C", "1 2", "0x10", "٣", "unavailable", [1], {}])
def test_what_is_not_wholly_a_number_is_refused(value):
    with pytest.raises(ValueError, match="not a number"):
        to_number(value)


def test_switches_and_absent_values():
    assert [to_number(value) for value in (True, "ON", "off", "false")] == [1, 1, 0, 0]
    assert all(math.isnan(to_number(value)) for value in (None, "NaN", 10**400))


@given(documents, awkward_text)
def test_any_document_and_path_give_a_float_or_a_known_error(document, path):
    with suppress(KeyError, ValueError):
        assert isinstance(to_number(find_field(document, path)), float)
