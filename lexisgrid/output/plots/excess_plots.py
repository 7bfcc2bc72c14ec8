"""Plots of the events beyond those that were expected."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lexisgrid.output.plots.drawing.figures import Where, panels, parts, whole_years
from lexisgrid.output.plots.projection_plots import with_axes

# So many periods before the start are shown.
PAST_PERIODS = 15


def events(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The observed events at all ages, and the expected ones with their prediction intervals."""
    figure, each = _strata(result, ax)
    for panel, own in each:
        past = own.past_observed.isel(past_period=slice(-PAST_PERIODS, None))
        panel.plot(past.past_period, past, "ko", markersize=3)
        panel.plot(own.period, own.observed_events, "ko", markersize=3, label="Observed", zorder=3)
        _with_limits(panel, own, "expected", f"Expected, with {100 * own.attrs['level']:g}% PI")
        panel.set_ylabel("Events in each period")
        panel.legend(frameon=False)
    return figure


def cumulative(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The excess from the start to the end of each period."""
    figure, each = _strata(result, ax)
    for panel, own in each:
        panel.axhline(0, color="grey", lw=0.8)
        _with_limits(panel, own, "cumulative_excess", None)
        panel.set_ylabel(f"Cumulated excess, with {100 * own.attrs['level']:g}% PI")
    return figure


def ages(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The excess at each age, with a band for each period."""
    figure, each = _strata(result, ax)
    for panel, stratum in each:
        panel.axhline(0, color="grey", lw=0.8)
        for period in stratum.period.values:
            own = stratum.sel(period=period)
            (line,) = panel.plot(
                own.age, own.excess_by_age, ".-", markersize=2, label=f"{period:g}"
            )
            limits = own.excess_by_age_lower, own.excess_by_age_upper
            panel.fill_between(own.age, *limits, color=line.get_color(), alpha=0.15, lw=0)
        panel.set(xlabel="Age", ylabel="Excess events")
        panel.legend(frameon=False)
    return figure


def _strata(result: xr.Dataset, ax: Where) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset]]]:
    """A titled panel for each stratum."""
    if "age" not in result.dims:  # the totals do not gain the selected age
        by_age = [name for name in result if "_by_age" in str(name)]
        result = result.drop_vars([*by_age, "age"]).assign(result[by_age].expand_dims("age"))
    result = with_axes(result, "period").sortby(["age", "period"])
    strata = list(parts(result, [str(dim) for dim in result.excess.dims if dim != "period"]))
    figure, axes = panels(len(strata), ax, share=True)
    for panel, (title, _) in zip(axes, strata, strict=True):
        panel.set_title(title)
    return figure, zip(axes, (own for _, own in strata), strict=True)


def _with_limits(panel: Axes, own: xr.Dataset, name: str, label: str | None) -> None:
    centre, lower, upper = (own[name + end].values for end in ("", "_lower", "_upper"))
    errors = np.abs([centre - lower, upper - centre])
    panel.errorbar(own.period.values, centre, errors, fmt="_-", color="C0", capsize=2, label=label)
    panel.set_xlabel("Period")
    whole_years(panel)
