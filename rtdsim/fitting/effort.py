"""Passing over trials that the solver would take far longer on than on the rest."""

import statistics
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from ..engine import Monitor
from ..errors import RtdsimError

_ALWAYS_ALLOWED = 150  # steps
_TIMES_USUAL = 10
_MANY = 0.05  # of the trials


class StepBudget:
    """A search strays into corners, such as a tiny tank in a fast loop, where one curve takes minutes.

    A trial that is stopped counts with the steps it took, so the budget grows if most trials need more.
    """

    def __init__(self) -> None:
        self._taken: deque[int] = deque(maxlen=500)
        self._trials = self._stopped = 0

    def notes(self) -> list[str]:
        said = f"{self._stopped} of {self._trials} trials were passed over as too slow to solve"
        return [f"{said}, and a better fit may lie among them"] * (self._stopped > _MANY * self._trials)

    @contextmanager
    def counting(self, trials: int) -> Iterator[None]:
        """Around the solving of so many. Those solved together ask for no monitor, and take no steps."""
        total = self._trials + trials
        yield
        self._taken.extend([0] * (total - self._trials))
        self._trials = total

    def monitor(self) -> Monitor:
        """For the next trial."""
        most = (
            max(_ALWAYS_ALLOWED, _TIMES_USUAL * statistics.median_low(self._taken)) if self._taken else None
        )
        self._taken.append(0)
        self._trials += 1

        def count(_: float) -> None:
            self._taken[-1] += 1
            if most and self._taken[-1] > most:
                self._stopped += 1
                raise RtdsimError("the trial needs far more steps than the others")

        return Monitor(count)
