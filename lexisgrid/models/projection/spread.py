"""How far the future may lie from a projection, judged by the projection's own earlier errors.

The error of the log hazard at one age, h years ahead, is normal and has four parts:

1. the error of estimation, from the fit's covariance;
2. the turn that the trend takes, with the variance turn² (h / 10)^1.5;
3. the period's own shock, which all ages share;
4. noise in the single cell, beyond Poisson's.

The fit tells the first, third and fourth. The size of the turn, at each age, is what the earlier
errors leave unexplained.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, xlogy

from lexisgrid.engine.arrays import Floats

# Turns are measured by their standard deviation so many years ahead, and on errors up to there.
REFERENCE_YEARS = 10
# The power of the horizon in a turn's variance. A random walk has 1, and a wrong slope has 2.
GROWTH = 1.5
# The prior of a turn is log-normal, with one of these medians and this standard deviation of its
# log. It reaches to screened cancers (about 0.5), and decides for short tables.
USUAL_TURN, TURN_OF_MORTALITY, TURN_UNCERTAINTY = 0.15, 0.1, 0.8
# Errors from neighbouring origins and horizons nearly repeat each other. One of a single year, in
# five years of age, counts as this share of an independent observation.
ERROR_WEIGHT = 0.015
# The standard deviation, in years of age, of the kernel by which neighbouring ages are pooled.
BANDWIDTH = 8.0
# This share of a turn's variance is common to all ages. The correlation of the rest falls by the
# factor e in so many years of age.
COMMON_SHARE, AGE_RANGE = 0.5, 30.0
# The correlation of turns, and of shocks, between two strata, and between two that stay in step.
STRATA_CORRELATION, GROUP_CORRELATION = 0.6, 0.95
# The standard deviations at which the likelihoods are evaluated.
TURNS = np.geomspace(0.01, 2.0, 24)
NOISES = np.geomspace(0.002, 1.0, 24)


@dataclass(frozen=True)
class Spread:
    """The parts of the error at these middles of age, and so many years ahead.

    `estimation` runs through independent sources, ages and periods. `turn` and `noise` are
    standard deviations by age.
    """

    ages: Floats
    years_ahead: Floats
    estimation: Floats
    turn: Floats
    shock_variance: float
    noise: Floats

    def variance(self) -> Floats:
        """The variance of the log hazard, by age and period."""
        turns = np.outer(self.turn**2, growth(self.years_ahead))
        passing = self.shock_variance + self.noise[:, None] ** 2
        return np.asarray((self.estimation**2).sum(axis=0) + turns + passing)

    def draw(self, draws: int, own: Generator, group: Generator, shared: Generator) -> Floats:
        """Errors by draw, age and period.

        Every stratum gets the same numbers from `shared`, and those in step the same from `group`.
        The second half mirrors the first, so that the draws are centred on the projection.
        """
        half, ages, periods = (draws + 1) // 2, self.ages.size, self.years_ahead.size

        def partly_shared(*shape: int) -> Floats:
            shares = np.diff([0, STRATA_CORRELATION, GROUP_CORRELATION, 1])
            sources = [rng.standard_normal(shape) for rng in (shared, group, own)]
            return np.tensordot(np.sqrt(shares), sources, 1)

        over_ages = np.linalg.cholesky(_age_correlation(self.ages))
        over_years = np.linalg.cholesky(_turn_covariance(self.years_ahead))
        errors = self.turn[:, None] * (
            over_ages @ partly_shared(half, ages, periods) @ over_years.T
        )
        errors += np.sqrt(self.shock_variance) * partly_shared(half, 1, periods)
        errors += self.noise[:, None] * own.standard_normal((half, ages, periods))
        errors += np.tensordot(
            own.standard_normal((half, len(self.estimation))), self.estimation, 1
        )
        return np.concatenate([errors, -errors])[:draws]


def growth(years_ahead: Floats) -> Floats:
    """The variance of a turn, as a multiple of that `REFERENCE_YEARS` ahead."""
    return np.asarray((years_ahead / REFERENCE_YEARS) ** GROWTH)


def noise_by_age(ages: Floats, events: Floats, expected: Floats) -> Floats:
    """The standard deviation of the log hazard about a fit, by local maximum likelihood."""
    fits = _log_likelihood(events, expected, NOISES[:, None, None] ** 2) @ _kernel(ages).T
    # Noise must gain a unit of log-likelihood, or every age with few events would have some.
    fits[0] += 1
    return np.asarray(NOISES[fits.argmax(axis=0)])


def turn_by_age(
    ages: Floats,
    width: float,
    spacing: float,
    explained: Floats,
    earlier: Sequence[tuple[Floats, Floats]],
    *,
    of_mortality: bool,
) -> Floats:
    """The posterior root mean square of the turn.

    `earlier` holds the events that followed each earlier origin and those that were projected, and
    `explained` the variance of the other parts of the error. All are by age and period ahead.
    The origins lie `spacing` years apart.
    """
    years_ahead = width * np.arange(1, explained.shape[1] + 1)
    variance = explained + TURNS[:, None, None] ** 2 * growth(years_ahead)
    fits = np.zeros((TURNS.size, ages.size))
    for events, expected in earlier:
        fits += _log_likelihood(events, expected, variance[..., : events.shape[1]])
    age_weight = np.minimum(np.gradient(ages) / 5, 1) if ages.size > 1 else np.ones(1)
    weight = min(ERROR_WEIGHT * width * spacing, 1) * age_weight
    usual = TURN_OF_MORTALITY if of_mortality else USUAL_TURN
    log_prior = -0.5 * (np.log(TURNS / usual) / TURN_UNCERTAINTY) ** 2
    log_posterior = (fits * weight) @ _kernel(ages).T + log_prior[:, None]
    posterior = np.exp(log_posterior - log_posterior.max(axis=0))
    return np.asarray(np.sqrt(TURNS**2 @ posterior / posterior.sum(axis=0)))


def _log_likelihood(events: Floats, expected: Floats, variance: Floats) -> Floats:
    """Negative binomial, for rates with this relative variance, summed over the last axis."""
    size, expected = 1 / variance, np.maximum(expected, 1e-300)
    each = gammaln(events + size) - gammaln(size) - size * np.log1p(expected / size)
    return np.asarray((each + xlogy(events, expected / (size + expected))).sum(axis=-1))


def _kernel(ages: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * ((ages[:, None] - ages) / BANDWIDTH) ** 2))


def _age_correlation(ages: Floats) -> Floats:
    nearness = np.exp(-np.abs(ages[:, None] - ages) / AGE_RANGE)
    return np.asarray(COMMON_SHARE + (1 - COMMON_SHARE) * nearness)


def _turn_covariance(years_ahead: Floats) -> Floats:
    """That of fractional Brownian motion, whose variance is `growth`: a turn tends to go on."""
    alone, apart = growth(years_ahead), growth(np.abs(years_ahead[:, None] - years_ahead))
    return np.asarray((alone[:, None] + alone - apart) / 2)
