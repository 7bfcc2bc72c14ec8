"""Revising a set of regions, while the terms' strengths and the cells' weights are held."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.jumps.boxes import best_on_one_scale, move_sides, scan
from lexisgrid.engine.jumps.free_borders import with_free_border
from lexisgrid.engine.jumps.regions import Plane, Region
from lexisgrid.engine.jumps.scores import Candidate, Linearised, Scores

# So many boxes of a scan have their sides moved.
STARTS = 3
# A region is replaced only by one that is better by this much.
BETTER = 0.5
# Large jumps distort the strengths. So those weaker than this share of the first wait for a refit.
WEAKER = 0.1
# A jump keeps at least this share of its log ratio in the strict fit.
LASTING = 0.5
# A region whose evidence falls short by less than this is worth a full refit.
NEAR_MISS = 6.0


class Search:
    """Regions, and the moves that improve them.

    `strict` gives the fit with stiffer smooth terms, and with any effects of single ages set free.
    A real jump still shows in it. `least` is the least log ratio of a jump.
    """

    def __init__(
        self,
        plane: Plane,
        fit: Linearised,
        strict: Callable[[], Linearised],
        regions: Sequence[Region],
        least: float,
    ) -> None:
        self.plane, self.fit, self.strict, self.least = plane, fit, strict, least
        self.regions = list(regions)
        self._cohort_steps = True
        self._missed: list[Region] = []
        self._kept_apart: set[tuple[Region, Region]] = set()

    def evidence(self, regions: Sequence[Region] | None = None) -> Floats:
        """Each region's log Bayes factor less its cost, given the others; by default the chosen."""
        regions = self.regions if regions is None else regions
        return np.array([self._evidence(own, _without(regions, own)) for own in regions])

    def revise(self, most: int, *, cohort_steps: bool = True) -> None:
        """Move, merge and drop the regions, and then add new ones until there are `most`.

        Without `cohort_steps`, none is added whose only side lies between two cohorts.
        """
        self._cohort_steps = cohort_steps
        self.drop_failing()
        for place, own in enumerate(self.regions):
            others = _without(self.regions, own)
            better = self._improved(self.fit.beside(others), own)
            gained = self._evidence(better, others) - self._evidence(own, others)
            if gained > BETTER and self._is_a_jump(better, others):
                self.regions[place] = better
        self._merge()
        if self._add(most):
            self._merge()
        self.drop_failing()

    def near_misses(self) -> list[Region]:
        """After a revision, the regions left out that a refit may yet favour, the likeliest first.

        The other terms' strengths have adapted to a jump that is not in the model, and hide part of
        it. That holds above all for a step at all ages, which therefore comes first.
        """
        scores = self.fit.beside(self.regions)
        steps = (best_on_one_scale(self.plane, scores, scale) for scale in ("period", "cohort"))
        found = dict.fromkeys(x for x in (*steps, *self._missed) if x and self._may_join(x))
        evidence = {region: self._evidence(region, self.regions) for region in found}
        near = [region for region in found if evidence[region] > -NEAR_MISS]
        return sorted(near, key=lambda x: (list(x.limits or ()) != ["period"], -evidence[x]))

    def _evidence(self, region: Region, others: Sequence[Region]) -> float:
        return self.fit.beside(others).evidence(self.fit.candidate(region))

    def _is_a_jump(self, region: Region, others: Sequence[Region]) -> bool:
        """Whether a region is large enough, and more than a flaw of the trend or the age curve."""
        log_ratio = self.fit.log_ratio(region, others)
        if abs(log_ratio) < self.least:
            return False
        strict = self.strict()
        evidence = strict.beside(others).evidence(strict.candidate(region))
        return strict.log_ratio(region, others) / log_ratio > LASTING and evidence > -NEAR_MISS

    def _is_new(self, region: Region) -> bool:
        return not any(self.plane.same_episode(region, other) for other in self.regions)

    def _may_join(self, region: Region) -> bool:
        is_cohort_step = [*(region.limits or ())] == ["cohort"] and self.plane.other_side(region)
        if is_cohort_step and not self._cohort_steps:
            return False
        return self._is_new(region) and self._is_a_jump(region, self.regions)

    def drop_failing(self) -> None:
        """Drop the weaker of two regions that tell of one episode, and then those that fail."""
        before, self.regions = self.regions, []
        for region in sorted(before, key=lambda x: -self._evidence(x, [])):
            if self._is_new(region):
                self.regions.append(region)
        self.regions.sort(key=before.index)
        while self.regions:
            evidence = self.evidence()
            passes = [self._is_a_jump(own, _without(self.regions, own)) for own in self.regions]
            failing = np.flatnonzero((evidence < 0) | ~np.array(passes))
            if not failing.size:
                break
            del self.regions[failing[evidence[failing].argmin()]]

    def _add(self, most: int) -> bool:
        first = 0.0
        while (count := len(self.regions)) < most:
            scores = self.fit.beside(self.regions)
            for start in scan(self.plane, scores, STARTS, self._may_join, self.least):
                found = self._improved(scores, start)
                found = found if self._may_join(found) else start
                if not self._may_join(found):  # another start has taken its place
                    continue
                evidence = scores.evidence(self.fit.candidate(found))
                if evidence > WEAKER * first and len(self.regions) < most:
                    first = first or evidence
                    self.regions.append(found)
                    scores = self.fit.beside(self.regions)
                else:
                    self._missed.append(found)
            if len(self.regions) == count:
                break
        return first > 0

    def _merge(self) -> None:
        """Replace two regions that touch by one, while that is better."""
        for first, second in combinations(self.regions, 2):
            if (first, second) in self._kept_apart:
                continue
            self._kept_apart.add((first, second))
            if self.plane.touch(first.inside, second.inside) and (
                merged := self._merged(first, second)
            ):
                self.regions = [merged if x == first else x for x in _without(self.regions, second)]
                return self._merge()
        return None

    def _merged(self, first: Region, second: Region) -> Region | None:
        """The region that serves better than these two: their union, overlap or difference."""
        others = _without(self.regions, first, second)
        scores, a, b = self.fit.beside(others), first.inside, second.inside
        one, other = self.fit.candidate(first), self.fit.candidate(second)
        # The indicators' responses add up, so all four ways to join them take one solve.
        both = self.fit.candidate(Region(a & b, 0.0)).response
        ways = [
            Candidate(Region(inside, 0.0), response)
            for inside, response in (
                (a | b, one.response + other.response - both),
                (a & ~b, one.response - both),
                (b & ~a, other.response - both),
                (a & b, both),
            )
            if (inside != a).any() and (inside != b).any() and self.plane.is_wide_enough(inside)
        ]
        best = max(ways, key=scores.evidence, default=None)
        alone = max(scores.evidence(x) + x.region.cost for x in (one, other))
        if best is None or scores.evidence(best) < alone:
            return None
        merged = self._improved(scores, self.plane.free_form(best.region.inside))
        if len(self.plane.levels) < 2 and merged.limits is None:
            return None
        if self.plane.make_one_shape(first, second, best.region.inside):
            composed = Region(best.region.inside, first.cost + second.cost)
            merged = max((merged, composed), key=lambda x: scores.evidence(self.fit.candidate(x)))
        apart = scores.evidence(one) + self._evidence(second, [*others, first])
        return merged if self._evidence(merged, others) > apart else None

    def _improved(self, scores: Scores, start: Region) -> Region:
        """The best of a region as it is, as a box, and with a free border."""

        def evidence(region: Region) -> float:
            return scores.evidence(self.fit.candidate(region))

        plane = self.plane
        best = start
        if (
            box := start if start.limits is not None else plane.least_box(start.inside)
        ) is not None:
            box = move_sides(plane, scores, box)
            moved = (move_sides(plane, scores, other) for other in self._other_readings(box))
            best = max((box, *moved), key=evidence)
            if start.limits is not None or len(plane.levels) > 1:  # a line has no free forms
                best = max((start, best), key=evidence)
        border = plane.free_form(best.inside).cost
        if len(plane.levels) < 2 or evidence(best) + best.cost < 0.5 * border:
            return best
        return max((best, with_free_border(plane, self.fit, scores, best)), key=evidence)

    def _other_readings(self, box: Region) -> Iterator[Region]:
        """Boxes that may fit as well as this one, but which moving its sides cannot reach."""
        assert box.limits is not None
        others = [self.plane.other_ages(box)]
        if "age" in box.limits:
            others.append(self.plane.other_side(box))
        if "cohort" in box.limits and len(box.limits) > 1:
            others.append(self.plane.bounding_box(box.inside, ("age", "period")))
        yield from (x for x in others if x is not None and self.plane.is_wide_enough(x.inside))


def _without(regions: Sequence[Region], *left_out: Region) -> list[Region]:
    return [region for region in regions if region not in left_out]
