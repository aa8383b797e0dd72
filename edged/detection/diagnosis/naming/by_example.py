"""Names a fault by the examples whose directions are nearest to its own.

A score is Fisher's z, atanh, of the cosine between the fault's features and those of an example's nearest stage. The
fault's own earlier stages count too. An example loses some of its score if its sensors moved in another order, or if
the fault lacks one of its largest offsets. A mode has the score of its best example, and

    log odds of a mode against "unknown" = SCORE_GAIN * (score - rival) - UNKNOWN_ODDS

where the rival is the score of the second best mode, within bounds. The faults of some plants all look alike, as when
each of them trips the machine. A fault that nobody has listed then resembles several modes, so a name must stand out
from those (cohort normalisation, as in speaker verification).
"""

import math
from collections.abc import Sequence

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.diagnosis.fault import Fault, State
from edged.detection.diagnosis.naming.namer import UNKNOWN_MODE, Case, Opinion
from edged.detection.diagnosis.naming.tracker import Reference
from edged.detection.diagnosis.rivals import WHOLE_PLANT
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Example
from edged.detection.tuning import (
    APART_PENALTY,
    COVERED,
    DIRECTION_WORTH,
    HIGH_ODDS_SHARE,
    HIGHEST_COSINE,
    HIGHEST_RIVAL_SCORE,
    LARGE_SHARE,
    LARGEST_RATIO,
    LEAST_AGREEMENT,
    LEAST_RIVAL_SCORE,
    MISSING_PENALTY,
    ORDER_PENALTY,
    PAST_SHARE,
    SCORE_GAIN,
    SEPARATION_WORTH,
    UNKNOWN_ODDS,
    UNLIKE,
)

_MOST_ORDERED = 12  # The order of onset is compared on at most this many of the sensors that moved most.
_TRACE_SHARE = 0.1  # A sensor has not moved if its feature is below this share of the fault's largest.
_CONTENDERS = 4  # The number of best modes whose order of onset is checked, and whose differences are read.
_KEY_SENSORS = 16  # The number of each contender's sensors that a fault on a large asset starts to watch.


def sensors_of_others(fault: Fault, others: Sequence[Fault]) -> tuple[Mask, Mask]:
    """Return two masks of the asset's sensors: those claimed by unrelated faults, and by faults of the same upset."""
    masks = np.zeros((2, len(fault.slots)), bool)
    for other in others:
        masks[int(fault.began_with(other)), other.claimed] = True
    masks[:, fault.claimed] = False
    return masks[0], masks[1]


def disorder(ours: Floats, theirs: Floats, sizes: Floats) -> float:
    """Return the share of pairs of sensors that surely moved in one order in `ours`, and in the other in `theirs`.

    Both are as `Example.onsets`. A pair counts as the product of its sensors' `sizes`.
    """
    if not theirs.size:
        return 0.0
    moved = np.flatnonzero(~np.isnan(ours[0] + theirs[0]) & (sizes > 0.0))
    moved = moved[np.argsort(-sizes[moved], kind="stable")[:_MOST_ORDERED]]
    if moved.size < 2:
        return 0.0
    first_in_ours, first_in_theirs = (one[1, moved, None] <= one[0, moved] for one in (ours, theirs))
    weights = np.outer(sizes[moved], sizes[moved])
    return float(2 * weights[first_in_ours & first_in_theirs.T].sum() / (weights.sum() - weights.trace()))


