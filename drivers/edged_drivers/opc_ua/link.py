"""Keeps a session open, in the background and for ever."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from edged_drivers.opc_ua.failures import ServerError, explain_error
from edged_drivers.opc_ua.settings import OpcUaSettings
from edged_drivers.shared.connecting.backoff import Backoff

if TYPE_CHECKING:
    from edged_drivers.opc_ua.session import Session

GRACE = 3.0
"""Seconds for which a lost session is no outage, unless an attempt to replace it fails."""
LOOK_EVERY = 0.25
CANCEL_AGAIN_AFTER = 2.0
NAMESPACES_EVERY = 2.0
"""While one is awaited: a server that is starting may not have loaded it yet."""


def _new_session(settings: OpcUaSettings, name: str) -> "Session":
    # The import takes seconds, so it waits for this thread.
    session: Session = import_module("edged_drivers.opc_ua.session").Session(settings, name)
    return session


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


class Link:
    def __init__(
        self, settings: OpcUaSettings, name: str, on_silence: Callable[[float], None] = lambda _: None
    ) -> None:
        """`on_silence` is told for how many seconds the server said nothing after an overdue request."""
        self._on_silence = on_silence
        self.session: Session | None = None
        self.connections = 0
        self.awaits_namespace = False
        self._settings = settings
        self._name = name
        self._backoff = Backoff(cap=settings.max_backoff)
        self._task: asyncio.Task[None] | None = None
        self._tried = asyncio.Event()
        self._problem: str | None = None
        self._problem_from = 0.0
        self._doubted = asyncio.Event()
        self._answers = asyncio.Event()
        self._answers.set()

    @property
    def problem(self) -> str | None:
        return self._problem if time.monotonic() >= self._problem_from else None

    def open(self) -> None:
        """Also raises whatever ended the task, so that it cannot die quietly."""
        ended = self._task if self._task and self._task.done() else None
        if ended or not self._task:
            self._task = asyncio.create_task(self._keep())
        if ended:
            ended.result()

    async def settled(self, deadline: float) -> None:
        """Waits for the first attempt to connect, and for the end of a doubt."""
        for event in (self._tried, self._answers):
            await _wait(event, deadline - time.monotonic())

    async def close(self) -> None:
        # Before Python 3.12, a cancellation is lost if it comes just as a socket connects.
        while self._task and not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=CANCEL_AGAIN_AFTER)

    @property
    def is_silent(self) -> bool:
        """Whether the server has yet to show, after an overdue request, that it still answers."""
        return not self._answers.is_set()

    def doubt(self, is_expected: bool) -> None:
        """A request is overdue. Unless that was expected, silence from here on is soon an outage."""
        if self.session and not self.is_silent:
            self._answers.clear()
            self._doubted.set()
            if not is_expected:
                self._problem = explain_error(self._settings, TimeoutError(), False)
                self._problem_from = time.monotonic() + GRACE

    def proven(self) -> None:
        """A read has worked. Connecting is no proof: a server may accept every session and fail every read."""
        self._backoff.reset()

    def drop(self, why: str) -> None:
        if self.session:
            self._problem_from = self._problem_from if self._problem else time.monotonic() + GRACE
            self.session, self._problem = None, why

    async def _keep(self) -> None:
        while True:
            session = None
            try:
                session = await asyncio.to_thread(_new_session, self._settings, self._name)
                await session.open()
                self.session, self._problem = session, None
                self.connections += 1
                self._tried.set()
                await self._tend(session)
            except ServerError as error:
                if self.session:
                    self.drop(str(error))
                else:
                    self._problem, self._problem_from = str(error), 0.0
            finally:
                self.session = None
                self._tried.set()
                self._answers.set()
                if session:
                    await session.close()
            await asyncio.sleep(self._backoff.fail())

    async def _tend(self, session: "Session") -> None:
        looked = time.monotonic()
        while self.session is session:
            if not session.is_open:
                raise ServerError(f"the connection to the server at {self._settings.url} was lost")
            await session.renew_if_due()
            now = time.monotonic()
            is_idle = now > session.last_used + session.idle_limit
            self._doubted.clear()
            is_silent = self.is_silent
            if is_silent or is_idle or (self.awaits_namespace and now > looked + NAMESPACES_EVERY):
                await session.read_namespaces()
                looked = now
            if is_silent and self.session is session:
                self._problem = None
                self._answers.set()
                self._on_silence(time.monotonic() - now)
            await _wait(self._doubted, LOOK_EVERY)
