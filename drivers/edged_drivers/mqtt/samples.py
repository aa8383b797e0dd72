"""The newest unused sample of each sensor. No I/O and no clock: the caller says what time it is."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged_drivers.contract import Held, Missing
from edged_drivers.mqtt.cadence import Cadence
from edged_drivers.mqtt.messages import Found, Message, is_same
from edged_drivers.mqtt.senders import Senders
from edged_drivers.mqtt.settings import MqttPoint
from edged_drivers.mqtt.stamps import explain_offset, parse_time
from edged_drivers.shared.text.payloads import is_good_quality, to_number

_FOR_EVER = 1e18


class Samples:
    def __init__(self, points: Sequence[MqttPoint], max_age: Sequence[float]) -> None:
        self._points = points
        self._max_age = max_age
        self._values: list[float | Missing] = [Missing.STALE] * len(points)
        self._expires = np.full(len(points), -np.inf)
        self._held = np.full(len(points), np.nan)
        self._held_for = np.array([point.silent_after or _FOR_EVER for point in points])
        self._stamped: dict[int, tuple[float, float]] = {}
        self._listening_since = -math.inf
        self.by_topic: dict[str, list[int]] = defaultdict(list)
        for number, point in enumerate(points):
            self.by_topic[point.topic].append(number)
        self.heard = np.full(len(points), -np.inf)
        """When each sensor last gave a good sample."""
        self.cadence = Cadence([point.silent_after for point in points], max_age)
        self.senders: dict[int, Senders] = defaultdict(Senders)
        self.trouble: dict[int, str] = {}
        """What was wrong with a sensor's last message, if anything."""
        self.counters = Counter(messages=0, retained=0, corrupt=0, invalid=0, old=0, no_field=0)

    def receive(self, topic: str, payload: bytes, retained: bool, now: float, epoch: float) -> None:
        """`now` is monotonic; `epoch` is the same moment by the calendar."""
        self.counters["messages"] += 1
        message = Message(payload, epoch)
        for number in self.by_topic.get(topic, ()):
            point = self._points[number]
            if retained and not point.on_change:
                self._pass_over(number, "retained", "its last message was retained, so of unknown age")
                continue
            try:
                found = message.find(point.field, point.where)
                for each in found:
                    self._accept(number, each, retained, now, epoch)
            except ValueError as error:
                self._spoil(number, Missing.CORRUPT, f"in its last message, {error}")
                continue
            if not found:
                # Many nodes send only the fields that changed, so the sample in hand stays good.
                fitting = ", or did not fit `where`" if point.where else ""
                self._pass_over(number, "no_field", f"its last message had no field {point.field!r}{fitting}")

    def lose_track(self, now: float) -> None:
        """The link is down, so changes and reports will be missed."""
        self._held[:] = np.nan
        self._listening_since = now

    def fresh(self, now: float) -> NDArray[np.bool_]:
        return self._expires >= now

    def holding(self, now: float) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self._held) & (now <= self.heard + self._held_for))

    def answered(self, number: int, now: float) -> bool:
        """Whether `take` has a value to give, or the reason why the last was bad."""
        return self._is_new(number, now) or self._holds(number, now)

    def take(self, number: int, now: float) -> float | Held | Missing:
        result: float | Held | Missing = Missing.STALE
        if self._is_new(number, now):
            result = self._values[number]
        elif self._holds(number, now):
            result = Held(float(self._held[number]))
        self._values[number], self._expires[number] = Missing.STALE, -np.inf
        return result

    def _is_new(self, number: int, now: float) -> bool:
        return self._expires[number] >= now or self._values[number] in (Missing.CORRUPT, Missing.INVALID)

    def _holds(self, number: int, now: float) -> bool:
        return not math.isnan(self._held[number]) and now <= self.heard[number] + self._held_for[number]

    def _accept(self, number: int, found: Found, retained: bool, now: float, epoch: float) -> None:
        point = self._points[number]
        if found.sender:
            self.senders[number].note(found.sender)
            if self.senders[number].mixed:
                self.counters["several_senders"] += 1
        if point.quality_field and (poor := _poor_quality(point, found)):
            return self._spoil(number, Missing.INVALID, poor)
        value = to_number(found.value)
        age = self._age(number, value, found, epoch) if point.time_field else 0.0
        if age is None:
            return None
        if not math.isfinite(value) or value in point.invalid:
            return self._spoil(
                number, Missing.INVALID, f"its last value was {value:g}, which means no reading"
            )
        if not retained and value != self._held[number]:
            self._values[number], self._expires[number] = value, now - age + self._max_age[number]
        elif isinstance(self._values[number], Missing):
            self._values[number] = Missing.STALE
        if point.on_change:
            self._held[number] = value
        elif self.heard[number] > self._listening_since:
            self.cadence.note(number, now - self.heard[number])
        self.heard[number] = now
        self.trouble.pop(number, None)
        return None

    def _age(self, number: int, value: float, found: Found, epoch: float) -> float | None:
        """None for a sample that is too old, out of order or a repeat. A change is never too old to hold."""
        point = self._points[number]
        try:
            written = found.look_up(point.time_field or "")
        except KeyError:
            raise ValueError("the `time_field` is absent") from None
        stamp, limit = parse_time(written, point.time_zone, epoch), self._max_age[number]
        last_stamp, last_value = self._stamped.get(number, (-math.inf, math.nan))
        repeat = (stamp, value) == (last_stamp, last_value)
        if stamp - epoch > limit and point.on_change:
            raise ValueError(explain_offset(written, stamp - epoch, limit))
        if abs(epoch - stamp) > limit and not point.on_change:
            self._pass_over(number, "old", explain_offset(written, stamp - epoch, limit))
        elif stamp < last_stamp <= epoch + limit or (repeat and not point.on_change):
            self._pass_over(number, "old", "its last message was a repeat, or out of order")
        else:
            self._stamped[number] = stamp, value
            return math.inf if repeat else max(0.0, epoch - stamp)
        return None

    def _spoil(self, number: int, reason: Missing, trouble: str) -> None:
        self._values[number], self._expires[number], self._held[number] = reason, -np.inf, np.nan
        self._pass_over(number, reason.value, trouble)

    def _pass_over(self, number: int, counter: str, trouble: str) -> None:
        self.counters[counter] += 1
        self.trouble[number] = trouble


def _poor_quality(point: MqttPoint, found: Found) -> str | None:
    try:
        quality = found.look_up(point.quality_field or "")
    except KeyError:
        quality = ""
    if point.good_quality:
        is_good = any(is_same(quality, good) for good in point.good_quality)
    else:
        is_good = is_good_quality(quality)
    return (
        None
        if is_good
        else f"its last quality was {quality!r:.40}; if that is good, list it in `good_quality`"
    )
