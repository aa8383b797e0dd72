"""Fits a plant with assets: each asset is fitted alone, and a recorded fault goes to the assets that it moves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from edged.detection.adaptation.first_memory import with_memory
from edged.detection.arrays import Indices, Mask
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.baseline.memory import MOST_SENSORS
from edged.detection.model import Model
from edged.errors import InputError
from edged.learning.asset_fit import Faults, Fit, Progress, Subject, add_asset_modes, fit_asset
from edged.learning.assets import site_of
from edged.learning.schedule import Dates
from edged.learning.series import Timed
from edged.learning.survey import FEWEST_READS

# A stretch of more than this many rows with no read of an asset is cut from that asset's recording, so that the
# time when it was off does not count as empty cells.
_LONGEST_LULL = 200
# The report describes each asset's fit only if there are at most this many assets, so that it stays readable.
_MOST_DESCRIBED = 20
# An asset learns a mode if the mode's strength there is at least this share of its greatest strength on any asset.
# The strength is the largest shift of any sensor, in model sd.
_LEAST_STRENGTH = 0.5
# A change of spread by a factor e has the same strength as a shift of this many model sd.
_SPREAD_STRENGTH = 3.0


def fit_site(
    site: Subject, assets: Mapping[str, Indices], runs: list[Timed], schedule: Dates | None, advance: Progress
) -> Fit:
    """Fit the healthy operation of each asset, and join the results. `add_site_modes` adds the modes afterwards.

    `assets` gives each asset's sensors, as numbers in `site`. An asset with too few reads gets a blank model.
    """
    parts: dict[str, Model] = {}
    lines: list[str] = []
    unlearned: list[str] = []
    done = 0
    total = sum(map(len, assets.values()))
    samplings = site.sampling.shared_among(list(assets.values())) if site.sampling else [None] * len(assets)
    for (name, sensors), sampling in zip(assets.items(), samplings, strict=True):
        rows = [_rows_of(run, sensors) for run in runs]
        origins = [
            (recording, numbers[kept])
            for (recording, numbers), kept in zip(site.origins, rows, strict=True)
            if kept.any()
        ]
        subject = _subject(site, sensors)._replace(sampling=sampling, origins=origins)
        own = [_part_of(run, sensors, kept) for run, kept in zip(runs, rows, strict=True) if kept.any()]
        if _can_be_learned(subject, own):
            times = (
                [one[kept] for one, kept in zip(schedule.times, rows, strict=True) if kept.any()]
                if schedule
                else []
            )
            dates = schedule and schedule._replace(times=times)
            progress = _within(advance, done / total, len(sensors) / total)
            part, report = fit_asset(subject, own, {}, dates, progress)
            parts[name] = replace(part, dynamics=part.dynamics and part.dynamics.for_site_of(site.site_size))
            lines += [f"{name}: {line}" for line in report] if len(assets) <= _MOST_DESCRIBED else []
        else:
            parts[name] = _unlearned(subject)
            unlearned.append(f"{name}: Not monitored, as too few of its readings are there.")
        done += len(sensors)
    if len(unlearned) == len(assets):
        raise InputError(f"no sensor has the {FEWEST_READS} healthy readings needed; record for longer")
    return Fit(site_of(parts, site.names), lines + unlearned)


def add_site_modes(model: Model, faults: Faults) -> Fit:
    """Return `model` with each mode learned on the assets that its recordings move most.

    Every mode is first learned on every asset, only to measure its strength there. It is then learned again where
    it belongs.
    """
    strengths = np.zeros((len(model.assets), len(faults)))
    for number, (asset, part) in enumerate(zip(model.assets, model.parts, strict=True)):
        if own := _faults_of(faults, asset.sensors, part):
            learned = {mode.name: mode for mode in add_asset_modes(part, own).model.flattened().modes}
            for column, mode in enumerate(map(learned.get, faults)):
                if mode and mode.name in own:
                    spread = 0.0 if mode.spread is None else np.abs(np.log(mode.spread)).max()
                    strengths[number, column] = max(np.abs(mode.shift).max(), _SPREAD_STRENGTH * spread)
    if unseen := [name for name, best in zip(faults, strengths.max(axis=0), strict=True) if not best]:
        raise InputError(f"mode {unseen[0]!r}: its recordings have too few readings of any asset")
    assets, lines = list(model.assets), []
    for number, is_moved in enumerate(strengths >= _LEAST_STRENGTH * strengths.max(axis=0)):
        if moved := {name: faults[name] for name, kept in zip(faults, is_moved, strict=True) if kept}:
            asset, part = assets[number], model.parts[number]
            if not part.dynamics:
                raise InputError(f"asset {asset.name!r} has written means; give it the mode as shifts")
            part, report = add_asset_modes(part, _faults_of(moved, asset.sensors, part))
            assets[number] = replace(asset, dynamics=part.dynamics, examples=part.examples)
            lines += [f"{asset.name}: {line}" for line in report]
    return Fit(replace(model, assets=tuple(assets)) if faults else model, lines)


def _faults_of(faults: Faults, sensors: Indices, part: Model) -> Faults:
    """Cut the recordings down to one asset, and drop those with no read of any sensor that the asset watches.

    `sensors` are the asset's numbers in the plant, and `part` is its model.
    """
    own = {
        name: [_part_of(run, sensors, _rows_of(run, sensors)) for run in runs]
        for name, runs in faults.items()
    }
    watched = part.known & ~np.isin(np.arange(len(sensors)), part.context)
    own = {
        name: [run for run in runs if np.isfinite(run.values[:, watched]).any()] for name, runs in own.items()
    }
    return {name: runs for name, runs in own.items() if runs}


def _subject(site: Subject, sensors: Indices) -> Subject:
    """Return `site` cut down to these sensors, with their roles numbered within the asset."""

    def own(role: Sequence[int]) -> list[int]:
        return np.flatnonzero(np.isin(sensors, role)).tolist()

    names = tuple(site.names[number] for number in sensors.tolist())
    return site._replace(
        names=names, context=own(site.context), counters=own(site.counters), angles=own(site.angles)
    )


def _rows_of(run: Timed, sensors: Indices) -> Mask:
    """Return a mask of the rows from the asset's first read to its last, without any long lull between them."""
    read = np.flatnonzero(np.isfinite(run.values[:, sensors]).any(axis=1))
    kept = np.zeros(len(run.values), bool)
    for stretch in np.split(read, np.flatnonzero(np.diff(read) > _LONGEST_LULL) + 1) if read.size else ():
        kept[stretch[0] : stretch[-1] + 1] = True
    return kept


