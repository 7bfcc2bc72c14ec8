"""Timing, R and tables, for all benchmarks."""

import shutil
import subprocess
import time
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


def best_time(work, repeat=3):
    """The least processor time of some runs, in seconds, and the last result."""
    times = []
    for _ in range(repeat):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def run_r(package, code):
    """The numbers that R code prints, or None, with a note, without R or the package.

    The code may call `best_time(function() ..., times)`, which is timed as ours is.
    """
    present = shutil.which("Rscript") and not _rscript(f"library({package})").returncode
    if not present:
        print(f"Skipped: R with the package {package} is not installed.")
        return None
    timer = "best_time <- function(f, n = 3) min(replicate(n, sum(system.time(f())[1:2])))"
    done = _rscript(f"suppressMessages(library({package}))\n{timer}\n{code}")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.split()]


def _rscript(code):
    return subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True)


def print_table(header, rows):
    """Print a Markdown table."""
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{x:,.0f}" if isinstance(x, float) and x >= 1000 else x for x in row)
        text = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells)
        print(f"| {' | '.join(text)} |", flush=True)
    print(flush=True)
