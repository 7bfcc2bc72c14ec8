"""The ways in which a change can run over time, and what it costs to describe each."""

from dataclasses import astuple, dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from lexisgrid.engine.arrays import Bools, Floats, Ints

# A gradual onset takes at most so many years.
LONGEST_ONSET, LONGEST_EPISODE = 12, 25
# A step or a turn has at least so many periods before it, and after its onset.
LEAST_SIDE = 2
# A turn's log ratio is what its change of slope adds up to in so many periods.
TURN_PERIODS = 10


class ChangeKind(IntEnum):
    """A shock lasts one period, a step stays, and an episode ends. A turn changes the slope."""

    SHOCK = 0
    STEP = 1
    GRADUAL_STEP = 2
    EPISODE = 3
    TURN = 4


# Minus the log of the prior odds that a table has a change of each kind in a given band of ages.
# They keep false jumps below one table in 20 if the years follow a random walk of up to 3%.
KIND_COSTS = np.array([3.8, 4.2, 3.8, 5.0, 2.5])
# A shorter series tells its roughness less well, so its changes pay as if it had so many periods.
FEWEST_PAID_FOR = 60


@dataclass(frozen=True)
class Timing:
    """A change that rises in `onset` equal steps from the period `start`, and is over at `end`."""

    kind: ChangeKind
    start: int
    onset: int
    end: int

    def shape(self, periods: int) -> Floats:
        """The share of its log ratio that the change has reached in each period."""
        time = np.arange(periods)
        rising = np.maximum(time - self.start + 1, 0) / self.onset
        return (rising if self.kind == ChangeKind.TURN else np.minimum(rising, 1)) * (
            time < self.end
        )


class Timings:
    """All timings on so many periods, with the `cost` of each: minus the log of its prior odds.

    Within a kind all starts are alike, and short onsets and episodes are likelier than long ones.
    """

    def __init__(self, periods: int, longest_onset: int) -> None:
        starts = range(LEAST_SIDE, periods - LEAST_SIDE + 1)
        onsets, lengths = range(2, longest_onset + 1), range(2, LONGEST_EPISODE + 1)
        self.periods, self.each = (
            periods,
            [
                *(Timing(ChangeKind.SHOCK, t, 1, t + 1) for t in range(periods)),
                *(Timing(ChangeKind.STEP, t, 1, periods) for t in starts),
                *(
                    Timing(ChangeKind.GRADUAL_STEP, t, onset, periods)
                    for t in starts
                    for onset in onsets
                    if t - 1 in starts and t + onset in starts
                ),
                *(
                    Timing(ChangeKind.EPISODE, t, 1, t + n)
                    for t in starts
                    for n in lengths
                    if t + n in starts
                ),
                *(Timing(ChangeKind.TURN, t, TURN_PERIODS, periods) for t in starts),
            ],
        )
        self.kind, self.start, self.onset, self.end = np.array([astuple(x) for x in self.each]).T
        onset, end = self.onset, self.end
        self.number = {timing: number for number, timing in enumerate(self.each)}
        self.is_turn: Bools = self.kind == ChangeKind.TURN
        self.lasts: Bools = ~self.is_turn & (self.kind != ChangeKind.SHOCK)
        prior = 1 / np.where(self.kind == ChangeKind.EPISODE, end - self.start, onset)
        self.cost: Floats = KIND_COSTS[self.kind] - np.log(
            prior / np.bincount(self.kind, prior)[self.kind]
        )
        self.cost += np.log(max(FEWEST_PAID_FOR / periods, 1))
        # Each shape is a multiple of the difference between two steps, or between two hinges.
        since = np.subtract.outer(np.arange(periods), np.arange(periods + 1)) + 1.0
        self._basis = np.hstack([since.clip(0, 1), since.clip(0)])
        hinged = onset > 1
        last = np.where(self.kind == ChangeKind.GRADUAL_STEP, self.start + onset, end)
        self._ends = self.start + hinged * (periods + 1), last + hinged * (periods + 1)
        self._scale = 1 / onset

    def shapes(self, chosen: Ints) -> Floats:
        """Those of some timings, as columns."""
        first, last = (self._basis[:, end[chosen]] for end in self._ends)
        return np.asarray((first - last) * self._scale[chosen])

    def near(self, timing: Timing) -> Bools:
        """Which timings begin, or end, within a period of this one's onset."""
        first, last = timing.start - 1, timing.start + timing.onset
        begins = (self.start <= last) & (self.start + np.where(self.is_turn, 1, self.onset) > first)
        return np.asarray(
            begins | ((self.end >= first) & (self.end <= last) & (self.end < self.periods))
        )

    def adjoining(self, timing: Timing) -> Bools:
        """Which gradual steps end as this gradual step begins, or begin as it ends."""
        touch = (self.start + self.onset == timing.start) | (
            self.start == timing.start + timing.onset
        )
        return np.asarray(
            touch
            & (self.kind == ChangeKind.GRADUAL_STEP)
            & (timing.kind == ChangeKind.GRADUAL_STEP)
        )

    def spread(self, tried: Ints, evidence: Floats, log_ratios: Floats, best: int) -> float:
        """The mean squared distance from the `best` log ratio, over the timings that rival it."""
        rivals = self.near(self.each[tried[best]])[tried] & ~self.is_turn[tried]
        rivals &= log_ratios * log_ratios[best] > 0
        weights = rivals * np.exp(np.minimum(evidence - evidence[best], 0))
        return float(weights @ (log_ratios - log_ratios[best]) ** 2 / max(weights.sum(), 1.0))

    def scores(self, weighted: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """sᵀ Σ⁻¹ y and sᵀ Σ⁻¹ s for every shape s, given Σ⁻¹ y and Σ⁻¹."""
        (first, last), basis = self._ends, self._basis
        scores, products = weighted @ basis, basis.T @ precision @ basis
        information = (
            products.diagonal()[first] + products.diagonal()[last] - 2 * products[first, last]
        )
        return self._scale * (scores[first] - scores[last]), self._scale**2 * information


@lru_cache(maxsize=16)
def timings_on(periods: int, years_apart: float) -> Timings:
    """Those of a table whose periods lie so many years apart."""
    return Timings(periods, int(LONGEST_ONSET / max(years_apart, 1) + 1e-6))
