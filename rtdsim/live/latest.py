"""Work beside the page, of which only the newest counts."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from ..errors import RtdsimError

_PATIENCE = 0.3  # seconds, after which a newer job no longer waits for an older one
_MOST_AT_ONCE = 3

Action = Callable[[], None]
# It works in a thread of its own, and yields what the page is to do with each finding. It is given a check to
# call now and then, which ends it if it is slow and a newer job has come.
Job = Callable[[Action], Iterator[Action]]


class _Outdated(BaseException):
    """No Exception, which a solver might take for a failure of its own."""


class Latest:
    """`deliver` has an action called in the page's own thread, after those that it was given before.

    `failed` and `ended` are called there too, and the second only for the newest job.
    """

    def __init__(
        self, deliver: Callable[[Action], Any], failed: Callable[[str], None], ended: Action = lambda: None
    ) -> None:
        self._deliver, self._failed, self._ended = deliver, failed, ended
        self._turn, self._places = threading.Lock(), threading.Semaphore(_MOST_AT_ONCE)
        self.newest, self._shown, self.is_busy = 0, 0, False

    def submit(self, job: Job) -> None:
        self.newest, self.is_busy = self.newest + 1, True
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
        deadline = time.monotonic() + _PATIENCE  # a quick job is finished, so that curves follow a drag

        def check() -> None:
            if number < self.newest and time.monotonic() > deadline:
                raise _Outdated

        try:
            for action in job(check):
                check()
                self._show(number, action)
        except _Outdated:
            pass
        except RtdsimError as error:
            self._show(number, partial(self._failed, str(error)))
        except MemoryError:
            self._show(number, partial(self._failed, "there is not enough memory for this"))
        except Exception as error:
            self._show(number, partial(self._failed, f"rtdsim failed, which is a bug: {error!r}"))
            raise
        finally:
            self._hand_over(partial(self._end, number))

    def _show(self, number: int, action: Action) -> None:
        def unless_overtaken() -> None:
            if number >= self._shown:
                self._shown = number
                action()

        # Working on at once would keep the interpreter's lock from the thread that has to send this.
        sent = threading.Event()
        self._hand_over(unless_overtaken)
        self._hand_over(lambda: sent.set())
        sent.wait(_PATIENCE)

    def _end(self, number: int) -> None:
        if number == self.newest:
            self.is_busy = False
            self._ended()

    def _hand_over(self, action: Action) -> None:
        with suppress(RuntimeError, AttributeError):  # the server has stopped, or the page was closed
            self._deliver(action)
