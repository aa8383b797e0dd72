"""The real daemon on battery nodes, which count how often they are woken."""

import jsonschema
import pytest

from edged.cli.json_schemas import schema_of
from tests.support.daemon import Daemon, edged
from tests.support.nodes import NAMES, Nodes, nodes_config
from tests.support.waiting import free_port
from tests.web.visiting import get

BUDGETS = {"budget": "2 requests", "quiet_budget": "0.5 requests"}


@pytest.fixture
def nodes(broker):
    with Nodes(broker) as running:
        yield running


def spending(daemon, cycles):
    """Over so many cycles: the wake-ups and the reads a cycle."""
    before = daemon.status()
    daemon.wait_cycles(cycles)
    after = daemon.status()
    first, last = (status["sources"]["wireless"]["spent"] for status in (before, after))
    ran = after["cycle"] - before["cycle"]
    return (last["wake_ups"] - first["wake_ups"]) / ran, (last["reads"] - first["reads"]) / ran


def test_nodes_sleep_until_a_fault_and_every_place_says_what_was_spent(tmp_path, broker, subscriber, nodes):
    port = free_port()
    text = nodes_config(broker.url, BUDGETS, mqtt={"health_every": "200ms"}) + f"\n[web]\nport = {port}\n"
    with Daemon(tmp_path, text) as daemon:
        wake_ups, reads = spending(daemon, 400)
        # A reply that misses its cycle is read again with no new wake-up, so the reads may be more than three each.
        assert wake_ups <= 0.6 and 2.7 * wake_ups <= reads <= 3 * 0.6
        assert len(calm := nodes.woken.copy()) == 10

        def fail():
            nodes.shift[4] = 8.0

        assert daemon.next_event("raised", fail)["sensors"][0] == NAMES[4]
        daemon.wait_cycles(40)
        assert (since := nodes.woken - calm)["n1"] > 2 * min(since[node] for node in calm)
        source = daemon.status()["sources"]["wireless"]
        daemon.wait_for(lambda: nodes.wake_ups >= source["spent"]["wake_ups"])
        assert (
            source["everything"]["reads"]
            == 3 * source["everything"]["wake_ups"]
            > 10 * source["spent"]["wake_ups"]
        )

        said = edged("status", daemon.config).stdout
        assert (
            "wake-ups: " in said and "of reading everything" in said and "of publishing every reading" in said
        )
        metrics = get(port, "/metrics").body
        assert (
            'edged_spent_wake_ups_total{source="wireless"}' in metrics
            and "edged_broker_bytes_total" in metrics
        )
        health = subscriber.documents("rig/health")[-1]
        jsonschema.validate(health, schema_of("health"))
        heard = sum(len(one.payload) for one in subscriber.messages if one.topic.startswith("edged/"))
        sent = daemon.status()["broker"]["bytes_sent"]
        assert heard < sent < 2 * heard


def test_learning_limits_and_min_gap_keep_to_the_same_rules(tmp_path, broker, nodes):
    keys = {name: {"min_gap": "1s"} for name in NAMES[:3]} | {NAMES[3]: {"limits": {"high": 20.0}}}
    with Daemon(tmp_path, nodes_config(broker.url, BUDGETS, keys, baseline=False)) as daemon:
        wake_ups, reads = spending(daemon, 200)
        assert daemon.status()["state"] == "learning"
        # All three values of a wake-up are read. A reply that comes late is read again, with no new wake-up.
        assert wake_ups <= 0.65 and 2.7 * wake_ups <= reads <= 6 * wake_ups
        assert 0 < nodes.woken["n0"] <= daemon.status()["cycle"] / 50 + 1

        def cross():
            nodes.shift[3] = 40.0

        assert daemon.next_event("raised", cross)["kind"] == "limit"


def test_no_restart_or_reload_wakes_a_node_within_its_min_gap(tmp_path, broker, nodes):
    def text(**monitor):
        return nodes_config(broker.url, BUDGETS, {name: {"min_gap": "1h"} for name in NAMES[:3]}, **monitor)

    def sweep_twice():
        before = nodes.woken.copy()
        daemon.wait_for(lambda: all(nodes.woken[f"n{n}"] > before[f"n{n}"] + 2 for n in range(1, 10)))

    with Daemon(tmp_path, text()) as daemon:
        daemon.wait_for(lambda: nodes.woken["n0"])
        for end in (daemon.kill, daemon.stop):
            end()
            daemon.start()
            sweep_twice()
        assert daemon.reload(text(cycle="30ms"))["reloads"] == 1
        sweep_twice()
        assert nodes.woken["n0"] == 1 and daemon.status()["problems"] == []


def test_a_node_that_does_not_answer_is_asked_again_only_after_its_min_gap(tmp_path, broker, nodes):
    gaps = {name: {"min_gap": "1h" if name in NAMES[:3] else "2s"} for name in NAMES[:6]}
    nodes.mute = {"n0", "n1", "n2"}
    text = nodes_config(broker.url, BUDGETS | {"timeout": "100ms"}, gaps)
    with Daemon(tmp_path, text) as daemon:

        def alarms_on(node):
            return [alarm for alarm in daemon.status()["alarms"] if alarm["device"] == f"nodes/{node}/data"]

        daemon.wait_for(lambda: alarms_on("n1") and alarms_on("n2"))
        # A gap of 2s is 100 cycles, and it takes three misses to be out.
        assert nodes.woken["n0"] == 1 and 3 <= nodes.woken["n1"] <= daemon.status()["cycle"] / 100 + 1
        nodes.mute = set()
        daemon.wait_for(lambda: not alarms_on("n1"))
        assert nodes.woken["n0"] == 1 and nodes.woken["n1"] <= daemon.status()["cycle"] / 100 + 1
