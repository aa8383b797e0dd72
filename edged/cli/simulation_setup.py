"""Settles what `edged simulate` runs, from a scenario or a config and the options that overrule it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from edged.cli.replay_setup import cycles_of, model_of
from edged.config.amounts import Amount, QuietAmount
from edged.config.budget import budget_of
from edged.config.load import load_config
from edged.detection.methods import METHODS, STEADY_METHODS
from edged.detection.settings import check_horizon
from edged.errors import InputError
from edged.studies.reader import Setting
from edged.studies.scenarios import scenario
from edged.studies.simulation import Design, is_drawn

LARGEST_SIZE = 1000.0
_FITTED_DESIGN = Design(runs=200, horizon=1000)  # Its cycles cost some hundred times more.


@dataclass(frozen=True)
class Subject:
    name: str
    spec: Setting
    cycle: float | None = None
    """Seconds, for a config."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, name: str | None, config: Path | None, every: str | None, top_modes: int | None, rule: str | None
    ) -> "Subject":
        if name is not None and config is None:
            subject = cls(name, Setting(scenario(name), 200 if name == "camera" else 10, 2000))
        elif config is not None and name is None:
            subject = cls._configured(config)
        else:
            raise InputError("give either --scenario, such as rows or splines, or --config")
        spec = subject.spec
        spec = replace(spec, top_modes=top_modes or spec.top_modes, rule=rule or spec.rule)
        if every is not None:
            if subject.cycle is None and not every.strip().isdecimal():
                raise InputError(
                    "--false-alarm-every: a scenario has no clock, so give a whole number of cycles"
                )
            spec = replace(spec, false_alarm_every=cycles_of(every, subject.cycle))
        check_horizon(spec.false_alarm_every)
        return replace(subject, spec=spec)

    @classmethod
    def _configured(cls, path: Path) -> "Subject":
        config, notes = load_config(path), list[str]()
        model, budget = model_of(config, None, notes), budget_of(config)
        if any(
            len(points) > 1
            for name in budget.reads
            for points in config.sources[name].unopened_driver.requests()
        ):
            notes.append(
                "a budget of reads takes no account of requests, so one method may use more of the bus than another; "
                "to compare them at equal cost, give --budget in bus time or requests"
            )
        if not model.mode_names:
            notes.append(
                'with no modes, a fault moves one sensor by the shift, and "unknown" is its right name'
            )
        if any(part.dynamics for part in model.parts):
            notes.append(
                "readings are drawn from the fitted model, which is tamer than the plant; try `edged replay` too"
            )
        spec = Setting.for_config(config, model)
        if spec.is_site:
            notes.append("each asset has its own threshold, and the first's is shown; none is ever suspended")
        return cls(config.monitor.name, spec, config.monitor.cycle, tuple(notes))

    @property
    def title(self) -> str:
        model = self.spec.model
        return (
            f"{self.name}: {len(model.sensors):,} sensors, {len(model.mode_names):,} modes, "
            f"asked for a false alarm every {self.spec.false_alarm_every:,} cycles"
        )

    def specs(
        self, methods: Sequence[str], budgets: Sequence[tuple[Amount | None, QuietAmount | None]]
    ) -> list[Setting]:
        own = self.spec
        methods = [method.lower() for method in methods] or (
            [own.method] if self.cycle else ["informed", "mtssrp"]
        )
        specs = []
        for method in dict.fromkeys(METHODS if "all" in methods else methods):
            for budget in dict.fromkeys(budgets):
                spec = replace(own, method=method).on_budget(*budget)
                if method in STEADY_METHODS:
                    spec = replace(spec, quiet_budget=None)
                spec.check()
                specs.append(spec)
        return specs

    def sizes(self, shifts: Sequence[float]) -> list[float]:
        for shift in shifts:
            if not abs(shift) <= LARGEST_SIZE:
                raise InputError(
                    f"--shift is a multiple of each mode's own, at most {LARGEST_SIZE:g}, not {shift}"
                )
        return list(dict.fromkeys(shifts)) or ([0.5, 1.0, 2.0] if self.cycle else [0.5, 0.8, 1.0, 2.0])

    def design(
        self,
        specs: Sequence[Setting],
        runs: int | None,
        change: int | None,
        horizon: int | None,
        faults: int,
        healthy: int | None,
        seed: int,
    ) -> Design:
        model = self.spec.model
        if faults > (most := len(model.mode_names) or len(model.sensors)):
            raise InputError(f"{faults} faults at once need as many modes, and there are {most}")
        usual = _FITTED_DESIGN if any(map(is_drawn, specs)) else Design()
        if change is None:
            # On a quiet budget the sweep may be long, and the fault must be able to come at any point of it.
            sweeps = [2 * len(model.sensors) / spec.quiet_budget for spec in specs if spec.quiet_budget]
            change = min(round(max([usual.change, *sweeps])), self.spec.false_alarm_every // 10)
        return Design(runs or usual.runs, change, horizon or usual.horizon, faults, healthy, seed)
