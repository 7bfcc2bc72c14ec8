"""The time to segment, beside the published algorithm's."""

import warnings

import lexisgrid as lg
from benchmarks import cases
from benchmarks.common import best_time, print_table
from benchmarks.paper_baseline import KAPPAS
from benchmarks.workloads import as_table, baseline

PENALTIES = {
    "default": lg.AdaptiveRidge(),
    "own path, no refinement": lg.AdaptiveRidge(refine=False),
    "its 50 penalties, no refinement": lg.AdaptiveRidge(kappa=KAPPAS, refine=False),
}


def compare(name, repeat):
    events, exposure, _, n = cases.CASES[name]()
    theirs, _ = best_time(lambda: baseline(events, exposure, n), repeat)
    table = as_table(events, exposure)
    for label, penalty in PENALTIES.items():
        ours, fit = best_time(lambda penalty=penalty: lg.fit(table, penalty, n=n))
        yield name, label, fit.sizes["kappa"], theirs, ours, theirs / ours


def main():
    warnings.simplefilter("ignore", lg.LexisGridWarning)
    rows = [*compare("e3n_like", 3), *compare("register", 1)]
    print_table(["Case", "Our fit", "Penalties", "Baseline, s", "Ours, s", "Ratio"], rows)
