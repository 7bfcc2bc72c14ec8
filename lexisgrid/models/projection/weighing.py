"""The projection of one stratum by several rules, weighed by what its own counts show."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.special import kl_div

from lexisgrid.engine.arrays import Floats
from lexisgrid.models.projection.changes import Changes
from lexisgrid.models.projection.continuation import Continuation, SuddenChanges, damped
from lexisgrid.models.projection.history import Counts, has_trend
from lexisgrid.models.projection.plan import Plan
from lexisgrid.models.projection.rules import RISE_DAMPING, Rule
from lexisgrid.models.projection.spread import (
    REFERENCE_YEARS,
    Spread,
    noise_by_age,
    turn_by_age,
)
from lexisgrid.models.projection.trend_model import TrendFit
from lexisgrid.models.projection.usual_decline import is_mortality, usual_slopes

# Earlier origins lie so many years apart, reach back so many, and leave so many to fit.
ORIGIN_SPACING, ORIGIN_REACH, FEWEST_BEFORE = 2, 20, 6
# A rule's weight is its prior weight over this power of its deviance from the earlier origins.
SHARPNESS = 2.0
# A table's size is its yearly events in so many last years, as a multiple of this number.
SIZE_YEARS, USUAL_EVENTS = 5, 3000
# An age with so many events has half a say in the slope that the ages come to share.
HALF_SAY = 100


@dataclass(frozen=True)
class Centre:
    """A projected log hazard by age and period, and the sudden changes that it has allowed for."""

    log_hazard: Floats
    changes: SuddenChanges


@dataclass(frozen=True)
class Weighed:
    """The mean of the rules' projections, with their `weights` and its `spread`.

    `origins` counts the earlier projections whose errors set both. `damping` is the one that comes
    nearest to the rules.
    """

    centre: Centre
    spread: Spread
    weights: Floats
    damping: float
    origins: int
    converged: bool


def weigh(plan: Plan, counts: Counts, known: list[Floats]) -> Weighed:
    """Find the sudden changes, fit each rule's terms, and try each rule from earlier origins."""
    continuation = plan.continuation
    ages, width, future = continuation.ages, continuation.width, continuation.future
    recent, checked = counts.periods(slice(-continuation.past, None)), ceil(REFERENCE_YEARS / width)
    changes = Changes.find(plan.search, recent, known, continuation)
    fits = {name: TrendFit(terms, counts, changes) for name, terms in plan.terms.items()}
    say = recent.events.sum(axis=1) / (recent.events.sum(axis=1) + HALF_SAY)
    surface, shares = fits["surface"], say / say.sum()
    rises = shares @ surface.slopes > 0
    rules = [replace(x, damping=RISE_DAMPING) if x.settle and rises else x for x in plan.rules]

    def ahead(rule: Rule, periods: int) -> Continuation:
        """The rule's way into the future."""
        return replace(
            continuation,
            future=periods,
            damping=rule.damping,
            age_shares=shares if rule.settle else None,
            long_term=usual_slopes(ages) if rule.mortality else 0.0,
        )

    origins = _earlier_origins(counts, continuation)
    after = [counts.periods(slice(origin, origin + checked)) for origin in origins]
    earlier = np.zeros((len(origins), len(rules), ages.size, checked))
    for name, fit in fits.items():
        own = [place for place, rule in enumerate(rules) if rule.terms == name]
        aheads = [ahead(rules[place], checked) for place in own]
        for log_hazards, projected in zip(earlier, fit.earlier(origins, aheads), strict=True):
            log_hazards[own] = projected + [x.long_term_change for x in aheads]
    weights = _weights(plan, recent, earlier, after)

    periods = max(future, checked)
    matrices = [fits[rule.terms].matrix(ahead(rule, periods)) for rule in rules]
    each = [x @ fits[rule.terms].point.theta for x, rule in zip(matrices, rules, strict=True)]
    log_hazard = (weights @ np.array(each)).reshape(ages.size, periods)
    log_hazard += np.tensordot(weights, [ahead(x, periods).long_term_change for x in rules], 1)

    # The surface is the freest of the terms, so its errors stand for those of all rules.
    own = [place for place, rule in enumerate(rules) if rule.terms == "surface"]
    mean = sum(weights[place] / weights[own].sum() * matrices[place] for place in own)
    estimation = surface.errors(mean).reshape(-1, ages.size, periods)
    noise = noise_by_age(ages, recent.events, surface.expected)
    explained = (estimation[..., :checked] ** 2).sum(axis=0) + noise[:, None] ** 2
    errors = [
        (seen.events, _expected(np.tensordot(weights, log_hazards, 1), seen))
        for log_hazards, seen in zip(earlier, after, strict=True)
    ]
    spacing, explained = width * _stride(width), explained + surface.shock_variance
    spread = Spread(
        ages=ages,
        years_ahead=continuation.years_ahead,
        estimation=estimation[..., :future],
        turn=turn_by_age(
            ages, width, spacing, explained, errors, of_mortality=is_mortality(recent, ages)
        ),
        shock_variance=surface.shock_variance,
        noise=noise,
    )
    centre = Centre(log_hazard[:, :future], changes.in_the_last_period(surface.log_ratios))
    converged = all(fit.point.converged for fit in fits.values())
    return Weighed(centre, spread, weights, _damping(rules, weights), len(origins), converged)


def _damping(rules: list[Rule], weights: Floats) -> float:
    """The one damping that adds as much of a slope in ten years as the weighed rules do."""
    years, candidates = np.array([REFERENCE_YEARS]), np.linspace(0, 1, 101)
    added = weights @ [damped(years, rule.damping)[0] for rule in rules]
    return float(np.interp(added, [damped(years, x)[0] for x in candidates], candidates))


def _weights(plan: Plan, recent: Counts, earlier: Floats, after: list[Counts]) -> Floats:
    """odds * size^power / deviance^SHARPNESS for each rule, scaled to add up to 1."""
    width = plan.continuation.width
    last = recent.periods(slice(-ceil(SIZE_YEARS / width), None)).events.sum(axis=0)
    size = (last.mean() / width + 1) / USUAL_EVENTS
    deviance = np.ones(len(plan.rules))
    for log_hazards, seen in zip(earlier, after, strict=True):
        deviance += 2 * kl_div(seen.events, _expected(log_hazards, seen)).sum(axis=(1, 2))
    prior = np.array([rule.odds * size**rule.power for rule in plan.rules])
    of_mortality = np.array([rule.mortality for rule in plan.rules])
    prior[of_mortality] *= prior[~of_mortality].sum() * is_mortality(recent, plan.continuation.ages)
    weights = prior * (deviance.min() / deviance) ** SHARPNESS
    return np.asarray(weights / weights.sum())


def _expected(log_hazard: Floats, seen: Counts) -> Floats:
    """The events that were projected for these counts. A rate that ran away is kept finite."""
    return np.asarray(np.exp(log_hazard[..., : seen.events.shape[1]].clip(-50, 50)) * seen.exposure)


def _earlier_origins(counts: Counts, continuation: Continuation) -> list[int]:
    """Their places among the periods, the latest first."""
    total, width = counts.events.shape[1], continuation.width
    first = max(total - round(ORIGIN_REACH / width), ceil(FEWEST_BEFORE / width), 2)
    return [
        origin
        for origin in range(total - _stride(width), first - 1, -_stride(width))
        if has_trend(counts.periods(slice(max(origin - continuation.past, 0), origin)))
    ]


def _stride(width: float) -> int:
    return max(round(ORIGIN_SPACING / width), 1)
