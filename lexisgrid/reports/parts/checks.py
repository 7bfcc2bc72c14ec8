"""The checks of the data."""

from collections.abc import Iterator

import numpy as np

from lexisgrid.analysis.listings.jump_table import jumps
from lexisgrid.reports import phrases
from lexisgrid.reports.content import Check, Section
from lexisgrid.reports.parts.jumps import listing_of
from lexisgrid.reports.strata import ReportSettings, Stratum

# A rate from fewer events has a relative standard error above 22%.
FEW_EVENTS = 20
# A population that changes by more than this factor in a year has seldom done so in truth.
POPULATION_BREAK = 1.15
# A period without events is suspect if its neighbours' rates lead one to expect so many.
EXPECTED_IN_EMPTY = 10
# The last period looks incomplete if it has less than this share of the events that the rates of
# the period before would give, and falls short by so many standard errors.
INCOMPLETE, INCOMPLETE_ERRORS = 0.8, 4
# No rate of the living exceeds one event a year below this age.
OLD = 90


def fill(section: Section, stratum: Stratum, _: ReportSettings) -> None:
    """List what was checked, and tell the grave doubts at the top."""
    each = _source, _cells, _suppressed, _sizes, _population, _empty_periods, _last_period
    checks = [*stratum.checks, *(check for find in each for check in find(stratum))]
    flaws = None if stratum.fit is None else jumps(stratum.fit, artefacts=True)
    if flaws is not None:
        text = "The search for jumps found no sign of flaws in the data, such as heaped ages."
        if len(flaws):
            text = (
                "The table below lists what looks like heaped ages, miscounted cohorts or breaks "
                "in the population."
            )
        checks.append(Check("Artefacts", text, passed=flaws.empty))
    section.blocks.append(sorted(checks, key=lambda check: (check.passed, not check.grave)))
    if flaws is not None and len(flaws):
        section.blocks.append(listing_of("artefacts", "What looks like a flaw of the data", flaws))
    section.findings += [check.text for check in checks if check.grave]
    section.figures["doubts"] = "; ".join(check.subject for check in checks if check.grave)
    if stratum.modelled:
        section.methods.append(
            f"The numbers are modelled estimates of {stratum.modelled}, and were treated as counts."
        )
    if stratum.hidden.any():
        section.methods.append(f"Suppressed counts were replaced by {stratum.stand_in:g}.")


def doubtful_periods(stratum: Stratum) -> set[int]:
    """The columns whose counts look absent or incomplete, and that no trend should rest on."""
    last = [] if _shortfall(stratum) is None else [stratum.events.shape[1] - 1]
    return {*_without_events(stratum), *last}


def _shortfall(stratum: Stratum) -> float | None:
    """The last period's events as a share of what the one before predicts, if suspiciously few."""
    if stratum.scale != "period" or stratum.events.shape[1] < 2:
        return None
    events, exposure = stratum.counts[:, stratum.seen[:, -2:].all(axis=1), -2:]
    growth = exposure[:, 1] / exposure[:, 0]
    found, expected = events[:, 1].sum(), events[:, 0] @ growth
    error = np.sqrt(found + events[:, 0] @ growth**2)
    assert stratum.times is not None
    least = INCOMPLETE ** np.sqrt(max(stratum.times[-2] - stratum.times[-3], 1))
    is_short = found < min(least * expected, expected - INCOMPLETE_ERRORS * error)
    return float(found / expected) if is_short else None


def _source(stratum: Stratum) -> Iterator[Check]:
    if stratum.modelled:
        text = (
            f"The numbers are modelled estimates of {stratum.modelled}, and not counts. The "
            "intervals and tests here treat them as counts, and do not describe their uncertainty."
        )
        yield Check("Modelled estimates", text, grave=True)
    elif (stratum.counts[0] % 1 > 1e-6).any():
        text = (
            "Some counts are not whole numbers. The intervals treat them as if they were counted."
        )
        yield Check("Fractional counts", text)


def _cells(stratum: Stratum) -> Iterator[Check]:
    size, exposed = stratum.seen.size, stratum.exposure > 0
    if missing := int((exposed & ~stratum.seen).sum()):
        text = (
            f"The count is missing in {missing:,} of the {size:,} cells. Those cells are left out, "
            "and not taken as zero. If their counts are small ones, the rates are too high."
        )
        yield Check("Missing counts", text, grave=missing > 0.05 * size)
    if empty := int((~exposed).sum()):
        lost = np.nansum(stratum.events[~exposed])
        text = f"There are no {stratum.of} in {empty:,} of the {size:,} cells, which are left out"
        text += f" with their {phrases.events(lost)}." if lost else "."
        yield Check("Cells without a population", text, grave=lost > 0.05 * stratum.counts[0].sum())
    if stratum.seen.all() and not stratum.hidden.any():
        yield Check("Complete cells", f"Every cell has a count and {stratum.of}.", passed=True)
    if stratum.outside > 0:
        text = (
            f"The table records {phrases.events(stratum.outside)} in no cell, such as those of "
            "unknown age. They are not in the rates."
        )
        yield Check("Events outside the table", text)


