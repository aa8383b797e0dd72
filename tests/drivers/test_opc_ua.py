"""The `opc-ua` driver against node-opcua and open62541."""

import asyncio
import hashlib
import re
import shlex
import ssl
import struct
import subprocess
import time
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from edged_drivers.contract import Missing
from edged_drivers.opc_ua.browse import browse
from edged_drivers.opc_ua.settings import OpcUaSettings
from tests.support.daemon import Daemon, config_text, edged, json_lines
from tests.support.driving import Driving
from tests.support.opcua import PLANT, USER, OpcUaServer, make_identity, namespace, node
from tests.support.open62541 import NODES, Open62541Server
from tests.support.relay import relay
from tests.support.rig import BUDGET, MEAN, MODES, MOVED, SD, SENSORS, SHIFT, events_of, named, story
from tests.support.waiting import free_port

STAMP = 1_700_000_000_000
READING_ONLY = {
    "GetEndpoints",
    "CreateSession",
    "ActivateSession",
    "Read",
    "CloseSession",
    "CloseSecureChannel",
}


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    with OpcUaServer(tmp_path_factory.mktemp("opcua")) as peer:
        yield peer


@pytest.fixture
def server(shared_server):
    shared_server.revive()
    return shared_server


@pytest.fixture(scope="module")
def client_files(tmp_path_factory):
    """Made with the manual's own command."""
    folder = tmp_path_factory.mktemp("client")
    manual = (Path(__file__).parents[2] / "docs/opc-ua.md").read_text().replace("\\\n", " ")
    command = shlex.split(re.search(r"^openssl req .*", manual, re.M)[0])
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return {"cert_file": str(folder / "edged.crt"), "key_file": str(folder / "edged.key")}


class Client(Driving):
    def __init__(self, url, *points, **keys):
        points = [point if isinstance(point, dict) else {"node": node(point)} for point in points]
        super().__init__({"driver": "opc-ua", "url": url, "max_backoff": "250ms", **keys}, points)

    def idle(self, seconds):
        self._runner.run(asyncio.sleep(seconds))

    def cycle_until(self, condition):
        return super().cycle_until(lambda: self.idle(0.03) or condition())

    def reasons(self):
        return {outage.device: outage.reason for outage in self.outages()}


def refusal(server, **keys):
    with Client(server.url, "a", **keys) as client:
        (probe,) = client.probe()
        assert probe.raw is Missing.OFFLINE
        assert client.reasons() == {"": probe.advice}
        return probe.advice


def reads(server, **keys):
    with Client(server.url, "a", **keys) as client:
        assert client.read() == [1.5], client.reasons()
        return server.do("security")


def test_the_daemon_names_a_fault_and_the_server_counts_at_most_the_budget(
    server, tmp_path, broker, subscriber
):
    server.start(namespace(**{name: {"value": MEAN, "sd": SD} for name in SENSORS}))
    sensors = [{"name": name, "node": node(name), "mean": MEAN, "sd": SD} for name in SENSORS]
    monitor = {"cycle": "50ms", "budget": BUDGET, "false_alarm_every": "1y"}
    source = {"driver": "opc-ua", "url": server.url, "timeout": "10s"}
    with Daemon(
        tmp_path, config_text(monitor, {"plc": source}, sensors, MODES, mqtt={"url": broker.url})
    ) as daemon:
        daemon.wait_for(lambda: daemon.status()["sources"]["plc"]["reads"] > 20 * BUDGET)
        assert story(subscriber) == []
        first, before = daemon.status()["cycle"], server.do("requests")
        server.set(**{SENSORS[number]: MEAN + SHIFT * SD for number in MOVED["jam"]})
        daemon.wait_for(lambda: named(subscriber) == ["jam"])
        daemon.wait_cycles(20)
        requests = server.do("requests")
        cycles = daemon.status()["cycle"] - first
        assert events_of(subscriber, "source") == []
        assert 10 < len(requests) <= cycles + 1
        assert {len(request["nodes"]) for request in requests} == {BUDGET}

        server.stop()
        daemon.wait_for(lambda: story(subscriber, "source") == ["raised"])
        server.start(
            namespace("urn:test:first"), namespace(**{name: {"value": MEAN, "sd": SD} for name in SENSORS})
        )
        daemon.wait_for(lambda: story(subscriber, "source") == ["raised", "cleared"])
        daemon.wait_for(lambda: story(subscriber)[-1] == "cleared")
        daemon.stop()
    assert server.do("sessions") == 0
    services = {request["service"].removesuffix("Request") for request in before + server.do("requests")}
    assert services <= READING_ONLY
    assert all(line.startswith("{") for line in daemon.log.splitlines())


