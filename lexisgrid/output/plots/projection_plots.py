"""Plots of projections and of their backtests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import Rectangles
from lexisgrid.output.plots import surface_plots
from lexisgrid.output.plots.drawing.figures import (
    Where,
    log_scale,
    one_vertical_scale,
    panels,
    parts,
    whole_years,
)
from lexisgrid.output.plots.drawing.mosaic import Plane
from lexisgrid.output.wording import rate_unit
from lexisgrid.results.labelled import checked_result

# A fan shows these intervals within that of the projection's own level.
INNER_LEVELS = (0.8, 0.5)
# By default so many ages have a fan.
FANS = 4
MODEL_NAMES = {
    "projection": "Projection",
    "lee_carter": "Lee-Carter",
    "linear_trend": "Linear trend",
    "recent_rates": "Recent rates",
    "damped_apc": "Damped APC",
}


def fan(
    result: xr.Dataset,
    *,
    ax: Where = None,
    ages: float | Sequence[float] | None = None,
    per: float | None = None,
) -> Figure:
    """At some ages, the observed rates and the fan of the projected ones."""
    result = _recent(result)
    result = result.isel(age=_chosen_ages(result, ages))
    unit, words = rate_unit(result.hazard, per)
    strata = list(parts(result, _strata(result)))
    figure, axes = panels(len(strata), ax, share=True)
    for panel, (title, stratum) in zip(axes, strata, strict=True):
        for place in reversed(range(stratum.sizes["age"])):
            own = stratum.isel(age=place)
            observed = own.past_events / own.past_exposure.where(own.past_events > 0)
            rates = [unit * x for x in (observed, own.hazard, own.hazard_draws)]
            _fan(panel, own, rates, _age_label(own), f"C{place % 10}")
        if (stratum.hazard > 0).any():
            log_scale(panel)
        panel.set(ylabel=f"Hazard {words}", title=title)
        panel.legend(frameon=False, title="Age", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def cases(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The observed cases at all ages, and the fan of the projected ones."""
    if "events_draws" not in result:
        raise LexisGridError("This projection has no cases: give project the future exposure.")
    result = _recent(result)
    strata = list(parts(result, _strata(result)))
    figure, axes = panels(len(strata), ax)
    for panel, (title, own) in zip(axes, strata, strict=True):
        names = "past_events", "events", "events_draws"
        _fan(panel, own, [own[name].sum("age", skipna=False) for name in names], None, "C0")
        panel.set(ylabel="Cases in each period", title=title)
        panel.set_ylim(bottom=0)
    one_vertical_scale(axes)
    return figure


def surface(
    result: xr.Dataset,
    *,
    ax: Where = None,
    plane: Plane = None,
    per: float | None = None,
    cmap: str = "viridis",
) -> Figure:
    """The observed rates of the years used and the projected ones, parted by a line."""
    result = _recent(result)
    observed = result.past_events / result.past_exposure.where(result.past_exposure > 0)
    sides = [observed.rename(past_period="period"), result.hazard]
    ends = result.period_bounds.values
    if ends[0, 0] != result.attrs["origin"]:  # the selected periods do not follow the past
        sides = sides[1:]
    hazard = xr.concat([side.reset_coords(drop=True) for side in sides], "period")
    ages = np.append(result.age.values, result.age_bounds.values[-1, 1])
    grid = Rectangles(age=ages, period=np.append(hazard.period.values, ends[-1, 1]))
    # The border between two segments is drawn as a line.
    is_future = (hazard.period >= ends[0, 0]).broadcast_like(hazard)
    whole = xr.Dataset({"hazard": hazard, "segment": 1 * is_future}).assign_coords(grid.coords())
    return surface_plots.hazard(whole, ax=ax, plane=plane, per=per, cmap=cmap, numbers=False)


