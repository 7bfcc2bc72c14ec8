"""Rectangles and triangles on the Lexis plane."""

from collections.abc import Iterable, Mapping
from itertools import islice
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lexisgrid.errors import LexisGridError
from lexisgrid.limits import MAX_BREAKS, check_cells

AXES = ("age", "period", "cohort")
TRIANGLES = ("lower", "upper")
# Times this close, in years (0.03 s), are equal: it absorbs the rounding of date − birth.
TOLERANCE = 1e-9

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


class Grid:
    """What rectangles and triangles share: `breaks` for each axis, `dims` and `shape`."""

    breaks: dict[str, Floats]
    dims: tuple[str, ...]
    shape: tuple[int, ...]

    def centres(self, axis: str) -> Floats:
        """The middle of each interval; an open one counts as wide as the one before it."""
        breaks = closed(self.breaks[axis])
        return (breaks[:-1] + breaks[1:]) / 2

    def locate(self, times: Mapping[str, Floats]) -> Ints:
        """The flat number of the cell at these ages, periods and cohorts, or −1.

        Cells include their start.
        """
        cell, inside = np.zeros((), np.intp), np.ones((), bool)
        for axis, breaks in self.breaks.items():
            place = interval(breaks, times[axis] + TOLERANCE) - 1
            cell = cell * (breaks.size - 1) + place
            inside = inside & (place >= 0) & (place < breaks.size - 1)
        return np.where(inside, cell, -1)

    def extents(self) -> dict[str, tuple[Floats, Floats]]:
        """Each cell's lowest and highest time, on every scale that the grid determines."""
        lows = np.meshgrid(*(breaks[:-1] for breaks in self.breaks.values()), indexing="ij")
        highs = np.meshgrid(*(breaks[1:] for breaks in self.breaks.values()), indexing="ij")
        low, high = (dict(zip(self.breaks, ends, strict=True)) for ends in (lows, highs))
        if len(low) == 2 and "period" not in low:
            low["period"], high["period"] = low["age"] + low["cohort"], high["age"] + high["cohort"]
        elif len(low) == 2:
            known, third = ("age", "cohort") if "age" in low else ("cohort", "age")
            low[third], high[third] = low["period"] - high[known], high["period"] - low[known]
        return {axis: (low[axis], high[axis]) for axis in low}

    def __repr__(self) -> str:
        spans = (f"{b.size - 1} {a}s from {b[0]:g} to {b[-1]:g}" for a, b in self.breaks.items())
        return f"{type(self).__name__}({', '.join(spans)})"


class Rectangles(Grid):
    """A grid on one or two of age, period and cohort, whose neighbours share a side.

    Parameters
    ----------
    age, period, cohort : iterable of float
        Increasing breaks, in years. Widths may differ, and a last break of ``np.inf``
        leaves the last interval open.
    diagonal : bool
        Also join cells along the third time scale: on age × period, each cell to the next
        one of its cohort. Needs one width on both axes.

    Examples
    --------
    >>> lg.Rectangles(age=[0, 1, 5, 15, np.inf], period=range(1990, 2011, 5))
    Rectangles(4 ages from 0 to inf, 4 periods from 1990 to 2010)
    """

    def __init__(
        self,
        age: Iterable[float] | None = None,
        period: Iterable[float] | None = None,
        cohort: Iterable[float] | None = None,
        *,
        diagonal: bool = False,
    ) -> None:
        given = zip(AXES, (age, period, cohort), strict=True)
        self.breaks = {axis: _breaks(axis, values) for axis, values in given if values is not None}
        if len(self.breaks) not in (1, 2):
            raise LexisGridError(
                "Rectangles takes breaks for one or two of age, period and cohort; got "
                f"{len(self.breaks)}. For all three time scales use Triangles."
            )
        self.dims = tuple(self.breaks)
        self.shape = tuple(breaks.size - 1 for breaks in self.breaks.values())
        check_cells(prod(self.shape), repr(self))
        self.diagonal = diagonal
        if diagonal:
            if len(self.breaks) < 2:
                raise LexisGridError("diagonal=True needs two axes; got one.")
            _common_width(self.breaks, "diagonal=True needs")


