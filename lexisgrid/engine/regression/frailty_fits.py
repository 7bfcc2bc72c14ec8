"""The variances of frailties, their segments on a graph, and what a fit of either gives."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from lexisgrid.engine.arrays import Floats, Ints, group_sum, renumber
from lexisgrid.engine.differences import Differences
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty
from lexisgrid.engine.regression.conditional import Regression
from lexisgrid.engine.regression.frailties import Clusters, FrailtyProblem, Hessian
from lexisgrid.engine.surfaces.criteria import Criteria
from lexisgrid.engine.surfaces.kappa_path import Selection, select_kappa
from lexisgrid.engine.surfaces.surface import Surface
from lexisgrid.engine.terms.reml import LEAST_KAPPA

# An effect with fewer degrees of freedom than this has vanished: its variance is as good as 0.
VANISHED = 1e-3
# Each log κ is found to within this. Several have settled when a round moves none 20 times as far.
PRECISION = 1e-4
MAX_ROUNDS = 30


class _StuckError(ArithmeticError):
    """A fit on the way to a variance did not converge, so the search cannot go on."""


@dataclass(frozen=True)
class FrailtyFit:
    """The effects, a row for each: the log frailty, then each cluster's slopes.

    A slope is the whole coefficient in that cluster. On a graph, the mean over all events is 0
    for the log frailty, and the common coefficient for a slope.
    """

    regression: Regression
    eta: Floats
    values: Floats
    se: Floats
    edf: float
    kappa: Floats
    marginal_nll: float | None = None  # of a gamma frailty without slopes
    labels: Ints | None = None
    selection: Selection | None = None


def fit_variances(
    problem: FrailtyProblem, kappa: Sequence[float | None], tick: Callable[[], object]
) -> FrailtyFit:
    """Fit at these precisions, and estimate in turn those that are None."""
    squares = [1.0, *((problem.design[:, term] ** 2).mean() for term in problem.slopes)]
    units = np.array(squares) / problem.clusters.weight.mean()
    # The search starts from a standard deviation of a half in the log hazard.
    problem.kappa = np.array([4 * u if k is None else k for k, u in zip(kappa, units, strict=True)])
    free = [effect for effect, given in enumerate(kappa) if given is None]
    settled = False
    with suppress(_StuckError):
        for _ in range(MAX_ROUNDS):
            before = problem.kappa.copy()
            for effect in free:
                _balance(problem, effect, LEAST_KAPPA * units[effect], tick)
            if len(free) < 2 or np.abs(np.log(problem.kappa / before)).max() < 20 * PRECISION:
                settled = bool((problem.kappa > 1.001 * LEAST_KAPPA * units)[free].all())
                break
    return _finish(problem, settled)


def _balance(
    problem: FrailtyProblem, effect: int, least: float, tick: Callable[[], object]
) -> None:
    """Set one κ where the slope of the marginal likelihood is zero, or the effect vanishes.

    In log κ that slope is half the effect's degrees of freedom less its penalty. For a Gaussian
    effect this is REML with the information held fixed; for a gamma frailty it is exact.
    """
    from scipy.optimize import brentq

    count = problem.clusters.weight.size

    @cache
    def excess(log_kappa: float) -> float:
        kappa = problem.kappa[effect] = np.exp(log_kappa)
        tick()
        if not problem.fit(tolerance=1e-4).converged:  # the last step squares the tolerance
            raise _StuckError
        cost = problem.penalty(problem.theta)[0].reshape(problem.effects, -1)[effect, :count].sum()
        if problem.gamma and effect == 0:
            edf = 2 * kappa * _gamma_slope(problem.events, kappa)
        else:
            variances = Hessian(problem, problem.theta).variances()[effect, :count]
            edf = problem.clusters.rank - kappa * problem.clusters.weight @ variances
        ratio = float(np.log(max(edf, VANISHED**2) / max(2 * cost, 1e-300)))
        return min(ratio, 0.0) if edf < VANISHED else ratio

    here, reach = float(np.log(problem.kappa[effect])), 2.0
    while abs(excess(here)) > PRECISION**2:
        # A step of `excess` is the fixed-point iteration, which falls short: overshoot it.
        there = max(here + float(np.clip(reach * excess(here), -3, 3)), float(np.log(least)))
        if there == here:
            break
        if excess(there) * excess(here) < 0:
            here = brentq(excess, here, there, xtol=PRECISION)
            break
        here, reach = there, 4 * reach
    problem.kappa[effect] = np.exp(here)


def _gamma_slope(events: Floats, kappa: float) -> float:
    """The derivative in κ of `_gamma_term`."""
    if kappa > 1e4:  # the digammas would cancel: take their expansion
        near, far = 1 / kappa, 1 / (kappa + events)
        return float((events * near * far * (1 / 2 + (near + far) / 12)).sum())
    return float((digamma(kappa + events) - digamma(kappa) - np.log1p(events / kappa)).sum())


def _gamma_term(events: Floats, kappa: float) -> float:
    """What turns the penalised into the marginal log-likelihood, on the partial one's scale."""
    shape = kappa + events
    logs = kappa * np.log1p(events / kappa) + events * np.log(shape)
    return float((gammaln(shape) - gammaln(kappa) - logs + events).sum())


