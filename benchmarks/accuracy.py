"""The error of the default fit beside the published algorithm's, on simulated and real counts."""

import warnings

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks import cases
from benchmarks.common import SHARED, print_table
from benchmarks.workloads import as_table, baseline, deviance, halves


def simulated(name):
    errors, sizes = [], []
    for seed in range(40):
        events, exposure, truth, n = cases.CASES[name](seed)
        fit = lg.fit(as_table(events, exposure), n=n)
        hazards = baseline(events, exposure, n).hazard, fit.hazard.values
        errors.append([deviance(truth * exposure, exposure, hazard) for hazard in hazards])
        sizes.append(int(fit.edf))
    theirs, ours = np.median(errors, axis=0)
    return name, theirs, ours, ours / theirs, sum(3 <= size <= 5 for size in sizes)


def held_out(name, frame):
    table, scores = lg.from_counts(frame, "D", "Y", age="A", period="P"), []
    for seed in range(3):
        first, second, exposure = halves(table, seed)
        fit = lg.fit(as_table(first, exposure))
        hazards = baseline(first, exposure, first.sum()).hazard, fit.hazard.values
        scores.append([f"{deviance(second, exposure, hazard):,.0f}" for hazard in hazards])
    return name, *("; ".join(column) for column in zip(*scores, strict=True))


def main():
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    rows = [simulated(name) for name in ("smooth", "piecewise", "blocks", "e3n_like")]
    print_table(["Case", "Baseline", "Ours", "Ratio", "Seeds with 3 to 5 segments"], rows)

    flat = (cases.cohort_study(lambda a, c: 0.02 + 0 * (a + c), seed=seed) for seed in range(100))
    single = sum(int(lg.fit(as_table(events, time), n=n).edf) == 1 for events, time, _, n in flat)
    print(f"A constant hazard gives one segment for {single} of 100 seeds.\n")

    frames = {"testis_dk": lg.datasets.testis_dk()}
    if SHARED.is_dir():
        by_sex = pd.read_csv(SHARED / "data" / "mortality_dk.csv").groupby("sex")
        frames |= {f"mortality_dk, sex {sex}": frame for sex, frame in by_sex}
    print_table(["Data", "Baseline", "Ours"], [held_out(*item) for item in frames.items()])
