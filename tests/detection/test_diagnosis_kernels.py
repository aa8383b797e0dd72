"""Each kernel of the diagnoser against a dense NumPy statement of its formula, on random faults."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax

from edged import Model
from edged.detection import tuning
from edged.detection.baseline.residuals import (
    JOINT,
    JUMP,
    LEVEL_TREND,
    RANGE,
    SHIFT,
    SPREAD,
    SYMPTOM_COUNT,
    new_residuals,
)
from edged.detection.diagnosis.aims import (
    Explanation,
    Watched,
    price_rivals,
    price_symptoms,
    screen_scores,
    set_aims,
)
from edged.detection.diagnosis.evidence import summarise
from edged.detection.diagnosis.fault import Fault
from edged.detection.diagnosis.isolation import MOST_AT_ONCE, compare_patterns, fit_score
from edged.detection.diagnosis.recovery import advance_tests
from edged.detection.diagnosis.rivals import MOST_RIVALS, choose_rivals
from edged.detection.hypotheses import Hypotheses
from edged.detection.model import Mode
from edged.detection.tuning import CLEAR_SHIFT, COVERED, FAINT, LEAST_SHIFT, RECOVERY_CAP, SIGNIFICANT

SENSORS, MODES, NONE = 40, 30, np.empty(0, np.int64)


def random_table(random, sensors):
    """With its shifts and log spreads, by row, sensor and kind."""
    dense, modes = np.zeros((MODES, sensors, 2)), []
    for row, pattern in enumerate(dense):
        moved = np.sort(random.choice(sensors, 8, replace=False))
        pattern[moved] = random.normal(size=(8, 2)) * [1.0, 0.3 * (row % 3 == 0)]
        modes.append(Mode(f"m{row}", moved, pattern[moved, SHIFT], np.exp(pattern[moved, SPREAD])))
    names = tuple(f"s{number}" for number in range(sensors))
    return Hypotheses(Model(names, np.zeros(sensors), np.ones(sensors), tuple(modes))), dense


def new_fault(sensors, watched):
    fault = Fault(1, 0, 0, 0, np.full(sensors, -1))
    fault.watch(watched)
    return fault


@pytest.fixture(params=range(24))
def case(request):
    """None to three modes at once, with some sensors unread."""
    seed, random = request.param, np.random.default_rng(request.param)
    (table, dense), fault = random_table(random, SENSORS), new_fault(SENSORS, np.arange(SENSORS))
    evidence, true = fault.evidence, 3 * dense[: seed % 4].sum(axis=0)
    count = evidence["count"] = random.choice([0, 1, 3, 9, 30], SENSORS) * random.uniform(1, 1.2, SENSORS)
    evidence["steps"], evidence["independent"] = (count - 1).clip(0), 0.8 * count
    evidence["mean"] = true[:, SHIFT] + 0.2 * random.normal(size=SENSORS)
    evidence["square"] = evidence["mean"] ** 2 + random.uniform(0, 2, SENSORS)
    evidence["step_square"] = np.exp(2 * true[:, SPREAD] + 0.2 * random.normal(size=SENSORS))
    for field in ("persistent", "others", "others_variance", "persisting"):
        evidence[field] = random.uniform(0, 0.05, SENSORS)
    evidence["transient"] = random.uniform(0.5, 1.5, SENSORS)
    shape = SENSORS, SYMPTOM_COUNT
    evidence["symptoms"] = 5 * random.normal(size=shape) * (random.random(shape) < 0.1 * (seed % 3))
    evidence["claimed"] = true.any(axis=1) | (random.random(SENSORS) < 0.2)
    evidence["hint"] = random.integers(-SYMPTOM_COUNT, SYMPTOM_COUNT + 1, SENSORS) * (seed % 5 > 1)
    evidence["aims"][:, SHIFT] = evidence["claimed"] * random.normal(size=SENSORS)
    priors, summary = random.normal(size=MODES), summarise(evidence)
    priors[-2:] = -np.inf
    rivals = choose_rivals(table, fault, priors, NONE)
    found, movement = compare_patterns(table, fault, summary, rivals)
    foreign, raw = random.random(SENSORS) < 0.2, dense[rivals["row"]]
    return SimpleNamespace(**locals())


def test_the_summary(case):
    evidence, summary, count, steps = case.evidence, case.summary, case.count, case.evidence["steps"]
    scatter = (evidence["square"] - evidence["mean"] ** 2) * (1 - count.clip(1) ** -0.5)
    sampling = np.maximum(evidence["transient"], scatter) / evidence["independent"].clip(1)
    variance = np.where(count > 0, sampling + evidence["persistent"] + evidence["others_variance"], 1e12)
    shift = (evidence["mean"] - evidence["others"]) * (count > 0)
    spread = 0.5 * np.log(evidence["step_square"].clip(tuning.NOISIER**-4)) * (steps > 0)
    spread_variance = 0.75 / (steps + 1e-12) + tuning.SPREAD_DOUBT**2 + evidence["others_variance"]
    scores = evidence["symptoms"] / np.sqrt(1 / (count + 1e-9) + 0.5)[:, None]
    scores[:, SHIFT], scores[:, SPREAD] = shift / variance**0.5, spread.clip(0) / spread_variance**0.5
    for field, expected in zip(
        summary.dtype.names, (shift, variance, spread, spread_variance, scores), strict=True
    ):
        np.testing.assert_allclose(summary[field], expected)


def test_the_rivals_are_the_rows_most_like_the_claimed_sensors(case):
    claimed, sizes = case.evidence["claimed"], np.c_[case.summary["shift"], case.summary["log_spread"]]
    likeness = (case.dense * sizes)[:, claimed].sum(axis=(1, 2)) / np.linalg.norm(case.dense, axis=(1, 2))
    keys = np.where(case.dense[:, claimed].any(axis=(1, 2)), likeness + case.priors, -np.inf)
    assert (
        case.rivals["row"].tolist() == np.argsort(-keys)[: min(MOST_RIVALS, np.isfinite(keys).sum())].tolist()
    )


@pytest.mark.parametrize(("watched", "keeps"), [(1, True), (3, True), (900, False)])
def test_on_a_large_plant_a_fault_watches_its_rivals_and_drops_a_crowd_of_idle_sensors(watched, keeps):
    table, dense = random_table(np.random.default_rng(0), 1000)
    before, supports = np.r_[table.support(0)[:2], 999, 100:997][:watched], dense.any(axis=2)
    fault = new_fault(1000, before)
    fault.evidence["claimed"][fault.slots[before[0]]] = True
    rivals = choose_rivals(table, fault, np.zeros(MODES), np.array([7]))
    assert set(rivals["row"]) == set(np.flatnonzero(supports[:, before[0]]))
    needed = np.flatnonzero(supports[[*rivals["row"], 7]].any(axis=0))
    assert set(fault.sensors) == set(needed) | set(before[: watched * keeps])
    assert fault.claimed.tolist() == [before[0]]


def whitened(case):
    """The patterns, the movement, and which features are measured and which the fault's own."""
    evidence, summary = case.evidence, case.summary
    own = (
        evidence["claimed"][:, None]
        & np.c_[np.ones(SENSORS, bool), summary["z_scores"][:, SPREAD] > SIGNIFICANT - 1]
    )
    measured = (own | case.raw.any(axis=0)) & (np.c_[evidence["count"], evidence["steps"]] > 0)
    weights = measured / np.sqrt(np.c_[summary["shift_variance"], summary["spread_variance"]])
    observed = np.c_[summary["shift"], summary["log_spread"]] * weights
    return (case.raw * weights).reshape(len(case.raw), -1), observed.ravel(), measured.ravel(), own.ravel()


