"""Pointwise limits of quantities that cannot be negative."""

from collections.abc import Callable

import numpy as np

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.curves.spells import Curve

# The step of central differences, in standard errors of a parameter.
STEP = 1e-4


def delta_method(
    function: Callable[[Floats], Floats], theta: Floats, covariance: Floats, used: Ints
) -> tuple[Floats, Floats]:
    """A function of θ[used], and its standard error."""
    with np.errstate(all="ignore"):
        # A coefficient that runs away has a standard error of thousands, hence the cap.
        steps = STEP * np.clip(np.sqrt(covariance.diagonal()[used]), 1e-12, 1)
        moves = steps[:, None] * np.eye(theta.size)[used]
        slopes = np.stack([function(theta + m) - function(theta - m) for m in moves], axis=-1)
        slopes /= 2 * steps
        variance = np.sum(slopes @ covariance[np.ix_(used, used)] * slopes, axis=-1)
        return function(theta), np.sqrt(np.maximum(variance, 0))


def accumulated(
    curve: Curve, theta: Floats, covariance: Floats, covariates: Floats, start: float, times: Floats
) -> tuple[Floats, Floats]:
    """The hazard's integral from `start` and its standard error, a row for each of covariates."""

    def total(theta: Floats) -> Floats:
        ends = curve.cumulative(theta, covariates, np.append(start, times))
        return ends[:, 1:] - ends[:, :1]

    value, se = delta_method(total, theta, covariance, curve.positions)
    return np.maximum(value, 0), se


def root_limits(value: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Wald's limits value ± reach, taken on the scale of the square root.

    That scale steadies the variance of counts, and unlike the logarithm it serves at zero: the
    upper limit is then 1.5 reaches, or the three events that 95% limits allow when none is seen.
    """
    with np.errstate(all="ignore"):
        skew = np.where(reach > 0, reach**2 / (4 * np.maximum(value, reach / 2)), 0)
        lower = np.where(reach >= 2 * value, 0, np.maximum(value - reach + skew, 0))
        return lower, value + reach + skew


def risk_limits(risk: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The limits of a probability, through those of −log(1 − risk)."""
    rest = np.maximum(1 - risk, np.finfo(float).eps)
    lower, upper = root_limits(-np.log(rest), reach / rest)
    return np.minimum(-np.expm1(-lower), risk), np.maximum(-np.expm1(-upper), risk)
