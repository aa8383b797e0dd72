"""Asks Linux to wake a thread on time. Neither request needs a privilege or gains a larger share of the CPU."""

import ctypes
import os
import platform
import struct
import sys

PR_SET_TIMERSLACK = 29
SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
"""System call numbers: glibc has had a wrapper only since 2.41."""
SLICE_NS = 400_000


def wake_punctually() -> None:
    """For the calling thread. A kernel that refuses leaves it as it was."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    # By default every sleep may end 50 µs late.
    libc.prctl(PR_SET_TIMERSLACK, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    # From Linux 6.12, a thread that asks for short slices need not wait out a busy thread's long one.
    number = SCHED_SETATTR.get(platform.machine()) if sys.maxsize > 2**32 else None
    if number and os.sched_getscheduler(0) == os.SCHED_OTHER:
        layout = struct.Struct("=IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = layout.pack(layout.size, os.SCHED_OTHER, 0, nice, 0, SLICE_NS, 0, 0)
        libc.syscall(ctypes.c_long(number), ctypes.c_long(0), attributes, ctypes.c_long(0))
