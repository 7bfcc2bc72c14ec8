"""The fit of one stratum's counts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.covariance import Covariance
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty, Ridge
from lexisgrid.engine.surfaces.criteria import Criteria
from lexisgrid.engine.surfaces.selection import Mapper, Selection, select_kappa
from lexisgrid.engine.surfaces.surface import Estimate, Surface
from lexisgrid.models.surfaces.cells import Cells, normal_cells, pearson_ratio, pooled_cells
from lexisgrid.models.surfaces.effects import Effects, components, with_effects
from lexisgrid.models.surfaces.folds import leave_each_out, thin
from lexisgrid.models.surfaces.layout import Layout


@dataclass(frozen=True)
class Settings:
    """The checked options of `fit`."""

    penalty: Penalty
    select: str
    n: float | None
    level: float
    folds: int
    seed: int | None
    overdispersion: bool


@dataclass(frozen=True)
class StratumFit:
    """The path, the chosen model's cells, and how well the counts keep to Poisson's variance."""

    selection: Selection
    criteria: Criteria
    cells: Cells
    dispersion: float
    pearson: float
    overdispersed: bool
    effects: Effects


def default_criterion(penalty: Penalty) -> str:
    """EBIC for segments, REML for the ridge, and AIC for other smoothers, which lack REML."""
    return "ebic" if penalty.fuses else "reml" if isinstance(penalty, Ridge) else "aic"


def fit_stratum(
    counts: Poisson,
    layout: Layout,
    settings: Settings,
    n: float,
    parts: Floats | None,
    tick: Callable[[], object] = lambda: None,
    mapper: Mapper = map,
) -> StratumFit:
    """Choose κ and fit, for `n` people or events. `parts` are the folds of records, if any.

    Overdispersed counts are divided by their dispersion, which gives the quasi-likelihood.
    """
    effects = with_effects(counts, layout)
    penalty, criteria = settings.penalty, Criteria(settings.n or n, effects.surface.size)
    kappa = max(penalty.kappa.values()) if isinstance(penalty.kappa, Mapping) else penalty.kappa
    candidates = None if kappa is None else np.ravel(kappa).tolist()
    # A level without events has no finite optimum, nor has a smooth fit on such a component.
    part = components(effects.surface.links)[effects.surface.node]
    barren = (counts.pool(part, int(part.max()) + 1).events == 0)[part]
    segmented = isinstance(layout.links, Edges)
    void = np.where(barren & (not segmented), effects.void.max() + 1 + part, effects.void)

    def run(select: str, dispersion: float, parts: Floats | None = None) -> StratumFit:
        scaled = Poisson(counts.events / dispersion, counts.exposure / dispersion)
        fitted = Poisson(scaled.events, scaled.exposure * (void < 0))
        folds = [] if parts is None else leave_each_out(parts * (void < 0) / dispersion)
        surface = replace(effects.surface, likelihood=fitted)
        selection = select_kappa(
            surface, penalty, candidates, select, criteria, folds, tick, mapper
        )
        cells = _cells(scaled, surface, selection.estimate, settings.level)
        if void.max() >= 0:
            cells = cells.unless(void >= 0, pooled_cells(scaled, void + 1, settings.level))
        ratio, plain = pearson_ratio(
            counts, cells.hazard, cells.se, dispersion * selection.estimate.error_scale**2
        )
        return StratumFit(selection, criteria, cells, dispersion, ratio, plain, effects)

    dispersion, spread = 1.0, None
    if settings.overdispersion:
        pilot = default_criterion(penalty) if settings.select == "cv" else settings.select
        for _ in range(30):  # the dispersion and κ depend on each other; both rise to a limit
            found = run(pilot, dispersion)
            if found.pearson <= 1.005 * dispersion:
                break
            dispersion = found.pearson
        if settings.select != "cv":
            return found
        if dispersion > 1:
            spread = np.nan_to_num(counts.exposure * found.cells.hazard) / (dispersion - 1)
    if settings.select == "cv" and (parts is None or spread is not None):
        parts = thin(counts, settings.folds, np.random.default_rng(settings.seed), spread)
    return run(settings.select, dispersion, parts)


def covariance_of(counts: Poisson, fit: StratumFit) -> tuple[Ints, Covariance]:
    """The covariance of the log hazard, and each cell's row in it."""
    estimate = fit.selection.estimate
    if estimate.posterior is not None:
        covariance = Covariance.posterior(*estimate.posterior(), estimate.error_scale)
        return np.arange(counts.events.size), covariance
    assert estimate.labels is not None
    segment = estimate.labels[fit.effects.surface.node]
    events = counts.pool(segment, int(segment.max()) + 1).events
    return segment, Covariance.independent(events / fit.dispersion)


def _cells(counts: Poisson, surface: Surface, estimate: Estimate, level: float) -> Cells:
    eta = surface.predictor(estimate.theta)
    if estimate.labels is None:
        assert estimate.variance is not None
        return normal_cells(eta, estimate.error_scale * np.sqrt(estimate.variance), level)
    pooled = pooled_cells(counts, estimate.labels[surface.node], level)
    if estimate.posterior is None:
        return pooled
    problem, theta = estimate.posterior()
    cells = normal_cells(eta, np.sqrt(problem.variances(theta)), level)
    # Without a penalty, the effects can drive the rate of a cell without events to zero.
    vanished = (counts.events == 0) & (counts.exposure > 0) & (cells.se > 1e3)
    cells = cells.unless(vanished, pooled_cells(counts, np.arange(eta.size), level))
    return cells.unless(~(pooled.hazard > 0), pooled)
