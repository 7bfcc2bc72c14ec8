"""Real tables, triangles and a map: under each solver, and beside another checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks import real_cases
from benchmarks.common import ROOT, print_table
from benchmarks.real_cases import CASES
from lexisgrid.engine.algebra.solvers import MODULES, solver_module

ROWS = ["map", "squares", "triangles", "segments", "bootstrap", "cv", "order2"]
ROWS += ["small_jumps", "small_projection", "jumps", "projection"]


def run_case(name, checkout=ROOT, solver=None):
    """The figures of one case, from a new process that imports lexisgrid from `checkout`."""
    checkout = Path(checkout).resolve()
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    if solver:
        environment["LEXISGRID_SOLVER"] = solver
    command = [sys.executable, "-P", real_cases.__file__, name]
    figures = json.loads(subprocess.check_output(command, env=environment))
    if Path(figures["library"]).resolve().parent != checkout / "lexisgrid":
        raise SystemExit(f"{checkout} is not a checkout of lexisgrid.")
    return figures


def available(names):
    """Those of the cases whose data are present."""
    if absent := [name for name in names if not CASES[name].available]:
        print(f"Skipped, for want of ../shared: {', '.join(absent)}.\n")
    return [name for name in names if name not in absent]


def main(against=None, solvers=None, rows=None):
    solvers = solvers or [name for name in MODULES if solver_module(name)]
    first, *others = solvers
    header = ["Work", f"{first}, s", *(f"{other}, times as long" for other in others)]
    if against:
        header += ["Other checkout, s", "Times as long", "edf", "Its edf"]

    def row(name):
        ours = run_case(name, solver=first)
        seconds = ours["seconds"]
        cells = [seconds, *(run_case(name, solver=other)["seconds"] / seconds for other in others)]
        if against:
            theirs = run_case(name, against)
            cells += [theirs["seconds"], theirs["seconds"] / seconds, ours["edf"], theirs["edf"]]
        return CASES[name].title, *cells

    print_table(header, map(row, available(rows or ROWS)))
