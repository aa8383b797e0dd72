"""Each hypothesis's mean and covariance, on sensors scaled to a healthy variance of 1.

Only a model with a written covariance needs this module.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.model import Mode, Model
from edged.errors import InputError

MOST_NUMBERS = 4_000_000  # The most numbers that the covariances, or the shifts, may hold.


class Distributions(NamedTuple):
    shifts: Floats  # (modes, sensors) Each mode's shifts, in healthy sd.
    # (modes, sensors) The sensors that each mode changes. If none of them is read, the mode looks healthy.
    involved: Mask
    families: Indices  # For each mode, its index in `covariances`. Family 0 is the healthy covariance.
    covariances: Floats  # (families, sensors, sensors)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * values**exponent @ axes.T)


def _covariance_of(mode: Mode, healthy: Floats, sd: Floats) -> Floats | None:
    """Return the covariance of all sensors under a mode, or None if the mode leaves it healthy.

    A mode that reshapes only its own sensors does so by a linear map, which carries their cross-terms along.
    """
    own, count = mode.sensors, len(sd)
    if mode.covariance is None:
        if mode.spread is None:
            return None
        reshape = np.diag(mode.spread)
    elif len(mode.covariance) == len(own):
        block = mode.covariance / np.outer(sd[own], sd[own])
        reshape = _power(block, 0.5) @ _power(healthy[np.ix_(own, own)], -0.5)
    elif len(mode.covariance) == count:
        return mode.covariance / np.outer(sd, sd)
    else:
        raise InputError(f"mode {mode.name!r}: covariance must have {len(own)} rows, or one for every sensor")
    covariance = healthy.copy()
    covariance[own] = reshape @ covariance[own]
    covariance[:, own] = covariance[:, own] @ reshape.T
    return covariance


def standardise(model: Model) -> tuple[Distributions, Model]:
    """Return the joint distributions, and the model of independent sensors that has their marginals."""
    count = len(model.sensors)
    model = model.flattened()
    reshaping = sum(mode.covariance is not None or mode.spread is not None for mode in model.modes)
    if max((1 + reshaping) * count, len(model.modes)) * count > MOST_NUMBERS:
        raise InputError(
            f"full covariances for {count:,} sensors and {len(model.modes):,} modes are over the limit of "
            f"{MOST_NUMBERS:,} numbers; leave the covariance out, or learn the plant with `edged fit`"
        )
    sd = model.sd if model.covariance is None else np.sqrt(np.diag(model.covariance))
    healthy = np.eye(count) if model.covariance is None else model.covariance / np.outer(sd, sd)
    shifts, involved = np.zeros((len(model.modes), count)), np.zeros((len(model.modes), count), bool)
    families, covariances, marginals = np.zeros(len(model.modes), np.int64), [healthy], []
    for number, mode in enumerate(model.modes):
        shifts[number, mode.sensors] = mode.shift * model.sd[mode.sensors] / sd[mode.sensors]
        involved[number, mode.sensors] = True
        covariance = _covariance_of(mode, healthy, sd)
        if covariance is not None:
            families[number] = len(covariances)
            covariances.append(covariance)
            involved[number] |= (np.abs(covariance - healthy) > 1e-9)[:, ~involved[number]].any(axis=1)
        sensors = np.flatnonzero(involved[number])
        spread = None if covariance is None else np.sqrt(np.diag(covariance))[sensors]
        marginals.append(replace(mode, sensors=sensors, shift=shifts[number, sensors], spread=spread))
    independent = replace(model, sd=sd, modes=tuple(marginals), covariance=None)
    return Distributions(shifts, involved, families, np.array(covariances)), independent


def joint_information(distributions: Distributions) -> Floats:
    """Return twice each mode's Kullback-Leibler divergence from health, with every sensor read."""
    shifts, _, families, covariances = distributions
    precision, log_volumes = np.linalg.inv(covariances[0]), np.linalg.slogdet(covariances)[1]
    reshaping = (covariances * precision).sum(axis=(1, 2)) - len(precision) - (log_volumes - log_volumes[0])
    return np.asarray((shifts @ precision * shifts).sum(axis=1) + reshaping[families])
