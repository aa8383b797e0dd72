"""Failure modes made from a pattern: one for each sensor, patches on a grid, root causes in a graph.

Every `shift` is in standard deviations, and may be negative.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edged.detection.model import PATCHES, Mode
from edged.errors import InputError

Floats = NDArray[np.float64]
Edges = Mapping[tuple[str, str], float]
"""(cause, effect): how many standard deviations the effect moves for one of the cause."""

MOST_PATCHES = 20_000
MOST_PATCH_CELLS = 20_000_000
MOST_GRAPH_SENSORS = 2000
_KERNEL_REACH = 3.0  # A Gaussian patch ends at this many sd, where it is under 1.2% of its peak.
_TOUCH = 0.1  # A patch touches the mask if it has at least this share of its peak there.


def per_sensor_modes(
    sensors: Sequence[str], shift: float = 1.0, *, only: Iterable[int] | None = None, both_ways: bool = False
) -> list[Mode]:
    """A mode for each sensor, or for those numbered in `only`, named `<sensor>_high` or `<sensor>_low`."""
    return [
        Mode(f"{sensors[sensor]}_{'high' if size > 0 else 'low'}", np.array([sensor]), np.array([size]))
        for sensor in (range(len(sensors)) if only is None else only)
        for size in ((shift, -shift) if both_ways else (shift,))
    ]


def spline_basis(points: int, count: int, degree: int = 2) -> Floats:
    """Clamped B-splines on equally spaced knots, a row each, at equally spaced points of [0, 1]."""
    degree = min(degree, count - 1)
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")[:, None]
    x = np.minimum(np.linspace(0, 1, points), np.nextafter(1, 0))
    basis = ((knots[:-1] <= x) & (x < knots[1:])).astype(np.float64)
    for order in range(1, degree + 1):  # Cox and de Boor's recursion
        span = knots[order:] - knots[:-order]
        rise = (x - knots[:-order]) / np.where(span > 0, span, 1)
        basis = rise[:-1] * basis[:-1] + (1 - rise[1:]) * basis[1:]
    return np.where(basis > 1e-9, basis, 0.0)


def kernel_basis(points: int, count: int, width: float | None = None) -> Floats:
    """Gaussian bumps centred on `count` equal parts of a line; `width` is their sd, in points."""
    spacing = points / count
    centres = (np.arange(count) + 0.5) * spacing - 0.5
    distance = np.abs(np.arange(points) - centres[:, None]) / max(width or spacing / 2, 0.2)
    return np.where(distance <= _KERNEL_REACH, np.exp(-0.5 * distance**2), 0.0)


def spline_modes(
    grid: ArrayLike,
    patches: tuple[int, int],
    *,
    mask: ArrayLike | None = None,
    shift: float = 1.0,
    length: float | None = None,
    degree: int = 2,
    prefix: str = "spot",
    boxes: ArrayLike | None = None,
) -> list[Mode]:
    """Tensor B-spline patches, `patches` = (down, across), over a grid of sensor numbers with -1 for none.

    A patch is kept if it touches `mask`, and is named `<prefix>_r<row>_c<column>`. Its peak is `shift`,
    unless `length` gives its Euclidean length. Its `place` is the box where it is over half its peak:
    in cells of the grid, or in pixels if `boxes` gives x, y, width and height for each sensor number.
    """
    cells = _checked_grid(grid, patches)
    down, across = (spline_basis(n, count, degree) for n, count in zip(cells.shape, patches, strict=True))
    return _patch_modes(cells, down, across, mask, shift, length, prefix, boxes)


def kernel_modes(
    grid: ArrayLike,
    patches: tuple[int, int],
    *,
    mask: ArrayLike | None = None,
    shift: float = 1.0,
    length: float | None = None,
    width: float | None = None,
    prefix: str = "spot",
    boxes: ArrayLike | None = None,
) -> list[Mode]:
    """As `spline_modes`, with Gaussian patches of sd `width` cells; by default half their spacing."""
    cells = _checked_grid(grid, patches)
    down, across = (kernel_basis(n, count, width) for n, count in zip(cells.shape, patches, strict=True))
    return _patch_modes(cells, down, across, mask, shift, length, prefix, boxes)


def _checked_grid(grid: ArrayLike, patches: tuple[int, int]) -> NDArray[np.int64]:
    cells = np.asarray(grid, dtype=np.int64)
    if cells.ndim != 2:
        raise InputError("a grid of sensors needs rows and columns")
    if not all(1 <= count <= size for count, size in zip(patches, cells.shape, strict=True)):
        raise InputError(
            f"{patches[0]} by {patches[1]} patches do not fit a grid of {cells.shape[0]} rows and "
            f"{cells.shape[1]} columns; ask for at least one, and at most one a cell"
        )
    if math.prod(patches) > MOST_PATCHES:
        raise InputError(f"{math.prod(patches):,} patches are over the limit of {MOST_PATCHES:,}")
    return cells


def _patch_modes(
    grid: NDArray[np.int64],
    down: Floats,
    across: Floats,
    mask: ArrayLike | None,
    shift: float,
    length: float | None,
    prefix: str,
    boxes: ArrayLike | None,
) -> list[Mode]:
    if mask is not None and np.shape(mask) != grid.shape:
        raise InputError(f"the mask has shape {np.shape(mask)} but the grid {grid.shape}; make them the same")
    if int(np.count_nonzero(down)) * int(np.count_nonzero(across)) > MOST_PATCH_CELLS:
        raise InputError(f"the patches cover over {MOST_PATCH_CELLS:,} cells; use fewer or narrower ones")
    watched = (grid >= 0) & (True if mask is None else np.asarray(mask, dtype=np.bool_))
    corners = None if boxes is None else np.asarray(boxes, dtype=np.int64)
    modes = []
    for row, column in np.ndindex(len(down), len(across)):
        ys, xs = np.flatnonzero(down[row]), np.flatnonzero(across[column])
        if not len(ys) or not len(xs):
            continue
        window = np.ix_(ys, xs)
        height = np.outer(down[row, ys], across[column, xs])
        height /= height.max()
        if not np.any(watched[window] & (height >= _TOUCH)):
            continue
        present = grid[window] >= 0
        sensors, heights = grid[window][present], height[present]
        scale = shift if length is None else math.copysign(length, shift) / float(np.linalg.norm(heights))
        core = present & (height >= heights.max() / 2)
        if corners is None:
            y, x = np.nonzero(core)
            cover = np.column_stack([xs[x], ys[y], np.ones_like(x), np.ones_like(x)])
        else:
            cover = corners[grid[window][core]]
        order = np.argsort(sensors)
        name = f"{prefix}_r{row}_c{column}"
        modes.append(Mode(name, sensors[order], scale * heights[order], place=_bounds(cover), family=PATCHES))
    if not modes:
        raise InputError("no patch touches the mask; mark the area to watch in it")
    return modes


def _bounds(boxes: NDArray[np.int64]) -> dict[str, int]:
    x, y = boxes[:, :2].min(axis=0).tolist()
    right, bottom = (boxes[:, :2] + boxes[:, 2:]).max(axis=0).tolist()
    return {"x": x, "y": y, "width": right - x, "height": bottom - y}


def _direct_effects(sensors: Sequence[str], edges: Edges, extra: Iterable[str]) -> tuple[list[str], Floats]:
    """The graph's sensors, causes before effects, and the matrix of effect by cause in that order."""
    graph: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(extra, ()))
    for cause, effect in edges:
        graph.add(effect, cause)
    try:
        order = list(graph.static_order())
    except CycleError as error:
        raise InputError(
            f"the causal graph has a loop, {' -> '.join(error.args[1])}; remove a link"
        ) from None
    if unknown := set(order) - set(sensors):
        raise InputError(f"the causal graph names {min(unknown)!r}, which is not a sensor")
    if len(order) > MOST_GRAPH_SENSORS:
        raise InputError(f"the causal graph is over the limit of {MOST_GRAPH_SENSORS:,} sensors")
    position = {name: index for index, name in enumerate(order)}
    direct = np.zeros((len(order), len(order)))
    for (cause, effect), coefficient in edges.items():
        direct[position[effect], position[cause]] = coefficient
    return order, direct


