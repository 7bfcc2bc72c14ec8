"""Hazard curves: speed, the bias of ignoring death, the choice of a model, and coverage."""

import numpy as np
import pandas as pd
from scipy import stats

import lexisgrid as lg
from benchmarks.common import SHARED, best_time, print_table
from examples.visits import SCHOOL, STATES, VISITS, simulate_visits, true_hazard

PAQUID = {"entry": "e", "left": "l", "right": "r", "ill": "dementia", "exit": "t", "dead": "death"}
# Those of SmoothHazard's own example on these data.
KAPPA = {"01": 1e6, "02": 5e5, "12": 2e4}
AGES = [75, 80, 85, 90]
# Times to the event in the first group, and in the second where the hazards are not proportional.
TRUTHS = {
    "Gamma": (stats.gamma(6, scale=8), stats.gamma(12, scale=4)),
    "Weibull": (stats.weibull_min(4, scale=50), stats.weibull_min(2.8, scale=50)),
    "Log-normal": (stats.lognorm(0.4, scale=45), stats.lognorm(0.6, scale=45)),
}


def speed():
    """Larger cohorts are drawn from paq1000 with replacement, and their κ grows with them."""
    source = SHARED / "data/paq1000.csv"
    if not source.is_file():
        print("Skipped: the timings need paq1000.csv in ../shared/data.\n")
        return
    paquid, rows = pd.read_csv(source), []
    for name in ("Splines, κ given", "Weibull", "Splines, κ by LCVa"):
        seconds = []
        for times in (1, 10):
            frame = paquid.sample(1000 * times, replace=times > 1, random_state=0)
            options = {
                "Splines, κ given": {"kappa": {key: times * k for key, k in KAPPA.items()}},
                "Weibull": {"baseline": "weibull"},
            }.get(name, {})

            def work(frame=frame, options=options):
                return lg.illness_death(frame, "certif + gender", **PAQUID, **options)

            taken, fit = best_time(work, 3 if options else 1)
            assert fit.converged
            seconds.append(taken)
        rows.append([name, *seconds, seconds[1] / seconds[0]])
    print_table(["illness_death", "Seconds, paq1000", "Seconds, 10,000 people", "Ratio"], rows)


def bias(runs=60, n=1000):
    """The hazard of illness over the truth, and how often its 95% limits hold the truth."""
    found = {"Death as censoring": [], "Illness-death": []}
    for seed in range(runs):
        frame = simulate_visits(n, seed)
        naive = lg.spline_hazard(frame, "school", event="ill", times=AGES, **VISITS)
        formulas = {"01": "school", "02": "male", "12": "male"}
        whole = lg.illness_death(frame, formulas, times=AGES, **STATES).sel(transition="01")
        for fits, fit in zip(found.values(), (naive, whole), strict=True):
            truth, school = true_hazard("01", fit.time), fit.sel(term="school")
            covered = (fit.hazard_lower <= truth) & (truth <= fit.hazard_upper)
            effect = abs(school.coef - SCHOOL) < 1.96 * school.se
            fits.append([*(fit.hazard / truth).values, covered.mean().item(), effect.item()])
    header = ["Model", *(f"Over the truth, age {age}" for age in AGES)]
    rows = [[name, *np.mean(fits, axis=0).tolist()] for name, fits in found.items()]
    print_table([*header, "Coverage of the hazard", "Coverage of the coefficient"], rows)


def two_groups(first, second, n, seed):
    """Half in each group; a quarter are censored. Without `second`, the hazard ratio is 2."""
    rng = np.random.default_rng(seed)
    group, chance = np.arange(n) % 2, rng.uniform(size=n)
    other = first.isf(np.sqrt(chance)) if second is None else second.isf(chance)
    time = np.where(group == 0, first.isf(chance), other)
    end = rng.uniform(0, 4 * time.mean(), n)
    return pd.DataFrame({"time": np.minimum(time, end), "dead": time <= end, "group": group})


def picks_proportional(frame):
    columns = {"exit": "time", "event": "dead"}
    models = {
        "proportional": lg.spline_hazard(frame, "group", **columns),
        "stratified": lg.spline_hazard(frame, strata="group", **columns),
    }
    return lg.compare(models).index[0] == "proportional"


def choice(runs=100, n=500):
    """How often LCVa picks the true one of the proportional and the stratified model."""
    rows, seeds = [], range(1000, 1000 + runs)  # those from 0 served to choose the rule for edf
    for name, (first, second) in TRUTHS.items():
        shares = [
            np.mean([picks_proportional(two_groups(first, other, n, seed)) for seed in seeds])
            for other in (None, second)
        ]
        rows.append([name, f"{shares[0]:.1%}", f"{1 - shares[1]:.1%}"])
    print_table(["Times", "Truth proportional", "Truth stratified"], rows)


def main():
    speed()
    bias()
    choice()
