"""Edges and their weights, checked, from the forms in which users have them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, listing

Pairs = list[tuple[Any, ...]]


def checked_pairs(edges: Any) -> Pairs:
    """The labels of each edge's two ends, from pairs or from the rows of a frame."""
    try:
        rows = edges.itertuples(index=False) if isinstance(edges, pd.DataFrame) else edges
        rows = edges.iter_rows() if hasattr(edges, "iter_rows") else rows  # a frame of polars
        pairs = [(pair,) if isinstance(pair, str) else tuple(pair) for pair in rows]
    except TypeError as error:
        raise LexisGridError("edges must be pairs of labels, such as [('a', 'b')].") from error
    if odd := [pair for pair in pairs if len(pair) != 2]:
        raise LexisGridError(f"edges must be pairs of labels; got {listing(odd)}.")
    return pairs


def checked_weights(weights: ArrayLike | None, count: int) -> Floats:
    """A positive weight for each of `count` edges; by default 1."""
    if weights is None:
        return np.ones(count)
    weight: Floats = pd.to_numeric(np.ravel(weights), errors="coerce").astype(np.float64)
    if weight.size != count:
        raise LexisGridError(f"There are {weight.size} weights for {count} edges.")
    if not (valid := np.isfinite(weight) & (weight > 0)).all():
        found = listing(np.ravel(weights)[~valid])
        raise LexisGridError(f"Edge weights must be positive and finite; got {found}.")
    return weight


def of_igraph(graph: Any, weights: Any) -> tuple[Iterable[Any], Pairs, Any]:
    """The labels of the nodes, the edges and their weights; see `Graph.from_igraph`."""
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
    return names, edges, weights


def of_adjacency(matrix: Any, labels: Iterable[Any] | None) -> tuple[list[Any], Pairs, Floats]:
    """The labels of the nodes, the edges and their weights; see `Graph.from_adjacency`."""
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
    return names, edges, upper.data
