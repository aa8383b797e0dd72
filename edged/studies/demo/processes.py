"""The demo's `edged` commands, each a process as a user would start it, and its subscriber."""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import MQTTMessage

from edged.errors import UnavailableError
from edged_drivers.shared.broker import BrokerSettings, make_client

START_WITHIN = 600.0


@asynccontextmanager
async def _started(log: Path, *arguments: str | Path) -> AsyncIterator[asyncio.subprocess.Process]:
    with log.open("w") as output:
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", "edged", *arguments, stdout=output, stderr=output
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()


async def command(folder: Path, *arguments: str | Path) -> str:
    """What it printed."""
    log = folder / "command.log"
    async with _started(log, *arguments) as process:
        if await process.wait():
            raise UnavailableError(f"`edged {arguments[0]}` failed:\n{log.read_text()[-2000:]}")
    return log.read_text().strip()


@asynccontextmanager
async def daemon(config: Path, online: asyncio.Event) -> AsyncIterator[None]:
    log = config.with_suffix(".log")
    async with _started(log, "run", config) as process:
        waits = [asyncio.create_task(online.wait()), asyncio.create_task(process.wait())]
        try:
            await asyncio.wait(waits, timeout=START_WITHIN, return_when=asyncio.FIRST_COMPLETED)
        finally:
            waits[0].cancel()
        if not online.is_set():
            raise UnavailableError(f"the daemon did not come online:\n{log.read_text()[-2000:]}")
        yield


@asynccontextmanager
async def subscriber(
    broker: BrokerSettings, topic: str, events: list[dict[str, Any]], online: asyncio.Event
) -> AsyncIterator[None]:
    """Appends to `events`."""
    loop = asyncio.get_running_loop()
    outcomes: asyncio.Queue[str | None] = asyncio.Queue()

    def hear(_client: object, _data: object, message: MQTTMessage) -> None:
        if message.topic == f"{topic}/events":
            events.append(json.loads(message.payload))
        elif message.topic == f"{topic}/status" and message.payload == b"online":
            loop.call_soon_threadsafe(online.set)

    def subscribe() -> None:
        client.subscribe(f"{topic}/#", qos=1)

    def report(problem: str | None) -> None:
        loop.call_soon_threadsafe(outcomes.put_nowait, problem)

    client = make_client(broker, "")
    client.on_message = hear
    client.on_subscribe = lambda *_: report(None)
    client.open(subscribe, report)
    try:
        if problem := await outcomes.get():
            raise UnavailableError(problem)
        yield
    finally:
        # Leave no ghost of the demo in the broker's retained messages.
        for end in ("status", "alarms", "health"):
            if client.is_connected():
                with suppress(RuntimeError):
                    sent = client.publish(f"{topic}/{end}", b"", qos=1, retain=True)
                    await asyncio.to_thread(sent.wait_for_publish, 1.0)
        await asyncio.to_thread(client.close)
