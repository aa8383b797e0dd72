"""Reads the assets' suspend sensors, or gates, at a cost that does not grow with the number of assets.

A gate is read in each cycle in which its asset is, and after the asset's sensors. Their readings count only if the
asset ran before them and still runs after. A gate that has had no such read is read once in each sweep.
"""

import math

import numpy as np

from edged.config.suspension import AssetSuspensions
from edged.detection.arrays import Floats, Indices, Mask

FAILURES_TO_GO_ON = 3
"""After so many failed reads in a row, a gate's last value stands, so that its asset does not go unwatched."""


class GateReads:
    """Works in the config's sensor numbers. `ready` says which sensors could give a value now; None means all."""

    def __init__(self, suspensions: AssetSuspensions, reads_a_cycle: int) -> None:
        self._suspensions, self._gate_of = suspensions, suspensions.gate_of
        count = len(self._gate_of)
        self._sweep = math.ceil(count / reads_a_cycle)
        self._most = max(1, reads_a_cycle // 2)
        self._cycle = 0
        self._asked_at = np.full(count, -self._sweep)
        self._failures = np.zeros(count, dtype=np.int64)
        self._ready = np.ones(count, dtype=bool)

    def due(self, ready: Mask | None) -> Indices:
        """Once a cycle, before its reads."""
        self._cycle += 1
        self._ready = np.ones_like(self._ready) if ready is None else ready
        gates = self._suspensions.gates
        due = gates[self._ready[gates] & (self._cycle - self._asked_at[gates] >= self._sweep)]
        return np.asarray(due[np.argsort(self._asked_at[due], kind="stable")[: self._most]])

    def needed_by(self, sensors: Indices) -> Indices:
        """For each sensor, the gate to read with it, or -1. A gate that reports by itself may have no news."""
        gates = self._suspensions.gates_for(sensors)
        return np.where(self._ready[gates], gates, -1)

    def last(self, sensors: Indices) -> Indices:
        """With the gates at the end, except any whose last read failed, perhaps because the cycle had no time left."""
        is_gate = (self._gate_of[sensors] == sensors) | np.isin(sensors, self._gate_of[sensors])
        order = np.where(is_gate, np.where(self._failures[sensors] > 0, 0, 2), 1)
        return sensors[np.argsort(order, kind="stable")]

    def observe(self, sensors: Indices, values: Floats) -> Mask:
        """Takes all that was read in a cycle. Returns which of the readings are known to be of a running asset."""
        was_stopped = self._suspensions.stopped[sensors]
        self._suspensions.update(sensors, values)
        self._asked_at[sensors] = self._cycle
        self._failures[sensors] = (self._failures[sensors] + 1) * np.isnan(values)
        gates = self._gate_of[sensors]
        is_fresh = (self._asked_at[gates] == self._cycle) & (self._failures[gates] == 0)
        stands = ~self._ready[gates] | (self._failures[gates] >= FAILURES_TO_GO_ON)
        is_known = (gates < 0) | is_fresh | stands
        return np.asarray(is_known & ~was_stopped & ~self._suspensions.stopped[sensors])
