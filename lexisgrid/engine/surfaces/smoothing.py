"""Fits under a penalty that smooths, with their effective degrees of freedom."""

from dataclasses import replace

import numpy as np

from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.newton import Solution, newton
from lexisgrid.engine.penalties import Penalty
from lexisgrid.engine.problem import MAX_MOVE, Problem
from lexisgrid.engine.surfaces.refit import raw_rates
from lexisgrid.engine.surfaces.surface import Estimate, Surface


class SmoothPath:
    """Smooth fits by κ, on one sparsity pattern. Each starts from the one before."""

    refines = False

    def __init__(self, surface: Surface, penalty: Penalty) -> None:
        self.surface = surface
        self.problem = surface.problem(penalty)
        self._theta = surface.start()
        self._fits: dict[float, Estimate] = {}

    def first_kappa(self) -> float:
        """A κ at which the penalty weighs a thirtieth of what an average node's events do."""
        events = self.surface.likelihood.events.sum() or 1.0
        return float(events / (30 * (self.surface.links.weight.sum() or 1.0)))

    def exhausted(self, kappa: float) -> bool:
        """Whether the degrees of freedom have stopped falling."""
        below = max((known for known in self._fits if 0 < known < kappa), default=0.0)
        return below > 0 and self.at(below).dimension - self.at(kappa).dimension < 0.01

    def solve(self, kappa: Floats | float, tolerance: float = 1e-10) -> Solution:
        """Minimise, at one κ or at one for each difference."""
        self.problem.strength = kappa * self.surface.links.weight
        solution = newton(
            self.problem, self._theta, tolerance=tolerance, max_steps=1000, max_move=MAX_MOVE
        )
        self._theta = solution.theta
        return solution

    def estimate(self, kappa: Floats | float) -> Estimate:
        """The fit, whose degrees of freedom are the trace of its hat matrix."""
        solution = self.solve(kappa)
        eta, _ = self.problem.split(solution.theta)
        likelihood, effects = self.surface.likelihood, self.surface.effects
        variance = self.problem.variances(solution.theta)[: eta.size]
        edf = max(float(likelihood.expected(eta) @ variance) - effects, 0.0)
        nll = likelihood.nll(eta)
        strength, theta = self.problem.strength, solution.theta

        def posterior() -> tuple[Problem, Floats]:
            self.problem.strength = strength
            return self.problem, theta

        return Estimate(theta, nll, edf, effects, solution.converged, None, variance, posterior)

    def at(self, kappa: float) -> Estimate:
        """The fit at one κ for all differences."""
        if kappa not in self._fits:
            self._fits[kappa] = self.estimate(kappa) if kappa else self._unpenalised()
        return self._fits[kappa]

    def trained(self, kappa: float) -> Floats:
        """The coefficients alone, which is all that cross-validation needs."""
        return self.solve(kappa).theta if kappa else self._unpenalised().theta

    def _unpenalised(self) -> Estimate:
        """The raw rates, in which a node without exposure uses no degree of freedom."""
        surface = self.surface
        seen = surface.node[surface.likelihood.expected(surface.predictor(surface.start())) > 0]
        dimension = min(np.unique(seen).size, seen.size - surface.effects)
        return replace(raw_rates(surface), dimension=dimension)

    refined = at  # a smooth fit has no borders
