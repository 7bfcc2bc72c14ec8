"""The projection of the rate, and how one from an earlier year turned out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import Rectangles
from lexisgrid.models.projection.backtesting import backtest
from lexisgrid.models.projection.projecting import project
from lexisgrid.output.descriptions.projection_summaries import SUDDEN_CHANGES
from lexisgrid.output.summary import summary
from lexisgrid.output.wording import counted
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import BLUE, GREY, Chart
from lexisgrid.reports.content import Listing, Section
from lexisgrid.reports.parts.checks import doubtful_periods
from lexisgrid.reports.parts.rates import standardized
from lexisgrid.reports.phrases import PER
from lexisgrid.reports.strata import ReportSettings, Stratum, middles, trimmed

FEWEST_EVENTS = 50
# The projected change is against the mean rate of so many last years.
BASE_YEARS = 5
# A backtest keeps at least so many years to fit.
YEARS_TO_FIT = 10
ENDS = ("", "_lower", "_upper")
METHODS = {
    "projection": "This projection",
    "lee_carter": "Lee-Carter",
    "linear_trend": "A log-linear trend at each age",
    "recent_rates": "The recent rates, unchanged",
    "damped_apc": "Age-period-cohort, with a damped drift",
}


def fill(section: Section, stratum: Stratum, settings: ReportSettings) -> None:
    """Project the rate, and test the same method on the table's last years."""
    stratum.periods(2, "A projection")
    stratum.check_events(FEWEST_EVENTS, "A projection")
    if doubtful := sorted(doubtful_periods(stratum)):
        named = phrases.series([stratum.when(k) for k in doubtful])
        section.notes.append(f"The projection leaves out {named}, whose counts are in doubt.")
        stratum = _without(stratum, doubtful, settings)
    times = stratum.periods(2, "A projection")
    table = stratum.table
    if stratum.ages is None:
        table = table.expand_dims(age=[0]).assign_coords(
            Rectangles(age=[0, np.inf], period=times).coords()
        )
    reused = stratum.fit is not None and stratum.ages is not None
    future = project(stratum.fit if reused else table, settings.horizon, progress=False)  # type: ignore[arg-type]
    if stratum.rates is not None:
        past, rates = stratum.rates.rate.values, standardized(future, stratum, settings)
        projected = PER * np.array([rates[f"rate{end}"].values for end in ENDS])
    else:
        past = (table.events / table.exposure).values.ravel()
        projected = PER * np.array([future[f"hazard{end}"].values.ravel() for end in ENDS])
    if not np.isfinite(projected).all():
        raise LexisGridError("The last years have too few events to project the rate.")
    ahead = times[-1] + (times[-1] - times[-2]) * np.arange(projected.shape[1] + 1)
    names = [phrases.years(*ahead[k : k + 2]) for k in range(ahead.size - 1)]
    _tell(section, stratum, PER * past, names[-1], tuple(projected[:, -1]))

    chart = Chart(f"The projected {stratum.rate_name}", "Year", f"Rate per {PER:,}")
    chart.band(middles(ahead), projected[1], projected[2], BLUE, "95% prediction interval")
    chart.add("points", middles(times), PER * past, GREY, "Observed")
    chart.add("line", middles(ahead), projected[0], BLUE, "Projected")
    values, limits = zip(*(phrases.with_limits(tuple(x)) for x in projected.T), strict=True)
    rows = pd.DataFrame(
        {"period": ahead[:-1]} | {f"rate{end}": x for end, x in zip(ENDS, projected, strict=True)}
    )
    section.blocks += [
        section.findings[0] + " The interval is that of the underlying rate, around which a "
        "period's observed rate varies by chance.",
        [chart],
        Listing(
            "projection",
            f"The projected {stratum.rate_name} {stratum.unit}",
            {"Period": names, "Rate": values, "95% prediction interval": limits},
            rows,
        ),
    ]
    notes = summary(future).notes
    section.notes += map(phrases.for_readers, notes)
    if any(note.startswith(words) for words, _ in SUDDEN_CHANGES.values() for note in notes):
        section.notes.append(
            "The projection makes its own search for sudden changes, so they may differ from those "
            "listed above."
        )
    rules = ["level rates", "continued trends", "damped trends of period and cohort"]
    if future.rule_weight.to_series().get("usual_decline", 0) > 0:
        rules.append("trends that approach the long-term decline of mortality")
    section.methods.append(
        f"The rates at each age were projected to {names[-1]} as a weighed mean of "
        f"{phrases.series(rules)}, with 95% prediction intervals from simulation."
    )
    try:
        _test(section, stratum, table, settings.horizon)
    except LexisGridError as error:
        section.blocks.append(f"The projection was not tested. {phrases.for_readers(error)}")


