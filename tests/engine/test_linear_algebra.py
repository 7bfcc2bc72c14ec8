from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lexisgrid as lg
from lexisgrid.engine.algebra import cholesky
from lexisgrid.engine.algebra.gram import Gram
from lexisgrid.engine.differences import null_basis, nullity
from lexisgrid.graphs.operators import grid_factors, product


def check_against_dense(size):
    rng = np.random.default_rng(size)
    dense = rng.normal(size=(2 * size, size)) * (rng.random((2 * size, size)) < 2 / size)
    dense = np.vstack([dense, np.eye(size)])
    gram = Gram(sparse.csr_array(dense))
    for zeros in (0, size):  # the second round reuses the analysis, with zeros on the pattern
        weights = np.r_[np.zeros(zeros), rng.uniform(0.5, 2, 3 * size - zeros)]
        matrix, rhs = dense.T * weights @ dense, rng.normal(size=(size, 2))
        factor = gram.cholesky.factor(gram.entries(weights))
        assert_allclose(factor.solve(rhs), np.linalg.solve(matrix, rhs), atol=1e-10)
        assert_allclose(np.log(factor.pivots()).sum(), np.linalg.slogdet(matrix)[1])
        expected = np.diag(dense @ np.linalg.inv(matrix) @ dense.T)
        assert_allclose(gram.row_variances(), expected, atol=1e-10)


@pytest.mark.parametrize("size", [1, 20, 150])
def test_factor_agrees_with_dense_algebra(size):
    check_against_dense(size)


def test_supernodal_factor_agrees_with_dense_algebra(monkeypatch):
    monkeypatch.setattr(cholesky, "SUPERNODAL_ENTRIES", 0)
    check_against_dense(150)


def test_the_interface_of_scikit_sparse_0_5(monkeypatch):
    class CholeskyFactor:  # the signatures of 0.5.1, on dense algebra
        def __init__(self, A, *, lower=True, order="default", supernodal_mode=None):
            self.lower, self.order = lower, np.arange(A.shape[0])[::-1]

        def factorize(self, A):
            half = np.tril(A.toarray()) if self.lower else np.triu(A.toarray())
            self.matrix = half + half.T - np.diag(half.diagonal())

        def solve(self, b):
            return np.linalg.solve(self.matrix, b)

        def get_factor(self, kind=None, lower=None):
            return sparse.csc_array(np.linalg.cholesky(self.matrix[::-1, ::-1]))

        def get_perm(self):
            return self.order

    monkeypatch.setenv("LEXISGRID_SOLVER", "cholmod")
    monkeypatch.setattr(
        cholesky, "_cholmod", lambda: SimpleNamespace(CholeskyFactor=CholeskyFactor)
    )
    check_against_dense(100)


def test_choice_of_solver(monkeypatch):
    monkeypatch.setattr(cholesky, "_cholmod", lambda: None)
    monkeypatch.delenv("LEXISGRID_SOLVER")
    assert cholesky.solver_name() == "qdldl"
    for name, message in [("cholmod", "cannot be imported"), ("lu", "'cholmod', 'qdldl'")]:
        monkeypatch.setenv("LEXISGRID_SOLVER", name)
        with pytest.raises(lg.LexisGridError, match=message):
            cholesky.solver_name()


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9, 1])
def test_nullity_agrees_with_the_svd(order, share):
    axes = product(grid_factors(lg.Rectangles(age=range(19), period=range(16)), order)).axes
    matrix = sparse.vstack([matrix for matrix, _ in axes.values()], format="csr")
    matrix = matrix[np.flatnonzero(np.random.default_rng(0).random(matrix.shape[0]) < share)]
    assert nullity(matrix) == 270 - np.linalg.matrix_rank(matrix.toarray())
    assert_allclose(matrix @ null_basis(matrix), 0, atol=1e-6)
