"""Arrays as tables, and the measures of error that the benchmarks and the tests share."""

import numpy as np
import xarray as xr
from scipy.special import kl_div

from benchmarks.paper_baseline import adaptive_ridge_path


def as_table(events, exposure, dims=("age", "cohort")):
    """A table whose cells are one year wide."""
    events, exposure = np.broadcast_arrays(events, exposure)
    coords = {dim: np.arange(size) for dim, size in zip(dims, events.shape, strict=True)}
    return xr.Dataset({"events": (dims, events), "exposure": (dims, exposure)}, coords)


def baseline(events, exposure, n):
    """The published algorithm's choice by EBIC."""
    return min(adaptive_ridge_path(events, exposure, n), key=lambda step: step.ebic)


def deviance(events, exposure, hazard):
    """Poisson deviance. With the true means as events, it is the error against the truth."""
    seen = exposure > 0
    return 2 * float(kl_div(events[seen], (exposure * hazard)[seen]).sum())


def halves(table, seed):
    """The counts split at random: one half, the other, and the exposure of each."""
    first = np.random.default_rng(seed).binomial(table.events.values.astype(int), 0.5) * 1.0
    return first, table.events.values - first, table.exposure.values / 2
