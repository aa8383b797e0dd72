"""`edged notify` between mosquitto, a web hook and a mail server."""

import signal
from urllib.parse import urlsplit

import pytest

from edged.notify.storage import LedgerFile
from tests.support.daemon import Daemon, edged
from tests.support.hosted_broker import like_aws
from tests.support.mosquitto import EXAMPLE_ACL, Mosquitto, Subscriber, log_in_as
from tests.support.notifying import SECRET, Gateway, HttpReceiver, MailServer, Notify, untold_over_kills

HOSTILE = "<b>x</b> @everyone :fire: \\n {{6*7}}\r\nBcc: thief@plant.example"


@pytest.fixture
def hook():
    with HttpReceiver() as receiver:
        yield receiver


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


def test_a_daemons_alarm_is_told_and_repeated_and_so_is_its_silence(tmp_path, rig, broker, hook):
    keys = {"s0": {"unit": "°C", "limits": {"high_high": 70}}}
    options = "--severity", "critical", "--repeat", "1s", "--silent-after", "2s"
    with (
        Daemon(tmp_path, rig.config(broker, keys=keys)) as daemon,
        Notify(tmp_path, "--broker", broker.url, "--to", hook.url, *options) as notify,
    ):
        rig.fail("leak", size=15)
        told = notify.told(hook, "s0 is above its high-high limit of 70 °C")
        assert told.startswith("rig: critical alarm\n")
        notify.told(hook, "Reminder: rig: critical alarm")
        daemon.command("ack", alarm="s0")

        daemon.process.send_signal(signal.SIGSTOP)
        notify.told(hook, "rig is silent: it has sent nothing for 2s")
        daemon.process.send_signal(signal.SIGCONT)
        notify.told(hook, "rig was silent, and is back")
        hook.messages.clear()
        daemon.kill()
        notify.told(hook, "rig is silent: it has been offline")
        broker.stop()
        notify.told(hook, "The broker is silent")
        assert len(hook.messages) == 2
        notify.process.terminate()
        assert notify.process.wait(30) == 0


def test_a_standing_alarm_is_told_where_a_wildcard_gets_nothing_retained(tmp_path, rig, broker, hook):
    with like_aws(broker) as aws, Daemon(tmp_path, rig.config(broker)) as daemon:
        daemon.next_event("isolated", lambda: rig.fail("leak"))
        with Notify(tmp_path, "--broker", aws.url, "--to", hook.url, "--severity", "low") as notify:
            notify.told(hook, "leak")


def test_no_alarm_goes_untold_over_kills(tmp_path, broker, subscriber, hook, mail):
    with Notify(tmp_path, "--broker", broker.url, "--to", hook.url, "--to", mail.url) as notify:
        alarms, untold = untold_over_kills(notify, Gateway(subscriber, "press"), [hook, mail], kills=4)
    assert len(alarms) > 4
    assert untold == []


def test_a_receivers_outage_loses_nothing_holds_up_no_other_and_shows_no_secret(
    tmp_path, broker, subscriber, hook, mail
):
    (tmp_path / "urls").write_text(f"# The shift\r\n{hook.url}\r\n\r\n{mail.url}\r\n", encoding="utf-8-sig")
    gateway, hook.status = Gateway(subscriber, "press"), 503
    with Notify(tmp_path, "--broker", broker.url, "--to-file", tmp_path / "urls") as notify:
        for junk in ("[]", "{", '{"alarm": 1}', "null"):
            for end in ("events", "alarms", "health"):
                subscriber.publish(f"edged/junk/{end}", junk)
        first = gateway.alarm(HOSTILE)
        gateway.publish()
        notify.told(mail, first)
        notify.wait_for(lambda: "it answered 503" in notify.log)
        notify.wait_for(lambda: any(LedgerFile(notify.state).load().cursors.values()))
        hook.stop()
        notify.kill()
        flood = [gateway.alarm("x" * 550) for _ in range(60)]
        gateway.publish()
        notify.start()
        notify.told(mail, flood[-1])
        notify.wait_for(lambda: "cannot be reached" in notify.log)
        hook.status = 200
        hook.start()
        told = notify.told(hook, first)
    assert told.startswith("61 alarms: press\n")
    assert all(alarm in told for alarm in flood)
    assert "<b>x</b> \N{FULLWIDTH COMMERCIAL AT}everyone :fire: \\n {{6*7}} Bcc:" in told
    assert sum(first in text for text in mail.texts()) == 1
    assert (mail.messages[0].get_content_type(), "<b>x</b>" in mail.texts()[0]) == ("text/plain", True)
    assert mail.messages[0]["Bcc"] is None
    assert SECRET not in notify.log + "".join(file.read_text() for file in notify.state.iterdir())


def test_a_receiver_that_finds_a_flood_too_large_gets_a_shorter_message(tmp_path, broker, subscriber, hook):
    gateway, hook.largest = Gateway(subscriber, "press"), 2000
    for _ in range(60):
        gateway.alarm()
    gateway.publish()
    with Notify(tmp_path, "--broker", broker.url, "--to", hook.url) as notify:
        assert " more: press (" in notify.told(hook, "60 alarms: press")


def test_its_session_lasts_under_mqtt_5_and_the_example_acl(tmp_path, hook):
    with (
        Mosquitto(tmp_path, EXAMPLE_ACL) as broker,
        Subscriber(broker, "nothing", prepare=log_in_as("press")) as client,
    ):
        (tmp_path / "broker.toml").write_text(
            f'[mqtt]\nurl = "{broker.url}"\nusername = "viewer"\nprotocol = "5"'
        )
        with Notify(tmp_path, "--config", tmp_path / "broker.toml", "--to", hook.url) as notify:
            assert "its own --state-dir" in edged("notify", *notify.arguments, status=2).stderr
            notify.kill()
            gateway = Gateway(client, "press")
            alarm = gateway.alarm()
            gateway.publish(listed=False)
            notify.start()
            notify.told(hook, alarm)


def test_a_test_message_says_which_destination_failed(hook, mail):
    hook.status = 401
    done = edged("notify", "--test", "--to", mail.url, "--to", hook.url, status=1)
    assert (
        done.stdout == "destination 1 (E-Mail): it took the message\ndestination 2 (JSON): it answered 401\n"
    )
    assert mail.messages[0]["Subject"] == "A test from edged"


def test_the_messages_lead_to_the_url_of_a_mail_relay_with_no_login_or_tls(mail):
    relay, addresses = (
        urlsplit(mail.url).netloc.rpartition("@")[2],
        "from=edged@plant.example&to=shift@plant.example",
    )
    done = edged("notify", "--test", "--to", f"mailtos://{relay}?to=shift@plant.example", status=2)
    assert "no login needs a sender" in done.stderr
    done = edged("notify", "--test", "--to", f"mailtos://{relay}?{addresses}", status=1)
    assert "mailto:// is for a server with no TLS" in done.stdout
    edged("notify", "--test", "--to", f"mailto://{relay}?{addresses}")
    assert mail.messages[0]["To"] == "shift@plant.example"


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ([], "give from 1 to 20 Apprise URLs"),
        (["--to", f"nosuch://{SECRET}"], "destination 1: Apprise cannot use this URL"),
        (["--to-file", f"json://127.0.0.1/{SECRET}"], "the file cannot be read"),
        ([f"json://127.0.0.1/{SECRET}"], "a --to of its own"),
        (["--severity", "urgent"], "choose from low"),
    ],
)
def test_a_bad_argument_is_named_but_not_repeated(arguments, told):
    done = edged("notify", *arguments, status=2)
    assert told in done.stderr
    assert SECRET not in done.stderr + done.stdout
