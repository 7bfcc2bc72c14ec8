"""The hazard of each cell with its uncertainty, from the engine's estimate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, xlogy

from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.surface import Estimate
from lexisgrid.models.results import normal_quantile

# Pearson's statistic is erratic in cells that expect fewer events than this.
LEAST_EXPECTED = 0.5
# Counts are plainly overdispersed beyond this ratio, if it is this many standard errors above 1.
PLAIN_RATIO, PLAIN_Z = 1.2, 4.0


@dataclass(frozen=True)
class Cells:
    """An estimate, its limits and the standard error of its log, for each cell."""

    hazard: Floats
    lower: Floats
    upper: Floats
    se: Floats


def cell_estimates(counts: Poisson, estimate: Estimate, level: float) -> Cells:
    """Exact Poisson limits for segments, and normal ones on the log scale for the rest."""
    if estimate.labels is not None:
        pooled = counts.pool(estimate.labels, int(estimate.dimension))
        events, tail = pooled.events, (1 - level) / 2
        exposure = np.where(pooled.exposure > 0, pooled.exposure, np.nan)
        lower = np.where(events > 0, gammaincinv(events, tail), 0) / exposure
        upper = gammaincinv(events + 1, 1 - tail) / exposure
        se = np.where(events > 0, events, np.nan) ** -0.5
        return Cells(*(x[estimate.labels] for x in (pooled.rates(), lower, upper, se)))
    assert estimate.variance is not None
    se = estimate.error_scale * np.sqrt(estimate.variance)
    reach = normal_quantile(level) * se
    with np.errstate(over="ignore"):
        lower, upper = np.exp(estimate.theta - reach), np.exp(estimate.theta + reach)
    return Cells(np.exp(estimate.theta), lower, upper, se)


def deviance_residuals(counts: Poisson, hazard: Floats) -> Floats:
    """Signed roots of each cell's deviance; NaN without exposure."""
    expected = np.where(counts.exposure > 0, counts.exposure * hazard, np.nan)
    events = counts.events
    deviance = 2 * (xlogy(events, events) - xlogy(events, expected) - events + expected)
    return np.asarray(np.sign(events - expected) * np.sqrt(np.maximum(deviance, 0)))


def pearson_ratio(counts: Poisson, cells: Cells, inflation: float) -> tuple[float, bool]:
    """Pearson's χ² over its degrees of freedom, and whether it is plainly above 1.

    `inflation` is the cells' variance over that of the inverse Poisson Hessian.
    """
    expected = counts.exposure * cells.hazard
    used = expected >= LEAST_EXPECTED
    expected = expected[used]
    spare = 1 - expected * cells.se[used] ** 2 / inflation  # one less the leverage
    freedom = float(spare.sum())
    if not freedom >= 1:
        return 1.0, False
    ratio = float(((counts.events[used] - expected) ** 2 / expected).sum()) / freedom
    se = float(np.sqrt(spare**2 @ (2 + 1 / expected)) / freedom)
    return ratio, ratio > max(PLAIN_RATIO, 1 + PLAIN_Z * se)
