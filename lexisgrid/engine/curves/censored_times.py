"""The likelihood of exact, right-censored and interval-censored times, with late entry."""

import numpy as np

from lexisgrid.engine.arrays import Bools, Floats, Ints
from lexisgrid.engine.curves.proportional_hazard import Curve, CurveOnSpells


class CensoredTimes:
    """People free of the event from entry to `left`; any event fell in (left, right], or at it."""

    def __init__(
        self,
        people: Ints,
        curve: Curve,
        covariates: Floats,
        times: tuple[Floats, Floats, Floats],
        event: Bools,
    ) -> None:
        entry, left, right = (column[people] for column in times)
        covariates, event = covariates[people], event[people]
        self.people, self.positions = people, curve.positions
        self.free = CurveOnSpells(curve, covariates, entry, left, event & (right == left))
        self.unseen = rows = np.flatnonzero(event & (right > left))
        self.gaps = CurveOnSpells(curve, covariates[rows], left[rows], right[rows], ~event[rows])

    def logs(self, theta: Floats) -> Floats:
        logs = self.free.logs(theta)
        logs[self.unseen] += np.log(-np.expm1(self.gaps.logs(theta)))
        return logs

    def derivatives(self, theta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        scores, hessian = self.free.derivatives(theta, counts)
        # For the log survival s across a gap, log(1 − eˢ) has the derivatives −odds and
        # −odds (1 + odds), with the odds of surviving it.
        odds, counts = 1 / np.expm1(-self.gaps.logs(theta)), counts[self.unseen]
        slopes, curvature = self.gaps.derivatives(theta, -odds * counts)
        scores[:, self.unseen] -= odds * slopes
        return scores, hessian + curvature - slopes * (counts * odds * (1 + odds)) @ slopes.T
