"""The interaction model: its false alarms, its time, and each model's held-out deviance."""

import warnings

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import SHARED, best_time, print_table
from benchmarks.workloads import as_table, deviance, halves

MODELS = {
    "segments": lambda table: lg.fit(table).hazard,
    "segmented interaction": lambda table: lg.fit(table, model="aci").hazard,
    "smooth, order 2": lambda table: lg.fit(table, lg.Ridge(order=2)).hazard,
    "smooth interaction, order 1": lambda table: lg.fit(table, lg.Ridge(), model="aci").hazard,
    "age-period-cohort": lambda table: lg.apc(table).hazard.sel(model="age-period-cohort"),
}


def steep(seed, ratio=1.0, window=False):
    """An age-cohort table that is steep in age, and the block that `ratio` multiplies."""
    age, cohort = np.indices((20, 20))
    block = (abs(age - 11) < 4) & (abs(cohort - 9) < 4)
    exposure = 2e4 * (abs(age + cohort - 19) < 9 if window else np.ones((20, 20)))
    hazard = np.exp(-7 + 0.2 * age + 0.3 * np.sin(cohort / 3)) * np.where(block, ratio, 1)
    return as_table(np.random.default_rng(seed).poisson(hazard * exposure), exposure), block


def compare(name, frame):
    table = lg.from_counts(frame, "D", "Y", age="A", period="P")
    first, second, exposure = halves(table, 0)
    # Levels without events in the first half have a rate of zero, which no event can follow.
    floor = 0.5 / exposure.sum(axis=1, keepdims=True)
    for model, fit in MODELS.items():
        seconds, _ = best_time(lambda fit=fit: fit(table), 2)
        hazard = fit(as_table(first, exposure, ("age", "period"))).values
        yield name, model, seconds, deviance(second, exposure, np.where(hazard > 0, hazard, floor))


def main():
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    frames = {"testis_dk": lg.datasets.testis_dk()}
    if SHARED.is_dir():
        frames["mortality_dk, men"] = pd.read_csv(SHARED / "data/mortality_dk.csv").query(
            "sex == 1"
        )
    rows = [row for item in frames.items() for row in compare(*item)]
    print_table(["Data", "Model", "Seconds", "Held-out deviance"], rows)
    none = sum(int(lg.fit(steep(seed)[0], model="aci").segment.max()) == 0 for seed in range(100))
    print(f"Without an interaction, EBIC finds none for {none} of 100 seeds.\n")
