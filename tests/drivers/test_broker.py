import queue
import socket
import subprocess
import tracemalloc
from contextlib import contextmanager

import pytest
from pydantic import ValidationError

from edged_drivers.errors import SetupError
from edged_drivers.shared.broker import BrokerSettings, make_client
from edged_drivers.shared.broker.client import LARGEST_PACKET
from tests.support.certificates import Authority, password_lines
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port, wait_for

SECRET = "h@rd/to#guess"
ANYONE = "allow_anonymous true\n"
both_protocols = pytest.mark.parametrize("protocol", ["3.1.1", "5"])


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"), "stranger")


@contextmanager
def opened(**keys):
    client, news = make_client(BrokerSettings(**keys), "test"), queue.Queue()
    client.reconnect_delay_set(0.02, 0.02)
    client.open(lambda: news.put("up"), news.put)
    try:
        yield client, news
    finally:
        client.close()


def outcome(**keys):
    with opened(**keys) as (_, news):
        return news.get(timeout=30)


def secure(broker):
    return f"mqtts://127.0.0.1:{broker.port}"


@pytest.mark.parametrize(
    ("url", "public"),
    [
        ("mqtt://plant", "mqtt://plant:1883"),
        (" MQTTS://plant/ ", "mqtts://plant:8883"),
        ("tcp://[::1]:1884", "mqtt://[::1]:1884"),
        (f"mqtt://me:{SECRET}@plant:9", "mqtt://plant:9"),
    ],
)
def test_urls(url, public):
    settings = BrokerSettings(url=url)
    assert settings.public_url == public
    assert "guess" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({"url": url}, "mqtt://host:1883") for url in ("", "plant:1883", "http://plant", "mqtt://a..b")),
        *(
            ({"url": f"mqtt://me:{SECRET}@{end}"}, "mqtt://host")
            for end in ("", "a:0", "a:x", "[", "a/topic")
        ),
        ({"url": f"mqtt://me:{SECRET}@plant", "password_env": "P"}, "given twice"),
        ({"url": f"mqtt://me:{SECRET}@plant", "password": "other"}, "keep one"),
        ({"password": SECRET}, "needs a `username`"),
        ({"ca_file": "ca.crt"}, "mqtts://"),
        ({"url": "mqtts://plant", "key_file": "key"}, "needs a `cert_file`"),
        ({"keepalive": "2d"}, "keepalive"),
    ],
)
def test_mistakes_are_named_without_the_secret(keys, message):
    with pytest.raises(ValidationError, match=message) as caught:
        BrokerSettings(**{"url": "mqtt://plant"} | keys)
    assert "guess" not in str(caught.value)


@both_protocols
def test_a_password_from_each_place(tmp_path, monkeypatch, protocol):
    (tmp_path / "secret").write_text(f"\ufeff{SECRET}\r\n")
    monkeypatch.setenv("BROKER_SECRET", SECRET)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    places = {"password": SECRET, "password_file": tmp_path / "secret"}
    places |= {"password_env": "BROKER_SECRET", "password_credential": "secret"}
    with Mosquitto(tmp_path, password_lines(tmp_path, "me", SECRET)) as broker:
        for key, value in places.items():
            assert outcome(url=broker.url, protocol=protocol, username="me", **{key: value}) == "up"
        assert outcome(url=broker.url.replace("//", f"//me:{SECRET}@"), protocol=protocol) == "up"


@pytest.mark.parametrize("key", ["password_file", "password_env", "password_credential"])
def test_an_absent_secret_is_found_when_the_client_is_made(key):
    settings = BrokerSettings(url="mqtt://plant", username="me", **{key: SECRET})
    with pytest.raises(SetupError, match=key) as caught:
        make_client(settings, "test")
    assert "guess" not in str(caught.value)


@both_protocols
def test_a_wrong_password_is_reported_once(tmp_path, protocol):
    with (
        Mosquitto(tmp_path, password_lines(tmp_path, "me", "right")) as broker,
        opened(url=broker.url, protocol=protocol, username="me", password=SECRET) as (_, news),
    ):
        problem = news.get(timeout=30)
        wait_for(lambda: broker.log.read_text().count("not authorised") >= 3)
        assert news.empty()
    assert "refused the credentials" in problem
    assert "guess" not in problem


