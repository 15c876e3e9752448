"""Running independent jobs: the same result in one process, in many, or on a cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from lcbn_graph.data.arguments import Seed, check_jobs, check_seed

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[str, int, int | None], None]
"""Called with the name of a stage, the steps done, and the steps in all if that is known."""


def silent(stage: str, done: int, total: int | None) -> None:
    """Report no progress."""


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last thread of this process has left the block.

    Our products are cache-sized, so more threads only contend, and would change the rounding.
    """
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def seeds(seed: Seed, count: int, stream: int = 0) -> list[int]:
    """Derive one seed per job. Jobs of different streams are independent."""
    sequence = np.random.SeedSequence([check_seed(seed), stream])
    return [int(value) for value in sequence.generate_state(count)]


def in_threads(job: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int) -> list[Result]:
    """Apply `job` to each task, in order. It starts quickly enough to serve in every E-step."""
    if n_jobs == 1 or len(tasks) < 2:
        return [job(task) for task in tasks]
    from joblib import cpu_count

    with ThreadPoolExecutor(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)) as pool:
        return list(pool.map(job, tasks))


def _run(job: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():
        return job(task)


def run_all(
    job: Callable[[Task], Result],
    tasks: Iterable[Task],
    n_jobs: int | None = 1,
    progress: Progress = silent,
    stage: str = "",
    threads: bool = False,
) -> list[Result]:
    """Apply `job` to each task, in order. `threads` suits short jobs on shared data."""
    n_jobs = check_jobs(n_jobs)
    if not (tasks := list(tasks)):
        return []
    outcomes: Iterable[Result] = (job(task) for task in tasks)
    results: list[Result] = []
    progress(stage, 0, len(tasks))
    with one_blas_thread():
        if n_jobs != 1 and len(tasks) > 1:
            from joblib import Parallel, delayed

            need = "sharedmem" if threads else None
            try:
                pool = Parallel(n_jobs, return_as="generator", require=need)
            except ValueError:  # The multiprocessing backend hands back only a whole list.
                pool = Parallel(n_jobs, require=need)
            outcomes = pool(delayed(_run)(job, task) for task in tasks)
        for outcome in outcomes:
            results.append(outcome)
            progress(stage, len(results), len(tasks))
    return results
