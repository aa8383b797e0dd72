"""The greedy choice of requests: most information for the cost, until the budgets are spent."""

import math
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.kernel import inline_subkernel, lean_kernel
from edged.detection.planning.tournament import OUT, build, new_tree, place, rekey, top_item, top_key
from edged.detection.statistic.protocol import Demand
from edged.detection.tuning import REQUEST_DISCOUNT

# One budget.
ACCOUNT = np.dtype(
    [
        ("limit", "f8"),  # What it may spend each cycle.
        ("left", "f8"),  # What is left. A cycle starts below `limit` while a dear request is being paid off.
        ("in_reads", "?"),  # Whether it counts reads, and not seconds.
        # If so, it stops only the sweep, and only once empty. Any request may overdraw it.
        ("is_quiet", "?"),
    ],
    align=True,
)
# One request. It brings the sensors `Costs.members[start:stop]` from the source `group`, and takes `seconds`.
REQUEST = np.dtype([("start", "i8"), ("stop", "i8"), ("group", "i8"), ("seconds", "f8")], align=True)
EMPTY = 1e-9  # An account with less than this is spent, since the rest is rounding.


class Costs(NamedTuple):
    """What can be asked for, and who pays."""

    requests: Records  # REQUEST records.
    members: Indices  # The sensors of all the requests, end to end.
    cheapest: Indices  # For each sensor, the cheapest request that brings it.
    accounts: Records  # ACCOUNT, one a budget.
    charged: Mask  # (groups, accounts) Whether each source's requests are charged to each account.


class Choice(NamedTuple):
    """The state of one cycle's choice."""

    demand: Demand  # It has its own copy of the weights, which fall as they are met.
    idle: Floats  # Each sensor's worth when no hypothesis wants it.
    totals: Floats  # Working space, one number a hypothesis.
    free: Mask  # The sensors that are available, and not yet chosen.
    chosen: Indices  # The sensors chosen so far.
    # A tournament tree over the requests. A key is an upper bound on gain for cost, made exact when it leads.
    tree: Records
    asset_sensors: Indices  # The sensors, sorted by asset.
    asset_starts: Indices  # Where each asset's sensors start in that.
    asset_reads: Indices  # The number of each asset's sensors chosen so far.
    is_sweep: bool  # Whether this choice is the sweep, which the quiet accounts hold back.


def choose(
    costs: Costs,
    demand: Demand,
    by_asset: tuple[Indices, Indices],
    free: Mask,
    idle: Floats | None,
    first: Indices,
) -> Indices:
    """Return the sensors of the requests in `first` that fit, and then those of the best other requests.

    costs : The requests and the accounts. The accounts are spent.
    by_asset : `Choice.asset_sensors` and `Choice.asset_starts`.
    free : The sensors that may be read. Each one that is chosen is cleared in it.
    idle : Each sensor's worth when no hypothesis wants it. With this, the choice is the sweep, and goes on while
        there is budget. Without it, only what has a weight is read.
    """
    weights = np.array(demand.weights, np.float64)
    weights /= max(weights.max(initial=0.0), 1e-300)
    demand = demand._replace(
        weights=weights,
        starts=np.ascontiguousarray(demand.starts, np.int64),
        hypotheses=np.ascontiguousarray(demand.hypotheses, np.int64),
        information=np.ascontiguousarray(demand.information, np.float64),
        urgent=first,
    )
    chosen, tree, reads = np.empty(free.size, np.int64), new_tree(costs.requests.size), 0 * by_asset[1]
    worth, totals = np.zeros(free.size) if idle is None else idle, np.zeros(weights.size)
    choice = Choice(demand, worth, totals, free, chosen, tree, *by_asset, reads, idle is not None)
    return chosen[: _choose(costs, choice, first)].copy()


@lean_kernel
def grant(requests: Indices, loads: Floats, credit: Floats) -> int:
    """Move to the front the `requests` that each budget's `credit` still allows, spend that, and return how many.

    `loads` has shape (all requests, budgets). Like the credit, it is in shares of a cycle's budget.
    """
    count = 0
    for request in requests:
        fits = True
        for budget in range(len(credit)):
            fits &= loads[request, budget] <= 0.0 or credit[budget] > 1e-9
        if fits:
            for budget in range(len(credit)):
                credit[budget] -= loads[request, budget]
            requests[count] = request
            count += 1
    return count


@lean_kernel
def _choose(costs: Costs, choice: Choice, first: Indices) -> int:
    """Fill `choice.chosen`, starting with the requests in `first`, and return how many sensors it holds."""
    count, tree, least = 0, choice.tree, OUT if choice.is_sweep else 0.0
    for number in first:
        count = _take(costs, choice, number, count)
    # All those requests have deadlines, so they come before the inputs of any of them.
    count = _take_inputs(costs, choice, 0, count)
    for number in range(len(costs.requests)):
        place(tree, number, _worth_at_most(costs, choice, number))
    build(tree)
    while top_key(tree) > least and _has_room(costs, choice):
        number = top_item(tree)
        rekey(tree, number, _worth(costs, choice, number))
        if top_key(tree) == tree[len(costs.requests) + number].key > least:
            before = count
            count = _take_inputs(costs, choice, before, _take(costs, choice, number, count))
            if choice.demand.batch > 1 and choice.is_sweep:
                count = _fill_batch(costs, choice, choice.demand.assets[choice.chosen[before]], count)
    return count


