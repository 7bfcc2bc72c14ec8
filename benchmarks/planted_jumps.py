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
NO_JUMPS = [
    "none",
    "5% in each cell",
    "5% in each year",
    "A turn of the trend",
    "A moving accident hump",
    "A random walk of 2% a year",
    "A random walk of 4% a year",
]
BANDS = {"All ages": AGE >= 0, "20 ages": (AGE >= 25) & (AGE < 45)}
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


def departure(name, rng):
    """Something that is no jump, on the log scale."""
    if name == "A random walk of 4% a year":
        return 2 * departure("A random walk of 2% a year", rng)
    return {
        "none": 0,
        "5% in each cell": 0.05 * rng.normal(size=AGE.shape),
        "5% in each year": 0.05 * rng.normal(size=PERIOD.shape[1]),
        "A turn of the trend": rng.uniform(-0.03, 0.03) * abs(PERIOD - rng.integers(10, 40)),
        "A moving accident hump": (1 + 0.4 * np.sin(PERIOD / 12))
        * np.exp(-(((AGE - 17 - 0.12 * PERIOD) / 3) ** 2)),
        "A random walk of 2% a year": np.cumsum(0.02 * rng.normal(size=PERIOD.shape[1])),
    }[name]


def fit_of(log_hazard, rng, **options):
    events = rng.poisson(np.exp(log_hazard) * PERSON_YEARS)
    return lg.fit(register(events, PERSON_YEARS), model="jumps", **options)


def without_a_jump(name, seeds):
    """The number of seeds with no jump and with no named shock, and the hazard's coverage."""
    quiet, calm, coverage = 0, 0, []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = smooth_log_hazard() + departure(name, rng)
        fit = fit_of(truth, rng)
        quiet += lg.jumps(fit).empty
        calm += lg.jumps(fit, shocks=True).empty
        coverage.append(covered(fit, np.exp(truth)))
    return name, quiet, calm, np.mean(coverage)


def gradual(ages, years, seeds):
    """How often a rise to × 1.4 is the only jump, begins and ends within a year, and is covered."""
    share = BANDS[ages] * np.clip((PERIOD - 24) / years, 0, 1)
    alone, timed, held = 0, 0, 0
    for seed in seeds:
        rng = np.random.default_rng([seed, years])
        if len(found := lg.jumps(fit_of(smooth_log_hazard() + np.log(1.4) * share, rng))) == 1:
            first, onset = found.period_from[0], found.onset_years[0]
            alone, held = alone + 1, held + holds(found, 1.4)
            timed += abs(first - 25) <= 1 and abs(first + onset - 25 - years) <= 1
    return ages, years, alone, timed, held


def named(ages, name, seeds):
    """How often the interval of a known region holds its ratio of 1.03, which no search finds."""
    known = {"period": (25, None)} | ({} if BANDS[ages].all() else {"age": (25, 45)})
    held = 0
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        truth = (
            smooth_log_hazard() + departure(name, rng) + np.log(1.03) * BANDS[ages] * (PERIOD >= 25)
        )
        found = lg.jumps(fit_of(truth, rng, known=[known]))
        held += holds(found[found.known].reset_index(), 1.03)
    return ages, name, held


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


def main(parts=("cases", "none", "onsets", "known", "shapes")):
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
        header = ["Added to the trend", "No jump, of 100", "No shock", "Hazard held"]
        print_table(header, (without_a_jump(name, range(100)) for name in NO_JUMPS))
    if "onsets" in parts:
        header = ["Ages", "Onset, years", "Found, of 20", "Timed within a year", "Ratio held"]
        print_table(header, (gradual(x, years, range(20)) for x in BANDS for years in (3, 6, 10)))
    if "known" in parts:
        rows = (
            named(x, name, range(40)) for x in BANDS for name in (NO_JUMPS[k] for k in (0, 2, 5))
        )
        print_table(["Ages", "Added to the trend", "Ratio held, of 40"], rows)
    if "shapes" in parts:
        held = []
        header = ["Found, of 4", "Expected events", *map(str, RATIOS)]
        print_table(header, (other_shape(name, range(4), held) for name in SHAPES))
        print(f"The ratio's interval held the truth for {sum(held)} of these {len(held)} jumps.\n")
