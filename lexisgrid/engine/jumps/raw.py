"""What the raw rates say of a region, and the ages and cohorts that stick out of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lexisgrid.engine.arrays import Bools, Floats, group_sum
from lexisgrid.engine.jumps.bands import HINTED_COST, LEAST_CHANGE, slightness
from lexisgrid.engine.jumps.regions import Plane, Region
from lexisgrid.engine.jumps.series import SD_PER_MEDIAN, Series, log_ratios

# The raw rates bear a region out if they show this share of its log ratio where it begins.
SHOWN_SHARE = 0.6
# An age or a cohort sticks out if it differs from both its neighbours by so many usual differences.
STICKS_OUT = 3.5


class Outlier(NamedTuple):
    """A single age or cohort, with its log ratio to its neighbours."""

    region: Region
    log_ratio: float
    se: float
    in_person_years: bool


@dataclass(frozen=True)
class RawRates:
    """The plane's events, with each cell's person-years and what its age would expect."""

    plane: Plane
    exposure: Floats
    expected: Floats

    @cached_property
    def _events(self) -> Floats:
        return self.plane.by_age_and_time(self.plane.events)

    def bear_out(self, region: Region, log_ratio: float) -> bool:
        """Whether the rates change as claimed where a region begins, and back where it ends."""
        series, shape, _ = self._since_its_start(region)
        rise = np.maximum.accumulate(shape)
        fall = shape - rise
        start = replace(series, known=fall[:, None]).test(rise[:, None])
        if start.log_ratio[0] / log_ratio < SHOWN_SHARE:
            return False
        if region.is_band and fall.min() < -0.5:
            end = replace(series, known=rise[:, None]).test(fall[:, None])
            if end.log_ratio[0] / log_ratio < SHOWN_SHARE:
                return False
        return bool(series.test(shape[:, None]).evidence[0] > HINTED_COST + slightness(log_ratio))

    def breaks_in_person_years(self, region: Region) -> bool:
        """Whether the events keep their course where a region begins, and the person-years not."""
        if region.onset > 1:  # a small or a large generation passes through a band gradually
            return False
        series, shape, people = self._since_its_start(region)
        log_ratio, sudden = series.weights(shape) @ series.y, np.abs(np.diff(shape)) > 0.5
        if not sudden.any():
            return False
        edge, changes = sudden.argmax(), np.diff(np.log(people))
        beside = np.median(np.delete(changes, edge)[max(edge - 2, 0) : edge + 2])
        return bool(0.5 < (beside - changes[edge]) / (log_ratio * np.diff(shape)[edge]) < 1.5)

    def _since_its_start(self, region: Region) -> tuple[Series, Floats, Floats]:
        """The region's ages pooled by the time since each entered it: their series, the region's
        shape in that, and the mean expected events of an age."""
        plane, expected = self.plane, self.expected
        start = plane.starts(region.inside)
        if (start < 0).all():  # a shock in one of the first periods
            start = np.where(plane.by_age_and_time(region.share).any(axis=1), 0, -1)
        rows, periods = np.flatnonzero(start >= 0), self._events.shape[1]
        lag = (np.arange(periods) - start[rows, None] + periods).ravel()
        by_age = plane.by_age_and_time(expected)[rows]
        # Ages that are not in the table at some lag must not change the level of the series there.
        drift = np.exp(self._drift * np.arange(periods))
        level = (self._events[rows].sum(axis=1) + 0.5) / (by_age @ drift)
        at_start = level * by_age[np.arange(rows.size), start[rows]]
        shares = plane.by_age_and_time(region.share * expected)[rows]
        events, pooled, inside, present, people = (
            group_sum(lag, values.ravel(), 2 * periods)
            for values in (
                self._events[rows],
                by_age * drift * level[:, None],
                shares * drift * level[:, None],
                at_start[:, None] * (by_age > 0),
                by_age * level[:, None],
            )
        )
        kept = present > 0.5 * present.max()
        y, v = log_ratios(events[kept], pooled[kept])
        series = Series(y, v, known=np.zeros((y.size, 0)))
        return series, inside[kept] / pooled[kept], people[kept] / present[kept]

    @cached_property
    def _drift(self) -> float:
        """The median change of the log rate at all ages, from one period to the next."""
        expected = self.plane.by_age_and_time(self.expected).sum(axis=0)
        return float(np.median(np.diff(log_ratios(self._events.sum(axis=0), expected)[0])))

    def outliers(self, scale: str, expected: Floats) -> Iterator[Outlier]:
        """The levels whose rate lies above both neighbours' or below both, beyond their course.

        `expected` allows for everything but the effects of this scale's single levels.
        """
        plane, size = self.plane, self.plane.counts[scale]
        level, seen = plane.levels[scale], plane.observed.astype(np.float64)
        events, expected, exposure, cells = (
            group_sum(level, x, size) for x in (plane.events, expected, self.exposure, seen)
        )
        y, v = log_ratios(events, expected)
        above, noise = _above_neighbours(y), v[1:-1] + np.maximum(v[:-2], v[2:])
        usual = np.maximum(SD_PER_MEDIAN * np.median(np.abs(above)), np.sqrt(noise))
        least = np.maximum(STICKS_OUT * usual, LEAST_CHANGE)
        # The raw rates must zigzag too: a steep curve, as after birth, is no flaw.
        raw = _above_neighbours(log_ratios(events, exposure)[0]) if scale == "age" else above
        sign = np.sign(above[0])
        out: Bools = (sign * above > least).all(axis=0) & (sign * raw > least / 2).all(axis=0)
        of_people = _above_neighbours(np.log(np.maximum(exposure, 1e-300) / cells.clip(1)))
        for place in np.flatnonzero(out).tolist():
            log_ratio, people = float(above[:, place].mean()), of_people[:, place].mean()
            region = plane.box({scale: (place + 1, place + 2)})
            # The events stick out by the sum of the two.
            yield Outlier(region, log_ratio, usual[place], abs(people) > abs(people + log_ratio))


def _above_neighbours(values: Floats) -> Floats:
    """For all but the ends, how far each value lies above the last and the next, less the slope."""
    steps = np.diff(values)
    steps = steps - ndimage.median_filter(steps, 7, mode="mirror")
    return np.array([steps[:-1], -steps[1:]])
