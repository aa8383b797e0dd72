"""`edged` as a user runs it: a process."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from edged.daemon.control.client import send_command
from tests.support.forking import can_fork, fork_daemon, run_forked
from tests.support.waiting import wait_for

EDGED = (sys.executable, "-m", "edged")
COLD_START = 240
"""Seconds: compiling the kernels on a busy machine."""


def edged(*arguments, status=0, afresh=False, **options):
    """`afresh` gives it an interpreter of its own, and so another order of every set of strings."""
    if not afresh and options.keys() <= {"cwd", "env"} and can_fork(options.get("env", os.environ)):
        done = run_forked(arguments, **options)
    else:
        done = subprocess.run([*EDGED, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def toml_tables(name, tables):
    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + " }"
        return json.dumps(item, ensure_ascii=False)

    return "".join(
        f"\n{name}\n" + "".join(f"{key} = {value(item)}\n" for key, item in table.items()) for table in tables
    )


def config_text(monitor, sources, sensors=(), modes=(), **tables):
    """A config from dictionaries. Its state directory is `state`, beside it."""
    text = toml_tables("[monitor]", [{"name": "rig", "state_dir": "state", **monitor}])
    for name, table in {**tables, **{f"sources.{name}": table for name, table in sources.items()}}.items():
        text += toml_tables(f"[{name}]", [] if table is None else [table])
    return text + toml_tables("[[sensors]]", sensors) + toml_tables("[[modes]]", modes)


class LoggedProcess:
    """A process whose output goes to `log_file`. A subclass gives `start`, which sets `process`."""

    @property
    def log(self):
        return self.log_file.read_text() if self.log_file.exists() else ""

    def wait_for(self, condition, timeout=60):
        def alive_and_met():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(alive_and_met, timeout, lambda: self.log[-4000:])

    def wait_until_started(self, condition, timeout=60):
        """A process that fails to start is killed here, since no `with` block will."""
        try:
            self.wait_for(condition, timeout)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Daemon(LoggedProcess):
    """Runs the config `text`, which must keep its state in `state`."""

    def __init__(self, folder, text, environment=None, command=EDGED):
        Path(folder).mkdir(exist_ok=True)
        self.config = Path(folder) / "edged.toml"
        self.state = Path(folder) / "state"
        self.log_file = Path(folder) / "edged.log"
        self.config.write_text(text)
        self.process = None
        self.environment = os.environ | (environment or {})
        self._command = command
        self._starts = 0

    def start(self, wait=True):
        self._starts = len(self.logged("ready"))
        with self.log_file.open("a") as log, Path(os.devnull).open() as nothing:
            if self._command == EDGED and can_fork(self.environment):
                self.process = fork_daemon(self.config, (nothing, log, log), self.environment, self._starts)
            else:
                self.process = subprocess.Popen(
                    [*self._command, "run", self.config], stdout=log, stderr=log, env=self.environment
                )
        if wait:
            self.wait_until_started(lambda: len(self.logged("ready")) > self._starts, COLD_START)
        return self

    def wait_cycles(self, count):
        goal = self.status()["cycle"] + count
        self.wait_for(lambda: self.status()["cycle"] >= goal, 120)

    def logged(self, start):
        lines = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"].startswith(start)]

    def status(self):
        return send_command(self.state, action="status")

    def command(self, action, **fields):
        return send_command(self.state, action=action, **fields)

    def next_event(self, kind, change):
        """Make the change, and return the first such event after it, from the log."""
        before = len(self.logged(f"alarm {kind}"))
        change()
        return self.wait_for(lambda: self.logged(f"alarm {kind}")[before:])[0]

    def wait_until_monitoring(self):
        self.wait_for(lambda: self.status()["state"] == "monitoring", COLD_START)

    def reload(self, text):
        """Return the config's health once the reload has been taken or refused."""

        def outcome():
            config = self.status()["config"]
            return config["reloads"], config["refusals"]

        before = outcome()
        self.config.write_text(text)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: outcome() != before, COLD_START)
        return self.status()["config"]

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log
