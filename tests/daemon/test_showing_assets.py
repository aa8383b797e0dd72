"""What the commands, the metrics and the broker's topics say of assets."""

import csv

import jsonschema
import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from edged.cli.json_schemas import schema_of
from tests.support.daemon import edged, json_lines
from tests.support.machines_on_show import HOSTILE, Machines
from tests.support.mosquitto import EXAMPLE_ACL, Mosquitto, Subscriber, log_in_as
from tests.web.visiting import checked_metrics

NAMES = [HOSTILE, "pump-1", "pump-2", "standby", "new", "well", "main"]
TOGETHER = {HOSTILE, "pump-1", "pump-2"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Three machines and the critical one have failed at once, one is on standby, and one is being learned."""
    folder = tmp_path_factory.mktemp("site")
    with (
        Mosquitto(folder, EXAMPLE_ACL) as broker,
        Subscriber(broker, prepare=log_in_as("homeassistant")) as home,
    ):
        mqtt = {"url": broker.url, "username": "rig", "home_assistant": True, "health_every": "200ms"}
        with Machines(folder, NAMES, gated=[3], unknown=[4], mqtt=mqtt) as site:
            site.set(failing=[0, 1, 2, 6], stopped=[3])
            site.daemon.wait_for(lambda: len(latest(home, "/alarms").get("alarms", ())) == 4)
            site.daemon.wait_for(lambda: latest(home, "/health").get("asset_states", {}).get("suspended"))
            site.home, site.viewer_url = home, broker.url.replace("//", "//viewer@")
            yield site


def latest(subscriber, topic):
    return (subscriber.documents(topic) or [{}])[-1]


def test_status_shows_one_group_below_the_critical_alarm_and_opens_it(site):
    def lines_of(text, start):
        return [line for line in text.splitlines() if line.startswith(start)]

    brief, full = (edged("status", site.daemon.config, *more).stdout for more in ([], ["--all"]))
    alone, group = lines_of(brief, ("alarm ", "group ", "  alarm "))[-2:]
    assert "  critical  " in alone
    assert "  main: Change on M6." in alone
    assert group.startswith("group  3 unacknowledged  medium")
    assert "3 assets alarmed at once: unknown change (3) on " in group
    assert lines_of(brief, "asset")[:2] == [
        "assets: 5 monitoring, 1 suspended, 1 learning; 4 in alarm",
        "asset standby (pump): suspended",
    ]
    assert lines_of(brief, "asset")[2].startswith("asset new (pump): learning (")
    assert {line.split("Z  ")[1].partition(": Change")[0] for line in lines_of(full, "  alarm ")} == TOGETHER
    assert len(lines_of(full, "asset ")) == len(NAMES)


def test_watch_shows_the_same_group(site):
    watch = ("watch", "--broker", site.viewer_url, "--once")
    row, *members = edged(*watch, "--all").stdout.splitlines()
    assert row.startswith("rig  online  monitoring, 1 suspended, 1 learning  main: Change on M6.")
    assert (row.count("Change on"), row.count("3 assets alarmed at once")) == (1, 1)
    assert {line.strip().partition(": Change")[0] for line in members} == TOGETHER
    (gateway,) = json_lines(edged(*watch, "--json").stdout)
    (group,) = gateway["groups"]
    assert {alarm["asset"] for alarm in gateway["alarms"] if alarm["alarm"] in group["alarms"]} == TOGETHER


def test_the_journal_names_the_asset_and_no_name_becomes_a_formula(site):
    assert "  main: Change on M6." in edged("journal", site.daemon.config).stdout
    rows = list(csv.DictReader(edged("journal", site.daemon.config, "--csv").stdout.splitlines()))
    assert {row["asset"] for row in rows} == {f"'{HOSTILE}", "pump-1", "pump-2", "main"}
    assert not any(row["message"].startswith("=") for row in rows)
    assert edged("journal", site.daemon.config, "--commands").stdout.endswith(" reset new done\n")


def test_promtool_accepts_each_assets_metrics(site):
    samples = checked_metrics(site.port)

    def by_asset(name, **labels):
        chosen = (
            s for s in samples if s.name == f"edged_asset_{name}" and labels.items() <= s.labels.items()
        )
        return {sample.labels["asset"]: sample.value for sample in chosen}

    assert by_asset("alarms_standing") == {name: name in {*TOGETHER, "main"} for name in NAMES}
    assert by_asset("state", state="suspended") == {name: name == "standby" for name in NAMES}
    assert by_asset("info", type="pump") == dict.fromkeys(NAMES, 1)
    assert by_asset("statistic")["well"] < by_asset("threshold")["well"]
    assert 0 <= by_asset("learning_progress_ratio")["new"] < 1


def test_home_assistant_gets_a_device_for_each_asset_through_the_example_acl(site):
    site.daemon.wait_for(lambda: len(set(site.home.texts("/config"))) == 5 + 3 * len(NAMES))
    entities = {(one["device"]["name"], one["name"]): one for one in site.home.documents("/config")}

    def state(device, name, **changes):
        entity = entities[device, name]
        template = ImmutableSandboxedEnvironment(undefined=StrictUndefined).from_string(
            entity["value_template"]
        )
        return template.render(value_json=latest(site.home, entity["state_topic"]) | changes)

    assert len({one["unique_id"] for one in entities.values()}) == len(entities)
    assert [state(HOSTILE, name) for name in ("Alarm", "Failure mode")] == ["ON", "unidentified"]
    assert [state("well", name) for name in ("Alarm", "Failure mode", "State")] == [
        "OFF",
        "none",
        "monitoring",
    ]
    assert [state(asset, "State") for asset in ("standby", "new")] == ["suspended", "learning"]
    assert set(state("rig", "Assets in alarm").split(", ")) == {*TOGETHER, "main"}

    # What a shortened payload leaves out is not known, and must not pass for health.
    assert [state("well", name, left_out=1) for name in ("Alarm", "Failure mode")] == ["None", "None"]
    idle = [asset for asset in latest(site.home, "/health")["assets"] if asset["state"] != "monitoring"]
    assert [state("well", "State", assets=assets) for assets in (idle, idle[:1])] == ["monitoring", "None"]


def test_health_and_alarms_of_many_assets_are_shortened_to_the_brokers_limit(tmp_path):
    names = [f"{number:060}" for number in range(60)]
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 4096") as broker,
        Subscriber(broker) as subscriber,
    ):
        mqtt = {"url": broker.url, "protocol": "5", "health_every": "200ms"}
        with Machines(tmp_path, names, mqtt=mqtt, budget=120, cycle="100ms") as site:
            site.set(failing=range(50, 60))
            site.daemon.wait_for(lambda: latest(subscriber, "/health").get("standing") == 10)
            site.daemon.wait_for(lambda: latest(subscriber, "/alarms").get("left_out", 0) > 4)
            health, alarms = latest(subscriber, "/health"), latest(subscriber, "/alarms")
            assert len(site.daemon.logged("connected")) == 1
    jsonschema.validate(health, schema_of("health"))
    assert (health["shortened"], health["asset_count"], health["asset_states"]) == (
        True,
        60,
        {"monitoring": 60},
    )
    assert health["assets"][0]["standing"] == 1
    assert health["sources"]["plc"]["reads"]
    assert alarms["alarms"][0]["asset"] in names[50:]
