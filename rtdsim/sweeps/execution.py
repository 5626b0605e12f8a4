"""Solving chunks of cases here, in a pool of processes, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..errors import RtdsimError, optional_module, quoted
from ..version import __version__
from .design import Design
from .job import Chunk, Job, run_packed

_WORTH_A_POOL = 3.0  # seconds of work left; starting one takes about half a second
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_PATIENCE = 20  # seconds to wait for a cluster


def solve_chunks(
    job: Job, design: Design, spans: list[range], workers: int | None, scheduler: str | None
) -> Iterator[tuple[range, Chunk]]:
    """In any order. With no number of workers, a pool is started only if the first chunks show the need."""
    waiting, spent, done = deque(spans), 0.0, 0
    if scheduler is None and (workers in (None, 1) or len(waiting) < 2):
        with _thread_pools().limit(limits=1):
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
        with (
            _pool(min(workers or 1, len(waiting))) if scheduler is None else _cluster(scheduler) as (
                executor,
                size,
            )
        ):
            yield from _farm_out(job, design, waiting, executor, size)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _farm_out(
    job: Job, design: Design, waiting: deque[range], executor: Executor, size: int
) -> Iterator[tuple[range, Chunk]]:
    """Only a few chunks are under way at a time, so that memory does not grow with their number."""
    packed = pickle.dumps(job)
    running: dict[Future[Chunk], range] = {}
    while waiting or running:
        while waiting and len(running) < 2 * size:
            span = waiting.popleft()
            values = design.cases(np.arange(span.start, span.stop))
            running[executor.submit(run_packed, packed, __version__, span.start, values)] = span
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[tuple[Executor, int]]:
    # Loky starts fresh interpreters that do not import the user's script, so it needs no guard round main.
    from loky import ProcessPoolExecutor

    limits = dict.fromkeys(_THREAD_LIMITS, "1")
    executor, finished = (
        ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=limits),
        False,
    )
    try:
        yield executor, workers
        finished = True
    except BrokenExecutor:
        raise RtdsimError(
            "a worker process died, perhaps for lack of memory", "Run the sweep again with fewer workers."
        ) from None
    finally:
        executor.shutdown(kill_workers=not finished)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    distributed = optional_module("distributed", "dask")
    if (
        not isinstance(address, str) or not address.strip()
    ):  # given none, Dask would start a cluster of its own
        raise RtdsimError("the scheduler needs an address", "Write it like tcp://127.0.0.1:8786.")
    try:
        client = distributed.Client(address, timeout=_PATIENCE / 2, set_as_default=False)
    except (OSError, ValueError) as error:
        hint = "Start one with 'dask scheduler', and give the address that it prints."
        raise RtdsimError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}", hint) from None
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)
    except RtdsimError:
        raise
    except Exception as error:  # Dask passes on whatever went wrong on any machine
        hint = "Check that it has workers with rtdsim installed, and run the sweep again."
        raise RtdsimError(f"the Dask cluster failed: {error!r:.300}", hint) from error
    finally:
        client.close()
