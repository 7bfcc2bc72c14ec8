"""The observed rates: standardised, crude, and by age."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv

from lexisgrid.analysis.demography.standardization import standardize
from lexisgrid.data.tables.standards import standard_population
from lexisgrid.engine.arrays import Floats
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import COLOURS, Chart
from lexisgrid.reports.content import Check, Listing, Section
from lexisgrid.reports.phrases import PER
from lexisgrid.reports.strata import ReportSettings, Stratum, middles

STANDARDS = {
    "who": ("the WHO world standard population (Ahmad et al., 2001)", "ahmad"),
    "segi": ("Segi's world standard population (Segi, 1960; Doll et al., 1966)", "segi", "doll"),
    "european": ("Eurostat's European standard population of 2013",),
}
# So many age groups and stretches of time are drawn, and so many last periods are shown.
AGE_LINES, TIME_LINES, LAST_PERIODS = 6, 4, 10
# A truncated rate is pointed out if it lacks more than this share of the standard.
TRUNCATED = 0.001


def fill(section: Section, stratum: Stratum, settings: ReportSettings) -> None:
    """Say how large the table is and what its latest rate is, and show the rates by age."""
    section.findings.append(_extent(stratum))
    section.methods.append(_method(stratum))
    rows = _crude_rates(stratum)
    if stratum.has_age_groups and stratum.scale == "period":
        stratum.rates = standardized(stratum.table, stratum, settings)
        for end in ("", "_lower", "_upper"):
            rows[f"standardised_rate{end}"] = PER * _by_column(stratum, stratum.rates[f"rate{end}"])
        _describe_standard(section, stratum, settings)
        if 0 < (gaps := np.flatnonzero(rows.standardised_rate.isna())).size < len(rows):
            text = (
                f"In {phrases.series([stratum.when(k) for k in gaps])} an age group has no rate, "
                "so there is no standardised rate."
            )
            stratum.checks.append(Check("Gaps in the standardised rate", text))
    if stratum.scale == "period":
        _latest(section, stratum, settings, rows)
    section.methods.append(
        "The intervals of crude rates are exact Poisson intervals (Garwood, 1936)."
    )
    section.references.append("garwood")
    section.blocks.append(_by_time(stratum, rows))
    if stratum.has_age_groups:
        section.blocks += [_charts(stratum), _by_age(stratum)]


def standardized(result: xr.Dataset, stratum: Stratum, settings: ReportSettings) -> xr.Dataset:
    """The standardised rates of a table or a projection, at the ages that the standard has too."""
    start, end = _standard_ages(stratum, settings)
    with warnings.catch_warnings():  # the checks tell of periods that have no rate
        warnings.filterwarnings("ignore", "Some cells have no estimate")
        return standardize(
            result, settings.standard, start=start, end=end if end < np.inf else None
        )


def standard_of(settings: ReportSettings) -> tuple[str, ...]:
    """The standard population in words, and the works that those cite."""
    name = settings.standard.lower() if isinstance(settings.standard, str) else ""
    return STANDARDS.get(name, ("the standard population that was supplied",))


def _standard_ages(stratum: Stratum, settings: ReportSettings) -> tuple[float, float]:
    assert stratum.ages is not None
    breaks = standard_population(settings.standard).breaks
    return float(max(breaks[0], stratum.ages[0])), float(min(breaks[-1], stratum.ages[-1]))


def _by_column(stratum: Stratum, values: xr.DataArray) -> Floats:
    if stratum.times is None:
        return np.atleast_1d(values.values)
    return np.asarray(values.reindex(period=stratum.table.period).values)


def _extent(stratum: Stratum) -> str:
    events, exposure = stratum.counts.sum(axis=(1, 2))
    about = "about " if stratum.hidden.any() else ""
    text = f"The report covers {about}{phrases.events(events)} in "
    text += f"{phrases.count(exposure)} {stratum.of}"
    if stratum.ages is not None:
        text += f", at {phrases.ages(stratum.ages[0], stratum.ages[-1])}"
    if stratum.times is not None:
        text += (
            f", {'in' if stratum.scale == 'period' else 'of those born in'} {stratum.when(0, -1)}"
        )
    return f"{text}."


def _method(stratum: Stratum) -> str:
    text = f"Rates {stratum.unit} were calculated"
    if stratum.ages is not None:
        text += f" for {phrases.ages(stratum.ages[0], stratum.ages[-1])}"
    if stratum.times is not None:
        text += " for " if stratum.ages is None else " in "
        text += "" if stratum.scale == "period" else "the birth cohorts "
        text += stratum.when(0, -1)
    return f"{text}."


def _crude_rates(stratum: Stratum) -> pd.DataFrame:
    """With Garwood's limits: the quantiles of gamma variables of the shapes D and D + 1, over Y."""
    events, exposure = stratum.counts.sum(axis=1)
    scale = PER / np.where(exposure > 0, exposure, np.nan)
    times = {} if stratum.times is None else {stratum.scale: stratum.times[:-1]}
    return pd.DataFrame(
        times
        | {
            "events": np.where(exposure > 0, events, np.nan),
            "exposure": exposure,
            "crude_rate": scale * events,
            "crude_rate_lower": scale * np.nan_to_num(gammaincinv(events, 0.025)),
            "crude_rate_upper": scale * gammaincinv(events + 1, 0.975),
        }
    )


