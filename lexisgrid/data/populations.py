"""Person-years in the cells of a table, from exposure or head counts in cells of their own."""

import numpy as np
import xarray as xr
from scipy import sparse

from lexisgrid.data.placement import LABEL_TOLERANCE, Placement
from lexisgrid.data.tables import cell_names
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import LexisGridError, listing, warn
from lexisgrid.graphs.grids import Rectangles

STOCKS = ("start", "middle", "end")

Weights = tuple[sparse.csr_array, Bools]
"""What each new interval takes of each old one, and whether the old ones cover it."""


def with_exposure(
    table: xr.Dataset, cells: Placement, source: Placement, values: Floats, stocks: str | None
) -> xr.Dataset:
    """The table of `cells`, with its exposure from the values of the rows of `source`."""
    if stocks and not (isinstance(source.grid, Rectangles) and "period" in source.grid.dims):
        raise LexisGridError(
            "Head counts (stocks=) become person-years on rectangles of periods; got "
            f"{source.grid or 'no time scale'}."
        )
    array = source.spread(values, np.nan if stocks else 0.0)
    if cells.grid and source.grid:
        for at, (axis, new) in enumerate(cells.grid.breaks.items()):
            old = source.grid.breaks[axis]
            if not isinstance(source.grid, Rectangles) and not np.array_equal(old, new):
                raise LexisGridError(f"The events have {cells.grid}; the exposure {source.grid}.")
            timed = stocks and axis == "period"
            weights = _person_years(old, new, str(stocks)) if timed else _sums(old, new, axis)
            array = _weighted(array, at, weights)
    for at, (name, labels) in enumerate(cells.strata.items(), -len(cells.strata)):
        have = {label: k for k, label in enumerate(source.strata[name].tolist())}
        if lacking := [repr(label) for label in labels.tolist() if label not in have]:
            raise LexisGridError(
                f"The exposure has no {name} {listing(lacking)}; it has {listing(map(repr, have))}."
            )
        array = array.take([have[label] for label in labels.tolist()], at)
    if not (array > 0).any():
        raise LexisGridError(
            f"The exposure, on {source.grid}, covers none of the cells of the events, {cells.grid}."
        )
    table = table.assign(exposure=(table.events.dims, array))
    if stocks and source is cells:  # rows that only give the stock at the edge are no period
        used = (table.events.notnull() & (table.events > 0)) | table.exposure.notnull()
        periods = np.flatnonzero(used.any([dim for dim in used.dims if dim != "period"]))
        table = table.isel(period=slice(periods[0], periods[-1] + 1))
    if (unknown := (table.exposure.isnull() & (table.events > 0)).values).any():
        hint = " A period needs a head count at or beyond both its ends." if stocks else ""
        warn(f"The exposure does not cover {cell_names(table, unknown)}, and is missing.{hint}")
    return table


def _weighted(array: Floats, axis: int, weights: Weights) -> Floats:
    matrix, covered = weights
    matrix.eliminate_zeros()  # so that a missing value reaches only what rests on it
    moved = np.moveaxis(array, axis, 0)
    sums = (matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
    sums[~covered] = np.nan
    return np.asarray(np.moveaxis(sums, 0, axis))


def _covered(old: Floats, new: Floats) -> Bools:
    return np.asarray(
        (new[:-1] >= old[0] - LABEL_TOLERANCE) & (new[1:] <= old[-1] + LABEL_TOLERANCE)
    )


def _sums(old: Floats, new: Floats, axis: str) -> Weights:
    """Add up whole old intervals. An open new one takes all from its start."""
    first = np.searchsorted(new, old[:-1] + LABEL_TOLERANCE) - 1
    last = np.searchsorted(new, old[1:] - LABEL_TOLERANCE) - 1
    if (cut := np.flatnonzero(first != last)).size:
        raise LexisGridError(
            f"The exposure has {axis} from {old[cut[0]]:g} to {old[cut[0] + 1]:g}, which the "
            "groups of the events cut through; expected the same groups or finer ones. If the "
            "last age group is open in both, give open_age=True (--open-age)."
        )
    if axis == "age" and old[-2] >= new[-1]:
        warn(
            f"The exposure from age {new[-1]:g} is not used. If the last age group of the events "
            "is open, give open_age=True (--open-age)."
        )
    inside = np.flatnonzero((first >= 0) & (first < new.size - 1))
    shape = new.size - 1, old.size - 1
    matrix = sparse.csr_array((np.ones(inside.size), (first[inside], inside)), shape)
    reach = np.append(new[:-1], max(old[-1], new[-2] + 1) if np.isinf(new[-1]) else new[-1])
    return matrix, _covered(old, reach)


def _person_years(old: Floats, new: Floats, stocks: str) -> Weights:
    """Integrate the population over each new period."""
    if np.isinf([old[-1], new[-1]]).any():
        raise LexisGridError("Head counts cannot become person-years in a period that is open.")
    if stocks == "middle":
        matrix, covered = _sums(old, new, "period")
        return sparse.csr_array(matrix @ sparse.diags_array(np.diff(old))), covered
    if stocks == "end" and np.abs(np.diff(old) - 1).max() > LABEL_TOLERANCE:
        raise LexisGridError(
            "stocks='end' needs a head count for each year. Label others by their dates, and "
            "give stocks='start'."
        )
    times = old[1:] if stocks == "end" else old[:-1]
    # Between two counts the population is linear, so a piece's mean is the value at its middle.
    ends = np.union1d(times, new)
    ends = ends[(ends >= max(times[0], new[0])) & (ends <= min(times[-1], new[-1]))]
    middle, length = (ends[:-1] + ends[1:]) / 2, np.diff(ends)
    period, before = np.searchsorted(new, middle) - 1, np.searchsorted(times, middle) - 1
    share = (middle - times[before]) / np.diff(times)[before]
    matrix = sparse.csr_array(
        (
            np.concatenate([length * (1 - share), length * share]),
            (np.tile(period, 2), np.concatenate([before, before + 1])),
        ),
        (new.size - 1, times.size),
    )
    return matrix, _covered(times, new)
