"""`kernel_hazard`: Nelson-Aalen and its kernel smooth."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lexisgrid.data.visits import digest, in_order, need_events, read_times
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.engine.curves.grid_search import Candidates, Point, grid_search
from lexisgrid.engine.curves.kernel import Increments
from lexisgrid.engine.ties import reached, rounding
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.models.curves.fitting import path_variables
from lexisgrid.models.curves.options import (
    criterion_of,
    criterion_settings,
    times_within,
)
from lexisgrid.models.intervals import root_limits
from lexisgrid.models.results import normal_quantile, result_attributes, with_limits
from lexisgrid.models.times import times_on_scale
from lexisgrid.parallel import run_tasks


def kernel_hazard(
    frame: pd.DataFrame,
    exit: str = "exit",
    event: str = "event",
    *,
    entry: str | None = None,
    event_value: object = None,
    bandwidth: float | Sequence[float] | None = None,
    boundary: bool = True,
    times: ArrayLike | None = None,
    select: str = "lcva",
    folds: int = 10,
    draws: int = 100,
    seed: int | None = 0,
    level: float = 0.95,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate a hazard by smoothing the increments of the Nelson-Aalen estimate.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each person.
    exit, event, entry : str
        Columns: the end of follow-up, whether it was the event, and its start (by default 0).
    event_value : value or sequence of values, optional
        The code of the event, for a status such as 1 and 2. Every other code is censoring.
    bandwidth : float or sequence of float, optional
        The half-width of Epanechnikov's kernel, or candidates for it. Automatic by default.
    boundary : bool
        Whether to correct the kernel where it reaches beyond the first entry or the last exit.
    times : array_like, optional
        Where to report the hazard; by default at 201 times across follow-up.
    select, folds, draws, seed, n_jobs, progress
        The choice of the bandwidth, as of κ in `spline_hazard`.
    level : float
        Of the pointwise limits.

    Returns
    -------
    xarray.Dataset
        On ``time``, ``hazard`` with its standard error and limits. On ``event_time``, ``events``,
        ``at_risk`` and Nelson-Aalen's ``cumulative_hazard`` with its standard error and limits.
        ``selected_bandwidth``, the ``score`` of each ``bandwidth``, ``loglik`` and ``lcva``.

    Examples
    --------
    >>> fit = lg.kernel_hazard(lg.datasets.lung(), exit="time", event="dead", bandwidth=100)
    >>> fit.cumulative_hazard.values[:3].round(4)
    array([0.0044, 0.0176, 0.0221])
    """
    z, criterion = normal_quantile(level), criterion_of(select, folds, draws, seed)
    _, people = read_times(
        frame, entry=entry, left=exit, right=exit, event=event, event_value=event_value
    )
    people = people.iloc[in_order(people)]
    start, stop, ended = (people[name].to_numpy() for name in ("entry", "exit", "event"))
    need_events(ended, event)
    increments = Increments(start, stop, ended, boundary)
    span = increments.ends.tolist()
    at = times_within(times, span, span)

    def scores(points: list[Point]) -> list[float]:
        task = partial(increments.score, criterion)
        return run_tasks(task, points, n_jobs=n_jobs, progress=progress, label="Bandwidths")

    search = grid_search(scores, [_candidates(bandwidth, increments)])
    (width,), ones = search.best, np.ones(stop.size)
    hazard, se = increments.smooth(at, width)
    hazard, se = np.where(_followed(start, stop, at), [hazard, se], np.nan)
    with np.errstate(divide="ignore"):  # with no event in reach, the limits rest on the exposure
        reach = z * np.maximum(se, 1 / increments.exposure(at - width, at + width))
    events, risk = increments.counts(ones)
    total, total_se = np.cumsum(events / risk), np.sqrt(np.cumsum(events / risk**2))
    loglik, lcva = (float(increments.logs(width, ones, own).sum()) for own in (True, False))
    variables = {
        **with_limits("hazard", "time", hazard, root_limits(hazard, reach)),
        "hazard_se": ("time", se),
        "events": ("event_time", events),
        "at_risk": ("event_time", risk),
        **with_limits("cumulative_hazard", "event_time", total, root_limits(total, z * total_se)),
        "cumulative_hazard_se": ("event_time", total_se),
        "loglik": loglik,
        "edf": loglik - lcva,
        "lcva": lcva,
        "n": stop.size,
    } | {criterion.name: search.score}
    attributes = result_attributes(
        "kernel_hazard",
        boundary=bool(boundary),
        level=level,
        span=increments.ends,
        data_digest=digest(people),
        **criterion_settings(criterion),
    )
    result = xr.Dataset(variables, {"time": at, "event_time": increments.times})
    return result.merge(path_variables(search, 0, "bandwidth")).assign_attrs(attributes)


def _candidates(bandwidth: object, increments: Increments) -> Candidates:
    if bandwidth is None:
        if increments.times.size < 2:
            raise LexisGridError(
                "All events are at one time, which is too few to choose a bandwidth; give one."
            )
        return increments.bandwidths()
    widths = np.unique(times_on_scale("bandwidth", bandwidth))
    if widths[0] <= 0:
        raise LexisGridError(f"bandwidth must be positive; got {bandwidth!r}.")
    return Candidates(widths)


def _followed(entry: Floats, exit: Floats, times: Floats) -> Bools:
    """Whether anyone is followed at each time. Gaps in follow-up are reported."""
    entry, exit = np.sort(entry), np.sort(exit)
    if (gaps := np.flatnonzero(entry[1:] > exit[:-1])).size:
        warn(
            f"No one is at risk in {gaps.size} stretches of time, the first from "
            f"{exit[gaps[0]]:g} to {entry[gaps[0] + 1]:g}. The hazard is NaN there, and too low "
            "within a bandwidth of them."
        )
    extent = exit[-1] - entry[0]
    return reached(entry, times, extent) > np.searchsorted(exit, times - rounding(times, extent))
