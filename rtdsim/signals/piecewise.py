"""Curves as functions of time, which can be evaluated, added, integrated, inverted and searched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .legendre import basis

# A time this close to a jump, relative to its size, is on it: 3 * 0.1 is not before 0.3.
TIME_SLACK = 2e-14
_CHUNK_VALUES = 2**15


def horizon_of(end: Any) -> Any:
    """A hair past the end of a run, so that a jump at the end is within it."""
    return (end + abs(end)) / 2 * (1 + 4 * TIME_SLACK) + 1e-30 * (end <= 0)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A Legendre series between each two breaks, and zero before the first. At a jump it has the later value.

    Each case has its own breaks, which may repeat, and the curves of a case share them.
    """

    breaks: Array  # case, piece + 1
    series: Array  # case, piece, term, curve

    @property
    def terms(self) -> int:
        return self.series.shape[2]

    def _values(self, near: Array, starts: Array, offsets: Array) -> Array:
        """At some offsets from each start, by case, all from the piece that the time `near` it is in."""
        cases, count, terms, curves = self.series.shape
        if cases == 1:
            piece = self.breaks[0].searchsorted(near, "right")
        else:
            near = np.broadcast_to(near, (cases, near.shape[1]))
            piece = np.array([own.searchsorted(each, "right") for own, each in zip(self.breaks, near)])
        case, begun, piece = np.arange(cases)[:, None], piece > 0, np.clip(piece - 1, 0, count - 1)
        start = self.breaks[case, piece]
        length = self.breaks[case, piece + 1] - start
        x = 2 * ((starts - start)[..., None] + offsets) / np.where(length > 0, length, np.inf)[..., None] - 1
        index, twice = (case * count + piece)[..., None], 2 * np.clip(x, -1, 1)[..., None]
        table = self._chebyshev
        later = last = np.zeros((*x.shape, curves))
        for term in range(terms - 1, 0, -1):  # Clenshaw's recurrence
            later, last = last, twice * last - later + table[term].take(index, 0)
        return (twice / 2 * last - later + table[0].take(index, 0)) * begun[..., None, None]

    @cached_property
    def _chebyshev(self) -> Array:
        """By term, by case and piece, and by curve."""
        series = self.series.transpose(2, 0, 1, 3).reshape(self.terms, -1)
        return (basis(self.terms).to_chebyshev @ series).reshape(self.terms, -1, self.series.shape[3])

    def __call__(self, times: Array) -> Array:
        """Case by time by curve, for times by case."""
        size = 1 + _CHUNK_VALUES // len(self.series)
        parts = (times[:, first : first + size] for first in range(0, max(times.shape[1], 1), size))
        return np.hstack([self._values(t + TIME_SLACK * abs(t), t, np.zeros(1))[:, :, 0] for t in parts])

    def mixed(self, weights: Array) -> "Piecewise":
        """One curve: the sum of these, each times its weight. Weights are by curve, and may be by case."""
        series = self.series @ weights.T.reshape(-1, 1, len(weights), 1)
        return Piecewise(self.breaks, series if series.any() else series[:, :, :1])

    def integral(self) -> "Piecewise":
        lengths = np.diff(self.breaks)[..., None, None]
        series = basis(self.terms).integral @ self.series * lengths
        series[:, 1:, 0] += np.cumsum((self.series * lengths)[:, :-1, 0], axis=1)
        return Piecewise(self.breaks, series)

    def _outline(self, wanted: Array) -> tuple[Array, Array, Array, Array]:
        """The ends and turning points, in order, of the pieces in a mask by case, curve and piece.

        For each: its index in the flattened mask, its place from 0 to 1 in the piece, its value and its
        series.
        """
        case, curve, piece = wanted.nonzero()
        own, series = basis(self.terms), self.series[case, piece, :, curve]
        slopes = series @ own.slope.T
        rising = slopes @ own.at_grid.T > 0
        turning, cell = (rising[:, 1:] != rising[:, :-1]).nonzero()
        turns = own.root(slopes[turning], own.grid[cell], own.grid[cell + 1])
        every = np.arange(len(series))
        which = np.concatenate([every, turning, every])
        order = np.argsort(which, kind="stable")
        places, series = np.concatenate([0 * every, turns, 1 + 0 * every])[order], series[which[order]]
        return np.flatnonzero(wanted)[which[order]], places, (own.at(places) * series).sum(1), series

    def _bounds(self) -> tuple[Array, Array, Array]:
        """By case, curve and piece: the mean, the most that it is departed from, and whether the piece
        lasts."""
        series = self.series.transpose(0, 3, 1, 2)
        return series[..., 0], abs(series[..., 1:]).sum(-1), np.diff(self.breaks)[:, None] > 0

    def _time(self, index: Array, places: Array) -> Array:
        _, count, _, curves = self.series.shape
        case, piece = index // (count * curves), index % count
        return (1 - places) * self.breaks[case, piece] + places * self.breaks[case, piece + 1]

    def peak(self) -> tuple[Array, Array]:
        """By case and curve: the greatest value, and the first time of it."""
        mean, swing, lasting = self._bounds()
        least = np.where(lasting, mean, -np.inf).max(-1, keepdims=True)
        index, places, values, _ = self._outline(lasting & (mean + swing >= least - 1e-12 * abs(least)))
        curve = index // mean.shape[-1]
        firsts = np.flatnonzero(np.diff(curve, prepend=-1))
        height = np.maximum.reduceat(values, firsts)
        highest = values >= (height - 1e-12 * abs(height))[curve]
        time = np.minimum.reduceat(np.where(highest, self._time(index, places), np.inf), firsts)
        return height.reshape(mean.shape[:2]), time.reshape(mean.shape[:2])

    def above(self, level: float) -> tuple[Array, Array]:
        """Rows of (from, until) for each stretch above a level; and the number of each one's curve.

        Curves are counted on through the cases.
        """
        mean, swing, lasting = self._bounds()
        wholly = lasting & (mean - swing > level)
        index, places, values, series = self._outline(lasting & ~wholly & (mean + swing > level))
        over = values > level
        first = np.flatnonzero((index[1:] == index[:-1]) & (over[1:] | over[:-1]))
        low, high, crossing = places[first], places[first + 1], over[first] != over[first + 1]
        series = series[first[crossing]] - level * np.eye(1, self.terms)
        roots = basis(self.terms).root(series, low[crossing], high[crossing])
        low[~over[first]], high[~over[first + 1]] = (
            roots[~over[first][crossing]],
            roots[over[first][crossing]],
        )
        index = np.append(index[first], whole := np.flatnonzero(wholly))
        starts, ends = (self._time(index, np.append(x, y + 0 * whole)) for x, y in ((low, 0), (high, 1)))
        order = np.argsort(index, kind="stable")
        return joined(np.column_stack([starts, ends])[order], index[order] // mean.shape[-1])

    def inverse(self, levels: Array) -> Array:
        """By case, the first time at which the one curve, a rising one, reaches each level. NaN if never."""
        own, (cases, count), series = basis(self.terms), self.series.shape[:2], self.series[..., 0]
        case = np.arange(cases)[:, None]
        tops = np.maximum.accumulate(series.sum(-1), axis=1)
        lowered = levels * (1 - 1e-12)  # so that a jump to exactly the level counts
        piece = (case + 1j * tops).ravel().searchsorted(case + 1j * lowered) - case * count
        reached, piece = piece < count, np.minimum(piece, count - 1)
        series, places = series[case, piece], np.zeros(piece.shape)
        inside = reached & (series @ own.at_start < lowered)
        series[..., 0] -= np.where(tops[case, piece] > levels, levels, lowered)
        places[inside] = own.root(series[inside], places[inside], 1 + places[inside])
        return np.where(reached, self._time(case * count + piece, places), np.nan)


def joined(stretches: Array, curves: Array) -> tuple[Array, Array]:
    """Rows of (from, until), in order of curve and then of time, with those that touch made one."""
    fresh, reached = np.ones(len(curves), bool), np.maximum.accumulate(curves + 1j * stretches[:, 1]).imag
    fresh[1:] = (stretches[1:, 0] > reached[:-1] * (1 + 4 * TIME_SLACK)) | (curves[1:] != curves[:-1])
    return np.column_stack([stretches[fresh, 0], reached[np.roll(fresh, -1)]]), curves[fresh]


def summed(parts: Sequence[tuple[Piecewise, Array | float]], start: float, end: Array | float) -> Piecewise:
    """The sum of curves, each delayed by its own time, from `start` to `end`. Times may be by case."""
    (first, delay), last = parts[0], np.reshape(end, (-1, 1))
    spans = (first.breaks[:, :1] == start) & (first.breaks[:, -1:] == last)
    if len(parts) == 1 and spans.all() and not np.any(delay):
        return first
    delays = [np.reshape(delay, (-1, 1)) for _, delay in parts]
    lists = [last, start + 0 * last, *(part.breaks + delay for (part, _), delay in zip(parts, delays))]
    cases = max(map(len, lists))
    breaks = np.hstack([np.broadcast_to(each, (cases, each.shape[1])) for each in lists])
    breaks = np.sort(np.clip(breaks, start, last))
    # Jumps that differ by rounding alone are one, or a sliver between them would show a value that never is.
    distinct = np.diff(breaks, prepend=-np.inf) > 2 * TIME_SLACK * breaks
    breaks = np.maximum.accumulate(np.where(distinct, breaks, -np.inf), axis=1)[:, distinct.any(0)]
    own, lengths = basis(max(part.terms for part, _ in parts)), np.diff(breaks)
    values = np.zeros((cases, lengths.shape[1], own.terms, first.series.shape[3]))
    for (part, _), delay in zip(parts, delays):
        skipped = max(int((breaks < delay + part.breaks[:, :1]).sum(1).min()) - 1, 0)
        for piece in range(skipped, lengths.shape[1], size := 1 + _CHUNK_VALUES // (cases * own.terms)):
            chunk = slice(piece, piece + size)
            since, widths = breaks[:, :-1][:, chunk] - delay, lengths[:, chunk]
            values[:, chunk] += part._values(since + widths / 2, since, widths[..., None] * own.nodes[1:-1])
    return Piecewise(breaks, own.from_nodes[:, 1:-1] @ values)


def spliced(early: Piecewise, late: Piecewise) -> Piecewise:
    """For one case: the first function as far as it goes, and then the second."""
    rest = summed([(late, 0.0)], early.breaks.item(-1), late.breaks.item(-1))
    terms = max(early.terms, rest.terms)
    series = [
        np.pad(each.series, [(0, 0), (0, 0), (0, terms - each.terms), (0, 0)]) for each in (early, rest)
    ]
    return Piecewise(np.hstack([early.breaks[:, :-1], rest.breaks]), np.concatenate(series, axis=1))


def staircase(case: Array, times: Array, rises: Array, cases: int) -> Piecewise:
    """One curve for each case, from rows that are in order of case and then of time."""
    place = np.arange(len(case)) - case.searchsorted(case)
    count = int(place.max()) + 1
    breaks, steps = np.full((cases, count + 1), 1e300), np.zeros((cases, count))
    breaks[case, place], steps[case, place] = times, rises
    return Piecewise(breaks, np.cumsum(steps, axis=1)[..., None, None])
