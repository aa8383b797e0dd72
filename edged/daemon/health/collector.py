"""Gathers the daemon's condition into a `health` payload."""

import asyncio
import heapq
import math
import time
from collections import Counter
from pathlib import Path

import structlog

from edged import __version__
from edged.alarms.events import timestamp
from edged.config.amounts import amount_text
from edged.config.plant import Config
from edged.daemon.health.payload import (
    MOST_LISTED,
    BrokerHealth,
    ConfigInForce,
    Drift,
    Health,
    Regime,
    finite,
)
from edged.daemon.health.problems import learning_problems
from edged.daemon.loop.cycle import Cycle
from edged.daemon.loop.schedule import Schedule
from edged.daemon.mqtt.publisher import Publisher
from edged.daemon.mqtt.readings import size_of_everything
from edged.daemon.outputs import Outputs
from edged.daemon.setup import Setup
from edged.daemon.storage.store import StateStore
from edged.detection.monitor import Monitor

LONGEST_PROBLEM = 2000
MOST_REGIMES = 10
MOST_DRIFTED = 5

log = structlog.get_logger()


class HealthCollector:
    def __init__(self, instance: str, state: Path) -> None:
        self.instance = instance
        self.changed = asyncio.Event()
        self._state = state
        self._started = time.monotonic()
        self._problems: dict[str, str] = {}
        self._loaded = timestamp(time.time())
        self._loads = 0
        self._refusals = 0
        self.is_reload_pending = False
        self._refusal: str | None = None
        self._readings_size: tuple[Config, int] | None = None

    def note(self, subject: str, problem: str | None) -> None:
        """Set or withdraw a standing problem."""
        if problem is None:
            self._problems.pop(subject, None)
        else:
            log.error(f"{subject} problem", reason=problem)
            self._problems[subject] = problem
        self.changed.set()

    def loaded(self, setup: Setup) -> None:
        self._loaded = timestamp(time.time())
        self._loads += 1
        for note in setup.notes:
            log.warning("note on the config", note=note)
        for repair in setup.repairs:
            self.note("baseline", repair)

    def accepted(self) -> None:
        self._refusal, self.is_reload_pending = None, True

    def refused(self, reason: str) -> None:
        self._refusal = reason[:LONGEST_PROBLEM]
        self._refusals += 1
        log.error("reload refused; the old config stays in force", reason=self._refusal)

    def health(self, cycle: Cycle, schedule: Schedule, store: StateStore, outputs: Outputs) -> Health:
        binding, outbox, publisher = cycle.binding, store.outbox, outputs.publisher
        refusal = [f"reload refused: {self._refusal}"] if self._refusal else []
        progress = cycle.training.progress(is_monitoring=binding is not None)
        settings = cycle.setup.config.monitor
        vouched = binding.monitor.vouched_cycles if binding else None
        watched = (store.book.cycle + schedule.skipped) * settings.cycle
        promise = settings.false_alarm_cycles * settings.cycle
        assets = sorted(cycle.assets(), key=lambda one: (not one.standing, one.state == "monitoring"))
        return Health(
            monitor=cycle.setup.config.monitor.name,
            instance=self.instance,
            version=__version__,
            time=timestamp(time.time()),
            uptime_seconds=round(time.monotonic() - self._started, 1),
            state=cycle.activity,
            cycle=store.book.cycle,
            overruns=schedule.overruns,
            skipped_cycles=schedule.skipped,
            lateness_p99_ms=round(1000 * schedule.lateness_at(0.99), 3),
            learning=progress if not binding else None,
            refining=progress if binding else None,
            new_sensors=tuple(cycle.new_sensors[:MOST_LISTED]),
            statistic=finite(binding.monitor.statistic) if binding else None,
            threshold=finite(binding.monitor.threshold) if binding else None,
            threshold_from=binding.threshold_from if binding else None,
            standing=len(store.book.standing()),
            sources={name: source.health() for name, source in cycle.setup.sources.by_name.items()},
            blind_modes=tuple(cycle.outages.blind[:MOST_LISTED]),
            durable=outbox.disk_problem is None,
            broker=publisher
            and BrokerHealth(
                connected=publisher.connection.is_up,
                holds_name=publisher.claim.held,
                undelivered=outbox.last_seq - outbox.delivered,
                dropped=outbox.dropped,
                readings_dropped=publisher.readings.dropped,
                health_every_seconds=publisher.settings.health_every
                + (publisher.settings.health_unchanged_every or 0),
                bytes_sent=publisher.connection.bytes_sent,
                bytes_for_everything=self._bytes_for_everything(cycle.setup.config, publisher),
            ),
            config=self._config(cycle),
            vouched_cycles=vouched,
            vouched_seconds=None if vouched is None else round(vouched * settings.cycle, 3),
            regimes=_regimes(binding.monitor) if binding else (),
            drift=_drift(binding.monitor) if binding else (),
            alarm_load=store.load.load(time.time(), watched, promise, store.book.standing()),
            context_is_new=binding is not None and binding.monitor.context_is_new,
            assets=tuple(assets[:MOST_LISTED]),
            asset_count=len(assets),
            asset_states=Counter(one.state for one in assets),
            problems=(
                *refusal,
                *cycle.problems,
                *learning_problems(cycle, store.book),
                *cycle.setup.sources.warnings(),
                *store.problems,
                *outputs.problems,
                *self._problems.values(),
            ),
        )

    def _bytes_for_everything(self, config: Config, publisher: Publisher) -> int:
        if not self._readings_size or self._readings_size[0] is not config:
            self._readings_size = config, size_of_everything(config, f"{publisher.topic}/readings")
        cycles = (time.monotonic() - publisher.connection.made_at) / config.monitor.cycle
        return round(cycles * self._readings_size[1])

    def _config(self, cycle: Cycle) -> ConfigInForce:
        setup = cycle.setup
        config, settings = setup.config, setup.config.monitor
        budget, quiet = settings.budget or setup.budget.typical_reads, settings.quiet_budget
        model = setup.model_path(self._state)
        return ConfigInForce(
            path=str(config.path),
            digest=config.digest,
            loaded=self._loaded,
            reloads=max(0, self._loads - 1),
            refusals=self._refusals,
            error=self._refusal,
            pending=self.is_reload_pending,
            cycle_seconds=settings.cycle,
            budget=budget if isinstance(budget, int) else amount_text(budget),
            quiet_budget=quiet if quiet is None or isinstance(quiet, float | int) else amount_text(quiet),
            false_alarm_every_cycles=settings.false_alarm_cycles,
            method=settings.method,
            sensors=len(config.sensors),
            modes=len(cycle.mode_names),
            model=str(model) if model else None,
        )


def _regimes(monitor: Monitor) -> tuple[Regime, ...]:
    return tuple(
        Regime(**one._asdict() | {"sensors": one.sensors[:5]}) for one in monitor.regimes()[:MOST_REGIMES]
    )


def _drift(monitor: Monitor) -> tuple[Drift, ...]:
    moved = [(name, sd) for name, sd in monitor.drift().items() if sd and 0.005 < abs(sd) < math.inf]
    largest = heapq.nlargest(MOST_DRIFTED, moved, key=lambda item: abs(item[1]))
    return tuple(Drift(sensor=name, sd=round(sd, 2)) for name, sd in largest)
