"""Follows a fleet and sends its notices.

One thread owns the ledger. The broker's thread and each sender only put work in its queue. An event is
acknowledged to the broker once it is on disk, and leaves the disk once it has been taken: a kill can repeat a
message, and cannot lose one.
"""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import structlog
from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edged.alarms.events import LARGEST_PAYLOAD
from edged.alarms.priority import rank
from edged.notify.destinations import Destination
from edged.notify.ledger import HeardAlarm
from edged.notify.pacing import Pacing
from edged.notify.silence import SilenceWatch
from edged.notify.storage import LedgerFile
from edged.notify.wording import LONGEST_TITLE, compose
from edged_drivers.shared.broker import BrokerSettings, make_client
from edged_drivers.shared.broker.retained_by_name import RetainedByName
from edged_drivers.shared.text.payloads import parse_json
from edged_drivers.shared.text.wording import one_line

TICK = 0.1
"""Seconds between two looks at the clocks."""
MOST_QUEUED = 1000
LONGEST_NAME = 100
LONGEST_REPORT_PERIOD = 86400.0
BROKER = ""
"""The name under which the ledger keeps the broker's own silence."""
# A broker queues only so many QoS 1 messages, and the retained topics come again at each connection.
_QOS = {"events": 1, "alarms": 0, "status": 0, "health": 0}

log = structlog.get_logger()


@dataclass(frozen=True)
class NotifyOptions:
    prefix: str
    severity: str
    repeat: float
    """These three are in seconds. A `repeat` of 0 is never."""
    silent_after: float
    gather: float


@dataclass
class _Route:
    destination: Destination
    key: str
    pacing: Pacing
    is_busy: bool = False
    problem: str | None = None


