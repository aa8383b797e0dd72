"""Builds the model that a config describes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from edged.config.asset_models import (
    assets_to_start,
    divided,
    lent_model,
    unlearned_sensors,
    with_parts,
    with_types,
)
from edged.config.assets import assets_in_force, context_of, holders_of
from edged.config.patterns import pattern_correlation, pattern_modes
from edged.config.plant import Config
from edged.config.problems import Problems, nearest
from edged.config.schema import ModeSettings
from edged.detection.methods import PER_SENSOR_METHODS
from edged.detection.model import Mode, Model
from edged.errors import InputError
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.names import name_key, without_unit
from edged_drivers.files.recordings.recording import generated_names
from edged_drivers.shared.text.durations import format_duration
from edged_drivers.shared.text.wording import first_few

PERIOD_TOLERANCE = 1.25


def build_model(
    config: Config, learned: Model | None = None, notes: list[str] | None = None, has_run: bool = False
) -> Model | None:
    """The baseline with the config's modes; None where the baseline is still to be learned.

    A model keeps its own order of sensors, under the config's names. A model file must have just the config's
    sensors, unless it `has_run` here before. Like a learned baseline, it then serves for those that it has.
    """
    problems = Problems(config.path)
    baseline = learned or _fitted(config, problems, has_run) or _written(config)
    if baseline and not learned:
        baseline = _with_roles(baseline, config, problems)
    is_written = baseline and not (learned or config.monitor.model)
    may_lack = bool(learned or (has_run and config.monitor.model) or assets_to_start(config, baseline))
    if config.assets:
        problems.raise_any()
        baseline = _as_assets(baseline, config, problems, is_final=not learned)
    names = baseline.sensors if baseline else tuple(config.numbers)
    modes = _modes(config, names, _own_modes(baseline) if baseline else (), may_lack, problems)
    covariance = None
    if baseline and is_written:
        correlation = pattern_correlation(config, names, problems)
        covariance = None if correlation is None else correlation * np.outer(baseline.sd, baseline.sd)
    catch_all = config.monitor.catch_all
    if catch_all is False and not (config.modes or config.patterns or (baseline and baseline.mode_names)):
        problems.add("monitor.catch_all", "with no modes and no catch-all there is nothing to look for")
    if config.monitor.adapt and (covariance is not None or config.monitor.method in PER_SENSOR_METHODS):
        problems.add(
            "monitor.adapt", "a per-sensor method, or a causal pattern on written means, cannot adapt"
        )
    problems.raise_any()
    if notes is not None:
        notes += problems.notes
    return baseline and replace(
        baseline,
        modes=(*baseline.modes, *modes),
        catch_all=baseline.catch_all if catch_all is None else catch_all,
        covariance=baseline.covariance if covariance is None else covariance,
    )


def placed(config: Config, model: Model | None) -> Config:
    """The config, with a catalogue that knows each sensor's asset under this model."""
    is_whole = config.monitor.method in PER_SENSOR_METHODS
    holders = {} if is_whole else holders_of(assets_in_force(config, model))
    if holders == config.catalogue.holders:
        return config
    return replace(config, catalogue=replace(config.catalogue, holders=holders))


def _as_assets(baseline: Model | None, config: Config, problems: Problems, is_final: bool) -> Model | None:
    """A baseline `is_final` if the config gives it, so that no fit will find further assets."""
    assets, to_start = assets_in_force(config, baseline), assets_to_start(config, baseline)
    for name in (name for name in config.assets if name not in assets):
        problem = "it has no `sensors`, and the model has no asset of this name" + nearest(name, assets)
        if baseline and is_final:
            problems.add(f"assets.{name}", problem)
        else:
            problems.notes.append(
                f"asset {name!r} has no `sensors`, so it serves only if the fit finds it"
                + (nearest(name, assets) if assets else "")
            )
    site = divided(baseline, assets) if baseline and assets else baseline
    load, context, lent = cache(Model.load), context_of(config, baseline), {}
    for name in to_start:
        asset = config.assets[name]
        try:
            part = only_sensors(lent_model(load(asset.model), asset, assets[name], context), assets[name])
        except InputError as error:
            problems.add(f"assets.{name}.model", str(error))
            continue
        _check_period(part, config, problems, f"the model of asset {name!r}")
        lent[name] = part
    site = with_parts(site, lent) if lent else site
    return site and with_types(site, config)


