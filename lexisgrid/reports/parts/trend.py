"""The trend of the standardised rate, with its joinpoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.analysis.demography.joinpoint import joinpoint
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.errors import LexisGridError
from lexisgrid.output.frames import to_frame
from lexisgrid.output.wording import counted
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import GREY, RED, Chart
from lexisgrid.reports.content import Listing, Section
from lexisgrid.reports.parts.checks import doubtful_periods
from lexisgrid.reports.parts.rates import standardized
from lexisgrid.reports.phrases import PER, Estimate
from lexisgrid.reports.strata import ReportSettings, Stratum, middles

FEWEST_EVENTS = 20
# A line through fewer periods has so wide an interval that it hides plain changes.
PERIODS_FOR_A_LINE = 5
# The recent change is the average over the last so many years.
RECENT_YEARS = 10
# Log rates are biased where events are few. So single years are pooled so many at a time, if most
# have fewer than so many events. No more than this share of the periods may then have none.
POOLED, SPARSE, MOST_EMPTY = 5, 10, 0.2
Z = 1.959964
ENDS = ("", "_lower", "_upper")


@dataclass(frozen=True)
class TrendRates:
    """The breaks of the periods, what `joinpoint` takes of them, and the periods that it uses."""

    times: Floats
    rates: xr.Dataset
    used: Ints

    def named(self, *starts: float) -> str:
        """The periods that start in these years, as "1990 to 2019"."""
        places = np.abs(self.times[:-1, None] - starts).argmin(axis=0)
        return " to ".join(phrases.years(*self.times[k : k + 2]) for k in places)


def fill(section: Section, stratum: Stratum, settings: ReportSettings) -> None:
    """Say how the rate changed, overall and of late."""
    stratum.periods(2, "A trend")
    stratum.check_events(FEWEST_EVENTS, "A trend")
    series = _series(section, stratum, settings)
    if series.used.size < 2:
        raise LexisGridError(f"The {stratum.rate_name} is known in fewer than two periods.")
    describe = _joinpoints if series.used.size >= PERIODS_FOR_A_LINE else _two_ends
    years, recent = describe(section, stratum, series)
    section.figures["recent_years"] = years
    section.figures |= {f"recent{end}": float(x) for end, x in zip(ENDS, recent, strict=True)}


def _joinpoints(section: Section, stratum: Stratum, series: TrendRates) -> tuple[str, Estimate]:
    """Describe the broken line, and return the recent years with their annual change."""
    times, used = series.times, series.used
    first, last = times[used[[0, -1]]]
    recent = min(
        times[used][times[used] >= times[used[-1] + 1] - RECENT_YEARS].min(initial=last),
        times[used[-2]],
    )
    trend = joinpoint(
        series.rates, exclude=np.delete(times[:-1], used), average_over=(recent, last)
    )
    overall = phrases.estimate_of(trend, "average_annual_change")
    lately = phrases.estimate_of(trend.isel(range=0), "range_annual_change")
    segments = to_frame(trend).dropna(subset="annual_change")
    turns = [series.named(x) for x in segments.start[1:]]
    text = _told(series.named(first, last), f"the {stratum.rate_name}", overall, bool(turns))
    rows = [
        ("segment", row.start, row.end, *phrases.estimate_of(row, "annual_change"))
        for _, row in segments.iterrows()
    ]
    if turns:
        rows.append(("average", first, last, *overall))
    if turns and recent > first:
        # Within one segment, the change rests on all of its years, which the sentence must name.
        since = min(recent, segments.start.max())
        text += " " + _told(series.named(since, last), "it", lately, since < segments.start.max())
        rows.append(("average", recent, last, *lately))
    section.findings.append(text)
    shape = f"changes its slope in {phrases.series(turns)}" if turns else "has no clear turn"
    section.blocks.insert(0, f"{text} The trend {shape}.")
    section.blocks += [[_chart(stratum, series, trend)], _listing(series, rows)]
    if most := int(trend.candidate.max()):
        method = (
            f"The trend of the {stratum.rate_name} was described by joinpoint regression (Kim et "
            f"al., 2000), with up to {counted(most, 'joinpoint')} chosen by the weighted BIC (Kim "
            "et al., 2023), and summarised by the average annual percent change (Clegg et al., "
            "2009)."
        )
        section.references += ["kim2000", "kim2023", "clegg"]
    else:
        section.blocks[0] = f"{text} There are too few periods to look for a turn."
        method = (
            f"The annual percent change of the {stratum.rate_name} was estimated by weighted "
            "log-linear regression."
        )
    section.methods.insert(0, method)
    return series.named(recent, last), lately


def _two_ends(section: Section, stratum: Stratum, series: TrendRates) -> tuple[str, Estimate]:
    """Compare the last rate with the first: log(r₁/r₀) has the variance (se₀/r₀)² + (se₁/r₁)²."""
    rates, ends = series.rates, series.used[[0, -1]]
    if "rate" in rates:
        rate, se = rates.rate.values[ends], rates.rate_se.values[ends]
    else:
        events, exposure = rates.events.values[ends], rates.exposure.values[ends]
        rate, se = events / exposure, events**0.5 / exposure
    first, last = series.times[ends]
    if not rate.all():
        raise LexisGridError("The periods are too few for a trend, and one end has no events.")
    log_ratio = np.log(rate[1] / rate[0]) + Z * np.hypot(*(se / rate)) * np.array([0, -1, 1])
    whole = tuple(100 * np.expm1(log_ratio))
    annual = tuple(100 * np.expm1(log_ratio / np.ptp(middles(series.times)[ends])))
    verb = ("showed no clear change", "rose", "fell")[phrases.direction(whole)]
    text = (
        f"From {series.named(first, last)} the {stratum.rate_name} {verb}: it went from "
        f"{phrases.rate(PER * rate[0])} to {phrases.rate(PER * rate[1])}, or by "
        f"{phrases.percent(whole[0])} (95% CI {phrases.percent_limits(whole)})."
    )
    section.findings.append(text)
    section.blocks.insert(
        0,
        f"There are too few periods for joinpoints, so the last is compared with the first. {text}",
    )
    section.blocks.append(_listing(series, [("ends", first, last, *annual)]))
    section.methods.insert(
        0, f"The change in the {stratum.rate_name} was estimated from its first and last values."
    )
    return series.named(first, last), annual


def _listing(series: TrendRates, rows: list[Any]) -> Listing:
    """Each row has its kind, its first and last periods, and the annual change with its limits."""
    shown = {
        "Years": [
            ("Average, " if kind == "average" else "") + series.named(first, last)
            for kind, first, last, *_ in rows
        ],
        "Change a year": [phrases.percent(row[3]) for row in rows],
        "95% CI": [phrases.percent_limits(row[3:]) for row in rows],
    }
    columns = ["kind", "start", "end", *(f"annual_change{end}" for end in ENDS)]
    return Listing("trend", "Annual percent change", shown, pd.DataFrame(rows, columns=columns))


def _series(section: Section, stratum: Stratum, settings: ReportSettings) -> TrendRates:
    """The rates to describe, without unusual periods, and pooled if the events are few."""
    assert stratum.times is not None
    times, table, rates = stratum.times, stratum.table, stratum.rates
    size = len(times) - 1
    doubtful = doubtful_periods(stratum)
    left_out = sorted(stratum.unusual | doubtful)
    left_out = left_out if size - len(left_out) >= 2 else []
    kept = ~np.isin(np.arange(size), left_out)
    counts = stratum.counts * kept
    if left_out:
        named = phrases.series([stratum.when(k) for k in left_out], most=12)
        causes = {
            "a shock in the rates": stratum.unusual - doubtful,
            "doubts about the counts": doubtful,
        }
        why = " or ".join(cause for cause, periods in causes.items() if periods)
        section.blocks.append(f"The trend leaves out {named}, because of {why}.")
        section.methods.append(f"The trend was fitted without {named}.")
    is_sparse = np.median(counts[0].sum(axis=0)[counts[1].any(axis=0)]) < SPARSE
    if is_sparse and size >= 2 * POOLED and np.diff(times).max() <= 1:
        first = size % POOLED
        counts = counts[:, :, first:].reshape(2, len(stratum.events), -1, POOLED).sum(axis=3)
        times, kept = times[first::POOLED], counts[1].any(axis=0)
        table, rates = stratum.table_of(counts[0], counts[1], times), None
        text = f"Because events were few, the periods were pooled {POOLED} at a time for the trend"
        text += f", from {times[0]:g}." if first else "."
        section.blocks.append(text)
        section.methods.append(text)
    if _empty_share(counts) > MOST_EMPTY:
        raise LexisGridError("Too many periods have no events for a trend of the rate.")
    if not stratum.has_age_groups:
        rates = (
            table if stratum.ages is None else table.isel(age=0, drop=True).drop_vars("age_bounds")
        )
        return TrendRates(times, rates, np.flatnonzero(kept & counts[1].any(axis=0)))
    rates = standardized(table, stratum, settings) if rates is None else rates
    return TrendRates(times, rates, np.flatnonzero(kept & np.isfinite(rates.rate.values)))


def _empty_share(counts: Floats) -> float:
    events, exposure = counts.sum(axis=1)
    return float((events[exposure > 0] == 0).mean())


def _told(years: str, subject: str, change: Estimate, on_average: bool) -> str:
    limits, each = (
        f"95% CI {phrases.percent_limits(change)}",
        "a year on average" if on_average else "a year",
    )
    if not (sign := phrases.direction(change)):
        return (
            f"From {years} {subject} showed no clear change: {phrases.percent(change[0])} {each} "
            f"({limits})."
        )
    size = phrases.percent(abs(change[0])).lstrip("+")
    return f"From {years} {subject} {'rose' if sign > 0 else 'fell'} by {size} {each} ({limits})."


def _chart(stratum: Stratum, series: TrendRates, trend: xr.Dataset) -> Chart:
    x, rates = middles(series.times), series.rates
    used, observed = trend.observed.values, PER * trend.rate.values
    chart = Chart(f"The {stratum.rate_name} and its trend", "Year", f"Rate per {PER:,}")
    if "rate_lower" in rates:
        chart.band(x, PER * rates.rate_lower, PER * rates.rate_upper, GREY, "95% CI")
    chart.add("points", x[used], observed[used], GREY, "Observed")
    if np.isfinite(observed[~used]).any():
        chart.add("hollow", x[~used], observed[~used], GREY, "Left out")
    return chart.add("line", x[used], PER * trend.fitted.values[used], RED, "Joinpoint trend")
