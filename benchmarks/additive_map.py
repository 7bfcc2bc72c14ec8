"""Age + period + a smooth map of the 544 German districts, beside `mgcv::bam`."""

import resource
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

import lexisgrid as lg
from benchmarks.common import SHARED, best_time, print_table, run_r

DATA = SHARED / "data"
MGCV = """
d <- read.csv("{folder}/table.csv"); d$district <- factor(d$district)
e <- read.csv("{edges}"); ids <- levels(d$district)
nb <- lapply(ids, function(i) match(c(e[e[, 1] == i, 2], e[e[, 2] == i, 1]), ids)); names(nb) <- ids
f <- events ~ s(age) + s(period, k = 8) + s(district, bs = "mrf", xt = list(nb = nb)) +
  offset(log(exposure))
cat(best_time(function() g <<- bam(f, poisson, d, discrete = TRUE), 2), fitted(g) / d$exposure)
"""


def districts(seed=0):
    """The graph, and counts drawn on it with the districts' real sizes and shrunken ratios."""
    frame = pd.read_csv(DATA / "oral_germany.csv")
    graph = lg.Graph(pd.read_csv(DATA / "oral_germany_edges.csv").to_numpy().tolist(), "district")
    coords = {"district": frame.district, "age": range(0, 90, 5), "period": range(1970, 2020, 5)}
    table = xr.Dataset({"size": ("district", frame.E), "cases": ("district", frame.Y)}, coords)
    ratio = (table.cases + 10) / (table["size"] + 10)
    truth = ratio * np.exp(-9.5 + 0.05 * table.age + 0.1 * np.sin((table.period - 1970) / 12))
    exposure = (300 * table["size"]).broadcast_like(truth)
    events = truth.copy(data=np.random.default_rng(seed).poisson(truth * exposure))
    return xr.Dataset({"events": events, "exposure": exposure}), graph


def main():
    if not DATA.is_dir():
        print("Skipped, for want of ../shared.\n")
        return
    table, graph = districts()
    terms = [lg.Term(name, lg.Ridge(order=2)) for name in ("age", "period")]
    seconds, fit = best_time(lambda: lg.fit(table, terms=[*terms, lg.Term(graph, lg.Ridge())]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # kB on Linux
    with TemporaryDirectory() as folder:
        table.to_dataframe(dim_order=fit.hazard.dims).to_csv(f"{folder}/table.csv")
        found = run_r("mgcv", MGCV.format(folder=folder, edges=DATA / "oral_germany_edges.csv"))
    theirs, *hazard = found or [np.nan, np.nan]
    apart = float(np.median(np.abs(np.log(fit.hazard.values.ravel() / hazard))))
    header = ["Cells", "Ours, s", "Peak GB", "`bam`, s", "Ratio", "Median difference in log rate"]
    print_table(header, [[fit.hazard.size, seconds, peak, theirs, theirs / seconds, apart]])
