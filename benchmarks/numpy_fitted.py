"""A fitted model's healthy cycle in NumPy, vectorised over the reads: the yardstick of `fitted_cycle.py`.

It does each sensor's Kalman filter, spike screen and Shiryaev-Roberts statistics; the range, relation, jump and
roughness residuals with their persistence; the trends with their evidence; the sum over the sensors; and the plan,
with the inputs that each planned sensor needs. Whatever depends on the model alone is tabulated beforehand.

It leaves out this work, which edged does:

- The blocks' joint filters, and the statistics of their innovations.
- All learning: of ranges, relations, limits and peaks, with the ring of pending reads and the moving threshold.
- The trends that have no limits yet, which are seven of each signal's ten after a fit to 1,000 rows.
- Context, regimes, schedules, stays, accepted means, modes and assets.
- Failed, held and stuck reads, gaps shorter than the recording's, and the checks on arguments.
- The limit on the evidence from a run of outliers.
- Anchors, the guard that keeps a steady level from following a step, and the settling of a wandering level.
- What only diagnosis needs: deviations, symptoms and onsets. It says that there is an alarm, and must then stop.
- The plan's turn for overdue sensors, and its order among one sensor's inputs.
"""

import math

import numpy as np

from edged.detection import tuning
from edged.detection.baseline.averages import margin_of
from edged.detection.baseline.charts import ACTIVITY, LEVEL, RELATION, SIGNALS, TIME_CONSTANTS, charted
from edged.detection.baseline.dynamics import OWN
from edged.detection.baseline.memory import CELLS, INPUTS, LAGS, MEAN, VARIANCE, WEIGHT, range_unit
from edged.detection.baseline.sensor_filter import NEVER
from edged.detection.baseline.trend_evidence import MOST_EVIDENCE
from edged.detection.pipeline import Pipeline
from edged.detection.settings import Settings
from edged.detection.statistic.catch_all import KINDS, OWN_PART
from edged.detection.statistic.persistence import PRIORS
from edged.detection.statistic.shiryaev_roberts import RECHECK

# The tables by lag are constant beyond this many cycles.
LONGEST_LAG = 2 ** (LAGS - 1)
# The residuals are the range, the relation, the jump and the roughness. The dwell needs regimes.
RESIDUALS = 4
# From this many reads a cycle, it pays to treat the sensors that have one input apart from the others.
SPLIT_FROM = 100


class Table:
    """Named fields with a row for each sensor, so that one call gathers them all.

    After `load`, each field is an attribute whose last axis is the reads. `store` writes them back.
    """

    def __init__(self, budget, **fields):
        self._rows = np.column_stack([field.reshape(len(field), -1) for field in fields.values()])
        self._rows = np.ascontiguousarray(self._rows, float)
        self._loaded, start = np.empty((self._rows.shape[1], budget)), 0
        for name, field in fields.items():
            stop = start + field[0].size
            setattr(self, name, self._loaded[start:stop].reshape(*field.shape[1:], budget))
            start = stop

    def load(self, read):
        self._loaded[:] = self._rows.take(read, 0).T

    def store(self, read):
        self._rows[read] = self._loaded.T


def by_age(by_lag):
    """A table by lags of 1, 2, 4... cycles, interpolated to each age from 0 to LONGEST_LAG cycles."""
    places = np.log2(np.arange(LONGEST_LAG + 1).clip(1))
    return by_lag @ np.array([np.interp(places, np.arange(LAGS), row) for row in np.eye(LAGS)])


