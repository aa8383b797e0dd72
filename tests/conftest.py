import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.rig import ModbusRig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Tests with a time limit of their own are the longest, and must not be left to run alone at the end."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("EDGED_DATA")
    if not folder:
        pytest.skip("set EDGED_DATA to the folder of public recordings; see docs/benchmarks.md")
    assert Path(folder).is_dir(), f"EDGED_DATA names {folder}, which is not a folder"
    return Path(folder).resolve()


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


@pytest.fixture
def rig(tmp_path):
    with ModbusRig(tmp_path) as plant:
        yield plant
