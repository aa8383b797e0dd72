"""When the sensors that have limits are read, out of the budget and whatever the monitor plans.

Each gets a fixed turn in a timetable, which is what `edged check` can vouch for. Every period in the timetable
is the shortest one times a power of two, so the turns can be spread evenly over the cycles. What is left of the
limits' share of the budget goes to turns that were missed, and to sensors that are near a limit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edged.config.budget import Budget
from edged.config.cycles import SLACK, cycles_to_cover, cycles_within
from edged.config.plant import Config
from edged.config.problems import Problems
from edged.detection.arrays import Floats, Indices, Mask
from edged.text import some_of

USUAL_SHARE = 0.1
"""The share of a budget that the timetable takes, unless the limits need more."""
LARGEST_SHARE = 0.5
"""The monitor always keeps the rest."""
LONGEST_DEFAULT_GAP = 60.0
"""Seconds between reads, for a limit with no delay."""
PROMPT_ENOUGH = 10
"""Cycles between reads. No shorter gap is insisted on, unless `read_every` asks for it."""
LONGEST_PERIOD = 4096
"""Cycles."""
MOST_LIMITED = 5000
RETRIES = 2
"""How often a read that failed is tried again before its sensor's next turn."""


@dataclass(frozen=True)
class Allowance:
    """One of the budgets that a cycle must keep."""

    key: str
    sources: frozenset[str]
    capacity: float
    """Reads a cycle, or for a priced source seconds or requests."""
    is_priced: bool = False


@dataclass(frozen=True)
class Turn:
    """Sensors that are read together, in every cycle whose number leaves `phase` when divided by `period`."""

    sensors: tuple[int, ...]
    costs: tuple[float, ...]
    """What it takes from each allowance."""
    period: int = 1
    phase: int = 0


@dataclass(frozen=True)
class Timetable:
    allowances: tuple[Allowance, ...]
    turns: tuple[Turn, ...]

    def periods(self) -> dict[int, int]:
        """The most cycles between two reads, by sensor number."""
        return {sensor: turn.period for turn in self.turns for sensor in turn.sensors}


def lateness(period: int, cycle: float, delay: float) -> tuple[float, float]:
    """The most seconds from a lasting crossing until it is seen, and until its alarm. A read may take a cycle.

    `period` is the most cycles between two reads.
    """
    seen = (period + 1) * cycle
    return seen, seen + cycles_to_cover(delay, period * cycle) * period * cycle


def timetable_of(config: Config, budget: Budget) -> Timetable:
    """Raises ConfigError for limits that the budget cannot keep."""
    problems = Problems(config.path)
    if len(config.limits) > MOST_LIMITED:
        problems.add(
            "sensors", f"{len(config.limits):,} have limits; a monitor keeps at most {MOST_LIMITED:,}"
        )
        problems.raise_any()
    allowances = tuple(_allowances(config, budget)) if config.limits else ()
    turns = list(_turns(config, budget, allowances))
    demand = np.array([turn.costs for turn in turns]).reshape(len(turns), len(allowances)).sum(axis=0)
    share = USUAL_SHARE * (budget.mean_reads / budget.typical_reads if budget.quiet else 1.0)
    usual = [
        math.ceil(need / (share * a.capacity) - SLACK) for need, a in zip(demand, allowances, strict=True)
    ]
    for number, turn in enumerate(turns):
        affordable = max([1, *(period for period, cost in zip(usual, turn.costs, strict=True) if cost)])
        period = min(_period(config, sensor, affordable) for sensor in turn.sensors)
        least = config.least_gaps[list(turn.sensors)].max().item()
        turns[number] = replace(turn, period=max(period if any(turn.costs) else 1, least))
    turns, loads = _spread(_harmonic(turns), allowances)
    for number, allowance in enumerate(allowances):
        load = loads[number]
        # A request that is longer than the whole budget has a warning of its own.
        fullest = max(allowance.capacity, *(turn.costs[number] for turn in turns))
        if load.mean() > LARGEST_SHARE * allowance.capacity + SLACK or load.max() > fullest + SLACK:
            names = [config.sensors[s].name for turn in turns if turn.costs[number] for s in turn.sensors]
            problems.add(
                allowance.key, _too_dear(allowance, names, load.mean(), demand[number], config, budget)
            )
    problems.raise_any()
    return Timetable(allowances, tuple(turns))


