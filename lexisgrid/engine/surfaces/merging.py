"""Greedy merging of neighbouring segments."""

import heapq
from collections.abc import Callable
from math import log

import numpy as np

from lexisgrid.engine.arrays import Ints
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson


def merge(counts: Poisson, edges: Edges, labels: Ints, price: Callable[[int], float]) -> Ints:
    """Merge the closest pair of neighbours while that lowers 2 · nll + price(segments)."""
    graph = edges.contract(labels)
    pooled = counts.pool(labels, graph.size)
    events, exposure = pooled.events.tolist(), pooled.exposure.tolist()
    fit = [_fit(o, r) for o, r in zip(events, exposure, strict=True)]
    border: list[dict[int, float]] = [{} for _ in events]
    ends = graph.head.tolist(), graph.tail.tolist(), graph.weight.tolist()
    for a, b, length in zip(*ends, strict=True):
        border[a][b] = border[b][a] = length
    version = [0] * graph.size

    def offer(a: int, b: int) -> tuple[float, float, float, int, int, int]:
        loss = fit[a] + fit[b] - _fit(events[a] + events[b], exposure[a] + exposure[b])
        # Ties, as between segments without events, go by the data and not by the numbering.
        tie = -border[a][b], -(exposure[a] + exposure[b])
        return round(2 * loss, 7), *tie, a, b, version[a] + version[b]

    heap = [offer(a, b) for a, b in zip(ends[0], ends[1], strict=True)]
    heapq.heapify(heap)
    merged, size = [], graph.size
    while heap:
        loss, _, _, a, b, seen = heapq.heappop(heap)
        if seen != version[a] + version[b]:
            continue
        if loss > price(size) - price(size - 1):
            break
        if len(border[a]) < len(border[b]):
            a, b = b, a
        events[a] += events[b]
        exposure[a] += exposure[b]
        fit[a] = _fit(events[a], exposure[a])
        version[a] += 1
        version[b] += 1
        for other, length in border[b].items():
            del border[other][b]
            if other != a:
                border[a][other] = border[other][a] = border[a].get(other, 0.0) + length
        for other in border[a]:
            heapq.heappush(heap, offer(a, other))
        merged.append((a, b))
        size -= 1
    root = np.arange(graph.size)
    for a, b in reversed(merged):
        root[b] = root[a]
    return np.unique(root, return_inverse=True)[1][labels]


def _fit(events: float, exposure: float) -> float:
    """The part of a segment's greatest log-likelihood that a merger changes."""
    return events * log(events / exposure) if events > 0 and exposure > 0 else 0.0
