"""The monitor: plan what to read, observe it, and get events. It checks its arguments, and its assets do the work."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy import ascontiguousarray  # A look-up in `np` is slow enough to show in a small cycle.
from numpy.typing import ArrayLike

from edged.detection import site_snapshot
from edged.detection.adaptation.first_memory import with_memory
from edged.detection.answers import Answer
from edged.detection.arrays import Floats, Indices, Mask, Snapshot
from edged.detection.asset_monitor import AssetMonitor
from edged.detection.asset_monitor import Regime as Regime
from edged.detection.baseline.memory import HOURS
from edged.detection.events import Event, Symptom
from edged.detection.like_assets import LikeAssets
from edged.detection.methods import PER_SENSOR_METHODS
from edged.detection.model import Model
from edged.detection.pipeline import Pipeline
from edged.detection.planning.demand import DemandTable, Member
from edged.detection.planning.scheduler import Budget, Scheduler
from edged.detection.settings import Settings, check_horizon, check_seed, check_settings
from edged.detection.signals import Signals
from edged.detection.site import Reads, Site
from edged.detection.statistic.per_sensor import PerSensorStatistic
from edged.detection.statistic.protocol import Demand
from edged.detection.threshold import find_threshold
from edged.errors import InputError

_FLOAT = np.dtype(np.float64)


class AssetState(NamedTuple):
    """One asset's log statistic and threshold."""

    name: str
    statistic: float
    threshold: float
    standing: int  # The number of its standing faults.


