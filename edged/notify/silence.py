"""Which gateways have not been heard from."""

from collections.abc import Iterator
from dataclasses import dataclass

from edged_drivers.shared.broker.retained_by_name import MOST_GATEWAYS
from edged_drivers.shared.text.durations import format_duration

MISSED_REPORTS = 3


@dataclass
class _Gateway:
    heard_at: float
    is_offline: bool = False
    reports_every: float = 0.0


class SilenceWatch:
    """The broker's last will is not enough: there is none for a gateway that died while the broker was down.

    All times are seconds on the monotonic clock.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._gateways: dict[str, _Gateway] = {}

    def hear(
        self, monitor: str, now: float, is_live: bool, is_offline: bool, reports_every: float | None
    ) -> None:
        """A retained message is not `live`: it shows that a gateway exists, and not that it runs."""
        if monitor in self._gateways or len(self._gateways) < MOST_GATEWAYS:
            gateway = self._gateways.setdefault(monitor, _Gateway(now))
            gateway.reports_every = reports_every or gateway.reports_every
            gateway.is_offline = is_offline or (gateway.is_offline and not is_live)
            gateway.heard_at = now if is_live else gateway.heard_at

    def forget(self, monitor: str) -> None:
        self._gateways.pop(monitor, None)

    def begin_again(self, now: float) -> None:
        """Nothing could be heard while the broker was away."""
        for gateway in self._gateways.values():
            gateway.heard_at = now

    def silent(self, now: float) -> Iterator[tuple[str, str]]:
        """Each with what is known of why."""
        for monitor, gateway in self._gateways.items():
            patience = max(
                self._patience, 0.0 if gateway.is_offline else MISSED_REPORTS * gateway.reports_every
            )
            if now - gateway.heard_at >= patience:
                what = "it has been offline" if gateway.is_offline else "it has sent nothing"
                yield monitor, f"{what} for {format_duration(patience)}, so its alarms reach nobody"
