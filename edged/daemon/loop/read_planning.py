"""Shares a cycle's budget among all that want reads: the monitor, learning, limits, gaps, gates and outages."""

import numpy as np

from edged.config.extra_reads import GapKeeper
from edged.config.limit_keeper import LimitKeeper
from edged.config.room import Room, with_extras, with_whole_requests
from edged.config.suspension import AssetSuspensions
from edged.config.training import camera_reads, share_of_new_sensors
from edged.daemon.loop.gate_reads import GateReads
from edged.daemon.loop.monitor_binding import MonitorBinding
from edged.daemon.loop.outages import OutageAlarms
from edged.daemon.setup import Setup
from edged.daemon.training.gathering import Training
from edged.daemon.training.sampler import TURN, TrainingSampler
from edged.detection.arrays import Floats, Indices, Mask

NO_SENSORS = np.empty(0, dtype=np.int64)
CONTEXT_SHARE = 0.25
"""The most of the budget that goes to reading shared context along with the assets that learn."""


class ReadPlanner:
    """Call `plan` before each cycle's reads, and `note` after them."""

    def __init__(
        self, setup: Setup, cycle: int, outages: OutageAlarms, limits: LimitKeeper, assets: AssetSuspensions
    ) -> None:
        config, self._reads = setup.config, setup.budget.typical_reads
        self._setup, self._outages, self._limits, self._assets = setup, outages, limits, assets
        self._cycle = cycle - 1
        self._reads_more = camera_reads(config, self._reads)
        # After a refit, the same seed would repeat the same reads.
        seed, groups = config.monitor.seed + cycle, setup.asset_numbers if setup.assets else None
        self._sampler = TrainingSampler(setup.sources, setup.budget, seed, self._reads_more, groups)
        self.gate = config.numbers[config.suspend.sensor] if config.suspend else -1
        """The [suspend] sensor, which comes first in each plan."""
        self._gates = GateReads(assets, self._reads) if len(assets.gates) else None
        self._room = Room(config, setup.sources, setup.budget)
        owes_reads = config.mqtt and config.mqtt.readings and any(s.max_gap for s in config.sensors)
        self._gaps = GapKeeper(config, setup.sources, setup.budget) if owes_reads else None

    def plan(
        self, binding: MonitorBinding | None, training: Training, is_suspended: bool, skipped: int
    ) -> tuple[Indices, Mask | None]:
        """The sensors to read, and which of them the monitor is to see, unless all."""
        self._cycle += 1
        sources, budget, is_site = self._setup.sources, self._setup.budget, bool(self._setup.assets)
        ready, gate = sources.ready(), NO_SENSORS
        if self.gate >= 0:
            ready = np.ones(sources.count, dtype=bool) if ready is None else ready
            gate = np.full(int(ready[self.gate]), self.gate)
            ready[self.gate] = False
        running = _both(ready, ~self._assets.stopped) if self._assets.suspended else ready
        wanted = training.wanted() if training and not is_suspended else None
        # A fit needs even, unbiased reads, so where all learn, the monitor plans only while it suspects something.
        all_learn = binding and wanted is not None and not (binding.watched & ~wanted).any()
        is_sampled = not binding or bool(all_learn and binding.is_calm)
        if is_suspended:
            usual = NO_SENSORS
        elif binding and not is_sampled:
            usual = binding.plan(running)
        else:
            usual = self._sampler.plan(_both(running, wanted) if is_site else running)
            if binding:
                binding.pass_turn(running)

        planned, extras = usual, self._outages.recheck(ready)
        if binding and wanted is not None and not is_sampled and (is_site or not all_learn):
            size = share_of_new_sensors(
                self._setup.config, budget, int(wanted.sum()), is_site and binding.is_calm
            )
            share = self._sampler.plan_share(size, self._cycle, wanted, running)
            if is_site:
                planned = self._with_share(planned, share)
            else:
                extras = [*extras, *share.tolist()]
        if wanted is not None and len(training.shared_context):
            planned = _distinct(np.concatenate([self._context(training.shared_context, ready), planned]))
        if self._gaps:
            kept = np.flatnonzero(binding.watched) if binding and not (is_suspended or is_sampled) else None
            due = self._gaps.due(np.ones(sources.count, dtype=bool) if ready is None else ready, kept)
            extras = [*due.tolist(), *extras]
        if self._gates:
            extras = [*extras, *self._gates.due(ready).tolist()]
        # For a fit, a camera is read beyond the budget that the threshold was set for.
        seen = planned[: self._reads] if is_sampled and self._reads_more else planned
        for_limits = self._limits.due(skipped, ready)
        if not (extras or len(for_limits) or self._gates) and planned is usual and len(seen) == len(planned):
            return np.concatenate([gate, planned]), None
        read = with_extras(planned, _distinct(np.array(extras, dtype=np.int64)), sources, budget, usual)
        read = self._room.fit(read, planned, for_limits, self._gates.needed_by if self._gates else None)
        if self._gates:
            read = self._gates.last(read)
        if budget.in_requests and not is_suspended:
            read, brought = with_whole_requests(read, running, sources, budget)
            seen = np.concatenate([seen, brought])
        if binding and budget.quiet and not is_sampled:
            binding.note_extras(read[~np.isin(read, usual)])
        sensors = np.concatenate([gate, read])
        return sensors, np.isin(sensors, seen) | (sensors == self.gate)

    def note(self, sensors: Indices, values: Floats, skipped: int) -> Mask | None:
        """Returns which readings are known to be of a running asset, or None if no asset can be suspended."""
        if self._gaps:
            self._gaps.note(sensors, skipped, self._setup.sources.unasked())
        return self._gates.observe(sensors, values) if self._gates else None

    def _with_share(self, planned: Indices, share: Indices) -> Indices:
        """Mixed so that whatever the budget cuts from the end, it cuts from both alike. They take turns to lead."""
        ranks = [
            np.arange(len(share)) / max(len(share), 1),
            np.arange(len(planned)) / max(self._reads - len(share), 1),
        ]
        step = -1 if self._cycle // TURN % 2 else 1
        order = np.argsort(np.concatenate(ranks[::step]), kind="stable")
        return _distinct(np.concatenate([share, planned][::step])[order])

    def _context(self, shared: Indices, ready: Mask | None) -> Indices:
        """As many as their share allows, in turn."""
        first, last = (int(CONTEXT_SHARE * self._reads * cycle) for cycle in (self._cycle, self._cycle + 1))
        chosen = shared[np.arange(first, min(last, first + len(shared))) % len(shared)]
        return chosen if ready is None else chosen[ready[chosen]]


def _both(one: Mask | None, other: Mask | None) -> Mask | None:
    return other if one is None else one if other is None else one & other


def _distinct(sensors: Indices) -> Indices:
    return sensors[np.sort(np.unique(sensors, return_index=True)[1])]
