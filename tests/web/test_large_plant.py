"""The live page and the report for 100 sensors with names of 60 characters, on a phone and on a desktop.

With EDGED_SCREENSHOTS naming a folder, each test leaves pictures there of what it saw.
"""

from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions import interaction
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.common.by import By

from edged import Monitor
from edged.config.load import load_config
from edged.config.model import build_model
from edged.detection.events import Symptom
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.summary import summarise
from edged.studies.replay import Replay
from edged.studies.report import Report
from edged_drivers.files.recordings import Recording
from tests.support.daemon import Daemon, config_text
from tests.support.libmodbus import LibmodbusDevice
from tests.support.waiting import free_port, wait_for
from tests.web.looking import WIDTHS, look

NAMES = [f"REFAP.U2200.FCC.Area{n // 10}.Compressor{n % 10}.DriveEndBearing.TempA01.PV" for n in range(100)]
TOKEN = "correct-horse-7"
EIGHT, LIMITED, REMOTE = list(range(20, 28)), list(range(60, 66)), list(range(96, 100))


def tap(browser, x, y):
    actions = ActionBuilder(browser, mouse=PointerInput(interaction.POINTER_TOUCH, "finger"))
    actions.pointer_action.move_to_location(round(x), round(y)).pointer_down().pointer_up()
    actions.perform()


class Site:
    """Two PLCs, and the daemon that reads them. The limits are on context, which raises no other alarm."""

    def __init__(self, folder):
        self.near, self.remote = LibmodbusDevice(folder, "tcp"), LibmodbusDevice(folder, "tcp")
        self.shifts, self.port = np.zeros(100), free_port()
        self._random = np.random.default_rng(0)
        self.near.start(self._rows(), period=0.01)
        self.remote.start(self._rows(), period=0.01)
        known = {"type": "float32", "mean": 60, "sd": 1, "unit": "°C"}
        sensors = [
            {"name": name, "source": "near", "address": 2 * n, **known} for n, name in enumerate(NAMES)
        ]
        for number in REMOTE:
            sensors[number]["source"] = "remote"
        for number in LIMITED:
            sensors[number] |= {"role": "context", "limits": {"high": 85, "deadband": 8}, "severity": "low"}
        sensors[LIMITED[-1]] |= {"severity": "critical", "description": "Wet gas compressor"}
        monitor = {"cycle": "40ms", "budget": 30, "false_alarm_every": "1y", "adapt": True}
        sources = {
            "near": self.near.source | {"timeout": "2s"},
            "remote": self.remote.source | {"timeout": "2s"},
        }
        web = {"port": self.port, "controls": True, "token": TOKEN}
        self.daemon = Daemon(folder, config_text(monitor, sources, sensors, web=web))

    def _rows(self):
        return 60 + self.shifts + self._random.normal(size=(1500, 100))

    def move(self, sensors, shift):
        self.shifts[sensors] = shift
        self.near.serve_rows(self._rows(), reads_per_row=100)

    def alarms(self, count, key="alarms"):
        self.daemon.wait_for(lambda: len(self.daemon.status()[key]) == count)
        return self.daemon.status()[key]

    def open(self, browser, width):
        browser.resize(width, 844)
        browser.get(f"http://127.0.0.1:{self.port}/")
        browser.execute_script("sessionStorage.setItem('key', JSON.stringify({token: arguments[0]}))", TOKEN)
        browser.refresh()
        browser.wait_for_text("#sources", "remote")


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    try:
        site.move([], 0)
        site.remote.serve_rows(site._rows(), reads_per_row=4)
        with site.daemon:
            yield site
        assert "Traceback" not in site.daemon.log
    finally:
        site.near.stop()
        site.remote.stop()


def values_now(browser, selector):
    return [float(text.split()[1]) for text in browser.texts(f"{selector} .now") if text.startswith("now")]


