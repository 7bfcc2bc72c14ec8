"""How the default fit grows with the grid."""

import resource

import lexisgrid as lg
from benchmarks import cases
from benchmarks.common import best_time, print_table
from benchmarks.workloads import as_table


def main():
    rows = []
    for side, repeat in ((100, 3), (300, 2), (1000, 1)):
        table = as_table(*cases.register(side)[:2])
        seconds, fit = best_time(lambda table=table: lg.fit(table), repeat)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # kB on Linux
        rows.append(
            [side, seconds, seconds / (rows[0][1] if rows else seconds), peak, int(fit.edf)]
        )
    print_table(["Side of register", "Seconds", "Times side 100", "Peak GB", "Segments"], rows)
