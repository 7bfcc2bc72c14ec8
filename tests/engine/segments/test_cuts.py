import igraph
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from lexisgrid.engine.arrays import renumber
from lexisgrid.engine.edges import Edges
from lexisgrid.engine.likelihoods.poisson import Poisson
from lexisgrid.engine.segments.border_moves import move_borders
from lexisgrid.engine.segments.merging import merge
from lexisgrid.engine.segments.minimum_cut import cheapest_subset


def lattice(side, rng):
    head, tail = np.array(igraph.Graph.Lattice([side, side], circular=False).get_edgelist()).T
    return Edges(side * side, head, tail, rng.uniform(0.5, 1.5, head.size))


@pytest.mark.parametrize("noise", [1, 2, 4])
def test_minimum_cut_has_the_value_of_igraphs(noise):
    rng = np.random.default_rng(noise)
    edges = lattice(40, rng)
    cost, size = rng.normal(0, noise, edges.size), edges.size
    chosen = np.isin(np.arange(size), cheapest_subset(cost, edges))
    ours = cost @ chosen + edges.weight @ (chosen[edges.head] != chosen[edges.tail])
    terminals = zip(range(size), np.where(cost < 0, size, size + 1), strict=True)
    graph = igraph.Graph(size + 2, [*zip(edges.head, edges.tail, strict=True), *terminals])
    flow = graph.maxflow_value(size, size + 1, [*edges.weight, *np.abs(cost)])
    assert_allclose(ours, flow + cost[cost < 0].sum(), atol=1e-8)


def test_minimum_cut_without_edges():
    none = Edges(3, np.empty(0, int), np.empty(0, int), np.empty(0))
    assert cheapest_subset(np.array([0.0, -1, 2]), none).tolist() == [1]


def twice_nll(counts, labels):
    pooled = counts.pool(labels, labels.max() + 1)
    return -2 * xlogy(pooled.events, np.nan_to_num(pooled.rates())).sum()


@pytest.mark.parametrize("seed", range(3))
def test_merging_agrees_with_trying_every_pair(seed):
    rng = np.random.default_rng(seed)
    edges, exposure = lattice(6, rng), rng.uniform(1, 2, 36)
    counts = Poisson(rng.poisson(exposure * rng.choice([10, 20], 36)) * 1.0, exposure)
    labels = np.arange(36)
    while True:
        pairs = {(a, b) for a, b in zip(labels[edges.head], labels[edges.tail], strict=True)}
        options = [np.where(labels == a, b, labels) for a, b in pairs if a != b]
        best = min(options, key=lambda option: twice_nll(counts, option), default=None)
        if best is None or twice_nll(counts, best) - twice_nll(counts, labels) > 4:
            break
        labels = best
    found = merge(counts, edges, np.arange(36), lambda size: 4 * size)
    assert_array_equal(renumber(found), renumber(labels))


@pytest.mark.parametrize("seed", range(5))
def test_merging_at_any_loss_ends_with_the_components(seed):
    rng = np.random.default_rng(seed)
    full = lattice(12, rng)
    kept = rng.random(full.head.size) < 0.15 * seed
    edges = Edges(144, full.head[kept], full.tail[kept], full.weight[kept])
    exposure = rng.integers(0, 3, 144) * 1.0  # with empty cells, and many ties
    counts = Poisson(rng.poisson(exposure) * 1.0, exposure)
    found = merge(counts, edges, np.arange(144), lambda size: 1e9 * size)
    graph = igraph.Graph(144, [*zip(edges.head, edges.tail, strict=True)])
    assert_array_equal(renumber(found), graph.connected_components().membership)


@pytest.mark.parametrize("seed", range(3))
def test_no_single_node_gains_by_crossing_a_moved_border(seed):
    rng = np.random.default_rng(seed)
    edges, node = lattice(12, rng), np.arange(144)
    counts = Poisson(rng.poisson(np.where(node % 12 + node // 12 < 12, 10, 20)) * 1.0, np.ones(144))
    labels = move_borders(counts, edges, (node % 12 < 6).astype(int))
    rates = counts.pool(labels, labels.max() + 1).rates()

    def energy(labels):
        borders = edges.weight @ (labels[edges.head] != labels[edges.tail])
        return counts.nll(np.log(rates[labels])) + borders

    for one, other in [*zip(edges.head, edges.tail, strict=True)]:
        assert energy(np.where(node == one, labels[other], labels)) > energy(labels) - 1e-3
