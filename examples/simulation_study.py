"""The simulation study of Goepp, Thalabard, Nuel and Bouaziz, on both of its designs.

Run from the repository's root: python -m examples.simulation_study [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import lexisgrid as lg
from benchmarks.cases import piecewise_hazard, smooth_hazard

DESIGNS = {"smooth": smooth_hazard, "piecewise": piecewise_hazard}
GRID = lg.Rectangles(age=range(0, 101, 5), cohort=range(1900, 2001, 5))


def estimates(records, table, folds):
    """The hazard by each method, on age × cohort."""
    yield "raw rates", table.events / table.exposure.where(table.exposure > 0)
    yield "age-cohort", lg.apc(table).hazard.sel(model="age-cohort")
    yield "ridge, CV", lg.fit(records, lg.Ridge(), grid=GRID, select="cv", folds=folds).hazard
    for refine in (False, True):
        for select in ("aic", "bic", "ebic", "cv"):
            penalty = lg.AdaptiveRidge(refine=refine)
            fit = lg.fit(records, penalty, grid=GRID, select=select, folds=folds, progress=False)
            name = f"{'refined' if refine else 'adaptive'}, {select.upper()}"
            yield name, fit.hazard.assign_attrs(segments=int(fit.edf))


def replicate(design, n, seed, folds):
    """Each method's errors on one simulated cohort, over the cells with exposure."""
    people = lg.simulate(DESIGNS[design], n, exit_age=(75, 100), step=5, seed=seed)
    records = lg.Records(people, birth="birth", exit="exit", event="event")
    table = lg.tabulate(records, GRID)
    truth = DESIGNS[design](table.age.values[:, None], table.cohort.values[None, :])
    exposure = table.exposure.values
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LexisGridWarning)  # coarse models seem overdispersed
        for method, hazard in estimates(records, table, folds):
            squares = ((hazard.transpose("age", "cohort").values - truth) ** 2)[exposure > 0]
            row = {"design": design, "n": n, "method": method, "error": squares.mean()}
            row["weighted"] = np.average(squares, weights=exposure[exposure > 0])
            rows.append(row | {"segments": hazard.attrs.get("segments", np.nan)})
    return rows


def main(replicates=100, sizes=(4000, 10_000), folds=10, n_jobs=-1):
    """Mean squared errors relative to the raw rates, and the range of the number of segments."""
    runs = Parallel(n_jobs)(
        delayed(replicate)(design, n, seed, folds)
        for design in DESIGNS
        for n in sizes
        for seed in range(replicates)
    )
    frame = pd.DataFrame([row for run in runs for row in run])
    groups = frame.groupby(["design", "n", "method"], sort=False)
    errors = groups[["error", "weighted"]].mean()
    errors["median"] = groups.error.median()
    summary = errors.div(errors.xs("raw rates", level="method")).reindex(errors.index)
    summary["segments_5%"] = groups.segments.quantile(0.05, "nearest")
    summary["segments_95%"] = groups.segments.quantile(0.95, "nearest")
    return summary


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:2])).round(3).to_string())
