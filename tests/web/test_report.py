import re
import subprocess
import sys

import numpy as np
import pytest

from edged import Model, Monitor
from edged.errors import InputError
from edged.studies.replay import Replay
from edged.studies.report import Report
from edged_drivers.files.recordings import Recording
from tests.support.daemon import config_text, edged
from tests.web.looking import look_at_each_width

HOSTILE = "</script><img src=x onerror=alert(1)><!--"
WITHOUT_THE_WEB_EXTRA = """
import sys
sys.modules["aiohttp"] = sys.modules["prometheus_client"] = None
from edged.cli import main
main()
"""


def report_on(path, model, values, budget):
    run = Replay(Recording(model.sensors, True, values), Monitor(model, budget, 1e6, threshold=14.0), "test")
    report = Report(run.recording, run.monitor, title=HOSTILE)
    events = list(run.events(report.record))
    report.write(path, events)
    return [event for event in events if event.event == "raised"]


def test_replay_writes_one_file_that_tells_the_story(tmp_path, browser):
    names = [HOSTILE, *(f"s{number}" for number in range(1, 8))]
    modes = {"leak": [2, 2, 0, 0, 0, 0, 0, 0], "jam": [0, 0, 0, 0, 2, 2, 2, 2]}
    Model.gaussian(np.full(8, 50), np.ones(8), modes=modes, sensors=names).save(tmp_path / "rig.model")
    values = np.random.default_rng(0).normal(50, 1, (400, 8))
    values[200:, :2] += 2
    np.savetxt(tmp_path / "rows.csv", values, delimiter=",", header=",".join(names), comments="")
    options = "rows.csv --model rig.model --budget 2 --false-alarm-every 1000000 --report report.html"
    subprocess.run(
        [sys.executable, "-c", WITHOUT_THE_WEB_EXTRA, "replay", *options.split()], cwd=tmp_path, check=True
    )

    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts("#headline")[0].startswith("Alarm: leak at row 2")
    assert set(browser.texts("article .trace b")) == {HOSTILE, "s1"}
    assert browser.texts("img") == []
    assert "800 reads (25%), against reading everything" in browser.texts("#facts dd")
    assert browser.texts("#ranking .label") == ["leak", "jam"]
    assert [caption.split(",")[0] for caption in browser.texts("#maps figcaption")] == [
        "Before the change",
        "After it",
    ]
    assert browser.pixels_of("#evidence", "ink") > 100
    assert browser.pixels_of("#pattern", "reads") > 1000
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    browser.resize(340)
    assert not browser.overflows()


def test_a_report_says_what_was_spent_in_every_unit(tmp_path, browser):
    """Each cycle reads one of four devices on a serial line, and wakes one of four nodes."""
    sources = {
        "bus": {"driver": "modbus-rtu", "device": "tty", "baud": 19200},
        "nodes": {"driver": "mqtt", "url": "mqtt://127.0.0.1:1"},
    }
    sensors = [{"source": "bus", "unit_id": 1 + n, "address": 0} for n in range(4)]
    sensors += [{"source": "nodes", "topic": f"n{n}/data", "request_topic": f"n{n}/wake"} for n in range(4)]
    sensors = [{"name": f"s{n}", "mean": 0.0, "sd": 1.0, **keys} for n, keys in enumerate(sensors)]
    (tmp_path / "plant.toml").write_text(config_text({"budget": "1 request"}, sources, sensors))
    header = ",".join(sensor["name"] for sensor in sensors)
    rows = np.random.default_rng(0).normal(size=(400, 8))
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=header, comments="")
    edged("replay", "rows.csv", "--config", "plant.toml", "--report", "report.html", cwd=tmp_path)

    browser.get((tmp_path / "report.html").as_uri())
    facts = dict(zip(browser.texts("#facts dt"), browser.texts("#facts dd"), strict=True))
    assert re.fullmatch(
        r"800 reads \(25%\), 800 requests \(25%\), 400 wake-ups \(25%\), "
        r"[\d.]+ s of bus time \(25%\), against reading everything",
        facts["Spent"],
    )
    look_at_each_width(browser, "report-spent", "#facts")


def test_a_report_of_many_alarms_is_bounded_and_says_what_it_left_out(tmp_path, browser, monkeypatch):
    monkeypatch.setattr("edged.studies.report.MOST_ALARMS", 25)
    model = Model.gaussian([0, 0], [1, 1], modes={"leak": [4, 0]})
    values = np.random.default_rng(0).normal(size=(12_000, 2))
    values[np.arange(len(values)) % 400 > 390, 0] += 4
    raised = report_on(tmp_path / "report.html", model, values, 1)
    assert len(raised) > 25
    assert (tmp_path / "report.html").stat().st_size < 1.5e6
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts("#headline")[0].startswith(f"{len(raised)} alarms")
    assert "Only the first 25 are listed" in browser.texts("#listed-note")[0]
    assert len(browser.texts(".case:has(.trace)")) == 25
    assert browser.title.startswith(HOSTILE)


def test_a_video_has_its_alarm_marked_on_the_frame(tmp_path, browser):
    names = [f"x{x}y{y}" for y in range(20) for x in range(30)]
    spot = np.zeros((20, 30))
    spot[5:9, 20:24] = 2
    model = Model.gaussian(np.zeros(600), np.ones(600), modes={"spot": spot.ravel()}, sensors=names)
    values = np.random.default_rng(0).normal(size=(100, 600))
    values[50:] += spot.ravel()
    report_on(tmp_path / "report.html", model, values, 10)
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.pixels_of("#maps figure:first-child canvas", "frame-alarm") == 0
    assert browser.pixels_of("#maps figure:last-child canvas", "frame-alarm") > 50


@pytest.mark.parametrize(
    "cells", [[[0.0, 0.0]], [[np.nan, np.nan]] * 5, [[1e300, -1e300], [np.inf, 0.0]] * 9]
)
def test_odd_recordings_still_give_a_report(tmp_path, browser, cells):
    model = Model.gaussian([0, 0], [1e-9, 1], modes={"leak": [4, 0]})
    raised = report_on(tmp_path / "report.html", model, np.array(cells), 2)
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts("#headline")[0].startswith("Alarm" if raised else "No alarm")


def test_a_report_that_cannot_be_written_names_the_path(tmp_path):
    with pytest.raises(InputError, match=r"missing/report\.html: the report cannot be written"):
        report_on(
            tmp_path / "missing/report.html", Model.gaussian([0], [1], {"up": [1]}), np.zeros((3, 1)), 1
        )
