"""The routes and their guards, on the real daemon."""

import json
import socket
from contextlib import ExitStack, closing

import jsonschema
import psutil
import pytest

from edged.cli.json_schemas import schema_of
from edged.daemon.web.server import MOST_CONNECTIONS, MOST_VIEWERS
from tests.support.daemon import Daemon
from tests.support.rig import MODES, ModbusRig
from tests.support.waiting import free_port, is_listening, wait_for
from tests.web.visiting import Viewer, checked_metrics, get, parts

ODD_MODE = 'leak "A" \\ ü'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One with a standing alarm."""
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    with ModbusRig(folder) as rig:
        rig.fail("leak")
        config = rig.config(modes=[MODES[0] | {"name": ODD_MODE}, *MODES[1:]], tables={"web": {"port": port}})
        with Daemon(folder, config) as daemon:
            daemon.wait_for(lambda: daemon.logged("alarm isolated"))
            daemon.port = port
            yield daemon
            assert "Traceback" not in daemon.log


def test_promtool_accepts_the_metrics_and_they_tell_of_the_alarm(daemon):
    samples = checked_metrics(daemon.port)

    def value(name, **labels):
        (found,) = (s.value for s in samples if s.name == name and labels.items() <= s.labels.items())
        return found

    assert value("edged_alarms_standing", kind="process") == 1
    assert (value("edged_alarm_rate"), value("edged_accepted_alarms_ratio")) == (1, 0)
    assert value("edged_alarm", mode=ODD_MODE, state="unacknowledged") == 1
    assert value("edged_events_total", kind="process", event="raised") == 1
    assert value("edged_mode_evidence", mode="jam") < value("edged_threshold")
    assert 0 < value("edged_cycles_total") <= value("edged_reads_total", source="bus")


def test_healthz_is_about_the_daemon_and_not_the_plant(daemon):
    response = get(daemon.port, "/healthz")
    assert (response.status, json.loads(response.body)["status"]) == (200, "ok")


def test_a_viewer_gets_everything_once_and_then_only_changes(daemon):
    with closing(Viewer(daemon.port)) as viewer:
        first, second = viewer.update(), viewer.update()
    jsonschema.validate(first["health"], schema_of("health"))
    assert [alarm["mode"] for alarm in parts(first, "alarm")] == [ODD_MODE]
    assert "names/0" in first
    assert "names/0" not in second
    assert not parts(second, "alarm")
    assert second["health"]["cycle"] > first["health"]["cycle"]


@pytest.mark.parametrize("path", ["/", "/stream", "/metrics", "/healthz"])
def test_foreign_hosts_and_writes_are_refused(daemon, path):
    for host in ("plant.example", "127.0.0.1.example:80", "localhost.example", "[", ""):
        assert get(daemon.port, path, Host=host).status == 421
    for method in ("POST", "PUT", "DELETE"):
        assert get(daemon.port, path, method).status == 405


def test_the_page_is_served_through_a_tunnel_under_a_strict_policy(daemon):
    for host in ("localhost:9000", "[::1]:9000", "LOCALHOST"):
        response = get(daemon.port, "/", Host=host)
        assert response.status == 200
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert get(daemon.port, "/stream", Sec_Fetch_Site="cross-site").status == 403
    assert get(daemon.port, "/../edged.toml").status == 404


def test_viewers_and_idle_connections_are_bounded_and_lock_nobody_out(daemon):
    def admitted(stack):
        return stack.enter_context(closing(Viewer(daemon.port))).response.status == 200

    process = psutil.Process(daemon.process.pid)
    files = process.num_fds()
    with ExitStack() as stack:
        assert sum(admitted(stack) for _ in range(MOST_VIEWERS + 3)) == MOST_VIEWERS
        for number in range(2 * MOST_CONNECTIONS):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port)))
            idle.sendall(b"\x00nonsense\r\n\r\n" if number % 8 == 0 else b"GET / HT")
            if number % 16 == 0:
                assert get(daemon.port, "/healthz").status == 200
        assert get(daemon.port, "/metrics").status == 200
        assert process.num_fds() <= files + MOST_CONNECTIONS + 16
    with ExitStack() as stack:
        wait_for(lambda: admitted(stack))


def test_the_page_follows_reloads_and_a_taken_port_is_only_a_problem(tmp_path):
    with ModbusRig(tmp_path) as rig, socket.create_server(("127.0.0.1", 0)) as taken:
        port = free_port()
        config = rig.config(tables={"web": {"port": port}})
        with Daemon(tmp_path, config) as daemon, closing(Viewer(port)) as viewer:

            def shown(condition):
                daemon.wait_for(lambda: viewer.update() and condition(viewer.document))

            daemon.reload(config.replace('"s0"', '"renamed"') + '[suspend]\nsensor = "s11"\nabove = 0\n')
            shown(lambda document: document["health"]["state"] == "suspended")
            assert viewer.document["names/0"][0] == "renamed"

            daemon.reload(rig.config(tables={"web": {"port": taken.getsockname()[1]}}))
            assert not is_listening(port)
            assert "cannot listen" in daemon.status()["problems"][0]
            daemon.reload(config)
            with closing(Viewer(port)) as last:
                last.update()
                daemon.stop()
            assert "Traceback" not in daemon.log
