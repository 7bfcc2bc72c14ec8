"""``model="jumps"`` on real registers: held-out deviance and time, beside the ridge and mgcv."""

import warnings
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import ndimage

import lexisgrid as lg
from benchmarks.common import SHARED, best_time, print_table, run_r
from benchmarks.workloads import as_table, deviance, halves

REGISTERS = SHARED / "data" / "registers"
# Each table, with its years and the number of its splits in halves.
TABLES = [
    ("ew_male", slice(None), 3),
    ("uk_male_covid", slice(1973, None), 3),
    ("france_male", slice(1960), 3),
    ("russia_male", slice(None), 3),
    ("uk_male_covid", slice(None), 1),
    ("france_male", slice(None), 1),
    ("denmark_female", slice(None), 1),
    ("iceland_male", slice(None), 1),
    ("breast_er_positive_us", slice(None), 1),
]
# The surface, independent effects of ages, years and cohorts, and a random walk over cohorts.
MGCV = """
d <- read.csv("{file}")
d$root <- if (min(d$age) == 0) sqrt(d$age + 0.5) else d$age
d$A <- factor(d$age); d$P <- factor(d$period); d$C <- d$W <- factor(d$period - d$age)
k <- ceiling(c(nlevels(d$A), nlevels(d$P)) / 4) + 3
walk <- crossprod(diff(diag(nlevels(d$C)))); dimnames(walk) <- list(levels(d$C), levels(d$C))
f <- events ~ te(root, period, k = k, bs = "ps") + s(A, bs = "re") + s(P, bs = "re") +
  s(C, bs = "re") + s(W, bs = "mrf", xt = list(penalty = walk)) + offset(log(exposure))
seconds <- best_time(function() g <<- suppressWarnings(bam(f, poisson, d, discrete = TRUE)), {runs})
cat(seconds, fitted(g) / d$exposure)
"""


def register(name, years=slice(None)):
    frame = pd.read_csv(REGISTERS / f"{name}.csv")
    return lg.from_counts(frame, age="age", period="period").sel(period=years)


def by_mgcv(table, runs=1):
    """The seconds and the hazard of `bam`, or NaN without R."""
    frame = table[["events", "exposure"]].to_dataframe()[["events", "exposure"]]
    with TemporaryDirectory() as folder:
        frame.assign(exposure=frame.exposure.clip(lower=1e-9)).to_csv(f"{folder}/table.csv")
        found = run_r("mgcv", MGCV.format(file=f"{folder}/table.csv", runs=runs))
    return (found[0], np.reshape(found[1:], table.events.shape)) if found else (np.nan, np.nan)


def held_out(name, years, splits, with_mgcv=True):
    """The deviance of one half under a fit to the other, less what Poisson noise would give."""
    table, scores = register(name, years), []
    for seed in range(splits):
        first, second, exposure = halves(table, seed)
        half = table.assign(events=(table.events.dims, first), exposure=table.exposure / 2)
        ours = lg.fit(half, model="jumps").hazard.values
        others = [lg.fit(half, lg.Ridge(order=2)).hazard.values]
        others += [by_mgcv(half)[1] if with_mgcv else np.nan]
        draws = np.random.default_rng(seed).poisson(ours * exposure, (20, *ours.shape))
        noise = np.mean([deviance(events, exposure, ours) for events in draws])
        scores.append([noise, *(deviance(second, exposure, x) for x in (ours, *others))])
    noise, ours, ridge, mgcv = np.mean(scores, axis=0)
    label = f"`{name}`, {int(table.period[0])}-{int(table.period[-1])}"
    excess = ours - noise, ridge - noise, mgcv - noise
    return label, splits, *excess, excess[0] / excess[1], ours / ridge


def ten_times(table):
    """The same population and smoothed rates on ten times the cells, with new deaths drawn."""
    rate = np.log(lg.fit(table, model="jumps").hazard.values)
    rate, exposure = (ndimage.zoom(x, np.sqrt(10), order=1) for x in (rate, table.exposure.values))
    events = np.random.default_rng(0).poisson(np.exp(rate) * exposure / 10)
    return as_table(events, exposure / 10, ("age", "period"))


def times():
    table = register("uk_male_covid", slice(1963, None))
    rows = []
    for name, own in {
        "UK men": table,
        "Danish women": register("denmark_female", slice(1952, None)),
    }.items():
        ours, mgcv = best_time(lambda x=own: lg.fit(x, model="jumps"), 2)[0], by_mgcv(own, 2)[0]
        finer = ten_times(own)
        larger = best_time(lambda x=finer: lg.fit(x, model="jumps"), 1)[0]
        rows.append([name, ours, mgcv, ours / mgcv, larger, larger / ours])
    header = [
        "100 ages × 60 years",
        "Ours, s",
        "`bam`, s",
        "Ratio",
        "Ten times the cells, s",
        "Ratio",
    ]
    print_table(header, rows)


def main(parts=("held_out", "times")):
    if not REGISTERS.is_dir():
        print("Skipped, for want of ../shared.\n")
        return
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    if "held_out" in parts:
        header = ["Table", "Splits", "Jumps", "Ridge", "mgcv", "Jumps / ridge", "The same, in all"]
        print_table(header, (held_out(*row) for row in TABLES))
    if "times" in parts:
        times()
