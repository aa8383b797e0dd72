"""Finds the assets of a large plant, from its sensors' names, their sources, and the links between them.

Names come first, since they are what the user will recognise. A *grouping* is one way of dividing sensors by name
or source, and it is believed if few links cross between its groups. A large set of sensors that no grouping divides
is divided by its links alone.
"""

import re
import string
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.memory import MOST_SENSORS
from edged.detection.membership import MOST_ASSETS, REST
from edged.learning.links import strongest_links
from edged_drivers.camera.names import split_by_camera

# A plant, or a part of one, is divided only if it has more sensors than these numbers. They apply to a division by
# path or source, by other words of the names, and by links alone: the weaker the evidence, the larger the number.
SMALL_BY_PATH, SMALL_BY_WORDS, SMALL_BY_RELATIONS = 64, 100, 128
# A plant with more sensors than this is not searched, because comparing every pair of them would take too long.
_LARGEST_SEARCHED = 50_000
# An asset that is found has at least this many sensors, since fewer are unlikely to be a machine.
_FEWEST_SENSORS = 3
# A grouping must put at least this share of the sensors in groups of that size, or it does not describe the plant.
_LEAST_COVERED = 0.8
# A grouping is believed if links cross between its groups at most this times as often as between random groups.
_MOST_CROSSING = 0.5
# A grouping whose crossing ratio is within this of the best is as good, and the first such is taken as the plainest.
_CROSSING_TOLERANCE = 0.1
# With fewer links than this for each sensor, the links cannot speak against a grouping, and it is believed.
_FEWEST_LINKS = 0.5
# Two clusters are one machine if this share of the link ends of the less linked one lead to the other.
_STRONG_BOND = 0.1
# Label propagation stops after this many rounds, since it need not converge.
_MOST_ROUNDS = 20
# This matches the separators of a path, as in "hall/pump-3.flow".
_PATH = re.compile(r"[/\\.:|]+")
# This matches those separators, and also the ones between words, as in "P03_flow".
_WORDS = re.compile(r"[/\\.:|_\- ]+")
# This captures the last number in a name, which is often that of the machine.
_LAST_NUMBER = re.compile(r"(\d+)\D*$")

# This holds the numbers of the sensors of each group, by the group's name.
Groups = dict[str, list[int]]


def find_assets(
    names: Sequence[str],
    recording: Floats,
    context: Collection[int] = (),
    sources: Sequence[str] | None = None,
) -> Groups:
    """Return the sensor numbers of each asset by its name, or nothing if the plant is best watched whole.

    `recording` is (rows, sensors), `context` holds sensor numbers, and `sources` gives each sensor's source if that
    is known. Some sensors may be in no asset; `membership.completed` gives those a place.
    """
    cameras = [pixels for pixels in split_by_camera(names) if len(pixels) >= _FEWEST_SENSORS]
    is_camera = 2 * sum(map(len, cameras)) > len(names) or _may_be_a_picture(names, sources)
    if is_camera or not SMALL_BY_PATH < len(names) <= _LARGEST_SEARCHED:
        return {}
    others = sorted(set(range(len(names))).difference(*cameras))
    groups = _Divider(names, sources, strongest_links(recording.T), set(context)).divide(others, "")
    groups += [(f"camera-{number}", pixels) for number, pixels in enumerate(cameras, 1)]
    found: Groups = {}
    for name, sensors in groups:
        if name and not set(sensors) <= set(context):
            is_taken = name in found or name == REST
            found[f"{name}-{len(found) + 1}" if is_taken else name] = sensors
    return found if 1 < len(found) < MOST_ASSETS else {}


def _may_be_a_picture(names: Sequence[str], sources: Sequence[str] | None) -> bool:
    """Whether these may be pixels: thousands of sensors from one source, whose names differ only by a final number."""
    stems = {name.rstrip(string.digits) for name in names}
    return len(names) > MOST_SENSORS and len(stems) == 1 and len(set(sources or ())) <= 1


