"""Independent tasks on several workers. The only module that knows joblib."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import TypeVar

from lexisgrid.errors import LexisGridError
from lexisgrid.progress import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")


def check_jobs(n_jobs: object) -> None:
    """Refuse what is no number of workers."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise LexisGridError(
            f"n_jobs must be a number of workers, or -1 for one on each core; got {n_jobs!r}."
        )


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int = 1,
    progress: bool | None = None,
    label: str = "",
) -> list[Result]:
    """`function` of each task, in order, on the backend that `joblib.parallel_config` sets.

    A task may run twice, if its worker is lost, and in any process: it must carry its own seed,
    hold BLAS to one thread, and return what it has to say rather than warn.
    """
    from joblib import Parallel, delayed

    check_jobs(n_jobs)
    # Dask would scatter a large argument to one worker, and could not recover from losing it.
    calls = [delayed(partial(function, task))() for task in tasks]
    results = []
    with progress_bar(label, progress, len(tasks)) as bar:
        for result in Parallel(n_jobs, return_as="generator", mmap_mode="c")(calls):
            results.append(result)
            bar.update()
    return results
