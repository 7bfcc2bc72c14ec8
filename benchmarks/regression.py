"""Cox, frailties and case-crossover at register scale, beside R's survival; and their accuracy."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import SHARED, best_time, print_table, run_r

TERMS = " + ".join(f"x{k}" for k in range(10))
COXPH = """
d <- as.data.frame(matrix(readBin("{file}", "double", {size}), {rows}, byrow = TRUE))
names(d) <- strsplit("{names}", " ")[[1]]
cat(best_time(function() fit <<- coxph({model}, d), 1), format(coef(fit)[1], digits = 12))
"""


def cohort(rows, frailty=(0.0,), seed=0):
    """Ten covariates, a cluster for each log frailty, and an event in about 55% of the rows."""
    rng = np.random.default_rng(seed)
    x, area = rng.normal(size=(rows, 10)), rng.integers(len(frailty), size=rows)
    time = rng.exponential(np.exp(-x @ np.linspace(0.3, -0.3, 10) - np.asarray(frailty)[area]))
    end = rng.uniform(0, 2, rows)
    frame = pd.DataFrame(x, columns=TERMS.split(" + "))
    return frame.assign(area=area, exit=np.minimum(time, end), event=1 * (time < end))


def in_r(frame, model):
    """The seconds that coxph takes, and its first coefficient."""
    with TemporaryDirectory() as folder:
        frame.to_numpy(float).tofile(f"{folder}/rows")
        layout = {"size": frame.size, "rows": len(frame), "names": " ".join(frame)}
        code = COXPH.format(file=f"{folder}/rows", model=model, **layout)
        return run_r("survival", code) or [np.nan] * 2


def plain():
    def days(frame):
        exit = np.ceil(1000 * frame.exit)
        return frame.assign(exit=exit, entry=np.floor(exit * (frame.index % 4) / 8))

    rows = []
    for name, change, entry in [
        ("Distinct times", lambda frame: frame, None),
        ("2,000 tied times", days, None),
        ("Tied times, late entry", days, "entry"),
    ]:
        small, large = change(cohort(100_000)), change(cohort(1_000_000))
        tenth, _ = best_time(lambda f=small, e=entry: lg.cox(f, TERMS, entry=e), 5)
        ours, fit = best_time(lambda f=large, e=entry: lg.cox(f, TERMS, entry=e), 5)
        theirs, coef = in_r(large, f"Surv({'entry, ' if entry else ''}exit, event) ~ {TERMS}")
        assert not abs(fit.coef[0] - coef) > 1e-6
        rows.append([name, theirs, ours, theirs / ours, ours / tenth])
    print_table(["1,000,000 rows", "coxph, s", "cox, s", "Ratio", "Time over 100,000 rows'"], rows)


def measured(frame, frailty):
    """The seconds, the process's peak memory in MB, and the fit."""
    seconds, fit = best_time(lambda: lg.cox(frame, TERMS, frailty=frailty), 2)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, fit


