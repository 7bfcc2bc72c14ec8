"""Survival as a Cox model predicts it."""

import json
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lexisgrid.data.columns import as_frame, column, levels, refuse
from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.regression.risk_sets import TIED
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.models.formulas import encode
from lexisgrid.models.regression.cox import whole_cox
from lexisgrid.models.results import (
    normal_quantile,
    result_attributes,
    survival_variables,
)
from lexisgrid.models.strata import as_text, known_strata, profile_labels


def cox_survival(
    result: xr.Dataset,
    profiles: pd.DataFrame | None,
    start: float | None,
    times: ArrayLike | None,
    level: float | None,
) -> xr.Dataset:
    """Step functions whose limits are symmetric in log survival; NaN past the last exit."""
    result = whole_cox(result)
    level = float(result.attrs["level"]) if level is None else level
    z = normal_quantile(level)
    stratum: Ints
    if profiles is None:
        labels, stratum = result["stratum"].values, np.arange(result.sizes["stratum"])
        x = np.zeros((stratum.size, result.sizes["term"]))
        offset = offset_variance = np.zeros(stratum.size)
    else:
        frame = as_frame(profiles)
        labels, names = profile_labels(frame), json.loads(result.attrs.get("strata", "[]"))
        stratum = known_strata(frame, names, result["stratum"].values)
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
    dims = ("stratum" if profiles is None else "profile", "time")
    variables = survival_variables(dims, hazard, np.maximum(hazard - z * se, 0), hazard + z * se)
    attrs = result_attributes("survival", start=origin, level=level, steps=times is None)
    survival = xr.Dataset(variables, {dims[0]: labels, "time": grid}, attrs)
    single = profiles is None and "strata" not in result.attrs
    return survival.isel(stratum=0, drop=True) if single else survival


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
            + (" Dates are given as decimal years." if not isinstance(start, Real) else "")
        )
    origin = first if start is None else float(start)
    if times is None:
        steps = result["time"].values[
            np.isin(result["step_stratum"], result["stratum_number"][stratum])
        ]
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
    number = int(result["stratum_number"][stratum])
    steps = result.isel(step=slice(*np.searchsorted(result["step_stratum"], [number, number + 1])))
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
