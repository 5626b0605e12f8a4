"""What is inside a measured zone, and its outflow w = E * z.

E is straight between its points, so the convolution is exactly a sum over them of the change in slope times
the inflow integrated twice, and the jump times the inflow integrated once.
"""

import heapq
import math

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..shapes.shape import Kernel
from .clock import Clock
from .legendre import TERMS, basis

_BASIS = basis(TERMS)
_MOST_FOLLOWED = 200_000  # breaks in the outflow that are foreseen at one time


def _integrals() -> Array:
    """From a Legendre series to the powers of x in [-1, 1] in its first and second integrals from -1."""
    table = np.zeros((2, TERMS + 2, TERMS))
    for order, term in np.ndindex(2, TERMS):
        powers = legendre.leg2poly(legendre.legint(np.eye(TERMS)[term], order + 1, lbnd=-1))
        table[order, : len(powers), term] = powers
    return table


_INTEGRALS = _integrals()


class Convolution:
    """The inflow is held times exp(decay (t - now)), which turns the decay into a factor on the outflow."""

    def __init__(self, kernel: Kernel, clock: Clock) -> None:
        self._clock, self._decay = clock, kernel.decay
        self._times, self._values, self._slopes = kernel.pieces
        before = np.append(0, self._values[:-1] + self._slopes[:-1] * np.diff(self._times))
        self._jumps = (self._values - before) * (abs(self._values - before) > 1e-13 * abs(self._values).max())
        self._bends = np.diff(self._slopes, prepend=0)
        self._ticks = [clock.ticks(time) for time in self._times.tolist()]
        self.longest_step = clock.ticks(
            min(self._times[-1] / 2, 1 / kernel.decay if kernel.decay else math.inf)
        )
        self.noise = 1e-15 * float(
            abs(self._bends).sum() * self._times[-1] ** 2
        )  # from cancellation in the sum
        self._lengths, self._series = np.zeros(0), np.zeros((0, TERMS))
        self._impulses: list[tuple[int, float]] = []
        self._breaks: list[
            tuple[int, int, int]
        ] = []  # when it comes out, when it went in, and at which point
        self.last, self._noticed = 0.0, -1  # the latest inflow, and when it was last seen to jump

    def add_impulse(self, now: int, area: float) -> None:
        self._impulses.append((now, area))
        heapq.heappush(self._breaks, (now + self._ticks[0], now, 0))

    def room(self, now: int) -> int:
        """Until an impulse or a jump that went in meets the next point of E."""
        while self._breaks and self._breaks[0][0] <= now:
            _, entered, point = heapq.heappop(self._breaks)
            if point + 1 < len(self._ticks):
                heapq.heappush(self._breaks, (entered + self._ticks[point + 1], entered, point + 1))
        return min(self._breaks[0][0] - now, self.longest_step) if self._breaks else self.longest_step

    def outflow(self, now: int, length: int) -> tuple[Array, float]:
        """At a step's nodes, from what entered before it. Also how much the nodes miss."""
        duration = self._clock.time(length)
        elapsed, values, missed = duration * _BASIS.nodes, np.zeros(len(_BASIS.nodes)), 0.0
        if self._series.any():
            values = self._convolved(self._lengths, self._series, elapsed, slice(None))
            # A step that spans many points of E is checked between its nodes too.
            if len(self._times) > 8 and duration > 4 * self._times[-1] / len(self._times):
                finer = np.linspace(0, 1, min(int(2 * duration / self._times[-1] * len(self._times)), 40))
                fitted = _BASIS.at(finer) @ (_BASIS.from_nodes @ values)
                missed = float(
                    abs(
                        self._convolved(self._lengths, self._series, duration * finer, slice(None)) - fitted
                    ).max()
                )
        for entered, area in self._impulses:
            age = self._clock.time(now - entered)
            if (point := int(self._times.searchsorted(age + duration / 2, "right")) - 1) >= 0:
                line = self._values[point] + self._slopes[point] * (age - self._times[point] + elapsed)
                values = values + area * math.exp(-self._decay * age) * line
        return values * np.exp(-self._decay * elapsed), missed

    def within(self, length: int, inflow: Array) -> Array:
        """At a step's nodes, from the series of what enters during the step itself."""
        duration = self._clock.time(length)
        if not (points := int(self._times.searchsorted(duration))) or not inflow.any():
            return np.zeros(len(_BASIS.nodes))
        elapsed = duration * _BASIS.nodes
        values = self._convolved(
            np.array([duration]), self._grown(inflow, duration)[None], elapsed - duration, slice(points)
        )
        return values * np.exp(self._decay * (duration - elapsed))

    def _grown(self, inflow: Array, duration: float) -> Array:
        if not self._decay:
            return inflow
        return _BASIS.from_nodes @ (
            _BASIS.at_nodes @ inflow * np.exp(self._decay * duration * (_BASIS.nodes - 1))
        )

    def _convolved(self, lengths: Array, series: Array, times: Array, points: slice) -> Array:
        """For pieces that end at time 0."""
        terms = 1 + np.flatnonzero(abs(series).max(0) > 1e-14 * abs(series).max()).max(initial=0)
        halves, starts = lengths / 2, -np.cumsum(lengths[::-1])[::-1]
        once, twice = _INTEGRALS[:, : terms + 2, :terms] @ series[:, :terms].T * [[halves], [halves**2]]
        amounts = np.append(0, np.cumsum(lengths * series[:, 0]))
        moments = np.append(0, np.cumsum(amounts[:-1] * lengths + twice.sum(0)))
        entered = times[:, None] - self._times[points]
        inside = np.minimum(np.maximum(entered, starts[0]), 0)
        piece = starts.searchsorted(inside, "right") - 1
        since = inside - starts[piece]
        x = np.minimum(since / halves[piece] - 1, 1)
        second = (
            _horner(twice, piece, x)
            + moments[piece]
            + amounts[piece] * since
            + amounts[-1] * np.maximum(entered, 0)
        )
        found = second @ self._bends[points]
        if len(jumps := np.flatnonzero(self._jumps[points])):
            found += (_horner(once, piece[:, jumps], x[:, jumps]) + amounts[piece[:, jumps]]) @ self._jumps[
                jumps
            ]
        return found

    def add(self, now: int, length: int, inflow: Array) -> None:
        """The series of what entered during the step that starts at `now`."""
        duration = self._clock.time(length)
        self.last = float(inflow.sum())
        lengths = np.append(self._lengths, duration)
        series = np.vstack([self._series * math.exp(-self._decay * duration), self._grown(inflow, duration)])
        first = (
            len(lengths)
            - 1
            - min(int(np.cumsum(lengths[::-1]).searchsorted(self._times[-1], "right")), len(lengths) - 1)
        )
        self._lengths, self._series = lengths[first:], series[first:]
        self._impulses = [each for each in self._impulses if each[0] + self._ticks[-1] > now + length]

    def notice(self, now: int, starting: float, scale: float) -> bool:
        """Whether the inflow jumps at `now`, which was not known. If so, steps will end at its echoes."""
        jumps = (
            now > self._noticed
            and abs(starting - self.last) > 1e-4 * scale
            and (len(self._breaks) + 1) * len(self._ticks) < _MOST_FOLLOWED
        )
        if jumps:
            self._noticed = now
            heapq.heappush(self._breaks, (now + self._ticks[0], now, 0))
        return jumps


def _horner(powers: Array, piece: Array, x: Array) -> Array:
    value = powers[-1].take(piece)
    for row in powers[-2::-1]:
        value *= x
        value += row.take(piece)
    return value
