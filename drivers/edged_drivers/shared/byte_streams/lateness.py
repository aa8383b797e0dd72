"""Keeping count of owed replies, on a line where a reply does not name its request.

Once a request goes unanswered the device is in debt. Nothing that it sends is used until every owed reply has
come, or it has spoken and then stayed silent for so long that none can be on its way.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from edged_drivers.settings import PositiveDuration, Settings

LATENESS_IN_TIMEOUTS = 3
SLOWEST_DEVICE = 2.0
"""A device that seems slower than `max_lateness` is waited for as long as it seems to need, up to this."""


class LatenessSettings(Settings):
    max_lateness: Annotated[PositiveDuration, Field(le=600)] | None = None
    """A reply this long after its request is never taken for another's. By default three timeouts."""

    def lateness_covered(self, timeout: float) -> float:
        return self.max_lateness or LATENESS_IN_TIMEOUTS * timeout


@dataclass
class Debt:
    since: float
    """When the first unanswered request was sent."""
    covered: float = 0.0
    replies: int = 0
    patience: float | None = None
    """How long the device must stay silent; set when it is first heard again."""

    def owe(self, covered: float, replies: int = 1) -> None:
        self.replies += replies
        self.covered = max(self.covered, covered)

    def repay(self, now: float) -> float | None:
        """Count a reply. Return when the rest can be written off, or None if nothing more is owed."""
        self.replies -= 1
        if self.replies <= 0:
            return None
        if self.patience is None:
            self.patience = max(self.covered, min(1.25 * (now - self.since), SLOWEST_DEVICE))
        return now + self.patience
