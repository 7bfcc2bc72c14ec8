"""Cox's partial likelihood, with Efron's or Breslow's rule for ties."""

from functools import cached_property

import numpy as np

from lexisgrid.engine.arrays import Floats, group_sum
from lexisgrid.engine.regression.conditional import LEAST_RISK, Risks, moments
from lexisgrid.engine.regression.risk_sets import RiskSets


class PartialLikelihood:
    """The likelihood of rows in the order of `sets`, with positive weights.

    By Efron's rule the d events at one time are taken in turn, each with their mean weight, and
    the l-th meets a risk set from which the fraction l/d of each of them has gone. The
    `offset` is added to every predictor.
    """

    def __init__(
        self, sets: RiskSets, weights: Floats, efron: bool, offset: Floats | float = 0.0
    ) -> None:
        self.sets, self.offset = sets, offset
        self.events = np.zeros(weights.size)
        self.events[sets.dead] = weights[sets.dead]
        self.weights = weights * (sets.last > (0 if sets.first is None else sets.first))
        self.idle = np.flatnonzero(self.weights == 0)  # at risk at no event time
        self.when = sets.last[sets.dead] - 1
        self.deaths = group_sum(self.when, weights[sets.dead], sets.time.size)
        count = np.bincount(self.when)
        shared = (count > 1) & efron
        self.tied_times, self.tied_rows = np.flatnonzero(shared), sets.dead[shared[self.when]]
        count = count[shared]
        self.slot = np.repeat(np.arange(count.size), count)
        turn = np.arange(self.slot.size) - (np.cumsum(count) - count)[self.slot]
        self.fraction = turn / count[self.slot]
        self.mean_weight = (self.deaths[shared] / count)[self.slot]

    def at(self, eta: Floats) -> "PartialRisks":
        """The likelihood at this predictor."""
        return PartialRisks(self, eta)

    def over_ties(self, values: Floats) -> Floats:
        """For each tied time, the sum of these values of its events."""
        return group_sum(self.slot, values, self.tied_times.size)


class PartialRisks(Risks):
    """The risk sets at one η. G has a row for each event time, then one for each tied time."""

    def __init__(self, model: PartialLikelihood, eta: Floats) -> None:
        self.model, sets = model, model.sets
        relative = eta + model.offset
        relative[model.idle] = -np.inf
        self.shift = float(relative.max())
        relative -= self.shift
        self.nll = np.inf
        if not np.isfinite(self.shift):
            return
        own = float(model.events[sets.dead] @ relative[sets.dead])
        self.risk = np.exp(relative, out=relative)
        self.risk *= model.weights
        self.depth = sets.depth(self.risk.sum(), max(self.risk[sets.dead].min(), LEAST_RISK))
        self.total = sets.over_rows(self.risk, self.depth)
        if not self.total.min() > LEAST_RISK:
            return
        dying = model.over_ties(self.risk[model.tied_rows]) / self.total[model.tied_times]
        self._left = 1 - model.fraction * dying[model.slot]  # of the risk set, at each tied event
        ties = model.mean_weight @ np.log(self._left)
        self.nll = float(model.deaths @ np.log(self.total) + ties - own)

    def _turns(self, power: int, fractions: int) -> Floats:
        """For each tied time, Σ weight · fraction^fractions / left^power over its events."""
        model = self.model
        return model.over_ties(model.mean_weight * model.fraction**fractions / self._left**power)

    def _deaths(self, power: int) -> Floats:
        """For each event time, Σ weight / left^power over its events."""
        deaths = self.model.deaths.copy()
        deaths[self.model.tied_times] = self._turns(power, 0)
        return deaths

    @cached_property
    def expected(self) -> Floats:  # type: ignore[override]
        return self._spread(self._deaths(1), -self._turns(1, 1))

    @cached_property
    def _factor(self) -> tuple[Floats, Floats, Floats]:
        """The 2 × 2 Cholesky factor that joins the sums over a risk set and over its events."""
        root = np.sqrt(self._deaths(2))
        cross = -self._turns(2, 1) / root[self.model.tied_times]
        return root, cross, np.sqrt(np.maximum(self._turns(2, 2) - cross**2, 0))

    def _means(self, x: Floats) -> tuple[Floats, Floats]:
        """Σ risk · x over each risk set, and over each tied time's events, over the set's risk."""
        model, weighted = self.model, self.risk * x
        tied = model.over_ties(weighted[model.tied_rows]) / self.total[model.tied_times]
        return model.sets.over_rows(weighted, self.depth) / self.total, tied

    def _spread(self, at_risk: Floats, tied: Floats) -> Floats:
        """The transpose of `_means`."""
        model = self.model
        sums = model.sets.over_times(at_risk / self.total, self.depth)
        sums[model.tied_rows] += (tied / self.total[model.tied_times])[model.slot]
        sums *= self.risk
        return sums

    def gather(self, x: Floats) -> Floats:
        (root, cross, rest), (means, tied) = self._factor, self._means(x)
        means *= root
        means[self.model.tied_times] += cross * tied
        return np.concatenate([means, rest * tied]) if tied.size else means

    def scatter(self, y: Floats) -> Floats:
        root, cross, rest = self._factor
        tied = cross * y[self.model.tied_times] + rest * y[root.size :]
        return self._spread(root * y[: root.size], tied)

    def overlap(self) -> Floats:
        """The diagonal of GᵀG, by Breslow's rule."""
        steps = self.model.deaths / self.total / self.total
        return np.asarray(self.risk**2 * self.model.sets.over_times(steps, 2 * self.depth))

    def event_means(self, x: Floats) -> Floats:
        """For each event time, the mean of x among those at risk, averaged over Efron's turns."""
        means, tied = self._means(x)
        means *= self._deaths(1)
        means[self.model.tied_times] -= self._turns(1, 1) * tied
        return means / self.model.deaths

    def scores(self, x: Floats) -> Floats:
        """Each row's share of the log-likelihood's slope along the covariate x."""
        model, dead = self.model, self.model.sets.dead
        scores = -self.curvature(x)
        scores[dead] += model.events[dead] * (x[dead] - self.event_means(x)[model.when])
        return scores

    def weighted_information(self, design: Floats, factor: Floats) -> Floats:
        """The information of a dense design, with each event time's share times its `factor`."""
        of_tied = factor[self.model.tied_times]
        expected = self._spread(factor * self._deaths(1), -of_tied * self._turns(1, 1))
        means = np.array([self.gather(x) for x in design.T])
        return np.asarray(moments(design, expected) - means * np.append(factor, of_tied) @ means.T)

    def baseline(self) -> tuple[Floats, Floats]:
        """The steps of the cumulative hazard at η = 0, and their standard errors for a known η."""
        unit = np.exp(-self.shift) / self.total
        return self._deaths(1) * unit, self._factor[0] * unit

    def baseline_slope(self, x: Floats) -> Floats:
        """The derivative of those steps in the coefficient of x."""
        return -self.baseline()[1] * self.gather(x)[: self.total.size]
