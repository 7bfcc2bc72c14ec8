"""A Cholesky factor as dense panels, on which BLAS gives entries of the inverse and solves.

A supernode is a run of columns of L that have the same rows below the run. Its panel is the
dense block of those columns and rows, stored by column: a triangle on top of a rectangle.

References
----------
Takahashi, Fagan and Chin (1973). Formation of a sparse bus impedance matrix and its application
to short circuit study. Proceedings of the 8th PICA Conference, 63-69.

Lin, Yang, Meza, Lu, Ying and E (2011). SelInv: an algorithm for selected inversion of a sparse
symmetric matrix. ACM Transactions on Mathematical Software 37, article 40.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cython_blas, cython_lapack

from lexisgrid.engine.algebra.elimination import Elimination
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.compiled import compiled

# A column joins a panel while the zeros that this stores are at most this share of the panel,
# plus this number. A few wide panels are quicker than many exact ones.
ZERO_SHARE, FREE_ZEROS = 0.2, 64

# BLAS takes every argument by its address.
LEFT, RIGHT, LOWER, PLAIN, TRANSPOSED, NON_UNIT = (np.array([ord(x)], np.uint8) for x in "LRLNTN")
ONE, MINUS_ONE, ZERO = np.array([1.0]), np.array([-1.0]), np.array([0.0])


class PanelLayout(NamedTuple):
    """Where the panels lie. The first five have an entry for each supernode."""

    first_column: Ints
    width: Ints
    height: Ints
    first_row: Ints  # in `rows`
    first_value: Ints  # in the array of all panels; it ends with their total size
    rows: Ints  # the rows of each panel, in rising order, end to end
    owner: Ints  # the supernode of each column


class Supernodes:
    """All that depends only on the pattern of a factor, and so is computed once."""

    def __init__(self, tree: Elimination) -> None:
        owner = _group_columns(tree)
        width = np.bincount(owner)
        last_column = np.cumsum(width) - 1
        height = width + tree.counts[last_column] - 1
        first_row = np.append(0, np.cumsum(height))
        first_value = np.append(0, np.cumsum(width * height))
        rows, place = tree.rows_of_runs(owner, first_row)
        first_column = last_column + 1 - width
        self.layout = PanelLayout(
            first_column=first_column,
            width=width.astype(np.int32),
            height=height.astype(np.int32),
            first_row=first_row,
            first_value=first_value,
            rows=rows,
            owner=owner,
        )
        column_start = (
            first_value[owner] + (np.arange(owner.size) - first_column[owner]) * height[owner]
        )
        self._pattern = column_start[tree.earlier] + place - first_row[owner[tree.earlier]]
        self._most_below = int((height - width).max())
        self._largest_rectangle = int(((height - width) * width).max())

    def panels(self, lower: sparse.csc_array) -> Floats:
        """The factor's values as panels. It may hold more zeros than its pattern, or fewer."""
        panels = np.zeros(self.layout.first_value[-1])
        indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int32, copy=False)
        _scatter(self.layout, indptr, indices, lower.data, panels, np.zeros_like(self.layout.owner))
        return panels

    def inverse_entries(self, panels: Floats) -> Floats:
        """The entries of (L Lᵀ)⁻¹ on the pattern of the matrix that was analysed."""
        inverse = panels.copy()
        work = np.empty(self._most_below**2), np.empty(self._largest_rectangle)
        depth, integers = np.empty(self._most_below, np.uint32), np.empty((2, 1), np.int32)
        routines = map(_routine, ["dtrsm", "dsymm", "dgemm", "dpotri", "dlacpy"])
        _invert(self.layout, inverse, *work, depth, *integers, *routines)
        return np.asarray(inverse[self._pattern])

    def substitute(self, panels: Floats, rhs: Floats, transposed: bool = False) -> Floats:
        """L⁻¹ rhs, or L⁻ᵀ rhs, for a vector or for the columns of a matrix."""
        solution = np.array(rhs, dtype=np.float64, order="C").reshape(len(rhs), -1)
        work = np.empty((self._most_below, solution.shape[1]))
        routines = _routine("dtrsm"), _routine("dgemm")
        count, below = np.array([solution.shape[1]], np.int32), np.empty(1, np.int32)
        _substitute(self.layout, panels, solution, transposed, work, count, below, *routines)
        return solution.reshape(rhs.shape)


@cache
def _routine(name: str) -> Any:
    """A routine of SciPy's BLAS or LAPACK, as compiled code can call it.

    It is passed to that code as an argument: as a global it would keep Numba from caching.
    """
    from numba.extending import get_cython_function_address

    module = cython_lapack if name in ("dpotri", "dlacpy") else cython_blas
    arguments = {"dtrsm": 11, "dsymm": 12, "dgemm": 13, "dpotri": 5, "dlacpy": 7}[name]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(get_cython_function_address(module.__name__, name))


def _group_columns(tree: Elimination) -> Ints:
    """The supernode of each column. Within one, each is the parent of the one before."""
    is_first = np.append(True, tree.parent[:-1] != np.arange(1, tree.parent.size)).tolist()
    width = nonzeros = 0
    for column, count in enumerate(tree.counts.tolist()):
        width, nonzeros = width + 1, nonzeros + count
        stored = width * (width - 1) // 2 + width * count
        if is_first[column] or stored - nonzeros > ZERO_SHARE * stored + FREE_ZEROS:
            is_first[column], width, nonzeros = True, 1, count
    return np.cumsum(is_first, dtype=np.int64) - 1


