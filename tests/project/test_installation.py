"""The product as installed, away from the checkout."""

import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

from tests.support.daemon import COLD_START, Daemon, edged
from tests.support.kernels import lend_kernels
from tests.support.rig import MODES, named

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_wheel(tmp_path):
    """Returns the command, and the folder of its packages."""
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "venv")
    python, installed = tmp_path / "venv/bin/python", tmp_path / "venv/bin/edged"
    wheel = next(tmp_path.glob("*.whl"))
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # The dependencies are borrowed. A path file does not load the path files beyond it, so the checkout is not.
    packages = next((tmp_path / "venv/lib").glob("*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in run(
        python, "-c", "import edged_drivers; print(edged_drivers.__file__)", cwd=tmp_path
    )
    return installed, packages


def alarms_and_clears(daemon, rig):
    daemon.wait_until_monitoring()
    rig.fail("leak")
    daemon.wait_for(lambda: any(alarm["isolated"] for alarm in daemon.status()["alarms"]))
    rig.fail()
    daemon.wait_for(lambda: not daemon.status()["alarms"])


@pytest.mark.timeout(900)
def test_from_a_wheel_nothing_compiles_after_edged_compile_unless_the_cache_is_damaged(
    tmp_path, rig, broker, subscriber
):
    """One test, since filling an empty cache takes minutes, unless `make test` has just filled one."""
    (installed, packages), kernels = install_wheel(tmp_path), tmp_path / "kernels"
    lend_kernels(packages, kernels)
    modes = [*MODES, {"name": "rattle", "spread": {"s0": 3}}]
    text = rig.config(broker, cycle="5ms", modes=modes)
    daemon = Daemon(tmp_path, text, {"NUMBA_CACHE_DIR": str(kernels)}, command=(installed,))
    run(installed, "compile", cwd=tmp_path, env=daemon.environment)
    compiled = set(kernels.rglob("*"))

    with daemon:
        alarms_and_clears(daemon, rig)
        daemon.wait_for(lambda: named(subscriber) == ["leak"])
        daemon.wait_for(lambda: daemon.status()["threshold_from"] == "search", COLD_START)
        daemon.reload(rig.config(broker, cycle="5ms", budget="4ms"))
        alarms_and_clears(daemon, rig)
        daemon.reload(rig.config(broker, cycle="5ms", baseline=False, learn_for="3s"))
        alarms_and_clears(daemon, rig)
        halves = {"assets.front": {"sensors": ["s[0-5]"]}}
        daemon.reload(rig.config(broker, cycle="5ms", baseline=False, learn_for="3s", tables=halves))
        assert daemon.status()["asset_count"] == 2
        alarms_and_clears(daemon, rig)
    assert set(kernels.rglob("*")) == compiled
    assert not daemon.logged("compiling")

    [damaged] = kernels.rglob("*.advance_tests.*")
    damaged.write_bytes(b"")
    with daemon:
        alarms_and_clears(daemon, rig)
    assert damaged.stat().st_size

    damaged.unlink()
    assert "isolated  cooler_blocked" in run(installed, "demo", cwd=tmp_path, env=daemon.environment)
    assert damaged.exists()


def test_the_demo_runs_on_a_broker_of_its_own():
    told = " ".join(edged("demo").stdout.split())
    calm, unknown, labelled, again = re.split(r"No alarm\.|\$ edged label|comes again", told, maxsplit=3)
    assert "MQTT" not in calm
    assert "like no known failure" in unknown
    assert "cleared cooler-2: cooler_blocked" in labelled
    assert re.search(r"isolated (Probably )?cooler_blocked on cooler-[135]\.[^(]*\(\d+% sure\)", again), again


def test_the_demo_can_use_another_broker_and_leaves_nothing_on_it(broker, subscriber):
    edged("demo", "--broker", broker.url)
    assert "cooler_blocked" in named(subscriber)
    assert edged("watch", "--broker", broker.url, "--once", "--wait", "0s").stdout == ""


def test_the_oldest_versions_are_pinned_and_tested_for_every_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pinned = run(sys.executable, ROOT / "scripts/oldest-versions").split()
    assert {"numba", "typer", "av"} <= {line.partition("==")[0] for line in pinned}
    assert all("<" in each for each in project["dependencies"] if each.startswith("numba"))
    listed = (ROOT / "tests/oldest.txt").read_text()
    for extra in project["optional-dependencies"].keys() - {"dev", "test"}:
        assert f"# {extra}\ntests/" in listed


def test_the_product_neither_needs_nor_imports_scipy():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert not any("scipy" in requirement for requirement in project["dependencies"])
    for file in (*ROOT.glob("edged/**/*.py"), *ROOT.glob("drivers/**/*.py")):
        assert not re.search(r"^\s*(from|import) scipy", file.read_text(), re.M), file
