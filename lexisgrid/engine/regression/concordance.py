"""Harrell's concordance: how often, of two rows at risk, the riskier has the event first.

Let `partners` be the weight of the rows that a row is paired with, and `balance` that of the
concordant less that of the discordant among them. Then

    somers = Σ weights · balance / Σ weights · partners,    concordance = (1 + somers) / 2.

References
----------
Harrell, Califf, Pryor, Lee and Rosati (1982). Evaluating the yield of medical tests. JAMA 247,
2543-2546.

Fenwick (1994). A new data structure for cumulative frequency tables. Software: Practice and
Experience 24, 327-336.
"""

from inspect import unwrap
from typing import NamedTuple

import numpy as np

from lexisgrid.engine.arrays import Bools, Floats, Ints, group_sum
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.regression.risk_sets import RiskSets

# Up to this many rows, plain Python counts the pairs in less time than Numba takes to start.
FEW_ROWS = 1500
# Rows with the same covariates may differ in their predictor by this share of the largest.
ROUNDING = 1e-13


class _Trees(NamedTuple):
    """Two Fenwick trees that sum weights by the rank of the predictor."""

    tree: Floats
    of_rank: Floats  # the weight at each rank
    total: Floats


def concordance(
    sets: RiskSets, eta: Floats, weights: Floats, cluster: Ints | None
) -> tuple[float, float]:
    """The share of concordant pairs, and its standard error by the infinitesimal jackknife.

    A pair is an event and a row that is at risk then without having the event. It counts with the
    product of their weights, and as half concordant if their predictors are equal.
    """
    order = np.argsort(eta)
    rank = np.empty(eta.size, np.int64)
    rank[order] = np.cumsum(np.diff(eta[order], prepend=-np.inf) > ROUNDING * np.abs(eta).max())
    dead = np.zeros(eta.size, bool)
    dead[sets.dead] = True
    first = np.zeros(eta.size, np.int64) if sets.first is None else sets.first.astype(np.int64)
    count = unwrap(_count_pairs) if eta.size <= FEW_ROWS else _count_pairs
    balance, partners = np.zeros((2, eta.size))
    shape = 2, rank.max() + 1
    trees = _Trees(np.zeros(shape), np.zeros(shape), np.zeros(2))
    last, by_first = sets.last.astype(np.int64), np.argsort(first)
    count(first, last, by_first, dead, rank, np.array(weights), trees, balance, partners)
    if not (pairs := float(weights @ partners) / 2) > 0:
        return np.nan, np.nan
    somers = float(weights @ balance) / 2 / pairs
    influence = weights * (balance - somers * partners) / (2 * pairs)
    if cluster is not None:
        influence = group_sum(cluster, influence, int(cluster.max()) + 1)
    return (1 + somers) / 2, float(np.sqrt(influence @ influence))


@compiled
def _count_pairs(
    first: Ints,
    last: Ints,
    by_first: Ints,
    dead: Bools,
    rank: Ints,
    weights: Floats,
    trees: _Trees,
    balance: Floats,
    partners: Floats,
) -> None:
    """Write for each row the weight of its concordant less its discordant partners, and of all.

    The event times are passed backwards. One tree holds the rows at risk, and the other the events
    passed. A row's pairs as the survivor are the events that are passed between its joining the
    risk set and its leaving it. The rows are sorted by `last`.
    """
    at_risk, passed = 0, 1
    tree, of_rank, total = trees
    size = tree.shape[1]

    def add(which: int, row: int, sign: int) -> None:
        node, weight = rank[row], sign * weights[row]
        of_rank[which, node] += weight
        total[which] += weight
        while node < size:
            tree[which, node] += weight
            node += node & -node  # adds the lowest set bit: the next range that holds this rank

    def lower_less_higher(which: int, row: int) -> float:
        node, lower = rank[row] - 1, 0.0
        while node > 0:
            lower += tree[which, node]
            node -= node & -node  # clears the lowest set bit: the range before this one
        return 2 * lower + of_rank[which, rank[row]] - total[which]  # type: ignore[no-any-return]

    def move(row: int, sign: int) -> None:
        """Let a row join the risk set (1), or leave it (-1)."""
        if first[row] < last[row]:
            add(at_risk, row, sign)
            balance[row] += sign * lower_less_higher(passed, row)
            partners[row] -= sign * total[passed]

    end, leaving = rank.size, rank.size - 1
    for time in range(last[-1] - 1, -1, -1):
        start = end
        while start > 0 and last[start - 1] == time + 1:
            start -= 1
        for row in range(start, end):
            if not dead[row]:
                move(row, 1)
        for row in range(start, end):
            if dead[row]:
                balance[row] += lower_less_higher(at_risk, row)
                partners[row] += total[at_risk]
                add(passed, row, 1)
        for row in range(start, end):
            if dead[row]:
                move(row, 1)
        while leaving >= 0 and first[by_first[leaving]] >= time:
            move(by_first[leaving], -1)
            leaving -= 1
        end = start
