import itertools
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import pytest
from pydantic import ValidationError

from edged_drivers.contract import Context, Missing
from edged_drivers.errors import SetupError
from edged_drivers.mqtt import MqttDriver
from edged_drivers.shared.broker import BrokerSettings
from tests.support.certificates import Authority, password_lines
from tests.support.daemon import edged
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.running_driver import RunningDriver, make_driver
from tests.support.waiting import wait_for

BARE = {"name": "level", "topic": "tank"}
NESTED = {"name": "rms", "topic": "bearing", "field": "axes.0.rms"}
NODES = [
    {"name": name, "topic": f"{node}/reply", "field": name, "request_topic": f"{node}/ask"}
    for node, name in [("north", "a"), ("north", "b"), ("south", "c")]
]


@contextmanager
def listening(broker, sensors, **keys):
    with RunningDriver(MqttDriver, {"url": broker.url} | keys, sensors) as source:
        await_link(source)
        yield source


def await_link(source):
    wait_for(lambda: source.read(0, within=0) != [Missing.OFFLINE] and not source.outages())


def deliver(source, publisher, topic, payload, retain=False):
    before = source.count("messages")
    publisher.publish(topic, payload, retain)
    wait_for(lambda: source.count("messages") > before)


@contextmanager
def battery_nodes(broker, awake):
    def answer(client, _data, message):
        node = message.topic.split("/")[0]
        if node in awake:
            values = {name: ord(name) for name in json.loads(message.payload)["sensors"]}
            client.publish(f"{node}/reply", json.dumps(values))

    with Subscriber(broker, "+/ask", prepare=lambda client: client.message_callback_add("+/ask", answer)):
        yield


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_newest_sample_is_used_once(broker, subscriber, protocol):
    with listening(broker, [BARE, NESTED], protocol=protocol) as source:
        assert source.ready() == []
        for value in range(500):
            subscriber.client.publish("tank", value)
        wait_for(lambda: source.count("messages") == 500)
        deliver(source, subscriber, "bearing", '{"axes": [{"rms": 2.5}]}')
        assert source.ready() == [0, 1]
        assert source.read(1) == [2.5]
        assert source.ready() == [0]
        assert source.read(1, 0) == [Missing.STALE, 499]


def test_it_uses_the_monitors_broker_unless_given_one(broker, subscriber):
    with RunningDriver(MqttDriver, {}, [BARE], Context(broker=BrokerSettings(url=broker.url))) as source:
        await_link(source)
        deliver(source, subscriber, "tank", "1.5")
        assert source.read(0) == [1.5]


def test_retained_and_old_samples_are_ignored(broker, subscriber):
    subscriber.publish("tank", "99", retain=True)
    brief = {"name": "brief", "topic": "tank", "max_age": "50ms"}
    dated = {"name": "dated", "topic": "logger", "field": "value", "time_field": "at"}
    with listening(broker, [BARE, brief, dated], max_age="1m") as source:
        wait_for(lambda: source.count("retained"))
        deliver(source, subscriber, "logger", json.dumps({"value": 1, "at": time.time() - 3600}))
        assert source.read(0, 1, 2) == [Missing.STALE] * 3
        deliver(source, subscriber, "tank", "7", retain=True)  # live, though the broker also keeps it
        deliver(source, subscriber, "logger", json.dumps({"value": 2, "at": time.time() * 1000}))
        time.sleep(0.06)
        assert source.read(0, 1, 2) == [7, Missing.STALE, 2]


def test_after_a_broker_restart_it_subscribes_again(broker):
    sensors = [{"name": f"s{number}", "topic": f"plant/{number}"} for number in range(20)]
    with listening(broker, sensors) as source:
        broker.stop()
        assert len(source.await_outage(broker.url).points) == 20
        assert source.read(0) == [Missing.OFFLINE]
        broker.start()
        await_link(source)
        with Subscriber(broker) as publisher:
            deliver(source, publisher, "plant/19", "4")
        assert source.read(19) == [4]


