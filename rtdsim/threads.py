"""Living with threads: those of the BLAS library, and those of a caller such as a Dask worker."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# Before SciPy 1.17, LSODA and odeint keep their state in one global block, so problems must take turns.
LSODA_LOCK = threading.RLock()

_MOST_CORES = 4  # beyond which memory sets the pace
_lock = threading.Lock()
_limits: list[Any] = []  # an entry for each job under way; the first can restore the user's setting


@cache
def _libraries(with_scipy: bool) -> Any:
    if with_scipy:
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which is only found once it is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread(may_load_scipy: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread. Its threads spin while they wait, which on a busy machine costs minutes."""
    libraries = _libraries(may_load_scipy or "scipy.linalg" in sys.modules)
    with _lock:
        _limits.append(None if _limits else libraries.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


@cache
def _helpers(process: int) -> tuple[Any, int]:
    """By process, since threads do not survive a fork. A sweep's workers already have a core each."""
    from concurrent.futures import ThreadPoolExecutor
    from multiprocessing import parent_process

    cores = len(os.sched_getaffinity(process)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = 0 if parent_process() else min(cores, _MOST_CORES) - 1
    return ThreadPoolExecutor(max(count, 1)), count


def on_all_cores(job: Callable[[T], None], items: Sequence[T]) -> None:
    """For a job that releases the GIL. Threads take items as they get free, so a busy core delays little."""
    (pool, count), left = _helpers(os.getpid()), iter(items)

    def work() -> None:
        for item in left:
            job(item)

    helping = [
        pool.submit(work) for _ in range(count * (threading.current_thread() is threading.main_thread()))
    ]
    work()
    for helper in helping:
        if not helper.cancel():
            helper.result()
