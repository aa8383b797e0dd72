"""Rearranges fitted models for another list of sensors or of assets, keeping what is known of each sensor.

It needs no recording. The new model is put together from *donors*: the old model, then a fresh fit if there is one,
and last a blank model that stands in for every sensor that neither has.
"""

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
from edged.detection.tuning import PEAK_WINDOW
from edged.errors import InputError
from edged.learning.assets import site_of
from edged.learning.mode_dynamics import filters_without


class Source(NamedTuple):
    """One donor. It has nothing to do with the source that a sensor is read through.

    model : The donor's model.
    dynamics : That model's dynamics.
    places : For each of the donor's sensors, its number in the new list, or -1 if it is not there.
    gives : For each of the donor's sensors, whether the new model takes it from this donor.
    """

    model: Model
    dynamics: Dynamics
    places: Indices
    gives: Mask


def with_sensors(model: Model, names: Sequence[str], fresh: Model | None = None) -> Model:
    """Return a model of the sensors `names`. Those of `model` keep what is known of them, and the rest come from
    `fresh`.

    A sensor that is in neither model, or that has lost one of its drivers, is not `known` until it is learned
    again. Each sensor stays in its asset, and one that has no asset joins the rest of the plant.
    """
    if model.assets or (fresh and fresh.assets):
        models = [model, fresh] if fresh else [model]
        return regrouped(models, _present_assets(models, names), names)
    if model.has_covariance:
        raise InputError("a model with a written covariance cannot be given other sensors")
    if model.dynamics is None:
        return replace(with_sensors(_as_fitted(model), names, fresh and _as_fitted(fresh)), dynamics=None)
    numbers = {name: number for number, name in enumerate(names)}
    taken = np.zeros(len(names), bool)
    blank = _as_fitted(Model(tuple(names), np.zeros(len(names)), np.ones(len(names))))
    blank = with_memory(blank) if model.dynamics.memory else blank
    donors: list[Source] = []
    for one in filter(None, (model, fresh and _as_fitted(fresh), blank)):
        assert one.dynamics
        places = np.array([numbers.get(name, -1) for name in one.sensors])
        gives = (places >= 0) & ~taken[places] & one.dynamics.sensors["known"]
        if memory := one.dynamics.memory:
            drivers = memory.sensors["drivers"]
            gives &= ((drivers < 0) | (places[drivers] >= 0)).all(axis=1)
        elif model.dynamics.memory:
            continue  # A donor with no memory cannot give sensors to a model that has one.
        taken[places[gives]] = True
        donors.append(Source(one, one.dynamics, places, gives))

    dynamics = _dynamics(donors)
    moved = np.where(donors[0].gives, donors[0].places, -1)
    roles: dict[str, Any] = {
        role: [
            one.places[number] for one in donors for number in getattr(one.model, role) if one.gives[number]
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
    """Return a model with these `assets`, each given by its sensors' names, that keeps what `models` know of each
    sensor.

    An earlier model takes precedence over a later one, also for the assets' types, and the first gives the written
    modes. `names` is the order of the sensors. Shared context is left out of an asset that was fitted without it.
    """
    holders: dict[str, list[Model]] = {}
    for part in (part for model in models for part in model.parts):
        for name in part.sensors:
            holders.setdefault(name, []).append(part)
    context = {model.sensors[number] for model in models for number in model.context}
    parts = {asset: _part(sensors, holders, context, models[0]) for asset, sensors in assets.items()}
    placed = {name for part in parts.values() for name in part.sensors}
    # A context sensor that every asset has left out must still be in the model, so the last asset to list it gets it.
    for asset, sensors in reversed([*assets.items()]):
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
    """Return the model of one asset, built from the fits that hold its `sensors`, starting with the one that holds
    most.

    `holders` lists the fits that hold each sensor, by its name. If none holds any of them, the asset takes its
    settings from `first`.
    """
    watched = [name for name in sensors if name not in context]
    counts = Counter(_best_holder(holders[name], name) for name in watched if name in holders)
    donors = [part for part, _ in counts.most_common()] or [first.parts[0]]
    fitted = {name for donor in donors for name in donor.sensors}
    names = tuple(name for name in sensors if name not in context or name in fitted)
    if len(donors) == 1 and set(donors[0].sensors) == set(names):
        return donors[0]
    part = with_sensors(donors[0], names)
    for donor in donors[1:]:
        part = with_sensors(part, names, donor)
    return part


def _best_holder(parts: list[Model], sensor: str) -> Model:
    """Return the first of `parts` that has learned `sensor`, or else the first of all."""
    return next((part for part in parts if part.known[part.sensors.index(sensor)]), parts[0])


def _present_assets(models: Sequence[Model], names: Sequence[str]) -> dict[str, list[str]]:
    """Return the sensor names of each asset, as `models` assign `names`. The first model to place a sensor decides."""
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
    """Return `model` with white noise as its dynamics if it has none, so that a written model can be a donor."""
    return model if model.dynamics else replace(model, dynamics=Dynamics.white(model.mean, model.sd))


def _gathered(donors: list[Source], parts: list[Records]) -> Records:
    """Return an array with an entry for each new sensor, taken from the array of the donor that gives that sensor.

    `parts` has an array for each donor in order, whose first axis is that donor's sensors. If it is shorter than
    `donors`, the sensors of the remaining donors get zeros.
    """
    rows = np.zeros((len(donors[-1].places), *parts[0].shape[1:]), parts[0].dtype)
    for donor, part in zip(donors, parts, strict=False):
        rows[donor.places[donor.gives]] = part[donor.gives]
    return rows


def _dynamics(donors: list[Source]) -> Dynamics:
    """Return the dynamics of the new model. The modes, healthy rows and normal scores come from the first donor
    alone.
    """
    first, last = donors[0], donors[-1]
    old = first.dynamics
    sensors = _gathered(donors, [one.dynamics.sensors for one in donors])
    sensors["known"][last.gives] = False
    signatures = old.signatures[first.gives[old.signatures["sensor"]]]
    signatures["sensor"] = first.places[signatures["sensor"]]
    healthy = np.full((len(sensors), old.healthy_rows.shape[1]), np.nan)
    healthy[first.places[first.gives]] = old.healthy_rows[first.gives]
    dynamics = replace(
        old,
        sensors=sensors,
        calibration=_gathered(donors, [one.dynamics.calibration for one in donors]),
        blocks=_blocks(donors),
        signatures=signatures,
        healthy_rows=healthy,
        scores=np.ascontiguousarray(_gathered(donors, [old.scores.swapaxes(0, 1)]).swapaxes(0, 1)),
        memory=_memory(donors, sensors) if old.memory else None,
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


def _blocks(donors: list[Source]) -> Systems:
    """Return the donors' blocks, renumbered, without those that have no sensor left.

    A sensor that has left a block keeps its state there with the number -1, so the block needs no new fit.
    """
    found = []
    for donor in donors:
        blocks = donor.dynamics.blocks
        blocks = blocks._replace(
            sensors=np.append(np.where(donor.gives, donor.places, -1), -1)[blocks.sensors]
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


def _memory(donors: list[Source], sensors: Records) -> Memory:
    """Return the memory of the new model. `sensors` are the new SENSOR records."""
    memories = [
        replace(memory.copy(), charts=memory.charts[one.gives[memory.charts["sensor"]]])
        for one in donors
        if (memory := one.dynamics.memory)
    ]
    old = memories[0]
    units = _gathered(donors, [memory.sensors["unit"] for memory in memories])
    for donor, memory in zip(donors, memories, strict=True):
        _restate_inputs(memory, donor, sensors, units)
    remembered = _gathered(donors, [memory.sensors for memory in memories])
    count = len(remembered)
    healthy_rows = _gathered(donors, [old.healthy_rows])
    # The other donors' healthy rows are from other times, so they cannot join the first donor's. Their sensors get
    # zeros there, and are thus measured from their means, with one recording sd as their usual residual.
    added = np.setdiff1d(np.arange(count), donors[0].places[donors[0].gives])
    if old.healthy_rows.size:
        remembered["residual_sd"][added] = remembered["lasting_sd"][added] = (units / sensors["unit"])[added]
    peaks, seen_at = zip(*(_peaks(donors, memories, place) for place in range(len(old.budgets))), strict=True)
    merged = replace(
        old,
        sensors=remembered,
        groups=np.zeros(count, old.groups.dtype),
        cells=_gathered(donors, [memory.cells for memory in memories]),
        charts=np.concatenate([memory.charts for memory in memories]),
        healthy_rows=healthy_rows,
        peaks=np.array(peaks),
        peak_cycles=np.array(seen_at),
    )
    # Each donor numbers its regime groups from 0, so a key of group and donor keeps them apart.
    keys = [memory.sensors["group"] * len(donors) + number for number, memory in enumerate(memories)]
    groups = [memory.groups[memory.sensors["group"]] for memory in memories]
    merged.regroup(_gathered(donors, keys), _gathered(donors, groups))
    return merged


def _restate_inputs(memory: Memory, donor: Source, sensors: Records, units: Records) -> None:
    """Renumber the inputs, drivers and machines in one donor's `memory`, in place, and rescale what depends on them.

    An input may now come from another donor, which measured it with another centre and sd. An input that is gone,
    or is not `known`, is dropped. `sensors` are the new SENSOR records, and `units` the new recording sd of each
    sensor.
    """
    remembered, cells = memory.sensors, memory.cells
    places = np.where(sensors["known"][donor.places], donor.places, -1)
    # A value on the donor's scale is `offset` plus `scale` times the same value on the new scale.
    scale = units[places] / remembered["unit"]
    offset = (sensors["centre"][places] - donor.dynamics.sensors["centre"]) / remembered["unit"]
    inputs, drivers = remembered["inputs"].copy(), remembered["drivers"].copy()
    used = (inputs >= 0) & (places[inputs] >= 0)
    drop_inputs(cells, remembered["slopes"], ~used)
    # A chart holds only while its inputs and its machine come from the same fit. Otherwise it is learned on site.
    machines, charts = remembered["machine"].copy(), memory.charts
    has_machine = (machines >= 0) & donor.gives[machines]
    is_same = (inputs < 0) | donor.gives[inputs]
    unlearn(charts, ~is_same.all(axis=1)[charts["sensor"]], [RELATION])
    unlearn(charts, ((machines >= 0) & ~has_machine)[charts["sensor"]], range(SIGNALS))
    charts["sensor"] = donor.places[charts["sensor"]]
    remembered["machine"] = np.where(has_machine, places[machines], -1)
    remembered["level_slopes"] *= scale[inputs] * used
    cells[:, MEAN] += (remembered["slopes"] * offset[inputs] * used).sum(axis=1)[:, None]
    cells[:, :INPUTS] = (cells[:, :INPUTS] - offset[inputs][:, :, None]) * (used / scale[inputs])[:, :, None]
    remembered["inputs"] = np.where(used, places[inputs], -1)
    remembered["slopes"] = remembered["slopes"] * scale[inputs] * used
    remembered["intercept"] += (remembered["driver_slopes"] * offset[drivers]).sum(axis=1)
    remembered["drivers"] = np.where(drivers >= 0, places[drivers], -1)
    remembered["driver_slopes"] *= scale[drivers]


def _peaks(donors: list[Source], memories: list[Memory], place: int) -> list[Records]:
    """Return the peaks, and the cycle in which each was seen, for the budget at `place` in the first donor's
    budgets.

    Both are (scores, PEAKS + 1), with the new sensors' scores first and then the modes'. The peaks of a donor that
    was checked over fewer cycles are raised to what the first donor's span would have shown.
    """
    old = memories[0]
    chosen = [min(place, len(memory.budgets) - 1) for memory in memories]
    parts = []
    for field in ("peaks", "peak_cycles"):
        tables = [getattr(memory, field)[one] for memory, one in zip(memories, chosen, strict=True)]
        own = [
            table[: len(memory.sensors) * SCORES_A_SENSOR].reshape(-1, SCORES_A_SENSOR, PEAKS + 1)
            for table, memory in zip(tables, memories, strict=True)
        ]
        parts.append(_gathered(donors, own))
    cycles = int(old.cycles[place])
    spans = [
        np.full(len(memory.sensors), memory.cycles[one] or cycles)
        for memory, one in zip(memories, chosen, strict=True)
    ]
    extend_peaks(parts[0], parts[1], _gathered(donors, spans), cycles, PEAK_WINDOW)
    modes = (table[place, len(old.sensors) * SCORES_A_SENSOR :] for table in (old.peaks, old.peak_cycles))
    return [np.vstack([part.reshape(-1, PEAKS + 1), rest]) for part, rest in zip(parts, modes, strict=True)]
