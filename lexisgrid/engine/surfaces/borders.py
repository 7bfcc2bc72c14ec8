"""Moving the borders between segments by minimum cuts (α-expansion)."""

from collections.abc import Iterator

import numpy as np

from lexisgrid.engine.arrays import Bools, Floats, Ints, group_sum
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson

# How many steps along the graph a segment may grow in one move. Moves are repeated.
REACH = 4
MAX_SWEEPS = 30
# Capacities are whole multiples of this many log-likelihood units, so that a cut is exact
# and does not depend on the order of the nodes.
UNIT = 1e-5


def move_borders(counts: Poisson, edges: Edges, labels: Ints) -> Ints:
    """Lower nll + the weight of the edges between segments; return the connected segments."""
    size = int(labels.max()) + 1
    # Number the segments by their rates, so that nothing depends on how they were numbered.
    labels = np.argsort(np.argsort(counts.pool(labels, size).positive_rates()))[labels]
    restless = np.ones(size, bool)
    for _ in range(MAX_SWEEPS):
        moved = np.zeros(size, bool)
        for growing in _far_apart(edges.contract(labels), restless):
            rates = counts.pool(labels, size).positive_rates()
            nodes, new = _expand(counts, edges, labels, rates, growing)
            moved[labels[nodes]] = moved[new] = True
            labels[nodes] = new
        if not moved.any():
            break
        restless = moved
    return edges.pieces(labels)


def _far_apart(graph: Edges, chosen: Bools) -> Iterator[Bools]:
    """The chosen segments, in sets that share no neighbour and so can grow in one cut."""
    around: list[list[int]] = [[segment] for segment in range(chosen.size)]
    for a, b in zip(graph.head.tolist(), graph.tail.tolist(), strict=True):
        around[a].append(b)
        around[b].append(a)
    taken = [0] * chosen.size  # a bit for each set that has a member on or beside the segment
    sets: dict[int, list[int]] = {}
    for segment in np.flatnonzero(chosen).tolist():
        if len(around[segment]) > 1:
            used = 0
            for other in around[segment]:
                used |= taken[other]
            free = ~used & (used + 1)
            for other in around[segment]:
                taken[other] |= free
            sets.setdefault(free, []).append(segment)
    for members in sets.values():
        growing = np.zeros(chosen.size, bool)
        growing[members] = True
        yield growing


def _expand(
    counts: Poisson, edges: Edges, labels: Ints, rates: Floats, growing: Bools
) -> tuple[Ints, Ints]:
    """The best set of nodes to hand to the growing segments near them, and to which."""
    inside = growing[labels]
    offer = np.where(inside, labels, -1)
    for _ in range(REACH):
        reached = offer >= 0
        front = np.flatnonzero(reached[edges.head] != reached[edges.tail])
        head, tail = edges.head[front], edges.tail[front]
        np.maximum.at(
            offer, np.where(reached[head], tail, head), np.maximum(offer[head], offer[tail])
        )
    free = (offer >= 0) & ~inside
    nodes = np.flatnonzero(free)
    offer = np.where(free, offer, labels)
    old, new = rates[labels[nodes]], rates[offer[nodes]]
    change = counts.exposure[nodes] * (new - old) - counts.events[nodes] * np.log(new / old)

    near = np.flatnonzero(free[edges.head] | free[edges.tail])
    head, tail, weight = edges.head[near], edges.tail[near], np.rint(edges.weight[near] / UNIT)
    neither, both = weight * (labels[head] != labels[tail]), weight * (offer[head] != offer[tail])
    only_head = weight * (offer[head] != labels[tail])
    only_tail = weight * (labels[head] != offer[tail])
    # An edge's cost is a term for each end, and one for the ends choosing differently.
    disagree = (only_head + only_tail - neither - both) / 2
    position = np.where(free, np.cumsum(free) - 1, nodes.size)
    head, tail = position[head], position[tail]
    cost = group_sum(head, only_head - neither - disagree, nodes.size + 1)
    cost += group_sum(tail, only_tail - neither - disagree, nodes.size + 1)
    joined = disagree > 0
    pairs = Edges(nodes.size, head[joined], tail[joined], disagree[joined])
    nodes = nodes[_cheapest_subset(cost[:-1] + np.rint(change / UNIT), pairs)]
    return nodes, offer[nodes]


def _cheapest_subset(cost: Floats, pairs: Edges) -> Ints:
    """The smallest set that minimises its nodes' costs plus the weight of the edges leaving it."""
    import igraph  # slow to import, as it loads matplotlib

    if not (cost < 0).any():
        return np.empty(0, np.intp)
    source, sink = pairs.size, pairs.size + 1
    graph = igraph.Graph(pairs.size + 2)
    head = np.concatenate([pairs.head, np.arange(pairs.size)])
    tail = np.concatenate([pairs.tail, np.where(cost < 0, sink, source)])
    graph.add_edges(zip(head.tolist(), tail.tolist(), strict=True))
    capacity = np.concatenate([pairs.weight, np.abs(cost)]).tolist()
    chosen = np.array(igraph.GraphBase.st_mincut(graph, source, sink, capacity)[3], np.intp)
    return np.asarray(chosen[chosen != sink])
