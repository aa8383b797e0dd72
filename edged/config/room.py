"""Makes room in a cycle's budget for the reads that no planner asks for, in the daemon and in a replay alike."""

from collections.abc import Callable, Sequence

import numpy as np

from edged.config.budget import Budget
from edged.config.plant import Config
from edged.config.source_map import SourceMap
from edged.config.suspension import with_gates
from edged.detection.arrays import Indices, Mask
from edged_drivers.contract import Block

GatesFor = Callable[[Indices], Indices]
"""Gives, for each of some sensors, the gate that must be read with it, or -1."""


class Room:
    """Works in the config's sensor numbers. A gate is a sensor that suspends an asset."""

    def __init__(self, config: Config, sources: SourceMap, budget: Budget) -> None:
        self._sources, self._budget = sources, budget
        # A limit that holds while its asset is suspended does not depend on the gate.
        self._ignores_gate = np.ones(len(config.sensors), dtype=bool)
        self._ignores_gate[
            [config.numbers[n] for n, one in config.limits.items() if not one.while_suspended]
        ] = False

    def fit(
        self, read: Indices, planned: Indices, for_limits: Indices, gates_for: GatesFor | None
    ) -> Indices:
        """The reads `for_limits`, and as many of `read` as the budget still allows, each after its gate.

        `planned` are those that a monitor or a fit is to see, which need their gate whatever their limits say.
        """
        sources, budget = self._sources, self._budget
        if len(for_limits):
            read = with_extras(read, for_limits, sources, budget)
        if not gates_for:
            return read
        needed = np.where(self._ignores_gate[read] & ~np.isin(read, planned), -1, gates_for(read))
        fixed = np.isin(read, for_limits)
        owed = with_gates(read[fixed], needed[fixed])
        kept = with_extras(with_gates(read, needed), owed, sources, budget, read)
        is_whole = np.isin(read, kept) & ((needed < 0) | np.isin(needed, kept))
        self._keep_some(is_whole, read)
        return with_gates(read[is_whole], needed[is_whole])

    def _keep_some(self, is_kept: Mask, read: Indices) -> None:
        """Keeps some of `read` wherever a budget would leave none, since it has no room for a sensor and its gate.

        A priced source keeps its whole plan, and a count keeps one read. That exceeds the budget, as
        `edged check` warns.
        """
        owners, budget = self._sources.source_of[read], self._budget
        for number, name in enumerate(self._sources.sensors):
            own = np.flatnonzero(owners == number)
            if (name in budget.priced or budget.reads[name] < 2) and not is_kept[own].any():
                is_kept[own if name in budget.priced else own[:1]] = True
        is_kept[:1] |= not is_kept.any()


def with_extras(
    planned: Indices, extras: Indices, sources: SourceMap, budget: Budget, usual: Indices | None = None
) -> Indices:
    """The extras, and then as much of the plan as the budget still has room for.

    `usual` is the plan as a planner made it to fit the budget, if more has been put into it since.
    """
    chosen = np.concatenate([extras, planned[~np.isin(planned, extras)]])
    added = extras if usual is None else np.concatenate([extras, planned[~np.isin(planned, usual)]])
    usual = planned if usual is None else usual
    keep = np.ones(len(chosen), dtype=bool)
    numbers = {name: number for number, name in enumerate(sources.sensors)}
    for name, limit in budget.priced.items():
        own, blocks = sources.source_of == numbers[name], budget.blocks(name, sources.drivers[name])
        if own[added].any():
            asked, fitting = (sources.point_of[each[own[each]]] for each in (chosen, usual))
            allowed = max([limit, *_running_price(fitting, blocks)[-1:]])
            keep[own[chosen]] = np.array(_running_price(asked, blocks)) <= allowed
    limits = [([numbers[name]], reads) for name, reads in budget.reads.items()]
    for group, reads in (*limits, ([numbers[name] for name in budget.reads], budget.shared_reads)):
        # The plan's own count is the limit for a camera that is being learned.
        most = max(reads, int(np.isin(sources.source_of[usual], group).sum()))
        keep[np.flatnonzero(keep & np.isin(sources.source_of[chosen], group))[most:]] = False
        keep[: len(extras)] = True
    return chosen[keep]


def with_whole_requests(
    read: Indices, ready: Mask | None, sources: SourceMap, budget: Budget
) -> tuple[Indices, Indices]:
    """Where requests are what is paid for, each brings all that it can. Also returns all that those requests bring."""
    is_read, brought = np.zeros(sources.count, dtype=bool), [read[:0]]
    is_read[read] = True
    for name in budget.in_requests if len(read) else ():
        for block in budget.blocks(name, sources.drivers[name]):
            if is_read[sensors := sources.sensors[name][list(block.points)]].any():
                brought.append(sensors if ready is None else sensors[ready[sensors]])
    together = np.concatenate(brought)
    return np.concatenate([read, together[~is_read[together]]]), together


def _running_price(points: Indices, blocks: Sequence[Block]) -> list[float]:
    """The price of the first of these points, of the first two, and so on. A request spans its points."""
    places = {point: (n, place) for n, block in enumerate(blocks) for place, point in enumerate(block.points)}
    spans: dict[int, tuple[int, int]] = {}
    total, totals = 0.0, []
    for number, place in (places[point] for point in points.tolist()):
        first, last = spans.get(number, (place, place))
        total -= blocks[number].seconds_for(last - first + 1) if number in spans else 0.0
        spans[number] = first, last = min(first, place), max(last, place)
        total += blocks[number].seconds_for(last - first + 1)
        totals.append(round(total, 9))
    return totals
