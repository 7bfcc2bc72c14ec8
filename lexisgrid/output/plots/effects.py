"""Plots of age, period and cohort effects, and of rates by age."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lexisgrid.data.tables import LEXIS_DIMS
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, check_choice
from lexisgrid.graphs.grids import AXES
from lexisgrid.models.results import normal_quantile
from lexisgrid.output.plots.figures import (
    Where,
    band,
    limits,
    log_scale,
    panels,
    parts,
    whole_years,
)
from lexisgrid.output.plots.terms import term_effects
from lexisgrid.output.wording import rate_unit, with_rates


def main_effects(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The main effects of an interaction model or a decomposition, or the terms of a sum."""
    if "intercept" in result and "interaction" not in result:
        return term_effects(result, ax=ax)
    axes = [axis for axis in AXES if f"{axis}_effect" in result]
    if not axes:
        raise LexisGridError("This fit has no main effects: use model='aci', or decompose it.")
    z = normal_quantile(result.attrs.get("level", 0.95))
    figure, places = panels(len(axes), ax, (4.6, 3.8))
    for panel, axis in zip(places, axes, strict=True):
        for title, part in parts(result, [str(dim) for dim in result.intercept.dims]):
            effect = part[f"{axis}_effect"]
            reach = z * part.get(f"{axis}_effect_se", np.nan * effect)
            x, first = np.unique(effect[axis].broadcast_like(effect), return_index=True)
            lower = part.get(f"{axis}_effect_lower", effect - reach)
            upper = part.get(f"{axis}_effect_upper", effect + reach)
            ends = [np.exp(y.values.ravel()[first]) for y in (effect, lower, upper)]
            _dotted(panel, x, ends, title)
        _finish(panel, axis, "Rate ratio")
    return figure


def apc_effects(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The longitudinal age curve, the period and cohort ratios, and the local drifts."""
    unit, words = rate_unit(result.age_curve)
    cohorts = np.unique(result.reference_cohort)
    reference = f"cohort {cohorts[0]:g}" if cohorts.size == 1 else "the reference cohort"
    shown = {
        "age_curve": ("age", unit, f"Hazard {words} in {reference}"),
        "period_ratio": ("period", 1, "Rate ratio, without drift"),
        "cohort_ratio": ("cohort", 1, "Rate ratio, with drift"),
        "local_drift": ("age", 100, "Local drift, % a year"),
    }
    figure, places = panels(len(shown), ax, (4.6, 3.8))
    for panel, (name, (axis, scale, label)) in zip(places, shown.items(), strict=True):
        for title, part in parts(result, [str(dim) for dim in result.converged.dims]):
            _dotted(panel, part[axis].values, limits(part, name, scale), title)
        _finish(panel, axis, label, logarithmic=name != "local_drift")
    return figure


def rates(
    result: xr.Dataset,
    *,
    ax: Where = None,
    by: str = "cohort",
    per: float | None = None,
    cmap: str = "viridis",
) -> Figure:
    """Rates against age, with a line for each cohort or period."""
    check_choice("by", by, ["cohort", "period"])
    result = with_rates(result)
    if "age" not in result.dims or by not in result.coords:
        raise LexisGridError(f"Rates by age for each {by} need a table by age and one more scale.")
    unit, words = rate_unit(result.hazard, per)
    strata = list(parts(result, [str(d) for d in result.hazard.dims if d not in LEXIS_DIMS]))
    figure, places = panels(len(strata), ax)
    colours = ScalarMappable(
        Normalize(result[by].min().item(), result[by].max().item()), mpl.colormaps[cmap]
    )
    for panel, (title, part) in zip(places, strata, strict=True):
        cells = part[["hazard", "exposure"]].to_dataframe().reset_index().dropna()
        # The two triangles of one age in a cohort or period make one point.
        sums = cells.assign(expected=cells.hazard * cells.exposure).groupby([by, "age"])
        pooled = unit * sums.expected.sum() / sums.exposure.sum()
        for label, line in pooled.where(pooled > 0).groupby(level=by):
            colour = colours.to_rgba(label)
            panel.plot(line.droplevel(by), ".-", color=colour, linewidth=0.8, markersize=3)
        _finish(panel, "age", f"Hazard {words}")
        panel.set_title(title)
    figure.colorbar(colours, ax=places, label=by.capitalize(), ticks=MaxNLocator(integer=True))
    return figure


def _dotted(ax: Axes, x: Floats, ends: Sequence[Floats], label: str) -> None:
    """A zero, which has no place on a log scale, is left out."""
    band(ax, x, [np.where(ends[0] == 0, np.nan, ends[0]), *ends[1:]], label, marker=".", ms=4)


def _finish(ax: Axes, axis: str, label: str, logarithmic: bool = True) -> None:
    ax.set(xlabel=axis.capitalize(), ylabel=label)
    whole_years(ax)
    if logarithmic and any((np.asarray(line.get_ydata()) > 0).any() for line in ax.lines):
        log_scale(ax)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
