"""What a fit takes from a config and from the budget's options."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edged.config.amounts import Amount, QuietAmount
from edged.config.budget import budget_of
from edged.config.load import load_config
from edged.config.model import placed
from edged.config.plant import Config
from edged.config.sampling import sampling_of
from edged.config.suspension import AssetSuspensions, Suspension
from edged.errors import InputError
from edged.learning.sampling import Sampling
from edged_drivers.files.recordings import Recording


@dataclass(frozen=True)
class FitSetup:
    config: Config | None = None
    sampling: Sampling | None = None
    """Where there is no config."""

    @classmethod
    def of(cls, path: Path | None, budget: Amount | None, quiet: QuietAmount | None) -> "FitSetup":
        if path:
            return cls(load_config(path, needs_model=False).on_budget(budget, quiet))
        if not (budget or quiet):
            return cls()
        if not budget:
            raise InputError("--quiet-budget needs --budget or --config")
        if not isinstance(budget, int) or not isinstance(quiet, float | None):
            raise InputError(
                "give --budget as a number of reads; bus time and requests need --config, for their costs"
            )
        if quiet and quiet > budget:
            raise InputError("--quiet-budget is more than --budget; lower it")
        return cls(None, Sampling(budget, quiet or budget, is_plain=quiet in (None, budget)))

    def role(self, name: str) -> list[str]:
        return self.config.roles[name] if self.config else []

    @property
    def assets(self) -> dict[str, list[str]] | None:
        """Those that are declared."""
        declared = self.config.assets.values() if self.config else ()
        return {one.name: list(one.sensors) for one in declared if one.sensors} or None

    def sampling_for(self, sensors: Sequence[str]) -> Sampling | None:
        if self.config:
            return sampling_of(self.config, budget_of(self.config), sensors)
        if self.sampling and self.sampling.budget > len(sensors):
            raise InputError(f"--budget is more than the {len(sensors)} sensors")
        return self.sampling

    def without_stops(self, recording: Recording) -> Recording:
        """With no reading wherever the config would have suspended the sensor, since the daemon would learn none."""
        if not (self.config and self.config.gates):
            return recording
        config, period = placed(self.config, None), recording.period or self.config.monitor.cycle
        rows = recording.arranged(tuple(config.numbers), allow_missing=True).values
        recording.arranged(sorted(config.gates))  # It is an error if a suspend sensor has no column.
        plant = config.suspend and Suspension(config.suspend, period)
        assets, is_stopped = AssetSuspensions(config, period), np.zeros(rows.shape, bool)
        for number, row in enumerate(rows):
            assets.update(assets.gates, row[assets.gates])
            if plant and config.suspend:
                plant.update(row[config.numbers[config.suspend.sensor]])
            is_stopped[number] = assets.stopped | bool(plant and plant.active)
        values = recording.values.copy()
        for sensor, column in enumerate(recording.find_columns(tuple(config.numbers))):
            if column is not None:
                values[is_stopped[:, sensor], column] = np.nan
        note = (
            f"{is_stopped.any(axis=1).sum():,} row(s) are not learned, where the config suspends monitoring"
        )
        return replace(recording, values=values, notes=recording.notes + (note,) * bool(is_stopped.any()))
