"""Tables from wide frames, with ages in rows and years in columns or the other way round."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.data.columns import as_frame, as_names, column
from lexisgrid.data.counts import FIRST_YEAR, RATES, from_counts
from lexisgrid.data.spellings.dates import date_parts
from lexisgrid.data.spellings.intervals import label_of
from lexisgrid.data.spellings.numerals import readings
from lexisgrid.data.spellings.words import TOTAL, UNKNOWN, folded
from lexisgrid.errors import LexisGridError, check_choice, listing, warn
from lexisgrid.graphs.grids import AXES
from lexisgrid.limits import check_cells


def from_wide(
    events: pd.DataFrame,
    exposure: pd.DataFrame,
    *,
    rows: str | None = None,
    columns: str | None = None,
    by: str | Sequence[str] | None = None,
    open_age: bool = False,
    stocks: str | None = None,
) -> xr.Dataset:
    """Make a table from two frames that have a row for each age and a column for each period.

    Parameters
    ----------
    events, exposure : DataFrame
        The rows' labels are in a column whose name is no age or year, or else in the index.
        The two are matched by label, and the exposure's groups may be finer. An empty entry is
        missing, and totals are left out.
    rows, columns : {"age", "period", "cohort"}, optional
        What the labels are. By default years are periods, and small numbers ages.
    by : str or sequence of str, optional
        Further columns that tell rows apart, such as sex.
    open_age : bool
        Whether the last age group has no upper limit, though its label does not say so.
    stocks : {"start", "middle", "end"}, optional
        Says that `exposure` holds head counts, at this point of their periods: 1 January,
        mid-year or 31 December. They become person-years.

    Returns
    -------
    xarray.Dataset
        ``events`` and ``exposure``.

    Examples
    --------
    >>> deaths = pd.DataFrame({"Age": ["0-64", "65+"], "2000": [5, 40]})
    >>> people = pd.DataFrame({"Age": ["0-64", "65+"], "2000": [900, 100], "2001": [920, 110]})
    >>> lg.from_wide(deaths, people, stocks="start").exposure.values
    array([[910.],
           [105.]])
    """
    for name, axis in (("rows", rows), ("columns", columns)):
        if axis is not None:
            check_choice(name, axis, AXES)
    strata = as_names(by)
    counts = _long(as_frame(events), "events", rows, columns, strata)
    time = _long(as_frame(exposure), "exposure", rows, columns, strata)
    values = readings(counts["events"]).under["."]
    titled = RATES.search(folded(as_frame(events).attrs.get("title", "")))
    if (values > np.floor(values)).any() and (titled or np.median(values[values > 0]) < 0.5):
        raise LexisGridError(
            "The events look like rates, to judge by their title or their small fractions; "
            "expected counts. The events are the rate times the person-years."
        )
    axes = {axis: axis for axis in AXES if axis in counts}
    return from_counts(
        counts,
        by=strata,
        open_age=open_age,
        exposure_frame=time,
        stocks=stocks,
        **axes,  # type: ignore[arg-type]
    )


def _is_label(name: object) -> bool:
    """Whether a column's name is an age, a period or a date, or stands for all or none."""
    text = folded(name)
    return bool(
        label_of(name) or date_parts(text) or TOTAL.fullmatch(text) or UNKNOWN.fullmatch(text)
    )


def _long(
    frame: pd.DataFrame, what: str, rows: str | None, columns: str | None, by: list[str]
) -> pd.DataFrame:
    """A row for each entry, named by its row and column so that messages can point at it."""
    strata = {name: column(frame, name) for name in by}
    frame = frame.drop(columns=[values.name for values in strata.values()])
    frame = _without_remarks(frame, what)
    named = [name for name in frame.columns if not _is_label(name)]
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if not named and frame.index.name is None and (numbered or "title" in frame.attrs):
        raise LexisGridError(
            f"The wide table of {what} has no column that labels its rows, and no named index."
        )
    labels = column(frame, named[0]) if named else frame.index.to_series()
    body = frame.drop(columns=named)
    if columns is None:
        columns = "period" if rows == "age" or (not rows and _are_years(body.columns)) else "age"
    if rows is None:
        rows = "age" if columns != "age" else "period"
        if _are_years(labels) == (rows == "age"):
            raise LexisGridError(
                f"Cannot tell what the rows and columns of the {what} are; give rows= and "
                "columns= (--rows, --columns) as 'age', 'period' or 'cohort'."
            )
    if rows == columns:
        raise LexisGridError(f"rows and columns must differ; both are {rows!r}.")
    check_cells(body.size, f"The wide table of {what}")
    width = body.shape[1]
    long = {name: values.to_numpy(object).repeat(width) for name, values in strata.items()}
    long[rows] = labels.to_numpy(object).repeat(width)
    long[columns] = np.tile(body.columns.to_numpy(object), len(body))
    long[what] = body.to_numpy(object).ravel()
    return pd.DataFrame(long, [f"{row} under {name}" for row in body.index for name in body])


def _without_remarks(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """The frame without columns of text beside the one that labels its rows."""
    named = [name for name in frame.columns if not _is_label(name)]
    labelling = [name for name in named if column(frame, name).map(_is_label).mean() > 0.5]
    if len(named) < min(2, frame.shape[1]):
        return frame
    if len(labelling) != 1 or len(named) == frame.shape[1] or frame[labelling].duplicated().any():
        raise LexisGridError(
            f"The wide table of {what} has the columns {listing(map(repr, named))}; expected one "
            "of labels, and then only ages or periods. Name columns of strata in by= (--by)."
        )
    remarks = [name for name in named if name not in labelling]
    warn(f"Left out of the {what}, as no ages or periods: {listing(map(repr, remarks))}.")
    return frame.drop(columns=remarks)


def _are_years(labels: Iterable[object]) -> bool:
    found = ((label_of(entry), date_parts(folded(entry))) for entry in labels)
    return any(dated or (label and label.lower >= FIRST_YEAR) for label, dated in found)
