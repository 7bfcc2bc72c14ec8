"""Columns of a user's frame as arrays, or an error that says what is wrong with them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lexisgrid.engine.arrays import Bools, Floats, Ints
from lexisgrid.errors import LexisGridError, listing, nearest


def as_frame(frame: object) -> pd.DataFrame:
    """The data as a DataFrame with at least one row."""
    if isinstance(frame, dict):
        try:
            frame = pd.DataFrame(frame)
        except ValueError as error:
            raise LexisGridError(f"The columns do not make a table: {error}.") from error
    if not isinstance(frame, pd.DataFrame):
        raise LexisGridError(f"Expected a pandas DataFrame; got {type(frame).__name__}.")
    if not len(frame):
        raise LexisGridError("The data have no rows.")
    return frame


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """None, one name or several, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple) else [names]  # type: ignore[list-item]


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """The one column of this name."""
    if not isinstance(name, Hashable) or isinstance(name, pd.Series):
        raise LexisGridError(f"Expected the name of a column; got a {type(name).__name__}.")
    if name not in frame.columns:
        raise LexisGridError(f"There is no column {name!r}. {nearest(name, frame.columns)}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise LexisGridError(f"There are {values.shape[1]} columns named {name!r}; expected one.")
    return values


def refuse(values: pd.Series, bad: Bools, expected: str) -> None:
    """If any row is bad, name the column, its first bad rows and what was expected."""
    if bad.any():
        first = values[bad].head()
        found = (f"{_shown(value)} in row {row}" for row, value in first.items())
        raise LexisGridError(
            f"Column {values.name!r} has {listing(found, int(bad.sum()))}; expected {expected}."
        )


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return repr(value)
    return "a missing value" if pd.isna(value) is True else str(value)


def numbers(values: pd.Series, *, missing: bool = False, negative: bool = True) -> Floats:
    """Finite numbers, with NaN for missing ones where those are allowed."""
    expected = "a finite number" if negative else "a finite number that is not negative"
    if values.dtype.kind in "mMc":
        refuse(values, np.ones(len(values), bool), expected)
    parsed = values if values.dtype.kind in "fiub" else pd.to_numeric(values, errors="coerce")
    array: Floats = parsed.to_numpy(dtype=np.float64, na_value=np.nan)
    bad = ~np.isfinite(array) if negative else ~np.isfinite(array) | (array < 0)
    refuse(values, bad & values.notna().to_numpy() if missing else bad, expected)
    return array


def is_dates(values: pd.Series) -> bool:
    """Whether the column holds dates, as such or as text, rather than numbers."""
    if values.dtype.kind in "fiubM":
        return bool(values.dtype.kind == "M")
    return bool(pd.to_numeric(values.dropna().head(100), errors="coerce").isna().mean() > 0.5)


def years(values: pd.Series, *, missing: bool = False) -> Floats:
    """Dates or decimal years, as decimal years by the calendar: 1 January is a whole year."""
    if not is_dates(values):
        return numbers(values, missing=missing)
    dates = pd.to_datetime(values, errors="coerce", format="ISO8601")
    bad = dates.isna() & values.notna() if missing else dates.isna()
    refuse(values, bad.to_numpy(), "a date such as 1950-03-31, or a decimal year")
    instants = dates.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    year = instants.astype("datetime64[Y]")
    start, end = year.astype(instants.dtype), (year + 1).astype(instants.dtype)
    return np.asarray(1970 + year.astype(np.int64) + (instants - start) / (end - start))


def flags(values: pd.Series) -> Bools:
    """Whether each row ended in the event: 0 and 1, or False and True."""
    if values.dtype == bool:
        return np.asarray(values)
    codes = pd.to_numeric(values, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    refuse(values, (codes != 0) & (codes != 1), "1 or True for an event, 0 or False for none")
    return np.asarray(codes == 1)


def levels(values: pd.Series) -> tuple[Ints, NDArray[Any]]:
    """Each row's level, and the sorted levels in a type that netCDF can hold."""
    refuse(values, values.isna().to_numpy(), "a label in every row")
    if pd.api.types.infer_dtype(values).startswith("mixed"):
        values = values.astype(str)
    codes, found = pd.factorize(values, sort=True)
    labels = np.array(found.tolist())
    return codes, labels if labels.dtype.kind in "iufU" else found.astype(str).to_numpy(dtype=str)
