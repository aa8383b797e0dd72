"""The greedy choice of blocks: most information for the cost, until the budgets are spent."""

import math

import numpy as np

from edged.detection.arrays import Floats, Indices, Mask, Records
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.planning.tournament import OUT, build, new_tree, place, rekey, top_item, top_key
from edged.detection.statistic.protocol import Demand
from edged.detection.tuning import REQUEST_DISCOUNT

# `left` is below `limit` from the start of a cycle while an oversize block is being paid off.
ACCOUNT = np.dtype([("limit", "f8"), ("left", "f8"), ("in_reads", "?")], align=True)
REQUEST = np.dtype([("start", "i8"), ("stop", "i8"), ("group", "i8"), ("seconds", "f8")], align=True)


def choose(
    requests: Records,
    members: Indices,
    accounts: Records,
    charged: Mask,
    demand: Demand,
    free: Mask,
    idle: Floats,
    first: Indices,
) -> Indices:
    """The sensors of the requests in `first` that fit, then of the best others. Spends `accounts` and `free`.

    `charged` is groups by accounts. `idle` is each sensor's worth when no hypothesis wants it.
    """
    weights = np.array(demand.weights, np.float64)
    weights /= max(weights.max(initial=0.0), 1e-300)
    starts, hypotheses = (np.ascontiguousarray(part, np.int64) for part in (demand.starts, demand.hypotheses))
    information = np.ascontiguousarray(demand.information, np.float64)
    chosen = np.empty(free.size, np.int64)
    wants = weights, starts, hypotheses, information, idle, np.zeros(weights.size)
    count = _choose(requests, members, accounts, charged, wants, free, first, new_tree(requests.size), chosen)
    return chosen[:count].copy()


Wants = tuple[Floats, Indices, Indices, Floats, Floats, Floats]


@lean_kernel
def _choose(
    requests: Records,
    members: Indices,
    accounts: Records,
    charged: Mask,
    wants: Wants,
    free: Mask,
    first: Indices,
    tree: Records,
    chosen: Indices,
) -> int:
    for number in range(len(requests)):
        place(tree, number, math.inf)  # A key is an upper bound, made exact when it leads.
    build(tree)
    count = forced = 0
    while top_key(tree) > OUT:
        number = first[forced] if forced < len(first) else top_item(tree)
        request = requests[number]
        sensors = members[request.start : request.stop]
        load = _load(accounts, charged[request.group], request.seconds, sensors, free)
        forced += 1
        if load == math.inf:
            rekey(tree, number, OUT)
            continue
        if forced > len(first):
            rekey(tree, number, _gain(wants, sensors, free, False) / load)
            if top_key(tree) > tree[len(requests) + number].key:
                continue
        _gain(wants, sensors, free, True)
        before = count
        for sensor in sensors:
            if free[sensor]:
                free[sensor] = False
                chosen[count] = sensor
                count += 1
        for index in range(len(accounts)):
            if charged[request.group, index]:
                accounts[index].left -= count - before if accounts[index].in_reads else request.seconds
    return count


@subkernel
def _load(accounts: Records, charged: Mask, seconds: float, sensors: Indices, free: Mask) -> float:
    """The request's cost as a share of its budgets; infinite if it brings nothing or does not fit."""
    reads = 0
    for sensor in sensors:
        reads += free[sensor]
    load = 1e-9 if reads else math.inf
    for index in range(len(accounts)):
        account = accounts[index]
        cost = reads if account.in_reads else seconds
        if charged[index] and cost > 0:
            may_borrow = not account.in_reads and account.left >= account.limit
            load += cost / account.limit if may_borrow or cost <= account.left + 1e-12 else math.inf
    return load


@subkernel
def _gain(wants: Wants, sensors: Indices, free: Mask, spend: bool) -> float:
    weights, starts, hypotheses, information, idle, total = wants
    gain = 0.0
    for sensor in sensors:
        if free[sensor]:
            gain += idle[sensor]
            for entry in range(starts[sensor], starts[sensor + 1]):
                total[hypotheses[entry]] += information[entry]
    for sensor in sensors:
        for entry in range(starts[sensor], starts[sensor + 1]):
            hypothesis = hypotheses[entry]
            if total[hypothesis] != 0.0:
                met = -weights[hypothesis] * math.expm1(-REQUEST_DISCOUNT * total[hypothesis])
                total[hypothesis] = 0.0
                if met > 0.0:
                    gain += met
                    weights[hypothesis] -= spend * met
    return gain
