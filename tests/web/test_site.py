"""The live page and the report for a site of assets, on a phone and on a desktop."""

import numpy as np
from selenium.webdriver.common.by import By

from edged import Monitor
from edged.studies.backtest.history import AlarmHistory, KnownFault
from edged.studies.backtest.summary import describe, summarise
from edged.studies.replay import Replay
from edged.studies.report import Report
from edged_drivers.files.recordings import Recording
from tests.support.machines_on_show import HOSTILE, TOKEN, Machines
from tests.support.pumps import Pumps, pump_model
from tests.support.waiting import wait_for
from tests.web.looking import look_at_each_width

LONG_NAMES = [f"REFAP.U2200.FCC.Area{n // 50}.CoolingWaterCirculationPump.Train{n:06}" for n in range(500)]
FEW_NAMES = [HOSTILE, *(f"pump-{number}" for number in (10, 2, 3, 4, 5))]


def visit(browser, site, address=""):
    browser.get(f"http://127.0.0.1:{site.port}/{address}")
    browser.execute_script("sessionStorage.setItem('key', JSON.stringify({token: arguments[0]}))", TOKEN)
    browser.refresh()


def shown(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector).is_displayed()


def test_the_site_leads_to_each_assets_own_view_and_back(tmp_path, browser):
    with Machines(tmp_path, FEW_NAMES) as site:
        visit(browser, site)
        browser.wait_for_text("#headline", "All 6 assets are well")
        assert browser.texts("#assets b") == [HOSTILE, "pump-2", "pump-3", "pump-4", "pump-5", "pump-10"]
        assert browser.execute_script("return store.plant.holders")[:3] == [HOSTILE, HOSTILE, "pump-10"]

        site.set(failing=[0, 1])
        wait_for(lambda: len(browser.texts("article")) == 2, 60)
        assert (browser.texts("#assets .alarm b"), browser.texts(".group")) == ([HOSTILE, "pump-10"], [])
        assert {title.partition(": Change")[0] for title in browser.texts("article h3")} == set(FEW_NAMES[:2])
        look_at_each_width(browser, "site-two-alarms")

        browser.click("#assets a")
        browser.wait_for_text("#headline", f"{HOSTILE} · Alarm: Change on M0.")
        browser.refresh()  # As from a bookmark.
        browser.wait_for_text("#asset-sensors .in-alarm", "now 7")
        assert "Elsewhere on the site: 1 alarm, of severity medium." in browser.texts("#detail")[0]
        assert len(browser.texts("article")) == 1
        assert {name[:3] for name in browser.texts("#readings b, #asset-sensors .name, .trace b")} == {"M0."}
        assert browser.pixels_of("#evidence", "mode-0") > 20
        assert browser.texts("img") == []
        assert not shown(browser, "#site")
        look_at_each_width(browser, "asset-in-alarm")
        look_at_each_width(browser, "asset-evidence", "#ranges")
        browser.press("Acknowledge")
        alarms = site.daemon.wait_for(
            lambda: site.daemon.status()["alarms"][1]["by"] and site.daemon.status()
        )
        assert [(one["asset"], one["state"]) for one in alarms["alarms"]] == [
            ("pump-10", "unacknowledged"),
            (HOSTILE, "acknowledged"),
        ]

        browser.find_element(By.ID, "back").click()
        browser.wait_for_text("#headline", "Alarm: pump-10: Change on M1.")
        assert browser.texts("#assets b")[:2] == ["pump-10", HOSTILE]
        browser.click("#assets .well")
        browser.wait_for_text("#headline", "pump-2 · Well")
        assert browser.texts("article") == []
        # Its evidence is its own, and the others' crossings of the threshold are not in it.
        moments = browser.execute_script("return store.all('fine')")
        assert moments
        assert all((moment["statistic"] or 0) < moment["threshold"] for moment in moments)

        # The PLC's alarm is no one asset's, but none of them is well without it.
        site.device.stop()
        browser.wait_for_text("#headline", "pump-2 · plc")
        browser.back()
        browser.wait_for_text("#site-note", "6 in need of attention")
        assert browser.texts("#assets .condition")[-1] == "2 of 2 sensors cannot be read"
        visit(browser, site, "#asset=gone")
        browser.wait_for_text("#headline", "There is no asset gone")


