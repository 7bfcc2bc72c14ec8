"""The covariance of a result's log hazard, in a form that survives selection and saving.

The variable ``covariance_row`` gives each cell its row of the design. The matrices are that
variable's attributes: on dimensions of their own they would multiply the rows of `to_dataframe`.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from lexisgrid.engine.arrays import Ints
from lexisgrid.engine.covariance import Covariance

NAME = "covariance_row"
MATRICES = ("design", "precision")
PARTS = {"data": np.float64, "indices": np.int32, "indptr": np.int32}


def with_covariance(result: xr.Dataset, rows: xr.Variable, covariance: Covariance) -> xr.Dataset:
    """The result, which must have ``log_hazard_se``, with its covariance."""
    rows = rows.transpose(*result.hazard.dims)
    se = np.zeros(covariance.design.shape[0])
    se[rows.values] = result.log_hazard_se.transpose(*rows.dims).values
    arrays = {
        f"{matrix}_{part}": getattr(getattr(covariance, matrix), part).astype(kind)
        for matrix in MATRICES
        for part, kind in PARTS.items()
    }
    # netCDF gives back an array of one number as a scalar, and cannot hold an empty one.
    attrs = {name: x if x.size > 1 else x.sum() for name, x in (arrays | {"se": se}).items()}
    return result.assign({NAME: (rows.dims, rows.values.astype(np.int32), attrs)})


def stored_covariance(
    result: xr.Dataset, dims: Sequence[Hashable]
) -> tuple[Ints, Covariance] | None:
    """Each cell's row, in the order of `dims`, and the covariance.

    None if it is gone, or is that of other cells, as after `xarray.concat` of several fits.
    """
    if NAME not in result or "log_hazard_se" not in result or "se" not in result[NAME].attrs:
        return None
    stored = {name: np.atleast_1d(values) for name, values in result[NAME].attrs.items()}
    rows, se = (
        result[name].broadcast_like(result.hazard).transpose(*dims).values
        for name in (NAME, "log_hazard_se")
    )
    kept = ~np.isnan(rows)  # `where` makes NaN of the cells that it masks, and of their hazards
    if (rows[kept] % 1).any() or (rows[kept] >= stored["se"].size).any():
        return None
    rows = np.where(kept, rows, 0).astype(np.intp)
    if not np.array_equal(stored["se"][rows[kept]], se[kept], equal_nan=True):
        return None
    size = stored["precision_indptr"].size - 1
    matrices = (
        sparse.csr_array(
            tuple(stored[f"{matrix}_{part}"] for part in PARTS),
            (stored[f"{matrix}_indptr"].size - 1, size),
        )
        for matrix in MATRICES
    )
    return rows, Covariance(*matrices)
