"""Cells drawn in their true shapes, and the borders between their segments."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.tri import Triangulation

from lexisgrid.engine.arrays import Floats
from lexisgrid.graphs.grids import Grid, Triangles, closed


def draw_cells(
    ax: Axes, grid: Grid, values: Floats, segment: Floats | None, **style: Any
) -> Collection:
    """Colour the cells, with the grid's first axis upwards. NaN is left blank."""
    y, x = (closed(breaks) for breaks in grid.breaks.values())
    corner = np.stack(np.meshgrid(x, y), axis=-1)
    if isinstance(grid, Triangles):
        if grid.open:  # an open age group is not split
            values, segment = _filled_top(values), None if segment is None else _filled_top(segment)
        k = np.arange(y.size * x.size).reshape(y.size, x.size)
        lower, upper = [k[:-1, :-1], k[:-1, 1:], k[1:, 1:]], [k[:-1, :-1], k[1:, 1:], k[1:, :-1]]
        shapes = np.stack([np.stack(lower, -1), np.stack(upper, -1)], axis=2).reshape(-1, 3)
        triangles = Triangulation(corner[..., 0].ravel(), corner[..., 1].ravel(), shapes)
        mesh: Collection = ax.tripcolor(triangles, facecolors=values.ravel(), **style)
    else:
        mesh = ax.pcolormesh(x, y, values, **style)
    mesh.set_rasterized(values.size > 2000)
    if segment is not None:
        # On rectangles the "lower" and the "upper" part of a cell are the same.
        low, up = np.moveaxis(np.atleast_3d(segment), -1, 0)[[0, -1]]
        sides = [
            (up[:-1] - low[1:], corner[1:-1, :-1], corner[1:-1, 1:]),
            (low[:, :-1] - up[:, 1:], corner[:-1, 1:-1], corner[1:, 1:-1]),
            (low - up, corner[:-1, :-1], corner[1:, 1:]),
        ]
        lines = np.concatenate([np.stack([a, b], axis=2)[abs(gap) > 0] for gap, a, b in sides])
        ax.add_collection(LineCollection(list(lines), colors="k", linewidths=0.7, capstyle="round"))
    vertical, horizontal = (axis.capitalize() for axis in grid.breaks)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=horizontal, ylabel=vertical)
    for axis, ends in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.get_major_locator().set_params(integer=np.ptp(ends) > 2, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
    return mesh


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
