"""Cholesky factors of symmetric matrices. The only module that knows CHOLMOD and qdldl."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from importlib import import_module
from threading import Lock
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.errors import LexisGridError, check_choice

# Up to this many unknowns LAPACK has finished before a sparse solver has been set up.
DENSE_SIZE = 64
# CHOLMOD's supernodal mode overtakes the simplicial one near this many stored entries
# (a first-order grid of side 250); its own rule switches several times too early.
SUPERNODAL_ENTRIES = 180_000


class NotPositiveDefiniteError(ArithmeticError):
    """The matrix has no Cholesky factor."""


@cache
def _cholmod() -> ModuleType | None:
    try:
        return import_module("sksparse.cholmod")
    except ImportError:
        return None


def solver_name() -> str:
    """The sparse solver in use: CHOLMOD if it is installed, unless LEXISGRID_SOLVER decides."""
    forced = os.environ.get("LEXISGRID_SOLVER", "").strip().lower()
    if not forced:
        return "cholmod" if _cholmod() else "qdldl"
    check_choice("LEXISGRID_SOLVER", forced, ["cholmod", "qdldl"])
    if forced == "cholmod" and not _cholmod():
        raise LexisGridError(
            "LEXISGRID_SOLVER is 'cholmod', but scikit-sparse cannot be imported. Install "
            "SuiteSparse and lexisgrid's extra 'cholmod', or unset the variable to use qdldl."
        )
    return forced


@cache
def _thread_pools() -> ThreadpoolController:
    _cholmod()  # its BLAS must be loaded to be found
    return ThreadpoolController()


class _OneThread:
    """The limit is the process's, so the first thread to ask sets it and the last lifts it."""

    lock, users = Lock(), 0
    limit: Any = None


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread.

    These factors are too small for threads to pay, workers do not compete for cores, and the
    rounding does not depend on their number.
    """
    with _OneThread.lock:
        if not _OneThread.users:
            _OneThread.limit = _thread_pools().limit(limits=1)
        _OneThread.users += 1
    try:
        yield
    finally:
        with _OneThread.lock:
            _OneThread.users -= 1
            if not _OneThread.users:
                _OneThread.limit.restore_original_limits()


class _Backend(Protocol):
    """A solver bound to one pattern, given as the upper triangle in CSC form."""

    def factor(self, upper: sparse.csc_matrix) -> None: ...
    def solve(self, rhs: Floats) -> Floats: ...
    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        """L and p such that L Lᵀ = A[p][:, p]."""


class _Cholmod:
    """scikit-sparse 0.5 and later."""

    def __init__(self, module: Any, upper: sparse.csc_matrix) -> None:
        self.module = module
        self.mode = "supernodal" if upper.nnz > SUPERNODAL_ENTRIES else "simplicial"
        self.state = self.analyse(upper)

    def analyse(self, upper: sparse.csc_matrix) -> Any:
        return self.module.CholeskyFactor(
            sparse.csc_array(upper), lower=False, order="amd", supernodal_mode=self.mode
        )

    def refactor(self, upper: sparse.csc_matrix) -> None:
        self.state.factorize(sparse.csc_array(upper))

    def factor(self, upper: sparse.csc_matrix) -> None:
        try:
            self.refactor(upper)
        except self.module.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefiniteError from error

    def solve(self, rhs: Floats) -> Floats:
        return np.reshape(self.state.solve(rhs), rhs.shape)

    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        return sparse.csc_array(self.state.get_factor(kind="LL", lower=True)), self.state.get_perm()


class _Cholmod04(_Cholmod):
    """scikit-sparse 0.4, which reads the lower triangle only."""

    def analyse(self, upper: sparse.csc_matrix) -> Any:
        position = np.arange(upper.nnz, dtype=np.float64)
        self.lower = sparse.csr_matrix((position, upper.indices, upper.indptr), upper.shape).tocsc()
        self.order = self.lower.data.astype(np.intp)
        return self.module.analyze(self.lower, mode=self.mode, ordering_method="amd")

    def refactor(self, upper: sparse.csc_matrix) -> None:
        self.lower.data = upper.data[self.order]
        self.state.cholesky_inplace(self.lower)

    def solve(self, rhs: Floats) -> Floats:
        return np.asarray(self.state.solve_A(rhs))

    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        try:  # of a copy, as L() converts the factor in place
            return sparse.csc_array(self.state.copy().L()), self.state.P()
        except self.module.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefiniteError from error


class _Qdldl:
    def __init__(self) -> None:
        self.state: Any = None

    def factor(self, upper: sparse.csc_matrix) -> None:
        try:
            if self.state is None:
                self.state = import_module("qdldl").Solver(upper, upper=True)
            else:
                self.state.update(upper, upper=True)
        except RuntimeError as error:
            raise NotPositiveDefiniteError from error

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1:
            return np.asarray(self.state.solve(rhs))
        return np.column_stack([self.state.solve(column) for column in rhs.T])

    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        strict, pivots, order = self.state.factors()
        if not (pivots > 0).all():
            raise NotPositiveDefiniteError
        unit = sparse.csc_array(strict) + sparse.eye_array(pivots.size)
        return sparse.csc_array(unit @ sparse.diags_array(np.sqrt(pivots))), order


class DenseCholesky:
    """The factor of a small or full matrix, of which the upper triangle is read."""

    def __init__(self, matrix: Floats) -> None:
        self.upper, failed = lapack.dpotrf(matrix)
        if failed:
            raise NotPositiveDefiniteError

    def solve(self, rhs: Floats) -> Floats:
        """A⁻¹ rhs, for a vector or for the columns of a matrix."""
        return np.asarray(lapack.dpotrs(self.upper, rhs)[0])

    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        """L and p such that L Lᵀ = A[p][:, p]."""
        return sparse.csc_array(self.upper.T), np.arange(len(self.upper))


class Cholesky:
    """Factors of the matrices that share one sparsity pattern, which is analysed once.

    The pattern is the upper triangle, sorted by column and then by row, with every diagonal
    entry present. The sparse solvers do not always notice an indefinite matrix when they
    factor it, so callers check that a step descends.
    """

    def __init__(self, row: Ints, column: Ints, size: int) -> None:
        self.row, self.column, self.size = row, column, size
        self.diagonal = np.flatnonzero(row == column)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver's state cannot be pickled: another process analyses the pattern anew."""
        return Cholesky, (self.row, self.column, self.size)

    @cached_property
    def _sparse(self) -> tuple[_Backend, sparse.csc_matrix]:
        indptr = np.concatenate([[0], self.diagonal + 1])
        pattern = (np.ones(self.row.size), self.row.astype(np.int32), indptr.astype(np.int32))
        upper = sparse.csc_matrix(pattern, (self.size, self.size))
        module = _cholmod() if solver_name() == "cholmod" else None
        if module is None:
            return _Qdldl(), upper
        return (_Cholmod if hasattr(module, "CholeskyFactor") else _Cholmod04)(module, upper), upper

    def factor(self, values: Floats, shift: Floats | float = 0.0) -> "Cholesky":
        """Factor, in place, the matrix with these entries plus `shift` on its diagonal."""
        values = values.copy()
        values[self.diagonal] += shift
        self._factor: _Backend | DenseCholesky
        if self.size <= DENSE_SIZE:
            matrix = np.zeros((self.size, self.size))
            matrix[self.row, self.column] = values
            self._factor = DenseCholesky(matrix)
        else:
            backend, upper = self._sparse
            upper.data = values
            backend.factor(upper)
            self._factor = backend
        return self

    def solve(self, rhs: Floats) -> Floats:
        """A⁻¹ rhs, for a vector or for the columns of a matrix."""
        return self._factor.solve(rhs)

    def triangle(self) -> tuple[sparse.csc_array, Ints]:
        """L and p such that L Lᵀ = A[p][:, p]."""
        return self._factor.triangle()

    def pivots(self) -> Floats:
        """The pivot that each unknown met; their product is the determinant."""
        lower, order = self.triangle()
        pivots = np.empty(self.size)
        pivots[order] = lower.diagonal() ** 2
        return pivots

    def inverse_entries(self) -> Floats:
        """The entries of A⁻¹ on the pattern of A, at about the cost of factoring it."""
        from lexisgrid.engine.algebra.selected_inverse import selected_inverse  # imports Numba

        return selected_inverse(*self.triangle(), self.row, self.column)
