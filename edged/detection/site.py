"""A model's assets side by side: how they share the reads and the false alarms, and which gets each reading.

An asset is run only in a cycle in which one of its own sensors is read, and first catches up on the cycles that it
missed. So a cycle costs what is read, however many assets there are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.detection.adaptation.first_memory import with_memory
from edged.detection.arrays import Floats, Indices, Mask
from edged.detection.asset_monitor import AssetMonitor
from edged.detection.diagnosis.diagnoser import FaultNumbers
from edged.detection.events import Event
from edged.detection.model import Model
from edged.detection.pipeline import Pipeline
from edged.detection.planning.demand import DemandTable, Member
from edged.detection.settings import Settings
from edged.detection.tuning import LEAST_FAULT_BUDGET, SHARING_STEEPNESS, SIZE_EXPONENT
from edged.errors import InputError


class Reads(NamedTuple):
    """One cycle's reads, as given to `Monitor.observe`."""

    sensors: Indices
    values: Floats
    held: Mask | None


def shares_of(sizes: Indices) -> Floats:
    """Return each asset's prior probability of holding the next fault, from its number of sensors."""
    weights = sizes.astype(float) ** SIZE_EXPONENT
    return np.asarray(weights / weights.sum())


def reads_of(sizes: Indices, budget: float) -> Floats:
    """Return each asset's mean reads a cycle. What a small asset cannot use goes to the others."""
    shares, is_full = shares_of(sizes), np.zeros(len(sizes), bool)
    while not is_full.all():
        reads = np.where(is_full, sizes, (budget - sizes[is_full].sum()) * shares / shares[~is_full].sum())
        if not (reads > sizes).any():
            return reads
        is_full |= reads > sizes
    return sizes.astype(float)


class Site:
    """Runs the assets of a model that has two or more. Sensors have the model's numbers."""

    def __init__(
        self, model: Model, settings: Settings, false_alarm_every: float, seed: int, adapt: bool | None
    ) -> None:
        count = len(model.sensors)
        # Context that several assets have is watched by the last of them, and borrowed by the others.
        self._holder, self._number_within = np.zeros((2, count), np.int64)
        for number, sensors in enumerate(model.part_sensors):
            self._holder[sensors], self._number_within[sensors] = number, np.arange(len(sensors))
        self._borrowed = [np.flatnonzero(self._holder[own] != n) for n, own in enumerate(model.part_sensors)]
        self._places, self._borrows = model.part_sensors, [bool(one.size) for one in self._borrowed]
        self._shares_context = any(self._borrows)

        sizes, numbers = np.bincount(self._holder), FaultNumbers()
        shares, reads = shares_of(sizes), reads_of(sizes, settings.mean_reads(model))
        most = reads_of(sizes, settings.reads(model))
        self.assets: list[AssetMonitor] = []
        for number, (asset, part) in enumerate(zip(model.assets, model.parts, strict=True)):
            budget = min(max(round(most[number]), LEAST_FAULT_BUDGET), len(part.sensors))
            borrowed = tuple(self._borrowed[number].tolist())
            own = replace(settings, budget=budget, share=float(reads[number]), borrowed=borrowed)
            try:
                part = with_memory(part) if adapt else part
                pipeline = Pipeline(part, own, seed + number, adapt is not False, numbers=numbers)
            except InputError as error:
                raise InputError(f"asset {asset.name!r}: {error}") from None
            if pipeline.adaptation:
                pipeline.adaptation.shift_blocks(number / len(sizes))
            steepness = SHARING_STEEPNESS if part.dynamics else 1.0  # For written means, the bound is exact.
            horizon = false_alarm_every / float(shares[number]) ** steepness
            self.assets.append(AssetMonitor(asset.name, pipeline, horizon))
        members = list(map(Member, (one.pipeline for one in self.assets), self._places, shares.tolist()))
        self.demand = DemandTable(members, count, settings.mean_reads(model), seed)

        self._now = 0  # The cycles ended so far. Unlike the monitor's count, a reset leaves it alone.
        self._run_until = [0] * len(sizes)  # For each asset, the cycles that it has taken.
        self._latest, self._read_at = np.full(count, np.nan), np.full(count, -1)

    def observe(self, reads: Reads, hour: float | None, cycle: int) -> list[Event]:
        events: list[Event] = []
        groups = self._by_asset(reads.sensors)
        for number, _, _ in groups:
            self.catch_up(number)
        if self._shares_context:
            self._latest[reads.sensors], self._read_at[reads.sensors] = reads.values, self._now
        for number, positions, sensors in groups:
            asset = self.assets[number]
            own = Reads(
                sensors, reads.values[positions], None if reads.held is None else reads.held[positions]
            )
            if hour is not None:
                asset.set_hour(hour)
            events += asset.observe(
                *(self._with_context(number, own) if self._borrows[number] else own), cycle
            )
            self._run_until[number] += 1
            self.demand.note_reads(number, sensors, cycle)
        self._now += 1
        self.demand.end_cycle()
        return events

    def expected(self, sensors: Indices) -> tuple[Floats, Floats]:
        mean, sd = np.empty((2, len(sensors)))
        for number, positions, own in self._by_asset(sensors):
            self.catch_up(number)
            mean[positions], sd[positions] = self.assets[number].pipeline.baseline.expected(own)
        return mean, sd

    def catch_up(self, number: int) -> None:
        """Give an asset the cycles since it last ran, with the latest reading of each context that it borrows."""
        asset, until = self.assets[number], self._run_until[number]
        if until == self._now:
            return
        if self._borrows[number]:
            borrowed = self._borrowed[number]
            context = self._places[number][borrowed]
            read_at = self._read_at[context]
            for cycle in sorted({cycle for cycle in read_at.tolist() if cycle >= until}):
                asset.pass_time(cycle - until)
                asset.note_context(borrowed[read_at == cycle], self._latest[context[read_at == cycle]])
                until = cycle + 1
        asset.pass_time(self._now - until)
        self._run_until[number] = self._now

    def _by_asset(self, sensors: Indices) -> list[tuple[int, Indices, Indices]]:
        """Return, for each asset among these sensors, its number, their positions, and their numbers within it."""
        holders = self._holder[sensors]
        order = holders.argsort(kind="stable")
        holders, within = holders[order], self._number_within[sensors[order]]
        starts = [0, *(np.flatnonzero(holders[1:] != holders[:-1]) + 1).tolist()][: len(sensors)]
        spans = zip(holders[starts].tolist(), starts, [*starts[1:], len(sensors)], strict=False)
        return [(number, order[start:stop], within[start:stop]) for number, start, stop in spans]

    def _with_context(self, number: int, own: Reads) -> Reads:
        """Return an asset's reads, with the context that it borrows if that was read in this cycle."""
        borrowed = self._borrowed[number]
        borrowed = borrowed[self._read_at[self._places[number][borrowed]] == self._now]
        if not borrowed.size:
            return own
        return Reads(
            np.concatenate([own.sensors, borrowed]),
            np.concatenate([own.values, self._latest[self._places[number][borrowed]]]),
            None if own.held is None else np.concatenate([own.held, np.zeros(borrowed.size, bool)]),
        )
