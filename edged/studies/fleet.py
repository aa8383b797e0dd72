"""The status and alarms of every gateway on a broker."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import ValidationError

from edged.alarms.events import LARGEST_PAYLOAD
from edged.alarms.grouping import Group, grouped
from edged.alarms.priority import urgency
from edged.errors import InputError
from edged.text import printable
from edged_drivers.shared.broker import BrokerSettings, make_client
from edged_drivers.shared.broker.retained_by_name import MOST_GATEWAYS, RETAINED_TOPICS, RetainedByName
from edged_drivers.shared.text.payloads import parse_json

MOST_ALARMS_EACH = 2000
LONGEST_TEXT = 300
_ALARM_FIELDS = ("alarm", "kind", "state", "mode", "severity", "raised_time", "message")


def broker_settings(url: str) -> BrokerSettings:
    try:
        return BrokerSettings(url=url)
    except ValidationError as error:
        raise InputError(f"--broker: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


def _text(value: object) -> str:
    """Anyone on the broker may have written this, and it is bound for a terminal."""
    return "" if value is None else printable(str(value)[:LONGEST_TEXT])


def _brief(alarm: dict[str, Any]) -> dict[str, Any]:
    onset = alarm.get("onset_cycle")
    return {key: _text(alarm.get(key)) for key in _ALARM_FIELDS} | {
        "asset": _text(alarm.get("asset")) or None,
        "onset_cycle": onset if isinstance(onset, int) else None,
    }


def _urgency_of(alarm: dict[str, Any]) -> tuple[int, int]:
    return urgency(alarm["state"], alarm["severity"])


@dataclass
class Gateway:
    monitor: str
    status: str = "unknown"
    state: str = ""
    alarms: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    groups: list[dict[str, Any]] = field(default_factory=list)
    """Of those alarms that came together."""
    asset_states: dict[str, int] = field(default_factory=dict)

    @property
    def urgency(self) -> tuple[bool, tuple[int, int], bool, bool, str]:
        first = min(map(_urgency_of, self.alarms), default=(0, 0))
        return not self.alarms, first, self.status == "online", not self.problems, self.monitor

    def take(self, topic: str, payload: bytes) -> None:
        if topic == "status":
            self.status = _text(payload[:20].decode(errors="replace"))
        elif topic == "alarms":
            alarms = parse_json(payload, LARGEST_PAYLOAD)["alarms"][:MOST_ALARMS_EACH]
            briefs = sorted(map(_brief, alarms), key=_urgency_of)
            groups = [entry.fields() for entry in grouped(briefs) if isinstance(entry, Group)]
            self.alarms, self.groups = briefs, groups
        else:
            health = parse_json(payload, LARGEST_PAYLOAD)
            self.state = _text(health["state"])
            self.problems = [_text(problem) for problem in health.get("problems", [])[:10]]
            states = list(health.get("asset_states", {}).items())[:10]
            self.asset_states = {_text(state): count for state, count in states if isinstance(count, int)}


class Fleet:
    """Fed on the network thread. `on_change` is called there too, with each gateway that looks different."""

    def __init__(
        self,
        broker: BrokerSettings,
        prefix: str,
        on_change: Callable[[dict[str, Any]], None],
        names: Sequence[str] = (),
    ) -> None:
        """`names` are gateways to ask after even if they are silent."""
        self.problem: str | None = None
        self.answered = threading.Event()
        """Set once the broker has taken the subscription, or failed to."""
        self.retained_heard = 0
        self._prefix = prefix
        self._on_change = on_change
        self._gateways: dict[str, Gateway] = {}
        self._client = make_client(broker)
        self._names = names
        self._by_name = RetainedByName(self._client, prefix)
        self._wildcards: int | None = None
        self._client.on_message = lambda _client, _data, message: self._hear(message)
        self._client.on_subscribe = lambda _client, _data, mid, reasons, _more: self._subscribed(mid, reasons)

    def __enter__(self) -> "Fleet":
        self._client.open(self._subscribe, self._settle)
        self._by_name.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._by_name.stop()
        self._client.close()

    @property
    def hears_retained(self) -> bool:
        return self._by_name.wildcard_serves

    @property
    def is_asking(self) -> bool:
        return self._by_name.is_busy

    def gateways(self) -> list[Gateway]:
        """Those in need of attention first."""
        return sorted(self._gateways.copy().values(), key=lambda gateway: gateway.urgency)

    def _subscribe(self) -> None:
        # QoS 0: a broker queues only so many QoS 1 messages, fewer than a large fleet retains.
        topics = [(f"{self._prefix}/+/{end}", 0) for end in RETAINED_TOPICS]
        _, self._wildcards = self._client.subscribe(topics)
        self._by_name.reconnected()
        for name in self._names:
            self._by_name.ask(name)

    def _subscribed(self, mid: int, reasons: Sequence[ReasonCode]) -> None:
        if mid == self._wildcards:
            is_refused = any(reason.is_failure for reason in reasons)
            self._settle(f"the broker refused a subscription under {self._prefix}/" if is_refused else None)

    def _settle(self, problem: str | None) -> None:
        self.problem = problem
        self.answered.set()

    def _hear(self, message: MQTTMessage) -> None:
        self.retained_heard += message.retain
        *_, name, topic = message.topic.split("/")
        self._by_name.note(message)
        if not message.payload:
            if topic == "status":
                self._gateways.pop(name, None)
        elif name in self._gateways or len(self._gateways) < MOST_GATEWAYS:
            gateway = self._gateways.setdefault(name, Gateway(_text(name)))
            before = vars(gateway).copy()
            with suppress(ValueError, LookupError, TypeError, AttributeError):
                gateway.take(topic, bytes(message.payload))
            if vars(gateway) != before:
                self._on_change(asdict(gateway))