class _Divider:
    """Divides sets of sensors recursively. `links` holds the two ends of each link, as `strongest_links` gives them."""

    def __init__(
        self,
        names: Sequence[str],
        sources: Sequence[str] | None,
        links: tuple[Indices, Indices],
        context: set[int],
    ) -> None:
        self._names, self._sources = names, sources
        # Links to context are dropped, since following the same weather or load does not make sensors one machine.
        kept = ~(np.isin(links[0], list(context)) | np.isin(links[1], list(context)))
        self._ones, self._others = links[0][kept], links[1][kept]

    def divide(self, sensors: list[int], name: str) -> list[tuple[str, list[int]]]:
        """Return the name and the sensors of each group that these `sensors` fall into.

        `name` is the name of the whole set, or "" if it has none. Sensors that fall in no group keep it.
        """
        scored = [(self._crossing(groups), groups) for groups in self._groupings(sensors)]
        best = min((crossing for crossing, _ in scored), default=1.0)
        groups = next(
            (one for crossing, one in scored if crossing <= min(best + _CROSSING_TOLERANCE, _MOST_CROSSING)),
            None,
        )
        if groups is None:
            # What the user has named as one machine stays one, unless it is too large to have a memory.
            largest = MOST_SENSORS if name else SMALL_BY_RELATIONS
            return self._by_links(sensors, name) if len(sensors) > largest else [(name, sensors)]
        left = sorted(set(sensors).difference(*groups.values()))
        found = [part for key, members in groups.items() for part in self.divide(members, key)]
        return found + (self.divide(left, name) if left else [])

    def _groupings(self, sensors: list[int]) -> Iterator[Groups]:
        """Yield the groupings that cover enough of these sensors: by path, by source, by words, and by last number."""
        keys: list[Callable[[int], str]] = []
        if len(sensors) > SMALL_BY_PATH:
            keys.append(self._prefix_key(sensors, _PATH))
            keys += [self._sources.__getitem__] if self._sources else []
        if len(sensors) > SMALL_BY_WORDS:
            keys += [self._prefix_key(sensors, _WORDS), self._number_key]
        for key in keys:
            groups: Groups = defaultdict(list)
            for sensor in sensors:
                groups[key(sensor)].append(sensor)
            groups = {name: one for name, one in groups.items() if name and len(one) >= _FEWEST_SENSORS}
            if len(groups) > 1 and sum(map(len, groups.values())) >= _LEAST_COVERED * len(sensors):
                yield groups

    def _prefix_key(self, sensors: list[int], separator: re.Pattern[str]) -> Callable[[int], str]:
        """Return a function from a sensor's number to its name up to the first `separator` at which these names
        differ.

        The function gives "" for a name that ends before that. One or two odd names do not count as a difference.
        """
        prefixes = {
            n: [self._names[n][: cut.start()] for cut in separator.finditer(self._names[n])] for n in sensors
        }

        def prefix(sensor: int, depth: int) -> str:
            return prefixes[sensor][depth] if depth < len(prefixes[sensor]) else ""

        depth = 0
        while True:
            commonest, count = Counter(prefix(sensor, depth) for sensor in sensors).most_common(1)[0]
            if count < len(sensors) - _FEWEST_SENSORS + 1 or not any(map(len, prefixes.values())):
                break
            if not commonest and depth:
                break
            depth += 1
        return lambda sensor: prefix(sensor, depth)

    def _number_key(self, sensor: int) -> str:
        """Return a group name from the last number in the sensor's name, so that flow_3 and head_3 go together; or
        "".
        """
        number = _LAST_NUMBER.search(self._names[sensor])
        return f"unit-{number[1]}" if number else ""

    def _crossing(self, groups: Groups) -> float:
        """Return the share of the links that cross between these groups, over the share that would cross by chance.

        It is 0 if there are few links, as in a plant that was seldom read, so that the names alone are believed.
        """
        labels = np.full(len(self._names), -1)
        for label, sensors in enumerate(groups.values()):
            labels[sensors] = label
        ones, others = labels[self._ones], labels[self._others]
        inside = (ones >= 0) & (others >= 0)
        if inside.sum() < _FEWEST_LINKS * np.count_nonzero(labels >= 0):
            return 0.0
        sizes = np.bincount(labels[labels >= 0])
        return float(np.mean(ones[inside] != others[inside]) / (1 - np.sum((sizes / sizes.sum()) ** 2)))

    def _by_links(self, sensors: list[int], name: str) -> list[tuple[str, list[int]]]:
        """Divide the sensors into clusters of linked ones, each small enough to have a memory. Returns as `divide`
        does.
        """
        inside = np.isin(self._ones, sensors) & np.isin(self._others, sensors)
        links = list(zip(self._ones[inside].tolist(), self._others[inside].tolist(), strict=True))
        clusters = [one for one in _merged(_clusters(sensors, links), links) if len(one) >= _FEWEST_SENSORS]
        left = sorted(set(sensors).difference(*clusters))
        if len(sensors) <= MOST_SENSORS and len(clusters) < 2:
            return [(name, sensors)]
        pieces = [piece for cluster in clusters for piece in _pieces(cluster)]
        if len(left) > MOST_SENSORS:
            pieces, left = pieces + _pieces(left), []
        numbered = [(f"{name or 'group'}-{number}", piece) for number, piece in enumerate(pieces, 1)]
        return numbered + ([(name, left)] if left else [])


def _pieces(sensors: list[int]) -> list[list[int]]:
    """Cut `sensors` into the fewest equal pieces that are each small enough to have a memory."""
    return [piece.tolist() for piece in np.array_split(sensors, -(-len(sensors) // MOST_SENSORS))]


def _clusters(sensors: list[int], links: list[tuple[int, int]]) -> dict[int, int]:
    """Return the label of each sensor's cluster, by label propagation (Raghavan, Albert and Kumara 2007)."""
    neighbours = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    labels = {sensor: sensor for sensor in sensors}
    for _ in range(_MOST_ROUNDS):
        before = labels.copy()
        for sensor, others in neighbours.items():
            votes = Counter(labels[other] for other in others)
            labels[sensor] = min(votes, key=lambda label, votes=votes: (-votes[label], label))  # type: ignore[misc]
        if labels == before:
            break
    return labels


def _merged(labels: dict[int, int], links: list[tuple[int, int]]) -> list[list[int]]:
    """Join the clusters that many links bind, the strongest bond first, and return the sensors of each cluster.

    `labels` is as `_clusters` returns it, and is changed in place.
    """
    members = defaultdict(list)
    for sensor, label in labels.items():
        members[label].append(sensor)
    while True:
        ends = Counter(labels[sensor] for link in links for sensor in link)
        bonds = Counter(tuple(sorted((labels[a], labels[b]))) for a, b in links if labels[a] != labels[b])
        strengths = {
            pair: count / min(ends[pair[0]], ends[pair[1]]) for pair, count in bonds.items() if count > 1
        }
        joined: set[int] = set()
        for kept, gone in sorted(strengths, key=strengths.__getitem__, reverse=True):
            fits = {kept, gone}.isdisjoint(joined) and len(members[kept]) + len(members[gone]) <= MOST_SENSORS
            if fits and strengths[kept, gone] >= _STRONG_BOND:
                labels |= dict.fromkeys(members[gone], kept)
                members[kept] += members.pop(gone)
                joined |= {kept, gone}
        if not joined:
            return sorted(map(sorted, members.values()))
