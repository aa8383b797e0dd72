"""Learns modes from recordings of faults: a signature for each, and a filter where the recordings allow one."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Records
from edged.detection.baseline.dynamics import SIGNATURE, Dynamics, Systems
from edged.learning.autoregression import lagged_moments, pack
from edged.learning.baseline import training_rows
from edged.learning.mode_dynamics import MOST_MODES, FilterFitter, is_full, mean_density, mode_moments
from edged.learning.series import Timed, join
from edged.learning.signature import Signature, find_signature
from edged.learning.survey import cleaned

# A mode is hard to tell from a rival whose filter predicts its held-out rows within this many nats a row of its own.
_LEAST_MARGIN = 0.5
# This many rows at the start of a fault count twice in its filter, since a fault is found and named as it begins.
_ONSET_ROWS = 100
# Two modes are hard to tell apart if the cosine between their signatures is above this, unless both have filters.
_SAME_SHAPE = 0.97

# This holds the numbers of two modes that are hard to tell apart, the higher first. The healthy plant is -1.
Pair = tuple[int, int]


class LearnedModes(NamedTuple):
    """The result of `learn_modes`.

    dynamics : The dynamics with the new modes. Its filters have yet to be tempered.
    rows : By mode name, for each recording: the first and last row of the fault, and the recording's number of
        rows.
    alike : The names of pairs of modes that are hard to tell apart. None stands for the healthy plant.
    """

    dynamics: Dynamics
    rows: dict[str, list[tuple[int, int, int]]]
    alike: list[tuple[str, str | None]]


def learn_modes(dynamics: Dynamics, modes: Mapping[str, Sequence[Timed]]) -> LearnedModes:
    """Add `modes` to `dynamics`, replacing any of the same name. The recordings are net, in the sensors' units."""
    names = tuple(dict.fromkeys([*dynamics.mode_names, *modes]))
    numbers = [names.index(name) for name in modes]
    signatures = [dynamics.signatures[~np.isin(dynamics.signatures["mode"], numbers)]]
    where: dict[str, list[tuple[int, int, int]]] = {name: [] for name in modes}
    faulty = {}
    for mode, (name, recordings) in zip(numbers, modes.items(), strict=True):
        found, kept = [], []
        for recording in recordings:
            series, origins = join([recording])
            series = cleaned(series, dynamics.sensors)
            found.append(find_signature(dynamics, series))
            rows = found[-1].rows
            where[name].append(
                (int(origins[rows.start, 1]), int(origins[rows.stop - 1, 1]), len(recording.values))
            )
            kept.append(Timed(series.readings.T[rows], series.cycles[rows]))
        signatures.append(_merged(mode, found))
        if len(dynamics.healthy_cycles):
            faulty[mode] = kept
    dynamics, pairs = _with_filters(
        replace(dynamics, mode_names=names, signatures=np.concatenate(signatures)), faulty
    )
    pairs |= _same_shapes(dynamics)
    alike = [(names[one], None if other < 0 else names[other]) for one, other in sorted(pairs)]
    return LearnedModes(dynamics, where, alike)


def _merged(mode: int, found: list[Signature]) -> Records:
    """Return one mode's SIGNATURE records, with one for each sensor that any of its recordings moved.

    A shift is the mean, and a spread the geometric mean, over the recordings in which it was significant.
    """
    shifted, respread = (np.array([getattr(one, name) for one in found]) for name in ("shifted", "respread"))
    sensors = np.flatnonzero((shifted | respread).any(axis=0))
    signature = np.zeros(len(sensors), SIGNATURE)
    signature["mode"], signature["sensor"] = mode, sensors
    shifts, spreads = np.array([one.shift for one in found]), np.log([one.spread for one in found])
    signature["shift"] = ((shifts * shifted).sum(axis=0) / np.maximum(shifted.sum(axis=0), 1))[sensors]
    log_spread = (spreads * respread).sum(axis=0) / np.maximum(respread.sum(axis=0), 1)
    signature["spread"] = np.exp(log_spread)[sensors]
    return signature


def _with_filters(dynamics: Dynamics, faulty: dict[int, list[Timed]]) -> tuple[Dynamics, set[Pair]]:
    """Return `dynamics` with the mode filters fitted again, and the pairs of modes that those cannot tell apart.

    `faulty` holds the faulty rows of each new mode's recordings, in model sd, by the mode's number. The middle
    fifth of each new mode's rows is held out, to compare its filter with all the others.
    """
    if not faulty:
        return dynamics, set()
    fitter = FilterFitter(dynamics)
    modes = {mode: moments for mode, moments in mode_moments(dynamics).items() if mode not in faulty}
    recorded = {mode: join(runs)[0].sensors(fitter.sensors) for mode, runs in faulty.items()}
    for mode, runs in faulty.items():
        if is_full(recorded[mode]) and len(modes) < MOST_MODES:
            onsets = [Timed(run.values[:_ONSET_ROWS], run.cycles[:_ONSET_ROWS]) for run in runs]
            modes[mode] = lagged_moments(join([*runs, *onsets])[0].sensors(fitter.sensors))
    members = fitter.members(modes.values())
    pairs = set()
    for mode in faulty.keys() & modes.keys():
        series = recorded[mode]
        rows = slice(len(series.cycles) * 2 // 5, len(series.cycles) * 3 // 5)
        own = mean_density(fitter.mode(lagged_moments(training_rows(series, rows))), series.rows(rows))
        for other, rival in zip([-1, *modes], members, strict=True):
            if other != mode and own - mean_density(rival, series.rows(rows)) < _LEAST_MARGIN:
                pairs.add((max(mode, other), min(mode, other)))
    filtered = replace(
        dynamics,
        mode_filters=pack(members) if modes else Systems.empty(),
        filter_modes=np.array(list(modes), np.int64),
        filter_tempers=np.ones(len(modes)),
        mode_products=np.array([moments.products for moments in modes.values()])
        if modes
        else np.empty((0, 0, 0)),
        mode_rows=np.array([moments.rows for moments in modes.values()]),
    )
    return filtered, pairs


def _same_shapes(dynamics: Dynamics) -> set[Pair]:
    """Return the pairs of modes whose signatures point the same way, leaving out pairs in which both have a filter.

    A mode that moves no sensor and has no filter is paired with the healthy plant.
    """
    signatures = dynamics.signatures
    filtered = set(dynamics.filter_modes.tolist())
    sensors, places = np.unique(signatures["sensor"], return_inverse=True)
    shapes = np.zeros((len(dynamics.mode_names), 2 * len(sensors)))
    shapes[signatures["mode"], places] = signatures["shift"]
    shapes[signatures["mode"], len(sensors) + places] = np.log(signatures["spread"])
    lengths = np.linalg.norm(shapes, axis=1)
    pairs = {(mode, -1) for mode in np.flatnonzero(lengths == 0).tolist() if mode not in filtered}
    for one, other in itertools.combinations(range(len(shapes)), 2):
        if (
            shapes[one] @ shapes[other] > _SAME_SHAPE * lengths[one] * lengths[other]
            and not {one, other} <= filtered
        ):
            pairs.add((other, one))
    return pairs
