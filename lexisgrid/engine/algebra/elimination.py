"""The shape of a Cholesky factor, found from the matrix's pattern without factoring it.

References
----------
Liu (1990). The role of elimination trees in sparse factorization. SIAM Journal on Matrix Analysis
and Applications 11, 134-172.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Ints
from lexisgrid.engine.compiled import compiled


@dataclass(frozen=True)
class FactorCost:
    """What one factorisation will take.

    `entries` is the number of nonzeros of the factor, and `flops` the number of floating-point
    operations. The entries of the inverse take twice as many operations again.
    """

    entries: int
    flops: float

    @classmethod
    def of_columns(cls, counts: Ints) -> "FactorCost":
        """For a factor with so many entries in each column."""
        return cls(int(counts.sum()), float(np.square(counts, dtype=float).sum()))


class Elimination:
    """The elimination tree of a symmetric pattern, when its unknowns are taken in `order`.

    Everything is numbered by position in that order. Entry k of the pattern lies in row
    `later[k]` and column `earlier[k]` of the factor L. Column j of L has `counts[j]` entries,
    and the first below its diagonal is in row `parent[j]`, which is the size if there is none.
    """

    def __init__(self, row: Ints, column: Ints, order: Ints) -> None:
        position = np.empty(order.size, np.int64)
        position[order] = np.arange(order.size)
        row, column = position[row], position[column]
        self.earlier, self.later = np.minimum(row, column), np.maximum(row, column)
        size = order.size
        # The pattern by row, with each entry's number for its value.
        by_row = sparse.csr_array((np.arange(row.size), (self.later, self.earlier)), (size, size))
        self.row_start, self.entry = by_row.indptr.astype(np.int64), by_row.data
        self.parent, self.counts = np.full(size, size), np.ones(size, np.int64)
        columns, last_row = by_row.indices.astype(np.int64), np.arange(size)
        _walk_rows(self.row_start, columns, self.parent, self.counts, last_row)

    @property
    def forecast(self) -> FactorCost:
        """The size of the factor, and the work of computing it."""
        return FactorCost.of_columns(self.counts)


@compiled
def _walk_rows(start: Ints, column: Ints, parent: Ints, counts: Ints, last_row: Ints) -> None:
    """Write the tree and count the entries of L, a row at a time (Liu).

    Row i of L is the union of the tree's paths from the entries of row i of A up to i. A column
    gets its parent from the first row that reaches it.
    """
    size = parent.size
    for row in range(size):
        for entry in range(start[row], start[row + 1]):
            node = column[entry]
            while last_row[node] != row:
                last_row[node] = row
                counts[node] += 1
                if parent[node] == size:
                    parent[node] = row
                node = parent[node]
