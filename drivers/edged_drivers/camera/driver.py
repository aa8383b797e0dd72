"""The `camera` driver: pixels, cells or named regions of the newest frame."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edged_drivers.camera.extra import require_pyav
from edged_drivers.camera.geometry import MOST_CELLS, Gauge, cell_boxes, grid_shape, smallest_cell
from edged_drivers.camera.masks import mask_cells
from edged_drivers.camera.names import Style, name_boxes
from edged_drivers.camera.settings import CameraSettings, Region
from edged_drivers.contract import Context, Driver, Indices, Layout, Missing, Outage, Point, Probe, Readings
from edged_drivers.errors import SetupError
from edged_drivers.shared.text.durations import format_duration

POLL = 0.002
CLOSING_TIME = 1.0


class CameraDriver(Driver[CameraSettings, Point]):
    settings_type = CameraSettings
    point_type = Region

    def __init__(self, settings: CameraSettings, points: Sequence[Point], context: Context) -> None:
        super().__init__(settings, points, context)
        cells = _lay_out_cells(settings)
        from edged_drivers.camera.feed import Feed

        regions = [point for point in points if isinstance(point, Region)]
        if not points:
            raise SetupError("the camera has no sensors; add `pixels = true`, a `cell` size, or a `box`")
        if [point.name for point in points[len(regions) :]] != _name_cells(settings, cells):
            raise SetupError("the camera's pixels or cells changed while the config was read; try again")
        for region in regions:
            x, y, width, height = region.box
            if x + width > cells.width or y + height > cells.height:
                raise SetupError(
                    f"the box of {region.name!r} leaves the {cells.width}x{cells.height} frame; "
                    "it is [x, y, width, height]"
                )
        listed = np.array([region.box for region in regions], np.int64).reshape(-1, 4)
        grid = None if cells.grid is None else np.where(cells.grid < 0, -1, cells.grid + len(regions))
        self._layout = replace(cells, boxes=np.concatenate([listed, cells.boxes]), grid=grid)
        maximum = [(region.reduce or settings.reduce) == "max" for region in regions]
        maximum += [settings.reduce == "max"] * len(cells.boxes)
        self._gauge = Gauge(self._layout.boxes, maximum, settings.normalise)
        self._feed = Feed(settings, cells.width, cells.height)
        self._task: asyncio.Task[None] | None = None
        self._none_ready = np.zeros(len(points), bool)

    @classmethod
    def implied_points(cls, settings: CameraSettings, source: str) -> Sequence[Point]:
        given = {"name"}  # one set for all: it is half the weight of a point
        return [
            Point.model_construct(given, name=name, scale=1.0, offset=0.0)
            for name in _name_cells(settings, _lay_out_cells(settings))
        ]

    async def start(self) -> None:
        self._feed.last_frame = time.monotonic()
        self._task = asyncio.create_task(self._feed.run())

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
            await asyncio.to_thread(self._feed.join, CLOSING_TIME)

    async def read(self, wanted: Indices, deadline: float) -> Readings:
        if self._feed.in_order:
            await self._await_frame(time.monotonic() + self.settings.timeout)
        elif not len(wanted):
            return Readings(np.empty(0))
        shot = self._feed.take()
        if shot is None or shot.image is None:
            reason = Missing.CORRUPT if shot else Missing.OFFLINE if self._problem() else Missing.STALE
            return Readings(np.full(len(wanted), np.nan), dict.fromkeys(wanted.tolist(), reason))
        values = self._gauge.measure(shot.image, wanted)
        return Readings(values, dict.fromkeys(wanted[np.isnan(values)].tolist(), Missing.INVALID))

    def ready(self) -> NDArray[np.bool_] | None:
        coming = self._feed.in_order and not self._problem()
        return None if coming or self._feed.has_shot() else self._none_ready

    def outages(self) -> Sequence[Outage]:
        problem = self._problem()
        return [Outage("", range(len(self.points)), problem)] if problem else []

    def counters(self) -> Mapping[str, int]:
        return dict(self._feed.counters)

    def layout(self) -> Layout:
        return self._layout

    def picture(self) -> NDArray[np.uint8] | None:
        image = self._feed.picture
        if image is None or image.dtype == np.uint8:
            return None if image is None else np.array(image, np.uint8)
        # A thermal scene fills a sliver of the 16-bit range.
        darkest, brightest = int(image.min()), int(image.max())
        return ((image - darkest) * np.float32(255.5 / max(1, brightest - darkest))).astype(np.uint8)

    async def probe(self, wanted: Indices, deadline: float) -> Sequence[Probe]:
        await self._await_frame(deadline)
        probes = await super().probe(wanted, deadline)
        advice = self._problem() or self._explain_no_frame()
        return [
            replace(
                probe,
                details={"box": self._layout.boxes[probe.point].tolist()},
                advice=advice if probe.raw in (Missing.OFFLINE, Missing.STALE) else "",
            )
            for probe in probes
        ]

    async def _await_frame(self, until: float) -> None:
        while not (self._feed.has_shot() or self._problem()) and time.monotonic() < until:
            await asyncio.sleep(POLL)

    def _problem(self) -> str | None:
        feed, name = self._feed, self.settings.public_name
        if feed.has_shot():
            return None
        if size := feed.wrong_size:
            return (
                f"{name} sends {size[0]}x{size[1]}, not {self._layout.width}x{self._layout.height}; "
                "set the camera back, or change `width` and `height` and learn again"
            )
        if feed.ended:
            return f"{name} has been played to its end"
        overdue = time.monotonic() - feed.last_frame > self.settings.timeout
        # Frame by frame, the decoder waits for the cycle, so a long wait alone means nothing.
        return self._explain_no_frame() if overdue and (feed.failure or not feed.in_order) else None

    def _explain_no_frame(self) -> str:
        cause = self._feed.failure or f"none came in {format_duration(self.settings.timeout)}"
        return f"no frames from {self.settings.public_name}: {cause}"


def _name_cells(settings: CameraSettings, cells: Layout) -> list[str]:
    return name_boxes(
        cells.boxes, Style(settings.prefix, settings.reduce, settings.channel, settings.normalise)
    )


def _lay_out_cells(settings: CameraSettings) -> Layout:
    """The pixels or cells alone, numbered from 0. May read a file and a mask, never a camera."""
    require_pyav()
    from edged_drivers.camera.decoding import file_size

    if settings.width and settings.height:
        width, height = settings.width, settings.height
    else:
        assert settings.file is not None
        width, height = file_size(settings.file)
    if not (cell := settings.cell_size):
        return Layout(width, height, np.empty((0, 4), np.int64))
    if settings.mask:
        kept = mask_cells(settings.mask, width, height, cell)
    else:
        kept = np.ones(grid_shape(width, height, cell), bool)
    if (count := int(kept.sum())) > MOST_CELLS:
        raise SetupError(
            f"the {width}x{height} frame gives {count:,} sensors and the limit is {MOST_CELLS:,}; "
            f"use `cell = {smallest_cell(width, height)}` or more, or a `mask`"
        )
    grid = np.full(kept.shape, -1, np.int64)
    grid[kept] = np.arange(count)
    return Layout(width, height, cell_boxes(width, height, cell, kept), grid)
