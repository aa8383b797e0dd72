"""Lists of names, as a message shows them."""

from collections.abc import Sequence


def first_few(names: Sequence[str], most: int = 5, quoted: bool = True) -> str:
    shown = ", ".join(map(repr, names[:most]) if quoted else names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
