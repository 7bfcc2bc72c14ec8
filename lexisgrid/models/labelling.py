"""The Dataset of a surface fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lexisgrid.engine.arrays import renumber
from lexisgrid.engine.criteria import INFORMATION_CRITERIA
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.models.cells import deviance_residuals
from lexisgrid.models.effect_estimates import effect_variables
from lexisgrid.models.layout import Layout
from lexisgrid.models.results import Variables, result_attributes, stack_strata
from lexisgrid.models.stratum import Settings, StratumFit

LOSSES = (
    "events_outside",
    "exposure_outside",
    "records_without_follow_up",
    "events_without_follow_up",
)


def labelled_fit(
    table: xr.Dataset,
    layout: Layout,
    settings: Settings,
    counts: Sequence[Poisson],
    fits: Sequence[StratumFit],
) -> xr.Dataset:
    """The table with the fits of its strata. Their paths share one dimension, padded with NaN."""
    penalty = settings.penalty
    kappas = sorted({kappa for fit in fits for kappa in fit.selection.estimates})
    coords: dict[str, Any] = {"kappa": kappas}
    each = [
        _cell_variables(layout, part, fit)
        | _path_variables(settings, fit, kappas)
        | effect_variables(layout, fit, settings.level)
        for part, fit in zip(counts, fits, strict=True)
    ]
    given = penalty.kappa if isinstance(penalty.kappa, Mapping) else {}
    if given or fits[0].selection.by_axis is not None:
        coords["axis"] = list(given or layout.axes)
        for variables, fit in zip(each, fits, strict=True):
            variables["selected_kappa"] = ("axis",), list(given.values()) or fit.selection.by_axis
    covariates = [name for name in layout.factors if name not in layout.main]
    if covariates:
        coords["term"] = np.array(
            [f"{c}[T.{x}]" for c in covariates for x in layout.factors[c][1][1:]], str
        )
    kept = [name for name in table.data_vars if name in ("events", "exposure", *LOSSES)]
    result = table.drop_vars(set(table.data_vars) - {*kept}).assign_coords(coords)
    result = result.assign(stack_strata(each, layout.strata, result))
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


def _path_variables(settings: Settings, fit: StratumFit, kappas: Sequence[float]) -> Variables:
    selection = fit.selection
    models = [selection.estimates.get(kappa) for kappa in kappas]
    size = np.array([model.dimension if model else np.nan for model in models])
    nll = np.array([model.nll if model else np.nan for model in models])
    path = {"n_segments" if settings.penalty.fuses else "path_edf": size, "nll": nll}
    for name in INFORMATION_CRITERIA:
        path[name] = 2 * nll + [
            fit.criteria.price(name, q, selection.estimate.effects) for q in size
        ]
    path["cv"] = np.full(len(kappas), np.nan)
    if settings.select not in INFORMATION_CRITERIA:
        path[settings.select] = np.array([selection.scores.get(k, np.nan) for k in kappas])
    if settings.penalty.fuses:
        path["refined"] = np.isin(kappas, list(selection.refined))
    return {name: (("kappa",), values) for name, values in path.items()}
