"""What to do with values that make no network: raise for one model, take note for many cases."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..quantities.units import Unit


class Faults:
    """Checks a single set of values, and raises at the first fault."""

    cases: tuple[int, ...] = ()
    rounding = 0.0  # in flows that pass through zero

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        """`wrong` has an entry for each zone or stream. `error` gets the first wrong one, and a
        function that picks the case at fault from any array of values."""
        if np.count_nonzero(wrong):
            raise error(int(np.argmax(wrong)), lambda values: values)


class Unchecked(Faults):
    """For values on the way to a solution, which may yet be mended."""

    def __init__(self, cases: tuple[int, ...]) -> None:
        self.cases = cases

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        pass


class Impossible(RtdsimError):
    """The flows cannot go on past `time`."""

    def __init__(self, error: RtdsimError, time: float, unit: Unit) -> None:
        super().__init__(f"at time {unit.show(time)}, {error.cause}", error.hint, error.line)
        self.time = time


class TimeFaults(Faults):
    """Checks the values at one time, or at many as if they were cases, and raises at the first fault."""

    def __init__(self, times: Array, unit: Unit, rounding: float = 0.0) -> None:
        self.cases, self._times, self._unit, self.rounding = times.shape, times, unit, rounding

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        if np.count_nonzero(wrong):
            case = itemgetter((..., int(wrong.any(0).argmax())) if self.cases else ...)
            raise Impossible(error(int(case(wrong).argmax()), case), float(case(self._times)), self._unit)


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
