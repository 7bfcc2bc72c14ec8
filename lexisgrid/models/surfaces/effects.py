"""A stratum's surface with its unpenalised effects: covariates, and the interaction model's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lexisgrid.engine.arrays import Ints, group_sum, indicator
from lexisgrid.engine.differences import Differences
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.engine.surfaces.surface import Surface
from lexisgrid.models.surfaces.layout import Layout


@dataclass(frozen=True)
class Effects:
    """The surface, and how its coefficients stand for the levels of the factors.

    `column` gives each level's place in β, or −1 for the reference and for levels without
    events. Those have no finite effect; `void` numbers them for each cell, and is −1 elsewhere.
    """

    surface: Surface
    column: dict[str, Ints]
    reference: dict[str, int]
    void: Ints


def with_effects(counts: Poisson, layout: Layout) -> Effects:
    """Each factor's reference is its first level with events."""
    links, cells = layout.links, counts.events.size
    node, void = np.arange(cells) % links.size, np.full(cells, -1)
    column, reference, blocks, width = {}, {}, [], 0
    for number, (name, (codes, labels)) in enumerate(layout.factors.items()):
        seen = group_sum(codes, counts.events, len(labels)) > 0
        void = np.where(seen[codes], void, number * cells + codes)
        reference[name] = int(seen.argmax())
        seen[reference[name]] = False
        place = np.where(seen, np.cumsum(seen) - 1, -1)
        blocks.append(indicator(place[codes], int(seen.sum())))
        column[name] = np.where(seen, place + width, -1)
        width += int(seen.sum())
    if layout.main:
        # The interaction is zero on the first row and column. They become one node, number 0,
        # whose value is the intercept: the penalty sees only differences from it.
        border = np.any(
            [layout.factors[a][0][: links.size] <= reference[a] for a in layout.main], axis=0
        )
        group = np.where(border, 0, np.cumsum(~border))
        links, node = links.contract(group), group[node]
    fixed = sparse.hstack(blocks, format="csr") if blocks else None
    return Effects(Surface(counts, node, links, fixed), column, reference, void)


def components(links: Edges | Differences) -> Ints:
    """The sets of nodes that the differences tie together."""
    matrix = links.matrix
    first = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    ties = Edges(links.size, matrix.indices[first], matrix.indices, matrix.data)
    return ties.components(ties.head != ties.tail)
