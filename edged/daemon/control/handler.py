"""Obeys an operator's commands, from the control socket, MQTT or the live page."""

import asyncio
import time
from typing import Any, Protocol

from edged.alarms.catalogue import ModeEntry
from edged.alarms.events import timestamp
from edged.alarms.lifecycle import Transition
from edged.daemon.control.commands import (
    COMMANDS_A_SECOND,
    BadCommandError,
    Command,
    Reply,
    TokenBucket,
    parse_command,
)
from edged.daemon.control.resetting import scope_of
from edged.daemon.control.teaching import Teacher, answerable
from edged.daemon.health.payload import Health
from edged.daemon.loop.cycle import Cycle, ResetScope
from edged.daemon.storage.store import StateStore
from edged.errors import InputError
from edged_drivers.shared.text.wording import one_line

REMEMBERED_COMMANDS = 200
REMEMBERED_FOR = 60.0
ON_THE_PAGE = ("ack", "shelve", "unshelve", "accept", "label", "forget")
ON_THE_GATEWAY = {
    "reload": "a config is reloaded only on the gateway itself",
    "export": "a model is exported only on the gateway itself",
}
SAVED_FIRST = ("accept", "label", "forget", "reset")


class Controlled(Protocol):
    """What commands do to the daemon. None may wait for a cycle, so each can come in the middle of its reads."""

    @property
    def cycle(self) -> Cycle: ...

    def health(self) -> Health: ...

    def announce(self) -> None: ...

    def reset(self, by: str, relearn: bool, scope: ResetScope) -> None: ...

    async def reload(self) -> bool: ...

    async def export(self) -> dict[str, Any]: ...


