"""Work beside the page, of which only the newest counts."""

import threading
from collections.abc import Callable
from typing import Any

from ..errors import RtdsimError

_PATIENCE = 0.3  # seconds, after which a newer job no longer waits for an older one
_MOST_AT_ONCE = 3


class Latest:
    """`deliver` gets a function to call in the page's own thread."""

    def __init__(self, deliver: Callable[[Callable[[], None]], Any], failed: Callable[[str], None]) -> None:
        self._deliver, self._failed, self._newest = deliver, failed, 0
        self._turn, self._places = threading.Lock(), threading.Semaphore(_MOST_AT_ONCE)
        self._shown = 0

    def submit(self, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        self._newest += 1
        threading.Thread(target=self._run, args=(self._newest, work, show), daemon=True).start()

    def _run(self, number: int, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        alone = self._turn.acquire(timeout=_PATIENCE)
        try:
            while number == self._newest:
                if self._places.acquire(timeout=_PATIENCE):
                    try:
                        self._work(number, work, show)
                    finally:
                        self._places.release()
                    return
        finally:
            if alone:
                self._turn.release()

    def _work(self, number: int, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        try:
            found = work()
        except RtdsimError as error:
            found, show = str(error), self._failed
        except MemoryError:
            found, show = "there is not enough memory for this", self._failed

        def unless_overtaken() -> None:
            if number > self._shown:
                self._shown = number
                show(found)

        self._deliver(unless_overtaken)
