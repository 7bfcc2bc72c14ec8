"""The way in: a million records from a CSV file, and the command line's help."""

import subprocess
import sys
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import ROOT, best_time, print_table
from benchmarks.tabulation import ROWS, records

DATES = ["birth", "entry", "exit"]


def register(frame):
    """The same people as a register exports them: an id, a sex, ISO dates and a status."""
    days = ((frame[DATES] - 1970) * 365.25).astype(np.int64)
    dates = {name: days[name].to_numpy().astype("datetime64[D]") for name in DATES}
    sex = np.random.default_rng(1).choice(["F", "M"], ROWS)
    return pd.DataFrame({"id": np.arange(ROWS), "sex": sex, **dates, "dead": frame.event * 1})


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
        rows = [reading_row(frame, folder), help_row()]
    print_table(["Work", "Seconds", "Beside", "Its seconds", "Theirs / ours"], rows)
