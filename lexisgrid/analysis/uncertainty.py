"""Functions of a hazard surface, with limits from its draws or from its full covariance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from lexisgrid.analysis.projection.projected_surface import as_surface
from lexisgrid.data.tables import LEXIS_DIMS, checked_table, grid_of, lexis_grid_of
from lexisgrid.engine.algebra.cholesky import one_thread
from lexisgrid.engine.arrays import Bools, Floats, Ints, Sparse, indicator
from lexisgrid.engine.covariance import Covariance
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.graphs.grids import AXES, SCALES, Grid
from lexisgrid.graphs.overlap import Overlap
from lexisgrid.models import one_event
from lexisgrid.models.bands import Band, percentiles, widened
from lexisgrid.models.confidence_intervals import Estimate, poisson_limits, rate_limits
from lexisgrid.models.results import checked_result, normal_quantile
from lexisgrid.models.surfaces.stored_covariance import stored_covariance

# The imaginary step that gives a derivative exactly, as nothing is subtracted.
STEP = 1e-30
# Separate sums take their errors this many at a time.
BLOCK = 128
# One more event is tried in this many places of a line at most.
PLACES = 256

Along = Callable[[Any], Mapping[str, Any]]
"""Maps values along the last axis to named positive quantities. It must take complex ones too."""


@dataclass(frozen=True)
class Hazards:
    """A table, fit or ensemble as flat arrays: the grid's cells within each of the `strata`.

    Here every other dimension is a stratum, be it a district or a covariate.
    """

    result: xr.Dataset
    grid: Grid
    strata: dict[str, int]
    level: float
    hazard: Floats
    observed: Bools
    draws: Floats | None
    rows: Ints | None
    covariance: Covariance | None
    single: list[str]  # the axes of which one label had been selected
    known_steps: Sparse | None = None  # `event_steps`, if the cells are not those of `result`
    projected: bool = False  # whether the draws are errors about `hazard`, and not its source

    def sizes(self) -> dict[str, int]:
        """The dimensions that `hazard` runs through."""
        return self.strata | dict(zip(self.grid.dims, self.grid.shape, strict=True))

    def flat(self, name: str) -> Floats:
        """A variable of the result, in the order of `hazard`."""
        return _flat(self.result, name, list(self.sizes()))

    def each_stratum(self, weights: Sparse) -> Sparse:
        """Weights on one stratum's cells, repeated for all."""
        return sparse.csr_array(sparse.kron(sparse.eye_array(prod(self.strata.values())), weights))

    def coords(self) -> dict[str, Any]:
        """The coordinates of the strata and the draws."""
        dims = [*self.strata, *(() if self.draws is None else ("draw",))]
        return {dim: self.result[dim].values for dim in dims}

    def means(self, cells: Overlap) -> Sparse:
        """Weights for the mean hazard over the area of each new cell."""
        return self.each_stratum(_rows_to_one(cells.shared))

    def pooled(self, shares: Sparse) -> Sparse:
        """Weights for the pooled rate of each new cell, given its share of each old one.

        They follow the exposure, or where there is none, the shares themselves.
        """
        shares = self.each_stratum(shares)
        exposure = shares @ sparse.diags_array(np.where(self.observed, self.flat("exposure"), 0))
        unexposed = sparse.diags_array(1.0 * (exposure.sum(axis=1) == 0))
        return _rows_to_one(exposure + unexposed @ shares)

    def seen(self, weights: Sparse) -> Bools:
        """Which weighted sums rest on observed cells alone."""
        return np.asarray(weights @ (1.0 - self.observed) == 0)

    def sums(self, weights: Sparse, known: Bools) -> Band:
        """Weighted sums of the hazard, which are NaN where not `known`."""
        return self.carry(weights, known, 1)["sum"]

    def carry(
        self, weights: Sparse, known: Bools, length: int, function: Along | None = None
    ) -> dict[str, Band]:
        """`function` of each run of `length` weighted sums, with a row for each run.

        Limits are percentiles of the draws, or else come from the delta method on the log scale.
        Where few events are counted, the gamma interval widens the first and replaces the second.
        """

        def evaluate(hazard: Floats) -> Mapping[str, Floats]:
            sums = np.where(known, (weights @ hazard.T).T, np.nan)
            sums = sums.reshape(*hazard.shape[:-1], -1, length)
            return {"sum": sums} if function is None else {"sum": sums, **function(sums)}

        with one_thread(), np.errstate(all="ignore"):
            if self.draws is not None and self.projected:
                drawn = evaluate(self.draws)
                return {
                    name: Band(value, *percentiles(drawn[name], self.level)[1:], drawn[name])
                    for name, value in evaluate(self.hazard).items()
                }
            if self.draws is not None:
                return self._drawn_bands(evaluate(self.draws), weights, function)
            values = evaluate(self.hazard)
            if self.covariance is None:
                return {name: Band(value) for name, value in values.items()}
            bands, added = {}, self._one_event(weights, values["sum"], function)
            variances = self._variances(weights, values, function)
            variances["sum"] = np.fmin(variances["sum"], self._greatest_variance(weights, length))
            for name, variance in variances.items():
                value = values[name]
                estimate = Estimate(value, np.where(value == 0, 0, np.sqrt(variance)), added[name])
                bands[name] = Band(value, *rate_limits(estimate, self.level), None, estimate)
            return bands

    def _greatest_variance(self, weights: Sparse, length: int) -> Floats:
        """That of sums of cells whose errors all go together.

        The covariance is right for sums of many cells. A single cell has the smaller error that
        ``se_scale`` gives it, and keeps that through this bound.
        """
        if "log_hazard_se" not in self.result:
            return np.full((1, 1), np.inf)
        errors = abs(weights) @ (self.hazard * self.flat("log_hazard_se"))
        return np.asarray(errors**2).reshape(-1, length)

    @cached_property
    def event_steps(self) -> Sparse:
        """What one more event adds to each cell's hazard, with a column for each place of it."""
        if self.known_steps is not None:
            return self.known_steps
        exposure = np.where(self.observed, self.flat("exposure"), 0)
        if "hazard" not in self.result:
            return one_event.in_table(exposure, self.observed)
        if self.draws is not None:
            lower = percentiles(self.draws, self.level)[1]
            events = np.where(self.observed, self.flat("events"), 0)
            stratum = np.arange(exposure.size) // prod(self.grid.shape)
            return one_event.in_ensemble(self.hazard, lower, events, exposure, stratum)
        assert self.covariance is not None
        precision = self.covariance.precision
        counted = "segment" in self.result and precision.nnz == precision.shape[0]
        known = "hazard_upper" in self.result
        return one_event.in_fit(
            self.hazard,
            upper=self.flat("hazard_upper") if known else np.full(exposure.size, np.nan),
            se=self.flat("log_hazard_se"),
            exposure=exposure,
            segment=self.rows if counted else None,
            level=self.result.attrs.get("level", 0.95),
        )

    def slopes(self, weights: Sparse) -> Sparse:
        """The derivatives of weighted sums by the rows of the covariance."""
        assert self.rows is not None
        assert self.covariance is not None
        scaled = weights @ sparse.diags_array(np.nan_to_num(self.hazard))
        return sparse.csr_array(scaled @ indicator(self.rows, self.covariance.design.shape[0]))

    def _drawn_bands(
        self, drawn: Mapping[str, Floats], weights: Sparse, function: Along | None
    ) -> dict[str, Band]:
        bands = {name: Band(*percentiles(x, self.level), x) for name, x in drawn.items()}
        if not self.event_steps.nnz:
            return bands
        added = self._one_event(weights, bands["sum"].value, function)
        return {name: widened(band, added[name], self.level) for name, band in bands.items()}

    def _one_event(
        self, weights: Sparse, sums: Floats, function: Along | None
    ) -> dict[str, Floats]:
        """The most that one more event adds to the sums, and to each function of them."""
        steps = sparse.csr_array(weights @ self.event_steps)
        added = {"sum": steps.max(axis=1).toarray().reshape(sums.shape)}
        if function is None:
            return added
        values, length = function(sums), sums.shape[1]
        added |= {name: np.zeros_like(value) for name, value in values.items()}
        # A function may bend, so its slope is taken as far as the upper limit of no events.
        reach = poisson_limits(np.zeros(1), self.level)[1]
        for run in np.flatnonzero(added["sum"].any(axis=1)):
            own = steps[run * length : (run + 1) * length]
            places = np.unique(own.indices)
            if places.size > PLACES:  # the place with the largest step stands for its neighbours
                sizes = own.sum(axis=0)
                places = np.array([x[sizes[x].argmax()] for x in np.array_split(places, PLACES)])
            moves = own[:, places].toarray().T
            for name, moved in function(sums[run] + reach * moves).items():
                added[name][run] = (moved - values[name][run]).max(axis=0).clip(0) / reach
        return added

    def _variances(
        self, weights: Sparse, values: Mapping[str, Floats], function: Along | None
    ) -> dict[str, Floats]:
        assert self.covariance is not None
        slopes, sums = self.slopes(weights), values["sum"]
        variances = {name: np.zeros_like(value) for name, value in values.items()}
        width = BLOCK if function is None else sums.shape[1]
        for run, start in enumerate(range(0, sums.size, width)):
            deviations = self.covariance.deviations(slopes[start : start + width])
            variances["sum"].flat[start : start + width] = (deviations**2).sum(axis=0)
            if function is not None:
                if len(deviations) > width:  # fewer rows with the same covariance
                    spread, axes = np.linalg.eigh(deviations.T @ deviations)
                    deviations = (axes * np.sqrt(spread.clip(0))).T * deviations.any(axis=0)
                for part in np.array_split(deviations, len(deviations) // BLOCK + 1):
                    for name, moved in function(sums[run] + 1j * STEP * part).items():
                        variances[name][run] += ((moved.imag / STEP) ** 2).sum(axis=0)
        return variances


def hazards_of(
    result: object, level: float | None, along_duration: bool = False, along: str | None = None
) -> Hazards:
    """The hazards of a fit, an ensemble or a projection, or the raw rates of a table.

    Each duration is a stratum, unless the caller reads the hazard `along_duration`. A projection
    that is read `along` cohorts starts with its observed years.
    """
    if isinstance(result, xr.Dataset) and result.attrs.get("kind") == "projection":
        surface = as_surface(result, with_past=along == "cohort")
        return replace(hazards_of(surface, level), projected=True)
    expected = "a table, or a result of fit, bootstrap or reproject"
    result = checked_result(result, expected, "events", "exposure")
    if result.attrs.get("kind") == "apc":
        raise LexisGridError(f"Expected {expected}; got one of apc.")
    level = result.attrs.get("level", 0.95) if level is None else level
    normal_quantile(level)
    fitted = "hazard" in result
    _check_names(result)
    single = _single_axes(result)
    result = _in_order(result) if fitted else checked_table(result)
    grid = grid_of(result) if along_duration else lexis_grid_of(result)
    if grid is None:
        raise LexisGridError("The result has no dimension age, period or cohort.")
    sizes = result["hazard" if fitted else "events"].sizes
    strata = {str(dim): size for dim, size in sizes.items() if dim not in grid.dims}
    dims = [*strata, *grid.dims]
    rows: Ints | None = None
    draws, covariance = None, None
    if not fitted:
        events, exposure = (_flat(result, name, dims) for name in ("events", "exposure"))
        observed = (exposure > 0) & np.isfinite(events)
        hazard = events / np.where(observed, exposure, np.nan)
        rows, covariance = np.arange(hazard.size), Covariance.independent(events)
        return Hazards(
            result, grid, strata, level, hazard, observed, None, rows, covariance, single
        )
    hazard = _flat(result, "hazard", dims)
    if "observed" in result and (result.observed > 1).any():
        raise LexisGridError(
            "This fit was summed, but hazards do not add up: sum the table, and fit."
        )
    observed = _flat(result, "observed", dims) == 1 if "observed" in result else ~np.isnan(hazard)
    if "hazard_draws" in result and "draw" in result.dims:
        draws = _flat(result, "hazard_draws", ["draw", *dims]).reshape(-1, hazard.size)
    elif stored := stored_covariance(result, dims):
        rows, covariance = stored[0].ravel(), stored[1]
    else:
        warn("The result has lost its covariance, or joins several fits: there are no limits.")
    return Hazards(result, grid, strata, level, hazard, observed, draws, rows, covariance, single)


def _rows_to_one(weights: Sparse) -> Sparse:
    total = weights.sum(axis=1)
    scaled = sparse.csr_array(sparse.diags_array(1 / np.where(total > 0, total, 1)) @ weights)
    scaled.eliminate_zeros()  # a cell without weight may have no estimate
    return scaled


def _flat(result: xr.Dataset, name: str, dims: list[str]) -> Floats:
    return np.ravel(result[name].variable.set_dims({d: result.sizes[d] for d in dims}).values)


def _check_names(result: xr.Dataset) -> None:
    """Refuse a fit in which a time scale or the hazard has been renamed."""
    if "hazard" not in result:
        if "hazard_lower" in result:
            raise LexisGridError("This fit has no 'hazard'. Rename the summary, not the fit.")
        return
    for axis in AXES:
        bounds = result.coords.get(f"{axis}_bounds")
        if bounds is not None and bounds.ndim > 1 and axis not in bounds.dims:
            raise LexisGridError(
                f"The dimension {axis!r} of this fit has been renamed to {bounds.dims[0]!r}, but "
                "time scales are known by their names. Rename the summary, not the fit."
            )


def _single_axes(result: xr.Dataset) -> list[str]:
    """The axes of which one label has been selected."""
    bounded = [axis for axis in SCALES if f"{axis}_bounds" in result.coords]
    return [axis for axis in bounded if result[f"{axis}_bounds"].ndim == 1]


def _in_order(result: xr.Dataset) -> xr.Dataset:
    """A selection from a fit, sorted, in which an axis with one label is a dimension again."""
    for axis in _single_axes(result):
        ends = (axis, "bounds"), result[f"{axis}_bounds"].values[None]
        result = result.expand_dims(axis).assign_coords({f"{axis}_bounds": ends})
    for dim in (*LEXIS_DIMS, "duration"):
        if dim in result.dims and not result.indexes[dim].is_monotonic_increasing:
            result = result.sortby(dim)
    return result
