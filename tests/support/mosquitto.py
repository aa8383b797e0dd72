"""A private mosquitto on loopback, and a client that keeps what it hears."""

import getpass
import json
import os
import shutil
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import paho.mqtt.client as paho

from tests.support.waiting import free_port, is_listening, wait_for

EXAMPLE_ACL = f"allow_anonymous true\nacl_file {Path(__file__).parents[2]}/configs/mosquitto.acl"


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / f"mosquitto-{self.port}.log"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self._process = None

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "mosquitto is not installed; `make test` installs it"
        with self.log.open("a") as log:
            self._process = subprocess.Popen([program, "-c", self._config], stdout=log, stderr=log)
        wait_for(lambda: is_listening(self.port), what=self.log.read_text)
        return self

    @contextmanager
    def stalled(self):
        """Its connections stay open, and it reads nothing."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()
            self._process = None

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """With a client id, its session is persistent."""

    def __init__(self, broker, topic="#", client_id="", prepare=None):
        self.messages = []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id)
        subscribed = threading.Event()
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        assert subscribed.wait(20)

    def texts(self, topic_end):
        return [m.payload.decode() for m in list(self.messages) if m.topic.endswith(topic_end)]

    def documents(self, topic_end):
        return [json.loads(text) for text in self.texts(topic_end) if text]

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(20)

    def close(self):
        self.client.disconnect()
        # paho's thread clears its own handle as it ends, which can be just before loop_stop joins it.
        with suppress(AttributeError):
            self.client.loop_stop()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def log_in_as(user):
    return lambda client: client.username_pw_set(user)


class Repeater:
    """While it is entered, publishes what `messages` returns, as topics and payloads, every `period` seconds."""

    def __init__(self, broker, period):
        self._link, self._period, self._stop = Subscriber(broker, "nothing"), period, threading.Event()
        self._thread = threading.Thread(target=self._publish)

    def _publish(self):
        while not self._stop.wait(self._period):
            for topic, payload in self.messages():
                self._link.client.publish(topic, payload)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._link.close()
