"""The wait for a short program, imports included: with nothing compiled yet, and later."""

import os
import subprocess
import sys
from pathlib import Path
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
LATER_RUNS = 3


def waits(program, checkout):
    """The processor seconds of a first run with an empty cache, and the least of later ones."""
    if "joinpoint" in program and not any(checkout.glob("lexisgrid/**/joinpoint.py")):
        return "", ""  # an older checkout
    command = [sys.executable, "-c", f"{TABLE}{program}\nprint(time.process_time())"]
    with TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
        first, *later = (
            float(subprocess.check_output(command, env=environment, cwd=folder))
            for _ in range(1 + LATER_RUNS)
        )
    return first, min(later)


def main(against=None):
    header, checkouts = ["Program", "First run, s", "Later, s"], [ROOT]
    if against:
        if not Path(against, "lexisgrid").is_dir():
            raise SystemExit(f"{against} is not a checkout of lexisgrid.")
        header += ["Other checkout: first run, s", "Later, s"]
        checkouts.append(Path(against).resolve())
    rows = (
        [title, *(seconds for checkout in checkouts for seconds in waits(program, checkout))]
        for title, program in PROGRAMS.items()
    )
    print_table(header, rows)
