"""Turns a config's durations into whole cycles."""

import math

SLACK = 1e-9
"""The share of a cycle or of a budget that is put down to rounding, since 0.3 / 0.1 falls just short of 3."""
_MOST_CYCLES = 1e15
"""A longer duration counts as this many cycles, which an int64 and a float both hold exactly."""


def cycles_within(seconds: float, cycle: float) -> int:
    """The most whole cycles that take no longer than this."""
    return math.floor(min(seconds / cycle, _MOST_CYCLES) + SLACK)


def cycles_to_cover(seconds: float, cycle: float) -> int:
    """The fewest whole cycles that take at least this long."""
    return math.ceil(min(seconds / cycle, _MOST_CYCLES) - SLACK)
