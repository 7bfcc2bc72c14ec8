"""The summaries of projections, of their backtests and of the excess over them."""

import numpy as np
import xarray as xr

from lexisgrid.errors import listing
from lexisgrid.output import wording
from lexisgrid.output.descriptions.listings import add_variables
from lexisgrid.output.descriptions.page import Summary

SOURCES = {"standard": "the standard terms, fitted to the table", "jumps": "a fit with jumps"}
RULES = {
    "level": "the rates stay level",
    "trend": "their trend goes on",
    "cohorts": "the trends of periods and cohorts go on, damped",
    "usual_decline": "the rates come to fall as death rates usually do, by about 1.8% a year",
}
# The words for each kind of sudden change, and the least log ratio that is worth them.
SUDDEN_CHANGES = {
    "kept_jump_ratio": ("Jumps within the years used, which stay as a level", 0.05),
    "dropped_shock_ratio": ("Recent changes, which are taken for shocks and not carried on", 0),
}


def projection(page: Summary, result: xr.Dataset) -> None:
    """The settings, the cases in each period, and the rates at some ages."""
    attrs = result.attrs
    origin = attrs["origin"]
    page.facts["Projected"] = wording.cell_span(origin, origin + attrs["horizon"])
    page.facts["From"] = SOURCES.get(attrs["model"], "the terms of a fit")
    page.facts["Years used"] = f"{attrs['years']:g}, from {attrs['first_period']:g}"
    page.facts["Intervals"] = (
        f"prediction intervals (PI), from the errors of earlier projections; {attrs['draws']:,} "
        f"draws, seed {attrs['seed']}"
    )
    add_variables(page, "Expected cases at all ages", result, {"total_events": "Cases"})
    unit, words = wording.rate_unit(result.hazard, page.per)
    add_variables(page, f"Hazard {words}", result, {"hazard": "Hazard"}, unit=unit)
    for name, (words, least) in SUDDEN_CHANGES.items():
        if name in result and (changed := abs(xr.apply_ufunc(np.log, result[name])) > least).any():
            ratios = result[name].values[changed.values]
            ages = result.get("age_bounds", result.age).where(changed)
            first, end = float(ages.min()), float(ages.max())
            below = f" to below {end:g}" if first < end < np.inf else ""
            page.notes.append(
                f"{words}, multiply the latest rates by {_range(ratios, '.2f')} from age "
                f"{first:g}{below}. See `{name}`; shock_years is {attrs['shock_years']:g}."
            )
    _rules(page, result)
    page.notes.append(
        "The intervals allow for turns like those of the past, but not for new jumps."
    )


def backtest(page: Summary, result: xr.Dataset) -> None:
    """Each method's errors and coverage, over all origins."""
    attrs = result.attrs
    page.facts["Origins"] = listing(f"{origin:g}" for origin in np.ravel(result.origin))
    page.facts["Horizon"] = wording.counted(attrs["horizon"], "year")
    page.facts["Years used"] = f"up to {attrs['years']:g}"
    _rules(page, result)
    columns = {"relative_deviance": "Relative deviance", "deviance": "Deviance"}
    columns |= {"coverage": "Counts held", "total_coverage": "Totals held"}
    columns |= {"interval_score": "Interval score"}
    means = result[[name for name in columns if name in result]]
    means = means.mean("origin", skipna=False) if "origin" in means.dims else means
    add_variables(page, "Means over the origins", means, columns)
    page.notes.append(
        f"Less deviance and a lower interval score are better. The {100 * attrs['level']:g}% "
        "prediction intervals should hold that share; of the others, only Lee-Carter has any."
    )


def excess(page: Summary, result: xr.Dataset) -> None:
    """The observed, expected and excess events in each period."""
    attrs = result.attrs
    page.facts["Expected from"] = wording.cell_span(attrs["first_period"], attrs["start"])
    _rules(page, result)
    page.facts["Intervals"] = (
        f"prediction intervals (PI); {attrs['draws']:,} draws, seed {attrs['seed']}"
    )
    add_variables(
        page, "Events at all ages", result, {"expected": "Expected", "observed_events": "Observed"}
    )
    add_variables(page, "Excess", result, {"excess": "Events", "excess_percent": "Percent"})
    add_variables(page, "Cumulated excess", result, {"cumulative_excess": "Events"})
    page.notes.append(
        "The excess has every cause that the trend did not foresee, and its interval widens with "
        "the years. One that holds zero is within the usual variation."
    )


def _rules(page: Summary, result: xr.Dataset) -> None:
    """The damping or the rules that carried the weight, and what stays in step."""
    weights = result.get("rule_weight", xr.DataArray(np.nan))
    if weights.sizes.get("rule", 1) == 1 or weights.isnull().all():
        page.facts["Damping"] = f"{result.attrs['damping']:g} a year"
    else:
        means = weights.mean([dim for dim in weights.dims if dim != "rule"]).to_series()
        shares = [
            f"{x:.0%} that {RULES[str(rule)]}"
            for rule, x in means.sort_values(ascending=False).items()
            if x >= 0.005
        ]
        over = "" if weights.ndim == 1 else ", on average over the strata,"
        page.notes.append(f"The rules were weighed{over} as follows: {'; '.join(shares)}.")
    if "coherent" in result.attrs:
        page.facts["Projected together"] = f"the levels of {result.attrs['coherent']}"


def _range(values: np.ndarray, style: str) -> str:
    return " to ".join(dict.fromkeys(format(x, style) for x in (values.min(), values.max())))
