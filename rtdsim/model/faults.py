"""What to do with values that make no network: raise for one model, take note for many cases."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError


class Faults:
    """Checks a single set of values, and raises at the first fault."""

    cases: tuple[int, ...] = ()

    def forbid(self, wrong: Array, error: Callable[[int, Callable[[Array], Array]], RtdsimError]) -> None:
        """`wrong` has an entry for each zone or stream. `error` gets the first wrong one, and a
        function that picks the case at fault from any array of values."""
        if wrong.any():
            raise error(int(np.argmax(wrong)), lambda values: values)
