"""The single years that stand out from the trend, such as those of a war or an epidemic."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Bools, Floats, indicator
from lexisgrid.engine.jumps.regions import Plane
from lexisgrid.engine.terms.sums import SumFit

# A year stands out at an age where it departs by this many of that age's usual departures.
UNUSUAL = 4.0
# Nobody would call a smaller departure of the log rate a shock.
LEAST_SHOCK = 0.05
# The shock extends over the adjoining ages that depart by at least this share of that.
SHARE_OF_PEAK = 1 / 3


def robust_spread(departures: Floats) -> float:
    """The standard deviation around zero that their median size implies for normal values."""
    return 1.4826 * float(np.median(np.abs(departures))) if departures.size else 0.0


def outstanding_years(fit: SumFit, yearly: Sequence[int], plane: Plane) -> tuple[Bools, Floats]:
    """A row of cells for each shock, and a column that takes the coefficients to its log ratio.

    A year's departure is the sum of the terms numbered `yearly`. The log ratio is its mean over
    the shock's cells, weighted by their expected events.
    """
    model, theta = fit.model, fit.point.theta
    if not yearly:
        return np.zeros((0, plane.size), bool), np.zeros((theta.size, 0))
    cells = model.problem.observations
    chosen, variance = np.zeros(theta.size), np.zeros(cells)
    for place in yearly:
        chosen[model.places[place][0]] = 1
        variance += fit.effect(place, model.terms[place].design)[1]
    design = model.problem.rows[:cells] @ sparse.diags_array(chosen)
    expected = model.likelihood.expected(fit.predictor)

    period = plane.levels["period"]
    age = plane.levels.get("age", np.zeros_like(period))
    shape = int(age.max()) + 1, int(period.max()) + 1
    square = np.ravel_multi_index((age, period), shape)
    pooling = indicator(square[plane.cell], shape[0] * shape[1]).T
    weight = pooling @ expected
    departure, variance = (
        (pooling @ (expected * values) / np.maximum(weight, 1e-300)).reshape(shape)
        for values in (design @ theta, variance)
    )
    seen = (weight > 0).reshape(shape)
    usual = np.array([robust_spread(row[own]) for row, own in zip(departure, seen, strict=True)])
    spread = np.sqrt(usual[:, None] ** 2 + variance)
    unusual = np.abs(departure) > np.maximum(UNUSUAL * spread, LEAST_SHOCK)

    regions = []
    for year in np.flatnonzero(unusual.any(axis=0)):
        own = departure[:, year]
        peak = int(
            np.argmax(np.where(unusual[:, year], np.abs(own) / spread[:, year].clip(1e-9), 0))
        )
        reached = (own / own[peak] > SHARE_OF_PEAK) | ~seen[:, year]
        run = np.cumsum(~reached)
        regions.append((period == year) & (reached & (run == run[peak]))[age] & plane.observed)
    inside = np.reshape(regions, (len(regions), plane.size)).astype(bool)
    weights = inside[:, plane.cell] * expected
    return inside, design.T @ (weights / weights.sum(axis=1, keepdims=True)).T
