"""One review of one fault: weigh its candidates, then settle its sensors, its symptoms and its next reads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records, spans
from edged.detection.baseline.dynamics import regularity_of
from edged.detection.baseline.memory import Memory
from edged.detection.baseline.mode_filters import ModeFilters
from edged.detection.baseline.residuals import JOINT, JUMP, RANGE, RELATION_STEP, SHIFT, SPREAD, STEP
from edged.detection.diagnosis import isolation
from edged.detection.diagnosis.evidence import Summary, summarise
from edged.detection.diagnosis.fault import Fault, State
from edged.detection.diagnosis.isolation import Comparison, Patterns, log_odds, normalised
from edged.detection.events import MOST_CANDIDATES, MOST_SENSORS, UNKNOWN
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Model
from edged.detection.tuning import (
    CLEAR_SHIFT,
    CONTRADICTION,
    COVERED,
    FAINT,
    FILTER_FIT_ODDS,
    HINT_READS,
    LEAST_REGULARITY,
    LEAST_SHIFT,
    REAL_ODDS,
    SIGNIFICANT,
    TRIGGER_ODDS,
    UNEXPLAINED,
)

WHOLE_PLANT = 256  # Up to this many sensors, every fault watches them all.
_FOREIGN_VARIANCE = 100.0  # Makes a sensor in an older, unexplained fault count for next to nothing.


class Review(NamedTuple):
    patterns: Patterns
    informed: bool  # Whether enough has been read for the leading name to be published.


class Reviewer:
    def __init__(
        self,
        model: Model,
        table: Hypotheses,
        modes: Records,
        filters: ModeFilters | None,
        memory: Memory | None,
    ) -> None:
        self._table, self._modes, self._filters, self._catch_all = table, modes, filters, model.catch_all
        self._watchable = ~np.isin(np.arange(len(model.sensors)), model.context)
        self._irregular = np.zeros(len(model.sensors), bool)
        if model.dynamics and memory:
            self._irregular = (
                regularity_of(model.dynamics.sensors, model.dynamics.calibration)[0] < LEAST_REGULARITY
            )
        self.memory = memory if memory is not None and memory.covariance.size else None
        examples = [one for one in model.examples if one.direction.any() and self.memory]
        self._directions = np.array([one.direction for one in examples])
        self._directed = {one.name for one in examples}
        self._direction_modes = np.array([table.names.index(one.name) for one in examples], np.int64)

    def review(self, fault: Fault, others: Sequence[Fault], youth: float, spreading: bool) -> Review:
        """`youth` falls from 1 at the alarm to 0, as the reads since then take over from the trigger."""
        table = self._table
        usable = ~table.by_ratio
        usable[
            [other.row for other in others if other.row >= 0 and table.rows[other.row].name == other.name]
        ] = False
        rows = isolation.rival_rows(table, fault, summarise(fault.evidence), usable)
        tried = np.flatnonzero(self._modes["owner"] == fault.key)
        supports = table.sensors[spans(table.starts, np.concatenate([rows, tried]))[0]]
        if len(fault.slots) <= WHOLE_PLANT:
            fault.watch(np.flatnonzero(self._watchable))
        else:
            idle, slots = ~fault.evidence["claimed"], fault.slots[supports]
            idle[slots[slots >= 0]] = False
            fault.watch(supports, idle if idle.sum() > idle.size / 2 else None)
        foreign = self._allow_for(fault, others)
        summary, evidence = summarise(fault.evidence), fault.evidence
        # A step counts only if it raised the alarm, or the way back would be a new one.
        for step in (STEP, RELATION_STEP, JUMP):
            summary.scores[:, step] *= evidence["hint"] == (step + 1) * np.sign(summary.scores[:, step])
        if not spreading:
            self._discount_irregular(fault, summary)
        elif not fault.explained:
            evidence["claimed"] |= (np.abs(summary.scores).max(axis=1) > SIGNIFICANT + 1) & ~foreign
        patterns = isolation.patterns_of(table, fault, summary, rows)
        found = isolation.compare_patterns(table, fault, patterns) if rows.size else None
        informed = self._weigh(fault, summary, patterns, found, foreign, youth)
        self._settle(fault, summary, patterns, found, foreign)
        return Review(patterns, informed)

    def _discount_irregular(self, fault: Fault, summary: Summary) -> None:
        """Where the filter is too often wrong to raise an alarm, it cannot by itself keep one standing.

        Such a sensor has recovered once it is back among its remembered states, unless it was seen to jump.
        """
        raised_by = np.abs(fault.evidence["hint"]) - 1
        unlike_past = (np.abs(summary.scores[:, RANGE:]) > SIGNIFICANT).any(axis=1)
        unfounded = self._irregular[fault.sensors] & ~unlike_past
        summary.scores[unfounded & ~np.isin(raised_by, (SHIFT, JOINT, STEP, RELATION_STEP)), SHIFT] = 0.0
        summary.scores[unfounded & (raised_by != SPREAD), SPREAD] = 0.0

    def _allow_for(self, fault: Fault, others: Sequence[Fault]) -> Mask:
        """Note what the other faults add to this one's sensors. Returns those that they have claimed."""
        evidence, foreign = fault.evidence, np.zeros(fault.sensors.size, bool)
        evidence["others"] = evidence["others_variance"] = 0.0
        for other in others:
            slots = fault.slots[other.claimed]
            fitted, slots = other.evidence["fitted"][other.evidence["claimed"]][slots >= 0], slots[slots >= 0]
            is_known = other.row >= 0 and self._table.rows[other.row].name == other.name
            evidence["others"][slots] += fitted
            evidence["others_variance"][slots] += (fitted / 2) ** 2
            evidence["others_variance"][slots] += _FOREIGN_VARIANCE * (other.key < fault.key and not is_known)
            foreign[slots] = True
        return foreign

    def _weigh(
        self,
        fault: Fault,
        summary: Summary,
        patterns: Patterns,
        found: Comparison | None,
        foreign: Mask,
        youth: float,
    ) -> bool:
        """Set the fault's candidates. "Unknown" is last among the names, with odds of 1."""
        table, evidence = self._table, fault.evidence
        odds, covered = np.zeros(len(table.names) + 1), np.ones(len(table.names) + 1, bool)
        odds[-1] = 1.0 if self._catch_all else 1e-100
        head_start = youth * (-TRIGGER_ODDS if fault.trigger == UNKNOWN else TRIGGER_ODDS)
        usable = (evidence["long_count"] > 1.5) & (~foreign | evidence["claimed"])
        memory = self.memory if usable.sum() >= COVERED * (~foreign).sum() > 0 else None
        if found:
            modes, fit = table.mode_of[patterns.rows], found.fit
            covered[modes[found.leader]] = isolation.is_covered(patterns, found.leader, evidence)
            examples = self._direction_modes == modes[found.leader]
            if examples.any() and fit > 0 and not table.written[patterns.rows[found.leader]]:
                # A signature holds only the sensors that plainly moved, and the rest of the plant must not gainsay it.
                covered[modes[found.leader]] &= memory is not None
                if memory:
                    whole = isolation.compare_directions(memory, self._directions[examples], fault, usable)
                    fit = min(fit, whole.fit + 1.0)
            np.add.at(odds, modes, found.chances * math.exp(head_start + log_odds(fit)))
        if memory and len(self._directions):
            like = isolation.compare_directions(memory, self._directions, fault, usable)
            np.add.at(odds, self._direction_modes, like.chances * math.exp(log_odds(like.fit)))
        chances = odds / odds.sum()

        tried = np.flatnonzero(self._modes["owner"] == fault.key)
        # While a named fault seems to be ending, its reads are a mixture that would suggest wrong names.
        ending = fault.state == State.ISOLATED and fault.recovery > 2.0
        followed, fault.ratio_row = fault.ratio_row if ending and tried.size else -1, -1
        if tried.size:
            support = self._modes["support"][tried]
            leader, best = int(tried[support.argmax()]), float(support.max())
            fits = (
                self._filters.fit_odds(leader - table.first_filter, best)
                if self._filters
                else FILTER_FIT_ODDS
            )
            share = _chance(min(fits, best - isolation.strength_of(summary, evidence["claimed"])))
            examples = self._direction_modes == table.mode_of[leader]
            if examples.any() and share > 0.5:
                # A filter for wide variation fits many a fault, so it is not sure until the direction agrees.
                agreement = -math.inf
                if memory:
                    directions = self._directions[examples]
                    agreement = isolation.compare_directions(
                        memory, directions, fault, usable, strict=False
                    ).fit
                share = min(share, _chance(max(agreement + CONTRADICTION, 1.0)))
            share = share if self._catch_all or found else 1.0
            chances *= 1 - share
            np.add.at(chances, table.mode_of[tried], share * normalised(0.5 * support))
            fault.ratio_row = leader if share > 0.5 or not evidence["claimed"].any() else followed

        order = np.argsort(-chances, kind="stable")[:MOST_CANDIDATES].tolist()
        # An unknown spot is still placed by its best patch, however unlikely that is as a name.
        shown = [mode for rank, mode in enumerate(order) if rank == 0 or chances[mode] >= FAINT**2]
        if found and table.family[patterns.rows[found.leader]] >= 0 and len(shown) == 1:
            shown = list(dict.fromkeys([*shown, int(table.mode_of[patterns.rows[found.leader]])]))
        names, real = (*table.names, UNKNOWN), _chance(REAL_ODDS + fault.confirmation)
        unjudged = fault.state == State.ISOLATED and fault.name in self._directed and not memory
        if fault.state != State.LABELLED and not (ending or unjudged):
            fault.candidates = tuple((names[mode], float(chances[mode]) * real) for mode in shown)
        return bool(covered[order[0]] or fault.ratio_row >= 0 or not self._catch_all)

    def _settle(
        self, fault: Fault, summary: Summary, patterns: Patterns, found: Comparison | None, foreign: Mask
    ) -> None:
        table, evidence, size = self._table, fault.evidence, fault.sensors.size
        fault.row = int(patterns.rows[found.leader]) if found else -1
        named = found is not None and table.rows[fault.row].name == fault.name and fault.ratio_row < 0
        written = named and bool(table.written[fault.row])
        fault.explained = written and table.family[fault.row] < 0 and fault.state == State.ISOLATED

        # Each plain symptom is followed at most of its size.
        plain = (np.abs(summary.scores) > SIGNIFICANT) & (evidence["claimed"] & ~(foreign & fault.explained))[
            :, None
        ]
        sd = np.sqrt(evidence["transient"] + evidence["persistent"] + evidence["others_variance"] + 1e-12)
        sizes = evidence["symptoms"].copy()
        sizes[:, SHIFT], sizes[:, SPREAD] = summary.shift / sd, summary.log_spread
        aims = COVERED * sizes * plain
        evidence["fitted"] = summary.shift * plain[:, SHIFT]
        in_pattern = np.zeros(size, bool)
        if found and (written or not (plain.any() or evidence["hint"].any())):
            # A pattern is followed as a whole, at a lower bound on its size. That is floored until it is known.
            shift, log_spread = patterns.raw[found.leader].reshape(2, -1)
            estimate, error = found.sizes[found.leader], found.size_errors[found.leader]
            floor = LEAST_SHIFT / max(np.abs(shift).max() / CLEAR_SHIFT, 1.0)
            lower = max(
                estimate - error, floor if estimate < (SIGNIFICANT - fault.relapses / 2) * error else 0.0
            )
            in_pattern = (np.abs(shift) > FAINT * np.abs(shift).max()) | (log_spread != 0)
            aims[in_pattern, SHIFT] = (lower * shift / np.where(evidence["count"] > 0, sd, 1.0))[in_pattern]
            aims[in_pattern, SPREAD] = (COVERED * log_spread)[in_pattern]
            evidence["fitted"][in_pattern] = estimate * shift[in_pattern]
            if fault.explained:
                aims[~in_pattern], evidence["hint"] = 0.0, 0
        # What raised the alarm is followed until there have been enough reads to tell, or if there is nothing else.
        hinted = np.flatnonzero(
            (evidence["hint"] != 0) & ~aims.any(axis=1) & ((evidence["count"] < HINT_READS) | ~aims.any())
        )
        symptoms, signs = np.abs(evidence["hint"][hinted]) - 1, np.sign(evidence["hint"][hinted])
        seen = COVERED * sizes[hinted, symptoms] * signs * (evidence["count"][hinted] > 2)
        floors = 2 * LEAST_SHIFT * COVERED**fault.relapses
        aims[hinted, symptoms] = signs * np.maximum(seen, floors)
        aims[:, SPREAD] = aims[:, SPREAD].clip(-math.log(2), math.log(2))
        if aims.any() or fault.ratio_row >= 0:
            aims = aims.clip(-CLEAR_SHIFT, CLEAR_SHIFT)
            # A residual against remembered operation has recovered once it is below its healthy peaks.
            aims[:, RANGE:] = 2 * CLEAR_SHIFT * COVERED**fault.relapses * np.sign(aims[:, RANGE:])
            evidence["aims"], evidence["claimed"] = aims, aims.any(axis=1)
            evidence["persisting"] *= evidence["claimed"]

        movement = np.abs(np.where(plain, summary.scores, 0.0)).max(axis=1) + np.abs(evidence["aims"]).max(
            axis=1
        )
        order = np.argsort(-movement, kind="stable")[:MOST_SENSORS]
        fault.moved = tuple(fault.sensors[order[movement[order] > 0]].tolist()) or fault.moved
        self._price_reads(fault, patterns, found, foreign)

    def _price_reads(self, fault: Fault, patterns: Patterns, found: Comparison | None, foreign: Mask) -> None:
        """Read where the fault shows and, while in doubt, where its candidates differ most."""
        evidence = fault.evidence
        worth = _scaled((evidence["aims"] ** 2).max(axis=1)) + FAINT * evidence["claimed"]
        if found and fault.state not in (State.ISOLATED, State.LABELLED):
            fitted = found.sizes[:, None] * patterns.raw
            apart = (np.sqrt(found.chances) + FAINT**2) @ (fitted - fitted[found.leader]) ** 2
            worth += _scaled(apart.reshape(2, -1).sum(axis=0)) ** 2 * ~foreign
            worth += _scaled((fitted[found.leader] ** 2).reshape(2, -1).sum(axis=0)) * (evidence["count"] < 2)
        if self._directed and fault.state != State.LABELLED:  # A direction is of the whole plant.
            worth += UNEXPLAINED * (evidence["long_count"] < 2.5) * ~foreign
        if fault.ratio_row >= 0:
            sensors, telling = self._telling(fault)
            slots = fault.slots[sensors]
            worth[slots[slots >= 0]] += FAINT + _scaled(telling)[slots >= 0]
        fault.worth = worth

    def _telling(self, fault: Fault) -> tuple[Indices, Floats]:
        if self._filters is None:
            sensors = self._table.support(fault.ratio_row)
            return sensors, np.ones(sensors.size)
        first = self._table.first_filter
        return self._filters.sensors, self._filters.telling(np.argsort(-self._modes["support"][first:])[:3])


def _scaled(values: Floats) -> Floats:
    return np.asarray(values / max(values.max(initial=0.0), 1e-12))


def _chance(log_odds: float) -> float:
    return math.exp(-np.logaddexp(0.0, -log_odds))
