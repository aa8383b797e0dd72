import os
import subprocess
import sys
import termios
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import serial

from edged_drivers.contract import Missing
from edged_drivers.shared.byte_streams.punctuality import wake_punctually
from edged_drivers.shared.byte_streams.serial_port import kernel_delay
from tests.support.driving import Driving
from tests.support.faulty_modbus import FaultyBus
from tests.support.waiting import wait_for

SETTINGS = {"timeout": "5s", "max_backoff": "50ms"}
POINTS = [{"address": 5}]
HOLD_PORT = (
    "import serial, sys; port = serial.Serial(sys.argv[1], exclusive=True); print(flush=True); input()"
)


@pytest.fixture
def bus(tmp_path):
    with FaultyBus(tmp_path / "tty") as bus:
        yield bus


def open_files():
    return [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]


def test_an_unplugged_adapter_is_closed_while_idle_and_found_under_its_new_name(bus):
    with Driving(bus.source | SETTINGS, POINTS) as driving:
        assert driving.read() == [1005]
        old_name = bus.pty.name
        # Holding the old pty makes the kernel give the next one another name.
        held = os.open(old_name, os.O_RDONLY | os.O_NOCTTY)
        bus.stop()
        (outage,) = wait_for(driving.outages)
        assert "no such device" in outage.reason
        assert open_files().count(f"{old_name} (deleted)") == 1
        bus.start()
        os.close(held)
        assert bus.pty.name != old_name
        wait_for(lambda: driving.read() == [1005])
        assert not driving.outages()


def test_an_adapter_pulled_in_mid_request_gives_no_value(bus):
    bus.behaviour = bus.silence
    puller = threading.Thread(target=lambda: wait_for(lambda: bus.log) and bus.stop())
    puller.start()
    with Driving(bus.source | SETTINGS, POINTS) as driving:
        assert driving.read() == [Missing.OFFLINE]
    puller.join()


def test_the_port_is_opened_exclusively_and_released(bus):
    with Driving(bus.source | SETTINGS, POINTS) as driving:
        assert driving.read() == [1005]
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(str(bus.path), exclusive=True)
    serial.Serial(str(bus.path), exclusive=True).close()


def test_the_holder_of_the_port_is_named_and_waited_for(bus):
    command = [sys.executable, "-c", HOLD_PORT, bus.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with Driving(bus.source | SETTINGS, POINTS) as driving:
            (outage,) = wait_for(driving.outages)
            assert f"(process {holder.pid})" in outage.reason
            holder.communicate(b"\n")
            wait_for(lambda: driving.read() == [1005])


@pytest.mark.parametrize("control", ["kernel", "rts"])
def test_direction_control_that_the_port_lacks_is_explained(bus, control):
    with Driving(bus.source | SETTINGS | {"rs485": control}, POINTS) as driving:
        (outage,) = wait_for(driving.outages)
        assert f'does not support rs485 = "{control}"' in outage.reason
    assert not bus.log


def test_a_file_that_is_no_port_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with Driving({"driver": "modbus-rtu", "device": tmp_path / "file"}, POINTS) as driving:
        (outage,) = wait_for(driving.outages)
        assert "check that it is a serial port" in outage.reason


def test_a_port_that_refuses_the_parity_never_kills_the_driver(bus):
    # A pty takes parity the first time, and raises termios.error when asked again.
    for _ in range(2):
        with Driving(bus.source | SETTINGS | {"parity": "even"}, POINTS) as driving:
            assert driving.read() == [1005] or "115200 8E1" in driving.outages()[0].reason


def test_flags_that_another_program_left_do_not_drop_bytes(bus):
    dropping = termios.BRKINT | termios.IGNPAR
    attributes = termios.tcgetattr(bus.pty.master)
    attributes[0] |= dropping
    termios.tcsetattr(bus.pty.master, termios.TCSANOW, attributes)
    with Driving(bus.source | SETTINGS, POINTS) as driving:
        assert driving.read() == [1005]
        assert not termios.tcgetattr(bus.pty.master)[0] & dropping


def test_rts_margins_are_never_shortened_by_pyserials_rounding():
    assert [int(kernel_delay(ms / 1000) * 1000) for ms in (0, 0.5, *range(1, 101))] == [0, 1, *range(1, 101)]


def test_a_punctual_thread_has_no_timer_slack_and_keeps_its_niceness():
    def observe():
        niceness = os.nice(1)
        wake_punctually()
        slack = Path(f"/proc/{threading.get_native_id()}/timerslack_ns").read_text()
        return int(slack), os.nice(0) - niceness

    with ThreadPoolExecutor() as pool:
        assert pool.submit(observe).result() == (1, 0)
