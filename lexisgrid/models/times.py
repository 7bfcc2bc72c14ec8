"""The times that a user gives to predict at, or to place knots at, on the scale of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lexisgrid.data.columns import is_dates, years
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError

# Follow-up that lies wholly between these numbers is in calendar years.
CALENDAR = (1000, 3000)


def times_on_scale(name: str, values: object, span: Sequence[float] | None = None) -> Floats:
    """One finite number or several, as a vector.

    Dates become decimal years if follow-up, which covers the `span`, is in calendar time.
    """
    given = _as_series(name, values)
    calendar = span is not None and CALENDAR[0] <= span[0] and span[1] < CALENDAR[1]
    if given.dtype.kind == "m":
        raise LexisGridError(
            f"{name} must be numbers in the unit of the fit's times, not durations of pandas or "
            "NumPy; use their .days, say."
        )
    if calendar and is_dates(given):
        return years(given)
    if given.dtype.kind in "fiu" and np.isfinite(found := given.to_numpy(np.float64)).all():
        return np.asarray(found)
    if given.dtype.kind not in "fiu" and is_dates(given):
        raise LexisGridError(
            f"{name} must be numbers on the scale of the fit's times. Dates serve only where "
            "follow-up, with its entry, is in calendar time."
        )
    raise _not_numbers(name, values)


def one_time(name: str, value: object, span: Sequence[float]) -> float:
    """A single time, read as `times_on_scale` reads several."""
    found = times_on_scale(name, value, span)
    if found.size > 1:
        raise LexisGridError(f"{name} must be one number; got {value!r}.")
    return float(found[0])


def _as_series(name: str, values: object) -> pd.Series:
    """The values with the plainest type that holds them; none if they are no flat sequence."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:  # rows of different lengths
        array = np.empty(0)
    if array.ndim > 1 or not array.size:
        raise _not_numbers(name, values)
    given = pd.Series(array, name=name).infer_objects()
    if given.dtype.kind in "fiubmM" or is_dates(given) or isinstance(values, str):
        return given
    return pd.to_numeric(given, errors="coerce")


def _not_numbers(name: str, values: object) -> LexisGridError:
    return LexisGridError(
        f"{name} must be numbers, as one or a flat list of finite numbers; got {values!r}."
    )