@compiled
def _scatter(
    layout: PanelLayout, indptr: Ints, indices: Ints, values: Floats, panels: Floats, depth: Ints
) -> None:
    for panel in range(layout.width.size):
        height = layout.height[panel]
        for k in range(height):
            depth[layout.rows[layout.first_row[panel] + k]] = k
        for k in range(layout.width[panel]):
            column = layout.first_column[panel] + k
            start = layout.first_value[panel] + k * height
            for entry in range(indptr[column], indptr[column + 1]):
                if values[entry] != 0:
                    panels[start + depth[indices[entry]]] = values[entry]


@compiled
def _invert(
    layout: PanelLayout,
    values: Floats,
    known: Floats,
    product: Floats,
    depth: Ints,
    below: Ints,
    status: Ints,
    dtrsm: Any,
    dsymm: Any,
    dgemm: Any,
    dpotri: Any,
    dlacpy: Any,
) -> None:
    """Replace the panels of L by those of Z = (L Lᵀ)⁻¹, by Takahashi's recursion in blocks.

    Take a panel with columns J, the rows R below them, and U = L[R, J] L[J, J]⁻¹. Then

        Z[R, J] = −Z[R, R] U   and   Z[J, J] = (L[J, J] L[J, J]ᵀ)⁻¹ − Uᵀ Z[R, J],

    and all of Z[R, R] lies in later panels, which are done first.
    """
    rows = layout.rows
    for panel in range(layout.width.size - 1, -1, -1):
        width, height = layout.width[panel], layout.height[panel]
        below[0] = size = height - width
        first_below = layout.first_row[panel] + width

        # Gather the lower triangle of Z[R, R] into `known`.
        source = -1
        for j in range(size):
            column = rows[first_below + j]
            if layout.owner[column] != source:
                source = layout.owner[column]
                at = layout.first_row[source]
                for i in range(j, size):
                    while rows[at] != rows[first_below + i]:
                        at += 1
                    depth[i] = at - layout.first_row[source]
            offset = (column - layout.first_column[source]) * layout.height[source]
            origin = values[layout.first_value[source] + offset :]
            target, places = known[j * size + j :], depth[j:size]
            for i in range(places.size):
                target[i] = origin[places[i]]

        start = layout.first_value[panel]
        triangle, rectangle = values[start:].ctypes, values[start + width :].ctypes
        w, h, r = layout.width[panel:].ctypes, layout.height[panel:].ctypes, below.ctypes
        lower, plain, one, minus = LOWER.ctypes, PLAIN.ctypes, ONE.ctypes, MINUS_ONE.ctypes
        out, zero = product.ctypes, ZERO.ctypes
        if size:
            dtrsm(RIGHT.ctypes, lower, plain, NON_UNIT.ctypes, r, w, one, triangle, h, rectangle, h)
        dpotri(lower, w, triangle, h, status.ctypes)
        if size:
            dsymm(LEFT.ctypes, lower, r, w, minus, known.ctypes, r, rectangle, h, zero, out, r)
            dgemm(TRANSPOSED.ctypes, plain, w, w, r, minus, rectangle, h, out, r, one, triangle, h)
            dlacpy(plain, r, w, out, r, rectangle, h)


@compiled
def _substitute(
    layout: PanelLayout,
    values: Floats,
    solution: Floats,
    backward: bool,
    work: Floats,
    count: Ints,
    below: Ints,
    dtrsm: Any,
    dgemm: Any,
) -> None:
    """Replace `solution` by L⁻¹ or L⁻ᵀ times it. It is stored by row: BLAS sees its transpose."""
    right, lower, plain, transposed = RIGHT.ctypes, LOWER.ctypes, PLAIN.ctypes, TRANSPOSED.ctypes
    one, minus, zero, non_unit = ONE.ctypes, MINUS_ONE.ctypes, ZERO.ctypes, NON_UNIT.ctypes
    for step in range(layout.width.size):
        panel = layout.width.size - 1 - step if backward else step
        width, start = layout.width[panel], layout.first_value[panel]
        below[0] = layout.height[panel] - width
        rows = layout.rows[layout.first_row[panel] + width :]
        triangle, rectangle = values[start:].ctypes, values[start + width :].ctypes
        w, h, r = layout.width[panel:].ctypes, layout.height[panel:].ctypes, below.ctypes
        own, n = solution[layout.first_column[panel]].ctypes, count.ctypes
        if not backward:
            dtrsm(right, lower, transposed, non_unit, n, w, one, triangle, h, own, n)
            dgemm(plain, transposed, n, r, w, one, own, n, rectangle, h, zero, work.ctypes, n)
        for i in range(below[0]):
            for k in range(count[0]):
                if backward:
                    work[i, k] = solution[rows[i], k]
                else:
                    solution[rows[i], k] -= work[i, k]
        if backward:
            dgemm(plain, plain, n, w, r, minus, work.ctypes, n, rectangle, h, one, own, n)
            dtrsm(right, lower, plain, non_unit, n, w, one, triangle, h, own, n)
