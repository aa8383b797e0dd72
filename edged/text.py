"""Names and other people's text, as a message shows them."""

from collections.abc import Sequence


def printable(line: str) -> str:
    """A device's, a file's or a broker's bytes must not steer the terminal."""
    return line if line.isprintable() else "".join(one if one.isprintable() else "?" for one in line)


def some_of(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (" and others" if len(names) > most else "")
