"""`bootstrap`: the ensemble of fits to resampled data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lexisgrid.data.metadata import adds_metadata
from lexisgrid.data.records import Records
from lexisgrid.engine.algebra.cholesky import one_thread
from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.censoring import IntervalCensored
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.penalties import Penalty
from lexisgrid.errors import LexisGridError, check_count, listing, warn
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import Grid
from lexisgrid.limits import check_draws
from lexisgrid.models.surfaces.ensemble import DRAWN, Draw, labelled_ensemble
from lexisgrid.models.surfaces.fit import fit_study
from lexisgrid.models.surfaces.labelling import fit_variables
from lexisgrid.models.surfaces.layout import Layout
from lexisgrid.models.surfaces.people import People
from lexisgrid.models.surfaces.settings import Settings, checked_settings
from lexisgrid.models.surfaces.stratum_fit import fit_stratum
from lexisgrid.models.surfaces.study import study_of
from lexisgrid.models.surfaces.terms import Term
from lexisgrid.parallel import run_tasks


@adds_metadata
def bootstrap(
    data: xr.Dataset | Records,
    penalty: Penalty | str = "adaptive",
    *,
    draws: int = 200,
    grid: Grid | None = None,
    by: str | Sequence[str] | None = None,
    graph: Graph | None = None,
    model: str = "surface",
    terms: Sequence[Term] | None = None,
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
    """Fit resampled data many times, for a median surface whose limits allow for its borders.

    Records are resampled by person, and a table's events are drawn as Poisson counts with the
    observed means. With ``model="jumps"``, whose noise would take such counts for overdispersed,
    both are drawn with the fitted means. κ is chosen anew in each draw. The options not listed are
    those of `fit`.

    Parameters
    ----------
    data : xarray.Dataset or Records
    penalty : Penalty, "adaptive" or "ridge"
    draws : int
        The number of resamples.
    seed : int or None
        A draw depends on the seed and on its own number only.
    level : float
        The share of the draws that lies between the limits.
    overdispersion : bool
        Also draws the counts with the estimated dispersion, from records too.
    n_jobs : int
        The number of workers, or -1 for all cores. Within
        ``joblib.parallel_config(backend="dask")`` the draws run on the cluster.
    progress : bool, optional
        Whether to show a progress bar; by default at a terminal.

    Returns
    -------
    xarray.Dataset
        The table with the median ``hazard``, ``hazard_lower``, ``hazard_upper`` and
        ``observed``; ``hazard_draws`` on the dimension ``draw``, and likewise any effects,
        ``edf``, ``selected_kappa`` and ``converged``. For segments, ``cut_frequency`` on ``edge``
        is the share of draws with a border there. For jumps,
        ``jump_frequency`` is the share of draws in which each cell lies in one. A draw that failed
        is NaN, with its reason in ``failure``.

    Examples
    --------
    >>> frame = pd.DataFrame({"age": [0, 5, 10], "events": [10, 12, 90], "exposure": 1000})
    >>> ensemble = lg.bootstrap(lg.from_counts(frame, age="age"), draws=20)
    >>> ensemble.hazard.values.round(2)
    array([0.01, 0.01, 0.09])
    >>> ensemble.to_age.values, ensemble.cut_frequency.values.round()
    (array([ 5, 10]), array([0., 1.]))
    """
    settings = checked_settings(
        penalty=penalty,
        graph=graph,
        model=model,
        terms=terms,
        select=select,
        n=n,
        level=level,
        folds=folds,
        seed=seed,
        overdispersion=overdispersion,
    )
    check_count("draws", draws, 2)
    study = study_of(data, settings, grid, by, covariates)
    check_draws(draws, study.table.events.size)
    original = fit_study(study, settings, n_jobs, progress)
    resampler: _Resampler = _Resampler(
        study.layout,
        settings,
        study.counts,
        None if overdispersion or study.people is None else study.people.ranked(),
        None if study.people is None else study.people.numbers(),
        original.dispersion.transpose(*study.layout.strata).values.ravel(),
    )
    if settings.model == "jumps":
        resampler = _FromFittedMeans.like(resampler, original)
    seeds = np.random.SeedSequence(seed).spawn(draws)
    done = run_tasks(resampler, seeds, n_jobs=n_jobs, progress=progress, label="Draws")
    _report(done)
    result = labelled_ensemble(original, study.layout, done)
    return result if seed is None else result.assign_attrs(seed=seed)


@dataclass(frozen=True)
class _Resampler:
    """All that a worker needs for a draw. `sizes` are the people of each stratum, if known."""

    layout: Layout
    settings: Settings
    counts: list[Poisson]
    people: People | None
    sizes: list[float] | None
    dispersion: Floats

    def __call__(self, seed: np.random.SeedSequence) -> Draw:
        try:
            with one_thread():
                return self._fit(np.random.default_rng(seed))
        except Exception as error:  # a user's penalty may raise anything, and costs one draw
            return Draw([], [], False, f"{type(error).__name__}: {error}")

    def _fit(self, rng: np.random.Generator) -> Draw:
        settings = replace(self.settings, seed=int(rng.integers(2**32)))
        links, each, cuts, at_end = self.layout.links, [], [], False
        for counts, size, fold_counts, censored in self._resample(rng, settings):
            found = fit_stratum(counts, self.layout, settings, size, fold_counts, censored=censored)
            variables = fit_variables(self.layout, counts, found)
            each.append({name: variables[name] for name in variables if DRAWN.fullmatch(name)})
            at_end |= found.estimated.selection.at_end
            if isinstance(links, Edges) and not self.layout.is_sum:
                segment = variables["segment"][1]
                cuts.append(segment[links.head] != segment[links.tail])
        return Draw(each, cuts, at_end, "")

    def _resample(
        self, rng: np.random.Generator, settings: Settings
    ) -> list[tuple[Poisson, float, Floats | None, Sequence[IntervalCensored]]]:
        """Each stratum's counts, sample size, folds if they are people's, and any intervals."""
        if self.people is not None:
            people, sizes = self.people.resampled(rng)
            cv = settings.select == "cv"
            folds = settings.folds if cv else 1
            strata, exact = (
                people.counts(folds, settings.seed),
                people.censored(folds, settings.seed),
            )
            return [
                (Poisson(*fold_counts.sum(axis=1)), size, fold_counts if cv else None, censored)
                for fold_counts, size, censored in zip(strata, sizes, exact, strict=True)
            ]
        drawn = []
        for counts, dispersion in zip(self.counts, self.dispersion, strict=True):
            mean, extra = counts.events, dispersion - 1
            events = rng.poisson(rng.gamma(mean / extra, extra) if extra > 0 else mean)
            drawn.append(Poisson(events.astype(np.float64), counts.exposure))
        sizes = self.sizes or [float(counts.events.sum()) for counts in drawn]
        return [(counts, size, None, ()) for counts, size in zip(drawn, sizes, strict=True)]


@dataclass(frozen=True)
class _FromFittedMeans(_Resampler):
    """Draws for ``model="jumps"``. The arrays have a row for each stratum.

    Each draw takes the cells' noise from its posterior distribution, and keeps that in place of
    its own estimate, which would be shrunk a second time.
    """

    hazard: Floats
    noise: Floats
    noise_se: Floats

    @classmethod
    def like(cls, resampler: _Resampler, fit: xr.Dataset) -> "_FromFittedMeans":
        layout = resampler.layout
        arrays = {"hazard": "hazard", "noise": "noise_effect", "noise_se": "noise_effect_se"}
        by_stratum = {
            field: fit.get(name, xr.zeros_like(fit.hazard))
            .fillna(0)
            .transpose(*layout.strata, *layout.dims)
            .values.reshape(-1, layout.size)
            for field, name in arrays.items()
        }
        fields: dict[str, Any] = vars(resampler) | by_stratum
        return cls(**fields)

    def _fit(self, rng: np.random.Generator) -> Draw:
        layout, each = self.layout, []
        for place, given in enumerate(self.counts):
            change = self.noise_se[place] * rng.normal(size=layout.size)
            events = rng.poisson(given.exposure * self.hazard[place] * np.exp(change))
            counts = Poisson(events.astype(np.float64), given.exposure)
            found = fit_stratum(counts, layout, self.settings, float(events.sum()), None)
            variables = fit_variables(layout, counts, found)
            if "noise_effect" in variables:
                noise, refitted = self.noise[place] + change, variables["noise_effect"][1]
                variables["hazard"] = layout.dims, variables["hazard"][1] * np.exp(noise - refitted)
                variables["noise_effect"] = layout.dims, noise
            each.append({name: variables[name] for name in variables if DRAWN.fullmatch(name)})
        return Draw(each, [], False, "")


def _report(done: Sequence[Draw]) -> None:
    failed = [number for number, draw in enumerate(done) if draw.failure]
    if len(failed) == len(done):
        raise LexisGridError(f"Every draw failed, the first with {done[0].failure}")
    if failed:
        warn(
            f"{len(failed)} of {len(done)} draws failed and are NaN (draw {listing(failed)}), so "
            f"the limits may be too narrow. The first failed with {done[failed[0]].failure}"
        )
    if stuck := sum(not all(part["converged"][1] for part in draw.strata) for draw in done):
        warn(f"{stuck} of {len(done)} draws did not converge; see converged_draws.")
    if at_end := sum(draw.at_end for draw in done):
        warn(f"{at_end} of {len(done)} draws chose a kappa at an end of the path.")
