import json
import os
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLE = DOCS / "example-driver"
CONFIG = """
[sources.board]
driver = "sysfs"
folder = "hwmon"

[[sensors]]
name = "processor"
file = "temp1_input"
scale = 0.001

[[sensors]]
name = "fan"
file = "fan1_input"
"""


def test_a_driver_from_another_package_is_found_by_its_entry_point(tmp_path):
    (tmp_path / "hwmon").mkdir()
    (tmp_path / "hwmon" / "temp1_input").write_text("47500\n")
    config = tmp_path / "board.toml"
    config.write_text(CONFIG)

    def edged(*arguments):
        paths = filter(None, (str(tmp_path / "site"), os.environ.get("PYTHONPATH")))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        command = [sys.executable, "-m", "edged", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert "unknown driver" in edged("check", config).stderr
    install = ["pip", "install", "--no-index", "--no-build-isolation", "--target", tmp_path / "site", EXAMPLE]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    probed = edged("probe", config, "--json")
    processor, fan = map(json.loads, probed.stdout.splitlines())
    assert processor["value"] == 47.5
    assert "offline" in fan.values()


def test_the_manual_shows_that_driver():
    assert (EXAMPLE / "edged_sysfs.py").read_text() in (DOCS / "drivers.md").read_text()
