"""Budgets in requests, quiet budgets and min_gap, as a config gives them."""

from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.config.amounts import Requests, Span, amount_text, parse_budget, parse_quiet_budget
from edged.config.budget import budget_of, budget_warnings
from edged.config.load import load_config
from edged.config.source_map import SourceMap
from edged.daemon.loop.sources import OpenSource
from edged.daemon.training.sampler import TrainingSampler
from edged.errors import InputError
from edged_drivers.contract import Block
from tests.support.daemon import config_text, edged
from tests.support.nodes import NAMES, nodes_config

URL = "mqtt://127.0.0.1:1"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "plant.toml").write_text(text)
        return load_config(tmp_path / "plant.toml")

    return load


def bus_config(source=None, **monitor):
    """Four devices of five registers."""
    sensors = [{"name": f"u{u}r{r}", "unit_id": u, "address": r} for u in range(1, 5) for r in range(5)]
    return config_text(
        monitor, {"bus": {"driver": "modbus-rtu", "device": "tty", "baud": 19200, **(source or {})}}, sensors
    )


@pytest.mark.parametrize(
    ("given", "amount"),
    [
        (3, 3),
        ("3", 3),
        ("3 reads", 3),
        ("1 request", Requests(1)),
        ("2Requests", Requests(2)),
        ("80ms", Span(0.08)),
    ],
)
def test_the_forms_of_a_budget(given, amount):
    assert parse_budget(given) == amount == parse_budget(amount_text(amount))


@given(st.text("0123456789. -+emsrquta", max_size=12) | st.floats() | st.integers() | st.booleans())
def test_any_budget_is_above_zero_or_refused_in_words(value):
    for parse in (parse_budget, parse_quiet_budget):
        try:
            amount = parse(value)
        except ValueError as error:
            assert "must be" in str(error)
        else:
            assert getattr(amount, "count", getattr(amount, "seconds", amount)) > 0


@pytest.mark.parametrize(
    ("text", "typical", "calm"),
    [
        (nodes_config(URL, {"budget": "2 requests"}), 6, None),
        (nodes_config(URL, budget="2 requests", quiet_budget="0.25 requests"), 6, 0.75),
        (nodes_config(URL, {"budget": "2 requests"}, budget=10, quiet_budget=2), 6, 2),
        (nodes_config(URL, {"quiet_budget": "1 request"}), 30, 3),
        (nodes_config(URL, budget=10, quiet_budget=10), 10, None),
        (nodes_config(URL, keys={name: {"min_gap": "200ms"} for name in NAMES}), 30, 3),
        (bus_config(budget="1 request"), 5, None),
    ],
    ids=range(7),
)
def test_the_reads_that_budgets_come_to(load, text, typical, calm):
    budget = budget_of(load(text))
    assert (budget.typical_reads, budget.quiet_reads) == (typical, calm and pytest.approx(calm))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (nodes_config(URL, budget=4, quiet_budget=5), "monitor.quiet_budget: 5 is more than the budget"),
        (
            nodes_config(URL, budget="1 request", quiet_budget="2 requests"),
            "2 requests is more than the budget",
        ),
        (nodes_config(URL, budget=4, quiet_budget="1 request"), "in requests too"),
        (nodes_config(URL, {"quiet_budget": "5ms"}), "takes no bus time"),
        (nodes_config(URL, budget="0.5 requests"), "`quiet_budget` that may be a fraction"),
        (nodes_config(URL, budget=4, quiet_budget=1, method="tssrp"), "has no quiet_budget"),
        (
            nodes_config(URL, keys={NAMES[0]: {"min_gap": "2s", "max_gap": "1s"}}),
            "min_gap is longer than max_gap",
        ),
        (
            nodes_config(URL, keys={NAMES[0]: {"min_gap": "2s", "limits": {"high": 5, "read_every": "1s"}}}),
            "longer than its limits",
        ),
        (nodes_config(URL, budget="1 request").replace("request_topic", "#"), "no source makes requests"),
        (
            nodes_config(URL, keys={NAMES[0]: {"min_gap": "1s"}})
            + f'\n[suspend]\nsensor = "{NAMES[0]}"\nbelow = 0',
            "remove its min_gap",
        ),
        (
            nodes_config(URL, keys={NAMES[0]: {"min_gap": "25ms", "max_gap": "35ms"}}),
            "no whole number of cycles",
        ),
        (bus_config(budget="50ms", quiet_budget="1 request"), "in requests too"),
    ],
    ids=range(12),
)
def test_check_refuses_budgets_that_cannot_work(tmp_path, text, said):
    (tmp_path / "plant.toml").write_text(text)
    assert said in edged("check", tmp_path / "plant.toml", status=2).stderr


