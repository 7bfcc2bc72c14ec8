"""The areas that the cells of two grids share on the Lexis plane.

Every cell, and every intersection of two, is the set of points between two ages, two periods and
two cohorts. Its area has a closed form, which is the same in all three planes.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import AXES, TOLERANCE, Floats, Grid, Triangles, closed

Extents = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class Overlap:
    """The area, or length, that each new cell (a row) shares with each old one, and their own."""

    shared: sparse.csr_array
    old: Floats
    new: Floats

    def shares(self) -> sparse.csr_array:
        """The share of each old cell that lies in each new one."""
        scale = sparse.diags_array(1 / np.where(self.old > 0, self.old, 1))
        return sparse.csr_array(self.shared @ scale)

    def covered(self) -> NDArray[np.bool_]:
        """Which new cells lie wholly in old ones."""
        return np.asarray(self.shared.sum(axis=1) > (1 - 1e-6) * self.new)


def overlap(source: Grid, target: Grid) -> Overlap:
    """Lay the cells of `target` over those of `source`.

    An open interval is as wide as the one before it, or reaches as far as the other grid.
    """
    far = {
        axis: max(
            (closed(g.breaks[axis])[-1] for g in (source, target) if axis in g.breaks), default=0
        )
        for axis in AXES
    }
    mine, theirs = _extents(source, far), _extents(target, far)
    if unknown := [axis for axis in target.breaks if axis not in mine]:
        raise LexisGridError(f"Cells by {listing(source.dims)} do not tell {listing(unknown)}.")
    old: Any = np.arange(prod(source.shape))
    new = np.zeros_like(old)
    for axis, ends in target.breaks.items():
        breaks, (low, high) = np.minimum(ends, far[axis]), mine[axis]
        first = np.searchsorted(breaks[1:], low[old] + TOLERANCE)
        count = np.maximum(np.searchsorted(breaks[:-1], high[old] - TOLERANCE) - first, 0)
        within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        old, new = old.repeat(count), (new * (breaks.size - 1) + first).repeat(count) + within
    if isinstance(target, Triangles):
        old, new = old.repeat(2), (2 * new[:, None] + [0, 1]).ravel()
    shared = {axis: (low[old], high[old]) for axis, (low, high) in mine.items()}
    for axis, (low, high) in theirs.items():
        shared[axis] = np.maximum(shared[axis][0], low[new]), np.minimum(shared[axis][1], high[new])
    area, whole = _area(shared), _area(mine)
    kept = area > TOLERANCE * whole[old]
    matrix = sparse.csr_array(
        (area[kept], (new[kept], old[kept])), (prod(target.shape), whole.size)
    )
    return Overlap(matrix, whole, _area(theirs))


def all_scales(times: dict[str, Floats]) -> dict[str, Floats]:
    """The times of points, with the third time scale if two are known."""
    if len(times) != 2:
        return times
    if "period" not in times:
        return times | {"period": times["age"] + times["cohort"]}
    known, third = ("age", "cohort") if "age" in times else ("cohort", "age")
    return times | {third: times["period"] - times[known]}


def _extents(grid: Grid, far: dict[str, float]) -> Extents:
    """The flat extents, with open intervals ending at `far`."""
    extents = grid.extents()
    low = {axis: ends[0] for axis, ends in extents.items()}
    high = {a: np.minimum(x[1], far[a]) if a in grid.breaks else x[1] for a, x in extents.items()}
    if isinstance(grid, Triangles) and grid.open:  # the "lower" part is the whole open group
        high["age"][-1, :, 1] = low["age"][-1, :, 1]
    if len(extents) == 3:
        for axis, other in (("age", "cohort"), ("cohort", "age")):
            low[axis] = np.maximum(low[axis], low["period"] - high[other])
            high[axis] = np.minimum(high[axis], high["period"] - low[other])
        high["period"] = np.minimum(high["period"], high["age"] + high["cohort"])
    return {axis: (low[axis].ravel(), high[axis].ravel()) for axis in extents}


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
