"""The map of how often an ensemble cuts each border."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import sparse

from lexisgrid.data.tables import grid_of
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import Grid
from lexisgrid.output.plots.figures import Where, panels, parts, plain
from lexisgrid.output.plots.mosaic import Plane, chosen_plane, draw_cells

LABEL = "Share of draws with a border"
# Of a graph without a picture, this many edges are listed.
MOST_EDGES = 30


def frequencies(
    result: xr.Dataset, *, ax: Where = None, plane: Plane = None, cmap: str = "Reds"
) -> Figure:
    """Each side of a cell, the darker the more often it is cut; on other graphs, a list."""
    if "cut_frequency" not in result:
        raise LexisGridError("This ensemble has no borders: they come from AdaptiveRidge(order=1).")
    grid = grid_of(result)
    joined = [str(name)[5:] for name in result.coords if str(name).startswith("from_")]
    for dim in joined:  # leave out the edges of cells that were not selected
        within = [result[f"{end}_{dim}"].isin(result[dim].values) for end in ("from", "to")]
        result = result.isel(edge=(within[0] & within[1]).values)
    joined = [dim for dim in joined if dim in result.dims]
    strata = list(parts(result, [str(d) for d in result.cut_frequency.dims if d != "edge"]))
    figure, axes = panels(len(strata), ax)
    mapped = grid is not None and len(grid.breaks) == 2 and set(joined) == set(grid.dims)
    colours = ScalarMappable(Normalize(0, 1), mpl.colormaps[cmap])
    for panel, (title, part) in zip(axes, strata, strict=True):
        panel.set_title(title)
        part = part.sortby("cut_frequency")
        if grid is None or not mapped:
            _listed(panel, part.isel(edge=slice(-MOST_EDGES, None)), joined)
            continue
        seen = part.observed.any([dim for dim in part.observed.dims if dim not in grid.dims])
        backdrop = np.where(seen.transpose(*grid.dims), 0.06, np.nan)
        draw_cells(panel, grid, plane, backdrop, None, cmap="Greys", norm=Normalize(0, 1))
        ends, share = _cut_sides(part, grid, plane, ~np.isnan(backdrop.ravel()))
        style = {"colors": colours.to_rgba(share), "linewidths": 0.5 + 2 * share}
        panel.add_collection(LineCollection(list(ends), capstyle="round", **style), autolim=False)  # type: ignore[arg-type]
    if mapped:
        figure.colorbar(colours, ax=axes, label=LABEL)
    return figure


def _cut_sides(part: xr.Dataset, grid: Grid, plane: Plane, seen: Bools) -> tuple[Floats, Floats]:
    """The ends of the sides that are ever cut, and how often, with the commonest last."""
    head, tail = (
        np.ravel_multi_index(
            [part.indexes[dim].get_indexer(part[f"{end}_{dim}"].values) for dim in grid.dims],
            grid.shape,
        )
        for end in ("from", "to")
    )
    shares = sparse.csr_array((part.cut_frequency.values, (head, tail)), (grid.size, grid.size))
    one, other, ends = grid.sides(chosen_plane(grid, plane))
    share = (shares + shares.T)[one, other] * seen[one] * seen[other]
    shown = np.argsort(share, kind="stable")[np.count_nonzero(share == 0) :]
    return ends[shown], share[shown]


def _listed(ax: Axes, part: xr.Dataset, dims: list[str]) -> None:
    ends = (
        zip(*(part[f"{end}_{dim}"].values for dim in dims), strict=True) for end in ("from", "to")
    )
    names = [" | ".join(" ".join(map(plain, x)) for x in pair) for pair in zip(*ends, strict=True)]
    ax.barh(np.arange(len(names)), part.cut_frequency, tick_label=names)
    ax.tick_params(axis="y", labelsize="small" if len(names) < 20 else "x-small")
    ax.set(xlim=(0, 1), xlabel=LABEL, ylabel=plain(", ".join(dims)))
