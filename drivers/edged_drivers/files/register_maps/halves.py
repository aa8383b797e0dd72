"""Values that a map lists as two rows, one for the high word and one for the low."""

import re
from collections.abc import Sequence
from dataclasses import replace

from edged_drivers.files.recordings import name_key
from edged_drivers.files.register_maps.row_types import Entry
from edged_drivers.files.register_maps.type_names import VendorType

_HALF = re.compile(
    r"(?P<stem>.+?)(?:[ _\-(\[]+|(?<=[a-z0-9])(?=[HL]))"
    r"(?i:(?P<side>high|hi|h|upper|ms[wb]|low|lo|l|lower|ls[wb])"
    r"(?P<word>[ _-]?(?:word|16 ?bits?|register|part))?)[)\]]?"
)
_LIMIT = re.compile("limit|alarm|thresh|set ?point|warn|trip|level|range|tariff", re.IGNORECASE)


def _half(name: str) -> tuple[str, bool, bool] | None:
    """The value's name, whether this is its high half, and whether it surely is a half and no limit."""
    if not (found := _HALF.fullmatch(name[:200])):
        return None
    side = found["side"].lower()
    terse = side in ("h", "l", "hi", "lo") or name.endswith(")")
    sure = bool(found["word"]) or side[1:2] == "s" or (terse and not _LIMIT.search(found["stem"]))
    return found["stem"], side[0] in "hum", sure


def is_half(name: str) -> bool:
    half = _half(name)
    return bool(half and half[2])


def without_half(name: str) -> str:
    half = _half(name)
    return half[0] if half else name


def _pairing(first: Entry, second: Entry) -> tuple[bool, bool] | None:
    """Whether the first is the high half, and whether that is sure; None if the two are no pair."""
    if (first.space, first.address + 1) != (second.space, second.address) or {first.bit, second.bit} != {
        None
    }:
        return None
    if first.table in ("coil", "discrete"):
        return None
    ones, twos = (list(filter(None, map(_half, entry.names))) for entry in (first, second))
    pairs = [
        (one[1], one[2] and two[2])
        for one in ones
        for two in twos
        if name_key(one[0]) == name_key(two[0]) and one[1] != two[1]
    ]
    return max(pairs, key=lambda pair: pair[1], default=None)


def join_halves(entries: Sequence[Entry]) -> tuple[list[Entry], list[Entry], list[Entry]]:
    """The entries with each pair as one; the second rows of those pairs; and rows that may be halves too."""
    joined: list[Entry] = []
    absorbed, doubtful = [], []
    for entry in entries:
        pairing = _pairing(joined[-1], entry) if joined else None
        if not pairing or not pairing[1]:
            doubtful += [joined[-1], entry] if pairing else []
            joined.append(entry)
            continue
        first = joined.pop()
        high = first if pairing[0] else entry
        kind = high.kind or first.kind or entry.kind or VendorType("uint")
        whole = VendorType(kind.coding, 32, "ABCD" if pairing[0] else "CDAB")
        cells = tuple(one or two for one, two in zip(first.row.cells, entry.row.cells, strict=True))
        names = list(map(without_half, first.names))
        joined.append(
            replace(first, row=replace(first.row, cells=cells), names=names, kind=whole, registers=2)
        )
        absorbed.append(entry)
    return joined, absorbed, doubtful
