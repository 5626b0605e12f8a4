"""Solving chunks of cases here, in a pool of processes, or on a Dask cluster."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager

import numpy as np

from ..pool import pool
from ..threads import one_thread
from ..version import __version__
from .cluster import cluster
from .design import Design
from .job import Chunk, Job, run_packed

_WORTH_A_POOL = 3.0  # seconds of work left; starting one takes about half a second


def solve_chunks(
    job: Job, design: Design, spans: list[range], workers: int | None, scheduler: str | None
) -> Iterator[tuple[range, Chunk]]:
    """In any order. With no number of workers, a pool is started only if the first chunks show the need."""
    waiting, spent, done = deque(spans), 0.0, 0
    if scheduler is None and (workers in (None, 1) or len(waiting) < 2):
        with one_thread():
            while waiting:
                if (
                    workers is None
                    and spent > 0.3
                    and len(waiting) > 1
                    and spent / done * len(waiting) > _WORTH_A_POOL
                ):
                    from loky import cpu_count

                    if (workers := cpu_count()) > 1:
                        break
                span, started = waiting.popleft(), time.perf_counter()
                chunk = job.run(span.start, design.cases(np.arange(span.start, span.stop)))
                spent, done = spent + time.perf_counter() - started, done + 1
                yield span, chunk
    if waiting:
        means = _pool(min(workers or 1, len(waiting))) if scheduler is None else cluster(scheduler)
        with means as (executor, size, check):
            yield from _farm_out(job, design, waiting, executor, size, check)


def _farm_out(
    job: Job, design: Design, waiting: deque[range], executor: Executor, size: int, check: Callable[[], None]
) -> Iterator[tuple[range, Chunk]]:
    """Only a few chunks are under way at a time, so that memory does not grow with their number."""
    packed = pickle.dumps(job)
    running: dict[Future[Chunk], range] = {}
    while waiting or running:
        while waiting and len(running) < 2 * size:
            span = waiting.popleft()
            values = design.cases(np.arange(span.start, span.stop))
            running[executor.submit(run_packed, packed, __version__, span.start, values)] = span
        while not (done := wait(running, 1, FIRST_COMPLETED).done):
            check()
        for future in done:
            yield running.pop(future), future.result()


@contextmanager
def _pool(workers: int) -> Iterator[tuple[Executor, int, Callable[[], None]]]:
    with pool(workers) as executor:
        yield executor, workers, lambda: None  # a broken pool says so itself
