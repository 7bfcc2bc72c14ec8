"""Which dimensions of a table are joined into one graph, and the differences on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product as combinations

import numpy as np
import xarray as xr
from scipy import sparse

from lexisgrid.data.tables import grid_of
from lexisgrid.engine.differences import Differences
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.penalties import Penalty
from lexisgrid.errors import LexisGridError, listing, nearest
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import Rectangles, Triangles
from lexisgrid.graphs.operators import Factor, grid_factors, product


@dataclass(frozen=True)
class Layout:
    """Nodes run through `dims` in C order; `axes` names the penalised axes by their number."""

    dims: tuple[str, ...]
    strata: tuple[str, ...]
    axes: tuple[str, ...]
    links: Edges | Differences


def layout_of(table: xr.Dataset, graph: Graph | None, penalty: Penalty) -> Layout:
    """The product of the graph and the Lexis axes. A κ for each axis goes into the weights."""
    factors = _factors(table, graph, penalty.order)
    whole = product(factors)
    scale = dict.fromkeys(whole.axes, 1.0)
    if isinstance(penalty.kappa, Mapping):
        if set(penalty.kappa) != set(scale):
            raise LexisGridError(
                f"kappa must name each of the axes {listing(scale)}; got {listing(penalty.kappa)}."
            )
        largest = max(penalty.kappa.values()) or 1.0
        scale = {axis: kappa / largest for axis, kappa in penalty.kappa.items()}
    axes = {a: (m, w * scale[a]) for a, (m, w) in whole.axes.items() if w.size and scale[a]}
    matrices = [matrix for matrix, _ in axes.values()] or [sparse.csr_array((0, whole.size))]
    alone = [pair for factor in factors for pair in factor.axes.values()]
    separable = len(alone) == len(factors) == len(axes) and set(scale.values()) == {1.0}
    links = Differences(
        sparse.vstack(matrices, format="csr"),
        np.concatenate([np.empty(0), *(weight for _, weight in axes.values())]),
        np.repeat(np.arange(len(axes)), [weight.size for _, weight in axes.values()]),
        tuple(sparse.diags_array(np.sqrt(w)) @ m for m, w in alone) if separable else None,
    )
    strata = tuple(str(dim) for dim in table.events.dims if dim not in whole.dims)
    segmented = penalty.fuses and penalty.order == 1
    return Layout(whole.dims, strata, tuple(axes), links.edges() if segmented else links)


def _factors(table: xr.Dataset, graph: Graph | None, order: int) -> list[Factor]:
    grid = grid_of(table)
    if graph is None:
        if grid is None:
            raise LexisGridError(
                "The table has no dimension age, period or cohort, so nothing joins its cells; "
                f"give graph=Graph(...) over one of: {listing(table.events.dims)}."
            )
        return grid_factors(grid, order)
    if not isinstance(graph, Graph):
        raise LexisGridError(f"graph must be a Graph; got {type(graph).__name__}.")
    for dim in graph.dims:
        if dim not in table.events.dims:
            found = nearest(dim, table.events.dims)
            raise LexisGridError(f"The graph joins {dim!r}, which the table lacks. {found}")
    labels = list(combinations(*(table[dim].values.tolist() for dim in graph.dims)))
    own = Factor(graph.dims, len(labels), {"_".join(graph.dims): graph.differences(labels, order)})
    rest = [dim for dim in grid.dims if dim not in graph.dims] if grid else []
    if grid is None or not rest:
        return [own]
    if len(rest) < len(grid.dims):
        if isinstance(grid, Triangles):
            raise LexisGridError("A graph on triangles joins age, period and triangle together.")
        grid = Rectangles(**{dim: grid.breaks[dim] for dim in rest})  # type: ignore[arg-type]
    return [own, *grid_factors(grid, order)]
