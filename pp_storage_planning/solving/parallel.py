"""All parallel work goes through joblib, so that `joblib.parallel_config` can send it elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Generic, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class _Shared(Generic[Item, Result]):
    """Work that brings a whole study with it."""

    work: Callable[[Item], Result]

    def __sizeof__(self) -> int:
        # joblib sends an argument that looks large to a Dask cluster once, and not with every task.
        return 2**20


def _run(shared: _Shared[Item, Result], item: Item) -> Result:
    return shared.work(item)


def parallel_results(
    work: Callable[[Item], Result], items: Iterable[Item], n_jobs: int
) -> Iterator[Result]:
    """Results in the order of `items`, as they come. Threads suffice: the solvers release the interpreter's lock."""
    todo, shared = list(items), _Shared(work)
    if len(todo) < 2 or n_jobs == 1:
        return map(work, todo)
    parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    return parallel(delayed(_run)(shared, item) for item in todo)


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], n_jobs: int
) -> list[Result]:
    return list(parallel_results(work, items, n_jobs))


def worker_count(n_jobs: int) -> int:
    return int(effective_n_jobs(n_jobs))


def single_threaded_blas() -> AbstractContextManager[object]:
    """The matrices are too small for threads of their own, which would only fight the workers for cores."""
    return threadpool_limits(limits=1, user_api="blas")
