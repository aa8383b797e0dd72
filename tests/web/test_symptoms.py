"""Each kind of symptom, from a real monitor to its picture; and what a fitted monitor shows of its baseline."""

import numpy as np
import pytest

from edged import Monitor
from edged.learning.fit import fit_model
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.operator import Operator
from edged.studies.backtest.summary import summarise
from edged.studies.replay import Replay
from edged.studies.report import Report
from edged_drivers.files.recordings import Recording
from tests.support.daemon import Daemon, config_text
from tests.support.waiting import free_port

NAMES = ["oil", "inlet", "outlet", "pump", "energy", "load"]
OIL, INLET, OUTLET, PUMP, ENERGY, LOAD = range(6)
ONSET, ROWS = 400, 800
RED_DOTS = """
    const { traces, onset, told } = store.get(`scene/${alarms[0].scene}`);
    const trace = new Trace(traces[0], { onset, told }, story.wording);
    const [canvas, red] = [document.querySelector("article canvas"), []];
    const dot = Plot.prototype.dot;
    Plot.prototype.dot = (x, y, radius, colour) => colour === colourOf("alarm") && red.push(trace.x.invert(x));
    trace.draw(canvas);
    Plot.prototype.dot = dot;
    return red;
"""


def healthy(rows, seed):
    """Inlet and outlet swing together, a pump is on for 20 rows in 40, and energy is a counter."""
    random, time = np.random.default_rng(seed), np.arange(rows)
    swing = 6 * np.sin(time / 9) + 3 * np.sin(time / 4.1)
    means = [
        np.full(rows, 60),
        20 + swing,
        40 + swing,
        30 * (time % 40 < 20),
        np.full(rows, 10),
        np.full(rows, 70),
    ]
    values = np.column_stack(means) + random.normal(0, 0.3, (rows, 6))
    values[:, ENERGY] = values[:, ENERGY].cumsum()
    return values


@pytest.fixture(scope="module")
def model():
    return fit_model(NAMES, [healthy(2000, 0)], context=["load"], counters=["energy"]).model


def with_fault(kind):
    values, noise = healthy(ROWS, 1), np.random.default_rng(2).normal(size=ROWS - ONSET)
    after = values[ONSET:]
    if kind == "high":
        after[:, ENERGY] += 3 * np.arange(len(after))
    elif kind == "low":
        after[:, OIL] -= 2
    elif kind == "drifted":
        values = healthy(9000, 1)
        values[ONSET:, OIL] += np.linspace(0, 1.6, len(values) - ONSET)
    elif kind == "stuck":
        after[:, OIL] = after[0, OIL]
    elif kind == "noisy":
        after[:, OIL] += 1.2 * noise
    elif kind == "out_of_step":
        after[:, OUTLET] = 80 - after[:, OUTLET]
    elif kind == "timing":
        after[:, PUMP] = 30 + 0.3 * noise
    return values


def show(browser, path, model, values, faults=None):
    run = Replay(Recording(model.sensors, True, values), Monitor(model, 3, 100_000), "test")
    report, history = Report(run.recording, run.monitor), AlarmHistory(faults or [], len(values))
    operator = Operator(history, run.monitor) if faults else None
    events = list(run.events(report.record, history, operator))
    report.write(path, events, summarise(run, history, operator) if faults else None)
    browser.get(path.as_uri())


@pytest.mark.parametrize("kind", ["high", "low", "drifted", "stuck", "noisy", "out_of_step", "timing"])
def test_the_picture_shows_what_the_message_says(tmp_path, browser, model, kind):
    show(browser, tmp_path / "report.html", model, with_fault(kind))
    caption = browser.texts(f"article .trace:first-child[data-kind={kind}] figcaption")[0]
    finding = browser.texts("article .finding")[0]
    assert caption.removesuffix(" (its rise a cycle)") in finding.replace("'s rise a cycle", "")
    assert ("rise a cycle" in caption) == ("rise a cycle" in finding)
    red = np.array(browser.execute_script(RED_DOTS))
    assert (red >= ONSET - 1).sum() >= max(5, 0.8 * len(red))
    assert browser.pixels_of("article canvas", "alarm") > 30


def test_a_backtest_draws_the_known_faults_and_judges_each_alarm(tmp_path, browser, model):
    values = healthy(1400, 1)
    values[200:300, OIL] += 3
    values[900:, OIL] -= 3
    faults = [KnownFault(200, 299, "<i>hot"), KnownFault(600, 619)]
    show(browser, tmp_path / "report.html", model, values, faults)
    assert browser.texts("#headline") == ["Caught 1 of 2 known faults, with 1 false alarm"]
    assert browser.texts("#faults td:nth-child(2)") == ["<i>hot", "-"]
    assert browser.texts("article .tag:last-child") == ["true alarm", "false alarm"]
    for canvas, colour in [("#windows", "fault"), ("#windows", "alarm"), ("#evidence", "fault")]:
        assert browser.pixels_of(canvas, colour) > 10
    browser.resize(340)
    assert not browser.overflows()


def test_the_live_page_shows_the_band_of_each_regime_and_what_was_learned(tmp_path, browser, model):
    values, port = healthy(6000, 1), free_port()
    values[:, OIL] += np.minimum(np.arange(6000) / 1500, 0.3)
    values[900:, LOAD] += 0.01 * np.arange(5100) + 20
    np.savetxt(tmp_path / "rows.csv", values, "%.3f", ",", header=",".join(NAMES), comments="")
    model.save(tmp_path / "plant.model")
    monitor = {"cycle": "4ms", "budget": 3, "false_alarm_every": "1d", "model": "plant.model"}
    source = {"file": {"driver": "replay", "file": "rows.csv"}}
    with Daemon(tmp_path, config_text(monitor, source, [{"name": n} for n in NAMES], web={"port": port})):
        browser.get(f"http://127.0.0.1:{port}/")
        for words in ("pump: state", "is an extrapolation", "new: what depends on it"):
            browser.wait_for_text("#learned", words)
        assert "oil" in browser.texts("#drift .label")
        assert browser.texts("#readings b") == NAMES
        assert browser.pixels_of("#readings canvas", "expected") > 500
        reads = np.array(browser.execute_script("return store.get('readings')[arguments[0]].reads", PUMP))
        assert np.ptp(reads[:, 2]) > 25
        assert np.median(np.abs(reads[:, 1] - reads[:, 2])) < 1
