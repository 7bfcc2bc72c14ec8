"""Follow-up of individuals."""

import numpy as np
import pandas as pd

from lexisgrid.data.columns import as_frame, column, flags, is_dates, levels, numbers, refuse, years
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.graphs.grids import TOLERANCE

# Ages beyond this come from days, or from dates written as one number such as 19500331.
IMPLAUSIBLE_AGE = 1000


class Records:
    """One row for each spell of follow-up, which covers the times (entry, exit].

    Parameters
    ----------
    frame : DataFrame
    birth : str or None
        The column of births, as dates or decimal years. With None, only the time scale of
        entry and exit can be tabulated.
    entry, exit : str
        The columns of dates or decimal years at which follow-up starts and ends. Without an
        entry it starts at birth.
    event : str
        The column that tells whether follow-up ended in the event (1 or True) or not
        (0 or False). It may instead hold the event's date, empty for those who had none;
        follow-up then ends at that date, if it is the earlier.
    entry_age, exit_age : str, optional
        Columns of ages in years, in place of `entry` and `exit`.
    id : str, optional
        The column that names the person, if some have several rows. Cross-validation keeps
        their rows together, and BIC counts them once.

    Examples
    --------
    >>> frame = lg.datasets.dm_late()
    >>> lg.Records(frame, birth="dobth", entry="dodm", exit="dox", event="dodth")
    Records(10,000 rows, 2,503 events, 54,273 person-years)
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        birth: str | None = "birth",
        entry: str | None = None,
        exit: str | None = None,
        event: str = "event",
        *,
        entry_age: str | None = None,
        exit_age: str | None = None,
        id: str | None = None,
    ) -> None:
        self.frame = frame = as_frame(frame).copy(deep=False)
        if (exit is None) == (exit_age is None) or (entry is not None and entry_age is not None):
            raise LexisGridError(
                "Give one of exit and exit_age, and at most one of entry and entry_age."
            )
        self.scales: tuple[str, ...] = ("age", "period", "cohort")
        if birth is None:
            self.scales = ("period",) if exit is not None else ("age",)
            if (entry is None) != (exit is None):
                raise LexisGridError("Without birth, give entry and exit, or only ages.")
        self.birth = np.zeros(len(frame)) if birth is None else years(column(frame, birth))
        self.entry = self._times(entry, entry_age)
        self.exit = self._times(exit, exit_age)
        start, end = entry or entry_age, exit or exit_age
        if start is not None and self.scales != ("period",):
            before = self.entry < self.birth - TOLERANCE
            hint = "; columns of ages are given as entry_age and exit_age" if before.all() else ""
            refuse(frame[start], before, f"no entry before birth ({birth!r}){hint}")
        before = self.exit < self.entry - TOLERANCE
        refuse(frame[end], before, f"no exit before entry ({start or birth!r})")
        self.event = self._events(column(frame, event))
        if birth is not None and (oldest := (self.exit - self.birth).max()) > IMPLAUSIBLE_AGE:
            warn(f"The records reach the age of {oldest:,.0f}; times must be dates or years.")
        self.person = np.arange(len(frame)) if id is None else levels(column(frame, id))[0]

    def _times(self, date: str | None, age: str | None) -> Floats:
        if date is not None:
            return years(column(self.frame, date))
        return self.birth if age is None else self.birth + numbers(column(self.frame, age))

    def _events(self, values: pd.Series) -> Bools:
        numeric_years = values.dtype.kind in "fiu" and values.min() >= 1000 and values.max() < 3000
        words = (
            is_dates(values) and not values.dropna().head(100).astype(str).str.contains(r"\d").any()
        )
        if words or not (numeric_years or is_dates(values)):
            return flags(values)
        date = years(values, missing=True)
        refuse(values, date < self.entry - TOLERANCE, "no event before entry")
        if (late := date > self.exit + TOLERANCE).any():
            warn(f"{late.sum():,} dates in {values.name!r} follow the exit, and are not counted.")
        self.exit = np.fmin(self.exit, date)
        return ~np.isnan(date) & ~late

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        events, time = self.event.sum(), (self.exit - self.entry).sum()
        return f"Records({len(self):,} rows, {events:,} events, {time:,.0f} person-years)"
