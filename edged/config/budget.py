"""What a config lets a cycle spend, and whether that fits.

A source's reads are either counted or priced. A priced source pays by the request: its bus time, or 1 for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from edged.config.amounts import Amount, QuietAmount, Requests, Span, amount_text
from edged.config.plant import Config
from edged.config.problems import Problems
from edged.detection.methods import LEAST_QUIET_BUDGET, STEADY_METHODS
from edged.text import some_of
from edged_drivers.contract import Block, Driver
from edged_drivers.shared.text.durations import format_duration

_UNITS = {Span: "bus time", Requests: "requests"}
_LACKS = {Span: "takes no bus time", Requests: "makes no requests"}
_HAS = {Span: "takes bus time", Requests: "makes requests"}


@dataclass(frozen=True)
class QuietBudget:
    """What these sources may spend between them while nothing is suspected, on average."""

    limit: float
    is_priced: bool
    sources: tuple[str, ...]


@dataclass(frozen=True)
class Budget:
    priced: dict[str, float]
    """Seconds of bus time or requests a cycle, for each priced source."""
    reads: dict[str, int]
    """The most reads a cycle, for each of the other sources."""
    shared_reads: int
    """The most reads a cycle that those others take together."""
    typical_reads: int
    """Of all sources, when the whole budget is spent."""
    is_plain: bool
    """Whether one count of reads says it all."""
    in_requests: frozenset[str] = frozenset()
    """The priced sources whose unit is a request."""
    quiet: tuple[QuietBudget, ...] = ()
    quiet_reads: float | None = None
    """The mean reads a cycle while nothing is suspected, if a quiet budget or `min_gap` makes them fewer."""
    _whole: dict[str, tuple[object, Sequence[Block]]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    """By source, its driver's last requests and their blocks, which every cycle asks for several times."""

    @property
    def mean_reads(self) -> float:
        return self.quiet_reads or self.typical_reads

    @property
    def read_counts(self) -> tuple[int, float | None]:
        """The reads a cycle at most and while calm, as `spec_of` takes them."""
        return self.typical_reads, self.quiet_reads

    def blocks(self, source: str, driver: Driver[Any, Any]) -> Sequence[Block]:
        """A priced source's requests, with their prices as `seconds`."""
        if source not in self.in_requests:
            return _blocks_in(Span, driver)
        requests, known = driver.requests(), self._whole.get(source)
        if not known or known[0] is not requests:
            self._whole[source] = known = requests, _blocks_in(Requests, driver)
        return known[1]

    def price_text(self, source: str, price: float) -> str:
        return (
            amount_text(Requests(float(f"{price:.3g}")))
            if source in self.in_requests
            else f"{format_duration(price)} of bus time"
        )


def _blocks_in(unit: type, driver: Driver[Any, Any]) -> Sequence[Block]:
    if unit is Span:
        return driver.blocks() or ()
    return _whole_requests(tuple(map(tuple, driver.requests())), len(driver.points))


@lru_cache(maxsize=64)
def _whole_requests(requests: tuple[tuple[int, ...], ...], count: int) -> Sequence[Block]:
    """Each costs 1 and cannot be split, so all that it brings is used. A point that comes unasked costs nothing."""
    unasked = sorted(set(range(count)).difference(*requests)) if requests else []
    return (*(Block(points, 1.0) for points in requests), *(Block((point,), 0.0) for point in unasked))


def _size(amount: Amount | QuietAmount) -> float:
    return (
        amount.seconds
        if isinstance(amount, Span)
        else amount.count
        if isinstance(amount, Requests)
        else amount
    )


def _applied(overall: Amount | QuietAmount | None, driver: Driver[Any, Any]) -> Span | Requests | None:
    """The monitor's budget, if it is in a unit that this source has."""
    return overall if isinstance(overall, Span | Requests) and _blocks_in(type(overall), driver) else None


