"""The devices on one link: what to ask next, and what to make of each outcome. Runs on the worker thread."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from edged_drivers.contract import Missing
from edged_drivers.modbus.advice import explain_failure, explain_refusal, reason_for
from edged_drivers.modbus.device import Device, Refusal
from edged_drivers.modbus.grouping import Batch, RegisterMap, request_for
from edged_drivers.modbus.master import ASK_AGAIN, Failure, Master
from edged_drivers.modbus.pdu import BAD_REQUEST, BEHIND_GATEWAY, BUSY, Reply, Request
from edged_drivers.modbus.points import ModbusPoint, Span
from edged_drivers.shared.byte_streams.link import LinkError
from edged_drivers.shared.connecting.backoff import Backoff, RetryRation

REOPEN_INTERVAL = 1.0
BRIEF_RETRY = 0.05
STRIKES_IF_BLAMED = 2
STRIKES_IF_SUSPECTED = 4
RETRY_STRIDE = 1_000_003
"""A prime, so that successive retries jump about the map and still visit every point."""


class Bus:
    def __init__(
        self, master: Master, points: Sequence[ModbusPoint], max_backoff: float, cycle: float
    ) -> None:
        self.master = master
        self.map = RegisterMap([point.span() for point in points], master.unit_settings)
        self.decoders = [point.decoder() for point in points]
        self._addresses = [point.location()[1] for point in points]
        self.devices: dict[int, Device] = {}
        for number, point in enumerate(points):
            unit = point.unit_id
            if unit not in self.devices:
                turnaround = master.unit_settings(unit).turnaround
                self.devices[unit] = Device(unit, [], turnaround, Backoff(0.5, max_backoff))
            self.devices[unit].points.append(number)
        self.counts = dict.fromkeys(("timeouts", "exceptions", "splits", "retries"), 0)
        self.version = 0
        """Changes whenever a device or point goes out or comes back."""
        self.wanted_since: float | None = None
        """Set from the event loop while a read waits for the line."""
        self.closing = False
        self._max_backoff = max_backoff
        self._cycle = cycle
        self._ration = RetryRation()
        self._next_read = -math.inf
        self._just_read = False

    def read(self, wanted: Sequence[int], deadline: float) -> dict[int, float | Missing]:
        self.wanted_since = None
        self._just_read = True
        self._next_read = time.monotonic() + self._cycle
        results: dict[int, float | Missing] = {}
        queue = self.map.plan(wanted)
        repeated: set[Request] = set()
        while (queue := self._drop_unavailable(queue, results)) and (batch := self._next(queue, deadline)):
            grouping = self.map.version
            outcome = self.exchange(batch.request)
            # Many servers hang up on an idle connection, which only shows on the next request.
            if outcome is Failure.DROPPED and batch.request not in repeated:
                repeated.add(batch.request)
                queue.insert(0, batch)
            elif outcome in ASK_AGAIN or self._judge(batch, outcome, results):
                queue.insert(0, batch)
            if self.map.version != grouping:
                queue = self.map.plan(point for waiting in queue for point in waiting.points)
        return results

    def tend(self) -> None:
        """Between reads: notice a lost link, open it again, and retry one thing that is out."""
        link = self.master.link
        just_read, self._just_read = self._just_read, False
        if link.problem or time.monotonic() > link.opened_at + REOPEN_INTERVAL:
            link.connect()
        if link.is_open and not just_read:
            with contextlib.suppress(LinkError):
                self.master.listen()
        began = time.monotonic()
        if link.problem or not self._ration.allows() or not (due := self._due_retry(began, just_read)):
            return
        self.counts["retries"] += 1
        due()
        if (since := self.wanted_since) is not None:
            self._ration.charge(time.monotonic() - max(since, began))

    def exchange(self, request: Request, longest_wait: float = math.inf) -> Reply | Failure:
        """Open the link if need be, wait for the unit's turn, and ask."""
        master = self.master
        try:
            if master.link.is_open or master.link.connect():
                timeout = min(master.unit_settings(request.unit).timeout, longest_wait)
                master.await_turn(request.unit)
                return master.exchange(request, timeout)
        except LinkError:
            pass
        return Failure.DROPPED

    def _drop_unavailable(self, queue: list[Batch], results: dict[int, float | Missing]) -> list[Batch]:
        if not (self.master.link.problem or self.version):
            return queue
        available = []
        for batch in queue:
            device = self.devices[batch.request.unit]
            if self.master.link.problem or device.outage:
                results.update(dict.fromkeys(batch.points, Missing.OFFLINE))
            elif self.map.spans[batch.points[0]] in device.refused:
                results.update(dict.fromkeys(batch.points, Missing.REFUSED))
            else:
                available.append(batch)
        return available

    def _next(self, queue: list[Batch], deadline: float) -> Batch | None:
        """Take the most urgent batch whose unit is not held; None if it could not start by the deadline."""
        master = self.master
        if not master.link.is_open:
            master.link.connect()
        now = time.monotonic()
        at = 0
        if held := master.held:
            at = min(range(len(queue)), key=lambda at: max(now, held.get(queue[at].request.unit, now)))
        in_time = max(now, master.free_at(queue[at].request.unit)) <= deadline
        return queue.pop(at) if in_time and not self.closing else None

    def _judge(self, batch: Batch, outcome: Reply | Failure, results: dict[int, float | Missing]) -> bool:
        """Record an outcome. Return whether to ask for the same points again at once."""
        request = batch.request
        device = self.devices[request.unit]
        if isinstance(outcome, Reply) and outcome.exception is None:
            device.answered(request, max(0.0, self.master.round_trip - self.master.wire_time(request)))
            for point in batch.points:
                offset = self._addresses[point] - request.address
                results[point] = self.decoders[point](outcome.data, offset)
            return False
        results.update(dict.fromkeys(batch.points, reason_for(outcome)))
        if self.master.link.problem:
            return False
        code = outcome.exception if isinstance(outcome, Reply) else None
        self.counts["timeouts"] += outcome is Failure.SILENT
        self.counts["exceptions"] += code is not None
        blamed = code in BAD_REQUEST
        if blamed:
            device.spoke()
        elif device.missed(busy=code is not None and code not in BEHIND_GATEWAY):
            self.version += 1
            relapsed = device.go_out(explain_failure(self.master, request, outcome))
            if relapsed and request != request_for(self.map.spans[batch.points[0]]):
                self.counts["splits"] += 1
                self.map.shorten(request)
        limit = STRIKES_IF_BLAMED if blamed else STRIKES_IF_SUSPECTED
        if code not in BUSY and device.strike(request, limit, certain=blamed):
            self._narrow_down(batch, outcome)
        return blamed

    def _narrow_down(self, batch: Batch, outcome: Reply | Failure) -> None:
        if self.map.split(batch):
            self.counts["splits"] += 1
            return
        span = self.map.spans[batch.points[0]]
        refusal = Refusal(explain_refusal(outcome), Backoff(1.0, self._max_backoff))
        refusal.backoff.fail()
        self.devices[span.unit].refused[span] = refusal
        self.map.set_alone(span, True)
        self.version += 1

    def _due_retry(self, now: float, just_read: bool) -> Callable[[], None] | None:
        """The retry that has waited longest."""
        earliest, retry = now, None
        for device in self.devices.values():
            if not (device.outage or device.refused):
                continue
            if self.master.free_at(device.unit) > now + self.master.gap(device.unit):
                continue
            # Straight after a read, the line is at its longest idle. Just before one is the worst time.
            if not just_read and 0 < self._next_read - now < self.master.unit_settings(device.unit).timeout:
                continue
            if device.outage:
                if device.backoff.retry_at <= earliest:
                    earliest, retry = device.backoff.retry_at, partial(self._retry_device, device)
                continue
            for span, refusal in device.refused.items():
                if refusal.backoff.retry_at <= earliest:
                    earliest, retry = refusal.backoff.retry_at, partial(self._retry_span, device, span)
        return retry

    def _retry_device(self, device: Device) -> None:
        # A different point each time, in case the device only ignores some.
        point = device.points[device.backoff.failures * RETRY_STRIDE % len(device.points)]
        request = request_for(self.map.spans[point])
        # A retry need not sit out the timeout: a reply that comes later is noticed, and earns a full one.
        heard = device.unit in self.master.lateness or device.unit in self.master.held
        outcome = self.exchange(request, math.inf if heard else BRIEF_RETRY + 2 * device.turnaround)
        if outcome in ASK_AGAIN:
            return
        if isinstance(outcome, Reply) and outcome.exception in (None, *BAD_REQUEST):
            device.spoke()
        else:
            device.outage = explain_failure(self.master, request, outcome)
            device.backoff.fail()
        self.version += 1

    def _retry_span(self, device: Device, span: Span) -> None:
        outcome = self.exchange(request_for(span))
        if isinstance(outcome, Reply) and outcome.exception is None:
            del device.refused[span]
            self.map.set_alone(span, False)
            self.version += 1
        elif outcome not in ASK_AGAIN:
            device.refused[span].backoff.fail()