class ExampleNamer:
    """Implements `Namer` by comparing directions.

    A *row* in this class is one stage of one example. `_rows` has a column for each feature that any example has.
    """

    def __init__(self, table: Hypotheses, examples: Sequence[Example], reference: Reference) -> None:
        self._reference, self._examples = reference, examples
        rows = [reference.features.of(one.all_stages(), one.onsets).astype(np.float32) for one in examples]
        self._columns = np.flatnonzero(np.any([part.any(axis=0) for part in rows], axis=0))
        self._sensors = self._columns % len(reference.watched)
        self._rows = np.vstack([part[:, self._columns] for part in rows])
        self._squares = self._rows**2
        self._lengths = np.sqrt(self._squares.sum(axis=1) + 1e-12)
        self._example_of = np.repeat(np.arange(len(examples)), list(map(len, rows)))
        self._first_rows = np.searchsorted(self._example_of, np.arange(len(examples)))
        self._mode_of = np.array([table.names.index(one.name) for one in examples])[self._example_of]
        self.modes = set(self._mode_of.tolist())
        # A written mode is also known by its pattern. Any other's pattern only gives the alarm a first guess.
        self._guessed = self.modes - set(table.mode_of[table.written].tolist())
        # The best row of each of the best modes, at the latest review.
        self._contenders = np.empty(0, np.int64)

    def weigh(self, case: Case, opinion: Opinion) -> None:
        fault, tracker = case.fault, case.fault.tracker
        assert tracker
        unrelated, companions = sensors_of_others(fault, case.others)
        onsets, usable = tracker.onsets(), tracker.measured & ~unrelated
        stages = self._reference.features.of(np.array([*tracker.stages, tracker.direction()]), onsets)
        scores = self._scores(stages, usable)
        if companions.any():  # Faults that began together may yet be two.
            scores = np.maximum(scores, self._scores(stages, usable & ~companions) - APART_PENALTY)
        # The fault's own sensors must agree, or a sensor long broken would take the name of whatever came later.
        if fault.claimed.size:
            own = np.zeros(len(usable), bool)
            own[fault.claimed] = True
            scores *= self._cosines(stages[-1:], usable & own)[0] > LEAST_AGREEMENT
        rows = self._best_rows(scores)
        self._contenders = rows[:_CONTENDERS]
        if len(usable) > WHOLE_PLANT:
            fault.key_sensors = self._key_sensors()
        if not self._is_measured(rows[0], tracker.measured, unrelated, case.youth):
            opinion.premature |= {*self.modes, UNKNOWN_MODE}
            return

        modes, scores, sizes = self._mode_of[rows], scores[rows], np.abs(stages[-1, : len(usable)]) * usable
        lacks = np.zeros(len(rows))
        for place, row in enumerate(self._contenders[scores[:_CONTENDERS] > UNLIKE[0]].tolist()):
            scores[place] -= ORDER_PENALTY * disorder(
                onsets, self._examples[self._example_of[row]].onsets, sizes
            )
            lacks[place] = self._lack(row, stages[-1], usable)
        # The rival's score is taken first, so that what a rival lacks does not make an unknown fault look distinct.
        rival = min(max(*np.sort(scores)[-2:-1], 0.0, LEAST_RIVAL_SCORE), HIGHEST_RIVAL_SCORE)
        scores -= MISSING_PENALTY * np.interp(lacks, (LARGE_SHARE, 1.0), (0.0, 1.0))
        odds = np.exp(SCORE_GAIN * (scores - rival) - UNKNOWN_ODDS)
        odds *= max(odds.max() / math.e, 1.0) ** (HIGH_ODDS_SHARE - 1.0)
        opinion.weights = {
            mode: weight for mode, weight in opinion.weights.items() if mode not in self._guessed
        }
        opinion.premature -= self._guessed
        opinion.add(modes, odds * np.interp(scores, UNLIKE, (0.0, 1.0)))
        opinion.tentative |= self._guessed
        opinion.likeness = dict(zip(modes.tolist(), np.tanh(scores).tolist(), strict=True))

    def read_values(self, case: Case, opinion: Opinion) -> Floats:
        """Ask for the reads that the direction still lacks, and while the name is in doubt, where contenders differ."""
        fault, tracker = case.fault, case.fault.tracker
        assert tracker
        if fault.state == State.LABELLED:
            return np.zeros(fault.sensors.size)
        values = DIRECTION_WORTH * (1.0 - tracker.traces["reads"] / 2.5).clip(0.0)
        if not fault.is_named and self._contenders.size:
            units = self._rows[self._contenders] / self._lengths[self._contenders, None]
            weights = np.sqrt(
                [opinion.weights.get(mode, 0.0) + 1e-12 for mode in self._mode_of[self._contenders]]
            )
            apart = np.bincount(self._sensors, weights[1:] @ (units[1:] - units[0]) ** 2, len(values))
            values += SEPARATION_WORTH * weights[1:].sum() / weights.sum() * apart / max(apart.max(), 1e-12)
        return np.asarray(values[fault.sensors] * ~case.foreign)

    def _key_sensors(self) -> Indices:
        """Return the sensors that the latest contenders move most."""
        columns = np.argsort(-self._squares[self._contenders], axis=1, kind="stable")[:, :_KEY_SENSORS]
        is_moved = np.take_along_axis(self._squares[self._contenders], columns, axis=1) > 0.0
        return np.asarray(self._sensors[columns[is_moved]])

    def _scores(self, stages: Floats, usable: Mask) -> Floats:
        """Return each row's score. `stages` holds the features of the fault's stages, and ends with the present one."""
        fits = np.arctanh(self._cosines(stages, usable).clip(0.0, HIGHEST_COSINE))
        scores = fits[-1]
        if len(stages) > 1:  # Many faults end alike, as in a trip, and differ in how they got there.
            past = np.maximum.reduceat(fits[:-1], self._first_rows, axis=1).mean(axis=0)[self._example_of]
            scores = (1.0 - PAST_SHARE) * scores + PAST_SHARE * past
        # A faint example is mostly noise, which a far larger fault on the same sensor would match by chance.
        ratios = np.linalg.norm(stages[-1] * np.tile(usable, 2)) / self._lengths
        return np.asarray((scores - np.log(np.maximum(ratios / LARGEST_RATIO, 1.0))).clip(0.0))

    def _cosines(self, stages: Floats, usable: Mask) -> Floats:
        """Return the cosines of shape (stages, rows), over the `usable` sensors."""
        ours = (stages * np.tile(usable, 2)).astype(np.float32)
        energies = np.outer((ours**2).sum(axis=1), self._squares @ usable[self._sensors].astype(np.float32))
        return np.asarray(ours[:, self._columns] @ self._rows.T / np.sqrt(energies + 1e-12), float)

    def _lack(self, row: int, features: Floats, usable: Mask) -> float:
        """Return the largest of the row's offsets that the fault lacks, as a share of the row's largest feature."""
        theirs = self._rows[row] * ((self._columns < len(usable)) & usable[self._sensors])
        is_missing = np.sign(theirs) * features[self._columns] <= _TRACE_SHARE * np.abs(features).max()
        return float(np.abs(theirs[is_missing]).max(initial=0.0) / (np.abs(self._rows[row]).max() + 1e-12))

    def _best_rows(self, scores: Floats) -> Indices:
        """Return each mode's best row, from the highest score down."""
        order = np.argsort(-scores, kind="stable")
        return np.asarray(order[np.sort(np.unique(self._mode_of[order], return_index=True)[1])])

    def _is_measured(self, row: int, measured: Mask, unrelated: Mask, youth: float) -> bool:
        """Return whether enough has been read to name the fault by this row.

        That takes most of what the row moves, and either most of the asset or all that there was time for.
        """
        squares = self._squares[row]
        if squares @ (measured & ~unrelated)[self._sensors] < COVERED * (squares @ ~unrelated[self._sensors]):
            return False
        return youth == 0.0 or self._reference.features.is_covered(measured | unrelated)
