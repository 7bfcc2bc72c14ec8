"""How often the ensemble's 95% limits hold the true hazard, inside segments and at borders."""

import warnings

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

import lexisgrid as lg
from benchmarks.cases import blocks_hazard, smooth_hazard
from benchmarks.common import print_table

GRID = lg.Rectangles(age=range(0, 101, 5), cohort=range(1900, 2001, 5))
SIDES = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])


def at_border(truth, jump):
    """The cells with a neighbour whose hazard differs by more than the factor `jump`."""
    high, low = (f(truth, footprint=SIDES) for f in (maximum_filter, minimum_filter))
    return (high > jump * truth) | (jump * low < truth)


def main(seeds=20, draws=200, n_jobs=-1):
    rows = []
    # Every cell of `smooth` touches a small step, so its borders are those of over 30%.
    for name, hazard, jump in (("blocks", blocks_hazard, 1), ("smooth", smooth_hazard, 1.3)):
        truth = hazard(*np.meshgrid(GRID.centres("age"), GRID.centres("cohort"), indexing="ij"))
        border, held = at_border(truth, jump), {"bootstrap": [], "fit": []}
        for seed in range(seeds):
            people = lg.simulate(hazard, 4000, exit_age=(75, 100), step=5, seed=seed)
            records = lg.Records(people, birth="birth", exit="exit", event="event")
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The counts are overdispersed")
                results = {
                    "bootstrap": lg.bootstrap(records, grid=GRID, draws=draws, n_jobs=n_jobs),
                    "fit": lg.fit(records, grid=GRID),
                }
            for method, found in results.items():
                covers = ((found.hazard_lower <= truth) & (truth <= found.hazard_upper)).values
                seen = found.observed.values
                held[method].append([covers[seen & part].mean() for part in (~border, border)])
        for method, shares in held.items():
            mean, se = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1) / np.sqrt(seeds)
            rows.append(
                [name, method, *(f"{m:.1%} ± {s:.1%}" for m, s in zip(mean, se, strict=True))]
            )
    print_table(["Truth", "Limits of", "Inside", "At borders"], rows)
