"""The matrices Aᵀ diag(w) A of one sparse A, for changing weights w.

Each row r of A adds w[r] · A[r, i] · A[r, j] to the entry (i, j). A column j is summed at a time,
in a dense vector, over the rows that have an entry in it.

References
----------
Gustavson (1978). Two fast algorithms for sparse matrices: multiplication and permuted
transposition. ACM Transactions on Mathematical Software 4, 250-269.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.cholesky import Cholesky
from lexisgrid.engine.arrays import Floats, Ints, Sparse
from lexisgrid.engine.compiled import compiled


class _Entries(NamedTuple):
    """A sparse matrix by sorted rows, with an index of the entries of each column."""

    value: Floats
    row_start: Ints
    column: Ints
    column_start: Ints
    row_by_column: Ints
    entry_by_column: Ints


class Gram:
    """Holds the pattern of Aᵀ diag(w) A, and computes its entries for any weights.

    Products of entries are formed when they are needed. Storing them would take as much memory
    as A times half the length of its rows.
    """

    def __init__(self, matrix: Sparse) -> None:
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        numbers = np.arange(matrix.nnz), matrix.indices, matrix.indptr
        by_row = sparse.csr_array(numbers, matrix.shape)
        by_column = by_row.tocsc()
        # Unsigned indices spare the compiled loops a test for negative ones.
        indices = by_row.indptr, by_row.indices, by_column.indptr, by_column.indices, by_column.data
        unsigned = (x.astype(np.uint32) for x in indices)
        self._matrix = _Entries(matrix.data.astype(np.float64), *unsigned)

        by_row.data = by_column.data = np.ones(matrix.nnz, bool)
        self.cholesky = Cholesky(*_upper_with_diagonal(by_column.T @ by_row), matrix.shape[1])
        self._start = np.append(0, self.cholesky.diagonal + 1)

    def entries(self, weights: Floats) -> Floats:
        """The upper triangle of Aᵀ diag(weights) A, on the pattern of `cholesky`."""
        weights = np.ascontiguousarray(weights, np.float64)
        if weights.shape != (self._matrix.row_start.size - 1,):
            raise ValueError(f"Expected a weight for each row; got the shape {weights.shape}.")
        entries, dense = np.empty(self.cholesky.row.size), np.zeros(self._start.size)
        _weighted_products(self._matrix, self._start, self.cholesky.row, weights, entries, dense)
        return entries

    def row_variances(self) -> Floats:
        """The diagonal of A H⁻¹ Aᵀ, where H is the matrix that was factored last."""
        upper = 2 * self.cholesky.inverse_entries()  # for both triangles
        upper[self.cholesky.diagonal] /= 2
        variances, dense = np.zeros(self._matrix.row_start.size - 1), np.zeros(self._start.size)
        _quadratic_forms(self._matrix, self._start, self.cholesky.row, upper, variances, dense)
        return variances

    def partial_inverse(self) -> Sparse:
        """H⁻¹ at each two unknowns that meet in a row of A, and zero elsewhere."""
        factor = self.cholesky
        entries = factor.inverse_entries()
        entries[factor.diagonal] /= 2
        upper = sparse.csr_array((entries, (factor.row, factor.column)), (factor.size, factor.size))
        return sparse.csr_array(upper + upper.T)

    def as_covariance(self, design: Sparse, entries: Floats) -> tuple[Sparse, Sparse]:
        """B and the lower triangle of G, such that B G⁻¹ Bᵀ = design H⁻¹ designᵀ."""
        pattern = self.cholesky
        lower = entries, pattern.row, np.append(0, pattern.diagonal + 1)
        return design, sparse.csr_array(lower, (pattern.size, pattern.size))


def _upper_with_diagonal(pattern: Sparse) -> tuple[Ints, Ints]:
    """The rows and columns of a symmetric pattern's upper triangle, by column and then by row."""
    by_column, diagonal = pattern.tocsc(), np.arange(pattern.shape[0])  # converting sorts the rows
    row, column = by_column.indices.astype(np.int64), diagonal.repeat(np.diff(by_column.indptr))
    above = row < column
    ends = np.searchsorted(column[above], diagonal, side="right")
    return np.insert(row[above], ends, diagonal), np.insert(column[above], ends, diagonal)


@compiled
def _weighted_products(
    matrix: _Entries, start: Ints, rows: Ints, weights: Floats, entries: Floats, dense: Floats
) -> None:
    """Sum each column of Aᵀ diag(weights) A in a dense vector (Gustavson's method)."""
    column, value = matrix.column, matrix.value
    for j in range(start.size - 1):
        for at in range(matrix.column_start[j], matrix.column_start[j + 1]):
            row, own = matrix.row_by_column[at], matrix.entry_by_column[at]
            scale = weights[row] * value[own]
            for entry in range(matrix.row_start[row], own):
                dense[column[entry]] += scale * value[entry]
            dense[j] += scale * value[own]
        for at in range(start[j], start[j + 1]):
            entries[at] = dense[rows[at]]
            dense[rows[at]] = 0.0


@compiled
def _quadratic_forms(
    matrix: _Entries, start: Ints, rows: Ints, upper: Floats, forms: Floats, dense: Floats
) -> None:
    """Add aᵀ U a to `forms` for each row a of A, where U is an upper triangle on the pattern."""
    column, value = matrix.column, matrix.value
    for j in range(start.size - 1):
        for at in range(start[j], start[j + 1]):
            dense[rows[at]] = upper[at]
        for at in range(matrix.column_start[j], matrix.column_start[j + 1]):
            row, own = matrix.row_by_column[at], matrix.entry_by_column[at]
            total = dense[j] * value[own]
            for entry in range(matrix.row_start[row], own):
                total += dense[column[entry]] * value[entry]
            forms[row] += total * value[own]