def _finish(problem: FrailtyProblem, settled: bool = True) -> FrailtyFit:
    solution, clusters, size = problem.fit(), problem.clusters, problem.size
    theta, hessian = solution.theta, Hessian(problem, solution.theta)
    shares = problem.events / problem.events.sum() * (clusters.rank < clusters.size)
    terms = problem.design.shape[1]
    means = np.pad(np.kron(np.eye(problem.effects), shares), ((0, 0), (0, terms)))
    coefficients = np.eye(terms, theta.size, size)
    added = np.vstack([-means[:1], coefficients[problem.slopes]])
    coefficients[problem.slopes] += means[1:]
    solved = np.reshape([hessian.solve(form) for form in coefficients], coefficients.shape)
    covariance = coefficients @ solved.T
    regression = Regression(
        coefficients @ theta,
        (covariance + covariance.T) / 2,
        hessian.risks.nll,
        solution.converged and settled and hessian.solved,
    )
    marginal = None
    if problem.gamma and not problem.slopes:
        marginal = solution.value - _gamma_term(problem.events, problem.kappa[0])
    return FrailtyFit(
        regression,
        problem.predictor(theta) - means[0] @ theta,
        theta[:size].reshape(problem.effects, -1) + (added @ theta)[:, None],
        np.sqrt(np.maximum(hessian.variances(added)[:, clusters.weight.size :], 0)),
        max(size - float(hessian.curvature @ hessian.variances().ravel()), 0.0),
        problem.kappa,
        marginal,
    )


def fit_segments(
    problem: FrailtyProblem,
    stratum: Ints,
    penalty: Penalty,
    candidates: Sequence[float] | None,
    select: str,
    tick: Callable[[], object],
) -> FrailtyFit:
    """Cut a graph of the first order into segments, and refit with a frailty for each.

    With the baseline and the coefficients held, the clusters are Poisson counts, which are
    segmented as any table is, at a cost that does not depend on the rows. That alternates with
    the refit, from the smooth fit on, until a segmentation returns.
    """
    clusters, likelihood, nodes = problem.clusters, problem.likelihood, problem.clusters.size
    edges = Differences(clusters.differences, clusters.weight, np.zeros(0, np.intp)).edges()
    criteria = Criteria(float(problem.events.sum()), nodes)
    fit, found = fit_variances(problem, [None], tick), dict[bytes, FrailtyFit]()
    for _ in range(MAX_ROUNDS):
        expected = group_sum(clusters.node, likelihood.at(fit.eta).expected, nodes)
        counts = Poisson(problem.events, expected * np.exp(-fit.values[0]))
        surface = Surface(counts, np.arange(nodes), edges)
        selection = select_kappa(surface, penalty, candidates, select, criteria, tick=tick)
        assert selection.estimate.labels is not None
        labels = renumber(selection.estimate.labels)
        if labels.tobytes() in found:
            break
        apart = sparse.csr_array((0, int(labels.max()) + 1))
        segments = Clusters(labels[clusters.node], apart, np.empty(0), 0)
        refit = FrailtyProblem(likelihood, problem.design, stratum, segments)
        fit = _finish(refit, selection.estimate.converged)
        values, se = fit.values[:, labels], fit.se[:, labels]
        fit = replace(fit, values=values, se=se, labels=labels, selection=selection)
        found[labels.tobytes()] = fit
        if not fit.regression.converged:
            break

    def score(fit: FrailtyFit) -> float:
        assert fit.selection is not None
        return 2 * fit.regression.nll + criteria.price(select, fit.selection.estimate.dimension)

    return min(found.values(), key=score)
