"""The wake-ups of ten battery nodes of three channels: edged on a quiet budget, against polling at a fixed rate.

A fault moves one channel. The poller asks each node in turn, and keeps a Shiryaev-Roberts statistic for the same
shifts as edged, and for one of 6 sd, so that a single read can alarm. Its threshold is set for the false alarms that
edged was measured to raise, and its rate for edged's delay. At a horizon of a month neither's false alarms can be
counted, so both are extrapolated from a short one. Thousands of runs need a simulated clock. The real daemon then
runs on mosquitto, where the nodes count their own wake-ups.

A large fault's delay is nearly all the wait for its node's next wake-up. That wait is measured in a long healthy run,
since a monitor that has just been reset has few suspects and so sweeps more quickly than it will later.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from edged.config.load import load_config
from edged.config.model import build_model
from edged.detection.tuning import CATCH_ALL_SHIFTS
from edged.studies.reader import Reader, Setting
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.nodes import CHANNELS, NAMES, NODES, Nodes, nodes_config

SIZES = {"1 sd": 1.0, "8 sd": 8.0}
SWEEPS = (60, 300)  # Cycles from one wake-up of a calm node to the next.
HORIZON_SWEEPS, HEALTHY_SWEEPS = 50, 5000
MONTH = 30 * 86400  # The default horizon, in cycles of a second.
# The healthy sweeps before a small and before a large fault, which a random part of another sweep follows.
LEAD_SWEEPS = {1.0: 30, 8.0: 1}
RUNS, REAL_RUNS = {"1 sd": 250, "8 sd": 200}, {"1 sd": 10, "8 sd": 60}
LEVELS = np.linspace(1.0, 15.0, 57)
SHIFTS = np.outer([1, -1], [*CATCH_ALL_SHIFTS, 6.0]).ravel()


def config_for(sweep, horizon, url="mqtt://127.0.0.1:1883"):
    source = {"budget": "2 requests", "quiet_budget": f"{NODES / sweep:g} requests"}
    return nodes_config(url, source, cycle="10ms", false_alarm_every=horizon)


class Simulated:
    """The daemon's monitor and planner, with no broker."""

    def __init__(self, sweep, horizon, folder):
        (path := folder / "nodes.toml").write_text(config_for(sweep, horizon))
        config = load_config(path)
        setting = Setting.for_config(config, build_model(config))
        self.monitor = setting.monitor(setting.threshold(), 0)
        self.reader, self.sweep, self.random = Reader(self.monitor, config), sweep, np.random.default_rng(0)
        self._now, self._woken = 0, [[] for _ in range(NODES)]  # The cycles in which each node was woken.

    def until_alarm(self, shift, most):
        """The cycle of the first alarm, from 1; or None."""
        for cycle in range(1, most + 1):
            read, self._now = self.reader.plan(), self._now + 1
            for sensor in read[:: len(CHANNELS)]:
                self._woken[sensor // len(CHANNELS)].append(self._now)
            if self.monitor.observe(shift[read] + self.random.standard_normal(len(read)), read):
                self.monitor.reset()
                return cycle
        return None

    def health(self, sweeps):
        """For a new monitor: the wake-ups a cycle, the false alarms, and the mean cycles until a node is next woken."""
        left, alarms = sweeps * self.sweep, 0
        while left and (cycle := self.until_alarm(np.zeros(len(NAMES)), left)):
            left, alarms = left - cycle, alarms + 1
        gaps = np.concatenate([np.diff(cycles) for cycles in self._woken])
        return sum(map(len, self._woken)) / self._now, alarms, (gaps * (gaps + 1) / 2).sum() / gaps.sum()

    def delays(self, size, runs):
        """Each fault's delay, and the part of it that followed its node's first wake-up."""
        delays = []
        while len(delays) < runs:
            shift = np.zeros(len(NAMES))
            if not self.until_alarm(shift, LEAD_SWEEPS[size] * self.sweep + self.random.integers(self.sweep)):
                shift[sensor := self.random.integers(len(NAMES))] = size
                (woken := self._woken[sensor // len(CHANNELS)]).clear()
                delay = self.until_alarm(shift, 10**7)
                delays.append((delay, self._now - woken[0] if woken else 0))
        return np.transpose(delays)


def polls_to_alarm(size, runs, most):
    """For each of LEVELS, the mean polls of one node until the poller alarms. It is the same at any rate."""
    random, r = np.random.default_rng(1), np.zeros((runs, NODES, len(CHANNELS), len(SHIFTS)))
    start = LEAD_SWEEPS[size] * NODES + random.integers(NODES, size=runs) if size else 0
    sums, passed = np.zeros((runs, NODES)), np.zeros((runs, len(LEVELS)), int)
    for poll in range(most):
        node, z = poll % NODES, random.standard_normal((runs, len(CHANNELS), 1))
        z[:, 0, 0] += size * (node == 0) * (poll >= start)
        r[:, node] = np.minimum((r[:, node] + 1) * np.exp(SHIFTS * (z - SHIFTS / 2)), 1e100)
        sums[:, node] = r[:, node].mean(axis=(1, 2))
        passed[(passed == 0) & (sums.mean(axis=1)[:, None] > np.exp(LEVELS))] = poll + 1
    if not size:
        return np.where(passed, passed, most).sum(axis=0) / np.maximum((passed > 0).sum(axis=0), 1)
    late = passed > start[:, None]
    return ((passed - start[:, None]) * late).sum(axis=0) / np.maximum(late.sum(axis=0), 1)


def polling_rate(delay, false_alarm_every, healthy, faulty):
    """The wake-ups a cycle at which the poller has this delay and these false alarms."""

    def too_late(rate):
        polls = np.interp(np.log(false_alarm_every * rate), np.log(healthy), faulty)
        return (polls - 0.5) / rate + 0.5 - delay  # A fault begins half a poll before the next, on average.

    return brentq(too_late, 200 / false_alarm_every, 10.0)


def simulate(folder):
    healthy = polls_to_alarm(0.0, 300, 20_000)
    last = int(np.searchsorted(healthy, 10_000))
    healthy[last:] = healthy[last] * np.exp(LEVELS[last:] - LEVELS[last])
    faulty = {name: polls_to_alarm(size, 3000, 1400) for name, size in SIZES.items()}
    for sweep in SWEEPS:
        for horizon in (HORIZON_SWEEPS * sweep, MONTH):
            plant = Simulated(sweep, horizon, folder)
            rate, alarms, wait = plant.health(HEALTHY_SWEEPS // (3 if horizon == MONTH else 1))
            if horizon != MONTH:
                margin = HEALTHY_SWEEPS / HORIZON_SWEEPS / max(alarms, 1)
                print(f"Sweep of {sweep} cycles: {alarms} false alarms, {1 / margin:.2f} of those asked")
            print(
                f"  horizon {horizon:,}: {rate:.4f} wake-ups a cycle; a fault waits {wait:.1f} cycles for one"
            )
            for name, size in SIZES.items():
                whole, after_waking = plant.delays(size, RUNS[name])
                delay = whole.mean() if name == "1 sd" else wait + after_waking.mean()
                share = rate / polling_rate(delay, margin * horizon, healthy, faulty[name])
                shown = with_error(whole) if name == "1 sd" else f"{delay:.1f}"
                print(f"    {name}: delay {shown}, for {share:.2f} times the rival's wake-ups", flush=True)


def with_error(delays):
    return f"{np.mean(delays):.1f} ± {np.std(delays) / len(delays) ** 0.5:.1f}"


def run_daemon(folder, sweep):
    random = np.random.default_rng(0)
    with (
        Mosquitto(folder) as broker,
        Nodes(broker) as nodes,
        Subscriber(broker, "edged/+/events") as heard,
        Daemon(folder, config_for(sweep, MONTH, broker.url)) as daemon,
    ):
        cycle, woken = daemon.status()["cycle"], nodes.wake_ups
        daemon.wait_cycles(100 * sweep)
        rate = (nodes.wake_ups - woken) / (daemon.status()["cycle"] - cycle)
        print(f"The daemon on mosquitto, sweep of {sweep} cycles: {rate:.4f} wake-ups a cycle")
        for name, size in SIZES.items():
            delays = []
            while len(delays) < REAL_RUNS[name]:
                daemon.command("reset")
                time.sleep(0.01 * sweep * (LEAD_SWEEPS[size] + random.random()))
                if not (status := daemon.status())["alarms"]:
                    heard.messages.clear()
                    nodes.shift[random.integers(len(NAMES))] = size
                    raised = daemon.wait_for(
                        lambda: [e for e in heard.documents("") if e["event"] == "raised"], 300
                    )[0]
                    nodes.shift[:] = 0.0
                    delays += [raised["cycle"] - status["cycle"]] * (raised["kind"] == "process")
            print(f"  {name}: delay {with_error(delays)} cycles", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulated", "daemon"])
    parts = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as folder:
        if "simulated" in parts:
            simulate(Path(folder))
        if "daemon" in parts:
            run_daemon(Path(folder), SWEEPS[0])


if __name__ == "__main__":
    main()
