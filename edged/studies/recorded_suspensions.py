"""The suspension of a config's assets over a recording, in which a row stands for a cycle."""

from collections.abc import Sequence

import numpy as np

from edged.config.plant import Config
from edged.config.suspension import AssetSuspensions
from edged.detection.arrays import Indices, Mask
from edged_drivers.files.recordings import Recording


class RecordedSuspensions:
    def __init__(self, recording: Recording, sensors: Sequence[str], config: Config) -> None:
        """`sensors` are the model's."""
        self._suspensions = AssetSuspensions(config, recording.period or config.monitor.cycle)
        self.stopped = self._suspensions.stopped
        """By the config's numbers, the sensors of the assets that are suspended."""
        # A gate need not be in the model.
        gates = [config.sensors[gate].name for gate in self._suspensions.gates.tolist()]
        whole = list(dict.fromkeys([*gates, *sensors]))
        self._values = recording.arranged(whole).values[:, : len(gates)].copy()
        self._in_config = np.array([config.numbers[name] for name in sensors], dtype=np.int64)

    def update(self, row: int) -> Mask:
        """Returns which of the model's sensors are suspended in this row."""
        self._suspensions.update(self._suspensions.gates, self._values[row])
        return self.stopped[self._in_config]

    def gates_for(self, sensors: Indices) -> Indices:
        """In the config's numbers, the gate to read with each sensor, or -1."""
        return self._suspensions.gates_for(sensors)
