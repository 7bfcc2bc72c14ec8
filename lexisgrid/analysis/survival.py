"""Survival and cumulative risk."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lexisgrid.analysis.lines import lines_of, own_ages
from lexisgrid.analysis.uncertainty import hazards_of
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import TOLERANCE


def survival(
    result: xr.Dataset,
    *,
    along: str | None = None,
    start: float | None = None,
    times: ArrayLike | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """Compute the probability of reaching each age without the event, and the cumulative risk.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `fit` or `bootstrap`, or a table for its raw rates.
    along : {"cohort", "period"}, optional
        Whether to follow cohorts, or to take each period's hazards at all ages. By default
        cohorts if they are a dimension, and else periods.
    start : float, optional
        The age at which everybody is free of the event; by default the first.
    times : array_like, optional
        The ages at which to report; by default the start and the later breaks.
    level : float, optional
        The level of the limits; by default that of the result.

    Returns
    -------
    xarray.Dataset
        ``survival``, ``cumulative_risk`` (one less survival) and ``cumulative_hazard`` on
        ``age``, each with limits, and with draws for an ensemble. They are NaN once a line has
        left the grid. ``observed`` is false where they rest on a cell without exposure.

    Examples
    --------
    >>> frame = pd.DataFrame({"age": [0, 5, 10], "events": [10, 10, 90], "exposure": 1000})
    >>> curve = lg.survival(lg.fit(lg.from_counts(frame, age="age")))
    >>> curve.age.values, curve.survival.values.round(3)
    (array([ 0.,  5., 10., 15.]), array([1.   , 0.951, 0.905, 0.577]))
    """
    hazards = hazards_of(result, level)
    ages = own_ages(hazards, start)
    wanted = ages[np.isfinite(ages)] if times is None else _checked_times(times, ages)
    ages = np.append(ages[0], wanted[wanted > ages[0] + TOLERANCE])
    if ages.size < 2:
        raise LexisGridError(f"No age follows the start, {ages[0]:g}; give some as times=.")
    lines, widths = lines_of(hazards, along, ages, slice(1)), np.diff(ages)
    shown = slice(ages.size - wanted.size, None)

    def cumulated(steps: Any) -> Any:
        return np.concatenate([np.zeros_like(steps[..., :1]), steps.cumsum(-1)], -1)[..., shown]

    weights = hazards.means(lines.cells)
    total = hazards.carry(weights, lines.known, widths.size, lambda x: {"": cumulated(x * widths)})
    bands = {
        "cumulative_hazard": total[""],
        "cumulative_risk": total[""].through(lambda x: -np.expm1(-x)),
        "survival": total[""].through(lambda x: np.exp(-x), falling=True),
    }
    observed, inside = (
        cumulated(1 - steps.reshape(-1, widths.size)) == 0
        for steps in (hazards.seen(weights), lines.known)
    )
    return lines.labelled("survival", bands, observed, inside, {"age": wanted}, start=ages[0])


def _checked_times(times: ArrayLike, ages: Any) -> Any:
    wanted = np.unique(np.asarray(times))
    if wanted.dtype.kind not in "fiu" or not wanted.size or not np.isfinite(wanted).all():
        raise LexisGridError(f"times must be finite ages; got {times!r}.")
    if wanted[0] < ages[0] - TOLERANCE or wanted[-1] > ages[-1] + TOLERANCE:
        raise LexisGridError(
            f"times run from {wanted[0]:g} to {wanted[-1]:g}; expected ages from the start, "
            f"{ages[0]:g}, to {ages[-1]:g}."
        )
    return wanted.astype(np.float64)