def _describe_standard(section: Section, stratum: Stratum, settings: ReportSettings) -> None:
    words, *cited = standard_of(settings)
    start, end = _standard_ages(stratum, settings)
    words += "" if start == 0 and np.isinf(end) else f", at {phrases.ages(start, end)}"
    section.blocks.append(
        f"Rates are {stratum.unit}. The crude rate depends on how old the population is. The "
        f"age-standardised rate does not: it weighs the ages as in {words}."
    )
    section.methods.append(
        f"They were directly standardised to {words}, with 95% confidence intervals by the gamma "
        "method (Fay and Feuer, 1997) below 100 events, and otherwise on the log scale."
    )
    section.references += [*cited, "fay"]
    section.figures["ages"] = phrases.years(start, end)
    if (kept := standard_population(settings.standard).share(start, end)) < 1 - TRUNCATED:
        text = (
            f"The {phrases.ages(start, end)} hold {phrases.share(kept, 1)} of the standard "
            "population. The standardised rates are for those ages alone, and are not comparable "
            "with rates for all ages."
        )
        stratum.checks.append(Check("Truncated rates", text))


def _latest(
    section: Section, stratum: Stratum, settings: ReportSettings, rows: pd.DataFrame
) -> None:
    name = "standardised_rate" if stratum.has_age_groups else "crude_rate"
    known = np.flatnonzero(rows[name].notna())
    if not known.size:
        section.findings.append(
            "There is no age-standardised rate, because some age group always lacks its counts."
        )
        return
    last, when = rows.iloc[known[-1]], "" if stratum.times is None else stratum.when(known[-1])
    estimate = phrases.estimate_of(last, name)
    subject = f"the {stratum.rate_name} in {when}" if when else f"the {stratum.rate_name}"
    text = f"{subject} was "
    text += phrases.bracketed(estimate).replace(" (", f" per {PER:,} (", 1)
    if stratum.has_age_groups:
        text += f", and the crude rate {phrases.rate(last.crude_rate)}"
    section.findings.append(phrases.sentence(text))
    section.figures |= {"period": when, "events": float(last.events)}
    section.figures |= zip(("rate", "rate_lower", "rate_upper"), estimate, strict=True)
    if stratum.hidden[:, known[-1]].any():
        low, high = (
            phrases.rate(_rate_if(stratum, settings, count)[known[-1]])
            for count in (1, stratum.most_hidden)
        )
        section.blocks.append(
            f"If every suppressed count were 1, {subject} would be {low}. If "
            f"every one were {stratum.most_hidden}, it would be {high}."
        )


def _rate_if(stratum: Stratum, settings: ReportSettings, count: float) -> Floats:
    """The rates with this count in the suppressed cells."""
    events = np.where(stratum.hidden, count, np.where(stratum.seen, stratum.events, np.nan))
    if not stratum.has_age_groups:
        return np.asarray(PER * events[0] / stratum.exposure[0])
    table = stratum.table_of(events, stratum.counts[1], stratum.times)
    return PER * _by_column(stratum, standardized(table, stratum, settings).rate)


def _by_time(stratum: Stratum, rows: pd.DataFrame) -> Listing:
    last = rows.tail(LAST_PERIODS)
    shown: dict[str, Any] = {}
    if stratum.times is not None:
        shown[stratum.scale.capitalize()] = [stratum.when(k) for k in last.index]
    name = "standardised_rate" if "standardised_rate" in rows else "crude_rate"
    written = [phrases.with_limits(phrases.estimate_of(row, name)) for _, row in last.iterrows()]
    shown[name.replace("_", " ").capitalize()], shown["95% CI"] = zip(*written, strict=True)
    shown.setdefault("Crude rate", [phrases.rate(x) for x in last.crude_rate])
    shown["Events"] = [phrases.count(x) for x in last.events]
    shown[stratum.of.capitalize()] = [phrases.count(x) for x in last.exposure]
    caption = f"Rates {stratum.unit}"
    if len(last) < len(rows):
        caption += f" in the last {len(last)} {stratum.scale}s. The download has all {len(rows)}"
    return Listing("rates", caption, shown, rows)


