"""Fits of real tables. Run as a script, it times one and prints the figures as JSON.

It uses only lexisgrid's public names and no other benchmark, so that it also runs on another
checkout of the library.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import lexisgrid as lg

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DRAWS = 10


def testis():
    return lg.from_counts(lg.datasets.testis_dk(), "D", "Y", "A", "P").sel(age=slice(15, 64))


def australian_men(cells="1x1"):
    files = (DATA / "hmd" / f"{kind}_{cells}.txt" for kind in ("Deaths", "Exposures"))
    return lg.read_hmd(*files).sel(sex="male", age=slice(0, 99))


def recent_australian_men():
    return australian_men().isel(period=slice(-60, None))


def small_register():
    """18 ages × 35 years, as a cancer registry publishes them."""
    table = lg.from_counts(lg.datasets.testis_dk(), "D", "Y", "A", "P")
    grid = lg.Rectangles(age=range(0, 91, 5), period=range(1962, 1998))
    return lg.aggregate(table.sel(period=slice(1962, None)), grid)


def finer_australian_men():
    """Ten times the cells: the same population and rates, interpolated, with new deaths drawn."""
    table = australian_men().transpose("age", "period", ...)
    events, exposure = table.events.values, table.exposure.values
    finer = partial(ndimage.zoom, zoom=np.sqrt(10), order=1, mode="nearest")
    rate, exposure = np.exp(finer(np.log((events + 0.5) / exposure))), finer(exposure) / 10
    events = np.random.default_rng(0).poisson(rate * exposure)
    dims = "age", "period"
    coords = {dim: np.arange(size) for dim, size in zip(dims, events.shape, strict=True)}
    return xr.Dataset({"events": (dims, events), "exposure": (dims, exposure)}, coords)


def german_districts():
    """Oral cancer by district. The data have no ages, so the cases are dealt out over 18."""
    frame = pd.read_csv(DATA / "oral_germany.csv")
    age = np.arange(0, 90, 5)
    share = np.exp(0.05 * age) / np.exp(0.05 * age).sum()
    events = np.random.default_rng(0).multinomial(frame.Y, share)
    variables = {"events": (("district", "age"), events), "exposure": ("district", 1000 * frame.E)}
    return xr.Dataset(variables, {"district": frame.district, "age": age})


def smooth_map(table):
    edges = pd.read_csv(DATA / "oral_germany_edges.csv").to_numpy().tolist()
    return lg.fit(table, lg.Ridge(), graph=lg.Graph(edges, dim="district"))


@dataclass(frozen=True)
class Case:
    """A table and what is done with it. `fits` is the number of fits that share the time."""

    title: str
    table: Callable
    work: Callable = lg.fit
    fits: int = 1

    @property
    def available(self):
        return self.table in (testis, small_register) or DATA.is_dir()


smooth = partial(lg.fit, penalty=lg.Ridge(order=2))
jumps = partial(lg.fit, model="jumps")
CASES = {
    "map": Case("`Ridge()` on 544 districts × 18 ages", german_districts, smooth_map),
    "squares": Case("`Ridge(order=2)` on Australian men", australian_men, smooth),
    "triangles": Case("The same on triangles", partial(australian_men, "lexis"), smooth),
    "segments": Case("The default segmentation of those squares", australian_men),
    "bootstrap": Case(
        "`bootstrap` of `testis_dk`, for each draw",
        testis,
        partial(lg.bootstrap, draws=DRAWS, seed=0),
        fits=DRAWS,
    ),
    "cv": Case('`select="cv"` on that table', testis, partial(lg.fit, select="cv")),
    "order2": Case(
        "`AdaptiveRidge(order=2)` on that table",
        testis,
        partial(lg.fit, penalty=lg.AdaptiveRidge(order=2)),
    ),
    "small_jumps": Case('`model="jumps"` on 18 ages × 35 years of it', small_register, jumps),
    "small_projection": Case("`project` of those", small_register, lg.project),
    "jumps": Case('`model="jumps"` on 60 years of Australian men', recent_australian_men, jumps),
    "projection": Case("`project` of those", recent_australian_men, lg.project),
    "finer_squares": Case("`Ridge(order=2)`, ten times the cells", finer_australian_men, smooth),
    "finer_segments": Case("Segmentation, ten times the cells", finer_australian_men),
}
# A case is repeated, up to three times, while it has taken less than this many seconds in all.
PATIENCE = 10


def measure(case):
    """The least processor time, after the imports and Numba's compilation, and the peak memory."""
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    small = testis().isel(age=slice(10, 22), period=slice(12))
    lg.fit(small)
    smooth(small)
    table, seconds = case.table(), []
    while len(seconds) < 3 and sum(seconds) < PATIENCE:
        start = time.process_time()
        result = case.work(table)
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # kB on Linux
    return {
        "seconds": min(seconds) / case.fits,
        "gigabytes": peak,
        "cells": table.events.size,
        "edf": float(result.get("edf", np.nan)),
        "library": lg.__file__,
    }


if __name__ == "__main__":
    print(json.dumps(measure(CASES[sys.argv[1]])))