class Monitor:
    """Watches a model's sensors, `budget` reads a cycle, with a false alarm every so many cycles on average.

    `top_modes` is the paper's Ks. The threshold is searched for unless it is given. That search assumes the
    method's own plans, so once other sensors are read, the safe bound takes its place.

    A model from `edged fit` goes on learning from quiet operation, and its threshold follows the scores, unless
    one is given. `adapt` turns that off, or turns it on for another model.

    A model's assets are watched apart, and share the budget and the false alarms.

    With a `quiet_budget`, which may be a fraction, it reads so many a cycle on average while nothing is suspected.

    >>> model = Model.gaussian([0, 0, 0], [1, 1, 1], modes={"leak": [2, 0, 0], "jam": [0, 2, 2]})
    >>> monitor = Monitor(model, budget=1, false_alarm_every=2000)
    >>> row, events = np.array([2.0, 0.0, 0.0]), []
    >>> while not events:
    ...     events = monitor.observe(row[monitor.plan()])
    >>> events[0].event, events[0].mode
    ('raised', 'leak')
    """

    def __init__(
        self,
        model: Model,
        budget: int,
        false_alarm_every: float,
        method: str = "informed",
        seed: int = 0,
        top_modes: int = 3,
        rule: str | None = None,
        threshold: float | None = None,
        adapt: bool | None = None,
        quiet_budget: float | None = None,
    ) -> None:
        check_horizon(false_alarm_every)
        quiet_budget = None if quiet_budget == budget else quiet_budget
        settings = Settings(budget, method, top_modes, rule, quiet_budget=quiet_budget)
        check_settings(model, settings)
        if adapt and method in PER_SENSOR_METHODS:
            raise InputError(f"method {method!r} is a published baseline and cannot adapt; use `informed`")
        check_seed(seed)
        self.model, self.budget, self.method = model, int(budget), method
        self.false_alarm_every, self.quiet_budget, self.cycle = false_alarm_every, quiet_budget, 0
        self._site: Site | None = None
        self._demand: DemandTable | None = None  # A single asset has one only once it is asked for.
        self._scheduler: Scheduler | None = None
        if len(model.assets) > 1 and method not in PER_SENSOR_METHODS:
            self._site = Site(model, settings, false_alarm_every, seed, adapt)
            self._assets, self._demand = self._site.assets, self._site.demand
        else:
            whole = model.as_one()
            pipeline = Pipeline(with_memory(whole) if adapt else whole, settings, seed, adapt is not False)
            name = model.assets[0].name if len(model.assets) == 1 else None
            self._assets = [AssetMonitor(name, pipeline, false_alarm_every)]
        self._first, self._seed = self._assets[0], seed
        if self._site or quiet_budget:
            budgets = [Budget(settings.reads(model), "reads", [0])]
            budgets += [Budget(quiet_budget, "reads", [0], is_quiet=True)] if quiet_budget else []
            self._scheduler = Scheduler([np.arange(len(model.sensors))], budgets)
            self._scheduler.load_kernels(self.demand())
        self._like_assets = LikeAssets(self._assets, model.assets if self._site else ())
        self._share(range(len(self._assets)))
        self._signals = Signals(model) if model.counters or model.angles else None
        self._planned: Indices | None = None
        # The safe threshold, which replaces a searched one if unplanned sensors are read.
        self._bound: float | None = None
        if threshold is not None:
            self.threshold = threshold
        elif not (self._scheduler or self._first.pipeline.fitted):
            bound = self.threshold
            self.threshold = find_threshold(whole, budget, false_alarm_every, method, top_modes, rule)
            self._bound = bound

    @property
    def statistic(self) -> float:
        """The log statistic. With several assets, it is that of the asset which is nearest to its threshold."""
        return self._nearest().statistic

    @property
    def threshold(self) -> float:
        """The log statistic at which an alarm is raised. It may be changed between cycles, for all assets alike."""
        return self._nearest().threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        if not isinstance(value, Real) or math.isnan(value):
            raise InputError(f"threshold must be a number, not {value!r}")
        for asset in self._assets:
            asset.set_threshold(float(value))
        self._bound = None

    def _nearest(self) -> AssetMonitor:
        return max(self._assets, key=lambda one: one.statistic - one.threshold) if self._site else self._first

    @property
    def assets(self) -> list[AssetState]:
        """Each asset's state. It is empty if there are no assets, or for a per-sensor method, which ignores them."""
        return [
            AssetState(one.name, one.statistic, one.threshold, sum(f.stands for f in one.diagnoser.faults))
            for one in self._assets
            if one.name
        ]

    @property
    def standing(self) -> list[Event]:
        """The latest event of each standing fault."""
        return [event for asset in self._assets if asset.diagnoser.faults for event in asset.standing]

    @property
    def recovering(self) -> list[int]:
        """The standing faults whose latest reads look healthy. Each clears if that lasts."""
        faults = (fault for asset in self._assets for fault in asset.diagnoser.faults)
        return [fault.key for fault in faults if fault.stands and fault.is_recovering]

    def plan(self, available: ArrayLike | None = None) -> Indices:
        """The sensors to read now, most urgent first. `available` holds a boolean for each sensor."""
        mask = None if available is None else self._mask(available)
        if self._scheduler:
            self._planned = self.plan_with(self._scheduler, mask)
        else:
            self._planned = self._first.pipeline.plan(mask)
        return self._planned.copy()

    def plan_with(self, scheduler: Scheduler, available: Mask | None = None) -> Indices:
        """Return the plan of a scheduler that has its own budgets. Pass it to `observe` as `sensors`."""
        demand = self.demand()
        suspicion = self._demand.suspicion() if self._demand and scheduler.has_quiet_budget else None
        return scheduler.plan(demand, available, suspicion)

    def observe(
        self,
        values: ArrayLike,
        sensors: ArrayLike | None = None,
        held: ArrayLike | None = None,
        hour: float | None = None,
    ) -> list[Event]:
        """End a cycle with the values of the planned sensors, or of `sensors`. NaN is a failed read.

        `held` marks the values of sensors that report only on change and have not: known, but no new readings.
        `hour` is of the week, from 0 at the start of Monday. Give it every cycle to watch the weekly schedule.
        """
        read = self._planned if sensors is None else self._indices(sensors, distinct=True)
        if read is None:
            raise InputError("call plan() before each observe(), or say which sensors were read")
        try:
            readings = ascontiguousarray(values, _FLOAT)
        except (TypeError, ValueError):
            raise InputError("values must be numbers, with NaN for a failed read") from None
        if readings.ndim != 1 or len(readings) != len(read):
            raise InputError(
                f"observe() needs {read.size} values, one a sensor read, not shape {readings.shape}"
            )
        if self._bound is not None and read is not self._planned and not self._is_planned(read):
            self.threshold = self._bound
        if hour is not None and not (isinstance(hour, Real) and 0 <= hour < HOURS):
            raise InputError(f"hour must be a number from 0 to below {HOURS}, not {hour!r}")
        marks = None if held is None else np.asarray(held)
        if marks is not None and (marks.dtype != np.bool_ or marks.shape != read.shape):
            raise InputError(f"held must hold {read.size} booleans, one a value")
        self._planned = None
        if self._signals:
            readings = self._signals.convert(read, readings)
        cycle, self.cycle = self.cycle, self.cycle + 1
        if self._site:
            return self._site.observe(
                Reads(read, readings, marks), None if hour is None else float(hour), cycle
            )
        if hour is not None:
            self._first.set_hour(float(hour))
        events = self._first.observe(read, readings, marks, cycle)
        if self._demand:
            self._demand.note_reads(0, read, cycle)
            self._demand.end_cycle()
        return events

    def accept(self, fault: int) -> list[Event]:
        """This alarm was normal operation: both it and what went before are healthy from now on.

        `fault` is an event's, standing or lately cleared. Returns its `cleared` event, if it stood.
        """
        number = self._holder_of(fault)
        return self._answered(number, self._assets[number].answers.accept(fault, self._last_cycle))

    def label(self, fault: int, mode: str) -> list[Event]:
        """This alarm was that failure: a new mode, or one more example of it, on every asset of its type.

        `fault` is an event's, standing or lately cleared. Returns its `isolated` event, if it stands.
        """
        number = self._holder_of(fault)
        return self._answered(number, self._assets[number].answers.label(fault, mode, self._last_cycle))

    def forget(self, fault: int) -> list[Event]:
        """Take back the answer to this fault, with what it taught. Returns the events of faults that are renamed."""
        number = self._holder_of(fault)
        return self._answered(number, self._assets[number].answers.forget(fault, self._last_cycle))

    @property
    def answers(self) -> list[Answer]:
        """The answers in force, asset by asset and oldest first. A later answer to a fault replaces the earlier one."""
        return [answer for asset in self._assets for answer in asset.answers.listed()]

    @property
    def answerable(self) -> list[Event]:
        """The latest event of each fault that has lately cleared, or stands."""
        return [event for asset in self._assets for event in asset.answerable]

    def symptoms(self, fault: int) -> tuple[Symptom, ...]:
        """What is wrong now with the sensors of a standing fault."""
        return self._assets[self._holder_of(fault)].symptoms(fault)

    def learned(self) -> Model:
        """A model with all that has been learned so far, to save."""
        parts = [asset.learned() for asset in self._assets]
        if len(parts) != len(self.model.assets):
            return parts[0]
        both = zip(self.model.assets, parts, strict=True)
        assets = (replace(asset, dynamics=part.dynamics, examples=part.examples) for asset, part in both)
        return replace(self.model, assets=tuple(assets))

    def drift(self) -> dict[str, float]:
        """How far each sensor's learned level is from the commissioned one, in its healthy sd."""
        return {name: drift for asset in self._assets for name, drift in asset.drift().items()}

    @property
    def context_is_new(self) -> bool:
        """Whether a context sensor is where it has never been. What depends on it is then judged leniently."""
        return any(asset.context_is_new for asset in self._assets)

    @property
    def lost_context(self) -> list[str]:
        """The context sensors that give no usable value. What depends on them is then judged only on large faults."""
        return list(dict.fromkeys(name for asset in self._assets for name in asset.lost_context))

    def regimes(self) -> list[Regime]:
        """The present regime of each group of sensors that has several."""
        return [regime for asset in self._assets for regime in asset.regimes()]

    @property
    def vouched_cycles(self) -> int | None:
        """The healthy cycles that the threshold rests on; beyond them it is extrapolated. None for written means."""
        spans = (asset.vouched_cycles for asset in self._assets)
        return min((span for span in spans if span is not None), default=None)

    def reset(self, asset: str | None = None) -> None:
        """Forget evidence and alarms, of one asset or of all. It teaches nothing, and what was learned stays.

        A reset of all counts cycles from 0 again.
        """
        numbers = range(len(self._assets)) if asset is None else [self._number_of(asset)]
        for number in numbers:
            if self._site:
                self._site.catch_up(number)
            self._assets[number].reset(self.cycle)
        if self._signals:
            self._signals.reset(slice(None) if asset is None else self.model.part_sensors[numbers[0]])
        if asset is None:
            self._planned, self.cycle = None, 0
        self._note_changes(numbers)

    def evidence(self) -> dict[str, float]:
        """The log statistic of each named mode, and of "unknown", to compare with the threshold.

        With several assets, each is that of the asset on which it is nearest to an alarm.
        """
        nearest = self._nearest()
        evidence = nearest.evidence()
        for asset in self._assets:
            if asset is not nearest and len(asset.pipeline.table):
                shift = nearest.threshold - asset.threshold if asset.threshold != nearest.threshold else 0.0
                for mode, value in asset.evidence().items():
                    evidence[mode] = max(evidence.get(mode, -math.inf), value + shift)
        return evidence

    def expected(self, sensors: ArrayLike) -> tuple[Floats, Floats]:
        """The healthy mean and standard deviation of the coming read, in the sensors' units."""
        numbers = self._indices(sensors, distinct=False)
        mean, sd = (self._site or self._first.pipeline.baseline).expected(numbers)
        return self._signals.expected(numbers, mean, sd) if self._signals else (mean, sd)

    def blind_modes(self, available: ArrayLike) -> list[str]:
        """The modes that no available sensor can see, on some asset that has them."""
        mask = self._mask(available)
        places = self.model.part_sensors if self._site else [np.arange(mask.size)]
        both = zip(self._assets, places, strict=True)
        return list(dict.fromkeys(m for one, own in both for m in one.pipeline.table.blind_modes(mask[own])))

    def demand(self) -> Demand:
        """What reads are worth now, for a scheduler with another budget. Call it in place of `plan`."""
        pipeline = self._first.pipeline
        if isinstance(pipeline.statistic, PerSensorStatistic):
            return pipeline.statistic.demand()._replace(urgent=pipeline.follow_up_reads())
        if self._demand is None:
            everything = np.arange(len(self.model.sensors))
            self._demand = DemandTable(
                [Member(pipeline, everything, 1.0)], everything.size, pipeline.mean_reads, self._seed
            )
        return self._demand.present()

    def snapshot(self) -> Snapshot:
        """The evidence, the standing faults and what has been learned, as plain arrays."""
        return site_snapshot.save(self._assets, self.cycle)

    def restore(self, snapshot: Snapshot) -> None:
        """Carry on from a snapshot, by sensor and mode name. What no longer fits is dropped silently."""
        self.reset()
        try:
            self.cycle = site_snapshot.load(snapshot, self._assets, self._like_assets)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            self.reset()
            raise InputError("the saved evidence is damaged; start afresh") from error
        for asset in self._assets:
            asset.follow_peaks()
        self._note_changes(range(len(self._assets)))

    def _is_planned(self, read: Indices) -> bool:
        """Return whether all these sensors were planned. Reading fewer is harmless, as it only slows the evidence."""
        return not read.size or (
            self._planned is not None and set(read.tolist()) <= set(self._planned.tolist())
        )

    def _holder_of(self, fault: int) -> int:
        """Return the number of the asset that knows this fault. If none does it is 0, whose answers then refuse it."""
        return next((number for number, one in enumerate(self._assets) if one.answers.knows(fault)), 0)

    def _number_of(self, asset: str) -> int:
        names = [one.name for one in self._assets if one.name]
        if asset not in names:
            nearest = difflib.get_close_matches(str(asset), names, 1)
            hint = (
                f"; did you mean {nearest[0]!r}?"
                if nearest
                else ""
                if names
                else "; the plant is watched as one"
            )
            raise InputError(f"there is no asset {asset!r}{hint}")
        return names.index(asset)

    def _answered(self, number: int, events: list[Event]) -> list[Event]:
        self._assets[number].follow_peaks()
        return self._assets[number].named(events) + self._share([number])

    def _share(self, numbers: Sequence[int]) -> list[Event]:
        """Pass these assets' labels on to others of their type. Return the events of faults that lose their name."""
        changed, events = self._like_assets.share(numbers, self._last_cycle)
        self._note_changes([*numbers, *changed])
        return events

    def _note_changes(self, numbers: Sequence[int]) -> None:
        if self._demand:
            self._demand.note_changes(numbers, self.cycle)

    @property
    def _last_cycle(self) -> int:
        return max(self.cycle - 1, 0)

    def _mask(self, available: ArrayLike) -> Mask:
        mask = np.array(available)
        if mask.dtype != np.bool_ or mask.shape != self.model.mean.shape:
            raise InputError(f"available must hold {self.model.mean.size} booleans, one a sensor")
        return mask

    def _indices(self, sensors: ArrayLike, distinct: bool) -> Indices:
        indices, count = np.asarray(sensors), self.model.mean.size
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise InputError("sensors must be a flat array of whole numbers")
        planned = self._planned
        if planned is not None and indices.dtype == planned.dtype and indices.tobytes() == planned.tobytes():
            return planned
        numbers = indices.tolist()
        if numbers and not 0 <= min(numbers) <= max(numbers) < count:
            raise InputError(f"sensors must be from 0 to {count - 1}")
        if distinct and len(set(numbers)) < len(numbers):
            raise InputError("a sensor is listed twice; give each one value a cycle")
        return indices.astype(np.int64)
