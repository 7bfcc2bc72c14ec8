"""Directly age-standardised rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from lexisgrid.analysis.lines import lines_of, own_ages
from lexisgrid.analysis.uncertainty import hazards_of
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, check_choice
from lexisgrid.graphs.grids import TOLERANCE

_FIVES = list(range(0, 101, 5))
# Each standard's lower age limits and weights; the last group is open.
STANDARDS = {
    # WHO's world standard for 2000-2025 (Ahmad and others, 2001), in per cent.
    "who": (
        _FIVES,
        [8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37,
         4.55, 3.72, 2.96, 2.21, 1.52, 0.91, 0.44, 0.15, 0.04, 0.005],
    ),
    # Segi's world standard (1960), as modified by Doll and others (1966), in per cent.
    "segi": (_FIVES[:18], [12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]),
    # Eurostat's European standard of 2013, in per cent.
    "european": (
        [0, 1, *_FIVES[1:20]],
        [1, 4, 5.5, 5.5, 5.5, 6, 6, 6.5, 7, 7, 7, 7, 6.5, 6, 5.5, 5, 4, 2.5, 1.5, 0.8, 0.2],
    ),
}  # fmt: skip


def standardize(
    result: xr.Dataset,
    standard: str | Mapping[float, float] | pd.Series | xr.DataArray = "who",
    *,
    along: str | None = None,
    start: float | None = None,
    end: float | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """Compute the directly age-standardised rate of each period or cohort.

    Within an age group of the standard, cells are pooled by their exposure. The standard is cut
    to the ages of the grid, or from `start` to `end`, which gives a truncated rate.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `fit` or `bootstrap`, or a table for its raw rates.
    standard : {"who", "segi", "european"} or mapping
        WHO's world standard, Segi's, the European one of 2013, or your own weights by the
        lower limits of their age groups, of which the last is open.
    along : {"cohort", "period"}, optional
        By default cohorts if they are a dimension, and else periods.
    start, end : float, optional
        The range of ages.
    level : float, optional
        The level of the limits; by default that of the result.

    Returns
    -------
    xarray.Dataset
        ``rate`` per unit of exposure, with limits, and with draws for an ensemble, for the
        periods or cohorts that the grid covers at all these ages. ``observed`` is false where
        an age group has no exposure.

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.testis_dk(), "D", "Y", age="A", period="P")
    >>> (100_000 * lg.standardize(table, "segi").rate.sel(period=[1943, 1996])).values.round(1)
    array([3. , 9.3])
    """
    hazards = hazards_of(result, level)
    ages, weights = _cut(*_standard(standard), own_ages(hazards, start, end))
    lines = lines_of(hazards, along, ages, slice(None))
    pooled = hazards.pooled(lines.cells.shares())
    count = pooled.shape[0] // weights.size
    total = sparse.csr_array(sparse.kron(sparse.eye_array(count), weights[None]) @ pooled)
    total.eliminate_zeros()
    inside = np.asarray(lines.known.reshape(count, -1).all(axis=1))
    name = standard if isinstance(standard, str) else "own"
    settings = {"standard": name.lower(), "start": ages[0], "end": ages[-1]}
    bands = {"rate": hazards.sums(total, inside)}
    return lines.labelled("standardized", bands, hazards.seen(total), inside, {}, **settings)


def _standard(standard: Any) -> tuple[Floats, Floats]:
    """The lower limits of the standard's groups, sorted, and their weights."""
    if isinstance(standard, str):
        check_choice("standard, unless it is a mapping,", standard.lower(), STANDARDS)
        return tuple(np.array(x, np.float64) for x in STANDARDS[standard.lower()])  # type: ignore[return-value]
    if isinstance(standard, xr.DataArray) and standard.dims == ("age",):
        standard = standard.to_series()
    try:
        lower, weights = np.array(sorted(standard.items()), np.float64).T
        valid = np.isfinite([lower, weights]).all() and weights.min() >= 0 and np.diff(lower).all()
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise LexisGridError(
            "standard must be a name, or map the lower limit of each age group to a weight that "
            f"is not negative, as {{0: 3, 15: 6, 65: 1}} does; got this {type(standard).__name__}."
        )
    return lower, weights


def _cut(lower: Floats, weights: Floats, own: Floats) -> tuple[Floats, Floats]:
    """The standard's breaks within the ages `own`, and weights that add up to one.

    A group that is cut keeps its weight's share by length. Those within an open group of the
    grid become one.
    """
    start, end = max(own[0], lower[0]), own[-1]
    last = own[-2] + TOLERANCE if np.isinf(end) else end - TOLERANCE
    inner = np.union1d(lower, own[-2:-1] if np.isinf(end) and last < lower[-1] else [])
    ages = np.array([start, *inner[(inner > start + TOLERANCE) & (inner < last)], end])
    below = np.interp(ages, lower, np.cumsum(weights) - weights)
    below[-1] += weights[-1] * (end > lower[-1] + TOLERANCE)
    if not below[-1] > below[0]:
        raise LexisGridError(f"The standard has no weight at the ages {own[0]:g} to {end:g}.")
    return ages, np.diff(below) / (below[-1] - below[0])
