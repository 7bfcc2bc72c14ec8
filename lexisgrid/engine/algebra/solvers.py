"""The sparse solvers behind one interface. The only module that knows CHOLMOD and qdldl."""

import ctypes
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, cached_property
from importlib import import_module
from threading import Lock
from typing import Any

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.elimination import Elimination, Forecast
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.errors import LexisGridError, check_choice

# The module of each solver, in the order of preference.
MODULES = {"cholmod": "sksparse.cholmod", "cvxopt": "cvxopt.cholmod", "qdldl": "qdldl"}
INSTALL = {"cholmod": "SuiteSparse and lexisgrid's extra 'cholmod'"}

# CHOLMOD's supernodal mode, which works on dense blocks, overtakes its simplicial one near this
# many operations for each entry of the factor. First differences on 100 x 100 cells have 57,
# and second differences on 50 x 50 have 83.
SUPERNODAL_FLOPS = 70
# Nested dissection takes as long as 20,000 operations for each entry of the matrix, and saves
# up to half of them. It is tried where a dozen factorisations may repay that.
DISSECTION_FLOPS = 5000


class NotPositiveDefiniteError(ArithmeticError):
    """The matrix has no Cholesky factor."""


@cache
def solver_module(name: str) -> Any:
    """The module of a solver, or None if it cannot be imported."""
    try:
        return import_module(MODULES[name])
    except ImportError:
        return None


def solver_name() -> str:
    """The sparse solver in use: the best that is installed, unless LEXISGRID_SOLVER decides."""
    forced = os.environ.get("LEXISGRID_SOLVER", "").strip().lower()
    if not forced:
        return next((name for name in MODULES if solver_module(name)), "qdldl")
    check_choice("LEXISGRID_SOLVER", forced, MODULES)
    if not solver_module(forced):
        raise LexisGridError(
            f"LEXISGRID_SOLVER is {forced!r}, but {MODULES[forced]} cannot be imported. Install "
            f"{INSTALL.get(forced, forced)}, or unset the variable to use another solver."
        )
    return forced


class Solver(ABC):
    """A solver bound to one pattern: an upper triangle, sorted by column and then by row."""

    spent = False  # whether it gave its factor away in `lower`, and can no longer solve with it

    def __init__(self, module: Any, row: Ints, column: Ints, size: int) -> None:
        self.module, self.row, self.column, self.size = module, row, column, size

    @abstractmethod
    def forecast(self) -> Forecast:
        """What a factorisation will take, without doing one."""

    @abstractmethod
    def factor(self, values: Floats) -> None:
        """Factor the matrix with these entries. A zero pivot raises; a negative one may not."""

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """A⁻¹ rhs, for a vector or for the columns of a matrix."""

    @abstractmethod
    def order(self) -> Ints:
        """The p of the factor, for which L Lᵀ = A[p][:, p]."""

    @abstractmethod
    def pivots(self) -> Floats:
        """The pivots in that order. If all are positive, they are the squares of L's diagonal."""

    @abstractmethod
    def lower(self) -> sparse.csc_array:
        """L, for a factor whose pivots are positive."""

    def _forecast_for(self, order: Ints) -> Forecast:
        return Elimination(self.row, self.column, order).forecast

    def _upper(self, values: Floats) -> sparse.csc_matrix:
        indptr = np.searchsorted(self.column, np.arange(self.size + 1)).astype(np.int32)
        return sparse.csc_matrix((values, self.row.astype(np.int32), indptr), (self.size,) * 2)


def bind_solver(row: Ints, column: Ints, size: int) -> Solver:
    """The solver in use, for this pattern."""
    name = solver_name()
    module = solver_module(name)
    if name == "cholmod":
        kind = _ScikitSparse05 if hasattr(module, "CholeskyFactor") else _ScikitSparse04
        return kind(module, row, column, size)
    return (_Cvxopt if name == "cvxopt" else _Qdldl)(module, row, column, size)


def _wants_supernodes(forecast: Forecast) -> bool:
    return forecast.flops > SUPERNODAL_FLOPS * forecast.entries