def _part_of(run: Timed, sensors: Indices, rows: Mask) -> Timed:
    return Timed(run.values[np.ix_(rows, sensors)], run.cycles[rows])


def _can_be_learned(subject: Subject, runs: list[Timed]) -> bool:
    """Whether any sensor but the context has enough reads. Twice the least is asked, since some may be glitches."""
    reads = sum((np.isfinite(run.values).sum(axis=0) for run in runs), np.zeros(len(subject.names)))
    return bool(np.delete(reads, list(subject.context)).max() >= 2 * FEWEST_READS)


def _unlearned(subject: Subject) -> Model:
    """Return a placeholder model in which no sensor is `known`, so that the asset can be learned later on site."""
    count = len(subject.names)
    roles = {role: getattr(subject, role) for role in ("context", "counters", "angles")}
    model = Model(
        subject.names, np.zeros(count), np.ones(count), catch_all=True, period=subject.period, **roles
    )
    dynamics = with_memory(model).dynamics if count <= MOST_SENSORS else Dynamics.white(model.mean, model.sd)
    assert dynamics
    dynamics.sensors["known"] = False
    return replace(model, dynamics=dynamics, fitted_for=subject.method)


def _within(advance: Progress, start: float, share: float) -> Progress:
    """Return the callback for a part of the work that begins at the fraction `start`, and is `share` of the whole."""
    return lambda done: advance(start + share * done)
