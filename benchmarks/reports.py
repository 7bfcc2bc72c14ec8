"""`lexisgrid report` on the tables of CI5plus, which may not be redistributed.

Some registries are reported by one worker and by two, on this machine's cores and through a local
Dask cluster, and once more while a worker is killed. All runs must write the same files. Then the
whole database is reported in one command. Times are by the clock, and include reading the files.
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil

from benchmarks.common import SHARED, print_table

FOLDER = SHARED / "data/ci5plus"
COMMAND = [
    *(sys.executable, "-c", "from lexisgrid.cli import main; main()", "report"),
    *(FOLDER / "cases.csv.gz", FOLDER / "population.csv.gz"),
    *("--by", "registry", "--by", "sex", "--causes", "site", "--open-age"),
]
# A worker is killed once so many pages are written.
KILLED_AFTER = 10


def run(out, options, cluster_workers=None, kill=False):
    """The seconds, the pages, and the most megabytes that the command and that any worker held."""
    start, own, most = time.perf_counter(), 0, 0
    command = psutil.Popen([*COMMAND, *options, "--out", out], stdout=subprocess.DEVNULL)
    while command.poll() is None:
        with suppress(psutil.Error):
            workers = cluster_workers or [
                child for child in command.children() if "popen_loky" in " ".join(child.cmdline())
            ]
            if kill and len(list(out.glob("*/*.html"))) >= KILLED_AFTER:
                workers[0].kill()
                kill = False
            own = max(own, command.memory_info().rss)
            most = max([most, *(worker.memory_info().rss for worker in workers)])
        time.sleep(0.5)
    assert command.returncode == 0
    assert not kill, "no worker was killed"
    return [time.perf_counter() - start, len(list(out.glob("*/*.html"))), own / 1e6, most / 1e6]


def run_on_dask(out, options, workers, kill=False):
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
        ids = client.run(lambda: psutil.Process().pid).values()
        address = ["--scheduler", cluster.scheduler_address]
        return run(out, [*options, *address], [psutil.Process(x) for x in ids], kill)


def files_in(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.html")}


def main(registries=3, whole=True):
    if not FOLDER.is_dir():
        print("This needs the tables of CI5plus in ../shared.\n")
        return
    names = sorted(pd.read_csv(FOLDER / "population.csv.gz").registry.unique())[:registries]
    keep = [word for name in names for word in ("--keep", f"registry={name}")]
    ways = {
        "One worker": lambda out: run(out, keep),
        "Two workers": lambda out: run(out, [*keep, "--n-jobs", "2"]),
        "Two workers, one killed": lambda out: run(out, [*keep, "--n-jobs", "2"], kill=True),
        "Dask, one worker": lambda out: run_on_dask(out, keep, 1),
        "Dask, two workers": lambda out: run_on_dask(out, keep, 2),
        "Dask, two workers, one killed": lambda out: run_on_dask(out, keep, 2, kill=True),
    }
    columns = ["Seconds", "Pages", "Command, MB", "Largest worker, MB"]
    with TemporaryDirectory() as scratch:
        rows, folders = [], [Path(scratch, str(number)) for number in range(len(ways))]
        run(Path(scratch, "warm"), [*keep[:2], "--keep", "sex=female"])  # compiles the loops
        for (name, way), out in zip(ways.items(), folders, strict=True):
            figures = way(out)
            alone = rows[0][1] if rows else figures[0]
            same = files_in(out) == files_in(folders[0])
            rows.append([name, *figures, alone / figures[0], "yes" if same else "NO"])
        print_table(["Run", *columns, "Speed against one worker", "Same files"], rows)
        if whole:
            out = Path(scratch, "whole")
            runs = [[name, *run(out, ["--n-jobs", "2"])] for name in ("All tables", "Again")]
            print_table(["Two workers", *columns], runs)
            faulty = [x for x in out.rglob("*.html") if b"The program failed" in x.read_bytes()]
            print(f"Pages with a part that crashed: {len(faulty)}\n")
