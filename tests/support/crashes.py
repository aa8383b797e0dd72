"""Kills the daemon at random moments while alarms come, go and are answered, and the broker stops and starts."""

import json
import random
import threading
import time
from contextlib import suppress

from edged.alarms.journal import read_journal
from edged.errors import InputError, UnavailableError
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.rig import MOVED, ModbusRig
from tests.support.waiting import wait_for


def crash_repeatedly(folder, kills, seed=0):
    """Return the journal's events, those that a subscriber with a persistent session heard, and the operator."""
    chance = random.Random(seed)
    settings = (
        f"allow_anonymous true\npersistence true\npersistence_location {folder}/\nmax_queued_messages 0"
    )
    with (
        Mosquitto(folder, settings) as broker,
        Subscriber(broker, "edged/+/events", "historian") as subscriber,
        ModbusRig(folder) as rig,
        Daemon(folder, rig.config(broker, cycle="5ms", adapt=True)) as daemon,
    ):
        done = threading.Event()
        operator = Operator(daemon, random.Random(seed + 1))
        stirring = threading.Thread(target=_stir, args=(rig, operator, done, random.Random(seed + 2)))
        stirring.start()
        try:
            broker_is_up = is_ready = True
            for kill in range(kills):
                if is_ready:  # However busy the machine, there are answers for the kills to lose.
                    daemon.wait_for(lambda kill=kill: len(operator.confirmed) > kill)
                time.sleep(chance.uniform(0.0, 0.6))
                if kill % 3 == 1:
                    (broker.stop if broker_is_up else broker.start)()
                    broker_is_up = not broker_is_up
                time.sleep(chance.uniform(0.0, 0.6))
                daemon.kill()
                # Some die before they are ready.
                is_ready = kill == kills - 1 or chance.random() > 0.15
                daemon.start(wait=is_ready)
            daemon.wait_for(lambda: len(operator.confirmed) >= kills)
        finally:
            done.set()
            stirring.join()
        if not broker_is_up:
            broker.start()
        daemon.wait_for(lambda: daemon.status()["broker"]["connected"])
        daemon.wait_for(lambda: not daemon.status()["broker"]["undelivered"])
        operator.check(daemon.status())
        daemon.stop()
        journal = [json.loads(event) for event in read_journal(daemon.state / "journal.sqlite", "events")]
        wait_for(lambda: journal[-1] in subscriber.documents("/events"), what="the last event")
        return journal, subscriber.documents("/events"), operator


def _stir(rig, operator, done, chance):
    while not done.is_set():
        for modes in ([chance.choice(list(MOVED))], []):
            rig.fail(*modes)
            for _ in range(15):
                done.wait(0.02)
                with suppress(UnavailableError):
                    operator.act()


class Operator:
    """Shelves and answers at random, and notes whatever the daemon then fails to remember."""

    def __init__(self, daemon, chance):
        self.confirmed = []
        self.cut_short = 0
        self.complaints = []
        self._daemon = daemon
        self._chance = chance
        self._in_force = {}
        self._in_doubt = None

    def check(self, status):
        """Only the alarm whose command got no reply may have another answer than was confirmed."""
        found = {answer["alarm"]: answer["answer"] for answer in status["answers"]}
        for alarm in {*found, *self._in_force} - {self._in_doubt}:
            if found.get(alarm) != self._in_force.get(alarm):
                self.complaints.append((alarm, self._in_force.get(alarm), found.get(alarm)))
        self.complaints += [problem for problem in status["problems"] if "broker" not in problem]
        self._in_force, self._in_doubt = found, None

    def act(self):
        self.check(status := self._daemon.status())
        for alarm in status["alarms"]:
            with suppress(InputError):
                self._daemon.command("shelve", alarm=alarm["alarm"], **{"for": "10ms"})
        chance, alarms = self._chance, [each["alarm"] for each in status["answerable"]]
        if len(self._in_force) > chance.randrange(1, 5):
            alarm = chance.choice(list(self._in_force))
            self._give(alarm, "forget", answer=self._in_force[alarm])
        elif alarms and chance.random() < 0.2:
            self._give(alarms[-1], "accept", alarm=alarms[-1])
        elif alarms:
            alarm = chance.choice(alarms[-3:])
            self._give(alarm, "label", alarm=alarm, mode=f"taught_{chance.randrange(3)}")

    def _give(self, subject, action, **fields):
        self._in_doubt = subject
        try:
            result = self._daemon.command(action, **fields)
        except InputError as error:
            if action == "forget":
                self.complaints.append(str(error))
        except UnavailableError:
            self.cut_short += 1
            raise
        else:
            self.confirmed.append((action, result["answer"]))
            self._in_force[subject] = result["answer"]
            if action == "forget":
                del self._in_force[subject]
        self._in_doubt = None


def check_answers(folder, journal, operator):
    """None was lost, each is in the journal, and no alarm was cleared by an answer that is not."""
    assert operator.complaints == [], operator.complaints
    commands = [json.loads(each) for each in read_journal(folder / "state" / "journal.sqlite", "commands")]
    done = [each for each in commands if each["ok"]]
    assert set(operator.confirmed) <= {(each["action"], each.get("answer")) for each in done}
    accepted = {event["alarm"] for event in journal if event["accepted"]}
    assert accepted <= {each["alarm"] for each in done if each["action"] == "accept"}


def check_delivery(journal, heard):
    """Every journalled event arrived, first in order, and a repeat was the very same event."""
    first_heard = list({json.dumps(event): event for event in heard}.values())
    assert first_heard == journal
    assert [event["seq"] for event in journal] == list(range(1, len(journal) + 1))
    assert len({event["id"] for event in journal}) == len(journal)
    raised = [event["alarm"] for event in journal if event["event"] == "raised"]
    assert len(raised) == len(set(raised)) == len({event["alarm"] for event in journal})