def test_every_min_gap_that_cannot_be_kept_is_reported_in_one_pass_with_its_key(load):
    keys = {
        NAMES[0]: {"min_gap": "1s"},
        NAMES[1]: {"min_gap": "2s", "max_gap": "1s"},
        NAMES[2]: {"min_gap": "25ms", "limits": {"high": 5, "read_every": "35ms"}},
        NAMES[3]: {"min_gap": "5ms", "max_gap": "10ms"},
    }
    with pytest.raises(InputError) as refusal:
        load(nodes_config(URL, keys=keys) + f'\n[suspend]\nsensor = "{NAMES[0]}"\nbelow = 0')
    gate, longer, between = (line for line in str(refusal.value).splitlines() if "].min_gap" in line)
    assert "remove its min_gap" in gate and "longer than max_gap" in longer
    assert "no whole number of cycles" in between and NAMES[2] in between


def test_check_says_what_is_spent_and_warns_of_waking_a_node_for_one_value(load, tmp_path):
    config = load(nodes_config(URL, budget=3))
    assert "woken for one value" in budget_warnings(config, budget_of(config))[0]
    load(
        nodes_config(
            URL,
            {"budget": "2 requests"},
            {NAMES[0]: {"min_gap": "30s", "limits": {"high": 5}}},
            quiet_budget=0.5,
        )
    )
    said = edged("check", tmp_path / "plant.toml").stdout
    assert (
        "2 requests on wireless (about 6 of 30 sensors)" in said
        and "about 0.5 while nothing is suspected" in said
    )
    assert "read at least every 30s" in said
    with pytest.raises(InputError, match="must be above 0"):
        load(nodes_config(URL, quiet_budget=0))


def test_scattered_registers_cost_a_request_each_and_neighbours_share_one(load):
    sources = SourceMap(load(bus_config()))
    together, scattered = sources.estimate(np.arange(3)), sources.estimate(np.array([0, 2, 5]))
    assert (together.requests, scattered.requests, sources.estimate(np.arange(20)).requests) == (1, 3, 4)
    assert 2 * together.bus_seconds < scattered.bus_seconds and not scattered.wake_ups


@pytest.mark.parametrize(
    "budgets", [{"budget": "2 requests", "quiet_budget": "0.3 requests"}, {"budget": 6, "quiet_budget": 0.9}]
)
def test_learning_keeps_to_the_quiet_budget_and_still_reads_twice_running(load, budgets):
    config = load(nodes_config(URL, budgets))
    sampler = TrainingSampler(SourceMap(config), budget_of(config), 0, {})
    read = np.zeros((3000, len(NAMES)), bool)
    for row in read:
        row[sampler.plan(None)] = True
    assert 0.85 <= read.sum(axis=1).mean() <= 0.91 and read.sum(axis=1).max() <= 6
    assert read.sum(axis=0).min() > 50 and (read[1:] & read[:-1]).sum(axis=0).min() > 10


def opc_ua_config(**monitor):
    source = {"driver": "opc-ua", "url": "opc.tcp://127.0.0.1:1", "max_nodes": 5}
    return config_text(
        monitor, {"bus": source}, [{"name": f"s{n}", "node": f"ns=2;i={n}"} for n in range(20)]
    )


@pytest.mark.parametrize("config_of", [bus_config, opc_ua_config])
def test_a_driver_gives_the_same_requests_until_they_change(load, config_of):
    driver = load(config_of()).sources["bus"].new_driver()
    assert driver.requests() is driver.requests() and len(driver.requests()) == 4


def test_requests_are_gone_through_again_only_when_they_change(load):
    class Counted(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    config = load(bus_config(budget="1 request"))
    budget, driver = budget_of(config), config.sources["bus"].new_driver()
    for size in (5, 10):
        requests = Counted(range(first, first + size) for first in range(0, 20, size))
        driver.requests = Mock(return_value=requests)
        assert [len(budget.blocks("bus", driver)) for _ in range(3)] == [20 // size] * 3
        assert requests.passes == 1


def test_health_estimates_reading_everything_again_only_when_the_costs_change(load):
    source = OpenSource(load(bus_config()).sources["bus"])
    source.driver.cost = cost = Mock(wraps=source.driver.cost)
    assert source.health() == source.health() and cost.call_count == 1
    source.driver.blocks = Mock(return_value=[Block(range(20), 0.1)])
    assert source.health() == source.health() and cost.call_count == 2
