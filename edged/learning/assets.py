"""Joins the models of single assets into a site, and carries one machine's model over to another."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edged.detection.like_assets import match_sensors
from edged.detection.model import Asset, Model


def site_of(
    parts: Mapping[str, Model],
    names: Sequence[str] | None = None,
    types: Mapping[str, str | None] | None = None,
) -> Model:
    """Return one model that has each of `parts` as an asset. The written modes of the parts are left out.

    `names` gives the order of the sensors. If it is None, or there is only one part, they keep the order of the
    parts. `types` gives each asset's type. The period and the other settings are those of the first part.
    """
    first = next(iter(parts.values()))
    if names is None or len(parts) == 1:
        names = list(dict.fromkeys(name for part in parts.values() for name in part.sensors))
    numbers = {name: number for number, name in enumerate(names)}
    mean, sd = np.zeros(len(names)), np.ones(len(names))
    assets = []
    roles: dict[str, Any] = {"context": [], "counters": [], "angles": []}
    for name, part in parts.items():
        sensors = np.array([numbers[sensor] for sensor in part.sensors])
        mean[sensors], sd[sensors] = part.mean, part.sd
        for role, found in roles.items():
            found += sensors[list(getattr(part, role))].tolist()
        dynamics = part.dynamics and part.dynamics.for_site_of(len(names))
        assets.append(Asset(name, sensors, (types or {}).get(name), dynamics, part.examples))
    settings = {field: getattr(first, field) for field in ("catch_all", "period", "fitted_for")}
    return Model(tuple(names), mean, sd, assets=tuple(assets), **settings, **roles)


def renamed_for(model: Model, names: Sequence[str], context: Collection[str] = ()) -> Model:
    """Return one machine's model with the sensor `names` of a similar machine, which can then start from it.

    `context` says which of `names` are context. `match_sensors` pairs the sensors by the parts of their names that
    do not name the machine. A sensor with no counterpart keeps its own name.
    """
    roles = tuple(number for number, name in enumerate(names) if name in context)
    other = Model(tuple(names), np.zeros(len(names)), np.ones(len(names)), context=roles)
    places = match_sensors(model, other).tolist()
    sensors = tuple(
        own if place < 0 else names[place] for own, place in zip(model.sensors, places, strict=True)
    )
    return replace(model, sensors=sensors)
