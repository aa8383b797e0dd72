"""Every topic is drained all the time; a read takes the chosen sensors' newest samples, once."""

import asyncio
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from paho.mqtt.client import MQTTMessage

from edged_drivers.contract import MOST_OUTAGES, Context, Driver, Indices, Missing, Outage, Probe, Readings
from edged_drivers.errors import SetupError
from edged_drivers.mqtt.link import Link
from edged_drivers.mqtt.requests import Requests
from edged_drivers.mqtt.samples import Samples
from edged_drivers.mqtt.settings import MqttPoint, MqttSettings
from edged_drivers.shared.text.durations import format_duration

USUAL_MAX_AGE = 10.0
PROBE_POLL = 0.02


class MqttDriver(Driver[MqttSettings, MqttPoint]):
    settings_type = MqttSettings
    point_type = MqttPoint
    wakes_devices = True

    def __init__(self, settings: MqttSettings, points: Sequence[MqttPoint], context: Context) -> None:
        super().__init__(settings, points, context)
        broker = settings.broker_or(context.broker)
        ages = [p.max_age or settings.max_age or max(USUAL_MAX_AGE, 2 * context.cycle) for p in points]
        inherited = {key: value for key in ("silent_after", "time_zone") if (value := getattr(settings, key))}
        completed = [
            p.model_copy(update={k: getattr(p, k) or v for k, v in inherited.items()}) for p in points
        ]
        self._samples = Samples(completed, ages)
        self._requests = Requests(points, settings.timeout)
        for point in points:
            if point.request_topic in self._samples.by_topic:
                raise SetupError(
                    f"the `request_topic` of {point.name!r} is also a sensor's `topic`, "
                    "so a request would be taken for a reading; use another"
                )
        self._silent_since: dict[int, float] = {}
        self._planned_retries: list[int] | None = None  # With None, the coming read makes all that are due.
        self._link = Link(
            broker, settings.client_id, list(self._samples.by_topic), self._receive, self._lose_track
        )
        self._lock = threading.Lock()  # guards the samples, which the network thread fills
        self._wake: Callable[[], object] | None = None

    async def start(self) -> None:
        if self.points:
            self._link.open()

    async def close(self) -> None:
        await asyncio.to_thread(self._link.close)

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        await self.start()
        asked = self._send_requests(wanted, deadline)
        if asked:
            await self._await_replies(asked, min(deadline, time.monotonic() + self.settings.timeout))
        with self._lock:
            now = time.monotonic()
            results = {number: self._samples.take(number, now) for number in wanted.tolist()}
        for number, result in results.items():
            if result is Missing.STALE:
                results[number] = self._why_no_sample(number)
        return Readings.of(wanted, results)

    def plan_retries(self, rested: NDArray[np.bool_]) -> Sequence[int]:
        self._settle_requests()
        due = self._requests.retries() if self._link.is_up else []
        self._planned_retries = [number for number in due if rested[number]]
        return self._planned_retries

    def ready(self) -> NDArray[np.bool_]:
        with self._lock:
            fresh = self._samples.fresh(now := time.monotonic()) | self._samples.holding(now)
        self._settle_requests()
        return fresh | self._requests.askable() if self._link.is_up else fresh

    def requests(self) -> Sequence[Sequence[int]]:
        return self._requests.shared

    def outages(self) -> Sequence[Outage]:
        if problem := self._link.problem:
            return [Outage("", range(len(self.points)), problem)]
        self._settle_requests()
        refused = [number for topic in self._link.refused for number in self._samples.by_topic[topic]]
        out = sorted({*refused, *self._silent(), *self._requests.out()})
        topics: dict[str, list[int]] = defaultdict(list)
        for number in out:
            topics[self.points[number].topic].append(number)
        if len(topics) > MOST_OUTAGES:
            return [Outage("many topics", out, f"{len(topics)} topics are out; {self._explain(out[0])}")]
        return [Outage(topic, numbers, self._explain(numbers[0])) for topic, numbers in topics.items()]

    def counters(self) -> Mapping[str, int]:
        return {**self._samples.counters, **self._requests.counters, "connections": self._link.connections}

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        """Waits, until the deadline, for each sensor's next message."""
        pushed = wanted[~self._requests.on_request[wanted]].tolist()
        while not self._link.is_up and not self._link.problem and time.monotonic() < deadline:
            await asyncio.sleep(PROBE_POLL)
        if self._link.is_up:
            await self._await_replies(pushed + self._send_requests(wanted, deadline), deadline)
        probes = await super().probe(wanted, deadline)
        # One message cannot show that others come from another device.
        senders = [self._samples.senders[number] for number in pushed if not self.points[number].where]
        while any(each.named and not each.mixed for each in senders) and time.monotonic() < deadline:
            await asyncio.sleep(PROBE_POLL)
        with self._lock:
            return [self._explained(probe) for probe in probes]

    def _explained(self, probe: Probe) -> Probe:
        point = self.points[probe.point]
        advice = [self._link.problem or self._advise(probe.point)] if isinstance(probe.raw, Missing) else []
        advice.append(self._samples.senders[probe.point].advice(point.field or ""))
        return replace(
            probe, details={"topic": point.topic, **probe.details}, advice="; ".join(filter(None, advice))
        )

    def _lose_track(self) -> None:
        with self._lock:
            self._samples.lose_track(time.monotonic())

    def _receive(self, message: MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        with self._lock:
            self._samples.receive(topic, payload, message.retain, time.monotonic(), time.time())
        if wake := self._wake:
            wake()

    def _settle_requests(self) -> None:
        if self._link.is_up:
            self._requests.settle(self._samples.heard, time.monotonic())
        else:
            self._requests.pending.clear()  # the broker's absence is no fault of the node

    def _send_requests(self, wanted: Indices, deadline: float) -> list[int]:
        """Ask the wanted nodes that have no sample in hand, and return those. Retries are not awaited."""
        self._settle_requests()
        planned, self._planned_retries = self._planned_retries, None
        now = time.monotonic()
        if not self._link.is_up or now >= deadline:
            return []
        with self._lock:
            asked: list[int] = wanted[(self._requests.askable() & ~self._samples.fresh(now))[wanted]].tolist()
            for number in asked:
                self._samples.take(number, now)  # an earlier bad payload is not this request's answer
        retries = self._requests.retries()
        if planned is not None:
            retries = sorted(set(retries).intersection(planned))
        for topic, payload in self._requests.ask(asked + retries, now):
            self._link.publish(topic, payload)
        return asked

    async def _await_replies(self, numbers: list[int], until: float) -> None:
        arrived, loop = asyncio.Event(), asyncio.get_running_loop()
        self._wake = lambda: loop.call_soon_threadsafe(arrived.set)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(until - time.monotonic()):
                    for number in numbers:
                        while not self._samples.answered(number, time.monotonic()):
                            await arrived.wait()
                            arrived.clear()
        finally:
            self._wake = None

    def _why_no_sample(self, number: int) -> Missing:
        if not self._link.is_up:
            return Missing.OFFLINE
        if self.points[number].topic in self._link.refused:
            return Missing.REFUSED
        if not self._requests.on_request[number]:
            return Missing.STALE
        never_asked = self._requests.askable()[number]
        return Missing.NO_TIME if never_asked else Missing.TIMEOUT

    def _silent(self) -> list[int]:
        """Silence counts from the connection, but a sensor already silent stays so until it is heard."""
        heard, now = self._samples.heard, time.monotonic()
        since = {number: then for number, then in self._silent_since.items() if heard[number] < then}
        late = now - np.maximum(heard, self._link.up_since) > self._samples.cadence.patience
        overdue = np.flatnonzero(late & ~self._requests.on_request & ~self._samples.holding(now))
        self._silent_since = dict.fromkeys(overdue.tolist(), now) | since
        return list(self._silent_since)

    def _explain(self, number: int) -> str:
        point = self.points[number]
        if point.topic in self._link.refused:
            return self._advise(number)
        if point.request_topic:
            return f"{point.name} does not answer requests on {point.request_topic}: {self._advise(number)}"
        silence = format_duration(float(self._samples.cadence.patience[number]))
        with self._lock:
            interval = self._samples.cadence.interval(number)
        if point.on_change:
            usual = "its value is unknown until it reports, so have the node retain it"
        elif interval:
            usual = f"it has reported every {format_duration(interval)}"
        else:
            usual = "if it reports less often, lengthen that; if only on change, set `on_change`"
        return f"{point.name} has given no reading for {silence} (`silent_after`; {usual}): {self._advise(number)}"

    def _advise(self, number: int) -> str:
        topic = self.points[number].topic
        if topic in self._link.refused:
            return f"the broker refused the subscription to {topic}; allow it in the broker's ACL"
        usual = f"nothing came on {topic}; check the node, the topic and the broker's ACL"
        if self._samples.heard[number] > -np.inf:
            usual = f"nothing more came on {topic}; check the node"
        return self._samples.trouble.get(number, usual)
