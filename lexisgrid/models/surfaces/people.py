"""The people behind a table: how many, their folds, and their resampling."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from lexisgrid.data.causes import CAUSE
from lexisgrid.data.records import Records
from lexisgrid.data.tabulation import cell_counts, row_strata, spells_of
from lexisgrid.engine.arrays import Floats, Ints, renumber
from lexisgrid.graphs.grids import Grid
from lexisgrid.graphs.spells import Spells
from lexisgrid.models.surfaces.layout import Layout


@dataclass(frozen=True)
class People:
    """Rows of follow-up with their `person`, and what takes them to the cells of each stratum.

    A row's `group` numbers its labels along `sizes`, the dimensions that are not the grid's.
    """

    spells: Spells
    person: Ints
    group: Ints
    sizes: dict[str, int]
    grid: Grid
    strata: tuple[str, ...]
    dims: tuple[str, ...]
    competing: bool = False  # whether everyone is at risk of each label of the dimension CAUSE

    @classmethod
    def of(cls, records: Records, grid: Grid, table: xr.Dataset, layout: Layout) -> "People":
        """The people of records that gave this table."""
        sizes = {str(dim): size for dim, size in table.events.sizes.items() if dim not in grid.dims}
        group, _ = row_strata(records, list(sizes))
        spells = spells_of(records, grid)
        return cls(
            spells,
            records.person,
            group,
            sizes,
            grid,
            layout.strata,
            layout.dims,
            bool(records.causes),
        )

    def ranked(self) -> "People":
        """Rows and people in the order of their data, so that the frame's order has no effect."""
        rows = self._take(np.lexsort([self.person, self.group, *self.spells[::-1]]))
        return replace(rows, person=renumber(rows.person))

    def resampled(self, rng: np.random.Generator) -> tuple["People", list[float]]:
        """As many people drawn with replacement, and their number in each stratum.

        Copies keep their `person`, so that they share a fold.
        """
        count = int(self.person.max()) + 1
        copies = np.bincount(rng.integers(count, size=count), minlength=count)
        rows = np.repeat(np.arange(self.person.size), copies[self.person])
        return self._take(rows), self.numbers(copies)

    def numbers(self, copies: Ints | None = None) -> list[float]:
        """The number of people in each stratum."""
        strata = [size if dim in self.strata else 1 for dim, size in self.sizes.items()]
        shape = [
            1 if self.competing and dim == CAUSE else n
            for dim, n in zip(self.sizes, strata, strict=True)
        ]
        count = prod(shape)
        of_group = np.broadcast_to(np.arange(count).reshape(shape), list(self.sizes.values()))
        pairs = np.unique(self.person * count + of_group.ravel()[self.group])
        weights = None if copies is None else copies[pairs // count]
        numbers = np.bincount(pairs % count, weights, count).reshape(shape)
        return [float(number) for number in np.broadcast_to(numbers, strata).ravel()]

    def counts(self, folds: int = 1, seed: int | None = 0) -> Floats:
        """For each stratum, events and exposure, stacked, by fold and cell."""
        people, groups = renumber(self.person), prod(self.sizes.values())
        fold = (np.random.default_rng(seed).permutation(people.max() + 1) % folds)[people]
        parts = cell_counts(self.spells, self.grid, fold * groups + self.group, folds * groups)[0]
        parts = parts.reshape(2, folds, *self.sizes.values(), *self.grid.shape)
        axes = {dim: 2 + at for at, dim in enumerate([*self.sizes, *self.grid.dims])}
        if self.competing:
            parts[1] = parts[1].sum(axis=axes[CAUSE] - 1, keepdims=True)
        order = [*(axes[dim] for dim in self.strata), 0, 1, *(axes[dim] for dim in self.dims)]
        strata = prod(self.sizes[dim] for dim in self.strata)
        return parts.transpose(order).reshape(strata, 2, folds, -1)

    def _take(self, rows: Ints) -> "People":
        spells = self.spells.take(rows)
        return replace(self, spells=spells, person=self.person[rows], group=self.group[rows])
