import gc
import os
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

from edged.config.detector import spec_of
from edged.config.load import load_config
from edged.config.model import build_model
from tests.support.kernels import lend_kernels
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.rig import BUDGET, ModbusRig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full-size", action="store_true", help="run the longest tests at their full size")


def pytest_configure(config):
    os.environ.setdefault("EDGED_TEST_FORK", "1")
    if not hasattr(config, "workerinput"):
        lend_kernels()


def pytest_collection_modifyitems(items):
    """Tests with a time limit of their own are the longest, and must not be left to run alone at the end."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


def pytest_collection_finish():
    """Spare every full garbage collection a walk through all that has been imported and collected."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("EDGED_DATA")
    if not folder:
        pytest.skip("set EDGED_DATA to the folder of public recordings; see docs/benchmarks.md")
    assert Path(folder).is_dir(), f"EDGED_DATA names {folder}, which is not a folder"
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def full_size(request):
    return request.config.getoption("--full-size")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker) as client:
        yield client


@pytest.fixture(scope="session", autouse=True)
def _private_home(tmp_path_factory, worker_id):
    """Keeps tests away from the user's own monitors and cached thresholds. Workers share the thresholds."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        patch.setenv("XDG_CACHE_HOME", str((base if worker_id == "master" else base.parent) / "cache"))
        yield


@pytest.fixture(scope="session")
def _rigs_threshold(_private_home, tmp_path_factory, worker_id):
    """One worker caches the usual rig's threshold. Each daemon would search for it, and be stopped before the end."""
    if worker_id == "master":
        return
    path = tmp_path_factory.getbasetemp().parent / "rig.toml"
    with suppress(FileExistsError):
        with path.open("x") as file:
            file.write(ModbusRig(path.parent, "rtu").config())
        config = load_config(path)
        spec_of(config, build_model(config), BUDGET).search()


@pytest.fixture
def rig(tmp_path, _rigs_threshold):
    with ModbusRig(tmp_path) as plant:
        yield plant
