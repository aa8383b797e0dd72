"""Lists of names, as a message shows them."""

from collections.abc import Sequence

_JOINERS = "\u200c\u200d"
"""Not printable, but part of the spelling of some scripts."""


def first_few(names: Sequence[str], most: int = 5, quoted: bool = True) -> str:
    shown = ", ".join(map(repr, names[:most]) if quoted else names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def one_line(text: str, most: int | None = None) -> str:
    """With single spaces for line breaks and other control characters, and cut to `most` characters."""
    line = " ".join("".join(one if one.isprintable() or one in _JOINERS else " " for one in text).split())
    return line if most is None or len(line) <= most else f"{line[: most - 1]}…"
