"""The data of a surface fit, checked and laid out for the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import xarray as xr

from lexisgrid.data.aggregation import aggregate
from lexisgrid.data.chunks import Chunks
from lexisgrid.data.columns import as_names
from lexisgrid.data.records import Records
from lexisgrid.data.tables import checked_table
from lexisgrid.data.tabulation import tabulate
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import Grid
from lexisgrid.models.surfaces.cells import observed_counts
from lexisgrid.models.surfaces.layout import Layout, layout_of
from lexisgrid.models.surfaces.people import People


@dataclass(frozen=True)
class Study:
    """A table, each stratum's counts, and the people behind them if records were given."""

    table: xr.Dataset
    layout: Layout
    counts: list[Poisson]
    people: People | None


def study_of(
    data: xr.Dataset | Records,
    penalty: Penalty,
    grid: Grid | None,
    by: str | Sequence[str] | None,
    graph: Graph | None,
    model: str,
    covariates: str | Sequence[str] | None,
) -> Study:
    """Tabulate records, or check a table, and join its cells."""
    names = list(dict.fromkeys(as_names(covariates)))
    if isinstance(cast(object, data), Chunks):
        raise LexisGridError("Records in chunks are not kept: tabulate them, and give that table.")
    if isinstance(data, Records):
        table = checked_table(tabulate(data, grid, [*as_names(by), *names]))  # type: ignore[arg-type]
    elif by is not None:
        raise LexisGridError("by= is for records; a table's further dimensions are its strata.")
    else:
        table = checked_table(data) if grid is None else aggregate(data, grid)
    layout = layout_of(table, graph, penalty, model, names)
    counts = observed_counts(table, layout.strata, layout.dims)
    people = None
    if isinstance(data, Records) and grid is not None:
        people = People.of(data, grid, table, layout)
    return Study(table, layout, counts, people)
