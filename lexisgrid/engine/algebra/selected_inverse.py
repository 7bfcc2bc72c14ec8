"""Entries of an inverse from its Cholesky factor, by Takahashi's recursion.

With A = L Lᵀ and Z = A⁻¹, column j of Z below the diagonal needs only the entries of Z
among the rows of column j of L, and those lie on the pattern of L again.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., object])


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # no folder can hold the cache
        return cast(Function, numba.njit(function))


@_compiled
def _fill(indptr: Ints, indices: Ints, start: Ints, rows: Ints) -> None:
    """Walk the elimination tree up from each entry of the upper triangle.

    Each column met has an entry in this row of L. Advances `start` by the column counts,
    and writes the row numbers if `rows` has room for them.
    """
    size = indptr.size - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    for row in range(size):
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            while column >= 0 and seen[column] != row:
                seen[column] = row
                if rows.size:
                    rows[start[column]] = row
                start[column] += 1
                if column != row and parent[column] < 0:
                    parent[column] = row
                column = parent[column]


@_compiled
def _recur(indptr: Ints, rows: Ints, l_indptr: Ints, l_rows: Ints, l_values: Floats) -> Floats:
    size = indptr.size - 1
    inverse, factor, total = np.empty(rows.size), np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        first, end = indptr[j], indptr[j + 1]
        for entry in range(l_indptr[j], l_indptr[j + 1]):
            factor[l_rows[entry]] = l_values[entry]
        for entry in range(first + 1, end):
            total[rows[entry]] = 0.0
        last = rows[end - 1]
        for entry in range(first + 1, end):
            k = rows[entry]
            weight = factor[k]
            dot = inverse[indptr[k]] * weight
            below, values = rows[indptr[k] + 1 : indptr[k + 1]], inverse[indptr[k] + 1 :]
            for other in range(below.size):
                i = below[other]
                if i > last:
                    break
                dot += values[other] * factor[i]
                total[i] += values[other] * weight
            total[k] += dot
        diagonal = 1.0 / factor[j]
        for entry in range(first + 1, end):
            inverse[entry] = -total[rows[entry]] / factor[j]
            diagonal -= inverse[entry] * factor[rows[entry]]
        inverse[first] = diagonal / factor[j]
        for entry in range(l_indptr[j], l_indptr[j + 1]):
            factor[l_rows[entry]] = 0.0
    return inverse


def selected_inverse(lower: sparse.csc_array, order: Ints, row: Ints, column: Ints) -> Floats:
    """A⁻¹ at (row, column), the pattern of one triangle of A, where L Lᵀ = A[order][:, order]."""
    size = order.size
    position = np.argsort(order)
    low = np.minimum(position[row], position[column])
    high = np.maximum(position[row], position[column])
    # Some solvers drop entries of L that happen to be zero, so its pattern is derived anew.
    upper = sparse.csc_array((np.ones(low.size), (low, high)), (size, size))
    pattern = upper.indptr.astype(np.int64), upper.indices.astype(np.int32)
    counts = np.zeros(size, np.int64)
    _fill(*pattern, counts, np.empty(0, np.int32))
    indptr = np.concatenate([[0], np.cumsum(counts)])
    rows = np.empty(indptr[-1], np.int32)
    _fill(*pattern, indptr[:-1].copy(), rows)
    factor = lower.indptr.astype(np.int64), lower.indices.astype(np.int32), lower.data
    unsigned = rows.view(np.uint32)  # spares the inner loop a test for negative indices
    inverse = sparse.csc_array((_recur(indptr, unsigned, *factor), rows, indptr), (size, size))
    return np.asarray(inverse[high, low]).ravel()
