import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.config.budget import budget_of
from edged.config.extra_reads import GapKeeper
from edged.config.load import load_config
from edged.config.room import with_extras
from edged.daemon.loop.sources import Sources
from tests.support.daemon import config_text

GAPS = [4] * 6 + [None] * 2 + [9] * 4


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Three reads a cycle, at most one of them from the last four sensors."""
    path = tmp_path_factory.mktemp("plant") / "edged.toml"
    device = {"driver": "modbus-tcp", "host": "127.0.0.1"}
    sensors = [
        {"name": f"s{n}", "source": "near" if n < 8 else "far", "address": n, "type": "uint16"}
        | ({"max_gap": f"{gap}s"} if gap else {})
        for n, gap in enumerate(GAPS)
    ]
    path.write_text(
        config_text({"budget": 3}, {"near": device, "far": device | {"port": 503, "budget": 1}}, sensors)
    )
    config = load_config(path)
    return config, Sources(config), budget_of(config)


@given(st.lists(st.lists(st.integers(0, 8), max_size=3, unique=True), min_size=30, max_size=60))
def test_gaps_and_budgets_are_both_kept_whatever_is_planned(plant, plans):
    config, sources, budget = plant
    keeper, unread = GapKeeper(config, sources, budget), np.zeros(len(GAPS))
    for plan in plans:
        extras = keeper.due(np.ones(len(GAPS), dtype=bool))
        chosen = with_extras(np.array(plan, dtype=np.int64), extras, sources, budget)
        keeper.note(chosen, 0)
        assert len(set(chosen)) == len(chosen) <= 3
        assert (chosen >= 8).sum() <= 1
        assert len(extras) or chosen.tolist() == plan
        unread += 1
        unread[chosen] = 0
        assert (unread < [gap or np.inf for gap in GAPS]).all()


@pytest.mark.parametrize("kept", [None, np.arange(len(GAPS))], ids=["learning", "monitoring"])
def test_a_read_that_a_cycle_had_no_time_for_is_still_owed(plant, kept):
    keeper, ready = GapKeeper(*plant), np.arange(len(GAPS)) < 2
    both = np.array([0, 1])
    for _ in range(3):
        keeper.note(both[:0], 0)
    keeper.note(both, 0, unasked=[1])
    assert keeper.due(ready, kept).tolist() == [1]
    keeper.note(both[1:], 0)
    assert keeper.due(ready, kept).tolist() == []
