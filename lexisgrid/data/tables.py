"""Tables of events and exposure as xarray Datasets: their coordinates and their checks."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError, listing, nearest
from lexisgrid.graphs.grids import AXES, TOLERANCE, TRIANGLES, Grid, Rectangles, Triangles
from lexisgrid.limits import check_cells

LEXIS_DIMS = (*AXES, "triangle")
# Names that tables and fits give to variables of their own, and that no stratum may take.
RESERVED = (
    *LEXIS_DIMS,
    *("events", "exposure", "bounds", "hazard", "observed", "segment", "residual", "deviance"),
    *("kappa", "axis", "term", "draw", "model", "converged", "dispersion", "n", "refined"),
    *("test", "coef", "se", "intercept", "interaction", "drift"),
)


def grid_coords(grid: Grid) -> dict[str, Any]:
    """Lower limits with their CF bounds, and the third time scale."""
    coords: dict[str, Any] = {}
    for axis, breaks in grid.breaks.items():
        coords[axis] = (axis, _tidy(breaks[:-1]), {"bounds": f"{axis}_bounds"})
        coords[f"{axis}_bounds"] = ((axis, "bounds"), np.column_stack([breaks[:-1], breaks[1:]]))
    if len(grid.breaks) == 2:
        (third,) = set(AXES) - set(grid.breaks)
        one, other = np.meshgrid(*(breaks[:-1] for breaks in grid.breaks.values()), indexing="ij")
        derived = {"period": one + other, "cohort": other - one, "age": one - other}[third]
        if isinstance(grid, Triangles):
            coords["triangle"] = ("triangle", np.array(TRIANGLES))
            derived = np.stack([derived, derived - grid.width], axis=-1)
        coords[third] = (grid.dims, _tidy(derived.round(9)))
    return coords


def _tidy(values: Floats) -> Any:
    return values.astype(np.int64) if (values == np.rint(values)).all() else values


def make_table(
    grid: Grid | None, strata: Mapping[str, Any], events: Floats, exposure: Floats
) -> xr.Dataset:
    """The table of counts that run through the grid's cells and then the strata, in C order."""
    for name in strata:
        if name in RESERVED or not isinstance(name, str):
            raise LexisGridError(f"A stratum cannot be named {name!r}; rename that column.")
    dims = (*(grid.dims if grid else ()), *strata)
    shape = (*(grid.shape if grid else ()), *(len(labels) for labels in strata.values()))
    return xr.Dataset(
        {"events": (dims, events.reshape(shape)), "exposure": (dims, exposure.reshape(shape))},
        (grid_coords(grid) if grid else {}) | dict(strata),
        {"diagonal": 1} if getattr(grid, "diagonal", False) else {},
    )


def breaks_from(lower: Floats, last_width: float = 1.0) -> Floats:
    """Breaks from sorted lower limits. The last interval is as wide as the one before it."""
    return np.append(lower, lower[-1] + (lower[-1] - lower[-2] if lower.size > 1 else last_width))


def grid_of(table: xr.Dataset) -> Grid | None:
    """The grid of a table or result whose axes are sorted; None if it has no time scale."""
    breaks = {}
    for axis in AXES:
        if axis in table.dims:
            lower = table[axis].to_numpy().astype(np.float64)
            breaks[axis] = breaks_from(lower)
            if f"{axis}_bounds" in table.variables:
                bounds = table[f"{axis}_bounds"].transpose(axis, ...).to_numpy()
                if bounds.ndim == 2 and abs(bounds[-1, 0] - lower[-1]) < TOLERANCE:
                    breaks[axis][-1] = bounds[-1, 1]
                    _check_gaps(axis, lower, bounds)
    if "triangle" in table.coords and "triangle" not in table.dims:
        raise LexisGridError(
            "One triangle of each square is no grid. Keep both, or add them up with aggregate."
        )
    if "triangle" in table.dims:
        if set(breaks) != {"age", "period"}:
            raise LexisGridError("Triangles have the dimensions age, period and triangle.")
        return Triangles(**breaks)
    diagonal = bool(table.attrs.get("diagonal")) and len(breaks) == 2
    return Rectangles(**breaks, diagonal=diagonal) if breaks else None


