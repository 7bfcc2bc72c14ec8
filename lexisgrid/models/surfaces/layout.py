"""Which dimensions of a table are joined into one graph, and the differences on it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from lexisgrid.data.spellings.words import TOTAL, folded
from lexisgrid.data.tables import grid_of
from lexisgrid.engine.arrays import Ints
from lexisgrid.engine.differences import Differences
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.penalties import Penalty
from lexisgrid.errors import LexisGridError, listing, nearest
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import AXES
from lexisgrid.graphs.operators import Factor, product


@dataclass(frozen=True)
class Layout:
    """A stratum's cells run through `dims` in C order: first the covariates, then the nodes.

    `axes` names the penalised axes by their number. `factors` has each cell's level, and the
    levels' labels, for the covariates and for the `main` effects of the interaction model.
    """

    dims: tuple[str, ...]
    strata: tuple[str, ...]
    axes: tuple[str, ...]
    links: Edges | Differences
    size: int
    factors: dict[str, tuple[Ints, NDArray[Any]]]
    main: tuple[str, ...]


def layout_of(
    table: xr.Dataset,
    graph: Graph | None,
    penalty: Penalty,
    model: str = "surface",
    covariates: Sequence[str] = (),
) -> Layout:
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
    spare = [str(dim) for dim in table.events.dims if dim not in whole.dims]
    for name in covariates:
        if name not in spare:
            raise LexisGridError(
                f"The covariate {name!r} must be a dimension of the table that no penalty "
                f"joins, such as one made by by=. {nearest(name, spare)}"
            )
        if totals := [x for x in table[name].values.tolist() if TOTAL.fullmatch(folded(x))]:
            raise LexisGridError(
                f"The covariate {name!r} has the level {totals[0]!r}, which would count the others "
                f"twice. Leave it out: table.drop_sel({{{name!r}: {totals[0]!r}}})."
            )
    dims = (*covariates, *whole.dims)
    sizes = {dim: table.sizes[dim] for dim in dims}
    main = _main_effects(whole.dims) if model == "aci" else ()
    levels = {}
    for name in (*main, *covariates):
        own = table[name].variable
        labels, codes = (
            (own.values, np.arange(own.size))
            if name in dims
            else np.unique(own.values.ravel(), return_inverse=True)
        )
        levels[name] = (
            xr.Variable(own.dims, codes.reshape(own.shape)).set_dims(sizes).values.ravel(),
            labels,
        )
    strata = tuple(dim for dim in spare if dim not in covariates)
    joined = links.edges() if penalty.fuses and penalty.order == 1 else links
    return Layout(dims, strata, tuple(axes), joined, prod(sizes.values()), levels, main)


def _main_effects(dims: tuple[str, ...]) -> tuple[str, ...]:
    if set(dims) == {"age", "period", "triangle"}:
        return "age", "cohort"
    if len(dims) != 2 or not set(dims) <= set(AXES):
        raise LexisGridError(f"model='aci' needs cells on two time scales; got {listing(dims)}.")
    return dims


def _factors(table: xr.Dataset, graph: Graph | None, order: int) -> list[Factor]:
    grid = grid_of(table)
    orders: dict[str, int] = defaultdict(lambda: order)
    if graph is None:
        if grid is None:
            raise LexisGridError(
                "The table has no dimension age, period or cohort, so nothing joins its cells; "
                f"give graph=Graph(...) over one of: {listing(table.events.dims)}."
            )
        return grid.factors(orders)
    if not isinstance(graph, Graph):
        raise LexisGridError(
            f"graph must be a Graph; got {type(graph).__name__}. A grid is given as grid=."
        )
    for dim in graph.dims:
        if dim not in table.events.dims:
            found = nearest(dim, table.events.dims)
            raise LexisGridError(f"The graph joins {dim!r}, which the table lacks. {found}")
    own = graph.factors({dim: table[dim].values for dim in graph.dims}, orders)
    rest = grid.without(graph.dims) if grid else None
    return [*own, *(rest.factors(orders) if rest else ())]