def _suppressed(stratum: Stratum) -> Iterator[Check]:
    if hidden := int(stratum.hidden.sum()):
        text = (
            f"The count is suppressed in {hidden:,} of the {stratum.seen.size:,} cells. Each is "
            f"taken to lie from 1 to {stratum.most_hidden}, and counts as "
            f"{stratum.stand_in:g} throughout this report. These stand-ins are "
            f"{phrases.share(stratum.stand_ins, 1)} of the events, and the intervals do not allow "
            "for their error."
        )
        yield Check("Suppressed counts", text, grave=True)


def _sizes(stratum: Stratum) -> Iterator[Check]:
    events, exposure = stratum.counts
    totals = events.sum(axis=0)[stratum.seen.any(axis=0)]
    few = int((totals < FEW_EVENTS).sum())
    where = f" in every {stratum.scale}" if totals.size > 1 else ""
    if 0 < few < totals.size:
        where = f" in {few} of the {totals.size} {stratum.scale}s"
    if few:
        text = f"There are fewer than {FEW_EVENTS} events{where}, so chance moves the rates widely."
        yield Check("Few events", text, grave=few > totals.size / 2)
    else:
        yield Check("Enough events", f"There are at least {FEW_EVENTS} events{where}.", passed=True)
    young = slice(None) if stratum.ages is None else stratum.ages[:-1] < OLD
    by_age = stratum.counts[:, young].sum(axis=2)
    if ((by_age[0] > by_age[1]) & (by_age[0] >= FEW_EVENTS)).any() or (
        events.sum() > exposure.sum() / 2 and by_age.any()
    ):
        text = (
            f"The events are about as many as the {stratum.of}, or more, at some ages. If the "
            "population is in thousands, or is a number of expected events, all rates are wrong."
        )
        yield Check("Very high rates", text, grave=True)


def _population(stratum: Stratum) -> Iterator[Check]:
    if stratum.times is None or stratum.scale != "period" or len(stratum.times) < 3:
        return
    widths, exposed = np.diff(stratum.times), stratum.exposure > 0
    people, both = np.where(exposed, stratum.exposure, 0) / widths, exposed[:, 1:] & exposed[:, :-1]
    with np.errstate(all="ignore"):
        ratios = (both * people[:, 1:]).sum(axis=0) / (both * people[:, :-1]).sum(axis=0)
    most = POPULATION_BREAK ** np.sqrt(np.maximum(widths[1:], 1))
    sudden = (ratios > most) | (ratios < 1 / POPULATION_BREAK)
    if sudden.any():
        changes = [
            f"by {phrases.percent(100 * (ratios[k] - 1), 0)} in {stratum.when(k + 1)}"
            for k in np.flatnonzero(sudden)
        ]
        text = (
            f"The population changes {phrases.series(changes, 3)}. The area or the time that is "
            "covered may have changed, and the numbers of events are then not comparable."
        )
        yield Check("Break in the population", text, grave=True)
    else:
        text = "The total population has no sudden change from one period to the next."
        yield Check("Steady population", text, passed=True)


def _without_events(stratum: Stratum) -> list[int]:
    """The periods that have no events, though the nearest ones with events predict many."""
    events, exposure = stratum.counts.sum(axis=1)
    filled, found = np.flatnonzero(events), []
    for column in np.flatnonzero((events == 0) & (exposure > 0) & (stratum.scale == "period")):
        near = filled[np.argsort(np.abs(filled - column), kind="stable")[:4]]
        if exposure[column] * events[near].sum() / exposure[near].sum() >= EXPECTED_IN_EMPTY:
            found.append(int(column))
    return found


def _empty_periods(stratum: Stratum) -> Iterator[Check]:
    if columns := _without_events(stratum):
        text = (
            f"There are no events in {phrases.series([stratum.when(k) for k in columns])}, though "
            "the nearest periods have many. Those counts may be missing, and not zero."
        )
        yield Check("Periods without events", text, grave=True)


def _last_period(stratum: Stratum) -> Iterator[Check]:
    if (part := _shortfall(stratum)) is not None:
        text = (
            f"The rates in {stratum.when(-1)} are {phrases.above_or_below(part)} those in "
            f"{stratum.when(-2)}. Check that the last period is complete."
        )
        yield Check("Fall in the last period", text, grave=True)
