"""The jumps and shocks: where the rates leave their smooth trend."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lexisgrid.analysis.listings.jump_table import jumps
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import closed
from lexisgrid.models.rates.fit import fit
from lexisgrid.reports import phrases
from lexisgrid.reports.charts import BLUE, GREY, RED, Chart
from lexisgrid.reports.content import Listing, Section
from lexisgrid.reports.phrases import PER
from lexisgrid.reports.strata import ReportSettings, Stratum, middles

FEWEST_TIMES, FEWEST_EVENTS = 5, 20
# Evidence, the log of the odds for a jump, is weak below this.
WEAK = 3
# So many jumps are told at the top, so many are drawn, and so many rows of a list are shown.
TOLD, DRAWN, SHOWN = 2, 3, 12
# A year is left out of the joinpoint trend if its shocks change its events by this share.
SHOCK_SHARE = 0.05


def fill(section: Section, stratum: Stratum, _: ReportSettings) -> None:
    """Fit the trend with jumps, and list what it finds."""
    if (found := int(stratum.seen.any(axis=0).sum())) < FEWEST_TIMES:
        raise LexisGridError(
            f"A search for jumps needs at least {FEWEST_TIMES} {stratum.scale}s, and the table has "
            f"{'none' if stratum.times is None else found}."
        )
    stratum.check_events(FEWEST_EVENTS, "A search for jumps")
    with warnings.catch_warnings():  # the page shows no limits of single cells
        warnings.filterwarnings("ignore", "There are next to no events")
        fitted = fit(stratum.table, model="jumps", progress=False)
    if not fitted.converged:
        raise LexisGridError("The model of a smooth trend with jumps did not converge.")
    stratum.fit = fitted
    steps, shocks = jumps(fitted), jumps(fitted, shocks=True)
    shocks = shocks.iloc[np.argsort(-np.abs(_excess(shocks)), kind="stable")]
    stratum.unusual |= _shock_years(stratum, shocks)

    section.findings.append(_told(steps, shocks))
    section.figures |= {"jumps": len(steps), "shocks": len(shocks)}
    if len(steps):
        first = steps.iloc[0]
        section.figures["strongest_jump"] = f"{_where(first)}: ×{first.ratio:.2f}{_if_weak(first)}"
    section.blocks.append(
        "A jump is a change in the rates of some ages or cohorts that is too abrupt for the smooth "
        "trend. It may take a few years to set in, and it may end again. A shock is a single "
        f"period that stands out. {section.findings[0]}"
    )
    if len(steps) or len(shocks):
        section.blocks.append(
            "The model says where the rates changed, and not why. Screening, a new coding rule or "
            "a change in registration looks the same as a change in risk. Where two overlap, "
            "their rate ratios multiply."
        )
        section.blocks.append(_charts(stratum, steps, shocks))
    else:
        section.blocks.append("A small jump can go unseen, above all where events are few.")
    if len(steps):
        section.blocks.append(
            listing_of("jumps", "Jumps, with the strongest evidence first", steps)
        )
    if len(shocks):
        section.blocks.append(listing_of("shocks", "Shocks, with the largest first", shocks))
    section.methods.append(
        "Abrupt changes were sought over time in the rates of bands of ages, against each band's "
        "own fluctuations, and between neighbouring ages and cohorts, allowing for the number of "
        "changes that were examined. Their rate ratios were estimated in an overdispersed Poisson "
        "model with a smooth trend of P-splines (Eilers and Marx, 1996), whose smoothness was "
        "chosen by restricted maximum likelihood (Wood, 2011)."
    )
    section.references += ["eilers", "wood"]


def listing_of(name: str, caption: str, rows: pd.DataFrame) -> Listing:
    """A list of `jumps` as a table."""
    first = [row for _, row in rows.head(SHOWN).iterrows()]
    shown = {
        "Where": [phrases.sentence(_where(row))[:-1] for row in first],
        "Events": [phrases.count(row.events) for row in first],
        "Rate ratio": [f"{row.ratio:.2f}" for row in first],
        "95% CI": [f"{row.ratio_lower:.2f} to {row.ratio_upper:.2f}" for row in first],
    }
    if name == "jumps":
        shown["Evidence"] = ["weak" if row.evidence < WEAK else "strong" for row in first]
    if len(rows) > SHOWN:
        caption += f". The download has all {len(rows)}"
    return Listing(name, caption, shown, rows)


def _where(row: Any) -> str:
    return str(row["where"]).replace("-", "–").replace(", over ", ", reached over ")


def _if_weak(row: Any) -> str:
    return ", on weak evidence" if row.get("evidence", WEAK) < WEAK else ""


def _excess(rows: pd.DataFrame) -> Any:
    """The events above the trend."""
    return (rows.events * (1 - 1 / rows.ratio)).to_numpy()


def _shock_years(stratum: Stratum, shocks: pd.DataFrame) -> set[int]:
    if stratum.scale != "period" or stratum.times is None or shocks.empty:
        return set()
    totals = stratum.counts[0].sum(axis=0)
    columns = np.searchsorted(stratum.times, shocks.period_from + 1e-6) - 1
    excess = np.bincount(columns, _excess(shocks), totals.size)
    return set(np.flatnonzero(np.abs(excess) > SHOCK_SHARE * (totals - excess)).tolist())


def _told(steps: pd.DataFrame, shocks: pd.DataFrame) -> str:
    def each(rows: pd.DataFrame, most: int) -> str:
        return " and ".join(
            f"{phrases.above_or_below(row.ratio)} the trend ({_where(row)}{_if_weak(row)})"
            for _, row in rows.head(most).iterrows()
        )

    if steps.empty and shocks.empty:
        return "No jump or shock was found: the rates are consistent with a smooth trend."
    if len(steps) > TOLD:
        text = f"Of {len(steps)} jumps, the clearest put the rates {each(steps, TOLD)}."
    elif len(steps):
        text = f"{'One jump puts' if len(steps) == 1 else 'Two jumps put'} the rates "
        text += f"{each(steps, TOLD)}."
    else:
        text = "No lasting jump was found."
    if len(shocks):
        which = "one shock" if len(shocks) == 1 else f"the largest of {len(shocks)} shocks"
        text += f" In {which} the rates were {each(shocks, 1)}."
    return text


def _charts(stratum: Stratum, steps: pd.DataFrame, shocks: pd.DataFrame) -> list[Chart]:
    assert stratum.fit is not None
    assert stratum.times is not None
    shape, across = stratum.events.shape, "Year" if stratum.scale == "period" else "Year of birth"
    hazard, trend = (
        stratum.fit[name].transpose(..., stratum.scale).values.reshape(shape)
        for name in ("hazard", "trend")
    )
    charts, bands = [], {"": np.ones(shape[0], bool)}
    if (ages := stratum.ages) is not None and stratum.has_age_groups:
        chart = Chart("The fitted rates as a multiple of the smooth trend", across, "Age")
        ratios = np.where(stratum.seen, hazard / trend, np.nan)
        charts.append(chart.paint(closed(stratum.times), closed(ages), ratios))
        # A jump that follows cohorts would be lost in the series of its ages.
        other = "cohort" if stratum.scale == "period" else "period"
        timed = steps.loc[[other not in sides and sides != "age" for sides in steps.sides]]
        bands = {
            f" at {phrases.ages(low, high)}": (ages[:-1] > low - 1e-6) & (ages[:-1] < high - 1e-6)
            for rows in (timed.head(DRAWN - bool(len(shocks))), shocks.head(1))
            for low, high in zip(rows.age_from, rows.age_to, strict=True)
        }
    x = middles(stratum.times)
    for name, rows in bands.items():
        events, exposure = stratum.counts[:, rows]
        scale = PER / np.where(exposure.any(axis=0), exposure.sum(axis=0), np.nan)
        chart = Chart(f"The crude rate{name}", across, f"Rate per {PER:,}")
        chart.add("points", x, scale * events.sum(axis=0), GREY, "Observed")
        chart.add("dashed", x, scale * np.nansum(trend[rows] * exposure, 0), BLUE, "Smooth trend")
        chart.add("line", x, scale * np.nansum(hazard[rows] * exposure, 0), RED, "Fitted")
        charts.append(chart)
    return charts
