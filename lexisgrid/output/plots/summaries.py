"""Curves with bands: survival, life expectancy, standardised rates and hazards at points."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lexisgrid.engine.arrays import Bools
from lexisgrid.graphs.grids import AXES, SCALES
from lexisgrid.output.plots.figures import (
    Where,
    band,
    check_curve,
    limits,
    panels,
    parts,
    plain,
    whole_years,
)
from lexisgrid.output.wording import rate_unit

# More bands than this in one panel hide each other: so many lines are picked, evenly spaced.
MOST_LINES = 6


def survival(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Survival against age or time, with a line for each cohort, period or profile."""
    return bands(result, "survival", _time(result), "Survival", ax)


def risk(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The cumulative risk."""
    return bands(result, "cumulative_risk", _time(result), "Cumulative risk", ax)


def survivors(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """The survivors of life tables."""
    return bands(result, "survivors", "age", "Survivors", ax)


def life_expectancy(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Life expectancy at the first age along periods or cohorts; of one table, by age."""
    end = result.attrs.get("end", np.inf)
    label = "Life expectancy" + (f" up to age {end:g}" if np.isfinite(end) else "")
    along = result.attrs.get("along")
    if result.sizes.get(along, 0) < 2 or result.life_expectancy.isnull().any():
        if "age" in result.dims:
            return bands(result, "life_expectancy", "age", label, ax)
    elif "age" in result.dims:
        result = result.isel(age=0)
    return bands(result, "life_expectancy", along, f"{label}, at {result.age.item():g}", ax)


def rate(result: xr.Dataset, *, ax: Where = None, per: float | None = None) -> Figure:
    """The standardised rate along periods or cohorts."""
    unit, words = rate_unit(result.rate, per)
    names = {"who": "WHO", "segi": "Segi's", "european": "European"}
    standard = names.get(result.attrs.get("standard", ""), "own")
    return bands(
        result, "rate", result.attrs.get("along"), f"Rate {words}, {standard} standard", ax, unit
    )


def points(result: xr.Dataset, *, ax: Where = None, per: float | None = None) -> Figure:
    """The hazard at points, against the first time scale that varies among them."""
    unit, words = rate_unit(result.hazard, per)
    varying = [x for x in SCALES if x in result.coords and np.ptp(result[x].values)]
    if varying:
        result = result.sortby(varying[0]).swap_dims(point=varying[0])
    return bands(result, "hazard", next(iter(varying), None), f"Hazard {words}", ax, unit)


def bands(
    result: xr.Dataset, name: str, x: str | None, label: str, ax: Where, unit: float = 1.0
) -> Figure:
    """A variable and its limits against `x`. One more dimension gives lines, the rest panels."""
    check_curve(result[name], x)
    others = [str(dim) for dim in result[name].dims if dim != x]
    lines = next(
        (d for d in others if d in (*AXES, "profile", "stratum")), others[-1] if others else None
    )
    count = result.sizes[lines] if lines else 1
    if count > MOST_LINES:
        picked = np.linspace(0, count - 1, MOST_LINES).round().astype(int)
        result = result.isel({lines: picked})
    strata = list(parts(result, [dim for dim in others if dim != lines]))
    figure, axes = panels(len(strata), ax)
    if ax is None:
        for panel in axes[1:]:
            panel.sharey(axes[0])
    for panel, (title, stratum) in zip(axes, strata, strict=True):
        for legend, part in parts(stratum.sortby(x), [lines] if lines else []):
            band(panel, part[x], limits(part, name, unit), legend, bool(result.attrs.get("steps")))
            if "observed" in part and (~part.observed & part[name].notnull()).any():
                _dot_unobserved(panel, part.observed.values)
        panel.set(xlabel=plain(x).capitalize(), ylabel=label, title=title)
        if x in ("period", "cohort"):
            whole_years(panel)
        if lines:
            panel.legend(
                frameon=False, title=f"{MOST_LINES} of {count}" if count > MOST_LINES else None
            )
    return figure


def _dot_unobserved(ax: Axes, observed: Bools) -> None:
    """Dot the last line where it rests on cells without exposure."""
    line = ax.lines[-1]
    x, y = np.array(line.get_data(), dtype=np.float64)
    ax.plot(x, y, ":", color=line.get_color())
    line.set_ydata(np.where(observed, y, np.nan))


def _time(result: xr.Dataset) -> str:
    if result.attrs.get("along") == "duration":
        return "duration"
    return "time" if "time" in result.dims else "age"