class _ScikitSparse(Solver):
    """CHOLMOD through scikit-sparse, in the mode and the order that suit the factor's fill."""

    def __init__(self, module: Any, row: Ints, column: Ints, size: int) -> None:
        super().__init__(module, row, column, size)
        # Version 0.4 reads only the lower triangle.
        self.matrix = self._upper(np.arange(row.size, dtype=np.float64)).T.tocsc()
        self.source = self.matrix.data.astype(np.intp)
        self.state = self._analyse("simplicial", "amd")
        self._forecast = self._forecast_for(self.order())
        self.supernodal = _wants_supernodes(self._forecast)
        if self.supernodal and not self._dissect():
            self.state = self._analyse("supernodal", "amd")

    def _dissect(self) -> bool:
        """Change to nested dissection, if it is worth trying and beats minimum degree."""
        if self._forecast.flops > DISSECTION_FLOPS * self.row.size:
            with suppress(self.module.CholmodError), _silenced(self.module):  # it may lack METIS
                self.state = self._analyse("supernodal", "nesdis")
                forecast = self._forecast_for(self.order())
                if forecast.flops < self._forecast.flops:
                    self._forecast = forecast
                    return True
        return False

    @abstractmethod
    def _analyse(self, mode: str, ordering: str) -> Any: ...

    @abstractmethod
    def _refactor(self) -> None: ...

    def forecast(self) -> Forecast:
        return self._forecast

    def factor(self, values: Floats) -> None:
        self.matrix.data = values[self.source]
        try:
            with _without_openmp(self.module) if self.supernodal else nullcontext():
                self._refactor()
        except self.module.CholmodNotPositiveDefiniteError as error:
            raise NotPositiveDefiniteError from error


class _ScikitSparse04(_ScikitSparse):
    def _analyse(self, mode: str, ordering: str) -> Any:
        return self.module.analyze(self.matrix, mode=mode, ordering_method=ordering)

    def _refactor(self) -> None:
        self.state.cholesky_inplace(self.matrix)

    def solve(self, rhs: Floats) -> Floats:
        return np.asarray(self.state.solve_A(rhs))

    def order(self) -> Ints:
        return np.asarray(self.state.P())

    def pivots(self) -> Floats:
        return np.asarray(self.state.D())

    def lower(self) -> sparse.csc_array:
        return sparse.csc_array(self.state.copy().L())  # L() converts the factor in place


class _ScikitSparse05(_ScikitSparse):
    """From version 0.5, which gives the pivots only with a copy of the factor."""

    def _analyse(self, mode: str, ordering: str) -> Any:
        self.matrix = sparse.csc_array(self.matrix)
        return self.module.CholeskyFactor(
            self.matrix, lower=True, order=ordering, supernodal_mode=mode
        )

    def _refactor(self) -> None:
        self._lower: sparse.csc_array | None = None
        with _silenced(self.module):
            self.state.factorize(self.matrix)

    def solve(self, rhs: Floats) -> Floats:
        # Fused differences make pivots of very different sizes, which it takes for a near
        # singularity. Callers judge a solution by whether it descends.
        with warnings.catch_warnings(action="ignore", category=self.module.CholmodWarning):
            try:
                return np.reshape(self.state.solve(rhs), rhs.shape)
            except self.module.CholmodNotPositiveDefiniteError as error:
                raise NotPositiveDefiniteError from error

    def order(self) -> Ints:
        return np.asarray(self.state.perm)

    def pivots(self) -> Floats:
        lower = self.lower()
        return np.asarray(lower.data[lower.indptr[:-1]] ** 2)

    def lower(self) -> sparse.csc_array:
        if self._lower is None:
            self._lower = sparse.csc_array(self.state.get_factor(kind="LL", lower=True))
        return self._lower


@cache
def _c_setting(module: Any, getter: str, setter: str, kind: Any) -> tuple[Any, Any] | None:
    """The C functions that read and write a setting of a library that the module is linked to."""
    try:
        library = ctypes.CDLL(module.__file__)
        read, write = library[getter], library[setter]
    except (OSError, AttributeError):
        return None
    read.restype, write.restype, write.argtypes = kind, None, [kind]
    return read, write


@contextmanager
def _set_to_zero(setting: tuple[Any, Any] | None) -> Iterator[None]:
    before = setting[0]() if setting else None
    if not setting or not before:  # another thread may have set it, and will restore it
        yield
        return
    setting[1](0)
    try:
        yield
    finally:
        setting[1](before)


def _without_openmp(module: Any) -> Any:
    """CHOLMOD asks for four threads whatever the limit is, which can triple its time."""
    names = "omp_get_max_active_levels", "omp_set_max_active_levels"
    return _set_to_zero(_c_setting(module, *names, ctypes.c_int))


def _silenced(module: Any) -> Any:
    """Under scikit-sparse 0.5, CHOLMOD prints a line for each failure that it also returns."""
    names = "SuiteSparse_config_printf_func_get", "SuiteSparse_config_printf_func_set"
    return _set_to_zero(_c_setting(module, *names, ctypes.c_void_p))


