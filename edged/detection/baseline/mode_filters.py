"""Learned modes with dynamics of their own: a Kalman filter each, beside one for the healthy plant.

A mode's log ratio is that of Student-t predictive densities. Until its fault has begun its state is the healthy
one, so the two are mixed by that chance, as in an interacting multiple model (Blom and Bar-Shalom 1988). The
spread of the means is left out of the mixed covariance: it would let a mode explain any surprise.

Member 0 is the healthy filter, and member k + 1 is the filter of row k of `supplied`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edged.detection.arrays import Floats, Indices, Records, Section, record
from edged.detection.baseline.dynamics import Dynamics, Systems
from edged.detection.baseline.innovations import Reads
from edged.detection.baseline.joint_filter import (
    Beliefs,
    advance,
    blend,
    fresh_beliefs,
    learn,
    predict,
    settle,
)
from edged.detection.baseline.residuals import NO_OWNER, SUPPLIED
from edged.detection.kernel import lean_kernel, subkernel
from edged.detection.tuning import (
    CLEAR_SHIFT,
    EVIDENCE_READS,
    FILTER_BIAS,
    FILTER_FIT_ODDS,
    FILTER_SWITCH,
    FILTER_TAIL,
    FILTER_VARIANCES,
    LARGEST_DEFICIT,
    LARGEST_FILTERED,
    OUTLIER,
    READ_CAP,
)

# One filter.
MEMBER = record(
    reals="temper "  # The factor on its log ratio.
    "density "  # The log density that it gave to this cycle's reads.
    "weight"  # For member 0 only: its probability in the healthy mixture, against the sensors' own filters.
)
# One of the cycle's reads that the filters take.
READ = record(
    "slot",  # The sensor's index in the filters.
    "value doubt",  # As in READING.
    "spike",  # As in RESIDUAL.
)


class Members(NamedTuple):
    """The parameters and the state of all the mode filters."""

    systems: Systems
    beliefs: Beliefs
    members: Records  # MEMBER, with the healthy filter first.
    # (members, slots, 3) Under a fault: the count of reads, and the mean and mean square of standardised innovations.
    misfits: Floats
    supplied: Records  # SUPPLIED, one a mode filter: the output for the statistic.
    kept: Records  # READ: working space.
    information: Floats  # (mode filters, slots) The information that a read in the coming cycle would give.


class ModeFilters:
    """Owns the `Members`, and answers the diagnoser's questions about them. `sensors` has each slot's sensor."""

    def __init__(self, dynamics: Dynamics) -> None:
        systems = dynamics.mode_filters if len(dynamics.filter_modes) else Systems.empty()
        count, size = systems.sensors.shape
        members, supplied = np.zeros(count, MEMBER), np.zeros(len(dynamics.filter_modes), SUPPLIED)
        members["temper"][1:] = dynamics.filter_tempers
        self.sensors: Indices = systems.sensors[:1].ravel()
        scratch = np.zeros((count, size, 3)), supplied, np.zeros(size, READ), np.zeros((len(supplied), size))
        self.state = Members(systems, fresh_beliefs(systems), members, *scratch)
        self.reset()

    def reset(self) -> None:
        state = self.state
        state.beliefs.means[:], state.beliefs.covariances[:] = 0.0, state.systems.initial_covariance
        state.members["weight"], state.supplied["owner"] = 0.5, NO_OWNER

    def try_on(self, fault: int) -> None:
        """Measure from now on how well each filter fits this standing fault."""
        self.state.misfits[:], self.state.supplied["owner"] = 0.0, fault

    def fit_odds(self, row: int, support: float) -> float:
        """Return the log odds that the mode filter `row` fits the fault that it is tried on.

        They fall by what the filter would gain if its innovations were shifted or rescaled. A large `support`, in
        nats, softens that.
        """
        reads, mean, square = self.state.misfits[row + 1].T
        bias, variance = np.maximum(np.abs(mean) - FILTER_BIAS, 0.0), (square - mean**2).clip(1e-3)
        variance = variance / variance.clip(*FILTER_VARIANCES)
        gains = 0.5 * np.maximum(reads - 2, 0) * (bias**2 + variance - 1 - np.log(variance))
        return float(FILTER_FIT_ODDS - np.maximum(gains - 2.0, 0.0).sum() / (1 + 0.005 * max(support, 0.0)))

    def telling(self, rows: Indices) -> Floats:
        """Return, for each of `sensors`, how well a read tells the first of these filters from the rest, or from
        health.
        """
        means = self.state.systems.centres + self.state.beliefs.means
        variances = np.diagonal(self.state.beliefs.covariances, axis1=1, axis2=2)
        leader, rivals = rows[0] + 1, rows[1:] + 1 if len(rows) > 1 else [0]
        return np.asarray(
            separation(means[rivals], variances[rivals], means[leader], variances[leader]).sum(axis=0)
        )

    def section(self, labels: list[str]) -> Section:
        beliefs = self.state.beliefs
        arrays = {"means": beliefs.means, "covariances": beliefs.covariances, "misfits": self.state.misfits}
        return Section(labels, arrays)


@lean_kernel
def weigh_modes(state: Members, reads: Reads, tracks: Records) -> None:
    """Update every filter with the cycle's reads, and write each mode's log ratio to `state.supplied`.

    A mode must beat a mixture of the healthy filter and the sensors' own predictions, so that the weakness of neither
    is evidence. Sensors that another standing fault claims are left out.

    tracks : TRACK, one a sensor, for each sensor's slot.
    """
    members, kept, owner = state.members, state.kept, state.supplied[0].owner
    for believe_spikes in (True, False):
        count, squares, log_volume, cap = 0, 0.0, 0.0, 2.0 * READ_CAP
        for position in range(reads.clock[0].count):
            residual, reading = reads.residuals[position], reads.readings[position]
            slot = tracks[residual.sensor].filter_slot
            if slot < 0 or residual.failed or reading.held or residual.excused:
                continue
            if residual.owner in (NO_OWNER, owner) and (believe_spikes or not residual.spike):
                read = kept[count]
                read.slot, read.doubt, read.spike = slot, reading.doubt, residual.spike
                read.value = min(max(reading.value, -LARGEST_FILTERED), LARGEST_FILTERED)
                squares += reading.error**2 / reading.variance
                log_volume += math.log(reading.variance)
                cap = 2.0 * READ_CAP * 4 if residual.spike or residual.cap > READ_CAP else cap
                count += 1
        if _spikes_agree(state, count):
            break
    _update_members(state, count, owner != NO_OWNER)
    own = _student_density(squares, log_volume, count)
    best = max(members[0].density, own)
    filtered = members[0].weight * math.exp(members[0].density - best)
    mixture = filtered + (1.0 - members[0].weight) * math.exp(own - best)
    members[0].weight = FILTER_SWITCH + (1.0 - 2.0 * FILTER_SWITCH) * filtered / mixture
    healthy, floor = best + math.log(mixture), -math.inf
    for member in members[1:]:
        floor = max(floor, member.density - LARGEST_DEFICIT)
    for row in range(len(state.supplied)):
        member = members[row + 1]
        found = min((member.density - healthy) * member.temper, cap)
        tried = max(member.density, floor) - healthy
        state.supplied[row].log_ratio = math.nan if count == 0 else found if owner == NO_OWNER else tried


@subkernel
def _spikes_agree(state: Members, count: int) -> bool:
    """Return whether the first `count` of `state.kept` can be believed with their spikes.

    They can if there is no spike, or if several reads, but at most half, are spikes at values that one mode has
    shown. That is neither a glitch nor a bad row, so it need not wait for another cycle.
    """
    centres, covariance, spikes = state.systems.centres, state.systems.initial_covariance, 0
    for read in state.kept[:count]:
        spikes += int(read.spike)
    for member in range(1, len(centres) if 2 <= spikes <= count // 2 else 0):
        shown = 0
        for read in state.kept[:count]:
            sd = math.sqrt(covariance[member, read.slot, read.slot])
            shown += int(read.spike and abs(read.value - centres[member, read.slot]) < 3.0 * sd)
        if shown == spikes:
            return True
    return spikes == 0


@subkernel
def _student_density(squares: float, log_volume: float, count: int) -> float:
    """Return the log density of a multivariate t, less a constant that depends only on the `count` of reads.

    `squares` is the sum of the squared standardised errors, and `log_volume` the sum of their log variances.
    """
    return -0.5 * log_volume - 0.5 * (FILTER_TAIL + count) * math.log1p(squares / FILTER_TAIL)


@subkernel
def _update_members(state: Members, count: int, standing: bool) -> None:
    """Give each filter the first `count` of `state.kept`, and set its density.

    If a fault is `standing`, note misfits.
    """
    for member in range(len(state.members)):
        squares = log_volume = 0.0
        for read in state.kept[:count]:
            mean, variance = predict(state.systems, state.beliefs, member, read.slot)
            error, variance = read.value - mean, variance + read.doubt
            learn(state.systems, state.beliefs, member, error, variance)
            squares += error * error / variance
            log_volume += math.log(variance)
            if standing:
                misfit = state.misfits[member, read.slot]
                z = min(max(error / math.sqrt(variance), -1.5 * OUTLIER), 1.5 * OUTLIER)
                misfit[0] = min(misfit[0] + 1.0, EVIDENCE_READS)
                misfit[1] += (z - misfit[1]) / misfit[0]
                misfit[2] += (z * z - misfit[2]) / misfit[0]
        state.members[member].density = _student_density(squares, log_volume, count)


@lean_kernel
def advance_modes(state: Members, modes: Records) -> None:
    """End the cycle: mix each mode's state with the healthy one, predict, and update `state.information`.

    modes : The statistic's MODE records for the filters, whose R gives the probability that each fault has begun.
    """
    centres, means, covariances = state.systems.centres, state.beliefs.means, state.beliefs.covariances
    size = centres.shape[1]
    settle(state.beliefs, 0, size)
    for member in range(1, len(centres)):
        mode = modes[member - 1]
        state.supplied[member - 1].owner = mode.owner
        begun = mode.r[0] / (mode.r[0] + 1.0) if mode.owner == NO_OWNER else 1.0
        settle(state.beliefs, member, size)
        for slot in range(size):
            healthy = centres[0, slot] + means[0, slot] - centres[member, slot]
            means[member, slot] = begun * means[member, slot] + (1.0 - begun) * healthy
        blend(covariances[member], begun, covariances[0], 1.0 - begun, size)
    advance(state.systems, state.beliefs)
    for member in range(1, len(centres)):
        for slot in range(size):
            information = separation(
                centres[member, slot] + means[member, slot],
                covariances[member, slot, slot],
                centres[0, slot] + means[0, slot],
                covariances[0, slot, slot],
            )
            state.information[member - 1, slot] = information / (1.0 + information / CLEAR_SHIFT**2)


@subkernel
def separation(mean: Any, variance: Any, other_mean: Any, other_variance: Any) -> Any:
    """Return about eight times the Bhattacharyya distance of two Gaussians. For a shift alone, that is its square."""
    inverse = 1.0 / (variance + other_variance)
    contrast = ((variance - other_variance) * inverse) ** 2
    return 2.0 * (mean - other_mean) ** 2 * inverse + 2.0 * contrast * (1.0 + contrast)
