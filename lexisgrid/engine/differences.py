"""Difference operators of any order, and the spaces that they leave unpenalised."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.cholesky import Cholesky
from lexisgrid.engine.algebra.gram import Gram
from lexisgrid.engine.arrays import Floats, Ints, Sparse, indicator
from lexisgrid.engine.edges import Edges

# Eigenvalues of DᵀD (rows of unit length) below this count as zero. It is a thousand rounding
# errors, and a tenth of the least eigenvalue of second differences along 3,000 cells.
NULL = 1e-13


@dataclass(frozen=True)
class Differences:
    """A row for each difference, with its weight and the number of the axis that it is along.

    If the graph is a Cartesian product with one axis for each factor, `factors` holds
    √weight · D of each factor alone, which gives the penalty's eigenvalues cheaply.
    """

    matrix: Sparse
    weight: Floats
    axis: Ints
    factors: tuple[Sparse, ...] | None = None

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.matrix.shape[1])

    def contract(self, labels: Ints) -> "Differences":
        """The differences that are left when the nodes that share a label share their value."""
        matrix = self.matrix @ indicator(labels, int(labels.max()) + 1)
        matrix.data[np.abs(matrix.data) < 1e-12] = 0  # what cancels, but for rounding
        matrix.eliminate_zeros()
        left = np.flatnonzero(np.diff(matrix.indptr))
        return Differences(matrix[left], self.weight[left], self.axis[left])

    def edges(self) -> Edges:
        """The graph of these differences, which must be of the first order."""
        ends = self.matrix.indices.astype(np.intp)
        return Edges(self.size, ends[::2], ends[1::2], self.weight)


def nullity(matrix: Sparse) -> int:
    """The number of columns less the rank.

    Each zero eigenvalue, and no other, makes det(DᵀD + τI) grow in proportion to a small τ.
    """
    cholesky, entries = _normal_matrix(matrix)
    low = cholesky.factor(entries, NULL).pivots()
    high = cholesky.factor(entries, 2 * NULL).pivots()
    return round(float(np.log2(high / low).sum()))


def null_basis(matrix: Sparse) -> Floats:
    """Columns that span the null space, by inverse iteration."""
    basis = np.random.default_rng(0).normal(size=(matrix.shape[1], nullity(matrix)))
    cholesky, entries = _normal_matrix(matrix)
    cholesky.factor(entries, NULL)
    return NULL**2 * cholesky.solve(cholesky.solve(basis)) if basis.size else basis


def _normal_matrix(matrix: Sparse) -> tuple[Cholesky, Floats]:
    gram = Gram(sparse.csr_array(matrix))
    squares = np.asarray(matrix.multiply(matrix).sum(axis=1))
    return gram.cholesky, gram.entries(1 / np.where(squares > 0, squares, 1.0))
