"""Runs long computations in a process of their own, so that they cost the cycle no time and no memory."""

import asyncio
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

T = TypeVar("T")


class WorkerError(Exception):
    pass


async def in_worker(function: Callable[..., T], *arguments: Any) -> T:
    """Cancelling this ends the process."""
    job = await asyncio.to_thread(pickle.dumps, (function, arguments))
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__),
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
        await process.wait()
    if process.returncode:
        raise WorkerError(f"the worker process ended with status {process.returncode}; is memory short?")
    result: T
    result, failure = pickle.loads(answer)
    if failure:
        raise WorkerError(failure)
    return result


def _stay_small_and_end_with_the_daemon() -> None:
    while not select.select([0], [], [], TRIM_EVERY)[0]:
        process_tuning.release_free_memory()
    os._exit(1)


def _serve() -> None:
    with suppress(OSError):
        os.nice(10)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    with process_tuning.without_garbage_collection():
        process_tuning.load_numba_without_blas()
        function, arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_stay_small_and_end_with_the_daemon, daemon=True).start()
    answer: tuple[Any, str | None]
    try:
        answer = function(*arguments), None
    except Exception as error:
        answer = None, str(error) or type(error).__name__
    answers.write(pickle.dumps(answer))
    answers.flush()


if __name__ == "__main__":
    _serve()
