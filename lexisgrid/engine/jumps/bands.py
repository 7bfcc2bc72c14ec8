"""The search for changes that show over time, in the raw rates of some band of ages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lexisgrid.engine.arrays import Floats, Ints, sums_from_zero
from lexisgrid.engine.jumps.series import Series, likelihood_ratio, log_ratios
from lexisgrid.engine.jumps.timings import ChangeKind, Timing, Timings

# Nobody would call a smaller change of the log rate a jump or a shock.
LEAST_CHANGE = 0.05
# The jumps of real registers are seldom that small, while years that wander often make such steps.
# So a lasting change pays up to this much more, and the less the nearer it comes to a usual size.
SLIGHT_COST, USUAL_CHANGE = 4.0, 0.3
MOST_CHANGES = 30
# Bands are made of groups of ages that span so many years, and hold so many events in all.
GROUP_YEARS, FEWEST_EVENTS = 5.0, 20
# Statistics are often published for children, young adults, the middle-aged and the old.
BROAD_AGES = (15, 40, 65)
# Neighbouring bands overlap, so a side pays only this share of the log of the number of groups.
SIDE_SHARE = 0.6
# So many bands, and so many timings of each kind, are tested exactly after the first ranking.
EXAMINED = 4
# One change can hide another by making the band seem rough. So the search goes on for two steps
# past a change whose evidence falls short by less than this.
NEAR_MISS = 3.0
# A change whose band and time are known from other evidence pays only this, and this much more at
# another time near that.
HINTED_COST, OTHER_TIMING = 4.5, 1.0
# A change with the timing of one at other ages pays only this for it.
FOLLOWING_COST = 3.0
# A leap of these multiples of a band's usual change is worth this much evidence. It becomes plain
# at about four, and the likelihood underrates it if other years leap too, as with influenza.
PLAIN_LEAP, PLAIN_EVIDENCE = (3.7, 4.1, 7.0), (0.0, 4.5, 8.0)
# The usual change of a short series is itself unsure, so that evidence grows between these lengths.
PLAIN_PERIODS = (10, 25)
# A step in the middle of a period shows in two.
SUDDEN_PERIODS = 2
# Within its band, a change may differ from age to age by this share of its log ratio.
UNEVENNESS = 0.25

Band = tuple[int, int]
"""The first of some ages, and the one after the last."""


@dataclass(frozen=True)
class Change:
    """The rate in a band of ages is multiplied by exp(log_ratio · the timing's shape).

    The log ratio has a `variance` at this timing, and `timing_variance` more as others fit too.
    A change `follows` one at other ages if it has taken its timing from that.
    """

    band: Band
    timing: Timing
    evidence: float
    log_ratio: float
    variance: float = np.inf
    timing_variance: float = 0.0
    follows: bool = False

    def meets(self, band: Band) -> bool:
        """Whether the two bands share an age."""
        return self.band[0] < band[1] and band[0] < self.band[1]


class BandSearch:
    """Stepwise selection among all timings in all bands.

    `events` and `expected` are by age and period, and `ages` are the lower limits in years.
    """

    def __init__(self, events: Floats, expected: Floats, ages: Floats, timings: Timings) -> None:
        self.ages, self.timings = ages, timings
        self._by_age = log_ratios(events, expected)
        self._sums = sums_from_zero(events.T).T, sums_from_zero(expected.T).T
        group = np.floor((ages - ages[0]) / GROUP_YEARS + 1e-6)
        self._cuts = np.append(np.unique(group, return_index=True)[1], ages.size)
        self._side_cost = SIDE_SHARE * float(np.log(max(self._cuts.size - 1, 2)))
        self._hints: Sequence[tuple[Band, Timing]] = ()
        self._ranked: dict[tuple[Band, frozenset[Timing]], tuple[Series, Floats]] = {}

    def find(self, hints: Sequence[tuple[Band, Timing]] = ()) -> list[Change]:
        """The changes whose evidence is positive, given each other.

        `hints` are bands that are known to part from their neighbours, at about these times.
        """
        self._hints = hints
        found: list[Change] = []
        while len(found) < MOST_CHANGES:
            best = self._next(found)
            if best is None or best.evidence < -NEAR_MISS:
                break
            found.append(best)
            if len(found) > 2 and max(change.evidence for change in found[-3:]) < 0:
                break
        del found[int(np.argmax(np.cumsum([0, *(change.evidence for change in found)]))) :]
        found = [self._as_a_step(change, found) for change in found]
        while found:
            for place, own in enumerate(found):
                found[place] = self._settled(own, found[:place] + found[place + 1 :])
            weakest = min(found, key=lambda change: change.evidence)
            if weakest.evidence > 0:
                break
            found.remove(weakest)
        found = _joined(found, self.ages)
        return [self._estimated(own, [x for x in found if x is not own]) for own in found]

    def _as_a_step(self, change: Change, found: Sequence[Change]) -> Change:
        """A turn that another soon undoes is a gradual step."""
        start = change.timing.start
        for other in found if change.timing.kind == ChangeKind.TURN else ():
            step = Timing(
                ChangeKind.GRADUAL_STEP, start, other.timing.start - start, self.timings.periods
            )
            undoes = other.timing.kind == ChangeKind.TURN and other.log_ratio / change.log_ratio < 0
            if undoes and other.meets(change.band) and step in self.timings.number:
                return replace(change, timing=step)
        return change

    def _estimated(self, change: Change, others: Sequence[Change]) -> Change:
        series = self._ranking(change.band, others)[0]
        test = series.test(change.timing.shape(self.timings.periods)[:, None])
        return replace(change, log_ratio=test.log_ratio[0], variance=test.variance[0])

    def _next(self, others: Sequence[Change]) -> Change | None:
        """The best further change."""
        costs, ranked = self._timing_costs(others), []
        for band in self._bands(others):
            value = self._ranking(band, others)[1] - self._in_band(costs, band)
            ranked.append((value.max(), band, value.argmax()))
        tested: list[Change] = []
        for value, band, timing in sorted(ranked, reverse=True):
            start = self.timings.start[timing]
            if len(tested) == EXAMINED or value < -2 * NEAR_MISS:
                break
            if not any(x.meets(band) and x.timing.start == start for x in tested[1:]):
                tested.append(self._best_timing(band, others))
        best = max(tested, key=lambda change: change.evidence, default=None)
        return best and self._settled(best, others)

    def _bands(self, others: Sequence[Change]) -> list[Band]:
        """Bands whose widths double and which overlap by half, and those that adjoin a change."""
        count, width = self._cuts.size - 1, 1
        spans = {(0, count)}
        while width < count:
            starts = range(-(width // 2), count, max(width // 2, 1))
            spans |= {(max(start, 0), min(start + width, count)) for start in starts}
            width *= 2
        bands = {(int(self._cuts[first]), int(self._cuts[end])) for first, end in spans}
        bands |= {*pairwise([0, *np.searchsorted(self.ages, BROAD_AGES).tolist(), self.ages.size])}
        bands |= {band for band, _ in self._hints}
        for low, high in (change.band for change in others):
            beside = round(4 * self.ages.size / count)
            bands |= {(0, low), (max(low - beside, 0), low)}
            bands |= {(high, self.ages.size), (high, min(high + beside, self.ages.size))}
        totals = self._sums[0].sum(axis=1)
        return sorted(band for band in bands if totals[band[1]] - totals[band[0]] >= FEWEST_EVENTS)

    def _in_band(self, timing_costs: Floats, band: Band) -> Floats:
        """The costs with those of the band's sides, or less where there is a hint."""
        costs = timing_costs + self._side_cost * ((band[0] > 0) + (band[1] < self.ages.size))
        for timing in (timing for hinted, timing in self._hints if hinted == band):
            near = self.timings.near(timing) & ~self.timings.is_turn
            costs[near] -= max(costs[near].min() - HINTED_COST - OTHER_TIMING, 0)
            if (own := self.timings.number.get(timing)) is not None:
                costs[own] = min(costs[own], HINTED_COST)
        return costs

    def _timing_costs(self, others: Sequence[Change]) -> Floats:
        """A table with some changes is likelier to have shocks, and other ages to share a date.

        A step that adjoins another also has its date: a first round of screening rises and falls.
        """
        sure = [
            x
            for x in others
            if x.timing.kind != ChangeKind.TURN and x.evidence > 0 and not x.follows
        ]
        costs = self.timings.cost - 1.5 * np.log1p(len(sure)) * (
            self.timings.kind == ChangeKind.SHOCK
        )
        for change in sure:
            adjoining = self.timings.adjoining(change.timing)
            cheaper = FOLLOWING_COST + 1 + np.log(self.timings.onset[adjoining])
            costs[adjoining] = np.minimum(costs[adjoining], cheaper)
        costs[[self.timings.number[x.timing] for x in sure]] = FOLLOWING_COST
        return np.asarray(costs)

    def _ranking(self, band: Band, others: Sequence[Change]) -> tuple[Series, Floats]:
        """The band's series beside the other changes in it, and roughly each timing's evidence."""
        known = frozenset(change.timing for change in others if change.meets(band))
        if (band, known) not in self._ranked:
            timings = self.timings
            y, v = log_ratios(*(sums[band[1]] - sums[band[0]] for sums in self._sums))
            numbers = np.array(sorted(timings.number[timing] for timing in known), np.intp)
            series = Series(y, v, timings.shapes(numbers))
            precision = series.precision()
            score, information = timings.scores(precision @ y, precision)
            counts = (np.abs(score) > 0.7 * LEAST_CHANGE * information) | timings.is_turn
            counts[numbers] = False
            value = likelihood_ratio(score, information)
            value += self._credit(band, series, score / (information + 1))
            value = np.where(counts, value, -np.inf)
            self._ranked[band, known] = series, value
        return self._ranked[band, known]

    def _credit(
        self, band: Band, series: Series, log_ratio: Floats, chosen: Ints | slice = slice(None)
    ) -> Floats:
        """What its size, and a plain leap at its start or its end, add to a change's evidence."""
        timings, sign = self.timings, np.sign(log_ratio)
        credit: Floats = -slightness(log_ratio) * timings.lasts[chosen]
        years = np.append(self.ages, np.inf)[band[1]] - self.ages[band[0]]
        if years < 3 * GROUP_YEARS:
            return credit
        start, onset, end = timings.start[chosen], timings.onset[chosen], timings.end[chosen]
        leaps, sudden = series.leaps, onset <= SUDDEN_PERIODS
        rising = np.maximum(sign * leaps[start], sign * leaps[start + sudden * (onset - 1)])
        falling = -sign * leaps[end]
        plain = np.interp(np.maximum(rising, falling), PLAIN_LEAP, PLAIN_EVIDENCE)
        plain *= np.interp(timings.periods, PLAIN_PERIODS, (0, 1))
        # What begins and ends within the table must show at both dates, or it is another change.
        one_sided = (start > 0) & (end < timings.periods) & (np.minimum(rising, falling) < 1)
        return np.asarray(credit + plain * (sudden & ~one_sided))

    def _best_timing(
        self, band: Band, others: Sequence[Change], near: Timing | None = None
    ) -> Change:
        """The best change in this band, or the best that overlaps the onset of one `near`."""
        timings, costs = self.timings, self._in_band(self._timing_costs(others), band)
        series, value = self._ranking(band, others)
        value = (
            value - costs if near is None else np.where(timings.near(near), value - costs, -np.inf)
        )
        if (
            near is not None and near.kind != ChangeKind.TURN
        ):  # or it would part into two turns again
            value[timings.is_turn] = -np.inf
        order = np.argsort(-value)[: np.isfinite(value).sum()]
        tried = np.concatenate(
            [order[timings.kind[order] == kind][:EXAMINED] for kind in ChangeKind]
        )
        if not tried.size:
            return Change(band, timings.each[0], -np.inf, 0.0)
        test = series.test(timings.shapes(tried))
        counts = (np.abs(test.log_ratio) >= LEAST_CHANGE) | timings.is_turn[tried]
        evidence = test.evidence + self._credit(band, series, test.log_ratio, tried)
        evidence = np.where(counts, evidence - costs[tried], -np.inf)
        best = int(evidence.argmax())
        spread = timings.spread(tried, test.evidence - costs[tried], test.log_ratio, best)
        return Change(
            band,
            timings.each[tried[best]],
            evidence[best],
            test.log_ratio[best],
            timing_variance=spread,
            follows=self._timing_costs(others)[tried[best]] == FOLLOWING_COST,
        )

    def _settled(self, change: Change, others: Sequence[Change]) -> Change:
        """The change with its best timing, and at its best ages unless that costs its evidence."""
        change = self._best_timing(change.band, others, change.timing)
        hinted = any(change.band == band for band, _ in self._hints)
        if (
            hinted
            or change.evidence == -np.inf
            or (band := self._best_ages(change, others)) == change.band
        ):
            return change
        moved = self._best_timing(band, others, change.timing)
        return moved if moved.evidence > min(change.evidence, 0) else change

    def _best_ages(self, change: Change, others: Sequence[Change]) -> Band:
        """The ages whose own estimates βₐ = wᵀyₐ agree best with one log ratio that is not 0.

        With the precisions pₐ, that maximises (Σ pₐβₐ)² / 2 Σ pₐ, less the cost of the sides. The
        pooled series could not tell that, as it hardly feels the ages with few events.
        """
        (y, v), series = self._by_age, self._ranking(change.band, others)[0]
        weights = series.weights(change.timing.shape(self.timings.periods))
        precision = 1 / (v @ weights**2 + (UNEVENNESS * change.log_ratio) ** 2)
        score = sums_from_zero(np.sign(change.log_ratio) * precision * (y @ weights))
        information = sums_from_zero(precision)
        taken = [other.band for other in others if other.timing == change.timing]
        low = max((end for _, end in taken if end <= change.band[0]), default=0)
        high = min((first for first, _ in taken if first >= change.band[1]), default=self.ages.size)
        first, end = np.ix_(range(low, change.band[1]), range(change.band[0] + 1, high + 1))
        wide = np.append(self.ages, np.inf)[end] - self.ages[first] >= GROUP_YEARS - 1e-6
        value = likelihood_ratio(
            np.maximum(score[end] - score[first], 0), information[end] - information[first]
        )
        value = np.where(
            wide, value - 2 * self._side_cost * (1.0 * (first > low) + (end < high)), -np.inf
        )
        row, column = np.unravel_index(value.argmax(), value.shape)
        return (int(first[row, 0]), int(end[0, column])) if wide.any() else change.band


def slightness(log_ratio: Floats | float) -> Floats:
    """What a lasting change pays for being smaller than a usual one."""
    return np.asarray(np.interp(np.abs(log_ratio), (LEAST_CHANGE, USUAL_CHANGE), (SLIGHT_COST, 0)))


def _joined(changes: list[Change], ages: Floats) -> list[Change]:
    """One change for two of one timing in adjoining bands, unless both are wide and far apart."""
    changes = sorted(changes, key=lambda x: (x.timing.start, x.timing.end, x.timing.onset, x.band))
    limits = np.append(ages, np.inf)
    for one, other in pairwise(changes):
        share = one.log_ratio / other.log_ratio
        if one.timing != other.timing or one.band[1] != other.band[0] or share < 0:
            continue
        narrowest = min(limits[x.band[1]] - limits[x.band[0]] for x in (one, other))
        if 0.5 < share < 2 or narrowest < 2 * GROUP_YEARS:
            stronger = max(one, other, key=lambda change: change.evidence)
            both = replace(stronger, band=(one.band[0], other.band[1]))
            return _joined([both, *(x for x in changes if x not in (one, other))], ages)
    return changes
