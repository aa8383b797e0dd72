"""Keeps all of one asset's standing faults. It takes triggers and residuals, and gives events.

`open` takes a trigger, and `observe` takes each cycle's residuals. Every change of a fault's state, and so every
event, goes through `_advance`. Cycles here are the monitor's.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.residuals import NO_OWNER, Baseline
from edged.detection.diagnosis.association import Association, reach_of_mode, separate_modes
from edged.detection.diagnosis.fault import TRANSITIONS, Fault, Finding, State
from edged.detection.diagnosis.growth import Growth, growth_of, note_told, sizes_of
from edged.detection.diagnosis.naming.directions import Directions
from edged.detection.diagnosis.naming.examples import example_of, most_alike
from edged.detection.diagnosis.naming.panel import Panel
from edged.detection.diagnosis.naming.tracker import Reference
from edged.detection.diagnosis.naming.verdict import Verdict, news_in, published_verdict
from edged.detection.diagnosis.recovery import advance_tests, recovery_threshold
from edged.detection.diagnosis.review import Reviewer
from edged.detection.diagnosis.symptoms import symptoms_of
from edged.detection.events import MOST_SENSORS, UNKNOWN, Event, Symptom
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Example, Model
from edged.detection.planning.follow_up import FollowUp
from edged.detection.statistic.protocol import Statistic, Trigger
from edged.detection.tuning import (
    CHANGED,
    CHATTER_CYCLES,
    CONFIRMED,
    FAINT,
    FAULTS_A_PAUSE,
    LIKELY,
    LONGEST_OFF_DELAY,
    LONGEST_PAUSE,
    LONGEST_REVIEW,
    PERSISTING_SHARE,
    RECENT_READS,
    RECOVERY_CAP,
    RELAPSE_CYCLES,
    REVIEW_BACKOFF,
    SENSORS_A_PAUSE,
    SETTLED_REVIEWS,
    SETTLING_CYCLES,
    SETTLING_SWEEPS,
    TRIGGER_ODDS,
)

MOST_FAULTS = 64  # The most faults that stand at once. A further trigger joins one of them.
MOST_ENDED = 16  # The number of cleared faults that can still be accepted or labelled.
# These save a look-up in an enum, which is slow enough to show in a small cycle.
_SUSPECTED, _ACCEPTED = State.SUSPECTED, State.ACCEPTED


@dataclass
class FaultNumbers:
    """A monitor's assets share one of these, so that no two faults have the same number."""

    next: int = 1

    def take(self) -> int:
        self.next += 1
        return self.next - 1


class Listeners(NamedTuple):
    """The callbacks by which the diagnoser tells the rest of the pipeline what has changed."""

    claims_changed: Callable[[], None]  # Called when a sensor's owner has changed.
    affected: Callable[[Mask], None]  # Given the sensors that standing faults account for, when those change.
    ended: Callable[[Fault], None]  # Given each fault that has ended.


