"""A population's rates as the plain arrays along which the life lines of records are followed."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from lexisgrid.data.records.arrays import row_strata, spells_of
from lexisgrid.data.records.records import Records
from lexisgrid.data.spellings.words import name_key
from lexisgrid.data.tables.aggregation import own_plane
from lexisgrid.data.tables.tables import LEXIS_DIMS, lexis_grid_of, make_table
from lexisgrid.engine.arrays import Floats, Ints, Sparse
from lexisgrid.engine.curves.net_survival import PopulationRates, cumulative_hazards
from lexisgrid.errors import LexisGridError, listing, warn
from lexisgrid.graphs.follow_up.paths import pieces
from lexisgrid.graphs.grids import TOLERANCE, Grid, interval
from lexisgrid.results.expected import checked_reference, reference_rates

# No population dies so fast, in deaths a year, at most of its ages.
IMPLAUSIBLE_RATE = 1.0
# So many rows are cut into pieces at a time, which bounds the memory.
ROWS_AT_A_TIME = 50_000
_ORDER = ("cohort", "age", "period")


def rates_of_records(records: Records, population: xr.Dataset) -> tuple[PopulationRates, Ints]:
    """The population's rates, and for each row the table of its stratum and cohort among them.

    Strata are matched as for `smr`. A cell without a rate, and all time beyond the population's
    cells, borrows the rate of the nearest age, or failing that of the nearest period or cohort.
    """
    population = checked_reference(population)
    source = lexis_grid_of(population)
    grid = own_plane(source, list(source.breaks)) if source else None
    breaks = grid.breaks if grid else {}
    if unknown := [axis for axis in breaks if axis not in records.scales]:
        raise LexisGridError(
            f"The population has rates by {listing(unknown)}, which records without a birth do "
            "not tell. Give the column of births."
        )
    names = _matching_columns(records, population, source.dims if source else ())
    stratum, strata = row_strata(records, names)
    ones = np.ones((grid.size if grid else 1) * prod(map(len, strata.values())))
    cells = make_table(grid, strata, ones, ones)
    rates = reference_rates(cells, population).broadcast_like(cells.events)
    rates = rates.expand_dims([axis for axis in _ORDER if axis not in breaks])
    hazard = rates.transpose(*strata, *_ORDER).values
    hazard = hazard.reshape(-1, *hazard.shape[-3:])
    _check_rates(hazard, stratum, strata)

    hazard = np.pad(hazard, [(0, 0), (1, 1), (1, 1), (1, 1)], constant_values=np.nan)
    borrowed, ends = np.isnan(hazard), {}
    for axis in ("age", "period", "cohort"):
        hazard = _filled(hazard, 1 + _ORDER.index(axis))
        ends[axis] = np.concatenate([[-np.inf], breaks.get(axis, [-np.inf, np.inf]), [np.inf]])
    cohort = interval(breaks["cohort"], records.birth + TOLERANCE) if "cohort" in breaks else 1
    hazard, borrowed = (
        np.ascontiguousarray(x.reshape(-1, *x.shape[2:])) for x in (hazard, borrowed)
    )
    table = stratum * (ends["cohort"].size - 1) + cohort
    return PopulationRates(hazard, borrowed, ends["age"], ends["period"]), table


def expected_by_row(records: Records, population: xr.Dataset, grid: Grid) -> Sparse:
    """The events that each row of the records expects in each cell, along its own life line."""
    if not grid.regular:
        raise LexisGridError(
            "Records are matched with a reference in Rectangles or Triangles only. Tabulate them "
            "in these cells, and give that table."
        )
    rates, table = rates_of_records(records, population)
    spells, blocks, years, borrowed = spells_of(records, grid), [], 0.0, 0.0
    followed = spells.exit - spells.entry > 2 * TOLERANCE
    for rows in np.array_split(np.arange(len(records)), len(records) // ROWS_AT_A_TIME + 1):
        own = np.flatnonzero(followed[rows])
        row, start, length, cell = pieces(grid, spells.take(rows[own]))
        age = start - spells.birth[rows[own][row]]
        total, lacking = cumulative_hazards(age, start, length, table[rows[own][row]], rates)
        blocks.append(sparse.csr_array((total, (own[row], cell)), (rows.size, grid.size)))
        years, borrowed = years + length.sum(), borrowed + lacking
    report_borrowed(rates, years, borrowed)
    return sparse.csr_array(sparse.vstack(blocks))


def report_borrowed(rates: PopulationRates, years: float, borrowed: float) -> None:
    """Warn that of so many `years` of follow-up, some have `borrowed` their rate."""
    if borrowed <= 1e-9 * years:
        return
    axes = {"ages": rates.ages[1:-1], "years": rates.periods[1:-1]}
    spans = [f"{name} {x[0]:g} to {x[-1]:g}" for name, x in axes.items() if np.isfinite(x[0])]
    covered = f"It has the {' and the '.join(spans)}." if spans else ""
    if borrowed >= (1 - 1e-9) * years:
        raise LexisGridError(f"The population has no rate for any of the follow-up. {covered}")
    hint = " If its last age is open, give open_age=True (--reference-open-age)."
    warn(
        f"The population has no rate for {borrowed:,.1f} person-years ({borrowed / years:.2%}), "
        f"which take that of the nearest age or year. {covered}"
        + hint
        * bool(np.isfinite(rates.ages[-2]))
    )


def _matching_columns(
    records: Records, population: xr.Dataset, timed: tuple[str, ...]
) -> list[str]:
    """The population's strata, with those of which one label was selected if the records tell."""
    columns = {name_key(name) for name in records.frame.columns}
    dims = [str(dim) for dim in population.hazard.dims if dim not in (*timed, "duration")]
    if lacking := [dim for dim in dims if name_key(dim) not in columns]:
        raise LexisGridError(
            f"The population has rates by {lacking[0]!r}, but the records have no such column. "
            "Give the two the same name, or select one label of the population."
        )
    selected = [str(name) for name, x in population.coords.items() if not x.ndim]
    if "age" in selected:
        raise LexisGridError("The population has the rates of a single age; expected all ages.")
    return dims + [x for x in selected if name_key(x) in columns and x not in LEXIS_DIMS]