class _Cvxopt(Solver):
    """The CHOLMOD in cvxopt's wheel, which needs no compiler but orders by minimum degree only."""

    _options_lock = Lock()

    def __init__(self, module: Any, row: Ints, column: Ints, size: int) -> None:
        super().__init__(module, row, column, size)
        cvxopt = import_module("cvxopt")
        self.dense = cvxopt.matrix
        self.matrix = cvxopt.spmatrix(1.0, self.dense(row), self.dense(column), (size, size))
        self.minimum_degree = import_module("cvxopt.amd").order(self.matrix, uplo="U")
        self._forecast = self._forecast_for(np.ravel(self.minimum_degree))
        self.supernodal = _wants_supernodes(self._forecast)
        self.state: Any = None
        self._order: Ints = np.empty(0, np.intp)

    def _analyse(self) -> Any:
        with self._options_lock:  # they are the module's, and so may be another program's too
            theirs = self.module.options
            self.module.options = {"supernodal": 2 if self.supernodal else 0, "nmethods": 1}
            try:
                return self.module.symbolic(self.matrix, p=self.minimum_degree, uplo="U")
            finally:
                self.module.options = theirs

    def forecast(self) -> Forecast:
        return self._forecast

    def factor(self, values: Floats) -> None:
        if self.state is None or self.spent:
            self.state, self.spent = self._analyse(), False
        self.matrix.V = self.dense(values)
        try:
            self.module.numeric(self.matrix, self.state)
        except ArithmeticError as error:
            raise NotPositiveDefiniteError from error
        if not self._order.size:  # CHOLMOD rearranges the order given, and tells only now
            self._order = self._apply(7, np.arange(self.size, dtype=np.float64)).astype(np.intp)

    def _apply(self, system: int, rhs: Floats) -> Floats:
        """Solve one of CHOLMOD's numbered systems: 0 is A x = b, 6 is D x = b, 7 is x = P b."""
        solution = self.dense(np.asfortranarray(rhs, np.float64))
        self.module.solve(self.state, solution, sys=system)
        return np.asarray(solution).reshape(rhs.shape)

    def solve(self, rhs: Floats) -> Floats:
        return self._apply(0, rhs)

    def order(self) -> Ints:
        return self._order

    def pivots(self) -> Floats:
        if self.spent:
            return np.asarray(self._lower.data[self._lower.indptr[:-1]] ** 2)
        if self.supernodal:
            return np.ravel(self.module.diag(self.state)) ** 2
        return 1 / self._apply(6, np.ones(self.size))

    def lower(self) -> sparse.csc_array:
        if not self.spent:
            self.spent = True  # getfactor takes the values, and undoes the supernodes
            indptr, rows, values = map(np.ravel, self.module.getfactor(self.state).CCS)
            if not self.supernodal:  # it holds L D Lᵀ, with D in place of L's unit diagonal
                root = np.sqrt(values[indptr[:-1]])
                values = values[: indptr[-1]] * np.repeat(root, np.diff(indptr))
                values[indptr[:-1]] = root
            parts = values, rows[: values.size], indptr
            self._lower: sparse.csc_array = sparse.csc_array(parts, (self.size, self.size))
        return self._lower


class _Qdldl(Solver):
    """qdldl, which is simplicial: slow where the factor has much fill."""

    state: Any = None

    @cached_property
    def matrix(self) -> sparse.csc_matrix:
        return self._upper(np.ones(self.row.size))

    def forecast(self) -> Forecast:
        """qdldl shows its order only after factoring, so SuperLU's minimum degree stands in."""
        from scipy.sparse.linalg import spilu

        dominant = self._upper(np.where(self.row == self.column, float(self.size), 1.0))
        nearly_diagonal = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
        return self._forecast_for(np.argsort(nearly_diagonal.perm_c))

    def factor(self, values: Floats) -> None:
        self.matrix.data = values
        try:
            if self.state is None:
                self.state = self.module.Solver(self.matrix, upper=True)
            else:
                self.state.update(self.matrix, upper=True)
        except RuntimeError as error:
            raise NotPositiveDefiniteError from error
        self._strict, self._pivots, self._order = self.state.factors()
        if not self._pivots.all():  # `update` stops there in silence, and leaves the rest stale
            raise NotPositiveDefiniteError

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1:
            return np.asarray(self.state.solve(rhs))
        return np.column_stack([self.state.solve(column) for column in rhs.T])

    def order(self) -> Ints:
        return np.asarray(self._order)

    def pivots(self) -> Floats:
        return np.asarray(self._pivots)

    def lower(self) -> sparse.csc_array:
        unit = sparse.csc_array(self._strict) + sparse.eye_array(self.size, format="csc")
        unit.data *= np.repeat(np.sqrt(self._pivots), np.diff(unit.indptr))
        return unit
