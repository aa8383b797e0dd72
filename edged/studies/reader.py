"""Plans a monitor's reads as the daemon would, with no device, and adds up what they would cost."""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from edged.config.amounts import Amount, QuietAmount, Requests, Span, amount_text
from edged.config.budget import budget_of
from edged.config.detector import DetectorSpec, spec_of
from edged.config.min_gaps import MinGaps
from edged.config.planner import BudgetPlanner
from edged.config.plant import Config
from edged.config.room import GatesFor, Room, with_whole_requests
from edged.config.source_map import SourceMap, Spending
from edged.detection.arrays import Indices, Mask
from edged.detection.model import Model
from edged.detection.monitor import Monitor
from edged.detection.settings import Settings, check_settings
from edged.errors import InputError
from edged_drivers.shared.text.durations import format_duration


@dataclass(frozen=True)
class Setting(DetectorSpec):
    """A monitor to be tried, with the config whose budgets and costs it reads within, if there is one."""

    config: Config | None = None
    is_plain: bool = True
    """Whether one count of reads says it all, so that the monitor's own planner serves."""

    @classmethod
    def of(cls, spec: DetectorSpec, config: Config | None = None) -> "Setting":
        given = {field.name: getattr(spec, field.name) for field in fields(DetectorSpec)}
        is_plain = budget_of(config).is_plain if config else not spec.quiet_budget
        return cls(**given, config=config, is_plain=is_plain)

    @classmethod
    def for_config(cls, config: Config, model: Model) -> "Setting":
        return cls.of(spec_of(config, model, *budget_of(config).read_counts), config)

    def check(self) -> None:
        """Raises InputError now, and not when its monitor is made."""
        settings = Settings(
            self.budget, self.method, self.top_modes, self.rule, quiet_budget=self.quiet_budget
        )
        check_settings(self.model, settings)

    def on_budget(self, budget: Amount | None, quiet: QuietAmount | None = None) -> "Setting":
        """As `Config.on_budget`."""
        if not (budget or quiet):
            return self
        if not self.config:
            if isinstance(budget, Span | Requests) or isinstance(quiet, Span | Requests):
                raise InputError(
                    "a budget in bus time or requests needs --config, which says what a request costs"
                )
            reads = budget or self.budget
            return self.of(replace(self, budget=reads, quiet_budget=None if quiet == reads else quiet))
        config = self.config.on_budget(budget, quiet)
        spec = spec_of(config, self.model, *budget_of(config, reserve_gate=not budget).read_counts)
        reads = budget if isinstance(budget, int) else spec.budget
        return self.of(replace(self, budget=reads, quiet_budget=spec.quiet_budget), config)

    def keys(self, key: Literal["budget", "quiet_budget"]) -> dict[str | None, Amount | QuietAmount]:
        """Its values in a config, by the source that has each, or None for [monitor]."""
        if not self.config:
            return {None: amount} if (amount := getattr(self, key)) else {}
        own = self.config.source_budgets if key == "budget" else self.config.source_quiet_budgets
        overall = getattr(self.config.monitor, key)
        return dict([*[(None, overall)] * bool(overall), *own.items()])

    def _text(self, key: Literal["budget", "quiet_budget"]) -> str:
        amounts, is_alone = self.keys(key), not self.config or len(self.config.sources) == 1
        texts = (
            amount_text(one) + ("" if is_alone or not name else f" on {name}")
            for name, one in amounts.items()
        )
        return ", ".join(texts)

    @property
    def budget_text(self) -> str:
        return self._text("budget") or str(self.budget)

    @property
    def quiet_text(self) -> str | None:
        return self._text("quiet_budget") or None

    def threshold(self) -> float | None:
        """The daemon's. None where the monitor sets its own. The search holds only for the monitor's own planner."""
        if self.has_own_threshold:
            return None
        return self.search() if self.is_plain else self.bound()


