"""The `replay` driver: a recording played as if it were a device, a row each cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edged_drivers.contract import Context, Driver, Indices, Missing, Outage, Point, Readings
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import Recording, RecordingOptions, read_recording
from edged_drivers.settings import ConfigPath


class ReplaySettings(RecordingOptions):
    file: ConfigPath
    """A recording, in any form that `edged fit` reads."""
    loop: bool = False
    """Start again after the last row, instead of reporting the source as out."""
    ignore: tuple[str, ...] = ()
    """Columns to leave out, so that the rest can be matched by position."""


class ReplayPoint(Point):
    column: str | None = None
    """The column's name in the header, or "x1", "x2"... where there is none. Default: the sensor's name."""


class ReplayDriver(Driver[ReplaySettings, ReplayPoint]):
    settings_type = ReplaySettings
    point_type = ReplayPoint

    def __init__(self, settings: ReplaySettings, points: Sequence[ReplayPoint], context: Context) -> None:
        super().__init__(settings, points, context)
        recording = self._load()
        self._values, self._held = recording.values, recording.held
        self._rows_played = 0

    def _load(self) -> Recording:
        names = [point.column or point.name for point in self.points]
        recording = read_recording(
            self.settings.file, self.settings.ignore, sensors=names, options=self.settings
        )
        if not any(point.column for point in self.points):
            return recording.arranged(names)
        # A column that was asked for by name is never matched by position.
        columns = recording.find_columns(names)
        if None in columns:
            raise SetupError(
                f"{recording.path} has no column {names[columns.index(None)]!r}; "
                f"its columns start with {', '.join(recording.names[:8])}"
            )
        held = None if recording.held is None else recording.held[:, np.array(columns)]
        return replace(recording, values=recording.values[:, np.array(columns)], held=held)

    @property
    def _ended(self) -> bool:
        return not self.settings.loop and self._rows_played >= len(self._values)

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        if self._ended:
            return Readings.of(wanted, dict.fromkeys(wanted.tolist(), Missing.OFFLINE))
        row = self._rows_played % len(self._values)
        self._rows_played += 1
        values, held = self._values[row, wanted], {}
        if self._held is not None:
            is_held = self._held[row, wanted]
            held = dict(zip(wanted[is_held].tolist(), values[is_held].tolist(), strict=True))
            values[is_held] = np.nan
        return Readings(values, dict.fromkeys(wanted[np.isnan(values)].tolist(), Missing.STALE), held)

    def ready(self) -> NDArray[np.bool_] | None:
        """The cells of the coming row that hold a reading, so that a sparse recording wastes no reads."""
        if self._ended:
            return np.zeros(len(self.points), dtype=np.bool_)
        return np.asarray(np.isfinite(self._values[self._rows_played % len(self._values)]))

    def outages(self) -> Sequence[Outage]:
        if not self._ended:
            return ()
        reason = (
            f"{self.settings.file.name} ended after {len(self._values):,} rows; set loop = true to repeat it"
        )
        return [Outage("", range(len(self.points)), reason)]

    def counters(self) -> Mapping[str, int]:
        return {"rows": self._rows_played}