def test_bad_payloads_are_missing_and_the_connection_lives_on(broker, subscriber):
    corrupt = [b"", b"warm", b"1,5", b"\xff\xfe", b'{"axes": [', b"[" * 100_000, b"1" * 5_000_000]
    with listening(broker, [BARE | {"invalid": [-127]}, NESTED]) as source:
        for payload in corrupt:
            deliver(source, subscriber, "tank", payload)
            deliver(source, subscriber, "bearing", payload)
            assert source.ready() == []
            assert source.read(0, 1) == [Missing.CORRUPT] * 2
        for payload in ("nan", "1e999", "-127"):
            deliver(source, subscriber, "tank", payload)
            assert source.read(0) == [Missing.INVALID]
        deliver(source, subscriber, "bearing", '{"axes": [{"rms": "3"}]}')
        deliver(source, subscriber, "bearing", '{"battery": 80}')
        assert source.read(1) == [3]
        assert (source.count("corrupt"), source.count("connections")) == (2 * len(corrupt), 1)


def test_a_silent_sensor_is_out_until_it_is_heard(broker, subscriber):
    with listening(broker, [NESTED, BARE | {"silent_after": "1s"}]) as source:
        deliver(source, subscriber, "tank", '{"level": 1}')
        outage = source.await_outage("give a `field`")
        assert (outage.device, outage.points, len(source.outages())) == ("tank", [1], 1)
        deliver(source, subscriber, "tank", "1")
        assert source.outages() == []


def test_many_silent_sensors_are_one_outage(broker):
    sensors = [{"name": f"s{number}", "topic": f"plant/{number}"} for number in range(50)]
    with RunningDriver(MqttDriver, {"url": broker.url, "silent_after": "50ms"}, sensors) as source:
        assert source.await_outage("50 topics").points == list(range(50))
        assert len(source.outages()) == 1


def test_refused_credentials_and_certificates_are_named(tmp_path):
    authority = Authority(tmp_path)
    with Mosquitto(tmp_path, authority.listener() + password_lines(tmp_path, "me", "right")) as broker:
        keys = {"url": f"mqtts://me:wrong@127.0.0.1:{broker.port}"}
        for more, words in [({}, "untrusted certificate"), ({"ca_file": authority.ca_file}, "credentials")]:
            with RunningDriver(MqttDriver, keys | more, [BARE]) as source:
                assert "wrong" not in source.await_outage(words).reason
                assert source.read(0) == [Missing.OFFLINE]


