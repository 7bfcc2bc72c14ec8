"""The fit of one stratum's counts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.criteria import Criteria
from lexisgrid.engine.differences import Differences
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty, Ridge
from lexisgrid.engine.selection import Selection, select_kappa
from lexisgrid.engine.surface import Surface
from lexisgrid.models.cells import Cells, cell_estimates, pearson_ratio
from lexisgrid.models.folds import leave_each_out, thin


@dataclass(frozen=True)
class Settings:
    """The checked options of `fit`."""

    penalty: Penalty
    select: str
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


def default_criterion(penalty: Penalty) -> str:
    """EBIC for segments, REML for the ridge, and AIC for other smoothers, which lack REML."""
    return "ebic" if penalty.fuses else "reml" if isinstance(penalty, Ridge) else "aic"


def fit_stratum(
    counts: Poisson,
    links: Edges | Differences,
    settings: Settings,
    n: float,
    parts: Floats | None,
    tick: Callable[[], object],
) -> StratumFit:
    """Choose κ and fit. `parts` are the counts of each fold, if records have been folded.

    Overdispersed counts are divided by their dispersion, which gives the quasi-likelihood.
    """
    penalty, criteria = settings.penalty, Criteria(n, links.size)
    kappa = max(penalty.kappa.values()) if isinstance(penalty.kappa, Mapping) else penalty.kappa
    candidates = None if kappa is None else np.ravel(kappa).tolist()
    group = _components(links)
    totals = counts.pool(group, int(group.max()) + 1)
    barren = (totals.events == 0)[group]

    def run(select: str, dispersion: float, parts: Floats | None = None) -> StratumFit:
        scaled = Poisson(counts.events / dispersion, counts.exposure / dispersion)
        # A smooth fit has no finite optimum on a component without events: leave that out.
        fitted = Poisson(scaled.events, scaled.exposure * (penalty.fuses | ~barren))
        folds = [] if parts is None else leave_each_out(parts / dispersion)
        surface = Surface(fitted, np.arange(links.size), links)
        selection = select_kappa(surface, penalty, candidates, select, criteria, folds, tick)
        cells = cell_estimates(scaled, selection.estimate, settings.level)
        if barren.any() and (selection.estimate.labels is None or not penalty.fuses):
            by_group = replace(selection.estimate, labels=group, dimension=totals.events.size)
            empty = cell_estimates(scaled, by_group, settings.level)
            pairs = zip(vars(empty).values(), vars(cells).values(), strict=True)
            cells = Cells(*(np.where(barren, *pair) for pair in pairs))
        ratio, plain = pearson_ratio(counts, cells, dispersion * selection.estimate.error_scale**2)
        return StratumFit(selection, criteria, cells, dispersion, ratio, plain)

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


def _components(links: Edges | Differences) -> Ints:
    """The sets of nodes that the differences tie together."""
    matrix = links.matrix
    first = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    ties = Edges(links.size, matrix.indices[first], matrix.indices, matrix.data)
    return ties.components(ties.head != ties.tail)
