"""Differences of any order among scattered points in a plane."""

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Floats, Sparse
from lexisgrid.engine.edges import Edges

# Singular values below this share of the largest are rounding, as when points lie on one line.
RANK_TOLERANCE = 1e-8


def differences_among(points: Floats, edges: Edges, order: int) -> Sparse:
    """Differences that vanish on polynomials of a degree below `order`, as on a regular grid.

    Order 1 has a row for each edge. For higher orders each point has a patch of neighbours, and
    the sum of its rows' squares is what the best polynomial on that patch leaves unexplained.
    """
    if order < 2:
        return edges.matrix if order else sparse.eye_array(edges.size, format="csr")
    powers = np.array([(i, j) for i in range(order) for j in range(order - i)])
    patches = _patches(edges, len(powers) + order)
    sizes, blocks = np.diff(patches.indptr), []
    for size in np.unique(sizes):
        members = patches[np.flatnonzero(sizes == size)].indices.reshape(-1, size)
        local = points[members] - points[members].mean(axis=1, keepdims=True)
        local /= np.abs(local).max(axis=(1, 2), keepdims=True).clip(1e-12)
        basis, singular, _ = np.linalg.svd((local[:, :, None, :] ** powers).prod(axis=-1))
        rank = (singular > RANK_TOLERANCE * singular[:, :1]).sum(axis=1)
        patch, column = np.nonzero(np.arange(size) >= rank[:, None])
        entries = basis[patch, :, column].ravel(), members[patch].ravel()
        indptr = np.arange(patch.size + 1) * size
        blocks.append(sparse.csr_array((*entries, indptr), (patch.size, edges.size)))
    return sparse.csr_array(sparse.vstack(blocks))


def _patches(edges: Edges, least: int) -> Sparse:
    """A row for each node, which marks it and its nearest rings of neighbours: `least` or more."""
    incidence = abs(edges.matrix)
    step = sparse.csr_array(incidence.T @ incidence + sparse.eye_array(edges.size))
    patches, reached = step, 0
    while patches.nnz > reached and (small := np.diff(patches.indptr) < least).any():
        reached = patches.nnz
        patches = patches + sparse.diags_array(1.0 * small) @ patches @ step
        patches.eliminate_zeros()
    return sparse.csr_array(patches).sorted_indices()
