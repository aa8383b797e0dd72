"""The daemon: runs cycles on schedule, and changes what it runs only between two of them."""

import asyncio
import signal
import time
from collections.abc import Callable, Coroutine, Iterable, Sized
from errno import EROFS
from typing import Any, TypeVar

import structlog

from edged.alarms.answers import Answer
from edged.alarms.events import Alarms
from edged.config.paths import state_directory
from edged.config.plant import Config
from edged.daemon.config_files import watch_files
from edged.daemon.control.commands import Reply
from edged.daemon.control.export import export_model
from edged.daemon.control.handler import CommandHandler
from edged.daemon.control.server import serve_control
from edged.daemon.control.teaching import answerable
from edged.daemon.health.collector import HealthCollector
from edged.daemon.health.payload import Health
from edged.daemon.host import process_tuning
from edged.daemon.host.systemd import Notifier
from edged.daemon.host.unit import READ_ONLY_ADVICE
from edged.daemon.host.waiting import EVENT_GOES_FIRST, is_set_within
from edged.daemon.loop.cycle import Cycle, ResetScope
from edged.daemon.loop.latest import LatestValue
from edged.daemon.loop.monitor_binding import MonitorBinding
from edged.daemon.loop.schedule import Schedule
from edged.daemon.mqtt.publisher import Publisher
from edged.daemon.outputs import Outputs
from edged.daemon.reload import Reloader
from edged.daemon.setup import Setup, prepare
from edged.daemon.storage.directory import claim, instance_id
from edged.daemon.storage.driver_memory import keep_memories
from edged.daemon.storage.last_reads import LastReads
from edged.daemon.storage.store import StateStore
from edged.daemon.training.alarm_capture import AlarmCapture
from edged.daemon.training.jobs import BackgroundJobs
from edged.daemon.training.keeper import BaselineKeeper, Fitted, merged, summary_of
from edged.detection.arrays import Floats
from edged.errors import InputError
from edged_drivers.contract import Indices
from edged_drivers.errors import SetupError

HEALTH_EVERY = 5.0
SOURCES_CLOSE_WITHIN = 1.0