class NumpyFitted:
    """Watches a model of one asset. Each `observe` takes exactly `budget` reads."""

    def __init__(self, model, budget, false_alarm_every):
        # The pipeline gives the threshold and the levels of the scores, and takes no part in a cycle.
        pipeline = Pipeline(model, Settings(budget))
        pipeline.reset()
        sensors, remembered = model.dynamics.sensors, model.dynamics.memory.sensors
        assert not (len(pipeline.table) or model.context) and (remembered["group"] < 0).all()
        assert (sensors["shortest_gap"] <= 1).all() and (remembered["cells"] > 0).all()
        self.count, self.budget, self.cycle = len(sensors), budget, 0
        self.threshold, self.statistic = pipeline.threshold(false_alarm_every), -math.inf
        self.longest_gap = int(pipeline.fitted.operation.longest_gaps.max())
        constants, state = {}, {}
        self._prepare_filters(model.dynamics, constants, state)
        self._prepare_residuals(remembered, constants, state)
        self._prepare_cells(remembered, model.dynamics.memory.cells)
        self._prepare_trends(remembered, pipeline.fitted.trends.charts, constants, state)
        self._prepare_statistics(pipeline.statistic, constants, state)
        self.constants, self.state = Table(budget, **constants), Table(budget, **state)

    def _prepare_filters(self, dynamics, constants, state):
        sensors, own, zeros = dynamics.sensors, dynamics.calibration[:, OWN], np.zeros(self.count)
        constants.update(
            {name: sensors[name] for name in ("centre", "unit", "drift", "walk", "noise_variance")},
            least_variance=sensors["least_variance"],
            decays=-np.column_stack([sensors["level_decay"], sensors["ar_decay"]]),
            steady=np.column_stack([sensors["level_variance"], sensors["ar_variance"]]),
            tail_scale=1 / (own["scale"] ** 2 * (own["tail"] - 2)),
            tail_factor=own["tail"] - 0.5,
            gate=own["gate"],
        )
        pairs = np.zeros((self.count, 2))  # A pair is the level and the AR state.
        state.update(means=pairs, variances=pairs, covariance=zeros, alert=zeros)

    def _prepare_residuals(self, remembered, constants, state):
        count, zeros, unread = self.count, np.zeros(self.count), np.full(self.count, np.nan)
        # An input that a sensor lacks is one more sensor, which is always fresh and reads 0.
        self.inputs = np.where(remembered["inputs"] < 0, count, remembered["inputs"]).T.copy()
        self.read_at, self.spikes = np.full(count + 1, NEVER), np.zeros(count + 1, bool)
        self.latest, self.beyond_fit = np.zeros((2, count + 1))
        staleness = by_age(np.vstack([remembered["variogram"], np.zeros(LAGS)]))
        staleness[:, 0] = 0.0
        self.staleness, self.mean_steps = staleness.ravel(), by_age(remembered["mean_steps"]).ravel()
        self.input_weights = np.maximum(np.abs(remembered["slopes"]), tuning.LEAST_SLOPE).T.copy() ** 2
        self.blur = np.full(count, tuning.RESOLUTION**2)
        self.residuals = np.zeros((RESIDUALS, self.budget))
        constants.update(
            {name: remembered[name] for name in ("low", "high", "fitted_low", "fitted_high", "slopes")},
            memory_unit=remembered["unit"],
            range_units=np.array([[range_unit(one, side) for side in (-1.0, 1.0)] for one in remembered]),
            noise_square=remembered["noise"] ** 2,
            slope_squares=remembered["slopes"] ** 2,
        )
        state.update(previous=unread, earlier=unread, relation_variance=zeros)
        state.update(jump=zeros, jump_from=zeros, jump_scale=zeros, jump_reads=zeros)

    def _prepare_cells(self, remembered, cells):
        """The squared distances are expanded, so that they and the weighted sums are matrix products."""
        is_used = np.arange(CELLS) < remembered["cells"][:, None]
        cells = np.where(is_used[:, None], cells, cells[:, :, :1])
        weight, mean = cells[:, WEIGHT] * is_used, cells[:, MEAN]
        self.moments = np.stack([weight, weight * mean, weight * (mean**2 + cells[:, VARIANCE])], axis=1)
        powers = [cells[:, term] ** power for term in range(INPUTS) for power in (1, 2)]
        powers = np.stack([np.ones_like(mean), *powers], axis=1)
        self.first = 3 if self.budget >= SPLIT_FROM else powers.shape[1]
        self.powers, self.other_powers = powers[:, : self.first].copy(), powers[:, self.first :].copy()
        self.has_others = (remembered["inputs"][:, 1:] >= 0).any(axis=1)
        self.factors = np.empty((self.budget, 1, powers.shape[1]), "f4")
        self.read_powers, self.read_moments, self.kernel = (
            np.empty((self.budget, rows, CELLS), "f4") for rows in (self.first, 3, 1)
        )
        self.cell_starts = np.arange(self.budget) * CELLS

    def _prepare_trends(self, remembered, charts, constants, state):
        scales = int(charts["ready"].max())
        low, high, width = (charts[name][:, :, :scales] for name in ("low", "high", "width"))
        times, gaps = np.array(TIME_CONSTANTS[:scales]), np.arange(self.longest_gap + 1)
        self.shares = np.minimum(gaps / (gaps + times[:, None]), 1 / tuning.TREND_READS)
        doubt = tuning.SHORT_RECORD_DOUBT * np.sqrt(times) * width + tuning.SHORT_RECORD_WIDTH
        unit = width + doubt / np.sqrt(charts["age"])[:, None, None]
        margin = np.broadcast_to([margin_of(scale) for scale in range(scales)], unit.shape)
        self.limits = np.stack([low, high, unit, margin], axis=-1)
        self.evidence, self.most_evidence = np.zeros(unit.shape), 0.0
        # A trend between its floor and its ceiling cannot gain evidence, and needs no closer look.
        bounds = np.stack([low - margin * unit, high + margin * unit])
        bounds[:, :, ACTIVITY] = np.exp(bounds[:, :, ACTIVITY]) - tuning.LEAST_ACTIVITY
        is_ready = np.arange(scales) < charts["ready"][:, :, None]
        self.signals = np.empty((SIGNALS, self.budget))
        constants.update(
            floor=np.where(is_ready, bounds[0], -np.inf),
            ceiling=np.where(is_ready, bounds[1], np.inf),
            least=charts["least"],
            most=charts["most"],
            relation_centre=charts["centre"][:, RELATION],
            level_slopes=remembered["level_slopes"],
            # A sensor with no linear relation has a signal of NaN, which its trends pass over.
            unrelated=np.where(remembered["level_slopes"].any(axis=1), 0.0, np.nan),
        )
        state.update(trends=charts["trend"][:, :, :scales], errors=np.zeros(unit.shape), last=charts["last"])

    def _prepare_statistics(self, statistic, constants, state):
        control, catch_alls = statistic.state.control[0], statistic.state.catch_alls
        self.patience, self.allowed = float(control["sweep_patience"]), float(control["peak_log_period"]) + 1
        # Each kind's log ratio is a quadratic in the innovation.
        shifts, signs = np.repeat(tuning.CATCH_ALL_SHIFTS, 2), np.resize([1, -1], KINDS - 1)
        temper = catch_alls["temper"][:, OWN_PART, np.arange(KINDS) // 2]
        offsets = -shifts * (catch_alls["bias"][:, OWN_PART, None] + shifts / 2)
        level = np.maximum(catch_alls["peak_level"][:, OWN_PART], self.allowed)
        regularity = catch_alls["regularity"]
        trust = (regularity * np.minimum(regularity / tuning.LEAST_REGULARITY, 1)) ** 2
        shape = (trust * self.allowed / level) ** 2 + 1e-9
        levels = statistic.persistence["peak_level"][:, :RESIDUALS].transpose(0, 2, 1)
        constants.update(
            linear=temper[:, :-1] * shifts * signs,
            quadratic=temper[:, -1] * (1 - tuning.NOISIER**-2) / 2,
            offsets=temper * np.column_stack([offsets, np.full(self.count, -math.log(tuning.NOISIER))]),
            level=level,
            shape=shape,
            strictness=1 / levels,
        )
        assert tuning.TAIL_INDEX == 4, "the fourth powers are taken by squaring twice"
        self.priors = np.tile(PRIORS[:RESIDUALS], 2) * math.exp(control["peak_log_period"])
        gaps = np.arange(self.longest_gap + 1)
        self.slow_shares = -np.expm1(-gaps.clip(max=tuning.LONGEST_GAP) / tuning.PERSISTENCE_CYCLES)
        self.ratios, self.scores = np.empty((KINDS, self.budget)), np.empty((2, RESIDUALS, self.budget))
        self.mean_r, self.keys = np.zeros(self.count), np.zeros(self.count)
        self.places, self.ranks = np.zeros(self.count, int), np.arange((INPUTS + 1) * self.budget)
        self.wanted = np.empty((self.budget, INPUTS + 1), int)
        self.is_wanted = np.ones(self.wanted.shape, bool)
        zeros = np.zeros((self.count, RESIDUALS))
        state.update(r=np.zeros((self.count, KINDS)), before=zeros, before_that=zeros, slow=zeros)

    def plan(self):
        """The sensors with the largest R, each followed by those of its inputs that have grown stale."""
        top = self.keys.argpartition(self.budget - 1)[: self.budget]
        top = top[self.keys[top].argsort()]
        inputs = self.inputs.take(top, 1)
        stale = self._staleness(inputs, self.cycle + 1 - self.read_at[inputs])
        self.wanted[:, 0], self.wanted[:, 1:] = top, inputs.T
        self.is_wanted[:, 1:] = (stale * self.input_weights.take(top, 1) > self.blur[top]).T
        wanted = self.wanted[self.is_wanted]
        ranks = self.ranks[: len(wanted)]
        self.places[wanted[::-1]] = ranks[::-1]
        return wanted[self.places[wanted] == ranks][: self.budget]

    def observe(self, read, values):
        """Take one cycle's reads, and return whether the statistic has reached the threshold."""
        self.cycle += 1
        fixed, state = self.constants, self.state
        fixed.load(read)
        state.load(read)
        gaps = self.cycle - self.read_at[read]
        elapsed, spans = gaps.astype(float), np.minimum(gaps, min(self.longest_gap, self.cycle))
        raw = values - fixed.centre
        value = raw / fixed.memory_unit
        spikes, caps = self._filter(raw / fixed.unit, elapsed)

        self.read_at[read], self.read_at[-1] = self.cycle, self.cycle
        self.latest[read], self.spikes[read] = value, spikes
        self.beyond_fit[read] = np.abs(
            value - np.minimum(np.maximum(value, fixed.fitted_low), fixed.fitted_high)
        )
        inputs = self.inputs.take(read, 1)
        ages, others = self.cycle - self.read_at[inputs], self.latest[inputs]
        is_old = ages > self.longest_gap
        places, step = read * (LONGEST_LAG + 1) + np.minimum(gaps, LONGEST_LAG), value - state.previous
        self._score_steps(value, step, places)
        self._score_relation(read, value, inputs, others, ages, is_old, spikes, elapsed)
        activity = np.abs(step) / self.mean_steps[places]
        activity[gaps > self.longest_gap] = np.nan
        evidence = self._follow_trends(read, value, activity, inputs, others, is_old, spans)
        state.earlier[:] = state.previous
        state.previous[:] = value

        lasting, urgency = self._weigh_persistence(spans)
        self.mean_r[read] = mean_r = self._weigh_innovations(elapsed, spikes, caps) + lasting
        keys = self.cycle - mean_r - urgency  # The lowest keys are read first.
        keys[spikes] = -RECHECK
        self.keys[read] = keys
        urgency[state.alert > 0] = tuning.SUSPECT_R
        blur = np.maximum(state.relation_variance, tuning.RESOLUTION**2)
        self.blur[read] = blur / (1.0 + urgency * (2 / tuning.SUSPECT_R))
        state.store(read)
        self.statistic = math.log(self.mean_r.sum() / self.count + 1e-300)
        if evidence:
            self.statistic = max(self.statistic, evidence - math.log(self.count))
        return self.statistic >= self.threshold

    def _staleness(self, sensors, ages):
        return self.staleness[sensors * (LONGEST_LAG + 1) + np.minimum(ages, LONGEST_LAG)]

    def _filter(self, value, elapsed):
        """Sets the innovations. Returns which reads are spikes, and the most nats that each may add."""
        fixed, state = self.constants, self.state
        means, variances, covariance, alert = state.means, state.variances, state.covariance, state.alert
        kept = np.exp(fixed.decays * elapsed)
        means *= kept
        covariance *= kept[0] * kept[1]
        variances -= fixed.steady
        variances *= kept * kept
        variances += fixed.steady
        unseen = np.minimum(fixed.drift * elapsed, tuning.FARTHEST_LEVEL) ** 2
        variances[0] += unseen + fixed.walk * elapsed * (kept[0] > 0.0)
        shared = variances + covariance
        variance, error = shared[0] + shared[1] + fixed.noise_variance, value - means[0] - means[1]
        squares = error * error * fixed.tail_scale / np.maximum(variance, fixed.least_variance)
        size = np.sqrt(fixed.tail_factor * np.log1p(squares))
        self.innovations = np.copysign(size, error)

        spikes = outliers = size > tuning.OUTLIER
        caps, is_absorbed = tuning.READ_CAP, size <= fixed.gate
        if np.count_nonzero(outliers):
            spikes = outliers & (alert == 0)
            caps = tuning.READ_CAP * (1 + (outliers & (alert == tuning.OUTLIER_WINDOW)))
            is_absorbed &= ~spikes
            alert[outliers] = tuning.OUTLIER_WINDOW + 1
        np.maximum(alert - 1.0, 0.0, out=alert)
        gains = shared * (is_absorbed / variance)
        means += gains * error
        variances -= gains * shared
        covariance -= gains[0] * shared[1]
        return spikes, caps

    def _score_steps(self, value, step, places):
        """Sets the range, jump and roughness residuals. `fmax` turns the NaN of a read never made into 0."""
        fixed, state, residuals = self.constants, self.state, self.residuals
        beyond = value - np.minimum(np.maximum(value, fixed.low), fixed.high)
        np.divide(beyond, np.where(beyond > 0.0, fixed.range_units[1], fixed.range_units[0]), residuals[0])
        scale = np.copysign(1.0 / np.sqrt(self.staleness[places] + fixed.noise_square), step)
        roughness = np.fmax(step * scale, 0.0, out=residuals[3])
        size = np.minimum(roughness, np.fmax((value - state.earlier) * scale, 0.0))
        held = np.minimum(np.maximum((value - state.jump_from) * state.jump_scale, 0.0), state.jump)
        held *= state.jump_reads > 0.0
        state.jump_reads -= 1.0
        is_new = size > held
        np.putmask(state.jump, is_new, size)
        np.putmask(state.jump_from, is_new, state.previous)
        np.putmask(state.jump_scale, is_new, scale)
        np.putmask(state.jump_reads, is_new, 2.0)
        np.copysign(np.maximum(size, held), state.jump_scale, out=residuals[2])

    def _score_relation(self, read, value, inputs, others, ages, is_old, spikes, elapsed):
        fixed, state = self.constants, self.state
        stale, is_unusable = self._staleness(inputs, ages), is_old | self.spikes[inputs]
        is_unrelated = spikes
        if np.count_nonzero(is_unusable):
            others, stale[is_unusable] = others * ~is_unusable, tuning.UNKNOWN_INPUT_VARIANCE
            is_unrelated = spikes | is_unusable.any(axis=0)
        mean, variance, distance = self._regress(read, others, stale)
        variance += tuning.RESOLUTION**2
        doubt = np.vecdot(fixed.slope_squares, stale, axis=0)
        doubt += tuning.EXTRAPOLATION * tuning.BANDWIDTH**2 * distance
        error = value - np.vecdot(fixed.slopes, others, axis=0) - mean
        np.divide(error, np.sqrt(variance + doubt), out=self.residuals[1])
        shares = np.expm1(elapsed * (-1 / tuning.WIDTH_CYCLES))
        shares[is_unrelated] = 0.0
        shares[np.isnan(state.earlier)] = -1.0
        state.relation_variance += (state.relation_variance - variance) * shares

    def _regress(self, read, others, stale):
        """The local mean and variance, and the squared distance from the nearest state, in single precision."""
        precisions = (1 / tuning.KERNEL_TAIL) / (tuning.BANDWIDTH**2 + stale)
        weighted, factors, kernel = precisions * others, self.factors, self.kernel
        factors[:, 0, 0] = 1.0 + np.vecdot(weighted, others, axis=0)
        factors[:, 0, 1::2], factors[:, 0, 2::2] = -2.0 * weighted.T, precisions.T
        np.matmul(
            factors[:, :, : self.first], self.powers.take(read, 0, self.read_powers, "clip"), out=kernel
        )
        if self.other_powers.size:
            rest = self.has_others[read].nonzero()[0]
            kernel[rest] += factors[rest, :, self.first :] @ self.other_powers.take(read[rest], 0)
        kernel = kernel[:, 0]
        nearest = kernel.take(kernel.argmin(1) + self.cell_starts)
        np.reciprocal(kernel, out=kernel)
        kernel *= kernel
        kernel *= kernel
        sums = (self.moments.take(read, 0, self.read_moments, "clip") @ kernel[:, :, None])[:, :, 0].T
        mean, square = sums[1:] / np.maximum(sums[0], 1e-37)
        return mean, np.maximum(square - mean * mean, 0.0), tuning.KERNEL_TAIL * (nearest - 1.0)

    def _follow_trends(self, read, value, activity, inputs, others, is_old, spans):
        """Returns the most evidence that any trend has, in nats."""
        fixed, state, signals = self.constants, self.state, self.signals
        relation = value - np.vecdot(fixed.level_slopes, others, axis=0) + fixed.unrelated
        if np.count_nonzero(is_old):
            relation[(is_old & (fixed.level_slopes != 0.0)).any(axis=0)] = np.nan
        doubt = np.vecdot(np.abs(fixed.level_slopes), self.beyond_fit[inputs], axis=0)
        relation -= np.minimum(np.maximum(relation - fixed.relation_centre, -doubt), doubt)
        signals[LEVEL], signals[RELATION], signals[ACTIVITY] = value, relation, activity
        np.minimum(np.maximum(signals, fixed.least), fixed.most, out=signals)
        shares, is_missing = self.shares.take(spans, 1), np.isnan(signals)
        if np.count_nonzero(is_missing):
            np.putmask(signals, is_missing, state.last)
            shares = shares * ~is_missing[:, None]
        noise = 0.5 * (signals - state.last) ** 2
        state.last[:] = signals
        state.trends += shares * (signals[:, None] - state.trends)
        state.errors *= (1.0 - shares) ** 2
        state.errors += shares * shares * noise[:, None]

        is_due = (state.trends < fixed.floor) | (state.trends > fixed.ceiling)
        if self.most_evidence:
            is_due |= self.evidence[read].transpose(1, 2, 0) > 0.0
        if np.count_nonzero(is_due):
            self._add_evidence(read, spans, *(is_due & ~is_missing[:, None]).nonzero())
        return self.most_evidence

    def _add_evidence(self, read, spans, signal, scale, position):
        state, own, spans = self.state, (read[position], signal, scale), spans[position]
        error = tuning.TREND_ERRORS * np.sqrt(state.errors[signal, scale, position])
        sure = state.trends[signal, scale, position] + np.array([-error, error])
        least, most = np.where(signal == ACTIVITY, charted(ACTIVITY, sure), sure)
        low, high, unit, margin = self.limits[own].T
        excess = np.maximum(np.maximum(least - high, low - most), 0.0) / unit
        gain = tuning.TREND_GAIN * (excess - margin) * self.shares[scale, spans]
        gain = np.minimum(gain, tuning.FASTEST_GAIN * spans)
        self.evidence[own] = np.clip(self.evidence[own] + gain, 0.0, MOST_EVIDENCE)
        self.most_evidence = float(self.evidence.max())

    def _weigh_persistence(self, spans):
        """The residuals' part of each read's R, and the urgency of its next read."""
        state, residuals, scores, strictness = (
            self.state,
            self.residuals,
            self.scores,
            self.constants.strictness,
        )
        least = np.minimum(np.minimum(residuals, state.before), state.before_that)
        most = np.maximum(np.maximum(residuals, state.before), state.before_that)
        lasting = np.maximum(least, np.minimum(most, 0.0), out=scores[0])
        state.before_that[:] = state.before
        state.before[:] = residuals
        state.slow += (2.0 * lasting - state.slow) * self.slow_shares[spans]
        scores[1] = state.slow
        scores *= strictness
        scores *= scores
        scores *= scores
        suspicion = np.minimum(np.maximum.reduce(np.abs(residuals * strictness[0])), 2.0)
        return self.priors @ scores.reshape(len(self.priors), -1), tuning.SUSPECT_R * (suspicion**2) ** 2

    def _weigh_innovations(self, elapsed, spikes, caps):
        """The Shiryaev-Roberts update of each kind of fault. Returns their calibrated mean, for each read."""
        fixed, r, ratios, z = self.constants, self.state.r, self.ratios, self.innovations
        np.multiply(fixed.linear, z, out=ratios[:-1])
        np.multiply(fixed.quadratic, z * z, out=ratios[-1])
        ratios += fixed.offsets
        np.exp(np.minimum(ratios, caps, out=ratios), out=ratios)
        waited = np.minimum(elapsed, min(self.patience, self.cycle))
        if np.count_nonzero(spikes):
            ratios[:, spikes], waited[spikes] = 1.0, 0.0
        r += waited
        r *= ratios
        log_r = np.log(np.add.reduce(r) / KINDS + 1e-300)
        bent = self.allowed * (np.maximum(log_r, 1e-9) / fixed.level) ** fixed.shape
        return np.exp(np.minimum(log_r, bent)) * fixed.shape