@lean_kernel
def _take(costs: Costs, choice: Choice, number: int, count: int) -> int:
    """Add the sensors of the request `number` to the `count` that are chosen, if it fits. Return the new count."""
    request, before = costs.requests[number], count
    if _load(costs, choice.free, number, False) == math.inf:
        return count
    _gain(choice, costs.members[request.start : request.stop], True)
    for sensor in costs.members[request.start : request.stop]:
        if choice.free[sensor]:
            choice.free[sensor], choice.chosen[count] = False, sensor
            count += 1
            if choice.demand.batch > 1:
                choice.asset_reads[choice.demand.assets[sensor]] += 1
    for index, account in enumerate(costs.accounts):
        if costs.charged[request.group, index]:
            account.left -= count - before if account.in_reads else request.seconds
    return count


@lean_kernel
def _take_inputs(costs: Costs, choice: Choice, start: int, count: int) -> int:
    """Add the inputs that are too old for the sensors chosen from `start` on, each one's context first."""
    demand = choice.demand
    for position in range(start, count if len(demand.inputs) else 0):
        needed = demand.inputs[choice.chosen[position]]
        for turn in range(len(needed.sensors)):
            term = (turn + len(needed.sensors) // 2) % len(needed.sensors)
            other = needed.sensors[term]
            if other >= 0 and choice.free[other] and demand.unread[other] > needed.ages[term]:
                count = _take(costs, choice, costs.cheapest[other], count)
    return count


@lean_kernel
def _fill_batch(costs: Costs, choice: Choice, asset: int, count: int) -> int:
    """Add the asset's next best sensors, until it has a batch of them."""
    while choice.asset_reads[asset] < choice.demand.batch:
        best, most, before = 0, OUT, count
        for sensor in choice.asset_sensors[choice.asset_starts[asset] : choice.asset_starts[asset + 1]]:
            key = choice.tree[len(costs.requests) + costs.cheapest[sensor]].key
            if choice.free[sensor] and key > most:
                best, most = costs.cheapest[sensor], key
        if most > OUT:
            count = _take_inputs(costs, choice, before, _take(costs, choice, best, count))
        if count == before:
            break
    return count


@inline_subkernel
def _has_room(costs: Costs, choice: Choice) -> bool:
    """Return whether some source still has room in all its budgets."""
    for group in range(len(costs.charged)):
        is_spent = False
        for index, account in enumerate(costs.accounts):
            if costs.charged[group, index] and account.is_quiet:
                is_spent |= choice.is_sweep and account.left < EMPTY
            elif costs.charged[group, index]:
                is_spent |= account.in_reads and account.left < 1.0 - 1e-12
        if not is_spent:
            return True
    return False


@inline_subkernel
def _worth(costs: Costs, choice: Choice, number: int) -> float:
    """Return a request's gain for its cost, or OUT if it brings nothing or does not fit."""
    request, load = costs.requests[number], _load(costs, choice.free, number, choice.is_sweep)
    return (
        _gain(choice, costs.members[request.start : request.stop], False) / load if load < math.inf else OUT
    )


@inline_subkernel
def _worth_at_most(costs: Costs, choice: Choice, number: int) -> float:
    """Return a close upper bound on `_worth`. It has no exponential, since every request needs one in every cycle."""
    request, load = costs.requests[number], _load(costs, choice.free, number, choice.is_sweep)
    demand, gain = choice.demand, 0.0
    for member in range(request.start, request.stop):
        sensor = costs.members[member]
        if choice.free[sensor]:
            gain += choice.idle[sensor]
            for entry in range(demand.starts[sensor], demand.starts[sensor + 1]):
                discount = REQUEST_DISCOUNT * max(demand.information[entry], 0.0)
                gain += max(demand.weights[demand.hypotheses[entry]], 0.0) * discount / (1.0 + 0.5 * discount)
    return gain / load if load < math.inf else OUT


@inline_subkernel
def _load(costs: Costs, free: Mask, number: int, is_sweep: bool) -> float:
    """Return the request's cost as a share of its budgets; infinite if it brings nothing or does not fit."""
    request, reads = costs.requests[number], 0
    for member in range(request.start, request.stop):
        reads += free[costs.members[member]]
    load = 1e-9 if reads else math.inf
    for index, account in enumerate(costs.accounts):
        cost = reads if account.in_reads else request.seconds
        if not costs.charged[request.group, index] or cost <= 0:
            continue
        if account.is_quiet:
            if is_sweep:
                load += cost / account.limit if account.left >= EMPTY else math.inf
        else:
            may_borrow = not account.in_reads and account.left >= account.limit
            load += cost / account.limit if may_borrow or cost <= account.left + 1e-12 else math.inf
    return load


@inline_subkernel
def _gain(choice: Choice, sensors: Indices, spend: bool) -> float:
    """Return the demand that reading these sensors would meet. With `spend`, it is taken off the hypotheses."""
    demand, totals, gain = choice.demand, choice.totals, 0.0
    for sensor in sensors:
        if choice.free[sensor]:
            gain += choice.idle[sensor]
            for entry in range(demand.starts[sensor], demand.starts[sensor + 1]):
                totals[demand.hypotheses[entry]] += demand.information[entry]
    for sensor in sensors:
        for entry in range(demand.starts[sensor], demand.starts[sensor + 1]):
            hypothesis = demand.hypotheses[entry]
            if totals[hypothesis] != 0.0:
                met = -demand.weights[hypothesis] * math.expm1(-REQUEST_DISCOUNT * totals[hypothesis])
                totals[hypothesis] = 0.0
                if met > 0.0:
                    gain += met
                    demand.weights[hypothesis] -= spend * met
    return gain
