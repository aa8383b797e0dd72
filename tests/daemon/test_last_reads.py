"""`min_gap` across reloads and restarts, on a clock that the test sets."""

import asyncio
import shutil
from pathlib import Path

import numpy as np
import pytest

from edged.config.load import load_config
from edged.config.min_gaps import MinGaps
from edged.daemon.storage.last_reads import FILE_NAME, LastReads
from tests.support.nodes import NAMES, nodes_config

NOTHING, FIRST = np.arange(0), np.arange(1)
HOUR, START = 3600, 1.8e9


class Gateway:
    """Its first sensor has the `min_gap`, unless that is None."""

    def __init__(self, folder):
        self.state, self.now = folder, START

    def gaps_for(self, min_gap, cycle):
        keys = {NAMES[0]: {"min_gap": min_gap}} if min_gap else {}
        (path := self.state / "plant.toml").write_text(
            nodes_config("mqtt://127.0.0.1:1", None, keys, cycle=cycle)
        )
        return MinGaps(load_config(path))

    def start(self, min_gap="1h", cycle=60):
        self.gaps, self.cycle = self.gaps_for(min_gap, f"{cycle}s"), cycle
        self.file = LastReads(self.state, lambda: self.now)
        asyncio.run(self.file.resume(self.gaps))
        self.now -= cycle  # The first cycle begins at once.

    def reload(self, min_gap, cycle):
        previous, self.gaps, self.cycle = self.gaps, self.gaps_for(min_gap, f"{cycle}s"), cycle
        self.gaps.take_over(previous)

    def save(self, is_last=False):
        asyncio.run(self.file.save(self.gaps, is_last))

    def idle(self, cycles):
        for _ in range(cycles):
            self.now += self.cycle
            self.gaps.note(NOTHING)

    def read(self):
        """Reads the first sensor as soon as it is ready. Returns the seconds from START until then."""
        while (ready := self.gaps.ready()) is not None and not ready[0]:
            self.idle(1)
        self.now += self.cycle
        self.gaps.note(FIRST)
        return self.now - START


@pytest.fixture
def gateway(tmp_path):
    return Gateway(tmp_path)


@pytest.mark.parametrize(("stopped", "read_at"), [(0, HOUR), (600, HOUR), (2 * HOUR, 2 * HOUR + 1200)])
def test_the_time_that_a_daemon_was_stopped_counts_towards_the_gap(gateway, stopped, read_at):
    gateway.start()
    assert gateway.read() == 0
    gateway.idle(20)
    gateway.save(is_last=True)
    gateway.now += stopped
    gateway.start()
    assert gateway.read() == read_at


def test_a_gap_of_one_cycle_holds_across_a_restart(gateway):
    gateway.start("1h", HOUR)
    gateway.read()
    gateway.save(is_last=True)
    gateway.start("1h", HOUR)
    assert gateway.read() == HOUR


def test_a_crash_loop_neither_wakes_the_node_nor_begins_its_gap_again(gateway):
    gateway.start()
    gateway.read()
    for _ in range(10):
        gateway.now += 60
        gateway.start()
        assert not gateway.gaps.ready()[0]
        gateway.idle(2)
    # The read came after the last write, so it counts as made at the first restart.
    assert gateway.read() == 60 + HOUR


def test_a_read_that_came_after_the_last_write_is_allowed_for(gateway):
    gateway.start()
    gateway.read()
    gateway.idle(50)
    gateway.save()
    assert gateway.read() == HOUR
    gateway.start()
    assert gateway.read() == 2 * HOUR


def test_a_long_power_cut_counts_towards_the_gap(gateway):
    gateway.start()
    gateway.read()
    gateway.now += 2 * HOUR
    gateway.start()
    assert gateway.read() == 2 * HOUR


def test_a_clock_that_was_set_back_costs_one_gap(gateway):
    gateway.start()
    gateway.read()
    gateway.save(is_last=True)
    gateway.now -= 100 * HOUR
    gateway.start()
    assert gateway.read() == -99 * HOUR


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"version": 2, "running_until": null, "sensors": {}}',
        '{"version": 1, "running_until": "soon", "sensors": {}}',
        '{"version": 1, "running_until": null, "sensors": {"n0.temperature": {"read": null, "ready": 0}}}',
    ],
)
def test_a_file_that_cannot_be_read_costs_one_gap(gateway, content):
    (gateway.state / FILE_NAME).write_text(content)
    gateway.start()
    assert gateway.read() == HOUR


def test_a_file_that_cannot_be_written_costs_one_gap(gateway):
    (gateway.state / f"{FILE_NAME}.new").mkdir()
    gateway.start()
    assert gateway.read() == HOUR


def test_nothing_is_written_without_a_min_gap(gateway):
    gateway.start(None)
    gateway.save(is_last=True)
    assert not (gateway.state / FILE_NAME).exists()


def test_the_first_format_stays_readable(gateway):
    shutil.copy(Path(__file__).parents[1] / "formats/1-last-reads" / FILE_NAME, gateway.state)
    gateway.now += 1200
    gateway.start()
    assert gateway.read() == HOUR


def test_the_file_is_written_again_for_a_new_setup(gateway):
    async def run():
        saving = asyncio.create_task(gateway.file.keep_saving(lambda: gateway.gaps))
        gateway.file.changed.set()
        async with asyncio.timeout(10):
            while not (gateway.state / FILE_NAME).exists():
                await asyncio.sleep(0.01)
        saving.cancel()

    gateway.start(None)
    gateway.reload("1h", 60)
    asyncio.run(run())


@pytest.mark.parametrize(
    ("before", "after"), [(("1h", 10), ("1h", 600)), (("1h", 600), ("1h", 10)), ((None, 60), ("1h", 60))]
)
def test_a_reload_keeps_the_gap_in_seconds(gateway, before, after):
    gateway.start(*before)
    gateway.read()
    gateway.idle(1200 // gateway.cycle)
    gateway.reload(*after)
    assert gateway.read() == HOUR
