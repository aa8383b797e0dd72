"""Advice about the service. scripts/test-service meets the same cases under a running systemd."""

import errno
import os
import signal
import subprocess

import pytest

from edged.config import paths
from edged.config.load import load_config
from edged.daemon.host.confinement import confinement_warnings
from edged.errors import InputError
from edged_drivers.shared.connecting.permissions import permission_advice
from tests.support.daemon import COLD_START, EDGED, Daemon, config_text, edged

SHIPPED = {
    "LoadState": "loaded",
    "ProtectSystem": "strict",
    "StateDirectory": "edged/edged",
    "NRestarts": "0",
}


@pytest.fixture
def unit_shows(tmp_path, monkeypatch):
    """Puts in systemctl's place a script that prints these properties."""
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")

    def show(**properties):
        lines = "".join(f"{key}={value}\n" for key, value in (SHIPPED | properties).items())
        (tmp_path / "bin").mkdir(exist_ok=True)
        (tmp_path / "bin/systemctl").write_text(f"#!/bin/sh\ncat <<'END'\n{lines}END\n")
        (tmp_path / "bin/systemctl").chmod(0o755)

    return show


@pytest.mark.parametrize(
    ("active", "sub", "advice"),
    [
        ("activating", "auto-restart", "keeps being restarted: a bad key; see `journalctl -u edged@absent"),
        ("activating", "start", "is starting"),
        ("inactive", "dead", "sudo systemctl start edged@absent"),
        ("active", "running", "--config /etc/edged/absent.toml"),
    ],
)
def test_status_says_what_the_service_is_doing(unit_shows, active, sub, advice):
    unit_shows(ActiveState=active, SubState=sub, Result="exit-code", StatusText="a bad key")
    complaint = edged("status", "--state-dir", "/var/lib/edged/absent", status=1).stderr
    assert advice in complaint
    assert "edged run" not in complaint


def config_with(folder, state_dir):
    source = {"plc": {"driver": "modbus-tcp", "host": "127.0.0.1"}}
    sensors = [{"name": "a", "address": 0, "type": "int16"}]
    (folder / "edged.toml").write_text(config_text({"state_dir": str(state_dir)}, source, sensors))
    return load_config(folder / "edged.toml")


def test_a_state_directory_is_judged_by_what_the_unit_may_write(tmp_path, monkeypatch, unit_shows):
    monkeypatch.setattr(paths, "SYSTEM_CONFIGS", tmp_path)
    unit_shows()
    assert confinement_warnings(config_with(tmp_path, "/var/lib/edged/edged/press")) == []
    with pytest.raises(InputError, match="ReadWritePaths=/srv/press"):
        confinement_warnings(config_with(tmp_path, "/srv/press"))
    unit_shows(ReadWritePaths="/mnt -/srv", User="root")
    assert confinement_warnings(config_with(tmp_path, "/srv/press")) == []
    unit_shows(ReadWritePaths="/srv", User="nobody")
    with pytest.raises(InputError, match="install -d -o nobody"):
        confinement_warnings(config_with(tmp_path, "/srv/press"))
    unit_shows(LoadState="not-found")
    assert "cannot write" in confinement_warnings(config_with(tmp_path, "/srv/press"))[0]


def test_a_file_that_the_service_cannot_read_is_a_warning(tmp_path, monkeypatch, unit_shows):
    monkeypatch.setattr(paths, "SYSTEM_CONFIGS", tmp_path)
    unit_shows(User="nobody")
    config = config_with(tmp_path, "/var/lib/edged/edged")
    config.path.chmod(0o600)
    assert "nobody cannot read" in confinement_warnings(config)[0]


def test_check_warns_of_a_state_directory_that_cannot_be_made(tmp_path):
    config = config_with(tmp_path, "edged.toml/state")
    assert "warning: monitor.state_dir" in edged("check", config.path).stdout


def test_a_device_policy_is_not_taken_for_a_missing_group(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyXR0")
    advice = permission_advice(errno.EPERM, tmp_path / "by-id", "dialout")
    assert f"DeviceAllow={tmp_path}/ttyXR0 rw" in advice
    assert "dialout" not in advice
    assert "dialout" in permission_advice(errno.EACCES, tmp_path / "by-id", "dialout")


def test_lines_carry_their_priority_only_on_the_journals_stream(tmp_path, rig):
    daemon = Daemon(tmp_path, rig.config())
    daemon.log_file.touch()
    stream = daemon.log_file.stat()
    daemon.environment["JOURNAL_STREAM"] = f"{stream.st_dev}:{stream.st_ino}"
    daemon.start(wait=False)
    try:
        daemon.wait_for(lambda: '"ready"' in daemon.log, COLD_START)
        rig.fail("leak")
        daemon.config.write_text(rig.config().replace("cycle", "cylce").replace("budget", "bugdet"))
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for(lambda: "alarm raised" in daemon.log and "reload refused" in daemon.log)
    finally:
        daemon.kill()
    with daemon.log_file.open("a") as log:
        subprocess.run([*EDGED, "run", daemon.config], stderr=log, env=daemon.environment)
    lines = daemon.log.splitlines()
    for words, priority in (('"ready"', "<6>"), ("alarm raised", "<4>"), ("cylce", "<3>"), ("bugdet", "<3>")):
        assert {line[:3] for line in lines if words in line} == {priority}
    assert edged("run", daemon.config, status=2, env=daemon.environment).stderr.startswith("edged: ")