def test_the_posterior_and_the_test_of_fit(case):
    (patterns, observed, measured, own), rivals = whitened(case), case.rivals
    information = (patterns**2).sum(axis=1)
    sizes = (patterns @ observed).clip(0) / (information + 1e-12)
    misfits = ((observed - sizes[:, None] * patterns) ** 2).sum(axis=1)
    dispersion = max(misfits.min() / (measured.sum() - 1), 1.0)
    shrunk = (sizes * information + 1) / (information + 1)
    logs = (
        rivals["prior"]
        - misfits / (2 * dispersion)
        - np.log1p(information) / 2
        - np.log1p(np.log(shrunk) ** 2)
    )
    np.testing.assert_allclose([rivals["chance"], rivals["size"]], [softmax(logs), shrunk], atol=1e-12)

    leader = logs.argmax()
    tested, fitted = measured & (own | (patterns[leader] != 0)), sizes[leader] * patterns[leader]
    fit = fit_score(
        fitted @ fitted, ((observed - fitted)[tested] ** 2).sum(), tested.sum() - 1, tuning.UNEXPLAINED
    )
    present = (sizes[leader] - tuning.SMALLEST_SIZE) * information[leader] ** 0.5
    assert (case.found.leader, case.found.fit) == (leader, pytest.approx(min(fit, present)))


def test_coverage_and_height(case):
    energy, shapes = (case.raw**2).sum(axis=2), case.raw[..., SHIFT]
    assert (case.rivals["covered"] == (energy @ (case.count > 1.5) >= COVERED * energy.sum(axis=1))).all()
    weights = case.count.clip(max=2) * (shapes / np.abs(shapes).max(axis=1)[:, None]) ** 2
    heights = (weights * np.sign(shapes)) @ case.evidence["mean"] / (weights.sum(axis=1) + 0.5)
    np.testing.assert_allclose(case.rivals["height"], heights)


