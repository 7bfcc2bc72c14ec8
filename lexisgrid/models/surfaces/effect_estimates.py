"""The estimates of covariates, main effects and the interaction, with their standard errors."""

import numpy as np

from lexisgrid.engine.arrays import Floats
from lexisgrid.models.coefficients import ratio_variables
from lexisgrid.models.results import Variables
from lexisgrid.models.surfaces.layout import Layout
from lexisgrid.models.surfaces.stratum import StratumFit

# A log rate that the data do not determine is left with a standard error far above this.
UNKNOWN_SE = 100.0


def effect_variables(layout: Layout, fit: StratumFit, level: float) -> Variables:
    """One stratum's variables; none if the model has no unpenalised effects."""
    estimate, effects = fit.selection.estimate, fit.effects
    if not layout.factors or estimate.posterior is None:
        return {}
    problem, theta = estimate.posterior()
    problem.variances(theta)
    factor, surface = problem.gram.cholesky, effects.surface
    variance = factor.inverse_entries()[factor.diagonal]

    def known(value: Floats, variance: Floats) -> tuple[Floats, Floats]:
        se = estimate.error_scale * np.sqrt(np.maximum(variance, 0))
        return np.where(se < UNKNOWN_SE, value, np.nan), np.where(se < UNKNOWN_SE, se, np.nan)

    variables: Variables = {}
    terms = []
    for name, (codes, labels) in layout.factors.items():
        place = theta.size - surface.effects + effects.column[name]
        value, se = known(theta[place], np.where(effects.column[name] < 0, np.inf, variance[place]))
        value[effects.reference[name]] = se[effects.reference[name]] = 0
        if name not in layout.main:
            terms.append(np.where(effects.reference[name] == 0, [value[1:], se[1:]], np.nan))
            continue
        dims, at = (
            ((name,), np.arange(labels.size)) if name in layout.dims else (layout.dims, codes)
        )
        variables |= {f"{name}_effect": (dims, value[at]), f"{name}_effect_se": (dims, se[at])}
    if terms:
        coef, se = np.hstack(terms)
        variables |= ratio_variables(coef, se, level)
    if layout.main:
        owner = np.arange(surface.size) if estimate.labels is None else estimate.labels
        own, border = owner[surface.node], owner[0]
        with_border = factor.solve((np.arange(theta.size) == border).astype(float))
        spread = np.where(own == border, 0, variance[own] + variance[border] - 2 * with_border[own])
        value, se = known(theta[own] - theta[border], spread)
        variables |= {"interaction": (layout.dims, value), "interaction_se": (layout.dims, se)}
        variables["intercept"] = (), theta[border]
    return variables
