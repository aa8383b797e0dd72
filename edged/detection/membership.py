"""The rules for which sensors an asset may hold. They also check a config, so this module imports no kernel."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

import numpy as np

from edged.detection.arrays import Indices
from edged.errors import InputError

MOST_ASSETS = 2000
REST = "rest"
"""The asset that holds the sensors which were put in no other."""


class NameIndex:
    """Finds sensors by name or glob, quickly enough for thousands of globs."""

    def __init__(self, names: Sequence[str]) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self._sorted = sorted(self._numbers)

    def matching(self, pattern: str) -> list[int]:
        """A sensor's own name means that sensor alone, even if it holds a bracket or a star.

        >>> NameIndex(["P1.flow", "P2.flow", "P1.head", "T[1]"]).matching("P1.*")
        [0, 2]
        """
        if pattern in self._numbers:
            return [self._numbers[pattern]]
        start = re.split(r"[*?\[]", pattern, maxsplit=1)[0]
        first, last = (bisect_left(self._sorted, bound) for bound in (start, start + "\U0010ffff"))
        return sorted(self._numbers[name] for name in self._sorted[first:last] if fnmatchcase(name, pattern))


def check_count(assets: int) -> None:
    if assets > MOST_ASSETS:
        raise InputError(
            f"there are {assets:,} assets, and a monitor takes at most {MOST_ASSETS:,}; "
            "join some, or divide them among several monitors"
        )


def check_assets(
    names: Sequence[str], context: Collection[int], assets: Sequence[tuple[str, Indices]]
) -> None:
    """Each sensor is in exactly one asset, except that context may be in several. Each asset has more than context."""
    check_count(len(assets))
    for name, count in Counter(name for name, _ in assets).items():
        if count > 1:
            raise InputError(f"{count} assets are named {name!r}; give each its own name")
    holders, is_context = np.full(len(names), -1), np.isin(np.arange(len(names)), list(context))
    for number, (name, sensors) in enumerate(assets):
        if sensors.min() < 0 or sensors.max() >= len(names):
            raise InputError(f"asset {name!r}: sensors must be from 0 to {len(names) - 1}")
        own = sensors[~is_context[sensors]]
        if not own.size:
            raise InputError(f"asset {name!r} has only context, so there is nothing to watch in it")
        if (taken := own[holders[own] >= 0]).size:
            raise InputError(
                f"sensor {names[taken[0]]!r} is in the assets {assets[holders[taken[0]]][0]!r} and {name!r}; "
                "only context may be in several"
            )
        holders[sensors] = number
    if (holders < 0).any():
        raise InputError(f"sensor {names[int(holders.argmin())]!r} is in no asset")


def completed(
    names: Sequence[str], context: Collection[int], declared: dict[str, list[int]]
) -> dict[str, Indices]:
    """Return each asset's sensors, once every sensor has been given a place.

    A sensor that is in no asset goes to REST. Context that is in none, such as the weather, goes to them all.
    """
    check_count(len(declared))
    placed, context = {number for sensors in declared.values() for number in sensors}, set(context)
    left = [number for number in range(len(names)) if number not in placed]
    shared, rest = [n for n in left if n in context], [n for n in left if n not in context]
    whole = {name: sensors for name, sensors in declared.items() if name != REST}
    if rest or REST in declared:
        whole[REST] = [*declared.get(REST, ()), *rest]
    assets = {name: np.unique(np.array([*sensors, *shared], np.int64)) for name, sensors in whole.items()}
    if empty := [name for name, sensors in whole.items() if not sensors]:
        raise InputError(f"asset {empty[0]!r} has no sensors")
    check_assets(names, context, list(assets.items()))
    return assets