def _without(stratum: Stratum, columns: list[int], settings: ReportSettings) -> Stratum:
    """The stratum with these periods' counts missing, and ending at the last that is left."""
    events = stratum.events.copy()
    events[:, columns] = np.nan
    rest = trimmed(replace(stratum, events=events, fit=None))
    rest.rates = standardized(rest.table, rest, settings) if rest.has_age_groups else None
    return rest


def _tell(
    section: Section, stratum: Stratum, past: Floats, when: str, last: phrases.Estimate
) -> None:
    assert stratum.times is not None
    written = phrases.bracketed(last, "95% prediction interval").replace(" (", f" per {PER:,} (", 1)
    text = f"The {stratum.rate_name} in {when} is projected at about {written}"
    first = min(int(np.searchsorted(stratum.times, stratum.times[-1] - BASE_YEARS)), past.size - 1)
    if (base := float(past[first:].mean())) > 0:
        change = 100 * (np.array(last) / base - 1)
        mean = "a mean of " if first < past.size - 1 else ""
        text += f", against {mean}{phrases.rate(base)} in {stratum.when(first, -1)}"
        section.figures |= {
            f"projected{end}": float(x) for end, x in zip(ENDS, change, strict=True)
        }
        section.figures["projected_years"] = f"{stratum.when(first, -1)} to {when}"
    section.findings.append(f"{text}.")


def _test(section: Section, stratum: Stratum, table: xr.Dataset, horizon: float) -> None:
    """One backtest, from the latest origin that leaves the horizon, or as much as can be spared."""
    assert stratum.times is not None
    times, width = stratum.times, stratum.times[-1] - stratum.times[-2]
    spare = (times[-1] - times[0] - max(YEARS_TO_FIT, 2 * width)) / width
    periods = int(min(np.ceil(horizon / width - 1e-6), spare + 1e-6))
    if periods < 1:
        raise LexisGridError(
            f"A backtest needs {YEARS_TO_FIT} years in two periods or more to fit, and later ones "
            "to compare with."
        )
    origin = times[-1 - periods]
    tested = backtest(table, periods * width, [origin], progress=False).isel(origin=0)
    own, observed = tested.sel(model="projection"), tested.observed_events.values
    expected, lower, upper = (own[f"total_events{end}"].values for end in ENDS)
    if not np.isfinite([expected, lower, upper]).all():
        raise LexisGridError(f"There are too few events before {origin:g} to project from there.")
    held, years = int(((lower <= observed) & (observed <= upper)).sum()), stratum.when(-periods, -1)
    deviance = tested.relative_deviance.to_series()
    better = int((deviance.drop("projection") < 1).sum())
    text = (
        f"As a backtest, the same method was given only the years before {origin:g}. With the true "
        f"populations, it projected {phrases.events(expected.sum())} for {years}, and there were "
        f"{phrases.count(observed.sum())}. Its 95% interval held the observed number in {held} of "
        f"{counted(periods, 'period')}. Of {deviance.size - 1} usual methods, "
        f"{better or 'none'} came closer to the counts by age. One such test is only a rough guide."
    )
    if held <= periods / 2:
        section.findings[-1] += (
            f" Take this with care: in a test on {years}, the method's interval missed the number "
            f"of events in {periods - held} of {counted(periods, 'period')}."
        )
    x = middles(times)[-periods:]
    chart = Chart(f"The backtest: events projected from before {origin:g}", "Year", "Events")
    chart.band(x, lower, upper, BLUE, "95% prediction interval")
    chart.add("points", middles(times), table.events.sum("age", min_count=1), GREY, "Observed")
    chart.add("line", x, expected, BLUE, "Projected")
    rows = pd.DataFrame(
        {
            "method": deviance.index,
            "projected_events": tested.total_events.sum("ahead", skipna=False).values,
            "observed_events": observed.sum(),
            "relative_deviance": deviance.to_numpy(),
        }
    )
    shown = {
        "Method": [METHODS.get(name, name) for name in rows.method],
        "Projected events": [phrases.count(x) for x in rows.projected_events],
        "Relative error": [f"{x:,.2f}" if np.isfinite(x) else "–" for x in deviance],
    }
    caption = f"The backtest on {years}. The error is the deviance, against this projection's"
    section.blocks += [text, [chart], Listing("backtest", caption, shown, rows)]
    section.methods.append(
        f"The projection was tested on {years} from the earlier years alone, beside the model of "
        "Lee and Carter (1992), log-linear trends, constant rates and an age-period-cohort model "
        "with a damped drift."
    )
    section.references.append("lee")