class NotifyService:
    def __init__(
        self,
        broker: BrokerSettings,
        destinations: Sequence[Destination],
        file: LedgerFile,
        options: NotifyOptions,
    ) -> None:
        self._options = options
        self._file = file
        self._ledger = ledger = file.load()
        self._routes = [_Route(one, one.key(ledger.session), Pacing(options.gather)) for one in destinations]
        ledger.serve([route.key for route in self._routes])
        self._watch = SilenceWatch(options.silent_after)
        self._work: queue.Queue[Callable[[], None]] = queue.Queue(MOST_QUEUED)
        self._is_changed = True
        self._connection = 0
        """Counts connections, since a message's id means nothing on the next."""
        self._unacknowledged: list[tuple[int, MQTTMessage]] = []
        self._deaf_since: float | None = time.monotonic()
        self._why_deaf = "it has not answered"
        self._client = make_client(broker, f"edgednotify{ledger.session[:12]}", keeps_session=True)
        self._by_name = RetainedByName(self._client, options.prefix)
        self._wildcards: int | None = None
        self._client.manual_ack_set(True)
        self._client.on_message = lambda _client, _data, message: self._soon(
            self._hear, self._connection, message
        )
        self._client.on_subscribe = lambda _client, _data, mid, reasons, _more: (
            self._soon(self._subscribed, reasons) if mid == self._wildcards else None
        )

    def run(self, is_stopped: Callable[[], bool], on_tick: Callable[[], None]) -> None:
        self._save()  # The session's name must be on disk before the broker keeps anything under it.
        self._client.open(self._subscribe, partial(self._soon, self._lost))
        self._by_name.start()
        while not is_stopped():
            self._work_until(time.monotonic() + TICK)
            self._review(time.monotonic())
            self._save()
            for route in self._routes:
                self._send_if_due(route)
            on_tick()

    def _soon(self, act: Callable[..., None], *arguments: object) -> None:
        self._work.put(partial(act, *arguments))

    def _work_until(self, deadline: float) -> None:
        with suppress(queue.Empty):
            while (left := deadline - time.monotonic()) > 0:
                # The broker sends only a few events ahead of their acknowledgements, so those do not wait.
                self._work.get(timeout=left / 20 if self._unacknowledged else left)()

    def _subscribe(self) -> None:
        self._connection += 1
        _, self._wildcards = self._client.subscribe(
            [(f"{self._options.prefix}/+/{end}", qos) for end, qos in _QOS.items()]
        )

    def _subscribed(self, reasons: Sequence[ReasonCode]) -> None:
        if any(reason.is_failure for reason in reasons):
            return self._lost(
                f"the broker refused a subscription under {self._options.prefix}/; check its ACL"
            )
        log.info("listening", url=self._client.settings.public_url, severity=self._options.severity)
        self._deaf_since = None
        self._by_name.reconnected()
        self._watch.begin_again(time.monotonic())
        self._is_changed |= self._ledger.note_silence(BROKER, None, time.time())
        return None

    def _lost(self, reason: str) -> None:
        log.error("broker problem", reason=reason)
        self._deaf_since, self._why_deaf = self._deaf_since or time.monotonic(), reason

    def _hear(self, connection: int, message: MQTTMessage) -> None:
        if message.qos:
            self._unacknowledged.append((connection, message))
        try:
            prefix, name, end = message.topic.rsplit("/", 2)
            if prefix == self._options.prefix and (monitor := one_line(name, LONGEST_NAME)):
                self._by_name.note(message)
                self._take(monitor, end, bytes(message.payload), not message.retain)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("a message was not understood", reason=type(error).__name__)

    def _take(self, monitor: str, end: str, payload: bytes, is_live: bool) -> None:
        ledger, least, now = self._ledger, self._options.severity, time.time()
        if not payload:
            if end == "status":
                self._watch.forget(monitor)
                ledger.retire(monitor)
                self._is_changed = True
            return
        document: Any = None if end == "status" else parse_json(payload, LARGEST_PAYLOAD)
        if end == "events":
            self._is_changed |= ledger.hear_event(monitor, HeardAlarm.model_validate(document), least, now)
        elif end == "alarms":
            events = (*document["alarms"], *document.get("cleared_unacknowledged", ()))
            listed, is_whole = list(map(HeardAlarm.model_validate, events)), not document.get("left_out")
            self._is_changed |= ledger.hear_list(monitor, listed, is_whole, least, now)
        else:
            # Only these two topics show life: an event may have waited for days in the session.
            every = document and (document.get("broker") or {}).get("health_every_seconds")
            every, is_offline = every and min(float(every), LONGEST_REPORT_PERIOD), payload == b"offline"
            self._watch.hear(monitor, time.monotonic(), is_live, is_offline, every)
            if is_live and not is_offline:
                self._is_changed |= ledger.note_silence(monitor, None, now)

    def _review(self, clock: float) -> None:
        ledger, options, now = self._ledger, self._options, time.time()
        if self._deaf_since is None:
            silent = list(self._watch.silent(clock))
        else:
            is_long = clock - self._deaf_since >= options.silent_after
            silent = [(BROKER, f"no alarm can be heard, since {self._why_deaf}")] * is_long
        for name, why in silent:
            self._is_changed |= ledger.note_silence(name, why, now)
        if options.repeat:
            self._is_changed |= ledger.remind(options.repeat, options.severity, now)

    def _save(self) -> None:
        if self._is_changed:
            self._ledger.prune()
            self._file.save(self._ledger)
        self._is_changed = False
        for connection, message in self._unacknowledged:
            if connection == self._connection:
                self._client.ack(message.mid, message.qos)
        self._unacknowledged.clear()

    def _send_if_due(self, route: _Route) -> None:
        if route.is_busy:
            return
        ledger = self._ledger
        owed, cursor = ledger.owed(route.key), ledger.cursors[route.key]
        gravest = max((rank(notice.severity) for notice in owed), default=None)
        if not route.pacing.is_due(gravest, time.monotonic()):
            return
        dropped = ledger.dropped.get(route.key, 0)
        message = compose(owed, cursor, dropped, route.destination.room(LONGEST_TITLE // 2))
        done = partial(self._soon, self._sent, route, ledger.last_number, dropped, gravest, len(owed))
        route.is_busy = True
        threading.Thread(target=lambda: done(route.destination.send(message)), daemon=True).start()

    def _sent(
        self, route: _Route, number: int, dropped: int, gravest: int, count: int, problem: str | None
    ) -> None:
        name, route.is_busy = route.destination.name, False
        if problem:
            route.pacing.failed(time.monotonic())
            if problem != route.problem:
                log.error("a message was not taken, and is kept", to=name, reason=problem)
        else:
            route.pacing.sent(gravest, time.monotonic())
            self._ledger.delivered(route.key, number, dropped)
            self._is_changed = True
            log.info("told", to=name, notices=count)
        route.problem = problem
