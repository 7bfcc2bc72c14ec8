"""Run the benchmarks that are named, or all of them, on one thread."""

import argparse
import os
import platform
from importlib import import_module

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # before NumPy loads; R inherits them
    os.environ[variable] = "1"

from lexisgrid.engine.algebra.cholesky import solver_name  # noqa: E402

NAMES = [
    "real",
    "first_run",
    "finer",
    "speed",
    "scale",
    "accuracy",
    "tabulation",
    "inputs",
    "smoothing",
    "planted_jumps",
    "register_jumps",
    "visible_jumps",
    "additive_map",
    "interaction",
    "projection",
    "cancer_projection",
    "mortality_projection",
    "cancer_tables",
    "trends",
    "curves",
    "visits",
    "regression",
    "net_survival",
    "likelihoods",
    "workers",
    "chunks",
]
# "coverage" and "reports" take an hour of processor time, and run only when they are named.
OWN_OPTIONS = {
    "first_run": ("against",),
    "reports": ("registries", "whole"),
    "real": ("against", "solvers", "rows"),
    "cancer_tables": ("tables",),
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", default=NAMES)
parser.add_argument("--against", metavar="FOLDER", help="another checkout, for real and first_run")
real = parser.add_argument_group("options of the benchmark 'real'")
real.add_argument("--solvers", nargs="+", help="by default, all that are installed")
real.add_argument("--rows", nargs="+", help="by default, all")
sparse = parser.add_argument_group("options of the benchmark 'cancer_tables'")
sparse.add_argument("--tables", type=int, default=400, help="how many; 400 by default")
reports = parser.add_argument_group("options of the benchmark 'reports'")
reports.add_argument("--registries", type=int, default=3, help="for the comparison of workers")
reports.add_argument("--no-whole", dest="whole", action="store_false", help="skip the full run")
options = vars(parser.parse_args())

print(f"{platform.machine()}, Python {platform.python_version()}, {solver_name()}\n")
for name in options.pop("names"):
    print(f"## {name}\n", flush=True)
    own = {option: options[option] for option in OWN_OPTIONS.get(name, ())}
    import_module(f"benchmarks.{name}").main(**own)
