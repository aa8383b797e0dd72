"""A fitted model for another list of sensors, which keeps what is known of each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edged.detection.adaptation.first_memory import with_memory
from edged.detection.adaptation.peaks import extend_peaks
from edged.detection.arrays import Indices, Mask, Records
from edged.detection.baseline.charts import RELATION, SIGNALS, unlearn
from edged.detection.baseline.dynamics import Dynamics, Systems
from edged.detection.baseline.memory import INPUTS, MEAN, Memory, drop_inputs
from edged.detection.formats import PEAKS, SCORES_A_SENSOR
from edged.detection.membership import completed
from edged.detection.model import Model
from edged.detection.tuning import PEAK_MEMORY
from edged.errors import InputError
from edged.learning.assets import site_of
from edged.learning.mode_dynamics import filters_without


class Source(NamedTuple):
    model: Model
    dynamics: Dynamics
    places: Indices  # Of each of its sensors in the new list, or -1.
    gives: Mask  # The sensors that are taken from it.


def with_sensors(model: Model, names: Sequence[str], fresh: Model | None = None) -> Model:
    """The sensors of `model` keep all that is known of them, and the rest come from `fresh`.

    One that is in neither, or whose context has been taken away, is not `known` until it is learned.
    Each stays in its asset, and one that has none joins the rest of the plant.
    """
    if model.assets or (fresh and fresh.assets):
        models = [model, fresh] if fresh else [model]
        return regrouped(models, _present_assets(models, names), names)
    if model.has_covariance:
        raise InputError("a model with a written covariance cannot be given other sensors")
    if model.dynamics is None:
        return replace(with_sensors(_as_fitted(model), names, fresh and _as_fitted(fresh)), dynamics=None)
    numbers, taken = {name: number for number, name in enumerate(names)}, np.zeros(len(names), bool)
    blank = _as_fitted(Model(tuple(names), np.zeros(len(names)), np.ones(len(names))))
    blank = with_memory(blank) if model.dynamics.memory else blank
    sources: list[Source] = []
    for one in filter(None, (model, fresh and _as_fitted(fresh), blank)):
        assert one.dynamics
        places = np.array([numbers.get(name, -1) for name in one.sensors])
        gives = (places >= 0) & ~taken[places] & one.dynamics.sensors["known"]
        if memory := one.dynamics.memory:
            drivers = memory.sensors["drivers"]
            gives &= ((drivers < 0) | (places[drivers] >= 0)).all(axis=1)
        elif model.dynamics.memory:
            continue
        taken[places[gives]] = True
        sources.append(Source(one, one.dynamics, places, gives))

    dynamics, moved = _dynamics(sources), np.where(sources[0].gives, sources[0].places, -1)
    roles: dict[str, Any] = {
        role: [
            one.places[number] for one in sources for number in getattr(one.model, role) if one.gives[number]
        ]
        for role in ("context", "counters", "angles")
    }
    return replace(
        model,
        sensors=tuple(names),
        mean=dynamics.sensors["centre"],
        sd=dynamics.sensors["unit"],
        modes=tuple(filter(None, (mode.moved_to(moved) for mode in model.modes))),
        dynamics=dynamics,
        examples=tuple(example.moved_to(moved, len(names)) for example in model.examples),
        **roles,
    )


def regrouped(
    models: Sequence[Model], assets: Mapping[str, Sequence[str]], names: Sequence[str] | None = None
) -> Model:
    """A model with these assets, each given by its sensors' names, which keeps what `models` know of each sensor.

    An earlier model counts before a later one, and gives the written modes and the assets' types. `names` is the
    order of the sensors. Shared context is left out of an asset that was fitted without it.
    """
    holders: dict[str, list[Model]] = {}
    for part in (part for model in models for part in model.parts):
        for name in part.sensors:
            holders.setdefault(name, []).append(part)
    context = {model.sensors[number] for model in models for number in model.context}
    parts = {asset: _part(sensors, holders, context, models[0]) for asset, sensors in assets.items()}
    placed = {name for part in parts.values() for name in part.sensors}
    for asset, sensors in reversed(
        [*assets.items()]
    ):  # Context that no fit has used must still have a place.
        if left := [name for name in sensors if name not in placed]:
            for name in left:
                parts[asset] = with_sensors(parts[asset], [*parts[asset].sensors, name], holders[name][0])
            placed.update(left)
    types = {asset.name: asset.type for model in reversed(models) for asset in model.assets}
    site = site_of(parts, names, types)
    numbers = {name: number for number, name in enumerate(site.sensors)}
    places = np.array([numbers.get(name, -1) for name in models[0].sensors])
    return replace(site, modes=tuple(filter(None, (mode.moved_to(places) for mode in models[0].modes))))


def _part(sensors: Sequence[str], holders: dict[str, list[Model]], context: set[str], first: Model) -> Model:
    """One asset, from the fits that hold its sensors, starting with the one that holds most."""
    watched = [name for name in sensors if name not in context]
    counts = Counter(_best(holders[name], name) for name in watched if name in holders)
    sources = [part for part, _ in counts.most_common()] or [first.parts[0]]
    fitted = {name for source in sources for name in source.sensors}
    names = tuple(name for name in sensors if name not in context or name in fitted)
    if len(sources) == 1 and set(sources[0].sensors) == set(names):
        return sources[0]
    part = with_sensors(sources[0], names)
    for source in sources[1:]:
        part = with_sensors(part, names, source)
    return part


def _best(parts: list[Model], sensor: str) -> Model:
    """The first that has learned the sensor."""
    return next((part for part in parts if part.known[part.sensors.index(sensor)]), parts[0])


def _present_assets(models: Sequence[Model], names: Sequence[str]) -> dict[str, list[str]]:
    """The assets that these sensors are in now."""
    numbers = {name: number for number, name in enumerate(names)}
    context = {numbers.get(model.sensors[n], -1) for model in models for n in model.context} - {-1}
    assets: dict[str, list[int]] = {}
    placed: set[int] = set()
    for model in models:
        for asset in model.assets:
            own = {numbers[name] for n in asset.sensors if (name := model.sensors[n]) in numbers}
            if (own := own - (placed - context)) - context:
                assets[asset.name] = sorted({*assets.get(asset.name, ()), *own})
                placed |= own
    return {name: [names[n] for n in own] for name, own in completed(names, context, assets).items()}


def _as_fitted(model: Model) -> Model:
    return model if model.dynamics else replace(model, dynamics=Dynamics.white(model.mean, model.sd))


def _gathered(sources: list[Source], parts: list[Records]) -> Records:
    """Each sensor's row, from its own source's part."""
    rows = np.zeros((len(sources[-1].places), *parts[0].shape[1:]), parts[0].dtype)
    for source, part in zip(sources, parts, strict=False):
        rows[source.places[source.gives]] = part[source.gives]
    return rows


def _dynamics(sources: list[Source]) -> Dynamics:
    first, old, last = sources[0], sources[0].dynamics, sources[-1]
    sensors = _gathered(sources, [one.dynamics.sensors for one in sources])
    sensors["known"][last.gives] = False
    signatures = old.signatures[first.gives[old.signatures["sensor"]]]
    signatures["sensor"] = first.places[signatures["sensor"]]
    healthy = np.full((len(sensors), old.healthy_rows.shape[1]), np.nan)
    healthy[first.places[first.gives]] = old.healthy_rows[first.gives]
    dynamics = replace(
        old,
        sensors=sensors,
        calibration=_gathered(sources, [one.dynamics.calibration for one in sources]),
        blocks=_blocks(sources),
        signatures=signatures,
        healthy_rows=healthy,
        scores=np.ascontiguousarray(_gathered(sources, [old.scores.swapaxes(0, 1)]).swapaxes(0, 1)),
        memory=_memory(sources, sensors) if old.memory else None,
    )
    # The modes' filters are fitted again from their moments, over the sensors that are left.
    filtered = old.mode_filters.sensors[:1].ravel()
    kept = np.flatnonzero(first.gives[filtered])
    kept = kept[np.argsort(first.places[filtered[kept]])]
    if not kept.size:
        white = last.dynamics
        fields = ("mode_filters", "filter_modes", "filter_tempers", "mode_products", "mode_rows")
        return replace(dynamics, **{field: getattr(white, field) for field in fields})
    lagged = np.concatenate([kept, kept + filtered.size])
    moments = old.mode_filters._replace(centres=old.mode_filters.centres[:, kept])
    dynamics = replace(
        dynamics, mode_filters=moments, mode_products=old.mode_products[:, lagged][:, :, lagged]
    )
    return replace(dynamics, mode_filters=filters_without(dynamics, old.healthy_cycles[:0]))


def _blocks(sources: list[Source]) -> Systems:
    found = []
    for source in sources:
        blocks = source.dynamics.blocks
        blocks = blocks._replace(
            sensors=np.append(np.where(source.gives, source.places, -1), -1)[blocks.sensors]
        )
        found += [
            Systems(*(part[number] for part in blocks))
            for number, size in enumerate(blocks.sizes)
            if blocks.sensors[number, :size].max() >= 0
        ]
    size = max((len(block.sensors) for block in found), default=0)
    packed = Systems.empty(len(found), size, 2 * size)
    for number, block in enumerate(found):
        for whole, part in zip(packed, block, strict=True):
            corner: Any = (number, *map(slice, np.shape(part)))
            whole[corner] = part
    return packed


def _memory(sources: list[Source], sensors: Records) -> Memory:
    memories = [
        replace(memory.copy(), charts=memory.charts[one.gives[memory.charts["sensor"]]])
        for one in sources
        if (memory := one.dynamics.memory)
    ]
    old, units = memories[0], _gathered(sources, [memory.sensors["unit"] for memory in memories])
    for source, memory in zip(sources, memories, strict=True):
        _restate_inputs(memory, source, sensors, units)
    remembered = _gathered(sources, [memory.sensors for memory in memories])
    count, healthy_rows = len(remembered), _gathered(sources, [old.healthy_rows])
    # The other fits' healthy rows are of other times. Their sensors are measured from their means instead.
    added = np.setdiff1d(np.arange(count), sources[0].places[sources[0].gives])
    if old.healthy_rows.size:
        remembered["residual_sd"][added] = remembered["lasting_sd"][added] = (units / sensors["unit"])[added]
    peaks, seen_at = zip(
        *(_peaks(sources, memories, place) for place in range(len(old.budgets))), strict=True
    )
    merged = replace(
        old,
        sensors=remembered,
        groups=np.zeros(count, old.groups.dtype),
        cells=_gathered(sources, [memory.cells for memory in memories]),
        charts=np.concatenate([memory.charts for memory in memories]),
        healthy_rows=healthy_rows,
        peaks=np.array(peaks),
        peak_cycles=np.array(seen_at),
    )
    keys = [memory.sensors["group"] * len(sources) + number for number, memory in enumerate(memories)]
    groups = [memory.groups[memory.sensors["group"]] for memory in memories]
    merged.regroup(_gathered(sources, keys), _gathered(sources, groups))
    return merged


def _restate_inputs(memory: Memory, source: Source, sensors: Records, units: Records) -> None:
    """Number the inputs as in the new list, and measure them as the fit that they are taken from does."""
    remembered, cells = memory.sensors, memory.cells
    places = np.where(sensors["known"][source.places], source.places, -1)
    scale = units[places] / remembered["unit"]
    offset = (sensors["centre"][places] - source.dynamics.sensors["centre"]) / remembered["unit"]
    inputs, drivers = remembered["inputs"].copy(), remembered["drivers"].copy()
    used = (inputs >= 0) & (places[inputs] >= 0)
    drop_inputs(cells, remembered["slopes"], ~used)
    # A chart holds only while all that it rests on comes from its own fit. Otherwise it is learned anew, on site.
    machines, charts = remembered["machine"].copy(), memory.charts
    has_machine, is_same = (machines >= 0) & source.gives[machines], (inputs < 0) | source.gives[inputs]
    unlearn(charts, ~is_same.all(axis=1)[charts["sensor"]], [RELATION])
    unlearn(charts, ((machines >= 0) & ~has_machine)[charts["sensor"]], range(SIGNALS))
    charts["sensor"], remembered["machine"] = (
        source.places[charts["sensor"]],
        np.where(has_machine, places[machines], -1),
    )
    remembered["level_slopes"] *= scale[inputs] * used
    cells[:, MEAN] += (remembered["slopes"] * offset[inputs] * used).sum(axis=1)[:, None]
    cells[:, :INPUTS] = (cells[:, :INPUTS] - offset[inputs][:, :, None]) * (used / scale[inputs])[:, :, None]
    remembered["inputs"] = np.where(used, places[inputs], -1)
    remembered["slopes"] = remembered["slopes"] * scale[inputs] * used
    remembered["intercept"] += (remembered["driver_slopes"] * offset[drivers]).sum(axis=1)
    remembered["drivers"] = np.where(drivers >= 0, places[drivers], -1)
    remembered["driver_slopes"] *= scale[drivers]


def _peaks(sources: list[Source], memories: list[Memory], place: int) -> list[Records]:
    """For one of the old model's budgets: the peaks, and when each was seen."""
    old, chosen = memories[0], [min(place, len(memory.budgets) - 1) for memory in memories]
    parts = []
    for field in ("peaks", "peak_cycles"):
        tables = [getattr(memory, field)[one] for memory, one in zip(memories, chosen, strict=True)]
        own = [
            table[: len(memory.sensors) * SCORES_A_SENSOR].reshape(-1, SCORES_A_SENSOR, PEAKS + 1)
            for table, memory in zip(tables, memories, strict=True)
        ]
        parts.append(_gathered(sources, own))
    cycles = int(old.cycles[place])
    spans = [
        np.full(len(memory.sensors), memory.cycles[one] or cycles)
        for memory, one in zip(memories, chosen, strict=True)
    ]
    extend_peaks(parts[0], parts[1], _gathered(sources, spans), cycles, PEAK_MEMORY)
    modes = (table[place, len(old.sensors) * SCORES_A_SENSOR :] for table in (old.peaks, old.peak_cycles))
    return [np.vstack([part.reshape(-1, PEAKS + 1), rest]) for part, rest in zip(parts, modes, strict=True)]
