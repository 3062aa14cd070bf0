"""Parallel work. All of it goes through joblib, so `joblib.parallel_config` can redirect it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Generic, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# joblib sends an argument that looks this large to a Dask cluster once, and not with every task.
LARGE_ARGUMENT_BYTES = 2**20
BATCHES_PER_PROCESS = 12  # the function is sent anew with each


@dataclass(frozen=True, eq=False)
class _SharedFunction(Generic[Item, Result]):
    """A function that all tasks share. It may bring a whole study with it, so it looks large."""

    function: Callable[[Item], Result]

    def __sizeof__(self) -> int:
        return LARGE_ARGUMENT_BYTES


def _call(shared: _SharedFunction[Item, Result], item: Item) -> Result:
    return shared.function(item)


def parallel_results(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    n_jobs: int,
    *,
    in_processes: bool = False,
) -> Iterator[Result]:
    """Apply `function` to each item, and yield the results in order as they become ready.

    Threads mostly suffice, because the solvers release the interpreter's lock. pandapower does not,
    so much work in it is worth the seconds that it takes to start `in_processes`.
    """
    all_items = list(items)
    if len(all_items) < 2 or n_jobs == 1:
        return map(function, all_items)
    shared = _SharedFunction(function)
    if in_processes:
        batch_size = max(len(all_items) // (BATCHES_PER_PROCESS * worker_count(n_jobs)), 1)
        parallel = Parallel(n_jobs=n_jobs, batch_size=batch_size, return_as="generator")
    else:
        parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    return parallel(delayed(_call)(shared, item) for item in all_items)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int
) -> list[Result]:
    """Apply `function` to each item, and return all the results in order."""
    return list(parallel_results(function, items, n_jobs))


def map_in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int
) -> list[Result]:
    """Like `parallel_map`, but never outside this process, so `function` may change the items."""
    if len(items) < 2:
        return [function(item) for item in items]
    parallel = Parallel(n_jobs=n_jobs, require="sharedmem", batch_size=1)
    return list(parallel(delayed(function)(item) for item in items))


def worker_count(n_jobs: int) -> int:
    """Return the number of workers that `n_jobs` stands for, such as all cores for −1."""
    return int(effective_n_jobs(n_jobs))


def single_threaded_blas() -> AbstractContextManager[object]:
    """Return a context in which linear algebra uses one thread.

    The matrices are too small for threads of their own, which would only compete with the workers.
    """
    return threadpool_limits(limits=1, user_api="blas")
