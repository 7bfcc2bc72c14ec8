"""50 draws of `register(100)` on one worker and on two, by the clock."""

import time

import xarray as xr

import lexisgrid as lg
from benchmarks.cases import register
from benchmarks.common import print_table
from benchmarks.workloads import as_table


def main(draws=50):
    table = as_table(*register(100)[:2])
    lg.fit(table)  # the imports; a new worker's own count against it
    seconds, ensembles = [], []
    for n_jobs in (1, 2):
        start = time.perf_counter()
        ensembles.append(lg.bootstrap(table, draws=draws, n_jobs=n_jobs))
        seconds.append(time.perf_counter() - start)
    xr.testing.assert_identical(*ensembles)
    print_table(["One worker, s", "Two, s", "Ratio"], [[*seconds, seconds[0] / seconds[1]]])