def deviances(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Each method's deviance from each origin of a backtest."""
    result = with_axes(result, "model", "origin")
    strata = list(parts(result, _strata(result, "deviance")))
    figure, axes = panels(len(strata), ax, share=True)
    for panel, (title, own) in zip(axes, strata, strict=True):
        for model in own.model.values:
            values = own.deviance.sel(model=model)
            panel.plot(own.origin, values, ".-", label=MODEL_NAMES.get(model, model))
        if (own.deviance > 0).any():
            log_scale(panel)
        panel.set(xlabel="First projected period", ylabel="Deviance (less is better)", title=title)
        whole_years(panel)
        panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def past_totals(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The total cases that were projected from each origin, and those that were observed."""
    result = with_axes(result, "model", "origin", "ahead").isel(model=0)
    strata = list(parts(result, _strata(result, "deviance")))
    figure, axes = panels(len(strata), ax)
    for panel, (title, stratum) in zip(axes, strata, strict=True):
        for place in range(stratum.sizes["origin"]):
            own = stratum.isel(origin=place)
            periods = own.origin.values + own.ahead.values - own.ahead.values[0]
            (line,) = panel.plot(periods, own.total_events, ".-", label=f"From {own.origin:g}")
            limits = own.total_events_lower, own.total_events_upper
            panel.fill_between(periods, *limits, color=line.get_color(), alpha=0.2, lw=0)
            (dots,) = panel.plot(periods, own.observed_events, "ko", markersize=3)
        dots.set_label("Observed")
        panel.set(xlabel="Period", ylabel="Cases in each period", title=title)
        whole_years(panel)
        panel.legend(frameon=False)
    one_vertical_scale(axes)
    return figure


def _fan(
    ax: Axes, own: xr.Dataset, values: Sequence[xr.DataArray], label: str | None, colour: str
) -> None:
    """Dots for the past, and a line within nested bands for the future, at the periods' middles."""
    observed, centre, draws = values
    bounds, level = own.period_bounds.values, own.attrs["level"]
    middles, half = bounds.mean(axis=1), np.ptp(bounds[0]) / 2
    ax.plot(own.past_period + half, observed, "o", color=colour, markersize=2)
    # A single period is drawn across its whole width.
    x, columns = (middles, slice(None)) if middles.size > 1 else (bounds[0], [0, 0])
    ax.plot(x, centre.values[columns], color=colour, label=label, zorder=3)
    whole_years(ax)
    if draws.sizes.get("draw", 1) == 1:
        ax.plot(x, draws.values.ravel()[columns], color=colour, linestyle=":")
        ax.set_xlabel("Period\n(dotted: one simulated future)")
        return
    levels = [level, *(inner for inner in INNER_LEVELS if inner < level)]
    for each in levels:
        shares = (1 - each) / 2, (1 + each) / 2
        ends: Floats = np.quantile(draws.transpose("draw", "period").values, shares, axis=0)
        ax.fill_between(x, *ends[:, columns], color=colour, alpha=0.18, lw=0)
    shown = ", ".join(f"{100 * each:g}%" for each in reversed(levels))
    ax.set_xlabel(f"Period\n(bands: {shown} prediction intervals)")


def _recent(result: xr.Dataset) -> xr.Dataset:
    """A sorted projection, with the past periods that gave its trend."""
    checked_result(result, "a whole projection", "hazard_draws", "past_events", "period_bounds")
    result = with_axes(
        checked_result(result, "a whole result", "draw"), "age", "period", "past_period"
    )
    result = result.sortby(["age", "period"])
    return result.isel(past_period=result.past_period.values >= result.attrs["first_period"])


def with_axes(result: xr.Dataset, *axes: str) -> xr.Dataset:
    """The result, in which an axis with one selected label is a dimension again."""
    checked_result(result, "a whole result", *axes)
    for axis in (axis for axis in axes if axis not in result.dims):
        bounds: dict[str, Any] = {}
        if (name := f"{axis}_bounds") in result.coords:
            bounds[name] = (axis, "bounds"), result[name].values[None]
        past = {x: result[x].variable for x in result if axis == "period" and "past_" in str(x)}
        result = result.expand_dims(axis).assign_coords(bounds).assign(past)
    return result


def _strata(result: xr.Dataset, name: str = "hazard") -> list[str]:
    return [str(d) for d in result[name].dims if d not in ("age", "period", "model", "origin")]


def _chosen_ages(result: xr.Dataset, ages: float | Sequence[float] | None) -> list[int]:
    """The groups that hold these ages, or else some that span the ages at which events occur."""
    if ages is None:
        events = result.past_events.sum([d for d in result.past_events.dims if d != "age"]).values
        first = np.searchsorted(events.cumsum(), 0.02 * events.sum())
        last = np.searchsorted(events.cumsum(), 0.95 * events.sum())
        first, last = (0, events.size - 1) if events.size <= FANS else (first, last)
        return sorted({int(place) for place in np.linspace(first, last, FANS).round()})
    wanted, bounds = np.ravel(ages), result.age_bounds.values
    if wanted.dtype.kind in "fiu" and wanted.size:
        inside = (bounds[:, 0] <= wanted[:, None]) & (wanted[:, None] < bounds[:, 1])
        if inside.any(axis=1).all():
            return sorted(set(inside.argmax(axis=1).tolist()))
    raise LexisGridError(
        f"ages must lie in the projection's, from {bounds[0, 0]:g} to {bounds[-1, 1]:g}; got "
        f"{listing(wanted)}."
    )


def _age_label(own: xr.Dataset) -> str:
    low, high = own.age_bounds.values
    if np.isinf(high):
        return f"{low:g}+"
    return f"{low:g}" if high - low <= 1 else f"{low:g}–{high - 1:g}"
