"""Tables from frames of counts, with a row for each cell."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.data.columns import as_frame, as_names, column, numbers
from lexisgrid.data.placement import place, without_totals
from lexisgrid.data.populations import STOCKS, with_exposure
from lexisgrid.data.spellings.words import name_key
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, check_choice, warn
from lexisgrid.graphs.grids import AXES, Grid

# Labels from here are calendar years, and those below it ages.
FIRST_YEAR = 1000
RATES = re.compile(r"\b(rates?|mx|qx|asr|per 1[0, .]*00)\b")


def from_counts(
    frame: pd.DataFrame,
    events: str = "events",
    exposure: str = "exposure",
    age: str | None = None,
    period: str | None = None,
    cohort: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    open_age: bool = False,
    grid: Grid | None = None,
    exposure_frame: pd.DataFrame | None = None,
    stocks: str | None = None,
) -> xr.Dataset:
    """Make a table from a frame that has a row for each cell.

    Parameters
    ----------
    frame : DataFrame
        A cell without a row has no exposure. An empty count stays missing (NaN).
        Rows of totals are left out, and those of unknown age counted in ``events_outside``.
    events, exposure : str
        The columns of counts, which may be fractional, and of time at risk.
    age, period, cohort : str, optional
        The columns of lower limits, or of groups such as "40-44", "85+" and "1990-94". One or
        two give rectangles, and all three triangles. A lower limit reaches to the next; the
        last is as wide as the one before.
    by : str or sequence of str, optional
        Further columns that tell cells apart, such as sex or district.
    open_age : bool
        Whether the last age group has no upper limit.
    grid : Rectangles or Triangles, optional
        The exact breaks, where the limits in the frame do not tell them all.
    exposure_frame : DataFrame, optional
        Another frame that holds the column `exposure`, under the same labelling columns. Its
        groups may be finer. A cell without a row in `frame` then has no events.
    stocks : {"start", "middle", "end"}, optional
        Says that `exposure` holds head counts, at this point of their periods: 1 January,
        mid-year or 31 December. They become person-years.

    Returns
    -------
    xarray.Dataset
        ``events`` and ``exposure``.

    Examples
    --------
    >>> frame = lg.datasets.testis_dk()
    >>> table = lg.from_counts(frame, events="D", exposure="Y", age="A", period="P")
    >>> table.events.shape
    (90, 54)
    >>> frame = pd.DataFrame({"year": [2000, 2001], "events": [3, None], "people": [100, 120]})
    >>> lg.from_counts(frame, exposure="people", period="year", stocks="start").exposure.values
    array([110.])
    """
    given = zip(AXES, (age, period, cohort), strict=True)
    names, strata = {axis: name for axis, name in given if name is not None}, as_names(by)
    frame = without_totals(as_frame(frame), list(names.values()))
    if not names and not strata:
        raise LexisGridError("Name the columns that label the cells: age, period, cohort or by.")
    if open_age and age is None:
        raise LexisGridError("open_age=True needs a column of ages.")
    if not isinstance(grid, Grid | None):
        raise LexisGridError(f"grid must be Rectangles or Triangles; got {grid!r}.")
    if stocks is not None:
        check_choice("stocks", stocks, STOCKS)
    counts = counts_of(column(frame, events))
    source = frame
    if exposure_frame is not None:
        source = without_totals(as_frame(exposure_frame), list(names.values()))
    time = counts_of(column(source, exposure))
    cells = place(frame, names, strata, open_age=open_age, grid=grid)
    if "age" in names and cells.grid and cells.grid.breaks["age"][0] >= FIRST_YEAR:
        warn(f"The ages in {age!r} look like calendar years; are two columns exchanged?")
    if np.nansum(counts % 1) > 0 == np.nansum(time % 1) and np.nansum(counts) > np.nansum(time):
        warn(f"{events!r} has fractions and exceeds {exposure!r}; are the two exchanged?")
    if exposure_frame is None and stocks is None:
        return cells.table(counts, time)
    own = cells if exposure_frame is None else place(source, names, strata, open_age=open_age)
    # Beside an exposure of its own, a cell without a row is one in which nothing happened.
    table = cells.table(counts, np.zeros(counts.size))
    if own is not cells and (absent := int((cells.spread(np.ones(counts.size)) == 0).sum())):
        warn(f"{absent:,} cells have no row of events, and are taken to have none.")
    return with_exposure(table, cells, own, time, stocks)


def counts_of(values: pd.Series) -> Floats:
    """Events or exposure: numbers that may be missing, but not all of them, and are no rates."""
    counts = numbers(values, missing=True, negative=False)
    if np.isnan(counts).all():
        raise LexisGridError(f"Column {values.name!r} has no numbers; expected counts.")
    if RATES.search(name_key(values.name)) and (counts % 1 > 0).any():
        raise LexisGridError(
            f"Column {values.name!r} holds rates, to judge by its name and its fractions; "
            "expected counts. The events are the rate times the person-years."
        )
    return counts