def _allowances(config: Config, budget: Budget) -> Iterator[Allowance]:
    """Only those that bind: where every sensor is read in every cycle, limits cost nothing."""
    counts = {name: len(source.points) for name, source in config.sources.items()}
    if config.suspend:
        counts[config.sensors[config.numbers[config.suspend.sensor]].source] -= 1

    def key(source: str) -> str:
        return f"sources.{source}.budget" if source in config.source_budgets else "monitor.budget"

    quiet = {name for one in budget.quiet for name in one.sources}
    for name, limit in budget.priced.items():
        blocks = budget.blocks(name, config.sources[name].unopened_driver)
        if name in quiet or limit < sum(block.seconds for block in blocks):
            yield Allowance(key(name), frozenset([name]), limit, is_priced=True)
    for name, reads in budget.reads.items():
        if name in quiet or reads < counts[name]:
            yield Allowance(key(name), frozenset([name]), reads)
    if budget.shared_reads < sum(min(reads, counts[name]) for name, reads in budget.reads.items()):
        yield Allowance("monitor.budget", frozenset(budget.reads), budget.shared_reads)


def _turns(config: Config, budget: Budget, allowances: Sequence[Allowance]) -> Iterator[Turn]:
    gate = config.suspend.sensor if config.suspend else None
    for name, source in config.sources.items():
        numbers, pays = config.sensors_of(name).tolist(), [name in a.sources for a in allowances]
        limited = {
            n for n, point in enumerate(source.points) if point.name in config.limits and point.name != gate
        }
        if any(a.is_priced and name in a.sources for a in allowances):
            for block in budget.blocks(name, source.unopened_driver):
                if places := [place for place, point in enumerate(block.points) if point in limited]:
                    price = block.seconds_for(places[-1] - places[0] + 1)
                    sensors = tuple(numbers[block.points[place]] for place in places)
                    yield Turn(sensors, tuple(price * is_paid for is_paid in pays))
        else:
            yield from (Turn((numbers[point],), tuple(map(float, pays))) for point in sorted(limited))
    if gate in config.limits:  # It is read in every cycle as it is.
        yield Turn((config.numbers[gate],), (0.0,) * len(allowances))


def _period(config: Config, sensor: int, affordable: int) -> int:
    limits, cycle = config.limits[config.sensors[sensor].name], config.monitor.cycle
    if limits.read_every:
        period = cycles_within(limits.read_every, cycle)
    else:
        longest = cycles_within(limits.delay or LONGEST_DEFAULT_GAP, cycle)
        period = min(affordable, max(longest, PROMPT_ENOUGH))
    return min(max(period, 1), LONGEST_PERIOD)


