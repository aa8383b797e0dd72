"""The live page in a real browser, served by the real daemon."""

import signal

import numpy as np

from edged.daemon.control.client import send_command
from tests.support.daemon import Daemon, config_text
from tests.support.rig import MODES, PLAIN, ModbusRig
from tests.support.video import thermal_frames, write_video
from tests.support.waiting import free_port, wait_for

HOSTILE_SENSOR = "<img src=x onerror=alert(1)>"
HOSTILE_MODE = "<b id=injected>leak"


def test_a_fault_appears_with_its_reasons_and_names_stay_text(tmp_path, browser):
    port = free_port()
    with ModbusRig(tmp_path) as rig:
        modes = [MODES[0] | {"name": HOSTILE_MODE}, *MODES[1:]]
        config = rig.config(modes=modes, tables={"web": {"port": port}}).replace(
            '"s1"', f'"{HOSTILE_SENSOR}"'
        )
        with Daemon(tmp_path, config) as daemon:
            browser.get(f"http://127.0.0.1:{port}/")
            browser.wait_for_text("#headline", "The plant is well")
            browser.wait_for_text("#ranking", HOSTILE_MODE)
            assert browser.texts("article") == []
            assert browser.texts("#sources .tag") == ["ok"]
            assert browser.pixels_of("#maps canvas", "alarm") == 0

            rig.fail("leak", size=PLAIN)
            browser.wait_for_text("#headline", f"Alarm: {HOSTILE_MODE}")
            browser.wait_for_text("article .trace b", HOSTILE_SENSOR)
            browser.wait_for_text("article .trace span", "expected 50.0")
            assert browser.texts("article .candidates .label")[0] == HOSTILE_MODE
            assert browser.texts("#ranking .figure")[0] == "in alarm"
            assert browser.texts("img, #injected") == []
            assert browser.pixels_of("article canvas", "expected") > 500
            assert browser.pixels_of("#maps canvas", "alarm") > 100
            assert HOSTILE_MODE in browser.title

            browser.click("#ranges button:last-child")
            browser.wait_for_text("#maps", "After it")
            browser.resize(340)
            assert not browser.overflows()

            send_command(daemon.state, action="ack", alarm=HOSTILE_MODE)
            wait_for(lambda: "acknowledged" in browser.texts("article .tag"))
            rig.fail()
            browser.wait_for_text("#headline", "The plant is well")
            browser.wait_for_text("#listed-alarms summary", f"{HOSTILE_MODE} medium cleared")

            rig.device.stop()
            browser.wait_for_text("#headline", "is not answering")
            browser.wait_for_text("#sources .tag", "down")
            rig.start()
            requested = browser.execute_script(
                "return performance.getEntriesByType('resource').map((r) => r.name)"
            )
            assert set(requested) <= {f"http://127.0.0.1:{port}/stream"}


def test_the_page_says_when_it_has_lost_the_daemon_and_finds_the_alarm_again(tmp_path, browser):
    port = free_port()
    with ModbusRig(tmp_path) as rig, Daemon(tmp_path, rig.config(tables={"web": {"port": port}})) as daemon:
        # The page draws only the sensors whose reads lay outside their band, which a slight fault's may not.
        rig.fail("jam", size=PLAIN)
        browser.get(f"http://127.0.0.1:{port}/")
        browser.wait_for_text("#headline", "Alarm: jam")

        # A frozen daemon closes no connection. The page's patience is cut, to spare the test's.
        browser.execute_script("window.usual = setTimeout; setTimeout = (act, ms) => usual(act, ms / 4)")
        stamp = browser.texts("#clock")
        wait_for(lambda: browser.texts("#clock") != stamp)
        daemon.process.send_signal(signal.SIGSTOP)
        browser.wait_for_text("#headline", "No contact with the monitor")
        browser.execute_script("setTimeout = usual")  # A busy daemon's first answer needs the whole wait.
        daemon.kill()
        daemon.start()
        browser.wait_for_text("#headline", "Alarm: jam")
        for sensor in ("s4", "s5", "s6", "s7"):
            browser.wait_for_text("article .trace b", sensor)
        browser.wait_for_text("article .trace span", "is high at")
        assert "raised" in browser.texts("article .steps")[0]


def test_a_camera_of_10000_pixels_shows_its_frame_while_it_learns(tmp_path, browser):
    port = free_port()
    write_video(tmp_path / "bed.mkv", thermal_frames(5, 5, (0, 0), width=125, height=80))
    camera = {"driver": "camera", "file": "bed.mkv", "pixels": True, "play": "frame-by-frame", "loop": True}
    monitor = {"cycle": "50ms", "budget": 50, "false_alarm_every": "1d", "learn_for": "1h"}
    brightness = """
        const canvas = document.querySelector("#maps canvas");
        const at = (x, y) => canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data[0];
        return canvas ? [at(0.5, 0.5), at(0.1, 0.1)] : [0, 0];
    """
    with Daemon(tmp_path, config_text(monitor, {"bed": camera}, web={"port": port})):
        browser.resize(390)
        browser.get(f"http://127.0.0.1:{port}/")
        browser.wait_for_text("#headline", "Learning the plant")
        browser.wait_for_text("#sources", "10,000 sensors")
        # The part in the middle of the frame is warmer than the bed around it.
        wait_for(lambda: np.subtract(*browser.execute_script(brightness)) > 60)
        assert not browser.overflows()