def budget_of(config: Config, reserve_gate: bool = True) -> Budget:
    """What is left for a planner, once the [suspend] sensor has had its read."""
    overall, problems = config.monitor.budget, Problems(config.path)
    priced, reads, in_requests = {}, {}, set()
    for name, source in config.sources.items():
        driver = source.unopened_driver
        limit = config.source_budgets.get(name) or _applied(overall, driver)
        quiet = config.source_quiet_budgets.get(name) or _applied(config.monitor.quiet_budget, driver)
        if not (limit or isinstance(overall, int)) and isinstance(quiet, Span | Requests):
            # Measured costs may be higher than those assumed, and then a whole cycle is still the limit.
            everything = sum(block.seconds for block in _blocks_in(type(quiet), driver))
            limit = Span(config.monitor.cycle) if isinstance(quiet, Span) else Requests(max(everything, 1))
        if not isinstance(limit, Span | Requests):
            reads[name] = limit or len(driver.points)
        elif _blocks_in(type(limit), driver):
            priced[name] = _size(limit)
            in_requests |= {name} if isinstance(limit, Requests) else set()
        else:
            key = "budget" if name in config.source_budgets else "quiet_budget"
            problems.add(
                f"sources.{name}.{key}", f"this source {_LACKS[type(limit)]}; give a number of reads"
            )
    for key in ("budget", "quiet_budget"):
        amount = getattr(config.monitor, key)
        drivers = (source.unopened_driver for source in config.sources.values())
        if isinstance(amount, Span | Requests) and not any(_applied(amount, driver) for driver in drivers):
            problems.add(f"monitor.{key}", f"no source {_HAS[type(amount)]}; give a number of reads")
    problems.raise_any()

    shared = min(sum(reads.values()), overall if isinstance(overall, int) else len(config.sensors))
    budget = Budget(priced, reads, shared, 1, False, frozenset(in_requests))
    quiet_budgets = _quiet_budgets(config, budget)
    priced_reads = sum(_reads_for(config, budget, name, limit) for name, limit in priced.items())
    if config.suspend and reserve_gate:
        budget = _without_gate(config, budget, config.sensors[config.numbers[config.suspend.sensor]].source)
    typical = max(1, round(budget.shared_reads + priced_reads))
    calm = min(_calm_reads(config, budget, quiet_budgets), float((1 / config.least_gaps).sum()))
    gaps = any(sensor.max_gap or sensor.min_gap for sensor in config.sensors)
    is_slower = calm < typical and (quiet_budgets or calm < typical - 0.5)
    return replace(
        budget,
        typical_reads=typical,
        is_plain=not (priced or config.source_budgets or gaps or quiet_budgets),
        quiet=quiet_budgets,
        quiet_reads=max(calm, LEAST_QUIET_BUDGET) if is_slower else None,
    )


def _without_gate(config: Config, budget: Budget, source: str) -> Budget:
    """The [suspend] sensor is read every cycle, so that read comes off the top."""
    if source in budget.reads:
        reads = budget.reads | {source: max(1, budget.reads[source] - 1)}
        return replace(budget, reads=reads, shared_reads=max(1, budget.shared_reads - 1))
    limit, blocks = budget.priced[source], budget.blocks(source, config.sources[source].unopened_driver)
    cheapest = min(block.overhead or block.seconds for block in blocks)
    least = 1.0 if source in budget.in_requests else limit / 2
    return replace(budget, priced=budget.priced | {source: max(limit - cheapest, least)})


def _reads_for(config: Config, budget: Budget, source: str, price: float) -> float:
    """The values a cycle that a priced source brings for so much."""
    blocks = budget.blocks(source, config.sources[source].unopened_driver)
    free, paid = (sum(len(b.points) for b in blocks if bool(b.seconds) == pays) for pays in (False, True))
    return free + paid * min(1.0, price / sum(block.seconds for block in blocks))


def _quiet_budgets(config: Config, budget: Budget) -> tuple[QuietBudget, ...]:
    """Those that are below the budget."""
    overall, problems, found = config.monitor.quiet_budget, Problems(config.path), []

    def add(key: str, amount: QuietAmount, sources: Sequence[str], most: float, is_given: bool) -> None:
        if _size(amount) < most:
            found.append(QuietBudget(_size(amount), isinstance(amount, Span | Requests), tuple(sources)))
        elif _size(amount) > most and is_given:
            problems.add(key, f"{amount_text(amount)} is more than the budget; lower it, or raise the budget")

    for name, source in config.sources.items():
        own = config.source_quiet_budgets.get(name)
        amount = own or _applied(overall, source.unopened_driver)
        key = f"sources.{name}.quiet_budget" if own else "monitor.quiet_budget"
        if isinstance(amount, Span | Requests):
            if name in budget.priced and (name in budget.in_requests) == isinstance(amount, Requests):
                is_given = bool(config.source_budgets.get(name) if own else config.monitor.budget)
                add(
                    key,
                    amount,
                    [name],
                    budget.priced[name],
                    is_given and bool(own or name not in config.source_budgets),
                )
            else:
                problems.add(
                    key, f"give the budget of source {name!r} in {_UNITS[type(amount)]} too, or this in reads"
                )
        elif amount:
            add(key, amount, [name], budget.reads.get(name, len(source.points)), name in budget.reads)
    rest = [name for name in config.sources if name not in config.source_quiet_budgets]
    if isinstance(overall, float | int) and rest:
        counted = config.monitor.budget if isinstance(config.monitor.budget, int) else None
        is_all_counted = not any(name in budget.priced for name in rest)
        most = counted if counted and is_all_counted else len(config.sensors)
        add("monitor.quiet_budget", overall, rest, most, True)
    if found and config.monitor.method in STEADY_METHODS:
        problems.add("monitor.method", f"{config.monitor.method!r} has no quiet_budget; use `informed`")
    problems.raise_any()
    return tuple(found)


