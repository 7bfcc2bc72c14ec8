"""The shape of a Cholesky factor, found from the matrix's pattern without factoring it.

References
----------
Liu (1990). The role of elimination trees in sparse factorization. SIAM Journal on Matrix Analysis
and Applications 11, 134-172.
"""

from dataclasses import dataclass

import numpy as np

from lexisgrid.engine.arrays import Ints, indicator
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
        by_row = indicator(self.later, order.size).tocsc()
        self._by_row = by_row.indptr.astype(np.int64), by_row.indices.astype(np.int64)
        self.counts = np.zeros(order.size, np.int64)
        self.parent = self._walk(np.arange(order.size), self.counts, *np.empty((2, 0), np.int64))

    @property
    def forecast(self) -> FactorCost:
        """The size of the factor, and the work of computing it."""
        return FactorCost.of_columns(self.counts)

    def rows_of_runs(self, owner: Ints, first_row: Ints) -> tuple[Ints, Ints]:
        """The rows of L in runs of columns, and the place among them of each entry's row.

        Column j is in the run `owner[j]`, and the rows of run k rise from the place `first_row[k]`.
        """
        rows, place = np.empty(first_row[-1], np.int64), np.empty_like(self.later)
        self._walk(owner, first_row[:-1].copy(), rows, place)
        return rows, place

    def _walk(self, owner: Ints, free: Ints, rows: Ints, place: Ints) -> Ints:
        parent, last_row = np.full(free.size, free.size), np.full(free.size, -1)
        _walk_rows(*self._by_row, owner[self.earlier], owner, parent, last_row, free, rows, place)
        return parent


@compiled
def _walk_rows(
    start: Ints,
    entries: Ints,
    entry_owner: Ints,
    owner: Ints,
    parent: Ints,
    last_row: Ints,
    free: Ints,
    rows: Ints,
    place: Ints,
) -> None:
    """Advance the `free` place of each run for each of its rows; write there if there are `rows`.

    Row i of L is the union of the tree's paths from the entries of row i of A up to i. A run gets
    its `parent` from the first row below it that reaches it (Liu).
    """
    for row in range(owner.size):
        for at in range(start[row], start[row + 1]):
            run = first = entry_owner[entries[at]]
            while last_row[run] != row:
                last_row[run] = row
                if rows.size:
                    rows[free[run]] = row
                free[run] += 1
                if run != owner[row]:
                    if parent[run] == parent.size:
                        parent[run] = owner[row]
                    run = parent[run]
            if rows.size:
                place[entries[at]] = free[first] - 1
