"""Survival under a kernel or a spline hazard."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lexisgrid.data.columns import as_frame, column, levels
from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.bands import accumulated
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.models.curve_fitting import survival_variables, with_limits
from lexisgrid.models.curve_model import NamedCurve, restore
from lexisgrid.models.curve_options import times_within
from lexisgrid.models.results import checked_result, normal_quantile, result_attributes


def curve_survival(
    result: xr.Dataset,
    profiles: pd.DataFrame | None = None,
    *,
    start: float | None = None,
    times: ArrayLike | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """The probability of staying free of the event from `start`, with pointwise limits.

    Parameters
    ----------
    result : xarray.Dataset
        Of `spline_hazard`, or of `kernel_hazard`, whose Nelson-Aalen estimate is used.
    profiles : pandas.DataFrame, optional
        Covariates and strata, a row for each curve. By default, the baseline of each stratum.
    start : float, optional
        By default the first entry.
    times : array_like, optional
        By default 201, from `start` to the end of follow-up.
    level : float, optional
        By default that of the result.

    Returns
    -------
    xarray.Dataset
        ``survival``, ``cumulative_risk`` and ``cumulative_hazard``, each with limits, on
        ``time`` and any ``profile`` or ``stratum``.

    Examples
    --------
    >>> fit = lg.spline_hazard(lg.datasets.lung(), "C(sex)", exit="time", event="dead")
    >>> curve_survival(fit, pd.DataFrame({"sex": [1, 2]}), times=[365]).survival.values.round(2)
    array([[0.37],
           [0.55]])
    """
    checked_result(result, "a result of kernel_hazard or spline_hazard", "hazard")
    kind = result.attrs.get("kind")
    if kind not in ("kernel_hazard", "spline_hazard"):
        raise LexisGridError(
            f"Expected a result of kernel_hazard or spline_hazard; got one of kind {kind!r}."
            + (" Use state_probabilities for it." if kind == "illness_death" else "")
        )
    level = result.attrs["level"] if level is None else level
    z = normal_quantile(level)
    coords: dict[str, Any] = {}
    if kind == "kernel_hazard":
        if profiles is not None:
            raise LexisGridError("A kernel hazard has no covariates, so it takes no profiles.")
        first, at = window(result, result.attrs["span"], start, times)
        total, se = _nelson_aalen(result, first, at)
    else:
        checked_result(result, "a whole result of spline_hazard", "parameters")
        curves = restore(result)
        first, at = window(result, curves[0].curve.baseline.reach, start, times)
        total, se, coords = _spline(result, curves, profiles, first, at)
    dims = (*coords, "time")
    variables = survival_variables(dims, total, z * se)
    risk, upper, lower = (1 - variables[f"survival{end}"][1] for end in ("", "_lower", "_upper"))
    variables |= with_limits("cumulative_risk", dims, risk, (lower, upper))
    attributes = result_attributes("survival", start=first, level=level)
    return xr.Dataset(variables, coords | {"time": at}, attributes)


def window(
    result: xr.Dataset, reach: Sequence[float], start: float | None, times: ArrayLike | None
) -> tuple[float, Floats]:
    """The start, and the times from it on, checked against where the curves `reach`."""
    span = result.attrs["span"]
    if np.ndim(start):  # type: ignore[arg-type]
        raise LexisGridError(f"start must be one number; got {start!r}.")
    first = float(times_within(span[0] if start is None else start, span, reach, "start")[0])
    if times is None and first >= span[1]:
        raise LexisGridError(
            f"start must be before the end of follow-up, {span[1]:g}; got {first:g}."
        )
    return first, times_within(times, [first, span[1]], [first, reach[1]])


def profile_labels(profiles: pd.DataFrame) -> Any:
    """The frame's index if it tells the rows apart, and else their positions."""
    if not profiles.index.is_unique or profiles.index.nlevels > 1 or profiles.index.hasnans:
        return np.arange(len(profiles))
    codes, labels = levels(profiles.index.to_series())
    return labels[codes]


def _nelson_aalen(result: xr.Dataset, start: float, times: Floats) -> tuple[Floats, Floats]:
    passed = np.searchsorted(result.event_time.values, np.append(start, times), side="right")
    total, variance = (
        np.append(0.0, steps)[passed]
        for steps in (result.cumulative_hazard.values, result.cumulative_hazard_se.values**2)
    )
    return total[1:] - total[0], np.sqrt(variance[1:] - variance[0])


def _spline(
    result: xr.Dataset, curves: list[NamedCurve], profiles: object, start: float, times: Floats
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The cumulative hazards, their standard errors, and the coordinate that lists them."""
    coords: dict[str, Any] = {}
    if profiles is None:
        labels = [named.label for named in curves]
        shown = np.atleast_1d(result.stratum) if "stratum" in result.coords else labels
        owner = np.array([labels.index(label) for label in shown])
        covariates = np.repeat(curves[0].covariates.profiles(None), owner.size, axis=0)
        if "stratum" in result.dims:
            coords["stratum"] = result.stratum.values
    else:
        frame = as_frame(profiles)
        owner, covariates = _owners(curves, frame), curves[0].covariates.profiles(frame)
        coords["profile"] = profile_labels(frame)
    theta, covariance = result.parameters.values, result.parameter_covariance.values
    found = np.empty((2, owner.size, times.size))
    for k in np.unique(owner):
        rows = owner == k
        found[:, rows] = accumulated(
            curves[k].curve, theta, covariance, covariates[rows], start, times
        )
    total, se = found if coords else found[:, 0]
    return total, se, coords


def _owners(curves: list[NamedCurve], frame: pd.DataFrame) -> Any:
    """The stratum of each profile."""
    known = {tuple(named.stratum.values()): k for k, named in enumerate(curves)}
    values = [levels(column(frame, name)) for name in curves[0].stratum]
    keys = [
        tuple(labels[codes[row]].item() for codes, labels in values) for row in range(len(frame))
    ]
    if unknown := [key for key in keys if key not in known]:
        raise LexisGridError(
            f"No stratum has {dict(zip(curves[0].stratum, unknown[0], strict=True))}. The strata "
            f"are {listing(repr(named.label) for named in curves)}."
        )
    return np.array([known[key] for key in keys])
