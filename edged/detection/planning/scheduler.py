"""Plans the reads of all assets, within any kind of budget: a count, bus time, requests, a quiet budget, gaps.

Only a single asset on a plain count of reads does without it, and uses the quicker kernels of `planners.py`.

A *group* here is the sensors of one source, and a *block* is a bus block: sensors that one request reads together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.planning.quiet import QuietAccounts
from edged.detection.planning.requests import ACCOUNT, REQUEST, Costs, choose, grant
from edged.detection.statistic.protocol import Demand, Suspicion
from edged.detection.tuning import FOLLOW_UP_SHARE
from edged.errors import InputError

IDLE_WORTH = 1e-12  # A sensor's worth for each cycle unread, so that spare budget goes round the sensors.


@dataclass(frozen=True)
class Budget:
    """What these groups may spend between them in a cycle. A budget of requests prices each block at one second."""

    limit: float
    unit: Literal["seconds", "reads"]
    groups: Sequence[int]
    is_quiet: bool = False
    """Whether the limit holds only on average, and only while nothing is suspected."""


class Block(Protocol):
    """Points of one group, numbered within it, that a request brings together."""

    @property
    def points(self) -> Sequence[int]: ...

    @property
    def seconds(self) -> float: ...

    @property
    def overhead(self) -> float:
        """The part of `seconds` that a request for one of the points would take too."""


class Scheduler:
    """Chooses requests by information for their cost, for any statistic.

    `groups` lists the sensors of each source. A group is bound by every budget that names it, and is read
    whole if none does. `longest_gap` holds each sensor's most cycles between reads, or infinity. A cycle stays
    within its budgets, except that a request dearer than a whole budget goes alone and is paid off afterwards.
    """

    def __init__(
        self, groups: Sequence[ArrayLike], budgets: Sequence[Budget], longest_gap: ArrayLike | None = None
    ) -> None:
        self._groups = [np.array(sensors, np.int64) for sensors in groups]
        listed = np.sort(np.concatenate(self._groups))
        if not np.array_equal(listed, np.arange(listed.size)):
            raise InputError("every sensor must be in exactly one group")
        if not all(0 < budget.limit < math.inf for budget in budgets):
            raise InputError("a budget must be above 0")
        accounts = [(one.limit, 0.0, one.unit == "reads", one.is_quiet) for one in budgets]
        self._accounts = np.array(accounts, ACCOUNT)
        self._quiet = QuietAccounts(self._accounts) if self._accounts["is_quiet"].any() else None
        self._charged = np.zeros((len(groups), len(budgets)), bool)
        for index, budget in enumerate(budgets):
            self._charged[list(budget.groups), index] = True
        self._gaps = np.full(listed.size, math.inf)
        if longest_gap is not None:
            self._gaps[:] = longest_gap
        if not (self._gaps >= 1).all():
            raise InputError("the longest gap between a sensor's reads must be at least one cycle")
        self._timed = np.flatnonzero(self._gaps < math.inf)
        self._unread = np.zeros(listed.size)
        self._urgent_credit = np.zeros(len(budgets))
        self._assets: Indices | None = None
        self._blocks: list[Sequence[Block]] = [()] * len(groups)
        self._lay_out()

    def set_blocks(self, group: int, blocks: Sequence[Block] | None) -> None:
        """Give a group's blocks at their present cost. Passing the same object every cycle costs nothing."""
        if blocks is not None and blocks is not self._blocks[group]:
            self._blocks[group] = blocks
            self._lay_out()

    @property
    def has_quiet_budget(self) -> bool:
        return self._quiet is not None

    def plan(
        self, demand: Demand, available: Mask | None = None, suspicion: Suspicion | None = None
    ) -> Indices:
        """Return the sensors to read in this cycle, request by request, most urgent first.

        A quiet budget needs `suspicion`.
        """
        accounts = self._accounts
        accounts["left"] = np.minimum(accounts["left"], 0.0) + accounts["limit"]
        self._unread += 1.0
        free = np.ones(self._unread.size, bool) if available is None else np.array(available, bool)
        if free.shape != self._unread.shape or len(demand.starts) != free.size + 1:
            raise InputError(f"the planner was made for {self._unread.size} sensors")
        if self._quiet and suspicion:
            chosen = self._plan_quietly(self._quiet, demand, suspicion, free)
        else:
            first = self._due(free) + self._urgent(demand.urgent, free)
            chosen = self._choose(demand, free, first, IDLE_WORTH * self._unread)
        self._unread[chosen] = 0.0
        return chosen

    def note_extras(self, sensors: Indices) -> None:
        """Note sensors that were read in this cycle besides the plan, since a quiet budget must pay for them."""
        if self._quiet and sensors.size:
            requests = self._requests_for(sensors)[0]
            self._quiet.owe(self._prices[requests].sum(axis=0)[self._accounts["is_quiet"]])
            self._unread[sensors] = 0.0

    def _plan_quietly(
        self, quiet: QuietAccounts, demand: Demand, suspicion: Suspicion, free: Mask
    ) -> Indices:
        """Plan, in order: deadlines, standing faults, suspects, the sweep, and the rest of newly faulty assets."""
        quiet.begin_cycle(suspicion)
        parts, before, is_followed = [self._timed[:0]], quiet.left, suspicion.is_followed[demand.urgent]
        unweighted = demand._replace(weights=np.zeros(demand.weights.size))
        if due := self._due(free):
            parts.append(self._choose(unweighted, free, due))
            quiet.owe(quiet.refund(before))
        if followed := self._urgent(demand.urgent[is_followed], free):
            parts.append(self._choose(unweighted, free, followed))
            quiet.refund(before)
        if (weights := quiet.suspects(demand.weights, suspicion)) is not None:
            parts.append(self._choose(demand._replace(weights=weights), free, []))
            quiet.owe(quiet.refund(before), on_suspects=True)
        if self._has_free_reads or (before > 0.0).any():
            overdue = demand.urgent[~is_followed][: int(before.min() > 0.0)]
            first = self._requests_for(overdue)[0].tolist()
            sweep = demand._replace(weights=suspicion.waiting)
            parts.append(self._choose(sweep, free, first, IDLE_WORTH * self._unread))
        if suspicion.has_new_fault.any():
            before, weights = quiet.left, demand.weights * suspicion.has_new_fault[suspicion.assets]
            parts.append(self._choose(demand._replace(weights=weights), free, []))
            quiet.refund(before)
        return np.concatenate(parts)

    def _choose(self, demand: Demand, free: Mask, first: list[int], idle: Floats | None = None) -> Indices:
        return choose(self._costs, demand, self._asset_members(demand), free, idle, np.array(first, np.int64))

    def load_kernels(self, demand: Demand) -> None:
        """Compile or load the kernels now, so that the first cycle and the first alarm need not wait."""
        nothing = np.zeros(self._unread.size, bool)
        self._choose(demand, nothing, [], self._unread)
        grant(self._timed[:0], self._loads, self._urgent_credit)

    def _asset_members(self, demand: Demand) -> tuple[Indices, Indices]:
        """Return the sensors sorted by asset, and where each asset's start."""
        if demand.assets is not self._assets:
            self._assets, order = demand.assets, np.argsort(demand.assets, kind="stable")
            self._by_asset = order, np.cumsum([0, *np.bincount(demand.assets)])
        return self._by_asset

    def _lay_out(self) -> None:
        """Build a request for each block, and for each sensor that can be read without its block."""
        count = self._unread.size
        self._whole = np.arange(count)  # The request for each sensor's block.
        alone = np.zeros(count, REQUEST)
        alone["start"], alone["stop"] = np.arange(count), np.arange(count) + 1
        members, start = [np.arange(count)], count
        requests: list[tuple[int, int, int, float]] = []
        for group, (sensors, blocks) in enumerate(zip(self._groups, self._blocks, strict=True)):
            alone["group"][sensors] = group
            for block in blocks:
                inside = sensors[np.array(block.points, np.int64)]
                if block.overhead > 0:
                    alone["seconds"][inside] = block.overhead + (block.seconds - block.overhead) / inside.size
                else:
                    alone["stop"][inside] = alone["start"][inside]
                self._whole[inside] = count + len(requests)
                requests.append((start, start + inside.size, group, block.seconds))
                members.append(inside)
                start += inside.size
        self._requests = np.concatenate([alone, np.array(requests, REQUEST)])
        reads = self._requests["stop"] - self._requests["start"]
        costs = np.where(self._accounts["in_reads"], reads[:, None], self._requests["seconds"][:, None])
        # Both have shape (requests, budgets). A price is in the budget's unit. A load is a share of a cycle's budget,
        # and is 0 for a quiet one.
        self._prices, is_quiet = costs * self._charged[self._requests["group"]], self._accounts["is_quiet"]
        self._loads = self._prices / self._accounts["limit"] * ~is_quiet
        # Whether some request takes nothing from a quiet budget, so that the sweep may go on when that is spent.
        self._has_free_reads = bool(((reads > 0) & ~self._prices[:, is_quiet].any(axis=1)).any())
        each = np.arange(count)
        cheapest = np.where(self._is_better_alone(each, 1), each, self._whole)
        self._costs = Costs(self._requests, np.concatenate(members), cheapest, self._accounts, self._charged)

    def _is_better_alone(self, sensors: Indices, wanted: Indices | int) -> Mask:
        """Return whether to request each sensor alone, given that `wanted` sensors of its block are to be read."""
        whole = self._loads[self._whole[sensors]]
        exists = self._requests["stop"][sensors] > self._requests["start"][sensors]
        too_many = (whole[:, self._accounts["in_reads"]] > 1.0).any(axis=1)
        return np.asarray(
            exists & (too_many | (self._loads[sensors].sum(axis=1) * wanted <= whole.sum(axis=1)))
        )

    def _requests_for(self, sensors: Indices) -> tuple[Indices, Indices]:
        """Return the cheaper of each sensor's block and lone request, without repeats, and whose each is."""
        whole = self._whole[sensors]
        if len(self._requests) == len(self._whole):  # There are no blocks.
            return sensors, sensors
        requests = np.where(self._is_better_alone(sensors, np.bincount(whole)[whole]), sensors, whole)
        firsts = np.sort(np.unique(requests, return_index=True)[1])
        return requests[firsts], sensors[firsts]

    def _due(self, free: Mask) -> list[int]:
        """Return the requests that must be made now to keep every `longest_gap`, earliest deadline first.

        They begin early enough that sensors which fall due together all fit.
        """
        timed = self._timed[free[self._timed]]
        if not timed.size:
            return []
        slack = np.floor(self._gaps) - self._unread
        requests, owners = self._requests_for(timed[np.argsort(slack[timed], kind="stable")])
        loads = self._loads[requests]
        with np.errstate(divide="ignore"):
            packed = np.where(loads < 1.0, 1.0 / np.floor(1.0 / loads + 1e-9), np.ceil(loads))
        late = (packed.cumsum(axis=0) > slack[owners, None] + 1e-9) & (loads > 0)
        pressing = np.logical_or.accumulate(late[::-1], axis=0)[::-1] & (loads > 0)
        due: list[int] = requests[pressing.any(axis=1)].tolist()
        return due

    def _urgent(self, sensors: Indices, free: Mask) -> list[int]:
        """Return the requests for these urgent sensors, as far as FOLLOW_UP_SHARE of the budgets allows."""
        self._urgent_credit = np.minimum(self._urgent_credit, 0.0) + FOLLOW_UP_SHARE
        sensors = sensors[free[sensors]]
        if not sensors.size:
            return []
        requests = self._requests_for(sensors)[0].copy()
        granted: list[int] = requests[: grant(requests, self._loads, self._urgent_credit)].tolist()
        return granted
