"""The effects of age, period and cohort."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import closed
from lexisgrid.models.apc.apc import apc
from lexisgrid.output.wording import p_clause, p_value
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import Chart
from lexisgrid.reports.content import Listing, Section
from lexisgrid.reports.phrases import PER
from lexisgrid.reports.strata import ReportSettings, Stratum, middles

FEWEST_LEVELS, FEWEST_EVENTS = 3, 100
# From so many events, period and cohort get five knots in place of three.
MANY_EVENTS = 1000
# An age may be a knot if it has so many events, and there are so many knots of age at most.
EVENTS_AT_KNOT, MOST_KNOTS = 30, 20
# The cohorts of the first and the last so many events are not drawn.
EDGE_EVENTS = 10
PURPOSE = "A model of age, period and cohort"
ENDS = ("", "_lower", "_upper")
# The test of a drift is left out: it is of a model without bends, and may contradict the net drift.
TESTS = {
    "period given cohort": "Bends by period, allowing for cohort",
    "cohort given period": "Bends by cohort, allowing for period",
}


def fill(section: Section, stratum: Stratum, _: ReportSettings) -> None:
    """Fit the classical model with splines, and say what it can tell."""
    by_age = stratum.counts[0].sum(axis=1)
    times = int(stratum.seen.any(axis=0).sum())
    if min(int(np.count_nonzero(by_age)), times) < FEWEST_LEVELS:
        raise LexisGridError(
            f"{PURPOSE} needs events in at least {FEWEST_LEVELS} age groups, and at least "
            f"{FEWEST_LEVELS} {stratum.scale}s."
        )
    stratum.check_events(FEWEST_EVENTS, PURPOSE)
    assert stratum.ages is not None
    assert stratum.times is not None
    if np.ptp(closed(stratum.times)) < 10:
        raise LexisGridError(
            f"{PURPOSE} needs at least 10 years to tell periods from cohorts, and the table has "
            f"{np.ptp(closed(stratum.times)):g}."
        )
    first, last = np.flatnonzero(by_age)[[0, -1]]
    result = apc(
        stratum.table.isel(age=slice(first, last + 1)),
        effects="splines",
        knots=_knots(stratum, times),
        weights="events",
        overdispersion=True,
    )
    if not result.converged or np.isnan(result.net_drift):
        raise LexisGridError("These counts do not determine the effects of age, period and cohort.")
    ages = phrases.ages(stratum.ages[first], stratum.ages[last + 1])
    section.blocks += [
        _told(result, ages),
        "Age, period and cohort cannot be told apart in full, since any two give the third. Here "
        "the steady change is all shown with the cohorts, and the periods show only their "
        "departures from it. That is a convention, and does not say that cohorts caused it.",
        _charts(result),
        _tests(result),
        Listing("effects", "The effects in these figures, with their intervals", {}, _rows(result)),
    ]
    section.methods.append(
        "An age-period-cohort model (Clayton and Schifflers, 1987) was fitted by Poisson "
        "regression with natural cubic splines (Carstensen, 2007), allowing for overdispersion. "
        "The drift was weighted by the events and assigned to the cohorts."
    )
    section.references += ["clayton", "carstensen"]


def _knots(stratum: Stratum, times: int) -> dict[str, Any]:
    """Rates vary far more with age than with time, and most quickly in childhood."""
    assert stratum.ages is not None
    by_age, ends = stratum.counts[0].sum(axis=1), closed(stratum.ages)
    few = min(5 if by_age.sum() >= MANY_EVENTS else 3, times)
    ages = ((ends[:-1] + ends[1:]) / 2)[by_age >= EVENTS_AT_KNOT]
    if ages.size > MOST_KNOTS:
        wanted = np.linspace(ages[0] ** 0.5, ages[-1] ** 0.5, MOST_KNOTS) ** 2
        ages = np.unique(ages[np.abs(ages[:, None] - wanted).argmin(axis=0)])
    of_age = ages.tolist() if ages.size >= 5 else min(4, np.count_nonzero(by_age))
    return {"age": of_age, "period": few, "cohort": few}


def _in_percent(drift: Any) -> Any:
    return 100 * np.expm1(drift)


def _told(result: xr.Dataset, ages: str) -> str:
    drift = tuple(_in_percent(np.array(phrases.estimate_of(result, "net_drift"))))
    text = (
        f"Over {ages} together, the steady change in the rates, or net drift, is "
        f"{phrases.percent(drift[0])} a year (95% CI {phrases.percent_limits(drift)})."
    )
    for scale, test in (
        ("calendar periods", "period given cohort"),
        ("birth cohorts", "cohort given period"),
    ):
        if np.isfinite(p := float(result.p_value.sel(test=test))):
            found = "There is evidence" if p < 0.05 else "There is no clear evidence"
            text += f" {found} that {scale} depart from it ({p_clause(p)})."
    return text


def _curves(result: xr.Dataset) -> dict[str, tuple[str, list[Any]]]:
    """For each effect, its time scale, and its values and limits in the report's units."""
    scales = {"age_curve": "age", "cohort_ratio": "cohort", "period_ratio": "period"}
    curves = {x: (scale, [result[x + end].values for end in ENDS]) for x, scale in scales.items()}
    curves["age_curve"] = "age", [PER * x for x in curves["age_curve"][1]]
    curves["local_drift"] = "age", [_in_percent(result[f"local_drift{x}"].values) for x in ENDS]
    return curves