def test_every_kind_of_number_and_of_node_id_is_read(server):
    guid = "g=09087E75-8E5E-499B-954F-F2A9603DB28A"
    values = {
        "i=70000": {"value": -5, "type": "Int16"},
        guid: {"value": True, "type": "Boolean"},
        "s=DB 1;x=2": {"value": 0.25, "type": "Float"},
        "s=array": {"value": [10, 11, 12]},
        "s=text": {"value": "open", "type": "String"},
        "s=asleep": {"value": 32767},
    }
    server.start(namespace(**values))
    points = [{"node": f"nsu={PLANT};{name}", "invalid": [32767]} for name in values]
    points += [{"node": node("array"), "index": index} for index in (2, 0, 3)] + [
        {"node": "NS2|Numeric|70000"}
    ]
    with Client(server.url, *points) as client:
        expected = [
            -5,
            1,
            0.25,
            Missing.CORRUPT,
            Missing.CORRUPT,
            Missing.INVALID,
            12,
            10,
            Missing.REFUSED,
            -5,
        ]
        assert client.read() == expected
        assert "give an `index`" in client.probe([3])[0].advice


@pytest.mark.parametrize("stated", [True, False])
def test_requests_are_as_few_as_the_servers_limit_allows(server, stated):
    values = {f"n{number}": float(number) for number in range(20)}
    server.start(namespace(**values), max_nodes=8 if stated else 0)
    with Client(server.url, *values) as client:
        client.read([0])
        server.do("limit", nodes=8)
        wanted = list(range(19, 0, -1))
        assert client.read(wanted) == wanted
        server.reads()
        assert client.read(wanted) == wanted
        requests = server.reads()
        assert [len(nodes) for nodes in requests] == ([8, 8, 3] if stated else [5, 5, 5, 4])
        assert [name for nodes in requests for name in nodes] == [f"ns=2;s=n{number}" for number in wanted]
        assert client.read(wanted, within=0) == [Missing.NO_TIME] * 19
        assert server.reads() == []


def test_a_status_that_is_not_good_is_missing_and_in_time_an_outage(server):
    server.start(
        namespace(
            a=1,
            b={"value": 2, "status": "UncertainLastUsableValue"},
            c={"value": 3, "status": "BadSensorFailure"},
        )
    )
    with Client(server.url, "a", "b", "c", "absent") as client:
        assert client.read() == [1, *[Missing.REFUSED] * 3]
        assert not client.outages()
        client.cycle_until(lambda: len(client.outages()) == 3)
        for device, status in {
            "s1": "UncertainLastUsable",
            "s2": "BadSensorFailure",
            "s3": "BadNodeIdUnknown",
        }.items():
            assert status in client.reasons()[device]
        client.read()
        assert client.ready() == [0]
        server.set(b={"status": "Good"}, c={"status": "GoodClamped"})
        client.cycle_until(lambda: client.reasons().keys() == {"s3"})
        assert client.read([2, 1, 0]) == [3, 2, 1]


def test_a_time_stamp_that_has_not_moved_is_no_new_reading(server):
    server.start(namespace(a={"value": 7, "stamp": STAMP}))
    with Client(server.url, "a") as client:
        assert client.read() == [7]
        again = client._runner.run(client.driver.read(np.array([0]), time.monotonic() + 20))
        assert (again.missing, again.held) == ({0: Missing.STALE}, {0: 7})
        server.set(a={"stamp": STAMP + 1})
        assert client.read() == [7]
        server.start(namespace(a={"value": 7, "stamp": STAMP + 1}))
        client.cycle_until(lambda: client.count("connections") == 2)
        assert client.read() == [Missing.STALE]
        server.set(a=8)
        assert "source_time = false" in client.probe()[0].advice
    with Client(server.url, "a", source_time=False) as client:
        assert client.read() + client.read() == [8, 8]


