"""Regions of the Lexis plane, and what it costs to describe one.

A cost is minus the log of a prior probability: a region must raise the log marginal likelihood by
more than its cost. That allows for the many regions that were looked at.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lexisgrid.engine.arrays import Bools, Floats, Ints
from lexisgrid.engine.edges import Edges

# A straight side pays this, and the log of the number of its positions. The value keeps false jumps
# below one table in a hundred.
SIDE_COST = 2.0
# A free border pays this, and the log of the number of places where it can start.
BORDER_COST = 4.0
# A free border can go on in three ways after each edge, and pays the log of that.
EDGE_COST = 1.1
# Two sides further apart than this share of the years or cohorts would join two unrelated steps.
MOST_BETWEEN_SIDES = 0.8
# Two regions tell of one episode if they share this part of the smaller one's cells, and this part
# of the years that either spans.
SHARED_CELLS, SHARED_YEARS = 0.5, 0.4
# Two regions make one shape only if that fills this share of the box around it.
FILLS_ITS_BOX = 0.4
# A region that spans a single year or cohort is left to the shocks and the cohort effects.
LEAST_WIDTH = {"age": 1, "period": 2, "cohort": 2}

Limits = dict[str, tuple[int, int]]
"""For some time scales, the first level of a box and the level after its last."""


def side_cost(levels: int) -> float:
    """What a straight side pays on a time scale with so many levels."""
    return SIDE_COST + float(np.log(levels))


@dataclass(frozen=True, eq=False)
class Region:
    """Some cells, with the cost of describing them. A box with straight sides has its `limits`."""

    inside: Bools
    cost: float
    limits: Limits | None = None

    @cached_property
    def _key(self) -> tuple[bytes, float]:
        return np.packbits(self.inside).tobytes(), round(self.cost, 6)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Region) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class Plane:
    """The cells, with each one's level on each time scale, and the edges between neighbours.

    `cell` gives the cell of each observation, as the levels of a covariate share the plane.
    """

    levels: Mapping[str, Ints]
    edges: Edges
    cell: Ints
    observed: Bools
    events: Floats

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.edges.size

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of levels of each time scale."""
        return {scale: int(level.max()) + 1 for scale, level in self.levels.items()}

    @cached_property
    def rim(self) -> Bools:
        """The cells on the outside of the table, which have fewer neighbours than the others."""
        neighbours = np.bincount(np.append(self.edges.head, self.edges.tail), minlength=self.size)
        return np.asarray((neighbours < neighbours.max()) | (neighbours.min() == neighbours.max()))

    def within(self, limits: Limits) -> Bools:
        """The cells within these limits."""
        inside = np.ones(self.size, bool)
        for scale, (first, end) in limits.items():
            inside &= (self.levels[scale] >= first) & (self.levels[scale] < end)
        return inside

    def box(self, limits: Limits) -> Region:
        """The region within these limits, without the sides that cut off no observed cell."""
        limits, seen, cost = dict(limits), self.within(limits) & self.observed, 0.0
        for scale in sorted(limits, key=("cohort", "age", "period").index):
            count = self.counts[scale]
            for side, open_end in enumerate((0, count)):
                first, end = limits[scale]
                wider = limits | {scale: (first, open_end) if side else (open_end, end)}
                if (self.within(wider) & self.observed == seen).all():
                    limits = wider
                else:
                    cost += side_cost(count)
        limits = {name: ends for name, ends in limits.items() if ends != (0, self.counts[name])}
        inside = self.within(limits)
        for scale, (first, end) in limits.items():
            others = {name: ends for name, ends in limits.items() if name != scale}
            one_sided = first == 0 or end == self.counts[scale]
            share = self.events[inside].sum() / max(self.events[self.within(others)].sum(), 1e-300)
            cost += float(self.majority_cost(scale, others, one_sided, share))
        return Region(inside, cost, limits)

    def majority_cost(self, scale: str, others: Limits, one_sided: Any, share: Any) -> Any:
        """What a box pays whose one side on this scale keeps this share of its years' events.

        In those years, a rise at most ages fits much as a fall at the others does. The trend should
        follow the majority, so a box that holds it pays for a second side.
        """
        divides_ages = bool(others) if scale == "age" else scale == "cohort" and "period" in others
        return side_cost(self.counts[scale]) * (divides_ages & one_sided & (share > 0.5))

    def bounding_box(self, inside: Bools, scales: tuple[str, ...]) -> Region:
        """The least box on these scales that holds the observed ones of these cells."""
        spanned = {scale: self.levels[scale][inside & self.observed] for scale in scales}
        return self.box({name: (int(x.min()), int(x.max()) + 1) for name, x in spanned.items()})

    def least_box(self, inside: Bools) -> Region | None:
        """The bounding box with the fewest cells, on any two time scales, if it can be a jump."""
        planes = combinations(self.levels, min(len(self.levels), 2))
        least = min((self.bounding_box(inside, x) for x in planes), key=lambda x: x.inside.sum())
        return least if self.is_wide_enough(least.inside) else None

    def other_side(self, region: Region) -> Region | None:
        """If a region is all that lies on one side of a year or cohort, at its ages: the rest."""
        limits = region.limits or {}
        scales = [scale for scale in limits if scale != "age" or len(self.levels) == 1]
        if len(scales) != 1:
            return None
        (first, end), count = limits[scales[0]], self.counts[scales[0]]
        if first > 0 and end < count:
            return None
        limits = limits | {scales[0]: (0, first) if first else (end, count)}
        return Region(self.within(limits), region.cost, limits)

    def other_ages(self, region: Region) -> Region | None:
        """If a box holds the ages on one side of an age, for some time: those on the other side."""
        limits = region.limits or {}
        if "age" not in limits or len(limits) == 1:
            return None
        (first, end), count = limits["age"], self.counts["age"]
        if first > 0 and end < count:
            return None
        return self.box(limits | {"age": (0, first) if first else (end, count)})

    def forwards(self, region: Region) -> Region:
        """A region as it is told: what follows a step, and not what came before it."""
        if region.limits is not None:
            other = self.other_side(region)
            starts = (first for scale, (first, _) in region.limits.items() if scale != "age")
            from_the_start = not any(starts) and (len(self.levels) > 1 or region.inside[0])
            return other if other is not None and from_the_start else region
        time = self.levels["period"]
        first, last = (self.observed & (time == end(time[self.observed])) for end in (min, max))
        if region.inside[first].mean() > 0.5 > region.inside[last].mean():
            return Region(~region.inside, region.cost)
        return region

    def free_form(self, inside: Bools) -> Region:
        """Any cells, which pay for where their border starts and for each of its edges."""
        border = self.border_costs.weight @ (inside[self.edges.head] != inside[self.edges.tail])
        return Region(inside, BORDER_COST + float(np.log(self.size) + border))

    @cached_property
    def border_costs(self) -> Edges:
        """The edges, weighted by what each costs on a free border."""
        edges = self.edges
        seen = self.observed[edges.head] | self.observed[edges.tail]
        weight: Floats = EDGE_COST * np.where(seen, 1.0, 0.01)
        return Edges(edges.size, edges.head, edges.tail, weight)

    def is_wide_enough(self, inside: Bools) -> bool:
        """Whether these cells, and the others, may be told apart as a jump."""
        seen = inside & self.observed
        if not seen.any() or (seen == self.observed).all():
            return False
        for scale in set(self.levels) - {"age"}:
            own, every = self.levels[scale][seen], self.levels[scale][self.observed]
            between = every.min() < own.min() and own.max() < every.max()
            if between and np.ptp(own) > MOST_BETWEEN_SIDES * np.ptp(every):
                return False
        # A step in age that holds in all years belongs to the age curve.
        if "age" in self.levels and len(self.levels) > 1:
            ages = self.levels["age"]
            if not np.isin(ages[self.observed & ~inside], ages[seen]).any():
                return False
        return self._spans_enough(seen) and self._spans_enough(self.observed & ~inside)

    def _spans_enough(self, cells: Bools) -> bool:
        for scale, level in self.levels.items():
            # A step needs a trend before it, which two years cannot tell from chance.
            least = LEAST_WIDTH[scale] + (scale == "period" and level[cells].min() == 0)
            if np.ptp(level[cells]) + 1 < min(least, self.counts[scale]):
                return False
        return True

    def same_episode(self, one: Region, other: Region) -> bool:
        """Whether two regions overlap widely, and start and end at about the same time.

        The weaker would then only refine the shape of the stronger, as of a war over age.
        """
        if "period" not in self.levels or self.other_side(one) or self.other_side(other):
            return False  # a step has no end, and anything may happen before or after it
        a, b = one.inside & self.observed, other.inside & self.observed
        if (a & b).sum() < SHARED_CELLS * min(a.sum(), b.sum()):
            return False
        years = [np.unique(self.levels["period"][cells]) for cells in (a, b)]
        first, last = self.levels["period"][self.observed].min(), self.counts["period"] - 1
        if all(own[0] == first or own[-1] == last for own in years):
            return False
        return bool(
            np.isin(years[0], years[1]).sum() >= SHARED_YEARS * np.union1d(years[0], years[1]).size
        )

    def make_one_shape(self, one: Region, other: Region, joined: Bools) -> bool:
        """Whether the sides of two regions may describe these cells as one, as they do an L.

        A step at all ages, or two strips that merely meet, are events of their own.
        """
        if len(self.levels) < 2 or any(len(x.limits or self.levels) < 2 for x in (one, other)):
            return False
        box = self.least_box(joined)
        return box is not None and bool(joined.sum() >= FILLS_ITS_BOX * box.inside.sum())

    def pieces(self, inside: Bools) -> Ints:
        """The connected pieces of these cells and of the others."""
        head, tail = self.edges.head, self.edges.tail
        kept = np.flatnonzero(inside[head] == inside[tail])
        graph = sparse.coo_array((np.ones(kept.size), (head[kept], tail[kept])), (self.size,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    def touch(self, one: Bools, other: Bools) -> bool:
        """Whether two sets of cells overlap or are neighbours."""
        head, tail = self.edges.head, self.edges.tail
        return bool((one[head] & other[tail]).any() or (one[tail] & other[head]).any())
