"""Greedy merging of neighbouring segments.

This is agglomerative clustering that joins neighbours only. The distance between two segments is
the likelihood-ratio statistic for their having one rate, and a tournament keeps the closest pair
first. With fit(events, exposure) = events · log(events / exposure), merging a and b raises
2 · nll by

    loss = 2 · (fit(a) + fit(b) − fit(a and b together)).

References
----------
Ward (1963). Hierarchical grouping to optimize an objective function. Journal of the American
Statistical Association 58, 236-244.
"""

from collections.abc import Callable
from math import log
from typing import NamedTuple

import numpy as np

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.edges import Arcs, Edges
from lexisgrid.engine.likelihoods.poisson import Poisson

# Losses are rounded to seven decimals, so that rounding errors do not rank equal ones.
ROUNDING_SCALE = 1e7


class _Lists(NamedTuple):
    """A linked list of arcs for each segment, which the mergers rewrite."""

    target: Ints  # of each arc
    length: Floats  # of the border that it crosses, or -1 once the arc is of no more use
    first: Ints  # arc of each segment
    following: Ints  # arc in the same list; -1 ends it
    degree: Ints  # of each segment
    arc_to: Ints  # the arc to it from the segment that is being merged
    changed: Ints  # the arcs whose edges need a new key


def merge(
    counts: Poisson, edges: Edges, labels: Ints, criterion_penalty: Callable[[int], float]
) -> Ints:
    """Merge the closest pair of neighbours while that lowers 2 · nll + the criterion's penalty."""
    graph = edges.contract(labels)
    pooled = counts.pool(labels, graph.size)
    # What each merger in turn takes off the criterion's penalty.
    savings = -np.diff([float(criterion_penalty(size)) for size in range(graph.size, 0, -1)])
    arcs, root, count = graph.arcs, np.arange(graph.size), graph.head.size
    lists = _Lists(
        target=arcs.target.astype(np.int64),
        length=graph.weight[arcs.edge],
        first=np.full(graph.size, -1),
        following=np.full(arcs.edge.size, -1),
        degree=np.diff(arcs.start).astype(np.int64),
        arc_to=np.full(graph.size, -1),
        changed=np.empty(arcs.edge.size, np.int64),
    )
    # A spare edge, which never gets a key, wins every match at first.
    keys, winner = np.full((count + 1, 5), np.inf), np.r_[np.full(count + 1, count), : count + 1]
    _merge_closest(arcs, lists, keys, winner, pooled.events, pooled.exposure, savings, root)
    while (root[root] != root).any():
        root = root[root]
    return np.asarray(np.unique(root, return_inverse=True)[1][labels])


@compiled
def _merge_closest(
    arcs: Arcs,
    lists: _Lists,
    keys: Floats,
    winner: Ints,
    events: Floats,
    exposure: Floats,
    savings: Floats,
    absorber: Ints,
) -> None:
    """Write the `absorber` of each segment, if merger k may raise 2 · nll by up to `savings[k]`.

    Overwrites the counts. The edges are the second half of `winner`. In the first half, match m
    is between the winners at 2m and 2m + 1, and the lower key wins, so match 1 has the closest
    pair. A key is the loss, two numbers that settle ties, and the edge's two segments.
    """

    def fit(events: float, exposure: float) -> float:
        """The part of a segment's greatest log-likelihood that a merger changes."""
        return events * log(events / exposure) if events > 0 and exposure > 0 else 0.0

    target, length, first, following, degree, arc_to, changed = lists
    reverse, waiting = arcs.reverse, 0
    for segment in range(events.size):
        for arc in range(arcs.start[segment], arcs.start[segment + 1]):
            following[arc], first[segment] = first[segment], arc
            if segment < target[arc]:
                changed[waiting] = arc
                waiting += 1

    for saving in savings:
        for k in range(waiting):
            arc = changed[k]
            edge, a, b = arcs.edge[arc], target[reverse[arc]], target[arc]
            together = exposure[a] + exposure[b]
            loss = fit(events[a], exposure[a]) + fit(events[b], exposure[b])
            loss = np.rint(2 * (loss - fit(events[a] + events[b], together)) * ROUNDING_SCALE)
            keys[edge, 0] = loss / ROUNDING_SCALE if length[arc] >= 0 else np.inf
            # Ties, as between segments without events, go by the data and not by the numbering.
            keys[edge, 1], keys[edge, 2] = -length[arc], -together
            keys[edge, 3], keys[edge, 4] = a, b
            match = (len(keys) + edge) // 2
            while match > 0:
                left, right, place = winner[2 * match], winner[2 * match + 1], 0
                while place < 4 and keys[left, place] == keys[right, place]:
                    place += 1
                best = left if keys[left, place] < keys[right, place] else right
                if best == winner[match] and best != edge:
                    break
                winner[match] = best
                match //= 2
        if keys[winner[1], 0] > saving or keys[winner[1], 0] == np.inf:
            break

        a, b = int(keys[winner[1], 3]), int(keys[winner[1], 4])
        if degree[a] < degree[b]:
            a, b = b, a
        events[a] += events[b]
        exposure[a] += exposure[b]
        absorber[b] = a
        # List the arcs of both under a, and join those that lead to the same neighbour.
        waiting = 0
        for arc in (first[a], first[b]):
            while arc >= 0:
                other = target[arc]
                if length[arc] >= 0:
                    changed[waiting] = arc
                    waiting += 1
                    if other != a and other != b and arc_to[other] < 0:
                        arc_to[other], target[reverse[arc]] = arc, a
                    else:
                        if other != a and other != b:
                            length[arc_to[other]] += length[arc]
                            length[reverse[arc_to[other]]] += length[arc]
                            degree[other] -= 1
                        length[arc] = length[reverse[arc]] = -1.0
                arc = following[arc]
        first[a], degree[a] = -1, 0
        for k in range(waiting):
            arc = changed[k]
            if length[arc] >= 0:
                following[arc], first[a], arc_to[target[arc]] = first[a], arc, -1
                degree[a] += 1