def causal_modes(
    sensors: Sequence[str],
    edges: Edges,
    shift: float = 1.0,
    *,
    roots: Sequence[str] | None = None,
    both_ways: bool = False,
) -> list[Mode]:
    """A mode for each root cause: that sensor moves by `shift`, and the graph carries it downstream.

    Every sensor of the graph is a root cause unless `roots` lists them. Named as in `per_sensor_modes`.
    """
    order, total = _direct_effects(sensors, edges, roots or ())
    for effect in range(len(order)):
        total[effect] = total[effect, :effect] @ total[:effect]
        total[effect, effect] = 1.0
    number = {name: index for index, name in enumerate(sensors)}
    numbers = np.array([number[name] for name in order], dtype=np.int64)
    modes = []
    for root in sorted(order, key=number.__getitem__) if roots is None else roots:
        effects = np.zeros(len(sensors))
        effects[numbers] = total[:, order.index(root)]
        moved = np.flatnonzero(np.abs(effects) > 1e-12)
        for own in per_sensor_modes(sensors, shift, only=[number[root]], both_ways=both_ways):
            modes.append(Mode(own.name, moved, own.shift[0] * effects[moved]))
    return modes


def causal_correlation(sensors: Sequence[str], edges: Edges) -> Floats:
    """The healthy correlation of all sensors that the graph implies, each with noise of its own."""
    order, direct = _direct_effects(sensors, edges, ())
    within = np.eye(len(order))
    for effect, causes in enumerate(direct):
        shared = within[:effect, :effect] @ causes[:effect]
        if (explained := float(causes[:effect] @ shared)) >= 0.9999:
            raise InputError(
                f"the causes of {order[effect]!r} would explain {explained:.0%} of its variance; "
                "coefficients are in standard deviations, so make them smaller"
            )
        within[effect, :effect] = within[:effect, effect] = shared
    numbers = [sensors.index(name) for name in order]
    correlation = np.eye(len(sensors))
    correlation[np.ix_(numbers, numbers)] = within
    return correlation
