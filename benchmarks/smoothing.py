"""The second-order ridge by REML, with standard errors, beside mgcv; and its coverage."""

from tempfile import TemporaryDirectory

import numpy as np

import lexisgrid as lg
from benchmarks.common import best_time, print_table, run_r
from benchmarks.workloads import as_table, deviance, halves

CALLS = {
    "gam": 'gam(f, poisson, d, method = "REML")',
    "bam(discrete = TRUE)": "bam(f, poisson, d, discrete = TRUE)",
}
MGCV = """
f <- D ~ te(age, period, k = c(12, 12)) + offset(log(Y))
d <- read.csv("{file}"); d$D <- d$events; d$Y <- d$exposure
cat(best_time(function() predict({call}, se.fit = TRUE), 2), "")
d$Y <- d$Y / 2
for (half in paste0("half", 0:2)) {{ d$D <- d[[half]]; cat(fitted({call}) / d$Y, "") }}
"""


AGE, PERIOD = np.meshgrid(np.linspace(0, 1, 30), np.linspace(0, 1, 25), indexing="ij")
TRUTHS = {
    "waves": -6 + 2 * AGE + 0.5 * np.sin(6 * AGE) + 0.4 * np.sin(5 * PERIOD + 2 * AGE),
    "bump": -5 + AGE + 0.8 * np.exp(-((AGE - 0.5) ** 2 + (PERIOD - 0.5) ** 2) / 0.02),
    "parabola": -6 + 3 * AGE - 1.5 * AGE**2 + 0.3 * PERIOD,
    "plane": -6 + AGE + 0.2 * PERIOD,
}


def coverage(name, level, seeds, order=2):
    """The share of cells whose limits hold a smooth truth."""
    truth = np.exp(TRUTHS[name])
    shares = []
    for seed in seeds:
        table = as_table(np.random.default_rng(seed).poisson(truth * 3000), 3000.0)
        fit = lg.fit(table, lg.Ridge(order), level=level)
        shares.append(
            np.mean((fit.hazard_lower.values < truth) & (truth < fit.hazard_upper.values))
        )
    return float(np.mean(shares))


def coverage_of_sums(name, seeds, order):
    """The share of periods whose 95% interval holds the cumulative hazard over all ages."""
    truth, shares = np.exp(TRUTHS[name]), []
    for seed in seeds:
        events = np.random.default_rng(seed).poisson(truth * 3000)
        fit = lg.fit(as_table(events, 3000.0, ("age", "period")), lg.Ridge(order))
        curve = lg.survival(fit, along="period", times=[len(truth)]).squeeze()
        lower, upper = curve.cumulative_hazard_lower.values, curve.cumulative_hazard_upper.values
        shares.append(np.mean((lower < truth.sum(axis=0)) & (truth.sum(axis=0) < upper)))
    return float(np.mean(shares))


def main():
    table = lg.from_counts(lg.datasets.testis_dk(), "D", "Y", "A", "P").sel(age=slice(15, 64))
    splits = [halves(table, seed) for seed in range(3)]

    def score(hazards):
        return np.mean([deviance(b, y, h) for (_, b, y), h in zip(splits, hazards, strict=True)])

    ours, _ = best_time(lambda: lg.fit(table, lg.Ridge(order=2)))
    fits = [lg.fit(as_table(first, y), lg.Ridge(order=2)).hazard.values for first, _, y in splits]
    rows = [["lexisgrid", ours, 1.0, score(fits)]]
    frame = table[["events", "exposure"]].to_dataframe()
    frame = frame.assign(**{f"half{k}": split[0].ravel() for k, split in enumerate(splits)})
    with TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/table.csv")
        for name, call in CALLS.items():
            if found := run_r("mgcv", MGCV.format(file=f"{folder}/table.csv", call=call)):
                hazards = np.reshape(found[1:], (3, *table.events.shape))
                rows.append([name, found[0], found[0] / ours, score(hazards)])
    print_table(["Fit", "Seconds", "Times ours", "Held-out deviance"], rows)
    columns = [(order, level) for order in (2, 1) for level in (0.95, 0.8)]
    rows = [
        [name, *(coverage(name, x, range(40), order) for order, x in columns)] for name in TRUTHS
    ]
    print_table(["Truth", *(f"Order {order}, {level:.0%}" for order, level in columns)], rows)
    rows = [[name, *(coverage_of_sums(name, range(40), x) for x in (2, 1))] for name in TRUTHS]
    print_table(["Cumulative hazard", "Order 2, 95%", "Order 1, 95%"], rows)
