"""Cells drawn in their true shapes, and the borders between their segments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.tri import Triangulation

from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import AXES, Grid, Triangles, closed
from lexisgrid.graphs.overlap import all_scales

Plane = Sequence[str] | None


def draw_cells(
    ax: Axes, grid: Grid, plane: Plane, values: Floats, segment: Floats | None, **style: Any
) -> Collection:
    """Colour the cells, which are parallelograms in a plane not their own. NaN is left blank."""
    corner = corners(grid, plane)
    if isinstance(grid, Triangles):
        if grid.open:  # an open age group is not split
            values, segment = _filled_top(values), None if segment is None else _filled_top(segment)
        k = np.arange(corner[..., 0].size).reshape(corner.shape[:2])
        lower, upper = [k[:-1, :-1], k[:-1, 1:], k[1:, 1:]], [k[:-1, :-1], k[1:, 1:], k[1:, :-1]]
        shapes = np.stack([np.stack(lower, -1), np.stack(upper, -1)], axis=2).reshape(-1, 3)
        triangles = Triangulation(corner[..., 0].ravel(), corner[..., 1].ravel(), shapes)
        mesh: Collection = ax.tripcolor(triangles, facecolors=values.ravel(), **style)
    else:
        mesh = ax.pcolormesh(corner[..., 0], corner[..., 1], values, **style)
    mesh.set_rasterized(values.size > 2000)
    if segment is not None:
        lines = _sides(corner, np.atleast_3d(segment))
        ax.add_collection(LineCollection(lines, colors="k", linewidths=0.7, capstyle="round"))
    _frame(ax, grid, plane, ~np.isnan(values))
    return mesh


def corners(grid: Grid, plane: Plane) -> Floats:
    """The horizontal and vertical place of each crossing of two breaks."""
    breaks = np.meshgrid(*(closed(ends) for ends in grid.breaks.values()), indexing="ij")
    times = all_scales(dict(zip(grid.breaks, breaks, strict=True)))
    return np.stack([times[axis] for axis in _axes(grid, plane)], axis=-1)


def _sides(corner: Floats, segment: Floats) -> list[Floats]:
    """The ends of each side between two segments. On rectangles the last axis has length one."""
    low, up = np.moveaxis(segment, -1, 0)[[0, -1]]
    every = [
        (up[:-1] - low[1:], corner[1:-1, :-1], corner[1:-1, 1:]),
        (low[:, :-1] - up[:, 1:], corner[:-1, 1:-1], corner[1:, 1:-1]),
        (low - up, corner[:-1, :-1], corner[1:, 1:]),
    ]
    return [line for gap, a, b in every for line in np.stack([a, b], axis=2)[abs(gap) > 0]]


def _frame(ax: Axes, grid: Grid, plane: Plane, drawn: Bools) -> None:
    """Label the axes, and fit them to the grid; or in another plane, to the cells drawn."""
    names, points = _axes(grid, plane), corners(grid, plane)
    if set(names) != set(grid.breaks) and drawn.any():
        row, column = np.nonzero(np.atleast_3d(drawn).any(axis=2))
        points = points[row[:, None] + [0, 0, 1, 1], column[:, None] + [0, 1, 0, 1]]
    x, y = ((values.min(), values.max()) for values in np.moveaxis(points, -1, 0))
    ax.set(xlim=x, ylim=y, xlabel=names[0].capitalize(), ylabel=names[1].capitalize())
    for axis, ends in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.get_major_locator().set_params(integer=np.ptp(ends) > 2, steps=[1, 2, 5, 10])  # type: ignore[call-arg]


def _axes(grid: Grid, plane: Plane) -> list[str]:
    if plane is None:
        return list(grid.breaks)[::-1]
    if not isinstance(plane, list | tuple) or len(plane) != 2 or len({*plane} & {*AXES}) != 2:
        raise LexisGridError(
            f"plane must be two of age, period and cohort, the horizontal first; got {plane!r}."
        )
    return list(plane)


def draw_ranked(ax: Axes, grid: Grid, values: Floats, name: str, **style: Any) -> Collection:
    """A row for each label of the first dimension, ranked by its mean; a column for each cell."""
    rows = np.ma.masked_invalid(values.reshape(len(values), -1))
    axis, *inner = grid.dims
    breaks, within = closed(grid.breaks[axis]), rows.shape[1] // grid.shape[0]
    x = np.interp(np.arange(rows.shape[1] + 1) / within, np.arange(breaks.size), breaks)
    detail = f" (within each: {' and '.join(inner)})" if inner else ""
    ax.set(xlabel=axis.capitalize() + detail, ylabel=f"{name}, ranked")
    order = rows.mean(axis=1).argsort()
    return ax.pcolormesh(x, np.arange(len(rows) + 1), rows[order], rasterized=True, **style)


def _filled_top(values: Floats) -> Floats:
    values = values.copy()
    values[-1, :, 1] = values[-1, :, 0]
    return values