def test_the_pursuit_is_forward_selection_by_least_squares(case):
    patterns, observed, _, _ = whitened(case)

    def solved(places):
        sizes = np.linalg.lstsq(patterns[places].T, observed, rcond=None)[0]
        return sizes, ((sizes @ patterns[places]) ** 2).sum()

    chosen, sizes, explained = [], [], 0.0
    while len(chosen) < MOST_AT_ONCE:
        trials = {place: solved([*chosen, place]) for place in range(len(patterns)) if place not in chosen}
        best = max(trials, key=lambda place: trials[place][1] * (trials[place][0][-1] > 0))
        bar = 2 * tuning.ADDED_MODE + tuning.SHARE_DOUBT * observed @ observed
        if trials[best][1] - explained < bar or trials[best][0].min() < 2 * tuning.SMALLEST_SIZE:
            break
        chosen, (sizes, explained) = [*chosen, best], trials[best]
    assert case.rivals["turn"][chosen].tolist() == list(range(1, case.movement.parts + 1))
    np.testing.assert_allclose([*case.rivals["part"][chosen], case.movement.explained], [*sizes, explained])


@pytest.mark.parametrize("spreading", [False, True])
def test_the_screen_of_scores(case, spreading):
    evidence, scores, irregular = (
        case.evidence,
        case.summary["z_scores"].copy(),
        case.random.random(SENSORS) < 0.5,
    )
    scores[:, JUMP] *= evidence["hint"] == (JUMP + 1) * np.sign(scores[:, JUMP])
    for symptom in range(RANGE, LEVEL_TREND):
        scores[:, symptom] *= (
            spreading | (np.abs(evidence["hint"]) == symptom + 1) | ~evidence["aims"].any(axis=1)
        )
    is_shifted = (evidence["aims"][:, SHIFT] != 0) | (np.abs(scores[:, SHIFT]) > SIGNIFICANT)
    scores[
        is_shifted & ~irregular & (np.abs(evidence["hint"]) <= LEVEL_TREND), LEVEL_TREND : LEVEL_TREND + 3
    ] = 0.0
    unfounded = irregular & (not spreading) & (np.abs(scores[:, RANGE:]) <= SIGNIFICANT).all(axis=1)
    raised_by = np.abs(evidence["hint"]) - 1
    scores[unfounded & ~np.isin(raised_by, (SHIFT, JOINT)), SHIFT] = 0.0
    scores[unfounded & (raised_by != SPREAD), SPREAD] = 0.0
    claimable = case.random.random(SENSORS) < 0.7
    claimed = evidence["claimed"] | claimable & ~case.foreign & (np.abs(scores) > SIGNIFICANT + 1).any(axis=1)
    screen_scores(evidence, case.summary, case.fault.sensors, irregular, case.foreign, spreading, claimable)
    np.testing.assert_array_equal(case.summary["z_scores"], scores)
    np.testing.assert_array_equal(evidence["claimed"], claimed)


def expected_aims(case, written, explained, relapses):
    """The aims before their limits, what the fault adds to each sensor, and the scores that are plain."""
    evidence, summary, count = case.evidence, case.summary, case.count
    plain = (np.abs(summary["z_scores"]) > SIGNIFICANT) & (evidence["claimed"] & ~(case.foreign & explained))[
        :, None
    ]
    sd = np.sqrt(evidence["transient"] + evidence["persistent"] + evidence["others_variance"])
    sizes = np.c_[summary["shift"] / sd, summary["log_spread"], evidence["symptoms"][:, 2:]]
    aims, fitted, hint = COVERED * sizes * plain, summary["shift"] * plain[:, SHIFT], evidence["hint"]
    if written or not (plain.any() or hint.any()):
        leader, (shift, spread) = case.rivals[case.found.leader], case.raw[case.found.leader].T
        size, error = leader["size"], (leader["information"] + 1) ** -0.5
        floor = LEAST_SHIFT / max(np.abs(shift).max() / CLEAR_SHIFT, 1.0)
        lower = max(size - error, floor * (size < (SIGNIFICANT - relapses / 2) * error))
        inside = (np.abs(shift) > FAINT * np.abs(shift).max()) | (spread != 0)
        aims[inside, :2] = np.c_[lower * shift / np.where(count > 0, sd, 1.0), COVERED * spread][inside]
        aims[~inside & explained], fitted[inside], hint = 0.0, size * shift[inside], hint * (not explained)
    hinted = np.flatnonzero((hint != 0) & ~aims.any(axis=1) & ((count < tuning.HINT_READS) | ~aims.any()))
    symptoms, signs = np.abs(hint[hinted]) - 1, np.sign(hint[hinted])
    seen = COVERED * sizes[hinted, symptoms] * signs * (count[hinted] > 2)
    aims[hinted, symptoms] = signs * seen.clip(2 * LEAST_SHIFT * COVERED**relapses)
    return aims, fitted, np.abs(summary["z_scores"]) * plain