class Reader:
    """Works in the model's sensor numbers. Call `plan` before each cycle's reads, and `note` with those made."""

    def __init__(self, monitor: Monitor, config: Config | None = None) -> None:
        self._monitor, self._planner = monitor, None
        self.cycles, self.spent = 0, Spending()
        self._sources = sources = config and SourceMap(config)
        self.everything = Spending(len(monitor.model.sensors))
        """What reading every sensor takes, in one cycle."""
        if not (config and sources):
            return
        self.numbers = np.array([config.numbers[name] for name in monitor.model.sensors], dtype=np.int64)
        """The config's number for each of the model's sensors."""
        self._budget, self._gaps = budget_of(config), MinGaps(config)
        self._room = Room(config, sources, self._budget)
        self._columns = np.full(len(config.sensors), -1)
        self._columns[self.numbers] = np.arange(len(self.numbers))
        self.everything = sources.estimate(np.arange(len(config.sensors)))
        self._gate = np.array([config.numbers[config.suspend.sensor]] if config.suspend else [], np.int64)
        self._extras = self._gate  # What this cycle reads besides what the monitor sees.
        if not self._budget.is_plain and monitor.method != "oracle":
            self._planner = BudgetPlanner(config, sources, self._budget, self._columns)

    def plan(self, present: Mask | None = None) -> Indices:
        """`present` marks the sensors that could give a value; None means all."""
        if not self._planner:
            return self._monitor.plan(present)
        return self._planner.plan(self._monitor, self._available(present))

    def rested(self) -> Mask | None:
        """By the config's numbers, the sensors whose `min_gap` has passed. None means all."""
        return self._gaps.ready()

    def _available(self, present: Mask | None) -> Mask | None:
        if (rested := self.rested()) is None:
            return present
        return rested[self.numbers] if present is None else present & rested[self.numbers]

    def make_room(
        self, planned: Indices, present: Mask, for_limits: Indices, gates_for: GatesFor | None
    ) -> tuple[Indices, Indices]:
        """What the monitor sees once limits and gates have had their reads, and all that the cycle reads.

        `for_limits`, `gates_for` and the second result are in the config's numbers.
        """
        assert self._sources
        usual = self.numbers[planned]
        read = self._room.fit(usual, usual, for_limits, gates_for)
        seen = usual[np.isin(usual, read)]
        if self._budget.in_requests:
            ready = np.zeros(self._sources.count, dtype=bool)
            ready[self.numbers] = self._available(present)
            read, brought = with_whole_requests(read, ready, self._sources, self._budget)
            seen = np.concatenate([seen, brought[~np.isin(brought, seen)]])
        if self._planner:
            self._planner.note_extras(read[~np.isin(read, usual)])
        self._extras = np.union1d(read, self._gate)
        return self._columns[seen], self._extras

    def note(self, read: Indices, count_cost: bool = True) -> None:
        self.cycles += 1
        cost = Spending(len(read))
        if self._sources:
            read, extras, self._extras = self.numbers[read], self._extras, self._gate
            read = np.union1d(read, extras) if len(extras) else read
            self._gaps.note(read)
            is_priced = count_cost and self.everything.requests
            cost = self._sources.estimate(read) if is_priced else Spending(len(read))
        self.spent = self.spent.plus(cost)

    @property
    def spending(self) -> dict[str, dict[str, float]]:
        """What the cycles so far have `spent`, and what reading `everything` in each would have, as in `health`."""
        return {"spent": self.spent._asdict(), "everything": self.everything.times(self.cycles)._asdict()}

    @property
    def spent_a_cycle(self) -> Spending:
        return self.spent.times(1 / max(self.cycles, 1))


def cost_text(spent: Spending) -> str:
    """Of one cycle, in the unit that is dearest: wake-ups, bus time or reads."""
    if spent.wake_ups:
        return f"{spent.wake_ups:.3g} wake-ups"
    return format_duration(spent.bus_seconds) if spent.bus_seconds else f"{spent.reads:.3g} reads"