class Diagnoser:
    """The sensors that a fault claims are withheld from the statistic, so one fault is one alarm.

    budget : The reads a cycle while a fault stands.
    sweep : The cycles that reading every sensor once takes.
    related : For each sensor, the number of its set of related sensors.

    `attach` must be called before any other method.
    """

    def __init__(
        self,
        baseline: Baseline,
        budget: int,
        sweep: float,
        related: Indices,
        numbers: FaultNumbers,
        listeners: Listeners,
    ) -> None:
        self._baseline, self._budget, self.numbers = baseline, float(budget), numbers
        self._claims_changed, self._affected_changed, self._ended = listeners
        self._fitted = baseline if isinstance(baseline, FittedBaseline) else None
        self._owners = baseline.screens["owner"]
        self._related, self._sweep = related, sweep
        self._affected = np.zeros(len(self._owners), bool)
        # The cycles allowed for the sweep to come upon the other sensors of a fault that nobody listed.
        self._settling = float(np.clip(SETTLING_SWEEPS * self._sweep, *SETTLING_CYCLES))
        self.follow_up = FollowUp(len(self._owners))
        self.faults: list[Fault] = []
        self.ended: deque[Fault] = deque(maxlen=MOST_ENDED)
        self.directions: Directions | None = None

    def attach(self, model: Model, table: Hypotheses, statistic: Statistic) -> None:
        """Take the table of hypotheses and its statistic: at the start, and whenever a label has changed them."""
        self._model, self._table, self._statistic, self._modes = model, table, statistic, statistic.modes
        fitted, self._written = self._fitted, {mode.name: mode for mode in model.modes}
        self._filters = fitted.mode_filters if fitted and fitted.supplied.size else None
        if fitted and fitted.memory and not self.directions:
            self.directions = Directions(fitted, Reference(model, fitted.memory, self._sweep))
        panel = Panel(model, table, self._modes, self._filters, self._reference)
        self._reviewer = Reviewer(model, table, self._modes, panel)
        self._association = Association(table, self._related, self._baseline.screens, self._sweep)
        for fault in self.faults:
            fault.row = fault.ratio_row = -1
            fault.next_review, fault.row_priors = 0, None

    @property
    def _reference(self) -> Reference | None:
        return self.directions.reference if self.directions else None

    def observe(self, count: int, cycle: int) -> list[Event]:
        """Give the cycle's `count` residuals to each fault. Confirm, end or review the faults that are due."""
        events: list[Event] = []
        for fault in list(self.faults):
            self._follow(fault, count, cycle)
            if fault.state is _SUSPECTED and fault.confirmation >= CONFIRMED:
                self._advance(fault, Finding.CONFIRMATION, cycle)
            if (fault.recovery and self._has_recovered(fault, cycle)) or (
                fault.state is _ACCEPTED and self._is_absorbed(fault, cycle)
            ):
                events += self.end(fault, cycle)
            elif cycle >= fault.next_review:
                events += self._review(fault, cycle)
        return events

    def drop_if_accepted(self, trigger: Trigger) -> bool:
        """Drop a trigger's evidence if all its sensors are about to be taught by an accept. Return whether it did.

        An accepted fault may not claim all that its events have shown, so the rest could raise the same alarm again.
        """
        shown = [fault.shown for fault in self.faults if fault.state is _ACCEPTED]
        if not shown:
            return False
        sensors = self._sensors_of(trigger)
        is_accepted = bool(sensors.size and np.isin(sensors, np.concatenate(shown)).all())
        if is_accepted:
            self._statistic.forget(sensors, trigger.row)
        return is_accepted

    def _sensors_of(self, trigger: Trigger) -> Indices:
        """Return a trigger's own sensors, and those that its mode plainly moves."""
        table, support = self._table, trigger.sensors[:0]
        if trigger.row >= 0 and not table.by_ratio[trigger.row]:
            information = table.information[table.entries(trigger.row)]
            support = table.support(trigger.row)[information >= FAINT * information.max(initial=0.0)]
        return np.union1d(support, trigger.sensors)

    def open(self, trigger: Trigger, count: int, cycle: int) -> list[Event]:
        """Give a trigger to the standing fault that it belongs to, or to a new one."""
        table, onset = self._table, max(cycle - trigger.age, 0)
        # An accepted fault takes in nothing more, since nobody would hear of it.
        standing = [fault for fault in reversed(self.faults) if fault.stands]
        odds = [self._association.odds_of_same(trigger, onset, fault) for fault in standing]
        joins = max(odds, default=0.0) > 1.0 or len(standing) >= MOST_FAULTS
        fault = standing[int(np.argmax(odds))] if joins else self.new_fault(onset, cycle)
        sensors = self._sensors_of(trigger)
        fault.watch(sensors)
        fault.evidence["claimed"][fault.slots[sensors]] = True
        fault.evidence["hint"][fault.slots[trigger.sensors]] = (trigger.symptoms + 1) * trigger.signs
        for other in self.faults:
            other.forget(sensors if other is not fault else sensors[self._owners[sensors] == NO_OWNER])
        if not joins:
            self._start_from(fault, trigger)
            if self.directions:
                companions = (one for one in standing if self._association.is_recent(one, onset))
                self.directions.begin(fault, trigger.age, next(companions, None))
        fault.grew, fault.explained = cycle, False
        self._try_ratio_rows(fault, trigger, sensors)
        self._statistic.forget(sensors, trigger.row)
        if self._fitted:
            self._fitted.freeze_anchors(2 * self._settling)
        events = self._review(fault, cycle)
        if joins:
            return events
        # Until there are reads of its own, the alarm lists first the sensors that set it off.
        latest = self._statistic.residuals[:count]
        latest = latest[~latest["failed"] & np.isin(latest["sensor"], sensors)]
        seen = latest["sensor"][np.argsort(-np.abs(latest["deviation"]), kind="stable")]
        fallback = table.support(trigger.row).tolist() if trigger.row >= 0 and not sensors.size else []
        fault.moved = tuple(
            dict.fromkeys([*trigger.sensors.tolist(), *seen.tolist(), *fault.moved, *fallback])
        )
        return self._advance(fault, Finding.ALARM, cycle)

    def new_fault(self, onset: int, cycle: int, key: int | None = None) -> Fault:
        """Add a fault that watches nothing yet. Only one that is being restored has a `key` already."""
        key = self.numbers.take() if key is None else key
        self.faults.append(Fault(key, onset, cycle, cycle, np.full(len(self._owners), -1)))
        return self.faults[-1]

    def accept(self, fault: Fault, cycle: int) -> list[Event]:
        """Clear a fault's alarm as normal operation. The fault is followed until its shifts have been measured.

        A sensor that no event has shown is freed, and raises an alarm of its own if it is wrong.
        """
        events, unshown = self._advance(fault, Finding.ACCEPTANCE, cycle), fault.evidence["told"] == 0
        for field in ("claimed", "hint", "aims"):
            fault.evidence[field][unshown] = 0
        self.apply_claims()
        return events + self.end(fault, cycle) if self._is_absorbed(fault, cycle) else events

    def _is_absorbed(self, fault: Fault, cycle: int) -> bool:
        """Return whether an accepted fault has stood long enough for its shifts to be measured."""
        return cycle >= fault.raised + 2 * self._settling

    def end(self, fault: Fault, cycle: int, finding: Finding = Finding.RECOVERY) -> list[Event]:
        """End a fault, free its sensors, and keep it among those that can still be answered."""
        fault.keep_peak()
        fault.example = self.example_of(fault)
        events = self._advance(fault, finding, cycle)
        self.faults.remove(fault)
        if self.directions:
            self.directions.end(fault, self.faults)
        fault.tracker = None
        self._statistic.trials.end(fault.key)
        for other in self.faults:
            other.forget(fault.claimed)
            other.next_review = 0
        self.ended.append(fault)
        self.apply_claims()
        self._ended(fault)
        return events

    def example_of(self, fault: Fault) -> Example | None:
        """Return the example that a label would make of this fault now."""
        if fault not in self.faults:
            return None
        fault.keep_peak()
        if self.directions:
            self.directions.follow(fault)
        return example_of(fault, [other for other in self.faults if other is not fault])

    def label(self, fault: Fault, name: str, cycle: int) -> list[Event]:
        fault.candidates = ((name, 1.0),)
        return self._advance(fault, Finding.LABEL, cycle)

    def rename(self, fault: Fault, cycle: int) -> list[Event]:
        """Name a fault afresh from its reads, since the label behind its name has been taken back."""
        self._advance(fault, Finding.RETRACTION, cycle)
        others = [other for other in self.faults if other is not fault]
        if self.directions:
            self.directions.follow(fault)
        self._reviewer.review(fault, others, 0.0, False, lambda _: fault.evidence["claimed"])
        self.apply_claims()
        return self._advance(fault, Finding.NAME, cycle)

    def symptoms(self, fault: Fault) -> tuple[Symptom, ...]:
        persistence = getattr(self._statistic, "persistence", self._modes[:0])
        return symptoms_of(fault, self._model, self._baseline, persistence)

    def apply_claims(self) -> None:
        """Pass the faults' claims on to the other stages. A sensor's owner is the oldest fault that claims it."""
        owners, worth = np.full(len(self._owners), NO_OWNER), np.zeros(len(self._owners))
        for fault in reversed(self.faults):
            owners[fault.claimed] = fault.key
            worth[fault.sensors] += fault.worth * (
                (1.0 if fault.is_named else 3.0) / max(fault.worth.sum(), 1e-9)
            )
        self.follow_up.set_worth(worth)
        if (owners != self._owners).any():
            self._statistic.forget(self._baseline.set_owners(owners))
            self._claims_changed()
        if self._fitted:
            affected = owners != NO_OWNER
            for fault in self.faults:
                if fault.ratio_row >= 0:
                    affected[self._table.support(fault.ratio_row)] = True
            if (affected != self._affected).any():
                self._affected = affected
                self._affected_changed(affected)

    def _start_from(self, fault: Fault, trigger: Trigger) -> None:
        """Set a new fault's prior from its trigger, and note whether it is a relapse.

        The prior is kept mild, since the statistics assume a size, and overstate their case if the fault has another.
        """
        table = self._table
        fault.trigger = table.rows[trigger.row].name if trigger.row >= 0 else UNKNOWN
        behind = trigger.log_r - trigger.log_r.max(initial=-np.inf)
        for row in np.flatnonzero(behind > -2 * TRIGGER_ODDS)[np.argsort(behind[behind > -2 * TRIGGER_ODDS])]:
            fault.prior[table.rows[row].name] = float(behind[row])
        for earlier in self.ended:
            lately = earlier.event and 0 <= fault.raised - earlier.event.cycle < RELAPSE_CYCLES
            if (
                earlier.event
                and lately
                and earlier.state == State.RECOVERED
                and np.isin(earlier.claimed, fault.claimed).any()
            ):
                fault.relapses = min(earlier.relapses + 1, 3)
                # An alarm that chatters gets an off-delay (ISA-18.2), of twice the lull that it cleared in.
                if fault.raised - earlier.event.cycle <= CHATTER_CYCLES:
                    fault.off_delay = min(2 * (fault.raised - earlier.recovering), LONGEST_OFF_DELAY)

    def _try_ratio_rows(self, fault: Fault, trigger: Trigger, sensors: Indices) -> None:
        """Give this fault the rows that keep their own likelihood ratio, unless they are naming another fault.

        Such a row, for example a mode filter, can follow only one fault at a time.
        """
        table, modes = self._table, self._modes
        if not modes.size or not table.by_ratio.any():
            return
        concerned = np.union1d(sensors, table.support(trigger.row)) if trigger.row >= 0 else sensors
        kept = np.isin(modes["owner"], [one.key for one in self.faults if one.ratio_row >= 0 or one is fault])
        rows = np.flatnonzero(table.by_ratio & table.touching(concerned) & ~kept)
        if rows.size:
            self._statistic.trials.begin(rows, fault.key)
            if self._filters:
                self._filters.try_on(fault.key)

    def _follow(self, fault: Fault, count: int, cycle: int) -> None:
        """Add the cycle's residuals to a fault's evidence and to its three sequential tests."""
        own = self._statistic.trials.take_latest(fault.ratio_row) if fault.ratio_row >= 0 else math.nan
        if not fault.recovery:
            fault.recovering = cycle
        fault.confirmation, fault.change, fault.recovery = advance_tests(
            fault.evidence,
            fault.slots,
            self._statistic.residuals,
            count,
            cycle,
            len(fault.moved),
            self._budget,
            own,
            cycle - fault.raised,
            fault.relapses,
            (fault.confirmation, fault.change, fault.recovery),
        )
        if fault.change > CHANGED:
            fault.next_review = min(fault.next_review, fault.reviewed + LONGEST_REVIEW)

    def _has_recovered(self, fault: Fault, cycle: int) -> bool:
        return (
            fault.recovery >= recovery_threshold(cycle - fault.raised, fault.relapses)
            and cycle - fault.recovering >= fault.off_delay
            and not self._persists(fault, cycle)
        )

    def _persists(self, fault: Fault, cycle: int) -> bool:
        """Return whether some sensors are plainly still wrong, or were at their last read and have not been reread."""
        evidence = fault.evidence
        wrong = evidence["persisting"] > 1.5 * RECOVERY_CAP
        if cycle - fault.recovering >= self._settling:
            # One healthy read in five leaves the sum that high, so a single read counts only if it is decisive.
            since = np.where(evidence["latest"] < RECOVERY_CAP, evidence["read_before"], evidence["read_at"])
            wrong &= since > fault.recovering
        # Where the fault could not show at the last read, nothing says that it is over.
        wrong |= evidence["away"] & (evidence["persisting"] > RECOVERY_CAP / 2)
        return bool(wrong.sum() > PERSISTING_SHARE * evidence["claimed"].sum())

    def _review(self, fault: Fault, cycle: int) -> list[Event]:
        """Review a fault and schedule its next review. Then split it, or publish any news of its name or growth."""
        quiet, others = cycle - fault.grew, [other for other in self.faults if other is not fault]
        youth = max(1 - (cycle - fault.raised) / (2 * self._settling), 0.0)
        spreading, reachable = (
            self._association.spreading,
            partial(self._association.reachable, quiet=quiet, is_young=youth > 0),
        )
        if self.directions:
            self.directions.follow(fault)
        review = self._reviewer.review(fault, others, youth, quiet < spreading, reachable)
        fault.keep_peak()
        pause = max((cycle - fault.raised) // REVIEW_BACKOFF, fault.sensors.size // SENSORS_A_PAUSE)
        settled = fault.explained and fault.rival_since < 0 and fault.change <= CHANGED
        longest = LONGEST_REVIEW * max(SETTLED_REVIEWS if settled else 1, len(self.faults) // FAULTS_A_PAUSE)
        fault.next_review, fault.reviewed, fault.change = cycle + 1 + min(pause, longest), cycle, 0.0
        if quiet > spreading and fault.ratio_row < 0:
            self._statistic.trials.end(fault.key)
        events: list[Event] = []
        parts = []
        if (
            fault.state in (State.CONFIRMED, State.ISOLATED)
            and review.movement.parts > 1
            and fault.recovery < 1
        ):
            parts = separate_modes(self._table, fault, review.rivals, review.movement, self._model.catch_all)
        if 1 < len(parts) <= MOST_FAULTS - len(others):
            events += self._part(fault, parts, cycle)
        elif fault.event and fault.stands:
            finding = news_in(fault, review.verdict, cycle, self._settled_at(fault))
            verdict = review.verdict if finding else None
            growth = self._growth(fault, youth > 0)
            if growth and not (finding or fault.is_recovering) and self._may_publish_growth(fault, cycle):
                finding, verdict = Finding.GROWTH, self._vouched_verdict(fault)
            events += self._advance(fault, finding, cycle, growth, verdict) if finding else []
        self.apply_claims()
        return events

    def _growth(self, fault: Fault, is_young: bool) -> Growth | None:
        """Return how the fault has grown since its last event, if it has."""
        sizes, foreseen, told = self._sizes(fault), None, fault.evidence["told"]
        unmeasured = (told > 0) & (is_young | (fault.evidence["count"] < RECENT_READS))
        # A sensor's first few reads say little of its size.
        told[unmeasured] = np.maximum(told, sizes)[unmeasured]
        is_gaining = (fault.evidence["claimed"] & (told == 0)).any()
        # A mode implies its sensors only to someone who has been told its name.
        is_implied = fault.explained and fault.event is not None and fault.event.mode == fault.name
        if is_gaining and fault.row >= 0 and (is_implied or self._table.family[fault.row] >= 0):
            foreseen = np.isin(fault.sensors, reach_of_mode(self._table, fault))
        return growth_of(fault, sizes, foreseen)

    def _may_publish_growth(self, fault: Fault, cycle: int) -> bool:
        """Return whether an event about growth is due, and if so start the next pause.

        The pause doubles with each such event, so that a spreading fault does not flood its subscribers.
        """
        first = math.ceil(2 * self._settling)
        due = max(fault.raised + first, fault.grown_at + fault.pause)
        if cycle < due:
            fault.next_review = min(fault.next_review, due)
            return False
        has_rested = cycle > due + LONGEST_PAUSE
        fault.grown_at, fault.pause = (
            cycle,
            min(max(2 * fault.pause * (not has_rested), first), LONGEST_PAUSE),
        )
        return True

    def _sizes(self, fault: Fault) -> Floats:
        return sizes_of(fault.evidence, self._baseline.screens[["deviation", "variance"]][fault.sensors])

    def _settled_at(self, fault: Fault) -> float:
        """Return the cycle from which the fault may be named, as the sweep has had time to find its other sensors."""
        if not self._model.catch_all:
            return 0.0
        is_by_example = fault.name != UNKNOWN and fault.name not in self._written
        if is_by_example and fault.tracker and fault.tracker.is_covered:
            # The sweep has been everywhere already.
            return fault.raised + self._settling / 2
        spread_for = min(fault.grew + self._settling / 2, fault.raised + 2 * self._settling)
        return max(spread_for, fault.raised + self._settling)

    def _part(self, fault: Fault, parts: list[dict[int, float]], cycle: int) -> list[Event]:
        """Split a fault. It keeps the part whose name it has published, and each other part becomes a new fault."""
        table, events = self._table, []
        published = fault.event.mode if fault.event else UNKNOWN
        parts.sort(key=lambda part: all(table.rows[row].name != published for row in part))
        whole = fault.evidence.copy()
        for part in parts:
            one = fault if part is parts[0] else self.new_fault(max(fault.onset, fault.grew), cycle)
            one.watch(fault.sensors)
            one.evidence[:], one.row, one.next_review = whole, next(iter(part)), cycle + 1
            one.evidence["told"] *= one is fault
            one.tracker = fault.tracker and fault.tracker.copy()
            one.evidence["claimed"] = one.evidence["hint"] = one.evidence["fitted"] = one.evidence["aims"] = 0
            for row, size in part.items():
                slots = one.slots[table.support(row)]
                one.evidence["claimed"][slots] = True
                one.evidence["fitted"][slots] += size * table.shift[table.entries(row)]
            one.trigger, one.moved = table.rows[one.row].name, tuple(table.support(one.row).tolist())
            one.prior, one.row_priors, one.candidates = {one.trigger: 0.0}, None, ((one.trigger, 0.5),)
            if one is not fault:
                events += self._advance(one, Finding.ALARM, cycle)
        return events

    def _advance(
        self,
        fault: Fault,
        finding: Finding,
        cycle: int,
        growth: Growth | None = None,
        verdict: Verdict | None = None,
    ) -> list[Event]:
        """Move the fault through TRANSITIONS, and return the event that this calls for, if any.

        The event carries the `verdict`, or else the fault's leading candidate.
        """
        fault.state, kind = TRANSITIONS[fault.state, finding]
        if kind is None:
            return []
        if kind == "cleared" and fault.event:
            fault.event = replace(
                fault.event, event=kind, cycle=cycle, accepted=finding == Finding.ACCEPTANCE, reason=None
            )
            return [fault.event]
        names, confidence = verdict or ((fault.name,), fault.candidates[0][1])
        name, one_of = (UNKNOWN, names) if len(names) > 1 else (names[0], ())
        if growth and (finding == Finding.GROWTH or not set(growth.sensors.tolist()) <= set(fault.moved)):
            fault.moved = tuple(dict.fromkeys([*growth.sensors[:MOST_SENSORS].tolist(), *fault.moved]))
        listed = np.array(fault.moved[:MOST_SENSORS], np.int64)
        sensors = tuple(self._model.sensors[sensor] for sensor in listed)
        event = Event(kind, fault.key, cycle, fault.onset, name, confidence, fault.candidates, sensors)
        event = replace(event, symptoms=self.symptoms(fault), reason=growth.reason if growth else None)
        event = replace(event, one_of=one_of, first_sensor=self._first_to_move(fault, listed))
        if name == UNKNOWN and not one_of and self.ended and (example := self.example_of(fault)):
            event = replace(
                event, like_fault=most_alike(example, self.ended, len(self._owners), self._reference)
            )
        if finding == Finding.LABEL and fault.event and (fault.is_recovering or not event.symptoms):
            event = replace(event, sensors=fault.event.sensors, symptoms=fault.event.symptoms)
        else:
            note_told(fault, self._sizes(fault), listed)
        written = self._written
        # A real hot spot is seldom exactly one patch, and the alarm must still say where.
        modes = [written[rival] for rival, _ in fault.candidates if rival in written]
        if name in written:
            event = replace(event, severity=written[name].severity, place=written[name].place)
        elif name == UNKNOWN:
            event = replace(event, place=next((mode.place for mode in modes if mode.family), None))
        fault.event = event
        return [event]

    def _first_to_move(self, fault: Fault, listed: Indices) -> str | None:
        """Return the name of the listed sensor that plainly moved before all the others, if one did."""
        if not fault.tracker or len(listed) < 2:
            return None
        healthy_at, faulty_at = fault.tracker.onsets()[:, listed]
        if np.count_nonzero(~np.isnan(faulty_at)) < 2:
            return None
        first = int(np.nanargmin(faulty_at))
        is_plain = faulty_at[first] <= np.nanmin(np.delete(healthy_at, first))
        return self._model.sensors[listed[first]] if is_plain else None

    def _vouched_verdict(self, fault: Fault) -> Verdict:
        """Return the verdict for an event about growth.

        Subscribers trust the name in any `isolated` event, so a poor guess will not do.
        """
        published = published_verdict(fault)
        if fault.is_named or published.names != (UNKNOWN,):
            return published
        if fault.name in self._written and fault.candidates[0][1] > LIKELY:
            return Verdict((fault.name,), fault.candidates[0][1])
        return Verdict((UNKNOWN,), dict(fault.candidates).get(UNKNOWN, 0.0))
