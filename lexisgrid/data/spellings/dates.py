"""Dates in the spellings of registers, spreadsheets and statistical packages."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lexisgrid.data.spellings.words import folded, matches, text_of
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError

Instants = NDArray[np.datetime64]
Offsets = NDArray[np.timedelta64]

# Not calendar.month_name, which follows the locale.
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MICROSECONDS_A_DAY = 86_400_000_000
_TIME = (
    r"(?:[ t:,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<hours_ahead>[-+]\d\d):?(?P<minutes_ahead>\d\d)?)?)?"
)
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})"
_MONTH_STARTS = "|".join(month[:3] for month in MONTHS)  # so that "Males 10-14" is no date
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,6})?)?)?"
_FORMS = [
    re.compile(form + _TIME, re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<next>\d\d?)(?P=gap) ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
        rf"(?={_MONTH_STARTS}){_NAME}[-/. ]+{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        r"(?P<year>1[89]\d\d|2[01]\d\d|9999)(?P<month>\d\d)(?P<day>\d\d)",
    )
]


@dataclass(frozen=True)
class Dates:
    """A column's dates with the day first and with the month first; NaT where there is none.

    Times are those of the local clock. If any has a time zone, `offsets` tells how far each is
    ahead of UTC, with NaT for those that do not say.
    """

    day_first: Instants
    month_first: Instants
    offsets: Offsets | None = None

    @property
    def readable(self) -> Bools:
        """Whether each entry is a date in either order."""
        return ~(np.isnat(self.day_first) & np.isnat(self.month_first))

    @property
    def doubtful(self) -> Bools:
        """Whether each entry is another date in each order, as 03/04/1950 is."""
        return (self.day_first < self.month_first) | (self.day_first > self.month_first)

    @property
    def orders(self) -> set[bool]:
        """The values of `dayfirst` that some entry needs, as 31/03/1950 needs True."""
        if self.day_first is self.month_first:
            return set()
        day, month = np.isnat(self.day_first), np.isnat(self.month_first)
        return {
            first for first, only in ((True, month & ~day), (False, day & ~month)) if only.any()
        }

    def under(self, dayfirst: bool | None) -> Instants:
        """The dates in this order; with None, those that do not depend on one."""
        if dayfirst is None:
            agreed = self.day_first == self.month_first
            return np.where(agreed, self.day_first, np.datetime64("NaT", "us"))
        return self.day_first if dayfirst else self.month_first


def check_dayfirst(dayfirst: object) -> None:
    """Refuse a value such as "no", which would count as true."""
    if not isinstance(dayfirst, bool | None):
        raise LexisGridError(f"dayfirst must be True, False or None; got {dayfirst!r}.")


def date_parts(text: str) -> dict[str, Any] | None:
    """The named parts of folded text that has the form of a date."""
    for form in _FORMS:
        if found := form.fullmatch(text):
            return found.groupdict()
    return None


def dates_of(values: pd.Series, latest_year: int | None = None) -> Dates:
    """Read a column in both orders. Years of two digits need the latest year that they can mean."""
    if values.dtype.kind == "M":
        return _typed_dates(values)
    if values.dtype == "period[D]":
        return _typed_dates(values.dt.to_timestamp())
    text = text_of(values)
    if text.null_count == values.isna().sum() and _may_be_iso(text):
        with suppress(pa.ArrowInvalid):  # a day that does not exist is found below
            instants = np.array(text.cast(pa.timestamp("us")))
            return Dates(instants, instants)
    codes, found = pd.factorize(values)
    entries = [*found.tolist(), ""]  # a missing value has the code -1
    both = np.array([_both_orders(entry, latest_year) for entry in entries], "datetime64[us]")
    offsets = np.array([_offset(entry) for entry in entries], "timedelta64[us]")
    return Dates(
        both[codes, 0], both[codes, 1], None if np.isnat(offsets).all() else offsets[codes]
    )


def _may_be_iso(text: pa.Array) -> bool:
    """Whether Arrow's cast, if it succeeds, reads this text as the forms here do."""
    if pc.max(pc.binary_length(text)).as_py() == len("1950-03-31"):
        return True
    return bool(matches(text, _ISO).sum() == len(text) - text.null_count)


def _typed_dates(values: pd.Series) -> Dates:
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.array(values).to_pandas(date_as_object=False)
    local = values.dt.tz_localize(None).to_numpy().astype("datetime64[us]", copy=False)
    if values.dt.tz is None:
        return Dates(local, local)
    return Dates(local, local, local - values.dt.tz_convert(None).to_numpy().astype(local.dtype))


def _offset(entry: object) -> timedelta | None:
    """How far a time is ahead of UTC, if it says."""
    if isinstance(entry, datetime):
        return entry.utcoffset()
    parts = date_parts(folded(entry)) if isinstance(entry, str) and ":" in entry else None
    if parts is None or not parts["zone"]:
        return None
    hours = parts["hours_ahead"] or "+0"
    size = timedelta(hours=abs(int(hours)), minutes=int(parts["minutes_ahead"] or 0))
    return -size if hours.startswith("-") else size


def is_date(entry: object) -> bool:
    """Whether an entry is written as a date. Eight digits are one only if that day exists."""
    text = folded(entry).removesuffix(".0")
    if text.isdigit():
        return _both_orders(text, None)[0] is not None
    return date_parts(text) is not None


def decimal_years(times: Instants) -> Floats:
    """The year, plus the share of it that has passed: 1 January is a whole year."""
    unknown = np.isnat(times)
    if unknown.all():
        return np.full(times.shape, np.nan)
    ticks = times.astype("datetime64[us]", copy=False).view(np.int64)
    if unknown.any():
        ticks = np.where(unknown, ticks.max(), ticks)
    # NumPy finds a date's year slowly, so that is done once for each day of the span.
    day = ticks // _MICROSECONDS_A_DAY
    span = np.arange(day.min(), day.max() + 1)
    year = span.astype("datetime64[D]").astype("datetime64[Y]")
    start, end = (
        (year + np.timedelta64(later, "Y")).astype("datetime64[us]").view(np.int64)
        for later in (0, 1)
    )
    day -= span[0]
    result = (1970 + year.view(np.int64))[day] + (ticks - start[day]) / (end - start)[day]
    result[unknown] = np.nan
    return np.asarray(result)


def common_order(columns: Iterable[Dates]) -> bool | None:
    """Whether the day comes first, if some dates tell and all of those agree."""
    orders = set[bool]().union(*(dates.orders for dates in columns))
    return orders.pop() if len(orders) == 1 else None


def _both_orders(entry: object, latest_year: int | None) -> tuple[date | None, date | None]:
    if isinstance(entry, date):
        entry = entry.replace(tzinfo=None) if isinstance(entry, datetime) else entry
        return entry, entry
    parts = date_parts(folded(entry).removesuffix(".0"))
    if parts is None:
        return None, None
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        if latest_year is None:
            return None, None
        year = latest_year - (latest_year - year) % 100
    if "first" in parts:
        one, other = int(parts["first"]), int(parts["next"])
        return _instant(year, other, one, parts), _instant(year, one, other, parts)
    if "name" in parts:
        month = next((k for k, name in enumerate(MONTHS, 1) if name.startswith(parts["name"])), 0)
    else:
        month = int(parts["month"])
    instant = _instant(year, month, int(parts["day"]), parts)
    return instant, instant


def _instant(year: int, month: int, day: int, parts: dict[str, Any]) -> datetime | None:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    second, micro = divmod(int(1e6 * float(parts["second"] or 0)), 10**6)
    try:
        return datetime(year, month, day, hour, minute, second, micro)
    except ValueError:
        return None
