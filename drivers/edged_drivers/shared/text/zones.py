"""Time zones, by name and by the abbreviation that ends a time stamp."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

HOURS_AHEAD = {
    abbreviation: hours
    for hours, abbreviations in {
        -10: "hst",
        -9: "akst hdt",
        -8: "pst akdt",
        -7: "mst pdt",
        -6: "cst mdt",
        -5: "est cdt cot pet",
        -4: "ast edt clt",
        -3.5: "nst",
        -3: "adt brt art clst",
        -2.5: "ndt",
        -2: "brst",
        0: "z utc gmt wet",
        1: "cet mez met bst west wat",
        2: "cest mesz mest eet sast cat",
        3: "eest msk trt eat idt",
        4: "gst",
        5: "pkt",
        5.5: "ist",
        7: "ict wib",
        8: "awst sgt hkt myt pht",
        9: "jst kst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for abbreviation in abbreviations.split()
}
AMBIGUOUS = frozenset({"cst", "ist", "ast", "gst"})
"""Each is in wide use for two zones or more."""


def find_zone(name: str) -> tzinfo:
    """A zone of the system's database, or a fixed offset such as "+01:00"."""
    if name.upper() == "UTC":
        return UTC
    if fixed := re.fullmatch(r"(?:UTC)?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", name):
        return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{name!r:.50} is no time zone; write one like "Europe/Prague" or "+01:00"'
        ) from None


def _check_zone(name: str) -> str:
    find_zone(name)
    return name


TimeZone = Annotated[str, AfterValidator(_check_zone)]
