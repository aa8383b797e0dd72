"""Which sensors are related, so that one fault may be expected to spread from one to another."""

import numpy as np

from edged.detection.arrays import Indices
from edged.detection.diagnosis.rivals import WHOLE_PLANT
from edged.detection.model import Model
from edged.detection.tuning import RELATED_CORRELATION


def related_sets(model: Model) -> Indices:
    """Return a number for each sensor, which two share if a chain of relations leads from one to the other.

    A picture's pixels are all related. So are all the sensors of a model that is too large, or too old, to know its
    relations.
    """
    count, memory = len(model.sensors), model.dynamics.memory if model.dynamics else None
    unknown = memory is None and (model.dynamics is not None or count > WHOLE_PLANT)
    if unknown or any(mode.family for mode in model.modes):
        return np.zeros(count, np.int64)
    ones = others = np.empty(0, np.int64)
    if memory:
        remembered = memory.sensors
        # A group that an accept made says only that its sensors once moved together.
        is_fitted = (remembered["group"] >= 0) & ~memory.groups["relative"][remembered["group"]]
        _, first, groups = np.unique(remembered["group"], return_index=True, return_inverse=True)
        mates = np.where(is_fitted, first[groups], -1)
        links = np.column_stack([remembered["inputs"], remembered["drivers"], remembered["machine"], mates])
        ones, others = np.nonzero(links >= 0)[0], links[links >= 0]
    elif model.covariance is not None:
        sd = np.sqrt(np.diag(model.covariance))
        ones, others = np.nonzero(np.abs(model.covariance) > RELATED_CORRELATION * np.outer(sd, sd))
    sets = np.arange(count)
    while (sets[ones] != sets[others]).any():
        np.minimum.at(sets, ones, sets[others])
        np.minimum.at(sets, others, sets[ones])
        sets = sets[sets]
    return sets
