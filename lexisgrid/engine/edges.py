"""Weighted edges between numbered nodes: their components and their contraction."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Bools, Floats, Ints, Sparse, group_sum
from lexisgrid.engine.compiled import compiled


class Arcs(NamedTuple):
    """Each edge in both directions. Those from node v are `start[v] : start[v + 1]`."""

    start: Ints
    target: Ints
    reverse: Ints  # the arc in the other direction
    edge: Ints


@dataclass(frozen=True)
class Edges:
    """An undirected graph on `size` nodes."""

    size: int
    head: Ints
    tail: Ints
    weight: Floats

    @property
    def matrix(self) -> Sparse:
        """The matrix that maps values on the nodes to their differences along the edges."""
        count = self.head.size
        values, columns = np.ones(2 * count), np.empty(2 * count, np.int32)
        values[::2], columns[::2], columns[1::2] = -1, self.head, self.tail
        indptr = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        return sparse.csr_array((values, columns, indptr), (count, self.size))

    @cached_property
    def arcs(self) -> Arcs:
        """The edges by node, for compiled loops."""
        ends = np.column_stack([self.head, self.tail]).ravel()  # edge k has the ends 2k and 2k + 1
        start = np.append(0, np.cumsum(np.bincount(ends, minlength=self.size)))
        # The end that each arc leaves from. NumPy sorts small integer types in linear time.
        end = np.argsort(ends.astype(np.min_scalar_type(self.size)), kind="stable")
        arc = np.empty_like(end)
        arc[end] = np.arange(end.size)
        parts = start, ends[end ^ 1], arc[end ^ 1], end // 2
        return Arcs._make(x.astype(np.uint32) for x in parts)  # these need no test for a sign

    def components(self, kept: Bools | slice = slice(None)) -> Ints:
        """The connected component of each node, when only the kept edges join them.

        The components are numbered in the order of their first nodes.
        """
        labels = np.arange(self.size)
        _label_components(self.head[kept].astype(np.intp), self.tail[kept].astype(np.intp), labels)
        return labels

    def pieces(self, labels: Ints) -> Ints:
        """The connected pieces of the sets of nodes that share a label."""
        return self.components(labels[self.head] == labels[self.tail])

    def contract(self, labels: Ints) -> "Edges":
        """The graph of the groups of nodes; parallel edges add their weights."""
        size = int(labels.max()) + 1
        head, tail = labels[self.head], labels[self.tail]
        across = np.flatnonzero(head != tail)
        head, tail = head[across], tail[across]
        pairs = np.minimum(head, tail).astype(np.int64) * size + np.maximum(head, tail)
        keys, slot = np.unique(pairs, return_inverse=True)
        weight = group_sum(slot, self.weight[across], keys.size)
        return Edges(size, keys // size, keys % size, weight)


@compiled
def _label_components(head: Ints, tail: Ints, parent: Ints) -> None:
    """Turn `parent`, in which each node is its own, into the components' numbers, by union-find.

    No parent comes after its child, so the root of a tree is its first node.
    """
    for edge in range(head.size):
        low, high = head[edge], tail[edge]
        while parent[low] != parent[high]:
            if parent[low] > parent[high]:
                low, high = high, low
            above = parent[high]
            parent[high] = parent[low]
            high = above
    found = 0
    for node in range(parent.size):
        if parent[node] == node:
            parent[node] = found
            found += 1
        else:
            parent[node] = parent[parent[node]]