def _check_gaps(axis: str, lower: Floats, bounds: Floats) -> None:
    """Cells would else be stretched over the gaps. Bounds that fit no label are ignored."""
    gaps = np.flatnonzero(bounds[1:, 0] > bounds[:-1, 1] + 1e-6)
    if gaps.size and np.allclose(bounds[:, 0], lower, rtol=0, atol=1e-6):
        raise LexisGridError(
            f"The cells leave gaps in {axis}, as from {bounds[gaps[0], 1]:g} to "
            f"{bounds[gaps[0] + 1, 0]:g}. Select a range, or select from the final result. To "
            "group cells use aggregate, not coarsen; to leave some out, set their counts to 0."
        )


def checked_table(table: object) -> xr.Dataset:
    """A valid copy of a table: floats, with sorted axes and all coordinates."""
    if not isinstance(table, xr.Dataset):
        hint = " Use from_counts for counts, or Records." if isinstance(table, pd.DataFrame) else ""
        raise LexisGridError(
            f"Expected a table, an xarray.Dataset of events and exposure; got "
            f"{type(table).__name__}.{hint}"
        )
    for name in ("events", "exposure"):
        if name not in table.data_vars:
            raise LexisGridError(f"The table has no {name!r}. {nearest(name, table.data_vars)}")
        if table[name].dtype.kind not in "fiub":
            raise LexisGridError(f"The table's {name} must be numbers; got {table[name].dtype}.")
    dims = [str(dim) for dim in dict.fromkeys((*table.events.dims, *table.exposure.dims))]
    if lacking := [dim for dim in dims if dim not in table.events.dims]:
        raise LexisGridError(f"The table's exposure has {listing(lacking)}, but not its events.")
    check_cells(prod(table.sizes[dim] for dim in dims))
    table = table.drop_dims([dim for dim in table.dims if dim not in (*dims, "bounds")])
    for dim in dims:
        table = _checked_labels(table, dim)
    sizes = {dim: table.sizes[dim] for dim in dims}
    counts = {
        name: table[name].variable.set_dims(sizes).transpose(*dims).astype(np.float64)
        for name in ("events", "exposure")
    }
    checked = table.assign(counts)
    for name, variable in counts.items():
        if (bad := (variable.values < 0) | np.isinf(variable.values)).any():
            raise LexisGridError(
                f"The table has {name} {listing(variable.values[bad])} at "
                f"{cell_names(checked, bad)}; expected finite numbers that are not negative."
            )
    grid = grid_of(checked)
    return checked.assign_coords(grid_coords(grid)) if grid else checked


def _checked_labels(table: xr.Dataset, dim: str) -> xr.Dataset:
    if dim in RESERVED and dim not in LEXIS_DIMS:
        raise LexisGridError(f"A dimension of a table cannot be named {dim!r}; rename it.")
    if not table.sizes[dim]:
        raise LexisGridError(f"The table is empty along {dim}.")
    if dim not in table.coords:
        if dim in LEXIS_DIMS:
            raise LexisGridError(f"The table's {dim} has no coordinate to label its cells.")
        return table.assign_coords({dim: np.arange(table.sizes[dim])})
    index = table.indexes[dim]
    if not index.is_unique:
        raise LexisGridError(f"The table has {dim} {listing(index[index.duplicated()])} twice.")
    if dim == "triangle":
        if set(index) != set(TRIANGLES):
            raise LexisGridError(f"triangle must be 'lower' and 'upper'; got {listing(index)}.")
    elif dim not in AXES:
        return table
    elif index.dtype.kind not in "fiu" or not np.isfinite(index).all():
        raise LexisGridError(
            f"The table's {dim} must be numeric lower limits; got {listing(index)}."
        )
    return table if index.is_monotonic_increasing else table.sortby(dim)


def cell_names(table: xr.Dataset, chosen: Bools) -> str:
    """The labels of the first chosen cells; `chosen` has the shape of the table's events."""
    dims = table.events.dims
    names = (
        "(" + ", ".join(f"{d} {table[d].values[i]}" for d, i in zip(dims, at, strict=True)) + ")"
        for at in np.argwhere(chosen)[:5]
    )
    return listing(names, int(chosen.sum()))
