"""50 million records in Parquet files, tabulated in a process of their own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import print_table


def write(folder, files, rows):
    """Write the files; return their events and their person-years."""
    totals = np.zeros(2)
    for number in range(files):
        rng = np.random.default_rng(number)
        entry = rng.uniform(1990, 2010, rows)
        frame = pd.DataFrame({"birth": entry - rng.uniform(0, 90, rows), "entry": entry})
        frame["exit"] = entry + rng.uniform(0.01, 10, rows)
        frame["event"], frame["sex"] = rng.random(rows) < 0.1, rng.integers(2, size=rows)
        frame.to_parquet(Path(folder) / f"{number}.parquet")
        totals += frame.event.sum(), (frame.exit - frame.entry).sum()
    return totals


def tabulate(folder, way):
    """Seconds by the clock, peak GB, events and person-years."""
    start = time.perf_counter()
    if way == "Dask DataFrame":
        import dask.dataframe

        frames = dask.dataframe.read_parquet(folder)
    else:
        frames = map(pd.read_parquet, sorted(Path(folder).iterdir()))
    grid = lg.Triangles(age=range(101), period=range(1990, 2021))
    table = lg.tabulate(lg.Records(frames, "birth", "entry", "exit"), grid, by="sex")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return time.perf_counter() - start, peak, table.events.sum().item(), table.exposure.sum().item()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    rows = []
    for files in (50, 10):
        with TemporaryDirectory() as folder:
            totals = apart(write, folder, files, 50_000_000 // files)
            for way in ("One file at a time", "Dask DataFrame"):
                seconds, peak, *found = apart(tabulate, folder, way)
                np.testing.assert_allclose(found, totals, rtol=1e-9)
                rows.append([files, way, seconds, peak])
    print_table(["Files", "Read as", "Seconds", "Peak GB"], rows)
