"""What to do with values that make no network: raise for one model, take note for many cases."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError


class Faults:
    """Checks a single set of values, and raises at the first fault."""

    cases: tuple[int, ...] = ()

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        """`wrong` has an entry for each zone or stream. `error` gets the first wrong one, and a
        function that picks the case at fault from any array of values."""
        if np.count_nonzero(wrong):
            raise error(int(np.argmax(wrong)), lambda values: values)


class CaseFaults(Faults):
    """Checks many sets of values at once, and notes the first fault of each."""

    def __init__(self, count: int) -> None:
        self.cases = (count,)
        self.failed = np.zeros(count, bool)
        self.reasons: dict[int, str] = {}

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        if np.count_nonzero(wrong):
            fresh = np.flatnonzero(wrong.any(0) & ~self.failed)
            for case, entry in zip(fresh.tolist(), wrong[:, fresh].argmax(0).tolist()):
                self.reasons[case] = error(entry, itemgetter((..., case))).cause
            self.failed[fresh] = True
