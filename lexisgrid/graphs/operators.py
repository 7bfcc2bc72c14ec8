"""Difference operators on chains, rectangles and triangles, and on products of graphs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np
from scipy import sparse

from lexisgrid.graphs.grids import AXES, Floats, Grid, Rectangles, Triangles


@dataclass(frozen=True)
class Factor:
    """A graph over some dimensions: for each of its axes, a matrix D and its rows' weights."""

    dims: tuple[str, ...]
    size: int
    axes: dict[str, tuple[sparse.csr_array, Floats]]


def product(factors: Sequence[Factor]) -> Factor:
    """The Cartesian product, whose nodes run through the factors' dimensions in C order."""
    axes, sizes = {}, [factor.size for factor in factors]
    for place, factor in enumerate(factors):
        before, after = prod(sizes[:place]), prod(sizes[place + 1 :])
        for axis, (matrix, weight) in factor.axes.items():
            whole = _kron(sparse.eye_array(before), matrix, sparse.eye_array(after))
            axes[axis] = whole, np.tile(np.repeat(weight, after), before)
    return Factor(sum((factor.dims for factor in factors), ()), prod(sizes), axes)


def grid_factors(grid: Grid, order: int) -> list[Factor]:
    """The grid's differences of this order, as the factors of a product."""
    if isinstance(grid, Triangles):
        operators = _across_sides(grid) if order == 1 else _among_triangles(grid, order)
        axes = {axis: _unweighted(matrix) for axis, matrix in operators.items()}
        return [Factor(grid.dims, prod(grid.shape), axes)]
    chains = [
        Factor((axis,), size, {axis: _unweighted(chain(grid.centres(axis), order))})
        for axis, size in zip(grid.dims, grid.shape, strict=True)
    ]
    if not (isinstance(grid, Rectangles) and grid.diagonal):
        return chains
    plane = product(chains)
    return [Factor(plane.dims, plane.size, plane.axes | _diagonal(grid, order))]


def chain(centres: Floats, order: int) -> sparse.csr_array:
    """Differences along a line, which vanish on polynomials of a degree below `order`.

    They are divided differences, scaled so that their squares add up to the integral of the
    squared derivative in units of the median spacing. Equal spacing gives plain differences.
    """
    count = centres.size - order
    if count <= 0:
        return sparse.csr_array((0, centres.size))
    columns = np.arange(count)[:, None] + np.arange(order + 1)
    points = (centres[columns] - centres[:count, None]) / np.median(np.diff(centres))
    gaps = points[:, :, None] - points[:, None, :] + np.eye(order + 1)
    values = factorial(order) * np.sqrt(points[:, -1:] / order) / gaps.prod(axis=2)
    indptr = np.arange(count + 1) * (order + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), indptr), (count, centres.size))


def _diagonal(grid: Rectangles, order: int) -> dict[str, tuple[sparse.csr_array, Floats]]:
    """Differences among cells that share their third time scale, named after it."""
    (third,) = set(AXES) - set(grid.dims)
    cells = np.arange(prod(grid.shape)).reshape(grid.shape)
    cells = cells[:, ::-1] if third == "period" else cells
    rows, columns = (max(size - order, 0) for size in grid.shape)
    unit = sparse.eye_array(cells.size, format="csr")
    stencil = chain(np.arange(order + 1.0), order).data
    steps = (c * unit[cells[k : k + rows, k : k + columns].ravel()] for k, c in enumerate(stencil))
    return {third: _unweighted(sum(steps))}


def _across_sides(grid: Triangles) -> dict[str, sparse.csr_array]:
    cells = np.arange(prod(grid.shape)).reshape(grid.shape)
    lower, upper = cells[..., 0], cells[..., 1]
    unit = sparse.eye_array(cells.size, format="csr")
    sides = {
        "age": (upper[:-1], lower[1:]),
        "period": (lower[:, :-1], upper[:, 1:]),
        "cohort": (upper, lower),
    }
    return {axis: unit[b.ravel()] - unit[a.ravel()] for axis, (a, b) in sides.items()}


def _among_triangles(grid: Triangles, order: int) -> dict[str, sparse.csr_array]:
    """Differences among like triangles, and of each upper one from the lower ones around it.

    An upper centroid lies a third of a width older and earlier than the lower one of its
    square, so all of these vanish on the same polynomials as the differences on rectangles.
    """
    ages, periods, _ = grid.shape
    eye = sparse.eye_array
    between = _interpolation(ages, 1 / 3, order), _interpolation(periods, -1 / 3, order)
    return {
        "age": _kron(chain(grid.centres("age"), order), eye(2 * periods)),
        "period": _kron(eye(ages), chain(grid.centres("period"), order), eye(2)),
        "cohort": _kron(eye(ages * periods), [[0.0, 1.0]]) - _kron(*between, [[1.0, 0.0]]),
    }


def _interpolation(size: int, shift: float, points: int) -> sparse.csr_array:
    """The polynomial through the nearest of 0, 1, 2, ..., evaluated at each of them + shift."""
    points, target = min(points, size), np.arange(size) + shift
    first = np.clip(np.rint(target - (points - 1) / 2).astype(int), 0, size - points)
    powers = np.vander(target - first, points)
    values = powers @ np.linalg.inv(np.vander(np.arange(points)))
    columns = first[:, None] + np.arange(points)
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(size + 1) * points))


def _kron(*matrices: object) -> sparse.csr_array:
    whole = sparse.coo_array(matrices[0])
    for matrix in matrices[1:]:
        whole = sparse.kron(whole, sparse.coo_array(matrix), format="coo")
    return sparse.csr_array(whole)


def _unweighted(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    return matrix, np.ones(matrix.shape[0])