def written_baseline(config: Config) -> Model | None:
    """The config's means, without its modes."""
    written = _written(config)
    return written and _with_roles(written, config, Problems(config.path))


def fitted_baseline(config: Config) -> Model | None:
    """The model file as `build_model` has found it good, without the config's modes."""
    return _fitted(config, Problems(config.path), has_run=True)


def only_sensors(model: Model, names: Collection[str]) -> Model:
    """Without those too that were predicted from context which is gone: they must be learned again."""
    kept = [name for name in model.sensors if name in names]
    if len(kept) == len(model.sensors):
        return model
    from edged.learning.sensors import with_sensors

    fewer = with_sensors(model, kept, None)
    lost = set(unlearned_sensors(fewer)) - set(unlearned_sensors(model))
    still = [name for name in kept if name not in lost]
    has_more_than_context = set(still) - {fewer.sensors[number] for number in fewer.context}
    return with_sensors(fewer, still, None) if lost and has_more_than_context else fewer


def _own_modes(model: Model) -> tuple[str, ...]:
    """Not those known only from labels, which may be examples of the config's."""
    return (*(mode.name for mode in model.modes), *model.recorded_names)


def periods_agree(one: float, other: float) -> bool:
    return 1 / PERIOD_TOLERANCE <= one / other <= PERIOD_TOLERANCE


def _with_roles(model: Model, config: Config, problems: Problems) -> Model:
    """Written means take the config's roles. A fitted model must have been given them."""
    declared = {
        role: tuple(number for number, name in enumerate(model.sensors) if name in names)
        for role, names in config.roles.items()
    }
    if len(declared["context"]) == len(model.sensors):
        problems.add("sensors", "every sensor is context, so there is nothing to watch")
    elif not config.monitor.model:
        return replace(
            model, context=declared["context"], counters=declared["counters"], angles=declared["angles"]
        )
    for role, numbers in declared.items():
        if lacking := [model.sensors[number] for number in numbers if number not in getattr(model, role)]:
            option = f"--{role.removesuffix('s')} {lacking[0]!r}"
            problems.add("monitor.model", f"it was fitted without this role; fit it again with {option}")
    return model


def _written(config: Config) -> Model | None:
    sensors = [sensor for sensor in config.sensors if sensor.mean is not None]
    if not sensors or config.monitor.model:
        return None
    mean, sd = np.array([(sensor.mean, sensor.sd) for sensor in sensors], dtype=np.float64).T
    return Model(tuple(sensor.name for sensor in sensors), mean, sd, catch_all=True)


def _fitted(config: Config, problems: Problems, has_run: bool) -> Model | None:
    if not config.monitor.model:
        return None
    try:
        model = Model.load(config.monitor.model)
        _check_period(model, config, problems)
        names = _matched_names(model, config, problems, has_run)
        return only_sensors(replace(model, sensors=names), config.numbers)
    except InputError as error:
        problems.add("monitor.model", str(error))
        return None


def _check_period(model: Model, config: Config, problems: Problems, subject: str = "the model") -> None:
    cycle = config.monitor.cycle
    if model.period is None or periods_agree(model.period, cycle):
        return
    learned = format_duration(model.period)
    mismatch = (
        f"{subject} was learned at a sample period of {learned}, but the cycle is {format_duration(cycle)}"
    )
    if not any(part.dynamics for part in model.parts) or config.monitor.allow_other_period:
        problems.notes.append(f"{mismatch}; false alarms may come more often than asked")
    else:
        problems.add(
            "monitor.cycle",
            f'{mismatch}, so its predictions would be wrong; set cycle = "{learned}", fit again from '
            "`edged record`, or set allow_other_period = true to play a recording at another speed",
        )


