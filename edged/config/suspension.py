"""Pauses monitoring on a condition, so that a stopped machine is no fault."""

import math

import numpy as np

from edged.config.plant import Config
from edged.config.schema import SuspendSettings
from edged.detection.arrays import Floats, Indices


class Suspension:
    """A failed read changes nothing. Until the first good one, the machine counts as stopped."""

    def __init__(self, settings: SuspendSettings, cycle: float) -> None:
        self.settings = settings
        self.active = True
        self._settle_cycles = math.ceil(settings.settle / cycle)
        self._stopped = True
        self._cycles_to_wait = 0

    def take_over(self, previous: "Suspension") -> None:
        """After a reload, which may have changed the cycle."""
        if previous.settings == self.settings:
            self.active, self._stopped = previous.active, previous._stopped
            share_left = previous._cycles_to_wait / max(1, previous._settle_cycles)
            self._cycles_to_wait = math.ceil(share_left * self._settle_cycles)

    @property
    def is_settling(self) -> bool:
        return self.active and not self._stopped

    def update(self, value: float) -> None:
        if not math.isnan(value):
            self._stopped = self.settings.holds(value)
            if self._stopped:
                self._cycles_to_wait = self._settle_cycles
        self.active = self._stopped or self._cycles_to_wait > 0
        if not self._stopped and self._cycles_to_wait:
            self._cycles_to_wait -= 1


class AssetSuspensions:
    """Those of the assets in force, by the config's sensor numbers. A sensor that suspends an asset is its gate."""

    def __init__(self, config: Config, cycle: float, previous: "AssetSuspensions | None" = None) -> None:
        self._sensors: dict[str, list[int]] = {}
        for name, asset in config.catalogue.holders.items():
            if asset in config.assets and config.assets[asset].suspend:
                self._sensors.setdefault(asset, []).append(config.numbers[name])
        self.gate_of = np.full(len(config.sensors), -1)
        """For each sensor, its asset's gate, or -1. Shared context has none."""
        self.stopped = np.zeros(len(config.sensors), dtype=bool)
        """The sensors of the assets that are `suspended`."""
        self.suspended: set[str] = set()
        self._settling: set[str] = set()
        self._by_asset: dict[str, Suspension] = {}
        self._by_gate: dict[int, list[str]] = {}
        for asset, sensors in self._sensors.items():
            settings = config.assets[asset].suspend
            assert settings
            self._by_asset[asset] = Suspension(settings, cycle)
            if previous and asset in previous._by_asset:
                self._by_asset[asset].take_over(previous._by_asset[asset])
            self.gate_of[sensors] = gate = config.numbers[settings.sensor]
            self._by_gate.setdefault(gate, []).append(asset)
            self._note(asset)
        self.gates = np.array(list(self._by_gate), dtype=np.int64)
        self._is_gate = np.isin(np.arange(len(config.sensors)), self.gates)

    def gates_for(self, sensors: Indices) -> Indices:
        """For each sensor, the gate to read with it, or -1. That of a suspended asset need not be read along."""
        return np.where(self.stopped[sensors], -1, self.gate_of[sensors])

    def update(self, sensors: Indices, values: Floats) -> None:
        """Once a cycle, with all that was read."""
        is_gate, news = self._is_gate[sensors], dict.fromkeys(self._settling, math.nan)
        for gate, value in zip(sensors[is_gate].tolist(), values[is_gate].tolist(), strict=True):
            news.update(dict.fromkeys(self._by_gate[gate], value))
        for asset, value in news.items():
            self._by_asset[asset].update(value)
            self._note(asset)

    def _note(self, asset: str) -> None:
        suspension = self._by_asset[asset]
        (self._settling.add if suspension.is_settling else self._settling.discard)(asset)
        if suspension.active != (asset in self.suspended):
            self.suspended ^= {asset}
            self.stopped[self._sensors[asset]] = suspension.active


def with_gates(sensors: Indices, gates: Indices) -> Indices:
    """The sensors, each after its gate unless that is -1, and none twice.

    >>> with_gates(np.array([4, 7, 5, 3]), np.array([3, -1, 3, 3])).tolist()
    [3, 4, 7, 5]
    """
    both = np.column_stack([gates, sensors]).ravel()
    both = both[both >= 0]
    return np.asarray(both[np.sort(np.unique(both, return_index=True)[1])])
