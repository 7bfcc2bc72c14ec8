"""Whether a segmentation has merely cut a smooth trend into steps.

Along each row and column of cells, a *tread* is a stretch of one segment that has a lower hazard
on one side and a higher one on the other. If the truth is constant on the treads, their counts
show no slope. If it is smooth, they slope the way that the stairs go. A score test for that slope,
given each tread's total, tells the two apart.
"""

import numpy as np
import xarray as xr

from lexisgrid.engine.arrays import Floats
from lexisgrid.graphs.grids import Grid

# The score, in standard deviations, above which the treads are said to slope.
SLOPING = 3.0


def is_staircase(fit: xr.Dataset, grid: Grid) -> bool:
    """Whether the treads along some time scale slope, or are mostly too short to show it."""
    dispersion = np.nanmax(np.append(fit.get("pearson_ratio", 1.0), 1.0))
    fit = fit[["events", "exposure", "hazard"]].where(fit.observed, 0)
    for axis in set(grid.breaks) & set(fit.hazard.dims):
        lines = (fit[name].transpose(*fit.hazard.dims).transpose(..., axis).values for name in fit)
        score, share_of_single_cells = _along_lines(*lines)
        if score > SLOPING * np.sqrt(dispersion) or share_of_single_cells > 0.5:
            return True
    return False


def _along_lines(events: Floats, exposure: Floats, hazard: Floats) -> tuple[float, float]:
    """The score for a slope within the treads, and the share of stretches that are one-cell treads.

    Each array has the cells of a line along its last axis.
    """
    seen = (exposure > 0).ravel()
    line, place = np.divmod(np.flatnonzero(seen), hazard.shape[-1])
    events, exposure, hazard = (values.ravel()[seen] for values in (events, exposure, hazard))
    if not line.size:
        return 0.0, 0.0
    starts = np.r_[True, (np.diff(line) != 0) | (np.diff(hazard) != 0)]
    stretch = np.cumsum(starts) - 1
    step = np.where(np.diff(line[starts]) == 0, np.sign(np.diff(hazard[starts])), 0)
    before, after = np.r_[0, step], np.r_[step, 0]
    direction = np.where(before == after, before, 0)

    person_years = np.bincount(stretch, exposure)
    middle = np.bincount(stretch, exposure * place) / person_years
    uphill = direction[stretch] * (place - middle[stretch])
    expected = exposure * (np.bincount(stretch, events) / person_years)[stretch]
    variance = expected @ uphill**2
    score = events @ uphill / np.sqrt(variance) if variance > 1e-9 else 0.0
    return float(score), float(np.mean((direction != 0) & (np.bincount(stretch) == 1)))
