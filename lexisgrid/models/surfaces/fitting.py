"""`fit`: a smooth or segmented hazard surface from a table or from records."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from lexisgrid.data.records import Records
from lexisgrid.engine.algebra.cholesky import one_thread
from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty, as_penalty
from lexisgrid.engine.surfaces.selection import Mapper
from lexisgrid.errors import LexisGridError, check_choice, check_count, check_switch, warn
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import Grid
from lexisgrid.models.results import normal_quantile, stratum_names
from lexisgrid.models.surfaces.cells import overdispersed_note
from lexisgrid.models.surfaces.labelling import Outcome, labelled_fit, outcome_of
from lexisgrid.models.surfaces.layout import Layout
from lexisgrid.models.surfaces.stratum import Settings, StratumFit, default_criterion, fit_stratum
from lexisgrid.models.surfaces.study import Study, study_of
from lexisgrid.parallel import check_jobs, run_tasks
from lexisgrid.progress import progress_bar

MODELS = ("surface", "aci")
CRITERIA = ("ebic", "bic", "aic", "cv", "reml")


def fit(
    data: xr.Dataset | Records,
    penalty: Penalty | str = "adaptive",
    *,
    grid: Grid | None = None,
    by: str | Sequence[str] | None = None,
    graph: Graph | None = None,
    model: str = "surface",
    covariates: str | Sequence[str] | None = None,
    select: str | None = None,
    n: float | None = None,
    folds: int = 10,
    seed: int | None = 0,
    level: float = 0.95,
    overdispersion: bool = False,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the hazard in each cell, as a few constant segments or as a smooth surface.

    Age, period and cohort, and the dimensions of `graph`, are joined. Any other dimension
    is a stratum, which is fitted apart.

    Parameters
    ----------
    data : xarray.Dataset or Records
        A table of ``events`` and ``exposure``, or records.
    penalty : Penalty, "adaptive" or "ridge"
        `AdaptiveRidge` segments and `Ridge` smooths; with ``kappa=0`` both give raw rates.
    grid : Rectangles or Triangles, optional
        The cells in which records are tabulated, or to which a table is aggregated.
    by : str or sequence of str, optional
        For records, the columns that define strata or the nodes of `graph`.
    graph : Graph, optional
        Neighbours along a further dimension, or in place of those of the grid.
    model : {"surface", "aci"}
        With "aci" the log hazard is an effect of each axis (age and cohort, on triangles)
        plus an ``interaction``, and only that is penalised.
    covariates : str or sequence of str, optional
        Dimensions, or columns of records, whose levels share one surface and multiply it by
        a ``ratio``. The first level is the reference.
    select : {"ebic", "bic", "aic", "cv", "reml"}, optional
        What chooses κ. By default EBIC for segments and REML for `Ridge`.
    n : float, optional
        The sample size of BIC and EBIC: by default the people of records, or a table's events.
    folds, seed : int
        The number of folds of cross-validation, and the seed that draws them.
    level : float
        The level of the limits.
    overdispersion : bool
        Whether to estimate the counts' variance as a multiple of Poisson's, and to use it in
        the choice of κ and in the limits.
    n_jobs : int
        The number of workers, or -1 for all cores. They share the strata, or the folds if
        there is one stratum. The result does not depend on their number.
    progress : bool, optional
        Whether to show a progress bar; by default for long work at a terminal.

    Returns
    -------
    xarray.Dataset
        The table, with ``hazard``, ``hazard_lower``, ``hazard_upper``, ``log_hazard_se``,
        ``observed``, ``residual`` and, if segmented, ``segment``; ``edf``, ``deviance``,
        ``dispersion``, ``selected_kappa`` and ``converged``; and the criteria along ``kappa``.

    Examples
    --------
    >>> frame = lg.simulate(lambda age, cohort: np.where(age < 50, 0.01, 0.05), 2000)
    >>> records = lg.Records(frame, birth="birth", exit="exit", event="event")
    >>> grid = lg.Rectangles(age=range(0, 101, 10), cohort=range(1900, 2001, 10))
    >>> lg.fit(records, grid=grid).hazard.sel(age=[40, 50], cohort=1950).values.round(2)
    array([0.01, 0.05])
    """
    settings = checked_settings(penalty, model, select, n, level, folds, seed, overdispersion)
    study = study_of(data, settings.penalty, grid, by, graph, model, covariates)
    return fit_study(study, settings, n_jobs, progress)


