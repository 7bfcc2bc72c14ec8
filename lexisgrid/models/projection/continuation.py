"""How each kind of term goes on into the future.

Every rule is linear. It is a sparse matrix from a term's effects on the past cells to its effects
on the future ones, both by age and then by period, so it carries draws as well as estimates.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Floats, Sparse, indicator

# A trend goes on at the mean of its slopes over these numbers of years. The short span follows a
# turn, and the long one is not misled by a few odd years.
SLOPE_SPANS = (5, 10, 20)
# What sets one age's slope apart from its neighbours' seldom lasts. So slopes are smoothed over
# age, by a Gaussian kernel with this standard deviation in years.
SLOPE_BANDWIDTH = 8.0
# Where slopes settle, an age's difference from their mean keeps this share of itself each year.
OWN_SLOPE_KEPT = 0.9
# Lengths of time that differ by less than this, in years, are equal: it allows for leap years.
SAME_WIDTH = 0.01


class Course(Enum):
    """What becomes of a term."""

    TREND = auto()  # at each age it goes on with a damped slope
    LEVEL = auto()  # it stays as in the last period
    STEPS = auto()  # segments, which stay too unless they are a shock
    PASSING = auto()  # a shock or noise, which is not carried on
    COHORT = auto()  # a cohort keeps its effect, and a new one has none
    COHORT_WALK = auto()  # a new cohort has the effect of the youngest
    COHORT_TREND = auto()  # new cohorts go on with a damped slope


@dataclass(frozen=True)
class SuddenChanges:
    """The log ratios, by age, by which jumps and shocks have moved the last period's hazard."""

    kept: Floats
    dropped: Floats


@dataclass(frozen=True)
class Continuation:
    """From `past` periods to `future` ones, all `width` years wide, at these middles of age.

    A sudden change that has lasted `shock_years` at most is taken for a shock. A slope keeps the
    share `damping` of itself each year. With `age_shares`, each age's slope also settles on the
    mean over the ages (Li, Lee and Gerland, 2013). What is damped away is replaced by the
    `long_term` slope at each age.
    """

    ages: Floats
    width: float
    past: int
    future: int
    damping: float
    shock_years: float
    age_shares: Floats | None = None
    long_term: Floats | float = 0.0

    def matrix(self, course: Course) -> Sparse:
        """The rule for a term that takes this course."""
        if course in (Course.COHORT, Course.COHORT_WALK, Course.COHORT_TREND):
            return self._along_cohorts(course)
        last = np.zeros((self.future, self.past))
        last[:, -1] = course is not Course.PASSING
        matrix = sparse.kron(sparse.eye_array(self.ages.size), sparse.csr_array(last), "csr")
        if course is Course.TREND:
            for over_ages, over_periods in self._slope_factors(self.past):
                matrix += sparse.kron(*map(sparse.csr_array, (over_ages, over_periods)), "csr")
        return sparse.csr_array(matrix)

    def change(self, trend: Floats) -> Floats:
        """What its slope adds to a trend, which may be known in fewer periods than `past`."""
        factors = self._slope_factors(trend.shape[1])
        return np.asarray(
            sum(over_ages @ trend @ over_periods.T for over_ages, over_periods in factors)
        )

    @property
    def long_term_change(self) -> Floats:
        """What the long-term slope adds, by age and future period. No matrix includes it."""
        years = self.years_ahead - damped(self.years_ahead, self.damping)
        return np.outer(self.long_term * np.ones(self.ages.size), years)

    def _slope_factors(self, past: int) -> list[tuple[Floats, Floats]]:
        """Pairs of matrices, over ages and over periods, whose products add up to the change."""
        times = self.width * np.arange(past, dtype=np.float64)
        lines, recent = local_lines(self.ages), slope_weights(times)
        whole = damped(self.years_ahead, self.damping)
        if self.age_shares is None:
            return [(lines, np.outer(whole, recent))]
        own = damped(self.years_ahead, self.damping * OWN_SLOPE_KEPT)
        mean = np.tile(self.age_shares @ lines, (len(lines), 1))
        return [(lines, np.outer(own, recent)), (mean, np.outer(whole - own, recent))]

    @property
    def settled(self) -> int:
        """The place of the last past period from which a change has lasted too long for a shock."""
        return max(self.past - 1 - int((self.shock_years + SAME_WIDTH) / self.width), 0)

    @property
    def years_ahead(self) -> Floats:
        """The distance of each future period from the last past one."""
        return self.width * np.arange(1.0, self.future + 1)

    def cohorts(self) -> tuple[Floats, Floats]:
        """The mean time of birth in each past cell and in each future one, from the last period."""
        periods = self.width * np.arange(1 - self.past, self.future + 1)
        births = (periods - self.ages[:, None]).round(6)
        return births[:, : self.past].ravel(), births[:, self.past :].ravel()

    def _along_cohorts(self, course: Course) -> Sparse:
        past, future = self.cohorts()
        known, last_cell = np.unique(past[::-1], return_index=True)
        cell_of_cohort = indicator(past.size - 1 - last_cell, past.size)
        place = np.interp(future, known, np.arange(known.size))
        below, share = np.floor(place).astype(np.intp), place % 1
        if course is Course.COHORT:
            seen = sparse.diags_array(1.0 * np.isin(future, known))
            return sparse.csr_array(seen @ cell_of_cohort[below])
        above = np.minimum(below + 1, known.size - 1)
        weights = sparse.diags_array(1 - share) @ indicator(below, known.size)
        weights += sparse.diags_array(share) @ indicator(above, known.size)
        if course is Course.COHORT_TREND:
            reach = damped(np.maximum(future - known[-1], 0), self.damping)
            weights += sparse.csr_array(reach[:, None]) @ sparse.csr_array([slope_weights(known)])
        matrix = sparse.csr_array(weights @ cell_of_cohort)
        matrix.eliminate_zeros()
        return matrix


def damped(years: Floats, damping: float) -> Floats:
    """How many years' worth of slope is added: φ + φ² + … + φ^years (Gardner and McKenzie)."""
    if damping == 1:
        return years
    return np.asarray(damping * (1 - damping**years) / (1 - damping))


def slope_weights(times: Floats) -> Floats:
    """The weights on values at these times that give their mean slope over `SLOPE_SPANS`."""
    weights = np.zeros(times.size)
    for span in SLOPE_SPANS if times.size > 1 else ():
        start = np.abs(times[-1] - times[:-1] - span).argmin()
        weights[[start, -1]] += np.array([-1, 1]) / (times[-1] - times[start])
    return weights / len(SLOPE_SPANS)


def local_lines(ages: Floats) -> Floats:
    """The matrix of local linear regression on age, which leaves a straight line as it is."""
    apart = (ages - ages[:, None]) / SLOPE_BANDWIDTH
    kernel = np.where(np.abs(apart) < 3, np.exp(-0.5 * apart**2), 0)
    first, second = ((kernel * apart**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights = np.where(second > 0, kernel * (second - first * apart), kernel)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