@pytest.mark.parametrize(("written", "explained"), [(False, False), (True, False), (True, True)])
def test_the_aims(case, written, explained):
    evidence, relapses = case.evidence, case.seed % 3
    aims, fitted, plain = expected_aims(case, written, explained, relapses)
    aims[:, SPREAD] = aims[:, SPREAD].clip(-np.log(2), np.log(2))
    aims = aims.clip(-CLEAR_SHIFT, CLEAR_SHIFT)
    aims[:, RANGE:] = 2 * CLEAR_SHIFT * COVERED**relapses * np.sign(aims[:, RANGE:])
    watched = Watched(evidence, case.fault.slots, case.summary, case.movement.features, case.foreign)
    explanation = Explanation(case.rivals[case.found.leader :][:1], written, explained, True)
    moved = set_aims(case.table.sparse, watched, explanation, relapses, 6)
    np.testing.assert_allclose(evidence["aims"], aims)
    np.testing.assert_allclose(evidence["fitted"], fitted)
    assert (evidence["claimed"] == aims.any(axis=1)).all()
    assert ((evidence["persisting"] > 0) == aims.any(axis=1)).all()
    movement = plain.max(axis=1) + np.abs(aims).max(axis=1)
    assert moved.tolist() == [s for s in np.argsort(-movement, kind="stable")[:6] if movement[s]]


def test_the_worth_of_reads(case):
    evidence, rivals, leader, worth = case.evidence, case.rivals, case.found.leader, np.empty(SENSORS)
    fitted = rivals["size"][:, None, None] * case.raw
    shown, energy = (evidence["aims"] ** 2).max(axis=1), (fitted[leader] ** 2).sum(axis=1)
    apart = (np.sqrt(rivals["chance"]) + FAINT**2) @ ((fitted - fitted[leader]) ** 2).sum(axis=2)
    expected = shown / shown.max() + FAINT * evidence["claimed"] + (apart / apart.max()) ** 2 * ~case.foreign
    price_rivals(
        *(case.table.sparse, evidence, case.fault.slots, case.movement.features, case.foreign),
        *(rivals, leader, np.zeros((SENSORS, 3)), worth),
    )
    price_symptoms(evidence, worth)
    np.testing.assert_allclose(worth, expected + energy / energy.max() * (case.count < 2), atol=1e-12)


@pytest.mark.parametrize("own", [np.nan, -1.0, 0.7])
def test_a_cycle_of_the_sequential_tests(case, own):
    evidence, read, before = case.evidence, case.random.permutation(SENSORS)[:4], np.array([1.0, 2.0, 3.0])
    evidence["others"] = evidence["others_variance"] = 0.0
    seen, residuals = evidence[read], new_residuals(4)
    z = residuals["deviation"] = case.random.normal(size=4) * 1.5
    residuals["sensor"] = read
    aims = seen["aims"][:, SHIFT]
    ratios = np.maximum(aims * z - aims**2 / 2, 4 / 9 * z**2 - np.log(3) - 2).clip(
        -RECOVERY_CAP, RECOVERY_CAP
    )
    ratio, change = ratios @ (aims != 0), (3 / 8 * (z - seen["mean"]) ** 2 - np.log(2)) @ seen["claimed"]
    tests = advance_tests(evidence, case.fault.slots, residuals, 4, 10, 8, 4, own, 10, 0, (1.0, 2.0, 3.0))

    if not np.isnan(own):
        is_unread = (evidence["hint"] != 0) & (evidence["count"] < 1.5)
        is_held = (is_unread | (evidence["persisting"] > RECOVERY_CAP / 2)).any()
        own = max(own - FAINT, 0.0) if is_held else own - FAINT
        ratio = own + (max(ratio, 0.0) if own > 0 else ratio)
    steps = [min(ratio, RECOVERY_CAP), change, np.clip(-ratio, -2 * RECOVERY_CAP, RECOVERY_CAP)]
    np.testing.assert_allclose(tests, (before + steps).clip([-tuning.CONFIRMED, 0, 0]))
    count = seen["count"] * np.exp(-10 / (4 * tuning.EVIDENCE_READS)) + 1
    np.testing.assert_allclose(evidence["mean"][read], seen["mean"] + (z - seen["mean"]) / count)
