"""Work beside the page, of which only the newest counts."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..errors import RtdsimError

_PATIENCE = 0.3  # seconds, after which a newer job no longer waits for an older one
_MOST_AT_ONCE = 3

Action = Callable[[], None]
Job = Iterator[Action]  # it works in a thread of its own, and yields what the page is to do with each finding


class Latest:
    """`deliver` has an action called in the page's own thread, after those that it was given before."""

    def __init__(self, deliver: Callable[[Action], Any], failed: Callable[[str], None]) -> None:
        self._deliver, self._failed = deliver, failed
        self._turn, self._places = threading.Lock(), threading.Semaphore(_MOST_AT_ONCE)
        self.newest = self._shown = self._ended = 0

    @property
    def is_busy(self) -> bool:
        return self._ended < self.newest

    def submit(self, job: Job) -> None:
        self.newest += 1
        threading.Thread(target=self._run, args=(self.newest, job), daemon=True).start()

    def _run(self, number: int, job: Job) -> None:
        alone = self._turn.acquire(timeout=_PATIENCE)
        try:
            while number == self.newest:
                if self._places.acquire(timeout=_PATIENCE):
                    try:
                        self._work(number, job)
                    finally:
                        self._places.release()
                    return
        finally:
            if alone:
                self._turn.release()

    def _work(self, number: int, job: Job) -> None:
        try:
            for action in job:
                self._show(number, action)
                if self._shown > number:
                    return
        except RtdsimError as error:
            self._show(number, partial(self._failed, str(error)))
        except MemoryError:
            self._show(number, partial(self._failed, "there is not enough memory for this"))
        except Exception as error:
            self._show(number, partial(self._failed, f"rtdsim failed, which is a bug: {error!r}"))
            raise
        finally:
            self._ended = max(self._ended, number)

    def _show(self, number: int, action: Action) -> None:
        def unless_overtaken() -> None:
            if number >= self._shown:
                self._shown = number
                action()

        # Working on at once would keep the interpreter's lock from the thread that has to send this.
        sent = threading.Event()
        self._deliver(unless_overtaken)
        self._deliver(lambda: sent.set())
        sent.wait(_PATIENCE)