def test_a_restart_that_renumbers_the_namespaces_credits_no_other_node(server):
    plant, other = namespace(a=1), namespace("urn:test:other", a=-1)
    server.start(plant, other)
    with Client(server.url, "a", {"node": "ns=2;s=a"}, {"node": "ns=3;s=a"}) as client:
        assert client.read() == [1, 1, -1]
        assert client.probe([1])[0].details["node"] == node("a")
        server.start(other)
        client.cycle_until(lambda: client.count("connections") == 2)
        assert client.read() == [Missing.REFUSED, Missing.REFUSED, -1]
        assert f"no namespace {PLANT!r}" in client.reasons()["s1"]
        server.do("add", **plant)
        client.cycle_until(lambda: not client.outages())
        assert client.read() == [1, 1, -1]


def test_a_late_answer_is_credited_to_nobody(server):
    server.start(namespace(a=1, b=2))
    with Client(server.url, "a", "b", timeout="1s") as client:
        client.cycle_until(lambda: client.ready() == [0, 1])
        server.do("delay", ms=1300)
        assert client.read([0]) == [Missing.TIMEOUT]
        server.do("delay", ms=0)
        assert client.read([1, 0]) == [2, Missing.TIMEOUT]
        client.cycle_until(lambda: client.ready() == [0, 1])
        assert client.read([1, 0]) == [2, 1]


HEALTHY = {f"n{number}": float(number) for number in range(1, 21)}
DEAD = {"value": 21, "status": "BadNoCommunication"}


def assert_only_the_last_node_is_out(client, words):
    client.cycle_until(lambda: client.reasons() and client.ready()[:20] == list(range(20)))
    assert list(client.reasons()) == ["s20"]
    assert words in client.reasons()["s20"]
    for _ in range(5):
        assert client.read(range(20)) == list(HEALTHY.values())


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (DEAD | {"delay": 2200}, "BadNoCommunication, after"),
        ({"value": 21, "delay": 700}, "answers for it only after"),
    ],
    ids=["bad", "good"],
)
def test_a_node_that_answers_late_is_named_and_the_others_are_read(server, last, words):
    server.start(namespace(**HEALTHY, last=last))
    with Client(server.url, *HEALTHY, "last", timeout="500ms") as client:
        assert_only_the_last_node_is_out(client, words)
        server.reads()
        client.cycle_until(lambda: ["ns=2;s=last"] in server.reads())
        assert client.read()[:20] == list(HEALTHY.values())
        server.set(last={"status": "Good", "delay": 0})
        client.cycle_until(lambda: not client.outages())
        assert client.read() == [*HEALTHY.values(), 21]
        assert client.count("connections") == 1


def test_a_node_that_is_never_answered_is_named(server):
    server.start(namespace(a=1, hung={"value": 2, "delay": 3_600_000}))
    with Client(server.url, "a", "hung", timeout="500ms", connect_timeout="1s") as client:
        client.cycle_until(lambda: "no answer for it" in client.reasons().get("s1", ""))
        client.cycle_until(lambda: client.read([0]) == [1])
        assert list(client.reasons()) == ["s1"]


def test_a_dead_device_that_fails_within_the_timeout_holds_up_one_request(server):
    server.start(namespace(**HEALTHY, last=DEAD | {"delay": 400}))
    with Client(server.url, *HEALTHY, "last", timeout="10s") as client:
        assert client.read() == [*HEALTHY.values(), Missing.REFUSED]
        server.reads()
        assert_only_the_last_node_is_out(client, "BadNoCommunication")
        assert {len(nodes) for nodes in server.reads() if "ns=2;s=last" in nodes} == {1}