T = TypeVar("T")
log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, notifier: Notifier) -> None:
        """Takes the state directory, and restores what it holds."""
        self._between_cycles = asyncio.Lock()
        self._notifier = notifier
        self._state = state_directory(config.monitor.name, config.monitor.state_dir)
        self._collector = HealthCollector(instance_id(self._state), self._state)
        try:
            claim(self._state, config.monitor.name, config.path)
        except OSError as error:
            self._collector.note("state", f"the state directory cannot be used: {error}")

        self._store = StateStore(self._state, config.monitor.name)
        self._last_reads = LastReads(self._state)
        self._handler = CommandHandler(self._store, self)
        self._outputs = Outputs(
            self._store, self, self._collector.instance, self._handler.obey_mqtt, self._collector.changed.set
        )
        self._config = config
        self._reloader = Reloader(
            self._state,
            self._outputs,
            self._collector,
            notifier,
            lambda: self.setup,
            self._take_up,
            self._spawn,
        )
        self._cycle: Cycle
        self._is_started = False
        self._schedule = Schedule(config.monitor.cycle)
        self._cycled_at = time.monotonic()
        self._tasks = asyncio.TaskGroup()
        self._background: set[asyncio.Task[Any]] = set()
        self._keeper = BaselineKeeper(self._state, self._store, self._collector)
        self._jobs = BackgroundJobs(self._collector, self._spawn, self._adopt)

    @property
    def setup(self) -> Setup:
        return self._cycle.setup

    @property
    def cycle(self) -> Cycle:
        return self._cycle

    @property
    def seconds_since_cycle(self) -> float:
        return time.monotonic() - self._cycled_at

    @property
    def web_token(self) -> bytes | None:
        return self._outputs.web_token

    async def obey_web(self, payload: bytes, client: str) -> Reply:
        return await self._handler.obey_web(payload, client)

    def alarms(self) -> Alarms:
        return self._store.book.payload()

    def latest(self, sensors: Iterable[str]) -> dict[str, LatestValue]:
        return self._cycle.latest(sensors)

    def answerable(self) -> list[str]:
        return list(answerable(self._store, self._cycle))

    def answers(self) -> list[Answer]:
        return list(self._store.answers.values())

    def health(self) -> Health:
        return self._collector.health(self._cycle, self._schedule, self._store, self._outputs)

    async def run(self, early_reloads: Sized = ()) -> None:
        """Until stopped. If any part dies, so does the whole, and systemd starts it again."""
        loop, stopped = asyncio.get_running_loop(), asyncio.Event()
        loop.add_signal_handler(signal.SIGHUP, self._reloader.wanted.set)
        if early_reloads:
            self._reloader.wanted.set()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopped.set)
        control = await self._open_control()
        try:
            async with self._tasks:
                self._spawn(self._start(self._config))
                await stopped.wait()
                if control:
                    control.close()
                await self._shut_down()
        except ExceptionGroup as errors:
            if not self._is_started and isinstance(errors.exceptions[0], InputError | SetupError | OSError):
                raise errors.exceptions[0] from None
            raise

    async def _open_control(self) -> asyncio.Server | None:
        async def obey(payload: bytes, user: str) -> Reply:
            if self._is_started:
                return await self._handler.obey_socket(payload, user)
            waiting = "the monitor is starting, which takes minutes if it must compile its kernels; try again"
            return Reply(id="", ok=False, error=waiting, result={"starting": True})

        try:
            return await serve_control(self._state, obey)
        except OSError as error:
            problem = f"the control socket cannot be made in {self._state}: {error.strerror}"
            self._collector.note("control", problem + (READ_ONLY_ADVICE if error.errno == EROFS else ""))
            return None

    async def _start(self, config: Config) -> None:
        publisher = await asyncio.to_thread(self._outputs.prepare, config)
        setup = await asyncio.to_thread(prepare, config, self._state)
        await setup.bind(None, self._notifier.compiling)
        await self._last_reads.resume(setup.sources.gaps)
        self._cycle = Cycle(setup, self._store, self._store.take_checkpoint())
        self._capture = self._new_capture()
        self._is_started = True
        process_tuning.settle()
        self._spawn(self._store.outbox.run())
        self.setup.sources.start()
        async with self._reloader.reconfiguring:
            await self._outputs.follow(self.setup.config, publisher, self._tasks)
            self._collector.loaded(self.setup)
            await self._keeper.record(self.setup)
        await self.setup.sources.started()
        self._spawn(self._store.keep_saving(lambda: self._cycle.capture()))
        self._spawn(keep_memories(self._state, lambda: self.setup.sources.memories()))
        self._spawn(self._last_reads.keep_saving(lambda: self.setup.sources.gaps))
        self._spawn(self._keep_reporting())
        self._spawn(self._reloader.run())
        self._spawn(watch_files(lambda: self.setup.config, self._reloader.wanted.set))
        self._notifier.set_cycle(self._schedule.period)
        self._notifier.ready()
        log.info("ready", monitor=self.setup.config.monitor.name, state=self._cycle.activity)
        self._spawn(self._keep_cycling())

    async def _keep_cycling(self) -> None:
        schedule, skipped, activity = self._schedule, 0, self._cycle.activity
        while True:
            await schedule.tick()
            async with self._between_cycles:
                await self._cycle.run(schedule.skipped - skipped, schedule.deadline, self._show, self._share)
                skipped = schedule.skipped
                self._store.book.expire_shelves()
                self.announce()
                self._store.book.cycle += 1
            if self._cycle.activity != activity:
                activity = self._cycle.activity
                log.info(activity)
                self._collector.changed.set()
            self._jobs.review(self._cycle)
            self._cycled_at = time.monotonic()
            self._notifier.cycle_completed()

    async def _shut_down(self) -> None:
        """Gives up the reads in flight, and waits without limit only for the disk."""
        self._reloader.is_stopping = True
        self._notifier.stopping()
        for task in self._background:
            task.cancel()
        if self._is_started:
            await self._store.outbox.flush()
            await asyncio.gather(
                self._store.save(lambda: self._cycle.capture(), hurried=True),
                self._last_reads.save(self.setup.sources.gaps, is_last=True),
                self._capture.close(),
                self._outputs.close(),
                asyncio.wait([asyncio.create_task(self.setup.sources.close())], timeout=SOURCES_CLOSE_WITHIN),
            )
        await self._store.outbox.close()
        log.info("stopped")

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = self._tasks.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        return task

    def _show(self, binding: MonitorBinding | None, sensors: Indices, values: Floats) -> None:
        if binding:
            self._capture.add(self._schedule.nominal_time(), sensors, values)
        if self._outputs.page:
            self._outputs.page.record(self._store.book.cycle, binding, sensors, values)

    def _share(self, binding: MonitorBinding | None, sensors: Indices, values: Floats) -> None:
        self._outputs.share(self.setup.config, self._schedule, binding, sensors, values)

    def announce(self) -> None:
        if events := self._store.commit():
            self._outputs.announce(events)
            for event in events:
                self._capture.follow(event)
            self._collector.changed.set()

    async def _keep_reporting(self) -> None:
        while True:
            self._collector.changed.clear()
            health, publisher = self.health(), self._outputs.publisher
            self._notifier.status(health.summary())
            if publisher:
                publisher.publish_health(health)
            every = publisher.settings.health_every if publisher else HEALTH_EVERY
            if health.learning:
                every = min(every, max(0.5, health.learning.cycles_needed * self._schedule.period / 20))
            if await is_set_within(self._collector.changed, every):
                await asyncio.sleep(EVENT_GOES_FIRST)

    async def reload(self) -> bool:
        return await self._reloader.reload()

    async def _take_up(
        self, setup: Setup, publisher: Publisher | None, is_wanted: Callable[[], bool]
    ) -> None:
        async with self._between_cycles:
            if not is_wanted():
                return
            self._install(setup)
        await self._outputs.follow(setup.config, publisher, self._tasks)
        self._collector.loaded(setup)
        await self._keeper.record(setup)
        log.info("reloaded", digest=setup.config.digest)

    def _install(self, setup: Setup) -> None:
        """Only between two cycles."""
        self._cycle = Cycle(setup, self._store, self._cycle.capture(), self._cycle)
        self._schedule.change_period(setup.config.monitor.cycle)
        self._notifier.set_cycle(self._schedule.period)
        setup.sources.start()
        self._last_reads.changed.set()
        if self._capture.sensors != tuple(setup.config.numbers):
            retired, self._capture = self._capture, self._new_capture()
            self._tasks.create_task(retired.close())

    def _new_capture(self) -> AlarmCapture:
        setup = self.setup
        return AlarmCapture(
            self._state / "recordings", tuple(setup.config.numbers), setup.budget.typical_reads
        )

    def reset(self, by: str, relearn: bool, scope: ResetScope) -> None:
        self._cycle.reset(by, relearn, scope)
        self._collector.changed.set()

    async def export(self) -> dict[str, Any]:
        return await export_model(self._cycle, self._state)

    async def _adopt(self, fits: list[Fitted], are_wanted: Callable[[], bool]) -> bool:
        async with self._reloader.reconfiguring:
            before, cycle = self.setup, self._cycle

            def is_wanted() -> bool:
                return cycle.training.buffers.get(fits[0].buffer.asset) is fits[0].buffer and are_wanted()

            if not is_wanted():
                return False
            learned = await asyncio.to_thread(merged, before, fits)
            setup = await asyncio.to_thread(prepare, before.config, self._state, before, learned)
            await setup.bind(before)
            if not is_wanted():
                return False
            await self._keeper.save(cycle, fits, learned)
            async with self._between_cycles:
                if not is_wanted():
                    return False
                for fit in fits:
                    fit.buffer.end_fit(fit.job)
                cycle.training.remove(fit.buffer for fit in fits if fit.job.is_last)
                self._install(setup)
            if setup.assets and not before.assets:
                log.info(
                    "assets found", assets={name: len(sensors) for name, sensors in setup.assets.items()}
                )
            is_last = all(fit.job.is_last for fit in fits)
            log.info("baseline in force", **summary_of({fit.buffer: fit.job for fit in fits}), last=is_last)
            self._collector.changed.set()
        await self._store.save(lambda: self._cycle.capture())
        return True
