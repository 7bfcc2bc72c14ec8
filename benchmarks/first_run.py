"""The wait for a short program, imports included: with nothing compiled yet, and later."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import ROOT, print_table

TABLE = """
import time
import lexisgrid as lg
frame = lg.datasets.diabetes_dk().query("sex == 'F'")
table = lg.from_counts(frame, events="D", exposure="Y", age="A", period="P")
"""
FITS = """
fit = lg.fit(table, model="jumps")
segments = lg.fit(table, overdispersion=True)
lg.jumps(fit)
"""
PROGRAMS = {
    "A fit with jumps, and one in segments": FITS,
    "The same, and a plot": FITS + "lg.plot(fit).savefig('fit.png')",
    "`joinpoint`": "lg.joinpoint(table, start=0, end=100)",
}
REPEATS = 5


def waits(program, checkout):
    """The processor seconds of a first run with an empty cache, and of a second."""
    if "joinpoint" in program and not any(checkout.glob("lexisgrid/**/joinpoint.py")):
        return "", ""  # an older checkout
    command = [sys.executable, "-c", f"{TABLE}{program}\nprint(time.process_time())"]
    with TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
        return [
            float(subprocess.check_output(command, env=environment, cwd=folder)) for _ in (1, 2)
        ]


def medians(program, checkouts):
    """The checkouts take turns, so that a slow spell of the machine falls on all of them."""
    runs = [[x for checkout in checkouts for x in waits(program, checkout)] for _ in range(REPEATS)]
    return [median(column) if all(column) else "" for column in zip(*runs, strict=True)]


def main(against=None):
    header, checkouts = ["Program", "First run, s", "Later, s"], [ROOT]
    if against:
        if not Path(against, "lexisgrid").is_dir():
            raise SystemExit(f"{against} is not a checkout of lexisgrid.")
        header += ["Other checkout: first run, s", "Later, s"]
        checkouts.append(Path(against).resolve())
    rows = ([title, *medians(program, checkouts)] for title, program in PROGRAMS.items())
    print_table(header, rows)
