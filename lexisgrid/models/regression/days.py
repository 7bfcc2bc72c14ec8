"""The days of a case-crossover study: their counts, their lags and their referent windows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lexisgrid.data.columns import as_frame, column, instants, numbers, refuse, with_names
from lexisgrid.engine.arrays import Floats, Ints, Sparse, group_sum, indicator, renumber
from lexisgrid.errors import LexisGridError, check_count, listing, warn
from lexisgrid.models.strata import tidy_labels


def dated(data: object, date: str, location: Sequence[str]) -> pd.DataFrame:
    """The rows that have a date and a location, with each date as the midnight of its day."""
    frame = with_names(data, [date, *location])
    lacking = np.any([column(frame, name).isna() for name in (date, *location)], axis=0)
    if lacking.any():
        names = " or ".join(map(repr, (date, *location)))
        warn(f"{lacking.sum():,} rows with a missing value in {names} are left out.")
        frame = as_frame(frame[~lacking])
    days = instants(frame[date]).astype("datetime64[D]")
    frame = frame.rename_axis([None] * frame.index.nlevels)  # a name there may be a column's too
    frame[date] = days.astype("datetime64[s]")
    for name in location:
        frame[name] = tidy_labels(frame[name]).array
    return frame


class Calendar:
    """The location and the day of each row of a dated frame, as numbers."""

    def __init__(self, frame: pd.DataFrame, date: str, location: Sequence[str]) -> None:
        self.day = frame[date].to_numpy().astype("datetime64[D]").astype(np.int64)
        self.place = np.zeros(len(frame), np.int64)
        if location:
            self.place += frame.groupby(list(location), observed=True).ngroup().to_numpy()
        self.key = (self.place << 32) + self.day

    def shifted(self, days: int) -> Ints:
        """The row that lies so many days later at the same location, or -1. Days are unique."""
        return np.asarray(pd.Index(self.key).get_indexer(self.key + days))

    def strata(self) -> tuple[Sparse, Ints]:
        """The days of each location, month of a year and weekday, and each day's such window."""
        month = self.day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        window = renumber((self.place << 32) + 7 * month + self.day % 7)
        return sparse.csr_array(indicator(window, int(window.max()) + 1).T), window

    def symmetric(self, offsets: Sequence[int]) -> tuple[Sparse, Ints]:
        """A window for each day: itself, and the days that lie these offsets before and after."""
        size, shifts = self.key.size, [0, *offsets, *(-offset for offset in offsets)]
        return sum(indicator(self.shifted(shift), size) for shift in shifts), np.arange(size)


def daily_counts(
    frame: pd.DataFrame, date: str, location: Sequence[str], events: str | None, used: Sequence[str]
) -> tuple[pd.DataFrame, Floats]:
    """A row for each day and location, and its events. Cases of one day must agree in `used`."""
    key, counts = Calendar(frame, date, location).key, _counts(frame, events)
    _, first, day = np.unique(key, return_index=True, return_inverse=True)
    repeated = first.size < key.size
    if repeated and (counts != 1).any():
        _refuse_repeats(frame[date], key)
    for name in used if repeated else ():
        known = column(frame, name).notna().to_numpy()
        codes = np.full(len(frame), -1)
        codes[known] = pd.factorize(tidy_labels(column(frame, name)[known]))[0]
        refuse(
            column(frame, name),
            codes != codes[first][day],
            "the same value for all cases of one day and location; list in location= every "
            "column by which exposures differ",
        )
    days = frame.iloc[first]
    if events is None or repeated:
        spans = days[date].groupby(Calendar(days, date, location).place).agg(["min", "max"])
        if absent := int(((spans["max"] - spans["min"]).dt.days + 1).sum()) - first.size:
            warn(
                f"{absent:,} days have no case, so their exposures are unknown and they cannot be "
                "referents. That biases the ratios towards 1: give all days in daily=."
            )
        elif not repeated:
            raise LexisGridError("Every day has one row, so name the column of counts in events=.")
    return days, group_sum(day, counts, first.size)


def counts_on(
    daily: pd.DataFrame, cases: pd.DataFrame, date: str, location: Sequence[str], events: str | None
) -> tuple[pd.DataFrame, Floats]:
    """The days of `daily`, once for each group of cases that they serve, and their events."""
    shared = [name for name in location if name in daily.columns]
    _refuse_repeats(daily[date], Calendar(daily, date, shared).key)
    keys, groups = [*location, date], cases[list(location)].drop_duplicates()
    try:
        if len(shared) < len(location):
            daily = daily.merge(groups, on=shared) if shared else daily.merge(groups, how="cross")
        row = pd.MultiIndex.from_frame(daily[keys]).get_indexer(
            pd.MultiIndex.from_frame(cases[keys])
        )
    except ValueError as error:
        raise LexisGridError(
            f"The cases and daily differ in the type of {listing(shared)}."
        ) from error
    counts = _counts(cases, events)
    if (row < 0).all():
        raise LexisGridError(f"No case has the {' and '.join(keys)} of a row of daily.")
    if (row < 0).any():
        lost = np.nansum(counts[row < 0])
        warn(f"{lost:,.0f} cases are left out, as daily lacks their {' and '.join(keys)}.")
    return daily, group_sum(row[row >= 0], counts[row >= 0], len(daily))


def lag_columns(lags: Mapping[str, int | Sequence[int]] | None) -> dict[str, tuple[str, int]]:
    """The name of each lagged column, with its source and its lag in days."""
    if lags is not None and not isinstance(lags, Mapping):
        raise LexisGridError(f"lags must map columns to days, as {{'pm10': [1, 2]}}; got {lags!r}.")
    columns = {}
    for name, days in (lags or {}).items():
        for lag in np.ravel(days).tolist():
            check_count(f"A lag of {name}", lag, 0)
            columns[f"{name}_lag{lag}"] = name, lag
    return columns


def _counts(frame: pd.DataFrame, events: str | None) -> Floats:
    if events is None:
        return np.ones(len(frame))
    return numbers(column(frame, events), missing=True, negative=False)


def _refuse_repeats(dates: pd.Series, key: Ints) -> None:
    expected = "each day once at each location; name the columns that tell them apart in location="
    if (again := pd.Index(key).duplicated()).any():
        refuse(dates.dt.date, again, expected)