@pytest.mark.parametrize(("seconds_to_fail", "timeout"), [(2.2, "500ms"), (0.6, "10s")])
def test_a_server_that_stands_still_for_a_dead_device_is_seldom_asked_for_it(
    tmp_path, seconds_to_fail, timeout
):
    def only_the_healthy_are_ready_a_while():
        client.idle(1.2 * seconds_to_fail)
        return client.ready() == list(range(20))

    with (
        Open62541Server(tmp_path, seconds_to_fail=seconds_to_fail) as server,
        Client(server.url, *NODES, timeout=timeout) as client,
    ):
        client.cycle_until(lambda: client.count("timeouts") and client.ready()[:20] == list(range(20)))
        assert only_the_healthy_are_ready_a_while()
        assert client.read(range(20)) == list(HEALTHY.values())
        assert (client.reasons().keys() - {"s20"}, client.count("connections")) == (set(), 1)


def test_a_server_that_is_slow_throughout_is_an_outage(server):
    server.start(namespace(**HEALTHY))
    server.do("delay", ms=400)
    with Client(server.url, *HEALTHY, timeout="200ms") as client:
        client.cycle_until(lambda: "raise `timeout`" in client.reasons().get("many nodes", ""))
        server.do("delay", ms=0)
        client.cycle_until(lambda: not client.outages())


def test_a_server_that_falls_silent_is_an_outage_of_the_whole_source(server):
    server.start(namespace(a=1, b=2))
    passing = [bytes]
    with (
        meddler(server, lambda data: passing[0](data)) as url,
        Client(url, "a", "b", timeout="200ms") as client,
    ):
        client.cycle_until(lambda: client.read() == [1, 2])
        passing[0] = lambda _: b""
        client.cycle_until(client.outages)
        assert "did not answer in time" in client.reasons()[""]


def test_probe_names_the_dead_node_and_reads_the_others(server):
    server.start(namespace(a=1, dead=DEAD | {"delay": 700}))
    with Client(server.url, "a", "dead", timeout="500ms", max_age="2s") as client:
        alive, dead = client.probe()
    assert (alive.raw, dead.raw) == (1, Missing.REFUSED)
    assert "BadNoCommunication" in dead.advice
    assert {
        request["max_age"] for request in server.do("requests") if "ns=2;s=a" in request.get("nodes", ())
    } == {2000}


def test_what_an_index_named_outlasts_a_reload_and_a_restart(server, tmp_path):
    plant, other = namespace(a={"value": 10, "sd": 1}), namespace("urn:test:other", a=-1, b=-2)

    def config(timeout, *more):
        source = {"driver": "opc-ua", "url": server.url, "timeout": timeout, "max_backoff": "250ms"}
        sensors = [{"name": "a", "node": "ns=2;s=a", "mean": 10, "sd": 1}, *more]
        return config_text({"cycle": "50ms", "false_alarm_every": "1y"}, {"plc": source}, sensors)

    def nodes_read():
        server.reads()
        daemon.wait_for(lambda: daemon.status()["sources"]["plc"]["reads"] > 5)
        daemon.wait_cycles(3)
        return {name for nodes in server.reads() for name in nodes if ";s=" in name}

    server.start(plant, other)
    with Daemon(tmp_path, config("5s")) as daemon:
        assert nodes_read() == {"ns=2;s=a"}
        assert daemon.status()["problems"] == []
        server.start(other, plant)
        daemon.reload(config("6s"))
        assert nodes_read() == {"ns=3;s=a"}
        daemon.wait_for((daemon.state / "sources.json").exists)
        daemon.kill()
        # A sensor that is added now means the index as the server has it now.
        daemon.config.write_text(config("6s", {"name": "b", "node": "ns=2;s=b", "mean": -2, "sd": 1}))
        daemon.start()
        assert nodes_read() == {"ns=3;s=a", "ns=2;s=b"}
        (problem,) = daemon.status()["problems"]
        assert node("a") in problem


