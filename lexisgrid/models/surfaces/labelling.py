"""The Dataset of a surface fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lexisgrid.engine.arrays import Ints, renumber
from lexisgrid.engine.covariance import Covariance
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.surfaces.criteria import INFORMATION_CRITERIA
from lexisgrid.models.results import Variables, result_attributes, stack_strata
from lexisgrid.models.surfaces.cells import deviance_residuals
from lexisgrid.models.surfaces.effect_estimates import effect_variables
from lexisgrid.models.surfaces.layout import Layout
from lexisgrid.models.surfaces.stored_covariance import with_covariance
from lexisgrid.models.surfaces.stratum import Settings, StratumFit, covariance_of

LOSSES = (
    "events_outside",
    "exposure_outside",
    "records_without_follow_up",
    "events_without_follow_up",
)


@dataclass(frozen=True)
class Outcome:
    """What the result keeps of a stratum's fit: plain arrays, which can leave a worker."""

    variables: Variables
    kappas: list[float]
    path: dict[str, Any]
    rows: Ints
    covariance: Covariance


def outcome_of(layout: Layout, settings: Settings, counts: Poisson, fit: StratumFit) -> Outcome:
    """The variables, path and covariance of one stratum."""
    variables, kappas = fit_variables(layout, settings, counts, fit), list(fit.selection.estimates)
    return Outcome(variables, kappas, _path(settings, fit), *covariance_of(counts, fit))


def fit_variables(
    layout: Layout, settings: Settings, counts: Poisson, fit: StratumFit
) -> Variables:
    """One stratum's variables, apart from its path."""
    variables = _cell_variables(layout, counts, fit) | effect_variables(layout, fit, settings.level)
    if isinstance(settings.penalty.kappa, Mapping):
        variables["selected_kappa"] = ("axis",), list(settings.penalty.kappa.values())
    elif fit.selection.by_axis is not None:
        variables["selected_kappa"] = ("axis",), fit.selection.by_axis
    return variables


def labelled_fit(
    table: xr.Dataset, layout: Layout, settings: Settings, outcomes: Sequence[Outcome]
) -> xr.Dataset:
    """The table with the fits of its strata. Their paths share one dimension, padded with NaN."""
    penalty = settings.penalty
    kappas = sorted({kappa for outcome in outcomes for kappa in outcome.kappas})
    coords: dict[str, Any] = {"kappa": kappas}
    each, offset = [], 0
    for outcome in outcomes:
        variables = outcome.variables | {"rows": (layout.dims, outcome.rows + offset)}
        offset += outcome.covariance.design.shape[0]
        for name, values in outcome.path.items():
            padded = np.full(len(kappas), False if values.dtype == bool else np.nan)
            padded[np.searchsorted(kappas, outcome.kappas)] = values
            variables[name] = ("kappa",), padded
        each.append(variables)
    if each[0]["selected_kappa"][0]:
        coords["axis"] = list(penalty.kappa if isinstance(penalty.kappa, Mapping) else layout.axes)
    covariates = [name for name in layout.factors if name not in layout.main]
    if covariates:
        coords["term"] = np.array(
            [f"{c}[T.{x}]" for c in covariates for x in layout.factors[c][1][1:]], str
        )
    kept = [name for name in table.data_vars if name in ("events", "exposure", *LOSSES)]
    result = table.drop_vars(set(table.data_vars) - {*kept}).assign_coords(coords)
    stacked = stack_strata(each, layout.strata, result)
    rows, covariance = stacked.pop("rows"), Covariance.joined([x.covariance for x in outcomes])
    result = with_covariance(result.assign(stacked), rows, covariance)
    attrs = result_attributes(
        "surface",
        model="aci" if layout.main else "surface",
        covariates=", ".join(covariates) or None,
        penalty=type(penalty).__name__,
        order=penalty.order,
        refine=getattr(penalty, "refine", None),
        select=settings.select,
        level=settings.level,
        overdispersion=settings.overdispersion,
        folds=settings.folds if settings.select == "cv" else None,
        seed=settings.seed if settings.select == "cv" else None,
    )
    own_attrs = {name: value for name, value in table.attrs.items() if "kind" not in table.attrs}
    result.attrs = own_attrs | attrs
    return result.copy(deep=True)


def _cell_variables(layout: Layout, counts: Poisson, fit: StratumFit) -> Variables:
    cells, estimate = fit.cells, fit.selection.estimate
    residual = deviance_residuals(counts, cells.hazard)
    by_cell = {
        "hazard": cells.hazard,
        "hazard_lower": cells.lower,
        "hazard_upper": cells.upper,
        "log_hazard_se": cells.se,
        "observed": counts.exposure > 0,
        "residual": residual,
    }
    if isinstance(layout.links, Edges) and estimate.labels is not None:
        by_cell["segment"] = renumber(estimate.labels[fit.effects.surface.node])
    overall = {
        "edf": float(estimate.dimension + estimate.effects),
        "deviance": float(np.nansum(residual**2)),
        "dispersion": fit.dispersion,
        "se_scale": estimate.error_scale,
        "n": float(fit.criteria.n),
        "selected_kappa": fit.selection.kappa,
        "converged": estimate.converged,
    }
    variables: Variables = {name: (layout.dims, values) for name, values in by_cell.items()}
    return variables | {name: ((), value) for name, value in overall.items()}


def _path(settings: Settings, fit: StratumFit) -> dict[str, Any]:
    selection = fit.selection
    kappas, models = list(selection.estimates), selection.estimates.values()
    size = np.array([model.dimension for model in models], dtype=np.float64)
    nll = np.array([model.nll for model in models])
    path: dict[str, Any] = {"n_segments" if settings.penalty.fuses else "path_edf": size}
    path["nll"] = nll
    for name in INFORMATION_CRITERIA:
        path[name] = 2 * nll + [
            fit.criteria.price(name, q, selection.estimate.effects) for q in size
        ]
    path["cv"] = np.full(len(kappas), np.nan)
    if settings.select not in INFORMATION_CRITERIA:
        path[settings.select] = np.array([selection.scores[kappa] for kappa in kappas])
    if settings.penalty.fuses:
        path["refined"] = np.isin(kappas, list(selection.refined))
    return path