def test_a_standing_alarm_names_every_sensor_in_full_and_shows_what_each_reads_now(site, browser):
    def in_alarm():
        alarms = site.daemon.status()["alarms"]
        return {name for alarm in alarms if alarm["kind"] == "process" for name in alarm["sensors"]}

    site.open(browser, WIDTHS[0])
    site.move(EIGHT, 5)
    wait_for(lambda: len(browser.texts(".process .sensors .name")) > 5, 60)
    site.daemon.wait_cycles(260)  # The readings around the alarm itself are all in by now.
    site.move(EIGHT, 21)
    wait_for(lambda: sum(value > 76 for value in values_now(browser, ".sensors")) > 5, 60)
    drawn_to = "return Math.max(...store.all('scene')[0].traces[0].reads.map(([, value]) => value))"
    wait_for(lambda: browser.execute_script(drawn_to) > 76, 60)
    site.remote.stop()
    browser.wait_for_text("#readings .stale", "stale: ")

    for width in WIDTHS:
        browser.resize(width, 844)
        assert set(browser.texts(".process .sensors .name")) == in_alarm()
        assert browser.texts("article.process h3")[0].startswith("Change on REFAP.U2200.FCC.Area2.")
        assert all(
            caption.startswith("as of ") for caption in browser.texts(".process .trace figcaption span")
        )
        assert len(set(browser.texts("#readings b")) & set(NAMES)) == 9
        look(browser, "standing", "article.process")
        look(browser, "pictures", "article.process .traces")
        look(browser, "readings", "#readings .stale")
        for canvas, across in [("#readings canvas", 0.5), ("#pattern", 0.02), ("#maps canvas", 0.6)]:
            box = browser.scroll_to(canvas)
            tap(browser, box["x"] + across * box["width"], box["y"] + box["height"] / 2)
            wait_for(lambda: browser.find_element(By.ID, "tip").text.split("\n")[0] in NAMES, 10, canvas)
        look(browser, "tap")
    assert browser.execute_script("return store.plant.shortNames[23]") == "Area2.Compressor3"
    assert browser.execute_script("return store.plant.groups[2].label") == "Area2"


def test_the_banner_stays_in_view_and_speaks_for_every_alarm(site, browser):
    def banner_says(name, headline, *details):
        for width in WIDTHS:
            browser.resize(width, 844)
            browser.wait_for_text("#headline", headline)
            for detail in details:
                browser.wait_for_text("#detail", detail)
            browser.scroll_to("#facts")
            box = browser.execute_script("return byId('verdict').getBoundingClientRect()")
            assert box["y"] == 0 and box["height"] < 844 / 4
            look(browser, name, "#listed-alarms")

    site.open(browser, WIDTHS[0])
    site.move(LIMITED[1:], 30)
    critical = site.alarms(5)[0]
    banner_says("five", f"Alarm: High limit on {NAMES[LIMITED[-1]]}", "Severity critical", "5 unacknowledged")
    assert browser.pixels_of("article.limit canvas", "alarm") > 50
    look(browser, "limit", "article.limit")
    site.move(LIMITED, 0)
    site.alarms(5, "cleared_unacknowledged")
    banner_says("cleared", "5 alarms cleared, unacknowledged", NAMES[LIMITED[-1]])

    site.move([LIMITED[0], LIMITED[-1]], 30)
    critical = site.alarms(2)[0]
    site.daemon.command("ack", alarm=critical["alarm"])
    banner_says(
        "two", NAMES[LIMITED[0]], "2 alarms stand: 1 unacknowledged, 1 acknowledged", "5 more cleared"
    )
    site.remote.stop()
    site.daemon.command("ack", alarm=site.alarms(3)[0]["alarm"])
    banner_says("dead", f"Alarm: High limit on {NAMES[LIMITED[0]]}", "Not answering: remote")


