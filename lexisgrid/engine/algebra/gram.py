"""The matrices Aᵀ diag(w) A of one sparse A, for changing weights w."""

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.cholesky import Cholesky
from lexisgrid.engine.arrays import Floats, Sparse, ranges


class Gram:
    """Holds the pattern of Aᵀ diag(w) A, and the linear map from w to its entries."""

    def __init__(self, matrix: Sparse) -> None:
        rows, size = matrix.shape
        length = np.diff(matrix.indptr).astype(np.int64)
        # Each entry of a row pairs with itself and with the entries after it.
        entry = np.arange(matrix.nnz)
        partners = np.repeat(matrix.indptr[1:], length) - entry
        first, second = np.repeat(entry, partners), ranges(entry, partners)
        one, other = matrix.indices[first].astype(np.int64), matrix.indices[second]
        pairs = np.maximum(one, other).astype(np.int64) * size + np.minimum(one, other)
        keys, slot = np.unique(
            np.concatenate([pairs, np.arange(size) * (size + 1)]), return_inverse=True
        )
        indptr = np.concatenate([[0], np.cumsum(length * (length + 1) // 2)])
        products = matrix.data[first] * matrix.data[second]
        self._map = sparse.csc_array((products, slot[: pairs.size], indptr), (keys.size, rows))
        self.cholesky = Cholesky(keys % size, keys // size, size)

    def entries(self, weights: Floats) -> Floats:
        """The upper triangle of Aᵀ diag(weights) A, on the pattern of `cholesky`."""
        return np.asarray(self._map @ weights)

    def row_variances(self) -> Floats:
        """The diagonal of A H⁻¹ Aᵀ, where H is the matrix that was factored last."""
        both_triangles = 2 * self.cholesky.inverse_entries()
        both_triangles[self.cholesky.diagonal] /= 2
        return np.asarray(self._map.T @ both_triangles)
