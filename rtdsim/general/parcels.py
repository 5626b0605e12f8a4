"""A passage with several species. Where they react, each parcel of a plug is a batch reactor of its own."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..signals.curves import Curves
from .passage import Passage, Plug
from .reactions import Reactions


class Parcels:
    """`passages` are the same one for each species, with that species' first contents and impulses."""

    def __init__(self, passages: list[Passage], zone: int, reactions: Reactions | None, rtol: float) -> None:
        self.passages, self.first, self._zone, self._rtol = passages, passages[0], zone, rtol
        self.batch = self.first.batch
        self._reactions = reactions if reactions and reactions.rates.active[zone].any() else None

    def breaks(self, jumps: Array) -> Array:
        return np.concatenate([each.breaks(jumps) for each in self.passages])

    def _reacted(self, levels: Array, entered: Array, times: Array) -> Array:
        assert self._reactions
        if not len(times):
            return levels
        return self._reactions.batch(
            self._zone, levels, entered, times - entered, self.first.decay, self._rtol
        )

    def values(self, times: Array, inflow: Curves) -> Array:
        if not (self._reactions and isinstance(self.first, Plug)):
            return np.hstack([each.values(times, inflow[[n]]) for n, each in enumerate(self.passages)])
        entered, fresh = self.first.entry_time(times)
        levels = np.where(
            fresh[:, None], inflow(np.maximum(entered, 0)), [each.level for each in self.passages]
        )
        return self._reacted(levels, entered, times)

    def probes(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        if not (self._reactions and isinstance(self.first, Plug)):
            found = [each.probes(inflow[[n]], start, end, kept) for n, each in enumerate(self.passages)]
            return found[0][0], np.hstack([values for _, values in found])
        times, entered, levels = self.first.ends_of_pieces(inflow, start, end, kept)
        return times, self._reacted(levels, entered, times)
