"""Reads that no planner asks for: those that `max_gap` owes a historian."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged.config.budget import Budget
from edged.config.plant import Config
from edged.config.source_map import SourceMap
from edged_drivers.contract import Indices


class GapKeeper:
    """Keeps `max_gap` where the monitor's planner does not: while learning or suspended, and outside the model."""

    def __init__(self, config: Config, sources: SourceMap, budget: Budget) -> None:
        self._gaps = np.array([sensor.longest_gap(config.monitor.cycle) for sensor in config.sensors], float)
        self._slack = self._gaps - 1
        """The cycles that each sensor may still go unread."""
        self._is_owed = np.zeros(len(self._gaps), dtype=bool)
        """Planned, but the cycle ran out of time. The monitor's planner takes these for read."""
        groups = [([name], reads) for name, reads in budget.reads.items()]
        groups.append((list(budget.reads), budget.shared_reads))
        groups.append((list(budget.priced), max(1, budget.typical_reads - budget.shared_reads)))
        self._limits = [
            (np.concatenate([sources.sensors[name] for name in names]), reads)
            for names, reads in groups
            if names and reads
        ]

    def due(self, ready: NDArray[np.bool_], kept: Indices | None = None) -> Indices:
        """Earliest deadline first, begun early enough that sensors which fall due together all fit.

        `kept` are those whose gaps the monitor's planner keeps.
        """
        wanted, slack = ready & np.isfinite(self._gaps), self._slack.copy()
        if kept is not None:
            wanted[kept] &= self._is_owed[kept]
        for sensors, reads in self._limits:
            # Number the reads to come. Each sensor takes the last that is in time and leaves room for the rest.
            waiting = _by_deadline(sensors[wanted[sensors]], slack)
            order, last = np.arange(len(waiting)), (slack[waiting] + 1) * reads - 1
            slack[waiting] = (np.minimum.accumulate((last - order)[::-1])[::-1] + order) // reads
        due = wanted & (slack <= 0)
        for sensors, reads in self._limits:
            due[_by_deadline(sensors[due[sensors]], slack)[reads:]] = False
        return np.flatnonzero(due)

    def note(self, planned: Indices, skipped: int, unasked: Sequence[int] = ()) -> None:
        """Once a cycle, after its reads."""
        self._slack -= 1 + skipped
        self._is_owed[planned] = np.isin(planned, unasked) if unasked else False
        asked = planned[~self._is_owed[planned]]
        self._slack[asked] = self._gaps[asked] - 1


def _by_deadline(sensors: Indices, slack: NDArray[np.float64]) -> Indices:
    return sensors[np.argsort(slack[sensors], kind="stable")]
