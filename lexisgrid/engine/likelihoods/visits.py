"""The likelihood of events that are only known to lie in an interval between two visits.

With the hazard λ = exp(η) constant in each cell, an interval that spends the time r in each cell
has the cumulative hazard H = Σ r λ, and adds −log(1 − exp(−H)) to the negative log-likelihood. What
came before the interval is Poisson's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from lexisgrid.engine.algebra.gram import Gram
from lexisgrid.engine.arrays import Bools, Floats, Ints, Sparse, group_sum, indicator
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods.observations import Observations
from lexisgrid.engine.likelihoods.poisson import Poisson
from lexisgrid.errors import LexisGridError

# A cumulative hazard is kept above this, so that its square does not underflow.
LEAST_HAZARD = 1e-100
# Where the best hazard is 0, Newton's method stops with far less than this share of an event.
VANISHED = 1e-7
# A smaller change of a log hazard, or share of a hazard, is taken for none.
LEAST_CHANGE = 1e-4
# Intervals in one cell are counted together if their lengths agree to this many decimals.
DECIMALS = 10


@dataclass(frozen=True)
class IntervalCensored(Observations):
    """The `dated` events with all time at risk before any interval, and the intervals.

    `paths` has a row for each interval with its time in each cell, and `weights` the number of
    events that it stands for. `events` spreads those evenly over their intervals.

    The Hessian is that of completed counts, less the information that censoring has lost about the
    differences between cells of one interval (Louis, 1982). Away from an unpenalised optimum it
    need not be positive definite. Unless `observed`, the loss is therefore that of as many
    intervals as the hazard leads one to expect, as in Fisher's scoring.

    References
    ----------
    Louis (1982). Finding the observed information matrix when using the EM algorithm. Journal of
    the Royal Statistical Society B 44, 226-233.
    """

    dated: Poisson
    paths: Sparse
    weights: Floats
    observed: bool = False

    @property
    def name(self) -> str:
        return "events between visits"

    def joined(self, others: Sequence["IntervalCensored"]) -> "IntervalCensored":
        parts = [self, *others]
        dated = self.dated.joined([part.dated for part in others])
        paths = sparse.csr_array(sparse.vstack([part.paths for part in parts]))
        return IntervalCensored(dated, paths, np.concatenate([part.weights for part in parts]))

    @cached_property
    def evenly(self) -> Poisson:
        """The counts if each event is as likely anywhere in its interval."""
        events = (self.weights / self.paths.sum(axis=1)) @ self.paths
        return Poisson(
            self.dated.events + events, self.dated.exposure + self.weights @ self.paths / 2
        )

    @property
    def events(self) -> Floats:  # type: ignore[override]
        return self.evenly.events

    @property
    def exposure(self) -> Floats:  # type: ignore[override]
        return self.evenly.exposure

    def nll(self, eta: Floats) -> float:
        return self.dated.nll(eta) - self._at(eta).log_risk

    def slope(self, eta: Floats) -> Floats:
        return self._at(eta).slope

    def curvature(self, eta: Floats) -> Floats:
        return self._at(eta).slope + self._at(eta).attributed

    @cached_property
    def confounded(self) -> Edges | None:
        pattern = self._gram.cholesky
        pair = pattern.row != pattern.column
        if not pair.any():
            return None
        return Edges(self.events.size, pattern.row[pair], pattern.column[pair], np.ones(pair.sum()))

    def lost(self, eta: Floats) -> Floats:
        state, pairs, lost = self._at(eta), self.confounded, self._observed_loss(eta)
        assert pairs is not None
        if self.observed:
            return lost
        # With the smaller of the two cells' ratios, the Hessian is positive semidefinite.
        ratio = self.curvature(eta) / np.maximum(state.attributed, LEAST_HAZARD)
        return np.asarray(lost * np.minimum(ratio[pairs.head], ratio[pairs.tail]))

    def with_exact_hessian(self) -> "IntervalCensored":
        return replace(self, observed=True)

    def _observed_loss(self, eta: Floats) -> Floats:
        """The Hessian's entries off its diagonal."""
        state, pattern = self._at(eta), self._gram.cholesky
        if state.products is None:
            hazards = state.hazard[pattern.row] * state.hazard[pattern.column]
            entries = self._gram.entries(state.curvature) * hazards
            state.products = entries[pattern.row != pattern.column]
        return state.products

    def near(self, eta: Floats, change: Floats | None = None) -> tuple[Floats, Floats]:
        events, expected = self._at(eta).attributed, self.curvature(eta)
        if change is None or (pairs := self.confounded) is None:
            return events, expected
        moving = np.abs(change) > LEAST_CHANGE
        across = moving[pairs.head] != moving[pairs.tail]
        own = np.where(moving[pairs.head], pairs.head, pairs.tail)[across]
        lost = group_sum(own, self._observed_loss(eta)[across], eta.size)
        # Let the moving cells hold the share p of their intervals' hazard. If that grows by the
        # factor 1 + x, each interval's term leaves its tangent by p x − log(1 + p x), and the term
        # of a Poisson event by x − log(1 + x). So many events make the two agree.
        share = np.clip(1 - lost / np.maximum(events, LEAST_HAZARD), LEAST_CHANGE, 1)
        x = np.expm1(np.where(moving, change, 1).clip(-20, 20))
        fewer = events * (1 - (x - np.log1p(share * x) / share) / (x - np.log1p(x)))
        # Taking the same from both keeps the slope. Some exposure must remain.
        fewer = np.minimum(fewer, 0.99 * expected)
        return events - fewer, expected - fewer

    def cell_variables(self, eta: Floats) -> dict[str, Floats | Bools]:
        counts = self.completed(eta)
        return {"events": counts.events, "exposure": counts.exposure}

    def residuals(self, eta: Floats) -> Floats:
        return self.completed(eta).residuals(eta)

    def statistics(self, eta: Floats) -> dict[str, float]:
        """Completed counts vary less than Poisson's, so their deviance would mislead."""
        return {"loglik": -self.nll(eta), "deviance": np.nan}

    def divided_by(self, dispersion: float) -> "IntervalCensored":
        raise LexisGridError("Events between visits (left=) have no counts to be overdispersed.")

    def completed(self, eta: Floats) -> Poisson:
        """The counts with each event shared among its interval's cells by their hazards.

        The time at risk in an interval is that expected before its event. These counts have the
        same slope at η as the likelihood, and their rates are the next step of the EM algorithm.
        """
        state = self._at(eta)
        total = state.total
        # The mean share of an interval before its event. For a small H, its series is more exact.
        share = np.where(total < 1e-4, 1 / 2 - total / 12, 1 / total + 1 - 1 / state.risk)
        events = state.hazard * ((self.weights / total) @ self.paths)
        exposure = (self.weights * share) @ self.paths
        events[events < VANISHED] = 0
        return Poisson(self.dated.events + events, self.dated.exposure + exposure)

    def pool(self, group: Ints, size: int) -> "IntervalCensored":
        """The same likelihood, when the cells of each group share their predictor."""
        paths = sparse.csr_array(self.paths @ indicator(group, size))
        single = np.diff(paths.indptr) == 1
        lengths, kind = self._lengths
        keys = paths.indices[paths.indptr[:-1][single]] * np.int64(lengths.size) + kind[single]
        keys, place = np.unique(keys, return_inverse=True)
        cell, kind = np.divmod(keys, lengths.size)
        alike = sparse.csr_array((lengths[kind], cell, np.arange(keys.size + 1)), (keys.size, size))
        return replace(
            self,
            dated=self.dated.pool(group, size),
            paths=sparse.vstack([alike, paths[np.flatnonzero(~single)]], format="csr"),
            weights=np.append(
                group_sum(place, self.weights[single], keys.size), self.weights[~single]
            ),
        )

    @cached_property
    def _lengths(self) -> tuple[Floats, Ints]:
        """The distinct lengths of the intervals, and each one's place among them."""
        return np.unique(self.paths.sum(axis=1).round(DECIMALS), return_inverse=True)

    def on(self, cells: Ints) -> "IntervalCensored":
        """The likelihood of these cells, in this order. No interval may lie only partly in them."""
        paths = sparse.csr_array(self.paths[:, cells])
        rows = np.flatnonzero(np.diff(paths.indptr))
        dated = Poisson(self.dated.events[cells], self.dated.exposure[cells])
        return replace(self, dated=dated, paths=paths[rows], weights=self.weights[rows])

    def within(self, kept: Bools) -> "IntervalCensored":
        """Without the time at risk in the other cells, which no interval may reach."""
        return replace(self, dated=self.dated.within(kept))

    @cached_property
    def compressed(self) -> tuple[Ints, Ints, Floats]:
        """The arrays of `paths`. Unsigned indices spare a compiled loop its tests."""
        paths = self.paths
        return paths.indptr.astype(np.uint32), paths.indices.astype(np.uint32), paths.data

    @cached_property
    def _gram(self) -> Gram:
        return Gram(self.paths)

    @cached_property
    def _states(self) -> list["_State"]:
        """The last state, as the driver asks for several quantities at each η."""
        return []

    def _at(self, eta: Floats) -> "_State":
        if not (self._states and np.array_equal(self._states[0].eta, eta)):
            self._states[:] = [_State(self, eta.copy())]
        return self._states[0]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A worker gets the data alone, without what has been computed from them."""
        return type(self), (self.dated, self.paths, self.weights, self.observed)


class _State:
    """The intervals at one η.

    `attributed` is the Hessian's row sums less the slope: about each cell's share of the events.
    """

    def __init__(self, model: IntervalCensored, eta: Floats) -> None:
        self.eta, self.hazard = eta, np.exp(eta)
        self.total = np.maximum(model.paths @ self.hazard, LEAST_HAZARD)
        self.risk = -np.expm1(-self.total)
        self.log_risk = float(model.weights @ np.log(self.risk))
        self._arrays = (*model.compressed, model.weights)
        self._dated = model.dated
        self.products: Floats | None = None  # the Hessian off its diagonal, once it is needed

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        sums, curvature = np.zeros((self.eta.size, 2)), np.empty(self.total.size)
        _interval_sums(*self._arrays, self.total, self.risk, sums, curvature)
        return sums, curvature

    @property
    def curvature(self) -> Floats:
        """The curvature of each interval's term in H."""
        return self._sums[1]

    @property
    def gain(self) -> Floats:
        """The slope of `log_risk` in each cell's hazard."""
        return self._sums[0][:, 0]

    @cached_property
    def slope(self) -> Floats:
        return np.asarray(self.hazard * (self._dated.exposure - self.gain) - self._dated.events)

    @cached_property
    def attributed(self) -> Floats:
        return np.asarray(self._dated.events + self.hazard * self._sums[0][:, 1])


@compiled
def _interval_sums(
    start: Ints,
    cell: Ints,
    time: Floats,
    weights: Floats,
    total: Floats,
    risk: Floats,
    sums: Floats,
    curvature: Floats,
) -> None:
    """Each cell's sums of time · odds and of time · curvature · H, and each interval's curvature.

    The odds of passing an interval without the event are the slope of log(risk) in H.
    """
    for row in range(total.size):
        odds = weights[row] * (1 - risk[row]) / risk[row]
        curvature[row] = odds / risk[row]
        share = curvature[row] * total[row]
        for entry in range(start[row], start[row + 1]):
            sums[cell[entry], 0] += time[entry] * odds
            sums[cell[entry], 1] += time[entry] * share
