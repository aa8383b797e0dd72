"""Runs the stages that watch one asset, in their order: baseline, statistic, diagnoser and adaptation.

The stages are wired together here. What one needs of another it is given as an argument or a callback.
"""

import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from edged.detection.adaptation.accepts import Accepts
from edged.detection.adaptation.online import Adaptation
from edged.detection.adaptation.peaks import Peaks, fitted_threshold
from edged.detection.arrays import Bytes, Floats, Indices, Mask, Records, Section
from edged.detection.baseline.distributions import standardise
from edged.detection.baseline.fitted import FittedBaseline
from edged.detection.baseline.gaussian import GaussianBaseline, score_gaussian
from edged.detection.baseline.mode_filters import advance_modes
from edged.detection.baseline.residuals import NO_OWNER, SUPPLIED, Baseline
from edged.detection.diagnosis.diagnoser import Diagnoser, FaultNumbers, Listeners
from edged.detection.diagnosis.fault import Fault, Finding, State
from edged.detection.diagnosis.related import related_sets
from edged.detection.hypotheses import Hypotheses
from edged.detection.kernel import bound, lean_kernel
from edged.detection.methods import PER_SENSOR_METHODS
from edged.detection.model import Example, Model
from edged.detection.planning.inputs import add_inputs
from edged.detection.settings import Settings, check_seed, check_settings
from edged.detection.statistic.catch_all import CATCH_ALL
from edged.detection.statistic.joint import JointStatistic
from edged.detection.statistic.modes import ModeStatistic
from edged.detection.statistic.per_sensor import PerSensorStatistic, Tuning
from edged.detection.statistic.protocol import Statistic, Trigger
from edged.detection.statistic.shiryaev_roberts import conclude, gather
from edged.detection.statistic.state import unpack

_loaded: set[object] = set()  # The kinds of pipeline whose kernels this process has already loaded.


