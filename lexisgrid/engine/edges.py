"""Weighted edges between numbered nodes: their components and their contraction."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Bools, Floats, Ints, Sparse, group_sum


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

    def components(self, kept: Bools | slice = slice(None)) -> Ints:
        """The connected component of each node, when only the kept edges join them."""
        import igraph  # slow to import, as it loads matplotlib

        graph = igraph.Graph(self.size)
        graph.add_edges(zip(self.head[kept].tolist(), self.tail[kept].tolist(), strict=True))
        return np.array(igraph.GraphBase.connected_components(graph), dtype=np.intp)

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