def test_a_new_alarm_takes_no_press_that_was_meant_for_another(site, browser):
    def states():
        return [alarm["state"] for alarm in site.daemon.status()["alarms"]]

    def middle_of_first_button():
        browser.wait_for_text("article button", "Acknowledge")
        browser.execute_script("scrollTo(0, 0)")
        box = browser.execute_script(
            "return document.querySelector('article button').getBoundingClientRect()"
        )
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    # A finger cannot be seen coming, so its press is refused. The new card is laid exactly over the old one's place.
    site.open(browser, WIDTHS[0])
    site.move(LIMITED[0], 30)
    middle_of_first_button()
    site.move(LIMITED[1], 30)
    site.alarms(2)
    browser.wait_for_text("#detail", "2 unacknowledged")
    x, y = middle_of_first_button()
    # The page's clock stands still, so that a busy machine cannot make this tap a late one.
    browser.execute_script("const now = performance.now() + 60000; performance.now = () => now")
    site.daemon.command("ack", alarm=NAMES[LIMITED[0]])
    browser.wait_for_text("article:first-child h3", NAMES[LIMITED[1]])
    assert (
        browser.execute_script("return document.elementFromPoint(...arguments).textContent", x, y)
        == "Acknowledge"
    )
    tap(browser, x, y)
    browser.wait_for_text("#tip", "The page has just changed")
    look(browser, "refused")
    assert states() == ["unacknowledged", "acknowledged"]

    # Under a mouse, the button stays where it is.
    site.open(browser, WIDTHS[1])
    x, y = middle_of_first_button()
    pointing = ActionBuilder(browser)
    pointing.pointer_action.move_to_location(round(x), round(y))
    pointing.perform()
    site.move(LIMITED[-1], 30)
    browser.wait_for_text("article:first-child h3", NAMES[LIMITED[-1]])
    look(browser, "kept")
    ActionChains(browser).click().perform()
    site.daemon.wait_for(lambda: states() == ["unacknowledged", "acknowledged", "acknowledged"])
    assert site.daemon.status()["alarms"][0]["severity"] == "critical"


def test_an_answer_replaces_no_other_unseen_and_recent_alarms_follow_the_answers(site, browser):
    def recent(words, without=None):
        def shown():
            text = browser.texts("#listed-alarms summary")[0]
            return words in text and not (without and without in text)

        for width in WIDTHS:
            browser.resize(width, 844)
            wait_for(shown, 60, lambda: browser.texts("#listed-alarms summary"))
            look(browser, f"recent-{words.split()[0]}", "#listed-alarms")

    site.open(browser, WIDTHS[0])
    site.daemon.next_event("isolated", lambda: site.move(EIGHT[:1], 8))
    (alarm,) = [each["alarm"] for each in site.alarms(1)]
    for width, mode in zip(WIDTHS, ["rub", "surge"], strict=True):
        browser.resize(width, 844)
        browser.press("Accept as normal")
        site.daemon.command("label", alarm=alarm, mode=mode, by="Bob")
        browser.wait_for_text("#headline", mode)
        # The label's event reaches the page a moment before the list of answers does.
        browser.wait_for_text("#answers", f"Labelled {mode}")
        browser.find_element(By.ID, "confirm").click()
        browser.wait_for_text("#refusal", "has changed meanwhile")
        browser.wait_for_text("#question-body", f"This replaces the label {mode}, by Bob")
        look(browser, "replaces")
        browser.find_element(By.ID, "cancel").click()
    with pytest.raises(ValueError, match="meanwhile been labelled surge by Bob"):
        site.daemon.command("accept", alarm=alarm, replaces="")

    site.daemon.command("ack", alarm=alarm)
    site.daemon.next_event("cleared", lambda: site.move(EIGHT, 0))
    browser.wait_for_text("#listed-alarms summary", "surge")
    site.daemon.command("forget", answer=alarm)
    recent(f"Change on {NAMES[EIGHT[0]]}", without="surge")
    assert "surge" not in browser.texts("#listed-alarms .finding")[0]
    site.daemon.command("label", alarm=alarm, mode="fouling")
    recent("fouling")
    site.daemon.command("accept", alarm=alarm)
    recent("accepted", without="fouling")
    site.daemon.command("forget", answer=alarm)
    recent("cleared", without="accepted")


