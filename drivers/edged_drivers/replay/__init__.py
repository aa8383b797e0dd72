"""The `replay` driver: a recording played as if it were a device."""

from edged_drivers.replay.driver import ReplayDriver, ReplayPoint, ReplaySettings

__all__ = ["ReplayDriver", "ReplayPoint", "ReplaySettings"]
