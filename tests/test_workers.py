"""One seed gives one result: on one worker, on two, and on a Dask cluster on loopback."""

import os
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import numpy as np
import pytest
import xarray as xr
from joblib import parallel_config
from threadpoolctl import threadpool_info

import lexisgrid as lg
from benchmarks.cases import register
from benchmarks.workloads import as_table
from lexisgrid.engine.algebra.cholesky import one_thread

TABLE = as_table(*register(12)[:2])
GRID = lg.Rectangles(age=range(0, 101, 10), cohort=range(1900, 2001, 10))
PEOPLE = lg.simulate(lambda age, cohort: np.where(age < 50, 0.01, 0.04), 3000)
PEOPLE["sex"] = np.arange(3000) % 2
RECORDS = lg.Records(PEOPLE, exit="exit")
WORK = {
    "draws": lambda **jobs: lg.bootstrap(RECORDS, grid=GRID, draws=4, **jobs),
    "folds": lambda **jobs: lg.fit(TABLE, select="cv", folds=3, **jobs),
    "smooth folds": lambda **jobs: lg.fit(TABLE, "ridge", select="cv", folds=3, **jobs),
    "strata": lambda **jobs: lg.fit(RECORDS, grid=GRID, by="sex", **jobs),
}


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "processes": True}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as local,
        distributed.Client(local) as client,
    ):
        yield client


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_two_workers(work):
    xr.testing.assert_identical(work(n_jobs=2), work())


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_a_dask_cluster(work, cluster):
    before = sum(tasks_run(cluster).values())
    with parallel_config(backend="dask"):
        remote = work(n_jobs=-1)
    assert sum(tasks_run(cluster).values()) > before
    xr.testing.assert_identical(remote, work())


def test_a_dask_worker_is_lost_midway(cluster):
    def lose_a_worker():
        victim, before = next(iter(tasks_run(cluster).items()))
        while tasks_run(cluster)[victim] < before + 1:
            sleep(0.01)
        cluster.run(os._exit, 1, workers=[victim], on_error="ignore")
        return victim

    with ThreadPoolExecutor(1) as pool, parallel_config(backend="dask"):
        lost = pool.submit(lose_a_worker)
        remote = lg.bootstrap(TABLE, draws=24, n_jobs=-1)
        assert lost.done()
    assert lost.result() not in cluster.nthreads()
    xr.testing.assert_identical(remote, lg.bootstrap(TABLE, draws=24))


def test_threads_stay_limited_until_the_last_user_leaves():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    first, second = one_thread(), one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(threads()) == {1}
    second.__exit__(None, None, None)
