"""Runs one asset: its pipeline, its threshold, and the answers to its alarms."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.detection.answers import Answers
from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.events import UNKNOWN, Event, Symptom
from edged.detection.formats import PEAKS
from edged.detection.model import Model
from edged.detection.pipeline import Pipeline
from edged.detection.tuning import PEAK_WINDOW


class Regime(NamedTuple):
    """Which of its known regimes one group of sensors is in."""

    sensors: tuple[str, ...]
    state: int  # The number of the present regime.
    states: int  # How many regimes the group has.
    cycles: int  # The cycles for which it has been in this one.
    accepted: bool  # Whether an operator added this regime.


class AssetMonitor:
    """Watches one asset, whose sensors are numbered within it.

    `name` is None in a plant with no assets. `false_alarm_every` is in cycles, and is for this asset alone.
    """

    def __init__(self, name: str | None, pipeline: Pipeline, false_alarm_every: float) -> None:
        pipeline.load_kernels()
        pipeline.reset()
        self.name, self.pipeline, self.answers = name, pipeline, Answers(pipeline)
        self.diagnoser, self._adaptation = pipeline.diagnoser, pipeline.adaptation
        self._false_alarm_every, self._follows = false_alarm_every, self._adaptation is not None
        if self._adaptation:
            self._adaptation.peaks.window = max(PEAK_WINDOW, int(PEAKS * false_alarm_every))
        self.statistic = -math.inf
        self.threshold = pipeline.threshold(false_alarm_every)
        """The safe bound, or what a fitted model's scores call for, until one is set."""
        self._unread_cycles = 0

    @property
    def own_sensors(self) -> list[str]:
        """The names of its sensors, without the context that another asset watches."""
        borrowed = self.pipeline.settings.borrowed
        return [name for number, name in enumerate(self.pipeline.model.sensors) if number not in borrowed]

    def set_threshold(self, value: float) -> None:
        """Fix the threshold, so that it no longer follows what is learned."""
        self.threshold, self._follows = value, False

    def follow_peaks(self) -> None:
        """Recompute the threshold from the healthy peaks, unless it has been fixed."""
        if self._follows:
            self.threshold = self.pipeline.threshold(self._false_alarm_every)

    def observe(self, sensors: Indices, values: Floats, held: Mask | None, cycle: int) -> list[Event]:
        """Take one cycle's reads through all the stages, and return the events. `cycle` is the monitor's."""
        pipeline, diagnoser, adaptation = self.pipeline, self.diagnoser, self._adaptation
        if held is None:
            statistic = self.statistic = pipeline.update(sensors, values)
        else:
            declared = pipeline.baseline.screens["declared"]
            declared[sensors] = held
            statistic = self.statistic = pipeline.update(sensors, values)
            declared[sensors] = False
        if statistic < self.threshold and not diagnoser.faults:
            if adaptation and self._end_cycle():
                self.follow_peaks()
            return []
        trigger = pipeline.trigger(self.threshold) if statistic >= self.threshold else None
        if trigger and diagnoser.drop_if_accepted(trigger):
            trigger = None
        before, events = len(diagnoser.faults), diagnoser.observe(len(sensors), cycle)
        has_ended = len(diagnoser.faults) < before
        if trigger:
            events += diagnoser.open(trigger, len(sensors), cycle)
        if adaptation and (self._end_cycle() or has_ended):
            self.follow_peaks()
        return self.named(events) if events else events

    def _end_cycle(self) -> bool:
        assert self._adaptation
        cycles, self._unread_cycles = 1 + self._unread_cycles, 0
        return self._adaptation.end_cycle(cycles)

    def pass_time(self, cycles: int) -> None:
        """Let this many cycles go by, in which none of the asset's sensors was read."""
        self.pipeline.pass_time(cycles)
        self._unread_cycles += cycles

    def note_context(self, sensors: Indices, values: Floats) -> None:
        """Take one cycle in which only the asset's borrowed context was read."""
        self.pipeline.note_context(sensors, values)
        self._unread_cycles += 1

    def set_hour(self, hour: float) -> None:
        if self.pipeline.fitted:
            self.pipeline.fitted.set_hour(hour)

    def named(self, events: Iterable[Event]) -> list[Event]:
        """Return the events with this asset's name on them."""
        return [replace(event, asset=self.name) for event in events] if self.name else list(events)

    def reset(self, cycle: int) -> None:
        self.pipeline.reset(cycle)
        if self._adaptation:
            self._adaptation.drop_waiting(np.ones(len(self.pipeline.model.sensors), bool))
        self.follow_peaks()
        self.statistic = -math.inf

    @property
    def standing(self) -> list[Event]:
        return self.named(fault.event for fault in self.diagnoser.faults if fault.event and fault.stands)

    @property
    def answerable(self) -> list[Event]:
        return self.named(one.event for one in (*self.diagnoser.ended, *self.diagnoser.faults) if one.event)

    def symptoms(self, fault: int) -> tuple[Symptom, ...]:
        found = (one for one in self.diagnoser.faults if one.key == fault and one.stands)
        return next(map(self.diagnoser.symptoms, found), ())

    def evidence(self) -> dict[str, float]:
        evidence, trends = self.pipeline.statistic.evidence(), self.pipeline.trend_statistic()
        return evidence | {UNKNOWN: trends} if trends > evidence.get(UNKNOWN, -math.inf) else evidence

    def learned(self) -> Model:
        """Return the asset's model with all that it has learned, but without the examples of other assets."""
        model, examples = self.pipeline.model, self.answers.own_examples
        model = model if examples == model.examples else replace(model, examples=examples)
        if not (self._adaptation and model.dynamics):
            return model
        memory = self._adaptation.memory(self.pipeline.mean_reads)
        return replace(model, dynamics=replace(model.dynamics, memory=memory))

    def drift(self) -> dict[str, float]:
        model, fitted = self.pipeline.model, self.pipeline.fitted
        levels = fitted.memory.sensors["level"] if fitted and fitted.memory else np.zeros(len(model.sensors))
        drift = dict(zip(model.sensors, levels.tolist(), strict=True))
        for number in model.context:
            del drift[model.sensors[number]]
        return drift

    @property
    def context_is_new(self) -> bool:
        fitted = self.pipeline.fitted
        return bool(self.pipeline.model.context) and fitted is not None and fitted.context_is_new()

    @property
    def lost_context(self) -> list[str]:
        model, fitted = self.pipeline.model, self.pipeline.fitted
        return [model.sensors[n] for n in fitted.lost_context()] if fitted and model.context else []

    def regimes(self) -> list[Regime]:
        fitted, accepts, found = self.pipeline.fitted, self.pipeline.accepts, []
        if not (fitted and fitted.memory and accepts):
            return []
        for group in np.flatnonzero(fitted.memory.groups["states"] > 1).tolist():
            members = np.flatnonzero(fitted.memory.sensors["group"] == group)
            regime = fitted.operation.regimes[group]
            names, state = tuple(self.pipeline.model.sensors[one] for one in members), int(regime["state"])
            cycles = int(fitted.clock["cycle"] - regime["since"]) if regime["stamp"] else 0
            states = int(fitted.memory.groups["states"][group])
            found.append(Regime(names, state, states, cycles, accepts.is_accepted(members, state)))
        return found

    @property
    def vouched_cycles(self) -> int | None:
        if self._adaptation:
            return self._adaptation.peaks.span
        dynamics = self.pipeline.watched.dynamics
        return int(dynamics.checked_cycles.max(initial=0)) if dynamics else None