def test_a_node_is_priced_at_its_share_of_a_request(server):
    server.start(namespace(**{f"n{number}": 1 for number in range(10)}))
    with Client(server.url, *(f"n{number}" for number in range(10))) as client:
        server.do("delay", ms=200)
        client.read()
        blocks = client.driver.blocks()
        assert [list(block.points) for block in blocks] == [[number] for number in range(10)]
        assert sum(block.seconds for block in blocks) > 0.2


def test_signing_encryption_and_a_user_name(server, client_files):
    policies = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
    server.start(namespace(a=1.5), modes=["Sign", "SignAndEncrypt"], policies=policies, anonymous=False)
    der = ssl.PEM_cert_to_DER_cert(server.identity.cert_file.read_text())
    ways = [
        ({"server_cert_file": str(server.identity.cert_file)}, "SignAndEncrypt", policies[2]),
        ({"ca_file": str(server.authority.cert_file), "policy": policies[0]}, "SignAndEncrypt", policies[0]),
        (
            {"server_fingerprint": hashlib.sha1(der).digest().hex(":"), "security": "sign"},
            "Sign",
            policies[2],
        ),
        ({"verify": False, "policy": policies[1]}, "SignAndEncrypt", policies[1]),
    ]
    for keys, mode, policy in ways:
        assert [mode, f"http://opcfoundation.org/UA/SecurityPolicy#{policy}"] in reads(
            server, **keys, **client_files, **USER
        )
    trusting = {**client_files, "verify": False}
    assert "give a `cert_file`" in refusal(server)
    assert "wants a `username`" in refusal(server, **trusting)
    wrong = refusal(server, **trusting, username="operator", password="hunter2")
    assert "check `username` and the password" in wrong
    assert "hunter2" not in wrong


def test_an_untrusted_server_gets_no_session_and_no_password(server, client_files, tmp_path):
    server.start(namespace(a=1.5))
    stranger = make_identity(tmp_path, "authority", is_authority=True)
    for keys in (
        {"server_cert_file": str(stranger.cert_file)},
        {"ca_file": str(stranger.cert_file)},
        {"server_fingerprint": "0" * 64},
        {},
    ):
        advice = refusal(server, **keys, **client_files, **USER)
        assert "untrusted certificate" in advice
    assert "CreateSessionRequest" not in {request["service"] for request in server.do("requests")}
    assert "untrusted certificate" in refusal(server, **USER)
    assert "ActivateSessionRequest" not in {request["service"] for request in server.do("requests")}

    fingerprint = re.search(r'server_fingerprint = "(\w+)"', advice)[1]
    assert reads(server, server_fingerprint=fingerprint, **USER)
    with Client(server.url, "a", server_fingerprint=fingerprint, **client_files) as client:
        assert client.read() == [1.5]
        server.start(
            namespace(a=-1), identity=make_identity(tmp_path, "server", server.authority, "DNS:other.invalid")
        )
        client.cycle_until(lambda: "untrusted" in client.reasons().get("", ""))
        assert client.read() == [Missing.OFFLINE]
    assert "not for the host" in refusal(server, ca_file=str(server.authority.cert_file), **client_files)


def without_the_sessions_certificate(certificate):
    """Takes it out of each CreateSessionResponse, where a server need not send it over an unsecured channel."""
    pending, field = bytearray(), struct.pack("<i", len(certificate)) + certificate

    def meddle(data):
        pending.extend(data)
        if len(pending) < int.from_bytes(pending[4:8], "little"):
            return b""
        message = bytes(pending)
        pending.clear()
        if message[24:28] != struct.pack("<BBH", 1, 0, 464):
            return message
        body = message[8:].replace(field, struct.pack("<i", -1), 1)
        return message[:4] + struct.pack("<I", 8 + len(body)) + body

    return meddle


def test_a_password_without_security_is_encrypted_for_the_endpoints_certificate(tmp_path):
    with Open62541Server(tmp_path) as server:
        certificate = ssl.PEM_cert_to_DER_cert(server.identity.cert_file.read_text())
        with meddler(server, without_the_sessions_certificate(certificate)) as terse:
            trusts = {"server_cert_file": str(server.identity.cert_file)}, {"verify": False}
            for url, trust in product((server.url, terse), trusts):
                with Client(url, NODES[1], **USER, **trust) as client:
                    assert client.read() == [2], client.reasons()
            assert "untrusted certificate" in refusal(SimpleNamespace(url=terse), **USER)
        assert "check `username`" in refusal(server, username="operator", password="wrong", verify=False)


