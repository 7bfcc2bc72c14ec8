"""The strength of a ridge along each axis, by restricted maximum likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg, sparse

from lexisgrid.engine.algebra.gram import Gram
from lexisgrid.engine.arrays import Floats, Sparse, group_sum, indicator
from lexisgrid.engine.differences import Differences, null_basis, nullity
from lexisgrid.engine.surfaces.smoothing import SmoothPath
from lexisgrid.engine.surfaces.surface import Estimate

# κ is sought from a prior that lets neighbours' log rates differ by 30, to this multiple of a
# node's mean events, at which a few hundred cells in a row lie on a polynomial.
LEAST_KAPPA, GREATEST_MULTIPLE = 1e-3, 1e8
# Up to this many nodes in each factor of a product graph, dense eigenvalues are the quicker way.
SPECTRAL_SIZE = 600

LogDeterminant = Callable[[Floats], tuple[float, Floats]]
"""Maps κ to the log pseudo-determinant of Σ κⱼ Sⱼ, less a constant, and its slope in log κ."""


class Reml:
    """Laplace's approximation to minus the log marginal likelihood, less a constant.

    It is the penalised nll + ½ log det(Hessian) − ½ log det₊(penalty matrix).
    """

    def __init__(self, path: SmoothPath) -> None:
        assert isinstance(path.surface.links, Differences)
        self.path, self.links = path, path.surface.links
        self.axes = int(self.links.axis.max(initial=0)) + 1
        self._log_determinant = _log_determinant(self.links, self.axes)

    def __call__(self, kappa: Floats) -> tuple[float, Floats]:
        """The criterion, and its gradient with respect to log κ."""
        problem, axis = self.path.problem, self.links.axis
        solution = self.path.solve(kappa[axis], tolerance=1e-3)  # the last step squares it
        eta, differences = problem.split(solution.theta)
        variances = problem.variances(solution.theta)
        cholesky = problem.gram.cholesky
        prior, prior_slope = self._log_determinant(kappa)
        value = solution.value + 0.5 * (np.log(cholesky.pivots()).sum() - prior)
        # κ also moves the Hessian through the fit: one solve carries that back to each difference.
        leverage = problem.likelihood.expected(eta) * variances[: eta.size]
        pull = (problem.rows @ cholesky.solve(problem.rows[: eta.size].T @ leverage))[eta.size :]
        each = problem.strength * (differences * (differences - pull) + variances[eta.size :])
        return float(value), 0.5 * (group_sum(axis, each, self.axes) - prior_slope)

    def minimise(self, tick: Callable[[], object]) -> tuple[Floats, float, Estimate]:
        """The best κ for each axis, the criterion there, and the fit."""
        from scipy.optimize import minimize

        scale = 30 * self.path.first_kappa()
        start = np.full(self.axes, np.log(10 * scale))
        first = self(np.exp(start))
        # L-BFGS-B's first step is the gradient itself: make that a step of two in log κ.
        unit = max(float(np.abs(first[1]).max()), 1e-3) / 2

        def scaled(log_kappa: Floats) -> tuple[float, Floats]:
            tick()
            value, slope = first if (log_kappa == start).all() else self(np.exp(log_kappa))
            return (value - first[0]) / unit, slope / unit

        least = min(LEAST_KAPPA / self.links.weight.mean(), scale)
        bounds = [(np.log(least), np.log(scale * GREATEST_MULTIPLE))] * self.axes
        options = {"gtol": 1e-2 / unit, "ftol": 1e-12, "maxfun": 100, "maxls": 8}
        found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        # Rounding may stop the line search first; a slope of 0.1 is far within the noise in κ.
        converged = bool(found.success or np.abs(found.jac).max() * unit < 0.1)
        kappa = np.exp(found.x)
        estimate = self.path.estimate(kappa[self.links.axis])
        converged, scale = converged and estimate.converged, self._error_scale(estimate)
        value = float(found.fun * unit + first[0])
        return kappa, value, replace(estimate, converged=converged, error_scale=scale)

    def _error_scale(self, estimate: Estimate) -> float:
        """The fit's root mean squared error, as a share of what its posterior variance claims.

        Weighted by expected events, the posterior variances add up to tr A, the trace of the
        hat matrix. They allow for the bias on a truth as rough as the prior's, and are too wide
        for a smoother one. The error is put at tr A² for the noise, plus the squared bias that
        smoothing would cause in the fit itself, plus one for each κ that was estimated.
        """
        problem, theta = self.path.problem, estimate.theta
        eta, differences = problem.split(theta)
        expected, strength = problem.likelihood.expected(eta), problem.strength
        pull = problem.rows[eta.size :].T @ (strength * differences)
        bias = problem.rows[: eta.size] @ problem.gram.cholesky.solve(pull)
        trace, step = estimate.dimension + estimate.effects, 1.01
        problem.strength = step * strength  # tr A² = tr A + d tr A / d log κ
        slope = (expected @ problem.variances(theta)[: eta.size] - trace) / np.log(step)
        error = trace + slope + expected @ bias**2 + self.axes
        return float(np.sqrt(min(error / trace, 1.0))) if trace else 1.0


def _log_determinant(links: Differences, axes: int) -> LogDeterminant:
    if axes == 1:
        rank = links.size - nullity(links.matrix)
        return lambda kappa: (rank * float(np.log(kappa[0])), np.array([float(rank)]))
    if links.factors and max(factor.shape[1] for factor in links.factors) <= SPECTRAL_SIZE:
        return _from_spectra(links.factors)
    return _from_pinned_factor(links, axes)


def _from_spectra(factors: tuple[Sparse, ...]) -> LogDeterminant:
    """On a product graph, each eigenvalue is a sum of one from each factor."""
    spectra = []
    for factor in factors:
        spectrum = np.zeros(factor.shape[1])
        rank = spectrum.size - nullity(factor)
        spectrum[:rank] = linalg.svdvals(factor.toarray())[:rank] ** 2
        spectra.append(spectrum)
    positive = reduce(np.add.outer, spectra).ravel() > 0
    parts = np.array([part.ravel()[positive] for part in np.meshgrid(*spectra, indexing="ij")])

    def evaluate(kappa: Floats) -> tuple[float, Floats]:
        total = kappa @ parts
        return float(np.log(total).sum()), kappa * (parts @ (1 / total))

    return evaluate


def _from_pinned_factor(links: Differences, axes: int) -> LogDeterminant:
    """Pinning as many well-placed nodes as the null space has dimensions removes it.

    That multiplies the pseudo-determinant by a number that does not depend on κ.
    """
    basis = null_basis(links.matrix)
    pins = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    gram = Gram(sparse.vstack([links.matrix, indicator(pins, links.size)], format="csr"))

    def evaluate(kappa: Floats) -> tuple[float, Floats]:
        strength = kappa[links.axis] * links.weight
        entries = gram.entries(np.concatenate([strength, np.full(pins.size, kappa.max())]))
        # The shift is the size of rounding, which could else make the matrix indefinite.
        factor = gram.cholesky.factor(entries, 1e-15 * entries[gram.cholesky.diagonal])
        value = float(np.log(factor.pivots()).sum() - pins.size * np.log(kappa.max()))
        return value, group_sum(links.axis, strength * gram.row_variances()[: strength.size], axes)

    return evaluate
