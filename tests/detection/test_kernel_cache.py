"""The disk cache, on real files. Importing a module afresh stands for a restart."""

import importlib
import os
import shutil
import sys

import numba
import pytest

CALLEE = """
from edged.detection.kernel import subkernel

@subkernel
def base():
    return {}
"""
CALLER = """
from cached_callee import base
from cached_constants import STEP
from edged.detection.kernel import kernel

@kernel
def total(x):
    return x + base() + STEP
"""
CALLER_BY_MODULE = """
import cached_callee
import cached_constants
from edged.detection.kernel import kernel

@kernel
def total(x):
    return x + cached_callee.base() + cached_constants.STEP
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Returns the kernel's answer, and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "cached_callee.py").write_text(CALLEE.format(10))
    (tmp_path / "cached_constants.py").write_text("STEP = 100")
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def run(before_call=lambda: None):
        importlib.invalidate_caches()
        for name in ("cached_callee", "cached_constants", "cached_caller"):
            sys.modules.pop(name, None)
        total = importlib.import_module("cached_caller").total
        before_call()
        return total(1), bool(total.stats.cache_hits)

    return run


@pytest.mark.parametrize("caller", [CALLER, CALLER_BY_MODULE], ids=["by name", "by module"])
def test_a_change_in_a_callee_or_a_constant_recompiles_the_caller(start, tmp_path, caller):
    (tmp_path / "cached_caller.py").write_text(caller)
    assert [start(), start()] == [(111, False), (111, True)]
    (tmp_path / "cached_callee.py").write_text(CALLEE.format(20))
    os.utime(tmp_path / "cached_callee.py", (1, 1))
    assert start() == (121, False)
    (tmp_path / "cached_constants.py").write_text("STEP = 200")
    assert [start(), start()] == [(221, False), (221, True)]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[:500], lambda old: old[:500] + bytes(500) + old[1000:]]
)
def test_a_damaged_cache_is_replaced(start, tmp_path, damage):
    start()
    (cached,) = (tmp_path / "__pycache__").iterdir()
    cached.write_bytes(damage(cached.read_bytes()))
    assert [start(), start()] == [(111, False), (111, True)]


def test_a_cache_that_cannot_be_written_is_done_without(start, tmp_path, monkeypatch):
    def block():
        shutil.rmtree(tmp_path / "__pycache__")
        (tmp_path / "__pycache__").touch()

    assert start(before_call=block) == (111, False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert [start(), start()] == [(111, False)] * 2
