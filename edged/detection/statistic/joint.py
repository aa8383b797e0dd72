"""The mode statistic for Gaussian sensors with a written covariance: joint log ratios replace marginal ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices
from edged.detection.baseline.distributions import Distributions, joint_information
from edged.detection.baseline.residuals import NO_OWNER, Baseline
from edged.detection.hypotheses import Hypotheses
from edged.detection.kernel import bound, lean_kernel, subkernel
from edged.detection.model import Model
from edged.detection.planning.joint import (
    CLOSED_FORM,
    GREEDY,
    PLANNINGS,
    affordable_planning,
    choose_by_enumeration,
    choose_greedily,
    list_candidates,
    set_terms,
    terms_planned,
)
from edged.detection.planning.planners import plan
from edged.detection.settings import Settings
from edged.detection.statistic.joint_ratios import Workspace, extend, log_ratio, new_workspace
from edged.detection.statistic.modes import ModeStatistic
from edged.detection.statistic.shiryaev_roberts import conclude, gather, touch
from edged.detection.statistic.state import INFORMED, State
from edged.detection.tuning import JOINT_ONLY, READ_CAP, SIZES


class Joint(NamedTuple):
    """What the joint kernels need besides the statistic's `State`."""

    distributions: Distributions
    roots: Floats  # The Cholesky factor of each covariance.
    work: Workspace
    planning: int  # An index into PLANNINGS.
    most_terms: int  # The most modes that a plan takes into account.


class JointState(NamedTuple):
    marginal: State
    joint: Joint


class JointStatistic(ModeStatistic):
    """`model` holds the marginals of `distributions`. `planning` is by default the best that is affordable."""

    def __init__(
        self,
        model: Model,
        table: Hypotheses,
        baseline: Baseline,
        settings: Settings,
        seed: int,
        distributions: Distributions,
        planning: str | None = None,
    ) -> None:
        super().__init__(model, table, baseline, settings, seed)
        terms = terms_planned(settings, len(table))
        if settings.method not in ("informed", "mtssrp"):
            planning = "closed-form"
        self.planning = planning or affordable_planning(len(model.sensors), settings.budget, terms)
        roots = np.asarray(np.linalg.cholesky(distributions.covariances), np.float64)
        work = new_workspace(distributions)
        self.joint = Joint(distributions, roots, work, PLANNINGS.index(self.planning), terms)
        # A mode is named by its own log ratio if its sensors hold little information singly, and far more together.
        apart = np.bincount(table.entry_rows, table.information, len(table))
        table.by_ratio = apart < np.minimum(JOINT_ONLY * joint_information(distributions), 1.0)
        self.plan = bound(plan_jointly, self.state, self.joint)
        self.update = bound(update_jointly, self.state, self.joint)

    def private(self, seed: int) -> Any:
        joint = self.joint._replace(work=new_workspace(self.joint.distributions))
        return JointState(super().private(seed), joint)

    def leader(self, state: Any) -> int:
        return super().leader(state.marginal)


@lean_kernel
def plan_jointly(state: State, joint: Joint, chosen: Indices, count: int) -> int:
    """Fill `chosen` from `count` on, as `planners.plan` does, but by the joint worth of the reads."""
    control = state.control[0]
    # Only the closed form knows the catch-all modes, so where there are any it plans every other cycle.
    if (
        joint.planning != CLOSED_FORM
        and count < len(chosen)
        and not (len(state.catch_alls) and control.cycle % 2)
    ):
        candidates = state.listed[: list_candidates(state, chosen[:count])]
        terms = set_terms(state, joint.distributions, joint.roots, joint.work, joint.most_terms)
        if terms and len(candidates) > len(chosen) - count:
            informed, rest = control.planner == INFORMED, chosen[count:]
            if joint.planning == GREEDY:
                choose_greedily(informed, joint.distributions, joint.work, terms, candidates, rest)
            else:
                choose_by_enumeration(informed, joint.distributions, joint.work, terms, candidates, rest)
            return len(chosen)
    return plan(state, chosen, count)


@lean_kernel
def update_jointly(state: State, joint: Joint, count: int) -> float:
    """Take the first `count` residuals with joint log ratios, and return the log statistic."""
    touched = gather(state, count)
    _replace_ratios(state, joint, count, state.listed[:touched], NO_OWNER)
    # A row that a standing fault is tried on also sees that fault's own sensors.
    for row in range(len(state.modes)):
        mode = state.modes[row]
        if mode.owner != NO_OWNER:
            touched = touch(state, mode, row, touched)
            joint.work.modes[0], mode.credited = row, True
            _replace_ratios(state, joint, count, joint.work.modes[:1], mode.owner)
    return conclude(state, touched)


@subkernel
def _replace_ratios(state: State, joint: Joint, count: int, rows: Indices, owner: int) -> None:
    """Set the log ratios of these `rows` from the first `count` residuals. Only free sensors and `owner`'s count."""
    work, reads = joint.work, 0
    for term in range(len(rows)):
        work.modes[term] = rows[term]
    for position in range(count):
        residual = state.residuals[position]
        if not (residual.failed or residual.spike) and residual.owner in (NO_OWNER, owner):
            for term in range(len(rows)):
                work.errors[term, residual.sensor] = residual.innovation
            extend(joint.distributions, work, len(rows), reads, residual.sensor)
            reads += 1
    for term in range(len(rows)):
        mode = state.modes[work.modes[term]]
        for size in range(len(SIZES)):
            # A small spike is a huge one to a close neighbour, so the correlations' part is capped too.
            cap = (
                max(mode.log_ratio[size], 0.0) + READ_CAP * mode.credited
                if len(state.catch_alls)
                else math.inf
            )
            mode.log_ratio[size] = min(log_ratio(work, term, reads, SIZES[size]), cap)
