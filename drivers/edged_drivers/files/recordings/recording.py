"""A recording in memory, and matching its columns to sensors."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.names import name_key, without_unit
from edged_drivers.shared.text.wording import first_few

MOST_CELLS = 250_000_000
_LOOSER_AND_LOOSER: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    name_key,
    lambda name: name_key(without_unit(name)),
)


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise SetupError(f"the recording is over the limit of {MOST_CELLS:,} cells; split it or thin it out")


def generated_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{number}" for number in range(1, count + 1))


@dataclass(frozen=True, eq=False)
class Recording:
    names: tuple[str, ...]
    """From the header; "x1", "x2"... where there is none."""
    has_header: bool
    values: NDArray[np.float64]
    """A row for each cycle, oldest first, and a column for each name. NaN is a missing reading."""
    times: NDArray[np.float64] | None = None
    """Seconds: since 1970 where the file has dates, else from the file's own zero."""
    period: float | None = None
    notes: tuple[str, ...] = ()
    """What was assumed or left out, to show to the user."""
    path: Path = Path("recording")
    ignored: tuple[str, ...] = ()
    """Those of the names to ignore that this file had."""
    held: NDArray[np.bool_] | None = None
    """Which of `values` only repeat a sensor's last change, and are no fresh readings; None if none can."""
    captions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """The unit and the description that the header gives, by name. Either may be empty."""

    def find_columns(self, sensors: Sequence[str]) -> list[int | None]:
        """Each sensor's column by name: exactly, else without case, spacing or a unit in brackets."""
        found: dict[str, int] = {}
        for key in _LOOSER_AND_LOOSER:
            pending = [sensor for sensor in dict.fromkeys(sensors) if sensor not in found]
            if not pending:
                break
            taken = set(found.values())
            free: dict[str, list[int]] = {}
            for column, name in enumerate(self.names):
                if column not in taken and key(name):
                    free.setdefault(key(name), []).append(column)
            claims: dict[int, str] = {}
            for sensor in pending:
                columns = free.get(key(sensor), [])
                if len(columns) > 1 or (columns and columns[0] in claims):
                    rivals = first_few([self.names[column] for column in columns])
                    raise SetupError(
                        f"{self.path}: it is unclear whether sensor {sensor!r} is column {rivals}; "
                        "give the column exactly the sensor's name"
                    )
                if columns:
                    found[sensor], claims[columns[0]] = columns[0], sensor
        return [found.get(sensor) for sensor in sensors]

    def arranged(self, sensors: Sequence[str], allow_missing: bool = False) -> "Recording":
        """This recording with a column for each sensor, in their order: by name, else by position.

        A file with no header that has a line for each sensor is turned. With `allow_missing`, a sensor
        that a header lacks is never read. Either adds a note.
        """
        sensors = tuple(sensors)
        columns = self.find_columns(sensors)
        absent = [sensor for sensor, column in zip(sensors, columns, strict=True) if column is None]
        if not self.has_header or len(absent) == len(sensors):
            return self._by_position(sensors)
        notes = self.notes
        if absent and not allow_missing:
            taken = set(columns)
            spare = [name for column, name in enumerate(self.names) if column not in taken]
            nearest = difflib.get_close_matches(absent[0], spare[:2000], n=1)
            hint = f"is {nearest[0]!r} meant? Rename it" if nearest else "add it to the file"
            raise SetupError(f"{self.path} has no column for sensor {first_few(absent)}; {hint}")
        if absent:
            notes += (f"there is no column for {first_few(absent)}, which will count as missing",)
        values, held = self.values, self.held
        if columns != list(range(len(self.names))):
            values = values.take([column or 0 for column in columns], axis=1)
            values[:, [column is None for column in columns]] = np.nan
            if held is not None:
                held = held.take([column or 0 for column in columns], axis=1) & ~np.isnan(values)
        theirs = {s: self.names[c] for s, c in zip(sensors, columns, strict=True) if c is not None}
        captions = {sensor: self.captions[name] for sensor, name in theirs.items() if name in self.captions}
        return replace(self, names=sensors, values=values, notes=notes, held=held, captions=captions)

    def select(self, sensors: Sequence[str]) -> NDArray[np.float64]:
        """The values of `arranged`."""
        return self.arranged(sensors).values

    @property
    def can_turn(self) -> bool:
        return not self.has_header and self.times is None and self.held is None

    def _by_position(self, sensors: tuple[str, ...]) -> "Recording":
        rows, columns = self.values.shape
        if columns == len(sensors):
            note = "no column has a sensor's name, so they are matched by position"
            return replace(self, names=sensors, notes=self.notes + (note,) * self.has_header)
        if self.can_turn and rows == len(sensors):
            note = f"its {rows} lines of {columns} values were read as a line for each sensor"
            return replace(self, names=sensors, values=self.values.T.copy(), notes=(*self.notes, note))
        header = f"none is named like {first_few(sensors)}" if self.has_header else "no header"
        raise SetupError(
            f"{self.path} has {columns:,} column(s) of readings for {len(sensors):,} sensor(s), "
            f"and {header}; add a header with the sensors' names, or ignore the other columns"
        )

    def looks_turned(self) -> bool:
        """Whether the lines look like sensors: long, each steady, and at levels far from each other."""
        rows, columns = self.values.shape
        if not self.can_turn or not 1 < rows < columns / 2:
            return False
        along, down = (np.abs(np.diff(self.values, axis=axis)) for axis in (1, 0))
        along, down = along[np.isfinite(along)], down[np.isfinite(down)]
        return bool(len(along) and len(down) and 10 * np.median(along) < np.median(down))


def align_recordings(recordings: Sequence[Recording]) -> list[Recording]:
    """Give recordings of one plant the same columns, where nothing else says what the sensors are.

    The first with a header names them. Without one, their count is the one that fits every file.
    """
    first = recordings[0]
    sensors = next((recording.names for recording in recordings if recording.has_header), None)
    if sensors is None:
        rows, columns = first.values.shape
        counts = [rows, columns] if first.looks_turned() else [columns, rows][: 1 + first.can_turn]
        fitting = (
            count
            for count in counts
            if all(count in other.values.shape[not other.can_turn :] for other in recordings)
        )
        count = next(fitting, counts[0])
        sensors = first.names if count == columns else generated_names(count)
    return [recording.arranged(sensors) for recording in recordings]
