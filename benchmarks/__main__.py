"""Run the benchmarks that are named, or all of them, on one thread."""

import os
import platform
import sys
from importlib import import_module

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # before NumPy loads; R inherits them
    os.environ[variable] = "1"

from lexisgrid.engine.algebra.cholesky import solver_name  # noqa: E402

NAMES = [
    "speed",
    "scale",
    "accuracy",
    "tabulation",
    "inputs",
    "smoothing",
    "interaction",
    "curves",
    "regression",
    "workers",
    "chunks",
]
# "coverage" takes an hour of processor time, and runs only when it is named.

print(f"{platform.machine()}, Python {platform.python_version()}, {solver_name()}\n")
for name in sys.argv[1:] or NAMES:
    print(f"## {name}\n", flush=True)
    import_module(f"benchmarks.{name}").main()