def test_a_server_with_no_unsecured_channel_is_reached_with_its_certificate(tmp_path, client_files):
    with Open62541Server(tmp_path, "secure") as server:
        trusted = {"server_cert_file": str(server.identity.cert_file), **client_files}
        for keys in ({}, {"policy": "Basic256Sha256", **USER}):
            with Client(server.url, NODES[1], **trusted, **keys) as client:
                assert client.read() == [2], client.reasons()
        assert "give that as `server_cert_file`" in refusal(server, verify=False, **client_files)
        assert "and a `cert_file`" in refusal(server)
        stranger = str(make_identity(tmp_path, "stranger").cert_file)
        assert "check `server_cert_file`" in refusal(server, **trusted | {"server_cert_file": stranger})


def test_a_password_goes_in_the_clear_only_if_allowed(server):
    server.start(namespace(a=1.5), clear_passwords=True)
    assert "in the clear" in refusal(server, **USER)
    assert reads(server, **USER, verify=False)


def test_a_client_certificate_that_cannot_be_used_is_explained(server, client_files):
    server.start(namespace(a=1.5), trusts_clients=False)
    assert "trust `cert_file`" in refusal(server, verify=False, **client_files)
    assert "another certificate" in refusal(
        server, **client_files | {"key_file": str(server.identity.key_file)}
    )
    assert "no certificate" in refusal(server, cert_file=client_files["key_file"])
    assert "No such file" in refusal(server, cert_file="absent.crt")


def test_the_keys_are_renewed_without_a_lost_reading(server, client_files):
    server.start(namespace(a=1.5), key_lifetime=4000)
    # Between reads this close together the server's time stamp can run backwards, which would make one stale.
    with Client(server.url, "a", verify=False, source_time=False, **client_files) as client:
        until = time.monotonic() + 7
        while time.monotonic() < until:
            assert client.read() == [1.5]
        assert client.count("connections") == 1


@contextmanager
def meddler(server, meddle):
    """A relay on loopback that passes what the server sends through `meddle`."""
    with relay(int(server.url.rpartition(":")[2]), lambda: (bytes, meddle)) as port:
        yield f"opc.tcp://127.0.0.1:{port}"


VARIANT = b"\x0b" + struct.pack("<d", 1.5)


def without_the_second_result(data):
    damaged, first, second = bytearray(data), data.index(VARIANT), data.index(struct.pack("<d", 2.5))
    struct.pack_into("<i", damaged, first - 5, 1)  # the count of results
    struct.pack_into("<i", damaged, second - 2, 0)  # what then follows: the count of diagnostics
    return damaged


