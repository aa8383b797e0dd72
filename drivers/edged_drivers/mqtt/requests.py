"""Asking sleeping nodes for a sample: who has been asked, who is late, and when to try again."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from edged_drivers.mqtt.settings import MqttPoint
from edged_drivers.shared.connecting.backoff import Backoff

MISSES_TO_BE_OUT = 3
LONGEST_WAIT_TO_ASK = 60.0


class Requests:
    def __init__(self, points: Sequence[MqttPoint], timeout: float) -> None:
        self._points = points
        self._timeout = timeout
        self.on_request = np.array([point.request_topic is not None for point in points], bool)
        nodes: dict[tuple[str, str | None], list[int]] = defaultdict(list)
        for number, point in enumerate(points):
            if point.request_topic:
                nodes[point.request_topic, point.request_payload].append(number)
        self.shared = list(nodes.values())
        """The points that share each request."""
        self.pending: dict[int, float] = {}
        """When each unanswered request was sent."""
        self._failing: dict[int, tuple[float, Backoff]] = {}
        self.counters = Counter(requests=0, timeouts=0)

    def settle(self, heard: NDArray[np.float64], now: float) -> None:
        """Close the requests that were answered or have timed out. A late answer still shows life."""
        for number, asked in list(self.pending.items()):
            if heard[number] >= asked:
                del self.pending[number]
            elif now >= asked + self._timeout:
                del self.pending[number]
                self.counters["timeouts"] += 1
                first_miss = (asked, Backoff(self._timeout, LONGEST_WAIT_TO_ASK))
                self._failing.setdefault(number, first_miss)[1].fail()
        self._failing = {number: miss for number, miss in self._failing.items() if heard[number] < miss[0]}

    def askable(self) -> NDArray[np.bool_]:
        """Failing nodes are left to `retries`, so that no read is spent on them."""
        askable = self.on_request.copy()
        askable[[*self.pending, *self._failing]] = False
        return askable

    def retries(self) -> list[int]:
        due = (number for number, (_, backoff) in self._failing.items() if backoff.due())
        return [number for number in due if number not in self.pending]

    def out(self) -> list[int]:
        return [
            number for number, (_, backoff) in self._failing.items() if backoff.failures >= MISSES_TO_BE_OUT
        ]

    def ask(self, numbers: Iterable[int], now: float) -> list[tuple[str, str]]:
        """The topics and payloads to publish: one request for the sensors that share both."""
        names: dict[tuple[str, str | None], list[str]] = defaultdict(list)
        for number in numbers:
            point = self._points[number]
            assert point.request_topic is not None
            names[point.request_topic, point.request_payload].append(point.name)
            self.pending[number] = now
        self.counters["requests"] += len(names)
        return [
            (topic, json.dumps({"sensors": asked}) if payload is None else payload)
            for (topic, payload), asked in names.items()
        ]