def test_a_password_file_that_comes_late_is_used(tmp_path):
    with Mosquitto(tmp_path, password_lines(tmp_path, "me", "right")) as broker:
        keys = {"url": broker.url, "username": "me", "password_file": tmp_path / "late"}
        with RunningDriver(MqttDriver, keys, [BARE]) as source:
            source.await_outage("password_file")
            (tmp_path / "late").write_text("right\n")
            await_link(source)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_refused_subscription_is_named_and_the_rest_go_on(tmp_path, protocol):
    # mosquitto's plain ACL file filters messages silently; only this plugin refuses a subscription.
    (plugin, *_) = Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [
            {"rolename": "r", "acls": [{"acltype": "subscribeLiteral", "topic": "tank", "allow": True}]}
        ],
        "groups": [{"groupname": "all", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    lines = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path / 'rules.json'}"
    with (
        Mosquitto(tmp_path, lines) as broker,
        Subscriber(broker) as publisher,
        RunningDriver(MqttDriver, {"url": broker.url, "protocol": protocol}, [BARE, NESTED]) as source,
    ):
        assert source.await_outage("refused the subscription to bearing").points == [1]
        deliver(source, publisher, "tank", "5")
        assert source.read(0, 1) == [5, Missing.REFUSED]


def test_a_subscription_that_is_never_answered_is_an_outage():
    with socket.create_server(("127.0.0.1", 0)) as server:
        keys = {"url": f"mqtt://127.0.0.1:{server.getsockname()[1]}", "keepalive": "2s"}
        with RunningDriver(MqttDriver, keys, [BARE]) as source, server.accept()[0] as connection:
            connection.sendall(bytes([0x20, 2, 0, 0]))  # CONNACK, and nothing after it
            assert source.await_outage("does not answer a subscription").device == ""


def test_only_the_chosen_nodes_are_woken(broker, subscriber):
    with battery_nodes(broker, {"north", "south"}), listening(broker, NODES, timeout="20s") as source:
        assert source.ready() == [0, 1, 2]
        assert source.read() == []
        assert source.read(1, 0) == [ord("b"), ord("a")]
        assert source.read(0) == [ord("a")]
        wait_for(lambda: len(subscriber.texts("reply")) == 2)
    assert subscriber.documents("/ask") == [{"sensors": ["b", "a"]}, {"sensors": ["a"]}]


def test_a_slow_reply_is_used_in_a_later_cycle_without_asking_again(broker, subscriber):
    with listening(broker, [NODES[2] | {"request_payload": "READ"}], timeout="20s") as source:
        assert source.read(0, within=0.3) == [Missing.TIMEOUT]
        assert source.ready() == []
        deliver(source, subscriber, "south/reply", '{"c": 4}')
        assert source.ready() == [0]
        assert source.read(0) == [4]
        wait_for(lambda: subscriber.texts("reply"))
    assert subscriber.texts("/ask") == ["READ"]


def test_a_dead_node_costs_no_reads_and_is_retried(broker):
    awake = {"north"}
    with battery_nodes(broker, awake), listening(broker, NODES, timeout="100ms") as source:
        assert source.read(2) == [Missing.TIMEOUT]
        assert source.ready() == [0, 1]
        (outage,) = wait_for(lambda: source.read() or source.outages())
        assert (outage.points, "does not answer" in outage.reason) == ([2], True)
        awake.add("south")
        wait_for(lambda: source.read() == [] and not source.outages())
        assert source.read(2) == [ord("c")]


def test_probe_waits_and_says_what_came(broker, subscriber):
    subscriber.publish("tank", "99", retain=True)
    with (
        battery_nodes(broker, {"south"}),
        RunningDriver(MqttDriver, {"url": broker.url}, [BARE, NODES[2]]) as source,
    ):
        assert source.probe(1)[0].raw == ord("c")
        assert "retained" in source.probe(0, within=0.1)[0].advice


@pytest.mark.parametrize(
    ("keys", "sensor", "message"),
    [
        ({}, BARE, "no broker"),
        ({"username": "me"}, BARE, "`username` needs a `url`"),
        ({"url": "mqtt://plant"}, BARE | {"topic": "tank/+"}, "wildcard"),
        ({"url": "mqtt://plant"}, BARE | {"request_topic": "tank"}, "taken for a reading"),
        ({"url": "mqtt://plant"}, BARE | {"time_field": "at"}, "give a `field`"),
    ],
)
def test_mistakes(keys, sensor, message):
    with pytest.raises((SetupError, ValidationError), match=message):
        make_driver(MqttDriver, keys, [sensor])


def test_a_held_value_is_no_outage_and_is_dropped_with_the_link(broker, subscriber):
    subscriber.publish("tank", "7", True)
    with listening(broker, [BARE | {"on_change": True}]) as source:
        wait_for(lambda: source.ready() == [0])
        assert source.read(0) == [Missing.STALE]
        deliver(source, subscriber, "tank", "8")
        assert [source.read(0), source.read(0), source.ready()] == [[8], [Missing.STALE], [0]]
        broker.stop()
        wait_for(source.outages)
        assert (source.ready(), source.read(0)) == ([], [Missing.OFFLINE])


def test_probe_says_when_a_topic_is_shared(broker, subscriber, tmp_path):
    (tmp_path / "radio.toml").write_text(
        f'[sources.radio]\ndriver = "mqtt"\nurl = "{broker.url}"\n'
        '[[sensors]]\nname = "any"\ntopic = "radio"\nfield = "rain"\n'
        '[[sensors]]\nname = "one"\ntopic = "radio"\nfield = "rain"\nwhere = { id = 9 }\n'
    )
    with ThreadPoolExecutor() as pool:
        probing = pool.submit(edged, "probe", tmp_path / "radio.toml", "--json", "--wait", "60s")
        for station in itertools.cycle([3, 9]):
            subscriber.publish("radio", json.dumps({"id": station, "rain": station / 2}))
            if wait([probing], 0.05).done:
                break
    mixed, chosen = map(json.loads, probing.result().stdout.splitlines())
    assert "come from several devices: id is" in mixed["advice"]
    assert (chosen["value"], chosen["advice"]) == (4.5, "")
