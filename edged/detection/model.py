"""The healthy plant and its failure modes."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.events import UNKNOWN
from edged.detection.membership import check_assets
from edged.detection.model_file import PATCHES as PATCHES
from edged.detection.model_file import load_fields, save_model, stored_arrays
from edged.errors import InputError

LARGEST_SHIFT = 1e9  # The largest shift of a mode, in sd, and the largest ratio of its spread.


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to fail: `sensors` move by `shift` standard deviations, and their spread is times `spread`.

    `covariance`, if given, is that of the mode's own sensors during the fault, in the sensors' units.
    Modes of one `family` differ only in where they are, so a fault between or across neighbours is one fault.
    `place` is passed on in events, and has no effect.
    """

    name: str
    sensors: Indices
    shift: Floats
    spread: Floats | None = None
    weight: float = 1.0  # Its prior, relative to the other modes.
    severity: str = "medium"  # This is passed on in events.
    place: Mapping[str, Any] | None = None
    covariance: Floats | None = None
    family: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or self.name == UNKNOWN:
            raise InputError(f"a mode cannot be named {self.name!r}; give it another name, as text")
        label = f"mode {self.name!r}"
        sensors = np.array(self.sensors)
        if sensors.ndim != 1 or not sensors.size:
            raise InputError(f"{label} moves no sensor; give it a shift or a spread")
        if sensors.dtype.kind not in "iu" or sensors.min() < 0 or len(set(sensors.tolist())) < sensors.size:
            raise InputError(f"{label}: sensors must be distinct whole numbers, from 0")
        shift = _numbers(self.shift, f"{label}: shift", sensors.size)
        if np.abs(shift).max() > LARGEST_SHIFT:
            raise InputError(f"{label}: a shift is in standard deviations, and at most {LARGEST_SHIFT:g}")
        _settle(self, sensors=sensors.astype(np.int64), shift=shift)
        if self.spread is not None:
            spread = _numbers(self.spread, f"{label}: spread", sensors.size)
            if spread.min() < 1 / LARGEST_SHIFT or spread.max() > LARGEST_SHIFT:
                raise InputError(
                    f"{label}: a spread is a ratio of standard deviations, above 0; 1 is no change"
                )
            _settle(self, spread=spread)
        if self.covariance is not None:
            _settle(self, covariance=_covariance(self.covariance, f"{label}: covariance", None))
        elif not shift.any() and (self.spread is None or (self.spread == 1).all()):
            raise InputError(f"{label} moves no sensor; give it a shift or a spread")
        weight = float(_numbers(self.weight, f"{label}: weight", 1)[0])
        if weight <= 0:
            raise InputError(f"{label}: weight must be above 0, not {self.weight}")
        _settle(self, weight=weight)

    def moved_to(self, places: Indices) -> Mode | None:
        """Return the mode with its sensors renumbered by `places`, dropping those at -1. None if it then moves none."""
        kept = places[self.sensors] >= 0
        spread = None if self.spread is None else self.spread[kept]
        if not (self.shift[kept].any() or (spread is not None and (spread != 1).any())):
            return None
        sensors = places[self.sensors[kept]]
        return replace(self, sensors=sensors, shift=self.shift[kept], spread=spread, covariance=None)


@dataclass(frozen=True, eq=False)
class Example:
    """One occurrence of a mode. `mode` holds what it plainly moved, if anything. The rest needs a model with a memory.

    `direction` holds each sensor's mean offset from the nearest healthy operation, in the model's sd, and then the log
    of how much rougher each was. `stages` has a row for each of some earlier directions of the same occurrence.
    `onsets` has two rows: for each sensor, the cycles of its last healthy read and of its first faulty one, counted
    from the start of the fault, or NaN if it never plainly moved. Each of the three may be empty.
    """

    name: str
    mode: Mode | None
    direction: Floats
    stages: Floats = field(default_factory=lambda: np.empty(0))
    onsets: Floats = field(default_factory=lambda: np.empty(0))

    def all_stages(self) -> Floats:
        """Return a row for each of its directions: the earlier stages, and then the last."""
        return np.vstack([self.stages.reshape(-1, self.direction.size), self.direction])

    def renamed(self, name: str) -> Example:
        return replace(self, name=name, mode=self.mode and replace(self.mode, name=name))

    def moved_to(self, places: Indices, count: int) -> Example:
        """Return the example for `count` other sensors. `places` has each sensor's number among those, or -1."""

        def moved(values: Floats, blank: float) -> Floats:
            rows = values.reshape(-1, len(places))
            found = np.full((len(rows), count), blank)
            found[:, places[places >= 0]] = rows[:, places >= 0]
            return found

        direction, stages = moved(self.direction, 0.0).ravel(), moved(self.stages, 0.0).reshape(-1, 2 * count)
        return Example(
            self.name, self.mode and self.mode.moved_to(places), direction, stages, moved(self.onsets, np.nan)
        )


