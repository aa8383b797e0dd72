"""Plans a monitor's reads within a config's budgets, where one count of reads cannot express them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edged.config.budget import Budget
from edged.config.plant import Config
from edged.config.source_map import SourceMap
from edged.detection.arrays import Indices, Mask
from edged.detection.monitor import Monitor
from edged.detection.planning import scheduler
from edged_drivers.contract import Block


class BudgetPlanner:
    """Works in the model's sensor numbers; `columns` gives them for the config's, with -1 for none."""

    def __init__(self, config: Config, sources: SourceMap, budget: Budget, columns: Indices) -> None:
        self._drivers, self._budget, self._column_of = sources.drivers, budget, columns
        self._columns = {name: columns[sensors] for name, sensors in sources.sensors.items()}
        self._priced = {name: group for group, name in enumerate(self._columns) if name in budget.priced}
        self._costs: dict[str, Sequence[Block]] = {}
        gaps = np.full(columns.max() + 1, math.inf)
        for sensor, column in zip(config.sensors, columns.tolist(), strict=True):
            if column >= 0:
                gaps[column] = sensor.longest_gap(config.monitor.cycle)
        groups = [own[own >= 0] for own in self._columns.values()]
        self._scheduler = scheduler.Scheduler(groups, _budgets(config, budget), gaps)
        for name in self._priced:
            self._update_costs(name, budget.blocks(name, config.sources[name].unopened_driver))

    def plan(self, monitor: Monitor, available: Mask | None) -> Indices:
        for name in self._priced:
            self._update_costs(name, self._budget.blocks(name, self._drivers[name]))
        return monitor.plan_with(self._scheduler, available)

    def note_extras(self, sensors: Indices) -> None:
        """These, in the config's numbers, were read besides the plan."""
        columns = self._column_of[sensors]
        self._scheduler.note_extras(columns[columns >= 0])

    def _update_costs(self, source: str, costs: Sequence[Block]) -> None:
        if not costs or costs is self._costs.get(source):
            return
        self._costs[source] = costs
        modelled = self._columns[source] >= 0
        position = (np.cumsum(modelled) - 1).tolist()
        kept = [replace(block, points=[position[p] for p in block.points if modelled[p]]) for block in costs]
        self._scheduler.set_blocks(self._priced[source], [block for block in kept if block.points])


def _budgets(config: Config, budget: Budget) -> list[scheduler.Budget]:
    group = {name: number for number, name in enumerate(config.sources)}
    budgets = [scheduler.Budget(limit, "seconds", [group[name]]) for name, limit in budget.priced.items()]
    budgets += [scheduler.Budget(reads, "reads", [group[name]]) for name, reads in budget.reads.items()]
    if budget.reads:
        budgets.append(scheduler.Budget(budget.shared_reads, "reads", [group[name] for name in budget.reads]))
    for quiet in budget.quiet:
        groups = [group[name] for name in quiet.sources]
        budgets.append(scheduler.Budget(quiet.limit, "seconds" if quiet.is_priced else "reads", groups, True))
    return budgets