class Triangles(Grid):
    """Lexis triangles: squares of age and period, each split by a line of birth.

    The "lower" triangle holds the cohort that starts at period − age, and the "upper" one
    the cohort before. A triangle's neighbours lie across an age, a period and a cohort line.

    Parameters
    ----------
    age, period : iterable of float
        Increasing breaks with one common width. A last age of ``np.inf`` adds an open
        group, which is not split: its "lower" triangle holds all of it.

    Examples
    --------
    >>> lg.Triangles(age=range(0, 101), period=range(1990, 2011)).shape
    (100, 20, 2)
    """

    def __init__(self, age: Iterable[float], period: Iterable[float]) -> None:
        self.breaks = {"age": _breaks("age", age), "period": _breaks("period", period)}
        if np.isinf(self.breaks["period"][-1]):
            raise LexisGridError("The last period of Triangles cannot be open.")
        self.width = _common_width(self.breaks, "Triangles need")
        self.dims = ("age", "period", "triangle")
        self.shape = (self.breaks["age"].size - 1, self.breaks["period"].size - 1, 2)
        check_cells(prod(self.shape), repr(self))
        self.open = bool(np.isinf(self.breaks["age"][-1]))

    def cohort_number(self, birth: Floats) -> Ints:
        """The cohort of each birth; 0 is that of the first square's lower triangle."""
        first = self.breaks["period"][0] - self.breaks["age"][0]
        return np.asarray(np.floor((birth - first + TOLERANCE) / self.width), np.intp)

    def locate(self, times: Mapping[str, Floats]) -> Ints:
        square = super().locate(times)
        age, period = np.divmod(square, self.shape[1])
        upper = self.cohort_number(times["cohort"]) < period - age
        upper = upper & ~(self.open & (age == self.shape[0] - 1))
        return np.where(square >= 0, 2 * square + upper, -1)

    def extents(self) -> dict[str, tuple[Floats, Floats]]:
        extents = {
            axis: (np.stack([low, low], axis=-1), np.stack([high, high], axis=-1))
            for axis, (low, high) in super().extents().items()
        }
        low, high = extents["cohort"]
        low[..., 0] = np.where(np.isinf(low[..., 0]), -np.inf, high[..., 0] - self.width)
        high[..., 1] -= self.width
        return extents


def interval(breaks: Floats, times: Floats) -> Ints:
    """How many breaks lie at or below each time."""
    finite = breaks[np.isfinite(breaks)]
    width = (finite[-1] - finite[0]) / max(finite.size - 1, 1)
    if finite.size < 3 or np.abs(np.diff(finite) - width).max() > 1e-12:
        return np.asarray(np.searchsorted(finite, times, side="right"))
    place = np.asarray((times - (finite[0] - width)) / width)  # far quicker than a search
    return np.asarray(np.clip(place, 0, finite.size, out=place).astype(np.intp))


def closed(breaks: Floats) -> Floats:
    """The breaks, with an open last interval made as wide as the one before it."""
    if np.isfinite(breaks[-1]):
        return breaks
    return np.append(breaks[:-1], breaks[-2] + (breaks[-2] - breaks[-3] if breaks.size > 2 else 1))


def _breaks(axis: str, values: Any) -> Floats:
    try:
        vast = isinstance(values, range | np.ndarray) and len(values[MAX_BREAKS:][:1]) > 0
        breaks = np.array(list(islice(values, 1 if vast else MAX_BREAKS + 1)), dtype=np.float64)
    except (TypeError, ValueError, IndexError) as error:
        raise LexisGridError(
            f"The breaks of {axis} must be numbers, such as range(0, 101, 5); got {values!r}."
        ) from error
    if vast or len(breaks) > MAX_BREAKS:
        raise LexisGridError(
            f"{axis} has more breaks than the limit of {MAX_BREAKS:,}, from {breaks.flat[0]:.10g}; "
            "expected years, not days or dates such as 19500331."
        )
    if breaks.ndim != 1 or breaks.size < 2:
        raise LexisGridError(f"{axis} needs at least two breaks; got {breaks.tolist()}.")
    if not np.isfinite(breaks[:-1]).all() or np.isnan(breaks[-1]):
        raise LexisGridError(f"The breaks of {axis} must be finite, but for a last one of np.inf.")
    if not (rising := np.diff(breaks) > 0).all():
        before, after = breaks[np.argmin(rising) :][:2]
        raise LexisGridError(f"The breaks of {axis} must increase; {after:g} follows {before:g}.")
    return breaks


def _common_width(breaks: Mapping[str, Floats], who: str) -> float:
    widths = np.concatenate([np.diff(values) for values in breaks.values()])
    widths = widths[np.isfinite(widths)]
    if not widths.size or np.ptp(widths) > TOLERANCE:
        found = ", ".join(f"{width:g}" for width in np.unique(widths.round(9))[:5])
        raise LexisGridError(f"{who} one width for {' and '.join(breaks)}; got {found}.")
    return float(widths.mean())
