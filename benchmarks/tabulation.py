"""A million records, beside survival::pyears."""

from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import best_time, print_table, run_r

ROWS = 1_000_000
PYEARS = """
d <- read.csv("{file}")
d$time <- d$exit - d$entry; d$age <- d$entry - d$birth; d$event <- d$event == "True"
for (f in c(Surv(time, event) ~ tcut(age, 0:100) + cut(birth, 1900:2000, right = FALSE),
            Surv(time, event) ~ tcut(age, 0:100) + tcut(entry, 1900:2100))) {{
  cat(best_time(function() p <<- pyears(f, d, scale = 1), 2), sum(p$pyears), "\\n")
}}
"""


def records():
    """Follow-up in decimal years, with a column of True and False for the event."""
    rng = np.random.default_rng(0)
    birth, entry = rng.uniform(1900, 2000, ROWS), rng.uniform(0, 50, ROWS)
    exit = np.minimum(entry + rng.exponential(40, ROWS), 100)
    return pd.DataFrame(
        {"birth": birth, "entry": birth + entry, "exit": birth + exit, "event": exit < 100}
    )


def main():
    frame = records()
    with TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/records.csv", index=False)
        peer = run_r("survival", PYEARS.format(file=f"{folder}/records.csv")) or [np.nan] * 4
    rows = []
    planes = {"cohort": range(1900, 2001), "period": range(1900, 2101)}
    for (axis, breaks), theirs, total in zip(planes.items(), peer[::2], peer[1::2], strict=True):
        grid = lg.Rectangles(age=range(101), **{axis: breaks})
        checks, checked = best_time(lambda: lg.Records(frame, "birth", "entry", "exit", "event"), 5)
        ours, table = best_time(lambda r=checked, g=grid: lg.tabulate(r, g), 5)
        assert not abs(table.exposure.sum() / total - 1) > 1e-6
        rows.append([f"age × {axis}", theirs, ours, theirs / ours, theirs / (ours + checks)])
    print_table(["Grid", "pyears, s", "tabulate, s", "Ratio", "Ratio with Records"], rows)
