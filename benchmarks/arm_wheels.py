"""Checks that every dependency, extras included, has a wheel for 64-bit Raspberry Pi OS or is pure Python."""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

# Raspberry Pi OS 12 has glibc 2.36.
PLATFORMS = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in range(17, 37))]


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    optional = project["optional-dependencies"]
    extras = [item for name, items in optional.items() if name not in ("dev", "test") for item in items]
    wanted = [item for item in project["dependencies"] + extras if not item.startswith("edged")]
    for python in ("3.11", "3.13"):
        with tempfile.TemporaryDirectory() as target:
            command = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--report", "-"]
            command += ["--ignore-installed", "--only-binary", ":all:", "--target", target]
            command += ["--python-version", python, *(f"--platform={platform}" for platform in PLATFORMS)]
            report = json.loads(
                subprocess.run([*command, *wanted], check=True, stdout=subprocess.PIPE).stdout
            )
        wheels = [item["download_info"]["url"] for item in report["install"]]
        pure = sum(wheel.endswith("none-any.whl") for wheel in wheels)
        arm = sum("aarch64" in wheel for wheel in wheels)
        print(f"Python {python}: {len(wheels)} packages, {arm} aarch64 wheels and {pure} pure Python")


if __name__ == "__main__":
    main()
