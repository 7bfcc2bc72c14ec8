"""The rates of one band of ages as a time series, and the evidence for a change in it.

Without a change, the log rate yₜ of the band in period t is

    yₜ = levelₜ + (the period's own effect) + (Poisson noise of variance vₜ),
    levelₜ = levelₜ₋₁ + slopeₜ₋₁ + (a random step),   slopeₜ = slopeₜ₋₁ + (a random bend).

This is the local linear trend. The sizes of its own effects, steps and bends are the band's
*roughness*. They are unknown, so every likelihood is averaged over a sample from their prior. A
change adds β · shapeₜ, and its evidence is the log of the ratio of the two averages. A band that
often moves by 5% thus needs a larger change than a calm one.

References
----------
Harvey and Durbin (1986). The effects of seat belt legislation on British road casualties: a case
study in structural time series modelling. Journal of the Royal Statistical Society A 149, 187-227.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.compiled import compiled

# The prior of the roughness is even in the log of each standard deviation, between these limits for
# the own effects, the steps and the bends.
SMOOTHEST, ROUGHEST = np.array([0.002, 0.002, 0.0002]), np.array([0.15, 0.15, 0.03])
# So many values are taken from it. The first quarter serves where a rough answer will do.
SAMPLE = 192
# One over the upper quartile of the standard normal distribution.
SD_PER_MEDIAN = 1.4826
# A single change is compared with the drift of so many periods on each side.
DRIFT_PERIODS = 5
# The variance that stands for no knowledge: of the first level and slope, and of a missing period.
UNKNOWN = 1e4


def _roughness() -> Floats:
    """Variances at points that fill their range evenly, by adding an irrational step to each."""
    step = 1.22074408460576 ** -np.arange(1, 4)  # the root of x⁴ = x + 1
    shares = (0.5 + np.outer(np.arange(SAMPLE), step)) % 1
    return np.asarray((SMOOTHEST * (ROUGHEST / SMOOTHEST) ** shares) ** 2)


ROUGHNESS = _roughness()


def log_ratios(events: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """y = log(events / expected) along the last axis, which is time, and its variance v.

    Around the mean that the neighbours in time suggest, v makes y²/v the Poisson deviance, so that
    a small count is not taken for more than it is. Up to half an event keeps y finite at 0.
    """
    near = [ndimage.uniform_filter1d(x, 7, mode="constant") for x in (events, expected)]
    mean = expected * (np.maximum(near[0], 0) + 0.1) / np.maximum(near[1], 1e-300)
    added, seen = 0.5 * np.minimum(mean, 1), expected > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.log((events + added) / expected)
        r = np.log((events + added) / (mean + added))
        deviance_per_square = np.where(np.abs(r) > 1e-4, 2 * (r + np.expm1(-r)) / r**2, 1)
        v = 1 / ((events + added) * deviance_per_square)
    return np.where(seen, y, 0), np.where(seen, v, UNKNOWN**2)


class Test(NamedTuple):
    """For each of some shapes: the evidence before any cost, and β with its variance."""

    evidence: Floats
    log_ratio: Floats
    variance: Floats


@dataclass(frozen=True)
class Series:
    """A band's y and v. The columns of `known` are the shapes of changes that are already in it.

    With Σ the covariance of y under one roughness, including the known changes, a shape s has the
    score u = sᵀΣ⁻¹y and the information i = sᵀΣ⁻¹s.
    """

    y: Floats
    v: Floats
    known: Floats

    def test(self, shapes: Floats) -> Test:
        """Each column of `shapes` as one further change."""
        white, likelihood = self._whitened(np.column_stack([self.y, shapes]), ROUGHNESS)
        score = (white[:, None, :, 0] @ white[:, :, 1:])[:, 0]
        information = np.einsum("gts,gts->gs", white[:, :, 1:], white[:, :, 1:])
        joint = likelihood[:, None] + likelihood_ratio(score, information)
        total = _log_sum(joint)
        weight, precision = np.exp(joint - total), information + 1
        mean = (weight * score / precision).sum(axis=0)
        variance = (weight * ((score / precision - mean) ** 2 + 1 / precision)).sum(axis=0)
        return Test(total - _log_sum(likelihood), mean, variance)

    def precision(self, beside: Floats | None = None) -> Floats:
        """Σ⁻¹ at the likeliest roughness, which may be judged `beside` one further shape."""
        some = ROUGHNESS[: SAMPLE // 4]
        judged = self if beside is None else replace(self, known=np.c_[self.known, beside])
        best = judged._whitened(self.y[:, None], some)[1].argmax()
        root = self._whitened(np.eye(self.y.size), some[best : best + 1])[0][0]
        return np.asarray(root.T @ root)

    @cached_property
    def leaps(self) -> Floats:
        """The change into each period, and into the one after the last, less the drift around it.

        Its unit is the usual size of such changes, or what chance alone would give if that is more.
        A leap that a known change has taken counts as none.
        """
        changes = np.diff(self.y)
        changes = changes - _running_median(changes, DRIFT_PERIODS)
        usual = SD_PER_MEDIAN * float(np.median(np.abs(changes)))
        changes[(np.abs(np.diff(self.known, axis=0)) >= 0.5).any(axis=1)] = 0
        return np.pad(changes / np.maximum(usual, np.sqrt(self.v[1:] + self.v[:-1])), 1)

    def weights(self, shape: Floats) -> Floats:
        """w = Σ⁻¹s / sᵀΣ⁻¹s, such that wᵀy estimates the log ratio of the shape s."""
        weights = self.precision(beside=shape) @ shape
        return np.asarray(weights / max(float(weights @ shape), 1e-300))

    def _whitened(self, columns: Floats, roughness: Floats) -> tuple[Floats, Floats]:
        """For each roughness, Z with ZᵀZ = columnsᵀ Σ⁻¹ columns; and the log-likelihood of the
        first column."""
        count = self.known.shape[1]
        both = np.ascontiguousarray(np.column_stack([self.known, columns]))  # or it compiles twice
        white = np.zeros((len(roughness), len(both) + count, both.shape[1]))
        log_determinant, work = np.zeros(len(roughness)), np.empty((3, both.shape[1]))
        _innovations(both, self.v, roughness, count, white, log_determinant, *work)
        return white[:, :, count:], -0.5 * (log_determinant + (white[:, :, count] ** 2).sum(axis=1))


def likelihood_ratio(score: Floats, information: Floats) -> Floats:
    """u² / 2(i + 1): the log of the likelihood ratio of a change, under a prior of variance 1."""
    return np.asarray(0.5 * score**2 / (np.maximum(information, 0) + 1))


def _running_median(values: Floats, reach: int) -> Floats:
    """The median of each value and those within reach of it, which are fewer near the ends."""
    place = np.arange(values.size)
    near = place[:, None] + np.arange(-reach, reach + 1)
    inside = (near >= 0) & (near < values.size)
    ordered, count = np.sort(np.where(inside, values[near * inside], np.inf)), inside.sum(axis=1)
    return np.asarray((ordered[place, (count - 1) // 2] + ordered[place, count // 2]) / 2)


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


@compiled
def _innovations(
    columns: Floats,
    v: Floats,
    roughness: Floats,
    known: int,
    white: Floats,
    log_determinant: Floats,
    level: Floats,
    slope: Floats,
    overlap: Floats,
) -> None:
    """Kalman's filter on each column: `white` gets its errors of prediction, standardised.

    The first `known` columns are then projected out of the later ones, by Gram-Schmidt. Each has
    a prior of unit variance, which is one further row. `log_determinant` gets log det Σ.
    """
    periods, count = columns.shape
    for g in range(len(roughness)):
        own, step, bend = roughness[g, 0], roughness[g, 1], roughness[g, 2]
        p_level, p_both, p_slope = UNKNOWN, 0.0, UNKNOWN  # the covariance of level and slope
        for c in range(count):
            level[c] = slope[c] = 0.0
        for t in range(periods):
            variance = p_level + own + v[t]
            to_level, to_slope, scale = p_level / variance, p_both / variance, variance**-0.5
            log_determinant[g] += np.log(variance)
            for c in range(count):
                error = columns[t, c] - level[c]
                white[g, t, c] = error * scale
                slope[c] += to_slope * error
                level[c] += to_level * error + slope[c]
            p_slope -= to_slope * p_both
            p_both *= 1 - to_level
            p_level = p_level * (1 - to_level) + 2 * p_both + p_slope + step
            p_both += p_slope
            p_slope += bend
        for k in range(known):
            white[g, periods + k, k] = 1.0
            for c in range(k, count):
                overlap[c] = 0.0
            for t in range(periods + k + 1):
                for c in range(k, count):
                    overlap[c] += white[g, t, k] * white[g, t, c]
            log_determinant[g] += np.log(overlap[k])
            for t in range(periods + k + 1):
                share = white[g, t, k] / overlap[k]
                for c in range(k + 1, count):
                    white[g, t, c] -= share * overlap[c]
