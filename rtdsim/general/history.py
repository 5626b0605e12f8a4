"""What has entered the plugs and measured zones in a block's loops."""

import numpy as np

from ..arrays import Array
from ..signals.curves import Curves


class History:
    """The first `count` pieces are final. Those that are planned after them may yet be replaced."""

    def __init__(self, curves: int, terms: int) -> None:
        self.count, self._planned = 0, 0
        self._breaks, self.series = np.zeros(65), np.zeros((64, curves, terms))

    def plan(self, ends: Array) -> None:
        self._planned = self.count + len(ends)
        if self._planned > len(self.series):
            self._breaks = np.pad(self._breaks, (0, self._planned))
            self.series = np.pad(self.series, [(0, self._planned), (0, 0), (0, 0)])
        self._breaks[self.count + 1 : self._planned + 1] = ends

    def keep(self, count: int) -> None:
        self._planned = self.count = self.count + count

    def add(self, ends: Array, series: Array) -> None:
        """Final pieces, by piece, curve and term."""
        self.plan(ends)
        self.series[self.count : self._planned, :, : series.shape[2]] = series
        self.keep(len(ends))

    def inflow(self, curves: slice) -> Curves:
        return Curves(self._breaks[: self._planned + 1], self.series[: self._planned, curves].swapaxes(1, 2))