def _check_rates(hazard: Floats, stratum: Ints, strata: dict[str, Any]) -> None:
    """Refuse patients whose stratum has no rate at all, and rates that are in another unit."""
    lacking = np.isnan(hazard).reshape(len(hazard), -1).all(axis=1).take(stratum)
    if lacking.any():
        places = np.unravel_index(stratum[lacking][0], [*map(len, strata.values())] or [1])
        labels = (f"{name} {x[k]}" for (name, x), k in zip(strata.items(), places, strict=False))
        raise LexisGridError(
            f"The population has no rates for {lacking.sum():,} records, such as those of "
            f"{', '.join(labels) or 'any age'}. Leave them out, or give the population's rates "
            "for them."
        )
    check_unit(hazard)


def check_unit(hazard: Floats) -> None:
    """Refuse a population's rates that are not by the person-year."""
    if np.isfinite(hazard).any() and (typical := np.nanmedian(hazard)) > IMPLAUSIBLE_RATE:
        raise LexisGridError(
            f"The population's median rate is {typical:.3g} a year. Its events must be deaths, "
            "and its exposure person-years."
        )


def _filled(values: Floats, axis: int) -> Floats:
    """Each NaN replaced by the last number before it along an axis, or else by the first after."""
    moved = np.moveaxis(values, axis, 0)
    filled = pd.DataFrame(moved.reshape(len(moved), -1)).ffill().bfill().to_numpy()
    return np.asarray(np.moveaxis(filled.reshape(moved.shape), 0, axis))
