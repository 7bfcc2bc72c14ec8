"""Cubic B-splines with evenly spaced knots, as P-splines use them (Eilers and Marx, 1996)."""

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Floats, Sparse


def b_splines(positions: Floats, intervals: int, cyclic: bool = False) -> Sparse:
    """The basis at positions from 0 to `intervals`, with a knot at each whole number.

    It has `intervals` + 3 functions, or `intervals` if the last knot is the first again.
    """
    from scipy.interpolate import BSpline

    knots = np.arange(-3.0, intervals + 4)
    basis = sparse.csr_array(BSpline.design_matrix(positions.clip(0, intervals), knots, 3))
    if cyclic:
        basis = sparse.csr_array(
            (basis.data, basis.indices % intervals, basis.indptr), (positions.size, intervals)
        )
        basis.sum_duplicates()
    basis.eliminate_zeros()
    return basis
