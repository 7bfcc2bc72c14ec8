"""The choice of κ along a path."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lexisgrid.engine.algebra.cholesky import one_thread
from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.likelihoods import Likelihood
from lexisgrid.engine.penalties import Penalty
from lexisgrid.engine.surfaces.criteria import INFORMATION_CRITERIA, Criteria
from lexisgrid.engine.surfaces.fusion_path import FusionPath
from lexisgrid.engine.surfaces.smoothing import SmoothPath
from lexisgrid.engine.surfaces.surface import Estimate, Surface

# Scores this close are a tie, which the larger κ wins.
TIE = 1e-6
# A path reaches at most this many doublings below and above its first κ.
LOWEST, HIGHEST = -30, 60
# Refinement is tried from this far below the best unrefined κ to this far above it: finer
# models offer it more borders to keep, and it often ends best from one of them.
WINDOW = (0.1, 3.0)
# Folds take this many values of κ at a time, so that they seldom travel between processes.
BATCH = 4

Path = FusionPath | SmoothPath
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`, but perhaps on other workers."""
Fold = tuple[Likelihood, Likelihood]
"""The likelihoods of a training part and of the part held out."""


@dataclass
class Selection:
    """The models tried, by κ, with the scores that chose among them."""

    kappa: float
    estimates: dict[float, Estimate]
    scores: dict[float, float] = field(default_factory=dict)
    refined: set[float] = field(default_factory=set)
    at_end: bool = False  # a κ beyond the path might do better
    by_axis: Floats | None = None  # if each axis has its own κ, whose geometric mean is `kappa`

    @property
    def estimate(self) -> Estimate:
        """The chosen model."""
        return self.estimates[self.kappa]


def select_kappa(
    surface: Surface,
    penalty: Penalty,
    candidates: Sequence[float] | None,
    select: str,
    criteria: Criteria,
    folds: Sequence[Fold] = (),
    tick: Callable[[], object] = lambda: None,
    mapper: Mapper = map,
) -> Selection:
    """Fit the candidates, or a path found from the data, and choose by the criterion `select`.

    `tick` is called after each fit, and `mapper` runs the folds.
    """
    if select == "reml" and candidates is None and surface.links.weight.size:
        by_axis, score, estimate = SmoothPath(surface, penalty).by_reml(tick)
        kappa = float(np.exp(np.log(by_axis).mean()))
        several = by_axis if by_axis.size > 1 else None
        return Selection(kappa, {kappa: estimate}, {kappa: score}, by_axis=several)
    search = _Search(surface, penalty, select, criteria, folds, tick, mapper)
    if candidates is None and surface.links.weight.size:
        return search.automatic()
    return search.among(sorted(candidates or [1.0]))


class _Search:
    def __init__(
        self,
        surface: Surface,
        penalty: Penalty,
        select: str,
        criteria: Criteria,
        folds: Sequence[Fold],
        tick: Callable[[], object],
        mapper: Mapper,
    ) -> None:
        self.select, self.criteria, self.tick, self.mapper = select, criteria, tick, mapper
        # Cross-validation must be free to choose a fine model, so AIC, its limit, does the merging.
        merging = select if select in INFORMATION_CRITERIA else "aic"

        def path(likelihood: Likelihood) -> Path:
            part = replace(surface, likelihood=likelihood)
            if penalty.fuses:
                return FusionPath(part, penalty, partial(criteria.price, merging))
            return SmoothPath(part, penalty)

        self.path = path(surface.likelihood)
        self.folds = [(path(training), held_out) for training, held_out in folds]
        self.refines = self.path.refines
        self.found = Selection(0.0, {})

    def among(self, candidates: Sequence[float]) -> Selection:
        self._try(candidates)
        self._refine_window(candidates)
        return self._finish()

    def automatic(self) -> Selection:
        """Double κ until the model stops changing, reach lower if needed, then bisect."""
        first = round(np.log2(self.path.first_kappa()))
        scores, power = self.found.scores, first - 1
        stride, exhausted = 1, False
        while power < first + HIGHEST and not exhausted:
            batch: list[float] = []
            while len(batch) < (BATCH if self.folds else 1) and not exhausted:
                power += stride
                batch.append(2.0**power)
                self.path.at(2.0**power)
                exhausted = self.path.exhausted(2.0**power)
            self._try(batch)
            stride = 1 if 2.0**power < 4 * self._best() else 2
        power = first
        while self._best() == 2.0**power and power > first + LOWEST:
            power -= 1
            self._try([2.0**power])
        halves = np.arange(2 * power + 1, 2 * np.log2(max(scores)) + 1) / 2
        self._refine_window([2.0**half for half in halves.tolist()] if self.refines else [])
        for step in (0.25,) if self.refines else (0.5, 0.25, 0.125):
            best = self._best()
            sides = (2.0 ** (round(8 * np.log2(best)) / 8 + side) for side in (-step, step))
            self._try([k for k in sides if min(scores) < k < max(scores)], refine=True)
        return self._finish()

    def _refine_window(self, kappas: Sequence[float]) -> None:
        best = self._best()
        self._try([k for k in kappas if WINDOW[0] * best <= k <= WINDOW[1] * best], refine=True)

    def _finish(self) -> Selection:
        found = self.found
        while self.refines and self._best() not in found.refined:
            self._try([self._best()], refine=True)
        while isinstance(self.path, FusionPath):  # finishing a model may cost it a narrow lead
            best = self._best()
            if found.estimates[best] is self.path.finished(best):
                break
            found.estimates[best] = self.path.finished(best)
            if not self.folds:
                found.scores[best] = self._score(best, found.estimates[best])
        found.kappa = self._best()
        lowest, highest = min(found.scores), max(found.scores)
        at_top = found.kappa == highest and not self.path.exhausted(highest)
        found.at_end = lowest < highest and (at_top or found.kappa == lowest > 0)
        return found

    def _best(self) -> float:
        least = min(self.found.scores.values())
        return max(kappa for kappa, score in self.found.scores.items() if score <= least + TIE)

    def _try(self, kappas: Sequence[float], refine: bool = False) -> None:
        found, refine = self.found, self.refines and (refine or self.select == "cv")
        kappas = [k for k in kappas if k not in (found.refined if refine else found.scores)]
        for kappa in kappas:
            found.estimates[kappa] = self.path.refined(kappa) if refine else self.path.at(kappa)
            if not self.folds:
                found.scores[kappa] = self._score(kappa, found.estimates[kappa])
            self.tick()
        found.refined.update(kappas if refine else ())
        if self.folds and kappas:
            done = list(self.mapper(partial(_held_out, kappas), self.folds))
            self.folds = [fold for fold, _ in done]
            held_out = np.sum([nll for _, nll in done], axis=0)
            found.scores.update(zip(kappas, held_out.tolist(), strict=True))

    def _score(self, kappa: float, estimate: Estimate) -> float:
        if self.select == "reml":
            assert isinstance(self.path, SmoothPath)
            if not kappa or not self.path.surface.links.weight.size:
                return np.inf
            return self.path.reml(kappa)
        price = self.criteria.price(self.select, estimate.dimension, estimate.effects)
        return 2 * estimate.nll + price


def _held_out(
    kappas: Sequence[float], fold: tuple[Path, Likelihood]
) -> tuple[tuple[Path, Likelihood], Floats]:
    """The fold, whose path has advanced, and its held-out nll at each κ."""
    path, held_out = fold
    with one_thread():
        nll = [held_out.nll(path.surface.predictor(path.trained(kappa))) for kappa in kappas]
    return fold, np.array(nll)
