"""A grid as a `Graph`."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lexisgrid.engine.edges import Edges
from lexisgrid.graphs.graph import Graph, label_combinations
from lexisgrid.graphs.operators import Factor, Operator, product


class GridGraph(Graph):
    """The graph of a grid. It keeps the grid's axes, and so its true higher differences."""

    def __init__(
        self, labels: Mapping[str, Any], factors: Callable[[Mapping[str, int]], list[Factor]]
    ) -> None:
        self.dims, self._labels, self._grid_factors = tuple(labels), labels, factors
        self.nodes = [cell if len(cell) > 1 else cell[0] for cell in label_combinations(labels)]
        axes = product(factors(defaultdict(lambda: 1))).axes
        matrix = sparse.vstack([own for own, _ in axes.values()], format="csr").sorted_indices()
        self._axis = np.repeat(list(axes), [weight.size for _, weight in axes.values()])
        # Between cells of unequal widths, the operator holds the root of an edge's weight.
        head, tail = matrix.indices[::2], matrix.indices[1::2]
        self._edges = Edges(len(self.nodes), head, tail, matrix.data[::2] ** 2)

    @property
    def edges(self) -> pd.DataFrame:
        return super().edges.assign(axis=self._axis)

    def differences(self, labels: Sequence[Any], order: int) -> Operator:
        axes = self._reordered(labels, defaultdict(lambda: order)).axes.values()
        matrices, weights = zip(*axes, strict=True)
        return sparse.csr_array(sparse.vstack(matrices)), np.concatenate(weights)

    def factors(self, labels: Mapping[str, Any], orders: Mapping[str, int]) -> list[Factor]:
        if all(np.array_equal(labels[dim], self._labels[dim]) for dim in self.dims):
            return self._grid_factors(orders)
        return [self._reordered(label_combinations(labels), orders)]

    def _reordered(self, labels: Sequence[Any], orders: Mapping[str, int]) -> Factor:
        whole, node = product(self._grid_factors(orders)), np.argsort(self._places(labels))
        axes = {axis: (matrix[:, node], weight) for axis, (matrix, weight) in whole.axes.items()}
        return Factor(whole.dims, whole.size, axes)
