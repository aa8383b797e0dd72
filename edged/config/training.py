"""How much a config learns on site, and where the result is kept."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edged.config.budget import Budget
from edged.config.cycles import cycles_to_cover
from edged.config.plant import Config
from edged.detection.methods import PER_SENSOR_METHODS

MOST_READINGS = 4_000_000
MOST_CELLS = 50_000_000
FEWEST_CYCLES = 30
FIRST_READS = 200
"""Of each sensor, on which monitoring can start."""
LEAST_HEAD_START = 60.0
"""Seconds that an early fit must gain, to be worth a less sensitive start."""
LONGEST_WAIT_FOR_A_LIMIT = 3600.0
"""Seconds that learning waits for one limit alarm, so that a wrong limit cannot leave a machine unmonitored."""


def most_rows(config: Config) -> int:
    """A fit lays its readings out as a table, an asset at a time. Each asset also keeps a number for each row."""
    whole, sizes = MOST_CELLS // len(config.sensors), config.asset_sizes
    return max(whole, min(MOST_CELLS // max(sizes), 2 * MOST_READINGS // len(sizes))) if sizes else whole


def cycles_to_learn(config: Config, reads_a_cycle: int) -> int:
    """What `learn_for` asks, or less where that would not fit in memory."""
    asked = cycles_to_cover(config.monitor.learn_for, config.monitor.cycle)
    return max(FEWEST_CYCLES, min(asked, MOST_READINGS // reads_a_cycle, most_rows(config)))


def wait_for_a_limit(config: Config) -> float:
    """The seconds for which a limit alarm pauses the learning of its whole asset."""
    return min(config.monitor.learn_for, LONGEST_WAIT_FOR_A_LIMIT)


def camera_reads(config: Config, reads_a_cycle: int) -> dict[str, int]:
    """A frame arrives whole, so while learning, a camera with no budget of its own fills what memory is left."""
    cameras = {
        name: len(source.points)
        for name, source in config.sources.items()
        if name not in {*config.source_budgets, *config.source_quiet_budgets}
        and source.unopened_driver.layout()
    }
    spare = MOST_READINGS // cycles_to_learn(config, reads_a_cycle) - reads_a_cycle
    if not cameras or spare <= reads_a_cycle:
        return {}
    return {
        name: min(count, max(1, spare * count // sum(cameras.values()))) for name, count in cameras.items()
    }


def share_of_new_sensors(config: Config, budget: Budget, count: int, by_size: bool = False) -> int:
    """The reads of a cycle for `count` new sensors: a third, or all that the others leave.

    `by_size`, they get up to two thirds if they are as large a part of the plant.
    """
    reads, total = budget.typical_reads, len(config.sensors)
    proportional = min(reads * count // total, 2 * reads // 3) if by_size else 0
    return min(count, max(1, reads // 3, proportional, reads - (total - count)))


def reads_to_learn(config: Config, budget: Budget, count: int) -> float:
    """The mean reads a cycle that go to learning so many of the sensors."""
    reads = budget.typical_reads
    is_site = bool(config.catalogue.holders)
    if count >= len(config.sensors) - len(config.gates) * is_site:
        return max(budget.mean_reads, sum(camera_reads(config, reads).values()))
    return min(0.5 if reads == 1 else share_of_new_sensors(config, budget, count, is_site), budget.mean_reads)


def cycles_to_first_fit(config: Config, needed: int, reads_of_each: float) -> int:
    """`reads_of_each` is how often a sensor is read a cycle. The paper's methods trust their fit, so they wait."""
    settings, first = config.monitor, math.ceil(FIRST_READS / min(reads_of_each, 1.0))
    is_worth_it = 2 * first <= needed and (needed - first) * settings.cycle >= LEAST_HEAD_START
    can_start = settings.start_early and settings.method not in ("mtssrp", *PER_SENSOR_METHODS)
    return first if can_start and is_worth_it else needed


@dataclass(frozen=True)
class Provenance:
    """What readings were taken under. A change in any of it would make a baseline wrong, or overrule it."""

    key: str
    """A digest of the whole."""
    origin: str
    """A digest of the cycle and the model file."""
    sensors: dict[str, list[Any]]
    """Each one's written mean and sd, then its scale, offset, role and signal."""

    def of(self, sensors: Iterable[str]) -> "Provenance":
        return replace(self, sensors={name: self.sensors[name] for name in sensors})

    def shared_with(self, other: "Provenance") -> list[str]:
        """The sensors for which what was learned under one holds under the other."""
        both = {name: other.sensors[name] for name in self.sensors if name in other.sensors}
        if self.origin != other.origin or any(self.sensors[name][:2] != both[name][:2] for name in both):
            return []
        return [name for name in both if self.sensors[name] == both[name]]


def provenance_of(config: Config) -> Provenance:
    scaling = {p.name: (p.scale, p.offset) for source in config.sources.values() for p in source.points}
    defined = {s.name: [s.mean, s.sd, *scaling[s.name], s.role, s.signal] for s in config.sensors}
    sensors = sorted((name, *fields[:4]) for name, fields in defined.items())
    fitted = hashlib.sha256(config.monitor.model.read_bytes()).hexdigest() if config.monitor.model else None
    roles = (
        [{role: sorted(names) for role, names in config.roles.items()}] if any(config.roles.values()) else []
    )
    origin = [config.monitor.cycle, fitted]
    return Provenance(_digest([sensors, *origin, *roles]), _digest(origin), defined)


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


def learned_path(state: Path, key: str) -> Path:
    return state / f"learned-{key}.model"
