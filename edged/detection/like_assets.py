"""Restates what one asset knows for another of its type. Sensors are matched by their names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from edged.detection.arrays import Indices
from edged.detection.asset_monitor import AssetMonitor
from edged.detection.events import Event
from edged.detection.model import Asset, Example, Model

_WORD = re.compile(r"[^\W\d_]+|\d+")


def match_sensors(one: Model, other: Model) -> Indices:
    """For each sensor of `one`, the number of its counterpart in `other`, or -1.

    A sensor that both have, such as the weather, is its own counterpart. For the rest, the words that all of an
    asset's sensors share are dropped, so "P03.flow" matches "P04.flow". Those still unmatched then lose their digits
    too, so "FT-301" matches "FT-401". Where two sensors are left with one name, neither is matched by it.
    """
    numbers = {name: number for number, name in enumerate(other.sensors)}
    places = np.array([numbers.get(name, -1) for name in one.sensors], np.int64)
    ours, theirs = _own_words(one, other), _own_words(other, one)
    for keeps_digits in (True, False):
        taken = set(places.tolist())
        unmatched = _by_words({n: words for n, words in ours.items() if places[n] < 0}, keeps_digits)
        free = _by_words({n: words for n, words in theirs.items() if n not in taken}, keeps_digits)
        for words in unmatched.keys() & free.keys():
            places[unmatched[words]] = free[words]
    return places


def _own_words(model: Model, other: Model) -> dict[int, list[str]]:
    """Return, for each sensor that `other` does not also have, the words that tell it from its neighbours."""
    shared = set(other.sensors)
    words = {n: _WORD.findall(name.casefold()) for n, name in enumerate(model.sensors) if name not in shared}
    # Context may be named after the site and not the asset, so it has no say in what is common.
    watched = [Counter(own) for number, own in words.items() if number not in model.context]
    for word in reduce(Counter.__and__, watched).elements() if watched else ():
        for own in words.values():
            if word in own:
                own.remove(word)
    return words


def _by_words(sensors: dict[int, list[str]], keeps_digits: bool) -> dict[tuple[str, ...], int]:
    keys = {
        number: tuple(sorted(word for word in words if keeps_digits or not word.isdecimal()))
        for number, words in sensors.items()
    }
    counts = Counter(keys.values())
    return {key: number for number, key in keys.items() if counts[key] == 1}


class LikeAssets:
    """Gives each asset the examples of the others of its type, at the same number of healthy sd on each sensor."""

    def __init__(self, monitors: Sequence[AssetMonitor], assets: Sequence[Asset]) -> None:
        self._monitors = monitors
        self._types = {number: asset.type for number, asset in enumerate(assets) if asset.type}
        self._recorded = {number: _recorded(monitors[number].pipeline.model) for number in self._types}
        self._offered: dict[int, tuple[Example, ...]] = dict.fromkeys(self._types, ())
        # The restated examples, by the asset that gets them and the original. Restating one anew would make another
        # object, which its asset would take for a change.
        self._restated: dict[tuple[int, Example], Example] = {}

    def share(self, numbers: Iterable[int], cycle: int) -> tuple[list[int], list[Event]]:
        """Pass on what these assets know now. Return the assets that were told, and their renamed faults' events."""
        changed = set()
        for number in self._types.keys() & set(numbers):
            offered = (*self._recorded[number], *self._monitors[number].answers.own_examples)
            if offered != self._offered[number]:
                self._offered[number] = offered
                changed.add(self._types[number])
        told, events = [number for number, kind in self._types.items() if kind in changed], []
        for number in told:
            monitor = self._monitors[number]
            events += monitor.named(monitor.answers.share(self._examples_for(number), cycle))
            monitor.follow_peaks()
        if told:
            in_use = {example for offered in self._offered.values() for example in offered}
            self._restated = {key: one for key, one in self._restated.items() if key[1] in in_use}
        return told, events

    def _examples_for(self, number: int) -> list[Example]:
        model, examples = self._monitors[number].pipeline.model, []
        for other, offered in self._offered.items():
            if other == number or not offered or self._types[other] != self._types[number]:
                continue
            if new := [example for example in offered if (number, example) not in self._restated]:
                places = match_sensors(self._monitors[other].pipeline.model, model)
                self._restated |= {(number, one): one.moved_to(places, len(model.sensors)) for one in new}
            examples += [self._restated[number, example] for example in offered]
        return [example for example in examples if example.mode or example.direction.any()]


def _recorded(model: Model) -> tuple[Example, ...]:
    """Return an example of what each recorded mode moves. Its directions are already among the model's examples."""
    return tuple(Example(mode.name, mode, np.empty(0)) for mode in model.learned_modes())
