"""Tables from frames of counts, with a row for each cell."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.data.columns import as_frame, as_names, column, levels, numbers, refuse
from lexisgrid.data.tables import breaks_from, make_table
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import AXES, Grid, Rectangles, Triangles

# Labels such as 1990.083 for a month are rounded: this close, in years, they name a break.
LABEL_TOLERANCE = 1e-6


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
) -> xr.Dataset:
    """Make a table from a frame that has a row for each cell.

    Parameters
    ----------
    frame : DataFrame
        A cell without a row has no exposure. An empty count stays missing (NaN).
    events, exposure : str
        The columns of counts, which may be fractional, and of time at risk.
    age, period, cohort : str, optional
        The columns of lower limits. One or two give rectangles, and all three triangles.
        Each interval reaches to the next limit; the last is as wide as the one before.
    by : str or sequence of str, optional
        Further columns that tell cells apart, such as sex or district.
    open_age : bool
        Whether the last age group has no upper limit.
    grid : Rectangles or Triangles, optional
        The exact breaks, where the limits in the frame do not tell them all.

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
    """
    frame = as_frame(frame)
    given = zip(AXES, (age, period, cohort), strict=True)
    labels = {axis: column(frame, name) for axis, name in given if name is not None}
    limits = {axis: numbers(values) for axis, values in labels.items()}
    counts = [numbers(column(frame, n), missing=True, negative=False) for n in (events, exposure)]
    strata = {name: levels(column(frame, name)) for name in as_names(by)}
    if not limits and not strata:
        raise LexisGridError("Name the columns that label the cells: age, period, cohort or by.")
    if open_age and age is None:
        raise LexisGridError("open_age=True needs a column of ages.")
    if grid is None and limits:
        grid = _grid(limits, labels, open_age)
    places = _places(grid, limits, labels) if grid else []
    places += [codes for codes, _ in strata.values()]
    shape = (*(grid.shape if grid else ()), *(names.size for _, names in strata.values()))
    cell = np.ravel_multi_index(places, shape)
    _refuse_duplicates(frame, cell, [values.name for values in labels.values()] + list(strata))
    filled = np.zeros((2, prod(shape)))
    filled[:, cell] = counts
    return make_table(grid, {name: names for name, (_, names) in strata.items()}, *filled)


def _grid(limits: dict[str, Floats], labels: dict[str, pd.Series], open_age: bool) -> Grid:
    lower = {axis: np.unique(values) for axis, values in limits.items()}
    if len(limits) == 3:
        lag = limits["period"] - limits["age"] - limits["cohort"]
        if not (upper := lag > LABEL_TOLERANCE).any():
            refuse(labels["cohort"], lag < -LABEL_TOLERANCE, "at most period − age")
            raise LexisGridError(
                "Every cohort equals period − age, so the rows are not Lexis triangles. "
                "Name only two of age, period and cohort."
            )
        width = float(np.median(lag[upper]))
        lower = {
            axis: lower[axis][0] + width * np.arange(round(np.ptp(lower[axis]) / width) + 1)
            for axis in ("age", "period")
        }
    breaks = {axis: breaks_from(x, width if len(limits) == 3 else 1) for axis, x in lower.items()}
    if open_age:
        breaks["age"][-1] = np.inf
    return Triangles(**breaks) if len(limits) == 3 else Rectangles(**breaks)  # type: ignore[arg-type]


def _places(grid: Grid, limits: dict[str, Floats], labels: dict[str, pd.Series]) -> list[Ints]:
    needed = AXES if isinstance(grid, Triangles) else tuple(grid.breaks)
    if tuple(limits) != needed:
        raise LexisGridError(f"The grid needs columns for {listing(needed)}, and no others.")
    places: list[Ints] = []
    for axis, breaks in grid.breaks.items():
        place = np.searchsorted(breaks[:-1], limits[axis] + LABEL_TOLERANCE) - 1
        off = np.abs(breaks[place] - limits[axis]) > LABEL_TOLERANCE
        refuse(labels[axis], off, f"one of the lower limits {listing(breaks[:-1])}")
        places.append(place)
    if isinstance(grid, Triangles):
        lag = limits["period"] - limits["age"] - limits["cohort"]
        upper = np.abs(lag - grid.width) <= LABEL_TOLERANCE
        off = ~upper & (np.abs(lag) > LABEL_TOLERANCE)
        refuse(labels["cohort"], off, f"period − age, or {grid.width:g} less")
        places.append(upper.astype(np.intp))
    return places


def _refuse_duplicates(frame: pd.DataFrame, cell: Ints, names: list[object]) -> None:
    repeated = pd.Series(cell).duplicated().to_numpy()
    if not repeated.any():
        return
    rows = frame[cell == cell[repeated][0]]
    labels = ", ".join(f"{name} = {rows[name].iloc[0]}" for name in names)
    apart = [
        repr(name)
        for name, values in frame.items()
        if values.nunique() <= 20 and not pd.MultiIndex.from_arrays([cell, values]).has_duplicates
    ]
    hint = f", such as {listing(apart)}" if apart else ""
    raise LexisGridError(
        f"Duplicate cells: rows {listing(rows.index)} all have {labels}, and {repeated.sum():,} "
        f"rows in all repeat a cell; expected one row for each. Add them up, or give a column "
        f"that tells them apart as by= (--by){hint}."
    )
