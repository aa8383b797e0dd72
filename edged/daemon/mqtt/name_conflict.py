"""Notices another daemon with this name on the broker, and settles which keeps the retained topics."""

import time

import structlog

from edged_drivers.shared.text.payloads import parse_json

SILENT_HEALTH_PERIODS = 3

log = structlog.get_logger()


class NameClaim:
    """The daemon that came first keeps `status`, `alarms` and `health`. Both go on publishing events."""

    def __init__(self, name: str, instance: str, health_every: float) -> None:
        self.held = True
        self._name = name
        self._instance = instance
        self._patience = SILENT_HEALTH_PERIODS * health_every
        self._online = False
        self._retained_by_other = False
        self._other_seen_until = 0.0
        self._yield_until = 0.0

    def problems(self) -> list[str]:
        if not self._other_seen_until:
            return []
        return [
            f"another daemon is using the name {self._name!r} on this broker; give each its own monitor.name"
        ]

    def hear_status(self, payload: bytes) -> None:
        self._online = payload == b"online"
        if not self._online:
            self._yield_until = 0.0
        elif self._retained_by_other:
            self._give_way()

    def hear_health(self, payload: bytes, retained: bool) -> bool:
        """Return whether the other has written over topics that stay ours."""
        try:
            health = parse_json(payload)
            other, other_holds = health["instance"], health["broker"]["holds_name"]
        except (ValueError, LookupError, TypeError):
            return False
        self._retained_by_other = retained and other != self._instance
        if other == self._instance:
            return False
        if retained:
            # A gateway that was replaced may have left it: only a live message proves a conflict.
            if self._online:
                self._give_way()
            return False
        if not self._other_seen_until:
            log.error("another daemon is using this name on the broker", name=self._name)
        self._other_seen_until = time.monotonic() + self._patience
        if other_holds and (not self.held or str(other) < self._instance):
            self._give_way()
        return self.held and bool(other_holds)

    def review(self) -> bool:
        """Return whether the name has just become ours again."""
        now = time.monotonic()
        if now > self._other_seen_until:
            self._other_seen_until = 0.0
        regained = not self.held and now > self._yield_until
        self.held |= regained
        return regained

    def _give_way(self) -> None:
        self.held = False
        self._retained_by_other = False
        self._yield_until = time.monotonic() + self._patience
