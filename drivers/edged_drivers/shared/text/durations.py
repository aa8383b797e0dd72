"""Durations written with units, such as "100ms" or "1h30m"."""

import re

SECONDS_IN = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS_IN |= {"w": 7 * 86400.0, "y": 365 * 86400.0}
LONGEST_TEXT = 40
_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?|\.[0-9]+)\s*(us|ms|min|[smhdwy])\s*", re.IGNORECASE | re.ASCII)


def parse_duration(text: object) -> float:
    """Return seconds. A bare number is refused, since its unit would be a guess."""
    if isinstance(text, str) and len(text) <= LONGEST_TEXT:
        compact = text.strip()
        # A capital M could mean months as well as minutes.
        if compact and not _PART.sub("", compact) and not re.search(r"M(?![sSiI])", compact):
            return sum(float(number) * SECONDS_IN[unit.lower()] for number, unit in _PART.findall(compact))
    raise ValueError(
        f'{text!r:.50} is not a duration; write a number and a unit (ms, s, m, h, d, w, y), as in "100ms"'
    )


def format_duration(seconds: float) -> str:
    """Write seconds in the largest unit that fits, to three figures."""
    for unit in ("y", "d", "h", "m", "s"):
        if seconds >= SECONDS_IN[unit]:
            return f"{float(f'{seconds / SECONDS_IN[unit]:.3g}'):g}{unit}"
    return f"{round(seconds * 1000, 3):g}ms"