def test_the_banner_and_the_site_say_which_assets_are_not_monitored(tmp_path, browser):
    with Machines(tmp_path, ["a-well", "b-standby", "c-new", "d-failing"], gated=[1], unknown=[2]) as site:
        site.set(stopped=[1])
        visit(browser, site)
        browser.wait_for_text("#headline", "2 of 4 assets are well")
        idle = "Not monitored: c-new (learning), b-standby (suspended)."
        assert idle in browser.texts("#detail")[0]
        look_at_each_width(browser, "site-idle")
        site.set(failing=[3], stopped=[1])
        browser.wait_for_text("#headline", "Alarm: d-failing: Change")
        assert idle in browser.texts("#detail")[0]
        assert browser.texts("#assets b") == ["d-failing", "c-new", "b-standby", "a-well"]
        for asset, headline in [("b-standby", "Monitoring is suspended"), ("c-new", "Learning: ")]:
            browser.get(f"http://127.0.0.1:{site.port}/#asset={asset}")
            browser.wait_for_text("#headline", f"{asset} · {headline}")
            look_at_each_width(browser, asset)
        browser.wait_for_text("#asset-sensors", "now ")
        assert browser.texts("#readings figure") == []


def test_a_power_dip_on_500_assets_is_one_group_below_the_critical_alarm(tmp_path, browser):
    with Machines(tmp_path, LONG_NAMES, cycle="200ms", budget=1000) as site:
        visit(browser, site)
        browser.wait_for_text("#headline", "All 500 assets are well")
        look_at_each_width(browser, "site-500")
        browser.find_element(By.ID, "site-filter").send_keys("train000499")
        assert browser.texts("#assets b") == LONG_NAMES[-1:]
        browser.refresh()

        site.set(failing=range(200, 500))
        browser.wait_for_text(".group summary b", "299 assets alarmed at once")
        browser.wait_for_text("#headline", f"Alarm: {LONG_NAMES[-1]}")
        assert "300 alarms stand" in browser.texts("#detail")[0]
        assert browser.texts("article .tag:first-child") == ["critical"]
        assert (
            browser.texts("#open-alarms + #groups .group details") == browser.texts("#listed-alarms *") == []
        )
        assert browser.texts("#assets b")[:3] == [LONG_NAMES[-1], "299 assets alarmed at once", LONG_NAMES[0]]
        look_at_each_width(browser, "dip")

        browser.click("#assets button")
        browser.wait_for_text(".group > p", "The other 100 are each in their asset's own view")
        assert len(browser.texts(".group details")) == 199
        look_at_each_width(browser, "dip-opened", "#groups")
        listed = " ".join(browser.texts(".group details summary b"))
        left_out = next(name for name in LONG_NAMES[200:] if name not in listed)
        browser.click("#site-more")
        assert len(browser.texts("#assets a")) == 500
        browser.click(f"#assets a[href$='{left_out}']")
        browser.wait_for_text("#headline", f"{left_out} · Alarm")
        assert "299 alarms, of severity up to critical" in browser.texts("#detail")[0]
        look_at_each_width(browser, "dip-asset")


def test_a_replay_and_its_report_say_which_asset(tmp_path, browser):
    pumps = Pumps(4)
    rows = np.vstack([pumps.rows(60), pumps.rows(80, {2: "blockage"})])
    run = Replay(Recording(tuple(pumps.names), True, rows), Monitor(pump_model(), 8, 1e6), "test")
    report, history = Report(run.recording, run.monitor), AlarmHistory([KnownFault(60, 139)], len(rows))
    events = list(run.events(report.record, history))
    result = summarise(run, history, None)
    report.write(tmp_path / "report.html", events, result)
    assert {event.message.partition(": ")[0] for event in events} == {"pump-3"}
    assert "on pump-3" in list(describe(result))[1]

    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts("article h3")[0].startswith("pump-3: Change on P03.")
    assert browser.texts("article .finding")[0].startswith("Change on P03.")
    assert browser.texts("#asset-table td:first-child") == ["pump-3"]
    assert browser.texts("#by-asset-note") == ["3 of 4 assets raised none"]
    look_at_each_width(browser, "report-of-assets")
