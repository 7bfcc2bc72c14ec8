"""``model="jumps"`` on known truths: its errors, what it finds, and its intervals' coverage."""

import warnings

import numpy as np

import lexisgrid as lg
from benchmarks.common import print_table
from benchmarks.jump_cases import AGE, COHORT, JUMPS, PERIOD, planted, smooth_log_hazard
from benchmarks.workloads import as_table, deviance

PERSON_YEARS = 60_000.0
SHAPES = {
    "All ages, from one year on": PERIOD >= 33,
    "15 ages × 10 years": (AGE >= 35) & (AGE < 50) & (PERIOD >= 12) & (PERIOD < 22),
    "5 ages × 4 years": (AGE >= 40) & (AGE < 45) & (PERIOD >= 25) & (PERIOD < 29),
    "Young cohorts, as after a vaccine": (COHORT >= 5) & (AGE >= 12) & (AGE < 30),
    "A slanting ellipse": ((AGE + PERIOD - 62) / 20) ** 2 + ((AGE - PERIOD - 12) / 9) ** 2 < 1,
    "An L": ((AGE >= 30) & (AGE < 52) & (PERIOD >= 10) & (PERIOD < 38))
    & ((AGE < 38) | (PERIOD < 19)),
}
RATIOS = [0.5, 0.7, 0.8, 0.9, 1.06, 1.1, 1.15, 1.2, 1.3, 1.5]


def register(events, exposure):
    return as_table(events, exposure, ("age", "period"))


def error(hazard, truth, exposure):
    return deviance(truth * exposure, exposure, hazard)


def covered(fit, truth):
    return float(np.mean((fit.hazard_lower.values < truth) & (truth < fit.hazard_upper.values)))


def holds(found, ratio):
    return bool(found.ratio_lower[0] < ratio < found.ratio_upper[0])


def published_case(name, seeds):
    ours, ridge, counts, held, coverage = [], [], [], [], []
    for seed in seeds:
        events, exposure, truth = planted(name, seed)
        table = register(events, exposure)
        fit = lg.fit(table, model="jumps")
        ours.append(error(fit.hazard.values, truth, exposure))
        ridge.append(error(lg.fit(table, lg.Ridge(order=2)).hazard.values, truth, exposure))
        counts.append(len(found := lg.jumps(fit)))
        held.append(len(found) > 0 and holds(found, JUMPS[name][1]))
        coverage.append(covered(fit, truth))
    right = counts.count(int(name != "none"))
    errors = np.median(ours), np.median(ridge), np.median(ours) / np.median(ridge)
    return name, *errors, right, "-" if name == "none" else sum(held), np.mean(coverage)


def without_a_jump(noise, seeds):
    """The number of seeds with no jump and with no named shock, and the hazard's coverage."""
    shape = {"none": (), "5% in each cell": AGE.shape, "5% in each year": AGE.shape[1:]}[noise]
    quiet, calm, coverage = 0, 0, []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = np.exp(smooth_log_hazard() + (0.05 * rng.normal(size=shape) if shape else 0))
        fit = lg.fit(register(rng.poisson(truth * PERSON_YEARS), PERSON_YEARS), model="jumps")
        quiet += lg.jumps(fit).empty
        calm += lg.jumps(fit, shocks=True).empty
        coverage.append(covered(fit, truth))
    return noise, quiet, calm, np.mean(coverage)


def other_shape(name, seeds, held):
    """For each ratio, how often one jump is found that shares half of its events with the truth."""
    inside, row = SHAPES[name], []
    for ratio in RATIOS:
        truth, hits = np.exp(smooth_log_hazard()) * np.where(inside, ratio, 1), 0
        for seed in seeds:
            events = np.random.default_rng([seed, int(100 * ratio)]).poisson(truth * PERSON_YEARS)
            fit = lg.fit(register(events, PERSON_YEARS), model="jumps")
            if len(found := lg.jumps(fit)) == 1:
                region = fit.jump_region.isel(jump=0).values
                if events[region & inside].sum() > 0.5 * events[region | inside].sum():
                    hits += 1
                    held.append(holds(found, ratio))
        row.append(hits)
    return name, float((np.exp(smooth_log_hazard()) * PERSON_YEARS)[inside].sum()), *row


def main(parts=("cases", "none", "shapes")):
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    if "cases" in parts:
        header = [
            "Case",
            "Error",
            "Ridge's",
            "Ratio",
            "Right count, of 20",
            "Ratio held",
            "Hazard held",
        ]
        print_table(header, (published_case(name, range(20)) for name in JUMPS))
    if "none" in parts:
        noises = "none", "5% in each cell", "5% in each year"
        header = ["Added noise", "No jump, of 100", "No shock", "Hazard held"]
        print_table(header, (without_a_jump(noise, range(100)) for noise in noises))
    if "shapes" in parts:
        held = []
        header = ["Found, of 4", "Expected events", *map(str, RATIOS)]
        print_table(header, (other_shape(name, range(4), held) for name in SHAPES))
        print(f"The ratio's interval held the truth for {sum(held)} of these {len(held)} jumps.\n")