DAMAGE = {
    "a result short": without_the_second_result,
    "two billion nulls": lambda data: data.replace(VARIANT, b"\x80\xff\xff\xff\x7f" + b"\xff" * 4),
    "noise": lambda data: data[:24] + b"\xa5" * (len(data) - 24),
    "oversized": lambda data: data[:4] + struct.pack("<I", 2**31) + bytes(9 * 2**20),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_or_oversized_answer_gives_no_value(server, damage):
    server.start(namespace(a=1.5, b=2.5))
    once = [DAMAGE[damage]]
    with (
        meddler(server, lambda data: once.pop()(data) if once and VARIANT in data else data) as url,
        Client(url, "a", "b", timeout="10s") as client,
    ):
        assert {Missing.OFFLINE, Missing.REFUSED} >= set(client.read())
        assert not once
        client.cycle_until(lambda: client.ready() == [0, 1])
        assert client.read() == [1.5, 2.5]


def test_probe_explains_a_server_that_is_absent_or_speaks_something_else(tmp_path, broker):
    for port, words in {free_port(): "is unreachable", broker.port: "gave no OPC UA answer"}.items():
        source = {"driver": "opc-ua", "url": f"opc.tcp://127.0.0.1:{port}"}
        (tmp_path / "a.toml").write_text(config_text({}, {"plc": source}, [{"name": "a", "node": "i=2258"}]))
        (report,) = json_lines(edged("probe", tmp_path / "a.toml", "--json", status=1).stdout)
        assert words in report["advice"]


def test_a_server_is_browsed_into_a_sensor_list_that_reads(server, tmp_path):
    special = {
        "Motor": {"value": "a structure", "type": "String"},
        "Motor.Speed": {"value": 1450, "type": "UInt16", "parent": "s=Motor", "name": "Speed"},
        "i=7": {"value": 2, "name": "=Motor/Speed"},
        'Öl, "warm"': 3,
        "zones": {"value": [4, 5]},
        "dead": {"value": 0, "status": "BadNoCommunication"},
    }
    many = {f"n{number}": number for number in range(250)}
    server.start(namespace(**special), namespace("urn:test:many", **many), max_nodes=64, standard_nodes=True)
    (tmp_path / "a.toml").write_text(
        config_text({}, {"plc": {"driver": "opc-ua", "url": server.url}})
        + '[[sensor_lists]]\nfile = "tags.csv"\n'
    )
    assert "Wrote 256 sensors" in edged("browse", "a.toml", "--out", "tags.csv", cwd=tmp_path).stderr
    assert "exists" in edged("browse", "a.toml", "--out", "tags.csv", cwd=tmp_path, status=2).stderr
    reports = json_lines(edged("probe", "a.toml", "--json", cwd=tmp_path, status=1).stdout)
    assert {report["sensor"]: report["value"] for report in reports} == {
        **{f"many.{name}": value for name, value in many.items()},
        **{"plant.Motor.Speed": 2, "plant.Motor.Speed_2": 1450, "plant.Öl_warm": 3},
        **{"plant.zones[0]": 4, "plant.zones[1]": 5, "plant.dead": None},
    }
    branch = edged("browse", server.url, "--under", node("Motor")).stdout
    assert branch.splitlines() == ['"name","node"', f'"Speed","{node("Motor.Speed")}"']


def test_browsing_keeps_units_and_descriptions(server):
    oil = {"value": 61, "unit": "degree_celsius", "description": "=Sump,\nleft"}
    server.start(namespace(a=1, oil=oil), standard_nodes=True)
    assert edged("browse", server.url).stdout.splitlines() == [
        '"name","node","unit","description"',
        f'"plant.a","{node("a")}","",""',
        f'"plant.oil","{node("oil")}","\'°C","\'=Sump, left"',
    ]


def browsed(server, **keys):
    return [row[0] for row in asyncio.run(browse(OpcUaSettings(url=server.url, **keys), None)).rows]


def test_browsing_goes_on_past_an_empty_page(server):
    server.start(namespace(a=1, b=2), empty_first_page=True)
    assert browsed(server) == ["plant.a", "plant.b"]


def test_an_array_whose_elements_are_nodes_too_is_listed_once(server):
    def elements(array, *indices):
        return {f"{array}[{n}]": {"value": 1, "parent": f"s={array}", "name": str(n)} for n in indices}

    arrays = {"whole": {"value": [1, 1]}, "part": {"value": [1, 1]}}
    server.start(namespace(**arrays, **elements("whole", 1, 2), **elements("part", 0)))
    assert browsed(server) == ["plant.part[0]", "plant.part[1]", "plant.whole.1", "plant.whole.2"]


def test_a_dead_device_does_not_end_a_browse(server):
    server.start(namespace(a=1, hung={"value": 2, "delay": 3_600_000}))
    assert browsed(server, connect_timeout="1s", timeout="1s") == ["plant.a", "plant.hung"]


@pytest.mark.parametrize("driver", ["opc-ua", "sparkplug"])
def test_init_writes_a_valid_config(tmp_path, driver):
    edged("init", "--driver", driver, cwd=tmp_path)
    assert json_lines(edged("check", "edged.toml", "--json", cwd=tmp_path).stdout)[0]["sensors"] == 2