def _calm_reads(config: Config, budget: Budget, quiet: Sequence[QuietBudget]) -> float:
    scale = budget.shared_reads / max(sum(budget.reads.values()), 1)
    reads = {name: count * scale for name, count in budget.reads.items()}
    reads |= {name: _reads_for(config, budget, name, limit) for name, limit in budget.priced.items()}
    for one in quiet:
        limit = _reads_for(config, budget, one.sources[0], one.limit) if one.is_priced else one.limit
        share = min(1.0, limit / sum(reads[name] for name in one.sources))
        reads |= {name: reads[name] * share for name in one.sources}
    return sum(reads.values())


def budget_warnings(config: Config, budget: Budget) -> list[str]:
    cycle = config.monitor.cycle
    warnings = []
    for name, source in config.sources.items():
        driver = source.unopened_driver
        costs = sorted((block.seconds for block in driver.blocks() or ()), reverse=True)
        if name in budget.in_requests:
            needed = sum(costs) * min(1.0, budget.priced[name] / len(driver.requests()))
        elif name in budget.priced:
            needed = budget.priced[name]
            if costs[0] > needed:
                longest = format_duration(costs[0])
                warnings.append(f"source {name!r}: one request takes about {longest}, more than its budget")
        else:
            needed = _time_for_reads(driver, min(budget.reads[name], budget.shared_reads))
            warnings += _wake_up_warnings(name, driver, budget)
        if needed > cycle:
            warnings.append(
                f"source {name!r}: the budget needs about {format_duration(needed)} of bus time, which cannot "
                f"fit in the cycle of {format_duration(cycle)}; lower the budget or lengthen the cycle"
            )
    promised = sum(min(1.0, cycle / sensor.max_gap) for sensor in config.sensors if sensor.max_gap)
    if promised > budget.typical_reads:
        warnings.append(f"the sensors' max_gap needs {promised:.1f} reads a cycle, more than the budget")
    elif budget.quiet and promised > budget.mean_reads / 2:
        warnings.append(
            f"the sensors' max_gap needs {promised:.2g} reads a cycle, over half of the quiet budget, "
            "so more than that budget may be spent"
        )
    return warnings + _suspend_warnings(config, budget) + _gate_warnings(config, budget)


def _suspend_warnings(config: Config, budget: Budget) -> list[str]:
    if not config.suspend:
        return []
    source = config.sensors[config.numbers[config.suspend.sensor]].source
    is_quiet = any(source in one.sources for one in budget.quiet)
    has_no_room = source in budget.in_requests and budget_of(config, False).priced[source] < 2
    beyond = "quiet budget" if is_quiet else "budget"
    warning = f"source {source!r}: the [suspend] sensor is read in every cycle, beyond the {beyond}"
    return [warning] if is_quiet or has_no_room else []


def _wake_up_warnings(source: str, driver: Driver[Any, Any], budget: Budget) -> list[str]:
    is_short = min(budget.reads[source], budget.shared_reads, budget.mean_reads) < len(driver.points)
    if not (is_short and driver.wakes_devices and any(len(points) > 1 for points in driver.requests())):
        return []
    return [
        f"source {source!r}: its budget counts values, so a node is woken for one value where it could give several; "
        'give the source `budget = "1 request"`, or more'
    ]


def _gate_warnings(config: Config, budget: Budget) -> list[str]:
    """An asset's suspend sensor is read in the same cycle as its other sensors, so a budget must hold two reads."""
    gated: dict[str, list[str]] = {}
    for name, asset in config.assets.items():
        if asset.suspend:
            gated.setdefault(config.sensors[config.numbers[asset.suspend.sensor]].source, []).append(name)
    warnings = []
    for source, assets in gated.items():
        driver = config.sources[source].unopened_driver
        if source in budget.priced:
            blocks = budget.blocks(source, driver)
            pair = min(2 * max(block.seconds_for(1) for block in blocks), sum(b.seconds for b in blocks))
            is_short = budget.priced[source] < pair
        else:
            is_short = budget.reads[source] < min(2, len(driver.points))
        if is_short:
            warnings.append(
                f"source {source!r}: its budget has no room for an asset's suspend sensor beside another read, so "
                f"{some_of(assets)} will be read slowly and the budget may be exceeded; allow it two requests a cycle"
            )
    return warnings


def _time_for_reads(driver: Driver[Any, Any], reads: int) -> float:
    """The mean bus time of so many points drawn at random, where a run of neighbours is one request."""
    share = reads / len(driver.points)
    seconds = 0.0
    for block in driver.blocks() or ():
        requests = share * (1 + (len(block.points) - 1) * (1 - share))
        seconds += requests * block.overhead + share * (block.seconds - block.overhead)
    return seconds
