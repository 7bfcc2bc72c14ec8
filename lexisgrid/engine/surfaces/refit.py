"""Unpenalised fits under the constraints that a penalty has selected."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from lexisgrid.engine.arrays import Floats, Ints, group_sum
from lexisgrid.engine.differences import Differences, nullity
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.newton import newton
from lexisgrid.engine.penalties import Ridge
from lexisgrid.engine.problem import MAX_MOVE, Problem
from lexisgrid.engine.surfaces.surface import Estimate, Surface

# How much stiffer than the data a constraint is made: as much as leaves the factor six digits.
STIFFNESS = 1e9


def refit_segments(surface: Surface, labels: Ints, near: Floats) -> Estimate:
    """One value for each segment, starting `near` these coefficients.

    A segment without events gets a finite value, by which held-out events can be scored;
    `nll` is that of its true estimate, zero.
    """
    size = int(labels.max()) + 1
    if surface.fixed is None and isinstance(surface.likelihood, Poisson):
        counts = surface.likelihood.pool(labels[surface.node], size)
        rates = counts.positive_rates()
        nll = float(counts.events.sum() - xlogy(counts.events, rates).sum())
        return Estimate(np.log(rates)[labels], nll, size, 0, True, labels)
    pooled = surface.contract(labels)
    values = group_sum(labels, near[: surface.size], size) / np.bincount(labels)
    start = np.concatenate([values, near[surface.size :]])
    solution = newton(pooled.problem(None), start, tolerance=1e-9, max_move=MAX_MOVE)
    counts = pooled.node_counts(solution.theta)
    values = np.where(counts.events > 0, solution.theta[:size], np.log(counts.positive_rates()))
    theta = np.concatenate([values[labels], solution.theta[size:]])
    return Estimate(
        theta,
        solution.value,
        size,
        surface.effects,
        solution.converged,
        labels,
        posterior=lambda: (pooled.problem(None), solution.theta),
    )


def raw_rates(surface: Surface) -> Estimate:
    """The fit without a penalty, in which every node is a segment of its own."""
    no_edges = Edges(surface.size, np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    apart = replace(surface, links=no_edges)
    return refit_segments(apart, np.arange(surface.size), surface.start())


@dataclass(frozen=True)
class _Multipliers(Ridge):
    """The augmented Lagrangian of the constraint Δ = 0."""

    shift: Floats = field(default_factory=lambda: np.zeros(1))

    def cost(self, difference: Floats) -> Floats:
        return difference * (difference + 2 * self.shift)

    def derivatives(self, difference: Floats) -> tuple[Floats, Floats]:
        return difference + self.shift, self.weight(difference)


def _constrained_problem(surface: Surface, flat: Ints) -> Problem:
    """The likelihood, with a stiff ridge on the differences numbered `flat`."""
    links = Differences(surface.links.matrix[flat], np.ones(flat.size), np.zeros_like(flat))
    problem = replace(surface, links=links).problem(Ridge())
    squares = np.asarray(links.matrix.multiply(links.matrix).sum(axis=1))
    problem.strength = STIFFNESS * (surface.likelihood.events.sum() + 1) / surface.size / squares
    return problem


def refit_constrained(surface: Surface, flat: Ints, near: Floats) -> Estimate:
    """The best surface whose differences numbered `flat` are zero."""
    problem, theta, shift = _constrained_problem(surface, flat), near, np.zeros(flat.size)
    for _ in range(20):
        lagrangian = problem.under(_Multipliers(shift=shift))
        solution = newton(lagrangian, theta, tolerance=1e-8, max_move=MAX_MOVE)
        theta = solution.theta
        eta, differences = problem.split(theta)
        shift = shift + differences
        if np.abs(differences).max(initial=0.0) < 1e-10:
            break
    dimension = nullity(sparse.csr_array(surface.links.matrix[flat]))
    nll = surface.likelihood.nll(eta)
    variance = problem.variances(theta)[: eta.size]
    return Estimate(
        theta,
        nll,
        dimension,
        surface.effects,
        solution.converged,
        variance=variance,
        posterior=lambda: (_constrained_problem(surface, flat), theta),
    )
