"""Starts `edged` by forking a process that has done the imports, which take most of a short test's time.

What runs is still the real command, in a process of its own, and so are a forked daemon's workers. It takes
EDGED_TEST_FORK=1, which is pytest's default: the benchmarks, which measure a start and its memory, never fork.
"""

import atexit
import functools
import json
import os
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

LIBRARIES = ("asyncio", "numba", "paho.mqtt.client", "pydantic.main", "pydantic.types", "structlog", "typer")
"""Of edged's own modules, each command imports only some, and in an order of its own that has to work."""
DAEMON = ("edged.cli.app", "edged.config.load", "edged.daemon.daemon")
READ_AT_START = ("PYTHON", "NUMBA_", "OPENBLAS_", "OMP_", "LD_", "LANG", "LC_", "TZ", "HOME", "SSL_")
_USUAL = dict(os.environ)


def _read_at_start(environment):
    return {name: value for name, value in environment.items() if name.startswith(READ_AT_START)}


def can_fork(environment):
    is_wanted = os.environ.get("EDGED_TEST_FORK") == "1"
    return is_wanted and _read_at_start(environment) == _read_at_start(_USUAL)


class Forked:
    """As much of a Popen as the tests use.

    `server` is the folder of a fork server, and `arguments` begin with the module to run. `streams` are the files for
    its input, output and errors. `interpreter` is the program that it is to start in place of Python.
    """

    def __init__(self, server, arguments, streams, environment, cwd=None, interpreter=None):
        self.args, self.returncode = [*map(str, arguments)], None
        self._line = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._line.connect(str(server / "orders"))
        order = [self.args, dict(environment), str(Path(cwd or ".").absolute()), interpreter]
        socket.send_fds(self._line, [json.dumps(order).encode()], [file.fileno() for file in streams])
        self.pid = int(self._line.recv(32))

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._line], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._line:
                self.returncode = int(self._line.recv(32))
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run_forked(arguments, env=os.environ, cwd=None):
    """As subprocess.run, with the output captured as text."""
    with (
        Path(os.devnull).open() as nothing,
        tempfile.TemporaryFile("w+") as output,
        tempfile.TemporaryFile("w+") as errors,
    ):
        process = Forked(_server(LIBRARIES), ("edged", *arguments), (nothing, output, errors), env, cwd)
        try:
            process.wait()
        finally:
            process.kill()
        output.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(process.args, process.returncode, output.read(), errors.read())


def fork_daemon(config, streams, environment, earlier_starts):
    """Two servers take turns, so that a restart shares nothing with the run before, not even the seed of its hashes."""
    own, other = (_server(DAEMON, (earlier_starts + turn) % 2) for turn in range(2))
    return Forked(own, ("edged", "run", config), streams, environment, interpreter=str(other / "python"))


@functools.cache
def _server(modules, _copy=0):
    """Start a fork server, and return its folder. That holds its socket, and a `python` that hands its work to it."""
    folder = Path(tempfile.mkdtemp(prefix="fork-"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(str(folder / "orders"))
        listener.listen()
        process = subprocess.Popen(
            [sys.executable, "-m", "tests.support.fork_server", *modules],
            stdin=listener,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
            env=_USUAL,
        )
    hand_over = shlex.join([sys.executable, "-S", "-P", __file__, str(folder)])
    (folder / "python").write_text(f'#!/bin/sh\nexec {hand_over} "$@"\n')
    (folder / "python").chmod(0o700)
    atexit.register(shutil.rmtree, folder)
    atexit.register(process.wait)
    atexit.register(process.stdout.close)
    return folder


def _hand_over(server, *options):
    """Stand in for `python ... -m module ...`, until the server's process has ended."""
    arguments = options[options.index("-m") + 1 :]
    sys.exit(Forked(Path(server), arguments, (sys.stdin, sys.stdout, sys.stderr), os.environ).wait())


if __name__ == "__main__":
    _hand_over(*sys.argv[1:])
