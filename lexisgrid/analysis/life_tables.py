"""Life tables."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lexisgrid.analysis.lines import lines_of, own_ages
from lexisgrid.analysis.uncertainty import Band, hazards_of
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, warn

RADIX = 100_000
# With a larger share alive at the table's end, its life expectancy is far from the whole one.
SURVIVORS = 0.05


def life_table(
    result: xr.Dataset,
    *,
    along: str | None = None,
    start: float | None = None,
    end: float | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """Build a life table for each period or cohort, with the hazard constant in each age group.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `fit` or `bootstrap`, or a table for its raw rates.
    along : {"cohort", "period"}, optional
        By default cohorts if they are a dimension, and else periods.
    start : float, optional
        The age at which 100,000 are alive; by default the first.
    end : float, optional
        Life expectancy counts the years lived up to this age, by default the grid's last break.
        With ``np.inf`` the last age group is open: its hazard goes on for ever.
    level : float, optional
        The level of the limits; by default that of the result.

    Returns
    -------
    xarray.Dataset
        For each age group: ``hazard`` (m), ``death_probability`` (q), ``survivors`` at its start
        (l) and ``life_expectancy`` there (e), with limits, and with draws for an ensemble; and
        ``deaths`` (d) and ``person_years`` (L). ``observed`` is false where life expectancy
        rests on a cell without exposure.

    Examples
    --------
    >>> frame = pd.DataFrame({"age": [0, 50], "events": [10, 50], "exposure": 1000})
    >>> table = lg.life_table(lg.from_counts(frame, age="age"), end=np.inf)
    >>> table.survivors.values.round(), table.life_expectancy.values.round(2)
    (array([100000.,  60653.]), array([51.48, 20.  ]))
    """
    hazards = hazards_of(result, level)
    for_ever = isinstance(end, float) and end == np.inf
    ages = own_ages(hazards, start, None if for_ever else end)
    # A cohort that enters the grid late still has a life expectancy, if it reaches the end.
    lines = lines_of(hazards, along, ages, slice(-1, None))
    ages = np.append(ages[:-1], np.inf) if for_ever else ages
    widths, weights = np.diff(ages), hazards.means(lines.cells)
    found = hazards.carry(weights, lines.known, widths.size, partial(_columns, widths))
    bands = {
        "hazard": found["sum"],
        "death_probability": found["sum"].through(lambda x: 1 - _passing(widths, x)),
        "survivors": found["before"].through(lambda x: RADIX * np.exp(-x), falling=True),
        "deaths": Band(found["deaths"].value),
        "person_years": Band(found["person_years"].value),
        "life_expectancy": _expectancy(found["life_expectancy"], found["pace"], widths),
    }
    left = (bands["survivors"].value - bands["deaths"].value)[:, -1] / RADIX
    if end is None and (left > SURVIVORS).any():
        warn(
            f"Up to {np.nanmax(left):.0%} are alive at age {ages[-1]:g}, and life expectancy "
            f"counts the years until then only. Give end={ages[-1]:g} to accept that, or "
            "end=np.inf to let the last hazard go on."
        )
    endless = np.isinf(bands["life_expectancy"].value).any(axis=1)
    if endless.all():
        raise LexisGridError("The open age group has no events; give a finite end=.")
    if endless.any():
        warn(
            f"In {endless.sum():,} life tables the open age group has no events, so life "
            "expectancy is infinite; pool the oldest ages, or give a finite end=."
        )
    observed, inside = (
        np.logical_and.accumulate(steps.reshape(-1, widths.size)[:, ::-1], axis=1)[:, ::-1]
        for steps in (hazards.seen(weights), lines.known)
    )
    coords = {"age": ages[:-1], "width": ("age", np.diff(ages))}
    return lines.labelled(
        "life_table", bands, observed, inside, coords, start=ages[0], end=ages[-1]
    )


def _passing(widths: Floats, hazard: Any) -> Any:
    """The probability of living through each age group; nobody leaves an open one alive."""
    closed = np.isfinite(widths)
    return np.exp(-hazard * np.where(closed, widths, 0)) * closed


def _columns(widths: Floats, hazard: Any) -> dict[str, Any]:
    finite = np.where(np.isfinite(widths), widths, 0)
    passing, steps = _passing(widths, hazard), hazard * finite
    dying = np.where(np.isfinite(widths), -np.expm1(-steps), 1)
    lived = np.where(hazard == 0, widths, dying / hazard)  # by one who starts the group
    before = np.concatenate([np.zeros_like(steps[..., :1]), steps[..., :-1].cumsum(-1)], -1)
    expectancy = lived.copy()
    for group in range(widths.size - 2, -1, -1):
        expectancy[..., group] += passing[..., group] * expectancy[..., group + 1]
    alive = RADIX * np.exp(-before)
    return {
        "before": before,
        "deaths": alive * dying,
        "person_years": alive * lived,
        "life_expectancy": expectancy,
        "pace": np.where(np.isinf(expectancy), 0, 1 / expectancy) - 1 / _years_left(widths),
    }


def _years_left(widths: Floats) -> Floats:
    return np.cumsum(widths[::-1])[::-1]


def _expectancy(expectancy: Band, pace: Band, widths: Floats) -> Band:
    """Life expectancy, whose limits come from those of its `pace` where events are few.

    The pace, 1 / expectancy − 1 / (years to the table's end), is 0 without events and grows about
    in proportion to them, as the gamma interval requires.
    """
    if pace.estimate is None or expectancy.lower is None or expectancy.upper is None:
        return expectancy
    with np.errstate(divide="ignore"):
        counted = pace.through(lambda x: 1 / (x + 1 / _years_left(widths)), falling=True)
    assert counted.lower is not None
    assert counted.upper is not None
    few = pace.estimate.few_events
    lower = np.where(few, np.minimum(counted.lower, expectancy.value), expectancy.lower)
    upper = np.where(few, np.maximum(counted.upper, expectancy.value), expectancy.upper)
    return Band(expectancy.value, lower, upper, expectancy.draws)
