"""What the live page costs the daemon, with ten viewers and with none, and the size of large reports.

The two daemons of each comparison run at the same time, so that both meet the same noise.
"""

import asyncio
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import psutil

from edged import Model, Monitor
from edged.studies.demo.plant import Plant
from edged.studies.replay import Replay
from edged.studies.report import Report
from edged_drivers.files.recordings import Recording
from tests.support.daemon import Daemon, config_text, edged
from tests.support.waiting import free_port
from tests.web.visiting import Viewer

VIEWERS = 10
ROUNDS = 4
ROUND_SECONDS = 20
"""The 1,000 cycles over which `health` gives lateness."""
IDLE_SECONDS = 20


def plant_in_alarm(folder: Path, sensors: int, budget: int, port: int) -> str:
    """Modes of 20 sensors each, of which the first stands."""
    names = [f"s{number}" for number in range(sensors)]
    values = np.random.default_rng(0).normal(size=(199, sensors))
    values[:, :20] += 1.5
    folder.mkdir()
    np.savetxt(folder / "rows.csv", values, "%.3f", ",", header=",".join(names), comments="")
    return config_text(
        {"cycle": "20ms", "budget": budget, "false_alarm_every": "1y"},
        {"file": {"driver": "replay", "file": "rows.csv", "loop": True}},
        [{"name": name, "mean": 0.0, "sd": 1.0} for name in names],
        [{"name": f"m{n}", "shift": dict.fromkeys(names[n : n + 20], 1.0)} for n in range(0, sensors, 20)],
        web={"port": port},
    )


@contextmanager
def viewing(port: int) -> Iterator[None]:
    """Ten viewers that keep up, and one more that never reads."""
    done = threading.Event()

    def keep_up(viewers: list[Viewer]) -> None:
        while not done.is_set():
            for viewer in viewers:
                assert viewer.response.readline()

    with ExitStack() as stack:
        viewers = [stack.enter_context(closing(Viewer(port))) for _ in range(VIEWERS + 1)]
        reader = threading.Thread(target=keep_up, args=(viewers[:VIEWERS],))
        reader.start()
        yield
        assert reader.is_alive()
        done.set()
        reader.join()


def processor_seconds(daemon: Daemon) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


def lateness(folder: Path, sensors: int, budget: int) -> None:
    with ExitStack() as stack:
        pair = []
        for name in "ab":
            home, port = folder / f"{name}{sensors}", free_port()
            pair.append(
                (stack.enter_context(Daemon(home, plant_in_alarm(home, sensors, budget, port))), port)
            )
        rounds, extra = [], 0.0
        for _ in range(ROUNDS):
            (alone, _), (viewed, port) = pair = pair[::-1]
            extra -= processor_seconds(viewed) - processor_seconds(alone)
            with viewing(port):
                time.sleep(ROUND_SECONDS)
                rounds.append([daemon.status()["lateness_p99_ms"] for daemon in (alone, viewed)])
            extra += processor_seconds(viewed) - processor_seconds(alone)
    growth = statistics.median(viewed - alone for alone, viewed in rounds)
    print(f"{sensors:,} sensors: p99 lateness grows by {growth:+.2f} ms")
    print("  alone -> viewed: " + ", ".join(f"{alone:.2f} -> {viewed:.2f}" for alone, viewed in rounds))
    print(f"  the viewers cost {extra / (ROUNDS * ROUND_SECONDS):.1%} of a core")


async def idle(folder: Path) -> None:
    plant = Plant()
    server = await asyncio.start_server(plant.serve, "127.0.0.1", 0)
    plant.record(folder / "healthy.csv", 0.1)
    edged("fit", "--healthy", folder / "healthy.csv", "--context", "load", "--out", folder / "demo.model")
    monitor = {"cycle": "100ms", "budget": 10, "false_alarm_every": "30d", "model": "../demo.model"}
    with ExitStack() as stack:
        processes = {}
        for name, web in (("no page", None), ("page, no viewer", {"port": free_port()})):
            text = config_text(monitor, {}, web=web) + plant.config(server.sockets[0].getsockname()[1])
            daemon = await asyncio.to_thread(stack.enter_context, Daemon(folder / name, text))
            processes[name] = psutil.Process(daemon.process.pid)
        for process in processes.values():
            process.cpu_percent()
        await asyncio.sleep(IDLE_SECONDS)
        for name, process in processes.items():
            share, memory = process.cpu_percent(), process.memory_info().rss / 1e6
            print(f"{name}: {share:.1f}% of a core, {memory:.0f} MB")
    server.close()
    await asyncio.sleep(0.1)


def report_size(folder: Path, rows: int, names: list[str], budget: int) -> None:
    """Twenty faults, evenly spaced."""
    shifts = {f"m{k}": 2.0 * (np.arange(len(names)) * 10 // len(names) == k) for k in range(10)}
    model = Model.gaussian(np.zeros(len(names)), np.ones(len(names)), shifts, sensors=names)
    values = np.random.default_rng(0).normal(size=(rows, len(names)))
    for number, start in enumerate(range(rows // 40, rows, rows // 20)):
        values[start : start + min(100, rows // 40)] += shifts[f"m{number % 10}"]
    run = Replay(
        Recording(model.sensors, True, values), Monitor(model, budget, 1e8, threshold=18.0), "replay"
    )
    report = Report(run.recording, run.monitor)
    events = list(run.events(report.record))
    report.write(folder / "report.html", events)
    size = (folder / "report.html").stat().st_size / 1e6
    raised = sum(event.event == "raised" for event in events)
    print(f"report of {rows:,} rows by {len(names):,} sensors, {raised} alarms: {size:.1f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lateness(folder, 240, 10)
        lateness(folder, 10_000, 100)
        asyncio.run(idle(folder))
        report_size(folder, 1_000_000, [f"s{number}" for number in range(20)], 4)
        report_size(folder, 400, [f"x{x}y{y}" for y in range(200) for x in range(300)], 1200)


if __name__ == "__main__":
    main()
