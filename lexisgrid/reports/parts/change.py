"""Why the number of events changed: the population's size, its ages, and the rates."""

import numpy as np
import pandas as pd

from lexisgrid.analysis.demography.change.explaining import explain_change
from lexisgrid.errors import LexisGridError
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import Bars
from lexisgrid.reports.content import Listing, Section
from lexisgrid.reports.parts.checks import doubtful_periods
from lexisgrid.reports.strata import ReportSettings, Stratum

FEWEST_EVENTS = 20
SOURCES = {
    "population": "Size of the population",
    "ageing": "Age structure",
    "rates": "Rates at each age",
    "total": "Whole change",
}


def fill(section: Section, stratum: Stratum, _: ReportSettings) -> None:
    """Divide the change from the first complete period to the last."""
    times = stratum.periods(2, "Explaining a change")
    if not stratum.has_age_groups:
        raise LexisGridError("Explaining a change needs age groups, and the table has none.")
    stratum.check_events(0, "Explaining a change")
    first, last = _ends(stratum)
    before, after = stratum.counts[0][:, [first, last]].sum(axis=0)
    if before + after < FEWEST_EVENTS:
        raise LexisGridError(
            f"The table has {phrases.events(before)} in {stratum.when(first)} and "
            f"{phrases.count(after)} in {stratum.when(last)}, too few to explain a change."
        )
    result = explain_change(stratum.table, float(times[first]), float(times[last]))
    parts = {x: phrases.estimate_of(result.sel(factor=x), "contribution") for x in [*SOURCES][:3]}
    parts["total"] = phrases.estimate_of(result, "change")
    size = "A larger" if parts["population"][0] >= 0 else "A smaller"
    text = (
        f"The number of events went from {phrases.count(before)} in {stratum.when(first)} to "
        f"{phrases.count(after)} in {stratum.when(last)}. {size} population "
        f"{_effect(parts['population'][0])}, the change in its age structure "
        f"{_effect(parts['ageing'][0])}, and the change in the rates {_effect(parts['rates'][0])}"
    )
    text += "." if phrases.direction(parts["rates"]) else ", which could be chance."
    section.findings.append(text)
    rows = pd.DataFrame(
        [(name, times[first], times[last], *x) for name, x in parts.items()],
        columns=["source", "first", "last", "events", "events_lower", "events_upper"],
    )
    shown = {
        "Source": list(SOURCES.values()),
        "Events": [_signed(x[0]) for x in parts.values()],
        "95% CI": [f"{_signed(x[1])} to {_signed(x[2])}" for x in parts.values()],
    }
    caption = f"The change in events from {stratum.when(first)} to {stratum.when(last)}"
    section.blocks.append(text)
    section.blocks += [
        f"The rates of {stratum.when(k)} had a shock, which is a part of this change."
        for k in (first, last)
        if k in stratum.unusual
    ]
    section.blocks += [
        Bars(caption, [(SOURCES[name], x[0], _signed(x[0])) for name, x in parts.items()]),
        Listing("change", "The sources of the change, which add up to it", shown, rows),
    ]
    section.methods.append(
        f"The change in the number of events from {stratum.when(first)} to {stratum.when(last)} "
        "was divided among population size, age structure and rates (Das Gupta, 1993)."
    )
    section.references.append("das_gupta")


def _ends(stratum: Stratum) -> tuple[int, int]:
    """The first and the last period of the usual length that have sound counts at all ages."""
    assert stratum.times is not None
    usable = np.asarray(stratum.seen.all(axis=0))
    usable[list(doubtful_periods(stratum))] = False
    widths = np.diff(stratum.times).round(6)
    columns = np.flatnonzero(usable & (widths == np.sort(widths)[(widths.size - 1) // 2]))
    if columns.size < 2:
        raise LexisGridError(
            "Explaining a change needs two complete periods of the same length, with counts at "
            "all ages."
        )
    return int(columns[0]), int(columns[-1])


def _signed(value: float) -> str:
    return ("+" if round(value, 1) > 0 else "") + phrases.count(value)


def _effect(value: float) -> str:
    return f"{'added' if value >= 0 else 'took away'} {phrases.count(abs(value))}"