def checked_settings(
    penalty: Penalty | str,
    model: str,
    select: str | None,
    n: float | None,
    level: float,
    folds: int,
    seed: int | None,
    overdispersion: bool,
) -> Settings:
    """The options that every stratum shares."""
    penalty = as_penalty(penalty)
    select = default_criterion(penalty) if select is None else select
    check_choice("select", select, CRITERIA)
    if select == "reml" and default_criterion(penalty) != "reml":
        raise LexisGridError("select='reml' serves Ridge only; use 'ebic', 'bic', 'aic' or 'cv'.")
    if n is not None and not (isinstance(n, Real) and 1 <= float(n) < np.inf):
        raise LexisGridError(f"n must be a sample size of at least 1; got {n!r}.")
    check_choice("model", model, MODELS)
    normal_quantile(level)
    check_count("folds", folds, 2)
    check_count("seed", 0 if seed is None else seed, 0)
    check_switch("overdispersion", overdispersion)
    return Settings(penalty, select, n, level, folds, seed, overdispersion)


def fit_study(study: Study, settings: Settings, n_jobs: int, progress: bool | None) -> xr.Dataset:
    """Fit every stratum, and warn of what they report."""
    check_jobs(n_jobs)
    layout, people = study.layout, study.people
    sizes = [float(part.events.sum()) for part in study.counts]
    parts: Sequence[Floats | None] = [None] * len(sizes)
    if people is not None:
        sizes = people.numbers()
        if settings.select == "cv":
            parts = list(people.ranked().counts(settings.folds, settings.seed))
    labels = stratum_names(study.table, layout.strata)
    tasks = list(zip(labels, study.counts, sizes, parts, strict=True))
    work = partial(_stratum, layout, settings)
    if len(tasks) > 1:
        done = run_tasks(work, tasks, n_jobs=n_jobs, progress=progress, label="Strata")
    else:
        with progress_bar("Fitting", progress) as bar:
            done = [work(tasks[0], bar.update, partial(run_tasks, n_jobs=n_jobs, progress=False))]
    for _, notes in done:
        for note in notes:
            warn(note)
    return labelled_fit(study.table, layout, settings, [outcome for outcome, _ in done])


def _stratum(
    layout: Layout,
    settings: Settings,
    task: tuple[str, Poisson, float, Floats | None],
    tick: Callable[[], object] = lambda: None,
    mapper: Mapper = map,
) -> tuple[Outcome, list[str]]:
    label, counts, size, parts = task
    with one_thread():
        found = fit_stratum(counts, layout, settings, size, parts, tick, mapper)
        outcome = outcome_of(layout, settings, counts, found)
    return outcome, list(_notes(label, counts, found, settings))


def _notes(label: str, counts: Poisson, found: StratumFit, settings: Settings) -> Iterator[str]:
    selection = found.selection
    if not counts.exposure.any():
        yield f"A stratum has no observed cells{label}, and so no estimate."
        return
    if not counts.events.any():
        yield (f"A stratum has no events{label}: its hazard is zero wherever it has an estimate.")
        return
    if ((found.effects.void >= 0) & (counts.exposure > 0)).any():
        yield (
            f"Some levels of {' or '.join(found.effects.column)} have no events{label}: the "
            "hazard is zero there, and their effects are NaN."
        )
    if not selection.estimate.converged:
        yield (f"The fit did not converge{label}, at kappa = {selection.kappa:.3g}; try another.")
    if selection.at_end:
        side = "smaller" if selection.kappa == min(selection.estimates) else "larger"
        yield (
            f"{settings.select.upper()} chose kappa = {selection.kappa:.3g}{label}, at an end of "
            f"the path: a {side} kappa may be better."
        )
    if found.overdispersed and not settings.overdispersion:
        yield overdispersed_note(found.pearson, label)
