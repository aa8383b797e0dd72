"""Waits that double after each failure, up to a cap, for retrying for ever."""

import math
import time


class Backoff:
    """Either sleep for what `fail` returns, or poll `due`."""

    def __init__(self, first: float = 0.25, cap: float = 10.0) -> None:
        self._first = min(first, cap)
        self._cap = cap
        self._delay = self._first
        self.failures = 0
        self.retry_at = -math.inf
        """On the clock of time.monotonic."""

    def fail(self) -> float:
        """Count a failure, and return the seconds to wait before the next attempt."""
        delay = self._delay
        self._delay = min(2 * delay, self._cap)
        self.failures += 1
        self.retry_at = time.monotonic() + delay
        return delay

    def due(self) -> bool:
        return time.monotonic() >= self.retry_at

    def reset(self) -> None:
        self._delay = self._first
        self.failures = 0
        self.retry_at = -math.inf


class RetryRation:
    """Keeps retries on a shared line from holding up the reads of devices that work."""

    SHARE = 0.04
    """The most time that reads should spend waiting behind retries."""

    def __init__(self, longest_rest: float = 30.0) -> None:
        self._longest_rest = longest_rest
        self._rest_until = -math.inf

    def allows(self) -> bool:
        return time.monotonic() >= self._rest_until

    def charge(self, delay: float) -> None:
        """A retry has just kept reads waiting this long."""
        self._rest_until = time.monotonic() + min(delay / self.SHARE, self._longest_rest)
