"""The daemon learns healthy plants on site, from nothing: its alarms, missed cycles and memory while it refits.

An operator accepts each alarm after 20 cycles. A quarter of the sensors are read a cycle.
"""

import argparse
import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import plants
from edged.errors import InputError
from edged_drivers.files.recordings import read_recording
from tests.support.daemon import Daemon, config_text

GENERATED = ("white", "autocorrelated", "correlated", "heavy_tailed", "wandering", "cyclic")
RECORDED = (
    "ahu-flexlab",
    "cranfield",
    "gas-turbine",
    "oil-well-1",
    "petrobras-unit",
    "steel-works",
    "wind-turbine",
)
PATIENCE = 20


def healthy_rows(plant: str, rows: int) -> tuple[list[str], np.ndarray, list[str]]:
    """With the sensors' names, and those that are context."""
    if plant in GENERATED:
        return [f"s{n}" for n in range(12)], getattr(plants, plant)(np.random.default_rng(0), rows, 12), []
    folder = Path(os.environ["EDGED_DATA"], "plants", plant)
    recording = read_recording(folder / "healthy.csv.gz")
    context = json.loads((folder / "labels.json").read_text()).get("context", [])
    return list(recording.names), recording.values[:rows], context


def resident(process: psutil.Process) -> tuple[int, int]:
    """The daemon's own, and that of all its processes, in which a shared page counts once."""
    own, together = process.memory_info().rss, process.memory_full_info().pss
    for worker in process.children():
        with suppress(psutil.Error):
            together += worker.memory_full_info().pss
    return own, together


def learn(folder: Path, plant: str, cycle: str, rows: int) -> None:
    names, values, context = healthy_rows(plant, rows)
    np.savetxt(folder / "rows.csv", values, delimiter=",", header=",".join(names), comments="")
    settings = {
        "cycle": cycle,
        "budget": max(2, len(names) // 4),
        "false_alarm_every": 2_592_000,
        "learn_for": "1d",
    }
    sensors = [{"name": name} | ({"role": "context"} if name in context else {}) for name in names]
    with Daemon(
        folder, config_text(settings, {"file": {"driver": "replay", "file": "rows.csv"}}, sensors)
    ) as daemon:
        process, peaks = psutil.Process(daemon.process.pid), np.zeros(2)
        while (status := daemon.status())["cycle"] < len(values):
            for alarm in status["alarms"]:
                if status["cycle"] - alarm["cycle"] >= PATIENCE and alarm["kind"] == "process":
                    with suppress(InputError):
                        daemon.command("accept", alarm=alarm["alarm"])
            peaks = np.maximum(peaks, resident(process))
            time.sleep(0.2)
        alarms = [line["cycle"] for line in daemon.logged("alarm raised") if line["kind"] == "process"]
        fits = [line["cycles"] for line in daemon.logged("baseline in force")]
    print(
        f"{plant}: {len(values)} rows; fits on {fits}; alarms at {alarms}; {status['skipped_cycles']} cycles missed; "
        f"at most {peaks[0] / 1e6:.0f} MB, or {peaks[1] / 1e6:.0f} MB with its worker",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=[*GENERATED, *RECORDED])
    parser.add_argument("--cycle", default="20ms")
    parser.add_argument("--rows", type=int, default=4000)
    arguments = parser.parse_args()
    for name in arguments.plants:
        with tempfile.TemporaryDirectory() as scratch:
            learn(Path(scratch), name, arguments.cycle, arguments.rows)
