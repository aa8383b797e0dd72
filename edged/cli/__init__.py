"""The command line. Each command imports what it needs when it runs, so that `--help` stays quick."""

import atexit
import gc
import io
import os
import sys

from edged.errors import InputError, UnavailableError
from edged_drivers.errors import SetupError


def main() -> None:
    from edged.cli.app import app

    atexit.register(gc.freeze)  # Python would otherwise search all numba's objects for garbage, only to exit.
    # A sensor's name may hold letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="edged")
    except (InputError, SetupError) as error:
        _fail(error, 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (UnavailableError, OSError) as error:
        _fail(error, 1)


def _fail(error: Exception, status: int) -> None:
    from edged.daemon.host import stderr

    stderr.write_line(stderr.ERROR, f"edged: {error}")
    sys.exit(status)
