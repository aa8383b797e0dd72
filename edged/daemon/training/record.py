"""Records a plant to CSV, on the daemon's schedule and with its sources."""

import asyncio
import math
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import structlog

from edged.config.budget import budget_of
from edged.config.plant import Config
from edged.daemon.loop.schedule import Schedule
from edged.daemon.loop.sources import Sources
from edged.daemon.training.sampler import TrainingSampler
from edged_drivers.files.recordings import RecordingWriter

FLUSH_EVERY = 2.0

log = structlog.get_logger()


async def record_plant(
    config: Config, out: Path, seconds: float | None, every_sensor: bool, progress: Callable[[float], None]
) -> tuple[int, list[str]]:
    """Return the number of rows, and the sensors that never gave a value."""
    sources, schedule = Sources(config), Schedule(config.monitor.cycle)
    sampler = TrainingSampler(sources, budget_of(config, reserve_gate=False), config.monitor.seed, {})
    answered = np.zeros(sources.count, dtype=bool)
    reported: set[tuple[str, str]] = set()

    async def record(writer: RecordingWriter) -> None:
        await sources.started()
        started = flushed = time.monotonic()
        # Times follow the monotonic clock, so that a step of the wall clock leaves the rows in order.
        epoch = time.time() - started
        while (due := await schedule.tick()) - started < (math.inf if seconds is None else seconds):
            sensors = np.arange(sources.count) if every_sensor else sampler.plan(sources.ready())
            values, _ = await sources.read(sensors, schedule.deadline)
            answered[sensors[~np.isnan(values)]] = True
            writer.write(epoch + due, values, sensors)
            _report_outages(sources, reported)
            progress(due - started)
            if due - flushed > FLUSH_EVERY:
                writer.flush()
                flushed = due

    with RecordingWriter(out, list(config.numbers)) as writer:
        sources.start()
        recording = asyncio.create_task(record(writer))
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, recording.cancel)
        try:
            with suppress(asyncio.CancelledError):
                await recording
        finally:
            await sources.close()
    return writer.rows, [config.sensors[sensor].name for sensor in np.flatnonzero(~answered)]


def _report_outages(sources: Sources, reported: set[tuple[str, str]]) -> None:
    for name, source in sources.by_name.items():
        for outage in source.outages():
            if (name, outage.device) not in reported:
                reported.add((name, outage.device))
                log.warning("a device is out", source=name, device=outage.device, reason=outage.reason)
