"""A port that shows which characters came damaged. Most instruments have no check but their parity."""

import math
import re
import termios

from edged_drivers.serial_line.lines import DAMAGED
from edged_drivers.shared.byte_streams.serial_port import SerialPort

_MARK = re.compile(rb"\xff\xff|\xff\0.", re.DOTALL)
_MEANINGS = {b"\xff\xff": b"\xff", b"\xff\0\0": b"\0"}


def unmark(data: bytes) -> bytes:
    """Undo termios's PARMRK. A break becomes a null, and a parity or framing error `DAMAGED`."""
    return _MARK.sub(lambda mark: _MEANINGS.get(mark[0], DAMAGED), data)


class CheckedPort(SerialPort):
    # pyserial sends parity but turns its checking off, so one flipped bit would make a 1 into a 3.
    input_checks = termios.INPCK | termios.PARMRK

    def receive(self, until: float = -math.inf) -> bytes:
        # A read takes all that the tty holds, so it does not cut a mark in two.
        return unmark(super().receive(until))
