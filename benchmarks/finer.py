"""Time and memory on national mortality, and on ten times as many cells."""

from benchmarks.common import print_table
from benchmarks.real import available, run_case
from benchmarks.real_cases import CASES


def row(name):
    figures = run_case(name)
    cells = f"{figures['cells']:,}"
    return CASES[name].title, cells, figures["seconds"], figures["gigabytes"], figures["edf"]


def main():
    names = available(["squares", "finer_squares", "segments", "finer_segments"])
    print_table(["Work", "Cells", "Seconds", "Peak GB", "edf"], map(row, names))
