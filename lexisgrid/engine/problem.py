"""A likelihood and its terms, joined into one objective for the Newton driver."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.cholesky import Cholesky, NotPositiveDefiniteError
from lexisgrid.engine.algebra.gram import Gram
from lexisgrid.engine.arrays import Floats, Sparse
from lexisgrid.engine.likelihoods import Likelihood
from lexisgrid.engine.newton import DAMPINGS, FLOOR, Solver
from lexisgrid.engine.penalties import Penalty
from lexisgrid.errors import LexisGridError

# The largest change of a log rate in one step: beyond it a quadratic says nothing about exp.
MAX_MOVE = 5.0

Found = TypeVar("Found")


@dataclass(frozen=True)
class Term:
    """Coefficients β that add `design @ β` to the predictor.

    With a penalty they cost ½ Σ strength · penalty.cost(differences @ β).
    """

    design: Sparse
    differences: Sparse | None = None
    penalty: Penalty | None = None


class Problem:
    """The penalised negative log-likelihood of the terms' coefficients, end to end.

    `strength` has an entry for each difference of each term, and may be replaced between
    solves: the sparsity pattern and its analysis are kept.
    """

    def __init__(self, likelihood: Likelihood, terms: Sequence[Term]) -> None:
        self.likelihood = likelihood
        self.observations = likelihood.events.size
        self._penalties: list[tuple[Penalty, slice]] = []
        designs = [term.design for term in terms]
        blocks = [designs[0] if len(terms) == 1 else sparse.hstack(designs, format="csr")]
        self.size = blocks[0].shape[1]
        row = column = 0
        for term in terms:
            if term.penalty is not None and term.differences is not None:
                part, count = term.differences, term.differences.shape[0]
                shifted = (part.data, part.indices + column, part.indptr)
                blocks.append(sparse.csr_array(shifted, (count, self.size)) if terms[1:] else part)
                self._penalties.append((term.penalty, slice(row, row + count)))
                row += count
            column += term.design.shape[1]
        self.strength = np.zeros(row)
        self.rows = sparse.vstack(blocks, format="csr")  # predictors, then differences
        self._transposed = self.rows.T
        self.gram = Gram(self.rows)
        self._last: tuple[Floats, Floats] | None = None

    def under(self, penalty: Penalty) -> "Problem":
        """The same problem and pattern, with this penalty on every difference."""
        other = copy(self)
        other._penalties = [(penalty, slice(None))]
        return other

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The predictor and the differences at `theta`."""
        if self._last is None or self._last[0] is not theta:
            self._last = theta, self.rows @ theta
        return self._last[1][: self.observations], self._last[1][self.observations :]

    def value(self, theta: Floats) -> float:
        eta, differences = self.split(theta)
        value = self.likelihood.nll(eta)
        for penalty, rows in self._penalties:
            value += 0.5 * float(self.strength[rows] @ penalty.cost(differences[rows]))
        return value

    def row_derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """The objective's slope and curvature along each predictor and difference."""
        eta, differences = self.split(theta)
        expected = self.likelihood.expected(eta)
        slopes, curvatures = [expected - self.likelihood.events], [expected]
        for penalty, rows in self._penalties:
            slope, curvature = penalty.derivatives(differences[rows])
            slopes.append(self.strength[rows] * slope)
            curvatures.append(self.strength[rows] * curvature)
        return np.concatenate(slopes), np.concatenate(curvatures)

    def derivatives(self, theta: Floats) -> tuple[Floats, Solver]:
        slopes, curvatures = self.row_derivatives(theta)
        return self._transposed @ slopes, partial(self._solve, self.gram.entries(curvatures))

    def hessian(self, theta: Floats) -> Floats:
        """The Hessian's upper triangle, on the pattern of `gram.cholesky`."""
        return self.gram.entries(self.row_derivatives(theta)[1])

    def variances(self, theta: Floats) -> Floats:
        """The variance of each predictor, then of each difference, under the inverse Hessian.

        Leaves `gram.cholesky` holding the Hessian's factor.
        """
        variances = with_factor(self.gram.cholesky, self.hessian(theta), self.gram.row_variances)
        return np.maximum(variances, 0.0)

    def _solve(self, hessian: Floats, gradient: Floats, damping: float) -> Floats:
        return _factor(self.gram.cholesky, hessian, damping).solve(gradient)


def with_factor(cholesky: Cholesky, hessian: Floats, use: Callable[[], Found]) -> Found:
    """Factor a Hessian, damped no more than rounding demands, and call `use`."""
    for damping in DAMPINGS[:-1]:
        with suppress(NotPositiveDefiniteError):
            _factor(cholesky, hessian, damping)
            return use()
    raise LexisGridError("The fit has no standard errors: its Hessian is not positive definite.")


def _factor(cholesky: Cholesky, hessian: Floats, damping: float) -> Cholesky:
    shift = FLOOR + damping * hessian[cholesky.diagonal] if damping else FLOOR
    return cholesky.factor(hessian, shift)