class CommandHandler:
    def __init__(self, store: StateStore, daemon: Controlled) -> None:
        self._store = store
        self._daemon = daemon
        self._rates = {"mqtt": TokenBucket(), "web": TokenBucket()}
        self._answered: dict[Command, tuple[float, Reply]] = {}
        self._running: set[asyncio.Task[Reply]] = set()

    async def obey_mqtt(self, payload: bytes) -> Reply:
        return await self._obey(payload, "mqtt", "mqtt")

    async def obey_web(self, payload: bytes, client: str) -> Reply:
        return await self._obey(payload, "web", f"web {client}".strip())

    async def obey_socket(self, payload: bytes, user: str) -> Reply:
        return await self._obey(payload, "socket", user)

    async def _obey(self, payload: bytes, via: str, user: str) -> Reply:
        """A command that has begun is carried through, even if whoever gave it hangs up."""
        task = asyncio.create_task(self._carry_out(payload, via, user))
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return await asyncio.shield(task)

    async def _carry_out(self, payload: bytes, via: str, user: str) -> Reply:
        allowed = via not in self._rates or self._rates[via].take()
        try:
            command = parse_command(payload)
        except BadCommandError as error:
            return Reply(id=error.command_id, ok=False, error=str(error))
        if not allowed:
            return Reply(
                id=command.id, ok=False, error=f"too many commands: at most {COMMANDS_A_SECOND:g} a second"
            )
        if via == "web" and command.action not in ON_THE_PAGE:
            return Reply(id=command.id, ok=False, error=f"the page cannot {command.action}; use `edged`")
        if via != "socket" and command.action in ON_THE_GATEWAY:
            return Reply(id=command.id, ok=False, error=ON_THE_GATEWAY[command.action])
        if command.action == "status":
            return Reply(id=command.id, ok=True, result=self._status())
        if command in self._answered and time.monotonic() < self._answered[command][0] + REMEMBERED_FOR:
            return self._answered[command][1]

        by = f"{command.by} ({user})" if command.by else user
        try:
            if command.action in SAVED_FIRST:
                reply = await self._change_monitor(command, via, by)
            else:
                reply = self._conclude(command, via, by, await self._act(command, by))
        except InputError as error:
            reply = self._conclude(command, via, by, {}, str(error))
        await self._store.outbox.flush()
        if command.id and reply.ok:
            self._answered[command] = time.monotonic(), reply
            if len(self._answered) > REMEMBERED_COMMANDS:
                del self._answered[next(iter(self._answered))]
        return reply

    def _status(self) -> dict[str, Any]:
        documents = self._daemon.health(), self._store.book.payload()
        status = {
            k: value for d in documents for k, value in d.model_dump(mode="json", by_alias=True).items()
        }
        model = self._daemon.cycle.setup.model
        latest = self._daemon.cycle.latest(name for e in self._store.book.standing() for name in e.sensors)
        return status | {
            "latest": {name: value.model_dump() for name, value in latest.items()},
            "has_context": bool(model and model.context),
            "recovering": self._daemon.cycle.recovering,
            "answers": [answer.public() for answer in self._store.answers.values()],
            "answerable": [
                {"alarm": alarm, "mode": finding.mode, "sensors": finding.sensors, "asset": finding.asset}
                for alarm, finding in answerable(self._store, self._daemon.cycle).items()
            ],
        }

    async def _change_monitor(self, command: Command, via: str, by: str) -> Reply:
        """These change what the monitor knows, so they are confirmed only once that is on disk."""
        store = self._store
        may_refit = any(answer.in_baseline for answer in store.answers.values())
        readings = await store.kept_readings() if may_refit else {}
        async with store.saving_first(lambda: self._daemon.cycle.capture()):
            teacher, result = Teacher(store, self._daemon.cycle, readings, via, by), {}
            if command.action == "reset":
                result = self._reset(command, by)
            elif command.action == "forget":
                result = teacher.forget(command.answer)
            else:
                said = ModeEntry(command.severity, one_line(command.advice))
                result = teacher.answer(command.alarm, _mode_of(command), said, command.replaces)
            reply = self._conclude(command, via, by, result)
        if store.failure and command.action != "reset":
            error = f"this holds for now, but a crash would undo it, since {store.failure}; mend the disk"
            return Reply(id=command.id, ok=False, error=error, result=result | {"unsaved": True})
        return reply

    def _reset(self, command: Command, by: str) -> dict[str, Any]:
        """If it is for only a part of the plant, the result says which."""
        scope = scope_of(self._daemon.cycle.setup, command.relearn, command.asset, command.sensors)
        self._daemon.reset(by, command.relearn, scope)
        if not (command.asset or command.sensors):
            return {}
        sensors = [name for replaced in scope.values() for name in replaced or ()]
        return {"assets": [asset for asset in scope if asset], "sensors": sensors}

    async def _act(self, command: Command, by: str) -> dict[str, Any]:
        book = self._store.book
        if command.action == "reload":
            return {"in_force": await self._daemon.reload()}
        if command.action == "export":
            return await self._daemon.export()
        if command.action == "ack":
            book.acknowledge(alarm := book.find(command.alarm, Transition.ACKNOWLEDGED), by)
        elif command.action == "shelve":
            book.shelve(alarm := book.find(command.alarm, Transition.SHELVED), command.duration, by)
        else:
            book.unshelve(alarm := book.find(command.alarm, Transition.UNSHELVED), by)
        return {"alarm": alarm}

    def _conclude(
        self, command: Command, via: str, by: str, result: dict[str, Any], error: str | None = None
    ) -> Reply:
        """Send the command and its events on their way to the journal."""
        self._daemon.announce()
        record: dict[str, Any] = {"received": timestamp(time.time()), "via": via, "by": by}
        record |= command.model_dump(include={"id", "action", "alarm", "relearn"}) | {
            "ok": not error,
            "error": error,
        }
        if command.action in ("accept", "label", "forget"):
            given = {"alarm": command.alarm, "mode": command.mode or None, "answer": command.answer or None}
            record |= {key: result.get(key, value) for key, value in given.items()}
            record |= command.model_dump(include={"severity", "advice"}, exclude_defaults=True)
        elif command.action == "reset":
            record |= command.model_dump(mode="json", include={"asset", "sensors"}, exclude_defaults=True)
        self._store.record(record)
        return Reply(id=command.id, ok=not error, error=error, result=None if error else result)


def _mode_of(command: Command) -> str | None:
    if command.action == "accept":
        if command.mode or command.severity or command.advice:
            raise InputError("accept takes no mode, severity or advice; to name a failure, use label")
        return None
    if not (mode := command.mode.strip()) or not mode.isprintable():
        raise InputError("label needs a mode: a name for the failure, of 1 to 100 printable characters")
    return mode
