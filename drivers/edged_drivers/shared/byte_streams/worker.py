"""A thread that owns one link.

A bus needs waits finer than the event loop's millisecond, and must keep them however busy the loop is.
"""

import asyncio
import contextlib
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from edged_drivers.shared.byte_streams.link import Link
from edged_drivers.shared.byte_streams.punctuality import wake_punctually

CLOSING_GRACE = 1.0
"""Seconds for a request in flight to end, so that its reply does not reach whoever opens the link next."""

T = TypeVar("T")


class Worker:
    """Runs jobs in order, and `tend` at the start, after each job, and every `idle` seconds without one."""

    def __init__(self, link: Link, tend: Callable[[], None], idle: float) -> None:
        self.closing = False
        self._link = link
        self._tend = tend
        self._idle = idle
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._ended: Future[None] = Future()
        self._ended.set_running_or_notify_cancel()
        self._thread = threading.Thread(target=self._work, name=link.name, daemon=True)

    def start(self) -> None:
        """Also raises whatever killed the thread, so that it cannot die quietly."""
        if self._thread.ident is None:
            self._thread.start()
        elif self._ended.done():
            self._ended.result()

    async def run(self, job: Callable[[], T], start_by: float) -> T | None:
        """Return the job's result, or None if the thread was too busy to start it in time."""
        self.start()
        loop = asyncio.get_running_loop()
        result: asyncio.Future[T | None] = loop.create_future()
        claim = threading.Lock()  # taken once: by the thread to start the job, or by the loop to withdraw it

        def settle(how: Callable[[Any], None], outcome: object) -> None:
            if not result.done():
                how(outcome)

        def withdraw() -> None:
            if claim.acquire(blocking=False):
                settle(result.set_result, None)

        def perform() -> None:
            if not claim.acquire(blocking=False):
                return
            outcome: tuple[Callable[[Any], None], object]
            try:
                outcome = result.set_result, job()
            except Exception as error:
                outcome = result.set_exception, error
            if not loop.is_closed():
                loop.call_soon_threadsafe(settle, *outcome)

        timer = loop.call_later(start_by - time.monotonic(), withdraw)
        self._jobs.put(perform)
        try:
            return await result
        finally:
            timer.cancel()
            withdraw()

    async def close(self) -> None:
        self.closing = True
        if self._thread.is_alive():
            self._jobs.put(None)
            ended = asyncio.wrap_future(self._ended)
            await asyncio.wait([ended], timeout=CLOSING_GRACE)
            self._link.abandoned = True
            await asyncio.wait([ended], timeout=CLOSING_GRACE)

    def _work(self) -> None:
        try:
            wake_punctually()
            with contextlib.closing(self._link):
                while not self.closing:
                    self._tend()
                    try:
                        job = self._jobs.get(timeout=self._idle)
                    except queue.Empty:
                        continue
                    if job:
                        job()
        except Exception as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)
