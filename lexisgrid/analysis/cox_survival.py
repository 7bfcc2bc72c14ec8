"""Survival as a Cox model predicts it."""

import json
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from lexisgrid.data.columns import as_frame, column, levels, refuse
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.risk_sets import TIED
from lexisgrid.errors import LexisGridError, listing, warn
from lexisgrid.models.follow_up import as_text, strata_of
from lexisgrid.models.formulas import encode
from lexisgrid.models.results import normal_quantile, result_attributes


def cox_survival(
    result: xr.Dataset,
    profiles: pd.DataFrame | None = None,
    *,
    start: float | None = None,
    times: ArrayLike | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """The probability of passing each time without the event, for given covariates.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `cox`.
    profiles : DataFrame, optional
        A row for each curve, with the columns of the formula and of the strata. With the column
        of the frailty, that cluster's effects apply; without it, a frailty of 1. By default the
        covariates are the fit's ``reference``, in each stratum.
    start : float, optional
        The time that has been survived. By default the beginning of follow-up.
    times : array, optional
        By default `start` and the event times after it. Past a stratum's last exit
        survival is NaN.
    level : float, optional
        The level of the limits, which are symmetric in log survival. By default the fit's.

    Returns
    -------
    xarray.Dataset
        ``survival``, ``cumulative_risk`` and ``cumulative_hazard``, with their limits, on
        ``time``, and on ``profile`` if there are profiles or strata.

    Examples
    --------
    >>> fit = lg.cox(lg.datasets.lung(), "age + sex", exit="time", event="dead")
    >>> profiles = pd.DataFrame({"age": 60, "sex": [1, 2]})
    >>> cox_survival(fit, profiles, times=[365]).survival.values.round(2)
    array([[0.36],
           [0.54]])
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != "cox":
        raise LexisGridError("Expected a result of cox.")
    level = float(result.attrs["level"]) if level is None else level
    z = normal_quantile(level)
    stratum: Ints
    if profiles is None:
        labels, stratum = result["stratum"].values, np.arange(result.sizes["stratum"])
        x = np.zeros((stratum.size, result.sizes["term"]))
        offset = offset_variance = np.zeros(stratum.size)
    else:
        frame = as_frame(profiles)
        labels, stratum = _labels(frame), _strata(result, frame)
        x = encode(result.attrs["recipe"], frame) - result["reference"].values
        offset, offset_variance = _cluster_effects(result, frame, x)
    origin, grid = _times(result, stratum, start, times)
    if "cumulative_hazard_gradient" not in result:
        warn("This fit was too large to keep what the limits of survival need: they are NaN.")
    hazard, se = np.empty((2, stratum.size, grid.size))
    for own in np.unique(stratum):
        base, variance, gradient = _baseline(result, own, start, grid)
        for row in np.flatnonzero(stratum == own):
            slope = gradient + x[row][:, None] * base
            spread = (slope * (result["covariance"].values @ slope)).sum(axis=0)
            ratio = np.exp(x[row] @ result["coef"].values + offset[row])
            hazard[row] = ratio * base
            se[row] = ratio * np.sqrt(variance + spread + offset_variance[row] * base**2)
    low, high, dims = np.maximum(hazard - z * se, 0), hazard + z * se, ("profile", "time")
    curves = {
        "survival": np.exp(-hazard),
        "survival_lower": np.exp(-high),
        "survival_upper": np.exp(-low),
        "cumulative_risk": -np.expm1(-hazard),
        "cumulative_risk_lower": -np.expm1(-low),
        "cumulative_risk_upper": -np.expm1(-high),
        "cumulative_hazard": hazard,
        "cumulative_hazard_lower": low,
        "cumulative_hazard_upper": high,
    }
    attrs = result_attributes(
        "survival", model="cox", start=origin, level=level, steps=times is None
    )
    variables = {name: (dims, values) for name, values in curves.items()}
    survival = xr.Dataset(variables, {"profile": labels, "time": grid}, attrs)
    single = profiles is None and "strata" not in result.attrs
    return survival.isel(profile=0, drop=True) if single else survival


def _labels(frame: pd.DataFrame) -> NDArray[Any]:
    """The frame's index, if that tells its rows apart, or else their numbers."""
    if frame.index.nlevels > 1 or frame.index.hasnans or not frame.index.is_unique:
        return np.arange(len(frame))
    codes, labels = levels(frame.index.to_series())
    return labels[codes]


def _strata(result: xr.Dataset, frame: pd.DataFrame) -> Ints:
    codes, labels = strata_of(frame, json.loads(result.attrs.get("strata", "[]")))
    known = result["stratum"].values
    places = pd.Index(known).get_indexer(labels)
    if (places < 0).any():
        raise LexisGridError(
            f"The fit has no stratum {listing(labels[places < 0])}; it has {listing(known)}."
        )
    return np.asarray(places[codes])


def _cluster_effects(result: xr.Dataset, frame: pd.DataFrame, x: Floats) -> tuple[Floats, Floats]:
    """What each profile's cluster adds to its log hazard, and roughly to that one's variance."""
    by = result.attrs.get("frailty")
    if by is None or by not in frame.columns:
        return np.zeros(len(frame)), np.zeros(len(frame))
    codes, labels = levels(column(frame, by))
    places = pd.Index(as_text(result[by].values)).get_indexer(as_text(labels))[codes]
    refuse(frame[by], places < 0, "a cluster of the fit; without this column the frailty is 1")
    own = result.isel({by: places})
    offset, variance = own["log_frailty"].values, own["log_frailty_se"].values ** 2
    if "slope" in own:
        terms = result.indexes["term"].get_indexer(result["slope_term"].values)
        departure = own["slope"].values.T - result["coef"].values[terms]
        offset = offset + (x[:, terms] * departure).sum(axis=1)
        variance = variance + ((x[:, terms] * own["slope_se"].values.T) ** 2).sum(axis=1)
    return offset, variance


def _times(
    result: xr.Dataset, stratum: Ints, start: float | None, times: ArrayLike | None
) -> tuple[float, Floats]:
    """The time at which the curves begin, and those at which they are wanted."""
    first = float(result["first_entry"].values[stratum].min())
    last = float(result["last_exit"].values[stratum].max())
    if start is not None and not (isinstance(start, Real) and first <= start <= last):
        raise LexisGridError(
            f"start must lie within follow-up, from {first:g} to {last:g}; got {start!r}."
        )
    origin = first if start is None else float(start)
    if times is None:
        steps = result["time"].values[np.isin(result["step_stratum"].values, stratum)]
        return origin, np.union1d([origin], steps[steps > origin])
    try:
        grid = np.atleast_1d(np.asarray(times, dtype=np.float64))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim > 1 or not grid.size or not (np.isfinite(grid) & (grid >= origin)).all():
        raise LexisGridError(
            f"times must be numbers from the start, {origin:g}, on; got {times!r}."
        )
    return origin, grid


def _baseline(
    result: xr.Dataset, stratum: int, start: float | None, grid: Floats
) -> tuple[Floats, Floats, Floats]:
    """The cumulative hazard on (start, time], its variance, and its gradient in `coef`."""
    steps = result.isel(
        step=slice(*np.searchsorted(result["step_stratum"], [stratum, stratum + 1]))
    )
    end = float(result["last_exit"][stratum])
    slack = TIED * np.minimum(np.abs(grid), end - float(result["first_entry"][stratum]))
    reached = np.searchsorted(steps["time"], grid + slack, side="right")
    passed = 0
    if start is not None:
        passed = int(np.searchsorted(steps["time"], start + slack.min(), side="right"))

    def gain(values: Floats) -> Floats:
        padded = np.insert(values, 0, 0.0, axis=-1)
        return np.where(grid - slack > end, np.nan, padded[..., reached] - padded[..., [passed]])

    gradient = np.full((result.sizes["term"], 1), np.nan)
    if "cumulative_hazard_gradient" in steps:
        gradient = gain(steps["cumulative_hazard_gradient"].values)
    hazard, variance = steps["cumulative_hazard"], steps["cumulative_hazard_variance"]
    return gain(hazard.values), gain(variance.values), gradient
