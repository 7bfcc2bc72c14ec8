"""A sum of terms with regions that jump: the search and REML in turn."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.jumps.regions import Region
from lexisgrid.engine.jumps.stages import Stage, Terms
from lexisgrid.engine.terms.sums import SumFit

MAX_JUMPS, MAX_ROUNDS = 30, 6
# Without heavy tails, a war or an epidemic would be cut into many regions. So few are sought then.
MOST_WITHOUT_TAILS = 2
# With fewer regions than this, the search spends refits on so many of its near misses.
FEW_REGIONS, NEAR_MISSES = 5, 2
# With more, it goes on only while a round raises the log marginal likelihood by this much.
WORTH_ANOTHER_ROUND = 10.0
# A smaller gain than this may come from REML's further steps alone.
LEAST_GAIN = 0.1
# A term is needed if its log κ has this much information, which is a standard error of about 0.8.
NEEDED = 1.5
# It is also needed for one effect whose z² exceeds the largest that chance would give by this much.
OUTLYING = 8.0
# From this κ, heavy tails can still free such an effect.
KAPPA_FOR_OUTLIERS = 1e4


@dataclass(frozen=True)
class JumpFit:
    """The fit of the terms numbered `kept`, followed by one of the regions if there are any."""

    fit: SumFit
    kept: list[int]
    regions: list[Region]
    evidence: Floats


def fit_jumps(given: Terms, optional: Collection[int]) -> JumpFit:
    """Fit the terms with the regions that the data support.

    Heavy tails can take the border of a jump for a string of outliers, so the search starts without
    them. The terms numbered `optional` are then left out if the data do not need them.
    """
    stage = given.fit([], tails=False)
    stage = _searched(_with_wide_regions(stage), MOST_WITHOUT_TAILS, tails=False)
    stage = stage.settled(tails=True)
    stage, kept = _without_needless(stage, optional)
    stage = _searched(_without_failing(stage)[0], MAX_JUMPS, tails=True)
    stage, evidence = _without_failing(stage.settled(tails=True, finely=True), finely=True)
    return JumpFit(stage.model.finish(stage.point), kept, stage.regions, evidence)


def _without_failing(stage: Stage, *, finely: bool = False) -> tuple[Stage, Floats]:
    """The fit without the regions that break a rule, even if they raise its marginal likelihood.

    It comes with the evidence for each region that is left.
    """
    while stage.regions:
        search = stage.search()
        search.drop_failing()
        if search.regions == stage.regions:
            return stage, search.evidence()
        stage = stage.with_regions(search.regions, tails=True).settled(tails=True, finely=finely)
    return stage, np.empty(0)


def _with_wide_regions(stage: Stage) -> Stage:
    """A surface that has bent to a wide jump leaves only its border to be seen, in pieces.

    So such regions are sought under a stiffer surface, one at a time.
    """
    while len(stage.regions) < MOST_WITHOUT_TAILS:
        stiff = stage.stiffened()
        search = stiff.search()
        search.revise(len(stage.regions) + 1, cohort_steps=False)
        if len(search.regions) <= len(stage.regions):
            break
        # The region is worth a refit if it nearly repays the stiffness, or shows without it too.
        pays = search.evidence()[-1] > 0.5 * (stiff.score - stage.score)
        if not pays and stage.search().evidence(search.regions).min() < 0:
            break
        start = stiff if pays else stage
        trial = start.with_regions(search.regions, tails=False)
        if trial.score >= stage.score:
            break
        stage = trial
    return stage


def _searched(stage: Stage, most: int, *, tails: bool) -> Stage:
    """Revise the regions and refit, for as long as the marginal likelihood rises."""
    for _ in range(MAX_ROUNDS):
        search = stage.search()
        # Without heavy tails, an odd cohort such as that of 1919 would pass for a step.
        search.revise(most, cohort_steps=tails)
        proposals, few = [search.regions], len(stage.regions) < FEW_REGIONS
        if set(search.regions) == set(stage.regions):
            missed = search.near_misses()[:NEAR_MISSES] if tails and few else []
            proposals = [[*stage.regions, region] for region in missed]
        trials = (stage.with_regions(x, tails=tails) for x in proposals)
        better = next((trial for trial in trials if trial.score < stage.score - LEAST_GAIN), None)
        if better is None:
            break
        stage, gained = better, stage.score - better.score
        if gained < WORTH_ANOTHER_ROUND and len(stage.regions) >= FEW_REGIONS:
            break
    return stage


def _without_needless(stage: Stage, optional: Collection[int]) -> tuple[Stage, list[int]]:
    """The fit without the optional terms that the data do not need, and the others' numbers."""
    point, states, kept = stage.point, stage.model.states(stage.point), []
    for place, term in enumerate(stage.terms.each):
        _, axes, rows = stage.model.places[place]
        if place in optional and point.information[axes, axes].sum() < NEEDED:
            by_chance = 2 * np.log(term.differences)
            if not (term.heavy_tails and point.squared_scores[rows].max() > by_chance + OUTLYING):
                continue
            kappa = np.minimum(states[place].kappa, KAPPA_FOR_OUTLIERS)
            states[place] = replace(states[place], kappa=kappa)
        kept.append(place)
    starts = [states[place] for place in kept]
    fewer = stage.terms.only(kept)
    return fewer.fit(stage.regions, starts, stage.log_ratios, tails=True), kept