def _harmonic(turns: Sequence[Turn]) -> list[Turn]:
    """Shortens each period to the shortest one times a power of two. A period of 1 divides any other."""
    base = min((turn.period for turn in turns if turn.period > 1), default=1)
    return [
        replace(turn, period=base << (turn.period // base).bit_length() - 1) if turn.period > 1 else turn
        for turn in turns
    ]


def _spread(turns: Sequence[Turn], allowances: Sequence[Allowance]) -> tuple[list[Turn], Floats]:
    """Gives each turn the emptiest phase. Also returns each allowance's load in each cycle of the timetable."""
    loads = np.zeros((len(allowances), max((turn.period for turn in turns), default=1)))
    capacities, placed = np.array([allowance.capacity for allowance in allowances]), []
    for turn in sorted(turns, key=lambda turn: (turn.period, -sum(turn.costs))):
        costs = np.array(turn.costs)
        fullness = ((loads[:, : turn.period] + costs[:, None]) / capacities[:, None])[costs > 0]
        phase = int(np.lexsort((fullness.sum(axis=0), fullness.max(axis=0, initial=0.0)))[0])
        loads[:, phase :: turn.period] += costs[:, None]
        placed.append(replace(turn, phase=phase))
    return placed, loads


def _too_dear(
    allowance: Allowance, names: Sequence[str], load: float, demand: float, config: Config, budget: Budget
) -> str:
    def amount(size: float) -> str:
        return budget.price_text(min(allowance.sources), size) if allowance.is_priced else f"{size:.3g} reads"

    fitting = math.ceil(demand / (LARGEST_SHARE * allowance.capacity) - SLACK) * config.monitor.cycle
    return (
        f"the limits on {some_of(names)} cannot be kept: they need {amount(load)} a cycle, and may take half of "
        f"the budget's {amount(allowance.capacity)}; raise the budget, set fewer limits, "
        f'or allow them all `read_every = "{round(fitting, 6):g}s"`'
    )


class LimitReads:
    """Follows a timetable."""

    def __init__(self, timetable: Timetable) -> None:
        turns, allowances = timetable.turns, timetable.allowances
        self._sensors = [np.array(turn.sensors, dtype=np.int64) for turn in turns]
        self._turn_of = {sensor: number for number, turn in enumerate(turns) for sensor in turn.sensors}
        self._periods = np.array([turn.period for turn in turns], dtype=np.int64)
        self._phases = np.array([turn.phase for turn in turns], dtype=np.int64)
        self._costs = np.array([turn.costs for turn in turns]).reshape(len(turns), len(allowances))
        self._capacities = np.array([allowance.capacity for allowance in allowances])
        self._share = LARGEST_SHARE * self._capacities
        self._credit = np.zeros(len(allowances))
        self._most_credit = self._share + self._costs.max(axis=0, initial=0.0)
        self._cycle = -1
        self._asked_at = np.full(len(turns), -1, dtype=np.int64)
        self._owed = dict.fromkeys(self._turn_of, RETRIES)
        """The sensors that have given no value since their turn, with the retries that each has left."""
        self._near: set[int] = set()

    def period_of(self, sensor: int) -> int:
        return self._periods.item(self._turn_of[sensor])

    def due(self, skipped: int, ready: Mask | None) -> Indices:
        """Once a cycle, with the ticks that were `skipped` since the last. `ready` is by sensor; None for all."""
        self._cycle += 1 + skipped
        since_turn = (self._cycle - self._phases) % self._periods
        for turn in np.flatnonzero(since_turn <= skipped).tolist():
            self._owed.update(dict.fromkeys(self._sensors[turn].tolist(), RETRIES))
        owed = {self._turn_of[sensor] for sensor in self._owed if ready is None or ready[sensor]}
        near = {self._turn_of[sensor] for sensor in self._near if ready is None or ready[sensor]}
        chosen = [turn for turn in sorted(owed) if not since_turn[turn]]
        spent = self._costs[chosen].sum(axis=0)
        self._credit = np.minimum(self._credit + self._share, self._most_credit) - spent
        for turn in sorted(
            (owed | near).difference(chosen), key=lambda t: (t not in owed, self._asked_at[t], t)
        ):
            costs = self._costs[turn]
            room = np.minimum(self._credit, self._capacities - spent)
            if ((costs <= room + SLACK) | (costs == 0)).all():
                chosen.append(turn)
                spent, self._credit = spent + costs, self._credit - costs
        self._asked_at[chosen] = self._cycle
        sensors = np.concatenate([np.empty(0, dtype=np.int64), *(self._sensors[turn] for turn in chosen)])
        return sensors if ready is None else sensors[ready[sensors]]

    def note_value(self, sensor: int, is_near: bool) -> None:
        self._owed.pop(sensor, None)
        (self._near.add if is_near else self._near.discard)(sensor)

    def note_failure(self, sensor: int) -> None:
        self._near.discard(sensor)
        if (retries := self._owed.pop(sensor, 0)) > 0:
            self._owed[sensor] = retries - 1