def _charts(result: xr.Dataset) -> list[Chart]:
    born = f"those born around {float(result.reference_cohort):.0f}"
    charts = [
        Chart(f"Age: fitted rates of {born}", "Age", f"Rate per {PER:,}", log=True),
        Chart(f"Cohort: against {born}", "Year of birth", "Rate ratio", log=True, level=1),
        Chart("Period: departures from the drift", "Year", "Rate ratio", log=True, level=1),
        Chart("The drift at each age", "Age", "Change a year, %", level=0),
    ]
    drawn = []
    for chart, (scale, (value, *limits)) in zip(charts, _curves(result).values(), strict=True):
        x = result[scale].values
        if f"{scale}_bounds" in result.coords:
            x = middles(np.append(x, result[f"{scale}_bounds"].values[-1, 1]))
        inside = _among_events(result) if scale == "cohort" else np.ones(x.size, bool)
        if np.isfinite(value[inside]).any():
            chart.band(x[inside], limits[0][inside], limits[1][inside], label="95% CI")
            drawn.append(chart.add("line", x[inside], value[inside]))
    return drawn


def _among_events(result: xr.Dataset) -> Any:
    """The cohorts with some events on both sides. Beyond them the spline just runs straight on."""
    born = result.cohort
    if "cohort" not in result.events.dims:
        period, age = (result[f"{scale}_bounds"] for scale in ("period", "age"))
        born = period.mean("bounds") - age.where(np.isfinite(age)).mean("bounds")
    each = born.broadcast_like(result.events).transpose(*result.events.dims).values.ravel()
    order = np.argsort(each)
    so_far = np.cumsum(np.nan_to_num(result.events.values.ravel()[order]))
    first, last = each[order][np.searchsorted(so_far, [EDGE_EVENTS, so_far[-1] - EDGE_EVENTS])]
    return (result.cohort.values >= first - 0.5) & (result.cohort.values <= last + 0.5)


def _rows(result: xr.Dataset) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {"effect": name, "scale": scale, "at": result[scale].values}
            | dict(zip(("estimate", "lower", "upper"), values, strict=True))
        )
        for name, (scale, values) in _curves(result).items()
    )


def _tests(result: xr.Dataset) -> Listing:
    tests = result[["test_deviance", "test_df", "p_value"]].sel(test=list(TESTS))
    rows = tests.reset_coords(drop=True).to_dataframe().reset_index()
    shown = {
        "Test": list(TESTS.values()),
        "Deviance": [phrases.count(x) for x in rows.test_deviance],
        "df": [phrases.count(x) for x in rows.test_df],
        "p": [p_value(x) for x in rows.p_value],
    }
    caption = f"Tests, which allow for a variance {float(result.dispersion):.1f} times Poisson's"
    return Listing("tests", caption, shown, rows.assign(dispersion=float(result.dispersion)))
