"""A measured inlet curve as a sum of short ramps on an even grid, each of which gives a shifted response."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array


def spacing_at_the_rise(times: Array, values: Array) -> float:
    """Of the rows where a curve first gets half way. A logger is often slowed down after that."""
    moved = abs(values - values[0])
    row = int((moved > moved.max() / 2).argmax())
    steps = np.diff(np.unique(times[max(row - 5, 0) : row + 6]))
    return float(np.median(steps)) if len(steps) else math.inf


class InletGrid:
    """`wanted` is the spacing that the readings need, and `most` the number of steps that may be taken."""

    def __init__(self, times: Array, values: Array, wanted: float, most: int) -> None:
        steps, span = np.diff(times), float(times[-1] - times[0])
        if np.ptp(steps) < 1e-6 * steps.mean():
            needed = len(steps)
        else:  # rows fall between the grid's times, which must be closer to make up for it
            needed = math.ceil(2 * span / min(wanted, steps.mean()))
        count = min(needed, most)
        self.coarseness, self._times, self._step = needed / count, times - times[0], span / count
        self.lags = np.arange(count + 2) * self._step  # at which the response to a ramp is needed
        self._size = 1 << (2 * count + 2).bit_length()
        self._spectrum = self._transformed(values)

    def _transformed(self, values: Array) -> Array:
        grid = self.lags[:-1]
        if self.coarseness == 1:
            levels = np.interp(grid, self._times, values)
        else:  # by the mean over each step, so that no tracer is lost in the rows that are passed over
            area = np.append(0, np.cumsum(np.diff(self._times) * (values[1:] + values[:-1]) / 2))
            edges = np.clip(self.lags - self._step / 2, 0, grid[-1])
            levels = np.diff(np.interp(edges, self._times, area)) / np.diff(edges)
        return np.fft.rfft(np.diff(levels, prepend=0) / self._step, self._size)

    def convolved(self, ramps: Array, times: Array) -> Array:
        """The response to the inlet's curve, at `times` since the first row."""
        return next(self._responses(ramps, times, [self._spectrum]))

    def convolved_with(self, ramps: Array, times: Array, curves: list[Array]) -> Array:
        """The same for each of some other curves in the inlet's place."""
        return np.array(list(self._responses(ramps, times, map(self._transformed, curves))))

    def _responses(self, ramps: Array, times: Array, spectra: Iterable[Array]) -> Iterator[Array]:
        transfer, count = np.fft.rfft(np.diff(ramps), self._size), len(self.lags) - 1
        place = np.clip(times / self._step, 0, count - 1)
        before = np.minimum(place.astype(int), count - 2)
        for spectrum in spectra:
            grid = np.fft.irfft(transfer * spectrum, self._size)
            yield grid[..., before] + (place - before) * (grid[..., before + 1] - grid[..., before])
