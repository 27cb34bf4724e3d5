"""Independent tasks through joblib, with a progress bar."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    verbose: int = 0,
    description: str = "",
    prefer: str | None = None,
) -> list[Result]:
    """Return `function` of each task, in order, on joblib's active backend.

    Give each task its own random stream beforehand, so that results do not depend on `n_jobs`.
    """
    results: Iterable[Any]
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        results = map(function, tasks)
    else:
        calls = (delayed(function)(task) for task in tasks)
        try:
            pool = Parallel(n_jobs, prefer=prefer, return_as="generator" if verbose else "list")
        except ValueError:  # the multiprocessing backend hands results over only at the end
            pool = Parallel(n_jobs, prefer=prefer)
        results = pool(calls)
    if verbose:
        results = tqdm(results, total=len(tasks), desc=description)
    return list(results)