@both_protocols
def test_tls_verifies_unless_told_not_to(tmp_path, authority, stranger, protocol):
    with Mosquitto(tmp_path, ANYONE + authority.listener()) as broker:
        keys = {"url": secure(broker), "protocol": protocol}
        assert outcome(**keys, ca_file=authority.ca_file) == "up"
        assert "untrusted certificate" in outcome(**keys)
        assert "untrusted certificate" in outcome(**keys, ca_file=stranger.ca_file)
        assert outcome(**keys, verify=False) == "up"
        assert "whether it wants mqtts://" in outcome(url=broker.url, protocol=protocol)


def test_a_certificate_for_another_host_is_untrusted(tmp_path, authority):
    elsewhere = authority.issue("elsewhere", "DNS:elsewhere.invalid")
    with Mosquitto(tmp_path, ANYONE + authority.listener(server=elsewhere)) as broker:
        assert "host name that the certificate" in outcome(url=secure(broker), ca_file=authority.ca_file)


def test_client_certificates(tmp_path, authority, stranger):
    with Mosquitto(tmp_path, ANYONE + authority.listener(require_certificate=True)) as broker:
        keys = {"url": secure(broker), "ca_file": authority.ca_file}
        assert outcome(**keys, **authority.client._asdict()) == "up"
        assert "refused the client certificate" in outcome(**keys, **stranger.client._asdict())
        assert "wants a client certificate" in outcome(**keys)


def test_unusable_certificate_files(tmp_path, authority):
    locked = tmp_path / "locked.key"
    encrypt = ["openssl", "pkey", "-in", authority.client.key_file, "-aes128", "-passout", "pass:word"]
    subprocess.run([*encrypt, "-out", locked], check=True)
    certificate = {"cert_file": authority.client.cert_file}
    for keys, message in [
        ({"ca_file": tmp_path / "absent"}, "No such file"),
        ({"ca_file": locked}, "PEM"),
        (certificate | {"key_file": authority.server.key_file}, "another certificate"),
        (certificate | {"key_file": locked}, "passphrase"),
    ]:
        with pytest.raises(SetupError, match=message):
            make_client(BrokerSettings(url="mqtts://plant", **keys), "test")


def test_a_wrong_port(broker):
    assert "unreachable (connection refused)" in outcome(url=f"mqtt://127.0.0.1:{free_port()}")
    assert "whether it wants mqtt://" in outcome(url=secure(broker))


def test_it_reconnects_and_sends_without_delay(broker):
    with opened(url=broker.url) as (client, news):
        assert news.get(timeout=30) == "up"
        broker.stop()
        assert "was lost" in news.get(timeout=30)
        broker.start()
        wait_for(lambda: news.get(timeout=30) == "up")
        assert client.problem is None
        assert client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_failing_callback_does_not_end_the_network_thread(broker):
    with opened(url=broker.url) as (client, news):
        assert news.get(timeout=30) == "up"
        client.on_subscribe = lambda *_: 1 / 0
        client.subscribe("anything")
        assert "ZeroDivisionError" in news.get(timeout=30)
        assert news.get(timeout=30) == "up"


def test_a_huge_packet_is_not_held_in_memory(broker, tmp_path):
    huge = tmp_path / "huge"
    huge.write_bytes(b"7" * 20 * LARGEST_PACKET)
    subprocess.run(["mosquitto_pub", "-L", f"{broker.url}/huge", "-r", "-q", "1", "-f", huge], check=True)
    with opened(url=broker.url) as (client, news):
        assert news.get(timeout=30) == "up"
        client.on_message = lambda _client, _data, message: news.put(len(message.payload))
        tracemalloc.start()
        try:
            client.subscribe("huge")
            length = news.get(timeout=30)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert length > LARGEST_PACKET / 2
    assert peak < 6 * LARGEST_PACKET


def test_an_authority_made_by_mosquittos_recipe_is_trusted(tmp_path):
    plain = Authority(tmp_path, key_usage=False)
    with Mosquitto(tmp_path, plain.listener() + ANYONE) as broker:
        assert outcome(url=f"mqtts://127.0.0.1:{broker.port}", ca_file=plain.ca_file) == "up"


def test_a_ca_file_that_was_given_is_not_asked_for(tmp_path, authority, stranger):
    with Mosquitto(tmp_path, authority.listener() + ANYONE) as broker:
        complaint = outcome(url=f"mqtts://127.0.0.1:{broker.port}", ca_file=stranger.ca_file)
    assert "check that `ca_file` holds the authority" in complaint
