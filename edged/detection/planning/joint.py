"""Chooses reads by their joint worth under a written covariance: greedily, or by trying every set.

`work` and `terms` are as in `statistic/joint_ratios.py`. `informed` says whether that is the method, and not
`mtssrp`.
"""

import math

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.distributions import Distributions
from edged.detection.kernel import subkernel
from edged.detection.planning.planners import is_free, rank_modes
from edged.detection.planning.tournament import OUT, pop, top_key
from edged.detection.randomness import normal, uniform
from edged.detection.settings import Settings
from edged.detection.statistic.joint_ratios import Workspace, extend, log_ratio
from edged.detection.statistic.state import INFORMED, State
from edged.detection.tuning import JOINT_DISCOUNT, JOINT_FOOTHOLD

PLANNINGS = ("closed-form", "greedy", "enumeration")
CLOSED_FORM, GREEDY, ENUMERATION = range(3)
_FEWEST_TERMS = 16  # `informed` takes at least this many modes into account, if there are so many.
_ENUMERATION_WORK, _GREEDY_WORK = 10_000, 300_000  # The multiplications that one cycle's plan may take.


def terms_planned(settings: Settings, modes: int) -> int:
    wanted = max(2 * settings.budget, _FEWEST_TERMS) if settings.method == "informed" else settings.top_modes
    return min(wanted, modes)


def affordable_planning(count: int, budget: int, terms: int) -> str:
    """Return the best planning that is quick enough for `count` sensors and `budget` reads a cycle."""
    one_trial = budget * (budget / 2 + 2 * terms) + 10 * terms
    if budget > 1 and math.comb(count, budget) <= _ENUMERATION_WORK / one_trial:
        return "enumeration"
    return "greedy" if count * (budget * one_trial + count) <= _GREEDY_WORK else "closed-form"


def planning_work(count: int, budget: int, terms: int) -> float:
    greedy = count * budget**2 * (budget / 2 + 2 * terms)
    return {"enumeration": _ENUMERATION_WORK, "greedy": greedy}.get(
        affordable_planning(count, budget, terms), 0
    )


@subkernel
def set_terms(state: State, distributions: Distributions, roots: Floats, work: Workspace, most: int) -> int:
    """Make a term of each leading mode, up to `most`, with a sample from it. Return how many there are.

    `roots` holds the Cholesky factor of each family's covariance.
    """
    control, count, tree = state.control[0], len(state.sensors), state.tree[: 2 * len(state.modes)]
    rank_modes(state, tree)
    terms = 0
    while terms < most and top_key(tree) > OUT:
        work.weights[terms] = top_key(tree)
        index = work.modes[terms] = pop(tree)
        family = distributions.families[index]
        # For a shift alone, the mean gives the expected log ratio exactly, which is what `informed` wants.
        sampled = family != 0 or control.planner != INFORMED
        for sensor in range(count):
            error = distributions.shifts[index, sensor]
            if sampled:
                work.noise[sensor] = normal(state.stream)
                for other in range(sensor + 1):
                    error += roots[family, sensor, other] * work.noise[other]
            work.errors[terms, sensor] = error
        terms += 1
    return terms


@subkernel
def list_candidates(state: State, taken: Indices) -> int:
    """Put the free sensors that are not `taken` in `state.listed`, shuffled to break ties. Return how many."""
    count, control = 0, state.control[0]
    control.stamp += 1
    for index in taken:
        state.sensors[index].chosen = control.stamp
    for index in range(len(state.sensors)):
        if is_free(control, state.sensors[index]):
            other = int(uniform(state.stream) * (count + 1))
            state.listed[count] = state.listed[other]
            state.listed[other] = index
            count += 1
    return count


@subkernel
def worth(informed: bool, distributions: Distributions, work: Workspace, terms: int, reads: int) -> float:
    """Return the worth of the first `reads` sensors: the paper's summed log ratio, or the demand that they meet."""
    total = 0.0
    for term in range(terms):
        ratio, mode = log_ratio(work, term, reads, 1.0), work.modes[term]
        if informed and distributions.families[mode]:
            ratio = max(ratio, 0.0)
            for depth in range(reads):
                ratio += JOINT_FOOTHOLD * distributions.involved[mode, work.order[depth]]
        total += work.weights[term] * -math.expm1(-JOINT_DISCOUNT * ratio) if informed else ratio
    return total


@subkernel
def choose_greedily(
    informed: bool,
    distributions: Distributions,
    work: Workspace,
    terms: int,
    candidates: Indices,
    chosen: Indices,
) -> None:
    """Fill `chosen` by adding the best of the `candidates` each time. This overwrites `candidates`."""
    for depth in range(len(chosen)):
        best, most = depth, -math.inf
        for position in range(depth, len(candidates)):
            extend(distributions, work, terms, depth, candidates[position])
            value = worth(informed, distributions, work, terms, depth + 1)
            if value > most:
                best, most = position, value
        chosen[depth] = candidates[best]
        candidates[best] = candidates[depth]
        extend(distributions, work, terms, depth, chosen[depth])


@subkernel
def choose_by_enumeration(
    informed: bool,
    distributions: Distributions,
    work: Workspace,
    terms: int,
    candidates: Indices,
    chosen: Indices,
) -> None:
    """Fill `chosen` with the best set of `candidates`, by a depth-first search through every set.

    `work.noise` holds the position reached at each depth.
    """
    reads, positions, depth, most = len(chosen), work.noise, 0, -math.inf
    positions[0] = 0
    while depth >= 0:
        position = int(positions[depth])
        if position > len(candidates) - reads + depth:
            depth -= 1
            continue
        positions[depth] = position + 1
        extend(distributions, work, terms, depth, candidates[position])
        if depth + 1 < reads:
            depth += 1
            positions[depth] = position + 1
            continue
        value = worth(informed, distributions, work, terms, reads)
        if value > most or most == -math.inf:
            most = value
            for read in range(reads):
                chosen[read] = work.order[read]
