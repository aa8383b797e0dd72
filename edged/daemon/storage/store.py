"""What outlives the process: alarms in the journal; evidence, learning and answers in the checkpoint."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

from edged.alarms import journal
from edged.alarms.answers import Answer
from edged.alarms.book import AlarmBook
from edged.alarms.events import Event
from edged.alarms.journal import MOST_COMMANDS
from edged.alarms.load import MOST_COUNTED, LoadCounter
from edged.alarms.outbox import Outbox
from edged.alarms.process import ProcessAlarms
from edged.daemon.host.waiting import EVENT_GOES_FIRST, is_set_within
from edged.daemon.storage import checkpoint
from edged.daemon.storage.checkpoint import Arrays, Checkpoint, UnusableCheckpointError, WriteBudget
from edged.detection.monitor import Monitor
from edged.errors import InputError
from edged.files import replace_file
from edged_drivers.shared.connecting.backoff import Backoff

PAUSE_BETWEEN_CHECKPOINTS = 1.0
LONGEST_RETRY_WAIT = 5.0
"""Seconds between attempts at a checkpoint while the disk fails."""
READINGS_FILE = "training.npz"

log = structlog.get_logger()


class StateStore:
    """The journal is the truth about alarms, and the checkpoint about answers.

    The checkpoint may lag the journal, and is reconciled with it. If it is ahead, it carries what the journal lacks.
    The monitor's fault numbers are kept only in the checkpoint, beside the snapshot that they belong to.
    """

    def __init__(self, state: Path, name: str) -> None:
        self._path = state / checkpoint.FILE_NAME
        self._readings_path = state / READINGS_FILE
        self._repair: str | None = None
        self.failure: str | None = None
        """Why the last checkpoint was not written."""
        self._wanted = asyncio.Event()
        self._saving = asyncio.Lock()
        self.outbox = Outbox(state / journal.FILE_NAME)
        self.book = AlarmBook(name, self.outbox.last_seq, self.outbox.restored)
        self.load = LoadCounter()
        try:
            self._found = Checkpoint.load(self._path)
        except UnusableCheckpointError as error:
            self._found = Checkpoint()
            self._lost(str(error))
        if self._found.links and not (
            self.outbox.last_seq or self._found.events or self.outbox.disk_problem or self.outbox.repair
        ):
            self._lost("the journal was found empty, so alarms that stood are raised anew")
        self.book.cycle = max([self._found.cycle, *(event.cycle + 1 for event in self.outbox.restored)])
        self.answers = {answer.alarm: answer for answer in self._found.answers}
        """Those in force, by alarm, oldest first."""
        self._recall_load()
        self._complete_journal()
        self.process = ProcessAlarms(self.book)

    @property
    def problems(self) -> list[str]:
        outbox = self.outbox
        return [
            problem for problem in (outbox.disk_problem, outbox.repair, self._repair, self.failure) if problem
        ]

    def take_checkpoint(self) -> Checkpoint:
        """The one found at start, given once."""
        found, self._found = self._found, Checkpoint()
        return found

    def _complete_journal(self) -> None:
        """With what the checkpoint holds and the journal does not, if the last run ended between the two."""
        events = [event for event in self._found.events if event.seq > self.outbox.last_seq]
        if self.outbox.disk_problem or (events and events[0].seq != self.outbox.last_seq + 1):
            return
        for event in events:
            self.book.replay(event)
        self.commit()
        written = self.outbox.recall("commands", "{", MOST_COMMANDS) if self._found.commands else []
        for record in self._found.commands:
            if record not in written:
                self.record(json.loads(record))

    def _recall_load(self) -> None:
        for text in self.outbox.recall("events", '"kind":"process","event":"raised"', MOST_COUNTED):
            with suppress(ValueError):
                self.load.note_event(Event.model_validate_json(text))
        for text in self.outbox.recall("commands", '"answer": "', MOST_COUNTED):
            with suppress(ValueError, KeyError):
                self.load.note_command(json.loads(text))

    def resume(self, monitor: Monitor | None, saved: Checkpoint) -> None:
        """Give a monitor the evidence that still fits it, and its faults their alarms."""
        if monitor and saved.evidence:
            try:
                monitor.restore(saved.evidence)
            except InputError as error:
                self._lost(str(error))
        if monitor:
            # An alarm may have cleared since the checkpoint, which makes only its own asset's evidence stale.
            alarms = {event.alarm for event in self.book.standing("process")}
            stale = {one.asset for one in monitor.standing if saved.links.get(one.fault) not in alarms}
            for asset in filter(None, stale):
                monitor.reset(asset)
        faults = [finding.fault for finding in monitor.standing] if monitor else []
        if not self.process.relink(saved.links, faults) and monitor:
            monitor.reset()
        # A monitor that starts afresh uses its numbers again, so only those of faults that it has may stay.
        known = (
            {finding.fault for finding in monitor.answerable} - self.process.links.keys() if monitor else ()
        )
        self.process.ended = {f: alarm for f, alarm in (saved.ended | saved.links).items() if f in known}

    def keep_answers(self, holds: Callable[[Answer], bool]) -> None:
        for answer in [answer for answer in self.answers.values() if not holds(answer)]:
            log.warning("an answer has lapsed, as its baseline or its sensors are gone", **answer.public())
            del self.answers[answer.alarm]
            self.save_soon()

    def capture(self, evidence: Arrays, training: Arrays) -> Checkpoint:
        links, ended = dict(self.process.links), dict(self.process.ended)
        events, commands = self.outbox.unwritten()
        answers = tuple(self.answers.values())
        return Checkpoint(self.book.cycle, links, evidence, training, ended, answers, events, commands)

    def commit(self) -> list[Event]:
        """Send the book's new events to the journal."""
        if events := self.book.take_events():
            self.outbox.add(events, [event.seq for event in self.book.open.values()])
        for event in events:
            self.load.note_event(event)
            write = log.warning if event.event in ("raised", "isolated") else log.info
            write(f"alarm {event.event}", **event.model_dump(mode="json", include=_LOGGED))
        return events

    def record(self, command: dict[str, Any]) -> None:
        self.load.note_command(command)
        self.outbox.add_command(json.dumps(command))

    def save_soon(self) -> None:
        """As soon as the day's budget for writing allows."""
        self._wanted.set()

    async def keep_saving(self, capture: Callable[[], Checkpoint]) -> None:
        budget, retries = WriteBudget(), Backoff(PAUSE_BETWEEN_CHECKPOINTS, LONGEST_RETRY_WAIT)
        while True:
            await is_set_within(self._wanted, budget.routine_interval)
            await asyncio.sleep(EVENT_GOES_FIRST + (0 if self.failure else budget.wait))
            await self.outbox.flush()
            self._wanted.clear()
            budget.spend(await self.save(capture))
            if not self.failure:
                retries.reset()
            await asyncio.sleep(retries.fail() if self.failure else PAUSE_BETWEEN_CHECKPOINTS)

    async def save(self, capture: Callable[[], Checkpoint], hurried: bool = False) -> int:
        """Returns the bytes written."""

        async def in_turn() -> int:
            # Captured under the lock, so that an older state never overwrites a newer.
            async with self._saving:
                return await self._write(capture(), hurried)

        # Shielded: a write that was begun ends before the last one at shutdown starts.
        return await asyncio.shield(in_turn())

    @asynccontextmanager
    async def saving_first(self, capture: Callable[[], Checkpoint]) -> AsyncIterator[None]:
        """What the body changes reaches the checkpoint before its events reach the journal or the broker.

        So whenever the process dies, either nobody has heard of the change, or the restart has it.
        """
        async with self._saving, self.outbox.held():
            yield
            await self._write(capture(), hurried=True)

    async def _write(self, state: Checkpoint, hurried: bool) -> int:
        content = await asyncio.to_thread(state.encode, hurried)
        try:
            await asyncio.to_thread(replace_file, self._path, content)
        except OSError as error:
            if not self.failure:
                log.error("the evidence cannot be saved", reason=str(error))
            self.failure = f"the evidence cannot be saved: {error}"
            # What this write held, such as an answer, would otherwise wait for the next routine checkpoint.
            self.save_soon()
            return 0
        self.failure = None
        return len(content)

    async def keep_readings(self, training: Arrays) -> None:
        """Those of a finished baseline that holds an accepted alarm, so that it can be fitted without."""
        with suppress(OSError):
            if training:
                content = await asyncio.to_thread(Checkpoint(training=training).encode)
                await asyncio.to_thread(replace_file, self._readings_path, content)
            else:
                self._readings_path.unlink(missing_ok=True)

    async def kept_readings(self) -> Arrays:
        try:
            return (await asyncio.to_thread(Checkpoint.load, self._readings_path)).training
        except UnusableCheckpointError:
            return {}

    def _lost(self, reason: str) -> None:
        log.error("the saved evidence was lost", reason=reason)
        self._repair = reason


_LOGGED = {"id", "seq", "alarm", "kind", "cycle", "mode", "confidence", "sensors", "severity", "message"}
