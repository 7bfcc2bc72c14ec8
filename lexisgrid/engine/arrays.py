"""Array types, and the few array idioms that the engine repeats."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array


def group_sum(group: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values in each of `size` groups."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def indicator(column: Ints, size: int) -> Sparse:
    """The matrix with a one in each row, at `column`; a negative column leaves the row empty."""
    present = column >= 0
    indptr = np.concatenate([[0], np.cumsum(present)])
    return sparse.csr_array((np.ones(indptr[-1]), column[present], indptr), (column.size, size))


def ranges(start: Ints, count: Ints) -> Ints:
    """The ranges `start[i] : start[i] + count[i]`, end to end."""
    end = np.cumsum(count)
    offsets: Ints = np.repeat(start - end + count, count)
    return np.asarray(np.arange(offsets.size) + offsets)


def sums_from_zero(steps: Any) -> Any:
    """0 and then the running sums, along the last axis. The steps may be complex."""
    return np.concatenate([np.zeros_like(steps[..., :1]), steps.cumsum(axis=-1)], axis=-1)


def renumber(labels: Ints) -> Ints:
    """The same partition, numbered from 0 in the order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
