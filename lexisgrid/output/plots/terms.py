"""The terms of a sum, each as a rate ratio."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lexisgrid.data.tables import grid_of
from lexisgrid.errors import LexisGridError, check_choice, listing
from lexisgrid.graphs.grids import Grid
from lexisgrid.models.results import normal_quantile
from lexisgrid.models.surfaces.recipes import Recipe, recipes_of
from lexisgrid.output.plots.figures import (
    Where,
    band,
    log_scale,
    panels,
    parts,
    plain,
    plain_log_ticks,
    whole_years,
)
from lexisgrid.output.plots.mosaic import draw_cells

# More labels than this along an axis cannot be read.
MOST_LABELS = 30


def term_effects(
    result: xr.Dataset, *, ax: Where = None, term: str | None = None, cmap: str = "RdBu_r"
) -> Figure:
    """A panel for each term: a curve with its band, ranked levels, or a coloured plane."""
    recipes = recipes_of(result) if "terms" in result.attrs else []
    recipes = [recipe for recipe in recipes if f"{recipe['name']}_effect" in result]
    if not recipes:
        raise LexisGridError("This fit is no sum of terms: use terms=[...] or model='jumps'.")
    if term is not None:
        check_choice("term", term, [recipe["name"] for recipe in recipes])
        recipes = [recipe for recipe in recipes if recipe["name"] == term]
    strata = list(parts(result, [str(dim) for dim in result.converged.dims]))
    # The strata of a curve share its panel, and those of anything else take one each.
    drawings = [
        (recipe, shown)
        for recipe in recipes
        for shown in ([strata] if _is_curve(result, recipe) else [[each] for each in strata])
    ]
    figure, axes = panels(len(drawings), ax, (4.4, 3.5))
    for panel, (recipe, shown) in zip(axes, drawings, strict=True):
        title, part = shown[0]
        if _is_curve(result, recipe):
            for label, stratum in shown:
                draw_curve(panel, stratum, recipe["name"], recipe["on"][0], label)
            title = ""
        elif part[f"{recipe['name']}_effect"].ndim < 2 and not _fills_a_plane(part, recipe):
            _ranked(panel, part, recipe["name"])
        else:
            _plane(panel, part, recipe, cmap)
        panel.set_title(", ".join(filter(None, [plain(recipe["name"]), title])))
    return figure


def draw_curve(ax: Axes, part: xr.Dataset, name: str, along: str, label: str = "") -> None:
    """A term against one numeric variable. Time scales are taken at the middles of the cells."""
    grid, effect = grid_of(part), part[f"{name}_effect"]
    x = part[along].variable
    if grid and along in grid.extents():
        x = xr.Variable(grid.dims, grid.middles(along).reshape(grid.shape))
        x = x.isel({dim: 0 for dim in grid.dims if dim not in effect.dims})
    places, first = np.unique(x.set_dims(effect.sizes).values, return_index=True)
    ends = [values.values.ravel()[first] for values in _ratios(part, name)]
    ax.axhline(1, color="0.5", linewidth=0.8)
    band(ax, places, ends, label, marker="." if places.size <= MOST_LABELS else "")
    ax.set(xlabel=plain(along).capitalize(), ylabel="Rate ratio")
    if grid and along in grid.extents():
        whole_years(ax)
    _ratio_scale(ax)
    if label:
        ax.legend(frameon=False)


def _ratio_scale(ax: Axes) -> None:
    """A log scale wide enough that a term which has vanished is seen to be flat."""
    ax.set_yscale("log")
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 0.97), max(high, 1.03))
    log_scale(ax)


def _ratios(part: xr.Dataset, name: str) -> list[xr.DataArray]:
    """A term's rate ratios, and their confidence limits from its errors or from its draws."""
    effect = part[f"{name}_effect"]
    if f"{name}_effect_lower" in part:
        ends = [part[f"{name}_effect_{end}"] for end in ("lower", "upper")]
    else:
        reach = normal_quantile(part.attrs["level"]) * part[f"{name}_effect_se"]
        ends = [effect - reach, effect + reach]
    return [values.copy(data=np.exp(values.values)) for values in (effect, *ends)]


def _is_curve(result: xr.Dataset, recipe: Recipe) -> bool:
    """Whether a term is on one variable whose values have an order."""
    first, *others = recipe["on"]
    if others or not isinstance(first, str) or first not in result.variables or first == "cell":
        return False
    grid = grid_of(result)
    ordered = recipe["order"] != 0 or (grid is not None and first in grid.extents())
    return bool(result[first].ndim and result[first].dtype.kind in "fiuM" and ordered)


def _fills_a_plane(part: xr.Dataset, recipe: Recipe) -> Grid | None:
    """The grid, if the term varies over its plane and nothing else."""
    grid, dims = grid_of(part), set(part[f"{recipe['name']}_effect"].dims)
    whole = grid and grid.plane and dims <= set(grid.dims) and len(dims) >= min(len(grid.dims), 2)
    return grid if whole else None


def _ranked(ax: Axes, part: xr.Dataset, name: str) -> None:
    """Levels without an order, such as districts, from the lowest ratio to the highest."""
    ratio, lower, upper = (np.atleast_1d(values.values) for values in _ratios(part, name))
    order, dims = np.argsort(ratio), part[f"{name}_effect"].dims
    ranks = np.arange(1, order.size + 1)
    ax.axhline(1, color="0.5", linewidth=0.8)
    ax.vlines(ranks, lower[order], upper[order], color="C0", alpha=0.3)
    ax.plot(ranks, ratio[order], ".", markersize=6 if order.size <= MOST_LABELS else 2)
    if dims and order.size <= MOST_LABELS:
        ax.set_xticks(ranks, [plain(label) for label in part[dims[0]].values[order]], rotation=90)
    ax.set(xlabel=f"{plain(listing(dims)).capitalize()}, ranked", ylabel="Rate ratio")
    _ratio_scale(ax)


def _plane(ax: Axes, part: xr.Dataset, recipe: Recipe, cmap: str) -> None:
    """Colours around a ratio of one: on the cells, or on the levels of the term's dimensions."""
    ratio = _ratios(part, recipe["name"])[0]
    reach = float(np.exp(np.nanmax(np.abs(np.log(ratio.values)), initial=0.05)))
    style = {"norm": LogNorm(1 / reach, reach), "cmap": cmap}
    if grid := _fills_a_plane(part, recipe):
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        segment = part.get(f"{recipe['name']}_segment")
        segments = None if segment is None else segment.variable.set_dims(sizes).values
        seen = part.observed.any([dim for dim in part.observed.dims if dim not in sizes])
        values = ratio.variable.set_dims(sizes).where(seen.variable).values
        mesh = draw_cells(ax, grid, None, values, segments, **style)
    else:
        mesh = ax.pcolormesh(ratio.values.reshape(len(ratio), -1), rasterized=True, **style)  # type: ignore[arg-type]
        rows, *columns = (plain(dim) for dim in ratio.dims)
        ax.set(xlabel=" and ".join(columns).capitalize(), ylabel=rows.capitalize())
        for axis, dim in ((ax.yaxis, ratio.dims[0]), (ax.xaxis, ratio.dims[1])):
            within = 1 if axis is ax.yaxis else ratio[0, 0].size
            marked = np.unique(np.linspace(0, ratio.sizes[dim] - 1, 6).round().astype(int))
            axis.set_ticks(within * (marked + 0.5), [plain(x) for x in ratio[dim].values[marked]])
    bar = ax.figure.colorbar(mesh, ax=ax, label="Rate ratio")
    plain_log_ticks(bar.ax.yaxis, reach**2)
