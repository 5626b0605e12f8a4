"""A pool of worker processes."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager

from .errors import RtdsimError
from .threads import THREAD_VARIABLES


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
def pool(workers: int) -> Iterator[Executor]:
    # Loky starts fresh interpreters that do not import the user's script, so it needs no guard round main.
    from loky import ProcessPoolExecutor

    limits = dict.fromkeys(THREAD_VARIABLES, "1")
    executor, finished = (
        ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=limits),
        False,
    )
    try:
        yield executor
        finished = True
    except BrokenExecutor:
        raise RtdsimError(
            "a worker process died, perhaps for lack of memory", "Run it again with fewer workers."
        ) from None
    finally:
        executor.shutdown(kill_workers=not finished)