def frailties():
    """coxph takes minutes at one variance, and repeats that fit to estimate it: it gets one."""
    frame, rows = cohort(200_000, np.random.default_rng(1).normal(0, 0.5, 5000)), []
    cells = np.arange(5000).reshape(50, 100)
    graph = lg.Graph(
        [(a, a + 1) for a in cells[:, :-1].ravel()] + [(a, a + 100) for a in cells[:-1].ravel()]
    )
    regions = cohort(200_000, 0.5 * (np.hypot(cells // 100 - 25, cells % 100 - 40) < 15).ravel())
    for name, data, frailty, peer in [
        ("Gamma, variance given", frame, lg.Frailty("area", "gamma", 0.25), "'gamma', theta=0.25"),
        ("Gamma", frame, lg.Frailty("area", "gamma"), None),
        ("Gaussian", frame, lg.Frailty("area", "gaussian"), None),
        ("Gaussian, with a slope", frame, lg.Frailty("area", "gaussian", slopes="x0"), None),
        ("Map, Ridge", regions, lg.Frailty("area", graph=graph), None),
        (
            "Map, segments",
            regions,
            lg.Frailty("area", graph=graph, penalty=lg.AdaptiveRidge()),
            None,
        ),
    ]:
        # A fork of the small server starts with a peak memory of its own.
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            ours, memory, fit = fresh.submit(measured, data, frailty).result()
        assert fit.converged
        theirs = "-"
        if peer:
            theirs, coef = in_r(data, f"Surv(exit, event) ~ {TERMS} + frailty(area, {peer})")
            assert not abs(fit.coef[0] - coef) > 1e-3
        rows.append([name, theirs, ours, memory])
    print_table(["200,000 rows, 5,000 clusters", "coxph, s", "cox, s", "Peak memory, MB"], rows)


def wide():
    frame = cohort(100_000, np.random.default_rng(1).normal(0, 0.3, 1000))
    formula = f"{TERMS} + C(area)"
    rows = [
        [flag, best_time(lambda flag=flag: lg.cox(frame, formula, sparse=flag), 1)[0]]
        for flag in (False, True)
    ]
    print_table(["100,000 rows, 1,009 terms: sparse", "cox, s"], rows)


def case_crossover():
    rng, dates, rows = np.random.default_rng(0), pd.date_range("2001", periods=5000), []
    days = pd.DataFrame({"city": np.repeat(range(100), 5000), "date": np.tile(dates, 100)})
    days["pm10"], days["temp"] = rng.normal(size=(2, len(days)))
    for mean in (1, 1000):
        days["deaths"] = rng.poisson(mean * np.exp(0.01 * days.pm10))
        seconds, _ = best_time(
            lambda: lg.case_crossover(days, "pm10 + temp", events="deaths", location="city")
        )
        rows.append([f"{days.deaths.sum():,}", seconds])
    print_table(["Cases in 100 cities over 5,000 days", "case_crossover, s"], rows)


def approximation():
    """The variances of large problems, against the exact ones on problems that allow both."""
    rows = []
    for size, per_stratum in [(2, 400), (10, 400), (10, 10)]:
        frame = cohort(400 * size, np.random.default_rng(1).normal(0, 0.5, 400))
        frame["centre"] = frame.area // per_stratum
        options = {"strata": "centre", "frailty": lg.Frailty("area", "gaussian")}
        exact = lg.cox(frame, TERMS, **options)
        with patch("lexisgrid.engine.regression.frailties.EXACT_EFFECTS", 0):
            near = lg.cox(frame, TERMS, **options)
        names = "frailty_variance", "log_frailty_se"
        errors = [100 * float(abs(near[name] / exact[name] - 1).max()) for name in names]
        rows.append([size, 400 // per_stratum, *errors])
    print_table(
        ["Rows in each of 400 clusters", "Strata", "Variance, % off", "Worst se, % off"], rows
    )


def planted(replicates=40):
    """New survival times for the leukaemia patients, with a raised hazard around one district."""
    if not SHARED.is_dir():
        print("Skipped: the leukaemia data are not in ../shared.")
        return
    frame = pd.read_csv(SHARED / "data/leuk_surv.csv")
    edges, formula = pd.read_csv(SHARED / "data/leuk_surv_edges.csv"), "age + sex + wbc + tpi"
    graph, rows = lg.Graph(edges), []
    eta = frame[formula.split(" + ")] @ lg.cox(frame, formula, "time", "cens").coef.values
    for ratio in (1, 2, 3):
        rng, scores = np.random.default_rng(0), []
        for _ in range(replicates):
            centre = rng.choice(frame.district.unique())
            raised = np.unique(edges[(edges == centre).any(axis=1)])
            time = rng.exponential(np.exp(-eta) / np.where(frame.district.isin(raised), ratio, 1))
            data = frame.assign(exit=time, event=time < np.quantile(time, frame.cens.mean()))
            data["exit"] = data.exit.clip(upper=data.exit[data.event].max())
            smooth, cut = (
                lg.cox(data, formula, frailty=lg.Frailty("district", graph=graph, penalty=penalty))
                for penalty in (lg.Ridge(), lg.AdaptiveRidge())
            )
            truth = np.isin(cut.district, raised) & (ratio > 1)
            high = (cut.log_frailty > 1e-6).values
            top = truth[np.argsort(-smooth.log_frailty.values)[: raised.size]].mean()
            found = [top, high[truth].mean()] if ratio > 1 else [np.nan] * 2
            scores.append([*found, high[~truth].mean(), (high == truth).all()])
        rows.append([ratio, *("-" if np.isnan(x) else f"{x:.0%}" for x in np.mean(scores, axis=0))])
    header = ["Ridge: ranked on top", "Segments: found", "Others raised", "Whole map right"]
    print_table(["Planted ratio", *header], rows)


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LexisGridWarning)
        for part in (plain, frailties, wide, case_crossover, approximation, planted):
            part()
