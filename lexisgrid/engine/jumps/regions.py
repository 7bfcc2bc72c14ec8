"""Regions of the Lexis plane, and what it costs to describe one.

A cost is minus the log of a prior probability: a region must raise the log marginal likelihood by
more than its cost. That allows for the many regions that were looked at.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lexisgrid.engine.arrays import Bools, Floats, Ints, group_sum
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.jumps.timings import LEAST_SIDE, Timing

# A straight side pays this, and the log of the number of its positions. Programmes and codes have
# ages and dates, and a side between two cohorts is far more often a misreading.
SIDE_COSTS = {"age": 0.5, "period": 0.0, "cohort": 5.0}
# A free border pays this, and the log of the number of places where it can start.
BORDER_COST = 4.0
# A free border can go on in three ways after each edge, and pays the log of that.
EDGE_COST = 1.1
# A strip of fewer years of age or of birth is left to the effects of single ages and cohorts.
NARROWEST_STRIP = 3.0
# One of fewer years of age than this is mostly the flank of a hump that moves, and pays more.
NARROW_STRIP, NARROW_COST = 5.0, 8.0

Limits = dict[str, tuple[int, int]]
"""For some time scales, the first level of a box and the level after its last."""


@dataclass(frozen=True, eq=False)
class Region:
    """Each cell's `share` of a log ratio, and the cost of describing that.

    A box with straight sides has its `limits`. The share is 1 inside, unless it rises over an
    `onset` of several periods.
    """

    share: Floats
    cost: float
    limits: Limits | None = None
    onset: int = 1

    @cached_property
    def inside(self) -> Bools:
        """The region's cells."""
        return self.share > 0

    @property
    def is_band(self) -> bool:
        """Whether it is a box that no cohort bounds."""
        return self.limits is not None and "cohort" not in self.limits

    @cached_property
    def _key(self) -> tuple[bytes, int, float]:
        return np.packbits(self.inside).tobytes(), self.onset, round(self.cost, 6)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Region) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class Plane:
    """The cells, with each one's level on each time scale, and the edges between neighbours.

    `years` has the value of each level. `cell` gives the cell of each observation, as the levels
    of a covariate share the plane.
    """

    levels: Mapping[str, Ints]
    years: Mapping[str, Floats]
    edges: Edges
    cell: Ints
    observed: Bools
    events: Floats

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.edges.size

    @property
    def time(self) -> str:
        """The scale along which things change: the period, or else the only one."""
        return "period" if "period" in self.levels else next(iter(self.levels))

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of levels of each time scale."""
        return {scale: years.size for scale, years in self.years.items()}

    @cached_property
    def step(self) -> dict[str, float]:
        """The usual number of years from one level of each time scale to the next."""
        return {scale: float(np.median(np.diff(years))) for scale, years in self.years.items()}

    @cached_property
    def narrowest(self) -> dict[str, int]:
        """The fewest levels of each time scale that a region spans."""
        strips = {scale: int(np.ceil(NARROWEST_STRIP / x - 1e-6)) for scale, x in self.step.items()}
        return strips | {self.time: 2}

    @cached_property
    def row(self) -> Ints:
        """Each cell's age, or 0 if there is only one time scale."""
        return self.levels["age"] if len(self.levels) > 1 else np.zeros(self.size, np.intp)

    def by_age_and_time(self, values: Floats | Bools) -> Floats:
        """The sums of the cells' values in each `row` and at each time."""
        shape = int(self.row.max()) + 1, self.counts[self.time]
        place = self.row * shape[1] + self.levels[self.time]
        return group_sum(place, values.astype(np.float64), shape[0] * shape[1]).reshape(shape)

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

    def side_cost(self, scale: str) -> float:
        """What a straight side pays on this time scale."""
        return SIDE_COSTS[scale] + float(np.log(self.counts[scale]))

    def box(self, limits: Limits) -> Region:
        """The region within these limits, without the sides that cut off no observed cell."""
        limits, seen, cost = dict(limits), (self.within(limits) & self.observed).sum(), 0.0
        for scale in sorted(limits, key=("cohort", "age", "period").index):
            for side, open_end in enumerate((0, self.counts[scale])):
                first, end = limits[scale]
                if limits[scale][side] == open_end:
                    continue
                wider = limits | {scale: (first, open_end) if side else (open_end, end)}
                if (self.within(wider) & self.observed).sum() == seen:
                    limits = wider
                else:
                    cost += self.side_cost(scale)
        limits = {name: ends for name, ends in limits.items() if ends != (0, self.counts[name])}
        inside = self.within(limits)
        return Region(inside.astype(np.float64), cost + self._narrowness(inside), limits)

    def _narrowness(self, inside: Bools) -> float:
        """What these cells pay for being a narrow strip of ages."""
        rows = self.row[inside]
        if not (rows.size and (count := np.ptp(rows) + 1) <= self.row.max()):
            return 0.0
        return NARROW_COST if count * self.step["age"] < NARROW_STRIP - 1e-6 else 0.0

    def timed(self, ages: tuple[int, int] | None, timing: Timing) -> Region:
        """The box of these ages in which a change has this timing. An onset pays for its length."""
        box = self.box({self.time: (timing.start, timing.end)} | ({"age": ages} if ages else {}))
        share = box.share * timing.shape(self.counts[self.time])[self.levels[self.time]]
        return Region(share, box.cost + np.log(timing.onset), box.limits, timing.onset)

    def bounding_box(self, inside: Bools, scales: tuple[str, ...]) -> Region:
        """The least box on these scales that holds the observed ones of these cells."""
        spanned = {scale: self.levels[scale][inside & self.observed] for scale in scales}
        return self.box({name: (int(x.min()), int(x.max()) + 1) for name, x in spanned.items()})

    def least_box(self, inside: Bools) -> Region:
        """The bounding box with the fewest cells, on any two time scales."""
        boxes = (self.bounding_box(inside, scales) for scales in combinations(self.levels, 2))
        return min(boxes, key=lambda box: box.inside.sum())

    def free_form(self, inside: Bools) -> Region:
        """Any cells, which pay for where their border starts and for each of its edges."""
        border = self.border_costs.weight @ (inside[self.edges.head] != inside[self.edges.tail])
        cost = BORDER_COST + float(np.log(self.size) + border) + self._narrowness(inside)
        return Region(inside.astype(np.float64), cost)

    @cached_property
    def border_costs(self) -> Edges:
        """The edges, weighted by what each costs on a free border."""
        edges = self.edges
        seen = self.observed[edges.head] | self.observed[edges.tail]
        weight: Floats = EDGE_COST * np.where(seen, 1.0, 0.01)
        return Edges(edges.size, edges.head, edges.tail, weight)

    def starts(self, inside: Bools) -> Ints:
        """For each `row`, the first time inside, or −1 if too few periods show what came before."""
        there = self.by_age_and_time(inside & self.observed) > 0
        first = there.argmax(axis=1)
        return np.where(there.any(axis=1) & (first >= self._first_observed + LEAST_SIDE), first, -1)

    @cached_property
    def _first_observed(self) -> Ints:
        return np.asarray((self.by_age_and_time(self.observed) > 0).argmax(axis=1))

    def can_jump(self, inside: Bools) -> bool:
        """Whether these cells are more than a strip, and mostly begin within the table's years.

        What holds from the first year belongs to the age curve, or is told by what follows it.
        """
        seen = inside & self.observed
        if not seen.any():
            return False
        if any(np.ptp(self.levels[x][seen]) + 1 < least for x, least in self.narrowest.items()):
            return False
        begins = (self.starts(inside) >= 0)[self.row]
        return bool(
            self.events[seen & begins].sum() >= 0.5 * self.events[seen].sum() and begins.any()
        )

    def ends(self, region: Region) -> bool:
        """Whether most of a region is over before the table's last year."""
        last = self.levels[self.time] == self.counts[self.time] - 1
        return bool(np.isin(self.row, self.row[region.inside & last])[region.inside].mean() < 0.5)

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
