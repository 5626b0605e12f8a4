"""Quantiles and the peak of distributions, found by cutting brackets ever finer. Arrays are case by point."""

from typing import Protocol

import numpy as np

from ..arrays import Array
from ..system.moments import Moments

_QUANTILE_WIDTH = 4e-6  # of the last bracket, across which F is taken as straight
_PEAK_WIDTH = 2e-8  # a smooth peak is too flat to be placed any better


class Distributions(Protocol):
    sections: int  # into which a bracket is best cut in one round

    @property
    def moments(self) -> Moments: ...

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """E and F; and the times of the impulses, at least of those up to the last of `times`."""

    def onsets(self) -> tuple[Array, float]:
        """Times at which E may start abruptly, and the fastest rate of change after them."""


def _mean_and_spread(curves: Distributions) -> tuple[Array, Array]:
    return np.reshape(curves.moments.mean, (-1, 1)), np.sqrt(np.reshape(curves.moments.variance, (-1, 1)))


def _pick(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], -1)[..., 0]


def quantiles(curves: Distributions, shares: Array, width: float = _QUANTILE_WIDTH) -> Array:
    """The first times at which F reaches each share."""
    mean, spread = _mean_and_spread(curves)
    if not spread.any() or not len(shares):
        return mean + np.zeros(len(shares))
    targets = shares[:, None] * (1 - 1e-12)  # so that an impulse of exactly the share counts
    # Markov's and Cantelli's inequalities bound each quantile.
    low = np.maximum(mean - 1.01 * spread * np.sqrt((1 - shares) / shares), 0)
    high = 1.01 * np.minimum(mean / (1 - shares), mean + spread * np.sqrt(shares / (1 - shares)))
    cuts = np.linspace(0, 1, curves.sections + 1)
    for _ in range(80):
        grid = low[..., None] + (high - low)[..., None] * cuts
        _, values, impulses = curves.at(grid.reshape(len(grid), -1))
        values = values.reshape(grid.shape)
        reached = values >= targets
        reached[..., -1] = True
        above = reached.argmax(-1)
        below = np.maximum(above - 1, 0)
        low, high = _pick(grid, below), _pick(grid, above)
        if (high - low <= width * high).all():
            break
    start = _pick(values, below)
    rise = _pick(values, above) - start
    found = low + (high - low) * np.clip((shares - start) / np.where(rise > 0, rise, np.inf), 0, 1)
    inside = (impulses[:, None] > low[..., None]) & (impulses[:, None] <= high[..., None] * (1 + 1e-13))
    jump = np.where(inside, impulses[:, None], np.inf).min(-1, initial=np.inf)
    return np.where(jump < np.inf, jump, found)


def peak(curves: Distributions) -> tuple[Array, Array]:
    """The height and time of the highest point of E, impulses apart. No time if E is zero throughout."""
    (mean, spread), (onsets, fastest) = _mean_and_spread(curves), curves.onsets()
    spread = np.minimum(spread, 3 * mean)
    end, even = mean + 3 * spread, np.linspace(0, 1, 8 * curves.sections)
    shortest = min(0.02 / (fastest * end.max() or 1), 0.02)
    early = np.append(0, np.geomspace(shortest, 0.1, 3 + int(-2 * np.log2(shortest))))
    after_onsets = (onsets[..., None] + end[..., None] * early).reshape(len(mean), -1)
    grid = np.sort(np.hstack([end * even, abs(mean + spread * (8 * even - 5)), after_onsets]))
    cuts = np.linspace(0, 1, curves.sections // 2 + 1)
    for _ in range(40):
        density = curves.at(grid)[0]
        best = density.argmax(1)
        height, time = _pick(density, best), _pick(grid, best)[:, None]
        # Points that differ by rounding alone are no bracket.
        low = np.where(grid < time * (1 - 1e-12), grid, 0).max(1, keepdims=True)
        high = np.where(grid > time * (1 + 1e-12), grid, np.inf).min(1, keepdims=True)
        high = np.where(high < np.inf, high, time)
        if (high - low <= _PEAK_WIDTH * np.maximum(time, shortest * end)).all():
            break
        grid = np.hstack([low + (time - low) * cuts[:-1], time + (high - time) * cuts])
    return height, np.where(height > 0, time[:, 0], np.nan)