@dataclass(frozen=True, eq=False)
class Asset:
    """Sensors that can fail together, such as one machine's. Assets of one `type` share their labels.

    `sensors` are the plant's numbers. `dynamics` and `examples` number them from 0, in that order.
    """

    name: str
    sensors: Indices
    type: str | None = None
    dynamics: Dynamics | None = None
    examples: tuple[Example, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not isinstance(self.type, str | None):
            raise InputError(f"an asset's name and type must be text, not {self.name!r} and {self.type!r}")
        sensors = np.array(self.sensors)
        if sensors.ndim != 1 or sensors.dtype.kind not in "iu" or np.unique(sensors).size < sensors.size:
            raise InputError(f"asset {self.name!r}: sensors must be one or more distinct whole numbers")
        _settle(self, sensors=sensors.astype(np.int64))


@dataclass(frozen=True, eq=False)
class Model:
    """Sensors, their healthy behaviour, and the modes to look for. `catch_all` adds faults nobody listed.

    `context` sensors drive the plant and are no fault themselves. `counters` are watched by their rise a
    cycle, which their mean and sd then describe, and `angles`, in degrees, on the circle. All three are numbers
    of sensors.

    A model with `assets` leaves what was fitted, and its examples, to each of them.
    """

    sensors: tuple[str, ...]  # The sensors' names.
    mean: Floats  # Each sensor's healthy mean, in its own units.
    sd: Floats  # Each sensor's healthy sd, in its own units.
    modes: tuple[Mode, ...] = ()  # The written modes.
    catch_all: bool = False
    period: float | None = None  # The length of a cycle in seconds, if it is known.
    covariance: Floats | None = None  # The written healthy covariance, in the sensors' units.
    dynamics: Dynamics | None = None  # The fit, or None for a written model.
    fitted_for: str | None = None  # The method that the model was fitted for.
    context: tuple[int, ...] = ()
    counters: tuple[int, ...] = ()
    angles: tuple[int, ...] = ()
    examples: tuple[Example, ...] = ()  # The recorded and labelled occurrences of modes.
    assets: tuple[Asset, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.sensors)
        if not count or not all(isinstance(name, str) for name in self.sensors):
            raise InputError("a model needs at least one sensor, and each needs a name, as text")
        _settle(
            self, sensors=tuple(map(str, self.sensors)), modes=tuple(self.modes), assets=tuple(self.assets)
        )
        _settle(self, mean=_numbers(self.mean, "mean", count), sd=_numbers(self.sd, "sd", count))
        if self.sd.min() <= 0:
            raise InputError(f"the sd of sensor {self.sensors[int(self.sd.argmin())]!r} must be above 0")
        if self.covariance is not None:
            _settle(self, covariance=_covariance(self.covariance, "covariance", count))
        if self.period is not None and not 0 < self.period < np.inf:
            raise InputError(f"period must be a number of seconds above 0, not {self.period}")
        if self.dynamics is not None and self.dynamics.sensor_count != count:
            raise InputError(f"the model was fitted to {self.dynamics.sensor_count} sensors, not {count}")
        _refuse_repeats(self.sensors, "sensor")
        _refuse_repeats(self.mode_names, "mode")
        for role in ("context", "counters", "angles"):
            numbers = tuple(sorted({int(number) for number in getattr(self, role)}))
            if numbers and not 0 <= numbers[0] <= numbers[-1] < count:
                raise InputError(f"{role} must hold numbers of sensors, from 0 to {count - 1}")
            _settle(self, **{role: numbers})
        if len(self.context) == count:
            raise InputError("every sensor is context, so there is nothing to watch")
        if any(one.direction.shape not in ((0,), (2 * count,)) for one in self.examples):
            raise InputError("an example's direction must have two numbers a sensor")
        if any(
            one.stages.size % (2 * count) or one.onsets.size not in (0, 2 * count) for one in self.examples
        ):
            raise InputError("an example's onsets, and each of its stages, must have two numbers a sensor")
        for mode in (*self.modes, *(one.mode for one in self.examples if one.mode)):
            if mode.sensors.max() >= count:
                raise InputError(
                    f"mode {mode.name!r} moves sensor {mode.sensors.max()}; the last is {count - 1}"
                )
        if self.assets:
            if self.dynamics or self.examples or any(mode.covariance is not None for mode in self.modes):
                raise InputError(
                    "a model with assets has no dynamics, examples or modes' covariances of its own"
                )
            if len(self.assets) == 1 and (np.diff(self.assets[0].sensors) < 0).any():
                raise InputError("a model's only asset must list the sensors in the model's order")
            check_assets(self.sensors, self.context, [(one.name, one.sensors) for one in self.assets])
            _ = self.parts

    @classmethod
    def gaussian(
        cls,
        mean: ArrayLike,
        sd: ArrayLike,
        modes: Mapping[str, ArrayLike] | Iterable[Mode] = (),
        *,
        spreads: Mapping[str, ArrayLike] | None = None,
        weights: Mapping[str, float] | None = None,
        sensors: Sequence[str] | None = None,
        covariance: ArrayLike | None = None,
        catch_all: bool = False,
        period: float | None = None,
    ) -> Model:
        """Gaussian sensors with exactly these modes. Shifts and spreads are arrays as long as `mean`.

        >>> Model.gaussian([61.0, 2.1], [0.4, 0.2], modes={"leak": [2.0, 0.0]}).mode_names
        ('leak',)
        """
        means = _numbers(mean, "mean", None)
        shifts, ready = (modes, []) if isinstance(modes, Mapping) else ({}, list(modes))
        if not all(isinstance(mode, Mode) for mode in ready):
            raise InputError('modes must map each name to its shifts, as in {"leak": shift}')
        spreads, weights = spreads or {}, weights or {}
        names = list(dict.fromkeys([*shifts, *spreads]))
        if strays := [name for name in weights if name not in names]:
            raise InputError(f"weights names {strays[0]!r}, which is in neither modes nor spreads")
        for name in names:
            shift = _numbers(shifts.get(name, np.zeros(means.size)), f"mode {name!r}: shift", means.size)
            spread = _numbers(spreads.get(name, 1.0), f"mode {name!r}: spread", means.size)
            moved = np.flatnonzero((shift != 0) | (spread != 1))
            ratios = spread[moved] if name in spreads else None
            ready.append(Mode(name, moved, shift[moved], ratios, weights.get(name, 1.0)))
        return cls(
            tuple(f"x{number + 1}" for number in range(means.size)) if sensors is None else tuple(sensors),
            means,
            _numbers(sd, "sd", means.size),
            tuple(ready),
            catch_all,
            period,
            None if covariance is None else np.asarray(covariance),
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        return load_fields(path, cls._from_fields)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Model:
        modes = [Mode(**mode) for mode in fields["modes"]]
        assets = [Asset(**one | {"examples": _examples(one["examples"])}) for one in fields["assets"]]
        fields.update(modes=tuple(modes), examples=_examples(fields["examples"]), assets=tuple(assets))
        return cls(**fields)

    @cached_property
    def parts(self) -> tuple[Model, ...]:
        """For each asset, the model of its sensors alone. A model with no assets is its own one part."""
        return tuple(map(self._part, self.assets)) or (self,)

    def _part(self, asset: Asset) -> Model:
        sensors, fitted = asset.sensors, asset.dynamics.sensors if asset.dynamics else None
        places = np.full(len(self.sensors), -1)
        places[sensors] = np.arange(len(sensors))
        roles: dict[str, Any] = {
            role: np.setdiff1d(places[list(getattr(self, role))], -1)
            for role in ("context", "counters", "angles")
        }
        places[list(self.context)] = -1  # Or a mode that moves the weather would be every asset's.
        return Model(
            tuple(self.sensors[number] for number in sensors.tolist()),
            self.mean[sensors] if fitted is None else fitted["centre"],
            self.sd[sensors] if fitted is None else fitted["unit"],
            tuple(filter(None, (mode.moved_to(places) for mode in self.modes))),
            self.catch_all,
            self.period,
            None if self.covariance is None else self.covariance[np.ix_(sensors, sensors)],
            asset.dynamics,
            self.fitted_for,
            examples=asset.examples,
            **roles,
        )

    @property
    def is_fitted(self) -> bool:
        """Whether every sensor's baseline was learned from readings, and not written as a mean and sd."""
        return all(part.dynamics is not None for part in self.parts)

    @cached_property
    def known(self) -> Mask:
        """For each sensor, whether it has a baseline. A fit may have seen too little of it."""
        return np.asarray(self.fitted_field("known", True))

    def fitted_field(self, name: str, default: Any) -> Any:
        """One field of each sensor's fit, or `default` for a sensor that has none."""
        values = np.full(len(self.sensors), default)
        for part, sensors in zip(self.parts, self.part_sensors, strict=True):
            if part.dynamics:
                values[sensors] = part.dynamics.sensors[name]
        return values

    @property
    def part_sensors(self) -> list[Indices]:
        """For each of `parts`, its sensors' numbers in this model."""
        return [asset.sensors for asset in self.assets] or [np.arange(len(self.sensors))]

    def save(self, path: str | os.PathLike[str]) -> None:
        save_model(self, path)

    @cached_property
    def mode_names(self) -> tuple[str, ...]:
        """The written modes, then the learned ones, then those known only from labels."""
        names = (*(mode.name for mode in self.modes), *self.recorded_names)
        examples = (one for holder in self.assets or (self,) for one in holder.examples)
        return (*names, *dict.fromkeys(one.name for one in examples if one.name not in names))

    @property
    def recorded_names(self) -> tuple[str, ...]:
        """The modes that were learned from recordings."""
        fits = (holder.dynamics for holder in self.assets or (self,))
        return tuple(dict.fromkeys(name for fit in fits if fit for name in fit.mode_names))

    @property
    def has_covariance(self) -> bool:
        return self.covariance is not None or any(mode.covariance is not None for mode in self.modes)

    @cached_property
    def sensor_labels(self) -> list[str]:
        """A label for each sensor that changes with its baseline, since evidence under another would mislead."""
        baselines = zip(self.sensors, self.mean.tolist(), self.sd.tolist(), strict=True)
        return [f"{name} {mean} {sd}" for name, mean, sd in baselines]

    def learned_modes(self) -> list[Mode]:
        """The shifts and spreads of each mode that was learned from recordings."""
        if self.assets:
            return self._of_parts(Model.learned_modes)
        if self.dynamics is None:
            return []
        signatures, modes = self.dynamics.signatures, []
        for number, name in enumerate(self.dynamics.mode_names):
            signature = signatures[signatures["mode"] == number]
            sensors = signature["sensor"]
            shift = signature["shift"] * self.dynamics.sensors["unit"][sensors] / self.sd[sensors]
            shift = shift.clip(-LARGEST_SHIFT, LARGEST_SHIFT)
            moves = shift.any() or (signature["spread"] != 1).any()
            modes.append(
                Mode(name, sensors, shift, signature["spread"].clip(1 / LARGEST_SHIFT, LARGEST_SHIFT))
                if moves
                else faint_mode(name)
            )
        return modes

    def flattened(self) -> Model:
        """The model as the paper's methods would see it: no dynamics or assets, and one written mode a name."""
        labelled = self._of_parts(lambda part: [one.mode for one in part.examples if one.mode])
        modes = {mode.name: mode for mode in labelled}
        modes |= {mode.name: mode for mode in (*self.modes, *self.learned_modes())}
        listed = tuple(modes.get(name) or faint_mode(name) for name in self.mode_names)
        is_flat = not (self.dynamics or self.examples or self.assets)
        return self if is_flat else replace(self, modes=listed, dynamics=None, examples=(), assets=())

    def as_one(self) -> Model:
        """Return the model as one asset. A model with several is flattened, so only their means and sd remain."""
        return self.parts[0] if len(self.parts) == 1 else self.flattened()

    def _of_parts(self, modes_of: Callable[[Model], list[Mode]]) -> list[Mode]:
        """Return the modes that `modes_of` finds in each part, with this model's numbers for their sensors."""
        parts = zip(self.parts, self.part_sensors, strict=True)
        return [
            replace(mode, sensors=sensors[mode.sensors]) for part, sensors in parts for mode in modes_of(part)
        ]

    def fingerprint(self) -> str:
        """A hash of everything in the model, the same on every machine."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name, array in stored_arrays(self):
            digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
        return digest.hexdigest()


def faint_mode(name: str) -> Mode:
    """Return a stand-in for a mode that moves no one sensor plainly, but must keep its place among the modes."""
    return Mode(name, np.array([0]), np.array([1e-6]))


def _examples(stored: Iterable[dict[str, Any]]) -> tuple[Example, ...]:
    fields: list[dict[str, Any]] = [one | {"mode": one["mode"] and Mode(**one["mode"])} for one in stored]
    return tuple(Example(**one) for one in fields)


def _settle(instance: object, **fields: object) -> None:
    """Set fields of a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def _finite(values: ArrayLike, label: str) -> Floats:
    try:
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{label} must be numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{label} must be finite, but holds NaN or infinity")
    return array


def _numbers(values: ArrayLike, label: str, count: int | None) -> Floats:
    """Return a private copy of `count` finite numbers. A lone number stands for all."""
    array = _finite(values, label)
    if array.ndim == 0 and count is not None:
        return np.full(count, array)
    if array.ndim != 1 or count not in (None, array.size):
        wanted = "a flat array" if count is None else f"{count} numbers"
        raise InputError(f"{label} must be {wanted}, one a sensor, but has shape {array.shape}")
    return array


def _covariance(values: ArrayLike, label: str, count: int | None) -> Floats:
    matrix = _finite(values, label)
    if matrix.ndim != 2 or matrix.shape != (count or len(matrix),) * 2:
        raise InputError(f"{label} must be square, with a row a sensor, but has shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise InputError(f"{label} must be symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(f"{label} must be positive definite; is one sensor a sum of others?") from None
    return matrix


def _refuse_repeats(names: Sequence[str], kind: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {kind}s are named {name!r}; give each its own name")
