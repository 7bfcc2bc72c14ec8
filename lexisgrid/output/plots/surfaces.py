"""Plots of tables and of fitted surfaces."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from lexisgrid.data.tables import grid_of
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import closed
from lexisgrid.output.plots.figures import (
    Where,
    band,
    drawn_grid,
    log_scale,
    panels,
    parts,
    plain,
    plain_log_ticks,
)
from lexisgrid.output.plots.mosaic import Plane, draw_cells, draw_ranked
from lexisgrid.output.wording import rate_unit, with_rates

# A dimension with more labels than this becomes the rows of one picture.
MOST_PANELS_ALONG = 12


def hazard(
    result: xr.Dataset,
    *,
    ax: Where = None,
    plane: Plane = None,
    per: float | None = None,
    cmap: str = "viridis",
) -> Figure:
    """The hazard, or a table's raw rates, on a log scale."""
    result = with_rates(result)
    rates = result.hazard
    unit, words = rate_unit(rates, per)
    positive = unit * rates.values[rates.values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    low, high = (low / 1.5, high * 1.5) if high < 1.01 * low else (low, high)
    shown = result.assign(shown=unit * rates)
    for limit in ("lower", "upper"):
        if f"hazard_{limit}" in result:
            shown[limit] = unit * result[f"hazard_{limit}"].where(rates.notnull())
    return _draw(shown, ax, plane, LogNorm(low, high), cmap, f"Hazard {words}")


def interaction(
    result: xr.Dataset, *, ax: Where = None, plane: Plane = None, cmap: str = "RdBu_r"
) -> Figure:
    """The interaction as a rate ratio, on a log scale that is centred on one."""
    if "interaction" not in result:
        raise LexisGridError("This fit has no interaction: use model='aci', or decompose it.")
    delta = result.interaction.where(result.observed & np.isfinite(result.interaction))
    reach = np.exp(max(float(abs(delta).max()), 0.1))
    shown = result.assign(shown=np.exp(delta))
    return _draw(shown, ax, plane, LogNorm(1 / reach, reach), cmap, "Interaction, as a rate ratio")


def residuals(
    result: xr.Dataset, *, ax: Where = None, plane: Plane = None, cmap: str = "RdBu_r"
) -> Figure:
    """Deviance residuals, on a scale that is centred on zero."""
    reach = max(3.0, float(abs(result.residual).quantile(0.995)))
    shown = result.assign(shown=result.residual)
    return _draw(shown, ax, plane, Normalize(-reach, reach), cmap, "Deviance residual")


def path(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The criterion above its least value along κ, with the choice marked."""
    name = result.attrs["select"]
    if result.sizes["kappa"] < 2 or "axis" in result.dims:
        raise LexisGridError("This fit has no path: its kappa was given, or optimised by REML.")
    strata = list(parts(result, [str(dim) for dim in result.converged.dims]))
    figure, axes = panels(len(strata), ax)
    for panel, (title, part) in zip(axes, strata, strict=True):
        score = part[name].dropna("kappa")
        size = (
            f"{int(part.segment.max()) + 1} segments"
            if "segment" in part
            else f"{float(part.edf):.4g} edf"
        )
        panel.plot(score.kappa, score - score.min(), "o-", markersize=4)
        chosen = float(part.selected_kappa)
        panel.axvline(chosen, color="k", linestyle=":", label=f"κ = {chosen:.3g}: {size}")
        panel.set(xscale="log", xlabel="κ", ylabel=f"{name.upper()} above its least", title=title)
        panel.set_yscale("symlog", linthresh=10)
        panel.set_ylim(bottom=-1)
        panel.legend(frameon=False)
    return figure


def _draw(
    result: xr.Dataset, ax: Where, plane: Plane, norm: Normalize, cmap: str, label: str
) -> Figure:
    """Draw the variable `shown`: as a heat map on two dimensions, or else as a profile."""
    grid = drawn_grid(result)
    lexis = grid.dims if grid else ()
    others = [str(dim) for dim in result.shown.dims if dim not in lexis]
    # A map has no outlines here: its districts, the longest other dimension, are ranked.
    ranked = max(others, key=lambda dim: result.sizes[dim], default=None)
    if grid and ranked and (result.sizes[ranked] <= MOST_PANELS_ALONG or ranked == "duration"):
        ranked = None
    if plane is not None and (ranked or not (grid and grid.plane)):
        raise LexisGridError("plane= needs cells on two time scales, and a panel for each stratum.")
    strata = list(parts(result, [dim for dim in others if dim != ranked]))
    figure, axes = panels(len(strata), ax)
    logarithmic, mesh = isinstance(norm, LogNorm), None
    style = {
        "norm": norm,
        "cmap": mpl.colormaps[cmap].with_extremes(under="0.8" if logarithmic else None),
    }
    for panel, (title, part) in zip(axes, strata, strict=True):
        panel.set_title(title)
        if grid is None or not (ranked or grid.plane):
            _profile(panel, part, logarithmic)
            panel.set_ylabel(label)
            continue
        values = part.shown.transpose(..., *lexis).values
        if logarithmic:  # zero has no logarithm: it is drawn grey, below the scale
            values = np.where(values == 0, float(norm.vmin or 1) / 2, values)
        if ranked:
            mesh = draw_ranked(panel, grid, values, plain(ranked), **style)
            continue
        segment = None
        if "segment" in part:
            segment = np.where(np.isnan(values), np.nan, part.segment.transpose(*lexis).values)
        mesh = draw_cells(panel, grid, plane, values, segment, **style)
    if mesh is not None:
        zeros = logarithmic and bool((result.shown == 0).any())
        label += " (grey: no events)" if zeros else ""
        bar = figure.colorbar(mesh, ax=axes, label=label, extend="min" if zeros else "neither")
        if logarithmic:
            plain_log_ticks(bar.ax.yaxis, float(norm.vmax or 1) / float(norm.vmin or 1))
    return figure


def _profile(ax: Axes, part: xr.Dataset, logarithmic: bool) -> None:
    """Steps along one time scale, or the nodes of a graph in the order of their values."""
    grid, dim = grid_of(part), str(part.shown.dims[0])
    if grid is None:
        part = part.sortby("shown")
        edges = np.arange(part.sizes[dim] + 1) - 0.5
        if edges.size <= 40:
            ax.set_xticks(edges[1:] - 0.5, [plain(x) for x in part[dim].values], rotation=90)
    else:
        edges = closed(grid.breaks[dim])
    ends = [part[name].values.repeat(2) for name in ("shown", "lower", "upper") if name in part]
    band(ax, np.repeat(edges, 2)[1:-1], ends, "")
    ax.set_xlabel(dim.capitalize() if grid else f"{plain(dim)}, ranked")
    if logarithmic and (part.shown > 0).any():
        log_scale(ax)
