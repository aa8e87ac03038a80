"""Ordered, cancellable maps over items."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from metabonodes.parallel.outcome import Failure, Item, Value, attempt
from metabonodes.parallel.processes import ProcessPool
from metabonodes.progress import Progress, no_progress

_POLL_S = 0.1  # how soon a cancel is noticed
_MOST_DEFAULT_WORKERS = 8  # each holds a sample in memory

# Yields a function that submits one item, and how many items may be under way.
Pool = AbstractContextManager[tuple[Callable[[Any], Future], int]]


@dataclass(frozen=True)
class Workers:
    """Where work runs: on `count` local workers (0: one for each core), or on the Dask cluster at `scheduler`."""

    count: int = 0
    scheduler: str = ""

    def local_count(self, n_items: int) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(self.count or min(cores, _MOST_DEFAULT_WORKERS), n_items))


LOCAL = Workers()


def map_in_threads(
    function: Callable[[Item], Value], items: Sequence[Item], progress: Progress = no_progress, workers: Workers = LOCAL
) -> Iterator[Value | Failure]:
    """For work that spends its time in large NumPy calls, which release the interpreter's lock."""
    return _map(_thread_pool, function, items, progress, workers)


def map_in_processes(
    function: Callable[[Item], Value], items: Sequence[Item], progress: Progress = no_progress, workers: Workers = LOCAL
) -> Iterator[Value | Failure]:
    """For work that holds the interpreter's lock or may crash. A worker takes about half a second to start."""
    return _map(_process_pool, function, items, progress, workers)


def map_where_it_pays(
    function: Callable[[Item], Value], items: Sequence[Item], progress: Progress, workers: Workers, per_process: int
) -> Iterator[Value | Failure]:
    """For work that holds the interpreter's lock, of which it takes `per_process` items to repay a worker's start."""
    count = workers.local_count(len(items) // per_process)
    if workers.scheduler or count > 1:
        return map_in_processes(function, items, progress, replace(workers, count=count))
    return map_in_threads(function, items, progress, Workers(1))


def _map(
    local_pool: Callable[[Callable, int], Pool],
    function: Callable,
    items: Sequence,
    progress: Progress,
    workers: Workers,
) -> Iterator[Any]:
    progress(0.0)
    if not len(items):
        return
    if workers.scheduler:
        from metabonodes.parallel.cluster import cluster_pool

        pool: Pool = cluster_pool(function, workers.scheduler)
    else:
        pool = local_pool(function, workers.local_count(len(items)))
    with pool as (submit, ahead):
        waiting = iter(items)
        under_way = deque(submit(item) for item in islice(waiting, ahead))
        for done in range(len(items)):
            while not wait([under_way[0]], _POLL_S).done:
                progress(done / len(items))
            under_way.extend(submit(item) for item in islice(waiting, 1))
            progress((done + 1) / len(items))
            yield under_way.popleft().result()


@contextmanager
def _thread_pool(function: Callable, count: int) -> Iterator[tuple[Callable[[Any], Future], int]]:
    from threadpoolctl import threadpool_limits

    executor = ThreadPoolExecutor(count)
    with threadpool_limits(1):  # the cores are taken already, and sums must not depend on their number
        try:
            yield (lambda item: executor.submit(attempt, function, item)), 2 * count
        finally:
            executor.shutdown(cancel_futures=True)


@contextmanager
def _process_pool(function: Callable, count: int) -> Iterator[tuple[Callable[[Any], Future], int]]:
    pool = ProcessPool(function, count)
    try:
        yield pool.submit, 2 * count
    finally:
        pool.close()