def _matched_names(model: Model, config: Config, problems: Problems, has_run: bool) -> tuple[str, ...]:
    """The config's name for each of the model's sensors, or the model's where the config has none."""
    ours = config.numbers
    loosely = {name_key(name): name for name in ours}
    matched = [
        name if name in ours else loosely.get(name_key(name)) or loosely.get(name_key(without_unit(name)))
        for name in model.sensors
    ]
    lacking = [name for name, found in zip(model.sensors, matched, strict=True) if found is None]
    started = (name for asset in config.assets.values() if asset.model for name in asset.sensors)
    taken = {*config.gates, *started, *matched}
    surplus = [name for name in ours if name not in taken]
    if not lacking and not surplus:
        return tuple(name for name in matched if name)
    in_order = [name for name in ours if name not in config.gates or len(ours) == len(model.sensors)]
    if model.sensors == generated_names(len(in_order)):
        problems.notes.append("the model's recording had no header, so its sensors are matched by position")
        return tuple(in_order)
    differences = [f"the config lacks {first_few(lacking)}"] if lacking else []
    differences += [f"the model lacks {first_few(surplus)}"] if surplus else []
    if has_run and any(matched):
        outcomes = ["the others go on without them"] if lacking else []
        outcomes += ["they are learned on site"] if surplus else []
        problems.notes += [f"{what}; {so}" for what, so in zip(differences, outcomes, strict=True)]
        return tuple(found or name for name, found in zip(model.sensors, matched, strict=True))
    raise InputError(
        f"the model has {len(model.sensors)} sensors and the config {len(ours)}: {' and '.join(differences)}; "
        "rename the sensors, or fit again from `edged record`"
    )


def _modes(
    config: Config, sensors: Sequence[str], taken: Sequence[str], may_lack: bool, problems: Problems
) -> list[Mode]:
    """If the baseline `may_lack` sensors that are still being learned, the modes do without them until then."""
    columns = {name: column for column, name in enumerate(sensors)}
    modes = []
    for written in config.modes:
        unwatched = [name for name in (*written.shift, *written.spread) if name not in columns]
        if unwatched and not may_lack:
            problems.add(f"modes.{written.name}", f"sensor {unwatched[0]!r} has no baseline to move from")
        elif written.name in taken:
            problems.add(f"modes.{written.name}", "duplicate name: the model has a mode of this name too")
        elif mode := _mode(written, columns):
            modes.append(mode)
    used = {*taken, *(mode.name for mode in modes)}
    for number, pattern in enumerate(config.patterns):
        graph = {*pattern.causes, *(cause for causes in pattern.causes.values() for cause in causes)}
        if may_lack and not graph <= columns.keys():
            continue
        try:
            family = pattern_modes(pattern, config, columns)
        except (InputError, SetupError) as error:
            problems.add(f"patterns[{number}]", str(error))
            continue
        if clash := used.intersection(mode.name for mode in family):
            problems.add(
                f"patterns[{number}].name", f"duplicate mode {min(clash)!r}; name this pattern apart"
            )
        used.update(mode.name for mode in family)
        modes += family
    return modes


def _mode(written: ModeSettings, columns: dict[str, int]) -> Mode | None:
    moved = [
        name
        for name in {**written.shift, **written.spread}
        if name in columns and (written.shift.get(name, 0) != 0 or written.spread.get(name, 1) != 1)
    ]
    if not moved:
        return None
    return Mode(
        written.name,
        np.array([columns[name] for name in moved]),
        np.array([written.shift.get(name, 0.0) for name in moved]),
        np.array([written.spread.get(name, 1.0) for name in moved]) if written.spread else None,
        written.weight,
        written.severity,
    )
