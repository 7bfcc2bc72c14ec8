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
from scipy.special import xlogy

from lexisgrid.engine.arrays import Floats, Ints
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods.poisson import Poisson

# Losses are rounded to seven decimals, so that rounding errors do not rank equal ones.
ROUNDING_SCALE = 1e7


class _Segments(NamedTuple):
    """What the mergers rewrite for each segment."""

    events: Floats
    exposure: Floats
    fit: Floats
    degree: Ints
    first: Ints  # arc of its linked list
    arc_to: Ints  # the arc to it from the segment that is being merged
    absorber: Ints


class _Borders(NamedTuple):
    """What they rewrite for each arc."""

    target: Ints
    length: Floats  # of the border that it crosses, or -1 once the arc is of no more use
    following: Ints  # arc in the same list; -1 ends it
    changed: Ints  # begins with the arcs whose edges need a new key


def merge(
    counts: Poisson, edges: Edges, labels: Ints, criterion_penalty: Callable[[int], float]
) -> Ints:
    """Merge the closest pair of neighbours while that lowers 2 · nll + the criterion's penalty."""
    graph = edges.contract(labels)
    pooled = counts.pool(labels, graph.size)
    # What each merger in turn takes off the criterion's penalty.
    savings = -np.diff([float(criterion_penalty(size)) for size in range(graph.size, 0, -1)])
    start, target, reverse, edge = (x.astype(np.int64) for x in graph.arcs)
    source, degree = target[reverse], np.diff(start)
    rates = np.divide(
        pooled.events, pooled.exposure, np.ones(graph.size), where=pooled.exposure > 0
    )
    segments = _Segments(
        events=pooled.events,
        exposure=pooled.exposure,
        fit=xlogy(pooled.events, rates),
        degree=degree,
        first=np.where(degree > 0, start[1:] - 1, -1),
        arc_to=np.full(graph.size, -1),
        absorber=np.arange(graph.size),
    )
    borders = _Borders(
        target=target,
        length=graph.weight[edge],
        following=np.where(np.arange(edge.size) > start[source], np.arange(edge.size) - 1, -1),
        changed=np.argsort(source > target, kind="stable"),
    )
    count = graph.head.size  # and the number of a spare edge, which wins every match at first
    keys, winner = np.full((count + 1, 6), np.inf), np.full(2 * count + 2, count)
    winner[count + 1 :] = np.arange(count + 1)
    _merge_closest(reverse, edge, segments, borders, keys, winner, savings)
    root = segments.absorber
    while (root[root] != root).any():
        root = root[root]
    return np.asarray(np.unique(root, return_inverse=True)[1][labels])


@compiled
def _merge_closest(
    reverse: Ints,
    edge_of: Ints,
    segments: _Segments,
    borders: _Borders,
    keys: Floats,
    winner: Ints,
    savings: Floats,
) -> None:
    """Write the `absorber` of each segment, if merger k may raise 2 · nll by up to `savings[k]`.

    The edges are the second half of `winner`. In the first half, match m is between the winners
    at 2m and 2m + 1, and the lower key wins, so match 1 has the closest pair. A key is the loss,
    two numbers that settle ties, the edge's two segments, and their fit together.
    """
    events, exposure, fit, degree, first, arc_to, absorber = segments
    target, length, following, changed = borders
    waiting = reverse.size // 2
    for saving in savings:
        for k in range(waiting):
            arc = changed[k]
            edge, a, b = edge_of[arc], target[reverse[arc]], target[arc]
            total, together = events[a] + events[b], exposure[a] + exposure[b]
            joint = total * log(total / together) if (total > 0) & (together > 0) else 0.0
            loss = np.rint(2 * (fit[a] + fit[b] - joint) * ROUNDING_SCALE) / ROUNDING_SCALE
            keys[edge, 0] = loss if length[arc] >= 0 else np.inf
            # Ties, as between segments without events, go by the data and not by the numbering.
            keys[edge, 1], keys[edge, 2] = -length[arc], -together
            keys[edge, 3], keys[edge, 4], keys[edge, 5] = a, b, joint
            match = (len(keys) + edge) // 2
            while match > 0:
                left, right, place = winner[2 * match], winner[2 * match + 1], 0
                while (place < 4) & (keys[left, place] == keys[right, place]):
                    place += 1
                best = left if keys[left, place] < keys[right, place] else right
                if (best == winner[match]) & (best != edge):
                    break
                winner[match] = best
                match //= 2
        closest = winner[1]
        if (keys[closest, 0] > saving) | (keys[closest, 0] == np.inf):
            break

        a, b = int(keys[closest, 3]), int(keys[closest, 4])
        if degree[a] < degree[b]:
            a, b = b, a
        events[a] += events[b]
        exposure[a] += exposure[b]
        fit[a], absorber[b] = keys[closest, 5], a
        # List the arcs of both under a, and join those that lead to the same neighbour.
        heads, waiting = (first[a], first[b]), 0
        first[a], degree[a] = -1, 0
        for head in heads:
            while head >= 0:
                arc, other, head = head, target[head], following[head]
                if length[arc] < 0:
                    continue
                changed[waiting] = arc
                waiting += 1
                if (other != a) & (other != b):
                    if arc_to[other] < 0:
                        arc_to[other], target[reverse[arc]] = arc, a
                        following[arc], first[a] = first[a], arc
                        degree[a] += 1
                        continue
                    length[arc_to[other]] += length[arc]
                    length[reverse[arc_to[other]]] += length[arc]
                    degree[other] -= 1
                length[arc] = length[reverse[arc]] = -1.0
        for k in range(waiting):
            arc_to[target[changed[k]]] = -1
