"""Imports the modules named on its command line, and then forks a process for each order. See `forking.py`.

Its standard input is a listening socket. A client connects, and sends an order with three files: the new process's
input, output and errors. It is told that process's id, and later its exit status. The process is killed if the
client hangs up, and the server ends when the pipe on its standard output is closed.
"""

import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
import threading
from contextlib import suppress

from edged.daemon.host import process_tuning


def _await_order():
    """Returns only in the process that is to carry the order out. Its parent reports how it ends."""
    listener, waiting = socket.socket(fileno=0), select.poll()
    waiting.register(listener, select.POLLIN)
    waiting.register(1, select.POLLERR)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while 1 not in dict(waiting.poll()):
        line, _ = listener.accept()
        if os.fork():
            line.close()
            continue
        listener.detach()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        order, files, *_ = socket.recv_fds(line, 2**17, 3)
        if not order:
            break
        for number, file in enumerate(files):
            os.dup2(file, number)
            os.close(file)
        if pid := os.fork():
            _report(pid, line)
            break
        line.close()
        return json.loads(order)
    os._exit(0)


def _report(pid, line):
    def kill_on_hang_up():
        with suppress(OSError):
            line.recv(1)
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)

    threading.Thread(target=kill_on_hang_up, daemon=True).start()
    with suppress(OSError):
        line.send(b"%d" % pid)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with suppress(OSError):
        line.send(b"%d" % status)


def _serve(modules):
    with process_tuning.without_garbage_collection():
        process_tuning.load_structlog_without_rich()
        for module in modules:
            importlib.import_module(module)
        process_tuning.load_numba_without_blas()
    (module, *sys.argv[1:]), environment, cwd, interpreter = _await_order()
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    sys.path[0], sys.executable = cwd, interpreter or sys.executable
    if not hasattr(sys.modules.get(module), "__path__"):  # runpy warns of a module that is already imported.
        sys.modules.pop(module, None)
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _serve(sys.argv[1:])
