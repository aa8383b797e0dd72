"""When a payload says that it was measured."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from edged_drivers.files.recordings.dates import parse_date, split_stamp
from edged_drivers.shared.text.durations import format_duration
from edged_drivers.shared.text.payloads import to_number
from edged_drivers.shared.text.zones import AMBIGUOUS, HOURS_AHEAD, find_zone

LATEST_EPOCH_SECONDS = 1e11  # the year 5138; a larger number counts in smaller units
_ZONES_APART = 900


def parse_time(value: Any, zone: str | None = None, now: float = 0.0) -> float:
    """Epoch seconds, from a date and time or an epoch in s, ms, µs or ns.

    One with no zone of its own is in `zone`, else in the gateway's. Of two meanings, the nearer to `now` is taken.
    """
    try:
        seconds = to_number(value)
    except ValueError:
        seconds = min(_meanings(value, zone), key=lambda meaning: abs(meaning - now), default=math.nan)
    if not math.isfinite(seconds):
        raise ValueError("its `time_field` is neither a date and time nor an epoch time")
    while seconds > LATEST_EPOCH_SECONDS:
        seconds /= 1000
    return seconds


def _meanings(value: Any, zone: str | None) -> list[float]:
    """The day or the month may come first, and autumn repeats an hour."""
    meanings = []
    for moment in _moments(value, zone) if isinstance(value, str) else ():
        if moment.tzinfo is None and zone:
            moment = moment.replace(tzinfo=find_zone(zone))
        with suppress(ValueError, OverflowError, OSError):
            meanings += [moment.replace(fold=fold).timestamp() for fold in (0, 1)]
    return meanings


def _moments(text: str, zone: str | None) -> list[datetime]:
    with suppress(ValueError):
        return [datetime.fromisoformat(text)]
    day, seconds, abbreviation = split_stamp(text)
    is_local = abbreviation not in HOURS_AHEAD or (abbreviation in AMBIGUOUS and bool(zone))
    moments = []
    for order in ("dmy", "mdy", "ymd") if seconds is not None else ():
        with suppress(ValueError, OverflowError, OSError):
            clock = (
                parse_date(day, order)
                + (seconds or 0)
                - (0 if is_local else 3600 * HOURS_AHEAD[abbreviation])
            )
            moments.append(datetime.fromtimestamp(clock, UTC).replace(tzinfo=None if is_local else UTC))
    return moments


def explain_offset(value: Any, ahead: float, tolerance: float) -> str:
    """Why a stamp that is `ahead` of now is not used."""
    zones = round(ahead / _ZONES_APART)
    is_local = (
        isinstance(value, str)
        and ":" in value
        and not split_stamp(value)[2]
        and not re.search(r"\dZ$", value)
    )
    if is_local and 0 < abs(zones) <= 26 * 4 and abs(ahead - zones * _ZONES_APART) <= tolerance:
        side = f"{format_duration(abs(zones) * _ZONES_APART)} {'ahead' if zones > 0 else 'behind'}"
        return f"its time stamp is {side} and has no zone; set `time_zone` to that of the node"
    return "its last message was dated beyond `max_age`; check both clocks"