class Revising(Monitor):
    """Its later word on a fault has the first sensor back inside its band, and another one wrong."""

    def _revised(self, finding):
        symptoms = Symptom(NAMES[6], "high", 60.4, 60.0, 3.0), Symptom(NAMES[7], "high", 62.0, 60.0, 1.0)
        raising = (Symptom(NAMES[6], "high", 64.0, 60.0, 3.0),)
        return replace(finding, symptoms=raising if finding.event == "raised" else symptoms)

    @property
    def standing(self):
        return list(map(self._revised, super().standing))

    def observe(self, *arguments, **options):
        return list(map(self._revised, super().observe(*arguments, **options)))


def report(folder, browser, values, faults, monitor_type=Monitor):
    """Seven modes, of eight sensors each, that differ from their neighbours in only two. A row is a second."""
    modes = [{"name": f"mode{n}", "shift": dict.fromkeys(NAMES[2 * n : 2 * n + 8], 2.0)} for n in range(7)]
    sensors = [{"name": name, "topic": f"plant/{name}", "mean": 60, "sd": 1, "unit": "°C"} for name in NAMES]
    sensors[90]["limits"] = {"high": 85}
    sources = {"nodes": {"driver": "mqtt", "url": "mqtt://127.0.0.1"}}
    (folder / "edged.toml").write_text(config_text({"budget": 10}, sources, sensors, modes))
    config = load_config(folder / "edged.toml")
    monitor = monitor_type(build_model(config), 10, config.monitor.false_alarm_cycles, threshold=15.0)
    run = Replay(Recording(tuple(NAMES), True, values, period=1.0), monitor, "test", None, config)
    story, history = (
        Report(run.recording, monitor, "rows.csv", (), run.catalogue, run.limits),
        AlarmHistory(faults, len(values)),
    )
    events = list(run.events(story.record, history))
    story.write(folder / "report.html", events, summarise(run, history, None))
    browser.get((folder / "report.html").as_uri())


def test_a_report_shows_why_a_fault_was_missed_and_gives_no_undue_praise(tmp_path, browser):
    healthy = np.random.default_rng(1).normal(60, 1, (1000, 100))
    values = healthy.copy()
    values[200:300, 6:14] += 2
    values[500:560, 70] += 0.9
    values[800:830, 90] += 30
    report(tmp_path, browser, values, [KnownFault(200, 299, "mode0"), KnownFault(500, 559, "seep")])
    for width in WIDTHS:
        browser.resize(width, 844)
        assert "1 misnamed" in browser.texts("#headline")[0]
        assert browser.texts("article:first-child .tag:last-child") == ["misnamed"]
        assert browser.pixels_of("#windows", "well") == 0
        assert browser.texts("#ranking .label")[0] == "mode3"
        assert browser.texts("#misses summary") == ["Missed: seep, rows 500 to 559"]
        assert browser.texts("#misses .trace b")[0] == NAMES[70]
        assert " of the 60 rows" in browser.texts("#misses .trace span")[0]
        assert "The evidence reached" in browser.texts("#misses p")[0]
        wait_for(lambda: browser.pixels_of("#misses canvas", "expected") > 500)
        assert any(f"High limit on {NAMES[90]}" in text for text in browser.texts("h3"))
        for part in ("#backtest", "#misses", "article", "#ranking", "#listed-alarms"):
            look(browser, f"report-{part.strip('#')}", part)

    values[400:] = healthy[400:]
    report(tmp_path, browser, values, [KnownFault(200, 299, "mode3")], Revising)
    for width in WIDTHS:
        browser.resize(width, 844)
        assert browser.texts("#verdict:not(.well) #headline") == [
            "Caught 1 of 1 known fault, with no false alarm in 14 min"
        ]
        assert "too short to test the promise" in browser.texts("#detail")[0]
        assert "60.4" not in browser.texts("article")[0]
        assert f"{NAMES[6]} is high at 64.0 °C" in browser.texts("article .first-finding")[0]
        assert browser.texts("article .trace b") == [NAMES[7], NAMES[6]]
        look(browser, "report-short", "article")
