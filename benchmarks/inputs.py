"""The way in: a million records from a CSV file, from a frame, and the command line's help."""

import subprocess
import sys
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import ROOT, best_time, print_table, run_r

ROWS = 1_000_000
DATES = ["birth", "entry", "exit"]
PYEARS = """
d <- read.csv("{file}")
d$time <- d$exit - d$entry; d$age <- d$entry - d$birth; d$event <- d$event == "True"
f <- Surv(time, event) ~ tcut(age, 0:100) + {second}
cat(best_time(function() p <<- pyears(f, d, scale = 1), 2), sum(p$pyears))
"""
PLANES = {
    "cohort": (range(1900, 2001), "cut(birth, 1900:2000, right = FALSE)"),
    "period": (range(1900, 2101), "tcut(entry, 1900:2100)"),
}


def records():
    """Follow-up in decimal years, with a column of True and False for the event."""
    rng = np.random.default_rng(0)
    birth, entry = rng.uniform(1900, 2000, ROWS), rng.uniform(0, 50, ROWS)
    exit = np.minimum(entry + rng.exponential(40, ROWS), 100)
    return pd.DataFrame(
        {"birth": birth, "entry": birth + entry, "exit": birth + exit, "event": exit < 100}
    )


def register(frame):
    """The same people as a register exports them: an id, a sex, ISO dates and a status."""
    days = ((frame[DATES] - 1970) * 365.25).astype(np.int64)
    dates = {name: days[name].to_numpy().astype("datetime64[D]") for name in DATES}
    sex = np.random.default_rng(1).choice(["F", "M"], ROWS)
    return pd.DataFrame({"id": np.arange(ROWS), "sex": sex, **dates, "dead": frame.event * 1})


def tabulation_rows(frame, folder):
    frame.to_csv(f"{folder}/records.csv", index=False)
    for axis, (breaks, second) in PLANES.items():
        peer = run_r("survival", PYEARS.format(file=f"{folder}/records.csv", second=second))
        theirs, person_years = peer or (np.nan, np.nan)
        grid = lg.Rectangles(age=range(101), **{axis: breaks})
        ours, table = best_time(lambda grid=grid: lg.tabulate(lg.Records(frame, *DATES), grid), 5)
        assert not abs(table.exposure.sum() / person_years - 1) > 1e-6
        yield [f"Records and tabulate, age × {axis}", ours, "pyears", theirs, theirs / ours]


def reading_row(frame, folder):
    path = f"{folder}/register.csv"
    register(frame).to_csv(path, index=False)
    theirs, expected = best_time(lambda: pd.read_csv(path, parse_dates=DATES))
    ours, found = best_time(lambda: lg.read_table(path))
    assert all((found[name].to_numpy() == expected[name].to_numpy()).all() for name in expected)
    return ["read_table, with ISO dates", ours, "pandas.read_csv", theirs, theirs / ours]


def help_row():
    def seconds(code):
        timed = f"{code}\nimport time; print(time.process_time())"
        runs = (subprocess.check_output([sys.executable, "-c", timed], cwd=ROOT) for _ in range(3))
        return min(float(printed.split()[-1]) for printed in runs)

    ours = seconds("from lexisgrid.cli import main; main(['--help'], standalone_mode=False)")
    theirs = seconds("import pandas")
    return ["lexisgrid --help", ours, "import pandas", theirs, theirs / ours]


def main():
    frame = records()
    with TemporaryDirectory() as folder:
        rows = [*tabulation_rows(frame, folder), reading_row(frame, folder), help_row()]
    print_table(["Work", "Seconds", "Beside", "Its seconds", "Theirs / ours"], rows)
