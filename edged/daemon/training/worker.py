"""Runs long computations in a process of their own, so that they cost the cycle no time and no memory."""

import asyncio
import math
import os
import pickle
import select
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from edged.daemon.host import process_tuning

TRIM_EVERY = 0.5
COMPILER_MEMORY = 25e6  # Bytes. LLVM frees nothing, so past these a fresh worker goes on from the cache.
MOST_RESTARTS = 16  # A cache that loses what is written to it would restart the worker for ever.
_RESTART = os.EX_TEMPFAIL

T = TypeVar("T")


class WorkerError(Exception):
    pass


async def in_worker(function: Callable[..., T], *arguments: Any) -> T:
    """Cancelling this ends the process."""
    job = await asyncio.to_thread(pickle.dumps, (function, arguments))
    for compiler_memory in [COMPILER_MEMORY] * MOST_RESTARTS + [math.inf]:
        status, answer = await _run(job, compiler_memory)
        if status != _RESTART:
            break
    if status:
        raise WorkerError(f"the worker process ended with status {status}; is memory short?")
    result: T
    result, failure = pickle.loads(answer)
    if failure:
        raise WorkerError(failure)
    return result


async def _run(job: bytes, compiler_memory: float) -> tuple[int, bytes]:
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, str(compiler_memory)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            process_group=0,  # Out of Ctrl-C's reach. In a session of its own, Linux may ignore its niceness.
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError as error:
        raise WorkerError(f"no worker process could be started: {error}") from error
    assert process.stdin and process.stdout
    try:
        process.stdin.write(job)
        answer = await process.stdout.read()
    finally:
        process.stdin.close()
        if not process.stdout.at_eof():
            with suppress(ProcessLookupError):
                process.kill()
        status = await process.wait()
    return status, answer


def _restart_past(compiler_memory: float) -> None:
    """Only just after a kernel has gone into the cache, so that the next worker gets further."""
    from numba.core import event

    from edged.detection.kernel import saved_kernels

    class Meter(event.Listener):  # type: ignore[misc]
        depth = taken = began = saved = 0

        def on_start(self, _compiling: Any) -> None:
            memory = process_tuning.private_memory()
            if not self.depth:
                self.began = memory
            if len(saved_kernels) > self.saved and self.taken + memory - self.began > compiler_memory:
                os._exit(_RESTART)
            self.depth, self.saved = self.depth + 1, len(saved_kernels)

        def on_end(self, _compiled: Any) -> None:
            self.depth -= 1
            if not self.depth:
                self.taken += process_tuning.private_memory() - self.began

    event.register("numba:compile", Meter())


def _stay_small_and_end_with_the_daemon() -> None:
    while not select.select([0], [], [], TRIM_EVERY)[0]:
        process_tuning.release_free_memory()
    os._exit(1)


def _serve(compiler_memory: float) -> None:
    with suppress(OSError):
        os.nice(10)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with process_tuning.without_garbage_collection():
        process_tuning.load_numba_without_blas()
        function, arguments = pickle.load(sys.stdin.buffer)
    _restart_past(compiler_memory)
    threading.Thread(target=_stay_small_and_end_with_the_daemon, daemon=True).start()
    answer: tuple[Any, str | None]
    try:
        answer = function(*arguments), None
    except Exception as error:
        answer = None, str(error) or type(error).__name__
    answers.write(pickle.dumps(answer))
    answers.flush()


if __name__ == "__main__":
    _serve(float(sys.argv[1]))
