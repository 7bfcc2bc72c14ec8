"""A column of ages, periods or cohorts as intervals, and the breaks that they make."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexisgrid.data.columns import is_dates, numbers, refuse, years
from lexisgrid.data.spellings.intervals import Label, clash, label_of, settled
from lexisgrid.data.spellings.words import TOTAL, UNKNOWN, folded
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.graphs.scales import breaks_from

# No one is older, and registers often write an unknown age as one of these.
OLDEST, UNKNOWN_CODES = 150, {999, 9999}
EXAMPLES = {
    "age": "an age or age group such as 40, 40-44, <1 or 85+",
    "period": "a year or period such as 1990 or 1990-1994",
    "cohort": "a year or period of birth such as 1950 or 1950-1954",
}


@dataclass(frozen=True)
class Axis:
    """Each row's label with its limits; `upper` is NaN where the label gives none."""

    labels: pd.Series
    lower: Floats
    upper: Floats

    def breaks(self) -> Floats:
        """Every limit. A gap between two stated intervals becomes an interval of its own."""
        starts, stated = np.unique(self.lower), self.upper[~np.isnan(self.upper)]
        breaks = np.union1d(starts, stated)
        return breaks if breaks[-1] > starts[-1] else breaks_from(breaks)

    def yearly(self) -> "Axis":
        """The same, with a bare number standing for one year and no more."""
        return replace(self, upper=np.where(np.isnan(self.upper), self.lower + 1, self.upper))


def totals_and_unknowns(values: pd.Series) -> tuple[Bools, Bools]:
    """The rows labelled as totals, and those labelled as unknown."""
    if values.dtype.kind in "fiubM":
        return np.zeros(len(values), bool), np.zeros(len(values), bool)
    place, entries = pd.factorize(values)
    words = [*map(folded, entries.tolist()), ""]
    total, unknown = ([bool(form.fullmatch(word)) for word in words] for form in (TOTAL, UNKNOWN))
    return np.array(total)[place], np.array(unknown)[place]


def axis_of(values: pd.Series, axis: str) -> Axis:
    """Read the labels of one time scale."""
    if axis != "age" and is_dates(values):
        return Axis(values, years(values), np.full(len(values), np.nan))
    if values.dtype.kind in "fiub":
        if axis == "age" and (top := set(values[values > OLDEST])) and top <= UNKNOWN_CODES:
            warn(
                f"Column {values.name!r} has the age {max(top):g}, which is taken as an age. If "
                "it is a code, replace it by 'Unknown'."
            )
        return Axis(values, numbers(values), np.full(len(values), np.nan))
    place, entries = pd.factorize(values)
    labels = [label_of(entry) for entry in entries.tolist()]
    if axis == "age":  # life starts at 0, whereas "before 1900" has no start
        labels = [replace(x, lower=0.0) if x and x.lower == -np.inf else x for x in labels]
    unread = np.array([*(x is None or not x.lower > -np.inf for x in labels), True])[place]
    refuse(values, unread, EXAMPLES[axis] + _hint(values[unread]))
    known: list[Label] = [label for label in labels if label]
    limits = settled(known)
    if pair := clash(limits.values()):
        one, other = (entries[[limits[x] for x in known].index(ends)] for ends in pair)
        raise LexisGridError(
            f"Column {values.name!r} has {one!r} and {other!r}, which overlap; expected groups "
            "that do not. Remove the rows of subtotals, or read each grouping apart."
        )
    lower, upper = np.array([limits[label] for label in known])[place].T
    return Axis(values, lower, upper)


def _hint(unread: pd.Series) -> str:
    if unread.isna().any():
        return ", in every row: merged cells label only their first"
    sample = unread.head().astype(str)
    if is_dates(unread) or sample.str.fullmatch(r"\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+").any():
        return ". A spreadsheet turns 1-4 and 5-9 into dates, unless the column's format is text"
    return ""