class Pipeline:
    """The stages of one asset, whose sensors are numbered from 0.

    model : The asset's model. It must have no assets of its own.
    adapts : Whether a model with a memory learns from quiet operation.
    variant : A per-sensor method's tuning, or the name of a planning for a written covariance, to compare them.
    numbers : The source of fault numbers, which the assets of one monitor share.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        seed: int = 0,
        adapts: bool = False,
        variant: Tuning | str | None = None,
        numbers: FaultNumbers | None = None,
    ) -> None:
        check_settings(model, settings)
        check_seed(seed)
        assert not model.assets, "a pipeline watches one asset"
        self.settings, self.budget, self._seed, self._variant = settings, settings.reads(model), seed, variant
        self._choose(model)
        watched, dynamics = self.watched, self.watched.dynamics
        self.mean_reads = settings.mean_reads(model)
        # The cycles that reading every sensor once takes.
        self.sweep = sweep = len(model.sensors) / self.mean_reads
        self.fitted = (
            FittedBaseline(watched, dynamics, sweep, adapts, settings.borrowed) if dynamics else None
        )
        self.baseline: Baseline = self.fitted or GaussianBaseline(watched)
        listeners = Listeners(*map(_weakly, (self._restrict, self._stop_learning, self._fault_ended)))
        self.diagnoser = Diagnoser(
            self.baseline, self.budget, sweep, related_sets(model), numbers or FaultNumbers(), listeners
        )
        self._available: Mask | None = None
        self._everything = np.ones(len(model.sensors), bool)
        self._chosen = np.empty(self.budget, np.int64)
        self._hypotheses_statistic = -math.inf  # The latest log statistic, without the control charts.
        self._assemble()
        self.adaptation: Adaptation | None = None
        self.accepts: Accepts | None = None
        if self.fitted and self.fitted.memory and dynamics and dynamics.memory:
            self.adaptation = Adaptation(self.fitted, self.fitted.memory, self._peaks(), adapts, sweep)
            self.accepts = Accepts(self.fitted, self.fitted.memory, self.adaptation, dynamics)
        self.reads_inputs = self.adaptation is not None and settings.method == "informed"
        """Whether a planned sensor brings along the sensors that it is judged against."""
        if self.fitted:
            self._add_inputs = bound(add_inputs, self.fitted.reads, self.fitted.operation)

    def load_kernels(self) -> None:
        """Compile or load the kernels now, on a spare pipeline, so that the first cycle and alarm need not wait."""
        kind = (
            type(self.statistic),
            type(self.baseline),
            self._has_filters,
            self.reads_inputs,
            self.adaptation is None,
            self.fitted and (self.fitted.trends is None, not self.fitted.filters.blocks.sizes.size),
        )
        if kind in _loaded:
            return
        spare = Pipeline(self.model, self.settings, adapts=True)
        spare.reset()
        for cycle in range(2):
            chosen = spare.plan(None)
            spare.update(chosen, spare.baseline.expected(chosen)[0])
            spare.diagnoser.observe(len(chosen), cycle)
            spare.diagnoser.open(spare.statistic.trigger(0.0), len(chosen), cycle)
        spare.baseline.pass_time(1)
        if spare.fitted and spare.adaptation:
            spare.fitted.set_hour(0.0)
            spare.adaptation.flush()
        _loaded.add(kind)

    def _choose(self, model: Model) -> None:
        """Set `model`, and `watched`, which is the model as the chosen method sees it."""
        self.model, self.watched, self._distributions = model, model, None
        if self.settings.method in PER_SENSOR_METHODS:
            self.watched = model.flattened()
        elif not model.dynamics and model.has_covariance:
            self._distributions, self.watched = standardise(model)

    def _assemble(self) -> None:
        """Build all that depends on the modes: the table of hypotheses, the statistic, and `update`."""
        self.table = table = Hypotheses(self.watched)
        parts, variant = (self.watched, table, self.baseline, self.settings, self._seed), self._variant
        self.statistic: Statistic
        self._catch_alls = np.zeros(0, CATCH_ALL)
        if self.settings.method in PER_SENSOR_METHODS:
            self.statistic = PerSensorStatistic(*parts, variant if isinstance(variant, Tuning) else None)
        elif self._distributions:
            self.statistic = JointStatistic(
                *parts, self._distributions, variant if isinstance(variant, str) else None
            )
        else:
            self.statistic = statistic = ModeStatistic(*parts)
            self._catch_alls = statistic.state.catch_alls
            if self.fitted:
                filters, rows = self.fitted.mode_filters, statistic.modes[table.first_filter :]
                self._advance_filters = bound(advance_modes, filters.state, rows)
                self._follow_filters = statistic.filter_follower(filters.sensors, filters.state.information)
        self.update: Callable[[Indices, Floats], float] = _weakly(self._update)
        """Take one cycle's reads, and return the log statistic for a fault that is not yet standing."""
        if isinstance(self.baseline, GaussianBaseline) and type(self.statistic) is ModeStatistic:
            self.update = bound(
                _update_gaussian,
                self.statistic.packed,
                self.baseline.residuals,
                self.baseline.screens,
                self.baseline.clock,
            )
        self._has_filters = len(table) > table.first_filter
        self.diagnoser.attach(self.watched, table, self.statistic)

    def _peaks(self) -> Peaks:
        assert self.fitted and self.fitted.memory and isinstance(self.statistic, ModeStatistic)
        memory = self.model.dynamics and self.model.dynamics.memory
        assert memory
        return Peaks(memory, self.fitted.memory.sensors, self.table, self.statistic, self.mean_reads)

    def threshold(self, false_alarm_every: float) -> float:
        """Return the threshold that needs no search: from a fitted model's peaks, or else the safe bound."""
        if self.adaptation:
            return self.adaptation.peaks.threshold(false_alarm_every)
        if self.watched.dynamics:
            return fitted_threshold(self.watched.dynamics, self.mean_reads, false_alarm_every)
        return self.statistic.safe_threshold(false_alarm_every)

    def plan(self, available: Mask | None) -> Indices:
        """Return the sensors to read in the coming cycle. The next call may overwrite the array."""
        if available is not None or self._available is not None:
            before, self._available = self._available, available
            if available is None or before is None or available.tobytes() != before.tobytes():
                self._restrict()
        chosen, plan = self._chosen, self.statistic.plan
        count = self._plan_with_faults(chosen) if self.diagnoser.faults else plan(chosen, 0)
        chosen = chosen if count == self.budget else chosen[:count]
        return self._with_inputs(chosen, available) if self.reads_inputs else chosen

    def _with_inputs(self, planned: Indices, available: Mask | None) -> Indices:
        """Return a plan of the same length, in which each sensor is followed by the inputs that it needs."""
        chosen, free = np.empty_like(planned), (self._everything if available is None else available).copy()
        self._add_inputs(self._catch_alls, free, planned, chosen)
        return chosen

    def _plan_with_faults(self, chosen: Indices) -> int:
        """Fill `chosen` with the standing faults' share of the reads and then the statistic's. Return how many."""
        follow_up = self.diagnoser.follow_up
        available = self._everything if self._available is None else self._available
        share = follow_up.plan(chosen, available)
        count = self.statistic.plan(chosen, share)
        if count < self.budget:  # The faults have claimed most of the sensors.
            spare = available.copy()
            spare[chosen[:count]] = False
            count += follow_up.fill(chosen[count:], spare)
            spare[chosen[:count]] = False
            rest = np.flatnonzero(spare)[: self.budget - count]
            chosen[count : count + rest.size], count = rest, count + rest.size
        if self.reads_inputs and self.fitted and self.fitted.clock["cycle"] % 2:
            # Inputs push the last of a plan out, so the faults and the sweep take turns to go first.
            chosen[:count] = np.concatenate([chosen[share:count], chosen[:share]])
        return count

    def follow_up_reads(self) -> Indices:
        """Return the sensors that the standing faults want read in the coming cycle, best first."""
        wanted = np.empty(self.budget, np.int64)
        return wanted[
            : self.diagnoser.follow_up.plan(wanted, self._everything) if self.diagnoser.faults else 0
        ]

    def _update(self, sensors: Indices, values: Floats) -> float:
        self.baseline.score(sensors, values, self._catch_alls)
        statistic = self._hypotheses_statistic = self.statistic.update(len(sensors))
        if self._has_filters:
            self._advance_filters()
            self._follow_filters()
        return (
            max(statistic, self.trend_statistic())
            if self.fitted and self.fitted.trend_evidence
            else statistic
        )

    def pass_time(self, cycles: int) -> None:
        """Let this many cycles go by with no read, in one call."""
        assert isinstance(self.statistic, ModeStatistic)
        self.baseline.pass_time(cycles)
        self.statistic.pass_time(cycles)

    def note_context(self, sensors: Indices, values: Floats) -> None:
        """Take a cycle in which only borrowed context was read, which is evidence of nothing."""
        assert isinstance(self.statistic, ModeStatistic)
        self.baseline.score(sensors, values, self._catch_alls)
        self.statistic.pass_time(1)
        if self._has_filters:
            self._advance_filters()

    def trend_statistic(self) -> float:
        """Return the charts' evidence on the threshold's scale, where each sensor has an equal share of the prior."""
        evidence = self.fitted.trend_evidence if self.fitted else 0.0
        return evidence - math.log(len(self._everything)) if evidence else -math.inf

    def trigger(self, threshold: float) -> Trigger:
        """Return what has taken the statistic to the threshold: a hypothesis, or else a sensor's charts."""
        trigger, fitted = self.statistic.trigger(threshold), self.fitted
        if not (fitted and fitted.trends) or self._hypotheses_statistic >= threshold:
            return trigger
        sensors = np.array([fitted.trends.leader])
        symptoms, onsets = (fitted.trends.latest[field][sensors] for field in ("symptom", "onset"))
        age = max(int(fitted.clock["cycle"] - onsets[0]), 0)
        return Trigger(-1, trigger.log_r, age, sensors, np.abs(symptoms), np.sign(symptoms).astype(float))

    def reset(self, cycle: int = 0) -> None:
        """End every fault and forget all evidence. What has been learned stays."""
        for fault in list(self.diagnoser.faults):
            if self.fitted:
                self.fitted.forget_walks()
            self.diagnoser.end(fault, cycle, Finding.RESET)
        self.baseline.reset()
        self.statistic.reset()

    def set_examples(self, examples: tuple[Example, ...]) -> None:
        """Replace the model's examples, and with them the modes to look for. All the evidence is kept."""
        before = self._evidence_sections()
        self._choose(replace(self.model, examples=examples))
        self._assemble()
        self.statistic.reset()
        if self.adaptation:
            self.adaptation.set_peaks(self._peaks())
        for name, section in self._evidence_sections().items():
            section.take_from(before[name])
        self.refresh()

    def sections(self) -> dict[str, Section]:
        return self.baseline.sections() | self._evidence_sections()

    def refresh(self) -> None:
        """Rebuild what is derived from the sections, after they have been filled in."""
        self.statistic.trials.keep_only([fault.key for fault in self.diagnoser.faults])
        if self.adaptation:
            self.adaptation.peaks.restored()
        self._restrict()

    def _evidence_sections(self) -> dict[str, Section]:
        if not (self.adaptation and self.fitted):
            return self.statistic.sections()
        return self.statistic.sections() | self.adaptation.peaks.section(self.fitted.memory_labels())

    def _restrict(self) -> None:
        """Tell the statistic which sensors it may plan: those that are available and that no fault claims."""
        free = self.baseline.screens["owner"] == NO_OWNER
        self.statistic.restrict(free if self._available is None else free & self._available)

    def _stop_learning(self, sensors: Mask) -> None:
        if self.adaptation:
            self.adaptation.set_affected(sensors)

    def _fault_ended(self, fault: Fault) -> None:
        """Learn from the fault if it was false, note what accepting it would teach, and teach that if it is due."""
        if not (self.accepts and self.adaptation):
            return
        is_accepted = fault.state == State.DISMISSED and fault.event is not None and fault.event.accepted
        if fault.state == State.DISMISSED and not is_accepted:
            self.adaptation.learn_false_alarm(np.isin(np.arange(len(self._everything)), fault.shown))
        self.accepts.note(fault, stands=is_accepted)
        if is_accepted:
            self.accept(fault, stood=True)
        self.accepts.keep_only([one.key for one in self.diagnoser.ended])

    def accept(self, fault: Fault, stood: bool) -> None:
        """Teach a fault that has ended as normal operation. It `stood` if it was accepted before it cleared."""
        assert self.accepts
        taught = self.accepts.teach(fault.key, stood)
        self.statistic.forget(taught[self.baseline.screens["owner"][taught] == NO_OWNER])


def _weakly(method: Any) -> Any:
    """Return the bound method without a reference cycle, which would keep a pipeline's arrays after its last use."""
    return partial(method.__func__, weakref.proxy(method.__self__))


@lean_kernel
def _update_gaussian(
    packed: Bytes, residuals: Records, screens: Records, clock: Indices, read: Indices, values: Floats
) -> float:
    """Run the Gaussian baseline and the statistic on one cycle's reads, and return the log statistic.

    The two share one call, since for a few independent Gaussians a call costs more than the arithmetic.

    packed : The statistic's packed `State`. Updated.
    residuals, screens, clock, read, values : As in `score_gaussian`.
    """
    state = unpack(packed, residuals, packed[:0].view(SUPPLIED))
    score_gaussian(screens, residuals, clock, read, values)
    return conclude(state, gather(state, len(read)))
