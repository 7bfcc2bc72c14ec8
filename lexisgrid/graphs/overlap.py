"""The areas that the cells of two grids share on the Lexis plane.

Every cell, and every intersection of two, is the set of points between two ages, two periods and
two cohorts. Its area has a closed form, which is the same in all three planes.
"""

from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import AXES, TOLERANCE, Floats, Grid, Rectangles, Triangles, closed

Extents = dict[str, tuple[Floats, Floats]]


def overlap(source: Grid, target: Grid) -> sparse.csr_array:
    """The area, or length, that each cell of `target` (a row) shares with each of `source`.

    An open interval counts as wide as the one before it.
    """
    mine = _extents(source)
    if unknown := [axis for axis in target.breaks if axis not in mine]:
        raise LexisGridError(f"Cells by {listing(source.dims)} do not tell {listing(unknown)}.")
    old: Any = np.arange(prod(source.shape))
    new = np.zeros_like(old)
    for axis, ends in target.breaks.items():
        breaks, (low, high) = closed(ends), mine[axis]
        first = np.searchsorted(breaks[1:], low[old] + TOLERANCE)
        count = np.maximum(np.searchsorted(breaks[:-1], high[old] - TOLERANCE) - first, 0)
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        old, new = old.repeat(count), (new * (breaks.size - 1) + first).repeat(count) + within
    if isinstance(target, Triangles):
        old, new = old.repeat(2), (2 * new[:, None] + [0, 1]).ravel()
    shared = {axis: (low[old], high[old]) for axis, (low, high) in mine.items()}
    for axis, (low, high) in _extents(target).items():
        shared[axis] = np.maximum(shared[axis][0], low[new]), np.minimum(shared[axis][1], high[new])
    area = _area(shared)
    kept = area > TOLERANCE * _area(mine)[old]
    shape = prod(target.shape), prod(source.shape)
    return sparse.csr_array((area[kept], (new[kept], old[kept])), shape)


def areas(grid: Grid) -> Floats:
    """The area, or length, of each cell, as `overlap` counts it."""
    return _area(_extents(grid))


def _extents(grid: Grid) -> Extents:
    """The flat, finite extents. The "lower" part of an open age group is its whole square."""
    breaks = {axis: closed(ends) for axis, ends in grid.breaks.items()}
    kind = Triangles if isinstance(grid, Triangles) else Rectangles
    extents = kind(**breaks).extents()  # type: ignore[arg-type]
    if isinstance(grid, Triangles) and grid.open:
        low, high = extents["cohort"]
        low[-1, :, 0] = high[-1, :, 1] = low[-1, :, 1]
    return {axis: (low.ravel(), high.ravel()) for axis, (low, high) in extents.items()}


def _area(extents: Extents) -> Floats:
    if len(extents) == 1:
        ((low, high),) = extents.values()
        return np.maximum(high - low, 0)
    age, period, cohort = (extents[axis] for axis in AXES)
    tall, wide = (np.maximum(high - low, 0) for low, high in (age, cohort))

    def before(date: Floats) -> Floats:
        reach = np.clip(date - age[0] - cohort[0], 0, tall + wide)
        corners = np.maximum(reach - tall, 0) ** 2 + np.maximum(reach - wide, 0) ** 2
        return np.asarray(reach**2 - corners) / 2

    return np.maximum(before(period[1]) - before(period[0]), 0)