def _broad_ages(ages: Floats) -> list[slice]:
    """A few groups of the ages, which start at round ones if the table has those."""
    starts = np.arange(len(ages) - 1)
    if starts.size > AGE_LINES:
        width = 5 * np.ceil((min(ages[-2], 85) + 1 - ages[0]) / AGE_LINES / 5)
        if width <= 0 or ages[-2] - ages[0] < 15:
            width = (ages[-2] - ages[0]) / AGE_LINES
        wanted = ages[0] + width * np.arange(AGE_LINES)
        starts = np.unique(np.searchsorted(ages, wanted[wanted <= ages[-2]] - 1e-9))
    return [slice(*ends) for ends in pairwise([*starts, len(ages) - 1])]


def _stretches(stratum: Stratum) -> dict[str, slice]:
    """A few stretches of up to five years by their names, from the first to the last."""
    if stratum.times is None:
        return {"Rate": slice(None)}
    size = len(stratum.times) - 1
    length = int(np.clip(5 // np.diff(stratum.times).max(), 1, max(size // TIME_LINES, 1)))
    starts = np.unique(np.linspace(0, size - length, TIME_LINES).round().astype(int))
    return {stratum.when(k, k + length - 1): slice(k, k + length) for k in starts}


def _rates(counts: Floats, axis: Any) -> Floats:
    events, exposure = counts.sum(axis=axis)
    return np.asarray(PER * events / np.where(exposure > 0, exposure, np.nan))


def _charts(stratum: Stratum) -> list[Chart]:
    assert stratum.ages is not None
    ages, unit = stratum.ages, f"Rate per {PER:,}"
    lines = {name: _rates(stratum.counts[:, :, x], 2) for name, x in _stretches(stratum).items()}
    charts = [_lines("Rates by age", "Age", unit, middles(ages), lines)]
    if stratum.times is not None and len(stratum.times) > 2:
        lines = {
            phrases.years(ages[x.start], ages[x.stop]): _rates(stratum.counts[:, x], 1)
            for x in _broad_ages(ages)
        }
        across = "Year" if stratum.scale == "period" else "Year of birth"
        caption = "Rates over time, in broad age groups"
        charts.append(_lines(caption, across, unit, middles(stratum.times), lines))
    return charts


def _lines(caption: str, across: str, up: str, x: Floats, lines: dict[str, Floats]) -> Chart:
    """On a log scale, unless that would hide many rates of 0."""
    zeros = np.mean([y == 0 for y in lines.values()])
    chart = Chart(caption, across, up, log=bool(zeros < 0.15))
    if chart.log and zeros:
        chart.caption += ". Rates of 0 are gaps"
    for colour, (label, y) in zip(COLOURS, lines.items(), strict=False):
        chart.add("line", x, y, colour, label if len(lines) > 1 else "")
    return chart


def _by_age(stratum: Stratum) -> Listing:
    assert stratum.ages is not None
    ages, groups = stratum.ages, _broad_ages(stratum.ages)
    shown = {"Ages": [phrases.years(ages[x.start], ages[x.stop]) for x in groups]}
    for name, columns in _stretches(stratum).items():
        rates = (_rates(stratum.counts[:, rows, columns], (1, 2)) for rows in groups)
        shown[name] = [phrases.rate(float(x)) for x in rates]
    width = stratum.events.shape[1]
    cells: dict[str, Any] = {"age": np.repeat(ages[:-1], width)}
    if stratum.times is not None:
        cells[stratum.scale] = np.tile(stratum.times[:-1], len(ages) - 1)
    cells |= {"events": stratum.events.ravel(), "exposure": stratum.exposure.ravel()}
    cells["rate"] = _rates(stratum.counts[..., None], 3).ravel()
    if stratum.hidden.any():
        cells["suppressed"] = stratum.hidden.ravel()
    caption = f"Rates {stratum.unit} in broad age groups. The download has every cell"
    return Listing("rates-by-age", caption, shown, pd.DataFrame(cells))
