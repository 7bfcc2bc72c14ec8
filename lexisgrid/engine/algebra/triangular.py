"""Forward substitution for many sparse right-hand sides at once.

As in Gilbert and Peierls' method, the pattern of the solution is found first, from that of L.

Row j of the solution is divided by L[j, j], and L[i, j] times it is then taken from each row i > j.
So row i is `reached` if it has a right-hand side, or if L[i, j] ≠ 0 for a row j that is reached.

References
----------
Gilbert and Peierls (1988). Sparse partial pivoting in time proportional to arithmetic operations.
SIAM Journal on Scientific and Statistical Computing 9, 862-874.
"""

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Floats, Ints, Sparse
from lexisgrid.engine.compiled import compiled


def forward_solve(lower: sparse.csc_array, right: Sparse) -> Floats:
    """The rows of L⁻¹ rightᵀ that are not zero. L's indices must be sorted.

    Neighbouring cells reach a small part of the factor, and the rest is never visited.
    """
    indptr, indices = (x.astype(np.int32, copy=False) for x in (lower.indptr, lower.indices))
    column = np.repeat(np.arange(right.shape[0]), np.diff(right.indptr))
    reached = np.zeros(lower.shape[0], np.bool_)
    reached[right.indices] = True
    _mark_reached(indptr, indices, reached)
    slot = np.cumsum(reached) - 1
    solution = np.zeros((slot[-1] + 1, right.shape[0]))
    solution[slot[right.indices], column] = right.data
    solved = np.empty(right.shape[0])
    _substitute(indptr, indices, lower.data, np.flatnonzero(reached), slot, solution, solved)
    return solution


@compiled
def _mark_reached(indptr: Ints, indices: Ints, reached: Ints) -> None:
    for j in range(reached.size):
        if reached[j]:
            for at in range(indptr[j] + 1, indptr[j + 1]):
                reached[indices[at]] = True


@compiled
def _substitute(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    rows: Ints,
    slot: Ints,
    solution: Floats,
    solved: Floats,
) -> None:
    width = solution.shape[1]
    for j in rows:
        for k in range(width):
            solved[k] = solution[slot[j], k] = solution[slot[j], k] / data[indptr[j]]
        for at in range(indptr[j] + 1, indptr[j + 1]):
            target, entry = solution[slot[indices[at]]], data[at]
            for k in range(width):
                target[k] -= entry * solved[k]
