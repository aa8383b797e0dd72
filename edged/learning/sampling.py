"""Describes how a fitted model will be read, so that the held-out check can read its rows in the same way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edged.detection.arrays import Indices, Mask
from edged.detection.pipeline import Pipeline
from edged.detection.planning.demand import DemandTable, Member
from edged.detection.planning.scheduler import Budget, Scheduler
from edged.detection.settings import Settings
from edged.detection.site import reads_of
from edged.detection.tuning import LEAST_FAULT_BUDGET


class Sampling(NamedTuple):
    """How a monitor spends its reads.

    budget : The most reads in one cycle. An asset's share of a site's budget may be a fraction.
    mean_reads : The mean reads a cycle while nothing is suspected.
    requests : The numbers of the sensors that each request to a device reads together.
    is_plain : Whether the budget is a single count of reads for a plant with no assets. The pipeline then plans its
        own reads, and needs no scheduler.
    """

    budget: float
    mean_reads: float
    requests: tuple[tuple[int, ...], ...] = ()
    is_plain: bool = False

    def settings(self, count: int) -> Settings:
        """Return the settings of a pipeline that reads `count` sensors in this way."""
        if self.is_plain:
            return Settings(min(int(self.budget), count))
        budget = max(math.ceil(self.budget), LEAST_FAULT_BUDGET, *map(len, self.requests))
        return Settings(min(budget, count), share=min(self.mean_reads, count))

    def shared_among(self, assets: Sequence[Indices]) -> list["Sampling"]:
        """Divide the reads among assets, given by their sensors' numbers. Each result numbers its sensors from 0."""
        sizes = np.array([len(sensors) for sensors in assets])
        found = []
        request_of = {sensor: number for number, request in enumerate(self.requests) for sensor in request}
        shares = zip(assets, reads_of(sizes, self.budget), reads_of(sizes, self.mean_reads), strict=True)
        for sensors, budget, reads in shares:
            requests: dict[int, list[int]] = {}
            for place, sensor in enumerate(sensors.tolist()):
                if sensor in request_of:
                    requests.setdefault(request_of[sensor], []).append(place)
            found.append(Sampling(float(budget), float(reads), tuple(map(tuple, requests.values()))))
        return found


class _Request(NamedTuple):
    """One request to a device, in the form that the scheduler takes.

    points : The numbers of the sensors that it reads.
    seconds : The time that it takes. All requests count alike, since the check has no budget of time.
    overhead : The part of `seconds` that a request for a single sensor would take too.
    """

    points: Sequence[int]
    seconds: float = 1.0
    overhead: float = 0.0


class ScheduledReads:
    """Plans one pipeline's reads with the scheduler. Call `plan` before each update, and `note` after it."""

    def __init__(self, pipeline: Pipeline, sampling: Sampling) -> None:
        everything = np.arange(len(pipeline.model.sensors))
        self._table = DemandTable(
            [Member(pipeline, everything, 1.0)], everything.size, pipeline.mean_reads, 0
        )
        # An asset's share of a site's reads holds only on average, as a quiet budget does.
        budgets = [
            Budget(pipeline.budget, "reads", [0]),
            Budget(pipeline.mean_reads, "reads", [0], is_quiet=True),
        ]
        self._scheduler = Scheduler([everything], budgets)
        self._scheduler.set_blocks(0, [_Request(points) for points in sampling.requests])

    def plan(self, available: Mask) -> Indices:
        """Return the numbers of the sensors to read in this cycle, from among those that are `available`."""
        return self._scheduler.plan(self._table.present(), available, self._table.suspicion())

    def note(self, read: Indices) -> None:
        """Record which sensors were read, and end the cycle."""
        self._table.note_reads(0, read, 0)
        self._table.end_cycle()
