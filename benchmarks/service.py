"""What the daemon and the commands cost: start-up, alarm latency, CPU, memory and writes."""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.first_hours import resident
from edged.daemon.storage.checkpoint import SHORTEST_INTERVAL
from tests.support.daemon import COLD_START, Daemon, config_text
from tests.support.libmodbus import LibmodbusDevice
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.rig import MOVED, ModbusRig, events_of

SENSORS, BUDGET = 240, 10
IDLE_SECONDS = 60
ALARMS = 200
EDGED = Path(sys.executable).with_name("edged")


def seconds_to_run(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return time.perf_counter() - started


def command_start(daemon: Daemon) -> None:
    commands = {
        "floor": (sys.executable, "-c", "import asyncio"),
        "edged --help": (EDGED, "--help"),
        "edged status": (EDGED, "status", daemon.config),
    }
    times = [{name: seconds_to_run(*command) for name, command in commands.items()} for _ in range(15)]
    medians = {name: statistics.median(run[name] for run in times) for name in commands}
    for name in list(commands)[1:]:
        print(f"{name}: {medians[name] / medians['floor']:.1f} times `import asyncio`")


def healthy_plant(folder: Path, broker: Mosquitto) -> None:
    names = [f"s{number}" for number in range(SENSORS)]
    with LibmodbusDevice(folder, "rtu") as device:
        device.serve_rows(np.random.default_rng(0).normal(size=(3000, SENSORS)), reads_per_row=BUDGET)
        text = config_text(
            {"cycle": "100ms", "budget": BUDGET, "false_alarm_every": "30d"},
            {"bus": device.source},
            [
                {"name": name, "address": 2 * n, "type": "float32", "mean": 0, "sd": 1}
                for n, name in enumerate(names)
            ],
            [{"name": f"m{n}", "shift": dict.fromkeys(names[n : n + 20], 1)} for n in range(0, SENSORS, 20)],
            mqtt={"url": broker.url},
        )
        with Daemon(folder, text) as daemon:
            daemon.wait_for(lambda: daemon.status()["threshold_from"] == "search", COLD_START)
            starts = []
            for _ in range(5):
                daemon.stop()
                began = time.perf_counter()
                daemon.start()
                starts.append(time.perf_counter() - began)
            print(f"ready with warm kernels: {statistics.median(starts):.2f} s")
            command_start(daemon)

            process = psutil.Process(daemon.process.pid)
            cpu, written = sum(process.cpu_times()[:2]), process.io_counters().write_bytes
            time.sleep(IDLE_SECONDS)
            cpu, idle = sum(process.cpu_times()[:2]) - cpu, process.io_counters().write_bytes
            print(f"CPU at 10 cycles a second, q = 10: {cpu / IDLE_SECONDS:.1%} of a core")
            print(f"resident: {process.memory_info().rss / 1e6:.0f} MB")
            daemon.stop()
            checkpoint = (daemon.state / "checkpoint.npz").stat().st_blocks * 512
            daily = (idle - written) * 86400 / IDLE_SECONDS + checkpoint * 86400 / SHORTEST_INTERVAL
            print(
                f"writes: {idle - written} bytes in {IDLE_SECONDS} s, and a checkpoint of {checkpoint} bytes "
                f"every {SHORTEST_INTERVAL:.0f} s: {daily / 1e6:.2f} MB a day"
            )


def cold_start(folder: Path, broker: Mosquitto) -> None:
    """With no kernels, on a written model and then on one that it learns."""
    with ModbusRig(folder) as rig:
        for baseline in (True, False):
            text = rig.config(broker, baseline=baseline, learn_for="12s")
            home = folder / str(baseline)
            caches = {"NUMBA_CACHE_DIR": str(home / "kernels"), "XDG_CACHE_HOME": str(home / "thresholds")}
            daemon = Daemon(home, text, caches)
            began, peak = time.perf_counter(), 0
            process = psutil.Process(daemon.start(wait=False).process.pid)
            try:
                while not (
                    daemon.logged("ready") and daemon.status()["threshold_from"] in ("search", "model")
                ):
                    peak = max(peak, resident(process)[1])
                    time.sleep(0.1)
            finally:
                daemon.kill()
            print(
                f"no kernels, {'written' if baseline else 'learned'} model: {time.perf_counter() - began:.0f} s, "
                f"and at most {peak / 1e6:.0f} MB with its worker"
            )


def alarm_latency(folder: Path, broker: Mosquitto) -> None:
    """From the device's log of the deciding cycle's last request, through the journal, to the subscriber."""
    period = 0.05
    with (
        ModbusRig(folder) as rig,
        Subscriber(broker, "edged/+/events") as subscriber,
        Daemon(folder, rig.config(broker, cycle="50ms")) as daemon,
    ):
        daemon.wait_for(lambda: daemon.status()["threshold_from"] == "search", COLD_START)
        failures = itertools.cycle(MOVED)
        while len(events_of(subscriber)) < ALARMS:
            for modes, awaited in (([next(failures)], "isolated"), ([], "cleared")):
                heard = len(events_of(subscriber))
                rig.device.serve_rows(rig.rows(1000, modes), reads_per_row=4)
                daemon.wait_for(
                    lambda h=heard, a=awaited: a in [e["event"] for e in events_of(subscriber)[h:]]
                )
        assert daemon.status()["skipped_cycles"] == 0, "a cycle was skipped, so requests cannot be told apart"
        requests = np.array([request.time for request in rig.device.requests()])
    # The cycle of each request, counted from the first, whose tick sets the phase.
    cycles = np.floor((requests - requests[0]) / period + 0.25)
    delays = [
        message.timestamp - requests[cycles == event["cycle"]].max()
        for message, event in zip(subscriber.messages, subscriber.documents("/events"), strict=True)
    ]
    middle, high = 1000 * np.quantile(delays, [0.5, 0.99])
    print(f"read to subscriber, {len(delays)} events: median {middle:.1f} ms, 99% {high:.1f} ms")


if __name__ == "__main__":
    # Under the working directory, since /tmp may be memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir=".") as scratch, Mosquitto(Path(scratch).resolve()) as mosquitto:
        for measure in (healthy_plant, cold_start, alarm_latency):
            measure(Path(tempfile.mkdtemp(dir=scratch)).resolve(), mosquitto)
