"""A user's own graph over the labels of one or more dimensions."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from lexisgrid.errors import LexisGridError, listing


class Graph:
    """Which cells are neighbours: a map of districts, say, or your own edges on the Lexis plane.

    Parameters
    ----------
    edges : iterable of pairs, or DataFrame of two columns
        The labels of neighbours. A pair given twice, in either order, is one edge.
    dim : str or sequence of str
        The table's dimension that the labels belong to. With several, each label is a tuple.
    weights : sequence of float, optional
        A positive weight for each edge, which multiplies its penalty.
    nodes : iterable, optional
        Further labels, for nodes that have no edge.

    Examples
    --------
    >>> lg.Graph([("north", "east"), ("east", "south")], dim="district", nodes=["island"])
    Graph(4 nodes and 2 edges over district)
    """

    def __init__(
        self,
        edges: Iterable[Sequence[Any]] | pd.DataFrame,
        dim: str | Sequence[str] = "district",
        weights: ArrayLike | None = None,
        *,
        nodes: Iterable[Any] = (),
    ) -> None:
        self.dims = (dim,) if isinstance(dim, str) else tuple(dim)
        if not self.dims or len(set(self.dims)) < len(self.dims):
            raise LexisGridError(f"dim must name one or more different dimensions; got {dim!r}.")
        pairs = _pairs(edges)
        number: dict[Hashable, int] = {}
        for label in nodes:
            number.setdefault(self._label(label), len(number))
        ends = [number.setdefault(self._label(end), len(number)) for pair in pairs for end in pair]
        self.nodes = list(number)
        head, tail = np.sort(np.array(ends, np.intp).reshape(-1, 2), axis=1).T
        if (head == tail).any():
            loops = listing(repr(self.nodes[node]) for node in head[head == tail])
            raise LexisGridError(f"An edge joins {loops} to itself; expected two different labels.")
        weight = _weights(weights, len(pairs))
        _, first, slot = np.unique(
            head * len(number) + tail, return_index=True, return_inverse=True
        )
        clash = np.flatnonzero(~np.isclose(weight, weight[first][slot], rtol=1e-9, atol=0))
        if clash.size:
            twice = listing(pairs[edge] for edge in clash)
            raise LexisGridError(f"The edges {twice} are given twice, with different weights.")
        self._head, self._tail, self._weight = head[first], tail[first], weight[first]

    @classmethod
    def from_igraph(
        cls,
        graph: Any,
        dim: str | Sequence[str] = "district",
        weights: str | ArrayLike | None = None,
    ) -> "Graph":
        """The graph of an `igraph.Graph`.

        Parameters
        ----------
        graph : igraph.Graph
            Its vertex attribute ``name`` gives the labels, or else the vertex numbers do.
        dim : str or sequence of str
            The dimension that the labels belong to.
        weights : str or sequence of float, optional
            An edge attribute, or the weights. By default the attribute ``weight``, if any.

        Examples
        --------
        >>> import igraph
        >>> lg.Graph.from_igraph(igraph.Graph.Ring(12), dim="month")
        Graph(12 nodes and 12 edges over month)
        """
        if not hasattr(graph, "get_edgelist"):
            raise LexisGridError(f"Expected an igraph.Graph; got {type(graph).__name__}.")
        names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
        if weights is None and "weight" in graph.es.attributes():
            weights = "weight"
        if isinstance(weights, str):
            if weights not in graph.es.attributes():
                raise LexisGridError(f"The graph has no edge attribute {weights!r}.")
            weights = graph.es[weights]
        edges = [(names[a], names[b]) for a, b in graph.get_edgelist()]
        return cls(edges, dim, weights, nodes=names)

    @classmethod
    def from_adjacency(
        cls,
        matrix: Any,
        labels: Iterable[Any] | None = None,
        dim: str | Sequence[str] = "district",
    ) -> "Graph":
        """The graph of a symmetric matrix, whose entries off the diagonal are the weights.

        Parameters
        ----------
        matrix : array, sparse array or DataFrame
            Zero where two nodes are not neighbours.
        labels : iterable, optional
            A label for each row. By default a DataFrame's index, or the row numbers from 0.
        dim : str or sequence of str
            The dimension that the labels belong to.

        Examples
        --------
        >>> lg.Graph.from_adjacency([[0, 1, 0], [1, 0, 2], [0, 2, 0]], ["a", "b", "c"])
        Graph(3 nodes and 2 edges over district)
        """
        if isinstance(matrix, pd.DataFrame):
            labels = matrix.index if labels is None else labels
            if set(matrix.columns) == set(matrix.index):
                matrix = matrix[matrix.index]
        try:
            entries = matrix if sparse.issparse(matrix) else np.asarray(matrix, np.float64)
            square = sparse.csr_array(entries, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise LexisGridError("An adjacency matrix must be a matrix of numbers.") from error
        names = list(range(square.shape[0]) if labels is None else labels)
        if square.shape != (len(names), len(names)) or len(set(names)) < len(names):
            raise LexisGridError(
                f"Expected a square matrix with a different label for each row; got the shape "
                f"{square.shape} and {len(set(names))} different labels."
            )
        row, column = (abs(square - square.T) > 1e-9 * abs(square)).nonzero()
        if row.size:
            where = listing((names[a], names[b]) for a, b in zip(row, column, strict=True))
            raise LexisGridError(f"The adjacency matrix is not symmetric at {where}.")
        upper = sparse.triu(square, k=1, format="coo")
        upper.eliminate_zeros()
        edges = [(names[a], names[b]) for a, b in zip(upper.row, upper.col, strict=True)]
        return cls(edges, dim, upper.data, nodes=names)

    def differences(self, labels: Sequence[Any], order: int) -> tuple[sparse.csr_array, Any]:
        """The operator D on nodes listed as `labels`, and the weight of each of its rows.

        Order 1 has a row for each edge. Order 2 is the graph's Laplacian, order 3 the
        differences of that along the edges, and so on.

        Examples
        --------
        >>> lg.Graph([("a", "b")]).differences(["b", "a"], 1)[0].toarray()
        array([[ 1., -1.]])
        """
        position = {self._label(label): place for place, label in enumerate(labels)}
        known, dims = set(self.nodes), " and ".join(self.dims)
        problems = []
        if extra := [repr(label) for label in self.nodes if label not in position]:
            problems.append(f"The graph has {dims} {listing(extra)}, which the data lack.")
        if extra := [repr(label) for label in position if label not in known]:
            problems.append(
                f"The data have {dims} {listing(extra)}, which the graph lacks; "
                "name nodes without neighbours in Graph(..., nodes=...)."
            )
        if problems:
            raise LexisGridError(" ".join(problems))
        place = np.array([position[label] for label in self.nodes], np.intp)
        unit = sparse.eye_array(place.size, format="csr")
        incidence = unit[place[self._tail]] - unit[place[self._head]]
        laplacian = incidence.T @ sparse.diags_array(self._weight) @ incidence
        matrix, weight = (incidence, self._weight) if order % 2 else (unit, np.ones(place.size))
        for _ in range(order // 2):
            matrix = matrix @ laplacian
        return sparse.csr_array(matrix), weight

    def _label(self, label: Any) -> Hashable:
        several = isinstance(label, tuple | list | np.ndarray)
        parts = [
            p.item() if isinstance(p, np.generic) else p for p in (label if several else [label])
        ]
        if len(parts) != len(self.dims) or any(pd.isna(part) is not False for part in parts):
            dims = ", ".join(self.dims)
            raise LexisGridError(f"The graph has the label {label!r}; expected a value of {dims}.")
        return tuple(parts) if parts[1:] else parts[0]  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        over = ", ".join(self.dims)
        return f"Graph({len(self.nodes)} nodes and {self._head.size} edges over {over})"


def _pairs(edges: Any) -> list[tuple[Any, ...]]:
    try:
        rows = edges.itertuples(index=False) if isinstance(edges, pd.DataFrame) else edges
        pairs = [(pair,) if isinstance(pair, str) else tuple(pair) for pair in rows]
    except TypeError as error:
        raise LexisGridError("edges must be pairs of labels, such as [('a', 'b')].") from error
    if odd := [pair for pair in pairs if len(pair) != 2]:
        raise LexisGridError(f"edges must be pairs of labels; got {listing(odd)}.")
    return pairs


def _weights(weights: ArrayLike | None, count: int) -> Any:
    if weights is None:
        return np.ones(count)
    weight = pd.to_numeric(np.ravel(weights), errors="coerce").astype(np.float64)
    if weight.size != count:
        raise LexisGridError(f"There are {weight.size} weights for {count} edges.")
    if not (valid := np.isfinite(weight) & (weight > 0)).all():
        found = listing(np.ravel(weights)[~valid])
        raise LexisGridError(f"Edge weights must be positive and finite; got {found}.")
    return weight
