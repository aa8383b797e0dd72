import asyncio
import importlib
import time
from contextlib import suppress

import pytest
import structlog
from hypothesis import given
from hypothesis import strategies as st

from edged.config.schema import SuspendSettings
from edged.config.suspension import Suspension
from edged.daemon.control.commands import BadCommandError, parse_command
from edged.daemon.host.logs import MOST_A_MINUTE, RateLimit
from edged.daemon.loop.schedule import Schedule
from edged.daemon.training import worker
from edged.daemon.training.worker import WorkerError, in_worker


def test_an_overrun_skips_ticks_and_keeps_the_phase():
    async def scenario():
        schedule = Schedule(0.05)
        first = await schedule.tick()
        time.sleep(0.18)
        second = await schedule.tick()
        assert (schedule.overruns, schedule.skipped >= 3) == (1, True)
        assert second - first == pytest.approx(0.05 * (schedule.skipped + 1))

    asyncio.run(scenario())


def test_suspension_settles_and_ignores_failed_reads():
    suspension = Suspension(SuspendSettings(sensor="speed", below=10, settle="2s"), cycle=1.0)
    nan, seen = float("nan"), []
    for speed in (nan, 50, nan, 0, nan, 50, nan, 50):
        suspension.update(speed)
        seen.append(suspension.active)
    assert seen == [True, False, False, True, True, True, True, False]


@given(
    st.binary(max_size=200) | st.text(max_size=30).map(lambda text: b'{"action": "ack", %s}' % text.encode())
)
def test_a_command_is_parsed_or_refused_in_printable_words(payload):
    try:
        assert parse_command(payload).action == "ack"
    except BadCommandError as error:
        assert str(error).isprintable()


def test_a_flood_of_one_kind_of_line_is_cut_and_spares_the_others():
    limit, kept = RateLimit(), []
    for event in ["noise"] * 1000 + ["news"]:
        with suppress(structlog.DropEvent):
            kept.append(limit(None, "info", {"event": event})["event"])
    assert kept.count("noise") <= 2 * MOST_A_MINUTE
    assert kept[-1] == "news"


THREE_KERNELS = """
import os, pathlib
from edged.detection.kernel import lean_kernel

@lean_kernel
def first(x): return x + 1

@lean_kernel
def second(x): return x * 2

@lean_kernel
def third(x): return x - 3

def job(starts, lose_cache):
    with open(starts, "a") as file:
        file.write("x")
    for path in pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc") if lose_cache else ():
        path.unlink()
    return third(second(first(4)))
"""


@pytest.mark.parametrize(
    ("allowed", "lose_cache", "starts"), [(1e12, False, 1), (-1e12, False, 3), (-1e12, True, 4)]
)
def test_a_worker_whose_compiler_has_grown_goes_on_afresh(tmp_path, monkeypatch, allowed, lose_cache, starts):
    (tmp_path / "three_kernels.py").write_text(THREE_KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(worker, "COMPILER_MEMORY", allowed)
    monkeypatch.setattr(worker, "MOST_RESTARTS", 3)
    job = importlib.import_module("three_kernels").job
    assert asyncio.run(in_worker(job, tmp_path / "starts", lose_cache)) == 7
    assert len((tmp_path / "starts").read_text()) == starts


def test_a_worker_returns_a_result_or_its_error():
    assert asyncio.run(in_worker(int, "7")) == 7
    with pytest.raises(WorkerError, match="invalid literal"):
        asyncio.run(in_worker(int, "seven"))
