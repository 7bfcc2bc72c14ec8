"""Splits of the data for cross-validation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lexisgrid.data.records import Records
from lexisgrid.data.tabulation import cell_counts, row_strata
from lexisgrid.engine.arrays import Floats
from lexisgrid.engine.likelihoods import Poisson
from lexisgrid.graphs.grids import Grid
from lexisgrid.models.layout import Layout


def thin(counts: Poisson, folds: int, rng: np.random.Generator, spread: Floats | None) -> Floats:
    """Events and exposure, stacked, by fold and cell: each event falls in a fold at random.

    Overdispersed counts give `spread`, mean / (dispersion − 1). Their shares are then
    Dirichlet, as equal shares would hand each cell's extra noise to every fold.
    """
    shares = np.full((counts.events.size, folds), 1 / folds)
    if spread is not None:
        # A gamma variate on the log scale, where a small shape does not underflow.
        shape = np.maximum(spread, 1e-6)[:, None] * shares
        logs = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
    fraction, whole = np.modf(counts.events)
    dealt = rng.multinomial(whole.astype(np.int64), shares)
    events = dealt + fraction[:, None] * rng.multinomial(1, shares)
    return np.stack([events.T, np.broadcast_to(counts.exposure / folds, events.T.shape)])


def leave_each_out(parts: Floats) -> list[tuple[Poisson, Poisson]]:
    """The training and the held-out counts of each fold, from counts stacked as by `thin`."""
    return [
        (Poisson(*np.delete(parts, fold, axis=1).sum(axis=1)), Poisson(*parts[:, fold]))
        for fold in range(parts.shape[1])
    ]


def fold_people(
    records: Records,
    grid: Grid,
    table: xr.Dataset,
    layout: Layout,
    folds: int | None,
    seed: int | None,
) -> tuple[list[float], Sequence[Floats | None]]:
    """Each stratum's number of people, and with `folds` its counts by fold."""
    stratum, _ = row_strata(records, layout.strata)
    count = table.events.size // layout.size
    people = np.bincount(np.unique(records.person * count + stratum) % count, minlength=count)
    if folds is None:
        return people.tolist(), [None] * count
    # People are ranked by their data, so that the order of the rows does not change the folds.
    by = [str(dim) for dim in table.events.dims if dim not in grid.dims]
    group, _ = row_strata(records, by)
    ranked = records.person[
        np.lexsort([group, records.event, records.exit, records.entry, records.birth])
    ]
    _, first, person = np.unique(ranked, return_index=True, return_inverse=True)
    draw = np.random.default_rng(seed).permutation(first.size) % folds
    fold = np.zeros(records.person.max() + 1, np.intp)
    fold[ranked] = draw[np.argsort(np.argsort(first))][person]
    groups = table.events.size // int(np.prod(grid.shape))
    in_fold = fold[records.person] * groups + group
    parts = cell_counts(records, grid, in_fold, folds * groups)[0]
    dims = ["count", "fold", *by, *grid.dims]
    parts = parts.reshape(2, folds, *(table.sizes[dim] for dim in dims[2:]))
    order = [dims.index(dim) for dim in (*layout.strata, "count", "fold", *layout.dims)]
    return people.tolist(), list(parts.transpose(order).reshape(count, 2, folds, -1))
